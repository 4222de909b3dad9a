"""Pictures. Each function draws on ``ax``, or on a new figure, and returns the Axes.

They need the ``plot`` extra.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import _weights, numeric
from ._checks import finite_vector
from ._errors import InputError
from ._extras import require
from .distortions import resolve
from .distortions._base import DistortionLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .portfolio import Frontier, Portfolio

__all__ = [
    "anomalies",
    "distortion",
    "frontier",
    "norm_against_alpha",
    "risk_contributions",
    "unit_balls",
    "weights",
]

_MOST_BARS = 25


def _axes(ax: "Axes | None") -> "Axes":
    return ax or require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def _literal(name: Any) -> str:
    """Dollar signs in a user's name would start a formula."""
    return str(name).replace("$", r"\$")


def frontier(result: "Frontier", ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
    """Expected return against risk."""
    ax = _axes(ax)
    ax.plot(result.table["risk"], result.table["expected_return"], ".-", label=label)
    ax.set(xlabel="risk", ylabel="expected return")
    if label:
        ax.legend()
    return ax


def _bars(values: Any, label: str, ax: "Axes | None") -> "Axes":
    if values is None:
        raise InputError("this portfolio has no weights: time ran out before one was found")
    series = pd.Series(values)
    series = series[series.abs() > 1e-6 * series.abs().max()]
    series = series.sort_values(key=abs, ascending=False)
    names = [_literal(name) for name in series.index[:_MOST_BARS]]
    sizes = series.iloc[:_MOST_BARS].tolist()
    if len(series) > _MOST_BARS:
        names.append(f"{len(series) - _MOST_BARS} others")
        sizes.append(series.iloc[_MOST_BARS:].sum())
    ax = _axes(ax)
    ax.barh(-np.arange(len(names)), sizes, tick_label=names)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel(label)
    return ax


def weights(portfolio: "Portfolio", ax: "Axes | None" = None) -> "Axes":
    """The assets held, largest first. Past 25, the rest share one bar."""
    return _bars(portfolio.weights, "weight", ax)


def risk_contributions(portfolio: "Portfolio", ax: "Axes | None" = None) -> "Axes":
    """Each asset's share of the risk, largest first. Past 25, the rest share one bar."""
    return _bars(portfolio.risk_contributions, "risk contribution", ax)


def distortion(
    g: DistortionLike, alpha: float = 0.0, n: int = 20, ax: "Axes | None" = None
) -> "Axes":
    """``g``, the level, and the ``n`` ordered weights as steps of the curve that they add up to."""
    g, w, ax = resolve(g), _weights.weights(n, alpha, g), _axes(ax)
    u, edges = np.linspace(0, 1, 401), np.arange(n + 1) / n
    ax.plot(u, g(u), label=f"g = {g}")
    ax.axhline(alpha, color="grey", linestyle=":", label=f"alpha = {alpha:g}")
    ax.bar(edges[:-1], w, 1 / n, align="edge", color="C1", edgecolor="white", label="weights")
    ax.plot(edges, np.append(0, np.cumsum(w)), "--", color="C1", label="their running sum")
    ax.set(xlabel="rank, from the smallest entry to the largest", xlim=(0, 1))
    ax.legend(loc="upper left")
    return ax


def unit_balls(
    alphas: ArrayLike,
    g: DistortionLike = None,
    scaled: bool = True,
    ax: "Axes | None" = None,
    *,
    dual: bool = False,
) -> "Axes":
    """The plane's unit ball at each level, convex or not."""
    # The norm is linear between the axes and the diagonals, so eight corners draw it exactly.
    rays = np.array([[1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0], [-1, -1], [0, -1], [1, -1], [1, 0]])
    g, ax = resolve(g), _axes(ax)
    for alpha in finite_vector(alphas, "alphas"):
        w = _weights.weights(2, alpha, g, scaled)
        if w[1] == 0:
            raise InputError(
                f"at alpha = {alpha:g} the larger entry has no weight: no bounded ball"
            )
        corners = rays / numeric.owl_norm(rays, w, axis=1)[:, None]
        if dual:  # each of its corners is the normal of an edge of the ball's convex hull
            hull = corners if w[0] <= w[1] else corners[::2]
            normals = [np.linalg.solve(np.array(edge), np.ones(2)) for edge in pairwise(hull)]
            corners = np.array([*normals, normals[0]])
        ax.plot(*corners.T, label=f"alpha = {alpha:.3g}")
    ax.set(aspect="equal", title=f"{'dual, ' if dual else ''}g = {g}")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=2, frameon=False)
    return ax


def norm_against_alpha(
    x: ArrayLike,
    distortions: Sequence[DistortionLike] = ("power:2", "identity", "power:0.5"),
    scaled: bool = True,
    ax: "Axes | None" = None,
) -> "Axes":
    """The norm of ``x`` from ``alpha = 0`` to 1, for each distortion."""
    alphas, ax = np.linspace(0, 1, 201), _axes(ax)
    several: Any = distortions if isinstance(distortions, list | tuple) else [distortions]
    for g in map(resolve, several):
        ax.plot(alphas, [numeric.norm(x, alpha, g, scaled) for alpha in alphas], label=f"g = {g}")
    ax.set(xlabel="alpha", ylabel="scaled norm" if scaled else "non-scaled norm")
    ax.legend()
    return ax


def anomalies(result: pd.DataFrame, ax: "Axes | None" = None, *, name: Any = None) -> "Axes":
    """A series with its threshold and flags, from any detector; of many, the one ``name``d."""
    band, method = result.attrs.get("band", "symmetric"), result.attrs.get("method", "")
    if result.columns.nlevels > 1:
        names = result.columns.unique(0).tolist()
        if name not in names and (name is not None or len(names) > 1):
            raise InputError(f"choose a series with name=..., one of {names}")
        name = names[0] if name is None else name
        result = result[name]
    ax, value, threshold = _axes(ax), result["value"], result["threshold"]
    index = (
        result.index.to_timestamp() if isinstance(result.index, pd.PeriodIndex) else result.index
    )
    ax.plot(index, value, color="C0", linewidth=0.6, label="value")
    edges = []
    if band == "symmetric":
        edges = [threshold, -threshold] if value.min() < 0 else [threshold]
    elif band == "sided":
        edges = [threshold.where(side) for side in (result["score"] >= 0, result["score"] < 0)]
    for i, edge in enumerate(edges):
        known, label = edge.notna().to_numpy(), None if i else "threshold"
        ax.plot(index[known], edge[known], color="grey", linewidth=0.8, label=label)
    flags = result["flag"].to_numpy(dtype=bool)
    ax.plot(index[flags], value[flags], "o", color="C3", markersize=3, label=f"{flags.sum()} flags")
    ax.set_title(_literal(method if name is None else f"{name}: {method}"))
    ax.legend(loc="best" if len(value) < 20_000 else "upper left", ncols=3, fontsize="small")
    if isinstance(index, pd.DatetimeIndex):
        dates = require("matplotlib.dates", "plot")
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    return ax
