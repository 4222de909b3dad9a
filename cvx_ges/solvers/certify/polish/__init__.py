"""Small corrections that turn a solver's nearly right answer into one that the judge accepts."""
