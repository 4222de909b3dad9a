"""``optimize`` as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np

from .. import numeric
from .._checks import Array
from .._errors import InputError, SolverError
from .._extras import require
from ..distortions._base import DistortionLike
from ._measures import OrderedWeights, weights_for
from ._optimize import optimize
from ._scenarios import Scenarios

_BaseEstimator: Any = require("sklearn.base", "sklearn").BaseEstimator
_check_is_fitted = require("sklearn.utils.validation", "sklearn").check_is_fitted


class Optimizer(_BaseEstimator):
    """A portfolio estimator. The arguments are those of ``optimize``, the rest in ``options``.

    Attributes
    ----------
    weights_ : ndarray of shape (assets,)
    portfolio_ : Portfolio
    """

    def __init__(
        self,
        alpha: float = 0.95,
        g: DistortionLike = None,
        *,
        objective: str = "min_risk",
        bounds: Any = (0, 1),
        ordered_weights: OrderedWeights | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.alpha = alpha
        self.g = g
        self.objective = objective
        self.bounds = bounds
        self.ordered_weights = ordered_weights
        self.options = options

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Optimise on the returns ``X``, with ``sample_weight`` as relative probabilities."""
        p = None if sample_weight is None else np.divide(sample_weight, np.sum(sample_weight))
        options: Any = {"ordered_weights": self.ordered_weights, **(self.options or {})}
        portfolio = optimize(X, self.alpha, self.g, self.objective, self.bounds, p, **options)
        if portfolio.weights is None:
            raise SolverError("time_limit ran out before any portfolio was found")
        self.portfolio_, self.weights_ = portfolio, np.array(portfolio.weights)
        self.n_features_in_ = self.weights_.size
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(X, "columns"):
            self.feature_names_in_ = np.asarray(X.columns, dtype=object)
        return self

    def predict(self, X: Any) -> Array:
        """The portfolio's return in each row of ``X``."""
        _check_is_fitted(self)
        data = Scenarios(X, check_prices=False)
        named = data.labelled and hasattr(self, "feature_names_in_")
        if data.width != self.n_features_in_:
            raise InputError(f"X has {data.width} assets; it was fitted on {self.n_features_in_}")
        weights = self.portfolio_.weights if named else self.weights_
        return data.matrix @ data.by_asset(weights, "the fitted portfolio", None)

    def score(self, X: Any, y: Any = None) -> float:
        """Minus the risk on ``X``, by the estimator's own measure: higher is better."""
        losses = -self.predict(X)
        if self.ordered_weights is None:
            return -numeric.risk(losses, self.alpha, self.g)
        return -numeric.owa(losses, weights_for(self.ordered_weights, losses.size))
