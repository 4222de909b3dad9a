"""Pictures of a comparison. A method has the same colour in all of them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array
from .._extras import require
from .._lettering import legend, legible
from . import _status

_COLOURS, _MARKERS = 10, "osD^v"  # Matplotlib's colours come round again
_LIFT = 1.15  # between the marks of time-outs, which would hide each other
_SHORT_AXIS = 100  # times its start: a longer one has labels enough at the powers of ten
_MARGIN = 2.0  # to the right of a profile's last step


def _axes(ax: Any) -> Any:
    pyplot = None if ax else require("matplotlib.pyplot", "plot")
    return pyplot.subplots(figsize=(8, 4), layout="constrained")[1] if pyplot else ax


def _style(i: int) -> dict[str, Any]:
    return {"color": f"C{i}", "marker": _MARKERS[i // _COLOURS % len(_MARKERS)], "markersize": 4}


def _legend(ax: Any, lines: list[Any], labels: Iterable[str]) -> None:
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    legend(ax, lines, labels, **place)


def _plain_ticks(axis: Any) -> None:
    """On a logarithmic axis: 0.1 and 20, where Matplotlib writes powers that crowd each other."""
    from matplotlib.ticker import LogLocator

    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < _SHORT_AXIS * low else (1,)))
    axis.set_major_formatter("{x:,g}")
    axis.set_minor_formatter("")


def profile(seconds: pd.DataFrame, ax: Any) -> Any:
    ax, lines = _axes(ax), []
    ratios = seconds.div(seconds.min(axis=1), axis=0)
    end = _MARGIN * ratios.fillna(1.0).to_numpy().max()
    for i, method in enumerate(ratios):
        own = np.sort(ratios[method].dropna())
        steps = np.unique([1.0, *own, end])
        shares = np.searchsorted(own, steps, side="right") / len(ratios)
        lines += ax.step(steps, shares, where="post", label=method, **_style(i))
    ax.set(xscale="log", xlim=(1, end), ylim=(-0.03, 1.03), title="Performance profile")
    ax.set(xlabel="time, as a multiple of the quickest", ylabel="share of instances solved")
    _plain_ticks(ax.xaxis)
    _legend(ax, lines, ratios.columns)
    return ax


def times(table: pd.DataFrame, time_limit: float, ax: Any) -> Any:
    ax, lines = _axes(ax), []
    for i, (method, runs) in enumerate(table.groupby("method", sort=False)):
        solved = runs[runs["status"] == _status.OPTIMAL].groupby("n")["seconds"].median()
        lines += ax.plot(solved.index, solved, label=method, **_style(i))
        late = runs.loc[runs["status"] == _status.TIME_OUT, "n"].unique()
        ax.plot(late, np.full(late.size, time_limit * _LIFT ** (i + 1)), "x", color=f"C{i}")
    ax.axhline(time_limit, color="grey", linestyle=":")
    ax.update_datalim([(n, time_limit) for n in table["n"].unique()])  # even if none is solved
    ax.set(xscale="log", yscale="log", xlabel="n", ylabel="seconds to an optimum (median)")
    _plain_ticks(ax.xaxis)
    _plain_ticks(ax.yaxis)
    ax.set_title("Projection, by each method")
    labels = [*table["method"].unique(), f"time-out at {time_limit:g} s"]
    _legend(ax, lines + ax.plot([], [], "kx"), labels)
    return ax


def bounds(instance: str, histories: dict[str, Array], ax: Any) -> Any:
    ax, lines, labels = _axes(ax), [], []
    for i, (method, events) in enumerate(histories.items()):
        if np.isfinite(events[:, 1:]).any():
            seconds, distance, bound = events.T
            style = {"where": "post", "markevery": [-1], **_style(i)}
            lines += ax.step(seconds, distance, label=method, **style)
            ax.step(seconds, bound, linestyle="--", fillstyle="none", **style)
            labels.append(method)
    ax.set(xscale="log" if lines else "linear", xlabel="seconds", ylabel="distance")
    if lines:
        _plain_ticks(ax.xaxis)
    (title,), fonts = legible([instance])
    ax.set_title(title, family=fonts)
    lines += ax.plot([], [], "k-") + ax.plot([], [], "k--")
    _legend(ax, lines, [*labels, "best point", "bound"])
    return ax
