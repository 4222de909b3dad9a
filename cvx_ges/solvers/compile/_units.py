"""Natural units for the variables, so that solver tolerances mean the same for all data.

Rows relate the sizes of the variables in them; right-hand sides then fix the sizes themselves.
Sizes are shared within a CVXPY variable, so that stray tiny coefficients cannot distort them.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from ..._checks import Array, Indices

_MOST_STRETCH = 1e6


def indicator(labels: Indices, count: int | None = None) -> sp.csr_array:
    """One row for each label, with a 1 in the column that it names."""
    shape = (labels.size, int(labels.max(initial=-1)) + 1 if count is None else count)
    return sp.csr_array((np.ones(labels.size), labels, np.arange(labels.size + 1)), shape)


def _stretch(sizes: sp.csr_array, blocks: Indices) -> Array:
    """Enlarge columns that are far smaller than their block's others in every row."""
    sizes.sort_indices()
    rows = np.repeat(np.arange(sizes.shape[0]), np.diff(sizes.indptr))
    starts = np.flatnonzero(np.diff(rows * blocks.size + blocks[sizes.indices], prepend=-1))
    share = np.zeros(blocks.size)
    if starts.size:
        peaks = np.maximum.reduceat(sizes.data, starts)
        lengths = np.diff(starts, append=sizes.nnz)
        np.maximum.at(share, sizes.indices, sizes.data / np.repeat(peaks, lengths))
    small = (share > 0) & (share < 1e-2)
    return np.where(small, 1 / np.maximum(share, 1 / _MOST_STRETCH), 1.0)


def _relative(table: sp.csr_array) -> tuple[Array, Indices]:
    """Block sizes that make each row's entries alike (least squares in logarithms)."""
    table = table[np.diff(table.indptr) > 1]
    pattern, logs = table.copy(), table.copy()
    pattern.data[:], logs.data[:] = 1.0, np.log(table.data)
    averaging = sp.diags_array(1.0 / np.diff(table.indptr))
    coupling = pattern.T @ averaging @ pattern
    laplacian = sp.diags_array(pattern.sum(axis=0) * (1 + 1e-9) + 1e-9) - coupling
    pull = pattern.T @ (averaging @ logs.sum(axis=1)) - logs.sum(axis=0)
    sizes = np.exp(np.atleast_1d(spsolve(sp.csc_array(laplacian), pull)))
    return sizes, connected_components(coupling, directed=False)[1]


def column_scale(
    sizes: sp.csr_array,
    needed: Array,
    allowed: Array,
    objective: Array,
    blocks: Indices,
    integer: Array,
    guess: Array | None,
) -> tuple[Array, Indices]:
    """A size for each variable, and the groups of variables whose sizes are tied together.

    ``sizes`` holds absolute coefficients. A row's terms must reach ``needed`` and may reach
    ``allowed``; zero stands for no such news. ``guess`` is a point whose size overrules them.
    """
    whole = sizes @ integer
    needed, allowed = np.where(needed > 0, needed + whole, 0), allowed + whole
    sizes = sizes @ sp.diags_array(1.0 - integer) if integer.any() else sizes
    sizes.eliminate_zeros()
    stretch = _stretch(sp.vstack([sizes, sp.csr_array(objective[None])], format="csr"), blocks)
    table = sizes @ sp.csr_array(sp.diags_array(stretch) @ indicator(blocks))
    relative, groups = _relative(table)
    scale = stretch * relative[blocks]

    reach = sizes @ scale
    live = reach > 0
    row_groups = groups[table.indices[table.indptr[:-1][live]]]
    must, may = np.zeros(groups.max() + 1), np.full(groups.max() + 1, np.inf)
    np.maximum.at(must, row_groups, needed[live] / reach[live])
    np.minimum.at(may, row_groups, np.where(allowed > 0, allowed, np.inf)[live] / reach[live])
    zoom = np.where(must > 0, must, np.where(np.isfinite(may), may, 1.0))
    groups = groups[blocks]
    if guess is not None:
        seen = typical(guess / scale, groups)
        zoom = np.where(seen > 1e-8 * zoom, seen, zoom)
    # Powers of two scale without rounding, so points stay exactly on their bounds.
    return np.where(integer > 0, 1.0, np.exp2(np.round(np.log2(scale * zoom[groups])))), groups


def typical(x: Array, groups: Indices) -> Array:
    """The root mean square of ``x`` in each group."""
    return np.sqrt(np.bincount(groups, x * x) / np.maximum(np.bincount(groups), 1))
