"""The words in which a race is reported."""

from collections.abc import Iterator
from statistics import geometric_mean, mean

from ..harness import duration, verdict
from .records import Record
from .verdict import USUAL, WORST

SLOWEST = 15
SHARES = {"es": 0.97, "graded": 0.9}  # of the models, which should be within the usual limit
FAILURES = ("wrong value", "wrong status", "infeasible point", "no answer", "warning")


def timing(record: Record) -> str:
    ours, plain = record.ours.seconds, record.plain.seconds
    methods = ", ".join(dict.fromkeys(answer.remark for answer in record.ours.answers))
    return (
        f"seed {record.seed}: {ours / plain:.2g}x, {duration(ours)} against {duration(plain)}, "
        f"by {methods}\n    {record.facts.description}"
    )


def summary(records: list[Record], weights: str) -> Iterator[str]:
    """Every failure, the slowest seeds, and how the targets stand."""
    yield from _listed("Failures", records, FAILURES)
    yield from _listed("Failures to certify", records, ("no certificate",))
    yield from _listed("No failures: our point is the best that is feasible", records, ("doubt",))
    raced = [record for record in records if record.has_peer]
    answered = [record for record in raced if record.ours.is_decided]
    if answered:
        yield "\nSlowest, by their share of the limit"
        yield from map(timing, sorted(answered, key=USUAL[weights].used, reverse=True)[:SLOWEST])
        ratio = geometric_mean(record.ours.seconds / record.plain.seconds for record in answered)
        usual = mean(record.plain.seconds for record in answered)
        yield f"\nPlain's mean time is {duration(usual)}; the geometric mean ratio is {ratio:.2g}x"
    unanswered = [record.seed for record in records if not record.has_peer]
    yield f"Plain is unsure or wrong on {len(unanswered)} of {len(records)} seeds: {unanswered}"
    failed = [record.seed for record in records if record.has_failed]
    yield f"{verdict('no failure', not failed)}; {len(failed)} fail: {failed}"
    yield from _speed_targets(raced, weights)


def _listed(heading: str, records: list[Record], kinds: tuple[str, ...]) -> Iterator[str]:
    lines = [
        f"seed {record.seed}: {kind}; {finding.detail}\n    {record.facts.description}"
        for kind in kinds
        for record in records
        for finding in record.findings
        if finding.kind == kind
    ]
    if lines:
        yield f"\n{heading}"
        yield from lines


def _speed_targets(raced: list[Record], weights: str) -> Iterator[str]:
    if weights != "es":
        raced = [record for record in raced if not record.facts.has_integers]
    if not raced:
        return
    limit = USUAL[weights]
    share = mean(record.ours.is_decided and limit.used(record) <= 1 for record in raced)
    target = verdict(f"{SHARES[weights]:.0%} within {limit}", share >= SHARES[weights])
    yield f"{target}; {share:.1%} of {len(raced)} are"
    if weights == "es":
        over = [record.seed for record in raced if WORST.used(record) > 1]
        yield f"{verdict(f'none over {WORST}', not over)}; {len(over)} are: {over}"
