"""From a CVXPY problem to a cone program, plus the terms and tall constraints kept out of it.

Large matrices in the atoms' arguments bypass CVXPY's compiler. When Parameters change, the
program's data are read again from its compiled form, and only the terms that hold them are rebuilt.
"""

import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..._checks import Array
from ...atoms import _bridge, _storing
from ...atoms._cone_program import CompiledCones, Unfollowable
from ...atoms._product import Streamed
from ...numeric._dominance import Excess
from ...numeric._nonconvex import AnyWeights
from ..model._affine import Affine
from ..model._dominance import DominanceTerm
from ..model._nonconvex import NonconvexTerm
from ..model._streamed import StreamedTerm
from ..model._terms import AffineTerm, CurvedTerm, Term
from ..reductions._rows import TallRows, is_tall
from ._enclosure import Enclosure
from ._lifter import Form, Lifted, Lifter, variable_count
from ._parameters import Parameters
from ._parts import Part, Probe, assembled, compacted, parts_of, varying
from ._rewrites import two_sided
from ._tape import Tape

__all__ = ["Form", "Lifting", "lift"]


def _terms(
    lifted: Lifted, parts: list[list[Part]], tape: Tape | Enclosure | None, probe: Probe
) -> Iterator[Term]:
    """One term for each entry of the atom's result. The other arguments are its ``split``."""
    atom = lifted.atom
    function = atom.function()
    size = atom.args[0].size
    thetas = probe(lifted.theta)[0].indices.tolist()
    if isinstance(tape, Tape):
        pairs = zip(parts, tape.inputs, strict=True)
        inputs = compacted([assembled(own, node.size, probe) for own, node in pairs])
        is_smooth = not atom.args[0].is_pwl()
        yield CurvedTerm(function, thetas[0], inputs, tape, size, tape.work, is_smooth)
        return
    first = parts[0][0]
    if isinstance(first.matrix, Streamed):  # only a portfolio's losses are
        yield StreamedTerm.of(first.matrix, *probe(first.leaf), function, thetas[0])
        return
    whole = assembled(parts[0], size, probe)
    fibres = [whole] if atom.size == 1 else map(whole.on_rows, atom.fibres().T)
    nodes = zip(parts[1:], tape.inputs if tape else [], strict=True)
    inputs = [compacted([assembled(own, node.size, probe)])[0] for own, node in nodes]
    for j, (theta, fibre) in enumerate(zip(thetas, fibres, strict=True)):
        own = compacted([fibre])[0]
        affine = own.columns, own.factors, own.sparse, own.offset
        if isinstance(function, AnyWeights):
            enclosure = None if tape is None else partial(tape, atom.fibres()[:, j])
            yield NonconvexTerm(*affine, function, theta, leaves=inputs, enclosure=enclosure)
        elif isinstance(function, Excess):
            yield DominanceTerm(*affine, function, theta)
        else:
            yield AffineTerm(*affine, function, theta)


def _tall_parts(constraint: Any) -> list[Part] | None:
    """The left side less the right, for a linear inequality of far more rows than variables."""
    if type(constraint) is not cp.constraints.Inequality:
        return None
    rows = constraint.size
    if not is_tall(rows, 1, sys.maxsize):  # too short whatever its variables and entries
        return None
    variables = variable_count(constraint)
    if not (variables and is_tall(rows, variables, rows * variables)):
        return None
    if not constraint.expr.is_affine() or any(v.is_complex() for v in constraint.variables()):
        return None
    parts = list(parts_of(constraint.expr))
    matrices = [part.matrix for part in parts if part.matrix is not None]
    entries = sum(m.nnz if sp.issparse(m) else np.prod(m.shape) for m in matrices)
    return parts if is_tall(rows, variables, entries) else None


def _holds(node: Any, changed: set[int]) -> bool:
    return any(twin.id in changed for twin in node.parameters())


class Lifting:
    """A problem as CVXPY itself compiles it. Its subclass rewrites the problem first."""

    is_live = True  # whether it can follow the Parameters

    def __init__(self, problem: cp.Problem, probes: list[Any], is_rewritten: bool = False) -> None:
        self._cones = CompiledCones(problem, probes, is_rewritten)
        self.program = self._cones.program
        self.atoms: list[tuple[Lifted, list[Term]]] = []
        self.tall_constraints: list[Any] = []
        self.tall: list[TallRows] = []
        self.written: list[tuple[Any, list[int]]] = []  # each constraint, with its rows' ids
        self.rewrites: list[tuple[Any, Any]] = []  # pairs of expressions that should be equal
        self.stand_ins: list[tuple[Any, cp.Variable]] = []
        self.is_checked = not is_rewritten  # against the user's expressions, as it stands

    @property
    def terms(self) -> list[Term]:
        return [term for _, terms in self.atoms for term in terms]

    def terms_of(self, atom: Any) -> list[int]:
        """The places of the terms that stand for one of the user's atoms."""
        sources = [lifted.written for lifted, terms in self.atoms for _ in terms]
        return [j for j, source in enumerate(sources) if source is atom]

    def move_to(self, x: Array) -> None:
        """Give values to the compiled problem's variables, ours among them."""
        _storing.store_values(self._cones.problem, self.program.recover(x, None))

    def update(self) -> bool:
        """Follow the Parameters, and say if anything may have changed."""
        problem = self._cones.problem
        if not any(isinstance(node, cp.Parameter) for node in _bridge.nodes(problem)):
            return False
        with _bridge.values_hidden(problem), np.errstate(all="ignore"):
            self.program = self._cones.compile()
        return True


class _Rewritten(Lifting):
    def __init__(self, problem: cp.Problem, form: Form, live: bool) -> None:
        """Rewrite the problem, compile what is left of it, and build the terms and tall rows."""
        self._parameters = Parameters(live)
        lifter = Lifter(form, self._parameters, {})
        objective = lifter.visit(problem.objective)
        written = {given: two_sided(lifter.visit(given)) for given in problem.constraints}
        lifted = lifter.lifted
        lifter.lifted = []  # a cycle of references would keep large data alive
        splits = [own.split() for own in lifted]

        rows = list(lifter.links)
        rows += [row for _, tape in splits if tape for row in tape.domains]
        rows += [row for own in written.values() for row in own]
        is_convex = all(own.atom.is_truly_convex for own in lifted)  # big-Ms need every row
        row_parts = [_tall_parts(row) if is_convex else None for row in rows]
        tall = [(row, parts) for row, parts in zip(rows, row_parts, strict=True) if parts]
        compiled = [row for row, parts in zip(rows, row_parts, strict=True) if not parts]

        # What bypasses the compiler is a sum of matrices times leaves, and those are compiled.
        sums = [own for parts, _ in splits for own in parts] + [parts for _, parts in tall]
        leaves = [own.theta for own in lifted] + [leaf for own in sums for leaf in varying(own)]
        distinct = {id(leaf): leaf for leaf in leaves}
        self._leaves = list(distinct.values())  # keeping them keeps their ids unique
        self._places = {key: place for place, key in enumerate(distinct)}
        super().__init__(cp.Problem(objective, compiled), self._leaves, is_rewritten=True)

        self.is_live = live
        self.written = [(given, [row.id for row in own]) for given, own in written.items()]
        self.rewrites = lifter.rewrites
        self.stand_ins = lifter.stand_ins
        for own, split in zip(lifted, splits, strict=True):
            self.atoms.append((own, list(_terms(own, *split, self._probe))))
        for row, parts in tall:
            self.tall_constraints.append(row)
            self.tall.append(TallRows(self._affine(parts, row), row.id, np.zeros(0, np.intp)))

    def _probe(self, leaf: Any) -> Any:
        if id(leaf) not in self._places:  # a factor of zero had hidden it, or now hides its parts
            raise Unfollowable
        return self._cones.probe(self._places[id(leaf)])

    def _affine(self, parts: list[Part], row: Any) -> Affine:
        return compacted([assembled(parts, row.size, self._probe)])[0]

    def update(self) -> bool:
        """A term or a tall constraint whose Parameters are unchanged stays the same object."""
        with np.errstate(all="ignore"):
            changed = self._parameters.update()
            if changed is None:
                raise Unfollowable
            if not changed:
                return False
            self.program = self._cones.update()
            for j, (own, _) in enumerate(self.atoms):
                if _holds(own.atom, changed):
                    self.atoms[j] = own, list(_terms(own, *own.split(), self._probe))
                    self.is_checked = False
            for j, row in enumerate(self.tall_constraints):
                if _holds(row, changed):
                    affine = self._affine(list(parts_of(row.expr)), row)
                    self.tall[j] = TallRows(affine, row.id, self.tall[j].held)
                    self.is_checked = False
        return True


def lift(problem: cp.Problem, form: Form, live: bool = True) -> Lifting:
    """Without ``live``, the Parameters' values are compiled in."""
    # A NaN needs no warning here: check_data names the infinity behind it.
    with _bridge.values_hidden(problem), np.errstate(all="ignore"):
        if form is Form.PLAIN:
            return Lifting(problem, [])
        nodes = list(_bridge.nodes(problem))
        has_parameters = any(isinstance(node, cp.Parameter) for node in nodes)
        live = live and has_parameters and not any(map(_bridge.is_opaque, nodes))
        try:
            return _Rewritten(problem, form, live)
        except Unfollowable:
            return _Rewritten(problem, form, live=False)
