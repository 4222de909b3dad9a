"""What a run aims for, and what it has proved so far."""

import math
import sys
import time
from dataclasses import dataclass, field
from typing import Protocol

import cvxpy as cp

from ..._checks import Array
from ._model import Duals, Model

STALLED = "stalled"  # the engine can do no more; another may
_PATIENCE = 8


@dataclass(frozen=True)
class Goal:
    tol: float
    deadline: float
    verbose: bool = False
    cutoff: float = math.inf  # a bound this high is all that the caller needs
    unit: float = 1.0  # turns the model's objective into the user's, for the log

    @property
    def seconds(self) -> float:
        return max(self.deadline - time.perf_counter(), 0.0)

    def say(self, text: str) -> None:
        if self.verbose:
            print(f"ges: {text}", file=sys.stderr, flush=True)


def relative_gap(value: float, bound: float, floor: float) -> float:
    gap = abs(value - bound) / max(abs(value), floor)
    return gap if math.isfinite(gap) else math.inf


@dataclass(eq=False)
class Outcome:
    """The best feasible point and the best bound, in the model's units."""

    method: str
    status: str = STALLED
    x: Array | None = None
    value: float = math.inf
    bound: float = -math.inf
    duals: Duals | None = None
    latest: Array | None = None  # the last iterate, feasible or not
    rounds: int = 0
    _near_zero_rounds: int = field(default=0, repr=False)
    _logged: float = field(default=-math.inf, repr=False)

    def offer(self, x: Array, value: float) -> None:
        if value < self.value:
            self.x, self.value = x, value

    def raise_bound(self, bound: float, duals: Duals | None) -> None:
        if bound >= self.bound:
            self.bound, self.duals = bound, duals

    def absorb(self, other: "Outcome") -> None:
        """Take over what another run on the same model has found."""
        if other.x is not None:
            self.offer(other.x, other.value)
        self.raise_bound(other.bound, other.duals)
        self.rounds += other.rounds

    def gap(self, model: Model) -> float:
        if self.x is None:
            return math.inf
        return relative_gap(self.value, self.bound, model.floor(self.x))

    def closed(self, model: Model, tol: float) -> bool:
        """Whether to stop. A gap that only the floor closes gets a few more rounds."""
        # The first test spares the floor's cost while the gap is far from closed.
        if self.value - self.bound > tol * max(abs(self.value), 1) or self.gap(model) > tol:
            return False
        self._near_zero_rounds += 1
        exact = self.value - self.bound <= tol * abs(self.value)
        return exact or self._near_zero_rounds > _PATIENCE

    def finish(self, model: Model, goal: Goal, status: str = STALLED) -> "Outcome":
        if status in (cp.INFEASIBLE, cp.UNBOUNDED):
            self.x = self.duals = None
            self.value = self.bound = math.inf if status == cp.INFEASIBLE else -math.inf
        elif self.gap(model) <= goal.tol:
            status = cp.OPTIMAL
        else:
            status = STALLED if goal.seconds > 0 and status != cp.USER_LIMIT else cp.USER_LIMIT
        self.status = status
        self._logged = -math.inf
        self.log(model, goal)
        return self

    def log(self, model: Model, goal: Goal) -> None:
        if goal.verbose and time.perf_counter() > self._logged + 0.5:
            self._logged = time.perf_counter()
            goal.say(
                f"{self.method:<9} round {self.rounds:>5}  value {self.value * goal.unit:>16.9g}"
                f"  bound {self.bound * goal.unit:>16.9g}  gap {self.gap(model):.1e}"
            )


class Engine(Protocol):
    """Keeps what it has learnt, so that a run on a nearby model starts warm.

    Between runs the model may change its bounds, and its terms may gain rows at the end.
    """

    def run(self, model: Model, goal: Goal, start: Array | None = None) -> Outcome: ...
