"""``cvx-ges bench``."""

from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from tqdm import tqdm

from .._errors import SolverError
from ..bench._comparison import METHODS, compare, disagreements
from ..projection._polyhedron import paper_instance, require_instance_fits
from ..projection._projection import project
from ._report import Destination, Report


def _draw_times(table: pd.DataFrame, time_limit: float, figure: Any) -> None:
    ax = figure.subplots()
    for i, (method, runs) in enumerate(table.groupby("method", sort=False)):
        solved = runs[runs["status"] == "optimal"].groupby("n")["seconds"].median()
        ax.plot(solved.index, solved, "o-", color=f"C{i}", label=method)
        late = runs.loc[runs["status"] == "time-out", "n"].unique()
        # Lifted a little by method, so that equal marks do not hide each other.
        ax.plot(late, np.full(late.size, time_limit * 1.15 ** (i + 1)), "x", color=f"C{i}")
    ax.axhline(time_limit, color="grey", linestyle=":")
    ax.plot([], [], "kx", label=f"time-out at {time_limit:g} s")
    ax.set(
        xscale="log",
        yscale="log",
        xlabel="n",
        ylabel="seconds to a proved optimum (median)",
        title="Projection, by each method",
    )
    figure.legend(loc="outside right upper")


def whole_numbers(sizes: str) -> list[int]:
    try:
        return sorted({int(word) for word in sizes.split(",")})
    except ValueError:
        raise click.UsageError(f"--sizes needs whole numbers, as in 10,30; got {sizes}") from None


def projection(
    sizes: str,
    seeds: int,
    rows: int,
    methods: str,
    alpha: float,
    g: str,
    time_limit: float,
    output: str,
    plot: str | None,
    as_json: bool,
) -> None:
    dimensions = whole_numbers(sizes)
    require_instance_fits(dimensions[-1], rows)
    names = list(METHODS) if methods == "all" else [m.strip().lower() for m in methods.split(",")]
    notes = []
    if plot is None and find_spec("matplotlib"):
        plot = str(Path(output).with_suffix(".png"))
    elif plot is None:
        notes.append("No plot: that needs the 'plot' extra.")
    destination, runs = Destination([], as_json, output, plot), []
    facts = {"alpha": alpha, "g": g, "inequalities": rows, "time_limit": time_limit}
    planned = compare(dimensions, seeds, rows, names, alpha, g, time_limit)
    for run in tqdm(planned, total=len(dimensions) * seeds * len(names), unit="run"):
        runs.append(run)
        table = pd.DataFrame(runs)
        report = Report(facts, table, partial(_draw_times, table, time_limit), notes)
        destination.save(report, with_plot=False)
    wrong = disagreements(table)
    notes.append("All proved optima agree within 2e-6." if not wrong else "Some optima disagree.")
    destination.deliver(report)
    if wrong:
        raise SolverError(f"the optima disagree for (n, seed) = {wrong}")


def _draw_levels(table: pd.DataFrame, figure: Any) -> None:
    ax = figure.subplots()
    ax.plot(table["alpha"], table["identity"], "o-", label="ES norm")
    ax.plot(table["alpha"], table["power:2"], "x--", label="generalized-ES norm, g = u²")
    ax.set(xlabel="alpha", ylabel="distance to the polyhedron", title="Projection at each level")
    ax.legend()


def alpha(
    size: int, rows: int, seed: int, as_json: bool, output: str | None, plot: str | None
) -> None:
    destination, instance = Destination([], as_json, output, plot), paper_instance(size, rows, seed)
    table = pd.DataFrame({"alpha": np.arange(19) / 20})
    for g in ("identity", "power:2"):
        results = [project(*instance, level, g) for level in table["alpha"]]
        if any(result.status != "optimal" for result in results):
            raise SolverError(f"a projection with g = {g} was not proved optimal")
        table[g] = [result.distance for result in results]
    facts = {"size": size, "inequalities": rows, "seed": seed}
    destination.deliver(Report(facts, table, partial(_draw_levels, table)))
