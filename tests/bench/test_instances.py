import gzip

import numpy as np
import pytest
from scipy import sparse

import cvx_ges as ges

MODEL = """NAME plan
ROWS
 N cost
 L room
 G need
COLUMNS
 a room 1 need 1
 b room 1
 c room 2
RHS
 rhs room 40 need 10
BOUNDS
 UP bnd a 30
 FR bnd c
ENDATA
"""


def test_the_papers_family_is_the_papers():
    point, region = ges.bench.instances("paper", np.array([6]), [3], m=2)["paper n=6 seed=3"]
    np.testing.assert_equal((point, region.A, region.b), tuple(ges.paper_instance(6, 2, 3)))


@pytest.mark.parametrize("family", ["sparse", "degenerate"])
def test_points_are_outside_and_repeat(family):
    first, second = (ges.bench.instances(family, [1, 2, 200], 3) for _ in range(2))
    assert len(first) == 9
    for (point, region), (again, _) in zip(first.values(), second.values(), strict=True):
        assert (region.A @ point > region.b).all() and (region.b >= 0).all()
        assert np.array_equal(point, again)
    if family == "sparse":
        assert sparse.issparse(region.A) and region.A.nnz <= 500
    else:
        assert np.unique(point).size <= 3 and np.linalg.matrix_rank(region.A) <= len(region.A) / 2


def test_a_folder(tmp_path, in_process):
    (tmp_path / "plan.mps").write_text(MODEL)
    (tmp_path / "plan.MPS.gz").write_bytes(gzip.compress(MODEL.encode()))
    (tmp_path / "notes.txt").write_text("no model")
    cases = ges.bench.instances(tmp_path, seeds=[4])
    assert list(cases) == ["plan.MPS.gz seed=4", "plan.mps seed=4"]
    methods = {"fast": "fast", "milp": "milp", "zero": lambda point, *_: 0 * point}
    table = ges.bench.compare(cases, methods, 0.5, time_limit=120).table
    assert table["status"].tolist() == ["optimal", "optimal", "infeasible"] * 2
    assert "row need" in table.loc[2, "message"]
    (tmp_path / "cut.mps").write_text(MODEL[:50])
    with pytest.raises(ges.InputError, match=r"cut\.mps"):
        ges.bench.instances(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("dense", [5]), "or a folder"),
        (("paper",), "needs sizes"),
        (("paper", [2.5]), "each of sizes"),
        (("paper", []), "sizes is empty"),
        (("paper", 5, 0), "seeds"),
        (("sparse", 5, [-1]), "each of seeds"),
        (("degenerate", 10**9), "limits"),
        ((".",), "no file"),
        ((".", [5]), "leave out sizes"),
    ],
)
def test_bad_input(arguments, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ges.InputError, match=words):
        ges.bench.instances(*arguments)
