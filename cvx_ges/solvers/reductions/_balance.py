"""Relative sizes of the variables, by Curtis-Reid scaling (Curtis and Reid, 1972).

The sizes ``exp(s)`` make the terms of each row alike. They solve, over the non-zeros of ``A``,

    minimise over s and r:   sum of  w[i, j] * (log|A[i, j]| + s[j] - r[i]) ** 2

Curtis and Reid take ``w = 1``. Here the fit is made robust by iteratively reweighted least squares,
so that an outlier or a stray tiny coefficient ends with little weight. The entries of one CVXPY
variable, a *block*, share one size unless the rows clearly say otherwise.

The fit leaves one factor free in each connected component of the matrix, a *group*.
``_scale_factors.py`` finds that factor.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from ..._checks import Array, Indices, Mask

# Terms within a factor of 100 of each other are ordinary data, and no sign of different units.
_ALIKE = np.log(100)
# Each reweighting costs a least-squares solve, and discounts outliers more sharply.
_REWEIGHTINGS = 8
# They stop once no logarithm moves by this much: sizes are rounded to powers of two anyway.
_CONVERGED = 0.1
# The weight of "a block's entries have one size", against 1 for a row: enough to break a tie in
# favour of the user's units.
_BLOCK_WEIGHT = 0.5
# The weight of a hint, such as a cost or a bound, which is weaker evidence than either.
_HINT_WEIGHT = 0.3
# Up to this many entries, a dense solve is cheaper than the overhead of conjugate gradients.
_MOST_DENSE_ENTRIES = 200_000
# Conjugate gradients stop early, since the sizes need only their order of magnitude.
_CG_TOLERANCE = 1e-4
_MOST_CG_ITERATIONS = 100
# Rows with more entries than this are sampled. Shorter ones may be a variable's only evidence.
_LONG_ROW = 20
# The sample keeps about this many entries, in all or for each column, whichever is more. That
# limits the cost of the fit on a large dense matrix.
_ENOUGH_ENTRIES = 100_000
_ENOUGH_PER_COLUMN = 10
# Makes the normal equations regular, which each group's free factor leaves singular.
_RIDGE = 1e-9


class _Entries(NamedTuple):
    """The non-zeros of a matrix, as the terms of the least-squares problem."""

    rows: Indices
    columns: Indices
    logs: Array  # of their absolute values
    weights: Array  # before any reweighting

    def residuals(self, log_sizes: Array, weights: Array) -> Array:
        """How far each term is from its row's weighted mean, which is the optimal ``r``."""
        terms = self.logs + log_sizes[self.columns]
        row_weights = np.maximum(np.bincount(self.rows, weights), _RIDGE)
        row_means = np.bincount(self.rows, weights * terms) / row_weights
        return terms - row_means[self.rows]


def _least_squares(entries: _Entries, weights: Array, start: Array) -> Array:
    """The optimal ``s`` for these weights.

    With ``r`` eliminated, the normal equations for the step from ``start`` have the matrix
    ``diag(d) - B.T @ B``, a graph Laplacian.
    """
    n = start.size
    rows, columns = entries.rows, entries.columns
    row_weights = np.maximum(np.bincount(rows, weights), _RIDGE)
    diagonal = np.bincount(columns, weights, n) * (1 + _RIDGE) + _RIDGE
    right_side = -np.bincount(columns, weights * entries.residuals(start, weights), n)
    values = weights / np.sqrt(row_weights)[rows]
    if n * max(n, row_weights.size) <= _MOST_DENSE_ENTRIES:
        B = np.zeros((row_weights.size, n))
        B[rows, columns] = values
        return start + np.linalg.solve(np.diag(diagonal) - B.T @ B, right_side)
    B = sp.csr_array((values, (rows, columns)), (row_weights.size, n))
    laplacian = LinearOperator((n, n), lambda v: diagonal * v - (B @ v) @ B, dtype=float)
    jacobi = sp.diags_array(1 / diagonal)
    step, _ = cg(laplacian, right_side, rtol=_CG_TOLERANCE, maxiter=_MOST_CG_ITERATIONS, M=jacobi)
    return start + step


def _robust_fit(entries: _Entries, log_sizes: Array, weights: Array) -> tuple[Array, Array]:
    """Iteratively reweighted least squares. Returns the last ``s`` and weights."""
    if not weights.size:
        return log_sizes, weights
    for iteration in range(_REWEIGHTINGS):
        previous = log_sizes
        log_sizes = _least_squares(entries, weights, log_sizes)
        residuals = np.abs(entries.residuals(log_sizes, weights))
        has_converged = iteration > 1 and np.abs(log_sizes - previous).max() < _CONVERGED
        if residuals.max() <= _ALIKE or has_converged:
            break
        # A power of 1 gives Huber's weights. Higher ones go on to ignore what is far off.
        power = 1 + iteration / 3
        weights = entries.weights / np.maximum(2 * residuals / _ALIKE, 1) ** power
    return log_sizes, weights


def medians(values: Array, labels: Indices, count: int) -> Array:
    """For each of ``count`` labels, the lower median of its values; NaN if it has none."""
    counts = np.bincount(labels, minlength=count)
    ordered = np.append(values[np.lexsort((values, labels))], np.nan)
    middles = np.cumsum(counts) - 1 - counts // 2
    return ordered[np.where(counts > 0, middles, -1)]


def _runs(table: sp.csr_array, blocks: Indices) -> tuple[_Entries, Indices]:
    """The matrix with a column for each block, and how many entries each of its own stands for.

    A *run* is one block's entries in one row. It counts as one term, their sum.
    """
    count = blocks[-1] + 1
    rows = np.repeat(np.arange(table.shape[0]), np.diff(table.indptr))
    owners = blocks[table.indices]
    starts = np.flatnonzero(np.diff(rows * count + owners, prepend=-1))
    lengths = np.diff(starts, append=owners.size)
    sums = np.add.reduceat(table.data, starts) if starts.size else np.zeros(0)
    return _Entries(rows[starts], owners[starts], np.log(sums), np.ones(starts.size)), lengths


def _groups(runs: _Entries, count: int) -> Indices:
    """The connected component of each of ``count`` blocks, which rows join."""
    in_same_row = np.flatnonzero(np.diff(runs.rows) == 0)
    edges = (runs.columns[in_same_row], runs.columns[in_same_row + 1])
    graph = sp.csr_array((np.ones(in_same_row.size), edges), (count, count))
    _, components = connected_components(graph, directed=False)
    return components


def _sampled_rows(table: sp.csr_array) -> Mask:
    """All short rows, and an evenly spaced sample of the long ones."""
    is_long = np.diff(table.indptr) > _LONG_ROW
    enough = max(_ENOUGH_ENTRIES, _ENOUGH_PER_COLUMN * table.shape[1])
    stride = table.nnz // enough + 1
    return ~is_long | (np.cumsum(is_long) % stride == 0)


def _single_entries(
    table: sp.csr_array, runs: _Entries, lengths: Indices, run_weights: Array
) -> tuple[_Entries, Array]:
    """The entries of the sampled rows, each at the scale of its run, and their first weights."""
    is_sampled = _sampled_rows(table)[runs.rows]
    at = np.repeat(is_sampled, lengths)
    lengths = lengths[is_sampled]
    rows = np.repeat(runs.rows[is_sampled], lengths)
    logs = np.log(table.data[at] * np.repeat(lengths, lengths))
    # A run that the blocks' fit has discounted starts so. A lone entry may just need its own size.
    weights = np.where(lengths > 1, run_weights[is_sampled], 1.0)
    entries = _Entries(rows, table.indices[at], logs, np.ones(logs.size))
    return entries, np.repeat(weights, lengths)


def _priors(hints: list[Array], blocks: Indices, first_row: int) -> list[_Entries]:
    """Extra rows for each block: one of ones, which keeps its sizes equal, and one of each hint."""
    count = blocks[-1] + 1
    priors = []
    for k, hint in enumerate([np.ones(blocks.size), *hints]):
        columns = np.flatnonzero((hint > 0) & (hint < np.inf))
        rows = first_row + k * count + blocks[columns]
        weights = np.full(columns.size, _BLOCK_WEIGHT if k == 0 else _HINT_WEIGHT)
        priors.append(_Entries(rows, columns, np.log(hint[columns]), weights))
    return priors


def _needs_own_sizes(
    parts: list[_Entries], weights: list[Array], log_sizes: Array, blocks: Indices
) -> bool:
    """Whether some column's mean residual is too large for it to keep its block's size."""
    residual_sums = np.zeros(blocks.size)
    weight_sums = np.zeros(blocks.size)
    for part, own in zip(parts, weights, strict=True):
        weighted = own * part.residuals(log_sizes, own)
        residual_sums += np.bincount(part.columns, weighted, blocks.size)
        weight_sums += np.bincount(part.columns, own, blocks.size)
    shares_a_block = np.bincount(blocks)[blocks] > 1
    is_far = np.abs(residual_sums) > _ALIKE / 2 * weight_sums
    return bool(np.any(shares_a_block & is_far))


def relative_sizes(
    table: sp.csr_array, blocks: Indices, hints: list[Array]
) -> tuple[Array, Indices]:
    """A size for each column, and its group. Sizes are comparable only within a group.

    ``table`` holds absolute coefficients. A hint has one more coefficient for each column, and is
    compared only within a block.
    """
    table.sort_indices()
    count = blocks[-1] + 1

    # First one size for each block.
    runs, lengths = _runs(table, blocks)
    block_sizes, run_weights = _robust_fit(runs, np.zeros(count), runs.weights)
    log_sizes = block_sizes[blocks]
    groups = _groups(runs, count)[blocks]

    # Then one for each column, if the single entries call for that.
    entries, entry_weights = _single_entries(table, runs, lengths, run_weights)
    priors = _priors(hints, blocks, table.shape[0])
    parts = [entries, *priors]
    weights = [entry_weights, *(prior.weights for prior in priors)]
    if _needs_own_sizes(parts, weights, log_sizes, blocks):
        joined = _Entries(*(np.concatenate(field) for field in zip(*parts, strict=True)))
        log_sizes, _ = _robust_fit(joined, log_sizes, np.concatenate(weights))
        usual = medians(log_sizes, blocks, count)[blocks]
        log_sizes = np.where(np.abs(log_sizes - usual) <= _ALIKE / 2, usual, log_sizes)

    centres = medians(log_sizes, groups, groups.max() + 1)
    return np.exp(log_sizes - centres[groups]), groups
