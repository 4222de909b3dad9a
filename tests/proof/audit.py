"""Compare what `ges.solve` says of one seed's disguised model with the reference."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

import cvx_ges as ges

from . import as_written, edges, models, reference, spellings, stages
from .clock import fake_clock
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
# Each family, with the number of seeds of which one has it too.
FAMILIES = {"edges": 12, "parameters": 24, "spellings": 8, "stages": 16, "cut short": 10}
AS_WRITTEN = {"spellings": spellings.spelled, "stages": stages.staged}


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


def audit(seed, is_cut_short=False):
    model = models.draw(seed)
    disguised = Disguised(model, seed)
    truth = reference.solve(model.space, model.write)
    if truth.status == "doubtful":
        verdict = "no reference", truth.reason
    elif truth.status == "unbounded" and not model.may_be_unbounded:
        verdict = "no reference", "unbounded, so a large limit would not be idle"
    elif is_cut_short:
        verdict = cut_short(disguised, truth, seed)
    else:
        verdict = solve_and_judge(disguised, truth)
    used = ", ".join(f"{name} {detail}".strip() for name, detail in disguised.used.items())
    sense = "max" if model.maximize else "min"
    description = f"{model.description} | {sense}, {model.engine} | {used or 'undisguised'}"
    return Record(seed, description, tuple(disguised.used), *verdict)


def cut_short(disguised, truth, seed):
    """Count a whole solve's readings of the clock, and then let time run out at one of them."""
    with fake_clock() as clock:
        solve_and_judge(Disguised(disguised.model, seed), truth)
    with fake_clock(np.random.default_rng(seed).integers(clock.readings + 1)):
        verdict, reason = solve_and_judge(disguised, truth)
    return (
        ("right", "")
        if reason.startswith("user_limit") and verdict != "false"
        else (verdict, reason)
    )


def audit_family(name, seed):
    """A record for each step. The problem stays the same, so later solves start warm."""
    if name == "cut short":
        return [replace(audit(seed, is_cut_short=True), disguises=(name,))]
    if name in AS_WRITTEN:
        spelled = AS_WRITTEN[name](seed)
        words = f"{spelled.description} | {spelled.engine}"
        return [
            Record(seed, f"{name}, step {number}: {words}", (name,), verdict, reason)
            for number, (verdict, reason, _) in enumerate(as_written.verdicts(spelled))
        ]
    case = edges.FAMILIES[name](seed)
    written, records = edges.Written(case), []
    for number, step in enumerate(case.steps):
        written.move_to(step)
        truth = reference.solve(case.space, case.write)
        if truth.status == "doubtful":
            verdict = "no reference", truth.reason
        else:
            verdict = solve_and_judge(written, truth)
        if verdict[0] == "false" and (better := refutation(written, truth)):
            verdict = solve_and_judge(written, better)  # then at least the bound must be below it
            verdict = verdict if verdict[0] == "false" else ("no reference", "a point beats it")
        description = f"{name}, step {number}: {case.description} | {case.engine}"
        records.append(Record(seed, description, (name,), *verdict))
    return records


def refutation(written, truth):
    """Near a pole the reference can stop short, as a cheaper point that breaks nothing shows."""
    if truth.status != "optimal" or (point := written.plain_point()) is None:
        return None
    cost, seen = evaluate(written.model.write, written.space, *point)
    is_better = cost < truth.value - allowance(truth.value, BOUND_TOLERANCE)
    return reference.Reference("optimal", cost) if is_better and seen.violation == 0 else None


def audit_all(seed):
    """The seed's own model, and those of the families that fall on it."""
    due = [name for name, period in FAMILIES.items() if seed % period == 0]
    return [audit(seed), *(record for name in due for record in audit_family(name, seed))]


def solve_and_judge(disguised, truth):
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.filterwarnings("error", as_written.FAULT)
            engine = disguised.model.engine
            result = ges.solve(disguised.problem, time_limit=TIME_LIMIT, engine=engine)
    except ges.SolverError as error:
        return "undecided", f"SolverError where {truth.status}: {first_line(error)}"
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Clarabel is not an Exception
        return "false", f"{type(error).__name__}: {first_line(error)}"
    if as_written.is_unchecked(result):
        return "undecided", f"{result.status}, unchecked, where {truth.status}"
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
