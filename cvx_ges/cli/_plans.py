"""``cvx-ges project`` with a model file: a table of points goes in, and one like it comes out."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, SolverError
from .._labels import some
from .._lettering import legend
from ..backends._reply import OPTIMAL
from ..io._named import read_points
from ..io._options import Options
from ..projection._region import Polyhedron
from ..projection._result import Projection
from ._report import Report

_FACTS = ("distance", "bound", "gap", "status")
_MOST_DRAWN = 8  # points


def _by_point(
    path: str, names: pd.Index, reading: Options, notes: list[str]
) -> tuple[pd.DataFrame, bool]:
    """The file's table with a row for each point, and whether it has a column for each instead."""
    table, is_turned = read_points(path, list(names), reading)
    if table.columns.isin(names).all():
        return table, is_turned
    if not isinstance(table.columns, pd.RangeIndex) or table.shape[1] != len(names):
        raise InputError(
            f"{path} names none of the model's {len(names):,} variables ({some(names)}), in its "
            "header or in a column"
        )
    notes.append(f"{path} names no variables; they are taken in the model's order.")
    return table.set_axis(names, axis=1), is_turned


def _units(
    path: str | None, region: Polyhedron, reading: Options, notes: list[str]
) -> pd.Series | pd.DataFrame | None:
    if path is None:
        return None
    table = _by_point(path, region.names, reading, notes)[0]
    return table.iloc[0] if len(table) == 1 else table


def _details(result: Projection) -> dict[str, Any]:
    prices = result.multipliers
    binding = None if prices is None else prices[prices != 0].to_dict()
    return {name: getattr(result, name) for name in _FACTS} | {"multipliers": binding}


def _draw(moves: pd.DataFrame, figure: Any) -> None:
    axes = figure.subplots()
    drawn = moves.abs().head(_MOST_DRAWN)
    ranks = np.arange(drawn.shape[1]) + 1
    lines = axes.step(ranks, np.sort(drawn.to_numpy()).T, where="mid")
    axes.set(xlabel="rank", ylabel="absolute change", ylim=(0, None), title="Change by variable")
    legend(axes, lines, drawn.index, title="point")


def report(
    path: str,
    region: Polyhedron,
    scale: str | None,
    reading: Options,
    options: dict[str, Any],
    facts: dict[str, Any],
) -> Report:
    notes: list[str] = []
    points, is_turned = _by_point(path, region.names, reading, notes)
    units = _units(scale, region, reading, notes)
    results = region.project_many(points, scale=units, **options)
    is_bare = isinstance(points.index, pd.RangeIndex)
    labels = [f"point {i + 1}" for i in range(len(points))] if is_bare else list(points.index)
    for label in (label for label, own in zip(labels, results, strict=True) if own.x is None):
        raise SolverError(f"time_limit ran out before a projection of {label} was found")
    found = pd.DataFrame([result.x for result in results])[points.columns].set_axis(labels)
    table = found.T.rename_axis("name") if is_turned else found.rename_axis("point")
    details = dict(zip(labels, map(_details, results), strict=True))
    overview = pd.DataFrame(
        [{"point": label, **{k: own[k] for k in _FACTS}} for label, own in details.items()]
    )
    worst = next((own.status for own in results if own.status != OPTIMAL), OPTIMAL)
    return Report(
        facts | {"points": len(results), "status": worst},
        table.reset_index(drop=is_bare and not is_turned, allow_duplicates=True),
        partial(_draw, found - points.to_numpy()),
        notes,
        details={"results": details},
        text=results[0].summary()
        if len(results) == 1
        else overview.to_string(index=False, float_format="{:.6g}".format),
    )
