"""Integer variables: branching and outer approximation."""
