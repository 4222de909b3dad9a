"""What ``optimize`` returns."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Portfolio:
    """A portfolio and its certificate. If time ran out before any was found, its parts are None.

    Attributes
    ----------
    weights : Series by asset, or ndarray if the returns had no labels
    risk : float
        Recomputed from the weights; net of costs, and relative to any benchmark.
    expected_return : float
        Net of costs.
    worst_return : float
        The least expected return over the uncertainty set; without one, ``expected_return``.
    risk_contributions : Series or ndarray
        Each asset's share of ``risk``. They sum to it.
    value, bound, gap, status, method, time
        As in ``ges.Result``, for the chosen objective.
    volatility, max_drawdown : float
        Of its own returns before costs: their standard deviation, and the deepest fall of
        compounded wealth from a peak. Both are None for returns on Dask or disk, and the second
        for unequal probabilities.
    """

    weights: Any
    risk: float | None
    expected_return: float | None
    worst_return: float | None
    risk_contributions: Any
    value: float | None
    bound: float
    gap: float
    status: str
    method: str
    time: float
    volatility: float | None = None
    max_drawdown: float | None = None
