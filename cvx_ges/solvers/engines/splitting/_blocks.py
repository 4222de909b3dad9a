"""The blocks ``h(K x + f)`` of the augmented Lagrangian: the bounds, the rows and the terms.

At ``z = K x + f``, and with ``v = z + y / penalty``, a block gives

    the multiplier           u = penalty * (v - prox(v))
    the generalised Hessian  penalty * K' (I - D) K

where ``prox`` is the proximal map of ``h / penalty``, and ``D`` a generalised Jacobian of it. ``u``
is the gradient of the block's Moreau envelope, and always in the domain of the conjugate of ``h``.
So it is a valid dual point, however inexact ``x`` is.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices, Mask
from ....numeric._prox import Ranked, Shrinkage
from ...model._model import Model
from ...model._terms import AffineTerm
from ._curvature import DENSE_SHARE, Curvature, Matrix, compact

# Up to this many active short rows are cheaper as a low-rank update than in a sparse factor.
_MOST_LOW_RANK_ROWS = 600

# The blocks' penalties, against 1 for the bounds. A larger one makes its multipliers converge in
# fewer updates, and its kinks harder for Newton's method. A few long rows have few kinks.
_SHORT_ROW_PENALTY = 10
_LONG_ROW_PENALTY = 300
_TERM_PENALTY = 0.5
# A term's penalty changes by at most this factor at one update. More would upset its multipliers.
_MOST_REBALANCING = 3
# And by about this in all, or a term whose argument tends to zero would get ever stiffer.
_PENALTY_RANGE = 1e3


class Reply(NamedTuple):
    """A block's proximal step at one point."""

    y: Array  # the multiplier ``u``
    detail: Any  # what the block needs to give its Hessian there


class Block(ABC):
    y: Array  # the multiplier, as of the last update
    base_penalty: float  # the penalty that balances typical multipliers against typical values
    penalty: float
    constant: Array  # f
    offset: Array | float = 0.0  # f, less any margin

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """``K x``."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """``K' y``."""

    @abstractmethod
    def reply(self, z: Array) -> Reply:
        """Take the proximal step at ``z = K x + offset``."""

    @abstractmethod
    def add_curvature(self, reply: Reply, curvature: Curvature) -> None:
        """Add the generalised Hessian at a reply."""


class Box(Block):
    """The bounds ``lower <= x <= upper``. The proximal step clips."""

    def __init__(self, model: Model) -> None:
        self.lower = model.lower
        self.upper = model.upper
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
    """Some of the rows ``A x - b <= 0``, or ``= 0``."""

    def __init__(self, model: Model, rows: Indices, short: bool) -> None:
        """If they are ``short``, they have so few entries that ``A' A`` stays sparse."""
        self.rows = rows
        self.short = short
        self.matrix = model.A[rows] if short else compact(model.A[rows])
        self.constant = -model.b[rows]
        self.offset = self.constant
        self.least = np.where(rows < model.equalities, -np.inf, 0.0)  # of each multiplier
        self.y = np.zeros(rows.size)
        self.base_penalty = (_SHORT_ROW_PENALTY if short else _LONG_ROW_PENALTY) / rows.size

    def apply(self, x: Array) -> Array:
        return self.matrix @ x

    def adjoint(self, y: Array) -> Array:
        return y @ self.matrix

    def reply(self, z: Array) -> Reply:
        return Reply(np.maximum(self.y + self.penalty * z, self.least), None)

    def add_curvature(self, reply: Reply, curvature: Curvature) -> None:
        self.add_rows(reply.y > self.least, self.penalty, curvature)

    def add_rows(self, active: Mask, weight: float, curvature: Curvature) -> None:
        """Add ``weight * A' A`` of the ``active`` rows."""
        rows = self.matrix if active.all() else self.matrix[active]
        if self.short and np.count_nonzero(active) > _MOST_LOW_RANK_ROWS:
            curvature.add_short(rows, None, weight)
        else:
            curvature.add_long(rows, None, weight)


def _argument_matrix(term: AffineTerm) -> Matrix:
    """The term's sparse part and its factors as one matrix, dense or sparse as suits it."""
    parts = [] if term.sparse is None else [term.sparse]
    factor_entries = sum(factor.matrix.shape[1] for factor in term.factors) * term.size
    if factor_entries > DENSE_SHARE * term.size * term.columns.size:
        parts += [np.asarray(factor.matrix) @ compact(factor.inner) for factor in term.factors]
        return np.ascontiguousarray(sum(parts[1:], parts[0]))
    parts += [sp.csr_array(factor.matrix) @ factor.inner for factor in term.factors]
    total = sum(parts[1:], parts[0])
    has_single_entries = np.diff(total.indptr).max() <= 1  # then its Hessian is a diagonal
    return total if has_single_entries else compact(total)


class _Fit(NamedTuple):
    """The ``detail`` of a term's reply."""

    ranked: Ranked  # the argument, sorted
    shrinkage: Shrinkage | None  # None if a projection found it inside its set
    slope: float | None  # 0 for a projection onto a ball, 1 onto an epigraph; None for a prox


class Ordered(Block):
    """A term ``function(M x + offset) <= x[theta]``, of an ordered sum or of its dual norm.

    The weights are scaled to unit length. The last entry of ``z`` is ``stretch * x[theta]``, which
    makes up for that.

    The step is a prox where the term has a fixed price, a projection onto a ball where it has a
    fixed cap, and a projection onto the epigraph otherwise. Each is a sort and an isotonic
    regression, which averages runs of entries into *pools*. By Moreau's identity a dual norm swaps
    the first two cases, and its multiplier is the fitted vector where a sum's is the residual.
    """

    def __init__(self, model: Model, index: int) -> None:
        term = model.affine_terms[index]
        assert term.function.proximal is not None
        self.term = term
        self.n = model.q.size
        self.matrix = _argument_matrix(term)  # M, on the term's own columns
        self.selects = term.selects  # whether each entry is a multiple of a variable of its own
        self.absolute = term.function.absolute
        weights, self.is_dual_norm = term.function.proximal
        length = float(np.linalg.norm(weights)) or 1.0
        self.weights = weights / length
        self.stretch = length if self.is_dual_norm else 1 / length

        # A term that is just a summand of the objective has a fixed price.
        self.price = model.q[term.theta] / self.stretch if model.summands[index] else None
        self.is_capped = model.lower[term.theta] == model.upper[term.theta]
        self.constant = np.append(term.offset, 0.0)
        self.offset = self.constant
        self.y = np.zeros(term.size + 1)
        self.base_penalty = _TERM_PENALTY / self.stretch**2
        if self.selects and not self.is_dual_norm:
            # At an optimum with many variables, ties spread the weight over all the entries.
            self.base_penalty *= max(np.abs(self.weights).sum() ** 2, 1) / term.size
        self._first_base_penalty = self.base_penalty
        self._last_step = 0.0  # of a projection, as a warm start for the next

    def rebalance(self, z: Array, unit: float) -> None:
        """Move the base penalty towards ``|y| / |z|``, over the entries that have a multiplier."""
        weighted = np.flatnonzero(self.y[:-1])
        size = np.linalg.norm(z[weighted])
        if size > 0:
            ratio = np.linalg.norm(self.y[weighted]) / (size * unit)
            least = self._first_base_penalty / _PENALTY_RANGE
            most = _PENALTY_RANGE / self.stretch**2
            change = np.clip(ratio, least, most) / self.base_penalty
            self.base_penalty *= float(np.clip(change, 1 / _MOST_REBALANCING, _MOST_REBALANCING))

    def outside(self, y: Array, price: float) -> Array:
        """``y`` less its projection onto the multipliers that are valid at this price."""
        ranked = Ranked(y, self.absolute)
        if not self.is_dual_norm:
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
        """Take the prox or the projection that the class's docstring names."""
        v = z + self.y / self.penalty
        ranked = Ranked(v[:-1], self.absolute)
        cap = z[-1] if self.is_capped else None
        price = None if self.price is None else self.price / self.penalty
        if self.is_dual_norm:
            step, level = cap, price
        else:
            step, level = price, cap

        if step is not None:
            fit = _Fit(ranked, ranked.shrink(self.weights, max(step, 0.0)), slope=None)
        elif level is not None:
            fit = self._project(ranked, level, slope=0.0)
        else:
            level = -v[-1] if self.is_dual_norm else v[-1]
            fit = self._project(ranked, level, slope=1.0)

        fitted = ranked.keys if fit.shrinkage is None else fit.shrinkage.fitted
        y = np.empty(v.size)
        if self.is_dual_norm:
            y[:-1] = ranked.restore(fitted)
            y[-1] = -max(self.weights @ fitted, -np.inf if level is None else level)
        else:
            y[:-1] = ranked.restore(ranked.keys - fitted)
            y[-1] = 0.0 if fit.shrinkage is None else -fit.shrinkage.step
        y *= self.penalty
        return Reply(y, fit)

    def _project(self, ranked: Ranked, level: float, slope: float) -> _Fit:
        shrinkage = ranked.shrink_to(self.weights, level, slope, self._last_step)
        self._last_step = 0.0 if shrinkage is None else shrinkage.step
        return _Fit(ranked, shrinkage, slope)

    def add_curvature(self, reply: Reply, curvature: Curvature) -> None:
        """For a sum it is ``penalty * K' (I - D) K``, and for a dual norm ``penalty * K' D K``.

        Here ``D`` is the Jacobian of the sum's step. It averages within pools, and a projection
        also takes out the direction of its set's normal.
        """
        ranked, shrinkage, slope = reply.detail
        if self.is_dual_norm and slope:
            curvature.diagonal[self.term.theta] += self.penalty * self.stretch**2
        if shrinkage is None:  # D is the identity
            if self.is_dual_norm:
                self._add_rows(ranked.order, curvature)
            return
        self._add_pools(ranked, shrinkage, curvature)
        if slope is not None:
            sign = -1.0 if self.is_dual_norm else 1.0
            pooled = shrinkage.pool_means(self.weights)
            squared_length = pooled @ pooled + slope
            if squared_length:
                normal = self.adjoint(np.append(ranked.restore(pooled), -sign * slope))
                curvature.add_long(normal[None], None, sign * self.penalty / squared_length)

    def _add_rows(self, rows: Indices, curvature: Curvature) -> None:
        """Add ``penalty * M' M`` of these rows of the argument."""
        if self.selects:
            weights = np.zeros(self.term.size)
            weights[rows] = self.penalty
            columns = self.term.columns[self.matrix.indices]
            curvature.diagonal[columns] += weights * self.matrix.data**2
        elif sp.issparse(self.matrix):
            curvature.add_short(self.matrix[rows], self.term.columns, self.penalty)
        else:
            curvature.add_long(self.matrix[rows], self.term.columns, self.penalty)

    def _add_pools(self, ranked: Ranked, shrinkage: Shrinkage, curvature: Curvature) -> None:
        """Add the part of the Hessian that comes from the isotonic regression.

        Its Jacobian is 0 on entries that are clipped to zero, 1 on those that stand alone, and
        ``e e' / size`` on a pool, where ``e`` holds the members' signs.
        """
        all_sizes = np.diff(shrinkage.edges)
        sizes = all_sizes[all_sizes > 1]
        is_pooled = np.repeat(all_sizes > 1, all_sizes)
        clipped = ranked.order[: shrinkage.zeros]
        unclipped = ranked.order[shrinkage.zeros :]
        members = unclipped[is_pooled]
        signs = ranked.signs[shrinkage.zeros :][is_pooled]
        sums = self._pool_sums(members, signs, sizes)
        columns = self.term.columns

        if self.is_dual_norm:
            self._add_rows(unclipped[~is_pooled], curvature)
            if sp.issparse(sums):
                curvature.add_pools(sums, columns, self.penalty)
            else:
                curvature.add_long(sums, columns, self.penalty)
            return

        self._add_rows(clipped, curvature)
        if sp.issparse(sums):
            self._add_rows(members, curvature)
            curvature.add_pools(sums, columns, -self.penalty)
        else:
            # Dense rows lose no sparsity by being centred, and then need no negative weight.
            centred = self.matrix[members]
            if self.absolute:
                centred *= signs[:, None]
            means = sums * sizes[:, None] ** -0.5
            centred -= np.repeat(means, sizes, axis=0)
            curvature.add_long(centred, columns, self.penalty)

    def _pool_sums(self, members: Indices, signs: Array, sizes: Indices) -> Matrix:
        """The row ``e' M / sqrt(size)`` for each pool. Sparse ones that are empty are left out."""
        entries = signs * np.repeat(sizes**-0.5, sizes)
        starts = np.append(0, np.cumsum(sizes))
        shape = (sizes.size, self.term.size)
        if self.selects:
            scaled = entries * self.matrix.data[members]
            return sp.csr_array((scaled, self.matrix.indices[members], starts), shape)
        sums = sp.csr_array((entries, members, starts), shape) @ self.matrix
        return sums[np.diff(sums.indptr) > 0] if sp.issparse(sums) else sums
