"""Interval arithmetic on a CVXPY expression: its natural interval extension.

Given ``low_i <= u_i <= high_i`` for the affine subexpressions ``u_i`` of ``f(u_1, ..., u_k)``, it
finds ``low <= f <= high``, entry by entry, going from the leaves to the root. Each atom's range
comes from what CVXPY knows of it: its monotonicity, or else its curvature. The result encloses the
true range, and may be wider. Non-convex terms need it for their big-Ms.
"""

import itertools
from collections.abc import Iterator
from functools import reduce
from typing import Any

import cvxpy as cp
import numpy as np

from ..._checks import Array, Indices
from ...atoms import _bridge, _kinds
from ...atoms._atoms import OrderedNorm
from ..model._nonconvex import Range
from ._parts import dense

# These grow with the size of each entry of their first argument.
_EVEN = (_kinds.Abs, _kinds.Huber, _kinds.Norm1, _kinds.NormInf, _kinds.QuadOverLin, OrderedNorm)


def _is_even(node: Any, place: int) -> bool:
    """Whether the atom grows with the absolute value of each entry of this argument."""
    is_power = isinstance(node, cp.Power) and node.p.value > 1
    is_norm = isinstance(node, cp.Pnorm) and node.is_atom_convex()
    return place == 0 and (is_power or is_norm or isinstance(node, _EVEN))


def _sizes(low: Array, high: Array) -> Range:
    """The points of each interval that are nearest to zero and furthest from it."""
    nearest = np.clip(0.0, low, high)
    furthest = np.where(high > -low, high, low)
    return nearest, furthest


def _within_domain(node: Any, ranges: list[Range]) -> list[Range]:
    """The arguments' ranges, clipped to the domain. Beyond it an atom need not be monotone."""
    ranges = list(ranges)
    for place, edge in _bridge.domain_edges(node).items():
        low, high = ranges[place]
        low = np.maximum(low, edge)
        high = np.maximum(high, edge)
        ranges[place] = (low, high)
    return ranges


def _atom_range(node: Any, ranges: list[Range]) -> Range:
    """The range of one atom, from those of its arguments."""
    # The arguments at which the atom is least and greatest, as far as monotonicity shows them.
    least = [low for low, _ in ranges]
    greatest = [high for _, high in ranges]
    not_monotone: dict[int, Range] = {}
    for place, (arg, (low, high)) in enumerate(zip(node.args, ranges, strict=True)):
        if arg.is_constant():
            continue
        if _is_even(node, place):
            least[place], greatest[place] = _sizes(low, high)
        elif node.is_incr(place):
            continue
        elif node.is_decr(place):
            least[place] = high
            greatest[place] = low
        else:
            not_monotone[place] = (low, high)
    if not not_monotone:
        return dense(node.numeric(least)), dense(node.numeric(greatest))
    if not getattr(node, "is_truly_convex", True):
        return _ranked_range(node, *ranges[0])
    low, _ = _curved_range(node, least, not_monotone)
    _, high = _curved_range(node, greatest, not_monotone)
    return low, high


def _ranked_range(node: Any, low: Array, high: Array) -> Range:
    """The range of an ordered sum with weights of any sign.

    The k-th smallest entry lies between the k-th smallest of ``low`` and that of ``high``.
    """
    function = node.function()
    if function.absolute:
        nearest, furthest = _sizes(low, high)
        low = np.abs(nearest)
        high = np.abs(furthest)
    weights = function.weights[:, None]
    products = []
    for side in (low, high):
        by_fibre = np.ravel(side, order="F")[node.fibres()]  # a column for each of the results
        product = weights * np.sort(by_fibre, axis=0)
        products.append(np.where(weights == 0, 0.0, product))  # zero times infinity is zero here
    # A negative weight swaps the two ends of its rank.
    least, greatest = np.sort(products, axis=0).sum(axis=1)
    return least.reshape(node.shape, order="F"), greatest.reshape(node.shape, order="F")


def _curved_range(node: Any, args: list[Any], box: dict[int, Range]) -> Range:
    """The range over a box of some arguments, from the atom's curvature alone.

    A convex ``f`` is greatest at a vertex. For a point ``u`` and its mirror image ``v`` in the
    centre, ``f(centre) <= (f(u) + f(v)) / 2``, so ``f(u) >= 2 f(centre) - max f``. A concave atom
    is negated first.
    """
    sign = 1.0 if node.is_atom_convex() else -1.0
    vertices = _vertices(box, _bridge.is_entrywise(node))
    top = reduce(np.maximum, (sign * _value(node, args, vertex) for vertex in vertices))
    centre = {place: (low + high) / 2 for place, (low, high) in box.items()}
    bottom = np.where(top < np.inf, 2 * sign * _value(node, args, centre) - top, np.nan)
    if sign > 0:
        return bottom, top
    return -top, -bottom


def _vertices(box: dict[int, Range], is_entrywise: bool) -> Iterator[dict[int, Array]]:
    """Points whose convex hull holds the box.

    For an entrywise atom, each argument at either end covers the vertices of every entry's own box.
    Otherwise the vertices are exponentially many, so those of a simplex around the box are taken.
    """
    if is_entrywise:
        for corner in itertools.product(*box.values()):
            yield dict(zip(box, corner, strict=True))
        return
    lowest = {place: low for place, (low, _) in box.items()}
    dimension = sum(np.count_nonzero(high > low) for low, high in box.values())
    yield lowest
    for place, (low, high) in box.items():
        for entry in np.flatnonzero(high > low):
            far = np.array(low)
            width = np.ravel(high)[entry] - far.flat[entry]
            far.flat[entry] += dimension * width
            yield lowest | {place: far}


def _value(node: Any, args: list[Any], changes: dict[int, Array]) -> Array:
    """The atom's value, with some of ``args`` replaced by ``changes``.

    It is NaN outside the domain, where CVXPY may give any number.
    """
    values = [changes.get(place, arg) for place, arg in enumerate(args)]
    unknown = np.full(node.shape, np.nan)
    if any(arg.is_complex() for arg in node.args):
        return unknown
    if not _bridge.is_entrywise(node):  # for those, ``_within_domain`` has done all that is needed
        if not all(np.isfinite(dense(value)).all() for value in values):
            return unknown
        domain = _bridge.own_domain(node)
        needs_symmetry = any(type(row) is cp.constraints.Equality for row in domain)
        if len(values) == 1 and needs_symmetry:
            matrix = values[0]
            values = [(matrix + np.swapaxes(matrix, -1, -2)) / 2]
        of_constants = node.copy([cp.Constant(value) for value in values])
        if not all(row.value(tolerance=0) for row in _bridge.own_domain(of_constants)):
            return unknown
    return dense(node.numeric(values)).reshape(node.shape)


class Enclosure:
    """The interval extension of one expression.

    Like a ``Tape``, it has ``inputs``, the largest affine subexpressions that are not constant, and
    ``domains``, which is empty here.
    """

    def __init__(self, root: Any) -> None:
        self._root = root
        self.domains: list[Any] = []
        inputs_by_id: dict[int, Any] = {}
        pending = [root]
        while pending:
            node = pending.pop()
            if not node.is_affine():
                pending += node.args
            elif not node.is_constant():
                inputs_by_id[id(node)] = node
        self.inputs = list(inputs_by_id.values())

    def __call__(self, entries: Indices, ranges: list[Range]) -> Range:
        """The range of some entries, given one for each input. All are in column-major order."""
        known: dict[int, Range] = {}
        for node, (low, high) in zip(self.inputs, ranges, strict=True):
            low = low.reshape(node.shape, order="F")
            high = high.reshape(node.shape, order="F")
            known[id(node)] = (low, high)
        with np.errstate(all="ignore"):
            low, high = self._range(self._root, known)
        return np.ravel(low, order="F")[entries], np.ravel(high, order="F")[entries]

    def _range(self, node: Any, known: dict[int, Range]) -> Range:
        """The range of a subexpression. ``known`` caches them by their ids."""
        if node.is_constant():
            return node.value, node.value
        if id(node) not in known:
            ranges = [self._range(arg, known) for arg in node.args]
            low, high = _atom_range(node, _within_domain(node, ranges))
            # NaN stands for unknown. fmax and fmin replace it by what the node's sign allows.
            low = np.fmax(low, 0.0 if node.is_nonneg() else -np.inf)
            high = np.fmin(high, 0.0 if node.is_nonpos() else np.inf)
            known[id(node)] = (low, high)
        return known[id(node)]
