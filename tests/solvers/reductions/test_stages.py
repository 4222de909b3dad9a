"""Two-stage models, against HiGHS on the whole model in CVXPY's own atoms."""

import os
import signal
from itertools import count

import cvxpy as cp
import joblib
import numpy as np
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster
from joblib.externals.loky import reusable_executor
from proof import as_written
from support import data_path

import cvx_ges as ges
from cvx_ges.solvers.driver._search import Search
from cvx_ges.solvers.model import _work
from cvx_ges.solvers.subsolvers.blocks import _solver, _workers

SITES, SHOPS = 3, 4


class Shipping:
    """Capacity now, and then shipments. ``random`` names the data that differ, besides demand."""

    def __init__(self, scenarios=40, random=(), may_fail=True, integer=False):
        rng, shape = np.random.default_rng(1), (scenarios, SITES * SHOPS)

        def factors(name, shape):
            return rng.uniform(0.7, 1, shape) if name in random else np.ones(shape)

        self.x, self.flow = cp.Variable(SITES, integer=integer), cp.Variable(shape, nonneg=True)
        unmet = cp.Variable((scenarios, SHOPS), nonneg=True) if may_fail else np.zeros((1, SHOPS))
        sent = self.flow @ sp.kron(sp.eye(SITES), np.ones((SHOPS, 1)))
        arriving = cp.multiply(factors("recourse", shape), self.flow)
        self.scale = cp.Parameter(value=1.0)
        self.rows = [
            self.x >= 0,
            sent <= cp.multiply(factors("technology", sent.shape), self.x[None, :]),
            arriving @ sp.kron(np.ones((SITES, 1)), sp.eye(SHOPS)) + unmet
            >= self.scale * rng.lognormal(1, 0.4, (scenarios, SHOPS)),
        ]
        freight = rng.uniform(1, 4, shape[1]) * factors("costs", shape)
        self.later = cp.sum(cp.multiply(freight, self.flow), axis=1) + 12 * cp.sum(unmet, axis=1)
        self.now = np.array([2.0, 2.2, 2.4]) @ self.x

    def problem(self, later=None, *more):
        later = cp.cvar(self.later, 0.8) if later is None else later
        return cp.Problem(cp.Minimize(self.now + later), [*self.rows, *more])


@pytest.fixture
def heard(monkeypatch):
    """For each engine that the judge heard, whether it was the decomposition."""
    seen, check = [], Search._check

    def spy(self, run):
        seen.append(bool(run.plan.finding))
        return check(self, run)

    monkeypatch.setattr(Search, "_check", spy)
    return seen


def solved_rightly(problem, engine="cuts"):
    known, result = as_written.truth(problem), ges.solve(problem, engine=engine)
    assert result.status == known[0] and not list(as_written.faults(problem, result, *known))
    return result


def by_hand(z, p=None):
    t, u = cp.Variable(), cp.Variable(z.size, nonneg=True)
    return t + (cp.mean(u) if p is None else p @ u) / 0.2, u >= z - t


@pytest.mark.parametrize("in_step", [True, False])
@pytest.mark.parametrize("may_fail", [True, False])
@pytest.mark.parametrize("random", [(), ("technology",), ("recourse", "costs")])
def test_any_data_may_differ_and_a_plan_may_be_infeasible(
    random, may_fail, in_step, heard, monkeypatch
):
    monkeypatch.setattr(_solver, "_ranges", lambda blocks: [(0, blocks.size, in_step)])
    result = solved_rightly(Shipping(40, random, may_fail).problem())
    assert result.recognised == ("two stages: 3 linking variables and 40 blocks",)
    assert heard == [True]


UNEQUAL = np.random.default_rng(0).dirichlet(np.full(40, 3))
KINDS = {
    "mean alone": lambda m: m.problem(cp.mean(m.later)),
    "mean beside": lambda m: m.problem(UNEQUAL @ m.later + cp.cvar(m.later, 0.8)),
    "by hand": lambda m: m.problem(*by_hand(m.later)),
    "probabilities": lambda m: m.problem(*by_hand(m.later, UNEQUAL)),
    "cap": lambda m: m.problem(cp.mean(m.later), cp.cvar(m.later, 0.8) <= 34),
    "cap by hand": lambda m: m.problem(0, (own := by_hand(m.later))[0] <= 34, own[1]),
    "cap on the mean": lambda m: m.problem(0, cp.mean(m.later) + cp.cvar(m.later, 0.8) <= 60),
    "cone": lambda m: m.problem(None, cp.norm(m.x - 4) <= 2),
    "quadratic": lambda m: m.problem(cp.cvar(m.later, 0.8) + cp.sum_squares(m.x) / 5),
    "gains": lambda m: cp.Problem(cp.Maximize(-cp.cvar(m.now + m.later - 200, 0.8)), m.rows),
    "no cost at all": lambda m: m.problem(0),
    "infeasible": lambda m: m.problem(None, cp.sum(m.x) <= 5),
    "infeasible cap": lambda m: m.problem(0, cp.cvar(m.later, 0.8) <= 1),
    "a hopeless scenario": lambda m: m.problem(None, m.flow[7, 0] + m.flow[7, 1] <= -1),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_decomposition_alone_settles(kind, heard):
    solved_rightly(KINDS[kind](Shipping(may_fail=False)))
    assert heard == [True]


@pytest.mark.parametrize("may_fail", [True, False])
def test_integers_in_the_first_stage(may_fail, heard):
    solved_rightly(Shipping(may_fail=may_fail, integer=True).problem())
    assert heard == [True]


def test_graded_weights_against_dotsort(heard):
    model = Shipping(30)
    weights = np.diff(np.linspace(0, 1, 31) ** 5)
    expected = model.problem(cp.dotsort(model.later, weights)).solve("HIGHS")
    result = ges.solve(model.problem(ges.risk(model.later, 0, "power:5")), engine="cuts")
    assert result.bound <= expected * (1 + 1e-9) and result.value == pytest.approx(
        expected, rel=1e-6
    )
    assert heard == [True]


def test_a_loop_with_named_costs(heard):
    rng, x, costs, rows = np.random.default_rng(0), cp.Variable(3, nonneg=True), cp.Variable(60), []
    for s, demand in enumerate(rng.uniform(1, 5, (60, 3))):
        y = cp.Variable(3, nonneg=True)
        rows += [y <= x, costs[s] >= cp.sum(y) + 9 * cp.pos(demand.sum() - cp.sum(y))]
        rows += [costs[s] >= 2 * cp.norm1(y - demand)]
    solved_rightly(cp.Problem(cp.Minimize([1, 2, 3] @ x + cp.cvar(costs, 0.8)), rows))
    assert heard == [True]


@pytest.mark.parametrize("stage", [1, 2])
def test_an_unbounded_model_is_told_from_an_infeasible_one(stage):
    model, spare = Shipping(may_fail=False), cp.Variable(40, nonneg=True)
    gain = 3 * model.x[0] if stage == 1 else cp.mean(spare)
    rows = [cp.cvar(model.later, 0.8) - gain, spare >= model.flow[:, 0]]
    assert solved_rightly(model.problem(*rows)).status == "unbounded"
    assert solved_rightly(model.problem(*rows, model.flow[3] == 0)).status == "infeasible"


MISSES = {
    "two costs": lambda m: m.problem(cp.mean(m.later), cp.cvar(m.flow[:, 0], 0.8) <= 1),
    "a mean held up": lambda m: m.problem(None, cp.mean(m.later) >= 35),
    "a mean held level": lambda m: m.problem(None, cp.mean(m.later) == 35),
    "a deviation": lambda m: m.problem(cp.dotsort(m.later, np.repeat([-0.02, 0.05], 20))),
    "squares": lambda m: m.problem(cp.cvar(m.later, 0.8) + cp.sum_squares(m.flow[:, 0])),
}


@pytest.mark.parametrize("miss", MISSES)
def test_near_misses_are_solved_whole(miss):
    assert solved_rightly(MISSES[miss](Shipping()), "auto").recognised == ()


def test_the_size_decides_which_goes_first(heard):
    for scenarios in (30, 1000):
        assert ges.solve(Shipping(scenarios).problem()).status == "optimal"
    assert heard == [False, True]


def test_new_values_of_a_parameter(heard):
    model = Shipping(may_fail=False)
    problem = model.problem()
    for model.scale.value in (1.0, 2.5, 0.5):
        assert solved_rightly(problem).recognised
    assert heard == [True] * 3


def test_a_time_limit_leaves_a_feasible_plan_and_a_true_bound(monkeypatch):
    model, solve, passes = Shipping(1000), _solver.BlockSolver.solve, count()
    best = ges.solve(model.problem(), tol=1e-8)

    def late_at_the_third_pass(self, sides, budget):
        if sides.size > 1000 and next(passes) == 2:
            monkeypatch.setattr(_work, "perf_counter", lambda: np.inf)
        return solve(self, sides, budget)

    monkeypatch.setattr(_solver.BlockSolver, "solve", late_at_the_third_pass)
    result = ges.solve(problem := model.problem(), tol=1e-11, time_limit=1000)
    assert result.status == "user_limit" and 0.9 * best.value < result.bound <= best.value
    assert best.bound <= result.value == pytest.approx(problem.objective.value)
    assert max(np.max(row.violation()) for row in model.rows) <= 1e-8


@pytest.mark.parametrize(("name", "scenarios"), [("lands", 300), ("gbd", 200), ("storm", 20)])
def test_public_programs(name, scenarios, heard):
    data_path(f"smps/{name}.cor")
    from benchmarks.smps import two_stage

    result = ges.solve(two_stage(name, scenarios), engine="cuts")
    assert result.value == pytest.approx(two_stage(name, scenarios).solve("HIGHS"), rel=1e-6)
    assert heard == [True]


def bits(**options):
    model = Shipping(150, ("costs",), may_fail=False)
    result = ges.solve(model.problem(), engine="cuts", **options)
    assert result.status == "optimal"
    return result.bound, model.flow.value.tobytes(), model.rows[2].dual_value.tobytes()


@pytest.fixture
def pieces_of_both_kinds(monkeypatch):
    ranges = [(0, 40, True), (40, 80, True), (80, 115, False), (115, 150, False)]
    monkeypatch.setattr(_solver, "_ranges", lambda blocks: ranges)


def at_the_second_round(monkeypatch, action):
    spread, rounds = _workers.Workers._spread, []

    def spy(self, *args):
        rounds.append(self)
        if len(rounds) == 2:
            action()
        return spread(self, *args)

    monkeypatch.setattr(_workers.Workers, "_spread", spy)
    return rounds


@pytest.mark.usefixtures("pieces_of_both_kinds")
def test_threads_and_processes_change_no_bit_even_if_one_is_killed(monkeypatch):
    alone = bits()
    with joblib.parallel_config(backend="threading"):
        assert bits(n_jobs=3) == alone
    rounds = at_the_second_round(
        monkeypatch, lambda: os.kill(min(reusable_executor._executor._processes), signal.SIGKILL)
    )
    assert bits(n_jobs=2) == alone and len(rounds) > 3


@pytest.mark.usefixtures("pieces_of_both_kinds")
def test_a_cluster_changes_no_bit_even_if_a_worker_is_killed(monkeypatch):
    alone, lost = bits(), []
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:

        def kill_a_holder():
            address, held = max(client.has_what().items(), key=lambda item: len(item[1]))
            lost.extend(held)
            nanny = next(n for n in cluster.workers.values() if n.worker_address == address)
            nanny.process.process.kill()

        rounds = at_the_second_round(monkeypatch, kill_a_holder)
        with joblib.parallel_config(backend="dask"):
            assert bits(n_jobs=-1) == alone
    assert len(rounds) > 3 and any(key.startswith("_unpacked") for key in lost)


@pytest.mark.parametrize("n_jobs", [0, 1.5, "2", True])
def test_a_bad_number_of_workers(n_jobs):
    with pytest.raises(ges.InputError, match="n_jobs"):
        ges.solve(Shipping().problem(), n_jobs=n_jobs)
