"""The one doubt about a table of returns that is valid as it stands: a huge move."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._checks import Array

# A price that is divided or multiplied by this much. A 2-for-1 split passes it on any usual day.
_HUGE_RATIO = 1.75
# Values that are usually this large are amounts of money, and no returns, even in percent.
_MONEY = 20.0
_SAMPLE_ROWS = 64


def huge_move(
    returns: Array, names: Sequence[Any] | None, rows: Sequence[Any] | None
) -> str | None:
    """A sentence on the first one, if the rows are dates. Scenarios may be in any unit."""
    if rows is None or returns.ndim != 2 or not returns.size:
        return None
    if not (hasattr(rows[0], "year") or isinstance(rows[0], np.datetime64)):
        return None
    is_huge = (returns < 1 / _HUGE_RATIO - 1) | (returns > _HUGE_RATIO - 1)
    count = np.count_nonzero(is_huge)
    if not count:
        return None
    sample = np.abs(returns[:: len(returns) // _SAMPLE_ROWS + 1])
    if 2 * np.count_nonzero(sample > _MONEY) > np.count_nonzero(sample > 0):
        return None
    i, j = divmod(int(is_huge.argmax()), is_huge.shape[1])
    name = f"column {j}" if names is None else repr(str(names[j]))
    date = str(rows[i]).removesuffix(" 00:00:00")
    others = f", the first of {count:,} such moves" if count > 1 else ""
    return (
        f"{name} moves by {returns[i, j]:+.1%} on {date}{others}, as from a split, a code for a "
        "missing value, or returns in percent"
    )
