"""A command's result, and its ways out: a table, JSON, a file and a picture."""

import csv
import json
import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click
import pandas as pd

from .._errors import GESWarning, InputError
from .._extras import require
from .._files import replacing
from ..io._names import FORMULA
from ._terminal import printable

_MOST_PRINTED_ROWS = 200
_OVER_ALL_PERIODS = ("max_drawdown",)
_PERIODS: dict[Any, str] = {"daily": "day", "weekly": "week", "monthly": "month", "yearly": "year"}


@dataclass
class Report:
    facts: dict[str, Any]
    table: pd.DataFrame
    draw: Callable[[Any], object]  # on a Matplotlib figure
    notes: list[str] = field(default_factory=list)
    highlights: pd.DataFrame | None = None  # the rows worth printing, where not all are
    shares: tuple[str, ...] = ()  # facts and columns that the terminal shows in percent
    latest: pd.DataFrame | None = None  # the few highlights that the terminal shows
    text: str = ""  # what the terminal shows in place of any rows
    details: dict[str, Any] = field(default_factory=dict)  # facts for JSON alone


@contextmanager
def noting(notes: list[str], form: str = "Warning: {}.") -> Iterator[None]:
    """Our warnings become notes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GESWarning)
        yield
    said = (form.format(w.message) for w in caught if w.category is GESWarning)
    notes += dict.fromkeys(said)


def _plain(value: Any) -> Any:
    """For JSON, which has no dates, NaN or infinity."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, pd.Timestamp):
        return value.isoformat().removesuffix("T00:00:00")
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _json(report: Report, table: pd.DataFrame) -> str:
    rows = [_plain(row) for row in table.to_dict("records")]
    return json.dumps(
        {**_plain(report.facts | report.details), "notes": report.notes, "rows": rows}, indent=1
    )


def _on_text(table: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    table = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool", "datetime"]):
        spelled = {cell: change(cell) for cell in table[name].unique() if isinstance(cell, str)}
        table[name] = table[name].map(lambda cell, spelled=spelled: spelled.get(cell, cell))
    return table


def _inert(text: str) -> str:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe leads it."""
    text = printable(text)
    return f"'{text}" if FORMULA.match(text) else text


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    table = _on_text(table, _inert).rename(columns=lambda name: _inert(str(name)))
    # Under a semicolon locale a spreadsheet would split a bare name, and run its second half.
    texts = table.select_dtypes(exclude=["number", "bool", "datetime"])
    cells = [*table.columns, *(cell for name in texts for cell in texts[name].unique())]
    risky = any(";" in str(cell) for cell in cells)
    table.to_csv(path, index=False, quoting=csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL)


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_shown(item)}" for key, item in value.items())
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def _percent(value: float) -> str:
    return "" if math.isnan(value) else f"{100 * value:.{2 if abs(value) >= 0.01 else 3}f}%"


def _same(first: str, second: str) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return Path(first).resolve() == Path(second).resolve()


class Destination:
    """Checked before any work is done, so that no result is computed and then lost."""

    def __init__(
        self, inputs: Sequence[str], as_json: bool, output: str | None, plot: str | None
    ) -> None:
        self._as_json, self._output, self._plot = as_json, output, plot
        for path, suffixes in ((output, (".csv", ".json")), (plot, (".png", ".svg", ".pdf"))):
            if path is None:
                continue
            if any(_same(path, os.path.expanduser(source)) for source in inputs):
                raise InputError(f"{path} is the input; choose another name for the result")
            if Path(path).suffix.lower() not in suffixes:
                raise InputError(f"{path} must end in {' or '.join(suffixes)}")
            if not Path(path).resolve().parent.is_dir():
                raise InputError(f"cannot write {path}: its folder does not exist")
        if plot is not None:
            require("matplotlib", "plot")

    def save(self, report: Report, with_plot: bool = True) -> None:
        with ExitStack() as files:  # neither file appears unless both are complete
            if self._output is not None:
                scratch = files.enter_context(replacing(self._output))
                if Path(self._output).suffix.lower() == ".json":
                    scratch.write_text(_json(report, report.table), encoding="utf-8")
                else:
                    _write_csv(report.table, scratch)
            if self._plot is not None and with_plot:
                figure = require("matplotlib.figure", "plot").Figure((9, 4.5), layout="constrained")
                with noting(report.notes, "{}"):
                    report.draw(figure)
                kind = Path(self._plot).suffix[1:].lower()
                figure.savefig(files.enter_context(replacing(self._plot)), format=kind, dpi=110)

    def deliver(self, report: Report) -> None:
        self.save(report)
        table = report.table if report.highlights is None else report.highlights
        if self._as_json:
            click.echo(_json(report, table))
            return
        rows = table.head(_MOST_PRINTED_ROWS) if report.latest is None else report.latest
        if report.text:
            click.echo("\n".join(map(printable, report.text.splitlines())) + "\n")
        elif len(rows):
            formats = dict.fromkeys(report.shares, _percent)
            shown = _on_text(rows, printable).to_string(
                index=False, float_format="{:.6g}".format, formatters=formats, na_rep=""
            )
            more = f"{len(table) - len(rows):,} {'more' if report.latest is None else 'earlier'}"
            click.echo(
                shown
                + (f"\n... and {more}; --output saves all" if len(rows) < len(table) else "")
                + "\n"
            )
        width = max(map(len, report.facts), default=0)
        per_period = f" a {_PERIODS.get(report.facts.get('frequency'), 'period')}"
        for name, value in report.facts.items():
            text = _shown(value)
            if name in report.shares:
                text = _percent(value) + per_period * (name not in _OVER_ALL_PERIODS)
            click.echo(printable(f"{name.replace('_', ' '):<{width}}  {text}"))
        written = [f"Wrote {path}." for path in (self._output, self._plot) if path]
        for note in [*report.notes, *written]:
            click.echo(printable(f"- {note}"))
