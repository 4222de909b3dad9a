"""What errors in a model file's coefficients do to its plan, and what protection costs."""

import math
import os
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._checks import Array, count, number, seconds
from .._errors import InfeasibleError, InputError, SolverError
from .._options_text import option
from ..backends._reply import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT
from ..projection._region import Polyhedron
from ._doubtful import DoubtfulRows, Trial
from ._guarantee import chance
from ._programs import Plan, Programs
from ._protection import Protection

MOST_PRICED_ROWS = 5  # of a model with integers, where each takes a solve
_NOMINAL_SHARE = 0.5  # of the time limit, so that a hard model leaves time for its counterpart
# The errors that are tried where protection is impossible: 1e-06, 1.1e-06, ..., 0.98, 0.99.
_SMALLER_ERRORS = [digits / 10**power for power in range(7, 1, -1) for digits in range(10, 100)]


@dataclass(frozen=True)
class Reach:
    """Two sizes of relative error, between which protection becomes impossible."""

    possible: float  # 0 if none was found
    impossible: float
    is_complete: bool  # whether the search ran to its end


@dataclass(frozen=True)
class Study:
    """``blame`` has a number for each doubtful row, which is named for its kind.

    "cost_share"
        Without integers. Let ``y`` be the protected rows' multipliers, and ``e`` the nominal plan's
        excesses in the set. By duality the cost is at most ``y @ e``; this is a row's share of it.
    "cost_alone"
        With integers: what it costs to protect this row and no other. NaN where it was not solved.
    "shortfall"
        If protection is impossible: the excess in the set, at the nearest plan found.
    """

    region: Polyhedron
    rows: DoubtfulRows
    nominal: Plan
    robust: Plan
    trials: dict[str, Trial]  # of "nominal", and of "robust" if that has a point
    blame: pd.Series | None
    reach: Reach | None

    @property
    def status(self) -> str:
        """That of the protected model, unless the nominal optimum is unproved."""
        return self.nominal.status if self.robust.status == OPTIMAL else self.robust.status

    @property
    def cost(self) -> float:
        return _cost(self.region, self.nominal, self.robust)

    @property
    def relative_cost(self) -> float:
        size = abs(self.nominal.objective)
        return self.cost / size if size else math.nan

    def by_row(self) -> pd.DataFrame:
        """The doubtful rows, with the most to blame first."""
        rows = self.rows
        table = pd.DataFrame(
            {
                "row": rows.names,
                "sense": np.where(rows.signs > 0, "<=", ">="),
                "limit": rows.signs * rows.b + 0.0,
                "uncertain": np.diff(rows.sizes.indptr),
                "worst_excess": self.trials["nominal"].worst_excess,
            }
        )
        for name, trial in self.trials.items():
            table[f"{name}_failure_rate"] = trial.failure_rate
        order = ["worst_excess"]
        if self.blame is not None:
            table[self.blame.name] = self.blame
            order.insert(0, self.blame.name)
        return table.sort_values(order, ascending=False, kind="stable", ignore_index=True)


def study(
    path: str | os.PathLike[str],
    relative: float,
    *,
    violation: float | None = None,
    budget: float | None = None,
    whole_numbers: bool = False,
    draws: int = 2000,
    seed: int = 0,
    time_limit: float | None = None,
) -> Study:
    """Solve an MPS or LP file as it is and with its inequalities protected, and try both plans.

    Without a ``violation`` or a ``budget``, all errors may be at their limit at once. Coefficients
    that are whole numbers are mostly a model's logic, and are certain unless ``whole_numbers``.
    """
    relative = number(relative, option("relative"))
    if not 0 < relative <= 1:
        raise InputError(
            f"{option('relative')} must be a fraction above 0 and at most 1, such as 0.01 for "
            f"errors of 1%; got {relative:g}"
        )
    draws = count(draws, option("draws"))
    seed = count(seed, option("seed"), 0)
    limit = seconds(time_limit)
    protection = _protection(violation, budget)
    region = Polyhedron.read(path)
    if region.cost is None:
        raise InputError(f"the objective of {path} is not linear, and only a linear one is studied")
    rows = DoubtfulRows(region, relative, whole_numbers, protection)
    programs = Programs(region, rows, limit)

    nominal = programs.nominal(limit * _NOMINAL_SHARE if rows.b.size else limit)
    trials = {"nominal": rows.trial(_point_of(nominal, path), draws, seed)}
    excess = trials["nominal"].excess_in_set
    if not excess.any():  # it is protected already
        trials["robust"] = trials["nominal"]
        return Study(region, rows, nominal, nominal, trials, None, None)

    robust = programs.protected()
    found = Study(region, rows, nominal, robust, trials, None, None)
    if robust.status == INFEASIBLE:
        reach = _reach(programs, relative)
        return replace(found, reach=reach, blame=_named(programs.shortfalls(), "shortfall"))
    if robust.x is None:
        return found
    found = replace(found, trials=trials | {"robust": rows.trial(robust.x, draws, seed)})
    return replace(found, blame=_blame_for_cost(found, programs))


def _protection(violation: float | None, budget: float | None) -> Protection:
    if violation is not None and budget is not None:
        raise InputError(f"give {option('violation')} or {option('budget')}, not both")
    if violation is not None:
        violation = chance(violation, option("violation"))
    if budget is not None:
        budget = number(budget, option("budget"), 0.0)
    # At a level of 0 the non-scaled norm is the sum of all entries, whose set is the box.
    alpha = 0.0 if violation is None and budget is None else None
    return Protection(alpha, None, False, "dual_norm", budget, violation)


def _point_of(nominal: Plan, path: str | os.PathLike[str]) -> Array:
    if nominal.x is not None:
        return nominal.x
    if nominal.status == INFEASIBLE:
        raise InfeasibleError(f"{path} is infeasible even without errors")
    if nominal.status == UNBOUNDED:
        raise InputError(f"{path} is unbounded, so it has no best plan to study")
    if nominal.status == USER_LIMIT:
        raise SolverError(f"{option('time_limit')} ran out before a plan for {path} was found")
    raise SolverError(f"no solver found a plan for {path}, even without errors")


def _cost(region: Polyhedron, nominal: Plan, protected: Plan) -> float:
    """By how much the objective is worse. NaN without a protected plan."""
    change = protected.objective - nominal.objective
    cost = -change if region.maximize else change
    is_rounding = cost <= 0 and nominal.status == OPTIMAL
    return 0.0 if is_rounding else cost


def _named(values: Array | None, kind: str) -> pd.Series | None:
    return None if values is None else pd.Series(values, name=kind)


def _blame_for_cost(found: Study, programs: Programs) -> pd.Series | None:
    if found.cost <= 0:
        return None
    excess = found.trials["nominal"].excess_in_set
    if found.region.integer.any():
        return _named(_costs_alone(found, programs, excess), "cost_alone")
    if found.robust.prices is None:
        return None
    parts = found.robust.prices * excess * found.rows.units
    return _named(parts / parts.sum() if parts.any() else None, "cost_share")


def _costs_alone(found: Study, programs: Programs, excess: Array) -> Array:
    """A row in which the nominal plan is protected costs nothing by itself."""
    costs = np.where(excess > 0, math.nan, 0.0)
    furthest_first = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess)]
    for row in furthest_first[:MOST_PRICED_ROWS]:
        plan = programs.protected(np.array([row]))
        if plan.status == OPTIMAL:
            costs[row] = _cost(found.region, found.nominal, plan)
    return costs


def _reach(programs: Programs, relative: float) -> Reach:
    """By bisection: a plan that withstands some errors withstands all smaller ones."""
    sizes = [0.0, *(size for size in _SMALLER_ERRORS if size < relative), relative]
    possible = 0
    impossible = len(sizes) - 1
    while impossible - possible > 1:
        middle = (possible + impossible) // 2
        plan = programs.any_protected(sizes[middle])
        if plan.x is not None:
            possible = middle
        elif plan.status == INFEASIBLE:
            impossible = middle
        else:
            break
    return Reach(sizes[possible], sizes[impossible], impossible - possible == 1)
