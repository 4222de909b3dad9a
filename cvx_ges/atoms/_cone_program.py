"""CVXPY's compiler: a problem as a cone program, whose data can follow its Parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

from .._checks import Array, Indices
from ._compilers import compiler_for

_MOST_PARAMETER_ENTRIES = 300_000  # following more costs far more than compiling again
# With only these attributes, a variable's entries are columns of the program.
_DIRECT = {"nonneg", "nonpos", "pos", "neg", "integer", "boolean", "bounds"}


class Unfollowable(Exception):
    """The compiled form cannot take the Parameters' new values."""


class _ConeFormat(CLARABEL):
    """Asks for Clarabel's standard form, with integer variables let through."""

    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS = CLARABEL.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "GES"


@dataclass
class ConeProgram:
    """Minimise ``x P x / 2 + q x + constant`` with ``b - A x`` in the cones.

    The rows are equalities, then inequalities, then the other cones.
    """

    P: sp.csr_array | None
    q: Array
    constant: float
    A: sp.csr_array
    b: Array
    equalities: int
    inequalities: int
    second_order_sizes: list[int]
    semidefinite_orders: list[int]
    exponential_count: int
    power_exponents: list[list[float]]
    integer: Indices
    boolean: Indices
    blocks: Indices  # which CVXPY variable each column belongs to
    recover: Callable[[Array, Array | None], Any]  # x and the rows' duals, as a CVXPY solution


class _Tensor:
    """Some rows of a matrix with a last column of constants, as a linear map of the Parameters.

    CVXPY stores it with a row for each entry, by columns, and a column for each Parameter's entry.
    """

    def __init__(self, tensor: Any, rows: Indices, height: int, width: int, sign: float) -> None:
        entries, place = sp.coo_array(tensor), np.full(height, -1)
        place[rows] = np.arange(rows.size)
        column, row = np.divmod(entries.row.astype(np.int64), max(height, 1))
        row, self._shape = place[row], (rows.size, width)
        stored = (row >= 0) & (entries.data != 0)
        inner, last = stored & (column < width), stored & (column == width)
        cells, cell = np.unique(row[inner] * width + column[inner], return_inverse=True)
        count = entries.shape[1]
        self._map = sp.csr_array(
            (sign * entries.data[inner], (cell, entries.col[inner])), (cells.size, count)
        )
        self._constants = sp.csr_array(
            (entries.data[last], (row[last], entries.col[last])), (rows.size, count)
        )
        self._pattern = cells % width, np.searchsorted(cells, np.arange(rows.size + 1) * width)
        self._last: tuple[Array, sp.csr_array] | None = None

    def at(self, parameters: Array) -> tuple[sp.csr_array, Array]:
        """The matrix is the same object as last time if its entries are."""
        entries = self._map @ parameters
        if self._last is None or not np.array_equal(entries, self._last[0]):
            matrix = sp.csr_array((entries, *self._pattern), self._shape, copy=True)
            matrix.eliminate_zeros()
            self._last = entries, matrix
        return self._last[1], self._constants @ parameters


class CompiledCones:
    """A problem, compiled, and each affine probe in terms of the stacked variable.

    A probe rides along as an equality whose rows are taken out afterwards. That is right for
    every kind of variable, however CVXPY rewrites it.
    """

    def __init__(
        self, problem: cp.Problem, probes: Sequence[cp.Expression], must_follow: bool
    ) -> None:
        """Raises ``Unfollowable`` if it ``must_follow`` Parameters by ``update``, and cannot."""
        self._flat = [probe if probe.ndim == 1 else cp.vec(probe, order="F") for probe in probes]
        self._marker = None
        constraints = list(problem.constraints)
        if self._flat:
            self._marker = cp.Zero(cp.hstack(self._flat) if len(probes) > 1 else self._flat[0])
            constraints.append(self._marker)
        marked = cp.Problem(problem.objective, constraints)
        if not any(variable.size for variable in marked.variables()):
            # All have dropped out or are empty, and CVXPY would give no matrices.
            marked = cp.Problem(problem.objective, [*constraints, cp.Variable() == 0])
        self.problem = marked

        entries = sum(parameter.size for parameter in marked.parameters())
        is_large = entries > _MOST_PARAMETER_ENTRIES
        if must_follow and is_large:
            raise Unfollowable
        self._options = {
            "solver": _ConeFormat(),
            "canon_backend": compiler_for(marked),
            "enforce_dpp": must_follow and entries > 0,
            "ignore_dpp": not must_follow and entries > 0 and (is_large or not marked.is_dpp()),
        }
        self.compile()

    def compile(self) -> ConeProgram:
        """By CVXPY itself, which keeps what it can from one call to the next."""
        marked = self.problem
        try:
            data, self._chain, self._inverse = marked.get_problem_data(
                **self._options, solver_opts={}
            )
        except cp.error.DPPError:
            raise Unfollowable from None
        A = sp.csr_array(data["A"])
        A.eliminate_zeros()
        b = data["b"]
        dims = data["dims"]
        stuffed = data["param_prob"]
        self._stuffed = stuffed

        first = 0  # of the probes' rows
        for constraint in self._inverse[-1][CLARABEL.EQ_CONSTR]:
            if self._marker is None or constraint.id == self._marker.id:
                break
            first += constraint.size
        ends = np.cumsum([0, *(probe.size for probe in self._flat)])
        probe_rows = slice(first, first + ends[-1])
        self._spans = [slice(*pair) for pair in pairwise(ends.tolist())]
        self._kept = np.ones(b.size, dtype=bool)
        self._kept[probe_rows] = False
        self._probes = A[probe_rows], b[probe_rows]
        self._sliced: dict[int, sp.csr_array] = {}
        self._tensors: list[_Tensor] = []

        blocks = np.zeros(A.shape[1], dtype=np.intp)
        blocks[[start for start in stuffed.var_id_to_col.values() if 0 < start < blocks.size]] = 1
        self.program = ConeProgram(
            P=sp.csr_array(data["P"]) if "P" in data else None,
            q=data["c"],
            constant=float(self._inverse[-1]["offset"]),
            A=A[self._kept] if self._flat else A,
            b=b[self._kept],
            equalities=dims.zero - int(ends[-1]),
            inequalities=dims.nonneg,
            second_order_sizes=list(dims.soc),
            semidefinite_orders=list(dims.psd),
            exponential_count=dims.exp,
            power_exponents=[*([p, 1 - p] for p in dims.p3d), *map(list, dims.pnd)],
            integer=np.ravel(stuffed.x.integer_idx).astype(np.intp),
            boolean=np.ravel(stuffed.x.boolean_idx).astype(np.intp),
            blocks=np.cumsum(blocks),
            recover=_Recovery(marked, stuffed, self._chain, self._inverse, self._kept),
        )
        return self.program

    def probe(self, index: int) -> tuple[sp.csr_array, Array]:
        """As ``S x + s``. Some entry of ``S`` is stored, even if all are zero."""
        (A, b), span = self._probes, self._spans[index]
        if index not in self._sliced:
            S = A[span]
            if not S.nnz and S.shape[0]:
                S = sp.csr_array(([0.0], ([0], [self._some_column(index)])), S.shape)
            self._sliced[index] = S
        return self._sliced[index], -b[span]

    def _some_column(self, index: int) -> int:
        """Of one of a probe's variables or, if CVXPY has replaced those, of one that it made."""
        columns = self._stuffed.var_id_to_col
        own = [v.id for v in self._flat[index].variables() if v.id in columns]
        return columns[min(own or set(columns) - {v.id for v in self.problem.variables()})]

    def update(self) -> ConeProgram:
        """For the Parameters' present values. An unchanged matrix stays the same object."""
        stuffed, kept, n = self._stuffed, self._kept, self.program.q.size
        if not self.problem.parameters():
            return self.program
        if not self._tensors:
            self._tensors = [
                _Tensor(stuffed.A, np.flatnonzero(kept), kept.size, n, -1.0),
                _Tensor(stuffed.A, np.flatnonzero(~kept), kept.size, n, -1.0),
                *([] if stuffed.P is None else [_Tensor(stuffed.P, np.arange(n), n, n, 1.0)]),
            ]
            self._costs = sp.csr_array(stuffed.q)
        for reduction in self._chain.reductions:
            reduction.update_parameters(self.problem)
        values = np.ones(stuffed.total_param_size + 1)
        for parameter in stuffed.parameters:
            start = stuffed.param_id_to_col[parameter.id]
            values[start : start + parameter.size] = np.ravel(parameter.value, order="F")
        (A, b), probes, *curved = (tensor.at(values) for tensor in self._tensors)
        self._sliced = self._sliced if probes[0] is self._probes[0] else {}
        self._probes, costs = probes, self._costs @ values
        P = curved[0][0] if curved else None
        self.program = replace(self.program, P=P, q=costs[:-1], constant=float(costs[-1]), A=A, b=b)
        return self.program


class _Recovery:
    """From the stacked variable, and the rows' duals if they are wanted, to a CVXPY solution."""

    def __init__(
        self, problem: cp.Problem, stuffed: Any, chain: Any, inverse: Any, kept: Any
    ) -> None:
        self._chain, self._inverse, self._kept = chain, inverse, kept
        self._variables, self._columns = problem.variables(), stuffed.var_id_to_col
        self._is_direct = all(
            v.id in self._columns and {name for name, on in v.attributes.items() if on} <= _DIRECT
            for v in self._variables
        )

    def __call__(self, x: Array, duals: Array | None) -> Any:
        if duals is None and self._is_direct:
            starts = ((v, self._columns[v.id]) for v in self._variables)
            values = {v.id: x[i : i + v.size].reshape(v.shape, order="F") for v, i in starts}
            return Solution(cp.OPTIMAL, 0.0, values, {}, {})
        z = np.zeros(self._kept.size)  # CVXPY 1.9.0 cannot invert a solution without duals
        z[self._kept] = 0.0 if duals is None else duals
        raw = SimpleNamespace(status="Solved", x=x, z=z, obj_val=0.0, solve_time=0, iterations=0)
        solution = self._chain.invert(raw, self._inverse)
        if duals is None:
            solution.dual_vars = {}
        return solution
