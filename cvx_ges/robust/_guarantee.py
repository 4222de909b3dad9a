"""Uncertainty sets that are just large enough for a given chance of failure.

Each guarantee is for one row ``a @ x <= b`` with ``a = nominal + deviation * u``, and for an ``x``
that is chosen before ``u`` is known. It assumes that the entries of ``u`` are independent, that
each is symmetric about 0, and that each lies in ``[-1, 1]``. They need not share a distribution.
Of m protected rows, some row fails with at most m times the chance.
"""

import bisect
import math
from typing import Any

import numpy as np
from scipy.special import ndtri_exp

from .._checks import Array, count, number
from .._errors import InputError

# The tail of a weighted sum of random signs is at most this many times the normal tail. It is
# Bentkus and Dzindzalieva's 1 / (4 P(Z >= sqrt 2)), rounded up.
_TAIL_RATIO = 3.18


def chance(violation: Any, name: str = "violation") -> float:
    """A probability of failure."""
    value = number(violation, name)
    if not 0 < value < 1:
        raise InputError(
            f"{name} must be a probability above 0 and below 1, such as 0.01; got {value:g}"
        )
    return value


def ball_radius(violation: float) -> float:
    """An ``omega`` for which ``P(u @ y > omega * norm2(y)) <= violation``, whatever ``y``."""
    hoeffding = math.sqrt(-2 * math.log(violation))
    normal_tail = -float(ndtri_exp(math.log(violation) - math.log(_TAIL_RATIO)))
    return min(hoeffding, normal_tail)


def graded_weights(violation: float, size: int) -> Array:
    """The increments of ``min(k, omega * sqrt(k))`` for k up to ``size``, in ascending order.

    They define the set in which any k of the ``abs(u)`` add up to at most that. By Cauchy and
    Schwarz it contains the box cut by the ball of radius ``omega``, so it has that set's guarantee.
    """
    omega = ball_radius(violation)
    k = np.arange(1.0, size + 1)
    # The first is omega * (sqrt(k) - sqrt(k - 1)), without its cancellation.
    on_the_curve = omega / (np.sqrt(k) + np.sqrt(k - 1))
    from_the_line = np.minimum(omega * np.sqrt(k) - (k - 1), 1.0)
    return np.where(k - 1 >= omega**2, on_the_curve, from_the_line)[::-1].copy()


def budget_for(violation: float, n: int) -> float:
    """The least budget for which Bertsimas and Sim's binomial bound is at most ``violation``.

    A row with ``n`` uncertain coefficients that is protected with this budget, and a radius of 1,
    fails with at most that probability. This assumes that the coefficients' errors are
    independent, that each is symmetric about 0, and that none exceeds its deviation. It holds for
    each row by itself, not for all rows at once, and for a plan that does not depend on the errors.

    The bound is ``P(heads >= (budget + n) / 2)`` in ``n`` tosses of a fair coin, interpolated
    linearly between whole numbers of heads. If no smaller budget will do, the result is ``n``,
    with which the row cannot fail.

    Examples
    --------
    >>> round(budget_for(violation=0.01, n=150), 1)
    29.5
    """
    from scipy.stats import binom

    violation = chance(violation)
    n = count(n, "n")

    def tail(heads: int) -> float:
        return float(binom.sf(heads - 1, float(n), 0.5))

    enough = bisect.bisect_left(range(n + 1), True, key=lambda heads: tail(heads) <= violation)
    if enough > n:
        return float(n)
    above = tail(enough - 1)
    below = tail(enough)
    shortfall = (violation - below) / (above - below)
    return max((2 * enough - n) - 2 * shortfall, 0.0)
