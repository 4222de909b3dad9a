"""Two-stage models of every kind, and their near misses, in CVXPY's own atoms."""

import cvxpy as cp
import numpy as np

from .spellings import Spelled
from .terms import pick

RANDOM = ("sides", "technology", "recourse", "costs", "bounds")
SPELLINGS = ("matrix", "loop", "named costs")
MEASURES = ("cvar", "by hand", "probabilities", "graded", "mean")
ROLES = ("objective", "cap", "cap with the mean")
FIRST_STAGES = ("linear", "linear", "integer", "cone", "quadratic", "free")
FATES = ("infeasible", "empty scenario", "unbounded first stage", "unbounded second stage")
MISSES = ("two costs", "coupled", "squares", "wanted high", "sizes")


def _by_scenario(rng, usual, count, varies):
    return usual * (
        rng.uniform(0.6, 1.4, (count, *usual.shape)) if varies else np.ones((count, *usual.shape))
    )


class _Data:
    """Each scenario is feasible at ``plan``, and has prices that make its optimum finite."""

    def __init__(self, rng, count, random, is_complete):
        self.k, m, n = (int(rng.integers(*ends)) for ends in ((2, 6), (2, 7), (7, 13)))
        self.count, self.equal = count, int(rng.integers(0, m))
        W = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 0.5) + np.eye(m, n) / 2
        T = rng.normal(size=(m, self.k)) * (rng.random((m, self.k)) < 0.7) + np.eye(m, self.k)
        self.W, self.T = (
            _by_scenario(rng, v, count, name in random)
            for v, name in ((W, "recourse"), (T, "technology"))
        )
        kinds = rng.choice(["lower", "lower", "both", "upper", "free"], n)
        self.low, self.high = np.isin(kinds, ["lower", "both"]), np.isin(kinds, ["upper", "both"])
        self.upper = _by_scenario(rng, rng.uniform(2, 3, n), count, "bounds" in random)
        self.plan = rng.integers(1, 3, self.k)
        y = _by_scenario(rng, rng.uniform(0, 0.8, n), count, "sides" in random)
        self.b = np.einsum("sij,sj->si", self.W, y) + self.T @ self.plan
        self.b[:, self.equal :] += rng.uniform(0, 1, m - self.equal)
        prices = rng.normal(size=m)
        prices[self.equal :] = np.abs(prices[self.equal :])
        rest = rng.uniform(0, 2, n) * (rng.random(n) < 0.8)
        rest *= self.low * 1.0 - self.high * rng.uniform(0, 2, n)
        self.c = _by_scenario(rng, rest, count, "costs" in random) - prices @ self.W
        if is_complete:  # any row may be missed, at a price
            slacks = np.hstack([-np.eye(m), np.eye(m)[:, : self.equal]])
            more = slacks.shape[1]
            self.W = np.concatenate([self.W, np.tile(slacks, (count, 1, 1))], axis=2)
            self.c = np.hstack([self.c, np.full((count, more), pick(rng, [8.0, 50.0, 1e3]))])
            self.upper = np.hstack([self.upper, np.ones((count, more))])
            self.low, self.high = (
                np.append(self.low, [True] * more),
                np.append(self.high, [False] * more),
            )
            y = np.hstack([y, np.zeros((count, more))])
        self.usual = np.sum(self.c * y, axis=1)


def _second_stage(data, x, spelling, shift, unit):
    """The costs, the variables and the rows."""
    count, m, n = data.W.shape
    low, high = np.flatnonzero(data.low), np.flatnonzero(data.high)
    if spelling == "loop":
        ys = [unit * cp.Variable(n) for _ in range(count)]
        y, costs = cp.vstack(ys), cp.hstack([c @ own for c, own in zip(data.c, ys, strict=True)])
        used = cp.vstack([W @ own + T @ x for W, T, own in zip(data.W, data.T, ys, strict=True)])
    else:
        y = unit * cp.Variable((count, n))
        costs = cp.sum(cp.multiply(data.c, y), axis=1)
        used = cp.vstack(
            [cp.sum(cp.multiply(data.W[:, i], y), axis=1) + data.T[:, i] @ x for i in range(m)]
        ).T
    rows = [used[:, data.equal :] <= data.b[:, data.equal :] + shift]
    rows += [used[:, : data.equal] == data.b[:, : data.equal]] if data.equal else []
    rows += [y[:, low] >= 0] if low.size else []
    rows += [y[:, high] <= data.upper[:, high]] if high.size else []
    if spelling == "named costs":
        named = cp.Variable(count)
        return named, y, [*rows, named == costs if m % 2 else named >= costs]
    return costs, y, rows


def _risk(z, measure, p):
    if measure == "cvar":
        return cp.cvar(z, 0.8)
    if measure == "graded":
        return cp.dotsort(z, np.repeat([1.0, 2.0, 5.0], [z.size - 20, 15, 5]) / (z.size + 35))
    if measure == "mean":
        return p @ z
    t = cp.Variable()
    return t + p @ cp.pos(z - t) / 0.2


def staged(seed):
    rng = np.random.default_rng([seed, 23])
    random = [name for name in RANDOM if rng.random() < (0.8 if name == "sides" else 0.3)]
    spelling, measure, role, first = (
        pick(rng, own) for own in (SPELLINGS, MEASURES, ROLES, FIRST_STAGES)
    )
    is_complete = rng.random() < 0.5
    twist = pick(rng, [*FATES, *MISSES]) if rng.random() < 0.3 else ""
    # With a few hundred, small blocks pivot in step instead of going to HiGHS.
    is_large = spelling != "loop" and first != "integer" and rng.random() < 0.5
    count = int(rng.integers(60, 90)) * (4 if is_large else 1)
    data, shift = _Data(rng, count, random, is_complete), cp.Parameter(name="shift", value=0.0)
    steps = [{}, {"shift": 0.3}, {"shift": -0.05}] if rng.random() < 0.15 else [{}]
    x = cp.Variable(data.k, integer=first == "integer")
    z, y, rows = _second_stage(
        data, x, spelling, shift if steps[1:] else 0, 10.0 ** rng.integers(-2, 3)
    )
    p = (
        rng.dirichlet(np.full(data.count, 5))
        if measure == "probabilities"
        else np.full(data.count, 1 / data.count)
    )

    cost = rng.uniform(-1, 2, data.k) @ x
    rows += [] if first == "free" else [x >= 0, x <= 4]
    rows += [cp.norm(x - data.plan) <= 0.7] * (first == "cone")
    cost += cp.sum_squares(x - 1) if first == "quadratic" else 0
    risk, limit = _risk(z, measure, p), data.usual.max() - (50 if twist == "infeasible" else 0)
    if role == "objective":
        cost += risk + pick(rng, [0, 0.5]) * (p @ z)
    else:
        cost += pick(rng, [0, 1]) * (p @ z)
        rows.append(risk <= limit if role == "cap" else risk + p @ z <= 2 * limit)

    if twist == "infeasible":
        rows.append(x[0] >= 3)
    elif twist == "empty scenario":
        rows += [y[7, 0] + y[7, 1] >= 1, y[7, 0] + y[7, 1] <= 0.5]
    elif twist == "unbounded first stage":
        cost -= cp.Variable(nonneg=True)
    elif twist == "unbounded second stage":
        spare = cp.Variable(data.count, nonneg=True)
        cost, rows = cost - cp.mean(spare), [*rows, spare >= x[0] + y[:, 0]]
    elif twist == "two costs":
        rows.append(cp.cvar(y[:, 0], 0.8) <= 1.2)
    elif twist == "coupled":
        rows.append(cp.mean(y[:, 0] - y[:, 1]) == 0.1)
    elif twist == "squares":
        cost += cp.sum_squares(y[:, 0]) / data.count
    elif twist == "wanted high":
        rows.append(p @ z >= p @ data.usual)
    elif twist == "sizes":
        cost += cp.sum_largest(cp.abs(z), 5) / 50
    objective = cp.Minimize(cost) if rng.random() < 0.5 else cp.Maximize(-cost)
    # Models this small are decomposed only on request.
    engine = "auto" if twist in MISSES or rng.random() < 0.1 else "cuts"
    recourse = "complete" if is_complete else "incomplete"
    words = f"{spelling}, {measure} in the {role}, {first}, {recourse}"
    words += f", random {'+'.join(random)}, {twist or 'plain'}"
    return Spelled(words, cp.Problem(objective, rows), steps, engine)
