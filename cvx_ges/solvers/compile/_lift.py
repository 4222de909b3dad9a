"""From a CVXPY problem to a cone program plus terms.

Each atom becomes a new variable. The DCP rules make that exact: raising the variable above the
atom's value never helps. Large matrices in the atoms' arguments bypass CVXPY's compiler.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..._checks import Array
from ...atoms import _bridge
from ...atoms._atoms import OrderedAtom
from ...atoms._bridge import ConeProgram, value_of
from ...atoms._product import Product, Streamed
from ..core._terms import Factor, Term


class Part(NamedTuple):
    """``factor * matrix @ vec(leaf)``; without a matrix, ``factor * vec(leaf)``."""

    factor: float
    matrix: Array | Streamed | None
    leaf: Any


def _dense(value: Any) -> Array:
    # A product of two imaginary factors is real, but its value has a complex type.
    return np.asarray(np.real(value.toarray() if sp.issparse(value) else value), dtype=float)


def _scalar(node: Any) -> float | None:
    """The value of a constant that is one real number, perhaps repeated."""
    inner = node.args[0] if isinstance(node, _bridge.Promote) else node
    usable = inner.is_constant() and inner.size == 1 and not inner.is_complex()
    return _dense(inner.value).item() if usable else None


def _is_vector(node: Any) -> bool:
    return node.size == max(node.shape, default=1)


def _matrix_product(node: Any) -> tuple[Array, Any] | None:
    left, right = node.args
    if left.is_complex() or right.is_complex():
        return None
    for constant, vector in ((left, right), (right, left)):
        if constant.is_constant() and constant.ndim == 2 and _is_vector(vector):
            value = constant.value if constant is left else constant.value.T
            if not sp.issparse(value) and value.shape == (node.size, vector.size):
                return _dense(value), vector
    return None


def _parts(node: Any, factor: float = 1.0) -> Iterator[Part]:
    """Split an expression into a sum, as far down as its dense products."""
    kind, args = type(node), node.args
    if node.is_constant():
        yield Part(factor, None, node)
    elif kind is _bridge.AddExpression and all(arg.shape == node.shape for arg in args):
        for arg in args:
            yield from _parts(arg, factor)
    elif kind is _bridge.NegExpression:
        yield from _parts(args[0], -factor)
    elif kind in (cp.reshape, cp.transpose) and _is_vector(node) and _is_vector(args[0]):
        yield from _parts(args[0], factor)
    elif kind is _bridge.Promote:
        yield Part(factor, np.ones((node.size, 1)), args[0])
    elif kind is Product:
        yield Part(factor, node.matrix, args[0])
    elif kind is _bridge.MulExpression and (product := _matrix_product(node)):
        yield Part(factor, *product)
    elif kind is _bridge.DivExpression and args[0].shape == node.shape and (c := _scalar(args[1])):
        yield from _parts(args[0], factor / c)
    elif kind is cp.multiply and args[1].shape == node.shape and (c := _scalar(args[0])):
        yield from _parts(args[1], factor * c)
    elif kind is cp.multiply and args[0].shape == node.shape and (c := _scalar(args[1])):
        yield from _parts(args[0], factor * c)
    else:
        yield Part(factor, None, node)


def _compressed(node: Any) -> Any:
    """A sum of squares of ``M @ x + f`` with a tall ``M`` needs only the triangular QR factor."""
    if node.args[0].is_constant() or node.args[0].is_complex():
        return node
    parts = list(_parts(node.args[0]))
    varying = [part for part in parts if not part.leaf.is_constant()]
    factor, matrix, leaf = varying[0]
    tall = isinstance(matrix, np.ndarray) and matrix.shape[0] > 2 * matrix.shape[1] + 100
    if len(varying) > 1 or not tall or not leaf.is_affine() or leaf.is_complex():
        return node
    offset = np.zeros(node.args[0].size)
    for part in parts:
        if part.leaf.is_constant():
            offset += part.factor * _dense(part.leaf.value).ravel(order="F")
    stacked = np.column_stack([np.asarray(matrix), offset / factor])
    R = factor * np.asarray(np.linalg.qr(stacked, mode="r"))
    squares = cp.quad_over_lin(R[:, :-1] @ cp.vec(leaf, order="F") + R[:, -1], node.args[1])
    return cp.reshape(squares, node.shape, order="F") if node.ndim else squares


def _stand_in(node: Any) -> cp.Variable:
    """A new variable with the shape and the sign that the DCP rules see in ``node``."""
    nonneg = node.is_nonneg()
    return cp.Variable(node.shape, nonneg=nonneg, nonpos=not nonneg and node.is_nonpos())


def _is_complement(node: Any) -> bool:
    if len(node.args) != 2 or not isinstance(node.args[1], _bridge.NegExpression):
        return False
    one, inner = node.args[0], node.args[1].args[0]
    while _bridge.is_selection(inner):
        inner = inner.args[0]
    binary = isinstance(inner, cp.Variable) and inner.attributes["boolean"] is True
    return binary and one.is_constant() and bool(np.all(_dense(one.value) == 1))


class _Lifted(NamedTuple):
    """``theta`` stands for ``atom``, whose argument is the sum of ``parts``."""

    atom: OrderedAtom
    theta: cp.Variable
    parts: list[Part]


class _Lifter:
    """Rewrites expressions so that they hold no Parameter, transform or ordered atom."""

    def __init__(self, keep_atoms: bool, twins: dict[int, cp.Variable]) -> None:
        self.keep_atoms = keep_atoms
        self.lifted: list[_Lifted] = []
        self.links: list[Any] = []
        self._twins = twins  # shared, since CVXPY needs one object for each id
        self._seen: dict[int, Any] = {}

    def visit(self, node: Any) -> Any:
        if id(node) not in self._seen:
            self._seen[id(node)] = self._rewrite(node)
        return self._seen[id(node)]

    def _rewrite(self, node: Any) -> Any:
        kind = type(node)
        if isinstance(node, cp.Parameter):
            return _bridge.frozen(node, value_of(node))
        if isinstance(node, cp.Variable):
            return self._variable(node)
        if kind is _bridge.indicator:
            self._require(node.args)
            return cp.Constant(0.0)
        if kind is _bridge.PartialProblem:
            self._require(node.args[0].constraints)
            return self.visit(node.args[0].objective.expr)
        # CVXPY cannot copy these two, and confuses any that have the same arguments.
        if kind is cp.perspective:
            return self._perspective(node)
        if kind is _bridge.SuppFuncAtom:
            return self._epigraph(node, [self.visit(node.args[0])])
        if isinstance(node, cp.Power) and node.p_used == 0:
            return cp.Constant(np.ones(node.shape))  # CVXPY would evaluate its variables
        node = _bridge.rebuilt(node, self.visit)
        if kind is _bridge.AddExpression and _is_complement(node):
            return self._complement(node)
        if kind is cp.quad_over_lin and node.size == 1:
            return _compressed(node)
        if self.keep_atoms or not isinstance(node, OrderedAtom) or node.is_constant():
            return node
        theta, whole = _stand_in(node), [Part(1.0, None, node.args[0])]
        parts = [self._affine(p) for p in (_parts(node.args[0]) if node.size == 1 else whole)]
        self.lifted.append(_Lifted(node, theta, parts))
        return theta

    def _complement(self, node: Any) -> cp.Variable:
        """``1 - z`` as a variable. Multiplied out, a big-M would round the limit beside it away."""
        other = cp.Variable(node.shape, boolean=True)
        self.links.append(other == node)
        return other

    def _require(self, constraints: list[Any]) -> None:
        for constraint in constraints:
            self.links.append(self.visit(constraint))

    def _epigraph(self, atom: Any, args: list[Any]) -> Any:
        bound, cones = _bridge.epigraph(atom, args)
        self.links += cones
        return bound

    def _variable(self, variable: cp.Variable) -> cp.Variable:
        """The variable, or a twin with its id and with attributes that CVXPY handles better."""
        sides = variable.bounds or ()
        as_rows = any(isinstance(side, cp.Expression) for side in sides)
        changes: dict[str, Any] = {"bounds": None} if as_rows else {}
        for name in ("integer", "boolean"):
            # Given a list of coordinates, CVXPY rounds whole rows of the solution.
            if isinstance(variable.attributes[name], list):
                changes[name] = tuple(variable.attributes[name])
        if not changes:
            return variable
        if variable.id not in self._twins:
            attributes = variable.attributes | changes
            self._twins[variable.id] = cp.Variable(
                variable.shape, variable.name(), variable.id, **attributes
            )
        twin = self._twins[variable.id]
        if as_rows:  # so that their Parameters are frozen like any other
            low, high = (self.visit(s) if isinstance(s, cp.Expression) else s for s in sides)
            self.links += [twin >= low, twin <= high]
        return twin

    def _perspective(self, node: Any) -> Any:
        """``s f(x / s)``. An ordered atom is homogeneous: only its argument's constants scale."""
        s, *_ = (self.visit(variable) for variable in node.args)
        inner = _Lifter(self.keep_atoms, self._twins)
        f = inner.visit(node.f)
        for lifted in inner.lifted:
            self.lifted.append(lifted._replace(parts=[inner._scaled(p, s) for p in lifted.parts]))
        value = _stand_in(node)
        for sign, applies in ((1, node.f.is_convex()), (-1, node.f.is_concave())):
            if applies:
                convex = sign * f + _bridge.indicator(inner.links) if inner.links else sign * f
                self.links.append(self._epigraph(cp.perspective(convex, s), [s]) <= sign * value)
        return value

    def _scaled(self, part: Part, s: cp.Variable) -> Part:
        """``part`` as it is seen from outside the perspective that this lifter works in."""
        if part.leaf.is_constant():
            return Part(part.factor, _dense(part.leaf.value).reshape((-1, 1), order="F"), s)
        copy = cp.Variable(part.leaf.shape)
        self.links.append(copy == part.leaf)
        return part._replace(leaf=copy)

    def _affine(self, part: Part) -> Part:
        """Replace a curved leaf by a bound on it; the atom is monotone in it."""
        if part.leaf.is_affine():
            return part
        bound = cp.Variable(part.leaf.shape)
        self.links.append(part.leaf <= bound if part.leaf.is_convex() else part.leaf >= bound)
        return part._replace(leaf=bound)


def _probed(lifted: _Lifted) -> list[Any]:
    return [lifted.theta, *(part.leaf for part in lifted.parts if not part.leaf.is_constant())]


def _terms(lifted: _Lifted, probes: Iterator[tuple[sp.csr_array, Array]]) -> Iterator[Term]:
    atom, _, parts = lifted
    thetas = next(probes)[0].indices
    offset, sparse, factors = np.zeros(atom.args[0].size), None, []
    for factor, matrix, leaf in parts:
        if leaf.is_constant():
            offset += factor * _dense(leaf.value).ravel(order="F")
            continue
        inner, shift = next(probes)
        if shift.any():
            offset += factor * (shift if matrix is None else matrix @ shift)
        if matrix is not None:
            factors.append(Factor(matrix, factor * inner))
        else:
            sparse = factor * inner if sparse is None else sparse + factor * inner
    function = atom.function()
    fibres = [slice(None)] if atom.size == 1 else atom.fibres().T
    for theta, rows in zip(thetas, fibres, strict=True):
        own = None if sparse is None else sparse[rows]
        used = [f.inner.indices for f in factors] + ([] if own is None else [own.indices])
        columns = np.unique(np.concatenate(used)).astype(np.intp)
        yield Term(
            function,
            int(theta),
            columns,
            [Factor(f.matrix, f.inner[:, columns]) for f in factors],
            None if own is None else own[:, columns],
            offset[rows],
        )


def lift(problem: cp.Problem, keep_atoms: bool, target: Any) -> tuple[ConeProgram, list[Term]]:
    """With ``keep_atoms`` there are no terms: the program holds the exact reformulations.

    A ``target`` variable, if not None, becomes the program's last probe.
    """
    lifter = _Lifter(keep_atoms, {})
    # A NaN needs no warning here: check_data names the infinity behind it.
    with _bridge.values_hidden(problem), np.errstate(invalid="ignore"):
        objective = lifter.visit(problem.objective)
        constraints = [lifter.visit(constraint) for constraint in problem.constraints]
        probed = [probe for lifted in lifter.lifted for probe in _probed(lifted)]
        probed += [] if target is None else [lifter.visit(target)]
        program = _bridge.compile_cones(cp.Problem(objective, lifter.links + constraints), probed)
        probes = iter(program.probes)
        return program, [term for lifted in lifter.lifted for term in _terms(lifted, probes)]
