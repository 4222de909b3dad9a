"""Warnings for data and options that are valid, but most likely not what was meant."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._errors import GESWarning
from .._screening import doubts
from ._options import RiskCap
from ._scenarios import Scenarios

_TAIL_PROBABILITY = 0.1  # an alpha up to here is more often meant as 1 - alpha
_DEAR = 0.05  # a fee above this, and above a usual return, would rule out all trading
_SAMPLE_ROWS = 200
_FAR_OVER_BUDGET = 20  # times


def _returns(data: Scenarios) -> Iterator[str]:
    if data.checks_prices and isinstance(data.matrix, np.ndarray):
        for doubt in doubts(data.matrix, data.assets if data.labelled else None, data.index):
            yield f"in returns, {doubt}; check_prices=False accepts them as they are"


def _levels(alpha: Any, options: Mapping[str, Any]) -> Iterator[str]:
    caps = options.get("max_risk")
    caps = [
        c for c in (caps if isinstance(caps, list | tuple) else [caps]) if isinstance(c, RiskCap)
    ]
    own = [alpha] * (options.get("ordered_weights") is None)
    for level in {*own, *(cap.alpha for cap in caps if cap.ordered_weights is None)}:
        if isinstance(level, float) and 0 < level <= _TAIL_PROBABILITY:
            yield (
                f"alpha={level:g} takes the worst {1 - level:.0%} of the scenarios, which is "
                f"nearly the mean; for the worst {100 * level:g}%, use alpha={1 - level:g}"
            )


def _costs(data: Scenarios, costs: Any) -> Iterator[str]:
    if costs is None or (most := data.finite_by_asset(costs, "costs").max()) < _DEAR:
        return
    matrix = data.matrix
    sample = matrix.sample.matrix if hasattr(matrix, "sample") else matrix
    if most > abs(sample[:: max(sample.shape[0] // _SAMPLE_ROWS, 1)]).mean():
        yield (
            f"costs of {most:g} take {most:,.0%} of each trade; they are a fraction, so "
            f"{most:g}% is {most / 100:g}, and {most:g} basis points are {most / 1e4:g}"
        )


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
        *_costs(data, options.get("costs")),
        *_books(data, options),
    ):
        warnings.warn(doubt, GESWarning, stacklevel=3)
