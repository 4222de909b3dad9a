"""An estimate of the multiplications in a sparse Cholesky factorisation, without doing it.

Eliminating a node with ``d`` neighbours costs about ``d^2``, and joins those neighbours. The total
depends on the order, so the estimate is the least of three: a dense factor, the envelope of the
reverse Cuthill-McKee order, and the minimum degree order.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

# Up to this many nodes, a factor may as well be dense.
_FEW_NODES = 120
# A node with more neighbours would widen the whole envelope, so it is put last.
_CROWDED = 150
# Minimum degree loops in Python. It is run only where the other estimates reach these flops,
_WORTH_A_CLOSER_LOOK = 3e8
# and on at most this many nodes, since it keeps a bit for every pair.
_MOST_NODES = 10_000
# It stops once every node has more neighbours than this, and counts the rest as dense.
_HIGHEST_DEGREE = 400


def _dense_flops(size: int) -> float:
    """A rough figure for a part that fills in. A full matrix would take ``size^3 / 3``."""
    return size**3 / 10


def _envelope_flops(graph: sp.csr_array) -> float:
    """Quick, and right for a chain, but far too high for blocks that share a few nodes."""
    size = graph.shape[0]
    thin = np.flatnonzero(np.diff(graph.indptr) <= _CROWDED)
    if size <= _FEW_NODES or not thin.size:
        return np.inf
    subgraph = graph[thin][:, thin]
    place = np.argsort(reverse_cuthill_mckee(subgraph, symmetric_mode=True))
    edges = subgraph.tocoo()
    widths = np.zeros(thin.size)  # from each row's first entry to its diagonal
    np.maximum.at(widths, edges.row, place[edges.row] - place[edges.col])
    crowded = size - thin.size
    return float(np.sum((widths + crowded) ** 2.0)) + _dense_flops(crowded)


def _minimum_degree_flops(graph: sp.csr_array) -> float:
    """Eliminate the node of fewest neighbours, and join those, until the rest is crowded."""
    # The adjacency matrix, with its diagonal, as bits. It is seen as bytes to reach one bit, and
    # as 64-bit words to merge and count whole rows.
    size = graph.shape[0]
    words_per_row = (size + 63) // 64
    words = np.zeros((size, words_per_row), dtype=np.uint64)
    octets = words.view(np.uint8)
    edges = (graph + sp.eye_array(size)).tocoo()
    bits = (128 >> (edges.col % 8)).astype(np.uint8)
    np.bitwise_or.at(octets, (edges.row, edges.col // 8), bits)

    degrees = np.bitwise_count(words).sum(axis=1)
    flops = 0.0
    for remaining in range(size, 0, -1):
        node = int(degrees.argmin())
        if degrees[node] > _HIGHEST_DEGREE:
            return flops + _dense_flops(remaining)
        neighbours = np.flatnonzero(np.unpackbits(octets[node]))
        words[neighbours] |= words[node]
        octets[neighbours, node // 8] ^= 128 >> (node % 8)  # they lose the node itself
        degrees[neighbours] = np.bitwise_count(words[neighbours]).sum(axis=1)
        degrees[node] = size + 1  # so that it is never chosen again
        flops += neighbours.size**2
    return flops


def sparse_flops(graph: sp.csr_array) -> float:
    """The estimate for a symmetric matrix with this pattern."""
    flops = min(_dense_flops(graph.shape[0]), _envelope_flops(graph))
    if flops >= _WORTH_A_CLOSER_LOOK and graph.shape[0] <= _MOST_NODES:
        return min(flops, _minimum_degree_flops(graph))
    return flops
