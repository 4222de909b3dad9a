"""Bands: successive relaxations by aggregation, for any cones and any number of variables.

    minimise  objective(x)   subject to  the rows and cones,  term_j(x) <= x[theta_j]

Each term is replaced by Rockafellar and Uryasev's rows for a function below it, so the optimum is a
bound. With few steps in the weights, that is exact and one solve is enough. Otherwise each round is
solved only as closely as its rows are true, and they are then refined around the ranks at its
point. Where the cones allow, the rounds are warm-started stages of one interior-point run.
"""

from collections.abc import Generator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...._checks import Array
from ....backends._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED, USER_LIMIT
from ...certify.judge._bounds import dual_bound
from ...model import _work
from ...model._cuts import Cut
from ...model._margins import WIDEST, Margins
from ...model._model import Model
from ...model._outcome import Goal, Origin, Outcome, Rounds, Start, finished, until_a_claim
from ...model._rays import falling_directions
from ...model._settings import LEAST_OBJECTIVE, TRIAL_FEASIBILITY
from ...model._trials import Trial, evaluate, offer
from ...subsolvers import _path
from ...subsolvers._master import Answer
from ...subsolvers._whole import WholeSolver
from ._hinges import Relaxation, Seen
from ._levels import Levels
from ._lines import Lines
from ._relaxed import Relaxed

# The size of a relaxation. More hinges need fewer rounds, and make each dearer.
PER_ROW = 4  # entries that each of an argument's rows, or a hinge, adds to the model
_HINGES_PER_ENTRY = 1 / 30  # so many add about a tenth to a solve
_DENSE_WEIGHT = 0.05  # a dense entry goes through BLAS, at this share of a sparse one's cost
_FEWEST_HINGES = 2000  # so few cost less than the overhead of a round
_MOST_GROWTH = 40  # a relaxation of so many times the model's entries,
_MOST_ENTRIES = 2e6  # and of more than this, is left to another engine

# The rounds. Each narrows the gap by a stride; a longer one saves rounds, and refines less aptly.
_FIRST_GAP = 0.3
_WARM_STRIDE = 10  # on the central path, where a round costs a few steps
_COLD_STRIDE = 50  # where it costs a whole solve
_FEW_STEPS = 12  # of the weights: so few are all in place after a cold round or two
_MOST_ROUNDS = 30  # six digits take under ten
_MOST_STALLS = 2  # of the interior-point run, before cold solves take over
_ROOM_TO_MOVE = 5  # a warm start needs a gap of so many times the change in the rows
_START_ERROR = 1e-4  # in scaled units: a point from elsewhere is not worth finer levels

# How the tolerance is shared out.
_LAST_SHARE = 0.1  # for the last solve's own gap
_MARGIN_SHARE = 0.5  # for the margins, which must cover what the rows of a cap lose
_FIRST_MARGIN = 0.02  # for each margin before any prices are known; they add up to a few
_ERROR_SHARE = 0.2  # of a round's gap, for what its rows lose
_FINEST = 1.5  # the last round's gap, in tolerances: more levels would fill the factor in
_FINER = 4  # its fall, if that was not enough
_SOLVER_NOISE = 1e-10  # of the objective, in scaled units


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


# A step of the run. It may yield claims, and returns the last status, or None to go on.
Step = Generator[Outcome, Start | None, str | None]


class _Run:
    def __init__(
        self, model: Model, goal: Goal, outcome: Outcome, second: bool, bounded: bool
    ) -> None:
        """Begin with the coarsest relaxation, and on the central path if that will pay."""
        self.model, self.goal, self.outcome = model, goal, outcome
        self.bounded = bounded
        self.entries = model.A.nnz + sum(term.entries + term.size for term in model.terms)
        self.hinges = affordable_hinges(model)
        self.relaxations = self._coarsest()
        self.margins = Margins(model)
        self.cuts: list[Cut] = []  # beside the relaxations' rows

        self.last_gap = _LAST_SHARE * goal.tol
        self.gap = self.last_gap  # to which the next round is solved
        self.error = goal.tol  # relative: what the next round's rows are refined for
        self.reached = np.inf  # the true gap after the last round
        self.is_careful = False  # whether every round is solved to the last gap

        self.solver = WholeSolver(second, goal)
        self.path: _path.CentralPath | None = None  # the solver instead, while rounds are warm
        self.stages: list[_Stage] = []  # of the path so far, by falling gap
        self.stalls = 0
        if not all(relaxation.is_exact for relaxation in self.relaxations):
            self.gap = self.error = max(_FIRST_GAP, self.last_gap)
            is_possible = _path.takes(model) and all(t.ranked for t in model.terms)
            has_many_steps = any(t.function.steps(t.size) > _FEW_STEPS for t in model.terms)
            if is_possible and has_many_steps and not second:
                self.path = _path.CentralPath(model)
        else:  # one solve should do, so the caps cannot wait for their prices
            self.margins.start(_FIRST_MARGIN * goal.tol)

    def _coarsest(self) -> list[Relaxation]:
        share = self.hinges / max(sum(term.size for term in self.model.terms), 1)
        return [
            (Levels if term.ranked else Lines)(term, share * term.size)
            for term in self.model.affine_terms
        ]

    @property
    def is_last(self) -> bool:
        return self.gap <= self.last_gap

    def loop(self, start: Start | None) -> Generator[Outcome, Start | None, str]:
        """Write the relaxation, solve it, and learn from the answer."""
        model, goal, outcome = self.model, self.goal, self.outcome
        if start is not None and self.path is None:  # a path needs a centred point, not a good one
            self._refine_at(start)
        while not goal.is_over and outcome.rounds < _MOST_ROUNDS:
            if start is not None:
                self.cuts += [cut for cut in start.cuts if not model.summands[cut.owner]]
            if not goal.budget.has_time_for(_work.set_up(self.entries - _MOST_ENTRIES)):
                return USER_LIMIT
            rows = [relaxation.rows() for relaxation in self.relaxations]
            relaxed = Relaxed(model, rows, self.margins.values, folds=not self.cuts)
            if relaxed.model.A.nnz > max(_MOST_GROWTH * self.entries, _MOST_ENTRIES):
                return STALLED
            outcome.rounds += 1
            answer = self._solve(relaxed)
            if answer is None:
                status = None
            elif answer.status == OPTIMAL:
                status = yield from self._learn(relaxed, answer)
            elif answer.status == UNBOUNDED:
                status = yield from self._after_unbounded(relaxed, answer)
            else:
                status = yield from self._after_failure(relaxed, answer)
            if status is not None:
                return status
            start = yield outcome
        return STALLED

    def _refine_at(self, start: Start) -> None:
        arguments = start.arguments or [term.argument(start.x) for term in self.model.terms]
        for relaxation, z in zip(self.relaxations, arguments, strict=True):
            relaxation.refine(Seen(z), _START_ERROR, keeps_bands=False)
        self.gap = self.error = min(self.gap, max(_START_ERROR, self.last_gap))

    def _solve(self, relaxed: Relaxed) -> Answer | None:
        """None if the path has jammed, and the round is to be repeated from further back."""
        budget = self.goal.budget
        budget.spend(10 * _work.STEP * len(self.relaxations))
        if self.path is not None:
            warm = self._warm_start(relaxed)
            way = self.path.solve(relaxed.model, warm, self.gap, self.is_last, budget)
            if way:
                self.stages += [_Stage(relaxed, at) for at in way]
                end = way[-1].multipliers
                return Answer(OPTIMAL, end.x, relaxed.model.objective(end.x) - way[-1].gap, end)
            if budget.is_over:
                return Answer(USER_LIMIT)
            self.stalls += 1
            may_be_empty = self.outcome.x is None and self.margins.are_needed
            if len(self.stages) > 1 and self.stalls <= _MOST_STALLS and not may_be_empty:
                self._step_back(_WARM_STRIDE**2 * self.stages[-1].checkpoint.gap)
                return None
            self.path = None
            self.stages = []
        return self.solver.solve(relaxed.model, self.cuts, self.gap, self.is_last, budget)

    def _warm_start(self, relaxed: Relaxed) -> _path.WarmStart | None:
        if not self.stages:
            return None
        before, at = self.stages[-1]
        x = relaxed.centre(before.point(at.multipliers.x))
        return _path.WarmStart(at, x, relaxed.of_terms(before.prices(at.multipliers)))

    def _learn(self, relaxed: Relaxed, answer: Answer) -> Step:
        """Take the point and the bound, claim them if they close the gap, and else refine."""
        model, goal, outcome = self.model, self.goal, self.outcome
        assert answer.x is not None and answer.multipliers is not None
        multipliers = relaxed.condensed(answer.multipliers)
        origin = Origin(relaxed.model, answer.multipliers, relaxed.condensed)
        prices = relaxed.prices(answer.multipliers)
        outcome.latest = relaxed.point(answer.x)
        trial = evaluate(model, outcome.latest, goal.budget)
        offer(model, trial, outcome)
        outcome.cuts = [*multipliers.in_use().cuts, *trial.cuts]
        cost_of_margins = float(prices @ self.margins.values)
        bound = answer.bound - cost_of_margins
        size = max(abs(bound), LEAST_OBJECTIVE)
        merit = trial.value + float(prices @ np.maximum(trial.excess, 0))
        outcome.error = abs(merit - bound) / size

        was_last = self.is_last
        evidence: dict[str, Any] = {"bound": bound, "multipliers": multipliers, "origin": origin}
        is_closed = outcome.value - bound <= goal.allowed_gap(outcome.value) < np.inf
        if was_last and (is_closed or bound >= goal.cutoff):
            if not self._take_care():
                outcome.bound, outcome.multipliers, outcome.origin = bound, multipliers, origin
                return OPTIMAL
            yield outcome.provisional(**evidence)
            if self.path is not None:
                self._centre(relaxed, self.stages[-1].checkpoint)
            return None
        if was_last and cost_of_margins <= goal.allowed_gap(bound):
            yield from self._claim_if_polished(relaxed, trial, evidence)

        # How far from zero the optimum can be, if it may be zero.
        reach = max(abs(outcome.value), abs(bound)) if bound <= _SOLVER_NOISE else np.inf
        if was_last and reach <= goal.tol:  # it is zero, or it needs other units
            outcome.bound, outcome.multipliers, outcome.origin = bound, multipliers, origin
            return STALLED

        # A rough solve's duals are not quite feasible, so only what they prove counts.
        proof = dual_bound(model, multipliers)
        outcome.raise_bound(proof.bound, proof.multipliers, origin)
        outcome.log(goal)
        if outcome.value - outcome.bound <= goal.tol * abs(outcome.value) < np.inf:
            return OPTIMAL
        if not goal.needs_bound and model.summands.all() and outcome.error <= goal.tol:
            return OPTIMAL
        if not was_last and reach <= LEAST_OBJECTIVE:  # so near zero, no relative gap would narrow
            self.is_careful = True
            self.gap = self.last_gap
            self.path = None
            return None
        has_changed = self._refine(relaxed, answer, trial, prices, size)
        return None if has_changed or not was_last or self.solver.take_care() else STALLED

    def _claim_if_polished(self, relaxed: Relaxed, trial: Trial, evidence: dict[str, Any]) -> Step:
        """Where only the solver's residuals keep the gap open, a polish costs less than a solve."""
        outcome = self.outcome
        is_exact = self.outcome.rounds == 1 and all(own.is_exact for own in self.relaxations)
        is_near = outcome.error <= self.goal.tol and trial.value < outcome.value
        if is_exact or (is_near and self.model.violation(trial.x) > TRIAL_FEASIBILITY):
            if is_exact and trial.value < outcome.value and trial.excess.max(initial=0) > 0:
                # A cap is met by meeting its rows.
                origin = evidence["origin"]._replace(point=relaxed.point)
                evidence = evidence | {"origin": origin}
            yield outcome.provisional(x=trial.x, value=trial.value, **evidence)
        return None

    def _take_care(self) -> bool:
        """Make the next solve more accurate, in case this one fails its check. False if it cannot.

        Further along the path, the active rows stand out more.
        """
        if self.path is None:
            return self.solver.take_care()
        self.stalls += 1
        self.gap = self.last_gap = self.last_gap / _COLD_STRIDE
        return self.stalls <= _MOST_STALLS

    def _centre(self, relaxed: Relaxed, at: _path.Checkpoint) -> None:
        seen = relaxed.seen(at.multipliers, at.mu)
        for relaxation, own in zip(self.relaxations, seen, strict=True):
            relaxation.refine(own, np.inf, keeps_bands=True)

    def _set_next_gap(self) -> None:
        reached = self.outcome.error
        stride = _COLD_STRIDE if self.path is None else _WARM_STRIDE
        finest = _FINEST * self.goal.tol
        floor = min(finest, self.error) / (_FINER if self.is_last else 1)
        self.error = max(min(self.error, reached / stride), floor)
        # Without progress, the cause may be the error of a rough solve.
        self.is_careful |= self.path is None and reached >= self.reached
        self.reached = reached
        self.gap = self.last_gap if self.is_careful or self.error <= finest else self.error

    def _allowed_losses(self, trial: Trial, prices: Array, size: float) -> Array:
        """What each term's rows may lose, in its own units. Longer terms get larger shares."""
        lengths = np.array([term.size for term in self.model.terms])
        shares = size * lengths / max(lengths.sum(), 1) / np.maximum(prices, 1e-300)
        allowed = _ERROR_SHARE * self.error * shares
        # A cap without a price must still be met.
        to_be_feasible = np.minimum(allowed, _ERROR_SHARE * max(self.error, WIDEST))
        return np.where(trial.excess > -allowed, to_be_feasible, allowed)

    def _refine(
        self, relaxed: Relaxed, answer: Answer, trial: Trial, prices: Array, size: float
    ) -> bool:
        """Set the next round's gap, rows and margins. False if the last two are as they were."""
        assert answer.multipliers is not None
        self._set_next_gap()
        allowed = self._allowed_losses(trial, prices, size)
        mu = 0.0 if self.path is None else self.stages[-1].checkpoint.mu
        seen = relaxed.seen(answer.multipliers, mu)
        has_changed = self.margins.aim(prices, _MARGIN_SHARE * self.goal.tol * size)
        lost = 0.0
        for j, (relaxation, own) in enumerate(zip(self.relaxations, seen, strict=True)):
            before = relaxation.layout
            lost += prices[j] * relaxation.refine(own, allowed[j], keeps_bands=False)
            has_changed |= before != relaxation.layout
        if self.path is not None:
            self._step_back(max(lost, self.reached * size - self.stages[-1].checkpoint.gap))
        return has_changed

    def _step_back(self, change: float) -> None:
        """Go back along the path until the change in the rows is small beside the gap."""
        count = len(self.stages)
        while len(self.stages) > 1 and self.stages[-1].checkpoint.gap < _ROOM_TO_MOVE * change:
            self.stages.pop()
        if len(self.stages) < count:
            self._centre(*self.stages[-1])

    def _after_unbounded(self, relaxed: Relaxed, answer: Answer) -> Step:
        """Either the model is unbounded too, or the relaxation is too coarse to hold it."""
        if answer.ray is not None and not self.bounded:
            ray = relaxed.point(answer.ray) - relaxed.point(0 * answer.ray)
            yield self.outcome.provisional(UNBOUNDED, ray=ray)
        if not all(r.keeps_all or not r.located for r in self.relaxations):
            self.relaxations = self._coarsest()
        elif not self.bounded:
            self.bounded = True  # unless a ray passes now
            for ray in falling_directions(self.model, self._on_directions, self.goal):
                yield self.outcome.provisional(UNBOUNDED, ray=ray)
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
        engine = Bands(directions, self.solver.second, bounded=True)
        found = finished(until_a_claim(engine.run(directions, goal)))
        if found.latest is not None:  # far out, where the terms' constants no longer matter
            self.cuts += evaluate(self.model, found.latest / WIDEST, goal.budget).cuts
        return found

    def _after_failure(self, relaxed: Relaxed, answer: Answer) -> Step:
        """Keep what the solver has, for the judge. If the margins may be at fault, drop them."""
        outcome, given = self.outcome, answer.multipliers
        is_empty = answer.status == INFEASIBLE
        evidence: dict[str, Any] = {}
        if given is not None:
            condensed = partial(relaxed.condensed, has_objective=not is_empty)
            evidence["multipliers"] = condensed(given)
            evidence["origin"] = Origin(relaxed.model, given, condensed)
        if answer.status != USER_LIMIT and self.margins.give_up():
            if is_empty and outcome.x is None:
                yield outcome.provisional(INFEASIBLE, bound=np.inf, **evidence)
            return None
        if evidence and (is_empty or outcome.multipliers is None):
            outcome.multipliers = evidence["multipliers"]
            outcome.origin = evidence["origin"]
        if outcome.latest is None and answer.x is not None:
            outcome.latest = relaxed.point(answer.x)
        return answer.status
