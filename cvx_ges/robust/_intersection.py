"""A set that is cut by DCP constraints on the data.

CVXPY compiles those to ``b - A z - B w - C p in K``, with further variables ``w`` and Parameters
``p``. By conic duality, the intersection's support is an infimal convolution:

    support(y) = min  base.support(y - A' m) + (b - C p) @ m   over m in K*, with B' m = 0

That is exact if the constraints are linear or some point meets them strictly, and else it is safe.
"""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._checks import Array, Mask
from .._errors import InputError, SolverError
from ..atoms._cone_program import CompiledCones, ConeProgram
from ..solvers._solve import solve
from ._exposure import Exposure, solved_value
from ._sets import Constraints, UncertaintySet


def _with_stand_ins(node: Any, stand_ins: list[tuple[cp.Expression, cp.Variable]]) -> Any:
    """With a variable in place of each part that is made of Parameters alone."""
    if not node.parameters():
        return node
    if isinstance(node, cp.Expression) and node.is_constant():
        stand_ins.append((node, cp.Variable(node.shape)))
        return stand_ins[-1][1]
    return node.copy([_with_stand_ins(arg, stand_ins) for arg in node.args])


def _from_triangle(order: int) -> sp.csr_array:
    """From a symmetric matrix as Clarabel stores it, by the columns of its upper triangle."""
    columns, rows = np.tril_indices(order)
    entries = np.tile(np.where(rows == columns, 0.5, np.sqrt(0.5)), 2)
    places = np.append(rows + order * columns, columns + order * rows)
    return sp.csr_array((entries, (places, np.tile(np.arange(rows.size), 2))))


def _in_dual_cones(m: cp.Variable, program: ConeProgram) -> Iterator[cp.Constraint]:
    """For each row of ``m``."""
    start = program.equalities + program.inequalities
    if program.inequalities:
        yield m[:, program.equalities : start] >= 0
    for size in program.second_order_sizes:
        yield cp.norm(m[:, start + 1 : start + size], 2, axis=1) <= m[:, start]
        start += size
    for order in program.semidefinite_orders:
        square = _from_triangle(order)
        for own in m[:, start : start + square.shape[1]]:
            yield cp.reshape(square @ own, (order, order), order="F") >> 0
        start += square.shape[1]
    if program.exponential_count:
        end = start + 3 * program.exponential_count
        u, v, w = (cp.vec(m[:, start + k : end : 3], order="F") for k in range(3))
        yield cp.ExpCone(u - v, -u, w)
        start = end
    for exponents in program.power_exponents:
        if len(exponents) > 2:
            raise InputError("within has a power cone of many entries; write it with cp.geo_mean")
        a, b = exponents
        yield cp.PowCone3D(m[:, start] / a, m[:, start + 1] / b, m[:, start + 2], a)
        start += 3


class Intersection:
    is_symmetric = False

    def __init__(
        self, base: UncertaintySet, centre: Array, data: cp.Variable, constraints: Constraints
    ) -> None:
        """The ``constraints`` are on ``data``, which is the ``centre`` plus a deviation."""
        self._base = base
        self._deviation = cp.vec(data, order="F") - centre
        self.constraints = constraints
        stand_ins: list[tuple[cp.Expression, cp.Variable]] = []
        written = cp.Problem(cp.Minimize(0), [_with_stand_ins(c, stand_ins) for c in constraints])
        if not written.is_dcp() or written.is_mixed_integer():
            raise InputError(
                "within must give DCP constraints without integers, in which a Parameter is only "
                "added or is a limit"
            )
        compiled = CompiledCones(written, [data, *(own for _, own in stand_ins)], must_follow=False)
        self._cones = compiled.program
        self._cones.recover = None  # type: ignore[assignment]
        self._given = [node for node, _ in stand_ins]
        A = self._cones.A
        picks = [compiled.probe(k)[0] for k in range(1 + len(stand_ins))]
        self._on_data, *self._on_given = (sp.csr_array(A @ own.T) for own in picks)
        self._on_others = A[:, np.flatnonzero(sp.vstack(picks).sum(axis=0) == 0)]
        self._limits = self._cones.b - self._on_data @ centre
        self._checked: bytes | None = None
        self.parameters = [p for constraint in constraints for p in constraint.parameters()]

    def watch(self, parameters: list[cp.Parameter]) -> None:
        """Those of the base. Whenever any value is new, the set must be shown not to be empty."""
        self.parameters += parameters
        if all(parameter.value is not None for parameter in self.parameters):
            self._present_limits()

    def _present_limits(self) -> Array:
        values = np.concatenate([[], *map(solved_value, self.parameters)]).tobytes()
        if values != self._checked:
            self._extreme(self._search(), np.zeros(self._deviation.size))
            self._checked = values
        pairs = zip(self._on_given, self._given, strict=True)
        return self._limits - sum(matrix @ solved_value(node) for matrix, node in pairs)

    @property
    def moves(self) -> Mask:
        return self._base.moves

    def support(self, y: Exposure) -> tuple[cp.Expression, Constraints]:
        m = cp.Variable((y.shape[0], self._limits.size))
        bound, constraints = self._base.support(y.less(m, self._on_data))
        constraints += _in_dual_cones(m, self._cones)
        if self._on_others.shape[1]:
            constraints.append(m @ self._on_others == 0)
        limits = self._limits
        if self.parameters:
            limits = cp.CallbackParam(self._present_limits, limits.shape)
        above = cp.Variable(y.shape[0])
        return above, [*constraints, bound + m @ limits <= above]

    def vanishing(self, y: Exposure) -> None:
        return None  # the constraints may leave the set no volume

    def holds(self, z: cp.Expression) -> Constraints:
        return [z == self._deviation, *self._base.holds(self._deviation), *self.constraints]

    def _search(self) -> tuple[cp.Problem, cp.Parameter]:
        direction = cp.Parameter(self._deviation.size)
        inside = [*self._base.holds(self._deviation), *self.constraints]
        return cp.Problem(cp.Maximize(direction @ self._deviation), inside), direction

    def _extreme(self, search: tuple[cp.Problem, cp.Parameter], y: Array) -> Array:
        problem, direction = search
        direction.value = y
        status = solve(problem).status
        if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            raise InputError("the uncertainty set is empty: no value meets all of within")
        if status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
            raise InputError("there is no worst case, as the uncertainty set is unbounded that way")
        if self._deviation.value is None:
            raise SolverError(f"the search of the uncertainty set ended as {status}")
        return self._deviation.value

    def worst(self, y: sp.csr_array) -> sp.csr_array:
        search = self._search()
        rows = (y[[i]].toarray()[0] for i in range(y.shape[0]))
        return sp.csr_array([self._extreme(search, row) for row in rows])
