"""Interval arithmetic: the range of a curved expression, from those of its affine parts."""

from collections.abc import Iterator
from functools import reduce
from itertools import product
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
    is_power = isinstance(node, cp.Power) and node.p.value > 1
    is_norm = isinstance(node, cp.Pnorm) and node.is_atom_convex()
    return place == 0 and (is_power or is_norm or isinstance(node, _EVEN))


def _sizes(low: Array, high: Array) -> Range:
    """The points of each interval that are nearest to zero and furthest from it."""
    return np.clip(0.0, low, high), np.where(high > -low, high, low)


def _within_domain(node: Any, ranges: list[Range]) -> list[Range]:
    """Beyond its domain an atom has no value, or turns round as 1 / x does."""
    ranges = list(ranges)
    for place, edge in _bridge.domain_edges(node).items():
        ranges[place] = np.maximum(ranges[place][0], edge), np.maximum(ranges[place][1], edge)
    return ranges


def _atom_range(node: Any, ranges: list[Range]) -> Range:
    """Each argument is put where the atom is least, and then greatest, if that place is known."""
    ends, free = list(ranges), {}
    for place, (arg, (low, high)) in enumerate(zip(node.args, ranges, strict=True)):
        if arg.is_constant():
            continue
        if _is_even(node, place):
            ends[place] = _sizes(low, high)
        elif node.is_incr(place) or node.is_decr(place):
            ends[place] = (low, high) if node.is_incr(place) else (high, low)
        else:
            free[place] = low, high
    least, greatest = (list(side) for side in zip(*ends, strict=True))
    if not free:
        return dense(node.numeric(least)), dense(node.numeric(greatest))
    if not getattr(node, "is_truly_convex", True):
        return _ranked_range(node, *ranges[0])
    return _curved_range(node, least, free)[0], _curved_range(node, greatest, free)[1]


def _ranked_range(node: Any, low: Array, high: Array) -> Range:
    """For weights of any sign. The entry of each rank lies between the limits of that rank."""
    function = node.function()
    sides = map(np.abs, _sizes(low, high)) if function.absolute else (low, high)
    weights = function.weights[:, None]
    terms = [weights * np.sort(np.ravel(side, order="F")[node.fibres()], axis=0) for side in sides]
    least, greatest = np.sort(np.where(weights == 0, 0.0, terms), axis=0).sum(axis=1)
    return least.reshape(node.shape, order="F"), greatest.reshape(node.shape, order="F")


def _curved_range(node: Any, args: list[Any], free: dict[int, Range]) -> Range:
    """Over a box of some arguments, from the atom's curvature alone.

    A convex atom is greatest at a vertex. At the centre it is at most the mean of its values at any
    point and at that point's mirror image, which bounds it from below.
    """
    sign = 1.0 if node.is_atom_convex() else -1.0
    vertices = _vertices(free, _bridge.is_entrywise(node))
    top = reduce(np.maximum, (sign * _value(node, args, vertex) for vertex in vertices))
    centre = {place: (low + high) / 2 for place, (low, high) in free.items()}
    bottom = np.where(top < np.inf, 2 * sign * _value(node, args, centre) - top, np.nan)
    return (bottom, top) if sign > 0 else (-top, -bottom)


def _vertices(box: dict[int, Range], is_entrywise: bool) -> Iterator[dict[int, Array]]:
    """Those of the box; or, as these are too many, of a simplex that holds it."""
    if is_entrywise:
        yield from (dict(zip(box, corner, strict=True)) for corner in product(*box.values()))
        return
    lowest = {place: low for place, (low, _) in box.items()}
    count = sum(np.count_nonzero(high > low) for low, high in box.values())
    yield lowest
    for place, (low, high) in box.items():
        for entry in np.flatnonzero(high > low):
            far = np.array(low)
            far.flat[entry] += count * (np.ravel(high)[entry] - far.flat[entry])
            yield lowest | {place: far}


def _value(node: Any, args: list[Any], changes: dict[int, Array]) -> Array:
    """With some arguments changed. NaN outside the domain, where CVXPY may give any number."""
    values, unknown = (
        [changes.get(i, arg) for i, arg in enumerate(args)],
        np.full(node.shape, np.nan),
    )
    if any(arg.is_complex() for arg in node.args):
        return unknown
    if not _bridge.is_entrywise(node):  # those have only the limits that were applied already
        if not all(np.isfinite(dense(value)).all() for value in values):
            return unknown
        domain = _bridge.own_domain(node)
        if len(values) == 1 and any(type(row) is cp.constraints.Equality for row in domain):
            values = [(values[0] + np.swapaxes(values[0], -1, -2)) / 2]  # it must be symmetric
        at = node.copy(list(map(cp.Constant, values)))
        if not all(row.value(tolerance=0) for row in _bridge.own_domain(at)):
            return unknown
    return dense(node.numeric(values)).reshape(node.shape)


class Enclosure:
    def __init__(self, root: Any) -> None:
        self._root, self.domains = root, list[Any]()
        found: dict[int, Any] = {}
        pending = [root]
        while pending:
            if not (node := pending.pop()).is_affine():
                pending += node.args
            elif not node.is_constant():
                found[id(node)] = node
        self.inputs = list(found.values())

    def __call__(self, entries: Indices, ranges: list[Range]) -> Range:
        """For these entries, in column-major order."""
        known = {
            id(node): tuple(side.reshape(node.shape, order="F") for side in sides)
            for node, sides in zip(self.inputs, ranges, strict=True)
        }
        with np.errstate(all="ignore"):
            low, high = self._range(self._root, known)
        return np.ravel(low, order="F")[entries], np.ravel(high, order="F")[entries]

    def _range(self, node: Any, known: dict[int, Any]) -> Range:
        if node.is_constant():
            return node.value, node.value
        if id(node) not in known:
            ranges = [self._range(arg, known) for arg in node.args]
            low, high = _atom_range(node, _within_domain(node, ranges))
            low = np.fmax(low, 0.0 if node.is_nonneg() else -np.inf)  # NaN stands for unknown
            known[id(node)] = low, np.fmin(high, 0.0 if node.is_nonpos() else np.inf)
        return known[id(node)]
