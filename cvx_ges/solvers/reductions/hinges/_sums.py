"""Shortfalls of one argument as one term, and its subgradient split among them again."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices
from ...._weights import weights
from ....distortions import resolve
from ....distortions._piecewise import PiecewiseLinear
from ....numeric._functions import RankedSum, SortedSum, WeightedRisk
from ...model._affine import Affine, Factor
from ...model._terms import AffineTerm
from ._shortfalls import Shortfall, alike


def _with_a_zero(affine: Affine) -> Affine:
    factors = [Factor(np.pad(f.matrix, [(0, 1), (0, 0)]), f.inner) for f in affine.factors]
    sparse = affine.sparse
    if sparse is not None:
        sparse = sp.vstack([sparse, sp.csr_array((1, affine.columns.size))], format="csr")
    return Affine(affine.columns, factors, sparse, np.append(affine.offset, 0.0))


def _top_slice(y: Array, p: Array, cap: float, total: float) -> Array:
    """A ``total`` of weight from the densest entries, at a density of at most ``cap`` from each.

    By the argument of Gale and Ryser, what is left can always be shared among the other levels.
    """
    densities = y / p
    order = np.argsort(densities)
    ordered = np.append(0.0, densities[order])
    weight, mass = (np.cumsum(np.append(v[order], 0.0)[::-1])[::-1] for v in (y, p))
    above = weight - ordered * mass  # the weight above each density
    levels = np.unique(np.maximum(np.append(ordered, ordered - cap), 0))
    taken = np.interp(levels, ordered, above) - np.interp(levels + cap, ordered, above)
    return p * np.clip(densities - np.interp(-total, -taken, levels), 0, cap)


class Sum:
    """Its carriers hold ``factors * size`` times the term, whose weights add up to 1."""

    def __init__(self, first: Shortfall) -> None:
        self.parts, self.first = [first], first
        self._probabilities = first.masses / first.masses.sum()

    def takes(self, other: Shortfall) -> bool:
        first = self.first
        is_beside = np.array_equal(first.hinges.carriers, other.hinges.carriers)
        is_beside = is_beside and alike(first.factors, other.factors)
        return is_beside and first.threshold is not None and first.has_argument_of(other)

    @property
    def size(self) -> float:
        return sum(part.tail for part in self.parts)

    @property
    def _levels(self) -> Array:
        """For each part, the probability of its tail and its weight."""
        return np.array([(part.share, part.tail / self.size) for part in self.parts])

    def has_term_of(self, other: "Sum") -> bool:
        return alike(self._levels, other._levels) and self.first.has_argument_of(other.first)

    def _function(self) -> RankedSum:
        p, levels = self._probabilities, self._levels
        if self.first.threshold is None:  # the half that is zero holds the threshold there
            return WeightedRisk(np.append(p, 1.0) / 2, 0.5, resolve(None))
        if alike(p, np.full(p.size, p[0])):
            parts = [weight * weights(p.size, 1 - share) for share, weight in levels]
            return SortedSum(np.sum(parts, axis=0), absolute=False)
        # The weight of the worst outcomes, by their probability, goes on at its last slope to 1.
        ends = np.concatenate([[0.0], np.unique(levels[:, 0])[:-1], [1.0]])
        shares = np.where(levels[:, 0] == levels[:, 0].max(), np.inf, levels[:, 0])
        heights = np.minimum(ends[:, None], shares) @ (levels[:, 1] / levels[:, 0])
        g = PiecewiseLinear("levels", 1 - ends[::-1], 1 - heights[::-1] / heights[-1])
        return WeightedRisk(p, 1 - 1 / heights[-1], g)

    def term(self, places: Indices, theta: int) -> AffineTerm:
        z = replace(self.first.argument, columns=places[self.first.argument.columns])
        z = _with_a_zero(z) if self.first.threshold is None else z
        parts = z.columns, z.factors, z.sparse, z.offset
        return AffineTerm(*parts, self._function(), theta, labels=np.arange(z.size))

    def split(self, y: Array) -> Iterator[tuple[Shortfall, Array]]:
        """A subgradient of the term as one for each part, within the limits of that part."""
        p = self._probabilities
        y = np.maximum(y[: p.size], 0)
        for part, (share, weight) in zip(self.parts, self._levels, strict=True):
            own = y if part is self.parts[-1] else _top_slice(y, p, weight / share, weight)
            y = np.maximum(y - own, 0)
            yield part, np.minimum(own, p * weight / share)


def sums(shortfalls: list[Shortfall]) -> list[Sum]:
    found: list[Sum] = []
    last: dict[bytes, list[Sum]] = {}  # only those with the same carriers are compared
    for shortfall in shortfalls:
        beside = last.setdefault(shortfall.hinges.carriers.tobytes(), [])
        if (same := next((own for own in beside if own.takes(shortfall)), None)) is not None:
            same.parts.append(shortfall)
        else:
            beside.append(Sum(shortfall))
            found.append(beside[-1])
    return found
