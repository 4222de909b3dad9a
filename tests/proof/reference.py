"""The true answer to a model, from plain CVXPY, or an admission that it is in doubt."""

import itertools
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers import highs_conif

from .plain import Plain, evaluate

HIGHS = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "mip_feasibility_tolerance": 1e-9,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
}
ACCURACY = 5e-9  # of the reference's own point and value
# Clarabel aims for the first tolerances, and says "inaccurate" if it meets only the reduced ones.
CLARABEL = {
    **dict.fromkeys(["tol_feas", "tol_gap_abs", "tol_gap_rel"], 1e-11),
    **dict.fromkeys(["reduced_tol_feas", "reduced_tol_gap_abs", "reduced_tol_gap_rel"], ACCURACY),
}
STEPS = (0.99, 0.8, 0.5)  # shorter steps often get Clarabel past a stall
CLEARLY_INFEASIBLE = 1e-7  # the least loosening of the constraints that admits a point
LARGEST_ENTRY = 100.0  # an optimum further out is badly scaled, and might meet an "idle" limit
RADII = (1e2, 1e3, 1e4)


@dataclass
class Reference:
    status: str  # "optimal", "infeasible", "unbounded" or "doubtful"
    value: float = np.nan
    reason: str = ""


class Doubt(Exception):
    pass


def is_piecewise_linear(expression):
    # Some of CVXPY's atoms answer is_pwl() without asking their arguments.
    return expression.is_pwl() and all(map(is_piecewise_linear, expression.args))


def is_linear(problem):
    sides = [problem.objective.expr, *(side for row in problem.constraints for side in row.args)]
    semidefinite = any(isinstance(row, cp.PSD) for row in problem.constraints)
    return not semidefinite and all(map(is_piecewise_linear, sides))


class HighsWithoutBounds(highs_conif.HIGHS):
    """If a solver takes bounds, CVXPY derives some for its own variables, at times wrongly."""

    BOUNDED_VARIABLES = False

    def name(self):
        return "HIGHS_WITHOUT_BOUNDS"


def attempts(problem):
    if is_linear(problem):
        yield {"solver": HighsWithoutBounds(), **HIGHS}
    if not problem.is_mixed_integer():
        for step in STEPS:
            yield {"solver": "CLARABEL", "max_step_fraction": step, **CLARABEL}


def run(problem):
    """Solve. True at an optimum, and False if the solver suspects that there is none."""
    for options in attempts(problem):
        for variable in problem.variables():
            variable.value = None  # CVXPY can fail to compile sum_largest if these are set
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve(warm_start=False, **options)
        except cp.SolverError:
            continue
        except BaseException as error:
            is_unknown = "Cannot unpack invalid solution" in str(error)  # HiGHS had no verdict
            is_panic = type(error).__name__ == "PanicException"  # Clarabel's cannot be imported
            if not (is_unknown or is_panic):
                raise
            continue
        if problem.status != "user_limit":
            return problem.status in ("optimal", "optimal_inaccurate")
    raise Doubt("the reference's solver is inaccurate")


class Formulation:
    """The plain problem, and the two that confirm a claim that it has no optimum."""

    def __init__(self, space, write, fix_integers):
        self.space, self.write = space, write
        self.writer = Plain(space, fix_integers)
        self.problem = cp.Problem(cp.Minimize(write(self.writer)), self.writer.rows)
        self.loose = self.loosened = None

    def least_cost(self):
        """The optimum, which is inf if infeasible and -inf if unbounded."""
        if run(self.problem):
            return self.checked_optimum()
        slack = self.least_slack()
        if slack > CLEARLY_INFEASIBLE:
            return np.inf
        if slack < ACCURACY and self.falls_for_ever():
            return -np.inf
        raise Doubt("neither clearly infeasible nor clearly unbounded")

    def checked_optimum(self):
        x, whole = self.writer.x.value, self.writer.whole
        whole = None if whole is None else whole.value.round()
        cost, seen = evaluate(self.write, self.space, x, whole)
        error = abs(cost - self.problem.solution.opt_val) / max(1, abs(cost))
        if not max(error, seen.violation) <= ACCURACY:
            raise Doubt("the reference's point is inaccurate")
        if self.gain_from_violations() > ACCURACY * max(1, abs(cost)):
            raise Doubt("the reference's value leans on a violation")
        if np.abs(x).max() > LARGEST_ENTRY:
            raise Doubt("the optimum is far away")
        if seen.penalised > ACCURACY:  # so a larger penalty would change the optimum
            raise Doubt("the mild penalty is not exact")
        return cost

    def gain_from_violations(self):
        """A narrow cap has a large multiplier, so missing it slightly is worth a lot."""
        priced = [row for row in self.problem.constraints if row.dual_value is not None]
        with np.errstate(invalid="ignore"):  # a row has no value just outside a domain
            return sum(np.sum(np.abs(row.dual_value) * np.abs(row.residual)) for row in priced)

    def least_slack(self):
        if self.loose is None:
            self.loose = Plain(self.space, self.writer.fix_integers, cp.Variable())
            self.write(self.loose)
            slack = self.loose.slack
            self.loosened = cp.Problem(cp.Minimize(slack), [*self.loose.rows, slack >= 0])
        if self.writer.fix_integers:
            self.loose.whole.value = self.writer.whole.value
        if not run(self.loosened):
            raise Doubt("the loosened problem has no optimum")
        return self.loosened.value

    def falls_for_ever(self):
        """Whether the optimum within a box falls in proportion to the box's radius."""
        values = []
        for radius in RADII:
            box = [self.writer.x >= -radius, self.writer.x <= radius]
            boxed = cp.Problem(self.problem.objective, self.problem.constraints + box)
            if not run(boxed):
                return False
            values.append(boxed.value)
        near, far = -np.diff(values) / np.diff(RADII)
        return far > 1e-3 and far > 0.9 * near


def enumerate_integers(formulation):
    best = np.inf
    for choice in itertools.product(*formulation.writer.choices):
        formulation.writer.whole.value = np.array(choice, float)
        if all(row.value() for row in formulation.writer.rows if not row.variables()):
            best = min(best, formulation.least_cost())
        if best == -np.inf:
            break
    return best


def solve(space, write):
    formulation = Formulation(space, write, fix_integers=False)
    try:
        if formulation.problem.is_mixed_integer() and not is_linear(formulation.problem):
            value = enumerate_integers(Formulation(space, write, fix_integers=True))
        else:
            value = formulation.least_cost()
    except Doubt as doubt:
        return Reference("doubtful", reason=str(doubt))
    return Reference({np.inf: "infeasible", -np.inf: "unbounded"}.get(value, "optimal"), value)
