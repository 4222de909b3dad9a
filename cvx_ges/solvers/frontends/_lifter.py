"""Rewriting a problem so that CVXPY's compiler sees no ordered atom.

Each atom becomes a new variable. The DCP rules make that exact: raising the variable above the
atom's value never helps.
"""

from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ...atoms import _bridge, _kinds
from ...atoms._atoms import OrderedAtom, OrderedNorm
from ._enclosure import Enclosure
from ._parameters import Parameters
from ._parts import Part, dense, parts_of, varying
from ._rewrites import as_ordered, compressed, is_complement
from ._tape import Tape, has_step


class Form(Enum):
    IN_PLACE = "curved arguments are evaluated where they stand"
    LIFTED = "every argument is affine, in as many new variables as that takes"
    EXACT = "the atoms are written out as rows"


def _variable_for(node: Any) -> cp.Variable:
    """A new variable with the shape and the sign that the DCP rules see in ``node``."""
    nonneg = node.is_nonneg()
    return cp.Variable(node.shape, nonneg=nonneg, nonpos=not nonneg and node.is_nonpos())


def _only_sum(parts: list[Part]) -> tuple[list[list[Part]], None]:
    return [parts], None


def variable_count(node: Any) -> int:
    return sum(variable.size for variable in node.variables())


def _stays_curved(atom: OrderedAtom) -> bool:
    """Only where lifting would add many more variables than the argument has."""
    argument = atom.args[0]
    if not (atom.is_homogeneous and atom.is_truly_convex):
        return False
    if atom.size > 1 or argument.is_affine() or variable_count(argument) > argument.size:
        return False
    return any(
        not leaf.is_affine() and has_step(leaf) for leaf in varying(list(parts_of(argument)))
    )


class Lifted(NamedTuple):
    """``theta`` stands for ``atom``. ``split`` reads its argument's present data, as sums of
    parts: one sum, or those of which a tape gives it."""

    atom: OrderedAtom
    theta: cp.Variable
    split: Callable[[], tuple[list[list[Part]], Tape | Enclosure | None]]
    written: Any  # the user's own node


class Lifter:
    """Rewrites expressions so that they hold no transform or ordered atom."""

    def __init__(self, form: Form, parameters: Parameters, twins: dict[int, cp.Variable]) -> None:
        self.form, self._parameters = form, parameters
        self.lifted: list[Lifted] = []
        self.links: list[Any] = []
        self._twins = twins  # shared, since CVXPY needs one object for each id
        self._atoms: dict[int, OrderedAtom] = {}
        self._seen: dict[int, Any] = {}
        self._bounds: dict[int, tuple[Any, cp.Variable]] = {}

    def visit(self, node: Any) -> Any:
        if id(node) not in self._seen:
            self._seen[id(node)] = self._rewrite(node)
        return self._seen[id(node)]

    def _rewrite(self, node: Any) -> Any:
        kind, written = type(node), node
        if self._parameters.takes(node):
            return self._parameters.twin(node)
        if isinstance(node, cp.Variable):
            return self._variable(node)
        if kind is _bridge.indicator:
            self._require(node.args)
            return cp.Constant(0.0)
        if kind is _bridge.PartialProblem:
            self._require(node.args[0].constraints)
            return self.visit(node.args[0].objective.expr)
        # CVXPY 1.9 cannot copy these two, and confuses any that have the same arguments.
        if kind is _kinds.Perspective:
            return self._perspective(node)
        if kind is _bridge.SuppFuncAtom:
            return self._epigraph(node, [self.visit(node.args[0])])
        if isinstance(node, cp.Power) and node.p_used == 0:
            return cp.Constant(np.ones(node.shape))  # CVXPY would evaluate its variables
        if kind is _bridge.DivExpression and self._parameters.live and node.args[1].parameters():
            inverse = self._parameters.twin(1 / node.args[1])
            return self._product(cp.multiply(self.visit(node.args[0]), inverse))
        node = _bridge.rebuilt(node, self.visit, lambda part: self._fixed(self.visit(part)))
        if kind is _bridge.AddExpression and is_complement(node):
            return self._complement(node)
        if kind is _kinds.Multiply:
            return self._product(node)
        if kind is _kinds.QuadOverLin and node.size == 1:
            if (smaller := compressed(node)) is not node:
                self._parameters.pin(node.args[0])
            return smaller
        if kind is _kinds.Dotsort or (self.form is Form.EXACT and isinstance(node, OrderedAtom)):
            node = node.copy([node.args[0], *map(self._fixed, node.args[1:])])
        node = as_ordered(node)
        if self.form is Form.EXACT or not isinstance(node, OrderedAtom) or node.is_constant():
            return node
        # An upper bound of zero would serve no DCP rule, and would make a cap of a mere summand.
        theta = cp.Variable(node.shape, nonneg=node.is_nonneg())
        curved = self.form is Form.IN_PLACE and _stays_curved(node)
        self.lifted.append(Lifted(node, theta, partial(self._split, node, curved), written))
        self._atoms[id(theta)] = node
        return theta

    def _split(
        self, atom: OrderedAtom, curved: bool
    ) -> tuple[list[list[Part]], Tape | Enclosure | None]:
        argument = atom.args[0]
        if curved:
            tape = Tape(argument, self._bound_on, is_sized=isinstance(atom, OrderedNorm))
            return [list(parts_of(u)) for u in tape.inputs], tape
        parts = list(parts_of(argument))
        if atom.size > 1 and any(isinstance(part.matrix, np.ndarray) for part in parts):
            parts = [Part(1.0, None, argument)]  # its rows are to be dealt out among the terms
        affine = list(map(self._affine, parts))
        if atom.is_truly_convex or (true := self._with_atoms(argument)).is_affine():
            return [affine], None
        enclosure = Enclosure(true)
        return [affine, *(list(parts_of(u)) for u in enclosure.inputs)], enclosure

    def _with_atoms(self, node: Any) -> Any:
        """With the ordered atoms back in place of their variables, which nothing holds down."""
        if id(node) in self._atoms:
            node = self._atoms[id(node)]
            self._parameters.pin(node)  # the outer term does not hold them, so would not follow
        return _bridge.rebuilt(node, self._with_atoms, lambda part: part) if node.args else node

    def _fixed(self, node: Any) -> Any:
        """A constant expression, at its present value for good."""
        self._parameters.pin(node)
        return cp.Constant(node.value) if node.parameters() else node

    def _product(self, node: Any) -> Any:
        """CVXPY cannot follow Parameters on both sides, so a scalar side becomes a variable."""
        if node.size > 1 or node.is_constant() or not all(arg.parameters() for arg in node.args):
            return node
        return node.copy(
            [a if a.is_constant() else self._bound_on(a, signed=True) for a in node.args]
        )

    def _complement(self, node: Any) -> cp.Variable:
        """``1 - z`` as a variable. Multiplied out, a big-M would round the limit beside it away."""
        other = cp.Variable(node.shape, boolean=True)
        self._parameters.pin(node)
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
        if not (as_rows or _bridge.is_partly_integer(variable)):
            return variable
        if variable.id not in self._twins:
            bounds = None if as_rows else variable.bounds
            self._twins[variable.id] = _bridge.twin_of(variable, bounds=bounds)
        twin = self._twins[variable.id]
        if as_rows:  # so that their Parameters are frozen like any other
            low, high = (self.visit(s) if isinstance(s, cp.Expression) else s for s in sides)
            self.links += [twin >= low, twin <= high]
        return twin

    def _perspective(self, node: Any) -> Any:
        """``s f(x / s)``. An ordered atom is homogeneous: only its argument's constants scale."""
        s, *_ = (self.visit(variable) for variable in node.args)
        inner = Lifter(
            Form.EXACT if self.form is Form.EXACT else Form.LIFTED, self._parameters, self._twins
        )
        f = inner.visit(node.f)
        for lifted in inner.lifted:
            parts = [inner._scaled(part, s) for part in lifted.split()[0][0]]
            self.lifted.append(lifted._replace(split=partial(_only_sum, parts)))
        value = _variable_for(node)
        for sign, applies in ((1, node.f.is_convex()), (-1, node.f.is_concave())):
            if applies:
                convex = sign * f + _bridge.indicator(inner.links) if inner.links else sign * f
                atom = cp.perspective(convex, s)
                self.links.append(self._epigraph(atom, atom.args) <= sign * value)
        return value

    def _scaled(self, part: Part, s: cp.Variable) -> Part:
        """``part`` as it is seen from outside the perspective that this lifter works in."""
        if part.leaf.is_constant():
            return Part(part.factor, dense(part.leaf.value).reshape((-1, 1), order="F"), s)
        copy = cp.Variable(part.leaf.shape)
        self.links.append(copy == part.leaf)
        return part._replace(leaf=copy)

    def _bound_on(self, node: Any, signed: bool = False) -> cp.Variable:
        """A variable on the far side of an expression, in which what holds it is monotone."""
        if id(node) not in self._bounds:
            bound = (
                _variable_for(node)
                if signed or self.form is Form.IN_PLACE
                else cp.Variable(node.shape)
            )
            link = (
                node == bound
                if node.is_affine()
                else node <= bound
                if node.is_convex()
                else node >= bound
            )
            self.links.append(link)
            self._bounds[id(node)] = node, bound
        return self._bounds[id(node)][1]

    def _affine(self, part: Part) -> Part:
        return part if part.leaf.is_affine() else part._replace(leaf=self._bound_on(part.leaf))
