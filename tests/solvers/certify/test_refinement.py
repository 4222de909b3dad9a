"""Iterative refinement at a vertex where far more rows are tight than there are variables."""

import numpy as np
import pytest
import scipy.sparse as sp

from cvx_ges.solvers.certify.polish._refinement import refined
from cvx_ges.solvers.model._model import Linearised
from cvx_ges.solvers.model._work import Budget


@pytest.mark.parametrize("seed", range(5))
def test_a_degenerate_vertex_is_reached_by_a_step_of_the_size_of_the_error(seed):
    rng, n = np.random.default_rng(seed), 30
    A = rng.integers(-3, 4, (4 * n, n)) * (rng.random((4 * n, n)) < 0.15) * 1.0
    vertex, is_equal = rng.integers(0, 3, n) * 1.0, np.arange(4 * n) < n // 2
    rows = Linearised(sp.csr_array(A), A @ vertex, is_equal)
    near = vertex + 1e-7 * rng.normal(size=n)
    x = refined(near, np.zeros(n), np.full(n, np.inf), lambda _: rows, Budget(), 1e-11)
    excess = A @ x - A @ vertex
    assert np.all(np.where(is_equal, np.abs(excess), excess) <= 1e-11 * (np.abs(A) @ x) * 2)
    assert x.min() >= 0 and np.abs(x - near).max() < 1e-5
