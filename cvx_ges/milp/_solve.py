"""From a solver's answers to a feasible point and a bound that can be trusted."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Array
from .._errors import InfeasibleError, SolverError
from .._legacy._states import upgrade_milp_problem
from ..backends._reply import OPTIMAL, USER_LIMIT, Observer
from ..projection._polyhedron import LinearSystem
from ..solvers.certify.judge._tolerances import relative_gap
from ..solvers.model._work import Budget
from ._backends import Backend, Settings
from ._detail import Detail, falls
from ._formulation import Formulation
from ._history import History, Watch
from ._limits import Limits, tightened
from ._program import balanced
from ._region import Region, feasible_near, power_of_two
from ._search import Search
from ._variant import METHODS, Variant

FEASIBILITY = (1e-7, 1e-9)  # the second is tried when a big-M row leaks through the first
SEARCH_SHARE = 0.2  # of the time limit
RESTARTS = 16  # all are tried: stopping after idle ones saves few LPs, and misses late gains
PATIENCE = 3  # rounds of refinement in which the gap must halve
WIDEST = 1e7  # the largest big-M, in solver units
FLOOR = 1e-3  # the smallest
COST_SCALE = 64.0  # lifts the weights clear of the solvers' tolerance on reduced costs


@dataclass(frozen=True, eq=False)
class Problem:
    """The data in the user's units, with weights that sum to 1 and one feasible point."""

    point: Array
    polyhedron: LinearSystem
    weights: Array
    tail_costs: Array
    variant: Variant
    feasible: Array
    limits: Limits

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgrade_milp_problem(state, METHODS))


class Run:
    """One solve: the best point ``x`` so far, and the best ``bound``."""

    def __init__(
        self, problem: Problem, backend: Backend, settings: Settings, tol: float, history: History
    ) -> None:
        self._problem, self._backend, self._settings, self._tol = problem, backend, settings, tol
        self._all_steps = Region.of(problem.polyhedron).steps_from(problem.point)
        self._limits = problem.limits
        self.x = problem.feasible
        self.distance = self._measure(self.x)
        self._detail = Detail.around(self._residual(self.x), problem.weights)
        self.bound = 0.0
        self.nodes = 0
        self.timed_out = False
        self._bound_at_branching = np.inf
        self._history = history
        history.confirm(self.distance, self.bound)

    @property
    def root_bound(self) -> float:
        """The bound before the first branching of any round."""
        return min(self._bound_at_branching, self.bound)

    @property
    def gap(self) -> float:
        return relative_gap(self.distance, self.bound)

    def finish(self) -> None:
        """Work until the gap closes, the time runs out, or nothing is left to try."""
        # With convex weights a search would all but hand the solver its answer.
        warm = falls(self._problem.weights)
        if warm:
            budget = self._settings.budget.part(share_of_time=SEARCH_SHARE)
            self._improve(self.x, budget, min(RESTARTS, self.x.size))
            self._detail = Detail.around(self._residual(self.x), self._problem.weights)
            self._history.confirm(self.distance, self.bound)
            if self._problem.variant.layers:
                self._refine()
        self._detail = self._detail.complete(self._problem.weights)
        failures = []
        for feasibility in FEASIBILITY:
            if self._open():
                failures.append(self._call_solver(True, warm, feasibility))
                warm = True
        if failures and all(failures) and self.bound == 0 and not self.timed_out:
            raise SolverError(f"the MILP solver failed ({failures[-1]}); try the other solver")

    def _open(self) -> bool:
        self.timed_out |= self._settings.budget.is_over
        return self.gap > self._tol and not self.timed_out

    def _refine(self) -> None:
        """Solve without ``U``, with more detail each time, for as long as that pays."""
        if not self._problem.variant.top_sums:  # none is written, so none may count as missing
            self._detail = self._detail.complete(self._problem.weights)
        gaps = [np.inf] * PATIENCE
        while self._open():
            before = self._detail
            self._call_solver(False, True, FEASIBILITY[0])
            gaps.append(self.gap)
            if self._detail is before or gaps[-1] > gaps[-1 - PATIENCE] / 2:
                return

    def _residual(self, x: Array) -> Array:
        return np.abs(x - self._problem.point)

    def _measure(self, x: Array) -> float:
        return float(self._problem.weights @ np.sort(self._residual(x)))

    def _posed(self) -> tuple[Formulation, float]:
        """The problem in steps from the point, within the limits known by now, and its unit."""
        problem = self._problem
        steps = self._all_steps.including(self.x - problem.point)
        self._limits = tightened(self._limits, steps, problem.weights, self.distance)
        unit = power_of_two(max(self.distance, self._limits.big_m / WIDEST))
        limits = self._limits.in_units(unit)
        formulation = Formulation(
            np.zeros(self.x.size),
            steps.in_units(unit),
            problem.weights,
            np.minimum(problem.tail_costs, 2.0),  # more would only magnify a z just below zero
            limits,
            self._detail._replace(levels=self._detail.levels / unit),
            problem.variant,
            FLOOR,
        )
        return formulation, unit

    def _improve(self, x: Array, budget: Budget, restarts: int = 0) -> None:
        """Search from the order of the residual at ``x``, and keep any gain."""
        if self.distance == 0:
            return
        posed, unit = self._posed()
        steps = replace(posed.region, lower=posed.limits.lower, upper=posed.limits.upper)
        search = Search(steps, posed.weights, budget, lambda d: self._history.claim(unit * d))
        search.descend(self._residual(x))
        search.restart(search.disturbed(restarts), patience=restarts)
        if search.shortest is not None:
            x = self._problem.point + unit * search.shortest
        try:
            x = feasible_near(x, self._problem.polyhedron)
        except (InfeasibleError, SolverError):
            return  # numerical trouble; the best point so far stands
        if self._measure(x) < self.distance:
            self.x, self.distance = x, self._measure(x)

    def _call_solver(self, exact: bool, warm: bool, feasibility: float) -> str | None:
        """Solve one model and take what it shows. Returns the cause if the solver failed."""
        point, history = self._problem.point, self._history
        posed, unit = self._posed()
        plain = posed.program(exact)
        program, units = balanced(
            replace(plain, cost=COST_SCALE * plain.cost), posed.limits.entries
        )
        x_units = units[program.blocks["x"]]

        def complete(x: Array) -> Array:
            return posed.solution(plain, x * x_units) / units

        def in_data_units(bound: float) -> float:
            # In units far above the distance, the solver's tolerance is no longer negligible.
            return unit * bound / COST_SCALE - feasibility * max(unit - self.distance, 0.0)

        watch = Watch(history, lambda x: self._measure(point + unit * x_units * x), in_data_units)
        start = complete((self.x - point) / (unit * x_units)) if warm else None
        settings = self._settings._replace(
            feasibility=feasibility,
            relaxation=not exact,
            complete=complete,
            needs_sorting=posed.variant.top_sums and posed.variant.has_permutation,
            observer=Observer(program.blocks["x"], watch.on_point, watch.on_bound),
        )
        reply = self._backend(program, start, settings)
        watch.on_bound(reply.bound)
        self.nodes += reply.nodes
        self.timed_out |= reply.status == USER_LIMIT
        if reply.x is not None:
            values = unit * units * reply.x
            # The solver's point may leak through the big-M rows; the LP for its order does not.
            x = point + values[program.blocks["x"]]
            self._improve(x, settings.budget if warm else Budget(limit=0))
            if not exact:
                y, s = (values[program.blocks[name]] for name in "ys")
                self._detail = self._detail.refined(y, s, posed.weights) or self._detail
        # HiGHS counts its root as a node once that ends, whether or not it then branches.
        if watch.has_branched and reply.nodes != 1 and self._bound_at_branching == np.inf:
            self._bound_at_branching = max(self.bound, in_data_units(watch.root_bound))
        failure = None if reply.status in (OPTIMAL, USER_LIMIT) else reply.cause or reply.status
        bound = in_data_units(reply.bound)
        if bound > self.distance + 10 * feasibility * unit:
            failure = "its bound is above the distance of a feasible point"
        else:
            self.bound = min(max(self.bound, bound), self.distance)
        history.confirm(self.distance, self.bound)
        return failure
