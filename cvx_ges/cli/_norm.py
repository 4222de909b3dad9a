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


def _draw(series: dict[str, Array], size: Callable[..., float], label: str, figure: Any) -> None:
    ax, alphas = figure.subplots(), np.linspace(0, 0.995, 100)
    lines = [ax.plot(alphas, [size(x, alpha) for alpha in alphas])[0] for x in series.values()]
    ax.set(xlabel="alpha", ylabel=label)
    for text in ax.legend(lines, list(series), ncols=1 + len(lines) // 12).get_texts():
        text.set_parse_math(False)


def run(
    source: Sequence[str],
    alpha: float,
    g: str,
    function: str,
    scaled: bool,
    kind: str,
    columns: Sequence[str],
    skip_gaps: bool,
    as_json: bool,
    output: str | None,
    plot: str | None,
    **reading: Any,
) -> None:
    if function == "risk" and not scaled:
        raise click.UsageError("--unscaled has no effect with --of risk")
    files = source if len(source) == 1 and os.path.exists(source[0]) else []
    destination = Destination(files, as_json, output, plot)
    table = _tables.read(files[0], reading, columns) if files else _numbers(source)
    notes, series = list(table.attrs.get("notes", [])), {}
    for name in table.columns:
        column = _tables.as_returns(_tables.without_gaps(table[[name]], skip_gaps, notes), kind)
        series[name] = column[name].to_numpy() * (1 if kind == "levels" else -1)
    label = function.replace("-", "_")
    size = partial(
        getattr(numeric, label), g=g, **({} if function == "risk" else {"scaled": scaled})
    )
    rows = [(name, x.size, size(x, alpha)) for name, x in series.items()]
    data = _tables.describe(kind) + ("" if kind == "levels" else ", negated into losses")
    facts = {"data": data, "alpha": alpha, "g": g, "scaled": scaled}
    results = pd.DataFrame(rows, columns=["series", "entries", label])
    destination.deliver(Report(facts, results, partial(_draw, series, size, function), notes))
