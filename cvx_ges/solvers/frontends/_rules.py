"""How to evaluate and differentiate CVXPY's atoms, so that a curved argument needs no cones.

A rule takes a node and returns its step, or None if it cannot serve that node. A step takes the
arguments' values, and returns the node's value and a function that carries a gradient back to each
argument. At a kink any subgradient will do. Broadcasting is undone for you.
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
_LARGEST_EXPONENT = 50.0  # beyond it exp goes on along its tangent, which is still a bound


def rule(*kinds: type) -> Callable[[Rule], Rule]:
    def register(make: Rule) -> Rule:
        RULES.update(dict.fromkeys(kinds, make))
        return make

    return register


def step_for(node: Any) -> Step | None:
    make = next((RULES[kind] for kind in type(node).__mro__ if kind in RULES), None)
    real = not any(arg.is_complex() for arg in node.args)
    return make(node) if make is not None and real else None


def _entrywise(value: Callable[[Array], Array], slope: Callable[[Array], Array]) -> Step:
    return lambda u: (value(u), lambda g: [g * slope(u)])


def _spread(node: Any, reduced: Array) -> Array:
    """The result of a reduction along an axis, with that axis back in place."""
    return reduced if node.keepdims or node.axis is None else np.expand_dims(reduced, node.axis)


def _reduction(node: Any, value: Callable[[Array], Array], slope: Callable[..., Array]) -> Step:
    """``value`` keeps the reduced axis, and ``slope`` is given its result as well."""

    def step(u: Array) -> tuple[Array, Pull]:
        result = value(u)
        return result.reshape(node.shape), lambda g: [_spread(node, g) * slope(u, result)]

    return step


def _along(node: Any) -> dict[str, Any]:
    return {"axis": node.axis, "keepdims": True}


# Affine atoms


@rule(_bridge.AddExpression)
def _add(node: Any) -> Step:
    return lambda *terms: (sum(terms[1:], terms[0]), lambda g: [g] * len(terms))


@rule(_bridge.NegExpression)
def _negate(node: Any) -> Step:
    return lambda u: (-u, lambda g: [-g])


@rule(_kinds.Multiply)
def _multiply(node: Any) -> Step:
    first = node.args[0].is_constant()
    return lambda a, b: (a * b, lambda g: [None, g * a] if first else [g * b, None])


@rule(_bridge.DivExpression)
def _divide(node: Any) -> Step:
    return lambda a, b: (a / b, lambda g: [g / b, None])


@rule(_bridge.MulExpression)
def _matmul(node: Any) -> Step | None:
    left, right = node.args
    if not (0 < left.ndim <= 2 and 0 < right.ndim <= 2):
        return None
    rows, columns = left.size // left.shape[-1], right.size // right.shape[0]

    def step(a: Any, b: Any) -> tuple[Array, Pull]:
        a, b = a.reshape((rows, -1)), b.reshape((-1, columns))

        def pull(g: Array) -> list[Any]:
            g = g.reshape((rows, columns))
            if left.is_constant():
                return [None, (a.T @ g).reshape(right.shape)]
            return [
                (g * b.T if columns == 1 and not sp.issparse(b) else g @ b.T).reshape(left.shape),
                None,
            ]

        return np.asarray(a @ b).reshape(node.shape), pull

    return step


@rule(_bridge.Sum)
def _sum(node: Any) -> Step:
    return _reduction(node, lambda u: u.sum(**_along(node)), lambda u, _: np.ones(u.shape))


@rule(_kinds.Cumsum)
def _cumsum(node: Any) -> Step | None:
    def pull(g: Array) -> list[Array]:
        return [np.flip(np.flip(g, node.axis).cumsum(node.axis), node.axis)]

    return None if node.axis is None else lambda u: (u.cumsum(node.axis), pull)


@rule(*_bridge.SELECTIONS, *_bridge.STACKS)
def _select(node: Any) -> Step:
    """Each entry is a copy of one of the arguments'. Applying the atom to labels shows which."""
    ends = np.cumsum([arg.size for arg in node.args])
    labels = np.split(np.arange(ends[-1], dtype=float), ends[:-1])
    shaped = [own.reshape(arg.shape) for own, arg in zip(labels, node.args, strict=True)]
    sources = np.asarray(node.numeric(shaped)).astype(np.intp).ravel()

    def pull(g: Array) -> list[Any]:
        parts = np.split(np.bincount(sources, g.ravel(), ends[-1]), ends[:-1])
        return [part.reshape(arg.shape) for part, arg in zip(parts, node.args, strict=True)]

    return lambda *args: (
        np.concatenate([a.ravel() for a in args])[sources].reshape(node.shape),
        pull,
    )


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
    M = float(node.M.value)
    return lambda u: ((c := np.clip(u, -M, M)) * (2 * u - c), lambda g: [2 * g * c])


@rule(_kinds.Logistic)
def _logistic(node: Any) -> Step:
    return _entrywise(lambda u: np.maximum(u, 0) + np.log1p(np.exp(-np.abs(u))), expit)


@rule(_kinds.Exp)
def _exp(node: Any) -> Step:
    def step(u: Array) -> tuple[Array, Pull]:
        slope = np.exp(near := np.minimum(u, _LARGEST_EXPONENT))
        return slope * (1 + u - near), lambda g: [g * slope]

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
    best = np.maximum if isinstance(node, _kinds.Maximum) else np.minimum
    varying = [not arg.is_constant() for arg in node.args]

    def step(*args: Array) -> tuple[Array, Pull]:
        value = args[0]
        for arg in args[1:]:
            value = best(value, arg)

        def pull(g: Array) -> list[Any]:
            slopes: list[Any] = []
            for arg, varies in zip(args, varying, strict=True):
                slopes.append(g * (arg == value) if varies else None)
                g = g - slopes[-1] if varies and sum(varying) > 1 else g  # a tie goes to the first
            return slopes

        return value, pull

    return step


# Atoms along an axis


@rule(cp.Pnorm)
def _pnorm(node: Any) -> Step | None:
    p = float(node.p)

    def slope(u: Array, norm: Array) -> Array:
        shares = u / np.where(norm > 0, norm, 1.0)
        return shares if p == 2 else np.sign(u) * np.abs(shares) ** (p - 1)

    def value(u: Array) -> Array:
        return (np.abs(u) ** p).sum(**_along(node)) ** (1 / p)

    return _reduction(node, value, slope) if p >= 1 else None


@rule(_kinds.Norm1)
def _norm1(node: Any) -> Step:
    return _reduction(node, lambda u: np.abs(u).sum(**_along(node)), lambda u, _: np.sign(u))


def _among_ties(node: Any, tied: Any) -> Array:
    return tied / tied.sum(**_along(node))


@rule(_kinds.NormInf)
def _norm_inf(node: Any) -> Step:
    def slope(u: Array, largest: Array) -> Array:
        return np.sign(u) * _among_ties(node, np.abs(u) == largest)

    return _reduction(node, lambda u: np.abs(u).max(**_along(node)), slope)


@rule(_kinds.Max, _kinds.Min)
def _extreme_entry(node: Any) -> Step:
    best = np.max if isinstance(node, _kinds.Max) else np.min
    return _reduction(
        node, lambda u: best(u, **_along(node)), lambda u, v: _among_ties(node, u == v)
    )


@rule(_kinds.LogSumExp)
def _log_sum_exp(node: Any) -> Step:
    return _reduction(node, lambda u: logsumexp(u, **_along(node)), lambda u, v: np.exp(u - v))


@rule(_kinds.QuadOverLin)
def _sum_squares(node: Any) -> Step | None:
    if not node.args[1].is_constant() or not (divisor := np.ravel(node.args[1].value)[0]) > 0:
        return None
    step = _reduction(
        node, lambda u: (u * u).sum(**_along(node)) / divisor, lambda u, _: 2 * u / divisor
    )
    return lambda u, _: step(u)


@rule(_kinds.Cummax)
def _cummax(node: Any) -> Step | None:
    if node.axis is None:
        return None
    places = np.arange(node.size).reshape(node.shape)

    def step(u: Array) -> tuple[Array, Pull]:
        peaks = np.maximum.accumulate(u, node.axis)
        sources = np.maximum.accumulate(np.where(u == peaks, places, 0), node.axis).ravel()
        return peaks, lambda g: [np.bincount(sources, g.ravel(), u.size).reshape(u.shape)]

    return step
