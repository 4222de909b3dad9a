"""Every use of CVXPY's internals. The rest of the package uses its documented interface."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import nsd_wrap, psd_wrap
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.lin_ops.lin_utils import ID_COUNTER
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from .._checks import Array, Indices

__all__ = [
    "AddExpression",
    "Atom",
    "ConeProgram",
    "DivExpression",
    "MulExpression",
    "NegExpression",
    "PartialProblem",
    "PortableAtom",
    "Promote",
    "Sum",
    "SuppFuncAtom",
    "compile_cones",
    "epigraph",
    "frozen",
    "indicator",
    "nodes",
    "rebuilt",
    "register_lowering",
    "reserve_ids",
    "store_no_point",
    "store_point",
    "store_status",
    "values_hidden",
]

# Atoms each of whose entries is a copy of an entry of their one argument, or of one of several.
SELECTIONS = (index, special_index, Promote, broadcast_to, cp.reshape, cp.transpose)
STACKS = (Hstack, Vstack, Concatenate)

# How many ids a process may have given out after an atom's, where its pickle does not say.
_UNRECORDED_IDS = 10_000_000


def reserve_ids(largest: int) -> None:
    """Keep CVXPY from giving a new object any id up to ``largest``."""
    ID_COUNTER.count = max(ID_COUNTER.count, largest + 1)


class PortableAtom(Atom):
    """An atom whose problem is safe to solve in another process.

    CVXPY tells variables and constraints apart by ids, which every process counts from 1. So
    those that it makes while compiling would be confused with an unpickled problem's own.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_last_id": ID_COUNTER.count - 1}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        reserve_ids(self.__dict__.pop("_last_id", self.id + _UNRECORDED_IDS))


def register_lowering(kind: type, lower: Callable[..., Any]) -> None:
    """CVXPY looks a canonicalizer up by the atom's exact type."""
    CANON_METHODS[kind] = lower


def value_of(leaf: Any) -> Any:
    """A leaf's value, which stays sparse if it was declared so."""
    if not leaf.attributes["sparsity"]:
        return leaf.value
    value = leaf.value_sparse
    return value if value is None else value.tocsc() if leaf.ndim == 2 else value.toarray()


def is_opaque(node: Any) -> bool:
    """Whether it holds a problem of its own, so that evaluating it may solve one, or fail."""
    return isinstance(node, PartialProblem | indicator | SuppFuncAtom | cp.perspective)


def can_evaluate(node: Any) -> bool:
    return not is_opaque(node) and all(map(can_evaluate, node.args))


def is_linear(node: Atom) -> bool:
    return isinstance(node, AffAtom)


def is_product(node: Atom) -> bool:
    return isinstance(node, MulExpression | DivExpression | cp.kron | cp.conv | cp.convolve)


def own_domain(atom: Atom) -> list[Any]:
    """The constraints that an atom puts on its arguments, without theirs on their own."""
    return atom._domain()


def integer_entries(variable: cp.Variable) -> Any:
    """A mask, or one truth value for all."""
    kinds = [variable.attributes[name] for name in ("integer", "boolean")]
    if all(isinstance(kind, bool) for kind in kinds):
        return any(kinds)
    whole = np.zeros(variable.shape, dtype=bool)
    for kind in filter(None, kinds):
        whole[... if kind is True else tuple(kind)] = True
    return whole


def nodes(problem: cp.Problem) -> Iterator[Any]:
    """Every part of a problem once, with those that ``problem.parameters()`` overlooks."""
    pending, seen = [problem.objective, *problem.constraints], set()
    while pending:
        node = pending.pop()
        if id(node) in seen:
            continue
        seen.add(id(node))
        yield node
        if type(node) is PartialProblem:
            pending += [node.args[0].objective, *node.args[0].constraints]
        elif type(node) is cp.perspective:
            pending += [*node.args, node.f]
        elif isinstance(node, cp.Variable):
            pending += [side for side in node.bounds or () if isinstance(side, cp.Expression)]
        else:
            pending += [*node.args, node.M] if isinstance(node, cp.huber) else node.args


def rebuilt(node: Any, visit: Callable[[Any], Any]) -> Any:
    """``node`` with ``visit`` applied to its arguments. A constraint keeps its id."""
    args = [visit(arg) for arg in node.args]
    if isinstance(node, cp.huber) and node.M.parameters():
        return cp.huber(args[0], visit(node.M))
    return node if all(a is b for a, b in zip(args, node.args, strict=True)) else node.copy(args)


def epigraph(atom: Atom, args: list[Any]) -> tuple[Any, list[Any]]:
    """An affine upper bound on a convex atom of affine ``args``, and the cones that make it so."""
    context = SimpleNamespace(solver_name=cp.CLARABEL)  # perspective compiles for a named solver
    return CANON_METHODS[type(atom)](atom, args, solver_context=context)


def _semidefinite(matrix: Array) -> Array:
    """``matrix`` without the negative eigenvalues that rounding left."""
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        below = vectors[:, values < 0]
        return matrix - (below * values[values < 0]) @ below.conj().T
    return matrix


def frozen(parameter: cp.Parameter, value: Any) -> cp.Expression:
    """``value`` as a constant of which the DCP rules know all that ``parameter`` declares.

    CVXPY lets a value miss its Parameter's attributes by rounding, but reads a constant's exactly.
    """
    declared = parameter.attributes
    definite = parameter.ndim == 2 and (declared["PSD"] or declared["NSD"])
    if definite and not sp.issparse(value):
        value = _semidefinite(value) if declared["PSD"] else -_semidefinite(-value)
    if parameter.is_complex():
        value = 1j * value.imag if parameter.is_imag() else value + 0j
    constant = cp.Constant(value)
    if parameter.is_nonneg() and not constant.is_nonneg():
        constant = cp.Constant(value * (value > 0))
    if parameter.is_nonpos() and not constant.is_nonpos():
        constant = cp.Constant(value * (value < 0))
    if parameter.is_complex():
        constant.is_imag()  # fills in a guess from the value, which takes small parts for zero
        constant._imag = parameter.is_imag()
    constant._boolean = declared["boolean"] is True
    if not definite or parameter.is_complex():  # CVXPY cannot compile a wrapped complex matrix
        return constant
    return psd_wrap(constant) if declared["PSD"] else nsd_wrap(constant)


@contextmanager
def values_hidden(problem: cp.Problem) -> Iterator[None]:
    """Compile as if for the first time.

    CVXPY derives starting points from the variables' values, and for ``cvar`` fails at it.
    """
    saved = [(variable, variable._value) for variable in problem.variables()]
    try:
        for variable, _ in saved:
            variable._value = None
        yield
    finally:
        for variable, value in saved:
            variable._value = value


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
    probes: list[tuple[sp.csr_array, Array]]  # each probed expression as ``S x + s``
    recover: Callable[[Array, Array | None], Any]  # x and the rows' duals, as a CVXPY solution


def compile_cones(problem: cp.Problem, probes: Sequence[cp.Expression]) -> ConeProgram:
    """Compile a problem, and find each affine probe in terms of the stacked variable.

    A probe rides along as an equality whose rows are taken out afterwards. That is right for
    every kind of variable, however CVXPY rewrites it.
    """
    flat = [probe if probe.ndim == 1 else cp.vec(probe, order="F") for probe in probes]
    markers = [cp.Zero(cp.hstack(flat) if len(flat) > 1 else flat[0])] if flat else []
    marked = cp.Problem(problem.objective, [*problem.constraints, *markers])
    if not marked.variables():  # all have dropped out, and CVXPY would give no matrices
        marked = cp.Problem(marked.objective, [*marked.constraints, cp.Variable() == 0])
    data, chain, inverse = marked.get_problem_data(_ConeFormat(), solver_opts={})
    A, b, dims, program = sp.csr_array(data["A"]), data["b"], data["dims"], data["param_prob"]
    A.eliminate_zeros()

    starts, row = {}, 0
    for constraint in inverse[-1][CLARABEL.EQ_CONSTR]:
        starts[constraint.id] = row
        row += constraint.size
    ends = np.cumsum([starts[markers[0].id] if markers else 0, *(probe.size for probe in flat)])
    spans = [slice(*pair) for pair in pairwise(ends.tolist())]
    kept = np.ones(b.size, dtype=bool)
    kept[ends[0] : ends[-1]] = False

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
    return ConeProgram(
        P=sp.csr_array(data["P"]) if "P" in data else None,
        q=data["c"],
        constant=float(inverse[-1]["offset"]),
        A=A[kept] if markers else A,
        b=b[kept],
        equalities=dims.zero - sum(marker.size for marker in markers),
        inequalities=dims.nonneg,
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


def store_values(problem: cp.Problem, solution: Any) -> None:
    for variable in problem.variables():
        # A variable that only multiplies zero can drop out of the compiled problem.
        if variable.id not in solution.primal_vars:
            solution.primal_vars[variable.id] = variable.project(np.zeros(variable.shape))
        variable.save_value(solution.primal_vars[variable.id])


def store_point(problem: cp.Problem, solution: Any, value: float) -> None:
    """Fill in variables and duals. CVXPY's own way would evaluate the objective again."""
    problem._clear_solution()
    store_values(problem, solution)
    for constraint in problem.constraints:
        if constraint.id in solution.dual_vars:
            constraint.save_dual_value(solution.dual_vars[constraint.id])
    problem._value, problem._solution = value, solution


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
