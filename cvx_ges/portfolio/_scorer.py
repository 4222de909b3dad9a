"""Scoring a fitted ``Optimizer`` on other rows."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from .. import nonconvex, numeric
from .._checks import Array, finite_vector
from .._errors import InputError
from .._extras import require
from .._labels import as_given, as_vector, order_of
from ..distortions._base import DistortionLike
from ._measures import OrderedWeights, weights_for
from ._risk import checked_losses, checked_measure, drawdowns
from ._scenarios import Scenarios
from ._volatility import deviation


def for_rows(data: Scenarios, values: Any, what: str) -> Array | None:
    """The entries for these rows, of something that may be given for more."""
    if values is None:
        return None
    given, labels, _ = as_vector(as_given(values, what, masks=what == "probabilities"), what)
    if labels is not None and data.index is not None:
        given = given[order_of(labels, data.index, what, "X", spare=True)]
    if given.size != data.rows:
        raise InputError(
            f"{what} has {given.size} entries for {data.rows} rows; to have it sliced under "
            "cross-validation, give it and X the same row labels"
        )
    return finite_vector(given.ravel(), what)


def probabilities_of(data: Scenarios, probabilities: Any, sample_weight: Any) -> Array | None:
    """The product of the two, for these rows, scaled to sum to 1."""
    parts: list[Any] = (
        [] if probabilities is None else [for_rows(data, probabilities, "probabilities")]
    )
    if sample_weight is not None:
        parts.append(
            finite_vector(data.by_row(sample_weight, "sample_weight"), "sample_weight", data.rows)
        )
    if not parts:
        return None
    if np.min(parts) < 0 or not (product := np.prod(parts, axis=0)).any():
        raise InputError("the weights of the rows must not be negative, nor all zero")
    return product / product.sum()


@dataclass(frozen=True)
class RiskScorer:
    """A scikit-learn scorer: minus the risk by this one measure, whatever the estimator's own.

    An estimator's own score rises as its ``alpha`` falls, so a search over ``alpha`` needs this.
    """

    alpha: float = 0.95
    g: DistortionLike = None
    _: KW_ONLY
    ordered_weights: OrderedWeights | None = None
    losses: str = "period"
    measure: str = "ges"

    _weights_request = True  # no field: it is scikit-learn's setting, and not part of the measure

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """For scikit-learn's metadata routing: whether to take weights. By default it does."""
        object.__setattr__(self, "_weights_request", sample_weight)
        return self

    def get_metadata_routing(self) -> Any:
        """For scikit-learn."""
        routing = require("sklearn.utils.metadata_routing", "sklearn")
        request = routing.MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="sample_weight", alias=self._weights_request)
        return request

    def _accept_sample_weight(self) -> bool:
        """scikit-learn asks this of each scorer in a dict."""
        return True

    def __call__(self, estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        while hasattr(estimator, "steps") or hasattr(estimator, "best_estimator_"):
            if hasattr(estimator, "steps") and len(estimator) > 1:
                X = estimator[:-1].transform(X)
            estimator = estimator[-1] if hasattr(estimator, "steps") else estimator.best_estimator_
        (data, weights), options = estimator._returns(X), estimator.options or {}
        benchmark = options.get("benchmark")
        if data.names_assets(benchmark):
            weights, benchmark = weights - data.finite_by_asset(benchmark, "benchmark"), None
        series = for_rows(data, benchmark, "benchmark")
        losses = (0 if series is None else series) - data.matrix @ weights
        losses = drawdowns(losses)[0] if checked_losses(self.losses) == "drawdown" else losses
        p = probabilities_of(data, options.get("probabilities"), sample_weight)
        if checked_measure(self) == "volatility":
            return -deviation(losses, p)
        if checked_measure(self) == "value_at_risk":
            return -float(nonconvex.value_at_risk(losses, self.alpha, p).value)
        if self.ordered_weights is None:
            return -numeric.risk(losses, self.alpha, self.g, p)
        if p is not None and np.ptp(p) > 0:
            raise InputError("ordered_weights are for equally likely scenarios; use alpha and g")
        return -numeric.owa(losses, weights_for(self.ordered_weights, losses.size))
