"""Rows that SCIP asks for only when a point breaks them: lazy constraints, in a single tree."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyscipopt

from .._checks import Array
from ._linear import LazyRows, Row

_RESULT, _TIMING = pyscipopt.SCIP_RESULT, pyscipopt.SCIP_HEURTIMING
_SEPARATING, _AFTER_INTEGRALITY, _LAST = 1, -1, -(10**7)  # priorities
# SCIP cannot see these rows, so it must not infer that variables are alike or apart.
_NO_STRUCTURE = {
    "misc/usesymmetry": 0,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
}


def solution_of(scip: Any, variables: list[Any], values: Array) -> Any:
    solution = scip.createOrigSol()
    for j in np.flatnonzero(values):
        scip.setSolVal(solution, variables[j], values[j])
    return solution


def add_lazy_rows(scip: Any, variables: list[Any], lazy: LazyRows) -> None:
    handler = _Handler(variables, lazy)
    scip.includeConshdlr(
        handler, "lazy rows", "", _SEPARATING, _AFTER_INTEGRALITY, _LAST, sepafreq=1
    )
    scip.addPyCons(scip.createCons(handler, "lazy rows", propagate=False))
    scip.setParams(_NO_STRUCTURE)

    class Repairs(pyscipopt.Heur):
        def heurexec(self, heurtiming: int, nodeinfeasible: bool) -> dict[str, int]:
            model, points = self.model, handler.repaired.copy()
            found = [model.trySol(solution_of(model, variables, v), False) for v in points]
            handler.repaired.clear()
            return {"result": _RESULT.FOUNDSOL if any(found) else _RESULT.DIDNOTFIND}

    timing = _TIMING.BEFORENODE | _TIMING.DURINGLPLOOP | _TIMING.AFTERLPNODE
    scip.includeHeur(Repairs(), "repairs", "", "R", timingmask=timing)


class _Handler(pyscipopt.Conshdlr):
    def __init__(self, variables: list[Any], lazy: LazyRows) -> None:
        self._variables, self._lazy = variables, lazy
        self.repaired: list[Array] = []  # whole points that were turned down, and then mended

    def _values(self, solution: Any, columns: Iterable[int]) -> Array:
        v, at = np.zeros(len(self._variables)), list(columns)
        v[at] = [self.model.getSolVal(solution, self._variables[j]) for j in at]
        return v

    def _broken(self, solution: Any, is_whole: bool) -> list[Row]:
        columns = self._lazy.columns
        v = self._values(solution, columns)
        rows, meeting = self._lazy.at(v)
        rows = [r for r in rows if not self.model.isFeasLE(r.entries @ v[r.columns], r.limit)]
        if rows and is_whole and np.all(np.abs(meeting) < self.model.infinity()):
            point = self._values(solution, range(v.size))
            point[columns] = meeting[columns]
            self.repaired.append(point)
        return rows

    def _cut_off(self, is_whole: bool, otherwise: int) -> dict[str, int]:
        model, result = self.model, otherwise
        for columns, entries, limit in self._broken(None, is_whole):
            row = model.createEmptyRowUnspec(lhs=None, rhs=limit, local=False)
            model.cacheRowExtensions(row)
            for j, entry in zip(columns.tolist(), entries.tolist(), strict=True):
                if entry:
                    model.addVarToRow(row, model.getTransformedVar(self._variables[j]), entry)
            model.flushRowExtensions(row)
            is_empty = model.addCut(row, forcecut=is_whole)
            model.addPoolCut(row)
            model.releaseRow(row)
            if is_empty:
                return {"result": _RESULT.CUTOFF}
            result = _RESULT.SEPARATED
        return {"result": result}

    def conssepalp(self, *_: Any) -> dict[str, int]:
        return self._cut_off(False, _RESULT.DIDNOTFIND)

    def consenfolp(self, *_: Any) -> dict[str, int]:
        return self._cut_off(True, _RESULT.FEASIBLE)

    def consenfops(self, *_: Any) -> dict[str, int]:
        return {"result": _RESULT.SOLVELP if self._broken(None, False) else _RESULT.FEASIBLE}

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict[str, int]:
        return {"result": _RESULT.INFEASIBLE if self._broken(solution, True) else _RESULT.FEASIBLE}

    def conslock(self, constraint: Any, kind: int, positive: int, negative: int) -> None:
        for j in self._lazy.columns:
            both = positive + negative
            self.model.addVarLocksType(self._variables[j], kind, both, both)
