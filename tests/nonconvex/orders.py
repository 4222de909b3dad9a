"""Small random models with any weights, their optimum by an LP for every order, and disguises."""

from itertools import permutations

import cvxpy as cp
import numpy as np
from scipy.optimize import linprog

import cvx_ges as ges

SHAPES = ("concave", "S", "inverse S", "steps", "quantile", "signed", "weighted quantile")
DISGUISES = ("none", "columns", "rows", "objective", "money", "idle", "windfall", "crash")
WIDTH = 3


def weights_of(shape, n, rng):
    u = np.arange(n + 1) / n
    if shape in ("concave", "S", "inverse S"):
        power = {"concave": 0.5, "S": 2.0, "inverse S": 0.5}[shape]
        return np.diff(u**power if shape == "concave" else u**power / (u**power + (1 - u) ** power))
    if shape == "signed":
        return rng.normal(size=n)
    if shape == "steps":
        return rng.choice([0, 0, 1, 3], n) + (np.arange(n) == rng.integers(n - 1))
    return 1.0 * (np.arange(n) == rng.integers(n - 1))


class Model:
    """Within a box and one row: the least ``cost @ x + f``, or ``cost @ x`` with ``f <= cap``."""

    def __init__(self, seed, n=5):
        rng = self.rng = np.random.default_rng(seed)
        self.shape = SHAPES[seed % len(SHAPES)]
        self.L, self.c = rng.normal(size=(n, WIDTH)), rng.normal(size=n) * (rng.random() < 0.6)
        self.weights, self.p = weights_of(self.shape, n, rng), None
        if self.shape == "weighted quantile":
            self.p, self.alpha = rng.dirichlet(np.ones(n)), rng.uniform(0, 0.9)
        self.absolute = self.shape not in ("signed", "weighted quantile") and rng.random() < 0.3
        self.low, self.high = rng.choice([0.0, -1.0]), rng.uniform(0.6, 2, WIDTH)
        self.is_capped, self.cap = rng.random() < 0.5, None
        self.cost = rng.normal(size=WIDTH) * (1 if self.is_capped else rng.choice([0, 0.3]))
        if self.is_capped:  # a few are infeasible
            self.cap = self.value(np.full(WIDTH, 1 / WIDTH)) + rng.normal(0.05, 0.3)

    def ordered(self, order):
        if self.p is None:
            return self.weights
        return 1.0 * (np.arange(len(order)) == np.argmax(self.p[order].cumsum() >= self.alpha))

    def value(self, x):
        z = self.L @ x + self.c
        order = np.argsort(z := np.abs(z) if self.absolute else z)
        return self.ordered(order) @ z[order]

    def optimum(self):
        """Over ``x`` and an ascending copy of the entries, or of upper limits on their sizes."""
        n, best = self.c.size, np.inf
        for order in map(list, permutations(range(n))):
            w, L, c, eye = self.ordered(order), self.L[order], self.c[order], np.eye(n)
            rows = [(np.c_[np.zeros((n - 1, WIDTH)), -np.diff(eye, axis=0)], np.zeros(n - 1))]
            rows += [(np.c_[L, -eye], -c), (np.c_[-L, -eye if self.absolute else eye], c)]
            if self.is_capped:
                rows.append((np.r_[np.zeros(WIDTH), w][None], [self.cap]))
            found = linprog(
                np.r_[self.cost, w * (not self.is_capped)],
                *map(np.concatenate, zip(*rows, strict=True)),
                [np.r_[np.ones(WIDTH), np.zeros(n)]],
                [1],
                [*((self.low, high) for high in self.high), *[(None, None)] * n],
            )
            best = min(best, found.fun if found.status == 0 else np.inf)
        return best

    def problem(self, disguise="none"):
        """The CVXPY problem, and the factor between its optimum and the plain one."""
        rng = np.random.default_rng([DISGUISES.index(disguise), *self.rng.integers(99, size=2)])

        def size(name, low, high, shape=None):
            return 10.0 ** (rng.integers(low, high + 1, shape) * (disguise == name))

        units, money, factor = (
            size("columns", -6, 6, WIDTH),
            size("money", -6, 9),
            size("objective", -6, 6),
        )
        y, row = cp.Variable(WIDTH), size("rows", -6, 6, 4)
        x = cp.multiply(units, y)
        z, weights, p = (money * self.L) @ x + money * self.c, self.weights, self.p
        rows = [
            row[0] * cp.sum(x) == row[0],
            row[1] * x >= row[1] * self.low,
            row[2] * x <= row[2] * self.high,
        ]
        if disguise == "idle":
            rows += [cp.abs(y) <= size("idle", 6, 30), cp.sum(z) <= size("idle", 6, 30)]
        elif (
            disguise in ("windfall", "crash")
            and p is None
            and not self.absolute
            and weights.min() >= 0
        ):
            # One more entry, which is always at one end of the order and has no weight.
            far = size(disguise, 4, 12) * (1 if disguise == "crash" else -1)
            z, weights = (
                cp.hstack([z, far]),
                np.append(weights, 0) if far > 0 else np.append(0, weights),
            )
        if p is not None:
            f = ges.nonconvex.value_at_risk(z, self.alpha, p)
        else:
            f = ges.nonconvex.owa(cp.abs(z) if self.absolute else z, weights)
            if self.absolute and self.shape == "concave":
                f = ges.nonconvex.norm(z, 0, "power:0.5")
        rows += [row[3] * f <= row[3] * money * self.cap] if self.is_capped else []
        cost = money * self.cost @ x + (0 if self.is_capped else f)
        return cp.Problem(cp.Minimize(factor * cost), rows), factor * money
