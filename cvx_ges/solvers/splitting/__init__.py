"""The splitting engine."""
