"""What every engine shares: the model, its terms, and the record of a run."""
