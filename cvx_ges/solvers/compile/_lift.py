"""From a CVXPY problem to a cone program, plus the terms and tall constraints kept out of it.

Each atom becomes a new variable. The DCP rules make that exact: raising the variable above the
atom's value never helps. Large matrices in the atoms' arguments bypass CVXPY's compiler.
"""

from collections.abc import Iterator
from enum import Enum
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ...atoms import _bridge
from ...atoms._atoms import OrderedAtom
from ...atoms._bridge import ConeProgram, value_of
from ...atoms._product import Streamed
from ..core._terms import AnyTerm, CurvedTerm, Term
from ..working_sets._rows import TallRows, is_tall
from ._parts import Part, Probe, assembled, compacted, dense, parts_of, varying
from ._rewrites import as_ordered, compressed, is_complement
from ._tape import Tape, has_step


class Form(Enum):
    IN_PLACE = "curved arguments are evaluated where they stand"
    LIFTED = "every argument is affine, in as many new variables as that takes"
    EXACT = "the atoms are written out as rows"


class Lifting(NamedTuple):
    program: ConeProgram
    terms: list[AnyTerm]
    tall: list[TallRows]
    target: Any  # its column, or none


def _stand_in(node: Any) -> cp.Variable:
    """A new variable with the shape and the sign that the DCP rules see in ``node``."""
    nonneg = node.is_nonneg()
    return cp.Variable(node.shape, nonneg=nonneg, nonpos=not nonneg and node.is_nonpos())


def _variable_count(node: Any) -> int:
    return sum(variable.size for variable in node.variables())


def _stays_curved(atom: OrderedAtom) -> bool:
    """Only where lifting would add many more variables than the argument has."""
    argument = atom.args[0]
    if atom.size > 1 or argument.is_affine() or _variable_count(argument) > argument.size:
        return False
    return any(
        not leaf.is_affine() and has_step(leaf) for leaf in varying(list(parts_of(argument)))
    )


class _Lifted(NamedTuple):
    """``theta`` stands for ``atom``, whose argument is the sum of ``parts``, or the ``tape``'s
    function of several such sums."""

    atom: OrderedAtom
    theta: cp.Variable
    parts: list[list[Part]]
    tape: Tape | None = None


class _Lifter:
    """Rewrites expressions so that they hold no Parameter, transform or ordered atom."""

    def __init__(self, form: Form, twins: dict[int, cp.Variable]) -> None:
        self.form = form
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
        if kind is _bridge.AddExpression and is_complement(node):
            return self._complement(node)
        if kind is cp.quad_over_lin and node.size == 1:
            return compressed(node)
        node = as_ordered(node)
        if self.form is Form.EXACT or not isinstance(node, OrderedAtom) or node.is_constant():
            return node
        theta, argument = _stand_in(node), node.args[0]
        if self.form is Form.IN_PLACE and _stays_curved(node):
            tape = Tape(argument, self._bound_on)
            self.links += tape.domains
            self.lifted.append(_Lifted(node, theta, [list(parts_of(u)) for u in tape.inputs], tape))
        else:
            parts = list(parts_of(argument))
            if node.size > 1 and any(
                isinstance(part.matrix, np.ndarray | Streamed) for part in parts
            ):
                parts = [Part(1.0, None, argument)]  # its rows are to be dealt out among the terms
            self.lifted.append(_Lifted(node, theta, [list(map(self._affine, parts))]))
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
        inner = _Lifter(Form.EXACT if self.form is Form.EXACT else Form.LIFTED, self._twins)
        f = inner.visit(node.f)
        for lifted in inner.lifted:
            parts = [inner._scaled(part, s) for part in lifted.parts[0]]
            self.lifted.append(lifted._replace(parts=[parts]))
        value = _stand_in(node)
        for sign, applies in ((1, node.f.is_convex()), (-1, node.f.is_concave())):
            if applies:
                convex = sign * f + _bridge.indicator(inner.links) if inner.links else sign * f
                self.links.append(self._epigraph(cp.perspective(convex, s), [s]) <= sign * value)
        return value

    def _scaled(self, part: Part, s: cp.Variable) -> Part:
        """``part`` as it is seen from outside the perspective that this lifter works in."""
        if part.leaf.is_constant():
            return Part(part.factor, dense(part.leaf.value).reshape((-1, 1), order="F"), s)
        copy = cp.Variable(part.leaf.shape)
        self.links.append(copy == part.leaf)
        return part._replace(leaf=copy)

    def _bound_on(self, node: Any) -> cp.Variable:
        """A variable on the far side of a curved expression, in which the atom is monotone."""
        bound = _stand_in(node) if self.form is Form.IN_PLACE else cp.Variable(node.shape)
        self.links.append(node <= bound if node.is_convex() else node >= bound)
        return bound

    def _affine(self, part: Part) -> Part:
        return part if part.leaf.is_affine() else part._replace(leaf=self._bound_on(part.leaf))


def _terms(lifted: _Lifted, probe: Probe) -> Iterator[AnyTerm]:
    atom, variable, parts, tape = lifted
    function, thetas, size = atom.function(), probe(variable)[0].indices.tolist(), atom.args[0].size
    if tape is not None:
        pairs = zip(parts, tape.inputs, strict=True)
        inputs = compacted([assembled(own, node.size, probe) for own, node in pairs])
        rounded = not atom.args[0].is_pwl()
        yield CurvedTerm(function, thetas[0], inputs, tape, size, tape.work, rounded)
        return
    whole = assembled(parts[0], size, probe)
    fibres = [whole] if atom.size == 1 else map(whole.on_rows, atom.fibres().T)
    for theta, fibre in zip(thetas, fibres, strict=True):
        own = compacted([fibre])[0]
        yield Term(own.columns, own.factors, own.sparse, own.offset, function, theta)


def _tall_parts(constraint: Any) -> list[Part] | None:
    """The left side less the right, for a linear inequality of far more rows than variables."""
    if type(constraint) is not cp.constraints.Inequality:
        return None
    rows, variables = constraint.size, _variable_count(constraint)
    if not (variables and is_tall(rows, variables, rows * variables)):
        return None
    if not constraint.expr.is_affine() or any(v.is_complex() for v in constraint.variables()):
        return None
    parts = list(parts_of(constraint.expr))
    matrices = [part.matrix for part in parts if part.matrix is not None]
    entries = sum(m.nnz if sp.issparse(m) else np.prod(m.shape) for m in matrices)
    usable = not any(isinstance(matrix, Streamed) for matrix in matrices)
    return parts if usable and is_tall(rows, variables, entries) else None


def lift(problem: cp.Problem, form: Form, target: Any = None) -> Lifting:
    """``target`` is a scalar variable whose column is wanted."""
    lifter = _Lifter(form, {})
    # A NaN needs no warning here: check_data names the infinity behind it.
    with _bridge.values_hidden(problem), np.errstate(invalid="ignore"):
        objective = lifter.visit(problem.objective)
        constraints = [lifter.visit(constraint) for constraint in problem.constraints]
        split = [(constraint, _tall_parts(constraint)) for constraint in lifter.links + constraints]
        held = [] if target is None else [lifter.visit(target)]
        sums = [own for lifted in lifter.lifted for own in lifted.parts]
        leaves = [leaf for own in (*sums, *(p for _, p in split if p)) for leaf in varying(own)]
        probed = {id(e): e for e in (*(lifted.theta for lifted in lifter.lifted), *leaves, *held)}
        compiled = cp.Problem(objective, [constraint for constraint, parts in split if not parts])
        program = _bridge.compile_cones(compiled, list(probed.values()))
        probes = dict(zip(probed, program.probes, strict=True))

        def probe(leaf: Any) -> Any:
            return probes[id(leaf)]

        none = np.zeros(0, dtype=np.intp)
        return Lifting(
            program,
            [term for lifted in lifter.lifted for term in _terms(lifted, probe)],
            [
                TallRows(compacted([assembled(p, c.size, probe)])[0], c.id, none)
                for c, p in split
                if p
            ],
            probe(held[0])[0].indices if held else none,
        )
