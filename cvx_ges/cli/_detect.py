"""``cvx-ges detect``."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import click
import pandas as pd
from click.core import ParameterSource

from .. import anomaly, plot
from .._errors import InputError
from . import _inputs
from ._report import Destination, Report, noting

_MOST_PANELS = 8
_LATEST_FLAGS = 20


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


def _draw(results: dict[str, pd.DataFrame], percent: bool, figure: Any) -> None:
    figure.set_figheight(1.5 + 2.5 * len(results))
    panels = figure.subplots(len(results), squeeze=False)[:, 0]
    for ax, (name, result) in zip(panels, results.items(), strict=True):
        plot.anomalies(result, ax, name=name, percent=percent)


def run(
    files: Sequence[str],
    method: str,
    alpha: float,
    g: str,
    lookback: int | None,
    skip_gaps: bool,
    as_json: bool,
    output: str | None,
    plot: str | None,
    **flags: Any,
) -> None:
    destination = Destination(files, as_json, output, plot)
    detector = _detector(method, alpha, g, lookback)
    data = _inputs.history(files, flags, any_scale=True)
    results = {}
    if len(files) == 1 and data.values.shape[1] == 1:  # a lone series goes by its column's name
        data.values = data.values.rename(columns=data.headings) if data.is_lone else data.values
    table, notes = data.values, data.notes
    if plot and table.shape[1] > _MOST_PANELS:
        raise InputError(f"--plot draws up to {_MOST_PANELS} series; choose them with --column")
    for name in table.columns:
        with noting(notes):
            series = data.of(name).complete(skip_gaps).returns()
        results[name] = result = detector(series[name])
        if result["score"].isna().all():
            raise InputError(f"{name!r} has only {len(series)} values, too few for --lookback")
        notes += [note for note in result.attrs["notes"] if note not in notes]
    dated = isinstance(table.index, pd.DatetimeIndex)
    rows = pd.concat(results, names=["series", "date" if dated else "row"]).reset_index()
    if not dated:
        rows["row"] += 1
    facts = {
        "data": data.description,
        "series": ", ".join(table.columns),
        **_inputs.period(table.index[data.kind == "prices" :]),
        "method": result.attrs["method"] + (f", alpha {alpha:g}, g {g}" if method == "ges" else ""),
        **({"alpha": alpha, "g": g} if method == "ges" else {}),
        "lookback": int(result["score"].notna().argmax()),
        "scored": int(rows["score"].notna().sum()),
        "flags": int(rows["flag"].sum()),
        **_inputs.stated({**flags, "skip_gaps": skip_gaps}),
    }
    flagged = rows[rows["flag"]].drop(columns="flag")
    latest = flagged.sort_values(flagged.columns[1], kind="stable").tail(_LATEST_FLAGS)
    # Returns of any scale are scored as they are, so only those made here are known as fractions.
    are_fractions = data.kind not in ("returns", "levels")
    shares = (
        ("value", "threshold")
        if are_fractions and method != "isolation-forest"
        else ("value",) * are_fractions
    )
    draw = partial(_draw, results, are_fractions)
    destination.deliver(Report(facts, rows, draw, notes, flagged, shares, latest))
