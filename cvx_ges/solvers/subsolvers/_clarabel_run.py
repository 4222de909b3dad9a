"""One run of Clarabel: its settings, our own test for termination, and the work that it costs.

minimise    x P x / 2 + q x
subject to  A x + s = b,  s in a product of cones
"""

from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ...backends import _clarabel
from ...backends._reply import USER_LIMIT, Reply
from ..model import _work
from ..model._settings import LEAST_OBJECTIVE
from ..model._work import Budget

Settings = dict[str, Any]

# Clarabel often stops just short of tolerances this tight, so its residuals are read instead.
TIGHT: Settings = {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
# Changes to those, from the fastest to the most forgiving.
QUICK: Settings = {"iterative_refinement_enable": False}
UNCHANGED: Settings = {}
SHORT_STEPS: Settings = {
    "max_step_fraction": 0.9,
    "equilibrate_enable": False,
    "tol_gap_abs": 1e-11,
}
LOOSE: Settings = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
LOOSEST: Settings = {
    "tol_gap_abs": 1e-8,
    "tol_gap_rel": 1e-8,
    "tol_feas": 1e-9,
    "max_step_fraction": 0.8,
}
SIMPLICIAL: Settings = {"direct_solve_method": "qdldl"}  # Clarabel leaves it too early
_MOST_ITERATIONS = 200  # Clarabel's default
_INFEASIBILITY = 1e-8  # its default, for data of size 1
MOST_WEIGHT = 256  # on the objective: with more, its regularisation begins to cost it digits

# Convergence is slow if an iteration leaves more than this share of the residual.
_SLOW_DECREASE = 0.5
# From a residual this small, a polish is cheaper than more slow iterations.
_NEARLY_FEASIBLE = 1e-8
# A polish costs some ten iterations, so it waits for so many slow ones in a row.
_SLOW_STEPS = 4


class Program(NamedTuple):
    """The problem of the module's docstring. ``P`` is the upper triangle."""

    P: Any
    q: Array
    A: Any
    b: Array
    cones: list[Any]


class Termination:
    """Our own termination test, which Clarabel calls at each iteration.

    Clarabel's gap is absolute for an objective below 1, and it goes on with slow iterations where
    a polish would take the last digits off the residuals.
    """

    def __init__(self, gap: float, offset: float, residual: float, will_polish: bool) -> None:
        """The ``gap`` is relative to the objective plus ``offset``."""
        self._gap = gap
        self._offset = offset
        self._residual = residual
        self._will_polish = will_polish
        self._last_residual = np.inf
        self._last_gap = np.inf
        self._slow_steps = 0
        self.cost_scale = 1.0  # by which Clarabel's objective has been multiplied
        self.needs_gap = True  # without an objective, any feasible point is optimal
        self.was_early = False  # whether it stopped with a residual that is left to the polish

    def __call__(self, value: float, gap: float, primal: float, dual: float) -> bool:
        if not self.needs_gap:
            # Residuals are relative to the iterate, so they also fall if that runs off to infinity,
            # as it does where there is no point. The gap then rises.
            is_converging = gap < self._last_gap
            self._last_gap = gap
            return is_converging and primal <= self._residual
        value /= self.cost_scale
        gap /= self.cost_scale
        residual = max(primal, dual)
        is_slow = _SLOW_DECREASE * self._last_residual < residual <= _NEARLY_FEASIBLE
        self._slow_steps = self._slow_steps + 1 if is_slow else 0
        is_slow = self._slow_steps >= _SLOW_STEPS
        self._last_residual = residual
        is_closed = gap <= self._gap * max(abs(value + self._offset), LEAST_OBJECTIVE)
        self.was_early = is_closed and is_slow and self._will_polish and residual > self._residual
        return self.was_early or (is_closed and residual <= self._residual)


def primal_weight(program: Program) -> float:
    """A factor on the objective that makes the duals about as large as the slacks.

    Where they are far apart, Clarabel takes two or three times the iterations.
    """
    costs = np.abs(program.q) + program.P.diagonal()
    largest_limit = np.abs(program.b).max(initial=0)
    if not (costs.any() and largest_limit > 0):
        return 1.0
    # The duals' size lies between the largest cost and the sum of all. In doubt, change nothing.
    weight = np.clip(1.0, largest_limit / costs.sum(), largest_limit / costs.max())
    return float(np.exp2(np.round(np.log2(min(weight, MOST_WEIGHT)))))


def _infeasibility_tolerance(program: Program) -> float:
    """Clarabel compares a ray's relative residual with its absolute objective, ``b z`` or ``q x``.

    With large costs and limits, its first iterate would pass for a ray.
    """
    largest_cost = np.abs(program.q).max(initial=1)
    largest_limit = np.abs(program.b).max(initial=1)
    return float(_INFEASIBILITY / min(largest_cost, largest_limit) ** 2)


def on_clarabel(
    program: Program, budget: Budget, settings: Settings, termination: Termination | None = None
) -> Reply:
    """Run Clarabel for as many iterations as the budget allows, and charge them to it."""
    if budget.left == 0:
        return Reply(USER_LIMIT)
    entries = program.A.nnz + program.P.nnz + program.b.size
    # The size of the factor is not yet known, so the matrix's own stands in for it.
    most_iterations = budget.allows(_work.interior_step(entries, entries), _MOST_ITERATIONS)
    settings = settings | {"max_iter": most_iterations}
    scale = 1.0 if termination is None else termination.cost_scale
    scaled = program._replace(P=scale * program.P, q=scale * program.q)
    settings["tol_infeas_rel"] = _infeasibility_tolerance(scaled)
    reply = _clarabel.solve(*scaled, budget.deadline, settings, termination)
    if reply.duals is not None:
        reply.duals = reply.duals / scale
    step_work = _work.interior_step(entries, reply.factor_entries)
    budget.spend(_work.set_up(entries) + reply.iterations * step_work)
    return reply
