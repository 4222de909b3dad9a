"""Integer variables, by branch and bound over a continuous engine (Land and Doig, 1960).

All nodes share one warm master and its cuts, and each node's bound is checked by the judge. That
suits models whose difficulty lies in the terms, such as a limit on the number of assets. One that
is hard as a pure integer program runs out of nodes here, and goes on to outer approximation.
"""

import heapq
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace

import numpy as np

from ...._checks import Array
from ....backends._reply import INFEASIBLE, STALLED, UNBOUNDED, USER_LIMIT
from ...certify.polish._candidates import checked_bound
from ...model._affine import scaled_columns
from ...model._model import Model
from ...model._outcome import Engine, Goal, Outcome, Rounds, Start, finished
from ...model._settings import TRIAL_FEASIBILITY
from ._completion import Completion
from ._holdings import only_switch

_MOST_NODES = 20_000
_MOST_NODES_OF_SWITCHES = 2_000_000  # a MILP solver would need no fewer
_MOST_FAILED_NODES = 30  # relaxations that keep failing need other units or another engine
_ROUGH = 1e-2  # a node's first gap: enough to choose a variable to branch on
_WHOLE = 1e-9
_NODE_SHARE = 0.25  # of the tolerance
_PRUNING_SHARE = 0.9


@dataclass(order=True)
class Node:
    bound: float
    lower: Array = field(compare=False)  # of the integer variables
    upper: Array = field(compare=False)

    def split(self, i: int, value: float) -> list["Node"]:
        """Two nodes that part at ``value``, or beside it if it is whole. The upper comes last."""
        below = min(np.floor(value), self.upper[i] - 1)
        down, up = replace(self, upper=self.upper.copy()), replace(self, lower=self.lower.copy())
        down.upper[i], up.lower[i] = below, below + 1
        return [down, up]


class BranchAndBound:
    def __init__(self, model: Model, make: Callable[[Model], Engine]) -> None:
        self._engine = make(model)

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        outcome = Outcome("cuts" if model.terms else "exact", by_tree=True)
        tree = Tree(self._engine, model, goal, Completion(self._engine, model, outcome))
        tree.completion.try_start(start, replace(goal, tol=_NODE_SHARE * goal.tol))
        return tree.outcome.finish(goal, (yield from tree.search()))


class Tree:
    def __init__(self, engine: Engine, model: Model, goal: Goal, completion: Completion) -> None:
        self.engine, self.model, self.goal = engine, model, goal
        self.completion, self.outcome = completion, completion.outcome
        self.failures = 0
        self.only_switch = model.indicators is None and only_switch(model)
        self.most_nodes = _MOST_NODES_OF_SWITCHES if self.only_switch else _MOST_NODES
        if self.only_switch:
            own = model.A[:, model.integer]
            self.rows = np.flatnonzero(np.diff(own.indptr))
            others = np.ones(model.q.size)
            others[model.integer] = 0
            self.switch_rows, self.other_rows = (
                own[self.rows],
                scaled_columns(model.A[self.rows], others),
            )
            self.in_equalities = abs(own[: model.equalities]).sum(axis=0) > 0

    def search(self) -> Generator[Outcome, Start | None, str]:
        model, goal, outcome = self.model, self.goal, self.outcome
        node: Node | None = Node(-np.inf, model.lower[model.integer], model.upper[model.integer])
        waiting: list[Node] = []
        sibling: Node | None = None
        settled = np.inf  # the least bound of the nodes that get no more work
        while node is not None:
            if (
                goal.is_over
                or outcome.rounds >= self.most_nodes
                or self.failures > _MOST_FAILED_NODES
            ):
                return STALLED
            outcome.rounds += 1
            children = self._expand(node)
            if outcome.ray is not None:
                return UNBOUNDED
            settled = settled if children else min(settled, node.bound)
            # Diving into a child keeps the master warm, and finds feasible points early.
            if not children and outcome.x is None and sibling is not None:
                waiting[:] = [other for other in waiting if other is not sibling]
                heapq.heapify(waiting)
                children = [sibling]  # until there is a point, a dive backtracks
            node = children.pop() if children else heapq.heappop(waiting) if waiting else None
            sibling = children[0] if children else None
            for child in children:
                heapq.heappush(waiting, child)
            open_bounds = [other.bound for other in (node, *waiting[:1]) if other is not None]
            outcome.bound = max(outcome.bound, min([settled, *open_bounds]))
            outcome.log(goal)
            self.completion.try_start((yield outcome), replace(goal, tol=_NODE_SHARE * goal.tol))
        return INFEASIBLE if outcome.bound == np.inf else STALLED

    @property
    def cutoff(self) -> float:
        value = self.outcome.value
        return value if value == np.inf else value - _PRUNING_SHARE * self.goal.allowed_gap(value)

    def _relax(self, node: Node, tol: float) -> Outcome:
        model = self.model.with_integers_between(node.lower, node.upper)
        # A little past the cutoff, since checking a bound takes its rounding off.
        cutoff = (
            self.cutoff if self.outcome.x is None else (3 * self.cutoff + self.outcome.value) / 4
        )
        goal = replace(self.goal, tol=tol, cutoff=cutoff, verbose=False)
        result = finished(self.engine.run(model, goal))
        checked = checked_bound(model, result, replace(goal, tol=_NODE_SHARE * self.goal.tol))
        node.bound = max(node.bound, checked)
        self.failures += checked == -np.inf and result.status != UNBOUNDED
        if self.outcome.latest is None:
            self.outcome.latest = result.latest
        self.outcome.cuts = result.cuts  # they show outliers, if other units are needed
        return result

    def _expand(self, node: Node) -> list[Node]:
        """The node's children, the more promising last."""
        integer, tight, x = self.model.integer, _NODE_SHARE * self.goal.tol, None
        whole = np.clip(0.0, node.lower, node.upper)
        for tol in (max(_ROUGH, tight), tight):
            if node.bound >= self.cutoff:
                return []
            relaxed = self._relax(node, tol)
            if node.bound >= self.cutoff or relaxed.status == USER_LIMIT:
                return []
            if relaxed.ray is not None:
                if (i := self._switch_to_close(node, relaxed.ray, True)) is not None:
                    return node.split(i, whole[i])
                self.outcome.ray = relaxed.ray
                return []
            if (x := relaxed.latest) is None:
                break
            values = np.clip(x[integer], node.lower, node.upper)
            whole, i = self._rounded(x, values)
            if i is not None:
                return node.split(i, values[i])
            if (i := self._switch_to_close(node, x, False)) is not None:
                return node.split(i, whole[i])
            self.completion.complete(whole, replace(self.goal, tol=tight))
            if self.goal.is_over:
                return []
        if node.bound >= self.cutoff or np.array_equal(node.lower, node.upper):
            return []
        # The relaxation failed, or its point is whole but not its optimum: split off that point.
        i = int(np.argmax(node.lower < node.upper))
        return node.split(i, whole[i])

    def _rounded(self, x: Array, values: Array) -> tuple[Array, int | None]:
        """Whole values, and the integer to branch on unless they will do."""
        model, whole = self.model, np.round(values) + 0.0
        need = np.where(np.abs(values - whole) > _WHOLE, np.abs(values - whole), 0.0)
        if self.only_switch and need.any():
            # Switching on costs nothing, so only those that then break a row are in question.
            whole = np.where(need > 0, 1.0, whole)
            excess = self.switch_rows @ whole + self.other_rows @ x - model.b[self.rows]
            broken = (self.switch_rows.T @ (1.0 * (excess > TRIAL_FEASIBILITY))) != 0
            broken |= self.in_equalities
            need = np.where(broken & (need > 0), values, 0.0)
        return whole, int(need.argmax()) if need.any() else None

    def _switch_to_close(self, node: Node, x: Array, is_ray: bool) -> int | None:
        """An open integer in the switched-off row that ``x`` misses most."""
        model, indicators = self.model, self.model.indicators
        if indicators is None:
            return None
        excess, undecided = (model.A @ x)[indicators.rows], node.lower < node.upper
        if not is_ray:
            whole = np.round(x[model.integer])
            excess -= indicators.at(whole, whole)
        choices = abs(indicators.matrix) @ (1.0 * undecided)
        excess[(choices == 0) | (indicators.at(node.lower, node.upper) < np.inf)] = 0
        if excess.max() <= TRIAL_FEASIBILITY:
            return None
        return int(np.argmax(np.abs(indicators.matrix[[excess.argmax()]].toarray()[0]) * undecided))
