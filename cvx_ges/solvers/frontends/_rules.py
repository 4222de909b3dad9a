"""The rules of reverse-mode differentiation for CVXPY's atoms, which ``_tape`` chains together.

With them a curved argument is evaluated as it stands, and needs no cones. For an atom
``v = f(u_1, ..., u_k)`` there are three functions, each of which returns the next.

    rule(node)           the step for this node, or None if the rule cannot serve it
    step(u_1, ..., u_k)  the value v, and the pullback at that point
    pull(g)              the gradient of sum(g * v) in each u_i, or None for a constant

The pullback is also known as the vector-Jacobian product. At a kink any subgradient will do. The
tape undoes broadcasting, so a gradient may have the shape of ``v``.
"""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import expit, logsumexp

from ..._checks import Array
from ...atoms import _bridge, _kinds

Pull = Callable[[Array], Sequence[Any]]
Step = Callable[..., tuple[Array, Pull]]
Rule = Callable[[Any], Step | None]

RULES: dict[type, Rule] = {}

# Beyond this exponent, exp is continued along its tangent. That is still a lower bound, so the cuts
# stay valid, and a trial point that is far off cannot overflow.
_LARGEST_EXPONENT = 50.0


def rule(*kinds: type) -> Callable[[Rule], Rule]:
    """A decorator that registers a rule for these classes of atom, and for their subclasses."""

    def register(make: Rule) -> Rule:
        RULES.update(dict.fromkeys(kinds, make))
        return make

    return register


def step_for(node: Any) -> Step | None:
    """The step for a node, or None if it has no rule or a complex argument."""
    if any(arg.is_complex() for arg in node.args):
        return None
    for kind in type(node).__mro__:
        if kind in RULES:
            return RULES[kind](node)
    return None


def _entrywise(value: Callable[[Array], Array], slope: Callable[[Array], Array]) -> Step:
    """The step of a function of each entry, from that function and its derivative."""

    def step(u: Array) -> tuple[Array, Pull]:
        return value(u), lambda g: [g * slope(u)]

    return step


def _spread(node: Any, reduced: Array) -> Array:
    """The result of a reduction along an axis, with that axis back in place."""
    if node.keepdims or node.axis is None:
        return reduced
    return np.expand_dims(reduced, node.axis)


def _reduction(node: Any, value: Callable[[Array], Array], slope: Callable[..., Array]) -> Step:
    """The step of a reduction along the node's axis.

    ``value(u)`` must keep the reduced axis. ``slope(u, value(u))`` is the derivative in each entry.
    """

    def step(u: Array) -> tuple[Array, Pull]:
        result = value(u)
        return result.reshape(node.shape), lambda g: [_spread(node, g) * slope(u, result)]

    return step


def _along(node: Any) -> dict[str, Any]:
    """NumPy's keywords for reducing along the node's axis, and keeping that axis."""
    return {"axis": node.axis, "keepdims": True}


# Affine atoms


@rule(_bridge.AddExpression)
def _add(node: Any) -> Step:
    def step(*terms: Array) -> tuple[Array, Pull]:
        return sum(terms[1:], terms[0]), lambda g: [g] * len(terms)

    return step


@rule(_bridge.NegExpression)
def _negate(node: Any) -> Step:
    def step(u: Array) -> tuple[Array, Pull]:
        return -u, lambda g: [-g]

    return step


@rule(_kinds.Multiply)
def _multiply(node: Any) -> Step:
    """By the DCP rules, one factor is a constant. So it is in the next two rules."""
    is_left_constant = node.args[0].is_constant()

    def step(a: Array, b: Array) -> tuple[Array, Pull]:
        if is_left_constant:
            return a * b, lambda g: [None, g * a]
        return a * b, lambda g: [g * b, None]

    return step


@rule(_bridge.DivExpression)
def _divide(node: Any) -> Step:
    def step(a: Array, b: Array) -> tuple[Array, Pull]:
        return a / b, lambda g: [g / b, None]

    return step


@rule(_bridge.MulExpression)
def _matmul(node: Any) -> Step | None:
    """A vector is treated as a matrix of one row on the left, and of one column on the right."""
    left, right = node.args
    if not (0 < left.ndim <= 2 and 0 < right.ndim <= 2):
        return None
    rows = left.size // left.shape[-1]
    columns = right.size // right.shape[0]

    def step(a: Any, b: Any) -> tuple[Array, Pull]:
        a = a.reshape((rows, -1))
        b = b.reshape((-1, columns))

        def pull(g: Array) -> list[Any]:
            g = g.reshape((rows, columns))
            if left.is_constant():
                return [None, (a.T @ g).reshape(right.shape)]
            is_outer_product = columns == 1 and not sp.issparse(b)  # broadcasting computes it
            gradient = g * b.T if is_outer_product else g @ b.T
            return [gradient.reshape(left.shape), None]

        return np.asarray(a @ b).reshape(node.shape), pull

    return step


@rule(_bridge.Sum)
def _sum(node: Any) -> Step:
    return _reduction(node, lambda u: u.sum(**_along(node)), lambda u, _: np.ones(u.shape))


@rule(_kinds.Cumsum)
def _cumsum(node: Any) -> Step | None:
    """The transpose of a running sum is the running sum from the other end."""
    if node.axis is None:
        return None

    def pull(g: Array) -> list[Array]:
        from_the_end = np.flip(g, node.axis).cumsum(node.axis)
        return [np.flip(from_the_end, node.axis)]

    def step(u: Array) -> tuple[Array, Pull]:
        return u.cumsum(node.axis), pull

    return step


@rule(*_bridge.SELECTIONS, *_bridge.STACKS)
def _select(node: Any) -> Step:
    """Indexing, reshaping and stacking: each entry is a copy of an entry of some argument.

    Applying the atom once to the numbers of those entries shows which.
    """
    ends = np.cumsum([arg.size for arg in node.args])

    def by_argument(flat: Array) -> list[Array]:
        parts = np.split(flat, ends[:-1])
        return [part.reshape(arg.shape) for part, arg in zip(parts, node.args, strict=True)]

    numbers = by_argument(np.arange(ends[-1], dtype=float))
    sources = np.asarray(node.numeric(numbers)).astype(np.intp).ravel()

    def pull(g: Array) -> list[Array]:
        totals: Any = np.bincount(sources, g.ravel(), ends[-1])
        return by_argument(totals)

    def step(*args: Array) -> tuple[Array, Pull]:
        flat = np.concatenate([arg.ravel() for arg in args])
        return flat[sources].reshape(node.shape), pull

    return step


# Entrywise atoms. One with a domain is given only points inside it.


@rule(_kinds.Abs)
def _abs(node: Any) -> Step:
    return _entrywise(np.abs, np.sign)


@rule(cp.Power)
def _power(node: Any) -> Step:
    p = float(node.p.value)
    return _entrywise(lambda u: u**p, lambda u: p * u ** (p - 1))


@rule(_kinds.Huber)
def _huber(node: Any) -> Step:
    """``u ** 2`` where ``abs(u) <= M``, and ``2 M abs(u) - M ** 2`` beyond."""
    M = float(node.M.value)

    def step(u: Array) -> tuple[Array, Pull]:
        clipped = np.clip(u, -M, M)
        return clipped * (2 * u - clipped), lambda g: [2 * g * clipped]

    return step


@rule(_kinds.Logistic)
def _logistic(node: Any) -> Step:
    """``log(1 + exp(u))``, in a form that cannot overflow."""
    return _entrywise(lambda u: np.maximum(u, 0) + np.log1p(np.exp(-np.abs(u))), expit)


@rule(_kinds.Exp)
def _exp(node: Any) -> Step:
    def step(u: Array) -> tuple[Array, Pull]:
        capped = np.minimum(u, _LARGEST_EXPONENT)
        slope = np.exp(capped)
        return slope * (1 + u - capped), lambda g: [g * slope]

    return step


@rule(_kinds.Log)
def _log(node: Any) -> Step:
    return _entrywise(np.log, np.reciprocal)


@rule(_kinds.Log1p)
def _log1p(node: Any) -> Step:
    return _entrywise(np.log1p, lambda u: 1 / (1 + u))


@rule(_kinds.Entr)
def _entropy(node: Any) -> Step:
    return _entrywise(lambda u: -u * np.log(u), lambda u: -np.log(u) - 1)


@rule(_kinds.Maximum, _kinds.Minimum)
def _extreme(node: Any) -> Step:
    """The gradient goes to the first argument that attains the value and is not a constant."""
    best = np.maximum if isinstance(node, _kinds.Maximum) else np.minimum
    varying = [not arg.is_constant() for arg in node.args]
    may_tie = sum(varying) > 1

    def step(*args: Array) -> tuple[Array, Pull]:
        value = args[0]
        for arg in args[1:]:
            value = best(value, arg)

        def pull(g: Array) -> list[Any]:
            slopes: list[Any] = []
            for arg, varies in zip(args, varying, strict=True):
                if not varies:
                    slopes.append(None)
                    continue
                slope = g * (arg == value)
                slopes.append(slope)
                if may_tie:
                    g = g - slope  # what is left for the later arguments
            return slopes

        return value, pull

    return step


# Atoms along an axis


@rule(cp.Pnorm)
def _pnorm(node: Any) -> Step | None:
    p = float(node.p)
    if p < 1:
        return None

    def slope(u: Array, norm: Array) -> Array:
        shares = u / np.where(norm > 0, norm, 1.0)
        if p == 2:
            return shares
        return np.sign(u) * np.abs(shares) ** (p - 1)

    def value(u: Array) -> Array:
        return (np.abs(u) ** p).sum(**_along(node)) ** (1 / p)

    return _reduction(node, value, slope)


@rule(_kinds.Norm1)
def _norm1(node: Any) -> Step:
    return _reduction(node, lambda u: np.abs(u).sum(**_along(node)), lambda u, _: np.sign(u))


def _among_ties(node: Any, tied: Any) -> Array:
    """Equal shares for the entries that attain a maximum or minimum along the axis."""
    return tied / tied.sum(**_along(node))


@rule(_kinds.NormInf)
def _norm_inf(node: Any) -> Step:
    def slope(u: Array, largest: Array) -> Array:
        return np.sign(u) * _among_ties(node, np.abs(u) == largest)

    return _reduction(node, lambda u: np.abs(u).max(**_along(node)), slope)


@rule(_kinds.Max, _kinds.Min)
def _extreme_entry(node: Any) -> Step:
    best = np.max if isinstance(node, _kinds.Max) else np.min

    def slope(u: Array, extreme: Array) -> Array:
        return _among_ties(node, u == extreme)

    return _reduction(node, lambda u: best(u, **_along(node)), slope)


@rule(_kinds.LogSumExp)
def _log_sum_exp(node: Any) -> Step:
    return _reduction(node, lambda u: logsumexp(u, **_along(node)), lambda u, v: np.exp(u - v))


@rule(_kinds.QuadOverLin)
def _sum_squares(node: Any) -> Step | None:
    """``sum(u ** 2) / divisor``, for a divisor that is a positive constant."""
    if not node.args[1].is_constant():
        return None
    divisor = np.ravel(node.args[1].value)[0]
    if not divisor > 0:
        return None

    def value(u: Array) -> Array:
        return (u * u).sum(**_along(node)) / divisor

    step = _reduction(node, value, lambda u, _: 2 * u / divisor)
    return lambda u, _divisor: step(u)


@rule(_kinds.Cummax)
def _cummax(node: Any) -> Step | None:
    """Each running maximum sends its gradient to the latest entry that attains it."""
    if node.axis is None:
        return None
    places = np.arange(node.size).reshape(node.shape)

    def step(u: Array) -> tuple[Array, Pull]:
        peaks = np.maximum.accumulate(u, node.axis)
        peak_places = np.where(u == peaks, places, 0)
        sources = np.maximum.accumulate(peak_places, node.axis).ravel()
        return peaks, lambda g: [np.bincount(sources, g.ravel(), u.size).reshape(u.shape)]

    return step
