"""Private: the engines behind ``ges.solve``."""

__all__: list[str] = []
