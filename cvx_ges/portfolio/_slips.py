"""Warnings for data and options that are valid, but most likely not what was meant."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._checks import Array
from .._errors import GESWarning
from .._screening import huge_move
from ._fees import NAMES
from ._options import RiskCap, caps_of
from ._scenarios import Scenarios

_TAIL_PROBABILITY = 0.1  # an alpha up to here is more often meant as 1 - alpha
_DEAR = 0.05  # a fee above this, and above a usual return, would rule out all trading
_SAMPLE_ROWS = 200
_FAR_OVER_BUDGET = 20  # times
_FAR_OVER_WILDEST = 2


def _returns(data: Scenarios) -> Iterator[str]:
    if data.checks_prices and isinstance(data.matrix, np.ndarray):
        doubt = huge_move(data.matrix, data.assets if data.labelled else None, data.index)
        if doubt is not None:
            yield f"in returns, {doubt}; check_prices=False accepts them as they are"


def _levels(alpha: Any, options: Mapping[str, Any]) -> Iterator[str]:
    caps = [cap for cap in caps_of(options) if isinstance(cap, RiskCap)]
    own = [alpha] * (options.get("ordered_weights") is None)
    for level in {*own, *(cap.alpha for cap in caps if cap.ordered_weights is None)}:
        if isinstance(level, float) and 0 < level <= _TAIL_PROBABILITY:
            yield (
                f"alpha={level:g} takes the worst {1 - level:.0%} of the scenarios, which is "
                f"nearly the mean; for the worst {100 * level:g}%, use alpha={1 - level:g}"
            )


def _costs(data: Scenarios, costs: Any, name: str) -> Iterator[str]:
    if costs is None or (most := data.finite_by_asset(costs, name).max()) < _DEAR:
        return
    matrix = data.matrix
    sample = matrix.sample.matrix if hasattr(matrix, "sample") else matrix
    if most > abs(sample[:: max(sample.shape[0] // _SAMPLE_ROWS, 1)]).mean():
        yield (
            f"{name} of {most:g} take {most:,.0%} of each trade; they are a fraction, so "
            f"{most:g}% is {most / 100:g}, and {most:g} basis points are {most / 1e4:g}"
        )


def _volatility(data: Scenarios, options: Mapping[str, Any]) -> Iterator[str]:
    """A limit by the year, or in percent, is far above what any asset does in a period."""
    caps = [c.limit for c in caps_of(options) if getattr(c, "measure", None) == "volatility"]
    caps += [options["max_volatility"]] if options.get("max_volatility") is not None else []
    if caps and isinstance(data.matrix, np.ndarray) and data.rows >= _SAMPLE_ROWS // 10:
        wildest = data.matrix[:: max(data.rows // (10 * _SAMPLE_ROWS), 1)].std(axis=0).max()
        if max(caps) > _FAR_OVER_WILDEST * wildest * max(options.get("max_leverage") or 1, 1):
            yield (
                f"a limit of {max(caps):g} on volatility is far above that of any asset, "
                f"{wildest:.3g}; it is a fraction, and for one period, not for a year"
            )


def warn_of_weights(weights: Array, market_values: Array) -> None:
    if (gross := np.abs(weights * market_values).sum()) > _FAR_OVER_BUDGET:
        doubt = f"the weights add up to {gross:g}; they are fractions, not percent or money"
        warnings.warn(doubt, GESWarning, stacklevel=3)


def _books(data: Scenarios, options: Mapping[str, Any]) -> Iterator[str]:
    budget = options.get("budget", 1.0)
    sides = list(budget) if isinstance(budget, tuple | list) else [budget]
    if not all(isinstance(side, int | float) for side in sides):
        return
    for name in ("holdings", "benchmark", "dominates"):
        if (given := options.get(name)) is None:
            continue
        if name == "holdings" or data.names_assets(given):
            gross = np.abs(data.finite_by_asset(given, name)).sum()
            most = max(1.0, options.get("max_leverage") or 0.0, *map(abs, sides))
            if gross > _FAR_OVER_BUDGET * most:
                yield (
                    f"the weights in {name} add up to {gross:g}, beside a budget of {budget}; "
                    "they are fractions, not percent or money"
                )


def warn_of_slips(data: Scenarios, alpha: Any, options: Mapping[str, Any]) -> None:
    for doubt in (
        *_returns(data),
        *_levels(alpha, options),
        *(doubt for name in NAMES for doubt in _costs(data, options.get(name), name)),
        *_volatility(data, options),
        *_books(data, options),
    ):
        warnings.warn(doubt, GESWarning, stacklevel=3)
