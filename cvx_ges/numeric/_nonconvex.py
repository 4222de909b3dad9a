"""Ordered sums whose weights may fall. Their gradients give their values, but no valid cuts."""

from functools import cached_property

import numpy as np

from .._checks import Array, Indices
from ._functions import OrderedFunction
from ._sorting import ascending

SLIVER = 1e-12  # of probability: alpha = 0.95 means 19/20, whatever its binary rounding


class AnyWeights(OrderedFunction):
    """``weights @ sort(z)``, or of ``abs(z)``.

    It is ``base * sum(z)`` plus a sum with the ``rest`` of the weights, which are not negative.
    """

    has_masses = False  # whether entries count by their probabilities, and its ranks are nominal

    def __init__(self, weights: Array, absolute: bool) -> None:
        self.weights, self.absolute = weights, absolute
        self.base = min(float(weights.min()), 0.0)
        self.rest = weights - self.base

    @cached_property
    def used(self) -> Indices:
        """The ranks that have some of the rest."""
        return np.flatnonzero(self.rest)

    @property
    def masses(self) -> Array:
        return np.ones(self.weights.size)

    def mass_above(self, ranks: Indices) -> Array:
        """How much of ``masses`` may exceed the entry of each rank."""
        return (self.weights.size - 1 - ranks).astype(float)

    def keys(self, z: Array) -> Array:
        return np.abs(z) if self.absolute else z

    def at_ranks(self, keys: Array, ranks: Indices) -> Array:
        """The entries of these ranks, along the last axis."""
        return np.sort(keys)[..., ranks]

    def subgradient(self, z: Array) -> tuple[Indices, Array]:
        order = ascending(self.keys(z))
        return order, self.weights * np.sign(z[order]) if self.absolute else self.weights


class Quantile(AnyWeights):
    """The lower ``alpha``-quantile under unequal probabilities. Its one rank is nominal."""

    has_masses = True

    def __init__(self, probabilities: Array, alpha: float) -> None:
        super().__init__(1.0 * (np.arange(probabilities.size) == 0), absolute=False)
        self.probabilities, self.alpha = probabilities, alpha
        # At alpha = 0 it is the least of the outcomes that can happen.
        least = probabilities[probabilities > 0].min()
        self.tail_mass = min(1 - alpha + SLIVER, 1 - least / 2)

    @property
    def masses(self) -> Array:
        return self.probabilities * self.probabilities.size

    def mass_above(self, ranks: Indices) -> Array:
        return np.full(ranks.size, self.tail_mass * self.probabilities.size)

    def _place(self, keys: Array) -> Indices:
        order = np.argsort(-keys)
        beyond = np.cumsum(self.probabilities[order], axis=-1) > self.tail_mass
        return np.take_along_axis(order, beyond.argmax(axis=-1, keepdims=True), -1)

    def at_ranks(self, keys: Array, ranks: Indices) -> Array:
        return np.take_along_axis(keys, self._place(keys), -1)[..., 0 * ranks]

    def subgradient(self, z: Array) -> tuple[Indices, Array]:
        return self._place(z), np.ones(1)
