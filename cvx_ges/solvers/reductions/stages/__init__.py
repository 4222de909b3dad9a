"""Two-stage models: finding the stages, and putting terms in the place of the second."""
