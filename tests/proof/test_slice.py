"""A quick slice of `make proof`."""

import pytest

from proof.audit import audit

SEEDS = 80


@pytest.mark.parametrize("first", range(1000, 1000 + 4 * SEEDS, SEEDS))
def test_no_answer_is_false_and_hardly_any_is_missing(first):
    records = [audit(seed) for seed in range(first, first + SEEDS)]
    assert [str(r) for r in records if r.verdict == "false"] == []
    assert sum(r.verdict == "undecided" for r in records) <= 1
    assert sum(r.verdict == "right" for r in records) >= SEEDS - 4


@pytest.mark.parametrize(
    "seed", [8165, 30231], ids=["a crash that cancels under a huge penalty", "an outlier in a tree"]
)
def test_rare_kinds(seed):
    assert audit(seed).verdict == "right"
