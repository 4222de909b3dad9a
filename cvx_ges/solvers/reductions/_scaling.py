"""A model in given units, without the limits that are far out of reach in them.

Leaving a limit out is a relaxation, so bounds stay valid. If it does matter, the judge turns the
answer down, and the units are fitted to that limit.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Mask
from ..model._cones import EXPONENTIAL, POWER, ROTATED
from ..model._model import Indicators, Model, Multipliers
from ..model._outcome import Outcome, Start
from ._reduction import Reduction
from ._scale_factors import Units, powers_of_two, shared_rows

IDLE = 1e5  # a limit or a big-M beyond this costs solvers the digits that the gap needs
_WORTH_SHIFTING = 64  # the size of a logarithm's argument
_CONSTANT_ROUNDING = 1e-14  # what rounding may leave of a constraint between two equal constants


def _row_scales(model: Model, reach: Array) -> tuple[Array, Array]:
    """A factor for each row, and one more for each exponential cone's last row."""
    cones, linear = model.cones, model.linear_rows
    sizes = np.where(reach > 0, reach, np.abs(model.b))
    if cones:
        sizes[linear:] = np.maximum(reach, np.abs(model.b))[linear:]
        leaders = shared_rows(model)
        np.maximum.at(sizes, leaders, sizes.copy())
        sizes = sizes[leaders]
    sizes = powers_of_two(np.where(sizes > 0, sizes, 1.0))
    if not cones:
        return 1 / sizes, np.ones(0)
    own, tails = sizes[linear:], cones.tails
    tails = tails[np.isin(cones.kinds[cones.owners[tails]], (ROTATED, POWER))]
    first = cones.first_rows(ROTATED)
    own[first] *= np.exp2(np.log2(own[first] * own[first + 1]) % 2)  # for an exact square root
    means = cones.geometric_means(own)
    means[cones.owners[first]] = powers_of_two(means[cones.owners[first]])
    own[tails] = means[cones.owners[tails]]
    x = cones.first_rows(EXPONENTIAL)
    y = np.maximum(reach, np.abs(model.b))[linear + x + 1]
    own[x] = own[x + 1] = np.where(y > 0, powers_of_two(np.where(y > 0, y, 1.0)), own[x])
    shifts = own[x] / own[x + 2]
    shifts[np.abs(np.log(shifts)) < np.log(_WORTH_SHIFTING)] = 1.0
    own[x + 2] = own[x] / shifts
    return 1 / sizes, shifts


class Scaling(Reduction):
    source: Model
    model: Model
    _rows: Array

    def __init__(self, units: Units, last: "Scaling | None" = None) -> None:
        """``last`` has the same units and other data. Its unchanged terms stay the same objects."""
        self.units, self._last = units, last

    def apply(self, model: Model) -> Model:
        self.source, (last, self._last) = model, (self._last, None)
        source, units = model, self.units
        known = {} if last is None else dict(zip(last.source.terms, last.model.terms, strict=True))
        columns, unit, linear = units.columns, units.objective, source.linear_rows
        moving = columns * (source.lower < source.upper)
        continuous = moving.copy()
        continuous[source.integer] = 0
        reach, own = source.absolute_rows @ moving, source.absolute_rows @ continuous
        inequality = np.arange(reach.size) >= source.equalities
        inequality[linear:] = False
        switched = inequality & (own > 0) & (reach > IDLE * own)
        self._rows, shifts = _row_scales(source, np.where(switched, own, reach))

        if last and last.source.A is source.A and np.array_equal(last._rows, self._rows):
            A = last._unsheared
        else:
            A = source.A.copy()
            A.data *= np.repeat(self._rows, np.diff(A.indptr)) * columns[A.indices]
        self._unsheared: sp.csr_array = A
        b = source.b * self._rows
        self._shear = None
        if (shifts != 1).any():  # y exp(x / y) <= z is y exp((x + y log k) / y) <= k z
            x = linear + source.cones.first_rows(EXPONENTIAL)
            shear = sp.csr_array((np.log(shifts), (x, x + 1)), (b.size, b.size))
            self._shear = shear + sp.eye_array(b.size, format="csr")
            A, b = self._shear @ A, self._shear @ b
        D = sp.diags_array(columns) if source.P is not None else None
        self._whole = Model(
            P=None if source.P is None else sp.csr_array(D @ source.P @ D / unit),
            q=source.q * columns / unit,
            constant=source.constant / unit,
            A=A,
            b=b,
            equalities=source.equalities,
            cones=source.cones,
            lower=source.lower / columns,
            upper=source.upper / columns,
            integer=source.integer,
            terms=[known.get(term) or term.scaled(columns) for term in source.terms],
        )
        vacuous = (np.diff(source.A.indptr) == 0) & (np.abs(source.b) <= _CONSTANT_ROUNDING)
        b[:linear][vacuous[:linear]] = 0
        self.model = _with_indicators(
            _without_idle_limits(self._whole, inequality & ~switched), switched
        )
        # A term that is only capped may as well sit at its cap.
        model, at = self.model, self.model.thetas
        capped = model.isolated & (model.q[at] == 0) & (model.upper[at] < np.inf)
        model.lower[at[capped]] = np.maximum(model.lower, model.upper)[at[capped]]
        return model

    def point(self, x: Array) -> Array:
        return x * self.units.columns

    def invert(self, outcome: Outcome) -> Outcome:
        columns, unit, given = self.units.columns, self.units.objective, outcome.multipliers
        points = {name: getattr(outcome, name) for name in ("x", "latest", "ray")}
        return replace(
            outcome,
            **{name: x * columns for name, x in points.items() if x is not None},
            value=unit * outcome.value,
            bound=unit * outcome.bound,
            size=unit * outcome.size,
            multipliers=given and self.multipliers(given),
            cuts=[cut.of_variables_times(columns) for cut in outcome.cuts],
        )

    def carry(self, start: Start) -> Start:
        columns, cuts = self.units.columns, []
        for (
            cut
        ) in start.cuts:  # with a coefficient of -1 for the term's variable, as engines expect
            cuts.append((own := cut.of_variables_times(1 / columns)).times(-1 / own.entries[-1]))
        arguments = [
            z / unit for z, unit in zip(start.arguments, columns[self.model.thetas], strict=False)
        ]
        return Start(start.x / columns, cuts, start.notes, arguments)

    def multipliers(self, given: Multipliers) -> Multipliers:
        x, rows, cuts, weights = given.in_use()
        columns, unit = self.units.columns, self.units.objective
        cuts = [cut.of_variables_times(columns) for cut in cuts]
        rows = np.where(self.model.b == self._whole.b, rows, 0.0)  # none for a row left out
        rows = rows if self._shear is None else rows @ self._shear
        return Multipliers(x * columns, rows * self._rows * unit, cuts, weights * unit)

    def first_limit(self, direction: Array) -> Array | None:
        """Where a ray of the relaxed model meets a limit that was left out."""
        whole, relaxed = self._whole, self.model
        rates = np.concatenate([whole.A @ direction, direction, -direction])
        limits = np.concatenate([whole.b, whole.upper, -whole.lower])
        if relaxed.indicators is not None:
            least, most = whole.lower[whole.integer], whole.upper[whole.integer]
            limits[relaxed.indicators.rows] = relaxed.indicators._replace(idle=np.inf).at(
                least, most
            )
        met = (rates > 0) & (limits > IDLE) & (limits < np.inf)
        return direction * (limits[met] / rates[met]).min() if met.any() else None


def _without_idle_limits(model: Model, inequality: Mask) -> Model:
    origin = np.clip(0.0, model.lower, model.upper)
    lower = np.where(origin - model.lower > IDLE, -np.inf, model.lower)
    upper = np.where(model.upper - origin > IDLE, np.inf, model.upper)
    A, b = model.A, model.b
    idle = inequality & (b - A @ origin > IDLE)
    if idle.any():
        A, b = sp.csr_array(sp.diags_array(1.0 * ~idle) @ A), np.where(idle, 1.0, b)
        A.eliminate_zeros()
    return replace(model, A=A, b=b, lower=lower, upper=upper)


def _with_indicators(model: Model, switched: Mask) -> Model:
    if not switched.any():
        return model
    rows, A = np.flatnonzero(switched), model.A.copy()
    indicators = Indicators(rows, A[rows][:, model.integer], model.b[rows], IDLE)
    A.data[np.repeat(switched, np.diff(A.indptr)) & np.isin(A.indices, model.integer)] = 0
    A.eliminate_zeros()
    model = replace(model, A=A, indicators=indicators)
    return model.with_integers_between(model.lower[model.integer], model.upper[model.integer])
