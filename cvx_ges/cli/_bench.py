"""``cvx-ges bench``."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from tqdm import tqdm

from .._checks import count
from .._errors import SolverError
from ..bench import _plots, instances
from ..bench._compare import Comparison
from ..bench._status import BEATS_BOUND, TIME_OUT, WRONG_BOUND
from ..bench._store import as_table
from ..projection._polyhedron import paper_instance, require_instance_fits
from ..projection._projection import project
from ._report import Destination, Report

_ALL = "fast,exact,dotsort,milp-highs,milp-scip,milp-paper-highs,milp-paper-scip"
_FIRST_COLUMNS = ["method", "n", "seed", "status", "seconds", "distance", "bound"]
_SKIPPED = "skipped"


def _draw_times(table: pd.DataFrame, time_limit: float, figure: Any) -> None:
    _plots.times(table, time_limit, figure.subplots())


def whole_numbers(sizes: str) -> list[int]:
    try:
        return sorted({int(word) for word in sizes.split(",")})
    except ValueError:
        raise click.UsageError(f"--sizes needs whole numbers, as in 10,30; got {sizes}") from None


def _tables(comparison: Comparison, sizes: list[int], seeds: int, m: int) -> Iterator[pd.DataFrame]:
    """The table after each run. A method that timed out on every seed skips the larger sizes."""
    beaten: set[str] = set()
    skipped: list[dict[str, Any]] = []
    seed_of: dict[str, int] = {}
    turn = {method: i for i, method in enumerate(comparison.methods)}

    def table() -> pd.DataFrame:
        runs = as_table(comparison.rows() + skipped)
        runs = runs.assign(seed=runs["instance"].map(seed_of), turn=runs["method"].map(turn))
        runs = runs.sort_values(["n", "turn", "seed"], ignore_index=True).drop(columns="turn")
        return runs[[*_FIRST_COLUMNS, *runs.columns.drop(_FIRST_COLUMNS)]]

    for n in sizes:
        for seed in range(seeds):  # one at a time, for an instance can take gigabytes
            (name,) = family = instances("paper", n, [seed], m=m)
            seed_of[name] = seed
            for method in beaten:
                skipped.append({"instance": name, "method": method, "n": n, "status": _SKIPPED})
                yield table()
            for _ in comparison.run(comparison.plan(family, without=beaten)):
                yield table()
        runs = table()
        late = runs.loc[(runs["n"] == n) & (runs["status"] == TIME_OUT), "method"].value_counts()
        beaten.update(late.index[late == seeds])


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
    count(dimensions[0], "each size")
    require_instance_fits(dimensions[-1], count(rows, "the number of rows"))
    names = [name.strip().lower() for name in (_ALL if methods == "all" else methods).split(",")]
    notes = []
    if plot is None and find_spec("matplotlib"):
        plot = str(Path(output).with_suffix(".png"))
    elif plot is None:
        notes.append("No plot: that needs the 'plot' extra.")
    destination = Destination([], as_json, output, plot)
    facts = {"alpha": alpha, "g": g, "inequalities": rows, "time_limit": time_limit}
    with closing(Comparison(names, alpha, g, time_limit)) as comparison:
        total = len(dimensions) * seeds * len(comparison.methods)
        for table in tqdm(_tables(comparison, dimensions, seeds, rows), total=total, unit="run"):
            report = Report(facts, table, partial(_draw_times, table, time_limit), notes)
            report.latest = table[_FIRST_COLUMNS]
            destination.save(report, with_plot=False)
    disputed = table[table["status"].isin([BEATS_BOUND, WRONG_BOUND])]
    wrong = sorted(set(zip(disputed["n"].tolist(), disputed["seed"].tolist(), strict=True)))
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
