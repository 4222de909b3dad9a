"""The feasibility cuts of Benders decomposition.

If a block ``W y <= h - T x`` is infeasible at some ``x``, it has a Farkas ray ``z``. Every first
stage that leaves the block feasible then meets

    (z T) x <= z h - min { (z W) y : lower <= y <= upper }

and that ``x`` does not.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices
from ...._errors import SolverError
from ...model._sparse import left_product
from ...subsolvers.blocks._program import FORGIVEN, owners
from ._split import Split

# Two normalised cuts count as parallel if their hashes agree to so many decimals. A wrong match
# only delays a cut, and a missed one only keeps a redundant cut.
_PARALLEL_DIGITS = 9


class FeasibilityCut(NamedTuple):
    """``slopes @ x <= limit``, in the linking variables."""

    slopes: Array
    limit: float
    rows: Indices  # of the second stage, where the ray is not zero
    ray: Array  # its entries there


class FeasibilityCuts:
    """The cuts found so far. A point is tested on them before its blocks are solved."""

    def __init__(self, split: Split) -> None:
        self._split = split
        self._cuts: list[FeasibilityCut] = []
        self._slopes = np.zeros((0, split.linking.size))
        self._limits = np.zeros(0)

    def __len__(self) -> int:
        return len(self._cuts)

    def deepest(self, x: Array) -> FeasibilityCut | None:
        """The cut that ``x`` violates most, if it violates any."""
        violations = self._slopes @ x - self._limits
        if violations.max(initial=0) > FORGIVEN:
            return self._cuts[violations.argmax()]
        return None

    def _limits_of(self, rays: Array) -> Array:
        """For each block, the right side of its cut: ``z h - min (z W) y``."""
        split = self._split
        blocks = split.blocks
        slopes = left_product(rays, blocks.matrix)
        sizes = left_product(np.abs(rays), blocks.matrix, absolute=True)
        # A slope that is only rounding must not be multiplied by an infinite bound.
        nonzero = np.flatnonzero(np.abs(slopes) > FORGIVEN * sizes)
        bounds = np.where(slopes > 0, blocks.lower, blocks.upper)
        least_parts = slopes[nonzero] * bounds[nonzero]
        least = np.bincount(owners(blocks.column_ends)[nonzero], least_parts, blocks.size)
        sides = np.bincount(split.of_rows, rays * split.sides, blocks.size).astype(float)
        return sides - least

    def add(self, x: Array, rays: Array) -> FeasibilityCut:
        """Add the cuts of the blocks' ``rays`` at ``x``, and return the deepest of them.

        Thousands of blocks may fail at once. Of parallel cuts only the deepest is added, and in
        all at most one for each linking variable.
        """
        row_ends = self._split.blocks.row_ends
        ray_of_block = sp.csr_array((rays, np.arange(rays.size), row_ends), copy=True)
        ray_of_block.eliminate_zeros()
        planes = sp.csr_array(ray_of_block @ self._split.technology)
        limits = self._limits_of(rays)
        failed = np.flatnonzero(planes @ x > limits)
        if not failed.size:
            raise SolverError("a block seems infeasible, but its ray does not show that")
        planes = planes[failed]
        limits = limits[failed]

        # Each cut gets a largest slope of 1. One without slopes becomes 0 <= -1.
        units = abs(planes).max(axis=1).toarray().ravel()
        units = np.where(units > 0, units, -limits)
        deepest_first = np.argsort((limits - planes @ x) / units, kind="stable")
        direction = np.random.default_rng(0).random(x.size)
        hashes = np.round(planes @ direction / units, _PARALLEL_DIGITS)
        _, first_of_each = np.unique(hashes[deepest_first], return_index=True)
        chosen = deepest_first[np.sort(first_of_each)]

        first_new = len(self._cuts)
        for k in chosen[: x.size]:
            ray = ray_of_block[[failed[k]]] / units[k]
            slopes = planes[[k]].toarray()[0] / units[k]
            self._cuts.append(FeasibilityCut(slopes, limits[k] / units[k], ray.indices, ray.data))
        self._slopes = np.array([cut.slopes for cut in self._cuts])
        self._limits = np.array([cut.limit for cut in self._cuts])
        return self._cuts[first_new]
