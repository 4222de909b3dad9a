"""Models whose tails are written by hand, in many spellings, and their near misses.

Each is a plain CVXPY problem, so its reference is the same problem on one of CVXPY's solvers.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .terms import pick


def _vector(z, t, rng):
    u = cp.Variable(z.size, nonneg=True)
    return u, [u >= z - t]


def _bound_as_a_row(z, t, rng):
    u = cp.Variable(z.size)
    return u, [0 <= u, z - t - u <= 0]  # noqa: SIM300


def _loop(z, t, rng):
    u = cp.Variable(z.size)
    return u, [row for s in range(z.size) for row in (u[s] >= 0, u[s] + t >= z[s])]


def _scaled(z, t, rng):
    v, unit, rows = cp.Variable(z.size), 10.0 ** rng.integers(-2, 3), rng.uniform(0.5, 9, z.size)
    return unit * v, [3 * v >= 0, cp.multiply(rows, unit * v - z + t) >= 0]


def _gains(z, t, rng):
    v = cp.Variable(z.size, nonpos=True)
    return -v, [v <= t - z]


def _shifted(z, t, rng):
    v = cp.Variable(z.size)
    return v - 2, [v >= 2, v >= z - t + 2]


def _larger_of_two(z, t, rng):
    v = cp.Variable(z.size)
    return v - t, [v >= z, v >= t]


def _with_a_slack(z, t, rng):
    u, slack = cp.Variable(z.size, nonneg=True), cp.Variable(z.size, nonneg=True)
    return u, [u - slack == z - t]


def _named_losses(z, t, rng):
    losses = cp.Variable(z.size)
    return cp.pos(losses - t), [
        losses == z if z.is_affine() and rng.random() < 0.5 else losses >= z
    ]


# Each gives an expression for the excesses of z over t, and its constraints.
SPELLINGS = {
    "vector": _vector,
    "bound as a row": _bound_as_a_row,
    "loop": _loop,
    "scaled": _scaled,
    "gains": _gains,
    "shifted": _shifted,
    "larger of two": _larger_of_two,
    "with a slack": _with_a_slack,
    "named losses": _named_losses,
    "pos": lambda z, t, rng: (cp.pos(z - t), []),
    "neg": lambda z, t, rng: (cp.neg(t - z), []),
    "maximum": lambda z, t, rng: (cp.maximum(z, t) - t, []),
    "abs": lambda z, t, rng: ((cp.abs(z - t) + z - t) / 2, []),
}
ROLES = ("objective", "cap", "both", "equality", "no price", "too tight", "two levels", "two tails")
NEAR_MISSES = (
    "threshold above",
    "threshold below",
    "threshold priced twice",
    "threshold in a square",
    "threshold too cheap",
    "threshold too dear",
    "threshold without a price",
    "no threshold",
    "excess capped",
    "excess in a row",
    "excess in a square",
    "a price of zero",
    "a price that differs in the cap",
    "a third floor",
)
BESIDE = ("nothing", "squares", "cone", "logarithms", "turnover", "integers", "free", "atom")


ENGINES = ("auto", "auto", "cuts", "cuts", "cuts", "bands", "splitting")


@dataclass
class Spelled:
    """``steps`` are the values of its Parameters, for one solve after another."""

    description: str
    problem: cp.Problem
    steps: list[dict]
    engine: str


class _Writer:
    def __init__(self, rng, spelling, miss, is_unequal):
        self.rng, self.spelling, self.miss, self.is_unequal = rng, spelling, miss, is_unequal
        self.rows, self.costs, self.p = [], 0, None

    def tail(self, z, alpha):
        """ES as the spelling has it, or its near miss. Also what a cap would hold."""
        rng, miss, t = self.rng, self.miss, cp.Variable()
        if self.p is None:
            self.p = rng.dirichlet(np.full(z.size, 3)) if self.is_unequal else np.ones(z.size)
            self.p[::7] *= miss != "a price of zero"
            self.p /= self.p.sum()
        level = cp.Constant(0.3) if miss == "no threshold" else t * pick(rng, [1, 1, -1, 100])
        u, rows = SPELLINGS[self.spelling](z, level, rng)
        price = {"threshold too cheap": -0.1, "threshold too dear": 1.2 / (1 - alpha)}.get(miss, 1)
        total = price * (miss != "threshold without a price") * level + self.p @ u / (1 - alpha)
        edge = pick(rng, [-5.0, 0.0, 0.6, 5.0])
        self.rows += rows + {
            "threshold above": [level >= edge],
            "threshold below": [level <= edge],
            "excess capped": [u <= pick(rng, [0.2, 1.0, 50.0])],
            "excess in a row": [u[0] + u[1] + z[2] <= 0.5],
            "a third floor": [u >= z / 2 - level - 0.1] if u.is_affine() else [],
        }.get(miss, [])
        if miss == "threshold in a square":
            self.costs += 0.1 * cp.square(level)
        if miss == "excess in a square":
            self.costs += 0.1 * cp.sum_squares(cp.pos(u[:3]))
        other = {"threshold priced twice": 0.2 * level, "a price that differs in the cap": u[0]}
        return total, total + other.get(miss, 0)


def spelled(seed, spelling=None, role=None, miss=None, beside=None, size=None, steps=None):
    """What is not given is drawn. An empty ``miss`` means none."""
    rng = np.random.default_rng([seed, 4])
    drawn = [pick(rng, list(own)) for own in (SPELLINGS, ROLES, NEAR_MISSES, BESIDE)]
    drawn[2] *= rng.random() < 0.4
    given = spelling, role, miss, beside
    spelling, role, miss, beside = (
        d if g is None else g for g, d in zip(given, drawn, strict=True)
    )
    n, m = int(rng.integers(2, 7)), size or int(pick(rng, [8, 40, 40, 120, 300, 1000]))
    m = min(m, 40) if spelling == "loop" and size is None else m
    alpha, writer = pick(rng, [0.5, 0.8, 0.9, 0.937]), _Writer(rng, spelling, miss, seed % 3 == 0)
    A = rng.standard_t(5, (m, n)) * rng.uniform(0.5, 1.5, n) + rng.normal(size=(m, 1)) / 2
    b, gains, even = rng.normal(size=m) / 5, rng.uniform(0.1, 0.5, n), np.full(n, 1 / n)
    count = steps or pick(rng, [1, 1, 3])
    usual = {"aversion": 1.0, "limit": 1.0, "shift": 0.1, "tilt": 1.0}
    data = {
        name: cp.Parameter(name=name, nonneg=True, value=value) if count > 1 else value
        for name, value in usual.items()
    }
    x = cp.Variable(n)
    z, costs, rows = A @ x + b + data["shift"] * x[0], -data["tilt"] * (gains @ x), writer.rows
    rows += [] if beside == "free" else [cp.sum(x) == 1, x >= pick(rng, [0, -1])]
    if beside == "squares":
        costs += cp.sum_squares(x - even)
    elif beside == "cone":
        rows.append(cp.norm(x - even) <= 0.2)
    elif beside == "logarithms":
        costs -= 0.1 * cp.sum(cp.log(x))
    elif beside == "turnover":
        costs += 0.05 * cp.norm1(x - even)
    elif beside == "integers":
        rows.append(10 * x == cp.Variable(n, integer=True))
    elif beside == "atom":
        costs += 0.2 * cp.sum_largest(cp.abs(A[::-1] @ x), 3)

    tail, capped = writer.tail(z, alpha)
    at_even = np.sort(A @ even + b)[-max(int((1 - alpha) * m), 1) :].mean()
    limit = data["limit"] * (-9.0 if role == "too tight" else 1.2 * at_even + 0.3)
    if role in ("cap", "both", "too tight"):
        rows.append(3 * capped <= 3 * limit)
    elif role == "equality":
        held = cp.Variable()
        rows += [held == capped if capped.is_affine() else held >= capped, held <= limit]
    elif role == "two levels":
        tail += 0.4 * writer.tail(z, alpha / 2)[0] + 0.1 * writer.tail(z, (1 + alpha) / 2)[0]
    elif role == "two tails":
        rows.append(writer.tail(-z, alpha)[1] <= limit + 0.5)
    if role in ("objective", "both", "two levels", "two tails"):
        costs += data["aversion"] * tail
    costs += writer.costs
    objective = cp.Minimize(costs) if rng.random() < 0.5 else cp.Maximize(-costs)
    values = [
        {name: value * pick(rng, [1, 1, 0, 0.9, 2]) for name, value in usual.items()}
        for _ in range(count - 1)
    ]
    words = f"{spelling}, {role}, {miss or 'exact'}, beside {beside}, {m} by {n}"
    return Spelled(words, cp.Problem(objective, rows), [{}, *values], pick(rng, ENGINES))
