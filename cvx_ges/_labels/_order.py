"""Where one set of labels lies among another."""

from itertools import product
from typing import Any

import numpy as np

from .._checks import Indices
from .._errors import InputError
from ._dates import as_dates, readings
from ._table import some


def _by_date(labels: Any) -> list[Any]:
    if labels.nlevels == 1:
        return readings(labels) or []
    levels = [as_dates(labels.get_level_values(i)) for i in range(labels.nlevels)]
    return [type(labels).from_arrays(levels)]


def _places(own: Any, wanted: Any) -> Indices:
    if own.equals(wanted):
        return np.arange(len(own))
    try:
        if own.is_unique and own.nlevels == wanted.nlevels:
            return own.get_indexer(wanted)
    except (TypeError, ValueError):  # such as dates with a time zone beside dates without
        pass
    return np.full(len(wanted), -1)


def _are_alike(own: Any, wanted: Any) -> bool:
    """pandas would compare text with dates by guessing that the month comes first."""

    def dated(labels: Any) -> list[bool]:
        levels = getattr(labels, "levels", [labels])
        return [hasattr(level, "is_leap_year") for level in levels]

    return dated(own) == dated(wanted)


def order_of(own: Any, wanted: Any, name: str, other: str, spare: bool = False) -> Indices | slice:
    """Where each wanted label is among ``own``. With ``spare``, some of those may be left over.

    A date is the same date in any form.
    """
    if own is None or wanted is None or ((alike := _are_alike(own, wanted)) and own.equals(wanted)):
        return slice(None)
    mismatch = f"{name} and {other} have different indexes"
    order = _places(own, wanted) if alike else np.full(len(wanted), -1)
    if (order < 0).any():
        tried = [order, *(_places(*pair) for pair in product(_by_date(own), _by_date(wanted)))]
        order = min(tried, key=lambda places: int((places < 0).sum()))
        if any(places.min() >= 0 and (places != order).any() for places in tried):
            raise InputError(
                f"{mismatch}: dates such as {some(own[:1])} and {some(wanted[:1])} match in two "
                "ways, as day or month comes first; convert them with pandas.to_datetime"
            )
    if np.array_equal(order, np.arange(len(own))):
        return slice(None)
    if own.has_duplicates or (wanted.has_duplicates and not spare):
        raise InputError(f"{mismatch}, and a label that repeats cannot be matched")
    if (order < 0).any():
        raise InputError(f"{mismatch}: {name} lacks {some(wanted[order < 0])}")
    if len(own) > len(wanted) and not spare:
        raise InputError(f"{mismatch}: {other} lacks {some(own.delete(order))}")
    return order
