"""One problem of a comparison, and the measurement of a point that is offered for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from .._errors import InputError
from .._weights import weights
from ..distortions import Distortion
from ..projection._polyhedron import by_variable
from ..projection._region import Polyhedron

# Among large numbers a solver's zero is large too. Below this share of the largest, an entry
# is allowed the error of one of that size.
_SMALL_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Instance:
    point: Array  # in the order of the region's variables
    region: Polyhedron
    weights: Array

    def vector(self, x: Any) -> Array:
        return np.array(by_variable(x, "x", self.point.size, self.region._names)[0])

    def distance(self, x: Array) -> float:
        return float(self.weights @ np.sort(np.abs(x - self.point)))

    def violation(self, x: Array) -> tuple[float, str]:
        """The worst miss, as a share of the terms of its constraint, and that constraint.

        ``Polyhedron.contains`` would refuse -1e-12 for a bound of 0, which most solvers return.
        """
        region, names = self.region, self.region._names
        largest = np.abs(self.point).max() or np.abs(x).max() or 1.0
        size = np.maximum(np.abs(x), max(min(largest, 1.0), _SMALL_SHARE * largest))
        excess = np.append(region.A @ x - region.b, np.abs(region.A_eq @ x - region.b_eq))
        terms = np.append(
            abs(region.A) @ size + np.abs(region.b), abs(region.A_eq) @ size + np.abs(region.b_eq)
        )
        rows = excess / np.where(terms > 0, terms, 1.0)
        bounds = np.maximum(region.lower - x, x - region.upper) / size
        fractions = np.abs(x - np.round(x)) * region.integer
        misses = np.nan_to_num(np.concatenate([bounds, fractions, rows]), nan=np.inf)
        at, n = int(misses.argmax()), x.size
        if at < 2 * n:
            where = f"the {'bound' if at < n else 'integrality'} of {names.variable(at % n)}"
        else:
            row = at - 2 * n if names.owners is None else names.owners[at - 2 * n]
            where = f"row {names.rows()[row]}"
        return max(0.0, float(misses[at])), where


def by_name(given: Mapping[Any, Any], what: str) -> dict[str, Any]:
    """With names as the text that a file gives back."""
    named = {str(key): value for key, value in given.items()}
    if not named:
        raise InputError(f"{what} is empty")
    if len(named) < len(given) or not all(name and name.isprintable() for name in named):
        raise InputError(f"the names of {what} must be distinct, printable and not empty")
    return named


def read_instances(given: Any, alpha: float, g: Distortion) -> dict[str, Instance]:
    if not isinstance(given, Mapping):
        raise InputError(
            "instances must be a dict from names to (point, region), as ges.bench.instances "
            f"makes; got {type(given).__name__}"
        )
    found = {}
    for name, pair in by_name(given, "instances").items():
        is_pair = isinstance(pair, tuple | list) and len(pair) == 2
        if not is_pair or not isinstance(region := pair[1], Polyhedron):
            raise InputError(f"instance {name!r} must be a point and a ges.Polyhedron")
        try:
            point = by_variable(pair[0], "point", region.lower.size, region._names)[0]
        except InputError as error:
            raise InputError(f"instance {name!r}: {error}") from None
        found[name] = Instance(np.array(point), region, weights(point.size, alpha, g))
    return found
