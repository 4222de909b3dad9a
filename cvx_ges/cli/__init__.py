"""The ``cvx-ges`` command. Its flags are public; this package is not."""

from ._main import main

__all__ = ["main"]
