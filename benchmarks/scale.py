"""Ten times the scenarios, projections small and tall, and robust counterparts."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import cvx_ges as ges

from . import robust_lp
from .harness import Row, certified, check, peak_bytes, timed, verdict, within
from .ordinary import solved
from .projection import by_dotsort
from .user_models import MODELS

CURVED = list(MODELS)[:8]
TALL = 100, 1_000_000
SMALL = 5, 10, 30, 60, 100


def _more_scenarios() -> Iterator[Row]:
    for name in CURVED:
        size = MODELS[name].__defaults__[0]
        small, large = (partial(solved, MODELS[name], None, n) for n in (size, 10 * size))
        seconds, before, memory = (
            timed(large)[0],
            timed(small)[0],
            peak_bytes(large) / peak_bytes(small),
        )
        row = within(
            f"{name} x 10: {memory:.1f}x the memory",
            seconds,
            "ten solves of its own size",
            10 * before,
            1.2,
            0,
        )
        yield row | {"target": verdict("12x", max(seconds / before, memory) <= 12)}


def _projections() -> Iterator[Row]:
    for n in SMALL:
        call = partial(ges.project, *ges.paper_instance(n), 0, "power:2")
        (seconds, result), (theirs, value) = timed(call, 7), timed(partial(by_dotsort, n), 7)
        check(abs(value / certified(result).distance - 1) <= 2e-6, "equals cp.dotsort")
        yield within(f"projection, n = {n}", seconds, "cp.dotsort", theirs, 1, 0.005)
    point, A, b = ges.paper_instance(*TALL)
    call = partial(ges.project, point, A, b, 0.2, "power:2")
    (seconds, result), copies = timed(call), peak_bytes(call) / A.nbytes
    check(np.all(A @ certified(result).x <= b * (1 + 1e-9)), "x is feasible")
    product = timed(partial(np.matmul, A, point))[0]
    case = f"projection, n = {TALL[0]}, {TALL[1]:,} rows: {copies:.2f} copies of A"
    met = seconds <= 100 * product and copies < 1
    yield within(case, seconds, "100 products `A @ x`", 100 * product, 1, 0) | {
        "target": verdict("100x, 1 copy", met)
    }


def _counterparts() -> Iterator[Row]:
    for name, program in robust_lp.programs().items():
        seconds, result = timed(partial(robust_lp.ours, program), repeats=2)
        theirs, value = timed(partial(robust_lp.by_hand, program), repeats=2)
        agreed = 1e-4 if program.integer.any() else 2e-6  # HiGHS's own gap for a tree
        check(abs(certified(result).value / value - 1) <= agreed, f"{name}: the same optimum")
        yield within(f"counterpart of {name}", seconds, "the LP by hand", theirs, 2, 0.2)


def run() -> list[Row]:
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for part in (_more_scenarios, _projections, _counterparts):
            for row in part():
                print(*row.values(), sep=" | ", flush=True)
                rows.append(row)
    return rows
