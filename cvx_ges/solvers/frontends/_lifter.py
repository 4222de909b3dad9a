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
from ...atoms._trees import bottom_up
from ._enclosure import Enclosure
from ._parameters import Parameters
from ._parts import Part, dense, parts_of, varying
from ._rewrites import as_ordered, compressed, is_complement, translated
from ._tape import Tape, has_step


class Form(Enum):
    IN_PLACE = "curved arguments are evaluated where they stand"
    LIFTED = "every argument is affine, in as many new variables as that takes"
    EXACT = "the atoms are written out as rows"
    PLAIN = "as CVXPY itself compiles it, with none of our rewriting"


def _variable_for(node: Any) -> cp.Variable:
    """A new variable with the shape and the sign that the DCP rules see in ``node``."""
    nonneg = node.is_nonneg()
    return cp.Variable(node.shape, nonneg=nonneg, nonpos=not nonneg and node.is_nonpos())


def _only_sum(parts: list[Part]) -> tuple[list[list[Part]], None]:
    return [parts], None


def variable_count(node: Any) -> int:
    return sum(variable.size for variable in node.variables())


def _is_zeroth_power(node: Any) -> bool:
    return isinstance(node, cp.Power) and node.p_used == 0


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
    written: Any  # the user's own node; None inside a perspective, where its argument is another


class Lifter:
    """Rewrites expressions so that they hold no transform or ordered atom."""

    def __init__(self, form: Form, parameters: Parameters, twins: dict[int, cp.Variable]) -> None:
        self.form = form
        self.lifted: list[Lifted] = []
        self.links: list[Any] = []  # the constraints that define our new variables
        self.rewrites: list[tuple[Any, Any]] = []  # each node beside its equal, to be checked
        self._parameters = parameters
        self._twins = twins  # shared, since CVXPY needs one object for each id
        self._atoms: dict[int, OrderedAtom] = {}
        self._seen: dict[int, Any] = {}
        self._bounds: dict[int, tuple[Any, cp.Variable]] = {}

    @property
    def stand_ins(self) -> list[tuple[Any, cp.Variable]]:
        """The expressions that have got a variable as a bound, each with that variable."""
        return list(self._bounds.values())

    def visit(self, root: Any) -> Any:
        """The rewritten node. A shared one is rewritten once."""
        if id(root) not in self._seen:
            for node in bottom_up(root, self._unseen_args):
                if id(node) not in self._seen:
                    self._seen[id(node)] = self._rewrite(node)
        return self._seen[id(root)]

    def _unseen_args(self, node: Any) -> list[Any]:
        """Those that ``_rewrite`` will ask for."""
        if not node.args or _bridge.is_opaque(node) or _is_zeroth_power(node):
            return []
        if self._parameters.takes(node):
            return []
        args = node.args[:1] if self._has_live_divisor(node) else node.args
        return [arg for arg in args if id(arg) not in self._seen]

    def _has_live_divisor(self, node: Any) -> bool:
        return type(node) is _bridge.DivExpression and self._parameters.can_follow(node.args[1])

    def _equal(self, node: Any, rewritten: Any) -> Any:
        """Note a rewrite that should leave the value as it is."""
        if rewritten is not node:
            self.rewrites.append((node, rewritten))
        return rewritten

    def _twin(self, node: Any) -> Any:
        twin = self._parameters.twin(node)
        return twin if isinstance(node, cp.Parameter) else self._equal(node, twin)

    def _rewrite(self, node: Any) -> Any:
        """One node, whose arguments have been rewritten."""
        kind = type(node)
        if self._parameters.takes(node):
            return self._twin(node)
        if isinstance(node, cp.Variable):
            return self._variable(node)
        if _bridge.is_opaque(node):
            return self._opened(node)
        if _is_zeroth_power(node):
            return cp.Constant(np.ones(node.shape))  # CVXPY would evaluate its variables
        if self._has_live_divisor(node):
            inverse = self._twin(1 / node.args[1])
            return self._product(cp.multiply(self.visit(node.args[0]), inverse))

        written = node
        node = _bridge.rebuilt(node, self.visit, lambda part: self._fixed(self.visit(part)))
        if kind is _bridge.AddExpression and is_complement(node):
            return self._complement(node)
        if kind is _kinds.Multiply:
            return self._product(node)
        if kind is _kinds.QuadOverLin and node.size == 1:
            smaller = compressed(node)
            if smaller is not node:
                self._parameters.pin(node.args[0])
            return self._equal(node, smaller)
        if kind is _kinds.Dotsort or (self.form is Form.EXACT and isinstance(node, OrderedAtom)):
            node = node.copy([node.args[0], *map(self._fixed, node.args[1:])])
        node = self._equal(node, as_ordered(node))
        if isinstance(node, OrderedAtom) and not node.is_constant():
            return self._ordered(node, written)
        return node

    def _ordered(self, atom: OrderedAtom, written: Any) -> Any:
        if (parts := translated(atom)) is not None:
            moving, rest = parts
            # An atom of Parameters alone is a curved function of them, and so gets a twin.
            rest = self._parameters.twin(rest) if rest.parameters() else cp.Constant(rest.value)
            return self._equal(atom, moving + rest)
        if self.form is Form.EXACT:
            return atom
        # An upper bound of zero would serve no DCP rule, and would make a cap of a mere summand.
        theta = cp.Variable(atom.shape, nonneg=atom.is_nonneg())
        curved = self.form is Form.IN_PLACE and _stays_curved(atom)
        self.lifted.append(Lifted(atom, theta, partial(self._split, atom, curved), written))
        self._atoms[id(theta)] = atom
        return theta

    def _opened(self, node: Any) -> Any:
        """For a node that holds a problem of its own."""
        kind = type(node)
        if kind is _bridge.indicator:
            self._require(node.args)
            return cp.Constant(0.0)
        if kind is _bridge.PartialProblem:
            self._require(node.args[0].constraints)
            return self.visit(node.args[0].objective.expr)
        # CVXPY 1.9 cannot copy the other two kinds, and confuses any that have the same arguments.
        if kind is _kinds.Perspective:
            if list(map(id, node.args[1:])) == list(map(id, node.f.variables())):
                return self._perspective(node)
            for parameter in node.f.parameters():  # CVXPY compiles their present values in
                self._parameters.twin(parameter)
        return self._epigraph(node, [self.visit(arg) for arg in node.args])

    def _split(
        self, atom: OrderedAtom, curved: bool
    ) -> tuple[list[list[Part]], Tape | Enclosure | None]:
        """See ``Lifted``."""
        argument = atom.args[0]
        if curved:
            tape = Tape(argument, self._bound_on, is_sized=isinstance(atom, OrderedNorm))
            return [list(parts_of(u)) for u in tape.inputs], tape
        parts = list(parts_of(argument))
        if atom.size > 1 and any(isinstance(part.matrix, np.ndarray) for part in parts):
            parts = [Part(1.0, None, argument)]  # its rows are to be dealt out among the terms
        affine = list(map(self._affine, parts))
        if atom.is_truly_convex:
            return [affine], None
        true = self._with_atoms(argument)
        if true.is_affine():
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
        form = Form.EXACT if self.form is Form.EXACT else Form.LIFTED
        inner = Lifter(form, self._parameters, self._twins)
        f = inner.visit(node.f)
        for lifted in inner.lifted:
            parts = [inner._scaled(part, s) for part in lifted.split()[0][0]]
            self.lifted.append(lifted._replace(split=partial(_only_sum, parts), written=None))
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
            if signed or self.form is Form.IN_PLACE:
                bound = _variable_for(node)
            else:
                bound = cp.Variable(node.shape)
            if node.is_affine():
                self.links.append(node == bound)
            elif node.is_convex():
                self.links.append(node <= bound)
            else:
                self.links.append(node >= bound)
            self._bounds[id(node)] = node, bound
        return self._bounds[id(node)][1]

    def _affine(self, part: Part) -> Part:
        return part if part.leaf.is_affine() else part._replace(leaf=self._bound_on(part.leaf))
