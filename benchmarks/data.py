"""The benchmarks' inputs."""

import os
from functools import cache
from pathlib import Path

import numpy as np

from . import peer
from .harness import ROOT


def shared(name: str) -> Path:
    """A folder of data that is not part of the project."""
    return Path(os.environ.get("CVX_GES_DATA", ROOT.parent / "shared" / "data")) / name


@cache
def stocks() -> np.ndarray:
    """Daily simple returns of 20 stocks, 1990 to 2022: skfolio's example data set."""
    return peer.call("stocks")[1]


def market(scenarios: int, assets: int, block: int = 0) -> np.ndarray:
    """Generated returns: five factors and own noise, all Student-t. Blocks share the assets."""
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(5, assets)) * 0.4
    loadings[0] = rng.uniform(0.5, 1.5, assets)
    noise, means = rng.uniform(0.007, 0.02, assets), rng.normal(5e-4, 3e-4, assets)
    rng = np.random.default_rng([1, block])
    returns = rng.standard_t(5, (scenarios, assets))
    returns *= noise
    returns += rng.standard_t(5, (scenarios, 5)) @ (0.007 * loadings)
    returns += means
    return returns
