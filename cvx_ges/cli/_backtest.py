"""``cvx-ges backtest``."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from .._errors import InputError
from ..io._history import History, place
from ..plot import wealth
from ..portfolio import WalkForward, walk_forward
from . import _tables
from ._model import Model
from ._report import Destination, Report

_PASSED_ON = ("train", "test", "expanding", "drift", "costs", "max_turnover", "on_failure")
_INSTEAD = {"hold": "kept its weights", "equal": "took equal weights", "cash": "went to cash"}


def _returns(data: History, skip_gaps: bool) -> pd.DataFrame:
    """Assets may list late and be delisted, but a gap in between is an error unless skipped."""
    returns = data.returns()
    gaps = returns.isna() & returns.ffill().notna() & returns.bfill().notna()
    if (rows := gaps.any(axis=1)).any():
        name, where = gaps[rows].iloc[0].idxmax(), place(rows.idxmax())
        if not skip_gaps:
            raise InputError(
                f"{name!r} has no return {where}; --skip-gaps leaves such rows out, and "
                "--exclude an asset"
            )
        data.notes.append(f"Skipped {rows.sum()} row(s) with gaps, the first {where}.")
    return returns[~rows]


def _notes(walk: WalkForward, returns: pd.DataFrame, options: dict[str, Any]) -> Iterator[str]:
    for status, count in walk.table["status"].value_counts().items():
        if status != "optimal":
            own = walk.table[walk.table["status"] == status]
            has_none = own["risk"].isna().all()
            instead = f", and the strategy {_INSTEAD[options['on_failure']]}" if has_none else ""
            first = place(own.index[0])
            yield f"Warning: {count} window(s) ended as {status}, the first {first}{instead}."
    if late := returns.iloc[0].isna().sum():
        yield f"{late} asset(s) list late; each can be bought after {options['train']} returns."
    if gone := returns.iloc[-1].isna().sum():
        yield f"{gone} asset(s) are delisted; see --delisting-return for what they then earn."
    if not options["drift"]:
        yield "Weights are restored each period at no cost; --drift lets them move."


def run(
    files: Sequence[str],
    last: int | None,
    skip_gaps: bool,
    as_json: bool,
    output: str | None,
    plot: str | None,
    **rest: Any,
) -> None:
    destination, model = Destination(files, as_json, output, plot), Model.taken_from(rest)
    options = {name: rest.pop(name) for name in (*_PASSED_ON, "delisting_return")}
    if options["expanding"] and model.probability_range:
        raise InputError("--probability-range needs windows of one length, so not --expanding")
    data = _tables.assets(files, rest, last, complete=False)
    returns, arguments = model.arguments(_returns(data, skip_gaps), options["train"])
    walk = walk_forward(returns, progress=sys.stderr.isatty(), **options, **arguments)
    assert walk.equal is not None
    table = pd.DataFrame({"strategy": walk.returns, "equal_weights": walk.equal.returns})
    summary = walk.summary.T.rename_axis("statistic").rename(
        columns={"equal weights": "equal_weights"}
    )
    facts = {"data": data.description, **_tables.period(walk.returns.index), **model.facts}
    facts |= {"rebalancings": len(walk.table), "train": options["train"], "test": options["test"]}
    notes = [*data.notes, *_notes(walk, returns, options)]
    destination.deliver(
        Report(
            facts,
            table.rename_axis("date").reset_index(),
            lambda figure: wealth(walk, figure.subplots()),
            [*notes, *model.doubts(options["train"], returns.shape[1])],
            summary.reset_index(),
            tuple(table),
        )
    )
