"""The atom. It tells the DCP rules that it is convex, which puts it only where less is better."""

import math
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from .. import _weights
from .._checks import Array, finite_vector, level
from .._errors import InputError
from ..atoms import _bridge
from ..atoms._atoms import OrderedAtom
from ..distortions import Distortion
from ..numeric._nonconvex import SLIVER, AnyWeights, Quantile


def quantile_weights(n: int, alpha: float) -> Array:
    return 1.0 * (np.arange(n) == max(math.ceil(n * (alpha - SLIVER)) - 1, 0))


@dataclass(eq=False)
class Rule:
    """How the weights follow from the atom's second argument: a level, or the weights."""

    name: str
    size: int
    distortion: Distortion | None = None
    scaled: bool = True
    probabilities: Array | None = None
    # CVXPY chooses a solver before it sees the binaries, so this one stands in for them.
    marker: cp.Variable = field(default_factory=lambda: cp.Variable(boolean=True))
    absolute: bool = False
    _latest: tuple[bytes, AnyWeights] | None = None

    def function(self, value: Any) -> AnyWeights:
        if value is None:
            raise InputError(f"a Parameter of ges.nonconvex.{self.name} has no value")
        if self._latest is None or self._latest[0] != np.asarray(value, float).tobytes():
            self._latest = np.asarray(value, float).tobytes(), self._function(value)
        return self._latest[1]

    def _function(self, value: Any) -> AnyWeights:
        if self.distortion is not None:
            weights = _weights.weights(self.size, level(value), self.distortion, self.scaled)
        elif self.name != "value_at_risk":
            weights = finite_vector(value, "weights", self.size)
        elif self.probabilities is None:
            weights = quantile_weights(self.size, level(value))
        else:
            return Quantile(self.probabilities, level(value))
        return AnyWeights(weights, self.absolute)

    def __str__(self) -> str:
        return "" if self.distortion is None else str(self.distortion)


class Nonconvex(OrderedAtom):
    is_truly_convex = False
    profile: Any

    def _spelled(self, args: list[str]) -> str:
        words = [*args, str(self.profile), "" if self.axis is None else f"axis={self.axis}"]
        return f"ges.nonconvex.{self.profile.name}({', '.join(filter(None, words))})"

    def function(self) -> AnyWeights:
        return self.profile.function(self.args[1].value)

    def variables(self) -> list[Any]:
        own = super().variables()
        return [*own, self.profile.marker] if own else own

    def is_atom_convex(self) -> bool:
        # Its big-Ms hold only for the Parameters' present values, so CVXPY must not keep them.
        return not _bridge.may_keep_parameters()

    def _supports_diffengine(self) -> bool:
        return False  # the big-Ms depend on the Parameters of the whole problem

    def _signs(self) -> tuple[bool, bool]:
        return self.args[1].is_nonneg() or self.profile.name != "owa", self.args[0].is_nonneg()

    def is_incr(self, idx: int) -> bool:
        rising, above = self._signs()
        return idx == 0 and rising and (above or not self.profile.absolute)

    def is_decr(self, idx: int) -> bool:
        return idx == 0 and self.profile.absolute and self.args[0].is_nonpos()

    def sign_from_args(self) -> tuple[bool, bool]:
        (rising, above), absolute = self._signs(), self.profile.absolute
        return rising and (above or absolute), rising and self.args[0].is_nonpos() and not absolute
