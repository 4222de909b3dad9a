"""Robust counterparts, with hundreds of short terms, against the same models written by hand."""

import warnings
from functools import partial

import numpy as np
import scipy.sparse as sp

from . import robust_lp
from .baseline import solve_plain
from .data import shared
from .field import AGREED, PATIENCE, uncertain
from .harness import Row, check, side_by_side, timed, verdict, within
from .robust_lp import Program
from .robust_models import MODELS, Build, budget_set, by_hand, graded_set

BUDGET = 6
OMEGA = 2


def _model_row(name: str, build: Build) -> Row:
    written = partial(build, by_hand(BUDGET))
    theirs, optimum = timed(lambda: solve_plain(written()), repeats=2)
    rows = {
        "by hand": uncertain(name, written, theirs, 1.3, 0.05, optimum).row,
        "budget": uncertain(
            name, partial(build, budget_set(BUDGET)), theirs, 1.3, 0.05, optimum
        ).row,
        "graded": uncertain(name, partial(build, graded_set(OMEGA)), theirs, 8, 0.5).row,
    }
    return side_by_side(name, build, rows)


def _program_row(
    name: str, about: str, program: Program, factor: float, extra: float, **options: object
) -> Row:
    """``options`` are for HiGHS, on the LP that is written by hand."""
    theirs, optimum = timed(partial(robust_lp.by_hand, program, **options), repeats=2)
    limit = PATIENCE * (factor * theirs + extra)
    ours, result = timed(partial(robust_lp.ours, program, time_limit=limit), repeats=2)
    row = within(name, ours, "by hand", theirs, factor, extra)
    if result.status in ("optimal", "infeasible"):
        check(np.isclose(result.value, optimum, rtol=AGREED), f"{name}: the same verdict")
    else:
        row |= {"speed-up": "no verdict", "target": verdict("a verdict", False)}
    if result.status == "infeasible":
        about += "; infeasible"
    cells = side_by_side(name, _program_row, {"by hand": None, "budget": row, "graded": None})
    return cells | {"about": about}


def _sparse_rows(m: int = 1500, n: int = 2500, length: int = 15) -> Program:
    """A packing program whose rows have no structure, so that a factorisation fills in."""
    rng = np.random.default_rng(0)
    columns = np.concatenate([rng.choice(n, length, replace=False) for _ in range(m)])
    A = sp.csr_array(
        (rng.uniform(0.1, 1, columns.size), columns, length * np.arange(m + 1)), (m, n)
    )
    bounds = [np.zeros(n), np.ones(n)]
    cost = -rng.uniform(1, 2, n)
    return Program(cost, A, 0.3 * A.sum(axis=1), A[:0], np.zeros(0), bounds, np.zeros(0, bool))


def _program_rows() -> list[Row]:
    about = "1,500 rows of 15 entries in 2,500 variables, against HiGHS's interior-point method"
    rows = [_program_row("random", about, _sparse_rows(), 1.5, 0, highs_options={"solver": "ipm"})]
    programs = {
        name: robust_lp.read(shared("lp") / f"{name}.mps")._replace(has_exact_units=False)
        for name in robust_lp.FILES
    }
    for name, program in programs.items():
        rows.append(_program_row(name, "A public model, against HiGHS", program, 2, 0.2))
    in_box = programs["greenbea"]._replace(budget=programs["greenbea"].cost.size)
    return [*rows, _program_row("greenbea", "With no limit on the budget", in_box, 2, 0.2)]


def run() -> list[Row]:
    with warnings.catch_warnings(action="ignore"):
        return [*(_model_row(name, build) for name, build in MODELS.items()), *_program_rows()]
