"""Checking that a partition is a two-stage model, and extracting its data.

Outside its own rows, a block's variables ``y_s`` stand only in the *readers*: the objective, the
entries of the terms' arguments, and the rows that add up many blocks, called *carriers*. The block
can be solved alone only if they all want the same of it. So each reader ``r`` must be

    (a function of the first stage) + sum(loads[r, s] * c_s y_s for each block s)

with one cost vector ``c_s`` for each block, and with *loads* that are not negative. For a mean,
the loads are the probabilities. A block that fails this test joins the first stage.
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
from ...subsolvers.blocks._program import CANCELLED, Blocks, ends_of, owners
from .._elimination import picking
from ._families import Alike, alike
from ._partition import FEWEST_BLOCKS, FIRST, Partition, partitions


@dataclass(eq=False)
class Split:
    """A model in two stages. The blocks' rows are ``blocks.matrix @ y <= sides - technology @ x``.

    There ``x`` holds just the linking variables, and the rows and ``y`` are scaled by ``alike``.
    """

    model: Model
    first: Indices  # the first stage's variables
    columns: Indices  # the second stage's variables, block by block
    rows: Indices  # its rows, likewise
    units: Array  # the scale factor of each of the model's variables
    alike: Alike
    technology: sp.csr_array
    linking: Indices  # the first stage's variables that stand in the blocks' rows
    carriers: Indices  # the rows that add up many blocks
    loads: list[sp.csr_array]  # of the objective, of each carrier and of each term

    @property
    def blocks(self) -> Blocks:
        return self.alike.blocks

    @property
    def sum_loads(self) -> list[sp.csr_array]:
        """The loads of the objective and of each carrier, one row each."""
        return self.loads[: 1 + self.carriers.size]

    @property
    def term_loads(self) -> list[sp.csr_array]:
        """The loads of each term, with a row for each entry of its argument."""
        return self.loads[1 + self.carriers.size :]

    @cached_property
    def first_rows(self) -> Indices:
        """The model's rows that are in no block, with the carriers."""
        return np.delete(np.arange(self.model.b.size), self.rows)

    @cached_property
    def of_rows(self) -> Indices:
        """The block of each of ``rows``."""
        return owners(self.blocks.row_ends)

    @cached_property
    def sides(self) -> Array:
        """The blocks' right sides ``h``."""
        return self.model.b[self.rows] / self.alike.rows

    @cached_property
    def linked(self) -> sp.csr_array:
        """The transpose of the technology matrix."""
        return self.technology.T.tocsr()

    @cached_property
    def families(self) -> list[Indices]:
        """The members of each family that is large enough to be worth sharing its duals."""
        order = np.argsort(self.alike.leaders, kind="stable")
        sizes = np.bincount(self.alike.leaders)
        ends = ends_of(sizes)
        return [order[ends[k] : ends[k + 1]] for k in np.flatnonzero(sizes >= FEWEST_BLOCKS)]

    def __str__(self) -> str:
        return (
            f"two stages: {self.linking.size:,} linking variables and {self.blocks.size:,} blocks"
        )


def _readers(model: Model, carriers: Indices, is_recourse: Mask) -> tuple[sp.csr_array, Indices]:
    """The readers' coefficients of the second stage, a row for each reader.

    Also the boundaries between the rows of the objective, of each carrier and of each term.
    """
    parts: list[sp.csr_array | Block] = [sp.csr_array(model.q[None])]
    parts += [model.A[[row]] for row in carriers]
    for term in model.terms:
        sparse = term.affine.sparse if term.affine else None
        if sparse is None:
            sparse = sp.csr_array((term.size, term.columns.size))
        parts.append(Block(sparse.data, term.columns[sparse.indices], sparse.indptr))
    readers = stacked(parts, model.q.size)
    readers.data *= is_recourse[readers.indices]
    readers.eliminate_zeros()
    heights = np.array([len(part.indptr) - 1 for part in parts])
    return readers, ends_of(heights)


def _costs_and_loads(
    readers: sp.csr_array, of_columns: Indices
) -> tuple[Array, sp.csr_array, Mask]:
    """Factorise the readers as ``loads @ costs``, where ``costs`` has a row for each block.

    Returns each variable's cost, the loads, and the blocks for which that fails. Those are read
    through two different costs, or with a negative load.
    """
    n = of_columns.size
    reader = owners(readers.indptr)  # of each non-zero
    block = of_columns[readers.indices]

    # Any reader of a block can define its cost. The last is the easiest to find.
    last_reader = np.zeros(n, dtype=np.intp)
    last_reader[block] = reader
    is_last = reader == last_reader[block]
    cost = np.zeros(n)
    cost[readers.indices[is_last]] = readers.data[is_last]
    cost_columns = picking(np.where(cost != 0, of_columns, -1), cost, n)  # a column for each block

    # The loads that fit best, by least squares.
    loads = sp.csr_array(readers @ cost_columns)
    squared_norms = np.bincount(cost_columns.indices, cost_columns.data**2, n)
    loads.data /= squared_norms[loads.indices]

    # With abs(loads), a negative load leaves a residual too.
    residuals = abs(readers - abs(loads) @ cost_columns.T)
    by_block = picking(of_columns, np.ones(n), n)
    excess = residuals @ by_block - CANCELLED * abs(readers) @ by_block
    fails = np.zeros(n, dtype=bool)
    fails[excess.indices[excess.data > 0]] = True
    return cost, loads, fails


def _block_shapes(partition: Partition) -> tuple[Indices, Indices]:
    """How many rows and how many variables have each block number."""
    n = partition.of_columns.size
    # The shift makes FIRST countable, and it is then left out.
    heights = np.bincount(partition.of_rows + 1, minlength=n + 1)[1:]
    widths = np.bincount(partition.of_columns + 1, minlength=n + 1)[1:]
    return heights, widths


def _strays(partition: Partition, read_by_terms: Indices) -> Mask:
    """The blocks that are not scenarios, but parts of the first stage that link nothing.

    They are told by a shape that few blocks have, and by no term reading them. None count if
    together they would make the first stage too large.
    """
    n = partition.of_columns.size
    heights, widths = _block_shapes(partition)
    blocks = np.flatnonzero(widths)
    shapes = widths[blocks] * (heights.max() + 1) + heights[blocks]
    _, kinds, counts = np.unique(shapes, return_inverse=True, return_counts=True)
    is_stray = np.zeros(n, dtype=bool)
    is_stray[blocks] = counts[kinds] < FEWEST_BLOCKS
    is_stray[read_by_terms] = False
    if FEWEST_BLOCKS * widths[is_stray].sum() > n:
        return np.zeros(n, dtype=bool)
    return is_stray


def _without(partition: Partition, is_dropped: Mask) -> Partition:
    """The partition with these blocks moved to the first stage."""
    goes_first = np.append(is_dropped, True)  # the last entry is the one that FIRST indexes
    of_columns = np.where(goes_first[partition.of_columns], FIRST, partition.of_columns)
    of_rows = np.where(goes_first[partition.of_rows], FIRST, partition.of_rows)
    return Partition(of_columns, of_rows)


def _block_by_block(labels: Indices, blocks: Indices) -> Indices:
    """The rows or variables that ``labels`` puts into some block, in the order of ``blocks``."""
    ranks = np.full(blocks.max(initial=0) + 2, -1)  # the last entry is the one that FIRST indexes
    ranks[blocks] = np.arange(blocks.size)
    order = np.argsort(ranks[labels], kind="stable")
    return order[np.count_nonzero(labels == FIRST) :]


def _split(model: Model, units: Array, guess: Partition) -> Split | None:
    """The two stages of this partition, or None if too little of it passes the test."""
    is_recourse = guess.of_columns != FIRST
    reads_recourse = model.absolute_rows @ is_recourse.astype(float) > 0
    carriers = np.flatnonzero((guess.of_rows == FIRST) & reads_recourse)
    readers, reader_ends = _readers(model, carriers, is_recourse)
    cost, loads, fails = _costs_and_loads(readers, guess.of_columns)

    # An equation could want a block's cost to be high. Such carriers come first.
    equations = np.count_nonzero(carriers < model.equalities)
    fails[loads[1 : 1 + equations].indices] = True
    read_by_terms = loads[1 + carriers.size :].indices
    partition = _without(guess, fails | _strays(guess, read_by_terms))
    first = np.flatnonzero(partition.of_columns == FIRST)
    if FEWEST_BLOCKS * first.size > model.q.size:
        return None

    # Blocks of one shape are put together, so that they can pivot in step.
    heights, widths = _block_shapes(partition)
    order = np.flatnonzero(widths)
    order = order[np.lexsort((widths[order], heights[order]))]
    columns = _block_by_block(partition.of_columns, order)
    rows = _block_by_block(partition.of_rows, order)

    second_stage = model.A[rows]
    technology = second_stage[:, first]
    linking = np.flatnonzero(np.bincount(technology.indices, minlength=first.size))
    if not linking.size:
        return None
    blocks = Blocks(
        matrix=second_stage[:, columns],
        is_equal=rows < model.equalities,
        cost=cost[columns],
        lower=model.lower[columns],
        upper=model.upper[columns],
        row_ends=ends_of(heights[order]),
        column_ends=ends_of(widths[order]),
    )

    # The loads and the technology matrix follow the blocks into their new units.
    scaled = alike(blocks, units[columns])
    loads = scaled_columns(loads[:, order], scaled.costs)
    technology = technology[:, linking]
    technology.data /= scaled.rows[owners(technology.indptr)]
    return Split(
        model=model,
        first=first,
        columns=columns,
        rows=rows,
        units=units,
        alike=scaled,
        technology=technology,
        linking=first[linking],
        carriers=carriers,
        loads=[loads[start:end] for start, end in pairwise(reader_ends)],
    )


def split(model: Model, units: Array) -> Split | None:
    """The two stages of a model whose variables were scaled by ``units``, if it has them."""
    if model.indicators is not None or np.any(model.lower > model.upper):
        return None
    for guess in partitions(model):
        found = _split(model, units, guess)
        if found is not None:
            return found
    return None
