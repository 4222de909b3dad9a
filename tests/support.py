"""Shared data, and definitions that are independent of the package."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parent.parent


def data_path(name):
    """A file of the data folder, which is not part of the project; skips where it is absent."""
    for folder in (os.environ.get("CVX_GES_DATA"), ROOT.parent / "shared" / "data"):
        if folder and (Path(folder) / name).exists():
            return Path(folder) / name
    pytest.skip(f"{name} is in neither $CVX_GES_DATA nor ../shared/data")


def reference(key):
    return json.loads(data_path("../reference.json").read_text())[key]


def stock_returns():
    import pandas as pd

    prices = pd.read_csv(data_path("sp500_prices.csv"), index_col=0, parse_dates=True)
    return prices.pct_change().iloc[1:]


def definition(losses, alpha, g=lambda u: u):
    """The paper's minimum over t, which a piecewise-linear function attains at a data point."""
    ordered = np.sort(np.asarray(losses, dtype=float))
    if alpha == 1:
        return ordered[-1]
    c = np.diff([g(i / ordered.size) for i in range(ordered.size + 1)])
    return min(t + c @ np.maximum(ordered - t, 0) / (1 - alpha) for t in ordered)
