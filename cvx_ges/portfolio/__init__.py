"""Portfolios under generalized ES and other ordered-weight risks.

``Optimizer``, the scikit-learn estimator, needs the ``sklearn`` extra and loads on first use.
"""

from ..robust._wasserstein import Wasserstein
from ._allocate import Allocation, allocate
from ._evaluate import evaluate
from ._frontier import Frontier, frontier
from ._measures import gini, tail_gini
from ._optimize import optimize, risk_parity
from ._options import Penalty, RiskCap, Uncertainty
from ._resample import Resampled, resample
from ._result import Portfolio
from ._scorer import RiskScorer
from ._walk_forward import WalkForward, walk_forward

__all__ = [
    "Allocation",
    "Frontier",
    "Penalty",
    "Portfolio",
    "Resampled",
    "RiskCap",
    "RiskScorer",
    "Uncertainty",
    "WalkForward",
    "Wasserstein",
    "allocate",
    "evaluate",
    "frontier",
    "gini",
    "optimize",
    "resample",
    "risk_parity",
    "tail_gini",
    "walk_forward",
]


def __getattr__(name: str) -> type:
    if name != "Optimizer":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ._estimator import Optimizer

    return Optimizer
