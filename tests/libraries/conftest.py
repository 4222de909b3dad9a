"""Each file here skips without its library. `make libraries` runs them all."""

import numpy as np
import pandas as pd
import pytest

from cvx_ges.solvers import _solve


@pytest.fixture(scope="session")
def returns():
    rng = np.random.default_rng(0)
    own = rng.standard_t(4, (1200, 8)) * np.linspace(0.005, 0.015, 8)
    table = own + rng.standard_t(4, (1200, 1)) / 200 + np.linspace(5e-4, 2e-3, 8)
    return pd.DataFrame(table, pd.bdate_range("2020-01-01", periods=1200)).add_prefix("asset")


@pytest.fixture
def results(monkeypatch):
    """Of every solve that reaches us."""
    seen, solved = [], _solve.solved

    def spy(*args, **options):
        seen.append(solved(*args, **options))
        return seen[-1]

    monkeypatch.setattr(_solve, "solved", spy)
    return seen
