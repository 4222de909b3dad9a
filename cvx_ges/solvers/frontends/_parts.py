"""Splitting an expression into a sum of matrix products, which bypass CVXPY's compiler."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices, as_dense
from ...atoms import _bridge, _kinds
from ...atoms._product import Product
from ..model._affine import Affine, Factor

Probe = Callable[[Any], tuple[sp.csr_array, Array]]  # a compiled leaf, as ``S x + s``


class Part(NamedTuple):
    """``factor * matrix @ vec(leaf)``; without a matrix, ``factor * vec(leaf)``."""

    factor: float
    matrix: Any  # dense, sparse, streamed or None
    leaf: Any


def dense(value: Any) -> Array:
    # A product of two imaginary factors is real, but its value has a complex type.
    return np.asarray(np.real(as_dense(value)), dtype=float)


def _scalar(node: Any) -> float | None:
    """The value of a constant that is one real number, perhaps repeated."""
    inner = node.args[0] if isinstance(node, _bridge.Promote) else node
    usable = inner.is_constant() and inner.size == 1 and not inner.is_complex()
    return dense(inner.value).item() if usable else None


def _is_vector(node: Any) -> bool:
    return node.size == max(node.shape, default=1)


def _matrix_product(node: Any) -> tuple[Any, Any] | None:
    """A product as ``matrix @ vector``, if its constant factor is a matrix."""
    left, right = node.args
    if left.is_complex() or right.is_complex():
        return None
    for constant, vector in ((left, right), (right, left)):
        if constant.is_constant() and constant.ndim == 2 and _is_vector(vector):
            value = constant.value if constant is left else constant.value.T
            if value.shape == (node.size, vector.size):
                if sp.issparse(value):
                    return sp.csr_array(value.real, dtype=float), vector
                return dense(value), vector
    return None


def _entrywise(node: Any) -> tuple[Any, Any] | None:
    """The constant factor of an entrywise product or quotient, and the rest."""
    pairs = [node.args[::-1]]
    if type(node) is _kinds.Multiply:
        pairs.insert(0, node.args)
    for constant, rest in pairs:
        if constant.is_constant() and rest.shape == node.shape and not constant.is_complex():
            factor: Any = _scalar(constant)
            if factor is None:
                factor = np.broadcast_to(dense(constant.value), node.shape).ravel(order="F")
            if type(node) is _kinds.Multiply:
                return factor, rest
            return (1 / factor, rest) if np.all(factor) else None
    return None


def scalar_multiple(node: Any) -> tuple[float, Any] | None:
    """A node as a number times another, where that number is not a Parameter's."""
    if type(node) is _bridge.NegExpression:
        return -1.0, node.args[0]
    if type(node) not in (_kinds.Multiply, _bridge.DivExpression):
        return None
    if any(arg.is_constant() and arg.parameters() for arg in node.args):
        return None
    product = _entrywise(node)
    return product if product and np.ndim(product[0]) == 0 else None


def _by_rows(factors: Array, part: Part) -> Part:
    if part.leaf.is_constant():
        return part._replace(leaf=cp.Constant(factors * dense(part.leaf.value).ravel(order="F")))
    n = factors.size
    diagonal = sp.csr_array((factors, np.arange(n), np.arange(n + 1)), (n, n))
    return part._replace(matrix=diagonal if part.matrix is None else diagonal @ part.matrix)


def _running_sums(node: Any, factor: float) -> list[Part]:
    """``cumsum(M @ x)`` as ``cumsum(M) @ x``, for which CVXPY would add a variable to each row."""
    if node.ndim != 1 or node.args[0].ndim != 1:
        return []
    summed = []
    for part in parts_of(node.args[0], factor):
        if part.leaf.is_constant():
            summed.append(part._replace(leaf=cp.Constant(dense(part.leaf.value).cumsum())))
        elif isinstance(part.matrix, np.ndarray):
            summed.append(part._replace(matrix=part.matrix.cumsum(axis=0)))
        else:
            return []
    return summed


def parts_of(node: Any, factor: float = 1.0) -> Iterator[Part]:
    """The summands of ``factor * node``. What cannot be taken apart is a leaf."""
    kind = type(node)
    args = node.args
    # Zero times a curved expression is affine, but only as a whole.
    if node.is_constant() or (node.is_affine() and not all(arg.is_affine() for arg in args)):
        yield Part(factor, None, node)
    elif kind is _bridge.AddExpression and all(arg.shape == node.shape for arg in args):
        for arg in args:
            yield from parts_of(arg, factor)
    elif kind is _bridge.NegExpression:
        yield from parts_of(args[0], -factor)
    elif kind in (_kinds.Reshape, _kinds.Transpose) and _is_vector(node) and _is_vector(args[0]):
        yield from parts_of(args[0], factor)
    elif kind is _bridge.Promote:
        yield Part(factor, np.ones((node.size, 1)), args[0])
    elif kind is _kinds.Cumsum and (running := _running_sums(node, factor)):
        yield from running
    elif kind is Product:
        yield Part(factor, node.matrix, args[0])
    elif kind is _bridge.MulExpression and (product := _matrix_product(node)):
        yield Part(factor, *product)
    elif kind in (_kinds.Multiply, _bridge.DivExpression) and (product := _entrywise(node)):
        if np.ndim(product[0]) == 0:
            yield from parts_of(product[1], factor * product[0])
        else:
            yield from (_by_rows(product[0], part) for part in parts_of(product[1], factor))
    else:
        yield Part(factor, None, node)


def varying(parts: list[Part]) -> list[Any]:
    return [part.leaf for part in parts if not part.leaf.is_constant()]


def _only(matrix: sp.csr_array, columns: Indices) -> sp.csr_array:
    """For columns that include all that it uses."""
    entries = matrix.data, np.searchsorted(columns, matrix.indices), matrix.indptr
    return sp.csr_array(entries, (matrix.shape[0], columns.size))


def compacted(maps: list[Affine]) -> list[Affine]:
    """Maps of all the variables, as maps of those that any of them uses.

    Maps whose entries are all zero keep the column that they name, so that none has no width.
    """
    used = [f.inner.indices for affine in maps for f in affine.factors]
    used += [affine.sparse.indices for affine in maps if affine.sparse is not None]
    columns = np.sort(np.concatenate(used)).astype(np.intp)
    columns = columns[np.diff(columns, prepend=-1) > 0]  # np.unique hashes, which is far slower
    columns = columns if columns.size else maps[0].columns
    return [
        Affine(
            columns,
            [Factor(f.matrix, _only(f.inner, columns)) for f in affine.factors],
            None if affine.sparse is None else _only(affine.sparse, columns),
            affine.offset,
        )
        for affine in maps
    ]


def assembled(parts: list[Part], size: int, probe: Probe) -> Affine:
    """The sum of the parts, as a map of all the variables. It names one that it could use."""
    offset = np.zeros(size)
    sparse = None
    factors = []
    some = np.zeros(0, dtype=np.intp)
    for factor, matrix, leaf in parts:
        if leaf.is_constant():
            offset += factor * dense(leaf.value).ravel(order="F")
            continue
        inner, shift = probe(leaf)
        some = inner.indices[:1].astype(np.intp)
        if shift.any():
            offset += factor * (shift if matrix is None else matrix @ shift)
        inner = inner if factor == 1 else factor * inner
        if matrix is None or sp.issparse(matrix):
            own = inner if matrix is None else matrix @ inner
            sparse = own if sparse is None else sparse + own
        else:
            factors.append(Factor(matrix, inner))
    return Affine(some, factors, sparse, offset)
