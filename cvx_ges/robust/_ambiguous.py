"""Risks at their worst over a set of distributions, for ``ges.robust``."""

from typing import Any

import cvxpy as cp

from .._errors import InputError
from .._labels import as_vector, in_one_order, matched, opened
from ..atoms import _api
from ..atoms._box import worst_in_box
from ..distortions._base import DistortionLike
from . import _wasserstein


def wasserstein(
    x: Any,
    scenarios: Any,
    radius: Any,
    alpha: float,
    g: DistortionLike = None,
    *,
    order: float = 1,
    norm: float = 1,
    offset: Any = 0.0,
    probabilities: Any = None,
) -> cp.Expression:
    """The largest ``ges.risk(xi @ x + offset, alpha, g)`` over a Wasserstein ball of ``xi``.

    A scenario may move anywhere. If ``xi`` has a limited support, this is an upper bound.

    Parameters
    ----------
    x : affine expression of shape (n,)
    scenarios : matrix of shape (m, n)
        The centre of the ball, with equal or the given ``probabilities``.
    radius : number, or Parameter with ``nonneg=True``
    order, norm : from 1 to ``numpy.inf``
        The type of the distance, and the ground norm, in which a scenario's move is measured.
    offset : convex expression, one for all scenarios or one for each
        The part of the loss that is not in doubt.

    Raises
    ------
    InputError
        If the worst case is infinite, as it is for order 1 and a ``g`` with no finite slope at 1.

    Examples
    --------
    >>> float(wasserstein([1.0], [[0.0], [2.0]], 0.1, alpha=0.5).value)
    2.2
    """
    table = opened(scenarios, "scenarios")
    x = matched(as_vector(x, "x", table.columns), "x", "scenarios", table.columns)
    scenarios, offset, p = in_one_order(
        scenarios=table,
        offset=as_vector(offset, "offset"),
        probabilities=as_vector(probabilities, "probabilities"),
    )
    x, matrix = _api.expression(x, "x"), _api.expression(scenarios, "scenarios")
    size, rest = _api.expression(radius, "radius"), _api.expression(offset, "offset")
    if x.ndim != 1 or matrix.shape[1:] != x.shape or rest.shape not in ((), matrix.shape[:1]):
        raise InputError(
            f"shapes do not fit: scenarios is {matrix.shape}, x {x.shape} and offset {rest.shape}"
        )
    if size.shape or not (size.is_nonneg() and size.is_constant()):
        raise InputError("radius must be a non-negative number, or a cp.Parameter with nonneg=True")
    nominal = _api.risk(matrix @ x + rest, alpha, g, p)
    if size.is_zero():
        return nominal
    ball = _wasserstein.Wasserstein(radius, order, norm)
    return nominal + size * (
        _wasserstein.of_distortion(ball, alpha, g) * _wasserstein.dual_size(ball, x)
    )


def probability_box(
    losses: Any, lower: Any, upper: Any, alpha: float, g: DistortionLike = None
) -> cp.Expression:
    """The largest ``ges.risk(losses, alpha, g, p)`` over probabilities ``lower <= p <= upper``.

    Each limit is a number, or has one for each loss. Limits that differ by scenario, with a
    smooth ``g``, need ``ges.solve``.

    Examples
    --------
    >>> float(probability_box([0.0, 10.0], 0.25, 0.75, alpha=0).value)
    7.5
    """
    given = {"losses": losses, "lower": lower, "upper": upper}
    z, low, high = in_one_order(**{name: as_vector(own, name) for name, own in given.items()})
    return worst_in_box(z, low, high, alpha, g)
