"""Batcher's odd-even network, cut down to what given weights need.

The relaxed network (Goemans, 2015) is exact as soon as it sorts every permutation of the
weights. So where the lowest weights are equal, it only has to find and sort the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._checks import Array, Indices

Layer = tuple[Indices, Indices]  # wires that get the larger value, and the smaller


@dataclass
class Network:
    """Over ``v = (inputs, new variables)``: ``balance @ v == 0`` and ``order @ v >= 0``."""

    balance: sp.csr_array
    order: sp.csr_array
    outputs: Indices  # the variable that goes with each ascending weight


def _block(ranked: int) -> int:
    return 1 << max(ranked - 1, 0).bit_length()


def comparator_estimate(n: int, ranked: int) -> int:
    """About how many comparators find and sort the ``ranked`` largest of ``n``."""
    block = _block(ranked)
    depth = block.bit_length() - 1
    return int(n * (depth * depth - depth + 4) / 4 + max(n - block, 0) * depth)


def _merge(half: int) -> Iterator[Layer]:
    """Merge two sorted runs of length ``half``."""
    wires = np.arange(2 * half)
    yield wires[:half], wires[half:]
    distance = half // 2
    while distance:
        first = wires[(wires & distance > 0) & (wires + distance < 2 * half)]
        yield first, first + distance
        distance //= 2


def _layers(n: int, ranked: int) -> Iterator[Layer]:
    """Merge ever longer runs, keeping only the top block of each. Wire 0 ends up largest."""
    span = 1
    while span < n:
        half = min(span, _block(ranked))
        wires = np.concatenate([np.arange(half), span + np.arange(half)])
        starts = np.arange(0, n, 2 * span)[:, None]
        for first, second in _merge(half):
            high, low = (starts + wires[first]).ravel(), (starts + wires[second]).ravel()
            yield high[low < n], low[low < n]  # absent wires hold minus infinity and never move
        span *= 2


def _needed(n: int, ranked: int, weights: Array | None) -> list[Layer]:
    """Drop, from the end, comparators whose two results only meet equal weights."""
    pending = np.full(n, np.nan) if weights is None else weights[::-1].copy()
    kept = []
    for high, low in reversed(list(_layers(n, ranked))):
        needed = pending[high] != pending[low]
        kept.append((high[needed], low[needed]))
        pending[high[needed]] = pending[low[needed]] = np.nan
    return kept[::-1]


def build(n: int, ranked: int, weights: Array | None) -> Network:
    """The network for ascending ``weights``, or for any weights if they are None."""
    current, total = np.arange(n), n
    comparators = [np.zeros((4, 0), dtype=int)]
    for high, low in _needed(n, ranked, weights):
        larger = total + np.arange(high.size)
        smaller = larger + high.size
        comparators.append(np.stack([current[high], current[low], larger, smaller]))
        current[high], current[low] = larger, smaller
        total += 2 * high.size
    rows = (total - n) // 2
    a, b, hi, lo = (
        sp.csr_array((np.ones(rows), columns, np.arange(rows + 1)), (rows, total))
        for columns in np.hstack(comparators)
    )
    return Network(hi + lo - a - b, sp.vstack([hi - a, hi - b], format="csr"), current[::-1])
