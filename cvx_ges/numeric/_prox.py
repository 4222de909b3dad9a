"""The sorted proximal step, and the projections built on it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from .._checks import Array, Indices, finite_vector, number
from .._labels import plain_vector
from .._weights import convex_weights, norm_weights
from ._sorting import ascending


@dataclass
class Shrinkage:
    """A proximal step in sorted order: pools of entries, each brought to one level."""

    step: float
    fitted: Array
    edges: Indices  # pool i is fitted[edges[i] : edges[i + 1]]
    zeros: int  # leading entries clipped to zero; the pools start after them

    def pool_means(self, values: Array) -> Array:
        """``values`` averaged within each pool, and zero where clipped."""
        result = np.zeros(values.size)
        if self.zeros < values.size:
            sizes = np.diff(self.edges)
            means = np.add.reduceat(values, self.edges[:-1]) / sizes
            result[self.zeros :] = np.repeat(means, sizes)
        return result


class Ranked:
    """A vector sorted once, for any number of proximal steps."""

    def __init__(self, v: Array, absolute: bool) -> None:
        keys = np.abs(v) if absolute else v
        self.absolute = absolute
        self.order = ascending(keys)
        self.keys = keys[self.order]
        self.signs = np.copysign(1.0, v)[self.order] if absolute else np.ones(v.size)

    def restore(self, sorted_values: Array) -> Array:
        """Undo the sorting and the absolute value."""
        result = np.empty(sorted_values.size)
        result[self.order] = sorted_values * self.signs
        return result

    def shrink(self, weights: Array, step: float) -> Shrinkage:
        """The prox of ``step`` times the ordered sum."""
        fit = isotonic_regression(self.keys - step * weights)
        fitted, edges, zeros = fit.x, fit.blocks, 0
        if self.absolute:
            zeros = int(np.searchsorted(fitted, 0.0, side="right"))
            fitted[:zeros] = 0.0
            edges = edges[np.searchsorted(edges, zeros) :]
        return Shrinkage(step, fitted, edges, zeros)

    def shrink_to(
        self, weights: Array, level: float, slope: float = 0.0, guess: float = 0.0
    ) -> Shrinkage | None:
        """The step after which the ordered sum is ``level + slope * step``; None if within it.

        Slope 0 projects onto a ball, slope 1 onto the epigraph. The sum is convex and piecewise
        linear in the step, so Newton's method ends on the exact root.
        """
        if weights @ self.keys <= level:
            return None
        noise = 1e-15 * (np.abs(weights) @ np.abs(self.keys) + abs(level))
        result = self.shrink(weights, guess)
        for _ in range(200):
            excess = weights @ result.fitted - level - slope * result.step
            if abs(excess) <= noise:
                break
            rate = weights @ result.pool_means(weights) + slope
            if rate == 0 and excess > 0:  # the level is below every value of the sum
                break
            step = max(float(result.step + excess / rate), 0.0) if rate > 0 else 0.0
            previous, result = result, self.shrink(weights, step)
            if np.array_equal(previous.edges, result.edges):
                break
        return result


def _prepare(v: ArrayLike, weights: ArrayLike) -> tuple[Ranked, Array]:
    vector, weights = finite_vector(plain_vector(v, "v"), "v"), plain_vector(weights, "weights")
    return Ranked(vector, absolute=True), convex_weights(norm_weights(weights, vector.size))


def prox(v: ArrayLike, weights: ArrayLike, step: float = 1.0) -> Array:
    """The ``x`` that minimises ``step * owl_norm(x, weights) + |x - v|^2 / 2``.

    Raises
    ------
    NotConvexError
        If the weights decrease.

    Examples
    --------
    >>> prox([3.0, -1.0], [0.5, 1.0])
    array([ 2. , -0.5])
    """
    ranked, w = _prepare(v, weights)
    return ranked.restore(ranked.shrink(w, number(step, "step", 0.0)).fitted)


def project_ball(v: ArrayLike, weights: ArrayLike, radius: float = 1.0) -> Array:
    """The point nearest to ``v``, in the Euclidean sense, with ``owl_norm <= radius``.

    Raises
    ------
    NotConvexError
        If the weights decrease.
    """
    ranked, w = _prepare(v, weights)
    radius = number(radius, "radius", 0.0)
    if radius == 0 and w.any():
        return np.zeros(w.size)
    shrinkage = ranked.shrink_to(w, radius)
    return ranked.restore(ranked.keys if shrinkage is None else shrinkage.fitted)
