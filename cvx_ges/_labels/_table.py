"""What a table becomes, whose it is, and how its faults are named."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from .._errors import InputError, as_bad_input

WITHOUT_INDEX = ("polars", "pyarrow", "narwhals", "modin", "cudf")  # as narwhals shows them
_LIBRARIES = frozenset(("pandas", "xarray", "scipy", "dask", *WITHOUT_INDEX))
_MOST_NAMED = 5


class Labelled(NamedTuple):
    """Floats, dense or sparse, and a pandas Index for each axis that has labels."""

    values: Any
    rows: Any = None
    columns: Any = None


def library_of(data: Any) -> str:
    names = (kind.__module__.partition(".")[0] for kind in type(data).__mro__)
    return next((name for name in names if name in _LIBRARIES), "")


def is_mapping(data: Any) -> bool:
    """An xarray Dataset is one too, but is read as a table."""
    return isinstance(data, Mapping) and not library_of(data)


def may_have_labels(data: Any) -> bool:
    if isinstance(data, Labelled | Mapping) or library_of(data) not in ("", "scipy"):
        return True
    if not isinstance(data, list | tuple) or not data or not hasattr(data[0], "__len__"):
        return False
    one_of_each_kind = {type(row): row for row in data}.values()
    return any(is_mapping(row) or library_of(row) not in ("", "scipy") for row in one_of_each_kind)


def some(labels: Any) -> str:
    names = [str(label).removesuffix(" 00:00:00") for label in labels[:_MOST_NAMED]]
    return ", ".join(names) + (
        f" and {len(labels) - len(names)} more" if len(labels) > len(names) else ""
    )


def not_numeric(label: Any, name: str, held: Any) -> InputError:
    """For a column, or with no ``label`` for all of the data."""
    if label is None:
        return InputError(f"{name} must hold real numbers (got {held})")
    return InputError(
        f"the column {label!r} of {name} is not numeric (it holds {held}); "
        f"{label!r} must hold real numbers, or be dropped or made the index"
    )


def in_our_words(name: str) -> AbstractContextManager[None]:
    """A lazy table fails only once it is read, in any way that its library likes."""
    return as_bad_input(
        lambda error: f"{name} cannot be read as a table ({type(error).__name__}: {error})"
    )
