"""Mixed-integer models: branch and bound, and outer approximation."""
