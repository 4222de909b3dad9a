"""Blocks that have one matrix, one cost and the same kinds of bounds, and so the same duals."""

import numpy as np

from ...._checks import Array, Indices
from ...subsolvers.blocks._program import Blocks, owners

_DIGITS = 12  # on which two marks must agree


def _marks(values: Array, labels: Indices, places: Indices, count: int) -> Array:
    """For each label, a random combination of its values that depends on their places."""
    weights = 1 + np.random.default_rng(0).random(places.max(initial=0) + 1)
    return np.bincount(labels, values * weights[places], count)


def rounded(marks: Array) -> Array:
    fractions, exponents = np.frexp(marks)
    return np.ldexp(np.round(fractions, _DIGITS), exponents)


def families(blocks: Blocks) -> list[Indices]:
    """By a hash. A wrong match gives duals that the judge turns down."""
    of_rows, of_columns, own = owners(blocks.row_ends), owners(blocks.column_ends), blocks.matrix
    rows = np.arange(of_rows.size) - blocks.row_ends[of_rows]
    columns = np.arange(of_columns.size) - blocks.column_ends[of_columns]
    by_row = _marks(own.data, owners(own.indptr), columns[own.indices], rows.size)
    kinds = 1 + np.e * (blocks.lower > -np.inf) + np.pi * (blocks.upper < np.inf)
    marks = _marks(np.arcsinh(by_row) + np.e * blocks.is_equal, of_rows, rows, blocks.size)
    marks += _marks(blocks.cost + kinds, of_columns, columns, blocks.size)
    shapes = np.diff(blocks.row_ends) * (columns.max() + 2) + np.diff(blocks.column_ends)
    order = np.lexsort((marks := rounded(marks), shapes))
    return np.split(order, np.flatnonzero(np.diff(shapes[order]) | (np.diff(marks[order]) != 0)) + 1)
