"""Pictures. Each function draws on ``ax``, or on a new figure, and returns the Axes.

They need the ``plot`` extra.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import _weights, numeric
from ._checks import count, finite_vector
from ._errors import InputError
from ._extras import require
from ._labels import as_dates, as_given, panel_names, plain_vector
from ._lettering import legend, legible
from .distortions import resolve
from .distortions._base import DistortionLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .portfolio import Frontier, Portfolio, WalkForward
    from .robust import Simulation

__all__ = [
    "anomalies",
    "distortion",
    "drawdown",
    "frontier",
    "norm_against_alpha",
    "price_of_robustness",
    "risk_contributions",
    "rolling_risk",
    "unit_balls",
    "wealth",
    "weights",
]

_MOST_BARS = 25
_WIDE_RANGE = 20  # of wealth, from which its scale is logarithmic
_DUST = 1e-6  # of the largest


def _axes(ax: "Axes | None") -> "Axes":
    return ax or require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def _in_percent(axis: Any) -> None:
    """With as many decimals as the ticks need."""
    axis.set_major_formatter(
        lambda value, _: f"{round(100 * value, 10) + 0:g}%".replace("-", "\u2212")
    )


def _times(index: Any) -> Any:
    index = as_dates(index)
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def _along_time(ax: "Axes", index: Any) -> None:
    ax.set_xlabel("date" if isinstance(index, pd.DatetimeIndex) else "row")
    if isinstance(index, pd.DatetimeIndex):
        dates = require("matplotlib.dates", "plot")
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))


def frontier(result: "Frontier", ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
    """Expected return against risk."""
    ax = _axes(ax)
    ax.plot(result.table["risk"], result.table["expected_return"], ".-", label=label)
    ax.set(
        xlabel="risk per period", ylabel="expected return per period", title="Efficient frontier"
    )
    _in_percent(ax.xaxis)
    _in_percent(ax.yaxis)
    if label:
        ax.legend()
    return ax


def _bars(portfolio: "Portfolio", values: Any, ax: "Axes | None") -> "Axes":
    """The same assets in the same order, whatever the values: that of the weights' sizes."""
    if portfolio.weights is None:
        raise InputError("this portfolio has no weights: time ran out before one was found")
    held, risks = (
        pd.Series(part).abs() for part in (portfolio.weights, portfolio.risk_contributions)
    )
    order = np.argsort(-held.to_numpy(), kind="stable")
    order = order[((held > _DUST * held.max()) | (risks > _DUST * risks.max())).to_numpy()[order]]
    series = pd.Series(values).iloc[order]
    names, fonts = legible(series.index[:_MOST_BARS])
    sizes = series.iloc[:_MOST_BARS].tolist()
    if len(series) > _MOST_BARS:
        names.append(f"{len(series) - _MOST_BARS} others")
        sizes.append(series.iloc[_MOST_BARS:].sum())
    ax, places = _axes(ax), -np.arange(len(names))
    ax.barh(places, sizes)
    ax.set_yticks(places, names, fontfamily=fonts)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.locator_params(axis="x", nbins=5)
    _in_percent(ax.xaxis)
    return ax


def weights(portfolio: "Portfolio", ax: "Axes | None" = None) -> "Axes":
    """The assets held, largest first. Past 25, the rest share one bar."""
    ax = _bars(portfolio, portfolio.weights, ax)
    ax.set(title="Weights", xlabel="share of the portfolio")
    return ax


def risk_contributions(portfolio: "Portfolio", ax: "Axes | None" = None) -> "Axes":
    """Each asset's part of the risk, in the order of ``weights``."""
    ax = _bars(portfolio, portfolio.risk_contributions, ax)
    ax.set(title="Risk contributions", xlabel="loss per period; the bars add up to the risk")
    return ax


def _beside_equal(
    walk: "WalkForward", curve: Callable[[pd.Series], Any], ax: "Axes | None"
) -> "Axes":
    ax, times = _axes(ax), _times(walk.returns.index)
    for name, own, colour in (("strategy", walk, "C0"), ("equal weights", walk.equal, "grey")):
        if own is not None:
            ax.plot(times, np.asarray(curve(own.returns)), color=colour, linewidth=1, label=name)
    _along_time(ax, times)
    ax.legend(loc="upper left")
    return ax


def _grown(returns: pd.Series) -> pd.Series:
    return (1 + returns).cumprod()


def wealth(walk: "WalkForward", ax: "Axes | None" = None) -> "Axes":
    """What 1 grows to in a backtest, beside equal weights."""
    ax = _beside_equal(walk, _grown, ax)
    values = pd.concat([_grown(own.returns) for own in (walk, walk.equal) if own is not None])
    if 0 < _WIDE_RANGE * values.min() < values.max():
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    ax.set(title="Wealth out of sample", ylabel="value of 1 invested")
    return ax


def drawdown(walk: "WalkForward", ax: "Axes | None" = None) -> "Axes":
    """How far a backtest's wealth is below its peak, beside equal weights."""
    from .portfolio._ledger import underwater

    ax = _beside_equal(walk, lambda own: -underwater(own.to_numpy()), ax)
    ax.set(title="Drawdown", ylabel="from the peak")
    _in_percent(ax.yaxis)
    return ax


def rolling_risk(
    walk: "WalkForward",
    ax: "Axes | None" = None,
    *,
    window: int = 100,
    alpha: float = 0.95,
    g: DistortionLike = None,
) -> "Axes":
    """The risk of a backtest's last ``window`` returns, beside equal weights.

    A short backtest gets a window of half its length.
    """
    size = min(count(window, "window"), max(len(walk.returns) // 2, 1))
    w = _weights.weights(size, alpha, g)
    ax = _beside_equal(
        walk, lambda own: (-own).rolling(size).apply(lambda z: w @ np.sort(z), raw=True), ax
    )
    name = "ES" if g is None else "Generalized ES"
    ax.set(title=f"{name} at {alpha:g}, over the last {size} periods", ylabel="loss per period")
    ax.set_ylim(bottom=min(ax.get_ylim()[0], 0))
    _in_percent(ax.yaxis)
    return ax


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
    ax.set(ylabel="share of the total weight", title="Distortion and ordered weights")
    _in_percent(ax.xaxis)
    _in_percent(ax.yaxis)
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
    for alpha in finite_vector(plain_vector(alphas, "alphas"), "alphas"):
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
    ax.set(aspect="equal", title=f"{'Dual unit' if dual else 'Unit'} balls, g = {g}")
    ax.set(xlabel="first entry", ylabel="second entry")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False)
    return ax


def norm_against_alpha(
    x: ArrayLike,
    distortions: Sequence[DistortionLike] = ("power:2", "identity", "power:0.5"),
    scaled: bool = True,
    ax: "Axes | None" = None,
) -> "Axes":
    """The norm of ``x`` from ``alpha = 0`` to 1, for each distortion."""
    alphas, ax = np.linspace(0, 1, 201), _axes(ax)
    x = as_given(x, "x").values  # once, since it may be lazy
    several: Any = distortions if isinstance(distortions, list | tuple) else [distortions]
    for g in map(resolve, several):
        ax.plot(alphas, [numeric.norm(x, alpha, g, scaled) for alpha in alphas], label=f"g = {g}")
    ax.set(xlabel="alpha", ylabel="scaled norm" if scaled else "non-scaled norm")
    ax.set_title("The norm at each level")
    ax.legend()
    return ax


def _chosen(name: Any, names: list[Any]) -> Any:
    if name not in names and (name is not None or len(names) > 1):
        raise InputError(f"choose a series with name=..., one of {names}")
    return names[0] if name is None else name


def anomalies(
    result: pd.DataFrame, ax: "Axes | None" = None, *, name: Any = None, percent: bool = False
) -> "Axes":
    """A series with its threshold and flags, from any detector; of many, the one in ``name``.

    ``percent`` labels the values as returns.
    """
    band, method = result.attrs.get("band", "symmetric"), result.attrs.get("method", "")
    if is_wide := result.columns.nlevels > 1:
        name = _chosen(name, result.columns.unique(0).tolist())
        result = result[name]
    if (stacked := panel_names(result.index)) is not None:
        if is_wide:
            raise InputError("this result has series both across and down; select one column first")
        name = _chosen(name, stacked.unique().tolist())
        result = result[stacked.isin([name])]
    if result.index.nlevels > 1:  # the level that varies most is the time
        levels = map(result.index.get_level_values, range(result.index.nlevels))
        result = result.set_axis(max(levels, key=pd.Index.nunique))
    ax, value, threshold = _axes(ax), result["value"], result["threshold"]
    index = _times(result.index)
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
    names, fonts = legible([] if name is None else [name])
    ax.set_title(
        ": ".join([*names, f"anomalies by {method}" if method else "anomalies"]), fontfamily=fonts
    )
    ax.set_ylabel("return" if percent else "value")
    if percent:
        _in_percent(ax.yaxis)
    ax.legend(loc="best" if len(value) < 20_000 else "upper left", ncols=3, fontsize="small")
    _along_time(ax, index)
    return ax


def price_of_robustness(
    simulations: "Mapping[str, Sequence[Simulation]] | Sequence[Simulation]",
    ax: "Axes | None" = None,
    *,
    nominal: float | None = None,
) -> "Axes":
    """What ever larger sets cost, against how often their plans fail in a simulation.

    ``simulations`` are of one model with a growing set, or a dict of such lists by the sets' name.
    The price is the guaranteed objective or, given the ``nominal`` optimum, its loss in percent.
    """
    if nominal == 0:
        raise InputError("the nominal optimum is 0, so a price is no share of it; leave it out")
    ax = _axes(ax)
    families = simulations if isinstance(simulations, Mapping) else {"": simulations}
    lines = []
    for trials, marker in zip(families.values(), cycle("os^Dv")):
        prices = np.array([trial.promised for trial in trials])
        if nominal is not None:
            prices = np.abs(prices / nominal - 1)
        lines += ax.plot([trial.violated for trial in trials], prices, marker=marker)
    label = "guaranteed objective" if nominal is None else "loss of objective"
    ax.set(
        xlabel="draws in which a constraint fails", ylabel=label, title="The price of robustness"
    )
    _in_percent(ax.xaxis)
    if nominal is not None:
        _in_percent(ax.yaxis)
    if isinstance(simulations, Mapping):
        legend(ax, lines, families)
    return ax
