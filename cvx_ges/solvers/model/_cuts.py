"""A cut: a linear inequality that holds wherever its term's constraint does.

For the term ``function(F x + f) <= x[theta]``, any subgradient ``y`` of the function gives

    (y F) x - x[theta] <= -y f

The variable ``theta`` is always the last of a cut's columns.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices


class Cut(NamedTuple):
    """``entries @ x[columns] <= limit``, from the term numbered ``owner``."""

    owner: int
    columns: Indices
    entries: Array
    limit: float
    # For each entry, the sum of the absolute values of its summands, where those may cancel.
    sizes: Array | None = None
    # The subgradient y as a sum of sparse vectors (labels, values), if the term asks to keep it.
    trace: tuple[tuple[Indices, Array], ...] = ()

    def times(self, factor: float) -> "Cut":
        """Both sides multiplied by a positive factor."""
        sizes = None if self.sizes is None else factor * self.sizes
        return self._replace(entries=factor * self.entries, limit=factor * self.limit, sizes=sizes)

    def of_variables_times(self, scale: Array) -> "Cut":
        """The same inequality, in the variables ``scale * x``."""
        column_scale = scale[self.columns]
        sizes = None if self.sizes is None else self.sizes / column_scale
        return self._replace(entries=self.entries / column_scale, sizes=sizes)

    def moved(self, labels: Indices, change: Array, rows: Array, offsets: Array) -> "Cut":
        """The cut of the subgradient ``y + change``, where only a few entries of ``y`` change.

        Those entries have these ``labels``, these ``rows`` of ``F`` and these ``offsets`` in ``f``.
        """
        entries = self.entries.copy()
        entries[:-1] += change @ rows
        sizes = np.abs(self.entries)
        sizes[:-1] += np.abs(change) @ np.abs(rows)
        limit = self.limit - float(change @ offsets)
        trace = (*self.trace, (labels, change)) if self.trace else ()
        return Cut(self.owner, self.columns, entries, limit, sizes, trace)


def cut_rows(cuts: Sequence[Cut], n: int) -> sp.csr_array:
    """The cuts' left sides, as the rows of a matrix for ``n`` variables."""
    if not cuts:
        return sp.csr_array((0, n))
    entries = np.concatenate([cut.entries for cut in cuts])
    columns = np.concatenate([cut.columns for cut in cuts])
    ends = np.cumsum([0] + [cut.columns.size for cut in cuts])
    return sp.csr_array((entries, columns, ends), (len(cuts), n))


def combined(cuts: Sequence[Cut], weights: Array, n: int) -> tuple[Array, Array]:
    """The weighted sum of the cuts' left sides, and the same sum of their absolute values."""
    total = np.zeros(n)
    total_sizes = np.zeros(n)
    for cut, weight in zip(cuts, weights, strict=True):
        sizes = np.abs(cut.entries) if cut.sizes is None else cut.sizes
        total[cut.columns] += weight * cut.entries
        total_sizes[cut.columns] += weight * sizes
    return total, total_sizes
