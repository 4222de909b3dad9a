"""The ordered weighted mean of every window of a series, without sorting every window.

Only the k largest entries of a window carry weight. A group of ``span`` consecutive windows shares
a core of ``lookback - span + 1`` entries, and the rest of each window lies in a short fringe on
either side. So the k largest of one large group's core are found once, and the group is split
again and again, each part merging just its own stretch of fringe into those k. The work for each
window is of the order of k log k whatever the data, and does not grow with the lookback.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._checks import Array

CHUNK_ENTRIES = 1 << 19  # of the largest scratch array
SMALLEST_SPAN = 16
PARTS = 4
ROW_PIECE = 4096  # einsum would cut longer rows itself, at places that vary with their number


class TailMean:
    """``weights @ sorted_window``, for weights that sum to 1.

    A row's result depends on that row alone, to the last bit, which BLAS does not promise.
    """

    def __init__(self, weights: Array) -> None:
        tail = weights[int(np.argmax(weights != 0)) :]
        self.size = tail.size
        # Equal weights become one power of two, so that means of whole numbers come out exact.
        self._shares = np.ldexp(tail / tail.max(), -self.size.bit_length())
        self._total = self._shares.sum()
        self._last = int(np.flatnonzero(tail)[-1])

    def __call__(self, ascending: Array) -> Array:
        tail = ascending[:, -self.size :]
        means = np.einsum("ij,j->i", tail[:, :ROW_PIECE], self._shares[:ROW_PIECE])
        for start in range(ROW_PIECE, self.size, ROW_PIECE):
            piece = slice(start, start + ROW_PIECE)
            means += np.einsum("ij,j->i", tail[:, piece], self._shares[piece])
        means /= self._total
        # Kept between its entries, or rounding would make a flat window flag its own value.
        np.maximum(means, tail[:, 0], out=means)
        return np.minimum(means, tail[:, self._last], out=means)


def rolling_tail_mean(x: Array, lookback: int, mean: TailMean) -> Array:
    """``mean`` of each of the ``len(x) - lookback + 1`` windows of ``x``."""
    result = np.empty(x.size - lookback + 1)
    k = mean.size
    step = max(CHUNK_ENTRIES // (k + SMALLEST_SPAN), SMALLEST_SPAN)
    if lookback < k + 2 * SMALLEST_SPAN:  # too little to share
        windows = sliding_window_view(x, lookback)
        for start in range(0, result.size, step):
            result[start : start + step] = mean(np.sort(windows[start : start + step]))
        return result

    span = SMALLEST_SPAN
    while span * PARTS <= min(lookback - k, step, result.size):
        span *= PARTS
    step -= step % span
    for start in range(0, result.size, step):
        size = min(step, result.size - start)
        piece = np.pad(x[start : start + size + lookback - 1], (0, -size % span))
        result[start : start + size] = _whole_groups(piece, lookback, span, mean)[:size]
    return result


def _whole_groups(x: Array, lookback: int, span: int, mean: TailMean) -> Array:
    k = mean.size
    cores = sliding_window_view(x, lookback - span + 1)[span - 1 :: span]
    largest = np.sort(cores)[:, -k:]
    while span > SMALLEST_SPAN:
        part = span // PARTS
        gained = sliding_window_view(_fringes(x, lookback, span), span - part, axis=1)
        merged = np.empty((len(largest), PARTS, k + span - part))
        merged[:, :, :k] = largest[:, None]
        merged[:, :, k:] = gained[:, part - 1 :: part]
        merged.sort()
        largest, span = merged.reshape(-1, merged.shape[2])[:, -k:], part

    # A window repeats the one before it unless the entry that left or came beats the core's k-th.
    fringes = _fringes(x, lookback, span)
    matters = fringes > largest[:, :1]
    differs = np.ones((len(largest), span), dtype=bool)
    differs[:, 1:] = matters[:, : span - 1] | matters[:, span - 1 :]
    group, offset = np.nonzero(differs)
    gained = sliding_window_view(fringes, span - 1, axis=1)[group, offset]
    merged = np.concatenate([largest[group], gained], axis=1)
    merged.sort()
    return mean(merged)[np.cumsum(differs) - 1]


def _fringes(x: Array, lookback: int, span: int) -> Array:
    """For each group, the ``span - 1`` entries before its core, then as many after it."""
    stretches = sliding_window_view(x, span - 1)
    after = stretches[lookback::span]
    return np.concatenate([stretches[::span][: len(after)], after], axis=1)
