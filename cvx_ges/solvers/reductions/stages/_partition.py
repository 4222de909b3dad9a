"""Detecting two stages in a model's pattern of non-zeros: a bordered block-diagonal form.

    first stage    blocks
    [ A0                        ]    the first stage's own rows
    [ T1         W1             ]
    [ ...            ...        ]
    [ TS                  WS    ]
    [ B0         B1  ...  BS    ]    a few rows that add up many blocks, such as a cap on the mean

A linking variable stands in the rows of many scenarios, so the most used variables are guessed to
be the first stage. The blocks are the connected components of what is left, where two variables are
joined if they share a row. ``_split`` decides whether a guess can be used.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...._checks import Indices, Mask
from ...model._model import Model
from ...model._terms import AffineTerm, Term
from ...subsolvers.blocks._program import owners

# The block number of the variables and rows that belong to the first stage.
FIRST = -1
# With fewer blocks, decomposing is not expected to repay its rounds. For the same reason neither
# the first stage nor any block may have more than one in so many of the variables.
FEWEST_BLOCKS = 20
# Smaller models are not searched for stages, since they are solved quickly as they are.
FEWEST_VARIABLES = FEWEST_BLOCKS**2
# A linking variable has at least so many times the non-zeros of any variable of a block. A smaller
# factor would give more guesses, each of which costs a search for components.
_GAP = 2


class Partition(NamedTuple):
    """A block number, or ``FIRST``, for each variable and row. The numbers have gaps."""

    of_columns: Indices
    of_rows: Indices  # a row that adds up many blocks belongs to the first stage


def rises(term: Term) -> AffineTerm | None:
    """The term, if it may read blocks: it is convex, and never falls when an entry rises.

    Only then is it least when each block minimises its own cost.
    """
    ranked = term.ranked
    if ranked is None or ranked.sparse is None or ranked.streamed:
        return None
    if ranked.nonconvex or ranked.function.absolute:
        return None
    weights = ranked.function.gradient(np.arange(float(ranked.size)))
    return ranked if weights.min() >= 0 else None


def _may_be_recourse(model: Model) -> Mask:
    """The variables that can be in a second stage, which must be a continuous linear program."""
    may = np.ones(model.q.size, dtype=bool)
    may[model.integer] = False
    may[model.thetas] = False
    cones_start = model.A.indptr[model.linear_rows]
    may[model.A.indices[cones_start:]] = False
    if model.P is not None:
        may[model.P.indices] = False
    for term in model.terms:
        monotone = rises(term) if term.columns.size >= FEWEST_BLOCKS else None
        if monotone is None:
            may[term.columns] = False
            continue
        for factor in monotone.factors:  # a dense matrix puts its variables into every entry
            may[monotone.columns[factor.inner.indices]] = False
    return may


def _second_stages(model: Model) -> Iterator[Mask]:
    """Guesses at the second stage's variables, with ever more of the most used ones left out."""
    may = _may_be_recourse(model)
    if may.sum() < FEWEST_VARIABLES:
        return
    uses = np.bincount(model.A.indices, minlength=may.size)
    for term in model.affine_terms:
        if term.sparse is not None:
            uses[term.columns] += np.bincount(term.sparse.indices, minlength=term.columns.size)

    # A variable with ``limit`` uses or more goes to the first stage. The limits to try are where
    # the sorted counts jump.
    counts = np.flatnonzero(np.bincount(uses[may]))
    is_jump = (counts[1:] >= _GAP * counts[:-1]) & (counts[1:] >= FEWEST_BLOCKS)
    limits = list(counts[1:][is_jump][::-1])
    if uses[~may].max(initial=0) >= FEWEST_BLOCKS:
        # Those that must be in the first stage, such as integers, may be all that link.
        limits.insert(0, np.inf)
    for limit in limits:
        is_recourse = may & (uses < limit)
        if FEWEST_BLOCKS * np.count_nonzero(~is_recourse) <= is_recourse.size:
            yield is_recourse


def _may_couple_blocks(model: Model, lengths: Indices) -> Mask:
    """The rows that may add up many blocks, and so must not join their variables into one.

    ``lengths`` counts each row's variables of the second stage. A block's own rows come in many
    copies of about one length, and hold no term's epigraph variable.
    """
    _, octaves = np.frexp(lengths)
    similar_rows = np.bincount(octaves)[octaves]
    is_long_and_rare = (lengths >= FEWEST_BLOCKS) & (2 * similar_rows < FEWEST_BLOCKS)
    is_theta = np.zeros(model.q.size)
    is_theta[model.thetas] = 1
    holds_term = model.absolute_rows @ is_theta > 0
    return is_long_and_rare | holds_term


def partitions(model: Model) -> Iterator[Partition]:
    """The guesses in which no block is large, with the fewest linking variables first."""
    A = model.A
    n = model.q.size
    for is_recourse in _second_stages(model):
        # The non-zeros in the second stage's columns.
        kept = is_recourse[A.indices]
        rows = owners(A.indptr)[kept]
        columns = A.indices[kept]
        lengths = np.bincount(rows, minlength=model.b.size)

        # Each row joins its variables to its first one. The 0 serves empty rows at the end.
        first_columns = np.append(columns, 0)[np.cumsum(lengths) - lengths]
        joins = ~_may_couple_blocks(model, lengths)[rows]
        edges = (first_columns[rows[joins]], columns[joins])
        graph = sp.coo_array((np.ones(np.count_nonzero(joins), dtype=bool), edges), (n, n))
        _, labels = connected_components(graph, directed=False)
        labels = labels.astype(np.intp)
        if FEWEST_BLOCKS * np.bincount(labels).max() > n:
            continue

        of_rows = np.where(lengths > 0, labels[first_columns], FIRST)
        is_in_another_block = labels[columns] != of_rows[rows]
        of_rows[rows[is_in_another_block]] = FIRST
        yield Partition(np.where(is_recourse, labels, FIRST), of_rows)
