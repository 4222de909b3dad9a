"""A seed's random choices, and the words that describe them."""

from typing import TypeVar

import cvxpy as cp
import numpy as np

T = TypeVar("T")

SOLVES_WITH_PARAMETERS = 4
# Each feature with the odds of its values.
INTEGERS = {None: 15, "binary": 3, "large": 2}
CONES = {None: 11, "quadratic": 3, "second-order": 2, "exponential": 1.5, "power": 1.5, "PSD": 1}
CONES_OF_SCIP = {None: 12, "quadratic": 1, "second-order": 1}
PARAMETERS = {None: 16, "data": 2, "prices": 1, "appetite": 1}
VARIANTS = {None: 21, "overtight": 2, "infeasible": 1, "unbounded": 1}
SPELLINGS = {"atom": 7, "hinges": 1.5, "excess": 1.5}


class Dice:
    """The features that every structure can have, drawn at once, and the means to draw more."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.notes: list[str] = []
        self.sweeps: list[tuple[cp.Parameter, list[np.ndarray]]] = []
        self.integers = self.weighted(INTEGERS)
        self.cone = self.weighted(CONES_OF_SCIP if self.integers else CONES)
        self.parameters = self.weighted(PARAMETERS)
        self.variant = self.weighted(VARIANTS)
        self.spelling = self.weighted(SPELLINGS)
        self.is_by_axis = self.chance(0.5)

    def note(self, words: str) -> None:
        self.notes.append(words)

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def pick(self, *options: T) -> T:
        return options[self.rng.integers(len(options))]

    def weighted(self, odds: dict[T, float]) -> T:
        weights = np.array(list(odds.values()))
        return list(odds)[self.rng.choice(len(odds), p=weights / weights.sum())]

    def between(self, least: float, most: float) -> float:
        """Each order of magnitude is as likely as any other."""
        return float(np.exp(self.rng.uniform(np.log(least), np.log(most))))

    def count(self, least: int, most: int) -> int:
        return round(self.between(least, most))

    def size(self, least: int, most: int, per: float = 1, floor: int = 5) -> int:
        """How many parts of ``per`` entries each make up a model of ``least`` to ``most`` entries.

        A model with integers, or one that is solved several times, is smaller.
        """
        entries = self.between(least, most)
        if self.integers:
            entries /= 20 if self.cone else 7
        if self.parameters:
            entries /= 3
        return max(floor, round(entries / per))

    def unit(self, name: str, *options: float) -> float:
        unit = self.pick(*options)
        if unit != 1:
            self.note(f"{name} x {unit:g}")
        return unit

    def uneven(self, count: int) -> np.ndarray:
        """The sizes of things of one kind: alike, or spread over up to three powers of ten."""
        return self.rng.lognormal(0, self.pick(0.1, 0.5, 1.5), count)

    def noise(self, *shape: int) -> np.ndarray:
        """Errors of about unit size: normal, heavy-tailed, skewed, or rounded and so often tied."""
        kind = self.pick("normal", "heavy", "skewed", "rounded")
        if kind == "heavy":
            return 0.7 * self.rng.standard_t(4, shape)
        if kind == "skewed":
            return self.rng.exponential(1, shape) - 1
        normal = self.rng.normal(size=shape)
        return normal.round(1) if kind == "rounded" else normal

    def parameter(self, first: np.ndarray | float, change: float, **signs: bool) -> cp.Parameter:
        """A Parameter that moves by about the share ``change`` from one solve to the next."""
        values = [np.asarray(first, float)]
        while len(values) < SOLVES_WITH_PARAMETERS:
            values.append(values[-1] * self.rng.lognormal(0, change, np.shape(first)))
        parameter = cp.Parameter(np.shape(first), value=values[0], **signs)
        self.sweeps.append((parameter, values))
        return parameter

    def data(self, value: np.ndarray | float) -> cp.Expression:
        """A forecast or a measurement: a Parameter if this seed's data change, else a constant."""
        return self.parameter(value, 0.05) if self.parameters == "data" else cp.Constant(value)
