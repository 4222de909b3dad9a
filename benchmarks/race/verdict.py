"""Whether our answers to a seed are right, and whether they came in time."""

from collections.abc import Iterator
from itertools import chain, repeat
from typing import NamedTuple

from .records import DECIDED, Answer, Finding, Record, Run

AGREED = 3e-6  # of the value: our gap of 1e-6, and twice that for the other side
NEAR_ZERO = 1e-7  # of the model's stake, where the value itself is no measure
FEASIBLE = 1e-7  # of a constraint's size
UNANSWERED = ("error", "solver_error", "user_limit")


class Limit(NamedTuple):
    """At most ``factor`` times plain's time, plus ``extra`` seconds."""

    factor: float
    extra: float

    def __str__(self) -> str:
        return f"{self.factor:g}x plain + {self.extra:g} s"

    def used(self, record: Record) -> float:
        """The share of the limit that our time took."""
        return record.ours.seconds / (self.factor * record.plain.seconds + self.extra)


USUAL = {"es": Limit(1.5, 0.05), "graded": Limit(4, 0.3)}
WORST = Limit(3, 0.1)


def needs_arbiter(record: Record) -> bool:
    """Whether we claim something that plain contradicts, or does not quite confirm."""
    return any(
        ours.status in DECIDED
        and plain.status not in UNANSWERED
        and not _agree(record, ours, plain)
        for ours, plain in zip(record.ours.answers, _answers(record.plain), strict=False)
    )


def findings(record: Record) -> list[Finding]:
    """What is wrong with our run: the first finding of each kind."""
    found = [Finding("warning", message) for message in record.ours.warnings]
    turns = zip(record.ours.answers, _answers(record.plain), _answers(record.arbiter), strict=False)
    for turn, (ours, plain, arbiter) in enumerate(turns):
        kind = _fault(record, ours, plain, arbiter)
        if kind and all(kind != earlier.kind for earlier in found):
            detail = f"solve {turn}: ours {ours}; plain {plain}"
            found.append(
                Finding(kind, f"{detail}; arbiter {arbiter}" if record.arbiter else detail)
            )
    return found


def _answers(run: Run | None) -> Iterator[Answer]:
    """A run that was lost, or never made, has no answer to any setting."""
    return chain(run.answers if run else [], repeat(Answer("error")))


def _fault(record: Record, ours: Answer, plain: Answer, arbiter: Answer) -> str | None:
    if ours.status.endswith("_inaccurate"):
        return "no certificate"
    if ours.status not in DECIDED:
        return None if plain.status in UNANSWERED else "no answer"
    if ours.status == "optimal" and ours.violation > FEASIBLE:
        return "infeasible point"
    if record.facts.planted not in (None, ours.status):
        return "wrong status"
    trusted = arbiter if arbiter.status in DECIDED else plain
    if trusted.status not in DECIDED or _agree(record, ours, trusted):
        return None
    if ours.status != trusted.status:
        has_refuting_point = ours.status == "optimal" and trusted.status == "infeasible"
        return "doubt" if has_refuting_point or record.facts.planted else "wrong status"
    if arbiter.status == "optimal_inaccurate" and _is_same_value(record, ours, arbiter):
        return None  # tight tolerances are often not quite reached
    # Their value counts against us only if it is better, and their point is feasible too.
    is_beaten = trusted.value < ours.value and trusted.violation <= FEASIBLE
    return "wrong value" if is_beaten else "doubt"


def _agree(record: Record, ours: Answer, theirs: Answer) -> bool:
    if record.weights != "es":  # plain has solved another model
        return True
    if ours.status != theirs.status:
        return False
    return ours.status != "optimal" or _is_same_value(record, ours, theirs)


def _is_same_value(record: Record, ours: Answer, theirs: Answer) -> bool:
    allowed = AGREED * abs(theirs.value) + NEAR_ZERO * record.facts.stake
    return abs(ours.value - theirs.value) <= allowed
