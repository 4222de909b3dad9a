"""Finding the blocks that have fixed recourse in common, and scaling the blocks.

Blocks with the same matrix ``W``, the same cost ``c`` and the same kinds of bounds have the same
dual feasible set, so a dual solution of one bounds the cost of all. They are a *family*.

The model's scaling gives each variable a unit of its own, which hides that blocks are equal. So
they are compared in the user's units, and the members of a family are then scaled alike.
"""

from typing import NamedTuple

import numpy as np

from ...._checks import Array, Indices
from ...model._affine import scaled_columns
from ...subsolvers.blocks._program import Blocks, owners

# The digits on which two hashes must agree. With more, rounding would part equal blocks; with
# fewer, blocks that differ would be matched.
_DIGITS = 12


def _hashes(values: Array, labels: Indices, places: Indices, count: int) -> Array:
    """For each of ``count`` labels, a sum of its values with a random weight for each place."""
    weights = 1 + np.random.default_rng(0).random(places.max(initial=0) + 1)
    return np.bincount(labels, values * weights[places], count).astype(float)


def rounded(hashes: Array) -> Array:
    """To about ``_DIGITS`` significant digits."""
    fractions, exponents = np.frexp(hashes)
    return np.ldexp(np.round(fractions, _DIGITS), exponents)


def _leaders(blocks: Blocks) -> Indices:
    """The first member of each block's family, by a hash. The judge would catch a wrong match."""
    matrix = blocks.matrix
    of_rows = owners(blocks.row_ends)
    of_columns = owners(blocks.column_ends)
    # The place of each row and each column within its block.
    rows = np.arange(of_rows.size) - blocks.row_ends[of_rows]
    columns = np.arange(of_columns.size) - blocks.column_ends[of_columns]

    # arcsinh makes the hash non-linear, and irrational factors keep the flags apart from the data.
    row_hashes = _hashes(matrix.data, owners(matrix.indptr), columns[matrix.indices], rows.size)
    row_hashes = np.arcsinh(row_hashes) + np.e * blocks.is_equal
    bound_kinds = 1 + np.e * (blocks.lower > -np.inf) + np.pi * (blocks.upper < np.inf)
    hashes = _hashes(row_hashes, of_rows, rows, blocks.size)
    hashes += _hashes(blocks.cost + bound_kinds, of_columns, columns, blocks.size)
    hashes = rounded(hashes)
    shapes = np.diff(blocks.row_ends) * (columns.max() + 2) + np.diff(blocks.column_ends)

    order = np.lexsort((hashes, shapes))
    differs_from_previous = (np.diff(shapes[order]) != 0) | (np.diff(hashes[order]) != 0)
    is_leader = np.append(True, differs_from_previous)
    families = np.cumsum(is_leader) - 1
    leaders = np.empty(blocks.size, dtype=np.intp)
    leaders[order] = order[is_leader][families]
    return leaders


class Alike(NamedTuple):
    """Blocks in units that the members of each family share."""

    blocks: Blocks
    leaders: Indices  # for each block, the first member of its family
    columns: Array  # what each variable was divided by
    rows: Array  # what each row was divided by
    costs: Array  # what each block's cost was divided by


def _in_units(blocks: Blocks, columns: Array) -> tuple[Blocks, Array, Array]:
    """The blocks in the variables ``y / columns``, and the divisors of their rows and costs.

    Each row gets a largest entry of 1, and each block's non-zero costs a mean size of 1, since the
    blocks' solvers have absolute tolerances.
    """
    matrix = scaled_columns(blocks.matrix, columns)
    row_units = np.ones(0)
    if matrix.nnz:
        row_units = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    matrix.data /= np.repeat(row_units, np.diff(matrix.indptr))

    cost = blocks.cost * columns
    of_columns = owners(blocks.column_ends)
    sums = np.bincount(of_columns, np.abs(cost))
    counts = np.bincount(of_columns, cost != 0)
    cost_units = np.where(counts > 0, sums / np.maximum(counts, 1), 1.0)
    scaled = blocks._replace(
        matrix=matrix,
        cost=cost / cost_units[of_columns],
        lower=blocks.lower / columns,
        upper=blocks.upper / columns,
    )
    return scaled, row_units, cost_units


def alike(blocks: Blocks, units: Array) -> Alike:
    """Find the families of blocks whose variables were scaled by ``units``, and rescale them."""
    as_written, _, _ = _in_units(blocks, 1 / units)
    leaders = _leaders(as_written)

    # Each variable's counterpart is the one at the same place in its family's leader.
    starts = blocks.column_ends[:-1]
    shifts = starts[leaders] - starts
    counterparts = np.arange(units.size) + shifts[owners(blocks.column_ends)]
    # Counterparts share the geometric mean of their units, as a power of 2 so that it is exact.
    log_sums = np.bincount(counterparts, np.log2(units))
    mean_logs = log_sums[counterparts] / np.bincount(counterparts)[counterparts]
    columns = np.exp2(np.round(mean_logs)) / units

    scaled, rows, costs = _in_units(blocks, columns)
    return Alike(scaled, leaders, columns, rows, costs)
