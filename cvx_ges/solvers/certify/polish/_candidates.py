"""Repaired points and multipliers, the least changed first. Each comes with no guarantee."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import scipy.sparse as sp

from ...._checks import EPS, Array, Mask
from ....backends._reply import INFEASIBLE, STALLED
from ...model._cuts import cut_rows
from ...model._model import Linearised, Model, Multipliers
from ...model._outcome import Goal, Outcome
from ...model._settings import TERM_FEASIBILITY
from ...model._trials import evaluate
from ...model._work import Budget
from ..judge._bounds import Proof, dual_bound, proves_infeasible
from ..judge._rows import is_ray
from ..judge._tolerances import FEASIBILITY, RAY, STATIONARITY
from ._absorb import absorbed
from ._least_change import mended
from ._refinement import refined
from ._through_norm import through_norm

# Entries below one of these, in scaled units, may be a solver's way of writing zero.
_DROP_TOLERANCES = (0.0, 1e-11, 1e-8, 1e-6)
_INACTIVE = 1e-3, 1.0  # and so may a multiplier that is this small beside its row's slack
_ENOUGH = 0.1  # of the judge's tolerance
_CLEAR_GAP = 30
_STEPS_FROM_A_POLE = 6
_LEAST_WORK, _WORK_PER_ENTRY = 1e9, 5e3
_ROUGH_RAY = 1e-2
_STATIONARY = 1e-6  # a slope this small beside its terms belongs to a variable between its bounds


def _in_proportion(model: Model, budget: Budget) -> Budget:
    """A repair that takes more work than another solve would is not worth finishing."""
    return budget.part(_LEAST_WORK + _WORK_PER_ENTRY * model.A.nnz)


def _drop_tolerance(sizes: Array) -> float:
    """The middle of the widest gap among small sizes: an interior point's zeros lie below it."""
    least, most = _DROP_TOLERANCES[1] / _CLEAR_GAP, _DROP_TOLERANCES[-1] * _CLEAR_GAP
    ordered = np.sort(np.append(np.clip(sizes[sizes > 0], least, most), most))
    if ordered.size < 2 or (ratios := ordered[1:] / ordered[:-1]).max() < _CLEAR_GAP:
        return 0.0
    return float(ordered[ratios.argmax()] * ratios.max() ** 0.5)


def _with_zeros(v: Array, unit: float, budget: Budget) -> Iterator[Array]:
    """The first is always given, so that an answer found just in time is not lost."""
    sizes, seen = np.abs(v) / (unit or 1.0), set()
    for level in (_drop_tolerance(sizes), *_DROP_TOLERANCES):
        if (count := np.count_nonzero(sizes > level)) not in seen:
            seen.add(count)
            yield np.where(sizes > level, v, 0.0)
        if budget.is_over:
            return


def points(
    model: Model, x: Array, budget: Budget, unit: float = 1.0, most: Array | float = np.inf
) -> Iterator[Array]:
    """The integers stay as they are. An entry moves in proportion to its size, up to ``most``."""
    whole, in_all, budget = x[model.integer], budget, _in_proportion(model, budget)
    fixed = model.with_integers_between(whole, whole)
    linearise = partial(fixed.linearised, noise=EPS)
    for start in _with_zeros(x, unit, budget):
        point = mended(
            start,
            fixed.lower,
            fixed.upper,
            linearise,
            budget,
            lambda v: np.minimum(np.abs(v), most),
        )
        # Beside a pole a cut is so steep that a miss of its term passes for rounding.
        for _ in range(_STEPS_FROM_A_POLE * model.is_curved):
            if (
                not budget.is_over
                and evaluate(fixed, point, budget).excess.max() > TERM_FEASIBILITY
            ):
                point = mended(point, fixed.lower, fixed.upper, linearise, budget)
        yield point
        for before in (start, point):
            if not np.array_equal(lifted := absorbed(fixed, before), before):
                yield lifted
    budget = _in_proportion(model, in_all)
    yield refined(x, fixed.lower, fixed.upper, linearise, budget, _ENOUGH * FEASIBILITY)


def _inactive(model: Model, x: Array, z: Array) -> Iterator[Mask]:
    """Guesses at the rows without a multiplier, by complementarity. A cone's go together."""
    if not (z.any() and x.any()):
        return
    slack, cones, linear = model.b - model.A @ x, model.cones, model.linear_rows
    slack[: model.equalities], sizes = 0, np.abs(z)
    if cones:
        planes = cones.supports(slack[linear:], np.zeros(cones.owners.size))
        owners = cones.owners[planes.indices[planes.indptr[:-1].clip(max=planes.nnz - 1)]]
        depths = np.full(len(cones), np.inf)
        np.minimum.at(depths, owners, planes @ slack[linear:])
        slack[linear:] = depths[cones.owners]
        sizes[linear:] = np.maximum.reduceat(sizes[linear:], cones.starts)[cones.owners]
    seen = 0
    for ratio in _INACTIVE:
        rows = sizes / sizes.mean() < ratio * slack / np.abs(x).mean()
        if (count := int(np.count_nonzero(rows & (z != 0)))) > seen:
            seen = count
            yield rows


def multipliers(model: Model, given: Multipliers, budget: Budget) -> Iterator[Multipliers]:
    """The dual constraints are rows too: the slope in each variable, and the dual cones."""
    yield from through_norm(model, given)
    (x, z, cuts, weights), budget = given.in_use(), _in_proportion(model, budget)
    n, linear, cones = x.size, model.linear_rows, model.cones
    is_farkas = not model.q.any() and model.P is None
    enough = _ENOUGH * (RAY if is_farkas else STATIONARITY)
    parts = [model.A, cut_rows(cuts, n), *([] if model.P is None else [model.P])]
    gradients = sp.vstack(parts, format="csr").T.tocsr()
    v = np.concatenate([np.where(model.b < np.inf, z, 0.0), weights, x][: len(parts)])
    place = np.arange(v.size)
    signed = (place >= model.equalities) & (place < linear)
    signed |= (place >= z.size) & (place < z.size + weights.size)

    slopes, terms = Linearised(gradients, -model.q, None).shortfall(v)
    between = (np.abs(slopes) <= _STATIONARY * terms) & (model.lower < model.upper)
    above, below = model.upper == np.inf, model.lower == -np.inf
    at = np.flatnonzero(between | above | below)
    signs = np.where(above, -1.0, 1.0)[at]  # with no upper bound, the slope must not be negative
    rows = sp.csr_array(sp.diags_array(signs) @ gradients[at])
    stationary = Linearised(
        rows, -signs * model.q[at], np.where(above | below, above & below, True)[at]
    )

    def linearise(v: Array) -> Linearised:
        if not cones:
            return stationary
        to_cones = cones.from_dual @ sp.eye_array(z.size - linear, v.size, k=linear)
        planes = cones.supports(to_cones @ v, EPS * (abs(to_cones) @ np.abs(v))) @ to_cones
        depths = 2 * enough * (abs(planes) @ np.abs(v))  # so that the judge need not move them in
        faces = cones.faces(to_cones @ v) @ to_cones
        return Linearised(
            sp.vstack([stationary.matrix, -planes, faces], format="csr"),
            np.concatenate([stationary.limits, -depths, np.zeros(faces.shape[0])]),
            np.concatenate([stationary.equal, depths < 0, np.ones(faces.shape[0], dtype=bool)]),
        )

    def sizes_of(v: Array) -> Array:
        sizes = np.abs(v)
        if cones:
            sizes[linear : z.size] = cones.dual_sizes(v[linear : z.size])
        return sizes

    inactive = [np.append(rows, np.zeros(v.size - z.size, bool)) for rows in _inactive(model, x, z)]
    x = np.where(np.abs(x) > _DROP_TOLERANCES[-1], x, 0.0)  # only the charge for rounding is at x
    lower, upper = np.where(signed, 0.0, -np.inf), np.full(v.size, np.inf)
    unit = np.abs(v).max(initial=0) if is_farkas else 1.0

    def parted(v: Array) -> Multipliers:
        found = np.split(v, [z.size, z.size + len(cuts)])
        return Multipliers(x if model.P is None else found[2], found[0], cuts, found[1])

    for start in chain((np.where(rows, 0.0, v) for rows in inactive), _with_zeros(v, unit, budget)):
        if cones:  # a cone that has lost its head loses the rest
            start[linear : z.size] = cones.into_dual(start[linear : z.size])
        yield parted(mended(start, lower, upper, linearise, budget, sizes_of, enough))
    yield parted(refined(v, lower, upper, linearise, budget, enough))
    if is_farkas:  # or else the objective is constant, and its bound needs no rows
        yield Multipliers(x, 0 * z, [], np.zeros(0))


def checked_ray(model: Model, guess: Array, budget: Budget) -> Array | None:
    """A ray near ``guess`` that the judge accepts for this model, if there is one."""
    if not model.q @ guess < 0:
        return None
    directions = replace(model.recession(), integer=model.integer[:0])
    candidates = points(directions, guess / np.abs(guess).max(), budget)
    return next((ray for ray in candidates if is_ray(model, ray)), None)


def steepest_ray(model: Model, solve: Callable[[Model, Goal], Outcome], goal: Goal) -> Array | None:
    """Have an engine seek the steepest direction of endless descent, within a unit box."""
    if model.is_curved:
        return None
    directions, reach = model.recession(), np.ones(model.q.size)
    reach[model.thetas] = np.inf
    lower, upper = np.maximum(directions.lower, -reach), np.minimum(directions.upper, reach)
    rough = replace(goal, tol=_ROUGH_RAY, verbose=False, cutoff=0.0)
    found = solve(replace(directions, lower=lower, upper=upper), rough)
    rays = (checked_ray(model, x, goal.budget) for x in (found.x, found.latest) if x is not None)
    return next((ray for ray in rays if ray is not None), None)


def farkas_ray(model: Model, given: Multipliers, budget: Budget) -> Multipliers | None:
    """Multipliers near the given ones that the judge accepts as proof of infeasibility."""
    candidates = chain([given], multipliers(model.without_objective(), given, budget))
    return next((ray for ray in candidates if proves_infeasible(model, ray)), None)


def checked_infeasibility(model: Model, given: Multipliers | None, budget: Budget) -> bool:
    return proves_infeasible(model, None) or bool(given and farkas_ray(model, given, budget))


def best_proof(model: Model, given: Multipliers, enough: float, budget: Budget) -> Proof:
    """The judge's reading of the multipliers, repaired if their bound falls short of ``enough``."""
    return best_among(model, given, multipliers(model, given, budget), enough)


def best_among(
    model: Model, given: Multipliers, repairs: Iterator[Multipliers], enough: float
) -> Proof:
    """Repairs are drawn only until a bound is ``enough``."""
    best = dual_bound(model, given)
    for candidate in repairs if best.bound < enough else ():
        best = max(best, dual_bound(model, candidate), key=lambda proof: proof.bound)
        if best.bound >= enough:
            break
    return best


def checked_bound(model: Model, outcome: Outcome, goal: Goal) -> float:
    """The most of an outcome's bound that the judge confirms for this model."""
    given, claimed = outcome.multipliers, outcome.bound
    # With neither a point nor all the bound that was wanted, its duals may be running away.
    doubtful = outcome.status == STALLED and outcome.x is None and not claimed >= goal.cutoff
    if (outcome.status == INFEASIBLE or doubtful) and checked_infeasibility(
        model, given, goal.budget
    ):
        return np.inf
    if given is None or not np.isfinite(claimed):
        return -np.inf
    allowed = goal.allowed_gap(claimed)
    enough = 0.0 if abs(claimed) <= allowed else claimed - allowed / 4  # at zero, no gap is small
    return best_proof(model, given, enough, goal.budget).bound
