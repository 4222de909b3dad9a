"""A quick slice of `make proof`."""

import pytest

import cvx_ges as ges
from proof import models
from proof.audit import audit, audit_family
from proof.disguises import Disguised

SEEDS = 80


@pytest.mark.parametrize("first", range(1000, 1000 + 4 * SEEDS, SEEDS))
def test_no_answer_is_false_and_hardly_any_is_missing(first):
    records = [audit(seed) for seed in range(first, first + SEEDS)]
    assert [str(r) for r in records if r.verdict == "false"] == []
    assert sum(r.verdict == "undecided" for r in records) <= 1
    assert sum(r.verdict == "right" for r in records) >= SEEDS - 4


def test_a_solve_that_is_cut_short_claims_nothing_false():
    records = [record for seed in range(2000, 2040) for record in audit_family("cut short", seed)]
    assert [str(r) for r in records if r.verdict in ("false", "undecided")] == []


RARE = {
    "a crash that cancels under a huge penalty": 8165,
    "rounding under a huge penalty": 15772,
    "an outlier in a tree": 30231,
    "an optimum of zero in a tree": 2405,
    "an outlier in the exact rows of a tree": 8407,
    "an outlier in the cuts of a tree": 18920,
}


@pytest.mark.parametrize("seed", RARE.values(), ids=RARE)
def test_rare_kinds(seed):
    assert audit(seed).verdict == "right"


@pytest.mark.parametrize("seed", [7692, 16152])
def test_a_cap_holds_beside_a_pole(seed):
    assert [record.verdict for record in audit_family("edges", seed)] == ["right"]


def test_a_first_stage_that_runs_away_is_not_studied_for_ever():
    assert {record.verdict for record in audit_family("stages", 13072)} == {"right"}


def test_a_cone_may_change_its_face_during_a_polish():
    assert audit(946).verdict != "false"


# From SCS at a tolerance of 1e-12, on the plain models.
@pytest.mark.parametrize(
    ("seed", "optimum"), [(10837, -0.0073019225663), (11244, 0.0225655171), (17299, -0.14268787996)]
)
def test_caps_too_narrow_for_the_reference(seed, optimum):
    model = models.draw(seed)
    disguised = Disguised(model, seed)
    result = ges.solve(disguised.problem)
    assert result.status == "optimal"
    assert result.value / disguised.factor == pytest.approx(optimum, rel=1e-6)
    assert result.bound / disguised.factor <= optimum + 1e-8 * abs(optimum)


@pytest.mark.parametrize("seed", [444, 672, 2718])
def test_a_ray_is_found_beside_a_huge_idle_limit(seed):
    assert audit(seed).verdict == "right"


def test_a_point_far_along_a_ray_does_not_pass_for_a_feasible_one():
    assert {record.verdict for record in audit_family("stages", 6880)} == {"right"}


def test_a_point_beside_a_pole_is_polished_although_it_would_pass():
    assert {record.verdict for record in audit_family("edges", 11580)} == {"right"}
