"""Every use of CVXPY's internals. The rest of the package uses its documented interface."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.atom import Atom
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL, dims_to_solver_cones

from .._checks import Array, Indices

__all__ = [
    "AddExpression",
    "Atom",
    "ConeProgram",
    "DivExpression",
    "MulExpression",
    "NegExpression",
    "Promote",
    "compile_cones",
    "rebuilt",
    "register_lowering",
    "store_no_point",
    "store_point",
    "store_status",
]


def register_lowering(kind: type, lower: Callable[..., Any]) -> None:
    """CVXPY looks a canonicalizer up by the atom's exact type."""
    CANON_METHODS[kind] = lower


def rebuilt(node: Any, visit: Callable[[Any], Any]) -> Any:
    """``node`` with ``visit`` applied to its arguments. A constraint keeps its id."""
    if not isinstance(node, Atom | cp.Constraint | cp.Minimize | cp.Maximize):
        return node  # leaves, and transforms that hold whole problems
    args = [visit(arg) for arg in node.args]
    return node if all(a is b for a, b in zip(args, node.args, strict=True)) else node.copy(args)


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
    cones: list[Any]
    cone_sizes: list[int]
    second_order: int  # how many of the cones, from the first, are second-order
    second_order_sizes: list[int]
    semidefinite_orders: list[int]
    exponential_count: int
    power_exponents: list[list[float]]
    integer: Indices
    boolean: Indices
    blocks: Indices  # which CVXPY variable each column belongs to
    probes: list[tuple[sp.csr_array, Array]]  # each probed expression as ``S x + s``
    recover: Callable[[Array, Array | None], Any]  # x and the rows' duals, as a CVXPY solution


def compile_cones(problem: cp.Problem, probes: Sequence[cp.Expression]) -> ConeProgram:
    """Compile a problem, and find each affine probe in terms of the stacked variable.

    A probe rides along as an equality whose rows are taken out afterwards. That is right for
    every kind of variable, however CVXPY rewrites it.
    """
    markers = [cp.Zero(cp.vec(probe, order="F")) for probe in probes]
    marked = cp.Problem(problem.objective, [*problem.constraints, *markers])
    data, chain, inverse = marked.get_problem_data(_ConeFormat(), solver_opts={})
    A, b, dims, program = sp.csr_array(data["A"]), data["b"], data["dims"], data["param_prob"]
    A.eliminate_zeros()

    starts, row = {}, 0
    for constraint in inverse[-1][CLARABEL.EQ_CONSTR]:
        starts[constraint.id] = row
        row += constraint.size
    spans = [slice(starts[marker.id], starts[marker.id] + marker.size) for marker in markers]
    kept = np.ones(b.size, dtype=bool)
    for span in spans:
        kept[span] = False

    def recover(x: Array, duals: Array | None) -> Any:
        z = np.zeros(kept.size)  # CVXPY 1.9.0 cannot invert a solution without duals
        z[kept] = 0.0 if duals is None else duals
        raw = SimpleNamespace(status="Solved", x=x, z=z, obj_val=0.0, solve_time=0, iterations=0)
        solution = chain.invert(raw, inverse)
        if duals is None:
            solution.dual_vars = {}
        return solution

    blocks = np.zeros(A.shape[1], dtype=np.intp)
    blocks[[start for start in program.var_id_to_col.values() if 0 < start < blocks.size]] = 1
    sizes = [*dims.soc, *(k * (k + 1) // 2 for k in dims.psd), *[3] * (dims.exp + len(dims.p3d))]
    sizes += [len(powers) + 1 for powers in dims.pnd]
    return ConeProgram(
        P=sp.csr_array(data["P"]) if "P" in data else None,
        q=data["c"],
        constant=float(inverse[-1]["offset"]),
        A=A[kept] if markers else A,
        b=b[kept],
        equalities=dims.zero - sum(marker.size for marker in markers),
        inequalities=dims.nonneg,
        cones=dims_to_solver_cones(dims)[(dims.zero > 0) + (dims.nonneg > 0) :],
        cone_sizes=sizes,
        second_order=len(dims.soc),
        second_order_sizes=list(dims.soc),
        semidefinite_orders=list(dims.psd),
        exponential_count=dims.exp,
        power_exponents=[*([p, 1 - p] for p in dims.p3d), *map(list, dims.pnd)],
        integer=np.array([i[0] for i in program.x.integer_idx], dtype=np.intp),
        boolean=np.array([i[0] for i in program.x.boolean_idx], dtype=np.intp),
        blocks=np.cumsum(blocks),
        probes=[(A[span], -b[span]) for span in spans],
        recover=recover,
    )


def store_point(problem: cp.Problem, solution: Any) -> None:
    """Fill in variables and duals; CVXPY recomputes ``problem.value`` from them."""
    problem._clear_solution()
    for variable in problem.variables():
        # A variable that only multiplies zero can drop out of the compiled problem.
        if variable.id not in solution.primal_vars:
            solution.primal_vars[variable.id] = variable.project(np.zeros(variable.shape))
    problem.unpack(solution)


def store_no_point(problem: cp.Problem, status: str) -> None:
    """Clear every value. Infeasible and unbounded problems get CVXPY's infinite value."""
    problem._clear_solution()
    if status in (cp.INFEASIBLE, cp.UNBOUNDED):
        solution = failure_solution(status)
        if isinstance(problem.objective, cp.Maximize):
            solution.opt_val = -solution.opt_val
        problem.unpack(solution)


def store_status(problem: cp.Problem, status: str, seconds: float, rounds: int) -> None:
    stats = {"solve_time": seconds, "num_iters": rounds}
    solution = problem.solution or Solution(status, None, {}, {}, {})
    solution.status, solution.opt_val, solution.attr = status, problem.value, stats
    problem._status, problem._solution = status, solution
    problem._solver_stats = SolverStats.from_dict(stats, "GES")
