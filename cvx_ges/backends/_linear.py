"""A linear program, as HiGHS and SCIP are given one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._checks import Array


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
