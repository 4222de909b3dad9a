"""The ``cvx-ges`` command. Only ``main`` is public."""

from ._main import main

__all__ = ["main"]
