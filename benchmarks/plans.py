"""``ges.Polyhedron``: many points onto one set, and nearest whole plans."""

from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np

import cvx_ges as ges

from .data import shared
from .harness import Row, certified, check, timed, within
from .robust_lp import read

POINTS, N, ROWS, ALPHA, STEP = 200, 200, 50, 0.9, 0.01
NORMS = {"ES": (ALPHA, None), "u^2 at 0.9": (ALPHA, "power:2"), "u^2 at 0": (0.0, "power:2")}
FASTER = 1 / 3


def _same(ours: list[ges.Projection], theirs: list[float], case: str) -> None:
    found = [certified(result).distance for result in ours]
    check(np.allclose(found, theirs, rtol=1e-5, atol=0), f"{case}: the same distances")


def _with_a_parameter(points: np.ndarray, A: np.ndarray, b: np.ndarray) -> list[float]:
    x, point = cp.Variable(N, nonneg=True), cp.Parameter(N)
    problem, found = cp.Problem(cp.Minimize(cp.cvar(cp.abs(x - point), ALPHA)), [A @ x <= b]), []
    for point.value in points:
        found.append(problem.solve("HIGHS"))
    return found


def _in_turn(points: np.ndarray, A: np.ndarray, b: np.ndarray, norm: tuple) -> list[ges.Projection]:
    region = ges.Polyhedron(A, b)
    return [region.project(point, *norm) for point in points]


def _alone(points: np.ndarray, A: np.ndarray, b: np.ndarray, norm: tuple) -> list[float]:
    return [ges.project(point, A, b, *norm).distance for point in points]


def streams(seed: int = 0, count: int = POINTS) -> Iterator[Row]:
    (first, A, b), rng = ges.paper_instance(N, ROWS, seed), np.random.default_rng(seed + 1)
    points = (
        rng.uniform(size=(count, N)) + rng.uniform(size=(count, N)) / 2
    )  # as the paper draws one
    case = f"{count} independent points, ES"
    ours, found = timed(lambda: ges.Polyhedron(A, b).project_many(points, ALPHA), repeats=1)
    theirs, values = timed(partial(_with_a_parameter, points, A, b), repeats=1)
    _same(found, values, case)
    yield within(case, ours, "HiGHS, with a Parameter", theirs, FASTER, 0)
    points = first * np.cumprod(1 + STEP * rng.normal(size=(count, N)), axis=0)
    for name, norm in NORMS.items():
        ours, found = timed(partial(_in_turn, points, A, b, norm), repeats=1)
        theirs, values = timed(partial(_alone, points, A, b, norm), repeats=1)
        _same(found, values, case := f"{count} steps of 1%, {name}")
        yield within(case, ours, "each alone", theirs, FASTER, 0)


def _whole(region: ges.Polyhedron, point: np.ndarray) -> float:
    x = cp.Variable(point.size, integer=True, bounds=[region.lower, region.upper])
    problem = cp.Problem(cp.Minimize(cp.cvar(cp.abs(x - point), ALPHA)), [region.A @ x <= region.b])
    return problem.solve("HIGHS", mip_rel_gap=1e-6)


def whole_plans(seed: int = 0) -> Iterator[Row]:
    for name in ("lseu", "p0548"):
        region = ges.Polyhedron.read(path := shared("lp") / f"{name}.mps")
        rng, n = np.random.default_rng(seed), region.lower.size
        x = cp.Variable(n)
        cp.Problem(cp.Minimize(read(path).cost @ x), region.constraints(x)).solve("HIGHS")
        plan = np.round(x.value)
        points = {
            "noise of 0.3": plan + 0.3 * rng.normal(size=n),
            "a tenth flipped": np.abs(plan - (rng.random(n) < 0.1)),
        }
        for kind, point in points.items():
            ours, found = timed(partial(region.project, point, ALPHA))
            theirs, value = timed(partial(_whole, region, point))
            _same([found], [value], case := f"{name} with its integers, {kind}")
            yield within(case, ours, "HiGHS", theirs, 1.5, 0.1)


def run() -> list[Row]:
    return [*streams(), *whole_plans()]
