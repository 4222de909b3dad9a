"""The ordering MILP for plain ``problem.solve()``. Its big-Ms come from the whole problem."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from .._errors import InputError
from ..atoms import _bridge
from ..atoms._lowering import Lowered, plan
from ..milp._program import Program
from ..solvers.driver._orderings import Found, orderings
from ._atom import Nonconvex


@plan.register
def _plan(atom: Nonconvex) -> None:
    """It has no exact LP."""


def _by_atom(problem: cp.Problem) -> dict[int, list[Found]]:
    """For each atom's ``id``, a program for each entry of its result."""
    copies: dict[int, Any] = {}
    functions: dict[int, Any] = {}

    def visit(node: Any) -> Any:
        if id(node) not in copies:
            copy = (
                node
                if _bridge.is_opaque(node) or not node.args
                else _bridge.rebuilt(node, visit, lambda part: part)
            )
            if isinstance(node, Nonconvex):  # a function of its own, by which to know its terms
                copy = Nonconvex(
                    copy.args, replace(node.profile, _latest=None), node.axis, node.keepdims
                )
                functions[id(node)] = copy.function()
            copies[id(node)] = copy
        return copies[id(node)]

    found = orderings(cp.Problem(visit(problem.objective), list(map(visit, problem.constraints))))
    return {key: [own for own in found if own.function is f] for key, f in functions.items()}


def _rows(program: Program, z: cp.Expression, value: cp.Expression) -> list[Any]:
    first, parts = z.size + 1, []
    total = program.matrix[:, : z.size] @ z + program.matrix[:, [z.size]].toarray()[:, 0] * value
    for is_binary in (False, True):
        if (at := first + np.flatnonzero(program.integer[first:] == is_binary)).size:
            own = cp.Variable(at.size, boolean=is_binary)
            total += program.matrix[:, at] @ own
            parts += [own >= program.lower[at], *_at_most(own, program.upper[at])]
    return [*parts, *_at_most(total, program.row_upper), *_at_most(-total, -program.row_lower)]


def _at_most(left: cp.Expression, limits: Any) -> list[Any]:
    at = np.flatnonzero(limits < np.inf)
    return [left[at] <= limits[at]] if at.size else []


def _lower(atom: Nonconvex, args: list[Any], solver_context: Any = None) -> Lowered:
    problem, notes = _bridge.being_compiled()
    if Nonconvex not in notes:
        notes[Nonconvex] = _by_atom(problem)
    if not (found := notes[Nonconvex].get(id(atom))):
        raise InputError("inside a transform, a non-convex atom needs ges.solve")
    entries, values = cp.vec(args[0], order="F"), cp.Variable(atom.size)
    rows = [atom.profile.marker == 0]
    for j, (fibre, (_, program, unit, shift)) in enumerate(
        zip(atom.fibres().T, found, strict=True)
    ):
        rows += _rows(program, entries[fibre] / unit - shift, values[j] / unit)
    return cp.reshape(values, atom.shape, order="F"), rows


_bridge.register_lowering(Nonconvex, _lower)
