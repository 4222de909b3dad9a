"""The cutting-plane engine."""
