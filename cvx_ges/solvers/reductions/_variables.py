"""Column generation, for models in which most variables rest on a bound at the optimum.

Only a working set W of variables is free. The others are fixed at a bound:

    minimise the model  subject to  x[j] = its bound,  for j not in W

The multipliers of this restricted problem give every variable a reduced cost, the slope of the
Lagrangian. Variables that would gain by leaving their bound enter W, and those that rest on one
may leave it. When none would gain, the restricted problem's bound holds for the whole.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices, Mask
from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED
from ..certify.judge._bounds import dual_bound
from ..model._affine import Factor
from ..model._model import Model, Multipliers
from ..model._outcome import Goal, Outcome, Rounds, Start
from ..model._terms import AffineTerm
from ..model._trials import evaluate
from ._reduction import Maker, WorkingSet, in_passes

# With fewer variables that can be fixed, the extra passes cost more than the smaller model saves.
_FEWEST_FIXABLE = 120
# Of n such variables, the first working set has this many times sqrt(n). Like the next number,
# it trades the cost of a pass against the number of passes.
_FIRST_PER_ROOT = 4
# The fewest variables that a pass adds.
_FEWEST_ENTERING = 20
# The work of cutting planes grows quickly with the variables. So the method is not tried if it
# expects a larger working set than this, and gives up at twice as many.
_MOST_FREE = 400
# Early passes stop at this gap, where the reduced costs already show which variables should enter.
_ROUGH_GAP = 1e-3
# A reduced cost below this share of its terms is rounding.
_COST_NOISE = 1e-9
# A scaled variable this near to a bound rests on it.
_ON_BOUND = 1e-9
# Dropping variables keeps the working set small. Later passes only add, which rules out cycling.
_PASSES_THAT_DROP = 6
# The work of building a restricted problem, in evaluations of the whole model.
_RESTRICTION_WORK = 3


def _fixable(model: Model) -> Mask:
    """The terms' variables that have one sign, and so a bound towards the origin to rest on."""
    in_terms = np.zeros(model.q.size, dtype=bool)
    for term in model.terms:
        in_terms[term.columns] = True
    in_terms[model.thetas] = False
    has_one_sign = (model.lower >= 0) | (model.upper <= 0)
    return in_terms & has_one_sign


def _first_count(fixable: Mask) -> int:
    """How many of the fixable variables the first working set has."""
    return int(_FIRST_PER_ROOT * np.count_nonzero(fixable) ** 0.5)


def likely_width(model: Model) -> int | None:
    """The expected size of the working set. None if column generation would not pay."""
    are_dense = all(term.ranked and term.ranked.factors for term in model.terms)
    if not are_dense:
        return None
    fixable = _fixable(model)
    if np.count_nonzero(fixable) < _FEWEST_FIXABLE:
        return None
    width = np.count_nonzero(~fixable) + 2 * _first_count(fixable)
    return int(width) if width <= _MOST_FREE else None


class Variables(WorkingSet):
    """The model in its free variables, with the others fixed as they are at the last point."""

    # From the last ``apply``:
    _columns: Indices  # the free variables
    _fixed: Array  # the values of the others; zero for the free ones
    # From the last pricing:
    _gains: Array  # how fast the objective falls as each variable leaves its bound
    _noise: Array  # the rounding error of those
    _improving: int  # how many fixed variables would gain

    def __init__(self, model: Model, goal: Goal, start: Start | None) -> None:
        self._whole = model
        self._goal = goal
        self._fixable = _fixable(model)
        self._passes = 0
        if start is None:
            self._x = np.clip(0.0, model.lower, model.upper)
            self._tol = max(goal.tol, _ROUGH_GAP)
            chosen = None
        else:
            self._x = np.clip(start.x, model.lower, model.upper)
            self._tol = goal.tol
            chosen = start.notes.get(Variables)
        if chosen is None:
            chosen = _first_choice(model, self._fixable, goal)
        self._free = ~self._fixable | _is_off_bounds(model, self._x) | chosen
        self._free_one_of_each_term(np.zeros(model.q.size))

    def _free_one_of_each_term(self, gains: Array) -> None:
        """Engines need a variable in every term. One that has none gets that of the best gain."""
        for term in self._whole.terms:
            if not self._free[term.columns].any():
                best = np.argmax(gains[term.columns])
                self._free[term.columns[best]] = True

    def goal_for(self, goal: Goal) -> Goal:
        goal.say(f"working on {np.count_nonzero(self._free):,} variables")
        return replace(goal, tol=self._tol, verbose=False, needs_bound=True)

    def apply(self, model: Model) -> Model:
        """The restricted problem. The fixed variables go into its constants."""
        self._passes += 1
        self._goal.budget.spend(_RESTRICTION_WORK * model.work)
        self._columns = columns = np.flatnonzero(self._free)
        self._fixed = fixed = np.where(self._free, 0.0, self._x)
        places = np.cumsum(self._free) - 1
        P = None
        q = model.q[columns]
        if model.P is not None:
            free_rows = model.P[columns]
            P = free_rows[:, columns]
            q = q + free_rows @ fixed
        return Model(
            P=P,
            q=q,
            constant=model.objective(fixed) if fixed.any() else model.constant,
            A=model.A[:, columns],
            b=model.b - model.A @ fixed,
            equalities=model.equalities,
            cones=model.cones,
            lower=model.lower[columns],
            upper=model.upper[columns],
            terms=[self._restricted(term, places) for term in model.affine_terms],
        )

    def _restricted(self, term: AffineTerm, places: Indices) -> AffineTerm:
        """The term in the free variables, whose new numbers are ``places``."""
        own = np.flatnonzero(self._free[term.columns])
        factor = Factor(term.some_columns(own), sp.eye_array(own.size, format="csr"))
        offset = term.offset
        if self._fixed[term.columns].any():
            offset = term.argument(self._fixed)
        return AffineTerm(
            columns=places[term.columns[own]],
            factors=[factor],
            sparse=None,
            offset=offset,
            function=term.function,
            theta=int(places[term.theta]),
            labels=np.arange(term.size),  # so that cuts keep their subgradients, for pricing
        )

    def carry(self, start: Start) -> Start:
        return Start(start.x[self._columns])

    def _point(self, x: Array) -> Array:
        whole = self._fixed.copy()
        whole[self._columns] = x
        return whole

    def invert(self, outcome: Outcome) -> Outcome:
        """Postsolve. If the pass has ended with multipliers, this also prices the variables."""
        is_infeasible = outcome.status == INFEASIBLE
        whole = Outcome(outcome.method, outcome.status, rounds=outcome.rounds)
        if outcome.point is not None and not is_infeasible:
            whole.latest = self._point(outcome.point)
        if outcome.x is not None:
            self._x = self._point(outcome.x)
            whole.offer(self._x, outcome.value)
        if outcome.multipliers is not None and outcome.status in (OPTIMAL, INFEASIBLE):
            whole.multipliers = self._multipliers(outcome.multipliers)
            lagrangian_bound = self._price(whole.multipliers, is_infeasible)
            if not is_infeasible:
                whole.bound = lagrangian_bound if self._improving else outcome.bound
            whole.notes[Variables] = _best(self._gains, _FEWEST_ENTERING)
        return whole

    def _price(self, multipliers: Multipliers, is_infeasible: bool) -> float:
        """Set the gains from the reduced costs, and return the Lagrangian bound of the whole.

        A variable that must stay free gets an infinite gain. For an infeasible pass this is Farkas
        pricing: a gain shows that the variable could break the proof.
        """
        model = self._whole
        x = self._x
        proof = dual_bound(model.without_objective() if is_infeasible else model, multipliers)
        reduced_costs = proof.slopes
        if model.P is not None and not is_infeasible:
            # The proof may have taken its tangent to the quadratic at another point than x.
            shift = np.where(self._free, 0.0, x - proof.multipliers.x)
            reduced_costs = reduced_costs + model.P @ shift
        is_at_lower = x - model.lower < model.upper - x
        self._gains = np.where(is_at_lower, -reduced_costs, reduced_costs)
        self._gains[~self._fixable | _is_off_bounds(model, x)] = np.inf
        self._noise = _COST_NOISE * proof.terms
        self._improving = int(np.count_nonzero(~self._free & (self._gains > self._noise)))
        return proof.bound

    def bring_in(self, outcome: Outcome, goal: Goal) -> bool:
        """Choose the next working set by the gains.

        While variables are missing, a status is that of the restricted problem alone. So it is
        changed to STALLED.
        """
        if outcome.multipliers is None:
            outcome.status = STALLED
            return False
        is_infeasible = outcome.status == INFEASIBLE
        is_final_pass = is_infeasible or self._tol == goal.tol
        if is_final_pass and not self._improving:
            return False
        point_will_do = not goal.needs_bound and not is_infeasible
        if point_will_do and self._improving <= _FEWEST_ENTERING:
            return False

        gains = self._gains
        staying = int(np.count_nonzero(gains == np.inf))
        entering = max(staying // 2, _FEWEST_ENTERING)
        if is_infeasible or self._passes > _PASSES_THAT_DROP:
            gains[self._free] = np.inf
            entering = max(entering, int(np.count_nonzero(self._free)) // 4)
        # Free variables with a reduced cost of zero are degenerate, and get places of their own.
        degenerate = int(np.count_nonzero(self._free & (np.abs(gains) <= self._noise)))
        self._free = _best(gains, entering + degenerate)
        self._free_one_of_each_term(gains)
        if self._improving <= entering and not is_infeasible:
            self._tol = goal.tol  # all that would gain have entered, so this pass may be the last
        outcome.status = STALLED
        return bool(np.count_nonzero(self._free) <= 2 * _MOST_FREE)

    def _multipliers(self, given: Multipliers) -> Multipliers:
        """Dual postsolve: each term's cuts are aggregated into one, in all the variables."""
        x, rows, cuts, weights = given.in_use()
        terms = self._whole.affine_terms
        subgradients = [np.zeros(term.size) for term in terms]
        prices = np.zeros(len(terms))
        for cut, weight in zip(cuts, weights, strict=True):
            prices[cut.owner] += weight
            for positions, y in cut.trace:
                np.add.at(subgradients[cut.owner], positions, weight * y)
        priced = np.flatnonzero(prices).tolist()
        aggregated = [terms[j].cut_from(subgradients[j] / prices[j], j) for j in priced]
        return Multipliers(self._point(x), rows, aggregated, prices[priced])


class Narrowed:
    """An engine behind column generation."""

    def __init__(self, model: Model, make: Maker) -> None:
        self._make = make

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        return in_passes(Variables(model, goal, start), self._make, model, goal, start)


def _is_off_bounds(model: Model, x: Array) -> Mask:
    return np.minimum(x - model.lower, model.upper - x) > _ON_BOUND


def _best(gains: Array, count: int) -> Mask:
    """The variables with an infinite gain, and the ``count`` with the next largest."""
    total = np.count_nonzero(gains == np.inf) + count
    chosen = np.zeros(gains.size, dtype=bool)
    chosen[np.argsort(-gains)[:total]] = True
    return chosen


def _first_choice(model: Model, fixable: Mask, goal: Goal) -> Mask:
    """The first working set: the variables that add least to the objective, or to some term.

    There are no multipliers yet, so each of those gets an equal share of the places. The terms'
    slopes are taken where every variable is one unit from zero.
    """
    inward = np.where(model.lower >= 0, 1.0, -1.0)
    slopes = []
    if model.q[fixable].any():
        slopes.append(model.q)
    for cut in evaluate(model, inward, goal.budget).cuts:
        slopes.append(np.bincount(cut.columns, cut.entries, model.q.size).astype(float))
    share = max(_first_count(fixable) // len(slopes), 1)
    chosen = np.zeros(model.q.size, dtype=bool)
    for slope in slopes:
        gains = np.where(fixable, -inward * slope, -np.inf)
        chosen |= _best(gains, share)
    return chosen
