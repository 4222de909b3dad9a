"""Input checks shared by every layer. Each names the argument and the place at fault."""

import math
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Axis = int | tuple[int, ...] | None

EPS = float(np.finfo(float).eps)
_SUM_SLACK, _SUM_SLACK_32 = 1e-9, 1e-6


def real_array(values: Any, name: str) -> Array:
    """Convert to float64 without copying where possible. Masked entries become NaN."""
    try:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype.kind not in "biufO" or values is None:
            raise TypeError(f"got {'None' if values is None else array.dtype}")
        return array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers ({error})") from error


def require_finite(values: Any, name: str) -> None:
    """Refuse a dense or sparse array that holds a NaN or an infinity."""
    is_sparse = hasattr(values, "tocoo")
    if is_sparse and values.format not in ("csr", "csc"):
        values = values.tocoo()
    with np.errstate(all="ignore"):  # one pass and no mask, for large matrices
        if np.isfinite(np.asarray(values.data if is_sparse else values).sum()):
            return
    sparse = values.tocoo() if is_sparse else None
    entries = np.asarray(values if sparse is None else sparse.data)
    bad = np.argwhere(~np.isfinite(entries))
    if len(bad) == 0:
        return
    first = tuple(int(i) for i in bad[0])
    kind = "a NaN" if np.isnan(entries[first]) else "an infinity"
    if sparse is not None:
        first = tuple(int(axis[first]) for axis in sparse.coords)
    place = f" at index {first[0] if len(first) == 1 else first}" if first else ""
    raise InputError(f"{name} has {kind}{place}")


def finite_array(values: Any, name: str) -> Array:
    """A non-empty array of finite numbers, of any shape."""
    array = real_array(values, name)
    if array.size == 0:
        raise InputError(f"{name} is empty")
    require_finite(array, name)
    return array


def finite_vector(values: Any, name: str, size: int | None = None) -> Array:
    """A non-empty vector of finite numbers, of the given length if there is one."""
    vector = np.atleast_1d(finite_array(values, name))
    if vector.ndim != 1:
        raise InputError(f"{name} must be a vector, got shape {vector.shape}")
    if size is not None and vector.size != size:
        raise InputError(f"{name} has {vector.size} entries where {size} are needed")
    return vector


def number(value: Any, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite scalar in ``[low, high]``."""
    array = real_array(value, name)
    if array.ndim != 0 or not np.isfinite(array):
        raise InputError(f"{name} must be one finite number, got {value!r}")
    if not low <= array <= high:
        limits = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be {limits}, got {float(array)!r}")
    return float(array)


def positive(value: Any, name: str) -> float:
    """A finite scalar above zero."""
    result = number(value, name)
    if result <= 0:
        raise InputError(f"{name} must be positive, got {result:g}")
    return result


def count(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    """A whole number of at least ``least``. ``most`` is for one that memory grows with."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}")
    if most is not None and int(value) > most:
        raise InputError(f"{name} is {int(value):,}, which is past the limit of {most:,}")
    return int(value)


def jobs(n_jobs: Any) -> int | None:
    """As joblib counts its workers: -1 is every core, and None leaves it to its configuration."""
    if n_jobs is not None and (
        isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or not n_jobs
    ):
        raise InputError(f"n_jobs must be a whole number other than 0, got {n_jobs!r}")
    return None if n_jobs is None else int(n_jobs)


def level(alpha: Any) -> float:
    """The confidence level."""
    return number(alpha, "alpha", 0.0, 1.0)


def seconds(time_limit: Any) -> float:
    """A time limit, with infinity for none."""
    if time_limit is None or time_limit == math.inf:
        return math.inf
    return number(time_limit, "time_limit", 0.0)


def as_dense(values: Any) -> Any:
    """As a NumPy array, even if it is sparse."""
    return values.toarray() if hasattr(values, "toarray") else np.asarray(values)


def reduced_axes(axis: Any, ndim: int) -> tuple[int, ...]:
    """The axes that ``axis`` names, non-negative and in order. None names them all."""
    if axis is None:
        return tuple(range(ndim))
    named = axis if isinstance(axis, tuple) else (axis,)
    for one in named:
        if isinstance(one, bool) or not isinstance(one, Integral) or not -ndim <= int(one) < ndim:
            raise InputError(f"axis {one!r} does not exist in an array of {ndim} dimensions")
    axes = tuple(sorted({int(one) % ndim for one in named}))
    if len(axes) < len(named):
        raise InputError(f"axis {axis!r} names an axis twice")
    return axes


def reduced_shape(shape: tuple[int, ...], axes: tuple[int, ...], keepdims: bool) -> tuple[int, ...]:
    """What is left of ``shape`` after a reduction along ``axes``."""
    return tuple(1 if i in axes else n for i, n in enumerate(shape) if keepdims or i not in axes)


def probability_vector(values: Any, size: int, name: str = "probabilities") -> Array:
    """Non-negative numbers that sum to 1 within rounding."""
    vector = finite_vector(values, name, size)
    if vector.min() < 0:
        raise InputError(f"{name} has a negative entry at index {int(vector.argmin())}")
    total = float(vector.sum())
    miss = abs(total - 1)
    # Numbers that were float32 carry its rounding, whatever they have been converted to since.
    if miss > _SUM_SLACK and (miss > _SUM_SLACK_32 or (vector != vector.astype(np.float32)).any()):
        raise InputError(f"{name} must sum to 1, but sum to {total:.12g}")
    return vector / total


def probability_table(values: Any, shape: tuple[int, ...]) -> Array:
    """Probabilities of the given shape, which may also come listed row by row."""
    if len(shape) > 1 and real_array(values, "probabilities").shape == shape:
        values = np.ravel(values)
    return probability_vector(values, math.prod(shape)).reshape(shape)
