"""The user's own constraints, at the values that the variables hold.

A constraint holds if moving each of its terms by ``FEASIBILITY`` of itself would mend it. That
is found by carrying an interval through the expression. Constants and integer variables are
exact, so neither a distant limit nor a big-M widens anything.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ...._checks import EPS, as_dense
from ....atoms import _bridge, _kinds
from ....atoms._product import Product, absolute_product, is_streamed
from ....atoms._trees import bottom_up
from ._tolerances import FEASIBILITY

_EQUALITIES = (cp.constraints.Equality, cp.Zero)
_AT_MOST_ZERO = (cp.constraints.Inequality, cp.NonPos)
_PLAIN = (*_EQUALITIES, *_AT_MOST_ZERO, cp.NonNeg)
_LARGE = 10_000  # entries of a factor whose signs are not worth reading
_EXACT = 4 * EPS  # what computing an exact term can still get wrong

# By a node's id: the node, and where the domain of each of its arguments begins.
Edges = dict[int, tuple[Any, dict[int, Any]]]


class _Spread(NamedTuple):
    """How far below and above its value an expression could be."""

    below: Any
    above: Any


def _numeric(node: Any, args: list[Any], edges: dict[int, Any]) -> Any:
    """Past a pole an atom stays infinite. CVXPY's ``1 / x`` would come back from the other side."""
    value = node.numeric(args)
    if not (edges and any(map(_has_negative_entry, args))):
        return value
    inside = [np.maximum(arg, edges[i]) if i in edges else arg for i, arg in enumerate(args)]
    at_edge = as_dense(node.numeric(inside))
    return np.where(np.isinf(at_edge), at_edge, value)


def _has_negative_entry(value: Any) -> bool:
    return isinstance(value, np.ndarray | float) and bool(np.any(np.asarray(value).real < 0))


class Point:
    """Values and spreads are found once for each node, and spreads only for a miss."""

    def __init__(self, share: float = FEASIBILITY, edges: Edges | None = None) -> None:
        """``edges`` is a cache, which the points of one problem can share."""
        self._share = share
        self._edges = {} if edges is None else edges
        self._known: dict[int, tuple[Any, Any]] = {}
        self._spreads: dict[int, _Spread | None] = {}

    def value(self, node: Any) -> Any:
        if id(node) not in self._known:
            if isinstance(node, _bridge.Atom):
                value = _numeric(node, [self.value(arg) for arg in node.args], self._edges_of(node))
            else:
                value = _bridge.value_of(node)
            self._known[id(node)] = node, value  # keeping the node keeps its id unique
        return self._known[id(node)][1]

    def _edges_of(self, node: Any) -> dict[int, Any]:
        if id(node) not in self._edges:
            is_plain = _bridge.is_linear(node) or node.is_constant()
            self._edges[id(node)] = node, {} if is_plain else _bridge.domain_edges(node)
        return self._edges[id(node)][1]

    def assume(self, node: Any, value: Any) -> None:
        """Take this value for a node, whatever its arguments hold."""
        self._known[id(node)] = node, value

    def meets(self, constraint: cp.Constraint) -> bool:
        expression = constraint.expr
        value = as_dense(self.value(expression))
        if isinstance(constraint, _EQUALITIES):
            value = np.abs(value) if np.iscomplexobj(value) else value
            if not value.any():
                return True
        elif np.all(value >= 0 if isinstance(constraint, cp.NonNeg) else value <= 0):
            return True
        below, above = self._spread_or_rounding(expression)
        high = isinstance(constraint, cp.NonNeg) or (value <= below) & (value < np.inf)
        low = isinstance(constraint, _AT_MOST_ZERO) or (-value <= above) & (value > -np.inf)
        return bool(np.all(high & low))

    def could_be_zero(self, expression: Any) -> bool:
        below, above = self._spread_or_rounding(expression)
        value = np.real(self.value(expression))
        return bool(np.abs(value) * (1 - _EXACT) <= np.where(value > 0, below, above) < np.inf)

    def _spread_or_rounding(self, node: Any) -> _Spread:
        if (spread := self._spread(node)) is not None:
            return spread
        summands = node.args if isinstance(node, _bridge.AddExpression) else [node]
        rounding = _EXACT * sum(np.abs(as_dense(self.value(part))) for part in summands)
        own = np.broadcast_to(rounding, node.shape)
        return _Spread(own, own)

    def _spread(self, node: Any) -> _Spread | None:
        """None for an exact expression."""
        if id(node) not in self._spreads:
            for part in bottom_up(node, self._args_without_spread):
                self._spreads[id(part)] = self._find_spread(part)
        return self._spreads[id(node)]

    def _args_without_spread(self, node: Any) -> list[Any]:
        if not isinstance(node, _bridge.Atom) or is_streamed(node.args[0]):
            return []
        return [arg for arg in node.args if id(arg) not in self._spreads]

    def _find_spread(self, node: Any) -> _Spread | None:
        if not isinstance(node, _bridge.Atom):
            if node.is_constant():
                return None
            whole = _bridge.integer_entries(node)
            own = self._share * np.abs(as_dense(self.value(node))) * ~np.asarray(whole)
            return None if np.all(whole) else _Spread(own, own)
        if is_streamed(node.args[0]):  # its terms are out of reach, and no smaller than their sum
            own = self._share * np.abs(self.value(node))
            return _Spread(own, own)
        if all(self._spread(arg) is None for arg in node.args):
            return None
        if isinstance(node, _kinds.Real | _kinds.Imag | _kinds.Conj):
            return self._spread(node.args[0])
        if isinstance(node, _bridge.NegExpression):
            return _Spread(*self._spread_or_rounding(node.args[0])[::-1])
        if isinstance(node, Product) or _bridge.is_linear(node):
            return self._through_linear(node)
        return self._through_curved(node)

    def _through_linear(self, node: Any) -> _Spread:
        """A map with coefficients of both signs mixes the two sides of its argument's spread."""
        if isinstance(node, Product):
            size = absolute_product(
                node.gathered(), np.maximum(*self._spread_or_rounding(*node.args))
            )
            return _Spread(size, size)
        if not _bridge.is_product(node):  # sums, indexing, stacking: coefficients of 0 and 1
            both = zip(*map(self._spread_or_rounding, node.args), strict=True)
            return _Spread(*(np.abs(as_dense(node.numeric(list(side)))) for side in both))
        spreads = [self._spread(arg) for arg in node.args]
        factors = [self.value(a) for a, s in zip(node.args, spreads, strict=True) if s is None]
        factor = factors[0]
        large = isinstance(factor, np.ndarray) and factor.ndim == 2 and factor.size >= _LARGE
        if large and type(node) is _bridge.MulExpression and node.args[1].ndim == 1 and spreads[1]:
            size = absolute_product(factor, np.maximum(*spreads[1]))
            return _Spread(size, size)
        if not np.iscomplexobj(factor) and np.size(factor) < _LARGE and np.min(factor) >= 0:
            sides = [[s[k] if s else factor for s in spreads] for k in (0, 1)]
        else:
            sides = [[np.maximum(*s) if s else abs(factor) for s in spreads]]
        results = [np.abs(as_dense(node.numeric(side))) for side in sides]
        return _Spread(results[0], results[-1])

    def _through_curved(self, node: Any) -> _Spread:
        """Try the arguments lowered, raised, shrunk and grown: one is extreme for most atoms."""
        corners = []
        for arg in node.args:
            value = self.value(arg)
            spread = self._spread(arg)
            if spread is None:
                corners.append([value] * 4)
                continue
            value = as_dense(value)
            if np.iscomplexobj(value):
                step = np.sign(value) * np.minimum(spread.below, np.abs(value))
                corners.append([value - step, value + step] * 2)
            else:
                low = value - spread.below
                high = value + spread.above
                corners.append([low, high, np.clip(0, low, high), np.where(value < 0, low, high)])
        value = as_dense(self.value(node))
        below = above = self._share * np.abs(value)
        for arguments in zip(*corners, strict=True):
            change = np.real(
                as_dense(_numeric(node, list(arguments), self._edges_of(node))) - value
            )
            change = np.where(np.isfinite(change), change, 0.0)  # a corner outside the domain
            below = np.maximum(below, -change)
            above = np.maximum(above, change)
        return _Spread(below, above)


class Constraints:
    """All that a point must meet: constraints, the variables' attributes and the atoms' domains.

    ``complete`` is False if some are cones or hide variables. Those are judged as compiled rows.
    """

    def __init__(self, problem: cp.Problem) -> None:
        found: list[Any] = []
        self.complete = True
        self.edges: Edges = {}
        for node in _bridge.nodes(problem):
            if isinstance(node, cp.Constraint):
                found.append(node)
            elif isinstance(node, cp.Variable):
                self.complete &= not (node.attributes["PSD"] or node.attributes["NSD"])
            elif _bridge.is_opaque(node):
                self.complete = False
                found = list(filter(_bridge.can_evaluate, problem.constraints))
                break
            elif isinstance(node, _bridge.Atom) and not node.is_constant():
                found += _bridge.own_domain(node)
        self._plain = [constraint for constraint in found if isinstance(constraint, _PLAIN)]
        self.complete &= len(self._plain) == len(found)

    def hold(self, point: Point) -> bool:
        return all(map(point.meets, self._plain))
