"""Which of CVXPY's compilers ("canonicalization backends") gets a problem.

From 1.10 its default is a differentiation engine. That is the fastest on dense data and on many
small constraints, but its memory is quadratic in two ways: an operation on a matrix of variables
can hold a number for each pair of entries, and any operation one for each variable of the problem.
It also repeats a shared subexpression for each use. The COO backend is linear in the data.
"""

from typing import Any

import cvxpy as cp

from . import _bridge
from ._trees import bottom_up

# The most numbers that the default may hold by that count. At 16 bytes each this is 500 MB, though
# few models reach a third of their count. Past it, compiling takes up to twice as long.
_MOST_NUMBERS = 3e7


def _varying_args(node: Any) -> list[Any]:
    return [arg for arg in node.args if not arg.is_constant()]


def _is_matrix(node: Any) -> bool:
    return node.size > max(node.shape, default=1)


def _numbers_held(problem: cp.Problem) -> float:
    """An upper estimate for the differentiation engine."""
    roots = [problem.objective, *problem.constraints]

    def children(node: Any) -> list[Any]:
        return roots if node is problem else _varying_args(node)

    variables = sum(variable.size for variable in problem.variables())
    operations: dict[int, float] = {}  # in each node's tree, with repeats
    pairs: dict[int, float] = {}
    for node in bottom_up(problem, children):
        args = children(node)
        operations[id(node)] = bool(args) + sum(operations[id(arg)] for arg in args)
        pairs[id(node)] = sum(pairs[id(arg)] for arg in args)
        if not isinstance(node, _bridge.Atom):
            continue
        pairs[id(node)] += sum(arg.size * node.size for arg in args if _is_matrix(arg))
        if not _bridge.is_linear(node):  # its epigraph brings variables of its own
            variables += sum(arg.size for arg in args)
    return operations[id(problem)] * variables + pairs[id(problem)]


def compiler_for(problem: cp.Problem) -> str | None:
    """The ``canon_backend`` to ask for. None leaves it to CVXPY."""
    if not _bridge.HAS_DIFFERENTIATION_ENGINE:
        return None
    is_possible = not problem.parameters() and _bridge.suits_the_engine(problem)
    if is_possible and _numbers_held(problem) <= _MOST_NUMBERS:
        return None
    return cp.COO_CANON_BACKEND
