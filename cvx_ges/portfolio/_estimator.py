"""``optimize`` as a scikit-learn estimator."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, Self

import numpy as np

from .._checks import Array
from .._errors import InputError, SolverError
from .._extras import require
from ..distortions._base import DistortionLike
from ._measures import OrderedWeights
from ._optimize import optimize
from ._options import Options, own_benchmarks, unknown, with_benchmarks
from ._scenarios import Scenarios
from ._scorer import RiskScorer, for_rows, probabilities_of

_BaseEstimator: Any = require("sklearn.base", "sklearn").BaseEstimator
_validation = require("sklearn.utils.validation", "sklearn")
_PARAMETERS = ("alpha", "g", "objective", "bounds", "ordered_weights", "options")
_OPTIONS = ("probabilities", *Options.__annotations__)


def _checked(X: Any) -> Any:
    """A plain array is refused in scikit-learn's own words, which its tools look for."""
    is_plain = type(X).__module__.partition(".")[0] in ("numpy", "builtins", "sklearn")
    if (
        not is_plain
        or isinstance(X, np.memmap | np.ma.MaskedArray)
        or getattr(X, "dtype", None) == np.bool_
    ):
        return X
    try:
        return _validation.check_array(X, dtype=np.float64, ensure_all_finite=False)
    except ValueError as error:
        raise InputError(str(error)) from error


def _require_parameters(names: Iterable[str]) -> None:
    for name in names:
        if name in _OPTIONS and name not in _PARAMETERS:
            raise InputError(f"Optimizer takes {name!r} among its options={{{name!r}: ...}}")
        if name not in _PARAMETERS:
            raise unknown(name)


def _with_hints(init: Callable[..., None]) -> Callable[..., None]:
    """scikit-learn reads the signature, so that cannot take further keywords itself."""

    @wraps(init)
    def checked(self: Any, *arguments: Any, **keywords: Any) -> None:
        _require_parameters(keywords)
        init(self, *arguments, **keywords)

    return checked


class Optimizer(_BaseEstimator):
    """A portfolio estimator. The arguments are those of ``optimize``, the rest in ``options``.

    A ``benchmark`` or ``probabilities`` with row labels may cover more rows than ``X``, so that
    under cross-validation each fold takes its own.

    Attributes
    ----------
    weights_ : ndarray of shape (assets,)
    portfolio_ : Portfolio
    """

    @_with_hints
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

    def set_params(self, **params: Any) -> Self:
        """As in scikit-learn."""
        _require_parameters(name.partition("__")[0] for name in params)
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Optimise on the returns ``X``, with ``sample_weight`` as relative probabilities."""
        options: Any = {"ordered_weights": self.ordered_weights, **(self.options or {})}
        for name in options.keys() & {"alpha", "g", "objective", "bounds"}:
            raise InputError(f"{name} is an argument of Optimizer itself, not one of its options")
        data = Scenarios(_checked(X), options.get("check_prices", True))
        p = probabilities_of(data, options.pop("probabilities", None), sample_weight)
        for name in ("benchmark", "dominates"):
            if not data.names_assets(options.get(name)):
                options[name] = for_rows(data, options.get(name), name)
        series = {k: b for k, b in own_benchmarks(options).items() if not data.names_assets(b)}
        if series:
            sliced = {k: for_rows(data, own, "benchmark") for k, own in series.items()}
            options["max_risk"] = with_benchmarks(options, sliced)
        portfolio = optimize(data, self.alpha, self.g, self.objective, self.bounds, p, **options)
        if portfolio.weights is None:
            raise SolverError("time_limit ran out before any portfolio was found")
        self.portfolio_, self.weights_ = portfolio, np.array(portfolio.weights)
        self.n_features_in_ = self.weights_.size
        self.__dict__.pop("feature_names_in_", None)
        if data.labelled:
            self.feature_names_in_ = np.asarray(data.assets, dtype=object)
        return self

    def _returns(self, X: Any) -> tuple[Scenarios, Array]:
        """The data, and the portfolio's weights in their order."""
        _validation.check_is_fitted(self)
        data = Scenarios(_checked(X), check_prices=False)
        if data.width != self.n_features_in_:
            raise InputError(
                f"X has {data.width} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input"
            )
        named = data.labelled and hasattr(self, "feature_names_in_")
        weights = self.portfolio_.weights if named else self.weights_
        return data, data.by_asset(weights, "the fitted portfolio", None)

    def predict(self, X: Any) -> Array:
        """The portfolio's return in each row of ``X``."""
        data, weights = self._returns(X)
        return data.matrix @ weights

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the risk on ``X``, against any benchmark, by the estimator's own measure.

        To compare estimators of different measures, use ``RiskScorer``.
        """
        options: Any = {"ordered_weights": self.ordered_weights, **(self.options or {})}
        own = {
            name: options[name]
            for name in ("ordered_weights", "losses", "measure")
            if name in options
        }
        return RiskScorer(self.alpha, self.g, **own)(self, X, y, sample_weight)
