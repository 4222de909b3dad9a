"""Bands, for models with no structure to exploit: any cones, any number of variables.

Each term is replaced by rows that describe a function below it, so the optimum is a bound. With few
steps in the weights, that is exact and one solve is enough. Otherwise each round is solved only as
closely as its rows are true, and they are then refined around the ranks at its point. Where the
cones allow, the rounds are stages of one interior-point run.
"""

from collections.abc import Generator
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...._checks import Array
from ....backends._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED, USER_LIMIT
from ...certify.polish import _candidates as polish
from ...certify.polish._through_norm import through_norm
from ...model import _work
from ...model._cuts import Cut
from ...model._model import Model, Multipliers
from ...model._outcome import Goal, Outcome, Rounds, Start, finished
from ...model._settings import LEAST_OBJECTIVE, TRIAL_FEASIBILITY
from ...model._trials import Trial, evaluate, offer
from ...subsolvers import _path
from ...subsolvers._master import Answer
from ...subsolvers._whole import WholeSolver
from ._hinges import Relaxation, Seen
from ._levels import Levels
from ._lines import Lines
from ._relaxed import Relaxed

_MOST_ROUNDS, _MOST_STALLS = 30, 2
PER_ROW = 4  # entries that each of an argument's rows, or a hinge, adds to the model
_HINGES_PER_ENTRY, _DENSE_WEIGHT, _FEWEST_HINGES = 1 / 30, 0.05, 2000
_MOST_GROWTH, _MOST_ENTRIES = 40, 2e6  # a relaxation past both is left to another engine
_FIRST_GAP = 0.3
_FEW_STEPS = 12  # of the weights: so few are all in place after a cold round or two
_WARM_STRIDE, _COLD_STRIDE = 10, 50  # by how much a round narrows the gap
_LAST_SHARE, _MARGIN_SHARE = 0.1, 0.5  # of the tolerance: for the last solve, and for the caps
_ERROR_SHARE = 0.2  # of a round's gap: what its rows may lose
_FINEST, _FINER = 1.5, 4  # the last round's error, in tolerances; its fall if that was not enough
_ROOM_TO_MOVE = 5  # a warm start needs a gap of so many times the change in the rows
_SOLVER_NOISE = 1e-10  # of the objective, in scaled units
_WIDEST_MARGIN = 1e-4
_START_ERROR = 1e-4  # in scaled units: a point from elsewhere is not worth finer levels


def affordable_hinges(model: Model) -> float:
    """How many hinges would not slow a solve down much."""
    own = sum(PER_ROW * t.size + _DENSE_WEIGHT * t.entries for t in model.terms)
    return max(_HINGES_PER_ENTRY * (model.A.nnz + own), _FEWEST_HINGES)


def takes(model: Model) -> bool:
    known = all(t.function.ranks or t.function.proximal for t in model.terms)
    return known and not (model.is_curved or model.integer.size or model.streamed)


class Bands:
    def __init__(self, model: Model, second: bool = False, bounded: bool = False) -> None:
        """``second`` passes over the first choice of solver; ``bounded`` rules out rays."""
        self._second, self._bounded = second, bounded

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        outcome = Outcome("bands" if model.terms else "exact")
        if np.any(model.lower > model.upper):
            return outcome.finish(goal, INFEASIBLE)
        run = _Run(model, goal, outcome, self._second, self._bounded)
        return outcome.finish(goal, (yield from run.loop(start)))


class _Stage(NamedTuple):
    relaxed: Relaxed
    checkpoint: _path.Checkpoint


class _Run:
    def __init__(
        self, model: Model, goal: Goal, outcome: Outcome, second: bool, bounded: bool
    ) -> None:
        self.model, self.goal, self.outcome, self.bounded = model, goal, outcome, bounded
        self.entries = model.A.nnz + sum(term.entries + term.size for term in model.terms)
        self.hinges, self.has_room = affordable_hinges(model), True
        self.margins, self.cuts = np.zeros(len(model.terms)), list[Cut]()
        self.relaxations, self.solver = self._coarsest(), WholeSolver(second, goal)
        self.last_gap = _LAST_SHARE * goal.tol
        self.gap, self.path = self.last_gap, None  # the next round's, and its solver if it is warm
        self.error = goal.tol  # relative: what the next round's rows are refined for
        self.stalls, self.reached, self.is_careful = 0, np.inf, False
        self.stages: list[_Stage] = []  # of the path so far, by falling gap
        if not all(relaxation.is_exact for relaxation in self.relaxations):
            self.gap = self.error = max(_FIRST_GAP, self.last_gap)
            is_open = not second and _path.takes(model) and all(t.ranked for t in model.terms)
            is_open &= any(t.function.steps(t.size) > _FEW_STEPS for t in model.terms)
            self.path = _path.CentralPath(model) if is_open else None

    def _coarsest(self) -> list[Relaxation]:
        share = self.hinges / max(sum(term.size for term in self.model.terms), 1)
        return [
            (Levels if term.ranked else Lines)(term, share * term.size)
            for term in self.model.affine_terms
        ]

    def loop(self, start: Start | None) -> Generator[Outcome, Start | None, str]:
        model, goal, outcome = self.model, self.goal, self.outcome
        if (
            start is not None and self.path is None
        ):  # the path needs a centred point, not a good one
            arguments = start.arguments or [term.argument(start.x) for term in model.terms]
            for relaxation, z in zip(self.relaxations, arguments, strict=True):
                relaxation.refine(Seen(z), _START_ERROR, keeps_bands=False)
            self.gap = self.error = min(self.gap, max(_START_ERROR, self.last_gap))
        while not goal.is_over and outcome.rounds < _MOST_ROUNDS:
            if start is not None:
                self.cuts += [cut for cut in start.cuts if not model.summands[cut.owner]]
            if _work.set_up(self.entries - _MOST_ENTRIES) > _work.IN_A_SECOND * goal.budget.seconds:
                return USER_LIMIT  # setting so large a program up could not be cut short
            rows = [relaxation.rows() for relaxation in self.relaxations]
            relaxed = Relaxed(model, rows, self.margins, folds=not self.cuts)
            if relaxed.model.A.nnz > max(_MOST_GROWTH * self.entries, _MOST_ENTRIES):
                return STALLED
            outcome.rounds += 1
            answer = self._solve(relaxed)
            if answer is None:
                status = None
            elif answer.status == OPTIMAL:
                status = self._learn(relaxed, answer)
            elif answer.status == UNBOUNDED:
                status = self._after_unbounded()
            else:
                status = self._after_failure(relaxed, answer)
            if status is not None:
                return status
            start = yield outcome
        return STALLED

    def _solve(self, relaxed: Relaxed) -> Answer | None:
        budget, is_last = self.goal.budget, self.gap <= self.last_gap
        budget.spend(10 * _work.STEP * len(self.relaxations))
        if self.path is not None:
            warm = None
            if self.stages:
                before, at = self.stages[-1]
                x, prices = before.point(at.multipliers.x), before.prices(at.multipliers)
                warm = _path.WarmStart(at, relaxed.centre(x), relaxed.of_terms(prices))
            if way := self.path.solve(relaxed.model, warm, self.gap, is_last, budget):
                self.stages += [_Stage(relaxed, at) for at in way]
                x = way[-1].multipliers.x
                return Answer(
                    OPTIMAL, x, relaxed.model.objective(x) - way[-1].gap, way[-1].multipliers
                )
            self.stalls += 1
            may_be_empty = self.outcome.x is None and not self.model.summands.all()
            if len(self.stages) > 1 and self.stalls <= _MOST_STALLS and not may_be_empty:
                self._step_back(_WARM_STRIDE**2 * self.stages[-1].checkpoint.gap)
                return None
            self.path, self.stages = None, []
        return self.solver.solve(relaxed.model, self.cuts, self.gap, is_last, budget)

    def _learn(self, relaxed: Relaxed, answer: Answer) -> str | None:
        """Take the point and the bound, and refine. A status if that is the end."""
        model, goal, outcome = self.model, self.goal, self.outcome
        assert answer.x is not None and answer.multipliers is not None
        multipliers, prices = (
            relaxed.condensed(answer.multipliers),
            relaxed.prices(answer.multipliers),
        )
        trial = evaluate(model, x := relaxed.point(answer.x), goal.budget)
        offer(model, trial, outcome)
        outcome.latest, outcome.cuts = x, [*multipliers.in_use().cuts, *trial.cuts]
        claim, is_last = answer.bound - float(prices @ self.margins), self.gap <= self.last_gap
        size = max(abs(claim), LEAST_OBJECTIVE)
        outcome.error = (
            abs(trial.value + float(prices @ np.maximum(trial.excess, 0)) - claim) / size
        )
        if is_last and outcome.error <= goal.tol and trial.value < outcome.value:
            self._polish(trial.x)
        is_near = outcome.value - claim <= goal.allowed_gap(outcome.value) < np.inf
        if is_last and (is_near or claim >= goal.cutoff):
            if self._confirm(relaxed, answer.multipliers, claim):
                return OPTIMAL
            return None if self._take_care(relaxed) else STALLED
        proof = polish.best_among(model, multipliers, through_norm(model, multipliers), claim)
        outcome.raise_bound(proof.bound, proof.multipliers)
        outcome.log(goal)
        if outcome.value - outcome.bound <= goal.tol * abs(outcome.value) < np.inf:
            return OPTIMAL
        if not goal.needs_bound and model.summands.all() and outcome.error <= goal.tol:
            return OPTIMAL
        reach = max(abs(outcome.value), abs(claim)) if claim <= _SOLVER_NOISE else np.inf
        if is_last and reach <= goal.tol:  # the optimum is zero, or it needs other units
            self._confirm(relaxed, answer.multipliers, claim)
            return STALLED
        if not is_last and reach <= LEAST_OBJECTIVE:  # so near zero, no relative gap would narrow
            self.is_careful, self.gap, self.path = True, self.last_gap, None
            return None
        changed = self._refine(relaxed, answer, trial, prices, size)
        return None if changed or not is_last or self.solver.take_care() else STALLED

    def _take_care(self, relaxed: Relaxed) -> bool:
        """After a polish has failed. Further along the path, the active rows stand out more."""
        if self.path is None:
            return self.solver.take_care()
        self._centre(relaxed, self.stages[-1].checkpoint)
        self.stalls, self.last_gap = self.stalls + 1, self.last_gap / _COLD_STRIDE
        self.gap = self.last_gap
        return self.stalls <= _MOST_STALLS

    def _centre(self, relaxed: Relaxed, at: _path.Checkpoint) -> None:
        seen = relaxed.seen(at.multipliers, at.mu)
        for relaxation, own in zip(self.relaxations, seen, strict=True):
            relaxation.refine(own, np.inf, keeps_bands=True)

    def _polish(self, x: Array) -> None:
        """For a point that is good enough, but misses the rows."""
        model, budget = self.model, self.goal.budget
        if model.violation(x) > TRIAL_FEASIBILITY:
            for point in polish.points(model, x, budget):
                offer(model, evaluate(model, point, budget), self.outcome)
                if model.violation(point) <= TRIAL_FEASIBILITY:
                    return

    def _refine(
        self, relaxed: Relaxed, answer: Answer, trial: Trial, prices: Array, size: float
    ) -> bool:
        """Set the next round's gap, rows and margins. False if the last two are as they were."""
        model, reached = self.model, self.outcome.error
        assert answer.x is not None and answer.multipliers is not None
        stride = _COLD_STRIDE if self.path is None else _WARM_STRIDE
        floor = _FINEST * self.goal.tol  # more levels than are needed would fill the factor in
        floor = min(floor, self.error) / (_FINER if self.gap <= self.last_gap else 1)
        self.error = max(min(self.error, reached / stride), floor)
        self.gap = self.last_gap if self.error <= _FINEST * self.goal.tol else self.error
        # Without progress, the cause may be the error of a rough solve.
        self.is_careful |= self.path is None and reached >= self.reached
        self.reached, self.gap = reached, self.last_gap if self.is_careful else self.gap

        # What each term may lose, in its own units. One without a price must only be feasible.
        shares = np.array([term.size for term in model.terms]) / np.maximum(prices, 1e-300)
        shares *= size / sum(term.size for term in model.terms) if model.terms else 1
        allowed = _ERROR_SHARE * self.error * shares
        is_missed = trial.excess > -allowed
        allowed[is_missed] = np.minimum(allowed, _ERROR_SHARE * max(self.error, _WIDEST_MARGIN))[
            is_missed
        ]
        margins = np.minimum(_MARGIN_SHARE * self.goal.tol * shares, _WIDEST_MARGIN)
        margins = np.where(model.summands, 0.0, margins * self.has_room)
        changed = not np.allclose(margins, self.margins, 0.5, 0)

        mu = 0.0 if self.path is None else self.stages[-1].checkpoint.mu
        seen, lost = relaxed.seen(answer.multipliers, mu), 0.0
        for relaxation, own, most, price in zip(
            self.relaxations, seen, allowed, prices, strict=True
        ):
            before = relaxation.layout
            lost += price * relaxation.refine(own, most, keeps_bands=False)
            changed |= before != relaxation.layout
        self.margins = margins
        if self.path is not None:
            self._step_back(max(lost, reached * size - self.stages[-1].checkpoint.gap))
        return changed

    def _step_back(self, change: float) -> None:
        """Go back along the path until the change in the rows is small beside the gap."""
        count = len(self.stages)
        while len(self.stages) > 1 and self.stages[-1].checkpoint.gap < _ROOM_TO_MOVE * change:
            self.stages.pop()
        if len(self.stages) < count:
            self._centre(*self.stages[-1])

    def _confirm(self, relaxed: Relaxed, given: Multipliers, claim: float) -> bool:
        """Whether the claim holds up. Rows leave a polish more room than cuts do."""
        model, goal, outcome = self.model, self.goal, self.outcome
        enough = min(outcome.value - goal.allowed_gap(outcome.value), claim)
        polished = map(relaxed.condensed, polish.multipliers(relaxed.model, given, goal.budget))
        first = relaxed.condensed(given)
        repairs = chain(polished, polish.multipliers(model, first, goal.budget))
        best = polish.best_among(model, first, repairs, enough)
        outcome.raise_bound(claim if best.bound >= enough else best.bound, best.multipliers)
        outcome.log(goal)
        return not best.bound < enough

    def _after_unbounded(self) -> str | None:
        """Either the model is unbounded too, or the relaxation is too coarse to hold it."""
        if not all(r.keeps_all or not r.located for r in self.relaxations):
            self.relaxations = self._coarsest()
        elif not self.bounded:
            self.bounded = True  # unless a ray is found now
            self.outcome.ray = polish.steepest_ray(self.model, self._on_directions, self.goal)
            if self.outcome.ray is not None:
                return UNBOUNDED
        elif not self.relaxations:
            return STALLED
        else:
            self.hinges *= 4
            self.relaxations = self._coarsest()
        for relaxation in self.relaxations:
            relaxation.keeps_all = True
        is_too_large = self.hinges >= _MOST_GROWTH * (self.entries + affordable_hinges(self.model))
        return STALLED if is_too_large else None

    def _on_directions(self, directions: Model, goal: Goal) -> Outcome:
        """The cuts that show that there is no ray also keep the next relaxation bounded."""
        found = finished(Bands(directions, self.solver.second, bounded=True).run(directions, goal))
        if found.latest is not None:
            self.cuts += evaluate(self.model, found.latest / _WIDEST_MARGIN, goal.budget).cuts
        return found

    def _after_failure(self, relaxed: Relaxed, answer: Answer) -> str | None:
        outcome, given, is_empty = self.outcome, answer.multipliers, answer.status == INFEASIBLE
        if answer.status != USER_LIMIT and self.margins.any():
            self.margins, self.has_room = 0 * self.margins, False
            return None
        if given is not None and is_empty:
            given = polish.farkas_ray(relaxed.model, given, self.goal.budget) or given
        if given is not None and (is_empty or outcome.multipliers is None):
            outcome.multipliers = relaxed.condensed(given, has_objective=not is_empty)
        if outcome.latest is None and answer.x is not None:
            outcome.latest = relaxed.point(answer.x)
        return answer.status
