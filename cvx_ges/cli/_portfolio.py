"""``cvx-ges portfolio``."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from .. import plot
from .._errors import InputError, SolverError
from ..portfolio import Portfolio, gini, optimize, tail_gini
from . import _tables
from ._report import Destination, Report

_PASSED_ON = ("max_risk", "min_return", "max_assets", "risk_aversion", "risk_free", "time_limit")


def _draw(result: Portfolio, figure: Any) -> None:
    left, right = figure.subplots(1, 2)
    plot.weights(result, left)
    plot.risk_contributions(result, right)


def report(result: Portfolio, facts: dict[str, Any], notes: list[str]) -> Report:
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
    return Report(facts, table, partial(_draw, result), notes, held)


def run(
    file: str,
    kind: str | None,
    measure: str,
    alpha: float,
    g: str,
    objective: str,
    min_weight: float,
    max_weight: float,
    last: int | None,
    verbose: bool,
    columns: Sequence[str],
    skip_gaps: bool,
    as_json: bool,
    output: str | None,
    plot: str | None,
    **rest: Any,
) -> None:
    destination = Destination([file], as_json, output, plot)
    options = {name: value for name in _PASSED_ON if (value := rest.pop(name)) is not None}
    table = _tables.read(file, rest, columns)
    notes = list(table.attrs["notes"])
    if not columns and {"open", "high", "low"} <= {name.lower() for name in table.columns}:
        raise InputError("these are one asset's open, high and low; each asset needs one column")
    kind = _tables.settle_kind(table, kind, notes)
    if last is not None:
        complete = table.notna().all(axis=1) if skip_gaps else pd.Series(True, table.index)
        table = table[complete[::-1].cumsum()[::-1] <= last + (kind == "prices")]
    returns = _tables.as_returns(_tables.without_gaps(table, skip_gaps, notes), kind)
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
    facts = {"data": _tables.describe(kind), "scenarios": len(returns), "measure": name}
    destination.deliver(report(result, {**facts, "objective": objective}, notes))
