"""Splitting, for linear and quadratic models whose terms have many variables.

The method of multipliers (Hestenes and Powell), on ``z = K x + f`` for each block ``h``:

    x = argmin objective(x) + sum of envelope(h)(K x + f + y / penalty)
    y = penalty * (v - prox(v)),  where v = K x + f + y / penalty

Where ADMM would take one gradient-like step on the first line, this takes a few semismooth Newton
steps (Li, Sun and Toh, 2018), so it needs tens of updates instead of thousands.
"""

from collections.abc import Generator, Iterator
from contextlib import suppress
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ...._checks import Array
from ...._errors import SolverError
from ....backends._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED, USER_LIMIT
from ...certify.polish._candidates import best_proof, checked_ray
from ...model import _work
from ...model._model import Model
from ...model._outcome import Goal, Outcome, Rounds, Start
from ...model._settings import GAP_NOISE
from ._blocks import Block, Box, Ordered, Rows
from ._certificate import Claim, DualBound, repaired
from ._lagrangian import Lagrangian

_SHORT_ROW = 50
_MANY_ROWS = 300
_FEASIBLE = 1e-12
_FAR = 1e10  # in scaled units: the iterates have run away

# A larger penalty speeds up the updates and slows down the steps between them.
_FIRST_PENALTY, _MOST_PENALTY = 0.06, 1e7
_GROWTH_BY_STEPS = (5, 3.0), (12, 1.8)  # its growth, if the update took at most so many steps
_WARM_PENALTY = 0.1  # of the last run's
_FIRST_STEP_LIMIT, _MOST_STEPS = 40, 400

# When the steps run out: a lower penalty, exacter steps and slower growth from then on.
_BACK_OFF, _EXACTER, _LEAST_EXACTNESS, _LEAST_GROWTH = 3.2, 0.3, 1e-3, 1.5
_MINOR_GAIN = 0.02  # of the pending update, which is then made all the same

# Steps end once one is long, and what it gained and the slope that is left are small beside the
# pending update (Rockafellar's test). Earlier wastes updates, and later wastes steps.
_LONG_STEP, _SMALL_GAIN, _SMALL_SLOPE = 0.35, 0.05, 1.5
_NO_GAIN, _EXACT_STEP = 1e-23, 1e-11  # either ends the exact step that the bound needs

_PROGRESS, _MOST_IDLE_UPDATES = 0.7, 25  # the error must fall by this within so many updates
_WORTH_REPAIRING = 5  # times the allowed gap
_MARGIN_SHARE, _WIDEST_MARGIN, _LEAST_PRICE = 0.3, 1e-3, 0.1
_IDLE_WITHOUT_ROOM = 8  # updates, after which the margins are taken to be the obstacle


def takes(model: Model) -> bool:
    return not (
        model.cones
        or model.is_curved
        or model.integer.size
        or model.streamed
        or not all(term.function.proximal for term in model.terms)
    )


def usual_steps(model: Model) -> float:
    """Many rows make many kinks, and so many steps."""
    return 50 + 6 * model.b.size**0.5 * (model.b.size > _MANY_ROWS) + 5 * len(model.terms)


def step_work(model: Model) -> float:
    work = 2 * _work.SORTED_ENTRY * model.entries + _work.STEP / 50 * model.b.size
    for term in model.affine_terms:
        work += 9 * _work.STEP + 4 * _work.DENSE_ENTRY * term.entries
        work += 30 * _work.SORTED_ENTRY * term.size
        if term.factors:  # the Newton matrix is dense, though most of a wide one is left out
            work += _work.DENSE_FLOP * min(model.q.size, 1000) ** 3 / 3
        else:
            work += _work.SORTED_ENTRY * term.entries**2 / term.size
    return work


def _blocks(model: Model) -> list[Block]:
    short = np.diff(model.A.indptr) <= _SHORT_ROW
    short &= short.sum() > _MANY_ROWS
    groups = [(np.flatnonzero(short), True), (np.flatnonzero(~short), False)]
    return [
        Box(model),
        *(Rows(model, rows, is_short) for rows, is_short in groups if rows.size),
        *(Ordered(model, j) for j in range(len(model.terms))),
    ]


class _Dual(NamedTuple):
    """For each block its multipliers and its base penalty, and the overall penalty."""

    multipliers: list[Array]
    balance: list[float]
    penalty: float


class Splitting:
    def __init__(self, model: Model) -> None:
        """It keeps nothing itself."""

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        outcome = Outcome("splitting")
        if np.any(model.lower > model.upper):
            return outcome.finish(goal, INFEASIBLE)
        blocks = _blocks(model)
        dual = start.notes.get(Splitting) if start else None
        if dual is None or len(dual.multipliers) != len(blocks):
            dual = _Dual([], [], _FIRST_PENALTY)
        for old, base_penalty, block in zip(dual.multipliers, dual.balance, blocks, strict=False):
            if old.size <= block.y.size:
                block.base_penalty = base_penalty
                block.y[: old.size - 1], block.y[-1] = old[:-1], old[-1]  # new rows start at zero
        x = np.clip(0.0 if start is None else start.x, model.lower, model.upper)
        run = _Run(Lagrangian(model, blocks, x), goal, outcome, dual.penalty)
        try:
            rounds = run.loop()
            while True:
                with np.errstate(over="raise", invalid="raise", divide="raise"):
                    if next(rounds, None) is None:
                        break
                yield outcome  # another's point would not help: the multipliers are what is slow
        except (SolverError, FloatingPointError) as error:
            goal.say(f"splitting gives up: {error}")
        run.confirm()
        if outcome.latest is not None and np.abs(outcome.latest).max() >= _FAR:
            outcome.ray, outcome.latest = checked_ray(model, outcome.latest, goal.budget), None
            if outcome.ray is not None:
                return outcome.finish(goal, UNBOUNDED)
        if outcome.finish(goal, USER_LIMIT if run.time_is_short() else STALLED).status == OPTIMAL:
            penalty = max(run.penalty * _WARM_PENALTY, _FIRST_PENALTY)
            balance = [block.base_penalty for block in blocks]
            outcome.notes[Splitting] = _Dual(run.lagrangian.multipliers, balance, penalty)
        return outcome


class _Run:
    def __init__(
        self, lagrangian: Lagrangian, goal: Goal, outcome: Outcome, penalty: float
    ) -> None:
        self.lagrangian, self.model, self.blocks = lagrangian, lagrangian.model, lagrangian.blocks
        self.goal, self.outcome, self.penalty = goal, outcome, penalty
        self.dual_bound = DualBound(self.model, self.blocks)
        self.most_steps, self.exactness = _FIRST_STEP_LIMIT, 1.0
        self.growth = _GROWTH_BY_STEPS[0][1]
        self.claims: dict[int, Claim] = {}  # the best of each kind that has not been checked
        self.confirmed = -np.inf
        self.step_work = step_work(self.model)
        self.step_seconds = 0.0  # only to keep time for the last repair before a time limit
        self.idle = 0  # updates since the error last fell

    def loop(self) -> Iterator[Outcome]:
        lagrangian, goal, outcome = self.lagrangian, self.goal, self.outcome
        polish, least_error = False, np.inf
        while not goal.is_over and self.idle < _MOST_IDLE_UPDATES:
            lagrangian.restart(self.penalty)
            steps = yield from self._minimise(polish)
            error, violation = self._certify()
            outcome.error = max(error, violation)
            if outcome.within(goal):
                self.confirm()
            outcome.log(goal)
            if outcome.closed(goal):
                return
            if np.abs(lagrangian.x).max() > _FAR or self.time_is_short():
                return
            # Then only the inexact step keeps the bound down, so the next one is made exact.
            polish = error < 0.5 * goal.tol and violation <= _FEASIBLE
            self.idle += 1
            if max(error, violation) < _PROGRESS * least_error:
                least_error, self.idle = max(error, violation), 0
            if steps is None:
                self._back_off()
            else:
                lagrangian.update_multipliers()
                growth = min(
                    next((g for most, g in _GROWTH_BY_STEPS if steps <= most), 1), self.growth
                )
                self.penalty = min(self.penalty * growth, _MOST_PENALTY)

    def confirm(self) -> None:
        """Lower the bound to what the judge will accept, while there is time to do better."""
        goal, outcome = self.goal, self.outcome
        claims = sorted(self.claims.values(), key=lambda claim: -claim.bound)
        evidence = [self.dual_bound.evidence(claim) for claim in claims]
        needed = outcome.value - goal.allowed_gap(outcome.value) if outcome.within(goal) else None
        for enough in (-np.inf, needed):  # repairs only if no claim is enough as it is
            for given in evidence:
                if enough is not None and (needed is None or self.confirmed < needed):
                    proof = best_proof(self.model, given, enough, goal.budget)
                    if proof.bound >= self.confirmed:
                        self.confirmed, outcome.multipliers = proof.bound, proof.multipliers
        self.claims, outcome.bound = {}, self.confirmed

    def time_is_short(self) -> bool:
        """Whether what is left is needed to repair the point, which costs about as two steps."""
        return self.goal.is_over or self.goal.budget.seconds <= 2 * self.step_seconds

    def _back_off(self) -> None:
        """The steps ran out. Go on more carefully each time, or the penalty would cycle."""
        self.penalty /= _BACK_OFF
        self.most_steps = min(2 * self.most_steps, _MOST_STEPS)
        self.exactness = max(_EXACTER * self.exactness, _LEAST_EXACTNESS)
        self.growth = max((1 + self.growth) / 2, _LEAST_GROWTH)

    def _minimise(self, polish: bool) -> Generator[Outcome, None, int | None]:
        """Step until the next multiplier update outweighs what is left. None if that never came."""
        lagrangian = self.lagrangian
        if lagrangian.residual <= _EXACT_STEP / 10:
            return 0
        for steps in range(1, self.most_steps + 1):
            if self.time_is_short() or np.abs(lagrangian.x).max() > _FAR:
                return None
            yield self.outcome
            self.outcome.rounds += 1
            began = perf_counter()
            gain, length = lagrangian.step()
            searching = lagrangian.trials * (self.model.work + 2 * _work.STEP)
            self.goal.budget.spend(max(self.step_work, lagrangian.solving_work + searching))
            self.step_seconds = perf_counter() - began
            moved = lagrangian.multiplier_move()
            if lagrangian.residual <= _EXACT_STEP:
                return steps
            slope = np.linalg.norm(lagrangian.gradient) * np.linalg.norm(lagrangian.x)
            enough = (
                gain <= _SMALL_GAIN * moved
                and slope**2 <= _SMALL_SLOPE * self.exactness * moved * lagrangian.unit
            )
            if length > _LONG_STEP and (gain < _NO_GAIN * lagrangian.unit if polish else enough):
                return steps
        if gain * length < _MINOR_GAIN * moved:
            lagrangian.update_multipliers()
        return None

    def _certify(self) -> tuple[float, float]:
        """Offer a point and a bound. Returns the gap an exact step leaves, and the violation."""
        model, outcome, at = self.model, self.outcome, self.lagrangian
        claims, estimate = self.dual_bound.at(
            at.x, at.multipliers, at.smooth, at.whole_gradient, at.gradient_size
        )
        for kind, claim in enumerate(claims):
            bound = claim.bound - at.rounding()
            if bound >= (self.claims[kind].bound if kind in self.claims else self.confirmed):
                self.claims[kind] = claim._replace(bound=bound)
                outcome.bound = max(outcome.bound, bound)
        point = outcome.latest = np.clip(at.x, model.lower, model.upper)
        value, violation = self._assess(point)
        size = max(abs(value), GAP_NOISE / self.goal.tol)
        near = abs(value - estimate) <= _WORTH_REPAIRING * self.goal.tol * size
        if violation > _FEASIBLE and (near or self.time_is_short()):
            with suppress(SolverError):
                mended = self._assess(
                    repaired(model, self.blocks, at.multipliers, at.x, self.goal.budget)
                )
                value, violation = min((value, violation), mended, key=lambda pair: pair[1])
        self._fit_margins(self.goal.tol * size)
        return abs(value - estimate) / size, violation

    def _assess(self, point: Array) -> tuple[float, float]:
        model = self.model
        violation = model.violation(point)
        for j, term in enumerate(model.affine_terms):
            value = term.function.value(term.argument(point))
            if model.summands[j]:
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
                margin = (
                    _MARGIN_SHARE * allowed_gap / max(price, _LEAST_PRICE * self.lagrangian.unit)
                )
                block.tighten(
                    min(margin, _WIDEST_MARGIN) if self.idle < _IDLE_WITHOUT_ROOM else 0.0
                )
