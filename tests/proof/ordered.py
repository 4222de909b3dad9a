"""One ordered atom, three ways: as a number, in CVXPY's own atoms, and as ours.

The first two start from the paper's definition and share no code with cvx_ges.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.special import ndtr, ndtri

import cvx_ges as ges

KNOTS, HEIGHTS = [0, 0.6, 0.9, 1], [0, 0.3, 0.7, 1]
DISTORTIONS = {
    "identity": lambda u: u,
    "kinked": lambda u: np.interp(u, KNOTS, HEIGHTS),
    "power:2": lambda u: u**2,
    "power:3.5": lambda u: u**3.5,
    "wang:0.7": lambda u: ndtr(ndtri(u) - 0.7),
}
PIECEWISE_LINEAR = ("identity", "kinked")
SIGNED = ("risk", "owa")  # the other atoms sort absolute values
DIGITS = 14  # weights that differ only by rounding would each add rows to cp.dotsort


@dataclass
class Ordered:
    name: str  # of the function in cvx_ges
    size: int
    alpha: float
    g: str
    probabilities: np.ndarray | None = None
    counts: np.ndarray | None = None  # whole numbers in proportion to the probabilities
    shift: float = 0.0  # taken off each of owa's weights, to make some negative

    def tail(self, u):
        """The paper's G: the weight of the lowest share u of the outcomes."""
        u = np.clip(u, 0, 1)
        if self.alpha == 1:
            return (u > 1 - 1e-12).astype(float)
        return np.maximum(DISTORTIONS[self.g](u) - self.alpha, 0) / (1 - self.alpha)

    def weights(self, size):
        return np.diff(self.tail(np.arange(size + 1) / size)) - self.shift

    def ignores_first_if_lowest(self):
        share = 1 / self.size if self.probabilities is None else self.probabilities[0]
        return self.name in SIGNED and not self.shift and self.tail(share) == 0

    def number(self, z):
        z = z if self.name in SIGNED else np.abs(z)
        order = np.argsort(z)
        if self.probabilities is not None:
            # The last sum is set to 1, since Wang's g is infinitely steep there.
            shares = np.r_[0, np.cumsum(self.probabilities[order])[:-1], 1]
            return np.diff(self.tail(shares)) @ z[order]
        weights = self.weights(self.size)
        if self.name == "dual_norm":
            return np.max(np.cumsum(z[order][::-1]) / np.cumsum(weights[::-1]))
        return weights @ z[order]

    def in_cvxpy(self, z):
        z = z if self.name in SIGNED or z.is_nonneg() else cp.abs(z)
        if self.name == "dual_norm":
            totals = np.cumsum(self.weights(self.size)[::-1])
            return cp.max(cp.hstack([cp.sum_largest(z, k + 1) / t for k, t in enumerate(totals)]))
        if self.alpha == 1 and not self.shift:
            return cp.max(z)
        if self.counts is not None:
            z = z[np.repeat(np.arange(self.size), self.counts)]  # now equally likely
        elif self.probabilities is not None:
            return self._hinges(z)
        if self.g == "identity" and not self.shift:
            return cp.cvar(z, self.alpha)
        weights = self.weights(z.size).round(DIGITS)
        return cp.dotsort(z, weights[weights != 0])

    def _hinges(self, z):
        """A piecewise-linear G is a mixture of CVaRs, one for each rise in its slope."""
        knots, heights = (KNOTS, HEIGHTS) if self.g == "kinked" else ([0, 1], [0, 1])
        start = np.interp(self.alpha, heights, knots)
        levels = np.array([start, *(knot for knot in knots if knot > start + 1e-9)])
        rises = np.diff(np.diff(self.tail(levels)) / np.diff(levels), prepend=0)
        total = 0
        for level, rise in zip(levels[:-1], rises, strict=True):
            if level == 0:
                total += rise * (self.probabilities @ z)
            else:
                quantile = cp.Variable()
                excess = self.probabilities @ cp.pos(z - quantile)
                total += rise * ((1 - level) * quantile + excess)
        return total

    def in_ges(self, z, axis=None):
        atom = getattr(ges, self.name)
        if self.name in ("owa", "owl_norm"):
            return atom(z, np.maximum.accumulate(self.weights(self.size)), axis=axis)
        g = ges.distortions.piecewise_linear(KNOTS, HEIGHTS) if self.g == "kinked" else self.g
        if self.name == "risk":
            return atom(z, self.alpha, g, self.probabilities, axis=axis)
        return atom(z, self.alpha, g, axis=axis)
