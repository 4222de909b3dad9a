"""One atom as the engines see it: ``function(argument(x)) <= x[theta]``, and its cuts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._checks import EPS, Array, Indices
from ...numeric._functions import OrderedFunction, Ranking, SortedSum, WeightedRisk
from ._affine import Affine, typical_sizes

_TANGENT_ROUNDING = 8 * EPS


class Cut(NamedTuple):
    """``entries @ x[columns] <= limit``, from the term numbered ``owner``."""

    owner: int
    columns: Indices
    entries: Array
    limit: float
    sizes: Array | None = None  # what each entry is the sum of, if that is known to cancel
    trace: tuple[tuple[Indices, Array], ...] = ()  # parts of its subgradient, if they are kept

    def moved(self, positions: Indices, change: Array, rows: Array, offsets: Array) -> "Cut":
        """With the subgradient changed at some entries, whose rows and offsets are given."""
        entries, sizes = self.entries.copy(), np.abs(self.entries)
        entries[:-1] += change @ rows
        sizes[:-1] += np.abs(change) @ np.abs(rows)
        trace = self.trace and (*self.trace, (positions, change))
        return Cut(
            self.owner, self.columns, entries, self.limit - float(change @ offsets), sizes, trace
        )


def cut_rows(cuts: Sequence[Cut], n: int) -> sp.csr_array:
    if not cuts:
        return sp.csr_array((0, n))
    ends = np.cumsum([0] + [cut.columns.size for cut in cuts])
    entries = np.concatenate([cut.entries for cut in cuts])
    return sp.csr_array((entries, np.concatenate([c.columns for c in cuts]), ends), (len(cuts), n))


def combined(cuts: Sequence[Cut], weights: Array, n: int) -> tuple[Array, Array]:
    """The weighted sum of the cuts' entries, and the size of its terms."""
    total, terms = np.zeros(n), np.zeros(n)
    for cut, weight in zip(cuts, weights, strict=True):
        total[cut.columns] += weight * cut.entries
        terms[cut.columns] += weight * (np.abs(cut.entries) if cut.sizes is None else cut.sizes)
    return total, terms


def _gain(function: OrderedFunction, size: int) -> float:
    """What the function makes of entries of size 1."""
    if isinstance(function, SortedSum | WeightedRisk):
        return float(np.abs(function.tail).sum()) if isinstance(function, SortedSum) else 1.0
    return float(np.abs(function.subgradient(np.ones(size))[1]).sum())


@dataclass(eq=False)
class Term(Affine):
    """An atom of an affine argument."""

    function: OrderedFunction
    theta: int
    is_traced: bool = field(default=False, kw_only=True)  # whether its cuts keep a trace
    work = 0  # as a CurvedTerm has
    streamed = False

    @cached_property
    def _cut_columns(self) -> Indices:
        return np.append(self.columns, self.theta)

    @cached_property
    def sizes(self) -> tuple[Array, float]:
        """Roughly what a unit of each variable, and the offset, add to the function's value."""
        gain, (slopes, offset) = _gain(self.function, self.size), self.typical
        return gain * slopes, gain * offset

    def linearise(self, x: Array, owner: int) -> tuple[float, Cut]:
        """The value at ``x``, and the cut that is tight there."""
        z = self.argument(x)
        positions, y = self.function.subgradient(z)
        return float(y @ z[positions]), self._cut(positions, y, owner)

    @property
    def is_ranked(self) -> bool:
        return isinstance(self.function, SortedSum | WeightedRisk)

    @cached_property
    def tail(self) -> int:
        """About how many entries carry weight."""
        if isinstance(self.function, WeightedRisk):
            return int(self.function.tail_mass * self.size) + 1
        return self.function.tail.size if isinstance(self.function, SortedSum) else self.size

    def ranked(self, x: Array, owner: int, room: int) -> tuple[float, Cut, "View"]:
        """As ``linearise``, but with the order that gave the cut, and ``room`` more entries."""
        assert isinstance(self.function, SortedSum | WeightedRisk)
        ranking = self.function.rank(self.argument(x), room)
        return ranking.value, self._cut(*ranking.subgradient, owner), View(self, ranking)

    def cut_from(self, y: Array, owner: int) -> Cut:
        """The cut of an approximate subgradient, which is first made an exact one."""
        y = self.function.admissible(y)
        positions = np.flatnonzero(y)
        sizes = np.append(self.magnitudes(positions, y[positions]), 1.0)
        return self._cut(positions, y[positions], owner)._replace(sizes=sizes)

    def _cut(self, positions: Indices, y: Array, owner: int) -> Cut:
        entries = np.append(self.combine_rows(positions, y), -1.0)
        limit, trace = -float(y @ self.offset[positions]), ((positions, y),) * self.is_traced
        return Cut(owner, self._cut_columns, entries, limit, trace=trace)

    def cut_terms(self, x: Array) -> Array:
        """The size of what each entry of the cut at ``x`` is the sum of."""
        return self.magnitudes(*self.function.subgradient(self.argument(x)))

    def scaled(self, scale: Array) -> "Term":
        return self.in_units(scale, scale[self.theta])

    def homogeneous(self) -> "Term":
        return replace(self, offset=np.zeros(self.size))


class View(NamedTuple):
    """A term's entries in their order at one point, or an even ``share`` of them."""

    term: Term
    ranking: Ranking
    share: float = 1.0


class Tangent(NamedTuple):
    """A curve at one point. Outside its domain, this is a tangent from inside."""

    value: Array
    pull: Callable[[Array], list[Array]]  # from y to the gradient of ``y @ value`` in each input
    inside: bool


@dataclass(eq=False)
class CurvedTerm:
    """An atom of ``curve(inputs)``, where the inputs are affine and share their columns.

    The DCP rules make the whole convex, so the chain rule gives a valid cut.
    """

    function: OrderedFunction
    theta: int
    inputs: list[Affine]
    curve: Callable[[list[Array]], Tangent]
    size: int
    work: int  # the entries of all the curve's steps
    rounded: bool  # whether the curve is more than piecewise linear
    unit: float = 1.0
    is_ranked = streamed = False

    @property
    def columns(self) -> Indices:
        return self.inputs[0].columns

    @property
    def entries(self) -> int:
        return sum(affine.entries for affine in self.inputs)

    @cached_property
    def sizes(self) -> tuple[Array, float]:
        """As for a ``Term``, if the curve's slope were 1."""
        gain = _gain(self.function, self.size) / self.unit
        slopes, offsets = zip(*(affine.typical for affine in self.inputs), strict=True)
        return gain * np.sum(slopes, axis=0), gain * sum(offsets)

    def usual_value(self, x: Array) -> float:
        """The size of the function's value near ``x``, cancellation aside."""
        z = self.curve([affine.argument(x) for affine in self.inputs]).value
        return _gain(self.function, self.size) * float(typical_sizes(z[:, None])[0]) / self.unit

    def _tangent(self, x: Array) -> tuple[float, list[tuple[Indices, Array]], bool]:
        z, pull, inside = self.curve([affine.argument(x) for affine in self.inputs])
        positions, entries = self.function.subgradient(z)
        y = np.zeros(self.size)
        y[positions] = entries / self.unit
        slopes = [(at := np.flatnonzero(slope), slope[at]) for slope in pull(y)]
        return float(entries @ z[positions]) / self.unit, slopes, inside

    def linearise(self, x: Array, owner: int) -> tuple[float, Cut]:
        """The value at ``x``, which is infinite outside the domain, and a cut."""
        value, slopes, inside = self._tangent(x)
        pairs = zip(self.inputs, slopes, strict=True)
        gradient, used = (
            sum(affine.combine_rows(*slope) for affine, slope in pairs),
            x[self.columns],
        )
        rounding = _TANGENT_ROUNDING * (np.abs(gradient) @ np.abs(used) + abs(value))
        columns, entries = np.append(self.columns, self.theta), np.append(gradient, -1.0)
        cut = Cut(owner, columns, entries, float(gradient @ used - value + rounding))
        return value if inside else np.inf, cut

    def cut_terms(self, x: Array) -> Array:
        pairs = zip(self.inputs, self._tangent(x)[1], strict=True)
        return np.sum([affine.magnitudes(*slope) for affine, slope in pairs], axis=0)

    def scaled(self, scale: Array) -> "CurvedTerm":
        inputs = [affine.in_units(scale) for affine in self.inputs]
        return replace(self, inputs=inputs, unit=self.unit * scale[self.theta])


AnyTerm = Term | CurvedTerm
