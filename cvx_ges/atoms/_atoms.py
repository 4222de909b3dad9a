"""The atoms: what each one is. ``_lowering`` says how they become linear programs."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._checks import EPS, Array, level
from .._weights import require_nonzero
from ..numeric._functions import DualNorm, OrderedFunction, SortedSum, WeightedRisk
from ._bridge import Atom
from ._profiles import Distorted, Fixed


class OrderedAtom(Atom):
    """The arguments are the data and, for a ``Distorted`` profile, the level alpha."""

    names: tuple[str, str]  # as users spell it, with a level and with given weights

    def __init__(self, args: list[Any], profile: Fixed | Distorted, axis: int | None) -> None:
        self.profile = profile
        self.axis = axis
        super().__init__(*args)

    def get_data(self) -> list[Any]:
        return [self.profile, self.axis]

    def copy(self, args: Any = None, id_objects: Any = None) -> "OrderedAtom":
        if id_objects and id(self) in id_objects:
            return id_objects[id(self)]
        return type(self)(list(self.args if args is None else args), self.profile, self.axis)

    def _spelled(self, args: list[str]) -> str:
        axis = [] if self.axis is None else [f"axis={self.axis}"]
        name = self.names[isinstance(self.profile, Fixed) and self.profile.origin is None]
        return f"ges.{name}({', '.join([*args, str(self.profile), *axis])})"

    def name(self) -> str:
        return self._spelled([arg.name() for arg in self.args])

    def format_labeled(self) -> str:
        return self.label or self._spelled([arg.format_labeled() for arg in self.args])

    def shape_from_args(self) -> tuple[int, ...]:
        shape = self.args[0].shape
        return () if self.axis is None else shape[: self.axis] + shape[self.axis + 1 :]

    def fibres(self) -> Any:
        """Positions in the column-major argument: one column for each entry of the result."""
        data = self.args[0]
        positions = np.arange(data.size).reshape(data.shape, order="F")
        if self.axis is not None:
            positions = np.moveaxis(positions, self.axis, 0)
        return positions.reshape((-1, self.size), order="F")

    def alpha(self) -> Any:
        """The current level; None for fixed weights."""
        return level(self.args[1].value) if len(self.args) > 1 else None

    def function(self) -> OrderedFunction:
        """What is applied to each fibre, at the current level."""
        raise NotImplementedError

    def _columns(self, value: Any) -> Array:
        flat = np.ravel(value.toarray() if sp.issparse(value) else value, order="F")
        return flat[:, None] if self.axis is None else flat[self.fibres()]

    def numeric(self, values: list[Any]) -> Any:
        function = self.function()
        results = [
            np.nan if np.isnan(z).any() else function.value(z) for z in self._columns(values[0]).T
        ]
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
        profile, alpha = self.profile, self.alpha()
        if isinstance(profile, Distorted) and profile.probabilities is not None:
            profile.require_convex(alpha)
            return WeightedRisk(profile.probabilities, alpha, profile.distortion)
        return SortedSum(profile.weights(alpha), absolute=False)

    def is_incr(self, idx: int) -> bool:
        return idx == 0 and (not isinstance(self.profile, Fixed) or self.profile.values[0] >= 0)

    def is_decr(self, idx: int) -> bool:
        return isinstance(self.profile, Fixed) and self.profile.values[-1] <= 0

    def sign_from_args(self) -> tuple[bool, bool]:
        total = 1.0
        if isinstance(self.profile, Fixed):
            total = self.profile.values.sum()
            if abs(total) <= 4 * EPS * np.abs(self.profile.values).sum():
                return True, False  # a deviation measure, such as Gini's
        above, below = self.args[0].is_nonneg(), self.args[0].is_nonpos()
        # Ascending weights give at least their total times the mean.
        nonneg = above if total > 0 else below
        return bool(nonneg), bool((below and self.is_incr(0)) or (above and self.is_decr(0)))


class OrderedNorm(OrderedAtom):
    names = ("norm", "owl_norm")

    def function(self) -> OrderedFunction:
        return SortedSum(self.profile.weights(self.alpha()), absolute=True)

    def is_incr(self, idx: int) -> bool:
        return idx == 0 and self.args[0].is_nonneg()

    def is_decr(self, idx: int) -> bool:
        return idx == 0 and self.args[0].is_nonpos()

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False


class OrderedDualNorm(OrderedNorm):
    names = ("dual_norm", "owl_dual_norm")

    def function(self) -> OrderedFunction:
        weights = self.profile.weights(self.alpha())
        require_nonzero(weights)
        return DualNorm(weights)
