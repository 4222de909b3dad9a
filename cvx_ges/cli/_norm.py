"""``cvx-ges norm``."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import click
import numpy as np
import pandas as pd

from .. import numeric
from .._errors import InputError
from .._lettering import legend
from ..io._history import History, read_levels
from . import _inputs
from ._report import Destination, Report, noting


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
    if not files:
        return History(_numbers(source), flags["kind"], [], {})
    is_chosen = flags["exclude"] or flags["start"] or flags["end"]
    if flags["kind"] != "levels" or is_chosen or len(files) > 1:
        return _inputs.history(files, flags)
    return read_levels(files[0], _inputs.options_of(flags))


def _draw(sizes: dict[str, Callable[[float], float]], label: str, figure: Any) -> None:
    ax = figure.subplots()
    alphas = np.linspace(0, 0.995, 100)
    lines = [ax.plot(alphas, list(map(size, alphas)))[0] for size in sizes.values()]
    ax.set(xlabel="alpha", ylabel=label, title=f"The {label} at each level")
    legend(ax, lines, sizes, ncols=1 + len(lines) // 12)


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
    if data.probabilities is not None and function != "risk":
        raise InputError(
            "a norm has no probabilities; pass --of risk, or --probability-column none"
        )
    label = function.replace("-", "_")
    sizes: dict[str, Callable[[float], float]] = {}
    rows = []
    for name in data.values:
        with noting(data.notes):
            series = data.of(name).complete(skip_gaps).returns()[name]
        own = (
            {"probabilities": data.probabilities_of(series.index)}
            if function == "risk"
            else {"scaled": scaled}
        )
        sizes[name] = partial(getattr(numeric, label), sign * series, g=g, **own)
        rows.append((name, series.size, sizes[name](alpha)))
    described = data.description + ("" if sign > 0 else ", negated into losses")
    facts = {"data": described, "alpha": alpha, "g": g, "scaled": scaled, "of": function}
    facts |= _inputs.stated({**flags, "skip_gaps": skip_gaps})
    results = pd.DataFrame(rows, columns=["series", "entries", label])
    destination.deliver(Report(facts, results, partial(_draw, sizes, function), data.notes))
