"""``cvx-ges project``."""

import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

import click
import numpy as np
import pandas as pd

from .._errors import SolverError
from ..backends import _model_files
from ..io._named import read_matrix, read_vector
from ..io._options import Options
from ..projection._polyhedron import paper_instance, read_point, read_system
from ..projection._region import Polyhedron
from ..projection._result import Projection
from . import _inputs, _plans
from ._report import Destination, Report, noting

_PASSED_ON = ("alpha", "g", "method", "solver", "scaled", "dual", "time_limit", "verbose")


def _problem(files: Sequence[str], reading: Options) -> tuple[Any, Any, Any]:
    """Names are matched where both sides have them, and an axis without any goes by position."""
    A = read_matrix(files[1], reading)
    point = read_vector(files[0], A.columns, reading)
    b = read_vector(files[2], A.index, reading)
    for axis, vector in enumerate((b, point)):
        is_bare = isinstance(A.axes[axis], pd.RangeIndex)
        if is_bare and isinstance(vector, pd.Series) and len(vector) == A.shape[axis]:
            A = A.set_axis(vector.index, axis=axis)
    return point, A, b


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


def _is_stated(option: str) -> bool:
    source = click.get_current_context().get_parameter_source(option)
    return source is not click.core.ParameterSource.DEFAULT


def _of_one(
    problem: tuple[Any, Any, Any],
    scale: str | None,
    reading: Options,
    options: dict[str, Any],
    facts: dict[str, Any],
) -> Report:
    point, A, b = problem
    units = None if scale is None else read_vector(scale, getattr(A, "columns", ()), reading)
    region = Polyhedron._of(
        *read_system(A, b, facts["nonneg"], None, None, None, read_point(point))
    )
    result = region.project(point, scale=units, **options)
    if result.x is None:
        raise SolverError("time_limit ran out before any point was found")
    given, found = np.asarray(point), np.asarray(result.x)
    table = pd.DataFrame({"entry": np.arange(given.size) + 1, "point": given})
    table = table.assign(projection=found, residual=given - found)
    if isinstance(point, pd.Series):
        table["name"] = point.index
    return Report(facts | facts_of(result), table, partial(_draw, table))


def run(
    files: Sequence[str],
    size: int | None,
    rows: int,
    seed: int,
    nonneg: bool,
    scale: str | None,
    relax: bool,
    jobs: int,
    as_json: bool,
    output: str | None,
    plot: str | None,
    **flags: Any,
) -> None:
    models = [path for path in files if _model_files.format_of(path)]
    if len(files) != (0 if size is not None else 2 if models else 3) or len(models) > 1:
        raise click.UsageError(
            "give POINTS and an MPS or LP file, the three files POINT A B, or --random N"
        )
    if models and _is_stated("nonneg"):
        raise click.UsageError("--nonneg and --free do not apply: a model has its own bounds")
    destination = Destination([*files, *filter(None, [scale])], as_json, output, plot)
    options = {name: flags.pop(name) for name in _PASSED_ON}
    reading = _inputs.options_of(flags, is_shared=True)
    options["solver"] = options["solver"] if _is_stated("solver") else None
    facts = {name: options[name] for name in ("alpha", "g", "scaled")}
    facts |= {} if models else {"nonneg": nonneg}
    shaping = {"scale": scale, "dual": options["dual"], "relax": relax}
    facts |= {name: value for name, value in shaping.items() if value}
    if models:
        said: list[str] = []
        with noting(said):
            region = Polyhedron.read(models[0])
        points = next(path for path in files if path not in models)
        options |= {"n_jobs": jobs, "progress": sys.stderr.isatty()}
        region = region.relaxed() if relax else region
        report = _plans.report(points, region, scale, reading, options, facts)
        report.notes += said
    elif size is None:
        report = _of_one(_problem(files, reading), scale, reading, options, facts)
    else:
        report = _of_one(paper_instance(size, rows, seed), scale, reading, options, facts)
        report.notes.append(f"The data are generated, with seed {seed}.")
    destination.deliver(report)
