"""A model's two stages, where each block has one cost that everything else wants low.

The objective, the rows that add up many blocks and the terms' entries are the *readers* of the
second stage. Each must be a sum of the blocks' costs with *loads* that are not negative.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices, Mask
from ...model._affine import scaled_columns
from ...model._model import Model
from ...model._sparse import Block, stacked
from ...subsolvers.blocks._program import CANCELLED, Blocks, owners
from .._elimination import picking
from ._families import Alike, alike
from ._partition import FEWEST_BLOCKS, FIRST, Partition, partitions


@dataclass(eq=False)
class Split:
    model: Model
    first: Indices  # the first stage's variables
    columns: Indices  # the second's, by block
    rows: Indices
    units: Array  # of all the variables, in the user's
    alike: Alike
    technology: sp.csr_array  # the blocks' rows in the linking variables
    linking: Indices
    carriers: Indices  # the rows that add up many blocks
    loads: list[sp.csr_array]  # of the objective, of each carrier and of each term

    @property
    def blocks(self) -> Blocks:
        return self.alike.blocks

    @cached_property
    def first_rows(self) -> Indices:
        return np.delete(np.arange(self.model.b.size), self.rows)

    @cached_property
    def of_rows(self) -> Indices:
        """The block of each of ``rows``."""
        return owners(self.blocks.row_ends)

    @cached_property
    def sides(self) -> Array:
        return self.model.b[self.rows] / self.alike.rows

    @cached_property
    def linked(self) -> sp.csr_array:
        """The transpose of the technology matrix."""
        return self.technology.T.tocsr()

    @cached_property
    def families(self) -> list[Indices]:
        order = np.argsort(self.alike.leaders, kind="stable")
        ends = np.append(0, np.bincount(self.alike.leaders).cumsum())
        return [
            order[ends[k] : ends[k + 1]] for k in np.flatnonzero(np.diff(ends) >= FEWEST_BLOCKS)
        ]

    def __str__(self) -> str:
        return (
            f"two stages: {self.linking.size:,} linking variables and {self.blocks.size:,} blocks"
        )


def _readers(model: Model, carriers: Indices) -> list[sp.csr_array | Block]:
    found: list[sp.csr_array | Block] = [sp.csr_array(model.q[None])]
    found += [model.A[[row]] for row in carriers]
    for term in model.terms:
        own = term.affine.sparse if term.affine else None
        own = sp.csr_array((term.size, term.columns.size)) if own is None else own
        found.append(Block(own.data, term.columns[own.indices], own.indptr))
    return found


def _costs(readers: sp.csr_array, of_columns: Indices) -> tuple[Array, sp.csr_array, Mask]:
    """The costs as each block's last reader has them, the loads, and the blocks with several."""
    n, reader = of_columns.size, owners(readers.indptr)
    block, last = of_columns[readers.indices], np.zeros(n, dtype=np.intp)
    last[block] = reader
    cost, is_last = np.zeros(n), reader == last[block]
    cost[readers.indices[is_last]] = readers.data[is_last]
    costs = picking(np.where(cost != 0, of_columns, -1), cost, n)
    loads = sp.csr_array(readers @ costs)
    loads.data /= np.bincount(costs.indices, costs.data**2, n)[loads.indices]
    by_block = picking(of_columns, np.ones(n), n)
    errors = abs(readers - abs(loads) @ costs.T) @ by_block - CANCELLED * abs(readers) @ by_block
    is_torn = np.zeros(n, dtype=bool)
    is_torn[errors.indices[errors.data > 0]] = True
    return cost, loads, is_torn


def _strays(partition: Partition, in_terms: Indices) -> Mask:
    """Blocks that are not scenarios, but parts of the first stage that link nothing."""
    n = partition.of_columns.size
    widths, heights = (np.bincount(labels + 1, minlength=n + 1)[1:] for labels in partition)
    live = np.flatnonzero(widths)
    kinds, counts = np.unique(
        widths[live] * (heights.max() + 1) + heights[live], return_inverse=True, return_counts=True
    )[1:]
    is_stray = np.zeros(n, dtype=bool)
    is_stray[live] = counts[kinds] < FEWEST_BLOCKS
    is_stray[in_terms] = False
    return is_stray & (FEWEST_BLOCKS * widths[is_stray].sum() <= n)


def _split(model: Model, units: Array, partition: Partition) -> Split | None:
    (of_columns, of_rows), n = partition, model.q.size
    carriers = np.flatnonzero(
        (of_rows == FIRST) & (model.absolute_rows @ (1.0 * (of_columns != FIRST)) > 0)
    )
    parts = _readers(model, carriers)
    edges = np.cumsum([0, *(len(part.indptr) - 1 for part in parts)])
    readers = stacked(parts, n)
    readers.data *= of_columns[readers.indices] != FIRST
    readers.eliminate_zeros()
    cost, loads, is_torn = _costs(readers, of_columns)
    # An equality could want a cost high.
    is_torn[loads[1 : 1 + np.count_nonzero(carriers < model.equalities)].indices] = True
    goes_first = np.append(is_torn | _strays(partition, loads[1 + carriers.size :].indices), True)
    of_columns, of_rows = (np.where(goes_first[labels], FIRST, labels) for labels in partition)
    if FEWEST_BLOCKS * (first := np.flatnonzero(of_columns == FIRST)).size > n:
        return None

    widths, heights = (
        np.bincount(labels + 1, minlength=n + 1)[1:] for labels in (of_columns, of_rows)
    )
    live = np.flatnonzero(widths)
    live = live[np.lexsort((widths[live], heights[live]))]  # blocks of one shape go together
    places = np.full(n + 1, -1)
    places[live] = np.arange(live.size)
    columns, rows = (
        np.argsort(places[labels], kind="stable")[np.count_nonzero(labels == FIRST) :]
        for labels in (of_columns, of_rows)
    )
    later = model.A[rows]
    technology = later[:, first]
    used = np.flatnonzero(np.bincount(technology.indices, minlength=first.size))
    if not used.size:
        return None
    row_ends, column_ends = (np.append(0, sizes[live].cumsum()) for sizes in (heights, widths))
    data = rows < model.equalities, cost[columns], model.lower[columns], model.upper[columns]
    blocks = Blocks(later[:, columns], *data, row_ends, column_ends)
    own = alike(blocks, units[columns])
    loads, technology = scaled_columns(loads[:, live], own.costs), technology[:, used]
    technology.data /= own.rows[owners(technology.indptr)]
    by_reader = [loads[a:b] for a, b in pairwise(edges)]
    return Split(
        model, first, columns, rows, units, own, technology, first[used], carriers, by_reader
    )


def split(model: Model, units: Array) -> Split | None:
    if model.indicators is not None or np.any(model.lower > model.upper):
        return None
    return next(filter(None, (_split(model, units, own) for own in partitions(model))), None)
