"""Ready-made ordered weights, for losses sorted in ascending order."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, count, finite_vector, level
from .._labels import plain_vector
from .._weights import weights

OrderedWeights: TypeAlias = ArrayLike | Callable[[int], ArrayLike]


def gini(n: int) -> Array:
    """Gini's mean difference: the mean of ``abs(x[i] - x[j])`` over all pairs ``i != j``.

    Examples
    --------
    >>> gini(2)
    array([-1.,  1.])
    """
    n = count(n, "the number of scenarios", 2)
    return (4 * np.arange(1, n + 1) - 2 * n - 2) / (n * (n - 1))


def tail_gini(n: int, alpha: float = 0.95) -> Array:
    """Ogryczak and Ruszczynski's tail Gini: the mean of the worse of two draws from the tail."""
    n, alpha = count(n, "the number of scenarios"), level(alpha)
    if alpha == 1:
        return weights(n, 1.0)
    depth = np.maximum(n * (1 - alpha) - np.arange(n, -1, -1), 0)
    masses = np.diff(depth) * (depth[1:] + depth[:-1])
    return masses / masses.sum()


def weights_for(ordered: OrderedWeights, n: int) -> Array:
    given = plain_vector(ordered(n) if callable(ordered) else ordered, "ordered_weights")
    return finite_vector(given, "ordered_weights", n)
