"""Row and column scaling, and the removal of limits that are far out of reach.

With the variables' units ``D`` and the objective's unit ``u``, the model in ``x = D y`` is

    minimise  (y @ D P D y / 2 + q @ D y) / u    subject to    R (b - A D y)  in the same cones

where the diagonal ``R`` gives each row's terms a size near 1, or near the row's extent if it has
large integers (see ``_scale_factors.py``). All factors are powers of two, but for those
that a power cone dictates.

Numbers that are still huge then would cost a solver its accuracy, so two kinds are taken out:

- A bound or an inequality far beyond the extents of its variables is *idle*, and is dropped. That
  is a relaxation, so bounds on the optimum stay valid. If the limit does matter, the judge rejects
  the answer, and ``_rescaling.py`` fits the units and extents to that limit.
- A row with a big-M becomes an indicator constraint, which branching imposes.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Mask
from ..model._cones import EXPONENTIAL, POWER, ROTATED, Cones
from ..model._cuts import Cut
from ..model._model import Indicators, Model, Multipliers
from ..model._outcome import Outcome, Start
from ._magnitudes import shared_rows
from ._reduction import Reduction
from ._scale_factors import Units, extents_beside, powers_of_two

# A scaled limit or big-M beyond this costs solvers the digits that the gap needs. A lower value
# would drop more limits that matter, and each of those costs another solve.
IDLE = 1e5
# The last row of an exponential cone gets a unit of its own if it differs from the others' by this
# factor. For less, the better scale is not worth the entries that the shear adds.
_WORTH_SHEARING = 64
# What rounding may leave of a constraint between two equal constants.
_CONSTANT_ROUNDING = 1e-14


def _row_factors(model: Model, term_sizes: Array) -> tuple[Array, Array]:
    """The diagonal of ``R``, and for each exponential cone the ``k`` of ``_shear``.

    ``term_sizes`` is the size of each row's terms, in the variables' units.
    """
    sizes = np.where(term_sizes > 0, term_sizes, np.abs(model.b))
    if not model.cones:
        return 1 / _as_units(sizes), np.ones(0)
    linear = model.linear_rows
    cone_sizes = np.maximum(term_sizes, np.abs(model.b))[linear:]
    sizes[linear:] = cone_sizes
    leaders = shared_rows(model)
    np.maximum.at(sizes, leaders, sizes.copy())
    units = _as_units(sizes[leaders])
    _fit_power_cones(model.cones, units[linear:])
    ratios = _fit_exponential_cones(model.cones, units[linear:], cone_sizes)
    return 1 / units, ratios


def _row_extents(model: Model, extents: Array) -> Array:
    """For each row, the largest extent that one of its variables calls for."""
    called_for = extents.copy()
    called_for[model.integer] = extents_beside(extents[model.integer])
    largest = np.ones(model.b.size)
    if called_for.max(initial=1.0) > 1:
        entries = model.A.tocoo()
        np.maximum.at(largest, entries.row, called_for[entries.col])
    return largest


def _as_units(sizes: Array) -> Array:
    return powers_of_two(np.where(sizes > 0, sizes, 1.0))


def _fit_power_cones(cones: Cones, units: Array) -> None:
    """Change the rows' units in place, so that scaling keeps rotated and power cones as they are.

    For that, the tail's unit must be ``prod(units of the heads ** exponents)``.
    """
    # An even power of two as the product of a rotated cone's two units has an exact square root.
    first = cones.first_rows(ROTATED)
    is_odd = np.log2(units[first] * units[first + 1]) % 2
    units[first] *= np.exp2(is_odd)
    means = cones.geometric_means(units)
    rotated = cones.owners[first]
    means[rotated] = powers_of_two(means[rotated])
    kinds = cones.kinds[cones.owners[cones.tails]]
    tails = cones.tails[np.isin(kinds, (ROTATED, POWER))]
    units[tails] = means[cones.owners[tails]]


def _fit_exponential_cones(cones: Cones, units: Array, sizes: Array) -> Array:
    """Change the rows' units in place, so that in ``y exp(x / y) <= z``, x and y have that of y.

    Returns, for each cone, the ratio of that unit to the unit of z.
    """
    x = cones.first_rows(EXPONENTIAL)
    y = x + 1
    z = x + 2
    units[x] = np.where(sizes[y] > 0, _as_units(sizes[y]), units[x])
    units[y] = units[x]
    ratios = units[x] / units[z]
    ratios[np.abs(np.log(ratios)) < np.log(_WORTH_SHEARING)] = 1.0
    units[z] = units[x] / ratios
    return ratios


def _shear(model: Model, ratios: Array) -> sp.csr_array | None:
    """The map of the rows that makes up for a unit of z's own in exponential cones, if any has one.

    ``y exp(x / y) <= z``  is the same as  ``y exp((x + y log k) / y) <= k z``.
    """
    if (ratios == 1).all():
        return None
    count = model.b.size
    x = model.linear_rows + model.cones.first_rows(EXPONENTIAL)
    additions = sp.csr_array((np.log(ratios), (x, x + 1)), (count, count))
    return additions + sp.eye_array(count, format="csr")


class Scaling(Reduction):
    """The model in the given units, without its idle limits."""

    source: Model  # as ``apply`` was given it
    model: Model  # as ``apply`` returned it
    _whole: Model  # scaled, but still with every limit and big-M
    _rows: Array  # the diagonal of R
    _row_extents: Array  # the sizes to expect of the scaled rows' terms
    _matrix: sp.csr_array  # R A D
    _shear: sp.csr_array | None

    def __init__(self, units: Units, last: "Scaling | None" = None) -> None:
        """``last`` has the same units and other data. Its unchanged terms stay the same objects."""
        self.units = units
        self.extents = np.ones(units.columns.size) if units.extents is None else units.extents
        self._last = last

    def apply(self, model: Model) -> Model:
        """Scale the model, and then take out its idle limits and big-Ms."""
        self.source = model
        last = self._last
        self._last = None  # or a sequence of solves would keep all its models alive

        unfixed_units = self.units.columns * (model.lower < model.upper)
        sizes = unfixed_units * self.extents
        continuous_sizes = sizes.copy()
        continuous_sizes[model.integer] = 0
        steps = model.absolute_rows @ unfixed_units
        all_terms = model.absolute_rows @ sizes
        continuous_terms = model.absolute_rows @ continuous_sizes
        is_inequality = np.zeros(model.b.size, dtype=bool)
        is_inequality[model.equalities : model.linear_rows] = True
        has_big_m = is_inequality & (continuous_terms > 0) & (steps > IDLE * continuous_terms)

        self._row_extents = _row_extents(model, self.extents)
        term_sizes = np.where(has_big_m, continuous_terms, all_terms) / self._row_extents
        self._rows, ratios = _row_factors(model, term_sizes)
        self._shear = _shear(model, ratios)
        self._matrix = self._scaled_matrix(last)
        self._whole = self._scaled_model(last)

        relaxed = self._without_idle_limits(is_inequality & ~has_big_m)
        idle = IDLE * self._row_extents[has_big_m].max(initial=1.0)
        self.model = _with_indicators(relaxed, has_big_m, idle)
        _fix_capped_terms(self.model)
        return self.model

    def _scaled_matrix(self, last: "Scaling | None") -> sp.csr_array:
        """``R A D``. If nothing has changed it is the last one, with all that is cached on it."""
        if last and last.source.A is self.source.A and np.array_equal(last._rows, self._rows):
            return last._matrix
        A = self.source.A.copy()
        A.data *= np.repeat(self._rows, np.diff(A.indptr)) * self.units.columns[A.indices]
        return A

    def _scaled_model(self, last: "Scaling | None") -> Model:
        """The source in the new units, with all its limits."""
        source = self.source
        columns = self.units.columns
        unit = self.units.objective

        A = self._matrix
        b = source.b * self._rows
        if self._shear is not None:
            A = self._shear @ A
            b = self._shear @ b
        # Scaling would magnify the rounding in a row without variables into an infeasibility.
        is_vacuous = (np.diff(source.A.indptr) == 0) & (np.abs(source.b) <= _CONSTANT_ROUNDING)
        is_vacuous[source.linear_rows :] = False
        b[is_vacuous] = 0

        P = None
        if source.P is not None:
            D = sp.diags_array(columns)
            P = sp.csr_array(D @ source.P @ D / unit)
        scaled_before = {}
        if last is not None:
            scaled_before = dict(zip(last.source.terms, last.model.terms, strict=True))
        return Model(
            P=P,
            q=source.q * columns / unit,
            constant=source.constant / unit,
            A=A,
            b=b,
            equalities=source.equalities,
            cones=source.cones,
            lower=source.lower / columns,
            upper=source.upper / columns,
            integer=source.integer,
            terms=[scaled_before.get(term) or term.scaled(columns) for term in source.terms],
        )

    def _without_idle_limits(self, may_drop: Mask) -> Model:
        """The scaled model without the bounds, and those of the given rows, that are idle.

        A dropped row becomes ``0 <= 1``, so that the others keep their numbers.
        """
        model = self._whole
        origin = np.clip(0.0, model.lower, model.upper)
        lower = np.where(origin - model.lower > IDLE * self.extents, -np.inf, model.lower)
        upper = np.where(model.upper - origin > IDLE * self.extents, np.inf, model.upper)
        A, b = model.A, model.b
        is_idle = may_drop & (b - A @ origin > IDLE * self._row_extents)
        if is_idle.any():
            A = sp.csr_array(sp.diags_array(1.0 * ~is_idle) @ A)
            A.eliminate_zeros()
            b = np.where(is_idle, 1.0, b)
        return replace(model, A=A, b=b, lower=lower, upper=upper)

    def point(self, x: Array) -> Array:
        """A scaled point or ray in the original units."""
        return x * self.units.columns

    def invert(self, outcome: Outcome) -> Outcome:
        unit = self.units.objective
        given = outcome.multipliers
        return replace(
            outcome,
            x=None if outcome.x is None else self.point(outcome.x),
            latest=None if outcome.latest is None else self.point(outcome.latest),
            ray=None if outcome.ray is None else self.point(outcome.ray),
            value=unit * outcome.value,
            bound=unit * outcome.bound,
            size=unit * outcome.size,
            multipliers=None if given is None else self.multipliers(given),
            cuts=[cut.of_variables_times(self.units.columns) for cut in outcome.cuts],
        )

    def carry(self, start: Start) -> Start:
        columns = self.units.columns
        cuts = [self._scaled_cut(cut) for cut in start.cuts]
        term_units = columns[self.model.thetas]
        arguments = [z / unit for z, unit in zip(start.arguments, term_units, strict=False)]
        return Start(start.x / columns, cuts, start.notes, arguments)

    def _scaled_cut(self, cut: Cut) -> Cut:
        """With a coefficient of -1 for its term's variable, as engines expect."""
        scaled = cut.of_variables_times(1 / self.units.columns)
        return scaled.times(-1 / scaled.entries[-1])

    def multipliers(self, given: Multipliers) -> Multipliers:
        """Multipliers of the scaled model, as those of the original one."""
        x, rows, cuts, weights = given.in_use()
        unit = self.units.objective
        cuts = [cut.of_variables_times(self.units.columns) for cut in cuts]
        is_kept = self.model.b == self._whole.b
        rows = np.where(is_kept, rows, 0.0)
        if self._shear is not None:
            rows = rows @ self._shear
        return Multipliers(self.point(x), rows * self._rows * unit, cuts, weights * unit)

    def first_limit(self, direction: Array) -> Array | None:
        """The scaled point at which a ray from zero meets the first dropped limit, if any."""
        whole = self._whole
        rates = np.concatenate([whole.A @ direction, direction, -direction])
        limits = np.concatenate([whole.b, whole.upper, -whole.lower])
        if self.model.indicators is not None:
            uncapped = self.model.indicators._replace(idle=np.inf)
            least = whole.lower[whole.integer]
            most = whole.upper[whole.integer]
            limits[uncapped.rows] = uncapped.at(least, most)
        extents = np.concatenate([self._row_extents, self.extents, self.extents])
        is_met = (rates > 0) & (limits > IDLE * extents) & (limits < np.inf)
        if not is_met.any():
            return None
        return direction * (limits[is_met] / rates[is_met]).min()


def _with_indicators(model: Model, has_big_m: Mask, idle: float) -> Model:
    """With the integer part of these rows moved out of the matrix, into indicator constraints."""
    if not has_big_m.any():
        return model
    rows = np.flatnonzero(has_big_m)
    A = model.A.copy()
    indicators = Indicators(rows, A[rows][:, model.integer], model.b[rows], idle)
    in_those_rows = np.repeat(has_big_m, np.diff(A.indptr))
    A.data[in_those_rows & np.isin(A.indices, model.integer)] = 0
    A.eliminate_zeros()
    model = replace(model, A=A, indicators=indicators)
    return model.with_integers_between(model.lower[model.integer], model.upper[model.integer])


def _fix_capped_terms(model: Model) -> None:
    """Dual fixing, in place: a term's variable that only an upper bound limits is put there."""
    thetas = model.thetas
    is_only_capped = model.isolated & (model.q[thetas] == 0) & (model.upper[thetas] < np.inf)
    capped = thetas[is_only_capped]
    model.lower[capped] = np.maximum(model.lower[capped], model.upper[capped])
