"""What belongs to the host is left alone, and either release of CVXPY will do."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import highspy
import numpy as np
import pytest
from cvxpy.lin_ops.lin_utils import ID_COUNTER

import cvx_ges as ges
from cvx_ges.atoms import _bridge, _lowering

L = np.random.default_rng(0).normal(size=(12, 3))
P = np.arange(1, 13) / 78


def least(risk):
    w = cp.Variable(3, bounds=[0, 1])
    return cp.Problem(cp.Minimize(risk(L @ w)), [cp.sum(w) == 1])


def test_a_solve_neither_warns_nor_touches_the_filters(monkeypatch):
    expected = least(lambda z: cp.cvar(z, 0.75)).solve("HIGHS")
    problem = least(lambda z: ges.risk(z, 0.75))
    ges.solve(problem)  # whatever is imported late may add filters of its own
    monkeypatch.setattr(_lowering, "SENSIBLE_ROWS", 1)
    with warnings.catch_warnings(action="error"), monkeypatch.context() as patch:
        for name in ("catch_warnings", "simplefilter", "filterwarnings"):
            patch.delattr(warnings, name)
        for engine in ("exact", "cuts", "bands"):
            result = ges.solve(problem, engine=engine, warm_start=False)
            assert result.value == pytest.approx(expected, rel=1e-6)


def test_another_thread_is_still_told_of_a_large_lp(monkeypatch):
    monkeypatch.setattr(_lowering, "SENSIBLE_ROWS", 1)
    with _lowering.without_advice(), ThreadPoolExecutor(1) as pool:  # noqa: SIM117
        with pytest.warns(ges.GESWarning, match="far faster"):
            pool.submit(least(lambda z: ges.risk(z, 0.75)).solve, "HIGHS").result()


def test_a_solve_never_turns_the_ids_back():
    problem, ids = least(lambda z: ges.risk(z, 0.5)), []

    def another_thread(frame, event, _):  # Python may switch threads after any call
        if event == "c_return" and "cvx_ges" in frame.f_code.co_filename:
            ids.append(cp.Variable().id)

    sys.setprofile(another_thread)
    try:
        _bridge.reserve_ids(ahead := ID_COUNTER.count + 3)
        ges.solve(problem)
    finally:
        sys.setprofile(None)
    assert len(ids) == len(set(ids)) > 0
    assert ID_COUNTER.count > ahead


ATOMS = {
    "ES": lambda z: ges.risk(z, 0.75),
    "pieces": lambda z: ges.owa(z, np.repeat([0, 1.0, 2], 4)),
    "network": lambda z: ges.risk(z, 0, "power:2"),
    "probabilities": lambda z: ges.risk(z, 0.5, probabilities=P),
    "level": lambda z: ges.risk(z, cp.Parameter(value=0.5)),
    "norm": lambda z: ges.norm(z, 0.5),
    "dual norm": lambda z: ges.dual_norm(z, 0.5, "power:2"),
    "dual lines": lambda z: ges.owl_dual_norm(z, np.repeat([0.5, 1.0, 2], 4)),
    "axis": lambda z: cp.sum(ges.norm(cp.reshape(z, (4, 3), order="F"), 0.5, axis=1)),
    "box": lambda z: ges.robust.probability_box(z, P / 2, 2 * P, 0.5),
    "dominance": lambda z: ges.dominates(-z, -L[:, 0]).args[0],
    "unequal dominance": lambda z: ges.dominates(-z, np.ones(12), P).args[0],
    "non-convex": lambda z: sum(ges.nonconvex.value_at_risk(z, level) for level in (0.7, 0.9)),
}


@pytest.mark.parametrize("name", ATOMS)
def test_the_file_that_highs_writes_holds_the_model(name, tmp_path):
    problem, highs = least(ATOMS[name]), highspy.Highs()
    value = problem.solve(solver="HIGHS", write_model_file=str(path := tmp_path / "model.mps"))
    assert value == pytest.approx(problem.objective.value)
    highs.silent()
    assert highs.readModel(str(path)) == highs.run() == highspy.HighsStatus.kOk
    assert highs.getObjectiveValue() == pytest.approx(value, abs=1e-7)


LATER_RELEASES = """
import inspect, cvxpy as cp, numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.expressions.leaf import Leaf

for name, kind in list(vars(cp).items()):  # any atom's name may become a function
    if inspect.isclass(kind) and issubclass(kind, Atom) and name.islower():
        setattr(cp, name, lambda *args, _kind=kind, **options: _kind(*args, **options))

def with_coordinates(self, *args, _init=Leaf.__init__, **options):
    _init(self, *args, **options)
    for name in ("integer", "boolean"):
        if isinstance(self.attributes[name], list):
            setattr(self, name + "_idx", tuple(np.transpose(self.attributes[name])))

def project(self, value, *args, _project=Leaf.project, **options):
    if self.num_attributes > 1 and "cvx_ges" in inspect.stack(0)[1].filename:
        raise ValueError("no projection for these attributes")
    return _project(self, value, *args, **options)

Leaf.__init__, Leaf.project = with_coordinates, project
import cvx_ges as ges

x, width = cp.Variable(), cp.Parameter(nonneg=True)
problem = cp.Problem(cp.Minimize(ges.risk(cp.huber(x - np.linspace(-3, 3, 9), width), 1)))
for width.value in (1.0, 2.0):
    print(ges.solve(problem).value)
X = cp.Variable((2, 3), integer=[(0, 1), (1, 2), (0, 0)], boolean=[(1, 0)])
print(ges.solve(cp.Problem(cp.Minimize(cp.sum(X) + ges.risk(X, 1)), [X >= 0.25])).value)
idle = cp.Variable(integer=True, bounds=[1.5, 4])
ges.solve(cp.Problem(cp.Minimize(cp.power(idle, 0) + cp.abs(x))))
print(idle.value)
"""


def test_the_changes_of_cvxpys_later_releases():
    printed = subprocess.check_output([sys.executable, "-c", LATER_RELEASES])
    assert [float(word) for word in printed.split()] == pytest.approx([5, 8, 5.5, 2], rel=1e-6)


def test_cvxpys_own_atoms_from_a_process_that_had_counted_further():
    dump = """
import pickle, sys, cvxpy as cp
x, ys = cp.Variable(4), [cp.Variable(4) for _ in range(150)]
rows = [x >= [1, 2, 3, 4], *(y >= 1 for y in ys)]
pickle.dump(cp.Problem(cp.Minimize(cp.cvar(x, 0.5) + cp.sum(sum(ys))), rows), sys.stdout.buffer)
"""
    load = "import pickle, sys, cvx_ges; print(cvx_ges.solve(pickle.load(sys.stdin.buffer)).value)"
    stored = subprocess.check_output([sys.executable, "-c", dump])
    printed = subprocess.check_output([sys.executable, "-c", load], input=stored)
    assert float(printed) == pytest.approx(603.5, rel=1e-6)


def rotated(x, z, width):
    size = cp.Variable()
    return ges.risk(z, 0.7) + size, [cp.RSOC(size, width + x[0], x - 0.1)]


def with_a_scale(x, z, width):
    scale = cp.Variable(nonneg=True)
    return cp.cvar(cp.huber(z, width, scale), 0.7), [scale <= 0.5]


def along_an_axis(x, z, width):
    risks = cp.cvar(cp.reshape(z, (10, 4), order="F"), 0.75, axis=0, keepdims=True)
    return cp.sum(risks) + width * x[0], [risks[0, :2] <= 2 + width]


@pytest.mark.skipif(not hasattr(cp, "RSOC"), reason="these came with CVXPY 1.10")
@pytest.mark.parametrize("engine", ["auto", "cuts", "bands"])
@pytest.mark.parametrize("build", [rotated, with_a_scale, along_an_axis])
def test_newer_atoms_and_cones(build, engine):
    x, width = cp.Variable(3), cp.Parameter(nonneg=True)
    cost, rows = build(x, np.random.default_rng(0).normal(size=(40, 3)) @ x, width)
    problem = cp.Problem(cp.Minimize(cost), [cp.sum(x) == 1, *rows])
    for width.value in (0.3, 1.5):
        expected = cp.Problem(problem.objective, problem.constraints).solve(cp.CLARABEL)
        result = ges.solve(problem, engine=engine)
        assert result.status == "optimal" and result.value == pytest.approx(expected, rel=2e-6)


@pytest.mark.filterwarnings("ignore:.*not DPP")
def test_a_level_is_read_anew_where_the_dpp_rules_are_broken():
    losses = np.random.default_rng(0).normal(size=(40, 3))
    x, alpha = cp.Variable(3, nonneg=True), cp.Parameter(nonneg=True)
    cost = alpha * ges.risk(alpha * (losses @ x), alpha, "power:2")
    problem = cp.Problem(cp.Minimize(cost), [cp.sum(x) == 1])
    for alpha.value in (0.9, 0.5):
        weights = np.diff(np.maximum(np.linspace(0, 1, 41) ** 2 - alpha.value, 0))
        plain = cp.dotsort(losses @ x, weights / weights.sum()) * alpha.value**2
        expected = cp.Problem(cp.Minimize(plain), problem.constraints).solve(cp.HIGHS)
        assert problem.solve(cp.HIGHS) == pytest.approx(expected, rel=1e-7)
