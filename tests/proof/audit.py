"""Compare what `ges.solve` says of one seed's disguised model with the reference."""

import warnings
from dataclasses import dataclass

import numpy as np

import cvx_ges as ges

from . import models, reference
from .disguises import Disguised
from .plain import evaluate

VERDICTS = ("right", "undecided", "false", "no reference")
TIME_LIMIT = 10
# All in plain units.
VALUE_TOLERANCE = 3e-6  # relative
BOUND_TOLERANCE = 1e-7  # relative; room for the reference's own error
NEAR_ZERO = 1e-8  # absolute, where a relative tolerance would be less
FEASIBILITY = 1e-7
WHOLE = 1e-9


@dataclass(frozen=True)
class Record:
    seed: int
    description: str
    disguises: tuple[str, ...]
    verdict: str
    reason: str = ""

    def __str__(self):
        return f"{self.seed} {self.verdict}: {self.reason} [{self.description}]"


def disguised_problem(seed):
    """The `cp.Problem` that `audit` gives to `ges.solve`, and the engine that it asks for."""
    model = models.draw(seed)
    return Disguised(model, seed).problem, model.engine


def audit(seed):
    model = models.draw(seed)
    disguised = Disguised(model, seed)
    truth = reference.solve(model.space, model.write)
    if truth.status == "doubtful":
        verdict = "no reference", truth.reason
    elif truth.status == "unbounded" and not model.may_be_unbounded:
        verdict = "no reference", "unbounded, so a large limit would not be idle"
    else:
        verdict = solve_and_judge(disguised, truth)
    used = ", ".join(f"{name} {detail}".strip() for name, detail in disguised.used.items())
    sense = "max" if model.maximize else "min"
    description = f"{model.description} | {sense}, {model.engine} | {used or 'undisguised'}"
    return Record(seed, description, tuple(disguised.used), *verdict)


def solve_and_judge(disguised, truth):
    try:
        with warnings.catch_warnings(action="ignore"):
            engine = disguised.model.engine
            result = ges.solve(disguised.problem, time_limit=TIME_LIMIT, engine=engine)
    except ges.SolverError as error:
        return "undecided", f"SolverError where {truth.status}: {first_line(error)}"
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Clarabel is not an Exception
        return "false", f"{type(error).__name__}: {first_line(error)}"
    if fault := next(faults(result, disguised, truth), None):
        return "false", f"{result.status} by {result.method}, but {fault}"
    if result.status != truth.status:
        return "undecided", f"{result.status} by {result.method} where {truth.status}"
    return "right", ""


def first_line(error):
    return str(error).partition("\n")[0][:100]


def faults(result, disguised, truth):
    """Each untrue claim in a result. Costs are compared in plain units, as a minimisation."""
    if result.status in ("infeasible", "unbounded"):
        if result.status != truth.status:
            yield f"it is {truth.status}"
        return
    if result.status not in ("optimal", "optimal_inaccurate", "user_limit"):
        yield "there is no such status"
    if result.status == "optimal" and truth.status != "optimal":
        yield f"it is {truth.status}"
    if result.bound is not None and truth.status != "infeasible":
        bound = result.bound / disguised.factor
        room = allowance(truth.value, BOUND_TOLERANCE) if truth.status == "optimal" else 0
        if bound > truth.value + room:
            yield f"the bound {bound:.10g} is past the optimum {truth.value:.10g}"
    if (point := disguised.plain_point()) is not None:
        yield from point_faults(result, disguised, truth, *point)
    elif result.status != "user_limit":
        yield "there is no point"


def point_faults(result, disguised, truth, x, whole):
    if not np.isfinite(x).all():
        yield "the point is not finite"
    if whole is not None:
        if not (fraction := np.abs(whole - whole.round()).max()) <= WHOLE:
            yield f"an integer is {fraction:.2g} from whole"
        whole = whole.round()
    cost, seen = evaluate(disguised.model.write, disguised.space, x, whole)
    if seen.violation > FEASIBILITY:
        yield f"the point breaks a constraint by {seen.violation:.2g}"
    if result.value is None:
        yield "the point has no value"
        return
    value = result.value / disguised.factor
    if result.status == "optimal" and not (
        abs(value - truth.value) <= allowance(truth.value, VALUE_TOLERANCE)
    ):
        yield f"the value is {value:.10g} and the optimum {truth.value:.10g}"
    # A disguise may add to a point's cost, but never takes from it.
    if not cost <= value + allowance(cost, VALUE_TOLERANCE):
        yield f"the value is {value:.10g} and the point costs {cost:.10g}"


def allowance(value, tolerance):
    return max(tolerance * abs(value), NEAR_ZERO)
