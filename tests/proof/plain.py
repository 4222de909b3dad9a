"""Writers, which turn a model into CVXPY expressions.

A model never makes a variable, an ordered atom or a constraint itself: it asks a writer. So the
same code gives the reference (`Plain`), the check of a point (`AtPoint`) and the disguise.

Every term and every side of a constraint is in "money": its plain value times `writer.money`.
"""

import cvxpy as cp
import numpy as np

MILD_PENALTY = 30.0


class Plain:
    """Well-scaled units and CVXPY's own atoms.

    With `fix_integers`, the integers are a Parameter, to be enumerated. Every constraint but the
    variables' bounds is loosened by `slack`, which may be a variable.
    """

    money = 1.0

    def __init__(self, space, fix_integers=False, slack=0.0):
        self.space, self.fix_integers, self.slack = space, fix_integers, slack
        self.x, self.whole, self.rows = cp.Variable(space.size), None, []
        if np.isfinite(space.low):
            self.rows.append(self.x >= space.low)
        if np.isfinite(space.high):
            self.rows.append(self.x <= space.high)

    def integers(self, size, low, high):
        self.choices = [range(low, high + 1)] * size
        if self.fix_integers:
            self.whole = cp.Parameter(size)
        else:
            self.whole = cp.Variable(size, integer=True)
            self.rows += [self.whole >= low, self.whole <= high]
        return self.whole

    def holdings(self):
        return self.x

    def affine(self, A, b=0.0):
        return A @ self.x + b

    def unitless(self, A, b=0.0):
        """A @ x + b in plain units, for functions such as exp that have no other."""
        return self.affine(A, b)

    def losses(self, A, b, windfall):
        """The argument of an increasing atom. With `windfall`, entry 0 is always the lowest."""
        return self.affine(A, b)

    def squares(self, curvature, target):
        return curvature @ cp.square(self.x - target)

    def ordered(self, atom, z):
        return atom.in_cvxpy(z)

    def ordered_along(self, atom, vectors, axis):
        return cp.hstack([self.ordered(atom, z) for z in vectors])

    def in_domain(self, z):
        """Mark z as the argument of a function that needs z >= 0."""
        return z

    def big_m(self, enough):
        return enough

    def penalty(self, excess):
        return MILD_PENALTY * cp.pos(excess)

    def at_most(self, left, limit):
        self.rows.append(left <= limit + self.slack)

    def equal(self, left, right):
        if isinstance(self.slack, cp.Variable):
            self.at_most(cp.abs(left - right), 0)
        else:
            self.rows.append(left == right)

    def semidefinite(self, matrix):
        self.rows.append(matrix + self.slack * np.eye(matrix.shape[0]) >> 0)


class AtPoint(Plain):
    """The plain model as numbers, at one point. `violation` is the worst over its constraints."""

    def __init__(self, space, x, whole=None):
        self.space, self.x, self.whole = space, cp.Constant(x), whole
        self.violation = max(0.0, np.max(space.low - x), np.max(x - space.high))
        self.penalised = 0.0  # the largest excess that the cost pays a penalty for

    def _note(self, excess):
        self.violation = max(self.violation, np.max(np.nan_to_num(excess, nan=np.inf)))

    def integers(self, size, low, high):
        self._note(np.maximum(low - self.whole, self.whole - high))
        return cp.Constant(self.whole)

    def ordered(self, atom, z):
        return cp.Constant(atom.number(z.value))

    def in_domain(self, z):
        self._note(-z.value)
        return cp.Constant(np.maximum(z.value, np.finfo(float).tiny))

    def big_m(self, enough):
        return 1e30  # `enough` holds at the optimum, but need not at every feasible point

    def penalty(self, excess):
        self.penalised = max(self.penalised, excess.value)
        return super().penalty(excess)

    def at_most(self, left, limit):
        self._note((left.value - limit) / np.maximum(1, np.abs(limit)))

    def equal(self, left, right):
        self._note(np.abs(left.value - right))

    def semidefinite(self, matrix):
        self._note(-np.linalg.eigvalsh(matrix.value))


def evaluate(term, space, x, whole=None):
    """The value of a term or a model's cost at a point, and the writer that saw its rows."""
    writer = AtPoint(space, x, whole)
    with np.errstate(all="ignore"):
        return np.asarray(term(writer).value).item(), writer
