"""Interval arithmetic: the range of a curved expression, from those of its affine parts."""

from typing import Any

import cvxpy as cp
import numpy as np

from ..._checks import Indices
from ...atoms import _bridge
from ...atoms._atoms import OrderedNorm
from ..model._nonconvex import Range
from ._parts import dense

# These grow with the size of each entry of their first argument.
_EVEN = (cp.abs, cp.huber, cp.norm1, cp.norm_inf, cp.quad_over_lin, OrderedNorm)


def _is_even(node: Any, place: int) -> bool:
    is_power = isinstance(node, cp.Power | cp.Pnorm) and node.is_atom_convex()
    return place == 0 and (is_power or isinstance(node, _EVEN))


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

    def _range(self, node: Any, known: dict[int, Any]) -> tuple[Any, Any]:
        if node.is_constant():
            return (node.value,) * 2
        if id(node) in known:
            return known[id(node)]
        corners = [self._corners(node, i, known) for i in range(len(node.args))]
        low = high = np.full(node.shape, np.nan)
        if None not in corners:
            low, high = (dense(node.numeric(list(side))) for side in zip(*corners, strict=True))
        low = np.fmax(low, 0.0 if node.is_nonneg() else -np.inf)
        known[id(node)] = low, np.fmin(high, 0.0 if node.is_nonpos() else np.inf)
        return known[id(node)]

    def _corners(self, node: Any, place: int, known: dict[int, Any]) -> tuple[Any, Any] | None:
        """The values of one argument at which the atom is least and greatest."""
        low, high = self._range(node.args[place], known)
        if node.args[place].is_constant():
            return low, high
        if (
            isinstance(node, cp.Power | cp.quad_over_lin)
            and place == len(node.args) - 1
            and _bridge.own_domain(node)
        ):
            low = np.maximum(low, 0.0)  # beyond its domain, a power such as 1 / x would turn round
        if node.is_incr(place) or node.is_decr(place):
            return (low, high) if node.is_incr(place) else (high, low)
        if _is_even(node, place):
            return np.clip(0.0, low, high), np.where(high > -low, high, low)
        return None
