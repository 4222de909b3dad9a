"""One non-convex term as rows of the ordering MILP, with big-Ms that are proved for the model.

If no rank with weight can lie below ``floor``, then with ``y = pos(keys - floor)``

    weights @ sort(keys) = floor * sum(rest) + rest @ sort(y) + base * sum(z)

where ``weights = base + rest``, and ``rest`` is not negative. Variables ``s`` stand for
``sort(y)``, and ``milp/_ordering`` writes the rows that keep ``rest @ s`` from being any less.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices
from ...._errors import InputError
from ....milp._detail import Detail
from ....milp._ordering import Ordering, blocks_of, runs_of
from ....milp._program import Builder, Program
from ....numeric._nonconvex import AnyWeights
from ...model._model import Model
from ...model._nonconvex import NonconvexTerm
from ._majorants import has_few_runs, nonconvex_terms
from ._region import BoundFinder

# Limits are widened by this share, to keep an optimum off them, where rounding could cut it off.
_MARGIN = 1e-4
# A solver would take a smaller limit for zero.
_LEAST_LIMIT = 1e-3
# Big-Ms from pairs of entries are tighter, but cost a knapsack over the variables for each pair.
_MOST_PAIR_ENTRIES = 30_000_000
_NO_BOUND = (
    "a non-convex atom needs a bounded argument, to derive its big-Ms from, and the model leaves "
    "entry {} with no {} bound of a usable size. Give the variables bounds, or constrain the "
    "argument; the tighter they are, the faster the proof"
)


def _ranks_with_binaries(function: AnyWeights) -> Indices:
    """The ranks after which the weights fall."""
    _, lasts = runs_of(function.rest)
    return lasts[function.mass_above(lasts) > 0]


def size_of(term: NonconvexTerm) -> tuple[int, int]:
    """About how many binaries and how many entries its rows have."""
    binaries = _ranks_with_binaries(term.function).size * term.size
    block_starts, _ = blocks_of(term.function.rest)
    rows = block_starts.size * term.size
    return binaries, 2 * term.entries + 5 * rows


def _with_margin(limits: Array) -> Array:
    return np.maximum((1 + _MARGIN) * limits, _LEAST_LIMIT)


class TermLimits:
    """The ``floor``, and upper limits: ``entries`` on ``y``, and ``ranks`` on ``sort(y)``.

    ``least_by_rank`` has a lower limit on the key of each rank with weight.
    """

    def __init__(
        self, model: Model, term: NonconvexTerm, finder: BoundFinder, thorough: bool
    ) -> None:
        """Raises an ``InputError`` if a limit that the MILP needs is infinite."""
        function = term.function
        used, rest = function.used, function.rest
        low, high = finder.key_range(term, thorough)
        self.least_by_rank = function.at_ranks(low, used)
        if not used.size:  # a Parameter's weights may all be equal, and then nothing is ordered
            self.floor = 0.0
            self.entries = np.full(term.size, np.inf)
            self.ranks = np.zeros(term.size)
            return

        least_theta = model.lower[term.theta]
        if used.size == 1 and not function.base and least_theta > -np.inf:
            # Below its variable's own bound, a single rank's value makes no difference.
            self.least_by_rank = np.maximum(self.least_by_rank, least_theta / rest.sum())
        if self.least_by_rank[0] == -np.inf or (function.base and low.min() == -np.inf):
            raise InputError(_NO_BOUND.format(int(low.argmin()), "lower"))
        self.floor = float(self.least_by_rank[0])

        ranks = np.full(term.size, np.inf)
        ranks[used] = function.at_ranks(high, used) - self.floor
        if not function.base:
            # A rank's value, times the weight from that rank up, is at most rest @ sort(y).
            most_theta = finder.maximum(np.array([term.theta]), np.ones(1))
            most_sum = most_theta - self.floor * rest.sum()
            weight_from_rank = np.cumsum(rest[::-1])[::-1]
            ranks[used] = np.minimum(ranks[used], most_sum / weight_from_rank[used])

        entries = high - self.floor
        if not function.has_masses:  # then the last rank is the largest entry
            entries = np.minimum(entries, ranks[-1])
        if entries.max() == np.inf:
            raise InputError(_NO_BOUND.format(int(entries.argmax()), "upper"))
        ranks = np.minimum(ranks, entries.max())
        ranks = np.minimum.accumulate(ranks[::-1])[::-1]  # no rank exceeds a higher one
        self.entries = _with_margin(entries)
        self.ranks = _with_margin(ranks)


def _big_ms(term: NonconvexTerm, limits: TermLimits, finder: BoundFinder, starts: Indices) -> Array:
    """For each block of ranks and each entry, the most by which that exceeds the block's first."""
    function = term.function
    least_of_first = (limits.least_by_rank - limits.floor)[np.searchsorted(function.used, starts)]
    big_ms = limits.entries - least_of_first[:, None]
    if term.enclosure is None and term.size**2 * term.columns.size <= _MOST_PAIR_ENTRIES:
        # If key[k] >= key[i] - lead[i, k] for all k, the same holds rank by rank.
        by_pairs = -function.at_ranks(-finder.leads(term), starts).T
        big_ms = np.minimum(big_ms, by_pairs)
    return np.where(big_ms > 0, _with_margin(big_ms), 0.0)


class TermProgram:
    """A ``program`` whose first variables are the argument less ``shift``, and then the value."""

    def __init__(
        self, term: NonconvexTerm, limits: TermLimits, finder: BoundFinder, x: Array | None
    ) -> None:
        """``x`` is the incumbent, if there is one, around which the rows are made tighter."""
        function = term.function
        self.term = term
        self._floor = limits.floor
        # Without absolute values, the shifted argument itself serves as y.
        self.shift = 0.0 if function.absolute else self._floor
        # With many runs, every rank gets a sorted entry, and the rows that tie them to the others.
        self._sorts_every_rank = not has_few_runs(function)

        starts, ends = blocks_of(function.rest)
        big_ms = _big_ms(term, limits, finder, starts)
        detail = Detail(np.zeros(0), np.zeros(0, dtype=np.intp))
        # Layers pay for a norm, whose best points have few distinct sizes. Signed sums have many.
        if self._sorts_every_rank and function.absolute and x is not None:
            detail = detail._replace(levels=Detail.around(self._y_at(x), function.rest).levels)
        with_binaries = _ranks_with_binaries(function)
        self._ordering = Ordering(
            limits.entries, limits.ranks, detail, with_binaries, starts, ends, big_ms
        )
        self.program = self._build()

    def _y_at(self, x: Array) -> Array:
        return np.maximum(self.term.function.keys(self.term.argument(x)) - self._floor, 0.0)

    def _build(self) -> Program:
        """The row ``rest @ s + base * sum(z) + constant <= value``, and those that order ``s``."""
        function, ordering, n = self.term.function, self._ordering, self.term.size
        builder = Builder()
        z = builder.variables("z", n, -np.inf)
        value = builder.variables("value", (), -np.inf)
        y = builder.variables("y", n, upper=ordering.entries) if function.absolute else z
        s = builder.variables("s", n, upper=ordering.ranks)
        if function.absolute:
            builder.rows(n, (1, z), (-1, y), upper=self._floor)
            builder.rows(n, (-1, z), (-1, y), upper=self._floor)
        constant = self._floor * function.rest.sum() + self.shift * function.base * n
        builder.rows((), (function.rest, s), (function.base, z), (-1, value), upper=-constant)

        ordering.add_blocks(builder, y, s, function.masses, function.mass_above(ordering.binaries))
        ascending = s if self._sorts_every_rank else s[function.used]
        builder.rows(ascending[1:].size, (1, ascending[1:]), (-1, ascending[:-1]), lower=0)
        if self._sorts_every_rank:
            ordering.add_top_sums(builder, y, s)
        if ordering.detail.levels.size:
            ordering.add_layers(builder, y, s)
        return builder.program()

    def values(self, x: Array) -> Array:
        """The values of the variables that it adds, at a point of the model."""
        y = self._y_at(x)
        s = self.term.function.at_ranks(y, np.arange(y.size))
        values = self.program._filled(self._ordering.values(y, s) | {"z": 0.0, "value": 0.0})
        return values[y.size + 1 :]


def _with_program(model: Model, written: TermProgram) -> Model:
    """The model with a term's rows and new variables. Its argument and value are substituted."""
    term, program, n = written.term, written.program, model.q.size
    matrix = sp.csr_array(program.matrix)
    first_new = term.size + 1
    shifted = replace(term, offset=term.offset - written.shift)
    of_x, constant = shifted.as_rows(matrix[:, : term.size], n)
    picks_theta = sp.csr_array(([1.0], [term.theta], [0, 1]), (1, n))
    of_x += matrix[:, [term.size]] @ picks_theta

    # Each finite side of a row becomes an inequality.
    rows = sp.hstack([of_x, matrix[:, first_new:]])
    both_sides = sp.vstack([rows, -rows], format="csr")
    limits = np.append(program.row_upper - constant, constant - program.row_lower)
    finite = np.flatnonzero(limits < np.inf)
    model = model.with_rows([both_sides[finite]], limits[finite], program.lower[first_new:])

    binaries = n + np.flatnonzero(program.integer[first_new:])
    indicators = model.indicators
    if indicators is not None:  # their matrix has a column for each integer
        zeros = sp.csr_array((indicators.rows.size, binaries.size))
        indicators = indicators._replace(matrix=sp.hstack([indicators.matrix, zeros], format="csr"))
    return replace(
        model,
        upper=np.append(model.upper[:n], program.upper[first_new:]),
        integer=np.append(model.integer, binaries),
        indicators=indicators,
    )


def with_orderings(model: Model, programs: list[TermProgram]) -> Model:
    """The model with these programs in place of its non-convex terms."""
    nonconvex = nonconvex_terms(model)
    milp = replace(model, terms=[term for term in model.terms if term not in nonconvex])
    for program in programs:
        milp = _with_program(milp, program)
    return milp
