"""``cvx-ges project``."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import click
import numpy as np
import pandas as pd

from .._checks import Array
from .._errors import InputError, SolverError
from ..projection._polyhedron import paper_instance
from ..projection._projection import project
from ..projection._result import Projection
from . import _tables
from ._report import Destination, Report


def _vector(values: Array, path: str) -> Array:
    if min(values.shape) != 1:
        raise InputError(f"{path} must hold one row or one column, but has shape {values.shape}")
    return values.ravel()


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
        tables = [_tables.table(path, {**reading, "date_column": "none"}) for path in files]
        notes = [f"{p}: {n}" for p, t in zip(files, tables, strict=True) for n in t.attrs["notes"]]
        point, A, b = (table.to_numpy() for table in tables)
        point, b = _vector(point, files[0]), _vector(b, files[2])
    result = project(
        point, A, b, alpha, g, nonneg, method, solver, time_limit, scaled=scaled, verbose=verbose
    )
    if result.x is None:
        raise SolverError("time_limit ran out before any point was found")
    table = pd.DataFrame({"entry": np.arange(point.size) + 1, "point": point})
    table = table.assign(projection=result.x, residual=point - result.x)
    facts = {"alpha": alpha, "g": g, **facts_of(result)}
    destination.deliver(Report(facts, table, partial(_draw, table), notes))
