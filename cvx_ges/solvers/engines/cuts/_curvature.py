"""The metric of the Newton steps: an estimate of the Lagrangian's Hessian, made definite.

    H = sum over the terms of price[j] * H[j]  +  a ridge

where ``price[j]`` is the term's multiplier. This file decides when each ``H[j]`` is estimated
again; ``_hessians`` has the estimates themselves.
"""

from collections.abc import Sequence

import numpy as np

from ...._checks import Array
from ...model import _work
from ...model._model import Model
from ...model._terms import Term
from ...model._trials import Trial
from ...model._work import Budget
from . import _hessians

# The ridge, as a share of the mean curvature, for directions that have none. Larger shortens the
# steps, and smaller worsens the condition of their quadratic programs.
_RIDGE = 1e-4
# The terms' own variables have no curvature at all, and get this much more.
_THETA_RIDGE = 1e-2
# Finite differences cost an evaluation for each variable. So that they do not outweigh the steps,
# so many steps lie between them, and one more for every so many variables.
_FEWEST_STEPS_BETWEEN = 2
_DIFFERENCES_PER_STEP = 10
# Until the objective has changed by this share, new differences would show much the same.
_STALE_AFTER = 1e-2


def hessian_work(term: Term) -> float:
    """The work of one estimate from the ranks, at most."""
    width = term.columns.size
    rows = min(term.size, _hessians.MOST_ROWS_PER_COLUMN * width)
    return 2 * _work.STEP + rows * width * (_work.DENSE_ENTRY + _work.DENSE_FLOP * width)


class Curvature:
    """The terms' Hessians during one run. Those that an earlier run has left are ``known``."""

    def __init__(self, model: Model, known: Sequence[Array | None], budget: Budget) -> None:
        self._model = model
        self._budget = budget
        self.hessians = list(known) or [None] * len(model.terms)
        self._is_guess = [H is None for H in self.hessians]  # not yet of the right size
        self._steps_since_differences = 0
        self._value_at_differences = np.inf
        # Far from the optimum a curved term has far to fall, so its ridge is relative to its value.
        self._theta_sizes = np.ones(len(model.terms))
        self._metric: tuple[bytes, Array] | None = None  # cached, with the prices that it is for

    def _set_estimate(self, j: int, H: Array) -> None:
        self.hessians[j] = H
        self._is_guess[j] = False
        self._metric = None

    def renew(self, at: Trial, only_unknown: bool) -> None:
        """Estimate the Hessians from the ranks at a new centre. A term without any gets a guess."""
        model = self._model
        if model.is_curved:
            self._theta_sizes = np.maximum(np.abs(at.x[model.thetas]), 1)
            self._metric = None
        for j, (term, view) in enumerate(zip(model.terms, at.views, strict=True)):
            if view is not None and (self._is_guess[j] or not only_unknown):
                H = _hessians.from_ranks(view)
                if H is not None:
                    self._set_estimate(j, H)
                    self._budget.spend(hessian_work(term))
            if self.hessians[j] is None:
                self.hessians[j] = _hessians.from_inputs(term)

    def measure(self, at: Trial, is_last_chance: bool) -> bool:
        """Take differences of the smooth curves, if they are due. Returns whether any H is new.

        It is the last chance if the steps would otherwise count as converged.
        """
        self._steps_since_differences += 1
        steps_between = _FEWEST_STEPS_BETWEEN + self._model.width // _DIFFERENCES_PER_STEP
        is_due = is_last_chance or self._steps_since_differences >= steps_between
        is_fresh = abs(at.value - self._value_at_differences) <= _STALE_AFTER * abs(at.value)
        if not is_due or is_fresh:
            return False

        self._steps_since_differences = 0
        self._value_at_differences = at.value
        is_new = False
        for j, term in enumerate(self._model.terms):
            if term.smooth and _hessians.can_take_differences(term.smooth):
                self._budget.spend(term.columns.size * term.work)
                H = _hessians.from_differences(term.smooth, at.x)
                if H is not None:
                    self._set_estimate(j, H)
                    is_new = True
        return is_new

    def learn(self, before: Trial, after: Trial) -> None:
        """Update by BFGS each Hessian that does not come from ranks."""
        for j, (term, H) in enumerate(zip(self._model.terms, self.hessians, strict=True)):
            is_from_ranks = term.ranked and not self._is_guess[j]
            if H is None or is_from_ranks:
                continue
            step = (after.x - before.x)[term.columns]
            self.hessians[j] = _hessians.bfgs_update(
                H, step, before.cuts[j], after.cuts[j], rescale=self._is_guess[j]
            )
            self._metric = None
            if not term.ranked:  # a ranked term's stays a guess, for its ranks to replace
                self._is_guess[j] = False

    def metric(self, prices: Array) -> Array:
        """The Lagrangian's Hessian for these multipliers of the terms, with the ridge."""
        if self._metric is None or self._metric[0] != prices.tobytes():
            self._metric = (prices.tobytes(), self._assembled(prices))
        return self._metric[1]

    def _assembled(self, prices: Array) -> Array:
        model = self._model
        n = model.q.size
        H = np.zeros((n, n))
        for term, hessian, price in zip(model.terms, self.hessians, prices, strict=True):
            H[term.columns[:, None], term.columns] += price * hessian

        diagonal = H.reshape(-1)[:: n + 1]  # a view, through which H is changed
        mean_curvature = diagonal.sum() / max(np.count_nonzero(diagonal), 1)
        if mean_curvature == 0:
            mean_curvature = 1 / n
        ridge = np.full(n, _RIDGE)
        ridge[model.thetas] = (_RIDGE + _THETA_RIDGE) / self._theta_sizes**2
        diagonal += ridge * mean_curvature
        return H
