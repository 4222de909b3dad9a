"""A feasible point and a dual bound, from an inexact iterate of the splitting engine.

The point is the iterate's projection onto its active rows and bounds. The bound is by weak duality:
for multipliers ``y_i`` of the rows and the terms that are valid,

    optimum >= min  objective(x) + sum_i y_i @ (K_i x + f_i)   over  lower <= x <= upper
"""

from typing import NamedTuple

import numpy as np

from ...._checks import Array
from ....numeric._functions import DualNorm, SortedSum
from ...model._model import Model, Multipliers
from ...model._work import Budget
from ._blocks import Block, Ordered, Rows
from ._curvature import Curvature
from ._lagrangian import HELD

# A dual residual below this share of the gradient's largest part passes the judge, or a polish.
_STATIONARY = 1e-9
# A summand's multiplier must match its price to this relative error, which is only rounding.
_AT_ITS_PRICE = 1e-10
# A multiplier whose dual norm is at most this is in the unit ball but for rounding.
_IN_THE_BALL = 1 + 1e-13

# Each step of a repair solves a Newton system, and may find more rows or bounds to be active.
_MOST_REPAIR_STEPS = 6
# A repair's penalty on the rows, against 1 on a move. More is exacter, but worse conditioned.
_ROW_PENALTY = 1e9
# It ends once the active rows hold to this, which is about the rounding error in scaled units.
_ON_THE_ROWS = 1e-14


def repaired(
    model: Model, blocks: list[Block], multipliers: list[Array], x: Array, budget: Budget
) -> Array:
    """``x`` moved the least onto the rows that are active or violated, and within its bounds.

    Each step minimises ``|move|^2 + penalty * |those rows' excess|^2`` over the variables that are
    not at a bound.
    """
    bound_duals = multipliers[0]
    point = np.where(bound_duals < 0, model.lower, x)
    point = np.where(bound_duals > 0, model.upper, point)
    point = np.clip(point, model.lower, model.upper)
    active_sets = [
        (block, y > block.least)
        for block, y in zip(blocks, multipliers, strict=True)
        if isinstance(block, Rows)
    ]
    if not active_sets:
        return point

    penalty = _ROW_PENALTY * x.size
    for _ in range(_MOST_REPAIR_STEPS):
        curvature = Curvature(x.size, None)
        gradient = np.zeros(x.size)
        worst = 0.0
        for block, active in active_sets:
            excess = block.apply(point) + block.offset
            active |= excess > 0  # in place: a row that was violated once stays active
            worst = max(worst, np.abs(excess[active]).max(initial=0))
            gradient += block.adjoint(penalty * excess * active)
            block.add_rows(active, penalty, curvature)
        if worst <= _ON_THE_ROWS or budget.is_over:
            break
        inside = (point > model.lower) & (point < model.upper)
        curvature.diagonal += np.where(inside, 1.0, HELD)
        point = np.clip(point - inside * curvature.solve(gradient), model.lower, model.upper)
    return point


class Claim(NamedTuple):
    """A bound that the judge has not yet checked, with the iterate and the blocks' multipliers."""

    bound: float
    x: Array
    multipliers: list[Array]


class _Absorption(NamedTuple):
    """How a norm's multiplier takes up the dual residual."""

    change: Array  # of the norm's multiplier
    pull: Array  # then ``sum_i K_i' y_i``, over the rows and the terms
    shrink: float  # the factor on all multipliers that brings the norm's back into its dual ball


def _can_absorb(block: Block) -> bool:
    """Whether it is a norm in the objective, of distinct single variables.

    Then each entry of its multiplier acts on one variable, and can cancel that one's residual.
    """
    if not isinstance(block, Ordered):
        return False
    return bool(block.price and block.absolute and block.weights.any() and block.selects)


class DualBound:
    """The Lagrangian's minimum over the bounds, at multipliers that are valid by construction.

    An inexact subproblem leaves a slope on the variables. Where a bound or the objective's
    curvature stops it, it costs a little. Elsewhere it must be rounding, or be moved into a norm's
    multiplier, which is then scaled back into the dual ball.
    """

    def __init__(self, model: Model, blocks: list[Block]) -> None:
        self._model = model
        self._blocks = blocks
        self._summands = model.thetas[model.summands]
        # Only a diagonal P lets the minimum be taken one variable at a time. Leaving out any other
        # is valid, since the objective lies above its tangent.
        self._curvature = np.zeros(model.q.size)
        P = model.P
        if P is not None and np.count_nonzero(P.diagonal()) == P.count_nonzero():
            self._curvature = P.diagonal()
        # Zero is a valid multiplier for a norm, but not for a signed sum at a fixed price.
        terms = [block for block in blocks if isinstance(block, Ordered)]
        self._can_shrink = all(term.absolute or not term.price for term in terms)
        self._absorber = next((i for i, block in enumerate(blocks) if _can_absorb(block)), None)

    def at(
        self, x: Array, multipliers: list[Array], smooth: Array, gradient: Array, size: float
    ) -> tuple[list[Claim], float]:
        """Likely bounds, and an estimate of the one that an exact subproblem would give.

        ``smooth`` is the objective's gradient, ``gradient`` the augmented Lagrangian's, and
        ``size`` that of its largest part. The first claim is for the multipliers as they are, and
        a second for those after a norm has absorbed the residual.
        """
        model, summands = self._model, self._summands
        slopes = gradient - multipliers[0]  # of the Lagrangian, which leaves out the bounds
        # A summand's multiplier is valid only if it was projected to exactly that price. Then its
        # variable drops out of the Lagrangian.
        is_valid = np.all(np.abs(slopes[summands]) <= _AT_ITS_PRICE * model.q[summands])
        slopes[summands] = 0
        smooth = smooth.copy()
        smooth[summands] = 0
        bound_duals = np.where(model.lower == model.upper, -slopes, multipliers[0])

        objective = model.objective(x) - model.q[summands] @ x[summands]
        others = zip(self._blocks[1:], multipliers[1:], strict=True)
        constant = sum(y @ block.constant for block, y in others)
        lagrangian = objective + constant + (slopes - smooth) @ x

        # An exact subproblem would leave just the slopes that the bounds' duals cancel. A variable
        # whose residual is only rounding is charged for that, and not for the way to a far bound.
        ideal_change = self._least_change(x, -bound_duals, curved=False)
        residual = np.abs(slopes + bound_duals)
        nearly_ideal = ideal_change - residual * np.maximum(np.abs(x), 1)
        nearly_ideal = np.where(residual <= _STATIONARY * size, nearly_ideal, -np.inf)
        change = np.maximum(self._least_change(x, slopes), nearly_ideal)
        claims = [Claim(float(lagrangian + change.sum()), x, multipliers)]

        if self._absorber is not None:
            block = self._blocks[self._absorber]
            assert isinstance(block, Ordered)
            absorbed = self._absorb(block, multipliers[self._absorber], slopes, smooth, bound_duals)
            shrink = absorbed.shrink
            new_constant = constant + absorbed.change @ block.constant
            bound = objective + shrink * (new_constant + absorbed.pull @ x)
            bound += self._least_change(x, smooth + shrink * absorbed.pull).sum()
            if shrink == 1 or self._can_shrink:
                shrunk = [shrink * y for y in multipliers]
                shrunk[self._absorber] += shrink * absorbed.change
                claims.append(Claim(float(bound), x, shrunk))

        estimate = float(lagrangian + ideal_change.sum())
        return (claims if is_valid else []), estimate

    def evidence(self, claim: Claim) -> Multipliers:
        """The blocks' multipliers as those of the rows, and as one cut for each term."""
        model = self._model
        row_duals = np.zeros(model.b.size)
        cuts = []
        prices = []
        for block, y in zip(self._blocks, claim.multipliers, strict=True):
            if isinstance(block, Rows):
                row_duals[block.rows] = y
            elif isinstance(block, Ordered):
                price = -y[-1] * block.stretch if block.price is None else model.q[block.term.theta]
                if price > 0:
                    cuts.append(block.term.cut_from(y[:-1] / price, model.terms.index(block.term)))
                    prices.append(price)
        return Multipliers(claim.x, row_duals, cuts, np.array(prices))

    def _least_change(self, x: Array, slopes: Array, curved: bool = True) -> Array:
        """For each variable, the least ``slope * d + curvature * d^2 / 2`` within its bounds.

        ``d`` is its move from ``x``. Unless ``curved``, the curvature is taken to be zero.
        """
        lower, upper = self._model.lower, self._model.upper
        targets = np.where(slopes > 0, lower, x)
        targets = np.where(slopes < 0, upper, targets)
        change = slopes * (targets - x)
        if curved and self._curvature.any():
            at = np.flatnonzero(self._curvature)
            curvature = self._curvature[at]
            move = np.clip(-slopes[at] / curvature, (lower - x)[at], (upper - x)[at])
            change[at] = move * (slopes[at] + curvature * move / 2)
        return change

    def _absorb(
        self, block: Ordered, y: Array, slopes: Array, smooth: Array, bound_duals: Array
    ) -> _Absorption:
        """Change the norm's multiplier ``y`` so that it cancels the slopes that no bound stops."""
        model = self._model
        columns = block.term.columns[block.matrix.indices]
        entries = block.matrix.data
        price = model.q[block.term.theta]
        old_slopes = slopes[columns]
        is_at_bound = old_slopes * bound_duals[columns] < 0
        new_slopes = np.where(is_at_bound, old_slopes, 0.0)

        # What would stick out of the dual ball goes back to the bounds, where there are any.
        wanted = y[:-1] + (new_slopes - old_slopes) / entries
        slopes_in_ball = new_slopes - entries * block.outside(wanted, price)
        stops = np.where(slopes_in_ball > 0, model.lower[columns], model.upper[columns])
        new_slopes = np.where(np.isfinite(stops), slopes_in_ball, new_slopes)
        change = (new_slopes - old_slopes) / entries

        proximal = block.term.function.proximal
        assert proximal is not None
        weights = proximal.weights
        polar = SortedSum(weights, absolute=True) if block.is_dual_norm else DualNorm(weights)
        radius = polar.value(y[:-1] + change) / price
        shrink = 1 / radius if radius > _IN_THE_BALL else 1.0
        pull = slopes - smooth
        pull[columns] = new_slopes - smooth[columns]
        return _Absorption(np.append(change, 0.0), pull, shrink)
