"""Telling a solver's way of writing zero from a number that is just small.

An interior-point method ends with ``x_j z_j`` near its barrier parameter, so what should be zero is
left at 1e-12 to 1e-6, in scaled units. No one tolerance suits every answer, so several are tried.
"""

from collections.abc import Iterator

import numpy as np

from ...._checks import Array, Mask
from ...model._work import Budget

# From the simplex method's rounding, to an interior-point method's usual and worst errors.
DROP_TOLERANCES = (0.0, 1e-11, 1e-8, 1e-6)
# Two neighbours among the sorted sizes with this ratio are taken to be of different kinds.
_CLEAR_GAP = 30
_LARGEST_ZERO = _CLEAR_GAP * DROP_TOLERANCES[-1]


def _in_widest_gap(sizes: Array) -> float:
    """A tolerance in the middle of the widest gap among the small sizes, or 0 if none is clear."""
    least = DROP_TOLERANCES[1] / _CLEAR_GAP
    ordered = np.sort(np.append(np.clip(sizes[sizes > 0], least, _LARGEST_ZERO), _LARGEST_ZERO))
    ratios = ordered[1:] / ordered[:-1]
    if ratios.max(initial=0) < _CLEAR_GAP:
        return 0.0
    return float(ordered[ratios.argmax()] * ratios.max() ** 0.5)


def negligible(sizes: Array, budget: Budget, is_bold: bool = False) -> Iterator[Mask]:
    """Distinct guesses at the sizes that stand for zero, the likeliest first.

    If it ``is_bold``, the first takes in all that may be zero. The first is given whatever the
    budget, so that an answer found just in time is not lost.
    """
    tolerances = [_in_widest_gap(sizes), *DROP_TOLERANCES]
    if is_bold:
        tolerances.insert(0, _LARGEST_ZERO)
    counts = set()
    for tolerance in tolerances:
        guess = sizes <= tolerance
        count = np.count_nonzero(guess)
        if count not in counts:
            counts.add(count)
            yield guess
        if budget.is_over:
            return
