"""``cvx-ges portfolio`` and ``cvx-ges evaluate``."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from .. import plot
from .._errors import SolverError
from ..io._named import WEIGHTS, numbers_by_name
from ..portfolio import Portfolio, evaluate, optimize, resample
from ..portfolio._evaluate import OF_THE_MEASURE
from . import _inputs
from ._model import Model
from ._report import Destination, Report, noting

_PER_PERIOD = "risk", "expected_return", "risk_contribution", "volatility"


_ROUNDED = 1e-3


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
    }
    if result.volatility is not None:
        facts["volatility"] = result.volatility
    if result.max_drawdown is not None and are_fractions:
        facts["max_drawdown"] = result.max_drawdown
    if result.status != "evaluated":
        facts |= {"status": result.status, "gap": float(f"{result.gap:.2g}")}
        facts["seconds"] = round(result.time, 3)
    if (idle := len(table) - len(held)) > 0:
        notes = [*notes, f"{idle} asset(s) of zero weight are not listed; --output has them all."]
    shares = ("weight", "max_drawdown", *(_PER_PERIOD if are_fractions else ()))
    return Report(facts, table, partial(_draw, result), notes, held, shares)


def _resampled(
    returns: pd.DataFrame, draws: int, seed: int, arguments: dict[str, Any]
) -> Portfolio:
    """The average, with its risk split as that of a portfolio that has no other choice."""
    found = resample(returns, draws=draws, seed=seed, **arguments)
    names = ("alpha", "g", "probabilities", *OF_THE_MEASURE)
    fixed = evaluate(returns, found.weights, **{k: v for k, v in arguments.items() if k in names})
    return replace(fixed, status=found.status, gap=found.table["gap"].item(), time=found.time)


def run(
    files: Sequence[str],
    resample: int | None,
    seed: int,
    last: int | None,
    skip_gaps: bool,
    as_json: bool,
    output: str | None,
    plot: str | None,
    weights: str | None = None,
    **rest: Any,
) -> None:
    model = Model.taken_from(rest)
    destination = Destination(
        [*files, *model.files, *_inputs.files_among(weights)], as_json, output, plot
    )
    data = model.history(files, rest, last, weights).complete(skip_gaps, last)
    notes = data.notes
    with noting(notes):
        whole = data.returns()
        returns, arguments = model.arguments(whole, len(whole), data.probabilities_of(whole.index))
        if weights is not None:
            given = numbers_by_name(weights, list(returns), WEIGHTS, "weights", model.reading)
            result = evaluate(returns, given, **arguments)
            if abs(given.sum() - 1) > _ROUNDED:
                notes.append(f"The weights add up to {given.sum():g}.")
        elif resample is None:
            result = optimize(returns, **arguments)
        else:
            result = _resampled(returns, resample, seed, arguments)
    drawn = {} if resample is None else {"resample": resample, "seed": seed}
    if drawn:
        notes.append(
            f"These weights are the average of {resample} portfolios, for bootstrap draws of the "
            "means; the status and the gap are the worst of theirs."
        )
    facts = {"data": data.description, "scenarios": len(returns), **_inputs.period(returns.index)}
    if data.probabilities is not None:
        facts["probabilities"] = f"column {data.probabilities.name!r}"
    are_fractions = bool(returns.abs().median().median() < 1)  # else they are profits and losses
    notes += model.doubts(*returns.shape)
    destination.deliver(report(result, facts | model.facts | drawn, notes, are_fractions))


of_weights = partial(run, resample=None, seed=0)
