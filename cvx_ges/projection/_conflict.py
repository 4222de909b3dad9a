"""Naming a small group of rows and bounds that no point meets together."""

import numpy as np
from scipy import sparse

from .._checks import Indices
from .._errors import InfeasibleError, SolverError
from ..backends._highs import Highs
from ..backends._linear import LinearProgram
from ..backends._reply import INFEASIBLE
from ._names import Names
from ._polyhedron import LinearSystem

EMPTY = "the polyhedron is empty: its constraints are infeasible"
_MOST_FILTERED = 200  # rows, each of which costs an LP
_MOST_NAMED = 12
_CANCELLED = 1e-9  # of its terms: an entry of the combined row that needs no bound


def _farkas(system: LinearSystem, rows: Indices, deadline: float) -> tuple[Indices, Indices] | None:
    """The rows among these, and the bounds, that one vertex of the dual combines into 0 < 0."""
    count = system.b.size
    within, equal = rows[rows < count], rows[rows >= count] - count
    parts = sparse.csr_array(system.A[within]), sparse.csr_array(system.A_eq[equal])
    matrix = sparse.vstack(parts, format="csr")
    program = LinearProgram(
        cost=np.zeros(system.lower.size),
        matrix=matrix,
        row_lower=np.append(np.full(within.size, -np.inf), system.b_eq[equal]),
        row_upper=np.append(system.b[within], system.b_eq[equal]),
        lower=system.lower,
        upper=system.upper,
        integer=np.zeros(system.lower.size, dtype=bool),
    )
    for i in np.flatnonzero(abs(matrix).sum(axis=1) == 0):  # HiGHS gives these no ray
        if not program.row_lower[i] <= 0 <= program.row_upper[i]:
            return rows[[i]], rows[:0]
    try:
        reply = Highs(program, presolve="off").solve(deadline)
    except SolverError:
        return None
    if reply.status != INFEASIBLE or (ray := reply.duals) is None:
        return None
    is_left = np.abs(ray @ matrix) > _CANCELLED * (np.abs(ray) @ abs(matrix))
    return rows[ray != 0], np.flatnonzero(is_left)


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
    return ", ".join(names[:_MOST_NAMED]) + more


def conflict(
    system: LinearSystem, names: Names, deadline: float, among: Indices | None = None
) -> InfeasibleError | None:
    """None if the rows show none. Each row is dropped in turn if the rest still conflict."""
    everything = np.arange(system.b.size + system.b_eq.size)
    if (found := _farkas(system, everything if among is None else among, deadline)) is None:
        return None
    for row in found[0] if found[0].size <= _MOST_FILTERED else ():
        if row in found[0] and found[0].size > 1:
            found = _farkas(system, found[0][found[0] != row], deadline) or found
    written = names.rows()
    owners = found[0] if names.owners is None else np.unique(names.owners[found[0]])
    text = f"{EMPTY}. No point meets {_some([str(written[i]) for i in owners])}"
    if found[1].size:
        text += f" within the bounds of {_some([names.variable(j) for j in found[1]])}"
    return InfeasibleError(text + " together" * (owners.size > 1 and not found[1].size))
