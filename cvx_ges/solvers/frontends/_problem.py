"""A CVXPY problem as the driver sees it, and the reading of its points in the user's terms."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ..._checks import Array
from ..._legacy._cvxpy import upgrade_nodes
from ...atoms import _bridge, _lowering, _storing
from ...atoms._atoms import OrderedAtom
from ...atoms._cone_program import Unfollowable
from ...atoms._product import is_streamed
from ...atoms._trees import SAFE_HEIGHT, settle_signs
from ..certify.judge._bounds import Proof
from ..certify.judge._constraints import Constraints, Point
from ..certify.judge._rows import meets_rows
from ..certify.judge._tolerances import ROUNDING
from ._agreement import agrees
from ._case import Case, ExactSize
from ._lift import Form, Lifting, lift
from ._marginal import tangent
from ._reading import Compiled
from ._rewrites import as_ordered
from ._validation import check_data, check_problem, check_values


class Tangent(NamedTuple):
    """A plane below an atom."""

    slopes: list[Array]  # for each variable
    constant: float


def has_ordered_atoms(problem: cp.Problem) -> bool:
    atoms = map(as_ordered, _bridge.nodes(problem))
    return any(isinstance(atom, OrderedAtom) and not atom.is_constant() for atom in atoms)


class Problem:
    """The ``Source`` for a CVXPY problem."""

    def __init__(self, given: cp.Problem) -> None:
        # A twin, so that the user's problem can keep this without a cycle of references.
        self.problem = problem = cp.Problem(given.objective, given.constraints)
        nodes = list(_bridge.nodes(problem))
        upgrade_nodes(nodes)
        self.parameters = [node for node in nodes if isinstance(node, cp.Parameter)]
        self.check()
        if len(nodes) > SAFE_HEIGHT:
            settle_signs([problem.objective, *problem.constraints])
        check_problem(problem)
        objective = problem.objective.expr
        self.sense = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        signed = objective.is_nonneg() if self.sense > 0 else objective.is_nonpos()
        self.least = 0.0 if signed else -math.inf
        self.has_integers = bool(problem.is_mixed_integer())
        self.is_convex = all(getattr(node, "is_truly_convex", True) for node in nodes)
        self.constraints = Constraints(problem)
        self.can_evaluate = _bridge.can_evaluate(objective)

    def check(self) -> None:
        check_values(self.parameters)

    @cached_property
    def exact_size(self) -> ExactSize:
        rows = 0.0
        terms = entries = 0
        is_last_resort = False
        for node in _bridge.nodes(self.problem):
            if is_streamed(node):
                rows = math.inf
            atom = as_ordered(node)
            if isinstance(atom, OrderedAtom) and not atom.is_constant():
                terms += atom.size
                entries += atom.args[0].size
                is_last_resort |= not atom.is_homogeneous
                fixed = atom.copy([atom.args[0], *(cp.Constant(a.value) for a in atom.args[1:])])
                plan = _lowering.plan(fixed)
                rows += math.inf if plan is None or plan.rows > plan.limit else plan.rows
        variables = sum(variable.size for variable in self.problem.variables())
        return ExactSize(rows, terms, is_last_resort, variables, entries)

    @property
    def has_baseline(self) -> bool:
        return self.is_convex and self.exact_size.rows < math.inf

    def case(self, form: Form, live: bool = True) -> Case:
        with _lowering.without_advice():
            return ProblemCase(self, form, lift(self.problem, form, live))


class ProblemCase(Case):
    def __init__(
        self, source: Problem, form: Form, lifting: Lifting, last: Compiled | None = None
    ) -> None:
        check_data(source.problem, source.parameters, lifting)
        self._source, self._form, self._lifting = source, form, lifting
        self.compiled = Compiled(lifting.program, lifting.terms, last)
        super().__init__(self.compiled.model, lifting.program.blocks, lifting.tall)

    def updated(self) -> Case:
        source, lifting = self._source, self._lifting
        lifting.tall = list(self.tall)  # with the rows that have been brought in
        try:
            with _lowering.without_advice():
                changed = lifting.update()
        except Unfollowable:
            return source.case(self._form, lifting.is_live)
        return ProblemCase(source, self._form, lifting, self.compiled) if changed else self

    def solution(self, x: Array, proof: Proof | None = None) -> Any:
        """As CVXPY has it, with duals if there is a proof."""
        if proof is None:
            return self.compiled.solution(x)
        ends = self.base.linear_rows + np.cumsum([0, *(rows.held.size for rows in self.tall)])
        z = proof.multipliers.rows
        solution = self.compiled.solution(x, np.delete(z, slice(*ends[[0, -1]])), proof.slopes)
        for rows, start in zip(self.tall, ends, strict=False):
            solution.dual_vars[rows.key] = duals = np.zeros(rows.affine.size)
            duals[rows.held] = z[start : start + rows.held.size]
        # A tall constraint's dual is flat so far, and a two-sided one's is in two parts.
        found = solution.dual_vars
        for given, keys in self._lifting.written:
            if type(given) is cp.constraints.Inequality and all(key in found for key in keys):
                total = np.sum([np.ravel(found.pop(key), order="F") for key in keys], axis=0)
                total = total.sum() if given.size == 1 else total
                found[given.id] = np.reshape(total, given.shape, order="F")[()]
        return solution

    def tangent(self, proof: Proof, atom: Any, variables: list[cp.Variable]) -> Tangent | None:
        """``variables`` are all that the atom has. The first must be off its bounds somewhere,
        or any subgradient would serve as a multiplier."""
        model = self.model
        is_own = np.zeros(model.q.size, dtype=bool)
        places = self.solution(np.arange(float(is_own.size))).primal_vars
        columns = [np.ravel(places[variable.id]).astype(np.intp) for variable in variables]
        is_own[np.concatenate(columns)] = True
        x = proof.multipliers.x
        if not np.any(((model.lower < x) & (x < model.upper))[columns[0]]):
            return None
        found = tangent(model, proof.multipliers, self._lifting.terms_of(atom), is_own)
        return found and Tangent([found[0][own] for own in columns], found[1])

    @contextmanager
    def _at(self, x: Array) -> Iterator[Any]:
        """Give the variables these values, and yield the objective."""
        problem = self._source.problem
        _storing.store_values(problem, self.solution(x))
        # Outside a domain NumPy warns and gives a NaN, which is then turned down.
        with np.errstate(all="ignore"):
            yield problem.objective.expr

    def value_at(self, x: Array) -> float | None:
        model, constraints = self.model, self._source.constraints
        point = Point(edges=constraints.edges)
        if not np.all((model.lower <= x) & (x <= model.upper)):
            return None
        with self._at(x) as objective:
            if not constraints.hold(point):
                return None
            if not constraints.complete and not meets_rows(model, x):
                return None
            if not constraints.complete and any(rows.after(x) for rows in self.tall):
                return None
            if not self._source.can_evaluate:
                return model.objective(x)
            value = np.real(point.value(objective)).item()
        return float(self._source.sense * value) if np.isfinite(value) else None

    def vanishes_at(self, x: Array) -> bool:
        with self._at(x) as objective:
            return self._source.can_evaluate and Point(ROUNDING).could_be_zero(objective)

    def is_faithful_at(self, x: Array) -> bool:
        """A rewriting that has passed is not checked again, until Parameters change its terms."""
        lifting = self._lifting
        if not lifting.is_checked and self._source.is_convex:
            lifting.is_checked = agrees(lifting, self.model, x)
            return lifting.is_checked
        return True
