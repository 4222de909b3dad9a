"""The sparsity pattern of an expression: how many summands each of its entries can have.

The expression is evaluated with a one for each variable, Parameter and non-zero constant, and with
every sign positive. Nothing can cancel then, so a zero in the result is zero for all values.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._checks import Array, as_dense
from . import _bridge, _kinds
from ._trees import bottom_up

_MANY = 1e6  # counts stop here, or those of a long recurrence would overflow

# Each entry of these is a sum of entries of the arguments, or of products of such entries.
_SUMS_OF_PRODUCTS = frozenset(
    {
        *_bridge.SELECTIONS,
        *_bridge.STACKS,
        _bridge.AddExpression,
        _bridge.MulExpression,
        _bridge.Sum,
        _kinds.Cumsum,
        _kinds.DiagVec,
        _kinds.Multiply,
    }
)
# These are zero wherever their first argument is.
_SCALINGS = frozenset({_bridge.NegExpression, _bridge.DivExpression})


def _known_args(node: Any) -> list[Any]:
    if type(node) in _SCALINGS:
        return node.args[:1]
    return node.args if type(node) in _SUMS_OF_PRODUCTS else []


def _indicator(values: Any) -> Any:
    """Ones at the non-zeros. A sparse matrix stays sparse."""
    return (values != 0).astype(float) if sp.issparse(values) else np.not_equal(values, 0) * 1.0


def _of_node(node: Any, args: list[Any]) -> Any:
    if isinstance(node, cp.Constant):
        return _indicator(node.value)
    if not args:  # a variable, a Parameter, or an atom of which nothing is known
        return np.ones(node.shape)
    if type(node) in _SCALINGS:
        return np.broadcast_to(as_dense(args[0]), node.shape)
    if type(node) is not _bridge.MulExpression:  # only that is sure to take a sparse matrix
        args = [as_dense(arg) for arg in args]
    counts = np.reshape(as_dense(node.numeric(args)), node.shape, order="F")
    return np.minimum(counts, _MANY)


def summands(expression: cp.Expression) -> Array:
    """For each entry, in column-major order. One that has none is always zero."""
    patterns: dict[int, Any] = {}
    for node in bottom_up(expression, _known_args):
        patterns[id(node)] = _of_node(node, [patterns[id(arg)] for arg in _known_args(node)])
    return np.ravel(as_dense(patterns[id(expression)]), order="F")
