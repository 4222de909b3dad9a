"""The two solvers, behind one signature."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._errors import InputError
from ..backends._highs import BRANCH_ONLY, Highs
from ..backends._reply import Observer, Reply
from ..solvers.model._work import Budget
from ._program import Program
from ._variant import BILINEAR


class Settings(NamedTuple):
    """``gap`` is relative; ``feasibility`` is absolute, for rows and integrality alike.

    A ``relaxation`` is a model without ``U``. It comes with a good start, and branching proves
    its bound sooner than cuts and heuristics do. ``complete`` extends an ``x`` to a solution.
    A model ``needs_sorting`` if its relaxed ``x`` is optimal, but its ``U`` does not round.
    """

    budget: Budget
    gap: float
    feasibility: float
    verbose: bool
    relaxation: bool = False
    complete: Callable[[Array], Array] | None = None
    needs_sorting: bool = False
    observer: Observer | None = None


Backend = Callable[[Program, Array | None, Settings], Reply]


def linear_solver(program: Program) -> Highs:
    """HiGHS, ready for one of the small LPs around the MILP."""
    return Highs(
        program,
        presolve="off",  # so that an empty polyhedron is told from an unbounded one
        primal_feasibility_tolerance=1e-9,
        dual_feasibility_tolerance=1e-9,
    )


def solve_with_highs(program: Program, start: Array | None, settings: Settings) -> Reply:
    if start is None and settings.needs_sorting and settings.complete is not None:
        # HiGHS does not show its root's solution, so SCIP's rounding costs an LP here.
        relaxed = replace(program, integer=np.zeros_like(program.integer))
        if (v := Highs(relaxed).solve(settings.budget.deadline).x) is not None:
            start = settings.complete(v[program.blocks["x"]])
    highs = Highs(
        program,
        output_flag=settings.verbose,
        mip_rel_gap=settings.gap,
        mip_feasibility_tolerance=settings.feasibility,
        parallel="off",
        # With convex weights, this rounds the first relaxed solution to an optimum.
        mip_heuristic_run_zi_round=True,
    )
    if settings.relaxation:
        highs.set_options(**BRANCH_ONLY)
    if start is not None:
        highs.start_from(start)
    if settings.observer is not None:
        highs.report_to(settings.observer)
    return highs.solve(settings.budget.deadline)


def solve_with_scip(program: Program, start: Array | None, settings: Settings) -> Reply:
    from ..backends import _scip

    # Sorting rounds the root relaxation. HiGHS's own rounding finds that point.
    rounding = None
    if start is None and settings.complete is not None:
        rounding = _scip.Rounding(program.blocks["x"], settings.complete)
    quadratics = []
    if program.products is not None:
        totals, matrix, vector = program.products
        quadratics = [
            _scip.Quadratic(line, vector, np.ones(vector.size), total, is_equal=True)
            for total, line in zip(totals.tolist(), matrix, strict=True)
        ]
    return _scip.solve(
        program,
        settings.budget.deadline,
        settings.gap,
        settings.feasibility,
        quadratics=quadratics,
        start=start,
        rounding=rounding,
        observer=settings.observer,
        branch_only=settings.relaxation,
        verbose=settings.verbose,
    )


BACKENDS: dict[str, Backend] = {"highs": solve_with_highs, "scip": solve_with_scip}


def solver_name(solver: object, link: str) -> str:
    if solver is None:
        return "scip" if link == BILINEAR else "highs"
    name = str(solver).lower()
    if name not in BACKENDS:
        raise InputError(f"the MILP's solver must be 'highs' or 'scip', got {solver!r}")
    if name == "highs" and link == BILINEAR:
        raise InputError(
            "HiGHS takes no bilinear rows: solve link='bilinear' with solver='scip', "
            "or build with link='big-m' or 'disaggregated'"
        )
    return name
