"""The four functions. ``axis`` and ``keepdims`` are as for the convex atoms."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .. import _weights
from .._checks import Array, Axis
from .._errors import InputError, NotConvexError
from .._labels import plain_vector
from ..atoms import _api
from ..distortions import resolve
from ..distortions._base import DistortionLike
from ..numeric._nonconvex import Quantile
from ._atom import Nonconvex, Rule


def _atom(x: _api.Argument, rule: Rule, given: cp.Expression) -> cp.Expression:
    if given.parameters():
        return x.atom(Nonconvex, rule, given)
    function = rule.function(given.value)
    if not isinstance(function, Quantile) and _weights.is_convex(function.weights):
        convex = _api.owl_norm if rule.absolute else _api.owa
        return convex(x.data, function.weights, x.axis, x.keepdims)
    if rule.distortion is not None:  # keeping only the weights lets a lambda's atom be pickled
        rule, given = replace(rule, distortion=None), cp.Constant(function.weights)
    return x.atom(Nonconvex, rule, given)


def _unequal(probabilities: ArrayLike | None, x: _api.Argument) -> Array | None:
    if probabilities is None:
        return None
    p = x.probabilities(probabilities)
    return p if np.ptp(p) > 0 else None


def risk(
    losses: Any,
    alpha: Any,
    g: DistortionLike = None,
    probabilities: ArrayLike | None = None,
    axis: Axis = None,
    keepdims: bool = False,
) -> cp.Expression:
    """``ges.risk`` for any distortion. Unequal ``probabilities`` still need a convex one.

    Examples
    --------
    >>> float(risk([1, 2, 3, 100], 0, "quantile_range:0.25,0.75").value)
    2.5
    """
    x = _api.argument(losses, axis, keepdims, "losses")
    if _unequal(probabilities, x) is None:
        return _atom(x, Rule("risk", x.size, resolve(g)), _api.level_of(alpha))
    try:
        return _api.risk(losses, alpha, g, probabilities, axis, keepdims)
    except NotConvexError:
        raise InputError(
            "with unequal probabilities a rank's weight depends on the order, which the MILP "
            "cannot express for this g. Repeat the likelier scenarios instead, or use "
            "ges.nonconvex.value_at_risk, which takes probabilities"
        ) from None


def norm(
    x: Any,
    alpha: Any,
    g: DistortionLike = None,
    scaled: bool = True,
    axis: Axis = None,
    keepdims: bool = False,
) -> cp.Expression:
    """``ges.norm`` for any distortion. Where the weights fall, it is no norm."""
    own = _api.argument(x, axis, keepdims)
    return _atom(
        own, Rule("norm", own.size, resolve(g), bool(scaled), absolute=True), _api.level_of(alpha)
    )


def owa(x: Any, weights: Any, axis: Axis = None, keepdims: bool = False) -> cp.Expression:
    """``weights @ sort(x)`` for any weights, numbers or a ``cp.Parameter``."""
    own = _api.argument(x, axis, keepdims)
    given = _api.expression(plain_vector(weights, "weights"), "weights")
    if given.variables() or given.ndim > 1 or given.size != own.size:
        raise InputError(f"weights must be a vector of {own.size} entries, free of variables")
    given = cp.vec(given, order="F")
    if given.is_nonpos() and not given.is_nonneg():  # so that a concave argument is allowed
        return owa(-own.data, -given[::-1], axis, keepdims)
    return _atom(own, Rule("owa", own.size), given)


def value_at_risk(
    losses: Any,
    alpha: Any,
    probabilities: ArrayLike | None = None,
    axis: Axis = None,
    keepdims: bool = False,
) -> cp.Expression:
    """The lower ``alpha``-quantile: the least ``t`` with ``P(losses <= t) >= alpha``.

    So ``value_at_risk(losses, alpha) <= 0`` is the chance constraint ``P(losses <= 0) >= alpha``.

    Examples
    --------
    >>> float(value_at_risk([1, 2, 3, 100], 0.75).value)
    3.0
    """
    x = _api.argument(losses, axis, keepdims, "losses")
    rule = Rule("value_at_risk", x.size, probabilities=_unequal(probabilities, x))
    return _atom(x, rule, _api.level_of(alpha))
