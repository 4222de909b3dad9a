"""Exact orderings, faster than ``np.argsort`` on long vectors."""

import numpy as np

from .._checks import Array, Indices


def ascending(z: Array) -> Indices:
    """The order that sorts ``z``.

    NumPy sorts values several times faster than it sorts indices. So each index rides in the
    last bits of its value, and a second, nearly free pass mends what those bits disturbed.
    """
    if z.size < 2000 or not -np.inf < z.min() <= z.max() < np.inf:
        return z.argsort()
    mask = (1 << z.size.bit_length()) - 1
    packed = np.ascontiguousarray(z, dtype=float).view(np.int64) & ~mask
    packed |= np.arange(z.size)
    packed.view(float).sort()
    packed &= mask
    nearly = z[packed]
    order = packed.astype(np.intp, copy=False)
    return order if (nearly[1:] >= nearly[:-1]).all() else order[nearly.argsort(kind="stable")]


def largest(z: Array, k: int) -> Indices:
    """Where the ``k`` largest entries are, the smallest of them first."""
    if 2 * k > z.size or z.size < 256:
        return ascending(z)[z.size - k :]
    tail = None
    if k >= 200:
        # A sample gives a threshold a little below the tail; comparing is faster than selecting.
        sample = z[::16]
        rank = min(int(k / 16 + 3 * (k / 16) ** 0.5), sample.size)
        tail = np.flatnonzero(z >= np.partition(sample, -rank)[-rank])
    if tail is None or not k <= tail.size <= 3 * k:
        tail = np.argpartition(z, -k)[-k:]
    return tail[ascending(z[tail])[-k:]]
