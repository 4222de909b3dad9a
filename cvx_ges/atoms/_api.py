"""The six functions that put an ordered atom into a CVXPY model.

Each takes all entries of its argument as one vector, or works along ``axis``. ``alpha`` is a
number in [0, 1] or a ``cp.Parameter``. Weights go with entries sorted in ascending order;
weights that decrease raise ``NotConvexError``.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._checks import (
    axis_index,
    finite_array,
    finite_vector,
    level,
    probability_vector,
    require_finite,
)
from .._errors import InputError
from .._weights import convex_weights, norm_weights
from ..distortions import resolve
from ..distortions._base import DistortionLike
from ._atoms import OrderedAtom, OrderedDualNorm, OrderedNorm, OrderedSum
from ._profiles import Distorted, Fixed


def expression(x: Any, name: str) -> cp.Expression:
    """``x`` as a real, non-empty CVXPY expression with finite data."""
    if isinstance(x, list | tuple) and any(isinstance(item, cp.Expression) for item in x):
        x = cp.hstack(x)
    if not isinstance(x, cp.Expression):
        x = cp.Constant(x if sp.issparse(x) else finite_array(x, name))
    if x.size == 0:
        raise InputError(f"{name} is empty")
    if x.is_complex():
        raise InputError(f"{name} must be real; apply cp.abs to a complex expression first")
    for constant in x.constants():
        require_finite(constant.value, f"a constant of shape {constant.shape} in {name}")
    return x


def _argument(x: Any, name: str, axis: int | None) -> tuple[cp.Expression, int | None, int]:
    data = expression(x, name)
    axis = axis_index(axis, data.ndim)
    return data, axis, data.size if axis is None else data.shape[axis]


def _level(alpha: Any) -> cp.Expression:
    if not isinstance(alpha, cp.Expression):
        return cp.Constant(level(alpha))
    if alpha.variables() or alpha.size != 1:
        raise InputError("alpha must be a number or a scalar cp.Parameter, free of variables")
    return cp.reshape(alpha, (), order="F") if alpha.ndim else alpha


def _validated(atom: OrderedAtom) -> cp.Expression:
    if not any(arg.parameters() for arg in atom.args[1:]):
        atom.function()  # a Parameter's level is checked whenever it is read
    return atom


def _leveled(
    kind: type[OrderedAtom], data: cp.Expression, alpha: Any, profile: Distorted, axis: int | None
) -> cp.Expression:
    alpha = _level(alpha)
    if alpha.parameters() or profile.probabilities is not None:
        return _validated(kind([data, alpha], profile, axis))
    # Keeping only the weights lets the atom be pickled even if g is a lambda.
    value = level(alpha.value)
    return _validated(kind([data], Fixed(profile.weights(value), f"{value:g}, {profile}"), axis))


def _distorted(
    kind: type[OrderedAtom], x: Any, alpha: Any, g: DistortionLike, scaled: bool, axis: int | None
) -> cp.Expression:
    data, axis, n = _argument(x, "the argument", axis)
    return _leveled(kind, data, alpha, Distorted(n, resolve(g), bool(scaled)), axis)


def _weighted(
    kind: type[OrderedAtom], x: Any, weights: ArrayLike, axis: int | None
) -> cp.Expression:
    data, axis, n = _argument(x, "the argument", axis)
    values = (
        finite_vector(weights, "weights", n) if kind is OrderedSum else norm_weights(weights, n)
    )
    return _validated(kind([data], Fixed(convex_weights(values.copy())), axis))


def norm(
    x: Any, alpha: Any, g: DistortionLike = None, scaled: bool = True, axis: int | None = None
) -> cp.Expression:
    """The generalized-ES norm ``ges.weights(n, alpha, g, scaled) @ sort(abs(x))``.

    Examples
    --------
    >>> float(norm([-2, 1, 7, 10, -12], 0.5, "power:2").value.round(2))
    11.44
    """
    return _distorted(OrderedNorm, x, alpha, g, scaled, axis)


def dual_norm(
    y: Any, alpha: Any, g: DistortionLike = None, scaled: bool = True, axis: int | None = None
) -> cp.Expression:
    """The dual of ``norm``: the largest ``x @ y`` over its unit ball."""
    return _distorted(OrderedDualNorm, y, alpha, g, scaled, axis)


def risk(
    losses: Any,
    alpha: Any,
    g: DistortionLike = None,
    probabilities: ArrayLike | None = None,
    axis: int | None = None,
) -> cp.Expression:
    """The generalized ES of signed losses; with ``g`` left out, plain ES (CVaR).

    ``probabilities`` has one entry for each loss; for a matrix without ``axis``, it has the
    matrix's shape or lists its entries row by row. Unequal ones with a smooth ``g`` need
    ``ges.solve``.
    """
    data, axis, n = _argument(losses, "losses", axis)
    profile = Distorted(n, resolve(g))
    if probabilities is not None:
        whole = axis is None and data.ndim > 1
        if whole and np.shape(probabilities) == data.shape:
            probabilities = np.ravel(probabilities)
        p = probability_vector(probabilities, n)
        if np.ptp(p) > 0:
            profile.probabilities = p.reshape(data.shape).ravel(order="F") if whole else p
    return _leveled(OrderedSum, data, alpha, profile, axis)


def owl_norm(x: Any, weights: ArrayLike, axis: int | None = None) -> cp.Expression:
    """The ordered weighted L1 norm ``weights @ sort(abs(x))``, for non-negative weights."""
    return _weighted(OrderedNorm, x, weights, axis)


def owl_dual_norm(y: Any, weights: ArrayLike, axis: int | None = None) -> cp.Expression:
    """The dual of ``owl_norm``."""
    return _weighted(OrderedDualNorm, y, weights, axis)


def owa(x: Any, weights: ArrayLike, axis: int | None = None) -> cp.Expression:
    """The ordered weighted sum ``weights @ sort(x)``. Weights may be negative."""
    return _weighted(OrderedSum, x, weights, axis)
