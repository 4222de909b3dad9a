"""``cvx-ges detect``."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import click
import pandas as pd
from click.core import ParameterSource

from .. import anomaly, plot
from .._errors import InputError
from . import _tables
from ._report import Destination, Report

_CLOSING_NAMES = (
    "adj close",
    "close",
    "close/last",
    "price",
    "last",
    "dernier",
    "schluss",
    "último",
)
_MOST_PANELS = 8


def _default_columns(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A quote file's closing price; of any other table, every column."""
    lowered = {name.lower(): name for name in table.columns}
    chosen = next((lowered[name] for name in _CLOSING_NAMES if name in lowered), None)
    if chosen is None or len(lowered) == 1:
        return table
    notes.append(f"Chose the column {chosen!r} of {', '.join(table.columns)}; see --column.")
    return table[[chosen]]


def _detector(method: str, alpha: float, g: str, lookback: int | None) -> Callable[..., Any]:
    window: dict[str, Any] = {} if lookback is None else {"lookback": lookback}
    if method == "ges":
        return partial(anomaly.detect, alpha=alpha, g=g, **window)
    for name in ("alpha", "g"):
        if click.get_current_context().get_parameter_source(name) is not ParameterSource.DEFAULT:
            raise click.UsageError(f"--{name} has no effect with --method {method}")
    if method == "modified-z":
        return partial(anomaly.modified_z, **window)
    fitted = anomaly.peaks_over_threshold if method == "pot" else anomaly.isolation_forest
    return partial(fitted, progress=True, **window)


def _draw(results: dict[str, pd.DataFrame], figure: Any) -> None:
    figure.set_figheight(1.5 + 2.5 * len(results))
    panels = figure.subplots(len(results), squeeze=False)[:, 0]
    for ax, (name, result) in zip(panels, results.items(), strict=True):
        plot.anomalies(result, ax, name=name)


def run(
    file: str,
    kind: str | None,
    method: str,
    alpha: float,
    g: str,
    lookback: int | None,
    columns: Sequence[str],
    skip_gaps: bool,
    as_json: bool,
    output: str | None,
    plot: str | None,
    **reading: Any,
) -> None:
    destination = Destination([file], as_json, output, plot)
    detector = _detector(method, alpha, g, lookback)
    table = _tables.read(file, reading, columns)
    notes = list(table.attrs["notes"])
    table = table if columns else _default_columns(table, notes)
    if plot and table.shape[1] > _MOST_PANELS:
        raise InputError(f"--plot draws up to {_MOST_PANELS} series; choose them with --column")
    kind, results = _tables.settle_kind(table, kind, notes), {}
    for name in table.columns:
        series = _tables.as_returns(_tables.without_gaps(table[[name]], skip_gaps, notes), kind)
        results[name] = result = detector(series[name])
        if result["score"].isna().all():
            raise InputError(f"{name!r} has only {len(series)} values, too few for --lookback")
        notes += [note for note in result.attrs["notes"] if note not in notes]
    dated = isinstance(table.index, pd.DatetimeIndex)
    rows = pd.concat(results, names=["series", "date" if dated else "row"]).reset_index()
    if not dated:
        rows["row"] += 1
    facts = {
        "data": _tables.describe(kind),
        "series": ", ".join(table.columns),
        "method": result.attrs["method"] + (f", alpha {alpha:g}, g {g}" if method == "ges" else ""),
        "lookback": int(result["score"].notna().argmax()),
        "scored": int(rows["score"].notna().sum()),
        "flags": int(rows["flag"].sum()),
    }
    flagged = rows[rows["flag"]].drop(columns="flag")
    destination.deliver(Report(facts, rows, partial(_draw, results), notes, flagged))
