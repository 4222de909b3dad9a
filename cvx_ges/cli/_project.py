"""``cvx-ges project``."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import click
import numpy as np
import pandas as pd

from .._errors import InputError, SolverError
from ..projection._polyhedron import paper_instance
from ..projection._projection import project
from ..projection._result import Projection
from . import _tables
from ._report import Destination, Report


def _vector(table: pd.DataFrame, path: str) -> Any:
    """A Series if its entries have names."""
    if min(table.shape) != 1:
        raise InputError(f"{path} must hold one row or one column, but has shape {table.shape}")
    vector = table.iloc[:, 0] if table.shape[1] == 1 else table.iloc[0]
    return vector.to_numpy() if isinstance(vector.index, pd.RangeIndex) else vector


def _problem(files: Sequence[str], reading: dict[str, Any]) -> tuple[Any, Any, Any, list[str]]:
    """Names are matched where both sides have them, and an axis without any goes by position."""
    tables, notes = zip(*(_tables.labelled(path, reading) for path in files), strict=True)
    point, A, b = _vector(tables[0], files[0]), tables[1], _vector(tables[2], files[2])
    for axis, vector in enumerate((b, point)):
        is_bare = isinstance(A.axes[axis], pd.RangeIndex)
        if is_bare and isinstance(vector, pd.Series) and len(vector) == A.shape[axis]:
            A = A.set_axis(vector.index, axis=axis)
    return point, A, b, [note for own in notes for note in own]


def _draw(table: pd.DataFrame, figure: Any) -> None:
    left, right = figure.subplots(1, 2)
    left.plot(table["point"], table["projection"], ".", markersize=3 if len(table) > 99 else 8)
    left.axline((0, 0), slope=1, color="grey", linewidth=0.8)
    left.set(xlabel="entry of the point", ylabel="entry of the projection", title="Projection")
    right.step(table["entry"], np.sort(table["residual"].abs()), where="mid")
    right.set(xlabel="rank", ylabel="absolute residual", ylim=(0, None), title="Distance by entry")


def facts_of(result: Projection) -> dict[str, Any]:
    return {
        "distance": result.distance,
        "bound": result.bound,
        "status": result.status,
        "gap": float(f"{result.gap:.2g}"),
        "method": f"{result.method} ({result.solver})",
        "seconds": round(result.time, 3),
    }


def run(
    files: Sequence[str],
    size: int | None,
    rows: int,
    seed: int,
    alpha: float,
    g: str,
    method: str,
    solver: str,
    nonneg: bool,
    scaled: bool,
    time_limit: float | None,
    verbose: bool,
    as_json: bool,
    output: str | None,
    plot: str | None,
    **reading: Any,
) -> None:
    if len(files) != (3 if size is None else 0):
        raise click.UsageError("give the three files POINT A B, or --random N")
    destination = Destination(files, as_json, output, plot)
    if size is not None:
        point, A, b = paper_instance(size, rows, seed)
        notes = [f"The data are generated, with seed {seed}."]
    else:
        point, A, b, notes = _problem(files, reading)
    result = project(
        point, A, b, alpha, g, nonneg, method, solver, time_limit, scaled=scaled, verbose=verbose
    )
    if result.x is None:
        raise SolverError("time_limit ran out before any point was found")
    given, found = np.asarray(point), np.asarray(result.x)
    table = pd.DataFrame({"entry": np.arange(given.size) + 1, "point": given})
    table = table.assign(projection=found, residual=given - found)
    if isinstance(point, pd.Series):
        table["name"] = point.index
    facts = {"alpha": alpha, "g": g, "scaled": scaled, "nonneg": nonneg, **facts_of(result)}
    destination.deliver(Report(facts, table, partial(_draw, table), notes))
