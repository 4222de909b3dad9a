"""``ges.portfolio.evaluate``."""

import math
from typing import Any

from .._errors import InputError
from ..distortions._base import DistortionLike
from ..solvers._solve import Result
from ._fees import NAMES
from ._formulation import Formulation
from ._options import require_known
from ._result import Portfolio
from ._slips import warn_of_weights

OF_THE_MEASURE = (
    *("ordered_weights", "losses", "measure", "nonconvex", "wasserstein", "probability_bounds"),
    *("benchmark", "expected_returns", "uncertainty", "holdings", *NAMES),
    *("market_values", "check_prices"),
)


def evaluate(
    returns: Any,
    weights: Any,
    alpha: float = 0.95,
    g: DistortionLike = None,
    probabilities: Any = None,
    **options: Any,
) -> Portfolio:
    """The risk, its contributions, the return and the drawdown of weights that you already have.

    Nothing is optimised, so the status is "evaluated", and there is no bound. The options are those
    of ``optimize`` that describe the risk, the return and the costs. ``g`` need not be convex.

    Parameters
    ----------
    weights
        By asset, with any sum. Assets that a mapping or a Series leaves out are not held.

    Examples
    --------
    >>> round(evaluate([[0.02, -0.01], [-0.02, 0.03]], [1, 0], alpha=0.5).risk, 4)
    0.02
    """
    require_known(options)
    for name in options:
        if name not in OF_THE_MEASURE:
            raise InputError(f"evaluate takes the weights as they are, so {name} has no effect")
    given: Any = {"nonconvex": True} | options | {"budget": None}
    model = Formulation(returns, alpha, g, (None, None), probabilities, given)
    model.w.value = w = model.data.finite_by_asset(weights, "weights")
    warn_of_weights(w, model.book.market_values)
    risk = model.measure.value(w)
    return model.portfolio(Result("evaluated", risk, -math.inf, math.inf, "none", 0.0, 0))
