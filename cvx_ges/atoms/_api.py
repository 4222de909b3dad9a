"""The six functions that put an ordered atom into a CVXPY model.

Each takes all entries of its argument as one vector, or works along ``axis``, one or a tuple;
``keepdims`` leaves those axes in the result with length 1. ``alpha`` is a number in [0, 1] or a
``cp.Parameter``. Weights, numbers or a ``cp.Parameter``, go with entries sorted in ascending order;
weights that decrease raise ``NotConvexError``.
"""

import math
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._checks import Array, Axis, finite_array, level, reduced_axes, require_finite
from .._errors import InputError
from .._labels import Labelled, as_given, opened, plain_vector, probabilities_over
from ..distortions import resolve
from ..distortions._base import DistortionLike
from ._atoms import OrderedAtom, OrderedDualNorm, OrderedNorm, OrderedSum
from ._profiles import Distorted, Fixed, Supplied


def _stacked(x: Any) -> Any:
    mixed = isinstance(x, list | tuple) and any(isinstance(item, cp.Expression) for item in x)
    return cp.hstack(x) if mixed else x


def expression(x: Any, name: str) -> cp.Expression:
    """``x`` as a real, non-empty CVXPY expression with finite data."""
    x = _stacked(x)
    if not isinstance(x, cp.Expression):
        x = as_given(x, name).values
        x = cp.Constant(x if sp.issparse(x) else finite_array(x, name))
    if x.size == 0:
        raise InputError(f"{name} is empty")
    if x.is_complex():
        raise InputError(f"{name} must be real; apply cp.abs to a complex expression first")
    for constant in x.constants():
        require_finite(constant.value, f"a constant of shape {constant.shape} in {name}")
    return x


class Argument(NamedTuple):
    data: cp.Expression
    axis: Axis
    keepdims: bool
    size: int  # of the fibre that one entry of the result is taken over
    given: Any
    table: Labelled

    def probabilities(self, given: Any) -> Array:
        """In the order of one fibre's entries."""
        axes = reduced_axes(self.axis, self.data.ndim)
        table = probabilities_over(given, self.given, self.table, self.data.shape, axes)
        return table.ravel(order="F")

    def atom(self, kind: type[OrderedAtom], profile: Any, *more: cp.Expression) -> OrderedAtom:
        return kind([self.data, *more], profile, self.axis, self.keepdims)


def argument(x: Any, axis: Axis, keepdims: bool, name: str = "the argument") -> Argument:
    table = opened(x, name)
    data = expression(table.values, name)
    axes = reduced_axes(axis, data.ndim)
    axis = None if len(axes) == data.ndim else axes[0] if len(axes) == 1 else axes
    return Argument(
        data, axis, bool(keepdims), math.prod(int(data.shape[i]) for i in axes), x, table
    )


def level_of(alpha: Any) -> cp.Expression:
    if not isinstance(alpha, cp.Expression):
        return cp.Constant(level(alpha))
    if alpha.variables() or alpha.size != 1:
        raise InputError("alpha must be a number or a scalar cp.Parameter, free of variables")
    return cp.reshape(alpha, (), order="F") if alpha.ndim else alpha


def _validated(atom: OrderedAtom) -> cp.Expression:
    atom.function()
    return atom


def _leveled(kind: type[OrderedAtom], x: Argument, alpha: Any, profile: Distorted) -> cp.Expression:
    alpha = level_of(alpha)
    if alpha.parameters():
        return x.atom(kind, profile, alpha)  # the level is checked whenever it is read
    if profile.probabilities is not None:
        return _validated(x.atom(kind, profile, alpha))
    # Keeping only the weights lets the atom be pickled even if g is a lambda.
    value = level(alpha.value)
    return _validated(x.atom(kind, Fixed(profile.weights(value), f"{value:g}, {profile}")))


def _distorted(
    kind: type[OrderedAtom], x: Argument, alpha: Any, g: DistortionLike, scaled: bool
) -> cp.Expression:
    return _leveled(kind, x, alpha, Distorted(x.size, resolve(g), bool(scaled)))


def _weighted(kind: type[OrderedAtom], x: Argument, weights: Any) -> cp.Expression:
    signed, weights = kind is OrderedSum, _stacked(plain_vector(weights, "weights"))
    if not isinstance(weights, cp.Expression):
        return _validated(x.atom(kind, Fixed(Supplied(x.size, signed).weights(weights))))
    if weights.variables() or weights.is_complex():
        raise InputError("weights must be real numbers or a real cp.Parameter, free of variables")
    if not weights.parameters():
        return _weighted(kind, x, weights.value)
    if weights.ndim > 1 or weights.size != x.size:
        raise InputError(f"weights must be a vector of {x.size} entries, got shape {weights.shape}")
    atom = x.atom(kind, Supplied(x.size, signed, weights.is_nonneg(), weights.is_nonpos()), weights)
    return atom if weights.value is None else _validated(atom)


def norm(
    x: Any,
    alpha: Any,
    g: DistortionLike = None,
    scaled: bool = True,
    axis: Axis = None,
    keepdims: bool = False,
) -> cp.Expression:
    """The generalized-ES norm ``ges.weights(n, alpha, g, scaled) @ sort(abs(x))``.

    Examples
    --------
    >>> float(norm([-2, 1, 7, 10, -12], 0.5, "power:2").value.round(2))
    11.44
    """
    return _distorted(OrderedNorm, argument(x, axis, keepdims), alpha, g, scaled)


def dual_norm(
    y: Any,
    alpha: Any,
    g: DistortionLike = None,
    scaled: bool = True,
    axis: Axis = None,
    keepdims: bool = False,
) -> cp.Expression:
    """The dual of ``norm``: the largest ``x @ y`` over its unit ball."""
    return _distorted(OrderedDualNorm, argument(y, axis, keepdims), alpha, g, scaled)


def risk(
    losses: Any,
    alpha: Any,
    g: DistortionLike = None,
    probabilities: ArrayLike | None = None,
    axis: Axis = None,
    keepdims: bool = False,
) -> cp.Expression:
    """The generalized ES of signed losses; with ``g`` left out, plain ES (CVaR).

    ``probabilities`` has one entry for each loss. Over several axes, as for a matrix without
    ``axis``, it has their shape or lists its entries row by row. Unequal ones with a smooth ``g``
    need ``ges.solve``.
    """
    x = argument(losses, axis, keepdims, "losses")
    profile = Distorted(x.size, resolve(g))
    if probabilities is not None:
        p = x.probabilities(probabilities)
        if np.ptp(p) > 0:
            profile.probabilities = p
    return _leveled(OrderedSum, x, alpha, profile)


def owl_norm(x: Any, weights: Any, axis: Axis = None, keepdims: bool = False) -> cp.Expression:
    """The ordered weighted L1 norm ``weights @ sort(abs(x))``, for non-negative weights."""
    return _weighted(OrderedNorm, argument(x, axis, keepdims), weights)


def owl_dual_norm(y: Any, weights: Any, axis: Axis = None, keepdims: bool = False) -> cp.Expression:
    """The dual of ``owl_norm``."""
    return _weighted(OrderedDualNorm, argument(y, axis, keepdims), weights)


def owa(x: Any, weights: Any, axis: Axis = None, keepdims: bool = False) -> cp.Expression:
    """The ordered weighted sum ``weights @ sort(x)``. Weights may be negative."""
    return _weighted(OrderedSum, argument(x, axis, keepdims), weights)
