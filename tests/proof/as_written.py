"""Auditing a problem that plain CVXPY can solve too: its value, every variable and every dual."""

import pickle
import warnings

import cvxpy as cp
import numpy as np

import cvx_ges as ges

from . import reference

VALUE, BOUND, FEASIBILITY = 3e-6, 1e-7, 1e-7  # relative to the larger of the value and NEAR_ZERO
NEAR_ZERO = 1e-2
DUALITY = 1e-5
FAULT = ".*which is a fault in cvx_ges"  # the warning that a part has failed
_PENALTY = 1e-7  # on each step from the point, which absorbs the rounding of its dual residual


def _copy(problem):
    """CVXPY cannot compile a deep copy of a problem with Parameters."""
    return pickle.loads(pickle.dumps(cp.Problem(problem.objective, problem.constraints)))


def truth(problem):
    """The status and value of a copy, or None if the reference is in doubt."""
    twin = _copy(problem)
    if twin.is_mixed_integer() and not reference.is_linear(twin):
        return None
    try:
        if not reference.run(twin):
            if twin.status == "infeasible_or_unbounded":
                return None
            rows = twin.constraints + twin.objective.expr.domain  # a logarithm can rule out all
            feasible = reference.run(cp.Problem(cp.Minimize(0), rows))
            return ("unbounded" if feasible else "infeasible"), np.nan
    except reference.Doubt:
        return None
    return ("optimal", twin.value) if _violation(twin) <= reference.ACCURACY else None


def _violation(problem):
    return max((np.max(row.violation()) for row in problem.constraints), default=0.0)


def lagrangian_bound(problem):
    """The least of the Lagrangian at the constraints' duals, as a minimisation, if it is found."""
    sense = 1 if isinstance(problem.objective, cp.Minimize) else -1
    priced = [cp.sum(cp.multiply(row.dual_value, row.expr)) for row in problem.constraints]
    near = sum(_PENALTY * cp.norm1(v - v.value) for v in problem.variables())
    twin = _copy(cp.Problem(cp.Minimize(sense * problem.objective.expr + sum(priced) + near)))
    try:
        return twin.value if reference.run(twin) else -np.inf
    except reference.Doubt:
        return None


def faults(problem, result, status, value):
    if status != "optimal" or result.status in ("infeasible", "unbounded"):
        if result.status in ("optimal", "infeasible", "unbounded") and result.status != status:
            yield f"it is {status}"
        return
    sense, size = (1 if isinstance(problem.objective, cp.Minimize) else -1), abs(value)
    size = max(size, NEAR_ZERO)
    if sense * (result.bound - value) > BOUND * size:
        yield f"the bound {result.bound:.10g} is past the optimum {value:.10g}"
    if result.value is None:
        return
    if (violation := _violation(problem)) > FEASIBILITY:
        yield f"the point breaks a constraint by {violation:.2g}"
    if abs(problem.objective.value - result.value) > BOUND * size:
        yield f"the value is {result.value:.10g} and the point costs {problem.objective.value:.10g}"
    if result.status != "optimal":
        return
    if abs(result.value - value) > VALUE * size:
        yield f"the value is {result.value:.10g} and the optimum {value:.10g}"
    if not problem.is_mixed_integer():
        if any(row.dual_value is None for row in problem.constraints):
            yield "a constraint has no dual"
            return
        least = lagrangian_bound(problem)
        if least is not None and least < sense * value - DUALITY * max(size, 1):
            yield f"the duals prove only {sense * least:.10g} of {value:.10g}"


def is_unchecked(result):
    """Whether it is the answer of plain CVXPY's solver, under a status that claims no proof."""
    is_inaccurate = result.status.endswith("inaccurate")
    return result.method == "plain" and is_inaccurate and result.gap == np.inf


def verdicts(case, time_limit=10):
    """A verdict, a reason and the result for each step. Later solves start warm."""
    problem = case.problem
    for step in case.steps:
        for parameter in problem.parameters():
            parameter.value = step.get(parameter.name(), parameter.value)
        with warnings.catch_warnings(action="ignore"):
            warnings.filterwarnings("error", FAULT)
            known = truth(problem)
            try:
                result = ges.solve(problem, time_limit=time_limit, engine=case.engine)
            except ges.SolverError:
                yield "undecided" if known else "no reference", "SolverError", None
                continue
            said = f"{result.status} by {result.method}"
            if known is None:
                yield "no reference", "", result
            elif is_unchecked(result):
                yield "undecided", f"{said}, unchecked", result
            elif fault := next(faults(problem, result, *known), None):
                yield "false", f"{said}, but {fault}", result
            elif result.status != known[0]:
                yield "undecided", f"{said} where {known[0]}", result
            else:
                yield "right", "", result
