"""The benchmarks' inputs."""

from functools import cache

import numpy as np

from . import peer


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
