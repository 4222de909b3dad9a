"""The general engine: a few relaxations, each about the size of the Expected-Shortfall model."""
