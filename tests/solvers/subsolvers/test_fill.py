"""The estimate of a factorisation's work, against a factorisation."""

import numpy as np
import pytest
import qdldl
import scipy.sparse as sp

from cvx_ges.solvers.subsolvers.interior._fill import sparse_flops


@pytest.mark.parametrize("kind", ["chain", "blocks"])
def test_it_is_near_the_true_work(kind):
    n, rng = 3000, np.random.default_rng(0)
    if kind == "chain":
        links = sum(sp.eye_array(n, k=k) for k in range(1, 20))
    else:  # scenarios of 30 nodes, a few of which are linked to 200 shared ones
        shared = rng.integers(200, size=4000), rng.choice(np.arange(210, n, 6), 4000)
        links = sp.block_diag([np.eye(210), *[np.ones((30, 30))] * 93])
        links = links + sp.csr_array((np.ones(4000), shared), (n, n))
    graph = sp.csr_array(links + links.T)
    factor = qdldl.Solver(sp.csc_matrix(sp.triu(graph + n * sp.eye_array(n)))).factors()[0]
    assert 1 / 3 < sparse_flops(graph) / np.sum(np.diff(factor.indptr) ** 2.0) < 3
