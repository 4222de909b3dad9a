"""The few linking variables without which a model falls apart into many blocks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...._checks import Indices, Mask
from ...model._model import Model
from ...model._terms import AffineTerm, Term
from ...subsolvers.blocks._program import owners

FIRST = -1  # the block of what belongs to the first stage
FEWEST_BLOCKS = 20
FEWEST_VARIABLES = FEWEST_BLOCKS**2
_GAP = 2  # a linking variable stands in at least so many times the rows of any other


class Partition(NamedTuple):
    of_columns: Indices
    of_rows: Indices  # a row that adds up many blocks belongs to the first stage


def rises(term: Term) -> AffineTerm | None:
    """The term, if it is at its least when each entry is. Only then can blocks choose alone."""
    own = term.ranked
    if own is None or own.sparse is None or own.streamed or own.nonconvex or own.function.absolute:
        return None
    return own if own.function.gradient(np.arange(float(own.size))).min() >= 0 else None


def _may_wait(model: Model) -> Mask:
    """The variables that can be in a linear second stage."""
    may = np.ones(model.q.size, dtype=bool)
    may[model.integer] = may[model.thetas] = False
    may[model.A.indices[model.A.indptr[model.linear_rows] :]] = False
    if model.P is not None:
        may[model.P.indices] = False
    for term in model.terms:
        if term.columns.size < FEWEST_BLOCKS or (own := rises(term)) is None:
            may[term.columns] = False
        else:
            for factor in own.factors:
                may[own.columns[factor.inner.indices]] = False
    return may


def _second_stages(model: Model) -> Iterator[Mask]:
    """Guesses, with ever more of the most used variables in the first stage."""
    if (may := _may_wait(model)).sum() < FEWEST_VARIABLES:
        return
    uses = np.bincount(model.A.indices, minlength=may.size)
    for term in model.affine_terms:
        if term.sparse is not None:
            uses[term.columns] += np.bincount(term.sparse.indices, minlength=term.columns.size)
    counts = np.flatnonzero(np.bincount(uses[may]))
    limits = counts[1:][(counts[1:] >= _GAP * counts[:-1]) & (counts[1:] >= FEWEST_BLOCKS)]
    none = [np.inf] * bool(uses[~may].max(initial=0) >= FEWEST_BLOCKS)
    for limit in [*none, *limits[::-1]]:
        waits = may & (uses < limit)
        if FEWEST_BLOCKS * np.count_nonzero(~waits) <= waits.size:
            yield waits


def _suspects(model: Model, lengths: Indices) -> Mask:
    """Rows that may add up many blocks: a block's own come in many copies, and hold no term."""
    octaves = np.frexp(lengths)[1]
    is_rare = (2 * np.bincount(octaves) < FEWEST_BLOCKS)[octaves] & (lengths >= FEWEST_BLOCKS)
    is_theta = np.zeros(model.q.size)
    is_theta[model.thetas] = 1
    return is_rare | (model.absolute_rows @ is_theta > 0)


def partitions(model: Model) -> Iterator[Partition]:
    """Those in which no block is large, with the fewest linking variables first."""
    A, n, count = model.A, model.q.size, model.b.size
    for waits in _second_stages(model):
        is_later = waits[A.indices]
        rows, columns = owners(A.indptr)[is_later], A.indices[is_later]
        lengths = np.bincount(rows, minlength=count)
        leaders = np.append(columns, 0)[np.cumsum(lengths) - lengths]
        joins = ~_suspects(model, lengths)[rows]
        edges = np.ones(np.count_nonzero(joins), dtype=bool), (leaders[rows[joins]], columns[joins])
        labels = connected_components(sp.coo_array(edges, (n, n)), directed=False)[1].astype(
            np.intp
        )
        if FEWEST_BLOCKS * np.bincount(labels).max() <= n:
            of_rows = np.where(lengths > 0, labels[leaders], FIRST)
            of_rows[rows[labels[columns] != of_rows[rows]]] = FIRST
            yield Partition(np.where(waits, labels, FIRST), of_rows)
