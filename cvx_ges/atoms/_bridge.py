"""CVXPY's internals, but for those of its compiler and of a solved problem.

The rest of the package uses its documented interface.
"""

import inspect
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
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
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.lin_ops.lin_utils import ID_COUNTER
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from cvxpy.reductions.matrix_stuffing import extract_mip_idx
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem
from cvxpy.utilities.scopes import dpp_scope, dpp_scope_active

from .._checks import Array
from .._errors import InputError
from .._legacy._cvxpy import upgrade_nodes
from .._legacy._states import upgrade_atom
from . import _kinds
from ._trees import bottom_up

__all__ = [
    "AddExpression",
    "Atom",
    "DivExpression",
    "MulExpression",
    "NegExpression",
    "PartialProblem",
    "PortableAtom",
    "Promote",
    "Sum",
    "SuppFuncAtom",
    "epigraph",
    "frozen",
    "indicator",
    "nodes",
    "rebuilt",
    "register_lowering",
    "reserve_ids",
    "values_hidden",
]

# Atoms each of whose entries is a copy of an entry of their one argument, or of one of several.
SELECTIONS = (index, special_index, Promote, broadcast_to, _kinds.Reshape, _kinds.Transpose)
STACKS = (Hstack, Vstack, Concatenate)
BROADCASTS = (Promote, broadcast_to)

HAS_DIFFERENTIATION_ENGINE = hasattr(cp.Problem, "_supports_diffengine")  # a compiler, from 1.10


def is_known_to_the_engine(problem: cp.Problem) -> bool:
    """Whether that compiler takes all its atoms and shapes."""
    return bool(problem._supports_diffengine() and problem._max_ndim() <= 2)


def reserve_ids(largest: int) -> None:
    """Keep CVXPY from giving a new object any id up to ``largest``.

    Only objects from another process can be ahead of the counter. Other threads count too, so it is
    added to, as CVXPY does, and never set to a number that may be stale.
    """
    if (behind := largest + 1 - ID_COUNTER.count) > 0:
        ID_COUNTER.count += behind


class PortableAtom(Atom):
    """An atom whose problem is safe to solve in another process.

    CVXPY tells variables and constraints apart by ids, which every process counts from 1. So
    those that it makes while compiling would be confused with an unpickled problem's own.
    """

    _was_pickled = False

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_last_id": ID_COUNTER.count - 1}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(upgrade_atom(state), _was_pickled=True)
        reserve_ids(self.__dict__.pop("_last_id"))

    def atoms(self) -> list[type]:
        # CVXPY asks this before it compiles, and the rest of the problem is now unpickled too.
        if self._was_pickled and (names := _caller(cp.Problem.get_problem_data.__code__)):
            upgrade_nodes(nodes(names["self"]))
        return super().atoms()

    def _supports_diffengine(self) -> bool:
        """That compiler keeps a problem that breaks the DPP rules, with its Parameters as symbols.

        Our lowerings must then be given numbers, each time: they choose their form by them.
        """
        return not self.parameters()


def register_lowering(kind: type, lower: Callable[..., Any]) -> None:
    """CVXPY looks a canonicalizer up by the atom's exact type."""
    CANON_METHODS[kind] = lower


def _caller(code: Any) -> dict[str, Any] | None:
    """The local names of the nearest running call of this code."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code is not code:
        frame = frame.f_back
    return None if frame is None else frame.f_locals


def may_keep_parameters() -> bool:
    """Whether CVXPY is asking if it can compile once for all values of a problem's Parameters."""
    if not dpp_scope_active():
        return False
    names = _caller(inspect.unwrap(cp.Problem.is_dpp).__code__)
    return names is None or bool(names["self"].parameters())


def is_being_solved() -> bool:
    """Whether CVXPY's own ``solve`` is among the callers."""
    return _caller(inspect.unwrap(cp.Problem._solve).__code__) is not None


def being_compiled() -> tuple[cp.Problem, dict[Any, Any]]:
    """The problem that a lowering is called for, and a place for notes that last as long.

    CVXPY gives a lowering only its own atom, so the problem is taken from the caller's frame.
    """
    if (names := _caller(Dcp2Cone.apply.__code__)) is None:
        raise InputError("this use of a non-convex atom is not supported; try ges.solve")
    return names["problem"], vars(names["inverse_data"]).setdefault("_ges", {})


def value_of(leaf: Any) -> Any:
    """A leaf's value, which stays sparse if it was declared so."""
    if not leaf.attributes["sparsity"]:
        return leaf.value
    value = leaf.value_sparse
    return value if value is None else value.tocsc() if leaf.ndim == 2 else value.toarray()


def is_opaque(node: Any) -> bool:
    """Whether it holds a problem of its own, so that evaluating it may solve one, or fail."""
    return isinstance(node, PartialProblem | indicator | SuppFuncAtom | _kinds.Perspective)


def can_evaluate(node: Any) -> bool:
    return not any(map(is_opaque, bottom_up(node, lambda own: () if is_opaque(own) else own.args)))


def is_linear(node: Atom) -> bool:
    return isinstance(node, AffAtom)


def is_product(node: Atom) -> bool:
    products = MulExpression | DivExpression | _kinds.Kron | _kinds.Convolve
    return isinstance(node, products) or type(node).__name__ == "conv"  # which is deprecated


def is_entrywise(node: Atom) -> bool:
    return isinstance(node, Elementwise)


def own_domain(atom: Atom) -> list[Any]:
    """The constraints that an atom puts on its arguments, without theirs on their own."""
    return [] if _is_even_power(atom) else atom._domain()


def _is_even_power(atom: Atom) -> bool:
    """Whether it compiles without a domain. CVXPY lists one for 2.0, though not for 2."""
    if not isinstance(atom, cp.Power) or (atom.is_incr(0) and not atom.args[0].is_affine()):
        return False
    p = float(atom.p.value)
    return p >= 2 and p % 2 == 0 and (type(atom) is cp.Power or math.log2(p).is_integer())


def domain_edges(atom: Atom) -> dict[int, Any]:
    """The least value that an atom allows each argument, by its place, where there is one."""
    return {
        place: row.args[0].value
        for row in own_domain(atom)
        if type(row) is cp.constraints.Inequality and row.args[0].is_constant()
        for place, arg in enumerate(atom.args)
        if arg is row.args[1] and not arg.is_constant()
    }


def is_partly_integer(variable: cp.Variable) -> bool:
    return not all(isinstance(variable.attributes[name], bool) for name in ("integer", "boolean"))


def integer_entries(variable: cp.Variable) -> Any:
    """A mask, or one truth value for all."""
    if not is_partly_integer(variable):
        return variable.attributes["integer"] or variable.attributes["boolean"]
    # Releases differ on what a list of indices means, so the compiler is asked.
    whole = np.zeros(variable.size, dtype=bool)
    for places in extract_mip_idx([variable]):
        whole[np.ravel(places).astype(np.intp)] = True
    return whole.reshape(variable.shape, order="F")


def twin_of(variable: cp.Variable, **changes: Any) -> cp.Variable:
    """A variable with the same id, and with these changes to its attributes."""
    attributes = variable.attributes | changes
    twin = cp.Variable(variable.shape, variable.name(), variable.id, **attributes)
    if is_partly_integer(variable):  # CVXPY 1.9 would round whole rows of its solution
        twin.project = lambda value, *_, **__: value
    return twin


def new_matrix(shape: tuple[int, ...]) -> cp.Expression:
    """New variables. CVXPY cannot name those of a matrix with one column in a file for HiGHS."""
    return cp.reshape(cp.Variable(math.prod(shape)), shape, order="F")


def _width(node: Any) -> list[Any]:
    """The Huber atoms hold an expression that is not among their arguments."""
    return [node.M] if isinstance(getattr(node, "M", None), cp.Expression) else []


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
        elif type(node) is _kinds.Perspective:
            pending += [*node.args, node.f]
        elif isinstance(node, cp.Variable):
            pending += [side for side in node.bounds or () if isinstance(side, cp.Expression)]
        else:
            pending += [*node.args, *_width(node)]


def rebuilt(node: Any, visit: Callable[[Any], Any], fix: Callable[[Any], Any]) -> Any:
    """``node`` with ``visit`` applied to its arguments, and ``fix`` to its other constants.

    A constraint keeps its id.
    """
    args = [visit(arg) for arg in node.args]
    if _width(node) and node.M.parameters():
        return type(node)(*args, fix(node.M))
    return node if all(a is b for a, b in zip(args, node.args, strict=True)) else node.copy(args)


@cache
def _clarabel_context() -> Any:
    """What CVXPY tells a lowering about the solver. Some compile a problem of their own with it."""
    problem = cp.Problem(cp.Minimize(cp.Variable(nonneg=True)))
    return problem.get_problem_data(cp.CLARABEL)[1].solver_context


def epigraph(atom: Atom, args: list[Any]) -> tuple[Any, list[Any]]:
    """An affine upper bound on a convex atom of affine ``args``, and the cones that make it so."""
    return CANON_METHODS[type(atom)](atom, args, solver_context=_clarabel_context())


def _semidefinite(matrix: Array) -> Array:
    """``matrix`` without the negative eigenvalues that rounding left."""
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        below = vectors[:, values < 0]
        return matrix - (below * values[values < 0]) @ below.conj().T
    return matrix


def is_affine_in_parameters(node: Any) -> bool:
    with dpp_scope():
        return bool(node.is_affine())


def as_declared(parameter: cp.Parameter, value: Any) -> Any:
    """CVXPY lets a value miss its Parameter's attributes by rounding, but a solver would not."""
    declared = parameter.attributes
    if parameter.ndim == 2 and (declared["PSD"] or declared["NSD"]) and not sp.issparse(value):
        value = _semidefinite(value) if declared["PSD"] else -_semidefinite(-value)
    if parameter.is_complex():
        return 1j * value.imag if parameter.is_imag() else value + 0j
    for sign, applies in ((1, parameter.is_nonneg()), (-1, parameter.is_nonpos())):
        if applies and (np.min(value) < 0 if sign > 0 else np.max(value) > 0):
            value = value * (sign * value > 0)
    return value


def frozen(parameter: cp.Parameter, value: Any) -> cp.Expression:
    """``value`` as a constant of which the DCP rules know all that ``parameter`` declares."""
    declared = parameter.attributes
    definite = parameter.ndim == 2 and (declared["PSD"] or declared["NSD"])
    constant = cp.Constant(as_declared(parameter, value))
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
