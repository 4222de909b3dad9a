"""How often ``read_returns`` catches what a file does not say: a split, or whose quotes."""

import tempfile
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import cvx_ges as ges

from .data import shared
from .harness import Row

FILES = 400  # for each row
Sample = tuple[pd.DataFrame, pd.DataFrame]  # what the file holds, and the true prices


def _bars(least: int, most: int, rng: np.random.Generator) -> Sample:
    """An open, high, low and close in cents, from a heavy-tailed walk with a step overnight."""
    rows, ticks = rng.integers(least, most + 1), rng.choice([10, 78])
    steps = rng.standard_t(4, (rows, ticks)) * rng.uniform(0.005, 0.04) / np.sqrt(2 * ticks)
    steps[:, 0] *= rng.choice([0.2, 2, 5])
    path = rng.uniform(5, 500) * np.exp(steps.cumsum().reshape(rows, ticks))
    quotes = np.column_stack([path[:, 0], path.max(axis=1), path.min(axis=1), path[:, -1]])
    table = pd.DataFrame(quotes.round(2), pd.bdate_range("2021-03-01", periods=rows))
    return table.assign(volume=rng.integers(10**4, 10**6, rows)), table[[3]]


def _window(prices: pd.DataFrame, rows: int, width: int, rng: np.random.Generator) -> pd.DataFrame:
    first = rng.integers(len(prices) - rows)
    return prices.iloc[first : first + rows, rng.choice(prices.shape[1], width, replace=False)]


def _rebased(prices: pd.DataFrame, least: int, most: int, rng: np.random.Generator) -> Sample:
    """All were at 100 on the day before the file begins."""
    table = _window(prices, rng.integers(least, most + 1) + 1, rng.integers(3, 9), rng)
    table = (100 * table / table.iloc[0]).round(4).iloc[1:]
    return table, table


def _split(prices: pd.DataFrame, rows: int, ratio: float, rng: np.random.Generator) -> Sample:
    true = _window(prices, rows, rng.integers(1, 21), rng)
    table = true.copy()
    table.iloc[rng.integers(1, rows) :, 0] /= ratio
    return table, true


def _outcome(path: Path, table: pd.DataFrame, true: pd.DataFrame) -> str:
    table.to_csv(path, header=False)
    with warnings.catch_warnings(record=True, action="always", category=ges.GESWarning) as said:
        try:
            found = ges.io.read_returns(path)
        except ges.InputError:
            return "a warning or an error"
    if any(issubclass(warning.category, ges.GESWarning) for warning in said):
        return "a warning or an error"
    wanted = true.pct_change().iloc[1:]
    is_right = found.shape == wanted.shape and np.allclose(found, wanted, rtol=0, atol=1e-9)
    return "right" if is_right else "wrong, in silence"


def _row(case: str, draw: Callable[[np.random.Generator], Sample], path: Path) -> Row:
    rng = np.random.default_rng(0)
    counts = Counter(_outcome(path, *draw(rng)) for _ in range(FILES))
    outcomes = "right", "a warning or an error", "wrong, in silence"
    return {"file": case} | {name: f"{counts[name] / FILES:.1%}" for name in outcomes}


def run() -> list[Row]:
    prices = pd.read_csv(shared("sp500_prices.csv"), index_col=0, parse_dates=True)
    cases: dict[str, Callable[[np.random.Generator], Sample]] = {}
    for span in ((5, 9), (10, 20)):
        rows = "{} to {} rows".format(*span)
        cases[f"one asset's quotes, {rows}"] = partial(_bars, *span)
        cases[f"stocks that were rebased to 100, {rows}"] = partial(_rebased, prices, *span)
    for name, ratio in (("no", 1), ("a 3-for-2", 1.5), ("a 2-for-1", 2), ("a 10-for-1", 10)):
        for days in (250, 2500):
            cases[f"{name} split in {days:,} days"] = partial(_split, prices, days, ratio)
    with tempfile.TemporaryDirectory() as folder:
        return [_row(case, draw, Path(folder) / "prices.csv") for case, draw in cases.items()]
