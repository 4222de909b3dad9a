"""A term: one ordered atom in epigraph form, as the engines see it.

    function(argument(x)) <= x[theta]

The function is a support function, ``max(y @ z for y in Y)``, so each ``y`` in ``Y`` gives a cut.
``Term`` is all that an engine or the judge may ask of a term. It has two main kinds:

    AffineTerm    argument(x) = F x + f
    CurvedTerm    argument(x) = curve(F_1 x + f_1, ..., F_k x + f_k)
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

# A curved term's cut is relaxed by this share of its terms. Its constant is a difference of nearly
# equal numbers, whose rounding could otherwise cut off a feasible point.
_TANGENT_ROUNDING = 8 * EPS


class RowSizes(NamedTuple):
    """The usual coefficients and constant of some rows, from which scale factors are guessed."""

    columns: Indices
    entries: Array
    constant: float


class Term(Protocol):
    """What every kind of term offers.

    A new kind subclasses this. Of ``affine``, ``ranked``, ``smooth`` and ``nonconvex``, it
    overrides those that apply to it; engines read them to decide whether they take a model.
    """

    function: OrderedFunction
    theta: int  # its epigraph variable
    columns: Indices  # the variables that its argument depends on

    @property
    def inputs(self) -> list[Affine]:
        """The affine maps that it reads. They share their columns."""

    @property
    def size(self) -> int:
        """The length of the argument."""

    @property
    def sizes(self) -> tuple[Array, float]:
        """Roughly what a unit of each variable, and the constants, add to its value."""

    def argument(self, x: Array) -> Array:
        """The vector that the function is applied to."""

    def linearise(self, x: Array, owner: int) -> tuple[float, Cut]:
        """The value at ``x``, infinite outside the domain, and a cut there for term ``owner``."""

    def cut_terms(self, x: Array) -> Array:
        """For each entry of the cut at ``x``, the sum of the absolute values of its summands."""

    def scaled(self, scale: Array) -> "Term":
        """The same term, of ``x / scale``."""

    def renumbered(self, places: Indices) -> "Term":
        """The same term, with variable ``j`` moved to ``places[j]``. The order must not change."""

    def row_sizes(self) -> Iterator[RowSizes]:
        """The typical coefficients of the rows that it stands for, for scaling."""
        return (RowSizes(affine.columns, *affine.typical) for affine in self.inputs)

    def usual_value(self, x: Array) -> float:
        """The size of its value near ``x``; infinite if ``row_sizes`` show that already."""
        return np.inf

    @property
    def entries(self) -> int:
        """How many numbers its inputs read."""
        return sum(affine.entries for affine in self.inputs)

    @property
    def operations(self) -> int:
        """How many intermediate numbers are computed between its inputs and its argument."""
        return 0

    @property
    def work(self) -> float:
        """The work of one evaluation."""
        ranked = self.size + self.operations
        return _work.STEP + _work.DENSE_ENTRY * self.entries + _work.SORTED_ENTRY * ranked

    @property
    def streamed(self) -> bool:
        """Whether its data stay outside memory."""
        return False

    @property
    def affine(self) -> "AffineTerm | None":
        """Itself, if its argument is affine. It then has an LP form and a recession function."""
        return None

    @property
    def ranked(self) -> "AffineTerm | None":
        """Itself, if it is an affine term that weights by rank, as screening and ties need."""
        return None

    @property
    def smooth(self) -> "CurvedTerm | None":
        """Itself, if its curve is not just piecewise linear, so that differences show a Hessian."""
        return None

    @property
    def nonconvex(self) -> "NonconvexTerm | None":
        """Itself, if it is not convex. Its cuts are then invalid: it needs the ordering engine."""
        return None


@dataclass(eq=False)
class AffineTerm(Affine, Term):
    """An atom of an affine argument."""

    function: OrderedFunction
    theta: int
    # A number for each entry that survives ``on_rows``. With them, its cuts keep their ``trace``.
    labels: Indices | None = field(default=None, kw_only=True)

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
        """The function as a sum by ranks. Only for a term that is ``ranked``."""
        assert self.function.ranks is not None
        return self.function.ranks

    @cached_property
    def _cut_columns(self) -> Indices:
        return np.append(self.columns, self.theta)

    @cached_property
    def sizes(self) -> tuple[Array, float]:
        gain = self.function.gain(self.size)
        slopes, offset = self.typical
        return gain * slopes, gain * offset

    def row_sizes(self) -> Iterator[RowSizes]:
        slopes, offset = self.sizes
        yield RowSizes(self._cut_columns, np.append(slopes, 1.0), offset)

    def linearise(self, x: Array, owner: int) -> tuple[float, Cut]:
        z = self.argument(x)
        positions, y = self.function.subgradient(z)
        return float(y @ z[positions]), self._cut(positions, y, owner)

    def view(self, x: Array, owner: int, room: int) -> tuple[float, Cut, "View"]:
        """As ``linearise``, and also the ranking of the tail and of ``room`` entries below it."""
        ranking = self.ranks.rank(self.argument(x), room)
        positions, y = ranking.subgradient
        return ranking.value, self._cut(positions, y, owner), View(self, ranking)

    def sampled(self, size: int) -> "AffineTerm":
        """The term on a random sample of its entries. It is no bound, and only locates the tail."""
        return self._sampled(size, self.ranks.masses)

    def _sampled(self, size: int, p: Array | None) -> "AffineTerm":
        """Draws by the probabilities ``p`` with replacement, or else evenly and without."""
        rng = np.random.default_rng(0)
        rows = np.sort(rng.choice(self.size, size, replace=p is not None, p=p))
        return replace(self.on_rows(rows), function=self.ranks.coarsened(size))

    def near_tail(self, x: Array, room: int, record: list[Any]) -> "AffineTerm | None":
        """The term on its largest entries at ``x``, and on those that earlier calls have chosen.

        It takes ``room`` times the tail, and ``room`` more entries for each variable. The caller
        keeps ``record`` between calls. Returns None if no entry is new.
        """
        ranks = self.ranks
        z = self.argument(x)
        tail = ranks.tail_size if ranks.masses is None else ranks.rank(z, 0).positions.size
        beyond_tail = (room - 1) * tail + room * self.columns.size
        is_new = np.zeros(self.size, dtype=bool)
        is_new[ranks.rank(z, beyond_tail).positions] = True
        for rows in record:
            is_new[rows] = False
        if not is_new.any():
            return None
        record.append(np.flatnonzero(is_new))
        rows = np.concatenate(record)
        masses = None if ranks.masses is None else ranks.masses[rows]
        return replace(self.on_rows(rows), function=ranks.restricted(rows.size, masses))

    def cut_from(self, y: Array, owner: int) -> Cut:
        """The cut of an approximate subgradient, which is first moved into the set ``Y``."""
        y = self.function.admissible(y)
        positions = np.flatnonzero(y)
        sizes = np.append(self.magnitudes(positions, y[positions]), 1.0)
        return self._cut(positions, y[positions], owner)._replace(sizes=sizes)

    def _cut(self, positions: Indices, y: Array, owner: int) -> Cut:
        """``y @ (F x + f)[positions] <= x[theta]``."""
        entries = np.append(self.combine_rows(positions, y), -1.0)
        trace = () if self.labels is None else ((self.labels[positions], y),)
        limit = -float(y @ self.offset[positions])
        return Cut(owner, self._cut_columns, entries, limit, trace=trace)

    def labels_of(self, positions: Indices) -> Indices:
        """The labels of these entries, which are their positions if the term has none."""
        return positions if self.labels is None else self.labels[positions]

    def on_rows(self, rows: Indices) -> Self:
        labels = None if self.labels is None else self.labels[rows]
        return replace(super().on_rows(rows), labels=labels)

    def renumbered(self, places: Indices) -> Self:
        return replace(self, columns=places[self.columns], theta=int(places[self.theta]))

    def cut_terms(self, x: Array) -> Array:
        positions, y = self.function.subgradient(self.argument(x))
        return self.magnitudes(positions, y)

    def scaled(self, scale: Array) -> "AffineTerm":
        return self.in_units(scale, scale[self.theta])

    def homogeneous(self) -> "AffineTerm":
        """The term without its constants, which is its recession function."""
        return replace(self, offset=np.zeros(self.size))


class View(NamedTuple):
    """The ranking of a term's entries at one point. For a streamed term, that of a sample."""

    term: AffineTerm
    ranking: Ranking
    share: float = 1.0  # of the entries that are in the sample


class Tangent(NamedTuple):
    """A curve's value and derivative at one point.

    Outside the domain, they are those of a tangent that is taken at a nearby point inside.
    """

    value: Array
    # The pullback, or vector-Jacobian product: from y to the gradient of y @ value in each input.
    pull: Callable[[Array], list[Array]]
    inside: bool  # whether the point is in the domain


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
    steps: int  # how many intermediate numbers the curve computes
    is_smooth: bool
    unit: float = 1.0  # what the curve's values are divided by, in a scaled model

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
        """Estimated from the inputs, as if the curve's slope were 1."""
        gain = self.function.gain(self.size) / self.unit
        slopes, offsets = zip(*(affine.typical for affine in self.inputs), strict=True)
        return gain * np.sum(slopes, axis=0), gain * sum(offsets)

    def _curve_at(self, x: Array) -> Tangent:
        return self.curve([affine.argument(x) for affine in self.inputs])

    def argument(self, x: Array) -> Array:
        return self._curve_at(x).value / self.unit

    def usual_value(self, x: Array) -> float:
        entry_size = float(typical_sizes(self.argument(x)[:, None])[0])
        size = self.function.gain(self.size) * entry_size
        return size if size != 0 else np.inf

    def _chain_rule(self, x: Array) -> tuple[float, list[tuple[Indices, Array]], bool]:
        """The value, its gradient in each input as a sparse vector, and ``Tangent.inside``."""
        z, pull, inside = self._curve_at(x)
        positions, entries = self.function.subgradient(z)
        y = np.zeros(self.size)
        y[positions] = entries / self.unit
        slopes = []
        for gradient in pull(y):
            nonzero = np.flatnonzero(gradient)
            slopes.append((nonzero, gradient[nonzero]))
        value = float(entries @ z[positions]) / self.unit
        return value, slopes, inside

    def linearise(self, x: Array, owner: int) -> tuple[float, Cut]:
        """The cut is ``value + gradient @ (v - x) <= v[theta]``, in the variables ``v``."""
        value, slopes, inside = self._chain_rule(x)
        pairs = zip(self.inputs, slopes, strict=True)
        gradient = sum(affine.combine_rows(*slope) for affine, slope in pairs)
        used = x[self.columns]
        rounding = _TANGENT_ROUNDING * (np.abs(gradient) @ np.abs(used) + abs(value))
        limit = float(gradient @ used - value + rounding)
        cut = Cut(owner, np.append(self.columns, self.theta), np.append(gradient, -1.0), limit)
        if not inside:
            return np.inf, cut
        return value, cut

    def cut_terms(self, x: Array) -> Array:
        _, slopes, _ = self._chain_rule(x)
        pairs = zip(self.inputs, slopes, strict=True)
        return np.sum([affine.magnitudes(*slope) for affine, slope in pairs], axis=0)

    def renumbered(self, places: Indices) -> "CurvedTerm":
        inputs = [replace(affine, columns=places[affine.columns]) for affine in self.inputs]
        return replace(self, maps=inputs, theta=int(places[self.theta]))

    def scaled(self, scale: Array) -> "CurvedTerm":
        inputs = [affine.in_units(scale) for affine in self.inputs]
        return replace(self, maps=inputs, unit=self.unit * scale[self.theta])
