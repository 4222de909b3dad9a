"""What every distortion can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, real_array
from .._errors import InputError


class Distortion(ABC):
    """A distortion ``g``. Get one from ``ges.distortions``; subclassing is not supported."""

    _name: str
    _known_convex = False

    def __call__(self, u: ArrayLike) -> Any:
        """The paper's ``g(u)``, on the distribution function."""
        return _on_unit_interval(self._g, u)

    def h(self, v: ArrayLike) -> Any:
        """The actuaries' ``h(v) = 1 - g(1 - v)``, on the survival function."""
        return _on_unit_interval(self._h, v)

    def __repr__(self) -> str:
        return self._name

    @abstractmethod
    def _g(self, u: Array) -> Array: ...

    @abstractmethod
    def _h(self, v: Array) -> Array: ...

    @abstractmethod
    def _increments(self, n: int, start: int) -> Array:
        """``g((i + 1) / n) - g(i / n)`` for ``start <= i < n``, free of cancellation."""

    @abstractmethod
    def _slope(self, u: Array, v: Array) -> Array:
        """``g'(u)``, given ``v = 1 - u`` to full precision too."""

    def _knots(self) -> Array | None:
        """The breakpoints, 0 and 1 included, if ``g`` is known to be piecewise linear."""
        return None


DistortionLike: TypeAlias = Distortion | Callable[[Any], Any] | str | None


def _on_unit_interval(function: Callable[[Array], Array], points: ArrayLike) -> Any:
    array = real_array(points, "a distortion's argument")
    if not np.all((array >= 0) & (array <= 1)):
        raise InputError("a distortion is defined on [0, 1] only")
    values = function(array.ravel()).reshape(array.shape)
    return values if array.ndim else float(values)
