"""One atom as the engines see it: ``function(argument(x)) <= x[theta]``.

``Term`` is all that an engine or the judge may ask of one. Its two main kinds follow.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

import numpy as np

from ..._checks import EPS, Array, Indices
from ...numeric._functions import OrderedFunction, RankedSum, Ranking
from . import _work
from ._affine import Affine, typical_sizes
from ._cuts import Cut

if TYPE_CHECKING:
    from ._nonconvex import NonconvexTerm

_TANGENT_ROUNDING = 8 * EPS


class RowSizes(NamedTuple):
    """The usual coefficients and constant of some rows, from which scale factors are guessed."""

    columns: Indices
    entries: Array
    constant: float


class Term(Protocol):
    """A new kind subclasses this, and overrides those of the abilities at the end that it has."""

    function: OrderedFunction
    theta: int  # the variable that stands for it
    columns: Indices  # those that it depends on

    @property
    def inputs(self) -> list[Affine]:
        """The affine maps that it reads. They share their columns."""

    @property
    def size(self) -> int:
        """Of the argument."""

    @property
    def sizes(self) -> tuple[Array, float]:
        """Roughly what a unit of each variable, and the constants, add to its value."""

    def argument(self, x: Array) -> Array: ...

    def linearise(self, x: Array, owner: int) -> tuple[float, Cut]:
        """The value at ``x``, which is infinite outside the domain, and a cut."""

    def cut_terms(self, x: Array) -> Array:
        """The size of what each entry of the cut at ``x`` is the sum of."""

    def scaled(self, scale: Array) -> "Term":
        """The same term, of ``x / scale``."""

    def renumbered(self, places: Indices) -> "Term":
        """The same term, with each variable in a new place. They keep their order."""

    def row_sizes(self) -> Iterator[RowSizes]:
        return (RowSizes(affine.columns, *affine.typical) for affine in self.inputs)

    def usual_value(self, x: Array) -> float:
        """The size of its value near ``x``, if ``row_sizes`` do not show that."""
        return np.inf

    @property
    def entries(self) -> int:
        """How many numbers its inputs read."""
        return sum(affine.entries for affine in self.inputs)

    @property
    def operations(self) -> int:
        """The entries of all the steps from its inputs to its argument."""
        return 0

    @property
    def work(self) -> float:
        """Of one evaluation."""
        ranked = self.size + self.operations
        return _work.STEP + _work.DENSE_ENTRY * self.entries + _work.SORTED_ENTRY * ranked

    @property
    def streamed(self) -> bool:
        """Whether its data stay outside memory."""
        return False

    @property
    def affine(self) -> "AffineTerm | None":
        """With an affine argument, it can be written as rows and has a recession function."""
        return None

    @property
    def ranked(self) -> "AffineTerm | None":
        """With ranks as well, it can be screened, and its ties made exact."""
        return None

    @property
    def smooth(self) -> "CurvedTerm | None":
        """With a curve that is more than piecewise linear, differences show its Hessian."""
        return None

    @property
    def nonconvex(self) -> "NonconvexTerm | None":
        """With weights that fall, its cuts are not valid, and it needs the ordering engine."""
        return None


@dataclass(eq=False)
class AffineTerm(Affine, Term):
    """An atom of an affine argument."""

    function: OrderedFunction
    theta: int
    labels: Indices | None = field(default=None, kw_only=True)  # with them, its cuts keep a trace

    @property
    def inputs(self) -> list[Affine]:
        return [self]

    @property
    def affine(self) -> "AffineTerm":
        return self

    @property
    def ranked(self) -> "AffineTerm | None":
        return None if self.function.ranks is None else self

    @property
    def ranks(self) -> RankedSum:
        """For a term that is ``ranked``."""
        assert self.function.ranks is not None
        return self.function.ranks

    @cached_property
    def _cut_columns(self) -> Indices:
        return np.append(self.columns, self.theta)

    @cached_property
    def sizes(self) -> tuple[Array, float]:
        gain, (slopes, offset) = self.function.gain(self.size), self.typical
        return gain * slopes, gain * offset

    def row_sizes(self) -> Iterator[RowSizes]:
        yield RowSizes(self._cut_columns, np.append(self.sizes[0], 1.0), self.sizes[1])

    def linearise(self, x: Array, owner: int) -> tuple[float, Cut]:
        z = self.argument(x)
        positions, y = self.function.subgradient(z)
        return float(y @ z[positions]), self._cut(positions, y, owner)

    def view(self, x: Array, owner: int, room: int) -> tuple[float, Cut, "View"]:
        """As ``linearise``, but with the order that gave the cut, and ``room`` more entries."""
        ranking = self.ranks.rank(self.argument(x), room)
        return ranking.value, self._cut(*ranking.subgradient, owner), View(self, ranking)

    def sampled(self, size: int) -> "AffineTerm":
        """On a random sample of the entries. It is no bound, and serves only to find the tail."""
        return self._sampled(size, self.ranks.masses)

    def _sampled(self, size: int, p: Array | None) -> "AffineTerm":
        rows = np.sort(np.random.default_rng(0).choice(self.size, size, p is not None, p))
        return replace(self.on_rows(rows), function=self.ranks.coarsened(size))

    def near_tail(self, x: Array, room: int, record: list[Any]) -> "AffineTerm | None":
        """On the entries within ``room`` times the tail at ``x``, or at an earlier call's point.

        ``record`` is kept by the caller for those calls. None means that no entry is new.
        """
        ranks, z = self.ranks, self.argument(x)
        tail = ranks.tail_size if ranks.masses is None else ranks.rank(z, 0).positions.size
        is_new = np.zeros(self.size, dtype=bool)
        is_new[ranks.rank(z, (room - 1) * tail + room * self.columns.size).positions] = True
        for rows in record:
            is_new[rows] = False
        if not is_new.any():
            return None
        record.append(np.flatnonzero(is_new))
        rows = np.concatenate(record)
        masses = None if ranks.masses is None else ranks.masses[rows]
        return replace(self.on_rows(rows), function=ranks.restricted(rows.size, masses))

    def cut_from(self, y: Array, owner: int) -> Cut:
        """The cut of an approximate subgradient, which is first made an exact one."""
        y = self.function.admissible(y)
        positions = np.flatnonzero(y)
        sizes = np.append(self.magnitudes(positions, y[positions]), 1.0)
        return self._cut(positions, y[positions], owner)._replace(sizes=sizes)

    def _cut(self, positions: Indices, y: Array, owner: int) -> Cut:
        entries = np.append(self.combine_rows(positions, y), -1.0)
        trace = () if self.labels is None else ((self.labels[positions], y),)
        limit = -float(y @ self.offset[positions])
        return Cut(owner, self._cut_columns, entries, limit, trace=trace)

    def labels_of(self, positions: Indices) -> Indices:
        return positions if self.labels is None else self.labels[positions]

    def on_rows(self, rows: Indices) -> Self:
        labels = None if self.labels is None else self.labels[rows]
        return replace(super().on_rows(rows), labels=labels)

    def renumbered(self, places: Indices) -> Self:
        return replace(self, columns=places[self.columns], theta=int(places[self.theta]))

    def cut_terms(self, x: Array) -> Array:
        return self.magnitudes(*self.function.subgradient(self.argument(x)))

    def scaled(self, scale: Array) -> "AffineTerm":
        return self.in_units(scale, scale[self.theta])

    def homogeneous(self) -> "AffineTerm":
        return replace(self, offset=np.zeros(self.size))


class View(NamedTuple):
    """A term's entries in their order at one point, or an even ``share`` of them."""

    term: AffineTerm
    ranking: Ranking
    share: float = 1.0


class Tangent(NamedTuple):
    """A curve at one point. Outside its domain, this is a tangent from inside."""

    value: Array
    pull: Callable[[Array], list[Array]]  # from y to the gradient of ``y @ value`` in each input
    inside: bool


@dataclass(eq=False)
class CurvedTerm(Term):
    """An atom of ``curve(inputs)``, where the inputs are affine and share their columns.

    The DCP rules make the whole convex, so the chain rule gives a valid cut.
    """

    function: OrderedFunction
    theta: int
    maps: list[Affine]
    curve: Callable[[list[Array]], Tangent]
    length: int  # of the argument
    steps: int  # the entries of all the curve's steps
    is_smooth: bool
    unit: float = 1.0

    def __post_init__(self) -> None:
        self.columns = self.maps[0].columns

    @property
    def inputs(self) -> list[Affine]:
        return self.maps

    @property
    def size(self) -> int:
        return self.length

    @property
    def operations(self) -> int:
        return self.steps

    @property
    def smooth(self) -> "CurvedTerm | None":
        return self if self.is_smooth else None

    @cached_property
    def sizes(self) -> tuple[Array, float]:
        """As if the curve's slope were 1."""
        gain = self.function.gain(self.size) / self.unit
        slopes, offsets = zip(*(affine.typical for affine in self.inputs), strict=True)
        return gain * np.sum(slopes, axis=0), gain * sum(offsets)

    def argument(self, x: Array) -> Array:
        return self.curve([affine.argument(x) for affine in self.inputs]).value / self.unit

    def usual_value(self, x: Array) -> float:
        usual = float(typical_sizes(self.argument(x)[:, None])[0])
        return self.function.gain(self.size) * usual or np.inf

    def _tangent(self, x: Array) -> tuple[float, list[tuple[Indices, Array]], bool]:
        z, pull, inside = self.curve([affine.argument(x) for affine in self.inputs])
        positions, entries = self.function.subgradient(z)
        y = np.zeros(self.size)
        y[positions] = entries / self.unit
        slopes = [(at := np.flatnonzero(slope), slope[at]) for slope in pull(y)]
        return float(entries @ z[positions]) / self.unit, slopes, inside

    def linearise(self, x: Array, owner: int) -> tuple[float, Cut]:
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

    def renumbered(self, places: Indices) -> "CurvedTerm":
        inputs = [replace(affine, columns=places[affine.columns]) for affine in self.inputs]
        return replace(self, maps=inputs, theta=int(places[self.theta]))

    def scaled(self, scale: Array) -> "CurvedTerm":
        inputs = [affine.in_units(scale) for affine in self.inputs]
        return replace(self, maps=inputs, unit=self.unit * scale[self.theta])
