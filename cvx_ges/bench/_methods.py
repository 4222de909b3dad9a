"""The methods: what a user may name, and how each is run."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from .._errors import InputError, ModelTooLargeError, SolverError
from .._weights import convex_weights
from ..atoms._api import owl_norm
from ..distortions import Distortion
from ..milp import build_projection
from ..projection._polyhedron import paper_instance
from ..projection._result import ModelSize, Projection
from ._instance import Instance, by_name

History = tuple[tuple[float, float, float], ...]

_LARGEST_DOTSORT = 2000  # it has n * n rows
_INTEGER_GAP = 1e-6
# The instance and the comparison state these, and every method must solve the same problem.
_PROBLEM = {"point", "A", "b", "alpha", "g", "nonneg", "scaled", "A_eq", "b_eq", "bounds"}


class Task(NamedTuple):
    instance: Instance
    alpha: float
    g: Distortion
    time_limit: float


class Claim(NamedTuple):
    """What a method says. Its history is timed from the end of the build."""

    x: Any
    bound: float | None = None
    gave_up: bool = False  # at its time limit
    build_seconds: float | None = None
    root_bound: float | None = None
    nodes: int | None = None
    size: ModelSize | None = None
    history: History = ()


def _claim(result: Projection, built: float | None = None) -> Claim:
    details = result.root_bound, result.nodes, result.size, result.history
    return Claim(result.x, result.bound, result.status == cp.USER_LIMIT, built, *details)


@dataclass(frozen=True)
class Engines:
    """``Polyhedron.project``."""

    convex_only: bool

    def __call__(self, task: Task) -> Claim:
        instance, alpha, g, time_limit = task
        if self.convex_only:
            convex_weights(instance.weights)
        return _claim(instance.region.project(instance.point, alpha, g, time_limit=time_limit))


@dataclass(frozen=True)
class Compiled:
    """A CVXPY model, on Clarabel or, with integers, on HiGHS."""

    dotsort: bool

    def __call__(self, task: Task) -> Claim:
        began, point, region = perf_counter(), task.instance.point, task.instance.region
        w, x = convex_weights(task.instance.weights), cp.Variable(point.size)
        if self.dotsort and point.size > _LARGEST_DOTSORT:
            raise ModelTooLargeError(f"cp.dotsort is not tried above n = {_LARGEST_DOTSORT:,}")
        norm = cp.dotsort(cp.abs(point - x), w) if self.dotsort else owl_norm(point - x, w)
        problem = cp.Problem(cp.Minimize(norm), region.constraints(x))
        binaries = int(region.integer.sum())
        solver = cp.HIGHS if binaries else cp.CLARABEL
        data, chain, inverse = problem.get_problem_data(solver, solver_opts={})
        built, (rows, variables) = perf_counter() - began, data["A"].shape
        options = {"mip_rel_gap": _INTEGER_GAP, "mip_abs_gap": 0.0} if binaries else {}
        options["time_limit"] = max(task.time_limit - built, 0.0)
        raw = chain.solve_via_data(problem, data, solver_opts=options)
        solution = chain.invert(raw, inverse)
        gave_up = solution.status == cp.USER_LIMIT or perf_counter() - began > task.time_limit
        if solution.status not in cp.settings.SOLUTION_PRESENT and not gave_up:
            raise SolverError(f"the solver's status is {solution.status}")
        size = ModelSize(variables, binaries, rows, data["A"].nnz)
        claim = Claim(None, None, gave_up, built, size=size)
        # CVXPY passes on no bound. The solver's own lacks the objective's constant.
        if binaries:
            info = raw["info"]
            claim = claim._replace(nodes=info.mip_node_count)
            gap = info.objective_function_value - info.mip_dual_bound
        else:  # an interior-point method that is cut short has neither a point nor a bound
            gap = np.inf if solution.status != cp.OPTIMAL else abs(raw.obj_val - raw.obj_val_dual)
        found = solution.primal_vars.get(x.id)
        if np.isfinite(gap):
            return claim._replace(x=found, bound=max(solution.opt_val - gap, 0.0))
        return claim if gave_up else claim._replace(x=found)


@dataclass(frozen=True)
class Milp:
    """``build_projection`` with these keywords, and then ``solve``."""

    keywords: dict[str, Any]
    solver: str | None = None

    def __call__(self, task: Task) -> Claim:
        began, point, region = perf_counter(), task.instance.point, task.instance.region
        if region.integer.any():
            raise InputError("the MILP takes no integers; use 'auto', or region.relaxed()")
        rest = {"A_eq": region.A_eq, "b_eq": region.b_eq, "bounds": (region.lower, region.upper)}
        model = build_projection(
            point, region.A, region.b, task.alpha, task.g, False, **rest, **self.keywords
        )
        built = perf_counter() - began
        return _claim(model.solve(self.solver, max(task.time_limit - built, 0.0)), built)


@dataclass(frozen=True)
class Function:
    """A user's. Only its point is taken."""

    f: Callable[..., Any]

    def __call__(self, task: Task) -> Claim:
        instance = task.instance
        x = self.f(instance.point, instance.region, instance.weights, task.time_limit)
        return Claim(x.x if isinstance(x, Projection) else x)


Method = Engines | Compiled | Milp | Function

_PAPER = {"method": "milp-paper"}
_MODELS: dict[str, dict[str, Any]] = {
    "milp": {},
    "milp-paper": _PAPER,
    "milp-paper-disaggregated": {**_PAPER, "link": "disaggregated"},
    "milp-paper-bilinear": {**_PAPER, "link": "bilinear"},
}
NAMED: dict[str, Method] = {
    "auto": Engines(convex_only=False),
    "fast": Engines(convex_only=True),
    "exact": Compiled(dotsort=False),
    "dotsort": Compiled(dotsort=True),
    **{name: Milp(keywords) for name, keywords in _MODELS.items()},
}


def _named(name: str) -> Method:
    model, _, solver = name.rpartition("-")
    if model in _MODELS and solver in ("highs", "scip"):
        return _variant({**_MODELS[model], "solver": solver})
    if name not in NAMED:
        raise InputError(
            f"it is none of {', '.join(NAMED)}. A MILP's name may end in -highs or -scip"
        )
    return NAMED[name]


def _variant(given: Mapping[str, Any]) -> Milp:
    keywords = dict(given)
    solver = keywords.pop("solver", None)
    known = [key for key in inspect.signature(build_projection).parameters if key not in _PROBLEM]
    for key in keywords:
        if key not in known:
            raise InputError(f"{key!r} is none of the keywords solver, {', '.join(known)}")
    # A wrong value shows now, and not as a table full of failures.
    build_projection(*paper_instance(2, 1), 0.0, **keywords).solve(solver, 0)
    return Milp(keywords, solver)


def _method(given: Any) -> Method:
    if isinstance(given, Mapping):
        return _variant(given)
    if isinstance(given, str):
        return _named(given)
    if not callable(given):
        raise InputError(f"it must be a name, a dict of keywords or a function, got {given!r}")
    try:
        inspect.signature(given, follow_wrapped=False).bind(*range(4))
    except TypeError:
        raise InputError("it must take (point, region, weights, time_limit)") from None
    except ValueError:  # compiled code need not show its signature
        pass
    return Function(given)


def read_methods(given: Any) -> dict[str, Method]:
    if not isinstance(given, Mapping):
        listed = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
        names = [one if isinstance(one, str) else getattr(one, "__name__", None) for one in listed]
        given = dict(zip(names, listed, strict=True))
        if None in given or any(given[name] != listed[i] for i, name in enumerate(names)):
            raise InputError("each method needs a name of its own; pass a dict, as in {'mine': f}")
    found = {}
    for name, method in by_name(given, "methods").items():
        try:
            found[name] = _method(method)
        except InputError as error:
            raise InputError(f"method {name!r}: {error}") from None
    return found
