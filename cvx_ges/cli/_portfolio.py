"""``cvx-ges portfolio``."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import plot
from .._checks import Array
from .._errors import InputError, SolverError
from .._weights import weights as ordered_weights
from ..portfolio import Portfolio, gini, optimize, tail_gini
from . import _tables
from ._report import Destination, Report

_PER_PERIOD = "risk", "expected_return", "risk_contribution"
_FEW_IN_THE_TAIL = 10
_PASSED_ON = ("max_risk", "min_return", "max_assets", "risk_aversion", "risk_free", "time_limit")


def _draw(result: Portfolio, figure: Any) -> None:
    left, right = figure.subplots(1, 2, sharey=True)
    plot.weights(result, left)
    plot.risk_contributions(result, right)


def report(
    result: Portfolio, facts: dict[str, Any], notes: list[str], are_fractions: bool = True
) -> Report:
    if result.weights is None:
        raise SolverError("time_limit ran out before any portfolio was found")
    table = pd.DataFrame({"weight": result.weights, "risk_contribution": result.risk_contributions})
    table = table.rename_axis("asset").reset_index()
    held = table[table["weight"].abs() > 1e-6].sort_values("weight", ascending=False)
    facts = {
        **facts,
        "risk": result.risk,
        "expected_return": result.expected_return,
        "status": result.status,
        "gap": float(f"{result.gap:.2g}"),
        "seconds": round(result.time, 3),
    }
    shares = ("weight", *(_PER_PERIOD if are_fractions else ()))
    return Report(facts, table, partial(_draw, result), notes, held, shares)


def _doubts(weights: Array, assets: int, least: float, most: float) -> Iterator[str]:
    if (tail := np.count_nonzero(weights)) < _FEW_IN_THE_TAIL and tail < weights.size:
        yield (
            f"Warning: the risk rests on only {tail} of the {weights.size} scenarios; use more "
            "data or a lower --alpha."
        )
    if most > 1 and most > 1 - (assets - 1) * least:
        yield (
            f"Warning: --max-weight {most:g} cannot bind; it is a fraction, so {most:g}% is "
            f"{most / 100:g}."
        )


def run(
    files: Sequence[str],
    measure: str,
    alpha: float,
    g: str,
    objective: str,
    min_weight: float,
    max_weight: float,
    last: int | None,
    verbose: bool,
    skip_gaps: bool,
    as_json: bool,
    output: str | None,
    plot: str | None,
    **rest: Any,
) -> None:
    destination = Destination(files, as_json, output, plot)
    options = {name: value for name in _PASSED_ON if (value := rest.pop(name)) is not None}
    data = _tables.history(files, rest, last, complete=skip_gaps)
    if data.is_lone:
        raise InputError("these are one asset's quotes; for a portfolio give a file for each asset")
    returns, notes = _tables.complete_returns(data, skip_gaps), data.notes
    name = f"generalized ES, alpha {alpha:g}, g {g}"
    if measure != "ges":
        if g != "identity":
            raise InputError(f"--g has no effect with --measure {measure}")
        options["ordered_weights"] = gini if measure == "gini" else partial(tail_gini, alpha=alpha)
        name = "Gini mean difference" if measure == "gini" else f"tail Gini, alpha {alpha:g}"
    result = optimize(
        returns,
        alpha,
        g if measure == "ges" else None,
        objective.replace("-", "_"),
        (min_weight, max_weight),
        check_prices=False,
        verbose=verbose,
        **options,
    )
    weights = (
        ordered(len(returns))
        if (ordered := options.get("ordered_weights"))
        else ordered_weights(len(returns), alpha, g)
    )
    warnings = list(_doubts(weights, returns.shape[1], min_weight, max_weight))
    facts = {"data": data.description, "scenarios": len(returns), **_tables.period(returns.index)}
    facts |= {"measure": name, "objective": objective}
    are_fractions = bool(returns.abs().median().median() < 1)  # else they are profits and losses
    destination.deliver(report(result, facts, notes + warnings, are_fractions))
