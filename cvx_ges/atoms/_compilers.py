"""Which of CVXPY's compilers ("canonicalization backends") gets a problem.

From 1.10 its default is a differentiation engine, which is several times faster than the others on
many small constraints. But for each row or column of a matrix product it holds a number for every
variable of the problem, and it repeats a shared subexpression for each use. So a loop over the rows
of a product can take gigabytes. The COO backend is linear in the data.
"""

from typing import Any

import cvxpy as cp

from . import _bridge, _kinds
from ._trees import bottom_up

# The engine takes about 12 bytes and 12 ns for each of those numbers.
_MOST_NUMBERS = 2e7  # so this is 240 MB
_NUMBERS_PER_OPERATION = 1e4  # and this is the time that COO spends on an operation

_WITHOUT_PRODUCTS = (
    *_bridge.SELECTIONS,
    *_bridge.STACKS,
    _bridge.AddExpression,
    _bridge.NegExpression,
    _bridge.DivExpression,
    _bridge.Sum,
    _kinds.Multiply,
)


def _varying_args(node: Any) -> list[Any]:
    return [arg for arg in node.args if not arg.is_constant()]


def _product_lines(node: Any, args: list[Any]) -> int:
    """The rows or columns of the matrix products that it is compiled into."""
    if type(node) is _bridge.MulExpression:
        has_constant_on_the_right = args[0] is node.args[0]
        if args[0].ndim < 2:
            return 1
        return int(args[0].shape[0 if has_constant_on_the_right else 1])
    if isinstance(node, _WITHOUT_PRODUCTS) or _bridge.is_entrywise(node):
        return 0
    # Any other may broadcast by a product with ones, along either side of a matrix.
    return 2 * max((max(arg.shape) if arg.ndim > 1 else 1 for arg in args), default=0)


def _suits_the_engine(problem: cp.Problem) -> bool:
    roots = [problem.objective, *problem.constraints]

    def children(node: Any) -> list[Any]:
        return roots if node is problem else _varying_args(node)

    variables = sum(variable.size for variable in problem.variables())
    operations: dict[int, int] = {}  # in each node's tree, with repeats
    lines: dict[int, int] = {}
    for node in bottom_up(problem, children):
        args = children(node)
        operations[id(node)] = 1 + sum(operations[id(arg)] for arg in args)
        lines[id(node)] = sum(lines[id(arg)] for arg in args)
        if isinstance(node, _bridge.Atom) and args:
            lines[id(node)] += _product_lines(node, args)
            if not _bridge.is_linear(node):  # its epigraph brings variables of its own
                variables += sum(arg.size for arg in args)
    most = min(_MOST_NUMBERS, _NUMBERS_PER_OPERATION * operations[id(problem)])
    return lines[id(problem)] * variables <= most


def compiler_for(problem: cp.Problem) -> str | None:
    """The ``canon_backend`` to ask for. None leaves it to CVXPY."""
    if not _bridge.HAS_DIFFERENTIATION_ENGINE:
        return None
    is_possible = not problem.parameters() and _bridge.is_known_to_the_engine(problem)
    return None if is_possible and _suits_the_engine(problem) else cp.COO_CANON_BACKEND
