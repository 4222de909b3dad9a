"""The atoms: what each one is. ``_lowering`` says how they become linear programs."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._checks import EPS, Array, Axis, as_dense, level, reduced_axes, reduced_shape
from .._errors import InputError
from .._weights import require_nonzero
from ..numeric._functions import DualNorm, OrderedFunction, SortedSum
from ._bridge import PortableAtom
from ._product import Lazy
from ._profiles import Distorted, Fixed, Profile, Supplied


class OrderedAtom(PortableAtom):
    """The arguments are the data, then a ``Distorted`` level or ``Supplied`` weights, if any."""

    names: tuple[str, str]  # as users spell it, with a level and with given weights
    is_homogeneous = is_truly_convex = True

    def __init__(
        self, args: list[Any], profile: Profile, axis: Axis, keepdims: bool = False
    ) -> None:
        self.profile = profile
        self.axis = axis
        self.keepdims = keepdims
        super().__init__(*args)

    def get_data(self) -> list[Any]:
        """CVXPY lowers a shared atom only once if it can hash these, and it cannot a profile."""
        return [id(self.profile), self.axis, self.keepdims]

    def copy(self, args: Any = None, id_objects: Any = None) -> "OrderedAtom":
        if id_objects and id(self) in id_objects:
            return id_objects[id(self)]
        args = list(self.args if args is None else args)
        return type(self)(args, self.profile, self.axis, self.keepdims)

    def _spelled(self, args: list[str]) -> str:
        profile = self.profile
        words = [*args, str(profile)]
        words += [] if self.axis is None else [f"axis={self.axis}"]
        words += ["keepdims=True"] if self.keepdims else []
        given = (
            profile.origin is None if isinstance(profile, Fixed) else isinstance(profile, Supplied)
        )
        return f"ges.{self.names[given]}({', '.join(filter(None, words))})"

    def name(self) -> str:
        return self._spelled([arg.name() for arg in self.args])

    def format_labeled(self) -> str:
        return self.label or self._spelled([arg.format_labeled() for arg in self.args])

    def _axes(self) -> tuple[int, ...]:
        return reduced_axes(self.axis, self.args[0].ndim)

    def shape_from_args(self) -> tuple[int, ...]:
        return reduced_shape(self.args[0].shape, self._axes(), self.keepdims)

    def fibres(self) -> Any:
        """Positions in the column-major argument: one column for each entry of the result."""
        data, axes = self.args[0], self._axes()
        positions = np.arange(data.size).reshape(data.shape, order="F")
        return np.moveaxis(positions, axes, range(len(axes))).reshape((-1, self.size), order="F")

    def alpha(self) -> Any:
        """The current level; None where the weights are not drawn from one."""
        return level(self.args[1].value) if isinstance(self.profile, Distorted) else None

    def weights(self) -> Array:
        """The current weights, for equally likely entries."""
        if not isinstance(self.profile, Supplied):
            return self.profile.weights(self.alpha())
        source = self.args[1]
        if source.value is None:
            raise InputError(f"the weights {source.name()} have no value")
        return self.profile.weights(np.real(source.value))

    def function(self) -> OrderedFunction:
        """What is applied to each fibre, at the current level."""
        raise NotImplementedError

    def _columns(self, value: Any) -> Array:
        # A product of two imaginary factors is real, but its value has a complex type.
        flat = np.ravel(as_dense(value), order="F").real
        return flat[:, None] if self.axis is None else flat[self.fibres()]

    def numeric(self, values: list[Any]) -> Any:
        if isinstance(values[0], Lazy):
            return np.float64(values[0].matrix.survey(values[0].vector, self.function()).value)
        function, columns = self.function(), self._columns(values[0])
        results: Any
        if isinstance(function, SortedSum) and self.size > 1 and np.isfinite(columns).all():
            results = function.weights @ np.sort(function.keys(columns), axis=0)
        else:
            results = [np.nan if np.isnan(z).any() else function.value(z) for z in columns.T]
        return np.reshape(results, self.shape, order="F")[()]

    def _grad(self, values: list[Any]) -> list[Any]:
        function, rows = self.function(), self.fibres().T
        entries = np.concatenate([function.gradient(z) for z in self._columns(values[0]).T])
        columns = np.repeat(np.arange(self.size), rows.shape[1])
        gradient = sp.csc_array((entries, (rows.ravel(), columns)), (rows.size, self.size))
        return [gradient, None][: len(self.args)]

    def is_atom_convex(self) -> bool:
        return True

    def is_atom_concave(self) -> bool:
        return False

    def is_pwl(self) -> bool:
        return self.is_constant() or self.args[0].is_pwl()


class OrderedSum(OrderedAtom):
    names = ("risk", "owa")

    def function(self) -> OrderedFunction:
        profile = self.profile
        if isinstance(profile, Distorted) and profile.probabilities is not None:
            return profile.weighted_risk(self.alpha())
        return profile.sorted_sum(self.weights(), absolute=False)

    def _weight_signs(self) -> tuple[bool, bool]:
        """Whether the weights are known to be non-negative, and to be non-positive."""
        if isinstance(self.profile, Fixed):
            return self.profile.values[0] >= 0, self.profile.values[-1] <= 0
        if isinstance(self.profile, Supplied):
            return self.profile.nonneg, self.profile.nonpos
        return True, False

    def is_incr(self, idx: int) -> bool:
        return idx == 0 and self._weight_signs()[0]

    def is_decr(self, idx: int) -> bool:
        return idx == 0 and self._weight_signs()[1]

    def sign_from_args(self) -> tuple[bool, bool]:
        rising, falling = self._weight_signs()
        above, below = self.args[0].is_nonneg(), self.args[0].is_nonpos()
        nonneg = (above and rising) or (below and falling)
        if isinstance(self.profile, Fixed):
            total = self.profile.values.sum()
            if abs(total) <= 4 * EPS * np.abs(self.profile.values).sum():
                return True, False  # a deviation measure, such as Gini's
            # Ascending weights give at least their total times the mean.
            nonneg = above if total > 0 else below
        return bool(nonneg), bool((below and rising) or (above and falling))


class OrderedNorm(OrderedAtom):
    names = ("norm", "owl_norm")

    def function(self) -> OrderedFunction:
        return self.profile.sorted_sum(self.weights(), absolute=True)

    def is_incr(self, idx: int) -> bool:
        return idx == 0 and self.args[0].is_nonneg()

    def is_decr(self, idx: int) -> bool:
        return idx == 0 and self.args[0].is_nonpos()

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False


class OrderedDualNorm(OrderedNorm):
    names = ("dual_norm", "owl_dual_norm")

    def function(self) -> OrderedFunction:
        weights = self.weights()
        require_nonzero(weights)
        return DualNorm(weights)
