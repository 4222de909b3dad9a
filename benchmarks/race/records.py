"""What is kept of a solve, and of a seed."""

from dataclasses import dataclass, field

DECIDED = ("optimal", "infeasible", "unbounded")


@dataclass
class Answer:
    """The end of one solve. An exception, a crash or a hang has the status "error"."""

    status: str
    value: float | None = None  # of an objective that is minimised
    violation: float = 0.0  # the most by which the point misses a constraint, for its size
    remark: str = ""  # the engine, or what went wrong

    def __str__(self) -> str:
        words = self.status
        if self.value is not None:
            words += f" {self.value:.9g}, violation {self.violation:.0e}"
        return f"{words} ({self.remark})" if self.remark else words


@dataclass
class Run:
    """One side's whole call, with an answer for each setting of the Parameters."""

    answers: list[Answer]
    seconds: float
    cpu_seconds: float
    warnings: list[str] = field(default_factory=list)

    @property
    def is_decided(self) -> bool:
        return all(answer.status in DECIDED for answer in self.answers)


@dataclass
class Facts:
    """What is known of a model without solving it."""

    description: str
    has_integers: bool
    stake: float  # about how much the objective can change
    planted: str | None  # the status that it was built to have, if that is sure


@dataclass
class Finding:
    """A failure, or with the kind "doubt" a difference in which we seem to be right."""

    kind: str
    detail: str


@dataclass
class Record:
    seed: int
    weights: str
    facts: Facts
    plain: Run
    ours: Run
    arbiter: Run | None = None
    findings: list[Finding] = field(default_factory=list)

    @property
    def has_failed(self) -> bool:
        return any(finding.kind != "doubt" for finding in self.findings)

    @property
    def has_peer(self) -> bool:
        """Whether plain's time counts. It does not for an answer that our point has refuted."""
        return self.plain.is_decided and all(finding.kind != "doubt" for finding in self.findings)
