"""``detect`` against pandas' rolling quantile, which finds one order statistic of each window."""

from functools import partial

import numpy as np
import pandas as pd

import cvx_ges as ges

from .harness import Row, check, duration, peak_bytes, timed, times, verdict

POINTS = 1_000_000
# data, points, lookback, alpha, and whether a target is set
CASES = [
    ("returns", POINTS, 29, 0.5, True),
    ("returns", POINTS, 252, 0.95, True),
    ("returns", POINTS, 2520, 0.95, False),
    ("tied", POINTS, 252, 0.95, False),
    ("random walk", POINTS, 252, 0.95, False),
    ("rising", POINTS, 252, 0.95, False),
    ("rising", POINTS, 2520, 0.95, False),
    ("returns", 10 * POINTS, 29, 0.5, False),
    ("returns", 10 * POINTS, 252, 0.95, False),
]


def _sizes(kind: str, points: int) -> pd.Series:
    """Absolute values, so that pandas' quantile is of the numbers that ``detect`` ranks."""
    noise = np.random.default_rng(0).standard_t(4, points)
    shape = {
        "returns": lambda: noise,
        "tied": noise.round,
        "random walk": noise.cumsum,
        "rising": lambda: np.abs(noise).cumsum(),
    }
    return pd.Series(np.abs(shape[kind]()))


def _row(kind: str, points: int, lookback: int, alpha: float, targeted: bool) -> Row:
    series = _sizes(kind, points)
    repeats = 3 if points == POINTS else 1
    detect = partial(ges.anomaly.detect, series, alpha, lookback=lookback)
    seconds, result = timed(detect, repeats)
    peer, _ = timed(lambda: series.rolling(lookback).quantile(alpha), repeats)

    rows = np.random.default_rng(1).integers(lookback, points, 500)
    windows = series.to_numpy()[rows[:, None] - np.arange(1, lookback + 1)]
    exact = ges.numeric.norm(windows, alpha, axis=1)
    error = np.abs(result["threshold"].to_numpy()[rows] / exact - 1).max()
    check(error < 1e-12, f"thresholds are off by {error:.1e} on {kind} data")
    return {
        "data": kind,
        "points": f"{points:,}",
        "lookback": f"{lookback:,}",
        "alpha": f"{alpha:g}",
        "detect": duration(seconds),
        "pandas": duration(peer),
        "speed-up": times(peer / seconds),
        "peak memory": f"{peak_bytes(detect) / 1e6:.0f} MB",
        "target": verdict("no slower", seconds <= peer) if targeted else "",
    }


def run() -> list[Row]:
    return [_row(*case) for case in CASES]
