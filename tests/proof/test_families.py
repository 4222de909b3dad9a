"""A quick slice of the families beside the main one."""

import pytest

from proof.audit import audit_family


@pytest.mark.parametrize(
    ("name", "seeds"),
    [("edges", range(16)), ("parameters", range(6)), ("spellings", range(8)), ("stages", range(8))],
)
def test_no_answer_is_false_and_most_are_checked(name, seeds):
    records = [record for seed in seeds for record in audit_family(name, seed)]
    assert [str(r) for r in records if r.verdict == "false"] == []
    assert sum(r.verdict == "right" for r in records) >= 0.75 * len(records)
