"""Building sparse rows, without the overhead of SciPy's general functions."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..._checks import Indices


def stacked(blocks: Sequence[sp.csr_array], n: int) -> sp.csr_array:
    """One below the other, in ``n`` columns."""
    starts = np.cumsum([0, *(block.indptr[-1] for block in blocks)])
    ends = [block.indptr[1:] + start for block, start in zip(blocks, starts, strict=False)]
    entries, columns = (
        np.concatenate([getattr(b, name) for b in blocks]) for name in ("data", "indices")
    )
    return sp.csr_array((entries, columns, np.concatenate([[0], *ends])), (sum(map(len, ends)), n))


def runs(first: Indices, end: Indices) -> tuple[Indices, Indices]:
    """All pairs ``(i, k)`` with ``first[i] <= k < end[i]``."""
    counts = np.maximum(end - first, 0)
    owners = np.repeat(np.arange(first.size), counts)
    return owners, np.arange(owners.size) - (np.cumsum(counts) - counts - first)[owners]
