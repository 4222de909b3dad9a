"""Private: the CVXPY atoms, their exact reformulations, and the bridge to CVXPY."""

# An unpickled problem imports only its atoms' module, and must still be solvable.
from . import _lowering  # noqa: F401

__all__: list[str] = []
