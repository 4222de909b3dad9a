"""One non-convex term as rows of the ordering model, with big-Ms from the model's region."""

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
from ._region import Region

_MARGIN = 1e-4  # keeps an optimum off the limits, where rounding could cut it off
_LEAST_LIMIT = 1e-3  # a solver would take a smaller one for zero
_MOST_PAIR_ENTRIES = 30_000_000
_NO_BOUND = (
    "a non-convex atom needs a bounded argument, to derive its big-Ms from, and the model leaves "
    "entry {} with no {} bound of a usable size. Give the variables bounds, or constrain the "
    "argument; the tighter they are, the faster the proof"
)


def _last_ranks(function: AnyWeights) -> Indices:
    """Those that need binaries: the ranks after which the weights fall."""
    last = runs_of(function.rest)[1]
    return last[function.mass_above(last) > 0]


def size_of(term: NonconvexTerm) -> tuple[int, int]:
    """About how many binaries and how many entries its rows have."""
    rows = blocks_of(term.function.rest)[0].size * term.size
    return _last_ranks(term.function).size * term.size, 2 * term.entries + 5 * rows


class Limits:
    """The term is ``floor * sum(rest) + rest @ sort(y) + base * sum(z)``.

    Here ``y = pos(keys - floor)``, and ``entries`` and ``ranks`` limit it and its sorted copy.
    """

    def __init__(self, model: Model, term: NonconvexTerm, region: Region, thorough: bool) -> None:
        function, (low, high) = term.function, region.keys_of(term, thorough)
        used, rest = function.used, function.rest
        self.levels = function.at_ranks(low, used)
        if not used.size:  # a Parameter's weights may all be equal, and then nothing is ordered
            self.floor, self.entries, self.ranks = 0.0, np.full(term.size, np.inf), 0 * rest
            return
        if used.size == 1 and not function.base and model.lower[term.theta] > -np.inf:
            # Below its variable's own bound, a single rank's value makes no difference.
            self.levels = np.maximum(self.levels, model.lower[term.theta] / rest.sum())
        if self.levels[0] == -np.inf or (function.base and low.min() == -np.inf):
            raise InputError(_NO_BOUND.format(int(low.argmin()), "lower"))
        self.floor = float(self.levels[0])
        ranks = np.full(term.size, np.inf)
        ranks[used] = function.at_ranks(high, used) - self.floor
        if not function.base:
            most = region.most(np.array([term.theta]), np.ones(1)) - self.floor * rest.sum()
            ranks[used] = np.minimum(ranks[used], most / np.cumsum(rest[::-1])[::-1][used])
        entries = high - self.floor
        if not function.has_masses:
            entries = np.minimum(entries, ranks[-1])
        if entries.max() == np.inf:
            raise InputError(_NO_BOUND.format(int(entries.argmax()), "upper"))
        ranks = np.minimum.accumulate(np.minimum(ranks, entries.max())[::-1])[::-1]
        self.entries, self.ranks = _with_margin(entries), _with_margin(ranks)


def _with_margin(limits: Array) -> Array:
    return np.maximum((1 + _MARGIN) * limits, _LEAST_LIMIT)


class Formulation:
    """A ``program`` whose first variables are the argument less ``shift``, and then the value."""

    def __init__(
        self, term: NonconvexTerm, limits: Limits, region: Region, x: Array | None
    ) -> None:
        self.term, self._floor, function = term, limits.floor, term.function
        starts, ends = blocks_of(function.rest)
        big_m = (
            limits.entries
            - (limits.levels - limits.floor)[np.searchsorted(function.used, starts), None]
        )
        if term.enclosure is None and term.size**2 * term.columns.size <= _MOST_PAIR_ENTRIES:
            # Every key is at least this entry's less its lead, and so is each rank's.
            big_m = np.minimum(big_m, -function.at_ranks(-region.leads(term), starts).T)
        big_m = np.where(big_m > 0, _with_margin(big_m), 0.0)
        detail = Detail(np.zeros(0), np.zeros(0, dtype=np.intp))
        # With many runs, every rank gets a sorted entry, and the rows that tie them to the others.
        self._is_sorted = not has_few_runs(function)
        # Layers pay for a norm, whose best points have few distinct sizes. Signed sums have many.
        if self._is_sorted and function.absolute and x is not None:
            detail = detail._replace(levels=Detail.around(self._sizes(x), function.rest).levels)
        self._ordering = Ordering(
            limits.entries, limits.ranks, detail, _last_ranks(function), starts, ends, big_m
        )
        self.shift = 0.0 if function.absolute else self._floor  # signed, the argument serves as y
        self.program = self._program()

    def _sizes(self, x: Array) -> Array:
        return np.maximum(self.term.function.keys(self.term.argument(x)) - self._floor, 0.0)

    def _program(self) -> Program:
        function, ordering, n = self.term.function, self._ordering, self.term.size
        builder = Builder()
        z, value = builder.variables("z", n, -np.inf), builder.variables("value", (), -np.inf)
        y = builder.variables("y", n, upper=ordering.entries) if function.absolute else z
        s = builder.variables("s", n, upper=ordering.ranks)
        for sign in (1, -1) * function.absolute:
            builder.rows(n, (sign, z), (-1, y), upper=self._floor)
        constant = self._floor * function.rest.sum() + self.shift * function.base * n
        builder.rows((), (function.rest, s), (function.base, z), (-1, value), upper=-constant)
        ordering.add_blocks(builder, y, s, function.masses, function.mass_above(ordering.binaries))
        ranked = s if self._is_sorted else s[function.used]
        builder.rows(ranked[1:].size, (1, ranked[1:]), (-1, ranked[:-1]), lower=0)
        if self._is_sorted:
            ordering.add_top_sums(builder, y, s)
        if ordering.detail.levels.size:
            ordering.add_layers(builder, y, s)
        return builder.program()

    def values(self, x: Array) -> Array:
        """Of the variables that it adds, at a point of the model."""
        y = self._sizes(x)
        s = self.term.function.at_ranks(y, np.arange(y.size))
        values = self.program._filled(self._ordering.values(y, s) | {"z": 0.0, "value": 0.0})
        return values[y.size + 1 :]


def with_orderings(model: Model, written: list[Formulation]) -> Model:
    """The model with these rows in place of its non-convex terms."""
    whole = replace(
        model, terms=[term for term in model.terms if term not in nonconvex_terms(model)]
    )
    for own in written:
        term, program, n = own.term, own.program, whole.q.size
        first, matrix = term.size + 1, sp.csr_array(program.matrix)
        left, constant = replace(term, offset=term.offset - own.shift).as_rows(
            matrix[:, : term.size], n
        )
        left += matrix[:, [term.size]] @ sp.csr_array(([1.0], [term.theta], [0, 1]), (1, n))
        rows = sp.vstack([part := sp.hstack([left, matrix[:, first:]]), -part], format="csr")
        limits = np.append(program.row_upper - constant, constant - program.row_lower)
        kept = np.flatnonzero(limits < np.inf)
        whole = whole.with_rows([rows[kept]], limits[kept], program.lower[first:])
        added = n + np.flatnonzero(program.integer[first:])
        if (indicators := whole.indicators) is not None:
            none = sp.csr_array((indicators.rows.size, added.size))
            indicators = indicators._replace(
                matrix=sp.hstack([indicators.matrix, none], format="csr")
            )
        upper = np.append(whole.upper[:n], program.upper[first:])
        whole = replace(
            whole, upper=upper, integer=np.append(whole.integer, added), indicators=indicators
        )
    return whole
