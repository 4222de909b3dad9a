"""A cut: a linear inequality that holds wherever its term's constraint does."""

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
    sizes: Array | None = None  # what each entry is the sum of, if that is known to cancel
    trace: tuple[tuple[Indices, Array], ...] = ()  # parts of its subgradient, by labels

    def times(self, factor: float) -> "Cut":
        sizes = None if self.sizes is None else factor * self.sizes
        return self._replace(entries=factor * self.entries, limit=factor * self.limit, sizes=sizes)

    def of_variables_times(self, scale: Array) -> "Cut":
        """The same inequality, in the variables ``scale * x``."""
        own = scale[self.columns]
        sizes = None if self.sizes is None else self.sizes / own
        return self._replace(entries=self.entries / own, sizes=sizes)

    def moved(self, labels: Indices, change: Array, rows: Array, offsets: Array) -> "Cut":
        """With the subgradient changed at some entries, of these labels, rows and offsets."""
        entries, sizes = self.entries.copy(), np.abs(self.entries)
        entries[:-1] += change @ rows
        sizes[:-1] += np.abs(change) @ np.abs(rows)
        trace = self.trace and (*self.trace, (labels, change))
        return Cut(
            self.owner, self.columns, entries, self.limit - float(change @ offsets), sizes, trace
        )


def cut_rows(cuts: Sequence[Cut], n: int) -> sp.csr_array:
    if not cuts:
        return sp.csr_array((0, n))
    ends = np.cumsum([0] + [cut.columns.size for cut in cuts])
    entries = np.concatenate([cut.entries for cut in cuts])
    return sp.csr_array((entries, np.concatenate([c.columns for c in cuts]), ends), (len(cuts), n))


def combined(cuts: Sequence[Cut], weights: Array, n: int) -> tuple[Array, Array]:
    """The weighted sum of the cuts' entries, and the size of its terms."""
    total, terms = np.zeros(n), np.zeros(n)
    for cut, weight in zip(cuts, weights, strict=True):
        total[cut.columns] += weight * cut.entries
        terms[cut.columns] += weight * (np.abs(cut.entries) if cut.sizes is None else cut.sizes)
    return total, terms
