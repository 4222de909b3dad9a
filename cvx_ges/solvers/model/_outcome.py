"""What an engine is asked for, the evidence that it gathers, and how it is run."""

import math
import sys
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, TypeVar

from ..._checks import Array
from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED, USER_LIMIT
from ._cuts import Cut
from ._model import Model, Multipliers
from ._settings import GAP_NOISE, NEAR_ZERO_PATIENCE
from ._work import Budget

T = TypeVar("T")

_SECONDS_BETWEEN_LOGS = 0.5  # so that quick rounds do not flood the log


@dataclass(frozen=True)
class Goal:
    """When an engine may stop, and the user's wishes for how it works."""

    tol: float
    budget: Budget
    verbose: bool = False
    cutoff: float = math.inf  # a bound this high is all that the caller needs
    unit: float = 1.0  # turns the model's objective into the user's, for the log
    needs_bound: bool = True  # without that, a point that seems within ``tol`` will do
    solver: str | None = None  # the subsolver to prefer, by CVXPY's name for it
    n_jobs: int | None = 1  # as joblib counts them

    @property
    def is_over(self) -> bool:
        return self.budget.is_over

    def allowed_gap(self, value: float) -> float:
        return max(self.tol * abs(value), GAP_NOISE)

    def say(self, text: str) -> None:
        if self.verbose:
            print(f"ges: {text}", file=sys.stderr, flush=True)


class Origin(NamedTuple):
    """Multipliers as they were computed, in a formulation where they are easier to polish.

    A cut aggregates many rows, and alone has too few multipliers to restore dual feasibility.
    """

    model: Model
    multipliers: Multipliers
    mapped: Callable[[Multipliers], Multipliers]  # to those of the outcome's own model
    is_elastic: bool = False  # they bound a violation, and so have an objective even as a ray
    point: Callable[[Array], Array] | None = None  # the same, if its point needs a polish there too


@dataclass(eq=False)
class Outcome:
    """An engine's claims, in its model's units. None of them counts until it is judged."""

    method: str
    status: str = STALLED
    x: Array | None = None  # the incumbent: the best point that seems feasible
    value: float = math.inf
    bound: float = -math.inf
    multipliers: Multipliers | None = None  # behind the bound, or the claim of infeasibility
    ray: Array | None = None  # behind the claim of unboundedness
    origin: Origin | None = None  # of the multipliers
    latest: Array | None = None  # the last iterate, feasible or not
    cuts: list[Cut] = field(default_factory=list)  # for whatever runs next
    notes: dict[type, Any] = field(default_factory=dict)  # likewise, as in a Start
    rounds: int = 0
    error: float = math.inf  # its own guess at the relative gap, while it has no bound to show that
    next_round: float = 0.0  # the work of that, where it is large and known
    by_tree: bool = False  # the bound is from branching; the multipliers are the best leaf's
    size: float = 0.0  # for a tree: of the terms that the best leaf's optimum is the sum of
    is_provisional: bool = False  # the engine can do better if the judge turns this down
    _near_zero_rounds: int = field(default=0, repr=False)
    _logged: float = field(default=-math.inf, repr=False)

    def offer(self, x: Array, value: float) -> None:
        if value < self.value:
            self.x, self.value = x, value

    def raise_bound(
        self, bound: float, multipliers: Multipliers | None, origin: Origin | None = None
    ) -> None:
        if bound >= self.bound:
            self.bound, self.multipliers, self.origin = bound, multipliers, origin

    def provisional(self, status: str = OPTIMAL, **evidence: Any) -> "Outcome":
        """A copy to yield as a final claim. The engine is resumed only if that fails its check."""
        return replace(self, status=status, is_provisional=True, **evidence)

    def merge(self, other: "Outcome") -> None:
        """Take what is better in a later outcome of the same model."""
        self.method, self.by_tree = other.method, other.by_tree
        self.ray, self.cuts = other.ray, other.cuts
        self.notes = self.notes | other.notes
        self.rounds += other.rounds
        self.size = max(self.size, other.size)
        if other.latest is not None:
            self.latest = other.latest
        if other.x is not None:
            self.offer(other.x, other.value)
        self.raise_bound(other.bound, other.multipliers, other.origin)

    @property
    def gap(self) -> float:
        if self.x is None:
            return math.inf
        return (self.value - self.bound) / max(abs(self.value), GAP_NOISE)

    @property
    def point(self) -> Array | None:
        """The best guess at the optimum."""
        return self.latest if self.x is None else self.x

    def within(self, goal: Goal) -> bool:
        return self.x is not None and self.value - self.bound <= goal.allowed_gap(self.value)

    def closed(self, goal: Goal) -> bool:
        """Whether to stop. A gap that is closed only as noise gets a few more rounds."""
        if not self.within(goal):
            return False
        self._near_zero_rounds += 1
        exact = self.value - self.bound <= goal.tol * abs(self.value)
        return exact or self._near_zero_rounds > NEAR_ZERO_PATIENCE

    def finish(self, goal: Goal, status: str = STALLED) -> "Outcome":
        """Set the last status. The gap and the budget overrule the one given, if they can."""
        if status == INFEASIBLE:
            self.x = None
            self.value = self.bound = math.inf
        elif status != UNBOUNDED:
            if self.within(goal):
                status = OPTIMAL
            elif goal.is_over or status == USER_LIMIT:
                status = USER_LIMIT
            else:
                status = STALLED
        self.status = status
        self._logged = -math.inf
        self.log(goal)
        return self

    def log(self, goal: Goal) -> None:
        if goal.verbose and time.perf_counter() > self._logged + _SECONDS_BETWEEN_LOGS:
            self._logged = time.perf_counter()
            goal.say(
                f"{self.method:<9} round {self.rounds:>5}  value {self.value * goal.unit:>16.9g}"
                f"  bound {self.bound * goal.unit:>16.9g}"
                f"  gap {self.gap:.1e}"
            )


class Start(NamedTuple):
    """A warm start: what an earlier run has found, on this model or on one with other data.

    The cuts are valid here. The notes, filed by the class that reads them, are only hints.
    """

    x: Array
    cuts: Sequence[Cut] = ()
    notes: Mapping[type, Any] = MappingProxyType({})
    arguments: Sequence[Array] = ()  # the terms', where they are known better than at ``x``


Rounds = Generator[Outcome, Start | None, Outcome]


class Engine(Protocol):
    """May keep its master between runs, in which the model changes only its bounds and indicators,
    and its terms gain rows. An engine that has run out of time is not run again.
    """

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        """Yields its outcome so far between rounds, and returns the last.

        It may be resumed with a warm start that others have found meanwhile. It polishes nothing:
        where it could do better than its claim, it yields that as ``provisional``. It charges
        its work to the goal's budget, and returns once that is over.
        """


def until_a_claim(rounds: Rounds) -> Rounds:
    """The same rounds, which end at the first provisional outcome."""
    start = None
    try:
        while not (outcome := rounds.send(start)).is_provisional:
            start = yield outcome
    except StopIteration as end:
        return end.value
    return outcome


def unseen(rounds: Rounds) -> Rounds:
    """For a run on another model, which may be paused, but whose claims must not come out."""
    rounds = until_a_claim(rounds)
    try:
        while True:
            inner = next(rounds)
            yield Outcome(inner.method, next_round=inner.next_round)
    except StopIteration as end:
        return end.value


def finished(rounds: Generator[Outcome, Start | None, T]) -> T:
    """Run without a pause."""
    try:
        while True:
            next(rounds)
    except StopIteration as end:
        return end.value
