"""The sparse factorisation, whose leaves are eliminated first, by the residuals of its solves."""

import numpy as np
import pytest
import scipy.sparse as sp

from cvx_ges.backends import _qdldl


@pytest.mark.parametrize("seed", range(12))
def test_it_solves_one_quasi_definite_system_after_another(seed, monkeypatch):
    monkeypatch.setattr(_qdldl, "_WORTH_A_STAGE", 1)
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, 80, 2)
    A = sp.random_array((rows, columns), density=min(2 / columns, 1), rng=rng, format="csr").tocoo()
    ldl = _qdldl.LDL(rows + columns, A.col, columns + A.row)
    for _ in range(2):
        A.data = rng.normal(size=A.nnz)
        diagonal = rng.uniform(0.1, 1, rows + columns) * np.repeat([1, -1], [columns, rows])
        K, v = np.diag(diagonal), rng.normal(size=diagonal.size)
        K[columns:, :columns], K[:columns, columns:] = A.toarray(), A.toarray().T
        assert ldl.factor(A.data, diagonal)(v) == pytest.approx(np.linalg.solve(K, v))
    assert ldl.entries >= rows + columns
