"""The finishing step: the model with each term exact in its near ties.

    minimise the objective  subject to the model's rows, and for each term
    cut(x) + slopes @ pos(side * (z(x) - t)) <= x[theta]

where the cut is that at the centre, and the hinges are those of ``_ties``, with new thresholds
``t``. This is a relaxation, so its optimum is a bound. If no entry without a hinge crosses a level
on the way there, it is the model's optimum too.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array
from ....backends._reply import OPTIMAL, STALLED
from ...model._model import Multipliers
from ...model._sparse import Block, stacked
from ...model._terms import Term
from ...model._trials import Trial
from ...subsolvers._conic import ConicMaster
from ...subsolvers._dual import DualSolver
from ...subsolvers._linear import LinearMaster
from ...subsolvers._master import Answer
from ._bundle import Bundle
from ._ties import Hinges, Ties


class _HingeCount(NamedTuple):
    """A number of hinges. At a vertex about one entry is tied for each free variable."""

    fixed: int
    per_free_variable: int

    def at(self, free_variables: int) -> int:
        return self.fixed + self.per_free_variable * free_variables


# In a longer tail the kinks are so slight that Newton steps converge without them.
_LONGEST_TAIL = 50_000
# The hinges that a term gets beyond its estimated need, since that estimate is rough.
_SPARE_HINGES = _HingeCount(fixed=20, per_free_variable=3)
# A term that needs more waits for further steps, which cost less than so large a program.
_MOST_HINGES = _HingeCount(fixed=80, per_free_variable=12)
# Once the steps have slowed down, a need of up to so many times the most is no reason to wait.
_IF_SLOW = 16
# Hinges cost more where they must be variables. A term then gets only this share of the most, and
# all the terms together only so many times the most.
_SHARE_AS_VARIABLES = 0.5
_TOTAL_AS_VARIABLES = 3
# After each program that leaves a gap, the numbers of hinges grow by this factor. Larger needs
# fewer programs, but makes the last one larger than it had to be.
_GROWTH = 1.4
# After so many programs, the rest is left to plain cuts.
_MOST_PROGRAMS = 8
# The share of the ties' curvature that is counted on, in guessing how far off the optimum is.
# Smaller asks for more hinges, and makes it likelier that they are enough.
_CURVATURE_SHARE = 0.02
# A variable further than this from its bounds is free; less is a subsolver's rounding.
_OFF_BOUND = 1e-9


class ExactTies:
    """Decides when the program is worth solving, and solves it.

    ``solver`` is that of an earlier run, if there was one, so that HiGHS need not be set up again.
    """

    def __init__(self, bundle: Bundle, solver: DualSolver | None) -> None:
        model = bundle.model
        self.solver = solver or DualSolver()
        self.applies = all(
            term.ranked and not term.streamed and term.ranked.ranks.tail_size <= _LONGEST_TAIL
            for term in model.terms
        )
        self._bundle = bundle
        # Then the hinges have known prices in a linear program, which is the fastest kind.
        self._has_known_prices = model.is_linear and bool(model.summands.all())
        self._programs = 0  # solved so far
        self._free_variables = model.q.size
        self._ties: list[Ties] = []  # at the centre, or at one near it
        self._counts: list[float] = []  # of each term's hinges, as planned

    @property
    def _growth(self) -> float:
        return _GROWTH**self._programs

    def _hinges(self, term: Term, count: _HingeCount) -> float:
        return self._growth * count.at(min(term.columns.size, self._free_variables))

    def room(self, term: Term) -> int:
        """How many entries below the tail may get a hinge."""
        return int(self._hinges(term, _MOST_HINGES)) // 2

    def _needed_hinges(self, ties: Ties, price: float, gain: float) -> float:
        """How many ties lie within the distance at which their curvature would use up ``gain``."""
        curvature = _CURVATURE_SHARE * price * ties.curvature
        if not curvature > 0:
            return 0
        distance = (gain / curvature) ** 0.5
        needed = 2 * ties.density * distance * self._growth
        return min(needed, ties.drops.size * ties.view.term.size)

    def plan(self, centre: Trial, x: Array, gain: float, is_slow: bool) -> bool:
        """Choose the numbers of hinges. Returns whether they are few enough to solve now.

        The optimum is expected near ``x``, and better than the centre by ``gain``.
        """
        if not self.applies or gain == np.inf or self._programs >= _MOST_PROGRAMS:
            return False
        model = self._bundle.model
        to_nearest_bound = np.minimum(x - model.lower, model.upper - x)
        self._free_variables = int(np.sum(to_nearest_bound > _OFF_BOUND))
        if not self._ties:
            self._ties = _ties_at(centre)

        share = 1.0 if self._has_known_prices else _SHARE_AS_VARIABLES
        self._counts = []
        for ties, price in zip(self._ties, self._bundle.prices, strict=True):
            term = ties.view.term
            needed = self._needed_hinges(ties, price, gain)
            most = share * self._hinges(term, _MOST_HINGES)
            tolerated = most * _IF_SLOW if is_slow else most
            if needed > tolerated:
                return False
            self._counts.append(min(needed, most) + self._hinges(term, _SPARE_HINGES))
        if self._has_known_prices:
            return True
        # Many terms on the same variables share the optimum's few ties, and cuts find those faster.
        most_in_all = _TOTAL_AS_VARIABLES * _MOST_HINGES.at(self._free_variables) * self._growth
        return sum(self._counts) <= most_in_all

    def solve(self, centre: Trial) -> Answer:
        """Solve as planned. The multipliers give the master one more cut of each term."""
        if self._ties[0].view is not centre.views[0]:
            self._ties = _ties_at(centre)
        self._programs += 1
        width = self._bundle.model.q.size  # the variables, with the thresholds so far
        hinges = []
        for ties, count, cut in zip(self._ties, self._counts, centre.cuts, strict=True):
            hinges.append(Hinges(ties, count, cut, first_threshold=width))
            width += hinges[-1].thresholds
        if self._has_known_prices:
            answer = self._solve_as_penalties(hinges, width)
        else:
            answer = self._solve_as_variables(hinges, width)
        return self._aggregated(hinges, answer)

    def _solve_as_penalties(self, hinges: list[Hinges], width: int) -> Answer:
        """Each hinge is a soft row, whose violation costs its slope times its term's price."""
        bundle, model = self._bundle, self._bundle.model
        rows, limits = _rows(hinges, bundle.master.margins)
        penalties = [
            model.q[theta] * own.slopes for theta, own in zip(model.thetas, hinges, strict=True)
        ]
        penalties.append(np.full(len(hinges), np.inf))  # the cuts are hard rows
        budget = bundle.goal.budget
        return self.solver.solve(model, width, rows, limits, np.concatenate(penalties), budget)

    def _solve_as_variables(self, hinges: list[Hinges], width: int) -> Answer:
        """Each hinge is a variable, which adds to its term's cut. The master's cuts stay too."""
        bundle = self._bundle
        model, master = bundle.model, bundle.master
        rows, limits = _rows(hinges, master.margins)
        slopes = sp.block_diag([own.slopes[None] for own in hinges], format="csr")
        count = slopes.shape[1]
        hinge_columns = stacked([-sp.eye_array(count, format="csr"), slopes], count)
        matrix = sp.hstack([stacked(rows, width), hinge_columns], format="csr")
        thresholds = width - model.q.size
        lower = np.append(np.full(thresholds, -np.inf), np.zeros(count))
        program = replace(model, terms=[]).with_rows([matrix], limits, lower)

        solver = LinearMaster(program) if model.is_linear else ConicMaster(program)
        for cut in master.cuts:
            solver.add(cut)
        solver.tighten(master.margins)
        return solver.solve(program, bundle.goal.budget)

    def _aggregated(self, hinges: list[Hinges], answer: Answer) -> Answer:
        """The answer in terms of the model: each term's hinges and cut become one new cut."""
        if answer.status != OPTIMAL or answer.x is None or answer.multipliers is None:
            return Answer(STALLED)
        model, master = self._bundle.model, self._bundle.master
        _, duals, old_cuts, old_weights = answer.multipliers
        # The rows are the model's linear ones, each term's hinges, the cuts, and the model's cones.
        ends = model.linear_rows + np.cumsum([0, *(own.slopes.size for own in hinges), len(hinges)])
        linear_duals, *hinge_duals, cut_duals, cone_duals = np.split(duals, ends)
        prices = np.maximum(cut_duals, 0)
        new_cuts = [
            own.aggregated(own_duals, price)
            for own, own_duals, price in zip(hinges, hinge_duals, prices, strict=True)
        ]
        for cut in new_cuts:
            master.add(cut)

        x = answer.x[: model.q.size]
        row_duals = np.concatenate([linear_duals, cone_duals])
        weights = np.concatenate([old_weights, prices])
        multipliers = Multipliers(x, row_duals, [*old_cuts, *new_cuts], weights)
        return Answer(OPTIMAL, x, answer.bound, multipliers)


def _ties_at(centre: Trial) -> list[Ties]:
    return [Ties(view) for view in centre.views if view is not None]


def _rows(hinges: list[Hinges], margins: Array) -> tuple[list[Block], Array]:
    """The rows of all the hinges and then of each term's cut, and their limits."""
    hinge_rows = [own.rows for own in hinges]
    cut_rows = [Block.of(own.cut.entries[None], own.cut.columns) for own in hinges]
    cut_limits = np.array([own.cut.limit for own in hinges]) - margins
    limits = np.concatenate([*(own.limits for own in hinges), cut_limits])
    return hinge_rows + cut_rows, limits
