"""Splitting: a semismooth Newton augmented Lagrangian method (Li, Sun and Toh, 2018).

It is for linear and quadratic models whose terms have many variables. They are written as

    minimise    x P x / 2 + q x + sum_i h_i(K_i x + f_i)

with a block ``h_i`` for the bounds, for the rows and for each term. The method of multipliers
(Hestenes and Powell) then repeats, with ``v_i = K_i x + f_i + y_i / penalty``:

    x   = argmin  x P x / 2 + q x + sum_i envelope_i(v_i)      the subproblem
    y_i = penalty * (v_i - prox_i(v_i))                        the multiplier update

Here ``envelope_i(v) = min_u h_i(u) + penalty * |u - v|^2 / 2`` is the Moreau envelope, and
``prox_i(v)`` is that ``u``. ADMM would take one gradient-like step on the subproblem. This takes a
few semismooth Newton steps, so it needs tens of updates instead of thousands.
"""

from collections.abc import Generator, Iterator
from contextlib import suppress
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ...._checks import Array
from ...._errors import SolverError
from ....backends._reply import INFEASIBLE, STALLED, UNBOUNDED, USER_LIMIT
from ...certify.judge._bounds import dual_bound
from ...model import _work
from ...model._margins import Margins
from ...model._model import Model
from ...model._outcome import Goal, Outcome, Rounds, Start
from ...model._settings import GAP_NOISE
from ._blocks import Block, Box, Ordered, Rows
from ._certificate import Claim, DualBound, repaired
from ._lagrangian import Lagrangian

# A row of up to this many non-zeros can enter the Newton matrix without making it dense.
_SHORT_ROW = 50
# Up to this many rows are cheap as a low-rank update, and add few Newton steps.
_MANY_ROWS = 300
# A point with no larger violation is offered as the incumbent: it is feasible but for rounding.
_FEASIBLE = 1e-12
# An iterate this large, in scaled units, has diverged, and is tried as a ray.
_DIVERGED = 1e10

# The penalty. A larger one needs fewer updates, and more Newton steps between them.
_FIRST_PENALTY = 0.06
_MOST_PENALTY = 1e7  # it multiplies the rounding error of the multipliers
_FEW_STEPS = 5  # a subproblem that took no more was easy,
_FAST_GROWTH = 3.0  # and the penalty grows by this factor
_SOME_STEPS = 12  # after one that took no more,
_SLOW_GROWTH = 1.8  # it grows by this; after a harder one it stays
_WARM_PENALTY = 0.1  # of the last run's, which would be too stiff for changed data

# A subproblem that takes more steps than its limit is given up, and the run backs off.
_FIRST_STEP_LIMIT = 40  # it doubles each time,
_MOST_STEPS = 400  # up to this
_PENALTY_CUT = 3.2  # the penalty is divided by this, which undoes a little more than one growth
_TOLERANCE_CUT = 0.3  # the subproblems' tolerance is multiplied by this,
_LEAST_TOLERANCE = 1e-3  # down to this share of the first
_LEAST_GROWTH = 1.5  # the limit on the penalty's growth falls towards this
_MINOR_DECREASE = 0.02  # of the pending update: after a last step so small, it is made all the same

# A subproblem ends once a step is long, and its decrease and the gradient that is left are small
# beside the pending update (after Rockafellar). Earlier wastes updates, and later wastes steps.
_LONG_STEP = 0.35  # of the Newton step: a shorter one has met kinks, and says little
_SMALL_DECREASE = 0.05  # of the update
_SMALL_GRADIENT = 1.5  # its square, likewise
# The bound needs a subproblem that is solved to rounding error. Either of these shows that.
_NO_DECREASE = 1e-23  # of the objective's unit
_EXACT_RESIDUAL = 1e-11  # the relative gradient

# The run stalls unless its error falls by this factor
_PROGRESS = 0.7
# within so many updates. More patience delays the hand-over to another engine.
_MOST_IDLE_UPDATES = 25
# A repair costs a few steps, so it waits until the gap is within so many times the allowed one.
_WORTH_REPAIRING = 5

_MARGIN_SHARE = 0.3  # of the allowed gap, which the margins may cost; the steps need the rest
_LEAST_PRICE = 0.1  # of the objective's unit, for all caps together: lower prices may yet rise
_IDLE_WITHOUT_ROOM = 8  # idle updates, after which the margins are taken to be the obstacle


def takes(model: Model) -> bool:
    """Whether the model is a continuous LP or QP, with terms that have proximal steps."""
    if model.cones or model.is_curved or model.integer.size or model.streamed:
        return False
    return all(term.function.proximal for term in model.terms)


def usual_steps(model: Model) -> float:
    """A forecast of the Newton steps of a whole run."""
    steps = 50.0
    if model.b.size > _MANY_ROWS:  # many rows make many kinks
        steps += 6 * model.b.size**0.5
    return steps + 5 * len(model.terms)


def step_work(model: Model) -> float:
    """A forecast of the work of one Newton step, with its line search."""
    work = 2 * _work.SORTED_ENTRY * model.entries + _work.STEP / 50 * model.b.size
    for term in model.affine_terms:
        work += 9 * _work.STEP + 4 * _work.DENSE_ENTRY * term.entries  # products with its matrix
        work += 30 * _work.SORTED_ENTRY * term.size  # proximal steps
        if term.factors:  # the Newton matrix is dense, though most of a wide one is left out
            work += _work.DENSE_FLOP * min(model.q.size, 1000) ** 3 / 3
        else:
            work += _work.SORTED_ENTRY * term.entries**2 / term.size
    return work


def _blocks(model: Model) -> list[Block]:
    """The bounds first, then the short rows if there are many, the other rows, and the terms."""
    is_short = np.diff(model.A.indptr) <= _SHORT_ROW
    if is_short.sum() <= _MANY_ROWS:
        is_short[:] = False
    blocks: list[Block] = [Box(model)]
    if is_short.any():
        blocks.append(Rows(model, np.flatnonzero(is_short), short=True))
    if not is_short.all():
        blocks.append(Rows(model, np.flatnonzero(~is_short), short=False))
    blocks.extend(Ordered(model, j) for j in range(len(model.terms)))
    return blocks


class _Dual(NamedTuple):
    """The dual side of a warm start."""

    multipliers: list[Array]  # of each block
    balance: list[float]  # each block's base penalty
    penalty: float


def _warm_start(blocks: list[Block], start: Start | None) -> float:
    """Give the blocks an earlier run's multipliers, if they fit. Returns the first penalty."""
    dual = start.notes.get(Splitting) if start else None
    if dual is None or len(dual.multipliers) != len(blocks):
        return _FIRST_PENALTY
    for block, old, base_penalty in zip(blocks, dual.multipliers, dual.balance, strict=True):
        if old.size <= block.y.size:
            block.base_penalty = base_penalty
            # A term's new entries start at zero. Its variable's multiplier stays the last.
            block.y[: old.size - 1] = old[:-1]
            block.y[-1] = old[-1]
    return dual.penalty


class Splitting:
    """The engine. It keeps nothing between runs: a warm start comes in the ``Start``."""

    def __init__(self, model: Model) -> None:
        pass

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        """Yield the outcome so far before each Newton step, and return the last."""
        outcome = Outcome("splitting")
        if np.any(model.lower > model.upper):
            return outcome.finish(goal, INFEASIBLE)
        blocks = _blocks(model)
        penalty = _warm_start(blocks, start)
        x = np.clip(0.0 if start is None else start.x, model.lower, model.upper)
        run = _Run(Lagrangian(model, blocks, x), goal, outcome, penalty)
        try:
            rounds = run.loop()
            while True:
                # NumPy's error state must not reach the caller, so the yield is outside it.
                with np.errstate(over="raise", invalid="raise", divide="raise"):
                    so_far = next(rounds, None)
                if so_far is None:
                    break
                yield so_far  # another's point would not help: the multipliers are what is slow
        except (SolverError, FloatingPointError) as error:
            goal.say(f"splitting gives up: {error}")
        run.settle_claims()

        if outcome.latest is not None and np.abs(outcome.latest).max() >= _DIVERGED:
            outcome.ray = outcome.latest
            outcome.latest = None
            return outcome.finish(goal, UNBOUNDED)
        run.leave_notes()
        return outcome.finish(goal, USER_LIMIT if run.time_is_short() else STALLED)


class _Run:
    """One run of the method of multipliers, which writes its results into ``outcome``."""

    def __init__(
        self, lagrangian: Lagrangian, goal: Goal, outcome: Outcome, penalty: float
    ) -> None:
        self.lagrangian = lagrangian
        self.model = lagrangian.model
        self.blocks = lagrangian.blocks
        self.goal = goal
        self.outcome = outcome
        self.penalty = penalty
        self.most_growth = _FAST_GROWTH  # of the penalty, at one update
        self.most_steps = _FIRST_STEP_LIMIT  # of one subproblem
        self.tolerance = 1.0  # of the subproblems, as a share of the first
        self.margins = Margins(self.model)
        self.dual_bound = DualBound(self.model, self.blocks)
        self.claims: dict[int, Claim] = {}  # the best of each kind that has not been checked
        self.confirmed_bound = -np.inf
        self.step_work = step_work(self.model)
        self.step_seconds = 0.0  # only to keep time for the last repair before a time limit
        self.idle_updates = 0  # since the error last fell

    def loop(self) -> Iterator[Outcome]:
        """The outer iteration: solve a subproblem, test for termination, update the multipliers."""
        lagrangian, goal, outcome = self.lagrangian, self.goal, self.outcome
        exactly = False
        least_error = np.inf
        while not goal.is_over and self.idle_updates < _MOST_IDLE_UPDATES:
            lagrangian.restart(self.penalty)
            steps = yield from self._solve_subproblem(exactly)
            estimated_bound = self._update_bound()
            gap, violation = self._update_incumbent(estimated_bound)
            error = max(gap, violation)
            outcome.error = error
            outcome.log(goal)
            if outcome.within(goal):
                yield from self._claim()
            if outcome.closed(goal) or self._must_stop():
                return

            # Then only the subproblem's inexactness keeps the bound down.
            exactly = gap < 0.5 * goal.tol and violation <= _FEASIBLE
            self.idle_updates += 1
            if error < _PROGRESS * least_error:
                least_error = error
                self.idle_updates = 0
            if steps is None:
                self._back_off()
            else:
                lagrangian.update_multipliers()
                self._raise_penalty(steps)

    def _claim(self) -> Iterator[Outcome]:
        """Submit each kind of bound that would close the gap. If all fail, the run goes on."""
        outcome = self.outcome
        self.leave_notes()
        needed = outcome.value - self.goal.allowed_gap(outcome.value)
        for claim in sorted(self.claims.values(), key=lambda claim: -claim.bound):
            if claim.bound >= needed:
                evidence = self.dual_bound.evidence(claim)
                yield outcome.provisional(bound=claim.bound, multipliers=evidence)
        self.settle_claims()

    def settle_claims(self) -> None:
        """Lower the bound to what the multipliers prove as they are."""
        for claim in self.claims.values():
            proof = dual_bound(self.model, self.dual_bound.evidence(claim))
            if proof.bound >= self.confirmed_bound:
                self.confirmed_bound = proof.bound
                self.outcome.multipliers = proof.multipliers
        self.claims = {}
        self.outcome.bound = self.confirmed_bound

    def leave_notes(self) -> None:
        """The dual side of a warm start, if the gap has closed."""
        if self.outcome.within(self.goal):
            self.outcome.notes[Splitting] = _Dual(
                multipliers=self.lagrangian.multipliers,
                balance=[block.base_penalty for block in self.blocks],
                penalty=max(self.penalty * _WARM_PENALTY, _FIRST_PENALTY),
            )

    def time_is_short(self) -> bool:
        """Whether what is left is needed to repair the point, which costs about two steps."""
        return self.goal.is_over or self.goal.budget.seconds <= 2 * self.step_seconds

    def _must_stop(self) -> bool:
        return self.time_is_short() or np.abs(self.lagrangian.x).max() > _DIVERGED

    def _raise_penalty(self, steps: int) -> None:
        """The fewer ``steps`` the last subproblem took, the more the penalty grows."""
        if steps <= _FEW_STEPS:
            growth = _FAST_GROWTH
        elif steps <= _SOME_STEPS:
            growth = _SLOW_GROWTH
        else:
            growth = 1.0
        self.penalty = min(self.penalty * min(growth, self.most_growth), _MOST_PENALTY)

    def _back_off(self) -> None:
        """The steps ran out. Go on more carefully each time, or the penalty would cycle."""
        self.penalty /= _PENALTY_CUT
        self.most_steps = min(2 * self.most_steps, _MOST_STEPS)
        self.tolerance = max(_TOLERANCE_CUT * self.tolerance, _LEAST_TOLERANCE)
        self.most_growth = max((1 + self.most_growth) / 2, _LEAST_GROWTH)

    def _solve_subproblem(self, exactly: bool) -> Generator[Outcome, None, int | None]:
        """Take Newton steps until what is left is small beside the pending multiplier update.

        If ``exactly``, until it is rounding error. Returns their number, or None if cut short.
        """
        lagrangian = self.lagrangian
        if lagrangian.residual <= _EXACT_RESIDUAL / 10:
            return 0
        for steps in range(1, self.most_steps + 1):
            if self._must_stop():
                return None
            yield self.outcome
            decrease, length = self._newton_step()
            update = lagrangian.multiplier_move()
            if lagrangian.residual <= _EXACT_RESIDUAL:
                return steps
            if exactly:
                is_solved = decrease < _NO_DECREASE * lagrangian.unit
            else:
                is_solved = self._is_nearly_solved(decrease, update)
            if length > _LONG_STEP and is_solved:
                return steps
        if decrease * length < _MINOR_DECREASE * update:
            lagrangian.update_multipliers()
        return None

    def _newton_step(self) -> tuple[float, float]:
        """Take a step and charge its work. Returns its predicted decrease, and its length."""
        lagrangian = self.lagrangian
        self.outcome.rounds += 1
        began = perf_counter()
        decrease, length = lagrangian.step()
        search_work = lagrangian.trials * (self.model.work + 2 * _work.STEP)
        self.goal.budget.spend(max(self.step_work, lagrangian.solving_work + search_work))
        self.step_seconds = perf_counter() - began
        return decrease, length

    def _is_nearly_solved(self, decrease: float, update: float) -> bool:
        """Whether the last step's ``decrease`` and the gradient are small beside the ``update``."""
        lagrangian = self.lagrangian
        gradient = np.linalg.norm(lagrangian.gradient) * np.linalg.norm(lagrangian.x)
        allowed_square = _SMALL_GRADIENT * self.tolerance * update * lagrangian.unit
        return bool(decrease <= _SMALL_DECREASE * update and gradient**2 <= allowed_square)

    def _update_bound(self) -> float:
        """Record the iterate's dual bounds. Returns the one that an exact subproblem would give."""
        at = self.lagrangian
        claims, estimate = self.dual_bound.at(
            at.x, at.multipliers, at.smooth, at.whole_gradient, at.gradient_size
        )
        for kind, claim in enumerate(claims):
            bound = claim.bound - at.rounding()
            best = self.claims[kind].bound if kind in self.claims else self.confirmed_bound
            if bound >= best:
                self.claims[kind] = claim._replace(bound=bound)
                self.outcome.bound = max(self.outcome.bound, bound)
        return estimate

    def _update_incumbent(self, estimated_bound: float) -> tuple[float, float]:
        """Offer the iterate, repaired if that may pay, and adjust the margins.

        Returns its relative gap to the ``estimated_bound``, and its violation.
        """
        model, goal, at = self.model, self.goal, self.lagrangian
        point = np.clip(at.x, model.lower, model.upper)
        self.outcome.latest = point
        value, violation = self._offer(point)
        size = max(abs(value), GAP_NOISE / goal.tol)
        is_near = abs(value - estimated_bound) <= _WORTH_REPAIRING * goal.tol * size
        if violation > _FEASIBLE and (is_near or self.time_is_short()):
            with suppress(SolverError):
                mended = repaired(model, self.blocks, at.multipliers, at.x, goal.budget)
                mended_value, mended_violation = self._offer(mended)
                if mended_violation < violation:
                    value = mended_value
                    violation = mended_violation
        self._fit_margins(goal.tol * size)
        return abs(value - estimated_bound) / size, violation

    def _offer(self, point: Array) -> tuple[float, float]:
        """Offer the point if it is feasible. Returns its objective and its violation.

        The variables of the terms that are summands of the objective are set in place.
        """
        model = self.model
        violation = model.violation(point)
        for j, term in enumerate(model.affine_terms):
            term_value = term.function.value(term.argument(point))
            if model.summands[j]:
                point[term.theta] = term_value
            excess = (term_value - point[term.theta]) / max(1.0, abs(term_value))
            violation = max(violation, excess)
        value = model.objective(point)
        if violation <= _FEASIBLE:
            self.outcome.offer(point, value)
        return value, violation

    def _fit_margins(self, allowed_gap: float) -> None:
        """Spend part of the gap on strict feasibility, unless there seems to be no room."""
        if not self.margins.are_needed:
            return
        pairs = zip(self.blocks, self.lagrangian.multipliers, strict=True)
        terms = [(block, y) for block, y in pairs if isinstance(block, Ordered)]
        prices = np.array([-y[-1] * block.stretch for block, y in terms])
        least_price = _LEAST_PRICE * self.lagrangian.unit / len(terms)
        has_room = self.idle_updates < _IDLE_WITHOUT_ROOM
        affordable = _MARGIN_SHARE * allowed_gap if has_room else 0.0
        self.margins.aim(np.maximum(prices, least_price), affordable)
        for (block, _), margin in zip(terms, self.margins.values, strict=True):
            if block.price is None:
                block.tighten(margin)
