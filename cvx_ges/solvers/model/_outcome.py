"""What a run aims for, and the evidence that it has gathered."""

import math
import sys
import time
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, TypeVar

from ..._checks import Array
from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED, USER_LIMIT
from ._cuts import Cut
from ._model import Model, Multipliers
from ._settings import GAP_NOISE, NEAR_ZERO_PATIENCE
from ._work import Budget

T = TypeVar("T")

_SECONDS_BETWEEN_LOGS = 0.5


@dataclass(frozen=True)
class Goal:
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


@dataclass(eq=False)
class Outcome:
    """An engine's claims, in its model's units. None of them counts until it is judged."""

    method: str
    status: str = STALLED
    x: Array | None = None  # the best point that seems feasible
    value: float = math.inf
    bound: float = -math.inf
    multipliers: Multipliers | None = None  # behind the bound, or the claim of infeasibility
    ray: Array | None = None  # behind the claim of unboundedness
    latest: Array | None = None  # the last iterate, feasible or not
    cuts: list[Cut] = field(default_factory=list)  # for whatever runs next
    notes: dict[type, Any] = field(default_factory=dict)  # likewise, as in a Start
    rounds: int = 0
    error: float = math.inf  # its own guess at the relative gap, while it has no bound to show that
    next_round: float = 0.0  # the work of that, where it is large and known
    by_tree: bool = False  # the bound is from branching; the multipliers are the best leaf's
    size: float = 0.0  # for a tree: of the terms that the best leaf's optimum is the sum of
    _near_zero_rounds: int = field(default=0, repr=False)
    _logged: float = field(default=-math.inf, repr=False)

    def offer(self, x: Array, value: float) -> None:
        if value < self.value:
            self.x, self.value = x, value

    def raise_bound(self, bound: float, multipliers: Multipliers | None) -> None:
        if bound >= self.bound:
            self.bound, self.multipliers = bound, multipliers

    def merge(self, other: "Outcome") -> None:
        """Take what is better in a later outcome of the same model."""
        self.method, self.ray, self.cuts = other.method, other.ray, other.cuts
        self.notes, self.rounds = self.notes | other.notes, self.rounds + other.rounds
        self.latest = self.latest if other.latest is None else other.latest
        self.by_tree, self.size = other.by_tree, max(self.size, other.size)
        if other.x is not None:
            self.offer(other.x, other.value)
        self.raise_bound(other.bound, other.multipliers)

    @property
    def gap(self) -> float:
        return (
            math.inf
            if self.x is None
            else (self.value - self.bound) / max(abs(self.value), GAP_NOISE)
        )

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
        if status == INFEASIBLE:
            self.x, self.value, self.bound = None, math.inf, math.inf
        elif status != UNBOUNDED:
            late = goal.is_over or status == USER_LIMIT
            status = OPTIMAL if self.within(goal) else USER_LIMIT if late else STALLED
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
    """What an earlier run has found, on this model or on one with other data.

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

        It may be resumed with what others have found meanwhile. It charges its work to the goal's
        budget, and returns once that is over.
        """


def unseen(rounds: Rounds) -> Rounds:
    """For a run on another model, which may be paused, but whose claims must not come out."""
    try:
        while True:
            yield Outcome((inner := next(rounds)).method, next_round=inner.next_round)
    except StopIteration as end:
        return end.value


def finished(rounds: Generator[Outcome, Start | None, T]) -> T:
    """Run without a pause."""
    try:
        while True:
            next(rounds)
    except StopIteration as end:
        return end.value
