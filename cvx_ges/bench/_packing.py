"""A user's function as bytes that another process can open."""

import sys
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from .._errors import InputError


def _can_be_imported(module: ModuleType) -> bool:
    """Not one that was loaded by its path, nor one whose import is making this very call."""
    if getattr(getattr(module, "__spec__", None), "_initializing", False):
        return False
    file = Path(getattr(module, "__file__", None) or "unsaved.py")
    if file.suffix != ".py" or module.__name__.partition(".")[0] == "cvx_ges":
        return True
    place = (file.parent if file.stem == "__init__" else file.with_suffix("")).resolve()
    return any(Path(root, *module.__name__.split(".")).resolve() == place for root in sys.path)


def packed(value: Any, code: Any, what: str) -> bytes:
    """``code`` is the part of ``value`` that the user wrote."""
    while isinstance(code, partial):
        code = code.func
    home = sys.modules.get(getattr(code, "__module__", None) or "")
    by_value = (
        home is not None
        and not _can_be_imported(home)
        and home.__name__ not in cloudpickle.list_registry_pickle_by_value()
    )
    if by_value:
        cloudpickle.register_pickle_by_value(home)
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"{what} cannot be sent to another process ({error}); "
            "make such an object inside the function"
        ) from error
    finally:
        if by_value:
            cloudpickle.unregister_pickle_by_value(home)
