"""Lazy imports of optional dependencies."""

from importlib import import_module
from typing import Any

from ._errors import MissingExtraError


def require(module: str, extra: str) -> Any:
    """Import ``module``, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}, from the '{extra}' extra: "
            f'run pip install ".[{extra}]" in a clone of cvx_ges'
        ) from error
