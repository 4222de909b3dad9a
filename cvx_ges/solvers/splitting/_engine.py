"""Splitting, for linear and quadratic models whose terms have many variables.

The method of multipliers, with the sorted prox for each term. Where ADMM would take one
gradient-like step between multiplier updates, this takes a few semismooth Newton steps, so it
needs tens of updates instead of thousands and ends at high accuracy.
"""

from contextlib import suppress

import cvxpy as cp
import numpy as np

from ..._checks import Array
from ..._errors import SolverError
from ..core._model import Model
from ..core._outcome import Goal, Outcome
from ..core._trials import evaluate, offer
from ._blocks import Block, Box, Ordered, Rows
from ._certificate import STATIONARY, DualBound, repaired
from ._lagrangian import Lagrangian

_SHORT_ROW = 50
_MANY_ROWS = 300
_FIRST_PENALTY = 0.06
_MOST_PENALTY = 1e7
_FIRST_STEP_LIMIT = 40
_MOST_IDLE_UPDATES = 25
_FEASIBLE = 1e-12
_FAR = 1e10


def _blocks(model: Model) -> list[Block]:
    short = np.diff(model.A.indptr) <= _SHORT_ROW
    short &= short.sum() > _MANY_ROWS
    groups = [(np.flatnonzero(short), True), (np.flatnonzero(~short), False)]
    return [
        Box(model),
        *(Rows(model, rows, is_short) for rows, is_short in groups if rows.size),
        *(Ordered(model, j) for j in range(len(model.terms))),
    ]


def _runs_away(model: Model, outcome: Outcome) -> bool:
    """Whether there is a feasible point, and the last iterate lies in a direction of descent."""
    if outcome.x is None or outcome.latest is None or np.abs(outcome.latest).max() < _FAR:
        return False
    directions, found = model.recession(), Outcome("")
    offer(directions, evaluate(directions, outcome.latest / np.abs(outcome.latest).max()), found)
    return found.value < -1e-7 * model.least_unit


class Splitting:
    def __init__(self, model: Model) -> None:
        self._multipliers: list[Array] = []
        self._balance: list[float] = []
        self._x = np.zeros(model.q.size)
        self._penalty = _FIRST_PENALTY

    def run(self, model: Model, goal: Goal, start: Array | None = None) -> Outcome:
        outcome = Outcome("splitting")
        if np.any(model.lower > model.upper):
            return outcome.finish(model, goal, cp.INFEASIBLE)
        blocks = _blocks(model)
        for old, natural, block in zip(self._multipliers, self._balance, blocks, strict=False):
            block.natural = natural
            block.y[: old.size - 1], block.y[-1] = old[:-1], old[-1]  # new rows start at zero
        x = np.clip(self._x if start is None else start, model.lower, model.upper)
        run = _Run(Lagrangian(model, blocks, x), goal, outcome, self._penalty)
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                run.loop()
        except (SolverError, FloatingPointError) as error:
            goal.say(f"splitting gives up: {error}")
        if _runs_away(model, outcome):
            return outcome.finish(model, goal, cp.UNBOUNDED)
        if outcome.finish(model, goal).status == cp.OPTIMAL:
            self._multipliers, self._x = run.lagrangian.multipliers, run.lagrangian.x
            self._balance = [block.natural for block in blocks]
            self._penalty = max(run.penalty / 10, _FIRST_PENALTY)
        return outcome


class _Run:
    def __init__(
        self, lagrangian: Lagrangian, goal: Goal, outcome: Outcome, penalty: float
    ) -> None:
        self.lagrangian, self.model, self.blocks = lagrangian, lagrangian.model, lagrangian.blocks
        self.goal, self.outcome, self.penalty = goal, outcome, penalty
        self.dual_bound = DualBound(self.model, self.blocks)
        self.most_steps, self.exactness, self.growth = _FIRST_STEP_LIMIT, 1.0, 3.0
        self.idle = 0  # updates since the error last fell

    def loop(self) -> None:
        lagrangian, goal, outcome = self.lagrangian, self.goal, self.outcome
        polish, least_error = False, np.inf
        while goal.seconds > 0 and self.idle < _MOST_IDLE_UPDATES:
            lagrangian.restart(self.penalty)
            steps = self._minimise(polish)
            error, violation = self._certify()
            outcome.log(self.model, goal)
            if outcome.closed(self.model, goal.tol):
                return
            if np.abs(lagrangian.x).max() > _FAR:
                return
            # Then only the inexact step keeps the bound down, so the next one is made exact.
            polish = error < 0.5 * goal.tol and violation <= _FEASIBLE
            self.idle += 1
            if max(error, violation) < 0.7 * least_error:
                least_error, self.idle = max(error, violation), 0
            # A larger penalty speeds up the updates and slows down the steps between them.
            if steps is None:
                self._back_off()
            else:
                lagrangian.update_multipliers()
                growth = min(3 if steps <= 5 else 1.8 if steps <= 12 else 1, self.growth)
                self.penalty = min(self.penalty * growth, _MOST_PENALTY)

    def _back_off(self) -> None:
        """The steps ran out. Go on more carefully each time, or the penalty would cycle."""
        self.penalty /= 3.2
        self.most_steps = min(2 * self.most_steps, 10 * _FIRST_STEP_LIMIT)
        self.exactness = max(0.3 * self.exactness, 1e-3)
        self.growth = max((1 + self.growth) / 2, 1.5)

    def _minimise(self, polish: bool) -> int | None:
        """Step until the next multiplier update outweighs what is left. None if that never came."""
        lagrangian = self.lagrangian
        if lagrangian.residual <= 1e-3 * STATIONARY:
            return 0
        for steps in range(1, self.most_steps + 1):
            if self.goal.seconds == 0 or np.abs(lagrangian.x).max() > _FAR:
                return None
            self.outcome.rounds += 1
            gain, length = lagrangian.step()
            moved = lagrangian.multiplier_move()
            if lagrangian.residual <= 0.3 * STATIONARY:
                return steps
            slope = np.linalg.norm(lagrangian.gradient) * np.linalg.norm(lagrangian.x)
            enough = (
                gain <= 0.05 * moved and slope**2 <= 1.5 * self.exactness * moved * lagrangian.unit
            )
            if length > 0.35 and (gain < 1e-22 * lagrangian.unit if polish else enough):
                return steps
        if gain * length < 0.02 * moved:
            lagrangian.update_multipliers()
        return None

    def _certify(self) -> tuple[float, float]:
        """Offer a point and a bound. Returns the gap an exact step leaves, and the violation."""
        model, outcome, at = self.model, self.outcome, self.lagrangian
        bound, estimate, duals = self.dual_bound.at(
            at.x, at.multipliers, at.smooth, at.whole_gradient, at.gradient_size
        )
        outcome.raise_bound(bound - at.rounding(), duals)
        point = outcome.latest = np.clip(at.x, model.lower, model.upper)
        value, violation = self._assess(point)
        size = max(abs(value), model.floor(point))
        near = abs(value - estimate) <= 5 * self.goal.tol * size
        if violation > _FEASIBLE and (near or self.goal.seconds == 0):
            with suppress(SolverError):
                mended = self._assess(repaired(model, self.blocks, at.multipliers, at.x))
                value, violation = min((value, violation), mended, key=lambda pair: pair[1])
        self._fit_margins(self.goal.tol * size)
        return abs(value - estimate) / size, violation

    def _assess(self, point: Array) -> tuple[float, float]:
        model = self.model
        violation = model.violation(point)
        for j, term in enumerate(model.terms):
            value = term.function.value(term.argument(point))
            if model.priced[j]:
                point[term.theta] = value
            violation = max(violation, (value - point[term.theta]) / max(1.0, abs(value)))
        value = model.objective(point)
        if violation <= _FEASIBLE:
            self.outcome.offer(point, value)
        return value, violation

    def _fit_margins(self, allowed_gap: float) -> None:
        """Spend part of the gap on strict feasibility, unless there seems to be no room."""
        for block, y in zip(self.blocks, self.lagrangian.multipliers, strict=True):
            if isinstance(block, Ordered) and block.price is None:
                price = -y[-1] * block.stretch * len(self.model.terms)
                margin = 0.3 * allowed_gap / max(price, 0.1 * self.lagrangian.unit)
                block.tighten(min(margin, 1e-3) if self.idle < 8 else 0.0)
