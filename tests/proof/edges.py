"""Two more families, each from a random stream of its own, so that other seeds keep their models.

`at_an_edge` pushes a loss against the edge of its domain. `with_parameters` is solved again and
again while its data pass through zero and change sign. Neither is disguised.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

from .models import ENGINES
from .ordered import DISTORTIONS, SIGNED, Ordered
from .plain import Plain
from .terms import Space, pick

STEPS = 4  # of a sequence

# Convex functions of u >= 0. Those that DCP knows to be non-negative can stand inside a norm.
WITH_DOMAIN = {
    "power 1.5": lambda u: cp.power(u, 1.5),
    "power 3": lambda u: cp.power(u, 3),
    "power cone": lambda u: cp.power(u, 1.7, approx=False),
    "inv_pos": lambda u: 0.01 * cp.inv_pos(u),
    "inv_pos of sqrt": lambda u: 0.1 * cp.inv_pos(cp.sqrt(u)),
    "sqrt": lambda u: 0.3 - 0.3 * cp.sqrt(u),
    "log": lambda u: -0.1 * cp.log(u),
    "log of sqrt": lambda u: -0.1 * cp.log(cp.sqrt(u)),
    "entr": lambda u: 0.2 - cp.entr(u),
}
# These rise with their argument only while it is non-negative.
AROUND = {
    "": lambda z: z,
    "abs": cp.abs,
    "square": cp.square,
    "huber": lambda z: cp.huber(-z, 0.2),
    "2-norm": lambda z: cp.norm(cp.vstack([z, z[::-1]]), axis=0),
}


@dataclass
class Case:
    description: str
    space: Space
    write: Callable
    engine: str
    steps: list[dict] = field(default_factory=lambda: [{}])  # the values of the data, by name
    present: dict = field(default_factory=dict)


class Written(Plain):
    """With our atoms and with Parameters. It stands in for a `Disguised`."""

    factor = 1.0

    def __init__(self, case):
        super().__init__(case.space)
        self.model, self.parameters = case, {}
        self.problem = cp.Problem(cp.Minimize(case.write(self)), self.rows)

    def ordered(self, atom, z):
        return atom.in_ges(z)

    def datum(self, name, value, nonneg):
        if name not in self.parameters:
            self.parameters[name] = cp.Parameter(np.shape(value), value=value, nonneg=nonneg)
        return self.parameters[name]

    def move_to(self, step):
        self.model.present.update(step)
        for name, parameter in self.parameters.items():
            parameter.value = step[name]

    def plain_point(self):
        return None if self.x.value is None else (self.x.value, None)


def ordered_atom(rng, names, size):
    g = pick(rng, list(DISTORTIONS)) if size <= 20 else "identity"
    return Ordered(pick(rng, names), size, pick(rng, [0.0, 0.5, 0.8, 0.95]), g)


def at_an_edge(seed):
    rng = np.random.default_rng([seed, 2])
    n, m = int(rng.integers(1, 5)), int(pick(rng, [8, 20, 60, 200]))
    space = Space(rng.uniform(0.2, 1, n), low=pick(rng, [0.0, -1.0]), high=3.0)
    A = rng.uniform(0.5, 1.5, (m, n)) * np.where(rng.random((m, n)) < pick(rng, [0, 0.2]), -1, 1)
    b = rng.uniform(0, pick(rng, [0.01, 0.1, 1]), m) - A @ space.centre
    inner, around = pick(rng, list(WITH_DOMAIN)), pick(rng, ["", "", *AROUND])
    atom = ordered_atom(rng, ["risk", "norm", "norm", *["dual_norm"] * (m <= 20)], m)
    push, is_limit = pick(rng, [0, 0.1, 1]) * A.mean(axis=0), rng.random() < 0.25

    def losses(u):
        z = WITH_DOMAIN[inner](u)
        is_signed = WITH_DOMAIN[inner](cp.Variable()).is_nonneg()
        return AROUND[around](z if is_signed or (atom.name in SIGNED and not around) else cp.pos(z))

    limit = atom.number(losses(cp.Constant(A @ space.centre + b)).value) + 0.05

    def write(w):
        risk = w.ordered(atom, losses(w.in_domain(w.affine(A, b))))
        if not is_limit:
            return risk + push @ w.x
        w.at_most(risk, limit)
        return A.mean(axis=0) @ w.x

    words = f"{atom.name} of {around} {inner}, {m} by {n}" + ", as a limit" * is_limit
    return Case(words, space, write, pick(rng, ["auto", "auto", "cuts", "cuts", "bands"]))


def with_parameters(seed):
    rng = np.random.default_rng([seed, 3])
    n, m = int(rng.integers(2, 6)), int(pick(rng, [12, 20, 60, 150]))
    space = Space(np.full(n, 1 / n), low=pick(rng, [0.0, -1.0]), high=2.0)
    A, B, b = rng.normal(size=(m, n)), rng.normal(size=(m, n)), rng.normal(size=m)
    tall, goal = rng.normal(size=(130, n)) / 10, rng.normal(size=130) / 10
    usual = {"scale": 1.0, "rows": np.ones(m), "columns": np.ones(n), "matrix": A, "offset": b}
    usual |= {"tilt": 1.0, "tracking": 1.0, "coefficients": rng.normal(size=n), "limit": 0.5}
    signed = {"weight": 1.0, "mix": np.ones(m), "width": 0.5, "ridge": 0.3}  # never negative
    present = usual | signed

    def datum(w, name):
        if isinstance(w, Written):
            return w.datum(name, present[name], name in signed)
        return cp.Constant(present[name])

    arguments = {
        "scale": lambda w: datum(w, "scale") * (A @ w.x + b) + 0.1 * b,
        "rows": lambda w: cp.multiply(datum(w, "rows"), A @ w.x) + b,
        "columns": lambda w: A @ cp.multiply(datum(w, "columns"), w.x) + b,
        "matrix": lambda w: datum(w, "matrix") @ w.x + datum(w, "offset"),
        "two parts": lambda w: A @ w.x + datum(w, "scale") * (B @ w.x),
        "running sums": lambda w: cp.cumsum(datum(w, "scale") * (A @ w.x) + b) / m**0.5,
    }
    curves = {
        "affine": lambda w, u: u,
        "abs": lambda w, u: cp.abs(u),
        "weighted hinge": lambda w, u: cp.multiply(datum(w, "mix"), cp.pos(u)),
        "huber": lambda w, u: cp.huber(u, datum(w, "width")),
        "ridge": lambda w, u: cp.abs(u) + datum(w, "ridge") * cp.square(B @ w.x),
    }
    costs = {
        "tilt": lambda w: datum(w, "tilt") * (A[0] @ w.x),
        "tracking": lambda w: cp.sum_squares(datum(w, "tracking") * (tall @ w.x - goal)),
        "lasso": lambda w: datum(w, "ridge") * cp.norm1(w.x - datum(w, "coefficients")),
    }
    rules = {
        "no row": lambda w: None,
        "row": lambda w: w.at_most(datum(w, "coefficients") @ w.x - datum(w, "limit"), 0.0),
        "size": lambda w: w.at_most(cp.abs(datum(w, "tilt") * w.x[0]) - datum(w, "limit"), 0.6),
    }
    argument, cost, rule = (pick(rng, list(own)) for own in (arguments, costs, rules))
    curve, atom = pick(rng, ["affine", *curves]), ordered_atom(rng, ["risk", "risk", "norm"], m)

    def write(w):
        w.equal(cp.sum(w.x), 1.0)
        rules[rule](w)
        risk = w.ordered(atom, curves[curve](w, arguments[argument](w)))
        return datum(w, "weight") * risk + costs[cost](w)

    def drawn(name, value):
        factors = [0.0, 1.0, 1.0, 0.4, 2.0] + [-1.0, -1.0, -0.3] * (name not in signed)
        return value * rng.choice(factors, np.shape(value) if rng.random() < 0.5 else None)

    steps = [{name: drawn(name, value) for name, value in present.items()}]
    while len(steps) < STEPS:  # what keeps its value must keep its cuts valid, too
        fresh = {name: drawn(name, value) for name, value in present.items() if rng.random() < 0.6}
        steps.append(steps[-1] | fresh)
    words = f"{atom.name} of {curve}, {argument}, {cost}, {rule}, {m} by {n}"
    return Case(words, space, write, pick(rng, ENGINES), steps, present)


FAMILIES = {"edges": at_an_edge, "parameters": with_parameters}
