"""Turning the splitting engine's iterates into a point and multipliers that the judge can pass."""

from typing import NamedTuple

import numpy as np

from ...._checks import Array
from ....numeric._functions import DualNorm, SortedSum
from ...model._model import Model, Multipliers
from ...model._work import Budget
from ._blocks import Block, Ordered, Rows
from ._curvature import Curvature
from ._lagrangian import HELD

_STATIONARY = 1e-9  # against the largest term: a residual this small may pass, or be repaired
_AT_ITS_PRICE = 1e-10
_IN_THE_BALL = 1 + 1e-13
_MOST_REPAIR_STEPS = 6
_ROW_STIFFNESS = 1e9  # against 1 for moving a variable
_ON_THE_ROWS = 1e-14


def repaired(
    model: Model, blocks: list[Block], multipliers: list[Array], x: Array, budget: Budget
) -> Array:
    """``x`` moved the least onto the rows that bind or fail, and within its bounds."""
    rows = [
        (b, y > b.least) for b, y in zip(blocks, multipliers, strict=True) if isinstance(b, Rows)
    ]
    point = np.where(multipliers[0] < 0, model.lower, np.where(multipliers[0] > 0, model.upper, x))
    point = np.clip(point, model.lower, model.upper)
    for _ in range(_MOST_REPAIR_STEPS if rows else 0):
        curvature, pull, worst = Curvature(x.size, None), np.zeros(x.size), 0.0
        stiffness = _ROW_STIFFNESS * x.size
        for block, active in rows:
            excess = block.apply(point) + block.offset
            active |= excess > 0
            worst = max(worst, np.abs(excess[active]).max(initial=0))
            pull += block.adjoint(stiffness * excess * active)
            block.add_rows(active, stiffness, curvature)
        if worst <= _ON_THE_ROWS or budget.is_over:
            break
        inside = (point > model.lower) & (point < model.upper)
        curvature.diagonal += np.where(inside, 1.0, HELD)
        point = np.clip(point - inside * curvature.solve(pull), model.lower, model.upper)
    return point


class Claim(NamedTuple):
    bound: float
    x: Array
    multipliers: list[Array]


class DualBound:
    """The Lagrangian's minimum over the bounds, at multipliers that are valid by construction.

    An inexact step leaves a slope on the variables. Where a bound or the objective's curvature
    stops it, it costs a little. Elsewhere it must be rounding, or be moved into a norm's
    multiplier, which is then scaled back into the dual ball.
    """

    def __init__(self, model: Model, blocks: list[Block]) -> None:
        self._model, self._blocks = model, blocks
        self._summands = model.thetas[model.summands]
        P = model.P
        self._separable = P is None or np.count_nonzero(P.diagonal()) == P.count_nonzero()
        self._curvature = P.diagonal() if P is not None and self._separable else 0 * model.q
        # Zero is a valid multiplier for a norm, but not for a signed sum at a fixed price.
        self._shrinkable = all(b.absolute or not b.price for b in blocks if isinstance(b, Ordered))
        self._absorber = next((i for i, b in enumerate(blocks) if _can_absorb(b)), None)

    def _drop(self, x: Array, slopes: Array, curved: bool = True) -> Array:
        """For each variable, how far the Lagrangian can fall from ``x``."""
        lower, upper = self._model.lower, self._model.upper
        moves = np.where(slopes > 0, lower, np.where(slopes < 0, upper, x)) - x
        fall = slopes * moves
        if curved and self._curvature.any():
            at = np.flatnonzero(self._curvature)
            c = self._curvature[at]
            step = np.clip(-slopes[at] / c, (lower - x)[at], (upper - x)[at])
            fall[at] = step * (slopes[at] + c * step / 2)
        return fall

    def at(
        self, x: Array, multipliers: list[Array], smooth: Array, gradient: Array, size: float
    ) -> tuple[list[Claim], float]:
        """Likely bounds, and the estimate of one for an exact step.

        ``smooth`` is the objective's gradient and ``gradient`` the augmented Lagrangian's.
        """
        model, pushes = self._model, multipliers[0]
        slopes = gradient - pushes
        # A summand's multiplier is valid only if it was projected to exactly that price.
        valid = np.all(np.abs(slopes[self._summands]) <= _AT_ITS_PRICE * model.q[self._summands])
        slopes[self._summands] = 0
        held = model.lower == model.upper
        pushes = np.where(held, -slopes, pushes)
        constant = sum(
            y @ b.constant for b, y in zip(self._blocks[1:], multipliers[1:], strict=True)
        )
        objective = model.objective(x) - model.q[self._summands] @ x[self._summands]
        smooth = smooth.copy()
        smooth[self._summands] = 0
        level = objective + constant + (slopes - smooth) @ x

        nominal = self._drop(x, -pushes, curved=False)
        residual = np.abs(slopes + pushes)
        rounded = np.where(
            residual <= _STATIONARY * size, nominal - residual * np.maximum(np.abs(x), 1), -np.inf
        )
        bound = level + np.maximum(self._drop(x, slopes), rounded).sum()
        claims = [Claim(float(bound), x, multipliers)]

        if self._absorber is not None:
            share, change, pull = self._absorbed(
                multipliers[self._absorber], slopes, smooth, pushes
            )
            moved = change @ self._blocks[self._absorber].constant
            scaled = objective + share * (constant + moved + pull @ x)
            scaled += self._drop(x, smooth + share * pull).sum()
            if share == 1 or self._shrinkable:
                claims.append(Claim(float(scaled), x, [share * y for y in multipliers]))
                claims[-1].multipliers[self._absorber] += share * change
        return claims if valid else [], float(level + nominal.sum())

    def evidence(self, claim: Claim) -> Multipliers:
        """The blocks' multipliers as those of the rows, and as one cut for each term."""
        model, rows, cuts, prices = self._model, np.zeros(self._model.b.size), [], []
        for block, y in zip(self._blocks, claim.multipliers, strict=True):
            if isinstance(block, Rows):
                rows[block.rows] = y
            elif isinstance(block, Ordered):
                price = -y[-1] * block.stretch if block.price is None else model.q[block.term.theta]
                if price > 0:
                    cuts.append(block.term.cut_from(y[:-1] / price, model.terms.index(block.term)))
                    prices.append(price)
        return Multipliers(claim.x, rows, cuts, np.array(prices))

    def _absorbed(
        self, y: Array, slopes: Array, smooth: Array, pushes: Array
    ) -> tuple[float, Array, Array]:
        """The multipliers' shrink factor, the change in the norm's, and their new pull."""
        block = self._blocks[self._absorber or 0]
        assert isinstance(block, Ordered)
        columns = block.term.columns[block.matrix.indices]
        own = slopes[columns]
        kept = np.where(own * pushes[columns] < 0, own, 0.0)  # a bound takes these
        entries = block.matrix.data
        price = self._model.q[block.term.theta]
        wanted = y[:-1] + (kept - own) / entries
        # What sticks out of the dual ball goes back to the bounds, where there are any.
        left = kept - entries * block.outside(wanted, price)
        stopped = np.where(left > 0, self._model.lower[columns], self._model.upper[columns])
        kept = np.where(np.isfinite(stopped), left, kept)
        change = (kept - own) / entries
        step = block.term.function.proximal
        assert step is not None
        polar = SortedSum(step.weights, absolute=True) if block.dual else DualNorm(step.weights)
        excess = polar.value(y[:-1] + change) / price
        pull = slopes - smooth
        pull[columns] = kept - smooth[columns]
        return 1 / excess if excess > _IN_THE_BALL else 1.0, np.append(change, 0.0), pull


def _can_absorb(block: Block) -> bool:
    """A norm in the objective, of distinct single variables."""
    return (
        isinstance(block, Ordered)
        and bool(block.price and block.absolute and block.weights.any())
        and block.selects
    )
