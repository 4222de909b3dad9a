"""Which differences between values are only rounding.

A return or a change is a small difference of large numbers, and carries their rounding, not its
own. Those numbers are unknown here, so each allowance for them is capped at a share of the value,
and data in tiny units keep their anomalies.
"""

import numpy as np

from .._checks import EPS, Array, Mask

_OWN = 32 * EPS  # of the value's size
_INHERITED, _INHERITED_SHARE = 2048 * EPS, 1e-6  # from numbers near 1, with room for percent
# A difference is a whole multiple of its operands' last bit, which shows how coarse they were.
_GRAINS, _COARSEST_GRAIN, _GRAIN_SHARE = 4, float(np.finfo(np.float32).eps), 1e-2
_NO_CHANGE = 32 * EPS  # the most that the return of a constant price comes to
_MANTISSA_BITS = 53
_WIDEST = _GRAINS * _COARSEST_GRAIN


def _grain(values: Array) -> Array:
    """The value of the lowest bit that is set."""
    mantissas, exponents = np.frexp(values)
    bits = np.ldexp(mantissas, _MANTISSA_BITS).astype(np.int64)
    return np.ldexp((bits & -bits).astype(float), exponents - _MANTISSA_BITS)


def may_be_rounding(difference: float, size: float) -> bool:
    """A quick test that rules out nearly every pair."""
    return difference <= max(_WIDEST, _OWN * size)


def is_rounding(values: Array, others: Array) -> Mask:
    """Where a value differs from the other, but by no more than its rounding."""
    with np.errstate(over="ignore"):
        difference = np.abs(values - others)
    widest = max(_WIDEST, _OWN * max(values.max(initial=0), -values.min(initial=0)))
    close = difference <= widest
    if not close.any() or not (close := close & (difference > 0)).any():
        return close
    values, others, difference = values[close], others[close], difference[close]
    size = np.maximum(np.abs(values), np.abs(others))
    grain = np.minimum(_grain(np.where(values == 0, others, values)), _COARSEST_GRAIN)
    close[close] = (
        (difference <= _OWN * size)
        | (difference <= np.minimum(_INHERITED, _INHERITED_SHARE * size))
        | (difference <= np.minimum(_GRAINS * grain, _GRAIN_SHARE * size))
        | ((size <= _NO_CHANGE) & (grain >= EPS / 2))
    )
    return close


def settled(limits: Array, values: Array, beyond: Mask) -> Array:
    """The limits, moved out to those values that are ``beyond`` them by rounding alone."""
    at = np.flatnonzero(beyond)
    at = at[is_rounding(values[at], limits[at])]
    limits[at] = values[at]
    return limits


def levelled(windows: Array) -> Array:
    """In each row, values that only rounding tells apart become the least of them."""
    order = np.argsort(windows, kind="stable")
    ordered = np.take_along_axis(windows, order, axis=1)
    low, high = ordered[:, :-1], ordered[:, 1:]
    starts = np.tile(np.arange(windows.shape[1]), (len(windows), 1))
    starts[:, 1:][(low == high) | is_rounding(high, low)] = 0
    least = np.take_along_axis(ordered, np.maximum.accumulate(starts, axis=1), axis=1)
    np.put_along_axis(ordered, order, least, axis=1)
    return ordered
