"""The parts of the augmented Lagrangian. Each is split off as ``z = K x + f``.

Given ``z``, a block takes its proximal step and answers with a multiplier, which is the
gradient of its smoothed value, and always a valid dual point.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array
from ....numeric._prox import Ranked, Shrinkage
from ...model._model import Model
from ...model._terms import AffineTerm
from ._curvature import DENSE_SHARE, Curvature, Matrix, compact

_MOST_LOW_RANK_ROWS = 600
# Rows get stiffer penalties than the rest, since a few of them are cheap to resolve.
_SHORT_STIFFNESS, _LONG_STIFFNESS = 10, 300
_TERM_STIFFNESS = 0.5
_MOST_REBALANCING = 3  # at one update; faster changes undo what the multipliers have learnt
_STIFFNESS_RANGE = 1e3  # keeps a term whose argument tends to zero from becoming ever stiffer


class Reply(NamedTuple):
    y: Array
    detail: Any  # what the block needs to give its curvature there


class Block(ABC):
    y: Array
    base_penalty: float  # the penalty that balances typical multipliers against typical values
    penalty: float
    constant: Array  # f
    offset: Array | float = 0.0  # f, less any margin

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """``K x``."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """``K.T y``."""

    @abstractmethod
    def reply(self, z: Array) -> Reply: ...

    @abstractmethod
    def add_curvature(self, reply: Reply, curvature: Curvature) -> None:
        """Add the generalised Hessian at a reply."""


class Box(Block):
    def __init__(self, model: Model) -> None:
        self.lower, self.upper = model.lower, model.upper
        self.y = np.zeros(model.q.size)
        self.base_penalty = 1 / model.q.size

    def apply(self, x: Array) -> Array:
        return x

    def adjoint(self, y: Array) -> Array:
        return y

    def reply(self, z: Array) -> Reply:
        v = z + self.y / self.penalty
        return Reply(self.penalty * (v - np.clip(v, self.lower, self.upper)), None)

    def add_curvature(self, reply: Reply, curvature: Curvature) -> None:
        curvature.diagonal += self.penalty * (reply.y != 0)


class Rows(Block):
    def __init__(self, model: Model, rows: Any, short: bool) -> None:
        self.rows, self.short = rows, short
        self.matrix = model.A[rows] if short else compact(model.A[rows])
        self.offset = self.constant = -model.b[rows]
        self.least = np.where(rows < model.equalities, -np.inf, 0.0)
        self.y = np.zeros(rows.size)
        self.base_penalty = (_SHORT_STIFFNESS if short else _LONG_STIFFNESS) / rows.size

    def apply(self, x: Array) -> Array:
        return self.matrix @ x

    def adjoint(self, y: Array) -> Array:
        return y @ self.matrix

    def reply(self, z: Array) -> Reply:
        return Reply(np.maximum(self.y + self.penalty * z, self.least), None)

    def add_curvature(self, reply: Reply, curvature: Curvature) -> None:
        self.add_rows(reply.y > self.least, self.penalty, curvature)

    def add_rows(self, active: Any, weight: float, curvature: Curvature) -> None:
        many = self.short and np.count_nonzero(active) > _MOST_LOW_RANK_ROWS
        add = curvature.add_short if many else curvature.add_long
        add(self.matrix if active.all() else self.matrix[active], None, weight)


def _materialised(term: AffineTerm) -> Matrix:
    entries = sum(f.matrix.shape[1] for f in term.factors) * term.size
    parts = [] if term.sparse is None else [term.sparse]
    if entries > DENSE_SHARE * term.size * term.columns.size:
        parts += [np.asarray(f.matrix) @ compact(f.inner) for f in term.factors]
        return np.ascontiguousarray(sum(parts[1:], parts[0]))
    parts += [sp.csr_array(f.matrix) @ f.inner for f in term.factors]
    total = sum(parts[1:], parts[0])
    return total if np.diff(total.indptr).max() <= 1 else compact(total)


class Ordered(Block):
    """A term. The last entry of ``z`` is its variable, stretched to the size of the rest.

    The step is a prox where the term has a fixed price, a ball projection where it has a fixed
    cap, and an epigraph projection otherwise. By Moreau's identity a dual norm swaps the first
    two, and takes the prox where a sum takes the residual.
    """

    def __init__(self, model: Model, index: int) -> None:
        self.term = term = model.affine_terms[index]
        assert term.function.proximal is not None
        self.n, self.matrix = model.q.size, _materialised(term)
        self.selects = term.selects
        (weights, self.dual), self.absolute = term.function.proximal, term.function.absolute
        length = float(np.linalg.norm(weights)) or 1.0
        self.weights = weights / length
        self.stretch = length if self.dual else 1 / length
        self.price = model.q[term.theta] / self.stretch if model.summands[index] else None
        self.capped = model.lower[term.theta] == model.upper[term.theta]
        self.offset = self.constant = np.append(term.offset, 0.0)
        self.y = np.zeros(term.size + 1)
        self.base_penalty = _TERM_STIFFNESS / self.stretch**2
        if self.selects and not self.dual:  # at a wide optimum, ties spread the weight over all
            self.base_penalty *= max(np.abs(self.weights).sum() ** 2, 1) / term.size
        self._usual = self.base_penalty
        self._step = 0.0

    def rebalance(self, z: Array, unit: float) -> None:
        """Move the base penalty towards the ratio of sizes now seen, where weight falls."""
        weighted = np.flatnonzero(self.y[:-1])
        size = np.linalg.norm(z[weighted])
        if size > 0:
            seen = np.linalg.norm(self.y[weighted]) / (size * unit)
            seen = np.clip(seen, self._usual / _STIFFNESS_RANGE, _STIFFNESS_RANGE / self.stretch**2)
            self.base_penalty *= float(
                np.clip(seen / self.base_penalty, 1 / _MOST_REBALANCING, _MOST_REBALANCING)
            )

    def outside(self, y: Array, price: float) -> Array:
        """``y`` less its projection onto the multipliers that are valid at this price."""
        ranked = Ranked(y, self.absolute)
        if not self.dual:
            return ranked.restore(ranked.shrink(self.weights, price / self.stretch).fitted)
        fit = ranked.shrink_to(self.weights, price / self.stretch)
        return np.zeros(y.size) if fit is None else y - ranked.restore(fit.fitted)

    def tighten(self, margin: float) -> None:
        """Aim this far inside the constraint, so that inexact iterates still meet it."""
        self.offset = np.append(self.term.offset, -margin * self.stretch)

    def apply(self, x: Array) -> Array:
        return np.append(self.matrix @ x[self.term.columns], self.stretch * x[self.term.theta])

    def adjoint(self, y: Array) -> Array:
        result = np.zeros(self.n)
        result[self.term.columns] = y[:-1] @ self.matrix
        result[self.term.theta] = self.stretch * y[-1]
        return result

    def reply(self, z: Array) -> Reply:
        v, w = z + self.y / self.penalty, self.weights
        ranked = Ranked(v[:-1], self.absolute)
        cap = z[-1] if self.capped else None
        price = None if self.price is None else self.price / self.penalty
        step, level = (cap, price) if self.dual else (price, cap)
        slope: float | None = None
        fit: Shrinkage | None
        if step is not None:
            fit = ranked.shrink(w, max(step, 0.0))
        else:
            slope = float(level is None)
            level = (-v[-1] if self.dual else v[-1]) if level is None else level
            fit = ranked.shrink_to(w, level, slope, self._step)
            self._step = 0.0 if fit is None else fit.step
        fitted = ranked.keys if fit is None else fit.fitted
        y = np.empty(v.size)
        y[:-1] = ranked.restore(fitted if self.dual else ranked.keys - fitted)
        if not self.dual:
            y[-1] = 0.0 if fit is None else -fit.step
        else:
            y[-1] = -max(w @ fitted, -np.inf if level is None else level)
        y *= self.penalty
        return Reply(y, (ranked, fit, slope))

    def add_curvature(self, reply: Reply, curvature: Curvature) -> None:
        ranked, fit, slope = reply.detail
        term, sign = self.term, -1.0 if self.dual else 1.0
        if self.dual and slope:
            curvature.diagonal[term.theta] += self.penalty * self.stretch**2
        if fit is None:
            if self.dual:
                self._add_rows(ranked.order, curvature)
            return
        self._add_pools(ranked, fit, curvature)
        if slope is not None:
            pooled = fit.pool_means(self.weights)
            if length := pooled @ pooled + slope:
                normal = self.adjoint(np.append(ranked.restore(pooled), -sign * slope))
                curvature.add_long(normal[None], None, sign * self.penalty / length)

    def _add_rows(self, rows: Any, curvature: Curvature) -> None:
        if self.selects:
            chosen = np.zeros(self.term.size)
            chosen[rows] = self.penalty
            columns = self.term.columns[self.matrix.indices]
            curvature.diagonal[columns] += chosen * self.matrix.data**2
            return
        add = curvature.add_short if sp.issparse(self.matrix) else curvature.add_long
        add(self.matrix[rows], self.term.columns, self.penalty)

    def _add_pools(self, ranked: Ranked, fit: Shrinkage, curvature: Curvature) -> None:
        """The prox averages within pools. Its residual, the rest: that is the sum's curvature."""
        sizes = np.diff(fit.edges)
        shared = np.repeat(sizes > 1, sizes)
        live, sizes = ranked.order[fit.zeros :], sizes[sizes > 1]
        members, signs = live[shared], ranked.signs[fit.zeros :][shared]
        entries = signs * np.repeat(sizes**-0.5, sizes)
        ends = np.append(0, np.cumsum(sizes))
        shape, columns = (sizes.size, self.term.size), self.term.columns
        if self.selects:
            scaled = entries * self.matrix.data[members]
            sums = sp.csr_array((scaled, self.matrix.indices[members], ends), shape)
        else:
            sums = sp.csr_array((entries, members, ends), shape) @ self.matrix
        self._add_rows(live[~shared] if self.dual else ranked.order[: fit.zeros], curvature)
        if sp.issparse(sums):
            if not self.dual:
                self._add_rows(members, curvature)
            sums = sums if self.selects else sums[np.diff(sums.indptr) > 0]
            curvature.add_pools(sums, columns, self.penalty if self.dual else -self.penalty)
        elif self.dual:
            curvature.add_long(sums, columns, self.penalty)
        else:
            centred = self.matrix[members]
            if self.absolute:
                centred *= signs[:, None]
            centred -= np.repeat(sums * sizes[:, None] ** -0.5, sizes, axis=0)
            curvature.add_long(centred, columns, self.penalty)
