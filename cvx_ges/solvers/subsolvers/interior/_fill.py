"""About how many multiplications a sparse factorisation needs, without doing it."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

_SMALL = 120  # nodes, which may as well be dense
_CROWDED = 150  # neighbours: such a node goes last
_WORTH_A_CLOSER_LOOK = 3e8
_MOST_NODES, _HIGHEST_DEGREE = 10_000, 400  # for that look


def _in_a_band(graph: sp.csr_array) -> float:
    """Quick, and right for a chain, but far too high for blocks that share a few nodes."""
    size = graph.shape[0]
    thin = np.flatnonzero(np.diff(graph.indptr) <= _CROWDED)
    if size <= _SMALL or not thin.size:
        return np.inf
    chain = graph[thin][:, thin]
    place = np.argsort(reverse_cuthill_mckee(chain, symmetric_mode=True))
    edges, widths = chain.tocoo(), np.zeros(thin.size)
    np.maximum.at(widths, edges.row, place[edges.row] - place[edges.col])
    crowded = size - thin.size
    return float(np.sum((widths + crowded) ** 2.0)) + crowded**3 / 10


def _by_least_degree(graph: sp.csr_array) -> float:
    """Eliminate the node of fewest neighbours, and join those, until the rest is crowded."""
    size = graph.shape[0]
    links = np.zeros((size, -(-size // 64) * 8), dtype=np.uint8)
    edges = (graph + sp.eye_array(size)).tocoo()
    np.bitwise_or.at(links, (edges.row, edges.col // 8), (128 >> edges.col % 8).astype(np.uint8))
    words, flops = links.view(np.uint64), 0.0
    degrees = np.bitwise_count(words).sum(axis=1)
    for left in range(size, 0, -1):
        if degrees[node := int(degrees.argmin())] > _HIGHEST_DEGREE:
            return flops + left**3 / 10
        neighbours = np.flatnonzero(np.unpackbits(links[node]))
        words[neighbours] |= words[node]
        links[neighbours, node // 8] ^= 128 >> node % 8
        degrees[neighbours] = np.bitwise_count(words[neighbours]).sum(axis=1)
        degrees[node], flops = size + 1, flops + neighbours.size**2
    return flops


def sparse_flops(graph: sp.csr_array) -> float:
    flops = min(graph.shape[0] ** 3 / 10, _in_a_band(graph))
    if flops >= _WORTH_A_CLOSER_LOOK and graph.shape[0] <= _MOST_NODES:
        return min(flops, _by_least_degree(graph))
    return flops
