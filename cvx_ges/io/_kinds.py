"""Whether numbers are prices or returns. Unless stated, only two kinds are ever taken for granted:
prices, and returns as fractions. Whatever could be another is refused."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._options_text import either, option
from ._assets import Assets
from ._headings import PRICES, Field, scale_named
from ._names import shown

KINDS = ("prices", "returns", "percent", "gross", "log")
AS_SIMPLE: dict[str, Callable[[Any], Any]] = {
    "returns": lambda x: x,
    "levels": lambda x: x,
    "percent": lambda x: x / 100,
    "gross": lambda x: x - 1,
    "log": np.expm1,
}
_QUOTED = (*PRICES, Field.OPEN, Field.HIGH, Field.LOW, Field.OTHER_PRICE)
_LOG = re.compile(r"(?<![a-z])(log|ln)[ _-]?(ret|price|diff)|[ _(\[]log(?![a-z])|^log_", re.I)
# A usual return this large is as likely in percent. A month of a single stock has about half.
_LARGE_FRACTION = 0.1
_ENOUGH_ROWS = 30  # to see that a price goes on from its last value
_LARGEST_GROSS = 2.0


def _unsettled(what: str, *kinds: str) -> InputError:
    return InputError(f"{what}; say which with {either('kind', *kinds)}")


def stated_kind(assets: Assets, titles: str, kind: str | None, any_scale: bool) -> str | None:
    """What the caller, the cells or the headings say. None leaves it to the signs."""
    columns = list(dict.fromkeys(assets.columns[name] for name in assets.values))
    headings = [" ".join((column.name, *column.levels)) for column in columns]
    if kind is None and any(map(_LOG.search, [*headings, titles])):
        raise _unsettled("a heading speaks of logarithms", "log", "returns", "percent", "prices")
    bare = [column.name for column in columns if "%" not in column.unit]
    if len(bare) < len(columns) and kind in (None, "percent"):
        if bare:
            raise InputError(
                f"{shown(bare[0])} lacks the percent signs of other columns; correct it, or choose "
                f"with {option('columns')}"
            )
        return "returns"  # those cells are fractions by now
    if kind is not None:
        return kind
    if assets.field in _QUOTED:
        return "prices"
    scales = set(map(scale_named, headings))
    has_losses = bool((assets.values < 0).any(axis=None))
    if scales == {100} and has_losses and not any_scale:
        return "percent"
    if (scales != {1} or (has_losses and scale_named(titles) != 1)) and not (
        any_scale and has_losses
    ):
        raise _unsettled("a heading or a title states a unit", "percent", "returns", "prices")
    return None


def _go_on_from_the_last(values: pd.DataFrame) -> bool:
    """A price's steps are smaller than its spread. Independent values take 1.4 times as much."""
    steps = values.diff().abs().mean()
    spreads = (values - values.median()).abs().mean()
    return not (steps / spreads).median() > 1


def kind_by_signs(values: pd.DataFrame, field: Field | None, any_scale: bool) -> str:
    """With ``any_scale``, returns in percent are as good as fractions."""
    sizes = values.abs().median()
    lowest = values.min()
    others = ("levels",) if any_scale else ("percent", "gross")
    # A zero among large numbers is a broken price, which is refused as one later.
    is_positive = (lowest > 0) | ((lowest == 0) & (sizes > _LARGEST_GROSS)) | lowest.isna()
    if is_positive.all() and field is not Field.RETURN:
        if len(values) < _ENOUGH_ROWS:
            are_prices = sizes.max() > _LARGEST_GROSS
        else:
            are_prices = sizes.max() >= 1 and _go_on_from_the_last(values)
        if not are_prices:
            what = "all are positive, but they may be returns as well as prices"
            raise _unsettled(what, "prices", "returns", *others)
        return "prices"

    if (is_positive & (sizes >= 1)).any() and not is_positive.all() and not any_scale:
        raise InputError(
            f"{shown(sizes[is_positive].idxmax())} may hold prices, but {shown(lowest.idxmin())} "
            f"has values of zero or less; choose with {option('columns')}, or pass {option('kind')}"
        )
    is_too_large = lowest.min() < -1 or sizes.max() >= 1 or sizes.median() > _LARGE_FRACTION
    if is_too_large and not any_scale:
        what = "these are too large to be taken for returns as fractions"
        raise _unsettled(what, "percent", "returns", "log", "gross")
    return "returns"
