"""Refusing a problem that cannot be solved as it stands, with the cause."""

from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..._checks import require_finite
from ..._errors import InputError
from ...atoms import _bridge
from ...atoms._bridge import value_of
from ._lift import Lifting

_SMALL = 10_000  # entries: such arrays are checked together, and larger ones without a copy


class UnsetParameterError(InputError, cp.error.ParameterError):
    """A handler for CVXPY's own error catches it too."""


def _entries(leaf: Any) -> Any:
    value = value_of(leaf)
    return value.tocoo().data if sp.issparse(value) else value


def _is_finite(values: Any) -> bool:
    if np.size(values) <= _SMALL and not sp.issparse(values):
        return bool(np.isfinite(values).all())
    try:
        require_finite(values, "")
    except InputError:
        return False
    return True


def check_problem(problem: cp.Problem) -> None:
    variables: dict[int, cp.Variable] = {}
    for node in _bridge.nodes(problem):
        _bridge.reserve_ids(getattr(node, "id", 0))  # the problem may come from another process
        if isinstance(node, cp.Variable) and variables.setdefault(node.id, node) is not node:
            raise InputError(
                f"the variables {node.name()} and {variables[node.id].name()} share the id "
                f"{node.id}, so CVXPY takes them for one; unpickle a problem before making "
                "variables to add to it"
            )
    if not problem.is_dcp():
        problem.get_problem_data(cp.CLARABEL)  # raises CVXPY's own explanation


def check_values(parameters: list[cp.Parameter]) -> None:
    for parameter in parameters:
        parameter.atoms()  # as CVXPY's compiler would, so that uncertain data can refuse
        if value_of(parameter) is None:
            raise UnsetParameterError(f"the Parameter {parameter.name()} has no value")


def _blame(problem: cp.Problem) -> NoReturn:
    """Name the likeliest cause: a NaN, then an infinity that is not just a limit."""
    nodes = list(_bridge.nodes(problem))
    sides = [s for node in nodes if isinstance(node, cp.constraints.Inequality) for s in node.args]
    sides += [s for node in nodes if isinstance(node, cp.Variable) for s in node.bounds or ()]
    limits = [side for side in sides if isinstance(side, cp.Expression) and side.is_constant()]
    excused = {id(leaf) for side in limits for leaf in (*side.parameters(), *side.constants())}
    leaves = [node for node in nodes if isinstance(node, cp.Parameter | cp.Constant)]
    leaves.sort(key=lambda leaf: (not np.isnan(_entries(leaf)).any(), id(leaf) in excused))
    for leaf in leaves:
        name = f"a constant of shape {leaf.shape} in the problem"
        named = isinstance(leaf, cp.Parameter)
        require_finite(value_of(leaf), f"the Parameter {leaf.name()}" if named else name)
    raise InputError("a constant expression in the problem evaluates to NaN or infinity")


def check_data(problem: cp.Problem, parameters: list[cp.Parameter], lifting: Lifting) -> None:
    """Infinite limits on inequalities mean no limit; any other non-finite number is refused."""
    program = lifting.program
    maps = [affine for term in lifting.terms for affine in term.inputs]
    limits = program.b.copy()
    inequalities = limits[program.equalities :][: program.inequalities]
    inequalities[inequalities == np.inf] = 0
    data: list[Any] = [limits, program.q, program.constant, program.A.data]
    data += [] if program.P is None else [program.P.data]
    with np.errstate(invalid="ignore"):
        data += [size for affine in maps for size in affine.typical]
    for rows in lifting.tall:  # nothing has checked these yet
        affine = rows.affine
        data += [np.maximum(affine.offset, 0), *(f.matrix for f in affine.factors)]
        data += [] if affine.sparse is None else [affine.sparse.data]
    # Sizes only sample a matrix. Its constants were checked with the atom, but not its Parameters.
    if not all(_is_finite(value_of(parameter)) for parameter in parameters):
        data += [f.matrix for affine in maps for f in affine.factors]
        data += [affine.offset for affine in maps]
    small = [np.ravel(part) for part in data if np.size(part) <= _SMALL]
    data = [np.concatenate(small), *(part for part in data if np.size(part) > _SMALL)]
    if not all(map(_is_finite, data)):
        _blame(problem)
