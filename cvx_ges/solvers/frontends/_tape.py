"""A curved expression as a list of steps, for its value and, run backwards, its gradient.

Its affine subexpressions are the inputs. So is any atom that has no rule: a variable that bounds
it stands in its place, as the DCP rules allow.

The chain rule gives a valid cut at any point, even outside the domain, if each step is a tangent
of its atom and its slope has the sign that the DCP rules count on. ``_from_inside`` sees to the
first, and ``_with_sign`` to the second.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._checks import Array
from ...atoms import _bridge, _kinds
from ..model._terms import Tangent
from ._parts import dense
from ._rules import Pull, Step, step_for

# Outside a domain, the tangent is taken this far inside, as a share of the usual entry. It comes
# nearer each time, since steep cuts are needed only if the optimum is near the edge.
_FIRST_DEPTH, _NEARER, _LEAST_DEPTH = 0.1, 0.3, 1e-9


class _Operation(NamedTuple):
    step: Step
    arguments: list[int]  # places on the tape
    edge: float | None  # where the domain of its argument begins


def _edge(node: Any) -> float | None:
    if isinstance(node, _kinds.QuadOverLin) or not _bridge.own_domain(node):
        return None
    return -1.0 if isinstance(node, _kinds.Log1p) else 0.0


def _unbroadcast(gradient: Array, shape: tuple[int, ...]) -> Array:
    if gradient.shape == shape:
        return gradient
    padded = (1,) * (gradient.ndim - len(shape)) + shape
    axes = tuple(axis for axis, length in enumerate(padded) if length == 1)
    return gradient.sum(axis=axes).reshape(shape)


def _with_sign(sign: float) -> Step:
    """Cuts off a value of the wrong sign, as of a tangent that has gone on past a domain's edge.

    An atom such as a norm rises with a convex argument only while that is non-negative. Zero is a
    bound on such an argument too, and a flat one, so the atom's slope no longer matters.
    """

    def step(u: Array) -> tuple[Array, Pull]:
        kept = sign * u > 0
        return u * kept, lambda g: [g * kept]

    return step


def has_step(node: Any) -> bool:
    """A domain must be an affine constraint, or follow from the argument's sign."""
    if not isinstance(node, _bridge.Atom) or step_for(node) is None:
        return False
    return _edge(node) is None or node.args[0].is_affine() or node.args[0].is_nonneg()


class Tape:
    def __init__(self, root: Any, bounded: Callable[[Any], Any], is_sized: bool) -> None:
        """``bounded`` gives the variable that stands for an atom without a rule. ``is_sized`` says
        that the result goes into a norm."""
        self.inputs: list[Any] = []
        self.domains: list[Any] = []  # constraints on the inputs
        self.work = 0
        self._bounded, self._places = bounded, dict[int, int]()
        self._entries: list[Any] = []  # an operation, a constant's value or an input's number
        self._shapes: list[tuple[int, ...]] = []
        self._depth = _FIRST_DEPTH
        (self._record_signed if is_sized else self._record)(root)

    def _record_signed(self, node: Any) -> int:
        """For an argument of a curved atom."""
        place = self._record(node)
        sign = 1.0 if node.is_convex() else -1.0
        is_signed = node.is_nonneg() if sign > 0 else node.is_nonpos()
        if not is_signed or not isinstance(self._entries[place], _Operation):
            return place
        return self._add(_Operation(_with_sign(sign), [place], None), node.shape)

    def _add(self, entry: Any, shape: tuple[int, ...]) -> int:
        self._entries.append(entry)
        self._shapes.append(shape)
        return len(self._entries) - 1

    def _record(self, node: Any, keep_sparse: bool = False) -> int:
        if id(node) in self._places and not node.is_constant():
            return self._places[id(node)]
        entry: Any
        if node.is_constant():
            value = node.value
            entry = sp.csr_array(value) if keep_sparse and sp.issparse(value) else dense(value)
        elif node.is_affine() or not has_step(node):
            entry = len(self.inputs)
            self.inputs.append(node if node.is_affine() else self._bounded(node))
        else:
            step, edge = step_for(node), _edge(node)
            assert step is not None
            product = type(node) is _bridge.MulExpression
            record = partial(self._record, keep_sparse=product)
            places = map(record if _bridge.is_linear(node) else self._record_signed, node.args)
            entry = _Operation(step, list(places), edge)
            self.work += max(node.size, *(a.size for a in node.args if not a.is_constant()))
            if edge is not None and not node.args[0].is_nonneg():
                self.domains.append(node.args[0] >= edge)
        self._places[id(node)] = self._add(entry, node.shape)
        return self._places[id(node)]

    def __call__(self, inputs: list[Array]) -> Tangent:
        values: list[Any] = []
        pulls: dict[int, Pull] = {}
        inside = True
        for place, (entry, shape) in enumerate(zip(self._entries, self._shapes, strict=True)):
            if isinstance(entry, _Operation):
                arguments = [values[i] for i in entry.arguments]
                if entry.edge is not None and arguments[0].min() <= entry.edge:
                    value, pulls[place], exact = self._from_inside(entry, arguments[0])
                    inside &= exact
                else:
                    value, pulls[place] = entry.step(*arguments)
                values.append(np.asarray(value))
            else:
                values.append(
                    inputs[entry].reshape(shape, order="F") if type(entry) is int else entry
                )
        self._depth = _FIRST_DEPTH if inside else max(_NEARER * self._depth, _LEAST_DEPTH)
        return Tangent(values[-1].ravel(order="F"), lambda y: self._pull(pulls, y), inside)

    def _from_inside(self, operation: _Operation, u: Array) -> tuple[Array, Pull, bool]:
        """Also says whether the value is exact, as on an edge where the slope is finite."""
        assert operation.edge is not None
        if u.min() == operation.edge:
            with np.errstate(all="ignore"):
                value, pull = operation.step(u)
                if np.isfinite(value + pull(np.ones(u.shape))[0]).all():
                    return value, pull, True
        usual = np.abs(u - operation.edge).mean() or 1.0
        near = np.where(u > operation.edge, u, operation.edge + self._depth * usual)
        value, pull = operation.step(near)
        return value + pull(np.ones(u.shape))[0] * (u - near), pull, False

    def _pull(self, pulls: dict[int, Pull], y: Array) -> list[Array]:
        gradients = {len(self._entries) - 1: y.reshape(self._shapes[-1], order="F")}
        for place in reversed(pulls):
            arguments = self._entries[place].arguments
            for i, gradient in zip(arguments, pulls[place](gradients.pop(place)), strict=False):
                if isinstance(self._entries[i], _Operation | int):
                    own = _unbroadcast(np.asarray(gradient), self._shapes[i])
                    gradients[i] = gradients[i] + own if i in gradients else own
        return [gradients[place].ravel(order="F") for place in sorted(gradients)]
