"""The six ordered functions on arrays.

Each takes all entries of its argument as one vector and returns a float, or works along
``axis`` and returns an array. A NaN or an infinity raises ``InputError``.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _weights
from .._checks import Array, axis_index, finite_array, finite_vector, level, probability_vector
from ..distortions import resolve
from ..distortions._base import DistortionLike
from ._functions import WeightedRisk


def _fibres(values: ArrayLike, name: str, axis: int | None) -> Array:
    """The data with the axis to reduce last."""
    array = finite_array(values, name)
    axis = axis_index(axis, array.ndim)
    return array.ravel() if axis is None else np.moveaxis(array, axis, -1)


def _result(values: Any) -> Any:
    return values if np.ndim(values) else float(values)


def _dual(fibres: Array, weights: Array) -> Any:
    _weights.require_nonzero(weights)
    largest = np.cumsum(np.sort(np.abs(fibres))[..., ::-1], axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(largest > 0, largest / np.cumsum(weights[::-1]), 0.0)
    return _result(ratios.max(axis=-1))


def owa(x: ArrayLike, weights: ArrayLike, axis: int | None = None) -> Any:
    """The ordered weighted sum ``weights @ sort(x)``, for any weights."""
    fibres = _fibres(x, "x", axis)
    return _result(np.sort(fibres) @ finite_vector(weights, "weights", fibres.shape[-1]))


def owl_norm(x: ArrayLike, weights: ArrayLike, axis: int | None = None) -> Any:
    """``weights @ sort(abs(x))``, for non-negative weights. A norm if they never decrease."""
    fibres = _fibres(x, "x", axis)
    return _result(np.sort(np.abs(fibres)) @ _weights.norm_weights(weights, fibres.shape[-1]))


def owl_dual_norm(y: ArrayLike, weights: ArrayLike, axis: int | None = None) -> Any:
    """The largest ``x @ y`` with ``owl_norm(x, weights) <= 1``."""
    fibres = _fibres(y, "y", axis)
    return _dual(fibres, _weights.norm_weights(weights, fibres.shape[-1]))


def norm(
    x: ArrayLike,
    alpha: float,
    g: DistortionLike = None,
    scaled: bool = True,
    axis: int | None = None,
) -> Any:
    """The generalized-ES norm.

    Examples
    --------
    >>> round(norm([-2, 1, 7, 10, -12], 0.5, "power:2"), 2)
    11.44
    """
    fibres = _fibres(x, "x", axis)
    return _result(np.sort(np.abs(fibres)) @ _weights.weights(fibres.shape[-1], alpha, g, scaled))


def dual_norm(
    y: ArrayLike,
    alpha: float,
    g: DistortionLike = None,
    scaled: bool = True,
    axis: int | None = None,
) -> Any:
    """The largest ``x @ y`` with ``norm(x, alpha, g, scaled) <= 1``."""
    fibres = _fibres(y, "y", axis)
    return _dual(fibres, _weights.weights(fibres.shape[-1], alpha, g, scaled))


def risk(
    losses: ArrayLike,
    alpha: float,
    g: DistortionLike = None,
    probabilities: ArrayLike | None = None,
    axis: int | None = None,
) -> Any:
    """The generalized ES of signed losses, equally likely unless ``probabilities`` are given.

    Examples
    --------
    >>> risk([1, 2, 10], 0.5, probabilities=[0.5, 0.25, 0.25])
    6.0
    """
    fibres = _fibres(losses, "losses", axis)
    n = fibres.shape[-1]
    if probabilities is None:
        return _result(np.sort(fibres) @ _weights.weights(n, alpha, g))
    function = WeightedRisk(probability_vector(probabilities, n), level(alpha), resolve(g))
    return _result(np.apply_along_axis(function.value, -1, fibres))
