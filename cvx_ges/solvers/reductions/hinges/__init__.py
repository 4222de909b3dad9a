"""Expected Shortfall as people write it by hand, found in a model's rows."""
