"""Seeded random DCP problems with ordered atoms, degenerate ones among them."""

import cvxpy as cp
import numpy as np

import cvx_ges as ges

KINKED = ges.distortions.piecewise_linear([0, 0.6, 1], [0, 0.3, 1])


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_argument(rng, x):
    rows, columns = rng.integers(2, 25), x.size
    F, f = rng.normal(size=(rows, columns)), rng.normal(size=rows)
    flaw = rng.integers(9)
    if flaw == 0:
        F, f = F.round(), f.round()
    elif flaw == 1:
        F[:, 0] = F[:, -1]
    elif flaw == 2:
        F[:, 0] = 1.0
    elif flaw == 3:
        f = -F @ np.full(columns, 1 / columns)
    elif flaw == 4:
        F[rows // 2 :], f[rows // 2 :] = F[0], f[0]
    elif flaw == 5:
        return x - rng.normal(size=columns).round(1)
    forms = [
        lambda: F @ x + f,
        lambda: f - (x @ -F.T) / 1.0,
        lambda: cp.Parameter(F.shape, value=F) @ x + f,
        lambda: 0.5 * (F @ (2 * x + 1)) + cp.multiply(f, x[0]),
        lambda: F @ x + f + x[-1],
        lambda: cp.pos(F @ x + f),
    ]
    return forms[rng.integers(6) if rng.random() < 0.5 else 0]()


def random_atom(rng, x):
    z = random_argument(rng, x)
    alpha, g = pick(rng, [0, 0.3, 0.8, 0.95, 1]), pick(rng, [None, "power:2", "wang:1", KINKED])
    kind = rng.integers(8)
    if kind == 0:
        return ges.dual_norm(z, alpha, g) / z.size
    if kind == 1 and z.is_affine():
        return ges.owa(z, np.linspace(-1, 1, z.size) / z.size)
    if kind == 2:
        return ges.risk(z, alpha, pick(rng, [None, KINKED]), rng.dirichlet(np.ones(z.size)))
    if kind == 3:
        return ges.risk(z, cp.Parameter(value=alpha), g)
    if kind == 4 and z.is_affine():
        return cp.sum(ges.norm(cp.vstack([z, z[::-1] + 1]), alpha, g, axis=1)) / 2
    return ges.norm(z, alpha, g)


def random_problem(seed, integer=False, conic=True, width=7):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, width)
    x = cp.Variable(n, nonneg=bool(rng.random() < 0.2))
    first, second, c = random_atom(rng, x), random_atom(rng, x), rng.normal(size=n)
    constraints = pick(
        rng,
        [
            [],
            [cp.sum(x) == 1],
            [cp.sum(x) == 1, x >= 0],
            [x >= -1, x <= 2],
            [rng.normal(size=(3, n)) @ x <= rng.normal(size=3)],
            [cp.norm1(x - 0.5) <= 1],
            [cp.norm(x - 0.3) <= 1] if conic else [],
            [cp.log_sum_exp(x) <= 1.5, x >= -3] if conic and not integer else [],
        ],
    )
    objectives = [
        first,
        first + 0.3 * second,
        first + 0.2 * c @ x,
        cp.maximum(first, second),
        cp.square(cp.pos(first)) + 0.1 * c @ x,
        first + cp.sum_squares(x - c),
        ges.risk(cp.hstack([first, second, c @ x]), 0.2, "power:2"),
    ]
    if rng.random() < 0.35:
        constraints.append(pick(rng, [first, first + second]) <= rng.uniform(0.3, 4))
        objectives = [c @ x, second, cp.sum_squares(x - 3 * c)]
    if integer:
        whole = cp.Variable(2, integer=True)
        constraints += [x[:2] == whole / 2, cp.abs(x) <= 3]
    objective = pick(rng, objectives)
    sense = cp.Maximize(1 - objective) if rng.random() < 0.2 else cp.Minimize(objective)
    return cp.Problem(sense, constraints)
