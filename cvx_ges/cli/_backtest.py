"""``cvx-ges backtest``."""

import sys
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import click
import pandas as pd

from .._errors import InputError
from ..io._history import frequency
from ..io._names import place
from ..plot import drawdown, rolling_risk, wealth
from ..portfolio import WalkForward, walk_forward
from ..portfolio._fees import has_fees
from . import _inputs
from ._model import Model
from ._report import Destination, Report, noting

_PASSED_ON = ("train", "test", "expanding", "drift", "max_turnover", "on_failure")
_DEFAULT = click.core.ParameterSource.DEFAULT
_INSTEAD = {"hold": "kept its weights", "equal": "took equal weights", "cash": "went to cash"}


def _default_windows(index: Any, options: dict[str, Any]) -> str | None:
    """A doubt, if a window was left at its default although the rows are not days."""
    context, how_often = click.get_current_context(), frequency(index)
    sources = {name: context.get_parameter_source(name) for name in ("train", "test")}
    left = [f"--{name} {options[name]}" for name, own in sources.items() if own is _DEFAULT]
    if not left or how_often in (None, "daily"):
        return None
    return (
        f"the default of {' and '.join(left)} counts rows and suits daily data, but these are "
        f"{how_often}; set {' and '.join(flag.split()[0] for flag in left)}"
    )


def _notes(
    walk: WalkForward, returns: pd.DataFrame, options: dict[str, Any], is_charged: bool
) -> Iterator[str]:
    own, equal = walk.summary.iloc[0], walk.summary.iloc[1]
    yield (
        f"Out of sample, its worst 5% of periods lost {own['es']:.2%} on average and its deepest "
        f"fall was {own['max_drawdown']:.1%}; for equal weights, {equal['es']:.2%} and "
        f"{equal['max_drawdown']:.1%}."
    )
    for status, count in walk.table["status"].value_counts().items():
        if status != "optimal":
            ended = walk.table[walk.table["status"] == status]
            has_none = ended["risk"].isna().all()
            instead = f", and the strategy {_INSTEAD[options['on_failure']]}" if has_none else ""
            first = place(ended.index[0])
            yield f"Warning: {count} window(s) ended as {status}, the first {first}{instead}."
    if late := returns.iloc[0].isna().sum():
        wait = (
            f"{options['train']} returns" if isinstance(options["train"], int) else options["train"]
        )
        yield f"{late} asset(s) list late; each can be bought after {wait}."
    if gone := returns.iloc[-1].isna().sum():
        yield f"{gone} asset(s) are delisted; see --delisting-return for what they then earn."
    if not options["drift"]:
        charged = "but only rebalancings pay --costs" if is_charged else "at no cost"
        yield f"Weights are restored each period, {charged}; --drift lets them move."


def _draw(walk: WalkForward, figure: Any) -> None:
    axes = figure.subplot_mosaic([["wealth", "drawdown"], ["wealth", "risk"]], sharex=True)
    wealth(walk, axes["wealth"])
    for draw, ax in ((drawdown, axes["drawdown"]), (rolling_risk, axes["risk"])):
        draw(walk, ax).legend().remove()
    axes["drawdown"].set_xlabel("")


def run(
    files: Sequence[str],
    last: int | None,
    skip_gaps: bool,
    as_json: bool,
    output: str | None,
    plot: str | None,
    **rest: Any,
) -> None:
    model = Model.taken_from(rest)
    destination = Destination([*files, *model.files], as_json, output, plot)
    options = {name: rest.pop(name) for name in (*_PASSED_ON, "delisting_return")}
    rows = options["train"] if isinstance(options["train"], int) else None
    if (options["expanding"] or rows is None) and model.probability_range:
        raise InputError(
            "--probability-range needs windows of one length: --train in rows, not --expanding"
        )
    data = model.history(files, rest, last, None).complete(skip_gaps, last, is_ragged=True)
    if data.probabilities is not None:
        raise InputError(
            "a backtest takes each period as it came; ignore the probabilities with --exclude and "
            "--probability-column none"
        )
    with noting(data.notes):
        whole = data.returns()
    returns, arguments = model.arguments(whole, rows or 1)
    if doubt := _default_windows(returns.index, options):
        if (rows or 0) >= len(returns):
            raise InputError(f"the {len(returns)} rows leave none to test on: {doubt}")
        data.notes.append(f"Warning: {doubt}.")
    with noting(data.notes):
        walk = walk_forward(returns, progress=sys.stderr.isatty(), **options, **arguments)
    assert walk.equal is not None
    table = pd.DataFrame({"strategy": walk.returns, "equal_weights": walk.equal.returns})
    summary = walk.summary.T.rename_axis("statistic").rename(
        columns={"equal weights": "equal_weights"}
    )
    facts = {"data": data.description, **_inputs.period(walk.returns.index), **model.facts}
    facts |= {"rebalancings": len(walk.table)}
    facts |= {name: value for name, value in options.items() if value is not None}
    notes = [*data.notes, *_notes(walk, returns, options, has_fees(arguments))]
    destination.deliver(
        Report(
            facts,
            table.rename_axis("date").reset_index(),
            partial(_draw, walk),
            [*notes, *model.doubts(rows or len(returns) - len(walk.returns), returns.shape[1])],
            summary.reset_index(),
            tuple(table),
        )
    )
