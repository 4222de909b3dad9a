"""Good points without a proof: alternate between sorting the residual and an LP for that order."""

from time import perf_counter
from typing import NamedTuple

import numpy as np

from .._checks import Array, Indices
from ._backends import linear_solver
from ._program import Builder, balanced
from ._region import Region, add_distances

RESTARTS = 16
NOISE = 1e-12


class Candidate(NamedTuple):
    """A feasible step, its distance, and the order to try next."""

    step: Array
    distance: float
    order: Indices


def best_for_order(steps: Region, weights: Array, order: Indices) -> Candidate | None:
    """A step at least as short as any whose sizes ascend in this order; None if the LP fails.

    The rising part of the weights prices an ascending envelope of the sizes, and the falling
    part the sizes themselves. Both overestimate once the order is left, so it is not imposed.
    """
    n = weights.size
    rising = np.cumsum(np.maximum(np.diff(weights, prepend=weights[0]), 0.0))
    builder = Builder()
    x = steps.add_to(builder)
    y = builder.variables("y", n, cost=n * (weights - rising))
    envelope = builder.variables("envelope", n, cost=n * rising)
    add_distances(builder, x[order], y, 0.0)
    builder.rows(n, (1, envelope), (-1, y), lower=0)
    builder.rows(n - 1, (1, envelope[1:]), (-1, envelope[:-1]), lower=0)
    program, units = balanced(builder.program(), np.maximum(-steps.lower, steps.upper))
    reply = linear_solver(program).solve()
    if reply.x is None or reply.duals is None:
        return None
    step = reply.x[x]
    step = np.where(np.abs(step) < NOISE, 0.0, step * units[x])
    # Among ties, the entry that the constraints value most goes on top, where it can grow.
    m = steps.row_upper.size
    prices = np.abs(reply.duals[:m] @ program.matrix[:m])[x] / units[x]
    sizes = np.abs(step)
    return Candidate(step, float(weights @ np.sort(sizes)), np.lexsort((prices, sizes.round(9))))


def descend(steps: Region, weights: Array, order: Indices, deadline: float) -> Candidate | None:
    """Alternate until nothing is gained. The first LP is solved whatever the deadline."""
    best = best_for_order(steps, weights, order)
    while best is not None and perf_counter() < deadline:
        following = best_for_order(steps, weights, best.order)
        if following is None or following.distance >= best.distance * (1 - 1e-9):
            break
        best = following
    return best


def search(steps: Region, weights: Array, order: Indices, deadline: float) -> Candidate | None:
    """Descend from ``order``, then from slightly disturbed copies of the best order."""
    rng = np.random.default_rng(0)
    best = descend(steps, weights, order, deadline)
    for _ in range(min(RESTARTS, order.size)):
        if best is None or perf_counter() >= deadline:
            break
        other = descend(steps, weights, _disturbed(best, rng), deadline)
        if other is not None and other.distance < best.distance:
            best = other
    return best


def _disturbed(candidate: Candidate, rng: np.random.Generator) -> Indices:
    """Its order with a few entries moved. Those deep among the zeros are not worth a try."""
    order = candidate.order.tolist()
    first = max(len(order) - 2 * int(np.count_nonzero(candidate.step)) - 1, 0)
    for source, target in rng.integers(first, len(order), size=(rng.integers(1, 4), 2)):
        order.insert(target, order.pop(source))
    return np.array(order)
