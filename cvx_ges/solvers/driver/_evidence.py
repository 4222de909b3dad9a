"""The one place where the evidence about a problem is polished and judged.

An engine's claims are in the units of its model. Each is polished there, postsolved, and judged on
the problem as the user wrote it. Polishing is dear, so candidates are drawn only while they may
still decide the problem.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from ..._checks import Array
from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED
from ..certify.judge._judge import Judge
from ..certify.polish._multipliers import for_outcome
from ..certify.polish._points import checked_ray, points
from ..model._model import Multipliers
from ..model._outcome import Outcome
from ..model._work import STEP
from ._run import Run

# A gap or a violation beyond this is no matter of a solver's tolerances, and no polish mends it.
_WORTH_POLISHING = 1e-4
# Another try costs about a run's work again. So a claim that the engine can better, or one that has
# stalled, is polished for this share of that, but for no less than a small model's few passes.
_SHARE_OF_RUN = 0.5
_LEAST_WORK = 200 * STEP
# Without an objective nothing holds a point back, and the judge's tolerance grows with it. At so
# many times its units, that would hide a conflict in the third digit of the limits.
_FARTHEST_POINT = 1e6


class Evidence:
    """A run's present claims, before the judge."""

    def __init__(self, judge: Judge, run: Run) -> None:
        self._judge, self._goal, self._claims = judge, run.goal, run.outcome
        self._scaled = run.scaled
        self._wants_optimum = run.plan.wants_optimum
        self._model = run.scaled.model
        self._case = run.scaled.case.written
        self._is_last_word = run.has_ended or run.outcome.is_provisional
        self._budget = run.goal.budget  # for the polish
        is_tentative = run.outcome.is_provisional and run.outcome.status == OPTIMAL
        if is_tentative or run.outcome.status == STALLED:
            self._budget = run.goal.budget.part(max(_SHARE_OF_RUN * run.spent, _LEAST_WORK))
        self._is_near = self._is_last_word or run.outcome.error <= _WORTH_POLISHING
        self._other_points: Iterator[Array] = iter(())
        self.has_feasible_point = False

    def check(self) -> None:
        """Give the judge the claims as they are, and then polished ones while that may help."""
        claims, judge = self._claims, self._judge
        if claims.by_tree:
            unit = self._scaled.objective_unit
            constant = abs(self._scaled.case.model.constant)
            judge.trust_tree(unit * claims.bound, unit * claims.size + constant)
        if claims.status == INFEASIBLE:
            if not claims.by_tree:
                self._check_infeasibility()
            return
        if claims.ray is not None:
            self._check_ray(claims.ray)

        given = None if claims.by_tree else claims.multipliers
        if given is not None:
            self._check_bound(given)
        if claims.point is not None:
            self._find_feasible_point(claims.point)
        may_diverge = given is not None and claims.x is None and self._is_last_word
        if may_diverge and judge.point is None and not self._goal.is_over:
            self._check_infeasibility()  # diverging duals tend to a Farkas ray
        self._polish()

    def _postsolved(self, status: str = OPTIMAL, **evidence: Any) -> Outcome:
        found = self._scaled.reductions.invert(Outcome(self._claims.method, status, **evidence))
        return self._scaled.case.as_written(found)

    def _check_point(self, x: Array) -> bool:
        if not self._wants_optimum and self._scaled.size_of(x) > _FARTHEST_POINT:
            return False
        point = self._postsolved(x=x).x
        return point is not None and self._judge.check_point(self._case, point, self._claims.method)

    def _check_bound(self, given: Multipliers) -> None:
        multipliers = self._postsolved(multipliers=given).multipliers
        if multipliers is not None:
            self._judge.check_bound(self._case, multipliers)

    def _check_ray(self, guess: Array) -> None:
        """The claim keeps its ray only if that is one of the engine's own model."""
        self._claims.ray = checked_ray(self._model, guess, self._goal.budget)
        ray = self._postsolved(ray=self._claims.ray).ray
        if ray is not None:
            self._judge.check_ray(self._case, ray)

    def _check_infeasibility(self) -> None:
        given = self._claims.multipliers
        if self._judge.check_infeasibility(self._case, None) or given is None:
            return
        polished = for_outcome(self._model, self._claims, self._budget, as_ray=True)
        for candidate in chain([given], polished):
            multipliers = self._postsolved(INFEASIBLE, multipliers=candidate).multipliers
            if self._judge.check_infeasibility(self._case, multipliers):
                return

    def _find_feasible_point(self, guess: Array) -> None:
        """Stop at the first candidate that the judge accepts, and keep the rest for later."""
        model, budget = self._model, self._budget
        x = np.clip(guess, model.lower, model.upper)
        x[model.integer] = np.round(x[model.integer])
        origin = self._claims.origin
        if origin is not None and origin.point is not None:
            polished = points(origin.model, origin.multipliers.x, budget, is_answer=True)
            self._other_points = chain(map(origin.point, polished), [x])
        elif self._claims.x is not None and self._is_last_word:
            self._other_points = chain(points(model, x, budget, is_answer=True), [x])
        elif self._claims.x is not None:
            self._other_points = chain([x], points(model, x, budget))
        elif self._is_near and not self._goal.is_over:
            # Beside a pole, the judge's tolerance spans much. So a mere iterate is polished first.
            self._other_points = chain(points(model, x, budget), [x])
        else:
            self._other_points = iter([x])
        self.has_feasible_point = any(map(self._check_point, self._other_points))

    def _is_worth_polishing(self) -> bool:
        claims = self._claims
        if self._judge.is_decided or self._goal.is_over:
            return False
        if claims.x is None:
            return self._is_near
        reach = _WORTH_POLISHING * max(abs(claims.value), 1)
        return claims.value - claims.bound <= max(reach, 2 * self._goal.allowed_gap(claims.value))

    def _polish(self) -> None:
        """Polish the side that has lost more of its claim, and then the other."""
        claims, judge = self._claims, self._judge
        if not self._is_worth_polishing():
            return
        sides = [self._polish_bound, self._polish_point]
        if judge.point is not None:
            unit = self._scaled.objective_unit
            lost_by_point = judge.point.value - unit * claims.value
            lost_by_bound = unit * claims.bound - judge.bound
            if (self.has_feasible_point and judge.check_zero()) or lost_by_point > lost_by_bound:
                sides.reverse()
        for polish in sides:
            if self._is_worth_polishing():
                polish()

    def _polish_bound(self) -> None:
        if self._claims.by_tree:
            return
        for multipliers in for_outcome(self._model, self._claims, self._budget):
            self._check_bound(multipliers)
            if self._judge.is_decided:
                return

    def _polish_point(self) -> None:
        for x in self._other_points:
            self._check_point(x)
            self._judge.check_zero()
            if self._judge.is_decided:
                return
