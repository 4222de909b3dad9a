"""Several blocks as one block-diagonal LP on HiGHS, warm-started from the last solve's basis."""

from typing import Any

import numpy as np

from ...._checks import Array
from ...._errors import SolverError
from ....backends._highs import Highs
from ....backends._linear import LinearProgram
from ....backends._reply import INFEASIBLE, OPTIMAL
from ...model import _work
from ._program import CANCELLED, FORGIVEN, Blocks, Solved

_OPTIONS: dict[str, Any] = {
    "presolve": "off",  # the simplex method must see the whole LP, for its basis and its ray
    "simplex_scale_strategy": 0,  # the blocks are scaled already, and the tolerances rely on that
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights cost more than a warm solve
    "primal_feasibility_tolerance": FORGIVEN,
    "dual_feasibility_tolerance": 1e-10,  # the least that HiGHS takes: the duals become cuts
}
# The fixed work of one call of HiGHS, whatever the size of the LP.
CALL_WORK = 5 * _work.STEP


def solve_work(blocks: Blocks, pivots: float) -> float:
    """The work of loading these blocks into HiGHS, and of so many pivots in all."""
    rows, columns = blocks.matrix.shape
    loading = _work.BUILT_ENTRY * (blocks.matrix.nnz + 2 * (rows + columns))
    # A pivot touches only its own block.
    pivot = _work.pivot(rows // blocks.size, 2 * blocks.matrix.nnz // blocks.size)
    return CALL_WORK + loading + pivots * pivot


def _cleaned(values: Array) -> Array:
    """With exact zeros in place of rounding errors: the judge measures a row by its own terms."""
    sizes = np.abs(values)
    noise = CANCELLED * min(sizes.max(initial=0), 1)
    return np.where(sizes > noise, values, 0.0)


class OnHighs:
    """A ``Piece`` for blocks of any shapes. Each solve builds its own HiGHS model."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks

    def solve(self, sides: Array, basis: Any, deadline: float) -> Solved:
        matrix, is_equal, cost, lower, upper, *_ = self._blocks
        program = LinearProgram(
            cost=cost,
            matrix=matrix,
            row_lower=np.where(is_equal, sides, -np.inf),
            row_upper=sides,
            lower=lower,
            upper=upper,
            integer=np.zeros(cost.size, dtype=bool),
        )
        highs = Highs(program, **_OPTIONS)
        if basis is not None:
            highs.set_basis(basis)
        reply = highs.solve(deadline)
        if reply.status not in (OPTIMAL, INFEASIBLE) or reply.duals is None:
            if basis is not None:  # it may have become ill-conditioned, so try a cold start
                return self.solve(sides, None, deadline)
            raise SolverError(f"the second stage ended as {reply.status}")
        work = solve_work(self._blocks, reply.iterations)
        if reply.x is None:
            return Solved(None, _cleaned(reply.duals), basis, work)
        y = np.clip(_cleaned(reply.x), lower, upper)
        return Solved(y, _cleaned(reply.duals), highs.basis(y, program), work)
