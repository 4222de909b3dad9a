"""Estimates of the terms' Hessians. They only steer the search, so they cannot spoil a bound.

With many entries an ordered sum of ``F x`` is nearly smooth. Over buckets of adjacent ranks,

    H = sum of (rise of the weights across the bucket / rise of the entries) * C.T @ C

where ``C`` is the bucket's rows of ``F`` less their mean. Other terms start from the Gram matrix
of their inputs, and learn the rest from their cuts by BFGS updates. Those learn one direction at a
time, so a smooth curve is also measured now and then, by finite differences.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ...._checks import Array
from ...model import _work
from ...model._affine import Factor
from ...model._cuts import Cut
from ...model._model import Model
from ...model._terms import AffineTerm, CurvedTerm, Term, View
from ...model._trials import Trial
from ...model._work import Budget

_BUCKET, _MOST_BUCKETS = 40, 200  # the fewest entries in a bucket
_ROWS_PER_COLUMN = 100, 400  # the range of the sample, which aims at...
_SAMPLE_SHARE = 0.1
_BLUR, _BLUR_PER_COLUMN = 0.15, 4  # of a tail: how far a step in the weights is spread
_GRAM_ROWS_PER_COLUMN = 20
_RIDGE, _THETA_RIDGE = 1e-4, 1e-2  # of the mean curvature, for directions that have none
_DIFFERENCE = 1e-7  # in scaled units
_MOST_JACOBIAN_ENTRIES, _MOST_FLOPS = 4_000_000, 3e8
_FLOPS_PER_STEP = 10  # for each entry of a curve's steps
_FEWEST_STEPS, _PER_STEP = 2, 10  # between measurements: a step pays for so many differences
_MOVED = 1e-2  # a relative change of the value, after which a measurement is stale
_LEAST_CURVATURE = 0.2  # of the expected: a flatter secant is damped (Powell, 1978)


def blur(term: AffineTerm) -> int:
    """Ranks to either side. A step alone would rest the estimate on too few rows."""
    short = min(term.ranks.tail_size, term.size - term.ranks.tail_size)
    return int(max(_BLUR * short, _BLUR_PER_COLUMN * term.columns.size, _BUCKET / 2))


def hessian_work(term: Term) -> float:
    width = term.columns.size
    rows = min(term.size, _ROWS_PER_COLUMN[1] * width)
    return 2 * _work.STEP + rows * width * (_work.DENSE_ENTRY + _work.DENSE_FLOP * width)


def _from_ranks(view: View) -> Array | None:
    """None where the entries are too few, or all tied."""
    term, ranking, share = view
    reach = blur(term)
    size, width = ranking.keys.size, term.columns.size
    buckets = min(max(size // _BUCKET, 1), _MOST_BUCKETS)
    edges = np.arange(buckets + 1) * (size // buckets)
    # The mean weight of a unit of mass around each edge, and at the ends, where nothing is blurred.
    spans = np.minimum(np.minimum(edges, size - edges), reach)
    starts, stops = (
        np.minimum(edges - spans, size - 1),
        np.minimum(edges + np.maximum(spans, 1), size),
    )
    weights = np.append(0, np.cumsum(ranking.weights))
    masses = (
        np.arange(size + 1) if ranking.masses is None else np.append(0, ranking.masses.cumsum())
    )
    heights = (weights[stops] - weights[starts]) / np.maximum(
        masses[stops] - masses[starts], 1e-300
    )
    keys = np.append(0, np.cumsum(ranking.keys - ranking.keys[-1]))
    keys = (keys[stops] - keys[starts]) / (stops - starts) + ranking.keys[-1]
    if ranking.signs is not None and size == term.size:
        heights[-1] = keys[-1] = 0  # the kink of an absolute value
    rises, runs = heights[:-1] - heights[1:], keys[:-1] - keys[1:]
    used = np.flatnonzero((rises > 1e-6 * rises.max()) & (runs > 0))
    if not used.size:
        return None
    least, most = (width * rows for rows in _ROWS_PER_COLUMN)
    wanted = min(max(_SAMPLE_SHARE * term.size, least), most) / used.size
    ranks = edges[used, None] + np.arange(0, edges[1], max(int(edges[1] / max(wanted, 10)), 1))
    rows = term.rows(ranking.positions[ranks.ravel()]).reshape(*ranks.shape, width)
    if ranking.signs is not None:
        rows *= ranking.signs[ranks][:, :, None]
    rows -= rows.mean(axis=1, keepdims=True)
    mass = (masses[edges[used + 1]] - masses[edges[used]]) / ranks.shape[1]
    rows *= np.sqrt(rises[used] / runs[used] * mass)[:, None, None]
    rows = rows.reshape(-1, width)
    return rows.T @ rows / share


def _from_inputs(term: Term) -> Array:
    """The Gram matrix of a sample of rows, scaled so that a unit step changes the value by 1."""
    width = term.columns.size
    H = np.zeros((width, width))
    for affine in term.inputs:
        stride = max(affine.size // (_GRAM_ROWS_PER_COLUMN * max(width, 1)), 1)
        rows = affine.rows(np.arange(0, affine.size, stride))
        H += rows.T @ rows * stride
    return H / (np.trace(H) or 1.0)


def _is_measurable(term: CurvedTerm) -> bool:
    """Whether a difference for each variable takes little memory and time."""
    width, flops = term.columns.size, term.entries + _FLOPS_PER_STEP * term.operations
    return width * term.size <= _MOST_JACOBIAN_ENTRIES and width * flops <= _MOST_FLOPS


def _from_differences(term: CurvedTerm, x: Array) -> Array | None:
    """The curve's own Hessian, plus that of the order. None at a domain's edge or on overflow."""
    at = term.curve([affine.argument(x) for affine in term.inputs])
    if not at.inside:
        return None
    y, width = term.function.gradient(at.value) / term.unit, term.columns.size
    slopes, H, J = at.pull(y), np.empty((width, width)), np.empty((width, term.size))
    for j, column in enumerate(term.columns):
        moved, step = x.copy(), _DIFFERENCE * max(abs(x[column]), 1)
        moved[column] += step
        near = term.curve([affine.argument(moved) for affine in term.inputs])
        if not near.inside:
            return None
        changes = zip(term.inputs, near.pull(y), slopes, strict=True)
        H[j] = sum(f.combine_rows(np.arange(f.size), a - b) for f, a, b in changes) / step
        J[j] = (near.value - at.value) / (step * term.unit)
    if not np.isfinite(H).all():
        return None
    sizes, axes = np.linalg.eigh((H + H.T) / 2)
    H = (axes * np.maximum(sizes, 0)) @ axes.T
    factor = Factor(J.T, sp.eye_array(width, format="csr"))
    tangent = AffineTerm(
        term.columns, [factor], None, at.value / term.unit, term.function, term.theta
    )
    if tangent.ranked:
        view = tangent.view(0 * x, 0, 2 * blur(tangent))[2]
        H += 0 if (order := _from_ranks(view)) is None else order
    return H if H.any() else None


def _updated(H: Array, step: Array, before: Cut, after: Cut, first: bool) -> Array:
    """By the change of gradient along a step. The ``first`` also sets the overall size."""
    change, expected = after.entries[:-1] - before.entries[:-1], H @ step
    seen, foreseen = change @ step, expected @ step
    if not foreseen > 0:
        return H
    if first and seen > 0:
        H, expected, foreseen = H * (seen / foreseen), expected * (seen / foreseen), seen
    if seen < _LEAST_CURVATURE * foreseen:
        share = (1 - _LEAST_CURVATURE) * foreseen / (foreseen - seen)
        change, seen = share * change + (1 - share) * expected, _LEAST_CURVATURE * foreseen
    return H + np.outer(change, change / seen) - np.outer(expected, expected / foreseen)


class Curvature:
    def __init__(self, model: Model, known: Sequence[Array | None], budget: Budget) -> None:
        self._model, self._budget = model, budget
        self.hessians = list(known) or [None] * len(model.terms)
        self._is_guess = [H is None for H in self.hessians]  # not yet of the right size
        self._steps_since, self._measured_at = 0, np.inf
        self._heights = np.ones(len(model.terms))  # far from the optimum, a term has far to fall
        self._metric: tuple[bytes, Array] | None = None  # with the prices that it is for

    def renew(self, at: Trial, only_unknown: bool) -> None:
        if self._model.is_curved:
            self._heights, self._metric = np.maximum(np.abs(at.x[self._model.thetas]), 1), None
        for j, (term, view) in enumerate(zip(self._model.terms, at.views, strict=True)):
            is_due = view is not None and (self._is_guess[j] or not only_unknown)
            if view is not None and is_due and (H := _from_ranks(view)) is not None:
                self.hessians[j], self._is_guess[j], self._metric = H, False, None
                self._budget.spend(hessian_work(term))
            if self.hessians[j] is None:
                self.hessians[j] = _from_inputs(term)

    def measure(self, at: Trial, is_last_chance: bool) -> bool:
        """Take differences of the smooth curves, if they are due. Whether a Hessian is new."""
        self._steps_since += 1
        is_due = (
            is_last_chance or self._steps_since >= _FEWEST_STEPS + self._model.width // _PER_STEP
        )
        if not is_due or abs(at.value - self._measured_at) <= _MOVED * abs(at.value):
            return False
        self._steps_since, self._measured_at, is_new = 0, at.value, False
        for j, term in enumerate(self._model.terms):
            if term.smooth and _is_measurable(term.smooth):
                self._budget.spend(term.columns.size * term.work)
                if (H := _from_differences(term.smooth, at.x)) is not None:
                    self.hessians[j], self._is_guess[j], self._metric, is_new = H, False, None, True
        return is_new

    def learn(self, before: Trial, after: Trial) -> None:
        for j, (term, H) in enumerate(zip(self._model.terms, self.hessians, strict=True)):
            if H is not None and (self._is_guess[j] or not term.ranked):
                step, cuts = (after.x - before.x)[term.columns], (before.cuts[j], after.cuts[j])
                self.hessians[j] = _updated(H, step, *cuts, self._is_guess[j])
                self._is_guess[j], self._metric = self._is_guess[j] and bool(term.ranked), None

    def metric(self, prices: Array) -> Array:
        """The Lagrangian's Hessian, made definite."""
        if self._metric is None or self._metric[0] != prices.tobytes():
            model, n = self._model, self._model.q.size
            H = np.zeros((n, n))
            for term, own, price in zip(model.terms, self.hessians, prices, strict=True):
                H[term.columns[:, None], term.columns] += price * own
            diagonal = H.reshape(-1)[:: n + 1]
            usual = diagonal.sum() / max(np.count_nonzero(diagonal), 1) or 1 / n
            ridge = np.full(n, _RIDGE)
            ridge[model.thetas] = (_RIDGE + _THETA_RIDGE) / self._heights**2
            diagonal += ridge * usual
            self._metric = prices.tobytes(), H
        return self._metric[1]
