"""Branch and bound over a continuous engine (Land and Doig, 1960).

    minimise f(x)  subject to  x in C,  x[i] integer for i in I

where ``f`` and ``C`` are the model's convex objective and feasible set. A node is the continuous
relaxation with ``lower <= x[I] <= upper``. The search dives into one child until it is pruned, and
then takes the open node with the least bound (best-bound search with plunging).

All nodes share one warm master and its cuts, and each node's bound is checked by the judge. That
suits models whose difficulty lies in the terms, such as a limit on the number of assets. One that
is hard as a pure integer program runs out of nodes here, and goes on to outer approximation.
"""

import heapq
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ...._checks import Array
from ....backends._reply import INFEASIBLE, STALLED, UNBOUNDED, USER_LIMIT
from ...certify._subproblems import proved_bound, solve_subproblem, subproblem_rounds
from ...model._affine import scaled_columns
from ...model._model import Model
from ...model._outcome import Engine, Goal, Outcome, Rounds, Start
from ...model._settings import TRIAL_FEASIBILITY
from ...model._work import BUILT_ENTRY, STEP
from ._completion import Completion, rounded
from ._holdings import integers_are_switches

# Past this many nodes, a MILP solver's cuts and heuristics are likely to repay their cost.
_MOST_NODES = 20_000
# Where the integers are on/off switches those cuts do not help, so the tree goes on far longer.
_MOST_NODES_WITH_SWITCHES = 2_000_000
# Relaxations that keep failing need another scaling or another engine, not more branching.
_MOST_FAILED_NODES = 30
# The relative gap of a node's first solve. Smaller costs cuts that branching does not need, and
# larger chooses the branching variable from a poorer point.
_ROUGH_GAP = 1e-2
# A value this near an integer is not branched on. Points are completed with exact integers.
_INTEGRALITY_TOLERANCE = 1e-9
# The share of the tolerance to which leaves are solved. It is well below the pruning share, so that
# a leaf that gives the incumbent is pruned by it.
_NODE_SHARE = 0.25
# A node is pruned once its bound is within this share of the allowed gap of the incumbent. Larger
# prunes sooner, and leaves less of the gap for the final repair of the point.
_PRUNING_SHARE = 0.9
# The work of setting a node up and checking its bound, beside that for each entry.
_NODE_WORK = 6 * STEP


@dataclass(order=True)
class Node:
    """Bounds on the integer variables, and a lower bound on the objective within them."""

    bound: float
    lower: Array = field(compare=False)
    upper: Array = field(compare=False)

    def branch(self, i: int, value: float) -> list["Node"]:
        """The children ``x[i] <= k`` and ``x[i] >= k + 1``, for ``k = floor(value)``.

        If ``value`` is at its upper bound, ``k`` is one less, so that neither child is empty.
        """
        k = min(np.floor(value), self.upper[i] - 1)
        down = replace(self, upper=self.upper.copy())
        down.upper[i] = k
        up = replace(self, lower=self.lower.copy())
        up.lower[i] = k + 1
        return [down, up]


class BranchAndBound:
    """The engine. ``make`` builds the continuous engine that solves the nodes."""

    def __init__(self, model: Model, make: Callable[[Model], Engine]) -> None:
        self._engine = make(model)

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        outcome = Outcome("cuts" if model.terms else "exact", by_tree=True)
        completion = Completion(self._engine, model, outcome)
        tree = Tree(self._engine, model, goal, completion)
        completion.try_start(start, tree.leaf_goal)
        status = yield from tree.search()
        return outcome.finish(goal, status)


class _SwitchRows:
    """The rows in which the binaries stand, in a model where they are only on/off switches."""

    def __init__(self, model: Model) -> None:
        binary_columns = model.A[:, model.integer]
        rows = np.flatnonzero(np.diff(binary_columns.indptr))
        is_continuous = np.ones(model.q.size)
        is_continuous[model.integer] = 0
        self._binary_part = binary_columns[rows]
        self._continuous_part = scaled_columns(model.A[rows], is_continuous)
        self._limits = model.b[rows]
        self._in_equalities = abs(binary_columns[: model.equalities]).sum(axis=0) > 0

    def in_conflict(self, binaries: Array, x: Array) -> NDArray[np.bool_]:
        """Whether each binary stands in an equality, or in a row that these values violate."""
        excess = self._binary_part @ binaries + self._continuous_part @ x - self._limits
        is_violated = (excess > TRIAL_FEASIBILITY).astype(float)
        return (self._binary_part.T @ is_violated != 0) | self._in_equalities


class Tree:
    """One search. The incumbent and the global bound are kept in ``completion.outcome``."""

    def __init__(self, engine: Engine, model: Model, goal: Goal, completion: Completion) -> None:
        self.engine = engine
        self.model = model
        self.goal = goal
        self.leaf_goal = replace(goal, tol=_NODE_SHARE * goal.tol)
        self.completion = completion
        self.outcome = completion.outcome
        self.failures = 0
        self.is_wide = np.isin(model.integer, model.wide_integers)
        self.switch_rows: _SwitchRows | None = None
        self.most_nodes = _MOST_NODES
        if model.indicators is None and integers_are_switches(model):
            self.switch_rows = _SwitchRows(model)
            self.most_nodes = _MOST_NODES_WITH_SWITCHES

    def search(self) -> Generator[Outcome, Start | None, str]:
        """Process nodes, yielding after each, until none is open or a limit is reached.

        The status is STALLED for an exhausted tree too: ``Outcome.finish`` then tests the gap.
        """
        model, outcome = self.model, self.outcome
        node: Node | None = Node(-np.inf, model.lower[model.integer], model.upper[model.integer])
        open_nodes: list[Node] = []  # a heap, by bound
        sibling: Node | None = None  # of the current node, if a dive has led to that
        closed_bound = np.inf  # the least bound of the nodes that get no more work
        while node is not None:
            if self._has_reached_a_limit():
                return STALLED
            outcome.rounds += 1
            children = yield from self._process(node)
            if outcome.ray is not None:
                return UNBOUNDED

            if not children:
                closed_bound = min(closed_bound, node.bound)
            if children:
                # Diving into a child keeps the master warm, and finds feasible points early.
                sibling, node = children
                heapq.heappush(open_nodes, sibling)
            elif outcome.x is None and sibling is not None:
                # Until there is an incumbent, a dive backtracks by one level.
                open_nodes = [other for other in open_nodes if other is not sibling]
                heapq.heapify(open_nodes)
                node = sibling
                sibling = None
            else:
                node = heapq.heappop(open_nodes) if open_nodes else None
                sibling = None

            least_bound = closed_bound
            if node is not None:
                least_bound = min(least_bound, node.bound)
            if open_nodes:
                least_bound = min(least_bound, open_nodes[0].bound)
            outcome.bound = max(outcome.bound, least_bound)
            outcome.log(self.goal)
            start = yield outcome
            self.completion.try_start(start, self.leaf_goal)
        return INFEASIBLE if outcome.bound == np.inf else STALLED

    def _has_reached_a_limit(self) -> bool:
        return (
            self.goal.is_over
            or self.outcome.rounds >= self.most_nodes
            or self.failures > _MOST_FAILED_NODES
        )

    @property
    def cutoff(self) -> float:
        """A node whose bound is this high is pruned."""
        value = self.outcome.value
        if value == np.inf:
            return value
        return value - _PRUNING_SHARE * self.goal.allowed_gap(value)

    def _relax(self, node: Node, tol: float) -> Rounds:
        """Solve the node's relaxation to the gap ``tol``, and raise its bound to what is proved."""
        model = self.model.with_integers_between(node.lower, node.upper)
        cutoff = self.cutoff
        if self.outcome.x is not None:
            # Checking a bound lowers it by its rounding error, so aim a little past the cutoff.
            cutoff = (3 * cutoff + self.outcome.value) / 4
        goal = replace(self.goal, tol=tol, cutoff=cutoff, verbose=False)
        if self.outcome.rounds == 1:  # the root has no warm start, and may be long enough to pause
            result = yield from subproblem_rounds(self.engine, model, goal)
        else:
            result = solve_subproblem(self.engine, model, goal)
        bound = proved_bound(model, result, replace(goal, tol=self.leaf_goal.tol))
        goal.budget.spend(_NODE_WORK + BUILT_ENTRY * model.A.nnz)
        node.bound = max(node.bound, bound)
        if bound == -np.inf and result.status != UNBOUNDED:
            self.failures += 1
        if self.outcome.latest is None:
            self.outcome.latest = result.latest
        self.outcome.cuts = result.cuts  # they show outliers, should the model need rescaling
        return result

    def _process(self, node: Node) -> Generator[Outcome, Start | None, list[Node]]:
        """Bound the node, and branch. Returns no children, or two with the more promising last.

        The relaxation is solved roughly first. Only if that point is integral, and its completion
        does not prune the node, is it solved again to the leaves' tolerance.
        """
        leaf_tol = self.leaf_goal.tol
        integers = np.clip(0.0, node.lower, node.upper)  # until a relaxation gives a point
        # With only wide integers, branching gains less than a rough solve loses.
        first_tol = leaf_tol if self.is_wide.all() else max(_ROUGH_GAP, leaf_tol)
        for tol in (first_tol, leaf_tol):
            if node.bound >= self.cutoff:
                return []
            relaxed = yield from self._relax(node, tol)
            if node.bound >= self.cutoff or relaxed.status == USER_LIMIT:
                return []

            if relaxed.ray is not None:
                i = self._violated_indicator(node, relaxed.ray, is_ray=True)
                if i is not None:
                    return node.branch(i, integers[i])
                self.outcome.ray = relaxed.ray
                return []

            x = relaxed.latest
            if x is None:
                break
            values = np.clip(x[self.model.integer], node.lower, node.upper)
            integers, i = self._round_or_branch(x, values)
            if i is not None:
                self._try_rounding(integers)
                return [] if node.bound >= self.cutoff else node.branch(i, values[i])
            i = self._violated_indicator(node, x, is_ray=False)
            if i is not None:
                return node.branch(i, integers[i])
            self.completion.complete(integers, self.leaf_goal)
            if self.goal.is_over:
                return []

        if node.bound >= self.cutoff or np.array_equal(node.lower, node.upper):
            return []
        # The relaxation failed, or its point is integral but not proved optimal. Branching on any
        # integer that is not yet fixed still makes the node smaller.
        i = int(np.argmax(node.lower < node.upper))
        return node.branch(i, integers[i])

    def _try_rounding(self, integers: Array) -> None:
        """A dive moves a wide integer one step at a time, where rounding it costs next to nothing.

        So that is tried at nodes 1, 2, 4, 8 and so on.
        """
        if self.is_wide.any() and self.outcome.rounds.bit_count() == 1:
            self.completion.complete(integers, self.leaf_goal)

    def _round_or_branch(self, x: Array, values: Array) -> tuple[Array, int | None]:
        """The integers' ``values`` rounded, and which to branch on, or None if rounding will do.

        That is the most fractional one. Among switches it is the largest that cannot be rounded up.
        """
        integers = rounded(values)
        distances = np.abs(values - integers)
        is_fractional = distances > _INTEGRALITY_TOLERANCE
        scores = np.where(is_fractional, distances, 0.0)
        if self.switch_rows is not None and is_fractional.any():
            # Switching on costs nothing, so only those that then violate a row are candidates.
            integers = np.where(is_fractional, 1.0, integers)
            is_candidate = is_fractional & self.switch_rows.in_conflict(integers, x)
            scores = np.where(is_candidate, values, 0.0)
        if scores[~self.is_wide].any():  # those move the bound most
            scores[self.is_wide] = 0
        if not scores.any():
            return integers, None
        return integers, int(scores.argmax())

    def _violated_indicator(self, node: Node, x: Array, is_ray: bool) -> int | None:
        """An unfixed integer of the indicator constraint that ``x`` violates most, if any.

        The relaxation leaves such a row out until branching has given it a finite limit. So even an
        integral point, or a ray, can violate it.
        """
        model, indicators = self.model, self.model.indicators
        if indicators is None:
            return None
        excess = (model.A @ x)[indicators.rows]
        if not is_ray:
            integers = np.round(x[model.integer])
            excess -= indicators.at(integers, integers)

        is_unfixed = node.lower < node.upper
        is_decided = abs(indicators.matrix) @ is_unfixed.astype(float) == 0
        is_imposed = indicators.at(node.lower, node.upper) < np.inf
        excess[is_decided | is_imposed] = 0
        if excess.max() <= TRIAL_FEASIBILITY:
            return None
        coefficients = indicators.matrix[[excess.argmax()]].toarray()[0]
        return int(np.argmax(np.abs(coefficients) * is_unfixed))
