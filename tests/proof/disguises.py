"""The writer that states a model with our atoms and with awkward numbers.

Every disguise is exact. Its feasible points map to plain ones that cost no more, and some plain
optimum maps back at the same cost, so the optimum is the plain one times `factor`.

idle       a limit that no plain optimum comes near, or a new variable that nothing holds down
big-M      a larger M, where the plain one already cuts off no optimum
columns    x = units * y, with a unit for each entry
rows       each constraint times a positive number
objective  the objective times a positive number
money      every term and limit, and perhaps the variable, in one other unit
windfall   a scenario that is always the lowest and has no weight is made far lower
crash      a copy of the first asset that also has one huge loss, so is never better
curvature  steep and flat squares of new variables, which can all be zero at no cost
penalty    a penalty that is already exact is made larger
"""

import cvxpy as cp
import numpy as np

import cvx_ges as ges

from .terms import pick

# Ranges, as powers of ten.
IDLE = (6, 30)
BIG_M = (3, 12)
UNITS = (-6, 6)
OUTLIER = (4, 12)
CURVATURE = (4, 12)
PENALTY = (3, 9)
MONEY = (1e-6, 1e-6, 1e4, 1e6, 1e9)
IDLE_LIMITS = ("bounds", "row", "atom", "norm", "squares", "dollars")


class Disguised:
    """Has the methods of `plain.Plain`. `used` describes each disguise that found a place."""

    def __init__(self, model, seed):
        self.model, self.space, self.rng = model, model.space, np.random.default_rng([seed, 1])
        self.used, self.rows, self.whole = {}, [], None
        self.money = pick(self.rng, MONEY) if self.wants("money") else 1.0
        self.note("money", f"{self.money:g}")
        self.idle = pick(self.rng, IDLE_LIMITS) if self.wants("idle") else None
        if self.idle and model.may_be_unbounded:
            self.idle = "dollars"  # any other limit would stop the ray
        self.huge = self.power_of_ten(IDLE)
        self.note("idle", f"{self.idle} {self.huge:g}")
        self._declare()
        cost = model.write(self)
        self._add_idle_limit()
        cost = self._with_penalty(self._with_curvature(cost))
        scale = self.power_of_ten(UNITS) if self.wants("objective") else 1.0
        self.note("objective", f"{scale:g}")
        cost = cost if scale == 1 else scale * cost
        self.factor = scale * self.money * (-1 if model.maximize else 1)
        sense = cp.Maximize(-cost) if model.maximize else cp.Minimize(cost)
        self.problem = cp.Problem(sense, self.rows)

    def wants(self, disguise):
        return disguise in self.model.disguises

    def note(self, disguise, detail=""):
        if self.wants(disguise):
            self.used[disguise] = detail

    def power_of_ten(self, span, shape=None):
        return 10.0 ** self.rng.integers(span[0], span[1] + 1, shape)

    def plain_point(self):
        """The solved variables in plain units, or None if they have no values."""
        if self.y.value is None:
            return None
        return self.basis @ self.y.value, None if self.whole is None else self.whole.value

    def _declare(self):
        """Make the variable y, where x = basis @ y. Entries past x's size are copies of x[0]."""
        rng, space, n = self.rng, self.space, self.space.size
        copies = [name for name in ("crash", "curvature") if self.wants(name)]
        self.copy = {name: n + i for i, name in enumerate(copies)}
        self.units = np.full(n + len(copies), pick(rng, [1, 1 / self.money]))
        if self.wants("columns"):
            spread = pick(rng, [3, UNITS[1], UNITS[1]])
            self.units = 10 ** rng.uniform(-spread, spread, self.units.size)
            self.note("columns", f"{self.units.min():.0e} to {self.units.max():.0e}")
        self.basis = np.eye(n)[:, [*range(n), *[0] * len(copies)]] * self.units

        low = np.r_[np.full(n, space.low), [0 if name == "crash" else -np.inf for name in copies]]
        high = np.r_[np.full(n, space.high), np.full(len(copies), np.inf)]
        low, high = low / self.units, high / self.units
        if self.idle == "bounds":
            far = np.maximum(self.huge, 10.0 ** IDLE[0] / self.units)
            low, high = np.maximum(low, -far), np.minimum(high, far)
        if rng.random() < 0.5:
            self.y = cp.Variable(low.size)
            for sign, limit in ((-1, low), (1, high)):
                if (finite := np.flatnonzero(np.isfinite(limit))).size:
                    self._add_row(sign * self.y[finite], sign * limit[finite])
        elif not low.any() and np.isinf(high).all():
            self.y = cp.Variable(low.size, nonneg=True)
        else:
            self.y = cp.Variable(low.size, bounds=[low, high])
        for sign, limit in ((-1, space.low), (1, space.high)):
            if copies and np.isfinite(limit):  # x[0] is a sum now, so needs its own bounds
                self.at_most(sign * self.holdings()[0], sign * limit)

    def _add_row(self, left, right, equal=False):
        if self.wants("rows"):
            scale = self.power_of_ten(UNITS, left.shape)
            left, right = cp.multiply(scale, left), scale * right
            self.note("rows")
        self.rows.append(left == right if equal else left <= right)

    def _add_idle_limit(self):
        if self.idle in (None, "bounds"):
            return
        held, row = self.holdings(), self.affine(self.rng.random(self.space.size))
        if self.idle == "dollars":
            dollars = cp.Variable()
            self.rows += [dollars >= self.huge, row <= dollars]
            return
        # With entries of at most reference.LARGEST_ENTRY, each is below 1e6 in plain units.
        left = {
            "row": row,
            "atom": pick(self.rng, [ges.risk, ges.norm])(held, 0.5, "power:2"),
            "norm": cp.norm(held, pick(self.rng, [1, 2, "inf"])),
            "squares": cp.sum_squares(held) / self.money,
        }[self.idle]
        self.rows.append(left <= max(self.huge, 10.0 ** IDLE[0] * self.money))

    def _with_curvature(self, cost):
        if not self.wants("curvature"):
            return cost
        steep, at = self.power_of_ten(CURVATURE), self.copy["curvature"]
        self.note("curvature", f"{steep:g}")
        cost += self.money * steep * self.units[at] ** 2 * cp.square(self.y[at])
        if self.rng.random() < 0.5:
            follower = cp.Variable() - self.unitless(np.eye(self.space.size)[-1])
            cost += self.money / np.sqrt(steep) * cp.square(follower)
        return cost

    def _with_penalty(self, cost):
        if not self.wants("penalty") or "penalty" in self.used:
            return cost
        # The least of t + K * pos(cost - t) over t is the cost, for any K >= 1.
        weight, level = self.power_of_ten(PENALTY), cp.Variable()
        self.note("penalty", f"{weight:g} on the cost")
        return level + weight * cp.pos(cost - level)

    def integers(self, size, low, high):
        if (low, high) == (0, 1):
            self.whole = cp.Variable(size, boolean=True)
        else:
            self.whole = cp.Variable(size, integer=True, bounds=[low, high])
        return self.whole

    def holdings(self):
        if self.copy:
            return self.affine(np.eye(self.space.size))
        scale = self.money * self.units
        return self.y if (scale == 1).all() else cp.multiply(scale, self.y)

    def affine(self, A, b=0.0):
        return (self.money * A @ self.basis) @ self.y + self.money * b

    def unitless(self, A, b=0.0):
        return (A @ self.basis) @ self.y + b

    def losses(self, A, b, windfall):
        A, b = A.copy(), b.copy()
        if windfall and self.wants("windfall"):
            gain = self.power_of_ten(OUTLIER)
            self.note("windfall", f"{gain:g}")
            if self.space.simplex:
                A[0], b[0] = -gain * self.rng.uniform(1, 2, A.shape[1]), 0
            else:
                b[0] -= gain
        A = A @ self.basis
        if self.wants("crash"):
            loss, at = self.power_of_ten(OUTLIER), self.copy["crash"]
            self.note("crash", f"{loss:g}")
            A[-1, at] += loss * self.units[at]
        return (self.money * A) @ self.y + self.money * b

    def squares(self, curvature, target):
        if self.copy:
            return (self.money * curvature) @ cp.square(self.unitless(np.eye(target.size), -target))
        return (self.money * curvature * self.units**2) @ cp.square(self.y - target / self.units)

    def ordered(self, atom, z):
        return atom.in_ges(z)

    def ordered_along(self, atom, vectors, axis):
        matrix = cp.vstack(vectors)
        return atom.in_ges(matrix if axis == 1 else matrix.T, axis)

    def in_domain(self, z):
        return z

    def big_m(self, enough):
        if not self.wants("big-M"):
            return enough
        big = max(enough, self.power_of_ten(BIG_M))
        self.note("big-M", f"{big:g}")
        return big

    def penalty(self, excess):
        weight = self.power_of_ten(PENALTY)
        self.note("penalty", f"{weight:g} on a row")
        return weight * cp.pos(excess)

    def at_most(self, left, limit):
        self._add_row(left, self.money * limit)

    def equal(self, left, right):
        self._add_row(left, self.money * right, equal=True)

    def semidefinite(self, matrix):
        self.rows.append((self.power_of_ten(UNITS) if self.wants("rows") else 1) * matrix >> 0)
