"""The seeded generator: which families of model there are, and how each is put together."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from . import reference
from .plain import evaluate
from .terms import NORMS, Space, Terms, pick

ENGINES = ("auto", "cuts", "splitting", "bands", "exact")
# Each disguise with the share of the draws that it gets.
DISGUISES = {
    "idle": 3,
    "big-M": 1.5,
    "columns": 3,
    "rows": 1.5,
    "objective": 1.5,
    "money": 2,
    "windfall": 1.5,
    "crash": 1.5,
    "curvature": 1.5,
    "penalty": 1.5,
}
DISGUISES_AT_ONCE = {0: 0.12, 1: 0.43, 2: 0.3, 3: 0.15}
WIDE_SHARE, CONIC_SHARE, MAXIMIZE_SHARE = 0.05, 0.45, 0.25
LASSO = 0.05


@dataclass
class Model:
    description: str
    space: Space
    write: Callable  # gives a writer the constraints, and returns the cost to minimise
    may_be_unbounded: bool
    disguises: list
    maximize: bool
    engine: str


def weighted(rng, shares, count=None):
    p = np.array(list(shares.values()), float)
    chosen = rng.choice(len(p), count, replace=False, p=p / p.sum())
    return list(shares)[chosen] if count is None else [list(shares)[i] for i in sorted(chosen)]


class Draft(Terms):
    """A model being drawn: `costs` are summed, and each of `rules` writes constraints."""

    def __init__(self, rng, region, size, conic, disguises):
        inside = rng.uniform(-0.5, 0.5, size)
        spaces = {
            "simplex": Space(np.full(size, 1 / size), low=0.0, simplex=True),
            "box": Space(inside, low=-1.0, high=2.0),
            "orthant": Space(np.full(size, 0.2 / size), low=0.0),
            "free": Space(inside),
        }
        super().__init__(rng, spaces[region], conic)
        self.costs, self.rules, self.disguises = [], [], disguises
        if region == "simplex":
            self.budget()

    def write(self, writer):
        for rule in self.rules:
            rule(writer)
        return sum(cost(writer) for cost in self.costs)

    def budget(self):
        self.rules.append(lambda w: w.equal(cp.sum(w.holdings()), 1.0))

    def main_term(self):
        outliers = {"windfall", "crash"} & set(self.disguises)
        return self.risk() if outliers or self.rng.random() < 0.15 else self.ordered()

    def cap(self, term, room=None):
        """Limit a term to a little more than its value at the centre, so that it often binds."""
        room = self.rng.uniform(0.02, 0.5) if room is None else room
        limit = evaluate(term, self.space, self.space.centre)[0] + room
        self.names[-1] += " capped"
        self.rules.append(lambda w: w.at_most(term(w), limit))

    def objective(self):
        """A cost with an atom, or a cost under a cap on one."""
        form, first = self.rng.integers(10), self.main_term()
        if form < 3:
            self.cap(first)
            self.costs.append(pick(self.rng, [self.linear, self.other, self.ordered])())
        elif form < 5:
            self.costs.append(first)
        elif form < 8:
            self.costs += [first, self.other()]
        else:
            self.several(first, self.ordered())

    def several(self, first, second):
        form = pick(self.rng, ["sum", "maximum", "nested"])
        self.names.append(form)
        if form == "sum":
            self.costs += [first, lambda w: 0.3 * second(w)]
        elif form == "maximum":
            self.costs.append(lambda w: cp.maximum(first(w), second(w)))
        else:
            outer, third = self.atom(["risk"], most=5), [self.linear() for _ in range(3)]
            parts = [first, second, *third]
            self.costs.append(lambda w: w.ordered(outer, cp.hstack([part(w) for part in parts])))

    def side_constraint(self):
        """Perhaps one more constraint, which the centre meets."""
        rng, centre = self.rng, self.space.centre
        form = pick(rng, ["none", "none", "rows", "equality", "other", "other", "cone"])
        A = self.data(3)[0]
        if form == "rows":
            limits = A @ centre + rng.uniform(0.05, 0.5, 3)
            self.rules.append(lambda w: w.at_most(w.affine(A), limits))
        elif form == "equality" and centre.size > 2:
            self.rules.append(lambda w: w.equal(w.affine(A[0]), A[0] @ centre))
        elif form == "other":
            self.cap(self.other())
        elif form == "cone" and self.conic and self.space.simplex and centre.size <= 10:
            self.names.append("geo_mean")
            least = rng.uniform(0.5, 0.995) / centre.size
            self.rules.append(
                lambda w: w.at_most(-cp.geo_mean(w.in_domain(w.holdings()), approx=False), -least)
            )
        elif form == "cone" and self.conic:
            self.names.append("matrix inequality")
            matrix = self.symmetric()
            self.rules.append(lambda w: w.semidefinite(matrix(w)))

    def switches(self, enough):
        """Let only a few entries be non-zero. None exceeds `enough` at the optimum."""
        n = self.space.size
        most = int(self.rng.integers(1, min(n, 4)))
        self.names.append(f"at most {most} held")

        def rule(w):
            on, held = w.integers(n, 0, 1), w.holdings()
            size = held if self.space.low == 0 else cp.abs(held)
            w.at_most(size - w.big_m(enough) * w.money * on, 0.0)
            w.at_most(w.money * cp.sum(on), most)

        self.rules.append(rule)

    def lots(self):
        """Tie two entries to whole numbers of lots."""
        self.names.append("lots")
        lot, first_two = self.rng.uniform(0.2, 0.45), np.eye(2, self.space.size)
        low = 0 if self.space.simplex else -1
        self.rules.append(
            lambda w: w.equal(w.affine(first_two) - lot * w.money * w.integers(2, low, 2), 0.0)
        )


def general(d):
    d.objective()
    d.side_constraint()
    if np.isinf(d.space.low):
        d.costs.append(d.squares())  # or the optimum might not be attained
    if "penalty" in d.disguises:
        a = d.data(1)[0][0]
        d.costs.append(lambda w: w.penalty(w.affine(a, -a @ d.space.centre - 0.05)))


def entropy(d):
    """Only the domain of the entropy keeps the weights from going negative."""
    weight = pick(d.rng, [0.3, 0.03, 0.003])
    identity = np.eye(d.space.size)
    d.budget()
    d.costs.append(d.main_term())
    d.costs.append(lambda w: -weight * w.money * cp.sum(cp.entr(w.in_domain(w.unitless(identity)))))


def zero(d):
    """A perfect fit, whose optimum is exactly zero."""
    atom = d.atom(NORMS)
    A, shape = d.data(atom.size)[0], pick(d.rng, [lambda z: z, cp.pos])
    d.costs.append(lambda w: w.ordered(atom, shape(w.affine(A, -A @ d.space.centre))))
    d.side_constraint()


def regression(d, sparse=False):
    atom = d.atom(["norm", "owl_norm"])
    A, y = d.data(atom.size)[0], d.rng.normal(size=atom.size)
    y += A @ d.rng.normal(size=d.space.size)
    d.costs.append(lambda w: w.ordered(atom, w.affine(A, -y)))
    d.costs.append(lambda w: LASSO * cp.norm1(w.holdings()))
    if sparse:  # the optimum costs no more than x = 0 does, and that alone bounds x
        d.switches(atom.number(y) / LASSO)


def lots(d):
    d.objective()
    d.lots()


def cardinality(d):
    """The budget's linear rows imply x <= 1, whatever the big-M."""
    d.objective()
    d.switches(1.0)


def ball(d):
    """Only a norm implies x <= 1."""
    d.costs += [d.main_term(), d.linear(3)]
    if d.conic:
        d.rules.append(lambda w: w.at_most(cp.norm(w.holdings()), 1.0))
    else:
        atom = d.atom(["norm"])
        atom.size = d.space.size
        radius = atom.weights(atom.size)[-1]
        d.rules.append(lambda w: w.at_most(w.ordered(atom, w.holdings()), radius))
    d.switches(1.0)


def narrow(d):
    """A cap just above or just below the least that its term can be."""
    term = d.main_term()
    d.costs = [term]
    least = reference.solve(d.space, d.write).value
    margin = pick(d.rng, [1, -1]) * 10.0 ** -d.rng.integers(3, 7)
    d.names[-1] += f" capped with margin {margin:g}"
    limit = least + margin * max(1, abs(least)) if np.isfinite(least) else 0.0
    d.rules.append(lambda w: w.at_most(term(w), limit))
    d.costs = [pick(d.rng, [d.linear, d.other])()]


def infeasible(d):
    """Nearly always infeasible: a cap far below the term's value at the centre."""
    d.cap(d.main_term(), room=-d.rng.uniform(2, 5))
    d.costs.append(d.other())
    if d.rng.random() < 0.25 and d.space.size <= 10:
        d.lots()


def open_ended(d):
    """Few scenarios and free variables, so about half are unbounded."""
    atom = d.atom(most=max(5, min(2 * d.space.size, 60)))
    A, b = d.data(atom.size)

    def term(w):
        return w.ordered(atom, w.affine(A, b))

    if d.rng.random() < 0.5:
        d.cap(term)
    else:
        d.costs.append(term)
    d.costs.append(d.linear(2))
    if d.conic:  # curved in one direction only
        d.costs.append(lambda w: cp.square(w.affine(A[0])) / w.money)
    if d.rng.random() < 0.25 and d.space.size <= 10:
        d.lots()


def sparse_regression(d):
    regression(d, sparse=True)


BOUNDED = ("simplex", "box")
# Each family with its share of the draws, and the regions that it may have.
FAMILIES = {
    general: (50, (*BOUNDED, *BOUNDED, "free")),
    entropy: (3, ("free",)),
    zero: (5, (*BOUNDED, "free")),
    regression: (4, ("free",)),
    narrow: (11, BOUNDED),
    infeasible: (4, BOUNDED),
    open_ended: (9, ("free", "orthant")),
    lots: (6, BOUNDED),
    cardinality: (2, ("simplex",)),
    ball: (1, ("orthant", "free")),
    sparse_regression: (1, ("free",)),
}
SWITCHED = (cardinality, ball, sparse_regression)


def draw(seed):
    rng = np.random.default_rng(seed)
    disguises = weighted(rng, DISGUISES, weighted(rng, DISGUISES_AT_ONCE))
    families = SWITCHED if "big-M" in disguises else FAMILIES
    family = weighted(rng, {family: FAMILIES[family][0] for family in families})
    region, conic = pick(rng, FAMILIES[family][1]), rng.random() < CONIC_SHARE
    if family in SWITCHED:  # the reference enumerates the switches of a conic model
        size = rng.integers(2, 5 if conic else 8)
    elif family is not lots and rng.random() < WIDE_SHARE / 0.75:  # the rest have integers
        size = rng.integers(35, 81)
    else:
        size = rng.integers(2, 11)
    draft = Draft(rng, region, int(size), conic, disguises)
    family(draft)
    engines = [engine for engine in ENGINES if engine != "exact" or draft.has_exact_lp]
    return Model(
        description=f"{family.__name__}, {region} {size}: {'; '.join(draft.names)}",
        space=draft.space,
        write=draft.write,
        may_be_unbounded=family is open_ended,
        disguises=disguises,
        maximize=rng.random() < MAXIMIZE_SHARE,
        engine=pick(rng, engines[:1] + engines),  # the default twice as often
    )
