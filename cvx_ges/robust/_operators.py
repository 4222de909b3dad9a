"""CVXPY's linear atoms and products as sparse matrices, on arrays that are flattened by columns."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._checks import Indices, as_dense
from ..atoms import _bridge, _kinds
from ..atoms._cone_program import CompiledCones
from ._protection import scatter


def numbered(shape: tuple[int, ...]) -> Indices:
    """Each entry's place in the flattened array."""
    return np.arange(np.prod(shape, dtype=np.intp)).reshape(shape, order="F")


def broadcast(shape: tuple[int, ...], to: tuple[int, ...]) -> Indices:
    """Which entry each entry of the result copies."""
    return np.broadcast_to(numbered(shape), to).ravel(order="F")


def copying(sources: Indices, size: int, scales: Any = 1.0) -> sp.csr_array:
    """Row ``i`` is ``scales[i]`` times entry ``sources[i]``, or zero if that is negative."""
    rows = np.flatnonzero(sources >= 0)
    ends = np.append(0, np.cumsum(sources >= 0))
    values = np.broadcast_to(scales, sources.shape)[rows].astype(float)
    return sp.csr_array((values, sources[rows], ends), (sources.size, size))


def matrix_shapes(node: Any) -> tuple[int, int, int]:
    """Of an m by n matrix times an n by p one. A vector is a row on the left, and else a column."""
    left, right = node.args
    n = left.shape[-1]
    return left.size // n, n, right.size // n


def is_matrix_product(node: Any) -> bool:
    return type(node) is _bridge.MulExpression and all(arg.ndim in (1, 2) for arg in node.args)


def is_entrywise_product(node: Any) -> bool:
    if type(node) is _bridge.MulExpression:
        return any(arg.ndim == 0 for arg in node.args)
    return isinstance(node, _kinds.Multiply | _bridge.DivExpression)


def operator(node: Any, place: int) -> sp.csr_array:
    """How a linear atom depends on one argument. In a product, the other must be numbers."""
    arg = node.args[place]
    if isinstance(node, _bridge.AddExpression | _bridge.NegExpression):
        sign = -1.0 if isinstance(node, _bridge.NegExpression) else 1.0
        return copying(broadcast(arg.shape, node.shape), arg.size, sign)
    if isinstance(node, (*_bridge.SELECTIONS, *_bridge.STACKS)):
        marks = [np.full(other.shape, -1.0) for other in node.args]
        marks[place] = 1.0 * numbered(arg.shape)
        return copying(np.ravel(node.numeric(marks), order="F").astype(np.intp), arg.size)
    if isinstance(node, _bridge.Sum):
        kept = np.sum(np.zeros(arg.shape), axis=node.axis, keepdims=True).shape
        return scatter(broadcast(kept, arg.shape), node.size)
    if is_entrywise_product(node):
        scales = np.broadcast_to(as_dense(node.args[1 - place].value), node.shape).ravel(order="F")
        scales = 1 / scales if isinstance(node, _bridge.DivExpression) else scales
        return copying(broadcast(arg.shape, node.shape), arg.size, scales)
    if is_matrix_product(node):
        m, n, p = matrix_shapes(node)
        other = node.args[1 - place].value
        other = sp.csr_array(other.reshape((m, n) if place else (n, p)))
        left, right = (sp.eye_array(p), other) if place else (other.T, sp.eye_array(m))
        return other if place and p == 1 else sp.csr_array(sp.kron(left, right, format="csr"))
    return _of_any_atom(node, place)


def _of_any_atom(node: Any, place: int) -> sp.csr_array:
    """For the rarer atoms, since this takes milliseconds."""
    is_product = _bridge.is_product(node)
    values = [
        arg.value if is_product and k != place else np.zeros(arg.shape)
        for k, arg in enumerate(node.args)
    ]
    x = cp.Variable(node.args[place].shape)
    args = [x if k == place else cp.Constant(value) for k, value in enumerate(values)]
    compiled = CompiledCones(cp.Problem(cp.Minimize(0)), [node.copy(args), x], must_follow=False)
    if compiled.program.q.size == x.size:
        return sp.csr_array(compiled.probe(0)[0] @ compiled.probe(1)[0].T)

    # The compiler has written it with further variables, as it does cumsum. Its columns are then
    # its values at the unit vectors.
    rows = []
    entries = []
    for j in range(x.size):
        values[place] = 1.0 * (numbered(x.shape) == j)
        column = np.ravel(as_dense(node.numeric(values)), order="F")
        rows.append(np.flatnonzero(column))
        entries.append(column[rows[-1]])
    ends = np.cumsum([0, *map(len, rows)])
    matrix = np.concatenate(entries), np.concatenate(rows), ends
    return sp.csc_array(matrix, (node.size, x.size)).tocsr()


def partners(node: Any, place: int, entries: Indices) -> tuple[Indices, Indices, Indices]:
    """The terms of a product in which some entries of one argument stand.

    For each term: which of the ``entries``, the result's entry, and the other argument's.
    """
    if is_entrywise_product(node):
        own, other = (broadcast(node.args[k].shape, node.shape) for k in (place, 1 - place))
        uses = scatter(own, node.args[place].size)[entries]
        which = np.repeat(np.arange(entries.size), np.diff(uses.indptr))
        return which, uses.indices, other[uses.indices]
    m, n, p = matrix_shapes(node)
    count = m if place else p
    which = np.repeat(np.arange(entries.size), count)
    free = np.tile(np.arange(count), entries.size)
    if place:
        j, k = np.divmod(entries[which], n)
        return which, free + m * j, free + m * k
    k, i = np.divmod(entries[which], m)
    return which, i + m * free, k + n * free
