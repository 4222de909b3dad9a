"""Column generation, for models in which most variables rest on a bound or a kink at the optimum.

Only a working set W of variables is free. The others are fixed where they rest:

    minimise the model  subject to  x[j] = its resting value,  for j not in W

The multipliers of this restricted problem give every variable a reduced cost, the slope of the
Lagrangian. Variables that would gain by leaving their bound enter W, and those that rest on one
may leave it. When none would gain, the restricted problem's bound holds for the whole.

A variable of either sign rests at the kink of an absolute value, as a trade with a cost does. It is
fixed there together with the variable that stands for that absolute value, its *partner*.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices, Mask
from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED
from ..certify.judge._bounds import Proof, dual_bound
from ..model._affine import Factor
from ..model._kinks import Kinks, kinks_of, short_rows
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
# A scaled variable this near to a bound or a kink rests on it.
_AT_REST = 1e-9
# Dropping variables keeps the working set small. Later passes only add, which rules out cycling.
_PASSES_THAT_DROP = 6
# The work of building a restricted problem, in evaluations of the whole model.
_RESTRICTION_WORK = 3


def _resting_kinks(model: Model, signed: Mask, in_terms: Mask) -> Kinks:
    """Those of a ``signed`` variable, which comes first, and a partner of its own."""
    kinks = kinks_of(model, short_rows(model))
    kinks = kinks.swapped(signed[kinks.columns[1]])
    own, partners = kinks.columns
    (a, b), (c, d) = kinks.entries
    is_v_shaped = (b < 0) & (d < 0) & (a * c < 0)
    lower = model.lower[kinks.columns]
    upper = model.upper[kinks.columns]
    is_inside = ((lower <= kinks.points) & (kinks.points <= upper)).all(axis=0)
    # A mere limit on the absolute values, as on leverage, tends to leave most variables off zero.
    has_cost = (model.q[partners] > 0) & ~in_terms[partners]
    kinks = kinks.only(signed[own] & has_cost & is_v_shaped & is_inside)
    uses = np.bincount(kinks.columns.ravel(), minlength=signed.size)
    return kinks.only((uses[kinks.columns] == 1).all(axis=0))


def _fixable(model: Model) -> tuple[Mask, Kinks]:
    """The terms' variables that have a place to rest: a bound towards the origin, or a kink."""
    in_terms = np.zeros(model.q.size, dtype=bool)
    for term in model.terms:
        in_terms[term.columns] = True
    in_terms[model.thetas] = True
    is_argument = in_terms.copy()
    is_argument[model.thetas] = False
    has_one_sign = (model.lower >= 0) | (model.upper <= 0)
    kinks = _resting_kinks(model, is_argument & ~has_one_sign, in_terms)
    fixable = is_argument & has_one_sign
    fixable[kinks.columns[0]] = True
    return fixable, kinks


def _first_count(fixable: Mask) -> int:
    """How many of the fixable variables the first working set has."""
    return int(_FIRST_PER_ROOT * np.count_nonzero(fixable) ** 0.5)


def likely_width(model: Model) -> int | None:
    """The expected size of the working set. None if column generation would not pay."""
    are_dense = all(term.ranked and term.ranked.factors for term in model.terms)
    if not are_dense:
        return None
    fixable, kinks = _fixable(model)
    if np.count_nonzero(fixable) < _FEWEST_FIXABLE:
        return None
    partners = kinks.columns[1].size
    with_partner = 1 + partners / np.count_nonzero(fixable)
    width = np.count_nonzero(~fixable) - partners + 2 * with_partner * _first_count(fixable)
    return int(width) if width <= _MOST_FREE else None


class Variables(WorkingSet):
    """The model in its free variables, with the others fixed as they are at the last point."""

    # From the last ``apply``:
    _columns: Indices  # the free variables
    _rows: Indices  # all but those of the fixed kinks
    _fixed: Array  # the values of the others; zero for the free ones
    # From the last pricing:
    _gains: Array  # how fast the objective falls as each variable leaves its bound
    _noise: Array  # the rounding error of those
    _improving: int  # how many fixed variables would gain

    def __init__(self, model: Model, goal: Goal, start: Start | None) -> None:
        self._whole = model
        self._goal = goal
        self._fixable, self._kinks = _fixable(model)
        self._passes = 0
        if start is None:
            self._x = np.clip(0.0, model.lower, model.upper)
            self._x[self._kinks.columns] = self._kinks.points
            self._tol = max(goal.tol, _ROUGH_GAP)
            chosen = None
        else:
            self._x = np.clip(start.x, model.lower, model.upper)
            self._tol = goal.tol
            chosen = start.notes.get(Variables)
        if chosen is None:
            chosen = _first_choice(model, self._fixable, self._kinks, goal)
        self._free = self._must_be_free() | chosen
        self._free_one_of_each_term(np.zeros(model.q.size))

    def _must_be_free(self) -> Mask:
        """Those that do not rest at the last point. A partner only follows its own variable."""
        model, x, kinks = self._whole, self._x, self._kinks
        distances = np.minimum(x - model.lower, model.upper - x)
        distances[kinks.columns[0]] = np.abs(x[kinks.columns] - kinks.points).max(axis=0)
        must = ~self._fixable | (distances > _AT_REST)
        must[kinks.columns[1]] = False
        return must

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
        own, partners = self._kinks.columns
        self._free[partners] = self._free[own]
        resting = self._kinks.only(~self._free[own])
        self._rows = rows = np.delete(np.arange(model.b.size), resting.rows.ravel())
        self._columns = columns = np.flatnonzero(self._free)
        self._fixed = fixed = np.where(self._free, 0.0, self._x)
        fixed[resting.columns] = resting.points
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
            A=model.A[:, columns][rows],
            b=(model.b - model.A @ fixed)[rows],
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
        priced = model.without_objective() if is_infeasible else model
        kink_gains = self._share_out_at_kinks(priced, multipliers)
        proof = dual_bound(priced, multipliers)
        reduced_costs = self._reduced_costs(priced, proof)
        is_at_lower = x - model.lower < model.upper - x
        self._gains = np.where(is_at_lower, -reduced_costs, reduced_costs)
        self._gains[self._kinks.columns[0]] = kink_gains
        self._gains[self._kinks.columns[1]] = -np.inf
        self._gains[self._must_be_free()] = np.inf
        self._noise = _COST_NOISE * proof.terms
        self._improving = int(np.count_nonzero(~self._free & (self._gains > self._noise)))
        return proof.bound

    def _reduced_costs(self, model: Model, proof: Proof) -> Array:
        """The proof may have taken its tangent to a quadratic away from the fixed variables."""
        if model.P is None:
            return proof.slopes
        shift = np.where(self._free, 0.0, self._x - proof.multipliers.x)
        return proof.slopes + model.P @ shift

    def _share_out_at_kinks(self, model: Model, multipliers: Multipliers) -> Array:
        """Fill in the multipliers of the fixed kinks' rows, and return each kink's gain.

        The two cancel the slopes of both variables. If one of them would have to be negative,
        the variable gains by leaving along the other row.
        """
        kinks = self._kinks
        if not kinks.rows.size:
            return np.zeros(0)
        z = multipliers.rows
        change = kinks.multipliers(self._reduced_costs(model, dual_bound(model, multipliers)))
        wanted = z[kinks.rows] + change
        is_fixed = ~self._free[kinks.columns[0]]
        # What one row cannot take goes to the other, so that the partner's slope still cancels.
        on_partner = np.abs(kinks.entries[:, 1])
        total = np.maximum((on_partner * wanted).sum(axis=0), 0)
        z[kinks.rows[:, is_fixed]] = np.clip(wanted, 0, total / on_partner)[:, is_fixed]
        return (-wanted * np.abs(kinks.entries[:, 0])).max(axis=0)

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
        all_rows = np.zeros(self._whole.b.size)
        all_rows[self._rows] = rows
        return Multipliers(self._point(x), all_rows, aggregated, prices[priced])


class Narrowed:
    """An engine behind column generation."""

    def __init__(self, model: Model, make: Maker) -> None:
        self._make = make

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        return in_passes(Variables(model, goal, start), self._make, model, goal, start)


def _best(gains: Array, count: int) -> Mask:
    """The variables with an infinite gain, and the ``count`` with the next largest."""
    total = np.count_nonzero(gains == np.inf) + count
    chosen = np.zeros(gains.size, dtype=bool)
    chosen[np.argsort(-gains)[:total]] = True
    return chosen


def _first_choice(model: Model, fixable: Mask, kinks: Kinks, goal: Goal) -> Mask:
    """The first working set: the variables that add least to the objective, or to some term.

    There are no multipliers yet, so each of those gets an equal share of the places. The terms'
    slopes are taken where every variable is one unit from zero, or at its kink.
    """
    inward = np.where(model.lower >= 0, 1.0, -1.0)
    x = inward.copy()
    x[kinks.columns] = kinks.points
    slopes = []
    if model.q[fixable].any():
        slopes.append(model.q)
    for cut in evaluate(model, x, goal.budget).cuts:
        slopes.append(np.bincount(cut.columns, cut.entries, model.q.size).astype(float))
    share = max(_first_count(fixable) // len(slopes), 1)
    chosen = np.zeros(model.q.size, dtype=bool)
    for slope in slopes:
        gains = np.where(fixable, -inward * slope, -np.inf)
        gains[kinks.columns[0]] = np.abs(gains[kinks.columns[0]])  # it may leave either way
        chosen |= _best(gains, share)
    return chosen
