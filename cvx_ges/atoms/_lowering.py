"""Exact linear reformulations, which plain ``problem.solve()`` uses.

Coefficients that follow a Parameter multiply new variables only, which keeps problems DPP.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial, singledispatch
from typing import Any

import cvxpy as cp
import numpy as np

from .._checks import Array
from .._errors import GESWarning, InputError, ModelTooLargeError
from ..numeric._levels import step_pieces, without_noise
from . import _network, _pieces
from ._atoms import OrderedAtom, OrderedDualNorm, OrderedNorm, OrderedSum
from ._bridge import new_matrix, register_lowering
from ._hinges import Hinges
from ._profiles import Distorted, Supplied

SENSIBLE_ROWS = 50_000
MOST_PIECE_ROWS = 10_000_000
MOST_NETWORK_ROWS = 1_000_000  # lower, because factorising a network fills in heavily

Lowered = tuple[Any, list[Any]]

_advising = ContextVar("advising", default=True)


@contextmanager
def without_advice() -> Iterator[None]:
    """For ``ges.solve``, which a large LP's warning recommends. Other threads are still warned."""
    before = _advising.set(False)
    try:
        yield
    finally:
        _advising.reset(before)


@dataclass
class Plan:
    rows: int
    pieces: Callable[[], tuple[Array, Array]] | None = None  # None means the network
    ranked: int = 0  # how many entries the network must put in order
    weights: Array | None = None  # None where they can change, or depend on the order
    hinges: Hinges | None = None  # the pieces as rows, for a norm with known weights

    @property
    def limit(self) -> int:
        return MOST_NETWORK_ROWS if self.pieces is None else MOST_PIECE_ROWS


def _follows_parameter(atom: OrderedAtom) -> bool:
    return len(atom.args) > 1 and bool(atom.args[1].parameters())


def _current_weights(atom: OrderedAtom) -> Array:
    return atom.function().weights  # type: ignore[attr-defined]


def _current_pieces(atom: OrderedAtom) -> tuple[Array, Array]:
    atom.function()  # refuses a level at which the atom has no meaning
    rule = _pieces.level_lines if isinstance(atom, OrderedDualNorm) else _pieces.level_pieces
    return rule(atom.profile, atom.alpha())  # type: ignore[arg-type]


def _part(pair: Callable[[], tuple[Array, Array]], index: int) -> Array:
    return pair()[index]


def _whole_network(atom: OrderedAtom, n: int) -> Plan:
    """The form that is right for any weights."""
    return Plan(3 * atom.size * _network.comparator_estimate(n, n), ranked=n)


@singledispatch
def plan(atom: OrderedAtom) -> Plan | None:
    """The smallest exact form, or None if there is none of a usable size."""
    entries, profile = atom.args[0].size, atom.profile
    n = entries // atom.size
    if isinstance(profile, Supplied) and _follows_parameter(atom):
        return _whole_network(atom, n)
    if isinstance(profile, Distorted):
        knots, unequal = profile.distortion._knots(), profile.probabilities is not None
        if unequal or _follows_parameter(atom):
            network = _whole_network(atom, n)
            if knots is None or not (unequal or profile.distortion._known_convex):
                return None if unequal else network
            pieces = Plan(2 * entries * (knots.size - 1), partial(_current_pieces, atom))
            return pieces if unequal or pieces.rows <= network.rows else network
    weights = without_noise(_current_weights(atom))
    dual = isinstance(atom, OrderedDualNorm)
    steps = partial(_pieces.step_lines if dual else step_pieces, weights)
    # The first and last lines of a dual norm are mostly plain L1 and L-infinity terms.
    rows = 2 * entries * max(steps()[0].size - dual, 1)
    hinges = None
    if isinstance(atom, OrderedNorm) and not dual:
        hinges = Hinges(atom, weights)
        rows = hinges.rows
    ranked = int(np.sum(weights > weights[0]))
    network_rows = 3 * atom.size * _network.comparator_estimate(n, ranked)
    if rows <= network_rows or ranked == 0:
        return Plan(rows, steps, weights=weights, hinges=hinges)
    return Plan(network_rows, ranked=ranked, weights=weights)


def checked_plan(atom: OrderedAtom) -> Plan:
    chosen = plan(atom)
    if chosen is None:
        raise InputError(
            "unequal probabilities have a small exact LP only for a piecewise-linear g; "
            "use ges.solve(problem) with its default engine, which needs no LP"
        )
    size = f"the exact LP for {atom.args[0].size:,} ordered entries has about {chosen.rows:,} rows"
    if chosen.rows > chosen.limit:
        raise ModelTooLargeError(f"{size}, past the limit of {chosen.limit:,}; use ges.solve")
    if chosen.rows > SENSIBLE_ROWS and _advising.get():
        warnings.warn(f"{size}; ges.solve(problem) is far faster", GESWarning, stacklevel=2)
    return chosen


def _coefficients(atom: OrderedAtom, compute: Callable[[], Array], shape: tuple[int, ...]) -> Any:
    return cp.CallbackParam(compute, shape) if _follows_parameter(atom) else compute()


def _piece_count(atom: OrderedAtom) -> int:
    return atom.profile.distortion._knots().size - 1  # type: ignore[union-attr]


def _across(row: Any, n: int) -> Any:
    """A vector repeated as ``n`` rows."""
    return np.ones((n, 1)) @ cp.reshape(row, (1, row.size), order="F")


def _is_own_variable(x: Any) -> bool:
    """Whether a reshaped vector is a variable, as from ``new_matrix``."""
    return isinstance(x.args[0], cp.Variable)


def _sum_by_pieces(atom: OrderedAtom, chosen: Plan, x: Any) -> Lowered:
    assert chosen.pieces is not None
    n, count = x.shape
    if chosen.weights is None:
        pieces = _piece_count(atom)
        masses = _coefficients(atom, partial(_part, chosen.pieces, 0), (pieces,))
        caps = _coefficients(atom, partial(_part, chosen.pieces, 1), (pieces, n))
        terms = []
    else:
        masses, steps = chosen.pieces()
        caps = np.broadcast_to(steps[:, None], (steps.size, n))
        terms = (
            [chosen.weights[0] * cp.sum(x, axis=0)] if chosen.weights[0] or not steps.size else []
        )
    constraints = []
    if masses.size > 1 and not _is_own_variable(x):
        x, dense = new_matrix(x.shape), x  # so that a dense argument stands only once
        constraints.append(x == dense)
    for j in range(masses.size):
        threshold = cp.Variable(count, nonneg=isinstance(atom, OrderedNorm))
        excess = new_matrix(x.shape)
        constraints += [excess >= x - _across(threshold, n), excess >= 0]
        terms.append(masses[j] * threshold + caps[j] @ excess)
    return sum(terms[1:], terms[0]), constraints


def _dual_by_lines(atom: OrderedAtom, chosen: Plan, sizes: Any) -> Lowered:
    assert chosen.pieces is not None
    n, count = sizes.shape
    fixed = chosen.weights is not None
    if fixed:
        slopes, heights = chosen.pieces()
    else:
        shape = (_piece_count(atom) + 1,)
        slopes, heights = (
            _coefficients(atom, partial(_part, chosen.pieces, i), shape) for i in (0, 1)
        )
    bound, constraints = cp.Variable(count), []
    for j in range(slopes.size):
        if fixed and heights[j] == 0:
            constraints.append(sizes <= slopes[j] * _across(bound, n))
        elif fixed and slopes[j] == 0:
            constraints.append(cp.sum(sizes, axis=0) <= heights[j] * bound)
        else:
            excess = new_matrix(sizes.shape)
            constraints += [
                excess >= sizes - slopes[j] * _across(bound, n),
                excess >= 0,
                cp.sum(excess, axis=0) <= heights[j] * bound,
            ]
    return bound, constraints


def _by_network(atom: OrderedAtom, chosen: Plan, x: Any) -> Lowered:
    n, count = x.shape
    weights = _coefficients(atom, partial(_current_weights, atom), (n,))
    network = _network.build(n, chosen.ranked, chosen.weights)
    wires = new_matrix((network.balance.shape[1], count))
    constraints = [wires[:n] == x]
    if n > 1:
        constraints += [network.balance @ wires == 0, network.order @ wires >= 0]
    outputs = wires[network.outputs]
    if not isinstance(atom, OrderedDualNorm):
        return weights @ outputs, constraints
    bound = new_matrix((1, count))
    return bound, [*constraints, outputs == cp.reshape(weights, (n, 1), order="F") @ bound]


def _shortfall(chosen: Plan, z: Any) -> Lowered:
    """One ES of a vector, in the fewest nodes: a loop of hundreds is mostly CVXPY's compiler."""
    assert chosen.pieces is not None
    (mass,), (step,) = chosen.pieces()
    threshold = cp.Variable()
    excess = cp.Variable(z.size)
    return mass * threshold + step * cp.sum(excess), [z <= threshold + excess, excess >= 0]


def _is_shortfall(atom: OrderedAtom, chosen: Plan) -> bool:
    if type(atom) is not OrderedSum or atom.shape or atom.args[0].ndim != 1:
        return False
    if chosen.pieces is None or chosen.weights is None or chosen.weights[0] != 0:
        return False
    return chosen.pieces()[0].size == 1


def lower(atom: OrderedAtom, args: list[Any], solver_context: Any = None) -> Lowered:
    """An affine expression and constraints that make up the atom's epigraph."""
    chosen = checked_plan(atom)
    if _is_shortfall(atom, chosen):
        return _shortfall(chosen, args[0])
    if chosen.hinges is not None:
        value, constraints = chosen.hinges.lowered(args[0])
        return cp.reshape(value, atom.shape, order="F"), constraints
    x = cp.vec(args[0], order="F")
    if atom.axis:
        x = x[atom.fibres().ravel(order="F")]
    x = cp.reshape(x, (x.size // atom.size, atom.size), order="F")
    constraints = []
    # A dual norm's network needs the room that an upper bound leaves, whatever the signs.
    if isinstance(atom, OrderedDualNorm) or (
        isinstance(atom, OrderedNorm) and not atom.args[0].is_nonneg()
    ):
        x, signed = new_matrix(x.shape), x
        constraints = [x >= signed, x >= -signed]
    if chosen.pieces is None:
        value, more = _by_network(atom, chosen, x)
    elif isinstance(atom, OrderedDualNorm):
        value, more = _dual_by_lines(atom, chosen, x)
    else:
        value, more = _sum_by_pieces(atom, chosen, x)
    return cp.reshape(value, atom.shape, order="F"), constraints + more


for _kind in (OrderedSum, OrderedNorm, OrderedDualNorm):
    register_lowering(_kind, lower)
