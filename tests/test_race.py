"""The race's generator and its verdicts. The race itself is `make race`."""

import inspect

import cvxpy as cp
import numpy as np
import pytest

import cvx_ges as ges
from benchmarks.field import graded
from benchmarks.race import report, verdict
from benchmarks.race.generator import generate
from benchmarks.race.records import Answer, Facts, Record, Run

OPTIMUM = Answer("optimal", 10.0)


def data(model):
    return [constant.value.sum() for constant in model.problem.constants()]


def record(ours, plain, arbiter=None, weights="es", warnings=(), planted=None):
    runs = Run([plain], 1, 1), Run([ours], 1, 1, list(warnings)), arbiter and Run([arbiter], 1, 1)
    return Record(0, weights, Facts("a model", False, 1.0, planted), *runs)


def kinds(*answers, **options):
    return [finding.kind for finding in verdict.findings(record(*answers, **options))]


@pytest.mark.skipif("axis" not in inspect.signature(cp.cvar).parameters, reason="an older CVXPY")
@pytest.mark.parametrize("seed", range(12))
def test_a_seed_is_one_convex_model_for_any_risk(seed):
    plain = generate(seed, cp.cvar)
    assert data(plain) == data(generate(seed, cp.cvar))
    for model in (plain, generate(seed, ges.risk), generate(seed, graded, is_es=False)):
        assert model.problem.is_dcp(dpp=True)
        assert model.stake == plain.stake > 0
        assert all(variable.value is None for variable in model.problem.variables())


def test_parameters_take_their_values_in_turn():
    model = next(model for seed in range(99) if (model := generate(seed, ges.risk)).sweeps)
    parameter = model.problem.parameters()[0]
    assert len({np.sum(parameter.value) for _ in model.settings()}) == 4


@pytest.mark.parametrize(
    ("ours", "expected"),
    [
        (Answer("optimal", 10.00001), []),
        (Answer("optimal", 10.001), ["wrong value"]),
        (Answer("optimal", 9.999, violation=1e-4), ["infeasible point"]),
        (Answer("optimal", 9.999), ["doubt"]),
        (Answer("infeasible"), ["wrong status"]),
        (Answer("unbounded"), ["wrong status"]),
        (Answer("optimal_inaccurate", 10.0), ["no certificate"]),
        (Answer("user_limit", 10.0), ["no answer"]),
        (Answer("error"), ["no answer"]),
    ],
)
def test_an_answer_is_judged_against_plain(ours, expected):
    assert kinds(ours, OPTIMUM) == expected


def test_the_arbiter_overrules_plain():
    off = Answer("optimal", 9.999)
    assert verdict.needs_arbiter(record(OPTIMUM, off))
    assert not verdict.needs_arbiter(record(OPTIMUM, OPTIMUM))
    assert kinds(OPTIMUM, off, OPTIMUM) == []
    assert kinds(OPTIMUM, off, off) == kinds(OPTIMUM, off, Answer("error")) == ["wrong value"]


def test_no_answer_is_no_failure_where_plain_has_none():
    assert kinds(Answer("error"), Answer("user_limit")) == []


def test_graded_weights_are_held_to_the_planted_status_alone():
    assert kinds(Answer("optimal", 12.0), OPTIMUM, weights="graded") == []
    assert kinds(Answer("infeasible"), OPTIMUM, weights="graded", planted="optimal") == [
        "wrong status"
    ]


def test_a_warning_is_reported_as_a_failure():
    warned = record(OPTIMUM, OPTIMUM, warnings=["an engine raised"])
    warned.findings = verdict.findings(warned)
    assert warned.has_failed
    assert "seed 0: warning; an engine raised" in "\n".join(report.summary([warned], "es"))


@pytest.mark.parametrize("seed", [3045, 3086])
def test_large_costs_and_limits_do_not_pass_for_infeasibility(seed):
    """A wide integer keeps its unit, so these relaxations reach Clarabel unscaled."""
    plain, ours = generate(seed, cp.cvar).problem, generate(seed, ges.risk).problem
    plain.solve(solver="SCIP")
    result = ges.solve(ours)
    assert result.status == "optimal" and result.method != "plain"
    assert result.value == pytest.approx(plain.value, rel=2e-6)
