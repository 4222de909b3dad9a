"""Calls to highspy with their return codes checked: HiGHS itself raises nothing."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._errors import SolverError

Status = highspy.HighsModelStatus


def new_highs(**options: Any) -> highspy.Highs:
    """A silent solver. Leave ``threads`` alone: a process may ask for only one count."""
    highs = highspy.Highs()
    set_options(highs, **{"output_flag": False, **options})
    return highs


def set_options(highs: highspy.Highs, **options: Any) -> None:
    for name, value in options.items():
        require_ok(highs.setOptionValue(name, value), f"the option {name}={value!r}")


def require_ok(code: highspy.HighsStatus, what: str) -> None:
    if code == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {what}")


def load(
    highs: highspy.Highs,
    cost: ArrayLike,
    matrix: Any,
    row_lower: ArrayLike,
    row_upper: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    integer: ArrayLike | None = None,
) -> None:
    """Set the model: minimise ``cost @ v`` with ``row_lower <= matrix @ v <= row_upper``.

    ``lower`` and ``upper`` bound ``v``, and ``integer`` is a mask of its entries. A scalar stands
    for a constant vector. HiGHS drops matrix entries below 1e-9, so scale first.
    """
    columns = sparse.csc_array(matrix, dtype=float, copy=True)
    columns.sum_duplicates()
    m, n = columns.shape
    vectors = [np.full(n, v, dtype=float) for v in (cost, lower, upper)]
    vectors += [np.full(m, v, dtype=float) for v in (row_lower, row_upper)]
    if any(np.isnan(v).any() for v in (*vectors, columns.data)):
        raise SolverError("the model holds a NaN")  # HiGHS would call it optimal
    code = highs.passModel(
        n,
        m,
        columns.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        *vectors,
        columns.indptr.astype(np.int32),
        columns.indices.astype(np.int32),
        columns.data,
        np.full(n, 0 if integer is None else integer, dtype=np.int32),
    )
    require_ok(code, "the model; its coefficients may be too large")


def run(highs: highspy.Highs, seconds: float) -> highspy.HighsModelStatus:
    """Solve for at most ``seconds`` more, which may be infinite. A failure is a status too."""
    # The limit is compared with a clock that runs on from one call to the next.
    set_options(highs, time_limit=highs.getRunTime() + max(float(seconds), 0.0))
    highs.run()
    return highs.getModelStatus()
