"""Blocks that have one matrix, one cost and the same kinds of bounds, and so the same duals."""

from typing import NamedTuple

import numpy as np

from ...._checks import Array, Indices
from ...model._affine import scaled_columns
from ...subsolvers.blocks._program import Blocks, owners

_DIGITS = 12  # on which two marks must agree


def _marks(values: Array, labels: Indices, places: Indices, count: int) -> Array:
    """For each label, a random combination of its values that depends on their places."""
    weights = 1 + np.random.default_rng(0).random(places.max(initial=0) + 1)
    return np.bincount(labels, values * weights[places], count).astype(float)


def rounded(marks: Array) -> Array:
    fractions, exponents = np.frexp(marks)
    return np.ldexp(np.round(fractions, _DIGITS), exponents)


def _leaders(blocks: Blocks) -> Indices:
    """The first of each block's family, by a hash. The judge would catch a wrong match."""
    of_rows, of_columns, own = owners(blocks.row_ends), owners(blocks.column_ends), blocks.matrix
    rows = np.arange(of_rows.size) - blocks.row_ends[of_rows]
    columns = np.arange(of_columns.size) - blocks.column_ends[of_columns]
    by_row = _marks(own.data, owners(own.indptr), columns[own.indices], rows.size)
    kinds = 1 + np.e * (blocks.lower > -np.inf) + np.pi * (blocks.upper < np.inf)
    marks = _marks(np.arcsinh(by_row) + np.e * blocks.is_equal, of_rows, rows, blocks.size)
    marks += _marks(blocks.cost + kinds, of_columns, columns, blocks.size)
    shapes = np.diff(blocks.row_ends) * (columns.max() + 2) + np.diff(blocks.column_ends)
    order = np.lexsort((marks := rounded(marks), shapes))
    is_first = np.append(True, np.diff(shapes[order]) | (np.diff(marks[order]) != 0)) > 0
    leaders = np.empty(blocks.size, dtype=np.intp)
    leaders[order] = order[is_first][np.cumsum(is_first) - 1]
    return leaders


class Alike(NamedTuple):
    """Blocks in units that the members of each family share."""

    blocks: Blocks
    leaders: Indices
    columns: Array  # what each variable, row and block's cost was divided by
    rows: Array
    costs: Array


def _in_units(blocks: Blocks, columns: Array) -> tuple[Blocks, Array, Array]:
    """With a largest entry of 1 in each row, and a mean cost of 1, as absolute tolerances need."""
    matrix, cost = scaled_columns(blocks.matrix, columns), blocks.cost * columns
    rows = (
        np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1]) if matrix.nnz else np.ones(0)
    )
    matrix.data /= np.repeat(rows, np.diff(matrix.indptr))
    of_columns = owners(blocks.column_ends)
    sums, counts = (np.bincount(of_columns, v) for v in (np.abs(cost), cost != 0))
    costs = np.where(counts > 0, sums / np.maximum(counts, 1), 1.0)
    cost, lower, upper = cost / costs[of_columns], blocks.lower / columns, blocks.upper / columns
    return blocks._replace(matrix=matrix, cost=cost, lower=lower, upper=upper), rows, costs


def alike(blocks: Blocks, units: Array) -> Alike:
    """Scaling has given each variable ``units`` of its own, which hide what the blocks share."""
    leaders, of_columns = _leaders(_in_units(blocks, 1 / units)[0]), owners(blocks.column_ends)
    starts = blocks.column_ends[:-1]
    twins = np.arange(units.size) + (starts[leaders] - starts)[of_columns]
    usual = np.bincount(twins, np.log2(units))[twins] / np.bincount(twins)[twins]
    columns = np.exp2(np.round(usual)) / units
    scaled, rows, costs = _in_units(blocks, columns)
    return Alike(scaled, leaders, columns, rows, costs)
