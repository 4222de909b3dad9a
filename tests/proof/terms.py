"""Random convex terms. Each is a function of a writer, with its data drawn beforehand."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .ordered import DISTORTIONS, PIECEWISE_LINEAR, SIGNED, Ordered

ALPHAS = (0, 0.1, 0.3, 0.5, 0.8, 0.9, 0.95, 1)
ATOMS = ("risk", "risk", "risk", "norm", "norm", "dual_norm", "owa", "owl_norm")
NORMS = ("norm", "norm", "dual_norm", "owl_norm")
MOST_SCENARIOS = 60
# The reference grows with the square of the entries for these two, so they get fewer.
MOST_WITH_CURVED_G = 20
MOST_IN_DUAL_NORM = 7

# Convex functions of two affine vectors in money m, themselves in money.
PIECEWISE_ARGUMENTS = {
    "pos": lambda z, other, m: cp.pos(z),
    "abs": lambda z, other, m: cp.abs(z),
    "maximum": lambda z, other, m: cp.maximum(z, other),
}
CONIC_ARGUMENTS = {
    "square": lambda z, other, m: cp.square(z) / m,
    "row norms": lambda z, other, m: cp.norm(cp.vstack([z, other]), 2, axis=0),
}
CONES = ("squares", "squares", "quad_form", "soc", "exp", "log_sum_exp", "pnorm", "power", "psd")


def pick(rng, options):
    return options[rng.integers(len(options))]


@dataclass
class Space:
    """The continuous variables: their bounds, and a point well inside the constraints."""

    centre: np.ndarray
    low: float = -np.inf
    high: float = np.inf
    simplex: bool = False

    @property
    def size(self):
        return self.centre.size

    def reach(self, A):
        """A bound on abs(A @ x) over the space."""
        if self.simplex:
            return np.abs(A).max()
        return np.abs(A).sum(axis=1).max() * max(-self.low, self.high)


class Terms:
    """Draws terms over one space, and keeps their names for the model's description."""

    def __init__(self, rng, space, conic):
        self.rng, self.space, self.conic, self.names = rng, space, conic, []
        self.has_exact_lp = True

    def data(self, rows):
        """A matrix and an offset whose affine function has entries of about 1."""
        rng, n = self.rng, self.space.size
        A, b = rng.normal(size=(rows, n)), rng.normal(size=rows) * pick(rng, [0, 0.3, 1])
        flaw = rng.integers(12)  # ties and dependent columns make degenerate optima
        if flaw == 0:
            A, b = A.round(), b.round()
        elif flaw == 1:
            A[:, 0] = A[:, -1]
        elif flaw == 2:
            A[rows // 2 :], b[rows // 2 :] = A[0], b[0]
        return (A if self.space.simplex else A / np.sqrt(n)), b

    def atom(self, names=ATOMS, most=MOST_SCENARIOS, tail_only=False):
        rng = self.rng
        name, g = pick(rng, names), pick(rng, ["identity", *DISTORTIONS])
        if name == "dual_norm":
            most = min(most, MOST_IN_DUAL_NORM)
        elif g not in PIECEWISE_LINEAR:
            most = min(most, MOST_WITH_CURVED_G)
        alpha = pick(rng, ALPHAS[3:] if tail_only else ALPHAS)
        atom = Ordered(name, int(rng.integers(5, most + 1)), alpha, g)
        if name == "risk" and rng.random() < 0.3:
            if g in PIECEWISE_LINEAR:
                atom.probabilities = rng.dirichlet(np.full(atom.size, 2.0))
            else:
                atom.size = min(atom.size, MOST_WITH_CURVED_G // 2)
                atom.counts = rng.integers(1, 5, atom.size)
                atom.probabilities = atom.counts / atom.counts.sum()
                self.has_exact_lp = False  # as documented, so engine="exact" refuses it
        unequal = "" if atom.probabilities is None else ", p"
        self.names.append(f"{name}({alpha}, {g}{unequal})")
        return atom

    def risk(self):
        """The risk of affine losses, with a place for an outlier where that is provably idle."""
        atom = self.atom(["risk", "risk", "owa"], tail_only=True)
        A, b = self.data(atom.size)
        reach = self.space.reach(A) + np.abs(b).max()
        windfall = bool(np.isfinite(reach) and atom.ignores_first_if_lowest())
        if windfall:
            A[0], b[0] = 0, -reach - 1
        return lambda w: w.ordered(atom, w.losses(A, b, windfall))

    def ordered(self):
        """Any atom, of an affine or a curved argument, or along an axis."""
        rng, form = self.rng, self.rng.random()
        if form < 0.35:
            return self.curved()
        atom = self.atom()
        first, second = self.data(atom.size), self.data(atom.size)
        if atom.name == "owa" and rng.random() < 0.5:
            atom.shift = 0.5 / atom.size
        if form < 0.85:
            return lambda w: w.ordered(atom, w.affine(*first))
        axis, join = int(rng.integers(2)), pick(rng, [cp.sum, cp.max])
        self.names[-1] += f" on axis {axis}"
        return lambda w: join(w.ordered_along(atom, [w.affine(*first), w.affine(*second)], axis))

    def curved(self):
        atom = self.atom(most=MOST_SCENARIOS // 2)
        (A, b), other = self.data(atom.size), self.data(atom.size)
        arguments = PIECEWISE_ARGUMENTS | CONIC_ARGUMENTS
        forms = [*CONIC_ARGUMENTS, "logistic", "-log"] if self.conic else [*PIECEWISE_ARGUMENTS]
        if atom.name not in SIGNED:  # a norm increases only in a non-negative argument
            forms = [form for form in forms if form not in ("maximum", "-log")]
        form = pick(self.rng, forms)
        self.names[-1] += f" of {form}"

        def argument(w):
            if form == "logistic":
                return w.money * cp.logistic(w.unitless(A, b))
            if form == "-log":
                wealth = w.unitless(A / 4, 1.5 - A @ self.space.centre / 4)
                return -w.money * cp.log(w.in_domain(wealth))
            return arguments[form](w.affine(A, b), w.affine(*other), w.money)

        return lambda w: w.ordered(atom, argument(w))

    def linear(self, weight=1.0):
        c = weight * self.rng.normal(size=self.space.size) / np.sqrt(self.space.size)
        return lambda w: w.affine(c)

    def squares(self):
        n = self.space.size
        curvature, target = self.rng.uniform(0.2, 2, n), self.rng.normal(size=n) / np.sqrt(n)
        self.names.append("squares")
        return lambda w: w.squares(curvature, target)

    def symmetric(self):
        """An affine 3 x 3 symmetric matrix that is the identity at the centre."""
        A = self.data(9)[0].reshape(3, 3, -1)
        A = (A + A.transpose(1, 0, 2)).reshape(9, -1)
        b = np.eye(3).ravel() - A @ self.space.centre
        return lambda w: cp.reshape(w.affine(A, b), (3, 3), order="C")

    def other(self):
        """A term without an ordered atom."""
        form = pick(self.rng, CONES if self.conic else ["linear", "norm1", "max"])
        if form == "squares":
            return self.squares()
        self.names.append(form)
        (A, b), matrix = self.data(4), self.symmetric()
        gram = A.T @ A + 0.1 * np.eye(self.space.size)
        return {
            "linear": self.linear(),
            "norm1": lambda w: cp.norm1(w.affine(A, b)) / 4,
            "max": lambda w: cp.max(w.affine(A, b)),
            "quad_form": lambda w: cp.quad_form(w.holdings(), gram) / w.money,
            "soc": lambda w: cp.norm(w.affine(A, b)),
            "exp": lambda w: w.money * cp.sum(cp.exp(w.unitless(A, b))) / 4,
            "log_sum_exp": lambda w: w.money * cp.log_sum_exp(w.unitless(A, b)),
            "pnorm": lambda w: cp.pnorm(w.affine(A, b), 3, approx=False),
            "power": lambda w: (
                w.money * cp.sum(cp.power(cp.abs(w.unitless(A, b)), 1.5, approx=False))
            ),
            "psd": lambda w: cp.lambda_max(matrix(w)),
        }[form]
