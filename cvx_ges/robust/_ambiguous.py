"""Risks at their worst over a set of distributions, for ``ges.robust``."""

from typing import Any

import cvxpy as cp

from .._errors import InputError
from .._labels import axes_of, matched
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
    rows, columns = axes_of(scenarios, "scenarios")
    x = _api.expression(matched(x, "x", "scenarios", columns), "x")
    matrix, size = _api.expression(scenarios, "scenarios"), _api.expression(radius, "radius")
    rest = _api.expression(matched(offset, "offset", "scenarios", rows), "offset")
    if x.ndim != 1 or matrix.shape[1:] != x.shape or rest.shape not in ((), matrix.shape[:1]):
        raise InputError(
            f"shapes do not fit: scenarios is {matrix.shape}, x {x.shape} and offset {rest.shape}"
        )
    if size.shape or not (size.is_nonneg() and size.is_constant()):
        raise InputError("radius must be a non-negative number, or a cp.Parameter with nonneg=True")
    p = matched(probabilities, "probabilities", "scenarios", rows)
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
    labels = ((name, axes_of(value, name)[0]) for name, value in given.items())
    first, rows = next((pair for pair in labels if pair[1] is not None), ("", None))
    z, low, high = (matched(value, name, first, rows) for name, value in given.items())
    return worst_in_box(z, low, high, alpha, g)
