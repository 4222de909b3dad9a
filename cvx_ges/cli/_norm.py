"""``cvx-ges norm``."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import click
import numpy as np
import pandas as pd

from .. import numeric
from .._checks import Array
from .._lettering import legend
from ..io._history import History
from . import _tables
from ._report import Destination, Report


def _numbers(words: Sequence[str]) -> pd.DataFrame:
    values = []
    for word in words:
        try:
            values.append(float(word))
        except ValueError:
            kind = "option" if word.startswith("-") else "number or file"
            raise click.UsageError(f"no such {kind}: {word}") from None
    return pd.DataFrame({"numbers": values})


def _history(files: Sequence[str], source: Sequence[str], flags: dict[str, Any]) -> History:
    """Levels are any numbers at all, so no column of one file is taken for more than that."""
    chosen = flags["exclude"] or flags["start"] or flags["end"]
    if files and (flags["kind"] != "levels" or chosen or len(files) > 1):
        return _tables.history(files, flags)
    reading = {
        k: v for k, v in flags.items() if k not in ("kind", "columns", "exclude", "start", "end")
    }
    table = _tables.table(files[0], reading, flags["columns"]) if files else _numbers(source)
    return History(table, flags["kind"], list(table.attrs.get("notes", [])), False, False, {})


def _draw(series: dict[str, Array], size: Callable[..., float], label: str, figure: Any) -> None:
    ax, alphas = figure.subplots(), np.linspace(0, 0.995, 100)
    lines = [ax.plot(alphas, [size(x, alpha) for alpha in alphas])[0] for x in series.values()]
    ax.set(xlabel="alpha", ylabel=label, title=f"The {label} at each level")
    legend(ax, lines, series, ncols=1 + len(lines) // 12)


def run(
    source: Sequence[str],
    alpha: float,
    g: str,
    function: str,
    scaled: bool,
    skip_gaps: bool,
    as_json: bool,
    output: str | None,
    plot: str | None,
    **flags: Any,
) -> None:
    if function == "risk" and not scaled:
        raise click.UsageError("--unscaled has no effect with --of risk")
    files = source if all(map(os.path.exists, source)) else []
    destination = Destination(files, as_json, output, plot)
    data = _history(files, source, flags)
    sign = 1 if data.kind == "levels" else -1
    series = {
        name: sign * _tables.complete_returns(data, skip_gaps, name)[name].to_numpy()
        for name in data.values
    }
    label = function.replace("-", "_")
    size = partial(
        getattr(numeric, label), g=g, **({} if function == "risk" else {"scaled": scaled})
    )
    rows = [(name, x.size, size(x, alpha)) for name, x in series.items()]
    described = data.description + ("" if sign > 0 else ", negated into losses")
    facts = {"data": described, "alpha": alpha, "g": g, "scaled": scaled, "of": function}
    facts |= _tables.stated({**flags, "skip_gaps": skip_gaps})
    results = pd.DataFrame(rows, columns=["series", "entries", label])
    destination.deliver(Report(facts, results, partial(_draw, series, size, function), data.notes))
