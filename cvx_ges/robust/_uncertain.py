"""Uncertain data, and decisions that wait for them."""

import math
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .. import _weights
from .._checks import Array, as_dense, finite_array, level
from .._errors import InputError
from .._labels import Labelled, matched, opened
from ..atoms import _api, _bridge
from ..distortions._base import DistortionLike
from ._coefficients import refuse_pair
from ._intersection import Intersection
from ._protection import Protection, scatter
from ._sets import Ball, Everything, Mixtures, UncertaintySet

Within = Callable[[cp.Expression], Any]

_NOT_ROBUST = (
    "this problem holds uncertain data, which a plain cp.Problem cannot protect against; write "
    "ges.robust.Problem in its place, or use numbers to solve for one value of the data"
)


def _numbers(values: Any, name: str) -> Array:
    if isinstance(values, cp.Expression):
        raise InputError(
            f"{name} must be numbers; add a Parameter to the data, or use one as radius"
        )
    return finite_array(as_dense(values) if sp.issparse(values) else values, name)


def _deviations(given: Any, name: str, nominal: Labelled, shape: tuple[int, ...]) -> Array:
    """One for each entry, by columns."""
    refuse_pair(given)
    values = _numbers(matched(given, name, "nominal", nominal.rows, nominal.columns), name)
    try:
        values = np.broadcast_to(values, shape).ravel(order="F")
    except ValueError:
        raise InputError(
            f"{name} has shape {values.shape}, which does not fit {shape}; pass another deviation "
            "downward as below=, and a matrix of factors as factors="
        ) from None
    if np.min(values) < 0:
        raise InputError(f"{name} must not be negative; it is a distance from the nominal value")
    return values


def _basis(factors: Any, nominal: Labelled, shape: tuple[int, ...]) -> sp.csr_array:
    values = _numbers(matched(factors, "factors", "nominal", nominal.rows), "factors")
    if values.shape[:-1] != shape or not values.size:
        raise InputError(f"factors must have shape {shape} + (k,), got {values.shape}")
    return sp.csr_array(values.reshape(math.prod(shape), -1, order="F"))


def _radius(radius: Any) -> cp.Expression:
    value = _api.expression(radius, "radius")
    if value.shape != () or not (value.is_nonneg() and value.is_constant()):
        raise InputError("radius must be a non-negative number, or a cp.Parameter with nonneg=True")
    return value


class Uncertain(cp.Parameter):
    """Data that may take any value ``nominal + deviation * u`` for ``u`` in a set.

    Write them into a model as you would numbers, and give that to ``ges.robust.Problem``. With no
    ``budget``, ``violation`` or ``alpha`` the set is the box, ``abs(u) <= radius``. Several
    ``Uncertain`` vary independently of each other.

    Parameters
    ----------
    nominal : number or array of any shape
    deviation : number, or array that broadcasts to that shape
        It may be left out if ``within`` alone describes the set, or if there are ``factors``.
    budget : number or Parameter, optional
        The most that the ``abs(u)`` add up to, within the box: Bertsimas and Sim's set.
    violation : float, optional
        The graded set with which each row fails with at most this probability, if the ``u`` are
        independent, symmetric and within the box.
    alpha, g, scaled, radius, bounded_by
        As in ``worst_case``: the ball ``dual_norm(u, alpha, g, scaled) <= radius``, or with
        ``bounded_by="norm"`` that of the norm. ``alpha`` and ``radius`` may be Parameters.
    below : like ``deviation``, optional
        The deviation downward, if it is another.
    factors : array of shape ``nominal.shape + (k,)``, optional
        The data are then ``nominal + factors @ (deviation * u)``, for ``k`` entries of ``u``.
    within : function, optional
        Takes the data, and returns DCP constraints that cut the set.

    Examples
    --------
    >>> from cvx_ges.robust import Problem
    >>> demand = Uncertain([100, 80], 20, budget=1.5)
    >>> stock = cp.Variable()
    >>> round(float(Problem(cp.Minimize(stock), [stock >= cp.sum(demand)]).solve()))
    210
    """

    nominal: Array
    labels: tuple[Any, Any]
    uncertainty_set: UncertaintySet

    def __init__(
        self,
        nominal: Any,
        deviation: Any = None,
        alpha: Any = None,
        g: DistortionLike = None,
        radius: Any = 1.0,
        scaled: bool = True,
        *,
        bounded_by: str = "dual_norm",
        budget: Any = None,
        violation: float | None = None,
        below: Any = None,
        factors: Any = None,
        within: Within | None = None,
        name: str | None = None,
    ) -> None:
        table = opened(nominal, "nominal")
        self._begin(_numbers(table.values, "nominal"), (table.rows, table.columns), name)
        is_box = alpha is None and budget is None and violation is None
        radius = _radius(radius)
        if deviation is None and factors is None:
            is_unit = not radius.parameters() and radius.value == 1
            if within is None or not (is_box and is_unit) or below is not None or g is not None:
                raise InputError("give a deviation or factors, or describe all the set by within")
            self._cut(Everything(self.size), within, [])
            return
        if is_box and (g is not None or bounded_by != "dual_norm"):
            raise InputError(
                "g and bounded_by shape the ball of a norm, so they need alpha or budget"
            )
        if violation is not None:
            _refuse_void_guarantee(radius, below, within)

        basis = sp.eye_array(self.size, format="csr")
        shape = self.shape
        if factors is not None:
            basis = _basis(factors, table, self.shape)
            shape = basis.shape[1:]
            table = Labelled(None, opened(factors, "factors").columns)
        up = _deviations(1.0 if deviation is None else deviation, "deviation", table, shape)
        down = up if below is None else _deviations(below, "below", table, shape)
        protection = Protection(
            alpha, g, scaled, bounded_by, up.size if is_box else budget, violation
        )
        levels = [own for own in (alpha, budget, radius) if isinstance(own, cp.Expression)]
        parameters = [parameter for own in levels for parameter in own.parameters()]
        if any(own.variables() or own.size != 1 for own in levels):
            raise InputError("alpha and budget must each be a number or a scalar Parameter")
        if all(parameter.value is not None for parameter in parameters):
            protection.largest_weights(up.size, up.size)  # which refuses a level or g at once
        self._cut(Ball(basis, up, down, protection, radius), within, parameters)

    def _begin(self, nominal: Array, labels: tuple[Any, Any], name: str | None) -> None:
        if not nominal.size:
            raise InputError("the data are empty")
        super().__init__(nominal.shape, name)
        self._name = name or f"uncertain{self.id}"
        self.nominal = nominal.copy()
        self.labels = labels

    def _cut(self, base: UncertaintySet, within: Within | None, parameters: list[Any]) -> None:
        self.uncertainty_set = base
        if within is None:
            return
        if not callable(within):
            raise InputError("within must be a function, such as lambda d: [cp.sum(d) <= 100]")
        data = cp.Variable(self.shape)
        given = within(data)
        constraints = [given] if isinstance(given, cp.Constraint) else list(given or ())
        if not constraints or not all(isinstance(own, cp.Constraint) for own in constraints):
            raise InputError("within must return CVXPY constraints")
        if any(isinstance(p, Uncertain) for own in constraints for p in own.parameters()):
            raise InputError("within cannot hold other uncertain data; make them one Uncertain")
        cut = Intersection(base, self.nominal.ravel(order="F"), data, constraints)
        cut.watch(parameters)
        self.uncertainty_set = cut

    @classmethod
    def from_samples(
        cls,
        samples: Any,
        alpha: float,
        g: DistortionLike = None,
        *,
        within: Within | None = None,
        name: str | None = None,
    ) -> "Uncertain":
        """The set over which a row's worst case is its ``ges.risk`` on the samples.

        ``samples`` has a row for each. The nominal value is their mean, and at ``alpha=1`` the set
        is their convex hull (Bertsimas and Brown, 2009).
        """
        table = opened(samples, "samples")
        values = _numbers(table.values, "samples")
        if not values.ndim or not len(values):
            raise InputError("samples must have a row for each sample")
        weights = _weights.convex_weights(_weights.weights(len(values), level(alpha), g, True))
        data = cls.__new__(cls)
        data._begin(values.mean(axis=0), (table.columns, None), name)
        deviations = (values - data.nominal).reshape(len(values), -1, order="F")
        data._cut(Mixtures(deviations, weights), within, [])
        return data

    def atoms(self) -> list[type]:
        # CVXPY and ges.solve both ask this before they compile. A counterpart has no such data.
        raise InputError(_NOT_ROBUST)

    @property
    def value(self) -> Any:
        """None, until you set one to see what the rules and the constraints then are."""
        if _bridge.is_being_solved():
            raise InputError(_NOT_ROBUST)
        return self._value

    @value.setter
    def value(self, given: Any) -> None:
        cp.Parameter.value.fset(self, matched(given, "the value", "nominal", *self.labels))


def _refuse_void_guarantee(radius: cp.Expression, below: Any, within: Within | None) -> None:
    if radius.parameters() or radius.value != 1 or below is not None or within is not None:
        raise InputError(
            "the guarantee of violation is for symmetric errors that range over all their "
            "deviations, so it cannot have radius, below or within; give alpha or budget with those"
        )


def _seen(sees: Any, shape: tuple[int, ...], data: Uncertain) -> sp.coo_array:
    """A row for each entry of the decision, and a column for each of the data."""
    mask = np.asarray(True if sees is None else sees)
    if not np.isin(mask, (0, 1)).all():
        raise InputError("sees must hold only True and False")
    try:
        mask = np.broadcast_to(mask.astype(bool), shape + data.shape)
    except ValueError:
        raise InputError(
            f"sees has shape {mask.shape}, which does not broadcast to {shape + data.shape}: the "
            "shape of the decision, and then that of the data"
        ) from None
    flat = mask.reshape(math.prod(shape), data.size, order="F")
    return sp.coo_array(flat & data.uncertainty_set.moves)


def rule(shape: int | tuple[int, ...], data: Any, sees: Any = None) -> cp.Expression:
    """A decision that is taken once some data are known, as an affine function of them.

    Parameters
    ----------
    shape : int or tuple
    data : Uncertain, or a list of them
    sees : boolean array, or a list with one for each of the data
        Which entries of the data each entry of the decision may depend on; by default, all. It
        broadcasts to ``shape + data.shape``. There are slopes only for those.

    Returns
    -------
    Expression
        After a solve, set the value of the data, and its ``value`` is the decision.
    """
    decision = cp.Variable(shape)
    is_several = isinstance(data, list | tuple)
    sources = list(data) if is_several else [data]
    masks = list(sees) if is_several and sees is not None else [sees] * len(sources)
    if not all(isinstance(source, Uncertain) for source in sources):
        raise InputError("a rule depends on whole Uncertain data; choose their entries with sees=")
    if len(masks) != len(sources):
        raise InputError(f"sees must be a list with a mask for each of the {len(sources)} data")
    for source, mask in zip(sources, masks, strict=True):
        seen = _seen(mask, decision.shape, source)
        if seen.nnz:
            deviation = cp.vec(source - source.nominal, order="F")
            picks = scatter(seen.col, source.size).T
            terms = cp.multiply(cp.Variable(seen.nnz), picks @ deviation)
            change = scatter(seen.row, decision.size) @ terms
            decision = decision + cp.reshape(change, decision.shape, order="F")
    return decision
