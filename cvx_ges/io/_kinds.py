"""Whether numbers are prices, or returns as fractions, in percent or gross. In doubt, it stops."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array
from .._errors import InputError
from ._fields import ENOUGH_ROWS, Field
from ._model import listed, shown
from ._timing import step_in_days

KINDS = ("prices", "returns", "percent", "gross", "log")
AS_SIMPLE: dict[str, Callable[[Any], Any]] = {
    "returns": lambda x: x,
    "percent": lambda x: x / 100,
    "gross": lambda x: x - 1,
    "log": np.expm1,
}
_CRSP_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0)  # among fractions
CODES = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.99, -99999.0, -999999.0)
_FAR_OUT = 100  # times the usual size: there a code's positive twin is a code too

# The mean size of a step, over that of the distance from the median. It is 1.4 for independent
# values, and falls with the length of a random walk.
_INDEPENDENT, _PERSISTENT = 1.0, 0.6
_CUMULATIVE = 0.35
_DAILY_FRACTION, _MOST_FRACTION, _UNDATED_FRACTION = 0.06, 0.5, 0.12  # the most for a usual return
_JUMPY_PRICE = 0.3  # the usual change of its logarithm
_MIXED_UNITS = 50


def without_codes(values: pd.DataFrame, field: Field | None, notes: list[str]) -> pd.DataFrame:
    """Vendors write such numbers for a missing value, and none is a likely price or return."""
    array = values.to_numpy()
    coded = np.isin(array, CODES)
    if field is Field.RETURN and (crsp := np.isin(array, _CRSP_CODES)).any():
        coded |= crsp & ~(array[~(coded | crsp)] < -1).any()
    for j in np.flatnonzero(np.isin(-array, CODES).any(axis=0)):
        column = array[:, j]
        others = np.abs(column[~np.isin(np.abs(column), np.abs(CODES)) & ~np.isnan(column)])
        if others.size and (column[~coded[:, j]] < 0).any():
            coded[:, j] |= np.isin(-column, CODES) & (column > _FAR_OUT * others.mean())
    if coded.any():
        codes = " and ".join(f"{code:g}" for code in np.unique(array[coded]))
        notes.append(
            f"Read {codes} in {listed(list(values.columns[coded.any(axis=0)]))} as missing."
        )
    return values.mask(coded) if coded.any() else values


def _roughness(x: Array) -> float:
    spread = np.abs(x - np.median(x)).mean()
    return float(np.abs(np.diff(x)).mean() / spread) if spread else 0.0


def _unsettled(what: str, *kinds: str) -> InputError:
    return InputError(f"{what}; say which with " + " or ".join(f'kind="{kind}"' for kind in kinds))


def _of_positive(columns: dict[str, Array], largest: float) -> tuple[str, str]:
    moving = {name: x for name, x in columns.items() if x.size > 2 and np.ptp(x) > 0}
    if not moving:
        return "prices", "all are positive"
    rough = np.median([_roughness(x) for x in moving.values()])
    is_long = max(x.size for x in moving.values()) >= ENOUGH_ROWS
    near = [abs(np.median(x) - 1) < largest / 2 and np.ptp(x) > 0 for x in moving.values()]
    if all(near) and (rough > _PERSISTENT or not is_long):
        if is_long and rough > _INDEPENDENT:
            return "gross", "they scatter around 1"
        if any(x.min() < 1 < x.max() for x in moving.values()) or is_long:
            raise _unsettled("these may be prices near 1, or gross returns", "prices", "gross")
    if (
        is_long
        and rough > _INDEPENDENT
        and all(abs(np.median(x) - 100) < 50 * largest for x in moving.values())
    ):
        raise _unsettled(
            "these scatter around 100, as gross returns in percent do, which must be divided by "
            "100 first; or they are prices",
            "prices",
        )
    return "prices", "all are positive"


def _refuse_jumpy(columns: dict[str, Array]) -> None:
    for name, x in columns.items():
        if (
            x.size >= ENOUGH_ROWS
            and x.min() > 0
            and np.median(np.abs(np.diff(np.log(x)))) > _JUMPY_PRICE
        ):
            raise _unsettled(
                f"{shown(name)} is always positive, but jumps too much for a price",
                "prices",
                "returns",
                "percent",
            )


def _of_signed(columns: dict[str, Array], largest: float, hints: str) -> tuple[str, str]:
    signed = {name: x for name, x in columns.items() if x.min() < 0}
    if not signed:
        signed = {name: x for name, x in columns.items() if x.any()} or columns
    long = [_roughness(x) for x in signed.values() if x.size >= ENOUGH_ROWS and x.min() < 0]
    if long and np.median(long) < _CUMULATIVE:
        raise _unsettled(
            "these change sign but drift, as cumulative returns or spreads do; if they are "
            "returns all the same",
            "returns",
            "percent",
        )
    if re.search(r"\b(log|ln)[ _-]?ret", hints, re.I):
        raise _unsettled(
            "a heading speaks of log returns, which these may or may not be",
            "log",
            "returns",
            "percent",
        )
    sizes = {
        name: float(np.median(np.abs(x[x != 0]))) if x.any() else 0.0 for name, x in signed.items()
    }
    usual, is_said = np.median(list(sizes.values())), re.search(r"%|per ?cent|\bpct", hints, re.I)
    large = [name for name, size in sizes.items() if size > largest]
    impossible = [name for name in large if signed[name].min() < -1]
    if not large or (usual <= largest / 2 and not impossible and not is_said):
        if is_said and usual > largest / 3:
            raise _unsettled(
                "a heading speaks of percent, but these are as small as fractions",
                "percent",
                "returns",
            )
        return "returns", "not all are positive"
    small = min((name for name in sizes if sizes[name]), key=sizes.__getitem__)
    if (
        impossible
        and sizes[impossible[0]] > _MIXED_UNITS * sizes[small]
        and signed[small].min() > -1
    ):
        raise _unsettled(
            f"{shown(impossible[0])} may be in percent and {shown(small)} a fraction; "
            "if they are alike",
            "percent",
            "returns",
        )
    if (
        (impossible or is_said)
        and usual <= 100 * largest
        and min(x.min() for x in signed.values()) >= -100
    ):
        return "percent", "they are too large for fractions"
    raise _unsettled(
        "these are very large for returns as fractions, and may be in percent", "percent", "returns"
    )


def guessed_kind(
    values: pd.DataFrame, field: Field | None, hints: str, divided: bool, any_scale: bool
) -> tuple[str, str]:
    """The kind and the reason. ``divided`` says that the cells had percent signs."""
    columns = {name: x for name, column in values.items() if (x := column.dropna().to_numpy()).size}
    if divided:
        return "returns", "they have percent signs"
    days = step_in_days(values.index)
    largest = (
        _UNDATED_FRACTION
        if days is None
        else min(_DAILY_FRACTION * max(days, 1) ** 0.4, _MOST_FRACTION)
    )
    # A zero among large numbers is a broken price, and is refused as one.
    positive = {
        name: x for name, x in columns.items() if x.min() > 0 or (x.min() == 0 and np.median(x) > 1)
    }
    is_price = field not in (None, Field.RETURN, Field.EVENT)
    if is_price and (
        field is not Field.LAST
        or len(positive) == len(columns)
        or all(np.median(np.abs(x)) > 1 for x in columns.values())
    ):
        _refuse_jumpy(columns if days is None else {})  # as from one firm to the next
        return "prices", "they are quotes"
    if len(positive) == len(columns) and field is not Field.RETURN:
        found = _of_positive(columns, largest)
        _refuse_jumpy(columns if found[0] == "prices" and not any_scale else {})
        return found
    if len(positive) == len(columns) and all(
        abs(np.median(x) - 1) < largest / 2 for x in columns.values()
    ):
        return "gross", "they scatter around 1"
    # A riskless rate is always positive too, but next to returns it is as small as they are.
    others = {name: np.abs(x).max() for name, x in columns.items() if name not in positive}
    for name, x in positive.items():
        if others and np.median(x) > min(10 * max(others.values()), max(max(others.values()), 0.5)):
            raise InputError(
                f"{shown(name)} looks like prices but {shown(next(iter(others)))} has values of "
                "zero or less; say which they are with kind=..., or choose with columns=[...]"
            )
    return ("returns", "not all are positive") if any_scale else _of_signed(columns, largest, hints)
