"""The six ordered functions on arrays.

Each takes all entries of its argument as one vector and returns a float, or works along
``axis``, one or a tuple, and returns an array; ``keepdims`` leaves those axes in it with length 1.
A NaN or an infinity raises ``InputError``.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _weights
from .._checks import (
    Array,
    Axis,
    as_dense,
    finite_array,
    finite_vector,
    level,
    reduced_axes,
    reduced_shape,
)
from .._labels import as_given, plain_vector, probabilities_over
from ..distortions import resolve
from ..distortions._base import DistortionLike
from ._functions import WeightedRisk


class _Fibres:
    """The data as ``rows``, with the axes to reduce merged into the last."""

    def __init__(self, values: ArrayLike, name: str, axis: Axis, keepdims: bool) -> None:
        self._given, self._table = values, as_given(values, name)
        array = finite_array(as_dense(self._table.values), name)
        self._axes = axes = reduced_axes(axis, array.ndim)
        self._shape, kept = array.shape, array.ndim - len(axes)
        moved = np.moveaxis(array, axes, range(kept, array.ndim))
        self.rows = moved.reshape(*moved.shape[:kept], -1)
        self.size = self.rows.shape[-1]
        self._result_shape = reduced_shape(array.shape, axes, keepdims)

    def probabilities(self, given: Any) -> Array:
        return probabilities_over(given, self._given, self._table, self._shape, self._axes).ravel()

    def result(self, values: Any) -> Any:
        return np.reshape(values, self._result_shape) if self._result_shape else float(values)


def _sum(fibres: _Fibres, weights: Array) -> Any:
    return fibres.result(np.sort(fibres.rows) @ weights)


def _norm(fibres: _Fibres, weights: Array) -> Any:
    return fibres.result(np.sort(np.abs(fibres.rows)) @ weights)


def _dual(fibres: _Fibres, weights: Array) -> Any:
    _weights.require_nonzero(weights)
    largest = np.cumsum(np.sort(np.abs(fibres.rows))[..., ::-1], axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(largest > 0, largest / np.cumsum(weights[::-1]), 0.0)
    return fibres.result(ratios.max(axis=-1))


def is_convex(weights: ArrayLike) -> bool:
    """Whether the ordered sum with these weights is convex: they never fall, rounding aside."""
    return _weights.is_convex(plain_vector(weights, "weights"))


def owa(x: ArrayLike, weights: ArrayLike, axis: Axis = None, keepdims: bool = False) -> Any:
    """The ordered weighted sum ``weights @ sort(x)``, for any weights."""
    fibres = _Fibres(x, "x", axis, keepdims)
    return _sum(fibres, finite_vector(plain_vector(weights, "weights"), "weights", fibres.size))


def owl_norm(x: ArrayLike, weights: ArrayLike, axis: Axis = None, keepdims: bool = False) -> Any:
    """``weights @ sort(abs(x))``, for non-negative weights. A norm if they never decrease."""
    fibres = _Fibres(x, "x", axis, keepdims)
    return _norm(fibres, _weights.norm_weights(plain_vector(weights, "weights"), fibres.size))


def owl_dual_norm(
    y: ArrayLike, weights: ArrayLike, axis: Axis = None, keepdims: bool = False
) -> Any:
    """The largest ``x @ y`` with ``owl_norm(x, weights) <= 1``."""
    fibres = _Fibres(y, "y", axis, keepdims)
    return _dual(fibres, _weights.norm_weights(plain_vector(weights, "weights"), fibres.size))


def norm(
    x: ArrayLike,
    alpha: float,
    g: DistortionLike = None,
    scaled: bool = True,
    axis: Axis = None,
    keepdims: bool = False,
) -> Any:
    """The generalized-ES norm.

    Examples
    --------
    >>> round(norm([-2, 1, 7, 10, -12], 0.5, "power:2"), 2)
    11.44
    """
    fibres = _Fibres(x, "x", axis, keepdims)
    return _norm(fibres, _weights.weights(fibres.size, alpha, g, scaled))


def dual_norm(
    y: ArrayLike,
    alpha: float,
    g: DistortionLike = None,
    scaled: bool = True,
    axis: Axis = None,
    keepdims: bool = False,
) -> Any:
    """The largest ``x @ y`` with ``norm(x, alpha, g, scaled) <= 1``."""
    fibres = _Fibres(y, "y", axis, keepdims)
    return _dual(fibres, _weights.weights(fibres.size, alpha, g, scaled))


def risk(
    losses: ArrayLike,
    alpha: float,
    g: DistortionLike = None,
    probabilities: ArrayLike | None = None,
    axis: Axis = None,
    keepdims: bool = False,
) -> Any:
    """The generalized ES of signed losses, equally likely unless ``probabilities`` are given.

    Examples
    --------
    >>> risk([1, 2, 10], 0.5, probabilities=[0.5, 0.25, 0.25])
    6.0
    """
    fibres = _Fibres(losses, "losses", axis, keepdims)
    if probabilities is None:
        return _sum(fibres, _weights.weights(fibres.size, alpha, g))
    function = WeightedRisk(fibres.probabilities(probabilities), level(alpha), resolve(g))
    return fibres.result(np.apply_along_axis(function.value, -1, fibres.rows))
