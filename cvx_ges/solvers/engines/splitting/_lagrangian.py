"""The augmented Lagrangian at a point, and damped Newton steps on it."""

import numpy as np

from ...._checks import EPS, Array
from ...model._model import Model
from ._blocks import Block, Ordered, Reply
from ._curvature import Curvature, compact

_MOST_TRIALS = 30
_FEWEST_TO_PIN = 150
_LEAST_GRADIENT = 1e-4  # in all; the size that a residual is measured against where all vanish
HELD = 1e30  # a curvature that keeps a variable where it is

# A step is taken once the slope has risen to between these shares of the first (Wolfe's test).
_STILL_FALLING, _ALREADY_RISING = 0.5, 0.08
_BRACKET = 0.05, 0.9  # a trial stays this far inside its bracket
_LATE_RISE = 0.25

# Damping falls after a full step and rises after a short one, by its length to this power.
_DAMPING_AFTER_FULL_STEP, _DAMPING_POWER = 0.57, -0.28
_DAMPING_AFTER_ASCENT = 100
_DAMPING_RANGE = 1e-3, 1e8
_LEAST_CURVATURE = 1e-9  # of the penalty


class Lagrangian:
    def __init__(self, model: Model, blocks: list[Block], x: Array) -> None:
        self.model, self.blocks, self.x = model, blocks, x
        self._P = None if model.P is None else compact(model.P)
        quadratic = 0.0 if self._P is None else abs(self._P).sum() / 2
        self.unit = float(max(np.abs(model.q).sum(), quadratic)) or 1.0
        self._held = model.lower == model.upper
        self._held[model.thetas[model.summands]] = True
        self._damping = 1.0
        self.solving_work, self.trials = 0.0, 0  # of the last step
        self._fixed, self._pinned = self._held, np.zeros(x.size, dtype=bool)
        # Leaving variables out pays where the Newton matrix is large and dense.
        wide = any(t.factors and t.columns.size > _FEWEST_TO_PIN for t in model.affine_terms)
        self._pinnable = ~self._fixed & wide

    @property
    def multipliers(self) -> list[Array]:
        return [reply.y for reply in self._replies]

    def restart(self, penalty: float) -> None:
        """Evaluate afresh, after a change of multipliers or penalty."""
        for block in self.blocks:
            block.penalty = penalty * self.unit * block.base_penalty
        z = [block.apply(self.x) + block.offset for block in self.blocks]
        self._settle(z, self._ask(z))

    def update_multipliers(self) -> None:
        for block, y, z in zip(self.blocks, self.multipliers, self._z, strict=True):
            block.y = y
            if isinstance(block, Ordered):
                block.rebalance(z, self.unit)
        self._pin()

    def _pin(self) -> None:
        """Hold variables on the bound that they press against, until they pull away from it.

        One that has been released stays free, so this settles.
        """
        if not self._pinnable.any():
            return
        push = self.blocks[0].y
        side = np.where(self._pinned, np.where(self.x == self.model.lower, -1, 1), np.sign(push))
        pressing = side * (push - self.whole_gradient) > 0
        self._pinnable &= pressing | ~self._pinned
        self._pinned = self._pinnable & pressing
        self._held = self._fixed | self._pinned
        bound = np.where(side < 0, self.model.lower, self.model.upper)
        self.x = np.where(self._pinned, bound, self.x)

    def multiplier_move(self) -> float:
        """The size of the pending update, in the objective's units."""
        pairs = zip(self.blocks, self.multipliers, strict=True)
        return float(sum(np.sum((y - block.y) ** 2) / block.penalty for block, y in pairs))

    def rounding(self) -> float:
        """How much of a bound can be noise: a sorted step's multiplier is a large penalty times
        the small difference of two points."""
        pairs = zip(self.blocks, self._z, strict=True)
        return float(sum(EPS * b.penalty * (z @ z) for b, z in pairs if isinstance(b, Ordered)))

    def _ask(self, z: list[Array]) -> list[Reply]:
        return [block.reply(point) for block, point in zip(self.blocks, z, strict=True)]

    def _settle(self, z: list[Array], replies: list[Reply]) -> None:
        self._z, self._replies = z, replies
        self.smooth = self.model.q if self._P is None else self.model.q + self._P @ self.x
        parts = [block.adjoint(r.y) for block, r in zip(self.blocks, replies, strict=True)]
        self.whole_gradient = sum(parts, self.smooth)
        if self._pinned.any():
            # A pinned variable's multiplier is whatever balances it, if that has the right sign.
            push, at = replies[0].y, np.flatnonzero(self._pinned)
            side = np.where(self.x[at] == self.model.lower[at], -1.0, 1.0)
            change = side * np.maximum(side * (push - self.whole_gradient)[at], 0) - push[at]
            push[at] += change
            self.whole_gradient[at] += change
        self.gradient = np.where(self._held, 0.0, self.whole_gradient)
        free = ~self._held
        sizes = [np.abs(part).max(initial=0, where=free) for part in (self.smooth, *parts)]
        self.gradient_size = max(*sizes, _LEAST_GRADIENT / self.x.size)
        self.residual = np.abs(self.gradient).max() / self.gradient_size

    def _direction(self) -> Array:
        curvature = Curvature(self.x.size, self._P)
        for block, reply in zip(self.blocks, self._replies, strict=True):
            block.add_curvature(reply, curvature)
        # The function is flat between kinks; damping stands in for the kinks ahead.
        reach = max(np.linalg.norm(self.x), np.sqrt(self.x.size))
        damping = self._damping * np.linalg.norm(self.gradient) / reach
        curvature.diagonal += max(damping, _LEAST_CURVATURE * self.blocks[0].penalty)
        if 4 * self._pinned.sum() > self.x.size:
            direction, free = np.zeros(self.x.size), ~self._held
            direction[free] = -(curvature := curvature.within(free)).solve(self.gradient[free])
        else:
            curvature.diagonal[self._held] = HELD
            direction = np.where(self._held, 0.0, -curvature.solve(self.gradient))
        self.solving_work = curvature.work
        return direction

    def step(self) -> tuple[float, float]:
        """One Newton step: the decrease that it promised, and the share of it that was taken.

        The line search needs slopes only, which stay accurate where values no longer differ.
        """
        direction = self._direction()
        first = float(self.gradient @ direction)
        if not first < 0:
            self._damping *= _DAMPING_AFTER_ASCENT
            return 1e100, 0.0
        moves = [block.apply(direction) for block in self.blocks]
        linear = self.smooth @ direction
        quadratic = 0.0 if self._P is None else direction @ (self._P @ direction)
        low, high, trying = (0.0, first), (1.0, 0.0), 1.0
        for trial in range(_MOST_TRIALS):
            length, self.trials = trying, trial + 1
            z = [point + length * move for point, move in zip(self._z, moves, strict=True)]
            replies = self._ask(z)
            slope = float(linear + length * quadratic)
            slope += sum(float(reply.y @ move) for reply, move in zip(replies, moves, strict=True))
            if slope <= -_ALREADY_RISING * first and (
                length == 1 or slope >= _STILL_FALLING * first
            ):
                break
            low, high = (low, (length, slope)) if slope > 0 else ((length, slope), high)
            share = low[1] / (low[1] - high[1])
            # The slope tends to rise late, so the secant's root falls short.
            share = np.sqrt(share) if share < _LATE_RISE else share
            trying = low[0] + (high[0] - low[0]) * min(max(share, _BRACKET[0]), _BRACKET[1])
        self.x = self.x + length * direction
        self._settle(z, replies)
        change = _DAMPING_AFTER_FULL_STEP if length == 1 else length**_DAMPING_POWER
        self._damping = min(max(self._damping * change, _DAMPING_RANGE[0]), _DAMPING_RANGE[1])
        return -first, length
