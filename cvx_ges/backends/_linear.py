"""A linear program, as HiGHS and SCIP are given one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._checks import Array, Indices


@dataclass(frozen=True, eq=False, repr=False)
class LinearProgram:
    """Minimise ``cost @ v``: ``row_lower <= matrix @ v <= row_upper``, ``lower <= v <= upper``."""

    cost: Array
    matrix: sparse.csr_array | sparse.csc_array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: NDArray[np.bool_]


class Row(NamedTuple):
    """``entries @ v[columns] <= limit``"""

    columns: Indices
    entries: Array
    limit: float


class LazyRows(NamedTuple):
    columns: Indices  # all that the rows can have
    # The deepest rows at a point, of which only ``columns`` are filled in, and values for those
    # columns that would meet them.
    at: Callable[[Array], tuple[list[Row], Array]]
