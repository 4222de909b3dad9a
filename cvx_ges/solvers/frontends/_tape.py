"""Reverse-mode automatic differentiation of a CVXPY expression ``z = f(u_1, ..., u_k)``.

The expression is recorded once, as a *tape*: a list of operations, each after its arguments. The
forward sweep computes ``z``. For any ``y``, the reverse sweep then gives the gradient of ``y @ z``
in each input ``u_i``, which is what a cut needs. ``_rules`` differentiates the single atoms.

The inputs are the affine subexpressions. An atom that has no rule is an input too: its epigraph or
hypograph variable stands in its place, as the DCP rules allow.

The chain rule gives a valid cut at any point, even outside the domain, on two conditions. Each
operation must be a tangent of its atom, which ``_from_inside`` ensures. And its slope must have the
sign that the DCP rules count on, which ``_with_sign`` ensures.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._checks import Array
from ...atoms import _bridge, _kinds
from ..model._terms import Tangent
from ._parts import dense
from ._rules import Pull, Step, step_for

# Outside a domain, the tangent is taken this far inside, as a share of the entries' mean distance
# from the edge. Nearer the edge a cut is tighter but steeper, which is hard on the master problem.
_FIRST_DEPTH = 0.1
# The depth shrinks by this factor with each further point outside, since steep cuts are needed
# only if the optimum is near the edge.
_NEARER = 0.3
# It stops here, which keeps the slopes finite.
_LEAST_DEPTH = 1e-9


class _Input(NamedTuple):
    number: int  # its place in ``Tape.inputs``


class _Constant(NamedTuple):
    value: Any  # dense, or sparse if it is a factor of a matrix product


class _Operation(NamedTuple):
    step: Step
    arguments: list[int]  # places on the tape
    edge: float | None  # the lower end of its argument's domain, if that has one


_Entry = _Input | _Constant | _Operation


def _edge(node: Any) -> float | None:
    """The lower end of the domain of an atom's first argument, or None if it has none."""
    # The domain of quad_over_lin limits its divisor, which its rule requires to be a constant.
    if isinstance(node, _kinds.QuadOverLin) or not _bridge.own_domain(node):
        return None
    return -1.0 if isinstance(node, _kinds.Log1p) else 0.0


def _unbroadcast(gradient: Array, shape: tuple[int, ...]) -> Array:
    """The gradient in an argument of this ``shape``: summed over the axes of its broadcasting."""
    if gradient.shape == shape:
        return gradient
    padded = (1,) * (gradient.ndim - len(shape)) + shape
    axes = tuple(axis for axis, length in enumerate(padded) if length == 1)
    return gradient.sum(axis=axes).reshape(shape)


def _with_sign(sign: float) -> Step:
    """The step ``max(u, 0)`` for a ``sign`` of 1, and ``min(u, 0)`` for -1.

    An atom such as a norm rises with a convex argument only while that is non-negative. A tangent
    that is continued past a domain's edge can break that. Zero is then a better lower bound on the
    argument, and a flat one, so the atom's slope no longer matters.
    """

    def step(u: Array) -> tuple[Array, Pull]:
        kept = sign * u > 0
        return u * kept, lambda g: [g * kept]

    return step


def has_step(node: Any) -> bool:
    """Whether a tape can evaluate this node.

    It needs a rule. Its domain must be an affine constraint, or follow from its argument's sign.
    """
    if not isinstance(node, _bridge.Atom) or step_for(node) is None:
        return False
    return _edge(node) is None or node.args[0].is_affine() or node.args[0].is_nonneg()


class Tape:
    """A recorded expression. Calling it on the values of its inputs gives a ``Tangent``."""

    def __init__(self, root: Any, bounded: Callable[[Any], Any], is_sized: bool) -> None:
        """Record the expression ``root``.

        ``bounded`` gives the variable that stands for an atom without a rule. ``is_sized`` says
        that the result goes into a norm, so that its sign must be kept too.
        """
        self.inputs: list[Any] = []
        self.domains: list[Any] = []  # the constraints that keep the inputs within the domain
        self.work = 0  # how many numbers a sweep computes
        self._bounded = bounded
        self._entries: list[_Entry] = []
        self._shapes: list[tuple[int, ...]] = []  # of the entries
        self._places: dict[int, int] = {}  # on the tape, by the id of a node
        self._depth = _FIRST_DEPTH
        if is_sized:
            self._record_signed(root)
        else:
            self._record(root)

    def _add(self, entry: _Entry, shape: tuple[int, ...]) -> int:
        self._entries.append(entry)
        self._shapes.append(shape)
        return len(self._entries) - 1

    def _record(self, node: Any, keep_sparse: bool = False) -> int:
        """Put a node on the tape, after its arguments, and return its place."""
        if node.is_constant():  # it is recorded for each use, since one may want it sparse
            value = node.value
            value = sp.csr_array(value) if keep_sparse and sp.issparse(value) else dense(value)
            return self._add(_Constant(value), node.shape)
        if id(node) not in self._places:
            self._places[id(node)] = self._add(self._entry_for(node), node.shape)
        return self._places[id(node)]

    def _record_signed(self, node: Any) -> int:
        """As ``_record``, and keep the sign that CVXPY knows the node to have."""
        place = self._record(node)
        sign = 1.0 if node.is_convex() else -1.0
        is_signed = node.is_nonneg() if sign > 0 else node.is_nonpos()
        if not is_signed or not isinstance(self._entries[place], _Operation):
            return place
        return self._add(_Operation(_with_sign(sign), [place], None), node.shape)

    def _entry_for(self, node: Any) -> _Input | _Operation:
        """The entry for a node that is not constant. Its arguments are recorded on the way."""
        if node.is_affine() or not has_step(node):
            number = len(self.inputs)
            self.inputs.append(node if node.is_affine() else self._bounded(node))
            return _Input(number)

        step = step_for(node)
        assert step is not None
        if _bridge.is_linear(node):
            is_product = type(node) is _bridge.MulExpression
            arguments = [self._record(arg, keep_sparse=is_product) for arg in node.args]
        else:
            arguments = [self._record_signed(arg) for arg in node.args]
        argument_sizes = [arg.size for arg in node.args if not arg.is_constant()]
        self.work += max(node.size, *argument_sizes)
        edge = _edge(node)
        if edge is not None and not node.args[0].is_nonneg():
            self.domains.append(node.args[0] >= edge)
        return _Operation(step, arguments, edge)

    def __call__(self, inputs: list[Array]) -> Tangent:
        """The forward sweep. The inputs and the result are flat, in column-major order."""
        values: list[Any] = []
        pulls: dict[int, Pull] = {}
        inside = True
        for place, entry in enumerate(self._entries):
            if isinstance(entry, _Constant):
                values.append(entry.value)
            elif isinstance(entry, _Input):
                values.append(inputs[entry.number].reshape(self._shapes[place], order="F"))
            else:
                arguments = [values[i] for i in entry.arguments]
                if entry.edge is not None and arguments[0].min() <= entry.edge:
                    value, pull, is_exact = self._from_inside(entry, arguments[0])
                    inside = inside and is_exact
                else:
                    value, pull = entry.step(*arguments)
                values.append(np.asarray(value))
                pulls[place] = pull
        self._depth = _FIRST_DEPTH if inside else max(_NEARER * self._depth, _LEAST_DEPTH)
        return Tangent(values[-1].ravel(order="F"), lambda y: self._pull(pulls, y), inside)

    def _from_inside(self, operation: _Operation, u: Array) -> tuple[Array, Pull, bool]:
        """An entrywise step at a ``u`` that has entries on the edge of its domain, or beyond.

        For those it follows a tangent that is taken inside. It also says whether the value is the
        atom's own, as it is on an edge where the value and the slope are finite.
        """
        edge = operation.edge
        assert edge is not None
        ones = np.ones(u.shape)
        if u.min() == edge:
            with np.errstate(all="ignore"):
                value, pull = operation.step(u)
                slope = pull(ones)[0]
                if np.isfinite(value + slope).all():
                    return value, pull, True
        mean_distance = np.abs(u - edge).mean() or 1.0
        moved_inside = np.where(u > edge, u, edge + self._depth * mean_distance)
        value, pull = operation.step(moved_inside)
        slope = pull(ones)[0]
        return value + slope * (u - moved_inside), pull, False

    def _pull(self, pulls: dict[int, Pull], y: Array) -> list[Array]:
        """The reverse sweep: the gradient of ``y @ value`` in each input."""
        root = len(self._entries) - 1
        adjoints = {root: y.reshape(self._shapes[root], order="F")}
        for place in reversed(pulls):
            operation = self._entries[place]
            assert isinstance(operation, _Operation)
            gradients = pulls[place](adjoints.pop(place))
            # A rule may leave out the gradients of constants at the end.
            for argument, gradient in zip(operation.arguments, gradients, strict=False):
                if isinstance(self._entries[argument], _Constant):
                    continue
                adjoint = _unbroadcast(np.asarray(gradient), self._shapes[argument])
                if argument in adjoints:
                    adjoint = adjoints[argument] + adjoint
                adjoints[argument] = adjoint
        # Only the inputs are left, and their places on the tape are in their own order.
        return [adjoints[place].ravel(order="F") for place in sorted(adjoints)]
