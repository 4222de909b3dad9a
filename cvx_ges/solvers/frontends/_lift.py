"""From a CVXPY problem to a cone program, plus the terms and tall constraints kept out of it.

Large matrices in the atoms' arguments bypass CVXPY's compiler. When Parameters change, the
program's data are read again from its compiled form, and only the terms that hold them are rebuilt.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ...atoms import _bridge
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
    atom, variable, *_ = lifted
    function, thetas, size = atom.function(), probe(variable)[0].indices.tolist(), atom.args[0].size
    if isinstance(tape, Tape):
        pairs = zip(parts, tape.inputs, strict=True)
        inputs = compacted([assembled(own, node.size, probe) for own, node in pairs])
        is_smooth = not atom.args[0].is_pwl()
        yield CurvedTerm(function, thetas[0], inputs, tape, size, tape.work, is_smooth)
        return
    if isinstance((part := parts[0][0]).matrix, Streamed):  # only a portfolio's losses are
        yield StreamedTerm.of(part.matrix, *probe(part.leaf), function, thetas[0])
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
    rows, variables = constraint.size, variable_count(constraint)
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
    def __init__(self, problem: cp.Problem, form: Form, live: bool) -> None:
        self._parameters = Parameters(live)
        lifter = Lifter(form, self._parameters, {})
        objective = lifter.visit(problem.objective)
        written = {given: two_sided(lifter.visit(given)) for given in problem.constraints}
        constraints = [row for own in written.values() for row in own]
        self.written = [(given, [row.id for row in own]) for given, own in written.items()]
        lifted, lifter.lifted = lifter.lifted, []  # a cycle would keep large data alive
        self._lifted, self.is_live = lifted, live
        splits = [own.split() for own in lifted]
        domains = [row for _, tape in splits if tape for row in tape.domains]
        is_convex = all(own.atom.is_truly_convex for own in lifted)  # big-Ms need every row
        rows = [
            (row, _tall_parts(row) if is_convex else None)
            for row in lifter.links + domains + constraints
        ]
        self._tall_rows = [row for row, parts in rows if parts]
        sums = [*(own for parts, _ in splits for own in parts), *(p for _, p in rows if p)]
        leaves = [*(own.theta for own in lifted), *(leaf for own in sums for leaf in varying(own))]
        self._leaves = {id(leaf): leaf for leaf in leaves}
        self._places = {key: place for place, key in enumerate(self._leaves)}
        rest = cp.Problem(objective, [row for row, parts in rows if not parts])
        self._cones = CompiledCones(rest, list(self._leaves.values()))
        self.program = self._cones.program
        self._terms = [
            list(_terms(own, *split, self._probe))
            for own, split in zip(lifted, splits, strict=True)
        ]
        none = np.zeros(0, dtype=np.intp)
        self.tall = [
            TallRows(self._affine(parts, row), row.id, none) for row, parts in rows if parts
        ]

    @property
    def terms(self) -> list[Term]:
        return [term for own in self._terms for term in own]

    def terms_of(self, atom: Any) -> list[int]:
        """The places of the terms that stand for one of the user's atoms."""
        sources = [
            own.written for own, terms in zip(self._lifted, self._terms, strict=True) for _ in terms
        ]
        return [j for j, source in enumerate(sources) if source is atom]

    def _probe(self, leaf: Any) -> Any:
        if id(leaf) not in self._places:  # a factor of zero had hidden it, or now hides its parts
            raise Unfollowable
        return self._cones.probe(self._places[id(leaf)])

    def _affine(self, parts: list[Part], row: Any) -> Affine:
        return compacted([assembled(parts, row.size, self._probe)])[0]

    def update(self) -> bool:
        """Follow the Parameters, and say if any has changed. What has not stays the same object."""
        with np.errstate(all="ignore"):
            if (changed := self._parameters.update()) is None:
                raise Unfollowable
            if changed:
                self.program = self._cones.update()
            for j, own in enumerate(self._lifted):
                if _holds(own.atom, changed):
                    self._terms[j] = list(_terms(own, *own.split(), self._probe))
            for j, row in enumerate(self._tall_rows):
                if _holds(row, changed):
                    affine = self._affine(list(parts_of(row.expr)), row)
                    self.tall[j] = TallRows(affine, row.id, self.tall[j].held)
        return bool(changed)


def lift(problem: cp.Problem, form: Form, live: bool = True) -> Lifting:
    """Without ``live``, the Parameters' values are compiled in."""
    # A NaN needs no warning here: check_data names the infinity behind it.
    with _bridge.values_hidden(problem), np.errstate(all="ignore"):
        nodes = list(_bridge.nodes(problem))
        live = live and any(isinstance(node, cp.Parameter) for node in nodes)
        try:
            return Lifting(problem, form, live and not any(map(_bridge.is_opaque, nodes)))
        except Unfollowable:
            return Lifting(problem, form, live=False)
