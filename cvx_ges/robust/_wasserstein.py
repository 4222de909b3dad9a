"""What a Wasserstein ball around the scenarios adds to a risk of linear losses, at worst.

With no limit on where a scenario may move, that is ``radius * c * dual ground norm(x)``, where
``c`` is the norm of the risk's spectrum that is conjugate to the ball's order (Wozabal, 2014).
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from .._checks import Array, level, number
from .._errors import InputError
from ..distortions import resolve
from ..distortions._base import DistortionLike
from ..distortions._spectrum import spectrum_norm


def _conjugate(value: Any, name: str) -> float:
    p = np.inf if value in (np.inf, "inf") else number(value, name, 1.0)
    return np.inf if p == 1 else 1.0 if p == np.inf else p / (p - 1)


@dataclass(frozen=True)
class Wasserstein:
    """The distributions within ``radius`` of the scenarios, in the distance of type ``order``.

    Moving a scenario costs the ``norm`` of the move. Both are from 1 to ``numpy.inf``.
    """

    radius: float
    order: float = 1
    norm: float = 1


def of_distortion(
    ball: Wasserstein, alpha: float, g: DistortionLike, factor: float = 1.0, mean: float = 0.0
) -> float:
    """``c`` for ``factor`` times the risk plus ``mean`` times the expected loss."""
    g = resolve(g)
    c = spectrum_norm(g, level(alpha), _conjugate(ball.order, "order"), factor, mean)
    if not np.isfinite(c):
        raise InputError(
            f"in a Wasserstein ball of order {ball.order} the risk with g = {g} at alpha = "
            f"{alpha:g} is infinite: it weights the very worst outcomes so heavily that moving a "
            "sliver of probability far enough does any harm. Use a higher order, or a g with a "
            "finite slope at 1"
        )
    return c


def of_weights(ball: Wasserstein, weights: Array, factor: float = 1.0, mean: float = 0.0) -> float:
    """The same for ordered weights, each spread evenly over its share of the ranks."""
    q = _conjugate(ball.order, "order")
    return float(
        np.linalg.norm(mean + factor * weights.size * weights, q) / weights.size ** (1 / q)
    )


def dual_size(ball: Wasserstein, x: cp.Expression) -> cp.Expression:
    q = _conjugate(ball.norm, "norm")
    return cp.norm(x, q) if q in (1, 2, np.inf) else cp.pnorm(x, q, approx=False)


def shares_of_size(ball: Wasserstein, x: Array) -> Array:
    """The parts of ``dual_size`` by Euler's rule. Entries that tie for the largest share it."""
    q, sizes = _conjugate(ball.norm, "norm"), np.abs(x)
    if not sizes.any():
        return sizes
    parts = sizes >= (1 - 1e-6) * sizes.max() if q == np.inf else (sizes / sizes.max()) ** q
    return np.linalg.norm(x, q) * parts / parts.sum()
