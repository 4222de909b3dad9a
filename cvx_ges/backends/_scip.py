"""SCIP, for mixed-integer programs, which may have quadratic constraints."""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import pyscipopt
from scipy import sparse

from .._checks import Array, Indices
from ._linear import LazyRows, LinearProgram
from ._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED, USER_LIMIT, Observer, Reply
from ._scip_lazy import add_lazy_rows, solution_of
from ._waiting import Crew

_EVENT = pyscipopt.SCIP_EVENTTYPE
_STATUSES = {
    "optimal": OPTIMAL,
    "gaplimit": OPTIMAL,
    "timelimit": USER_LIMIT,
    "totalnodelimit": USER_LIMIT,
    "userinterrupt": USER_LIMIT,
    "infeasible": INFEASIBLE,
    "unbounded": UNBOUNDED,
    "inforunbd": UNBOUNDED,
}

# SCIP gives each thread that ever differentiates in it a place in a table of 64, and crashes when
# that is full. The other places are left for the host's own use of SCIP, and for a forked child.
_CREW = Crew(32)

# When an LP's point misses its rows, SCIP asks SoPlex for a thousandth of the tolerance, and below
# 1e-10 SoPlex complains on standard error. Such a point is let through instead: SCIP still checks
# the LP's duals, on which the bound rests, and every solution that it keeps.
_LEAST_CHECKED_FEASIBILITY = 1e-7
_UNCHECKED = {
    "lp/checkprimfeas": False,
    "lp/checkstability": False,
    "propagating/obbt/dualfeastol": _LEAST_CHECKED_FEASIBILITY,
}


class Quadratic(NamedTuple):
    """``sum(entries * v[first] * v[second]) <= v[limit]``, or ``<= 0`` without a limit.

    With ``is_equal``, the two sides are equal.
    """

    first: Indices
    second: Indices
    entries: Array
    limit: int | None = None
    is_equal: bool = False


class Rounding(NamedTuple):
    """A heuristic: ``complete`` extends the root relaxation's ``v[columns]`` to a solution."""

    columns: Indices
    complete: Callable[[Array], Array]


def solve(
    program: LinearProgram,
    deadline: float,
    gap: float,
    feasibility: float,
    *,
    quadratics: Sequence[Quadratic] = (),
    start: Array | None = None,
    rounding: Rounding | None = None,
    lazy: LazyRows | None = None,
    observer: Observer | None = None,
    branch_only: bool = False,
    most_nodes: int = -1,
    verbose: bool = False,
) -> Reply:
    """``gap`` is relative. ``feasibility`` is relative above 1, and absolute below."""
    scip = pyscipopt.Model()
    scip.hideOutput(not verbose)
    # Left to itself, SCIP takes Ctrl-C away from Python.
    scip.setParams({"limits/gap": gap, "numerics/feastol": feasibility, "misc/catchctrlc": False})
    scip.setParam("limits/totalnodes", most_nodes)
    if quadratics or feasibility < _LEAST_CHECKED_FEASIBILITY:  # SCIP tightens it for those
        scip.setParams(_UNCHECKED)
    if branch_only:
        scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        scip.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
    # SCIP would print an error before it refused these.
    data = [program.cost, program.matrix.data, *(own.entries for own in quadratics)]
    if not all(np.all(np.abs(part) < scip.infinity()) for part in data):
        return Reply(STALLED, cause="a coefficient is too large for SCIP")
    variables = _load(scip, program, deadline)
    if variables is None:
        return Reply(USER_LIMIT)
    for first, second, entries, limit, is_equal in quadratics:
        if perf_counter() >= deadline:
            return Reply(USER_LIMIT)
        products = zip(first.tolist(), second.tolist(), entries.tolist(), strict=True)
        form = pyscipopt.quicksum(a * variables[i] * variables[j] for i, j, a in products)
        side = 0.0 if limit is None else variables[limit]
        scip.addCons(form == side if is_equal else form <= side)
    if lazy is not None:
        add_lazy_rows(scip, variables, lazy)
    if start is not None:
        scip.addSol(solution_of(scip, variables, start))
    if rounding is not None:
        _round_at_root(scip, variables, rounding)
    if observer is not None:
        scip.includeEventhdlr(_Reports(variables, observer), "reports", "")
    watch = _FailedLPs.watching(scip)
    scip.setParam("limits/time", np.clip(deadline - perf_counter(), 0, scip.infinity()))

    def cancel() -> None:
        scip.setParam("limits/time", 0.0)  # an interrupt is an error at some of SCIP's stages

    def run() -> Reply:
        try:
            reply = _run(scip, variables)
            return Reply(STALLED, cause="SCIP's LP solver failed") if watch.gave_up else reply
        finally:
            scip.freeProb()  # here, since freeing derivatives takes a place as well

    return _CREW.attended(run, cancel, deadline) or Reply(USER_LIMIT)


class _FailedLPs(pyscipopt.Conshdlr):
    """A node whose LP has failed is split. If it cannot be, the solve is given up in silence.

    SCIP would insist on that LP, and then print its error whatever the settings say. It tells of
    the failure only by asking its constraint handlers about a point that comes from no LP.
    """

    gave_up = False

    @classmethod
    def watching(cls, scip: Any) -> "_FailedLPs":
        scip.includeConshdlr(
            watch := cls(), "failed LPs", "", enfopriority=10**8, eagerfreq=-1, needscons=False
        )
        return watch

    def consenfops(self, *_: Any) -> dict[str, int]:
        model, results = self.model, pyscipopt.SCIP_RESULT
        if model.getSolvingTime() >= model.getParam("limits/time"):  # which also stops an LP
            return {"result": results.INFEASIBLE}
        if unfixed := model.getPseudoBranchCands()[0]:
            model.branchVar(unfixed[0])
            return {"result": results.BRANCHED}
        self.gave_up = True
        model.interruptSolve()
        return {"result": results.CUTOFF}

    def consenfolp(self, *_: Any) -> dict[str, int]:
        return {"result": pyscipopt.SCIP_RESULT.FEASIBLE}

    conscheck = consenfolp

    def conslock(self, *_: Any) -> None:
        """It constrains no variable."""


class _Reports(pyscipopt.Eventhdlr):
    """Passes each better solution and bound to an observer."""

    _EVENTS = _EVENT.BESTSOLFOUND, _EVENT.DUALBOUNDIMPROVED, _EVENT.NODEBRANCHED

    def __init__(self, variables: list[Any], observer: Observer) -> None:
        self._observed, self._observer = [variables[j] for j in observer.columns], observer
        self._has_branched = False

    def eventinit(self) -> None:
        for kind in self._EVENTS:
            self.model.catchEvent(kind, self)

    def eventexec(self, event: Any) -> None:
        model, kind = self.model, event.getType()
        if kind == _EVENT.BESTSOLFOUND:
            best = model.getBestSol()
            self._observer.on_point(np.array([model.getSolVal(best, v) for v in self._observed]))
            return
        self._has_branched |= kind == _EVENT.NODEBRANCHED
        # When SCIP frees an unfinished root, it announces a bound that closes the gap.
        if (bound := model.getDualbound()) < model.getPrimalbound():
            self._observer.on_bound(bound, self._has_branched)


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None


def _load(scip: Any, program: LinearProgram, deadline: float) -> list[Any] | None:
    """The variables. Passing a large model takes seconds, so None if time runs out."""
    variables = []
    columns = program.cost, program.lower, program.upper, program.integer
    for cost, lower, upper, integer in zip(*(part.tolist() for part in columns), strict=True):
        if perf_counter() >= deadline:
            return None
        kind = "C" if not integer else "B" if lower >= 0 and upper <= 1 else "I"
        variables.append(scip.addVar(vtype=kind, lb=_finite(lower), ub=_finite(upper), obj=cost))
    terms = [pyscipopt.scip.Term(variable) for variable in variables]
    matrix = sparse.csr_array(program.matrix)
    for i, sides in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        if perf_counter() >= deadline:
            return None
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        entries = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
        row = pyscipopt.Expr({terms[j]: value for j, value in entries})
        if np.isfinite(sides).any():
            scip.addCons(pyscipopt.ExprCons(row, *map(_finite, sides)))
    return variables


def _run(scip: Any, variables: list[Any]) -> Reply:
    try:
        scip.optimizeNogil()
    except Exception as error:  # PySCIPOpt has no narrower class for numerical trouble
        return Reply(STALLED, cause=str(error))
    word = scip.getStatus()
    reply = Reply(_STATUSES.get(word, STALLED), nodes=scip.getNTotalNodes(), cause=word)
    if reply.status in (OPTIMAL, USER_LIMIT) and not scip.isInfinity(-scip.getDualbound()):
        reply.bound = scip.getDualbound()
    if scip.getNSols():
        best = scip.getBestSol()
        reply.x = np.array([scip.getSolVal(best, variable) for variable in variables])
    return reply


def _round_at_root(scip: Any, variables: list[Any], rounding: Rounding) -> None:
    class Heuristic(pyscipopt.Heur):
        def heurexec(self, heurtiming: int, nodeinfeasible: bool) -> dict[str, int]:
            model, found = self.model, False
            if model.getLPSolstat() == pyscipopt.SCIP_LPSOLSTAT.OPTIMAL:
                relaxed = np.array([model.getSolVal(None, variables[j]) for j in rounding.columns])
                found = model.trySol(
                    solution_of(model, variables, rounding.complete(relaxed)), False
                )
            results = pyscipopt.SCIP_RESULT
            return {"result": results.FOUNDSOL if found else results.DIDNOTFIND}

    timing = pyscipopt.SCIP_HEURTIMING.DURINGLPLOOP | pyscipopt.SCIP_HEURTIMING.AFTERLPNODE
    scip.includeHeur(
        Heuristic(), "callers", "the caller's rounding", "S", freq=0, timingmask=timing
    )
