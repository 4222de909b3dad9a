"""The three detectors that the paper compares with. Their defaults are the paper's settings."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from .._checks import Array, count, number, positive
from .._errors import InputError
from .._extras import require
from ._frames import Missing, Verdicts, judge_each, ratio
from ._pareto import tail_limits
from ._rolling import CHUNK_ENTRIES
from ._rounding import is_rounding, levelled, settled
from ._windows import fit_windows, job_count

# Of a normal variable, in standard deviations. The first is rounded as in the paper.
MEDIAN_DEVIATION = 0.6745
MEAN_DEVIATION = float(np.sqrt(2 / np.pi))


def modified_z(
    series: ArrayLike, *, lookback: int = 29, cutoff: float = 3.0, missing: Missing = "raise"
) -> pd.DataFrame:
    """Flag values far from the median of the values before them, in units of their MAD.

    Where over half of a window is one value, its MAD is 0 and the mean absolute deviation stands
    in. After a wholly flat window, any other value scores infinity. The notes count such windows.

    Parameters
    ----------
    series, lookback, missing
        As in ``detect``.
    cutoff : float
        A value is flagged when ``abs(score) > cutoff``.

    Returns
    -------
    DataFrame
        As ``detect`` does. ``score`` is ``0.6745 (value - median) / MAD``. ``threshold`` is the
        value at which the cutoff is met: above the median where ``score >= 0``, else below it.
    """
    lookback, cutoff = count(lookback, "lookback", 2), positive(cutoff, "cutoff")

    def judge(values: Array) -> Verdicts:
        centre, spread, flat = _centres_and_spreads(values[:-1], lookback)
        scored = values[lookback:]
        score = ratio(_distance(scored, centre), spread)
        threshold = centre + np.where(score < 0, -cutoff, cutoff) * spread
        beyond = np.abs(score) > cutoff
        beyond &= settled(threshold, scored, beyond) == scored
        score[beyond] = np.copysign(cutoff, score[beyond])
        note = f"The MAD is 0 in {flat} window(s); their mean absolute deviation stood in."
        return Verdicts(threshold, score, np.abs(score) > cutoff, [note] if flat else [])

    return judge_each(series, lookback, missing, judge, method="modified Z-score", band="sided")


def _distance(values: Array, centre: Array) -> Array:
    distance = values - centre
    distance[is_rounding(values, centre)] = 0.0
    return distance


def _centres_and_spreads(values: Array, lookback: int) -> tuple[Array, Array, int]:
    """Each window's median and robust standard deviation, and how many have a MAD of 0."""

    def median(rows: Array) -> Array:
        ordered = np.sort(rows)  # quicker than np.median's selection, on rows this short
        low, high = ordered[:, (lookback - 1) // 2], ordered[:, lookback // 2]
        return low + (high - low) / 2

    windows = sliding_window_view(values, lookback)
    centre, spread, flat = np.empty(len(windows)), np.empty(len(windows)), 0
    step = max(CHUNK_ENTRIES // lookback, 1)
    for start in range(0, len(windows), step):
        rows = slice(start, start + step)
        centre[rows] = median(windows[rows])
        deviations = np.abs(windows[rows] - centre[rows, None])
        mad = median(deviations)
        spread[rows] = mad / MEDIAN_DEVIATION
        tied = np.flatnonzero((mad == 0) | is_rounding(centre[rows], centre[rows] + mad))
        spread[start + tied] = deviations[tied].mean(axis=1) / MEAN_DEVIATION
        flat += tied.size
    return centre, spread, flat


def peaks_over_threshold(
    series: ArrayLike,
    *,
    lookback: int = 179,
    tail: float = 0.9,
    quantile: float = 0.99,
    missing: Missing = "raise",
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Flag values beyond a fitted extreme quantile of the values before them, in either tail.

    A generalized Pareto law is fitted by maximum likelihood to the excesses over each tail's
    start. Where that fails (under three distinct excesses, or a likelihood with no maximum), the
    window's empirical quantile stands in. The notes count such tails.

    Parameters
    ----------
    series, lookback, missing
        As in ``detect``. The paper's width of 180 is a lookback of 179.
    tail : float
        The window's quantile at which the upper tail starts. The lower tail mirrors it.
    quantile : float
        The quantile of the whole distribution beyond which a value is flagged.
    n_jobs : int
        Processes to fit in, or -1 for one on each core. The result does not depend on it.
    progress : bool, optional
        Whether to draw a bar on standard error. By default, only on a terminal.

    Returns
    -------
    DataFrame
        As ``detect`` does. ``threshold`` is the limit on the value's side of the window's median,
        and ``score`` is ``(value - median) / abs(threshold - median)``: beyond 1 or -1 is flagged.
    """
    lookback, jobs = count(lookback, "lookback", 2), job_count(n_jobs)
    tail, quantile = number(tail, "tail", 0.5, 1.0), number(quantile, "quantile", 0.5, 1.0)
    if not tail < quantile < 1:
        raise InputError(f"quantile must lie above tail ({tail:g}) and below 1, got {quantile:g}")
    fit = partial(tail_limits, tail=tail, quantile=quantile)
    method = "peaks over threshold"

    def judge(values: Array) -> Verdicts:
        lower, centre, upper, failed = fit_windows(
            fit, values[:-1], lookback, batch=128, n_jobs=jobs, progress=progress, title=method
        ).T
        scored = values[lookback:]
        threshold = np.where(scored < centre, lower, upper)
        distance = _distance(scored, centre)
        threshold = settled(threshold, scored, np.abs(distance) > np.abs(threshold - centre))
        score = ratio(distance, np.abs(threshold - centre))
        note = (
            f"No Pareto fit exists for {failed.sum():.0f} of {2 * failed.size} tails; "
            "their empirical quantile stood in."
        )
        return Verdicts(threshold, score, np.abs(score) > 1, [note] if failed.any() else [])

    return judge_each(series, lookback, missing, judge, method=method, band="sided")


def isolation_forest(
    series: ArrayLike,
    *,
    lookback: int = 179,
    cutoff: float = 0.7,
    trees: int = 100,
    seed: int = 0,
    missing: Missing = "raise",
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Flag values that random splits soon isolate from the values before them.

    One scikit-learn forest is grown for each value, on that value and its window. It needs the
    ``sklearn`` extra, and is by far the slowest method.

    Parameters
    ----------
    series, lookback, missing
        As in ``detect``. The paper's width of 180 is a lookback of 179.
    cutoff : float
        A value is flagged when ``score > cutoff``.
    trees : int
        The size of each forest.
    seed : int
        Every forest starts from it, so a score depends on its own window alone.
    n_jobs, progress
        As in ``peaks_over_threshold``.

    Returns
    -------
    DataFrame
        As ``detect`` does. ``score`` lies between 0 and 1, and is 0.5 where value and window are
        all equal. ``threshold`` is the cutoff: a limit on the score, not on the value.
    """
    lookback, jobs = count(lookback, "lookback", 2), job_count(n_jobs)
    cutoff, seed = number(cutoff, "cutoff", 0.0, 1.0), count(seed, "seed", 0)
    if seed >= 2**32:
        raise InputError(f"seed must be below 2**32, got {seed}")
    fit = partial(_isolation_scores, trees=count(trees, "trees", most=100_000), seed=seed)
    require("sklearn.ensemble", "sklearn")
    method = "Isolation Forest"

    def judge(values: Array) -> Verdicts:
        score = fit_windows(
            fit, values, lookback + 1, batch=8, n_jobs=jobs, progress=progress, title=method
        )
        return Verdicts(np.full(score.size, cutoff), score, score > cutoff)

    return judge_each(series, lookback, missing, judge, method=method, band="none")


def _isolation_scores(windows: Array, trees: int, seed: int) -> Array:
    """The anomaly score of the last entry of each window."""
    forest = require("sklearn.ensemble", "sklearn").IsolationForest(
        n_estimators=trees, max_samples=1.0, random_state=seed
    )
    scores = np.full(len(windows), 0.5)
    for i, window in enumerate(levelled(windows)):
        if extent := np.ptp(window):
            # The trees work in float32 and take a range under 1e-7 for none.
            points = ((window - np.median(window)) / extent * 1e6)[:, None]
            scores[i] = -forest.fit(points).score_samples(points[-1:])[0]
    return scores
