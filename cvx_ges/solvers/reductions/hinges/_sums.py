"""Shortfalls of the same losses as one term: a spectral risk measure, or mixed CVaR.

    sum over k of  tail[k] * ES_k(z)  =  size * rho(z),    size = sum(tail)

One sort then serves every level. For dual postsolve, a subgradient ``y`` of ``rho`` is split into
one ``y_k`` for each level, with its weight ``w[k] = tail[k] / size`` and its tail's probability:

    sum over k of y_k = y,    sum(y_k) = w[k],    0 <= y_k <= p * w[k] / share[k]
"""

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
    """With one more entry, which is always zero."""
    factors = [Factor(np.pad(f.matrix, [(0, 1), (0, 0)]), f.inner) for f in affine.factors]
    sparse = affine.sparse
    if sparse is not None:
        sparse = sp.vstack([sparse, sp.csr_array((1, affine.columns.size))], format="csr")
    return Affine(affine.columns, factors, sparse, np.append(affine.offset, 0.0))


def _suffix_sums(values: Array) -> Array:
    """``sum(values[i:])``, for each ``i`` up to and including the length."""
    return np.cumsum(np.append(values, 0.0)[::-1])[::-1]


def _top_slice(y: Array, p: Array, cap: float, total: float) -> Array:
    """``p * clip(y / p - level, 0, cap)``, at the level where that adds up to ``total``.

    This takes from the entries of the highest density. By the argument of Gale and Ryser, what is
    left can then always be shared among the other shortfalls.
    """
    densities = y / p
    order = np.argsort(densities)
    ordered = np.append(0.0, densities[order])
    # ``p @ pos(densities - d)`` for each d in ``ordered``; between them it is linear.
    above = _suffix_sums(y[order]) - ordered * _suffix_sums(p[order])
    # So the slice's sum is piecewise linear in its level, and falls, with kinks only at these.
    kinks = np.unique(np.maximum(np.append(ordered, ordered - cap), 0))
    taken = np.interp(kinks, ordered, above) - np.interp(kinks + cap, ordered, above)
    level = np.interp(-total, -taken, kinks)
    return p * np.clip(densities - level, 0, cap)


def _mixture(p: Array, shares: Array, part_weights: Array) -> WeightedRisk:
    """A weighted sum of Expected Shortfalls with unequal probabilities, as a distortion risk.

    The worst outcomes, of probability s, get the weight ``sum(w * min(s, share) / share)``, up to
    1. The longest tail is left uncapped here, and the risk's own level ends it.
    """
    knots = np.concatenate([[0.0], np.unique(shares)[:-1], [1.0]])
    caps = np.where(shares == shares.max(), np.inf, shares)
    heights = np.minimum(knots[:, None], caps) @ (part_weights / shares)
    g = PiecewiseLinear("levels", 1 - knots[::-1], 1 - heights[::-1] / heights[-1])
    return WeightedRisk(p, 1 - 1 / heights[-1], g)


class Sum:
    """Its carriers hold ``factors * size`` times the term, whose weights add up to 1."""

    def __init__(self, first: Shortfall) -> None:
        self.first = first
        self.parts = [first]
        self._probabilities = first.probabilities

    def takes(self, other: Shortfall) -> bool:
        """Whether that is a shortfall of the same losses, in the same carriers in proportion."""
        first = self.first
        return (
            first.threshold is not None
            and np.array_equal(first.hinges.carriers, other.hinges.carriers)
            and alike(first.factors, other.factors)
            and first.has_argument_of(other)
        )

    @property
    def size(self) -> float:
        return sum(part.tail for part in self.parts)

    @property
    def _levels(self) -> Array:
        """A row for each part: the probability of its tail, and its weight."""
        return np.array([(part.share, part.tail / self.size) for part in self.parts])

    def has_term_of(self, other: "Sum") -> bool:
        """Whether both give the same term, so that cuts of one are valid for the other."""
        return alike(self._levels, other._levels) and self.first.has_argument_of(other.first)

    def _function(self) -> RankedSum:
        p = self._probabilities
        if self.first.threshold is None:
            # ``p @ pos(z)`` is the ES at 1/2, once a loss of zero has half the probability.
            return WeightedRisk(np.append(p, 1.0) / 2, 0.5, resolve(None))
        levels = self._levels
        if alike(p, np.full(p.size, p[0])):
            by_level = [weight * weights(p.size, 1 - share) for share, weight in levels]
            return SortedSum(np.sum(by_level, axis=0), absolute=False)
        return _mixture(p, levels[:, 0], levels[:, 1])

    def term(self, places: Indices, theta: int) -> AffineTerm:
        """The term, in a model where the old variables have these places."""
        z = replace(self.first.argument, columns=places[self.first.argument.columns])
        if self.first.threshold is None:
            z = _with_a_zero(z)
        return AffineTerm(
            columns=z.columns,
            factors=z.factors,
            sparse=z.sparse,
            offset=z.offset,
            function=self._function(),
            theta=theta,
            labels=np.arange(z.size),  # so that cuts keep their subgradients, for postsolve
        )

    def split(self, y: Array) -> Iterator[tuple[Shortfall, Array]]:
        """Each part, with its ``y_k`` of the term's subgradient ``y``."""
        p = self._probabilities
        left = np.maximum(y[: p.size], 0)
        for part, (share, weight) in zip(self.parts, self._levels, strict=True):
            is_last = part is self.parts[-1]
            own = left if is_last else _top_slice(left, p, weight / share, weight)
            left = np.maximum(left - own, 0)
            yield part, np.minimum(own, p * weight / share)


def sums(shortfalls: list[Shortfall]) -> list[Sum]:
    """The shortfalls, with those that can share a term gathered in one sum."""
    found: list[Sum] = []
    by_carriers: dict[bytes, list[Sum]] = {}  # saves comparing every pair
    for shortfall in shortfalls:
        candidates = by_carriers.setdefault(shortfall.hinges.carriers.tobytes(), [])
        match = next((own for own in candidates if own.takes(shortfall)), None)
        if match is None:
            new = Sum(shortfall)
            candidates.append(new)
            found.append(new)
        else:
            match.parts.append(shortfall)
    return found
