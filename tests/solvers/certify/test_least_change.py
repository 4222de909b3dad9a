"""Mending a point until it meets its rows to rounding."""

import numpy as np
import scipy.sparse as sp

from cvx_ges.solvers.certify.polish._least_change import mended
from cvx_ges.solvers.model._model import Linearised
from cvx_ges.solvers.model._work import Budget


def test_a_system_too_large_to_factorise_is_mended_though_it_is_ill_conditioned():
    rng, rows, columns = np.random.default_rng(0), 200, 600
    left, right = (np.linalg.qr(rng.normal(size=(n, rows)))[0] for n in (rows, columns))
    A, exact = (left * np.logspace(0, -3, rows)) @ right.T, rng.uniform(1, 2, columns)
    b = A @ exact + 1e-7 * rng.normal(size=rows)
    system, free = Linearised(sp.csr_array(A), b, np.ones(rows, bool)), np.full(columns, np.inf)
    x = mended(exact, -free, free, lambda _: system, Budget())
    assert np.all(np.abs(A @ x - b) <= 1e-10 * (np.abs(A) @ x))
