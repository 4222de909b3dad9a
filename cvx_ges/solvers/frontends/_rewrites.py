"""Exact rewrites of single nodes into forms that the engines handle better."""

from typing import Any

import cvxpy as cp
import numpy as np

from ..._checks import reduced_axes
from ...atoms import _bridge, _kinds
from ...atoms._atoms import OrderedAtom, OrderedSum
from ...atoms._profiles import Fixed
from ._parts import dense, parts_of, scalar_multiple, varying

_FEWEST_ROWS_TO_COMPRESS = 100  # that the QR factor must save, to be worth computing
_SLIVER = 1e-12  # of k: cvar's k = (1 - beta) n is rarely whole in binary


def as_ordered(node: Any) -> Any:
    """CVXPY's own ordered sums as ours. Its cvar and sum_smallest are written with sum_largest."""
    if not isinstance(node, _kinds.SumLargest | _kinds.Dotsort) or node.is_constant():
        return node
    data = node.args[0]
    n = data.size // node.size
    if isinstance(node, _kinds.Dotsort):
        given = dense(node.args[1].value).ravel()
        return OrderedSum([data], Fixed(np.sort(np.pad(given, (0, n - given.size)))), None)
    k = float(node.k)
    if k > n:
        return node
    k = round(k) if abs(k - round(k)) <= _SLIVER * k else k
    weights = np.clip(k - np.arange(n - 1, -1, -1), 0.0, 1.0)
    return OrderedSum([data], Fixed(weights), node.axis, node.keepdims)


def _unbroadcast(node: Any) -> Any:
    """What a broadcast repeats. CVXPY writes some of them as products with ones."""
    if isinstance(node, _bridge.BROADCASTS):
        return node.args[0]
    if type(node) is _bridge.MulExpression and node.ndim == 2 and node.args[0].shape[1:] == (1,):
        for ones, rest in (node.args, node.args[::-1]):
            if isinstance(ones, cp.Constant) and np.all(dense(ones.value) == 1):
                return rest
    return node


def _separated(node: Any, axes: tuple[int, ...]) -> tuple[Any, Any] | None:
    """``node`` as a part that is the same all along the axes, of length 1 there, and a constant."""
    shape = tuple(1 if axis in axes else length for axis, length in enumerate(node.shape))
    kind = type(node)
    if node.is_constant():
        return np.zeros(shape), node
    if kind is _bridge.AddExpression and all(arg.shape == node.shape for arg in node.args):
        parts = []
        for arg in node.args:
            if (part := _separated(arg, axes)) is None:
                return None
            parts.append(part)
        return sum(moving for moving, _ in parts), sum(rest for _, rest in parts)
    if (scaled := scalar_multiple(node)) is not None:
        factor, inner = scaled
        part = _separated(inner, axes)
        return None if part is None else (factor * part[0], factor * part[1])
    repeated = _unbroadcast(node)
    if (1,) * (node.ndim - repeated.ndim) + repeated.shape != shape:
        return None
    return cp.reshape(repeated, shape, order="F"), np.zeros(node.shape)


def translated(atom: OrderedAtom) -> tuple[Any, Any] | None:
    """An ordered sum whose entries all move together, as a linear part and a constant one.

    This is translation equivariance: ``risk(c + y) = risk(c) + y`` for a scalar ``y``. So a limit
    on the tail of a state plus noise, or of a demand less a capacity, is a single row.
    """
    data = atom.args[0]
    if type(atom) is not OrderedSum or not data.is_affine() or data.is_complex():
        return None
    # The DCP rules may have counted on the atom's sign, which the sum would not show.
    if atom.is_nonneg() or atom.is_nonpos() or any(arg.parameters() for arg in atom.args[1:]):
        return None
    parts = _separated(data, reduced_axes(atom.axis, data.ndim))
    if parts is None:
        return None
    moving, rest = parts
    total_weight = atom.function().value(np.ones(data.size // atom.size))
    linear = total_weight * cp.reshape(moving, atom.shape, order="F")
    return linear, atom.copy([cp.Expression.cast_to_const(rest), *atom.args[1:]])


def compressed(node: Any) -> Any:
    """A sum of squares of ``M @ x + f`` with a tall ``M`` needs only the triangular QR factor."""
    if node.args[0].is_constant() or node.args[0].is_complex():
        return node
    parts = list(parts_of(node.args[0]))
    factor, matrix, leaf = next(part for part in parts if not part.leaf.is_constant())
    tall = isinstance(matrix, np.ndarray) and len(matrix) > 2 * leaf.size + _FEWEST_ROWS_TO_COMPRESS
    if len(varying(parts)) > 1 or not tall or not leaf.is_affine() or leaf.is_complex():
        return node
    offset = np.zeros(node.args[0].size)
    for part in parts:
        if part.leaf.is_constant():
            offset += part.factor * dense(part.leaf.value).ravel(order="F")
    R = np.asarray(np.linalg.qr(np.column_stack([factor * matrix, offset]), mode="r"))
    squares = cp.quad_over_lin(R[:, :-1] @ cp.vec(leaf, order="F") + R[:, -1], node.args[1])
    return cp.reshape(squares, node.shape, order="F") if node.ndim else squares


def two_sided(constraint: Any) -> list[Any]:
    """``abs(z) <= c`` as ``z <= c`` and ``-z <= c``, without CVXPY's variable for each entry.

    The duals of the two add up to the constraint's own. Any other constraint is left as it is.
    """
    if type(constraint) is cp.constraints.Inequality:
        size, limit = constraint.args
        if type(size) is _kinds.Abs or (type(size) is _kinds.NormInf and constraint.size == 1):
            z = size.args[0]
            if z.is_affine() and not (z.is_constant() or z.is_complex()) and limit.is_affine():
                limit = limit if type(size) is _kinds.Abs else cp.sum(limit)
                return [z <= limit, -z <= limit]
    return [constraint]


def is_complement(node: Any) -> bool:
    """Whether a sum is ``1 - z`` for binary ``z``."""
    if len(node.args) != 2 or not isinstance(node.args[1], _bridge.NegExpression):
        return False
    one = node.args[0]
    inner = node.args[1].args[0]
    while isinstance(inner, _bridge.SELECTIONS):
        inner = inner.args[0]
    binary = isinstance(inner, cp.Variable) and inner.attributes["boolean"] is True
    return binary and one.is_constant() and bool(np.all(dense(one.value) == 1))
