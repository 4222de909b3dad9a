"""Newton-like steps, which take the cuts engine to the optimum in a few evaluations.

Each trial point solves

    minimise  objective(x) + (x - centre) @ H @ (x - centre) / 2  subject to the rows and the cuts

This is a proximal bundle method (Kiwiel, 1990), in the metric ``H`` of the terms' estimated
Hessians. A better point becomes the centre (a serious step); any other only adds its cuts (a null
step). Once what is left to gain lies within the near ties, those are written as exact hinges, and
one program gives the optimum and its bound. Where ties are too slight to matter, the plain master
gives the bound.
"""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from ...._checks import Array
from ....backends._reply import OPTIMAL
from ...model._model import Model
from ...model._outcome import Outcome, Start
from ...model._settings import TRIAL_FEASIBILITY
from ...model._terms import Term
from ...model._trials import Trial, moved_to
from ...subsolvers._dual import DualSolver
from ...subsolvers._proximal import Proximal
from ._around import sampled_share
from ._bundle import MARGIN_SHARE, Bundle
from ._curvature import Curvature
from ._exactly import ExactTies
from ._hessians import bandwidth

# Each step is a dense quadratic program, whose work grows with the cube of its size.
_MOST_VARIABLES = 600
_MOST_ENTRIES = 1_000_000
# After a step that was predicted to gain less than this share of the objective, the Hessians are
# still good. Smaller spends more on estimating them.
_RENEW_ABOVE = 1e-3
# A step that was predicted to gain less than this share is so short that its secant shows only the
# kinks, and would spoil a BFGS update.
_LEARN_ABOVE = 1e-7
# The predicted gain must fall by this factor within so many steps, or else plain cuts take over.
# More patience wastes steps where the Hessians are poor.
_PROGRESS = 0.5
_PATIENCE = 8
# The steps to take after exact ties have given no better point, since they need a better centre.
_PAUSE = 3
# A step to so many times the best value has overshot, and is shortened by this factor.
_OVERSHOOT = 10
_BACKTRACKING = 0.3
# The quadratic program is scaled by its expected gain, taken as at least this share of the allowed
# gap so that it is never zero.
_LEAST_GAIN = 1e-7
# With a predicted gain below this share of the allowed gap, cuts around the centre can close the
# gap. It must be well below the rise at which ``_around`` takes them.
_CONVERGED = 0.03


def takes(model: Model) -> bool:
    """Whether there are terms, and the model is small enough for dense steps."""
    n = model.q.size
    return bool(model.terms) and n <= _MOST_VARIABLES and n * model.b.size <= _MOST_ENTRIES


def _linearisation_errors(trial: Trial) -> Array:
    """By how much each cut lies below its term, as a streamed one's does. No step gains that."""
    cut_values = [cut.entries[:-1] @ trial.x[cut.columns[:-1]] - cut.limit for cut in trial.cuts]
    return trial.levels - cut_values


class Memory(NamedTuple):
    """What one run leaves as a warm start for the next."""

    hessians: Sequence[Array | None]
    centre: Trial | None  # good only for the very same terms
    terms: list[Term]
    solver: DualSolver | None


class Newton:
    """The steps of one run. ``gain`` is the decrease that the latest step was predicted to give."""

    def __init__(self, bundle: Bundle, start: Start | None) -> None:
        model = bundle.model
        memory: Memory | None = None if start is None else start.notes.get(Newton)
        if memory is None:
            memory = Memory(hessians=(), centre=None, terms=[], solver=None)
        self.bundle = bundle
        self.model = model
        self.curvature = Curvature(model, memory.hessians, bundle.goal.budget)
        self.gain = np.inf
        self._proximal = Proximal(model, bundle.master)
        self._exact_ties = ExactTies(bundle, memory.solver)

        x = np.clip(0.0 if start is None else start.x, model.lower, model.upper)
        self._centre = self._first_centre(x, memory)
        if start is not None and model.violation(self._centre.x) <= TRIAL_FEASIBILITY:
            bundle.keep(self._centre)
        self.curvature.renew(self._centre, only_unknown=True)

    def _first_centre(self, x: Array, memory: Memory) -> Trial:
        """The trial at ``x``. The last run's centre saves an evaluation, if it is the same."""
        if memory.centre is not None and memory.terms == self.model.terms:
            known = moved_to(self.model, memory.centre, x)
            if known is not None:
                self._add_cuts(known)
                return known
        return self._evaluate(x)

    @property
    def memory(self) -> Memory:
        hessians = self.curvature.hessians
        return Memory(hessians, self._centre, self.model.terms, self._exact_ties.solver)

    def _patience(self) -> int:
        """The steps allowed without progress.

        Without exact ties the steps must do more, above all if the master is a dear conic one.
        """
        if self._exact_ties.applies:
            return _PATIENCE
        if self.model.is_linear:
            return 2 * _PATIENCE
        return 2 * _PATIENCE + self.model.width // 2

    def run(self) -> Generator[Outcome, Start | None, bool]:
        """Take steps, yielding after each. Returns whether the run is done.

        If it is not, the cuts and the best point are left for plain cutting planes.
        """
        bundle = self.bundle
        goal, outcome = bundle.goal, bundle.outcome
        patience = self._patience()
        steps = 0
        least_gain = np.inf
        last_progress = 0  # the step at which that was predicted
        ties_paused_until = 0
        bound_below = 1.0  # the gain, in allowed gaps, at which the plain master is next solved
        while not goal.is_over:
            steps += 1
            if steps > last_progress + patience:
                return False
            x = self._propose()
            if x is None:
                return False
            gain = self.gain
            allowed = goal.allowed_gap(self.model.objective(x))
            if self.curvature.measure(self._centre, is_last_chance=gain <= allowed):
                least_gain = self.gain = np.inf  # the old Hessians' predictions no longer count
                continue
            if gain < _PROGRESS * least_gain:
                least_gain, last_progress = gain, steps
            if gain <= allowed and not goal.needs_bound:
                outcome.latest = self._centre.x
                return True

            gain_left = max(min(gain, outcome.value - outcome.bound), allowed)
            is_slow = steps > last_progress + patience // 2 and gain > allowed * _CONVERGED
            # A bound is of use only once a feasible point is about as good as the centre.
            has_good_incumbent = outcome.value <= self._centre.value + allowed
            may_try_ties = steps > ties_paused_until
            if may_try_ties and self._exact_ties.plan(self._centre, x, gain_left, is_slow):
                is_better = self._solve_exact_ties()
                least_gain, last_progress = np.inf, steps
                ties_paused_until = steps if is_better else steps + _PAUSE
            elif gain <= bound_below * allowed and has_good_incumbent:
                self._bound_by_master()
                if bundle.is_done:
                    return True
                bound_below = self._converged_gain()
                if gain <= bound_below * allowed:
                    return False
                self._step(x)
            else:
                self._step(x)

            outcome.log(goal)
            if bundle.is_done:
                return True
            outcome.error = self.gain / allowed * goal.tol
            start = yield outcome
            if start is not None:
                self._step(bundle.take(start))
        return False

    def _converged_gain(self) -> float:
        """The gain, in allowed gaps, below which cuts around the centre can close the gap."""
        # Cheap cuts show only their share of the curvature, and so reach only that far.
        share = sampled_share(self._centre)
        return share if share < 1 else _CONVERGED

    def _propose(self) -> Array | None:
        """Solve the quadratic program for the next trial point, and set ``gain``."""
        bundle = self.bundle
        goal, best = bundle.goal, bundle.best
        H = self.curvature.metric(bundle.prices)
        value = self._centre.value
        most_gain = 1.0  # in scaled units, but a curved term can start far higher
        if self.model.is_curved and value < np.inf:
            most_gain = max(abs(value), 1.0)
        expected_gain = min(max(self.gain, _LEAST_GAIN * goal.allowed_gap(value)), most_gain)
        answer = self._proximal.solve(H, self._centre, expected_gain, goal.budget)
        if answer.status != OPTIMAL or answer.x is None or answer.multipliers is None:
            return None

        bundle.note_prices(answer.multipliers)
        x = bundle.outcome.latest = answer.x
        predicted = self.model.objective(x)
        if best is not None:
            out_of_reach = float(bundle.prices @ _linearisation_errors(best))
            decrease = bundle.merit(best) - predicted - out_of_reach
            # A point that exceeds a term's limit can have less merit than the optimum. Then only
            # the length of the step shows how far off it is.
            step = x - best.x
            self.gain = max(decrease, float(step @ H @ step))
        allowed = goal.allowed_gap(predicted)
        if bundle.margins.are_needed:
            before = bundle.margins.values
            bundle.margins.aim(bundle.prices, MARGIN_SHARE * allowed)
            bundle.pass_on_margins()
            if (before > 2 * bundle.margins.values).any():  # then this point has not converged
                self.gain = max(self.gain, 2 * allowed)
        return x

    def _evaluate(self, x: Array) -> Trial:
        """Evaluate at ``x``, or nearer the best point if that overshoots, and add the cuts."""
        rooms = [self._room(term) for term in self.model.terms]
        self.bundle.outcome.rounds += 1
        trial = self.bundle.evaluate(x, rooms)
        best = self.bundle.best
        if self.model.is_smooth and best is not None:
            # Far up an exponential, a cut and a secant would swamp all that has been learnt.
            too_high = _OVERSHOOT * max(abs(best.value), 1)
            if too_high < trial.value < np.inf:
                return self._evaluate(best.x + _BACKTRACKING * (trial.x - best.x))
        self._add_cuts(trial)
        return trial

    def _room(self, term: Term) -> int | None:
        """How many entries below its tail must be ranked, for the Hessian and for the ties."""
        if term.ranked is None:
            return None
        return max(2 * bandwidth(term.ranked), self._exact_ties.room(term))

    def _add_cuts(self, trial: Trial) -> None:
        for cut in trial.cuts:
            self.bundle.master.add(cut)

    def _step(self, x: Array) -> None:
        """Evaluate at ``x``, update the Hessians, and move the centre if the point is better."""
        trial = self._evaluate(x)
        relative_gain = self.gain / (abs(self._centre.value) or 1.0)  # NaN if both are infinite
        is_short = relative_gain <= _LEARN_ABOVE
        if not is_short:
            self.curvature.learn(self._centre, trial)
        if self.bundle.keep(trial):
            self._centre = trial
            self.curvature.renew(trial, only_unknown=relative_gain <= _RENEW_ABOVE)

    def _bound_by_master(self) -> None:
        """Raise the bound to the optimum of the plain master, if that has one."""
        bundle = self.bundle
        answer = bundle.master.solve(self.model, bundle.goal.budget)
        if answer.status == OPTIMAL and answer.multipliers is not None:
            bundle.outcome.raise_bound(bundle.level(answer), answer.multipliers)

    def _solve_exact_ties(self) -> bool:
        """Solve the model with the near ties exact. Returns whether that gave a better point."""
        bundle = self.bundle
        answer = self._exact_ties.solve(self._centre)
        if answer.x is None or answer.multipliers is None:
            return False
        bundle.outcome.raise_bound(bundle.level(answer), answer.multipliers)
        trial = self._evaluate(answer.x)
        is_better = bundle.keep(trial)
        if is_better:
            self._centre = trial
        return is_better
