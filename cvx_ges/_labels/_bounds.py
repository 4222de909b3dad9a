"""Bounds in any of their forms, as a lower and an upper side."""

import re
import warnings
from typing import Any

import numpy as np

from .._checks import real_array
from .._errors import GESWarning, InputError
from ._reading import as_given
from ._table import Labelled, is_mapping, library_of

_SIDE_NAMES = (r"(lo|lb|min|floor|l$).*", r"(up|ub|hi|max|cap|ceil|u$).*")
_PLAIN = tuple | list | np.ndarray


def _is_pair(value: Any) -> bool:
    return isinstance(value, _PLAIN) and np.iterable(value) and len(value) == 2


def _pair(value: Any, name: str) -> tuple[Any, Any]:
    if not _is_pair(value):
        raise InputError(f"{name} must be a pair (lower, upper), got {value!r}")
    return -np.inf if value[0] is None else value[0], np.inf if value[1] is None else value[1]


def _columns(pairs: Any, labels: Any) -> Any:
    """A pair for each label, as two rows of numbers."""
    filled = [_pair(pair, f"bounds[{label!r}]") for label, pair in zip(labels, pairs, strict=True)]
    table = real_array(filled, "bounds")
    if table.shape[1:] not in ((), (2,)):
        raise InputError("a pair of bounds must be two numbers, or None for no limit")
    return table.reshape(-1, 2).T


def _side_order(labels: Any) -> list[int] | None:
    """Where the lower and the upper side are, if these labels name them."""
    if labels is None or len(labels) != 2:
        return None
    for order in ([0, 1], [1, 0]):
        names = (str(labels[i]).lower() for i in order)
        if all(map(re.fullmatch, _SIDE_NAMES, names)):
            return order
    return None


def _of_table(bounds: Any, size: int, each: str) -> tuple[Any, Any]:
    values, rows, columns = as_given(bounds, "bounds")
    if values.shape == (2,) and (rows is None or list(rows) == [0, 1] or _side_order(rows)):
        return _pair(values[_side_order(rows) or [0, 1]], "bounds")
    if values.ndim != 2 or 2 not in values.shape:
        raise InputError(
            f"a table of bounds needs a lower and an upper column, and a row for each {each}; "
            f"got shape {values.shape} for {size} {each}s"
        )
    if values.shape[1] != 2 or (_side_order(rows) and not _side_order(columns)):
        values, rows, columns = values.T, columns, rows
    low, high = (Labelled(values[:, j], rows) for j in _side_order(columns) or [0, 1])
    return low, high


def _two_are_by_variable(bounds: Any, each: str) -> bool:
    """Two pairs could be either. They are the two sides, unless only the other reading works."""
    if isinstance(bounds, tuple) and not isinstance(bounds[0], tuple):
        return False  # no one writes SciPy's pairs so
    if any(limit is None for pair in bounds for limit in pair):
        return True
    (a, b), (c, d) = _columns(bounds, range(2)).T
    as_sides, as_pairs = a <= c and b <= d, a <= b and c <= d
    if as_sides and as_pairs and b != c:
        warnings.warn(
            f"with two {each}s, bounds is read as (lower bounds, upper bounds), not as a pair for "
            f"each {each}; write {{{each}: (lower, upper)}} to leave no doubt",
            GESWarning,
            stacklevel=3,
        )
    return as_pairs and not as_sides


def bound_sides(bounds: Any, size: int, each: str) -> tuple[Any, Any]:
    """``(lower, upper)``, for ``size`` of what ``each`` names, with infinity for no limit.

    A side is a number, a vector with or without labels, or a mapping that may leave some out.
    """
    if bounds is None:
        return -np.inf, np.inf
    if is_mapping(bounds):
        lower, upper = _columns(bounds.values(), bounds)
        return dict(zip(bounds, lower, strict=True)), dict(zip(bounds, upper, strict=True))
    library = library_of(bounds)
    if library == "scipy" and hasattr(bounds, "lb"):
        return np.squeeze(bounds.lb), np.squeeze(bounds.ub)
    if library == "pandas" and getattr(bounds, "dtype", None) == np.dtype(object):
        low, high = (Labelled(side, bounds.index) for side in _columns(bounds, bounds.index))
        return low, high
    if library:
        return _of_table(bounds, size, each)
    is_listed = isinstance(bounds, _PLAIN) and np.iterable(bounds) and len(bounds) == size
    is_listed = is_listed and all(map(_is_pair, bounds))
    if is_listed and (size != 2 or _two_are_by_variable(bounds, each)):
        low, high = _columns(bounds, range(size))
        return low, high
    return _pair(bounds, "bounds")
