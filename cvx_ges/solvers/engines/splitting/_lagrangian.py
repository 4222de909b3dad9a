"""The subproblem of the method of multipliers, by a damped semismooth Newton method.

    minimise  L(x) = x P x / 2 + q x + sum_i envelope_i(K_i x + f_i + y_i / penalty_i)

This augmented Lagrangian is convex and piecewise quadratic. Its gradient is
``P x + q + sum_i K_i' u_i``, where ``u_i`` is the multiplier that an update would give block i.
A step solves ``(H + damping * I) d = -gradient`` for a generalised Hessian ``H``, as in the
Levenberg-Marquardt method, and searches along ``d``.
"""

from typing import NamedTuple

import numpy as np

from ...._checks import EPS, Array
from ...model._model import Model
from ._blocks import Block, Ordered, Reply
from ._curvature import Curvature, compact

# A curvature so large that it keeps a variable where it is.
HELD = 1e30
# Variables are pinned to their bounds only if a dense term has more than this many. With fewer,
# the Newton system is cheap as it is.
_FEWEST_TO_PIN = 150
# Once more than this share is pinned, copying out the smaller Newton system pays.
_WORTH_REDUCING = 0.25
# Over all variables, the size that a gradient is measured against where all its parts vanish.
_LEAST_GRADIENT = 1e-4
# The decrease that is reported for a direction that does not descend. No test takes it for small.
_NO_DESCENT = 1e100

# The line search ends on Wolfe's curvature condition. A narrower range would take more trials.
_STILL_FALLING = 0.5  # the slope may be this share of the first one,
_ALREADY_RISING = 0.08  # or have risen above zero by this share
_MOST_TRIALS = 30  # after which the last one stands
# A trial lies between these shares of its bracket, so that the bracket always shrinks.
_NEAREST_TRIAL = 0.05
_FARTHEST_TRIAL = 0.9
# The slope tends to rise late, so a secant's root below this share is taken to fall short.
_LATE_RISE = 0.25

# More damping gives shorter steps that cross fewer kinks, and less gives faster convergence.
_DAMPING_AFTER_FULL_STEP = 0.57  # it is multiplied by this,
_DAMPING_POWER = -0.28  # or after a short step by the length to this power,
_DAMPING_AFTER_ASCENT = 100  # or by this if rounding has spoilt the direction
_LEAST_DAMPING = 1e-3  # the limits keep it within a few steps of a useful value
_MOST_DAMPING = 1e8
_LEAST_CURVATURE = 1e-9  # of the bounds' penalty: it keeps the Newton matrix definite


class _Trial(NamedTuple):
    """A point of the line search."""

    length: float
    slope: float


def _next_length(low: _Trial, high: _Trial) -> float:
    """A safeguarded secant step for the zero of the slope between two trials."""
    share = low.slope / (low.slope - high.slope)
    if share < _LATE_RISE:
        share = np.sqrt(share)
    share = min(max(share, _NEAREST_TRIAL), _FARTHEST_TRIAL)
    return low.length + (high.length - low.length) * share


class Lagrangian:
    """The function at the iterate ``x``. The first of its blocks is that of the bounds."""

    # Set by ``restart`` and by each step.
    smooth: Array  # the objective's gradient
    whole_gradient: Array  # the augmented Lagrangian's
    gradient: Array  # the same, but zero for variables that are held
    gradient_size: float  # of its largest part
    residual: float  # its largest entry, relative to that

    def __init__(self, model: Model, blocks: list[Block], x: Array) -> None:
        self.model = model
        self.blocks = blocks
        self.x = x
        self._P = None if model.P is None else compact(model.P)
        # The objective's size where all variables are near 1.
        quadratic = 0.0 if self._P is None else abs(self._P).sum() / 2
        self.unit = float(max(np.abs(model.q).sum(), quadratic)) or 1.0
        self._damping = 1.0
        self.solving_work = 0.0  # of the last step's Newton system
        self.trials = 0  # of its line search

        # Steps leave the held variables alone: the fixed ones for good, and the pinned for now.
        # A summand's variable counts as fixed, since its block handles the term at its price.
        self._fixed = model.lower == model.upper
        self._fixed[model.thetas[model.summands]] = True
        self._pinned = np.zeros(x.size, dtype=bool)
        self._held = self._fixed
        is_large_and_dense = any(
            term.factors and term.columns.size > _FEWEST_TO_PIN for term in model.affine_terms
        )
        self._pinnable = ~self._fixed & is_large_and_dense

    @property
    def multipliers(self) -> list[Array]:
        """For each block, those that an update would give it now."""
        return [reply.y for reply in self._replies]

    def restart(self, penalty: float) -> None:
        """Evaluate afresh, after a change of multipliers or penalty."""
        for block in self.blocks:
            block.penalty = penalty * self.unit * block.base_penalty
        z = [block.apply(self.x) + block.offset for block in self.blocks]
        self._accept(z, self._replies_at(z))

    def update_multipliers(self) -> None:
        """The outer step of the method of multipliers. A ``restart`` must follow."""
        for block, y, z in zip(self.blocks, self.multipliers, self._z, strict=True):
            block.y = y
            if isinstance(block, Ordered):
                block.rebalance(z, self.unit)
        self._update_pins()

    def multiplier_move(self) -> float:
        """The size of the pending update, ``sum |u - y|^2 / penalty``, in the objective's units."""
        pairs = zip(self.blocks, self.multipliers, strict=True)
        return float(sum(np.sum((u - block.y) ** 2) / block.penalty for block, u in pairs))

    def rounding(self) -> float:
        """How much of a dual bound can be rounding error.

        A term's multiplier is a large penalty times the small difference of two points.
        """
        errors = [
            EPS * block.penalty * (z @ z)
            for block, z in zip(self.blocks, self._z, strict=True)
            if isinstance(block, Ordered)
        ]
        return float(sum(errors))

    def step(self) -> tuple[float, float]:
        """One Newton step. Returns the decrease that it promised, and the share that was taken."""
        direction = self._newton_direction()
        slope = float(self.gradient @ direction)
        if not slope < 0:
            self._damping *= _DAMPING_AFTER_ASCENT
            return _NO_DESCENT, 0.0
        length, z, replies = self._line_search(direction, slope)
        self.x = self.x + length * direction
        self._accept(z, replies)
        change = _DAMPING_AFTER_FULL_STEP if length == 1 else length**_DAMPING_POWER
        self._damping = min(max(self._damping * change, _LEAST_DAMPING), _MOST_DAMPING)
        return -slope, length

    def _update_pins(self) -> None:
        """An active-set rule: hold variables on the bound that they press against.

        One that pulls away is released and never pinned again, so the set cannot cycle.
        """
        if not self._pinnable.any():
            return
        bound_duals = self.blocks[0].y
        # The side is -1 for a lower bound and 1 for an upper one, as are their duals' signs.
        pinned_side = np.where(self.x == self.model.lower, -1, 1)
        side = np.where(self._pinned, pinned_side, np.sign(bound_duals))
        is_pressing = side * (bound_duals - self.whole_gradient) > 0
        self._pinnable &= is_pressing | ~self._pinned
        self._pinned = self._pinnable & is_pressing
        self._held = self._fixed | self._pinned
        bound = np.where(side < 0, self.model.lower, self.model.upper)
        self.x = np.where(self._pinned, bound, self.x)

    def _replies_at(self, z: list[Array]) -> list[Reply]:
        return [block.reply(point) for block, point in zip(self.blocks, z, strict=True)]

    def _accept(self, z: list[Array], replies: list[Reply]) -> None:
        """Store the blocks' arguments and replies at ``x``, and compute the gradient there."""
        self._z = z
        self._replies = replies
        self.smooth = self.model.q if self._P is None else self.model.q + self._P @ self.x
        parts = [block.adjoint(reply.y) for block, reply in zip(self.blocks, replies, strict=True)]
        self.whole_gradient = sum(parts, self.smooth)
        if self._pinned.any():
            self._balance_pinned(bound_duals=replies[0].y)
        self.gradient = np.where(self._held, 0.0, self.whole_gradient)
        free = ~self._held
        sizes = [np.abs(part).max(initial=0, where=free) for part in (self.smooth, *parts)]
        self.gradient_size = max(*sizes, _LEAST_GRADIENT / self.x.size)
        self.residual = np.abs(self.gradient).max() / self.gradient_size

    def _balance_pinned(self, bound_duals: Array) -> None:
        """Set each pinned variable's dual, in place, to cancel its gradient if the sign allows."""
        at = np.flatnonzero(self._pinned)
        side = np.where(self.x[at] == self.model.lower[at], -1.0, 1.0)
        cancelling = bound_duals[at] - self.whole_gradient[at]
        change = side * np.maximum(side * cancelling, 0) - bound_duals[at]
        bound_duals[at] += change
        self.whole_gradient[at] += change

    def _newton_direction(self) -> Array:
        curvature = Curvature(self.x.size, self._P)
        for block, reply in zip(self.blocks, self._replies, strict=True):
            block.add_curvature(reply, curvature)
        # The function is flat between kinks; damping stands in for the kinks ahead.
        x_size = max(np.linalg.norm(self.x), np.sqrt(self.x.size))
        damping = self._damping * np.linalg.norm(self.gradient) / x_size
        curvature.diagonal += max(damping, _LEAST_CURVATURE * self.blocks[0].penalty)

        if self._pinned.sum() > _WORTH_REDUCING * self.x.size:
            free = ~self._held
            curvature = curvature.within(free)
            direction = np.zeros(self.x.size)
            direction[free] = -curvature.solve(self.gradient[free])
        else:
            curvature.diagonal[self._held] = HELD
            direction = np.where(self._held, 0.0, -curvature.solve(self.gradient))
        self.solving_work = curvature.work
        return direction

    def _line_search(
        self, direction: Array, first_slope: float
    ) -> tuple[float, list[Array], list[Reply]]:
        """A step length of at most 1, with the blocks' arguments and replies there.

        It needs slopes only, which stay accurate where values no longer differ.
        """
        moves = [block.apply(direction) for block in self.blocks]
        linear = self.smooth @ direction
        quadratic = 0.0 if self._P is None else direction @ (self._P @ direction)
        low = _Trial(0.0, first_slope)
        high = _Trial(1.0, 0.0)
        next_length = 1.0
        for trials in range(1, _MOST_TRIALS + 1):
            self.trials = trials
            length = next_length
            z = [point + length * move for point, move in zip(self._z, moves, strict=True)]
            replies = self._replies_at(z)
            slope = float(linear + length * quadratic)
            slope += sum(float(reply.y @ move) for reply, move in zip(replies, moves, strict=True))

            is_short_enough = slope <= -_ALREADY_RISING * first_slope
            is_long_enough = length == 1 or slope >= _STILL_FALLING * first_slope
            if is_short_enough and is_long_enough:
                break
            if slope > 0:
                high = _Trial(length, slope)
            else:
                low = _Trial(length, slope)
            next_length = _next_length(low, high)
        return length, z, replies
