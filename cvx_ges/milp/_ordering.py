"""The ordering model: rows that make ``weights @ s`` no less than ``weights @ sort(y)``.

Here ``y`` is not negative, and ``s`` stands for its ascending copy. Ranks count from the smallest.
docs/milp.md explains the three kinds of rows: sums over blocks of ranks, binaries, and layers.
"""

from dataclasses import dataclass

import numpy as np

from .._checks import Array, Indices
from ._detail import FLAT, Detail
from ._program import Builder


def runs_of(weights: Array) -> tuple[Indices, Indices]:
    """The first and last rank of each run with weight, within which the weights do not fall."""
    last = np.append(np.flatnonzero(np.diff(weights) < -FLAT * weights.sum()), weights.size - 1)
    first = np.append(0, last[:-1] + 1)
    return first[weights[last] > 0], last[weights[last] > 0]


def blocks_of(weights: Array) -> tuple[Indices, Indices]:
    """Blocks of ranks, each up to the end of its run, whose sums make up the ordered sum."""
    first, last = runs_of(weights)
    steps = np.diff(weights, prepend=0.0)
    steps[first] = weights[first]
    starts = np.flatnonzero(steps > FLAT * weights.sum())
    return starts, last[np.searchsorted(last, starts)]


@dataclass(frozen=True, eq=False)
class Ordering:
    """``entries`` and ``ranks`` are limits on ``y`` and ``s``.

    Each block from ``starts`` to ``ends`` gets a row for its sum, or if it is one rank, a row for
    each entry. Unless it ends at the top, that end must be among the ranks with ``binaries``, and
    ``big_m`` limits by how much each entry exceeds the block's first.
    """

    entries: Array
    ranks: Array
    detail: Detail
    binaries: Indices
    starts: Indices
    ends: Indices
    big_m: Array

    @classmethod
    def by_rank(
        cls, weights: Array, entries: Array, ranks: Array, detail: Detail, exact: bool
    ) -> "Ordering":
        """With binaries for every rank; unless ``exact``, for none."""
        used = np.flatnonzero(weights * exact)
        big_m = np.broadcast_to(entries, (used.size, entries.size))
        return cls(entries, ranks, detail, np.arange(weights.size * exact), used, used, big_m)

    def add_blocks(
        self, builder: Builder, y: Indices, s: Indices, masses: Array | float, above: Array
    ) -> None:
        """``U[i, k]`` lets ``y[k]`` exceed the rank ``binaries[i]``, for a mass of up to ``above``.

        Unlike a permutation it need not break ties, and a relaxed solution rounds to it.
        """
        n, starts, ends = y.size, self.starts, self.ends
        U = builder.variables("U", (self.binaries.size, n), upper=1.0, integer=True)
        builder.rows(self.binaries.size, (masses, U), upper=above)
        has_binaries = np.isin(ends, self.binaries)
        own = np.vstack([U, y])[np.where(has_binaries, np.searchsorted(self.binaries, ends), -1)]
        release, single = -self.big_m * has_binaries[:, None], starts == ends
        terms = (1, y), (-1, s[starts[single], None]), (release[single], own[single])
        builder.rows((int(single.sum()), n), *terms, upper=0)
        if not single.all():
            let_off = release[~single], own[~single]
            _add_sums(builder, "block", y, s, starts[~single], ends[~single], let_off)

    def add_top_sums(self, builder: Builder, y: Indices, s: Indices) -> None:
        """Where the weights rise, the top of ``s`` sums to at least as many largest ``y``."""
        builder.rows((), (1, s), (-1, y), lower=0)
        rises = self.detail.top_sums
        _add_sums(builder, "top", y, s, rises, np.full(rises.size, y.size - 1))

    @property
    def _edges(self) -> Array:
        return self.detail.edges(self.ranks[-1])

    def _layers(self, values: Array) -> Array:
        """How much of each value lies between each level and the next."""
        return np.clip(values[:, None] - self._edges[:-1], 0.0, np.diff(self._edges))

    def add_layers(self, builder: Builder, y: Indices, s: Indices) -> None:
        """Cut ``y`` and ``s`` at the levels: sorting moves nothing from one layer to another.

        This stops a relaxed solution from piling small entries into the cheap top ranks.
        """
        n, widths = y.size, np.diff(self._edges)
        room = self._layers(self.entries)
        y_layers = builder.variables("y_layers", room.shape, upper=room)
        s_layers = builder.variables("s_layers", room.shape, upper=self._layers(self.ranks))
        for whole, layers in ((y, y_layers), (s, s_layers)):
            builder.rows(n, (1, layers), (-1, whole), lower=0, upper=0)
        builder.rows(widths.size, (1, s_layers.T), (-1, y_layers.T), lower=0, upper=0)
        # A layer of y opens only when the one below is full.
        room = room[:, 1:]
        above = builder.variables("above", room.shape, upper=room > 0, integer=True)
        builder.rows(room.shape, (1, y_layers[:, :-1]), (-widths[:-1], above), lower=0)
        builder.rows(room.shape, (1, y_layers[:, 1:]), (-room, above), upper=0)

    def values(self, y: Array, s: Array) -> dict[str, Array]:
        """Of each block of variables that it may add, for these entries in their true order."""
        several = self.starts < self.ends
        top, block = s[self.detail.top_sums], s[self.starts[several]]
        beyond = (y > s[self.ends[several], None]) & np.isin(self.ends[several], self.binaries)[
            :, None
        ]
        return {
            "y": y,
            "s": s,
            "U": y > s[self.binaries, None],
            "top_cutoff": top,
            "top_excess": np.maximum(y - top[:, None], 0.0),
            "block_cutoff": block,
            "block_excess": np.maximum(y - block[:, None], 0.0) * ~beyond,
            "y_layers": self._layers(y),
            "s_layers": self._layers(s),
            "above": y[:, None] > self._edges[1:-1],
        }


def _add_sums(
    builder: Builder,
    name: str,
    y: Indices,
    s: Indices,
    starts: Indices,
    ends: Indices,
    *let_off: tuple[Array, Indices],
) -> None:
    """Each block of ``s`` sums to at least as many of the largest ``y`` that are not let off."""
    cutoff = builder.variables(f"{name}_cutoff", starts.size)
    excess = builder.variables(f"{name}_excess", (starts.size, y.size))
    builder.rows(excess.shape, (-1, excess), (-1, cutoff[:, None]), (1, y), *let_off, upper=0)
    inside = (np.arange(y.size) >= starts[:, None]) & (np.arange(y.size) <= ends[:, None])
    builder.rows(starts.size, (inside, s[None]), (-1, excess), (starts - ends - 1, cutoff), lower=0)
