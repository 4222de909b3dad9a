"""High quantiles of both tails of a window, from generalized Pareto fits."""

import math

import numpy as np

from .._checks import Array
from ._rounding import levelled

FEWEST_PEAKS = 3  # distinct ones, for two parameters


def tail_limits(windows: Array, tail: float, quantile: float) -> Array:
    """For each window: its lower limit, median and upper limit, and how many fits failed."""
    lower, lower_failed = _upper_limits(-windows, tail, quantile)
    upper, upper_failed = _upper_limits(windows, tail, quantile)
    return np.column_stack([-lower, np.median(windows, axis=1), upper, lower_failed + upper_failed])


def _upper_limits(windows: Array, tail: float, quantile: float) -> tuple[Array, Array]:
    ordered = levelled(np.sort(windows))  # or rounding would make peaks of its own
    starts, limits = np.quantile(ordered, [tail, quantile], axis=1)
    failed = np.ones(len(windows))
    known: dict[bytes, float] = {}  # neighbouring windows mostly have the same peaks
    for i, (window, start) in enumerate(zip(ordered, starts, strict=True)):
        peaks = window[window > start] - start
        key = peaks.tobytes()
        if key not in known:
            known[key] = _fitted_excess(peaks, (1 - quantile) * window.size)
        if math.isfinite(known[key]):
            limits[i], failed[i] = start + known[key], 0
    return limits, failed


def _fitted_excess(peaks: Array, expected: float) -> float:
    """The excess that ``expected`` of the peaks should pass, or NaN if there is no fit."""
    from scipy.stats import FitError, genpareto  # slow to import

    if np.unique(peaks).size < FEWEST_PEAKS or expected >= peaks.size:
        return math.nan
    unit = peaks.mean()  # the optimiser's tolerances are absolute
    try:
        with np.errstate(all="ignore"):
            shape, _, scale = genpareto.fit(peaks / unit, 0.1, floc=0, scale=1.0)
    except FitError:
        return math.nan
    if shape <= -1:  # the likelihood is unbounded there, so the optimiser stopped at no maximum
        return math.nan
    return float(unit * genpareto.isf(expected / peaks.size, shape, scale=scale))
