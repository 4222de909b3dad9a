"""Integer variables, by branch and bound over the cutting-plane engine.

All nodes share one warm master and its cuts. That suits models whose difficulty lies in the
terms, such as a limit on the number of assets. One that is hard as a pure integer program runs
out of nodes here, and goes on to outer approximation.
"""

import heapq
from dataclasses import dataclass, field, replace

import cvxpy as cp
import numpy as np

from ..._checks import Array
from ..core._model import Model
from ..core._outcome import STALLED, Goal, Outcome
from ..cuts._engine import CuttingPlanes

_MOST_NODES = 20_000
_ROUGH = 1e-2
_WHOLE = 1e-9


@dataclass(order=True)
class Node:
    bound: float
    lower: Array = field(compare=False)  # of the integer variables
    upper: Array = field(compare=False)


class BranchAndBound:
    def __init__(self, model: Model) -> None:
        self._engine = CuttingPlanes(model)
        self._engine.idle_limit = max(self._engine.idle_limit, 30)  # siblings need like cuts

    def run(self, model: Model, goal: Goal, start: Array | None = None) -> Outcome:
        outcome = Outcome("cuts" if model.terms else "exact")
        node: Node | None = Node(-np.inf, model.lower[model.integer], model.upper[model.integer])
        waiting: list[Node] = []
        settled = np.inf  # the least bound of the nodes that need no more work
        while node is not None and outcome.rounds < _MOST_NODES and goal.seconds > 0:
            outcome.rounds += 1
            children = self._expand(model, goal, node, outcome)
            if children is None:
                break
            settled = settled if children else min(settled, node.bound)
            # Diving into a child keeps the master warm, and finds feasible points early.
            node = children.pop() if children else heapq.heappop(waiting) if waiting else None
            for child in children:
                heapq.heappush(waiting, child)
            open_bounds = [other.bound for other in (node, *waiting[:1]) if other is not None]
            outcome.bound = min(settled, outcome.value, *open_bounds)
            outcome.log(model, goal)
        empty = node is None and outcome.bound == np.inf
        return outcome.finish(model, goal, cp.INFEASIBLE if empty else STALLED)

    def _relax(self, model: Model, goal: Goal, node: Node, tol: float, cutoff: float) -> Outcome:
        quiet = replace(goal, tol=tol, cutoff=cutoff, verbose=False)
        result = self._engine.run(model.with_integers_between(node.lower, node.upper), quiet)
        node.bound = max(node.bound, result.bound)
        return result

    def _expand(self, model: Model, goal: Goal, node: Node, best: Outcome) -> list[Node] | None:
        """The node's children, the more promising last. None if its relaxation gave no answer."""
        for tol in (
            max(_ROUGH, goal.tol / 4),
            goal.tol / 4,
        ):
            if node.bound >= _cutoff(model, goal, best):
                return []
            relaxed = self._relax(model, goal, node, tol, _cutoff(model, goal, best))
            if node.bound >= _cutoff(model, goal, best):
                return []
            if relaxed.status != cp.OPTIMAL or relaxed.latest is None:
                return None
            values = np.clip(relaxed.latest[model.integer], node.lower, node.upper)
            whole = np.round(values) + 0.0
            if np.abs(values - whole).max() > _WHOLE:
                return _split(node, values, int(np.abs(values - whole).argmax()))
            leaf = self._relax(model, goal, Node(-np.inf, whole, whole), goal.tol / 4, best.value)
            if leaf.x is not None:
                best.offer(leaf.x, leaf.value)
        if node.bound >= _cutoff(model, goal, best) or np.array_equal(node.lower, node.upper):
            return []
        # The master's point is whole but not the relaxation's optimum: split off that point.
        i = int(np.argmax(node.lower < node.upper))
        return _split(node, whole + np.where(whole < node.upper, 0.5, -0.5), i)


def _cutoff(model: Model, goal: Goal, best: Outcome) -> float:
    if best.x is None:
        return np.inf
    return best.value - 0.9 * goal.tol * max(abs(best.value), model.floor(best.x))


def _split(node: Node, values: Array, i: int) -> list[Node]:
    down, up = replace(node, upper=node.upper.copy()), replace(node, lower=node.lower.copy())
    down.upper[i], up.lower[i] = np.floor(values[i]), np.ceil(values[i])
    return [down, up]
