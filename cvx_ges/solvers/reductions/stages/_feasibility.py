"""Feasibility cuts: the ray of an infeasible block rules out a half-space of first stages."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices
from ...._errors import SolverError
from ...model._sparse import left_product
from ...subsolvers.blocks._program import FORGIVEN, owners
from ._split import Split

_PARALLEL = 9  # digits


class FeasibilityCut(NamedTuple):
    """``slopes @ x <= limit``, from a ray in these rows of the second stage."""

    slopes: Array
    limit: float
    rows: Indices
    ray: Array


class FeasibilityCuts:
    """They are tried before any block is solved, since that costs far less."""

    def __init__(self, split: Split) -> None:
        self._split, self._cuts = split, list[FeasibilityCut]()
        self._slopes, self._limits = np.zeros((0, split.linking.size)), np.zeros(0)

    def __len__(self) -> int:
        return len(self._cuts)

    def deepest(self, x: Array) -> FeasibilityCut | None:
        depths = self._slopes @ x - self._limits
        return self._cuts[depths.argmax()] if depths.max(initial=0) > FORGIVEN else None

    def _limits_of(self, rays: Array) -> Array:
        """For each block, the most that its rows in this combination leave for the first stage."""
        blocks, sides = self._split.blocks, self._split.sides
        slopes = left_product(rays, blocks.matrix)
        sizes = left_product(np.abs(rays), blocks.matrix, absolute=True)
        pushed = np.flatnonzero(np.abs(slopes) > FORGIVEN * sizes)
        least = slopes[pushed] * np.where(slopes > 0, blocks.lower, blocks.upper)[pushed]
        limits = np.bincount(self._split.of_rows, rays * sides, blocks.size).astype(float)
        return limits - np.bincount(owners(blocks.column_ends)[pushed], least, blocks.size)

    def add(self, x: Array, rays: Array) -> FeasibilityCut:
        """Of parallel cuts the deepest is kept; in all, one for each variable at most."""
        by_block = sp.csr_array(
            (rays, np.arange(rays.size), self._split.blocks.row_ends), copy=True
        )
        by_block.eliminate_zeros()
        planes, limits = sp.csr_array(by_block @ self._split.technology), self._limits_of(rays)
        if not (failed := np.flatnonzero(planes @ x > limits)).size:
            raise SolverError("a block seems infeasible, but its ray does not show that")
        planes, limits = planes[failed], limits[failed]
        units = abs(planes).max(axis=1).toarray().ravel()
        units = np.where(units > 0, units, -limits)
        order = np.argsort((limits - planes @ x) / units, kind="stable")
        marks = np.round(planes @ np.random.default_rng(0).random(x.size) / units, _PARALLEL)
        chosen, first = (
            order[np.sort(np.unique(marks[order], return_index=True)[1])],
            len(self._cuts),
        )
        for k in chosen[: x.size]:
            ray, slopes = by_block[[failed[k]]] / units[k], planes[[k]].toarray()[0] / units[k]
            self._cuts.append(FeasibilityCut(slopes, limits[k] / units[k], ray.indices, ray.data))
        self._slopes = np.array([cut.slopes for cut in self._cuts])
        self._limits = np.array([cut.limit for cut in self._cuts])
        return self._cuts[first]
