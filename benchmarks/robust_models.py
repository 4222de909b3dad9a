"""Robust models with affine decision rules, with each row's coefficients worked out by hand.

``MODELS[name](protect)`` is the counterpart. ``protect(Y)`` is, for each row of the matrix ``Y``,
the largest ``Y[i] @ u`` over the uncertainty set; ``by_hand``, ``budget_set`` and ``graded_set``
make one.
"""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import cvx_ges as ges

Protect = Callable[[cp.Expression], cp.Expression]
Build = Callable[[Protect], cp.Problem]

MODELS: dict[str, Build] = {}


def model(build: Build) -> Build:
    MODELS[build.__name__] = build
    return build


def by_hand(most: float) -> Protect:
    """Bertsimas and Sim's dual, in plain CVXPY."""

    def protect(Y: cp.Expression) -> cp.Expression:
        threshold = cp.Variable(Y.shape[0], nonneg=True)
        return most * threshold + cp.sum(cp.pos(cp.abs(Y) - threshold[:, None]), axis=1)

    return protect


def _limited_by(largest_sum: Callable[[np.ndarray], np.ndarray]) -> Protect:
    def protect(Y: cp.Expression) -> cp.Expression:
        weights = np.diff(largest_sum(np.arange(Y.shape[1] + 1.0)))
        return ges.owl_norm(Y, weights[::-1], axis=1)

    return protect


def budget_set(most: float) -> Protect:
    """The same set as ``by_hand``'s, as an atom."""
    return _limited_by(lambda k: np.minimum(k, most))


def graded_set(omega: float) -> Protect:
    """Any k of the ``abs(u)`` add up to at most ``min(k, omega * sqrt(k))``."""
    return _limited_by(lambda k: np.minimum(k, omega * np.sqrt(k)))


def slopes(seen: np.ndarray) -> cp.Expression:
    """A matrix of variables that is zero outside the mask."""
    places = np.flatnonzero(seen)
    spread = sp.eye_array(seen.size, format="csc")[:, places]
    return cp.reshape(spread @ cp.Variable(places.size), seen.shape, order="C")


@model
def inventory(protect: Protect, periods: int = 24, least: float = 500) -> cp.Problem:
    """Three factories, which see the demand so far (Ben-Tal et al., 2004)."""
    season = 1 + np.sin(np.pi * np.arange(periods) / 12) / 2
    demand = 1000 * season
    costs = np.outer([1, 1.5, 2], season).ravel()
    so_far = np.hstack([np.tri(periods)] * 3)
    by_factory = np.kron(np.eye(3), np.ones(periods))

    made = cp.Variable(3 * periods)
    Y = slopes(np.vstack([np.tri(periods, k=-1)] * 3))
    stock = 500 + so_far @ made - np.cumsum(demand)
    swing = protect(so_far @ Y - np.tri(periods) * 0.2 * demand)
    room = protect(Y)
    rows = [
        made >= room,
        made + room <= 567,
        by_factory @ made + protect(by_factory @ Y) <= 13_600 * periods / 24,
        stock - swing >= least,
        stock + swing <= 2000,
    ]
    return cp.Problem(cp.Minimize(costs @ made + cp.sum(protect(costs[None, :] @ Y))), rows)


@model
def transshipment(protect: Protect, stores: int = 12) -> cp.Problem:
    """Stock is placed now, and moved between stores once the demand is known."""
    places = np.random.default_rng(1).uniform(0, 10, (stores, 2))
    identity = np.eye(stores)
    origins, ends = np.nonzero(1 - identity)
    inflow = identity[ends].T - identity[origins].T
    costs = np.linalg.norm(places[origins] - places[ends], axis=1)

    stock = cp.Variable(stores, bounds=[0, 20])
    moved = cp.Variable(costs.size)
    Y = cp.Variable((costs.size, stores))
    rows = [moved >= protect(Y), stock + inflow @ moved - 10 >= protect(inflow @ Y - 10 * identity)]
    cost = 20 * cp.sum(stock) + costs @ moved + cp.sum(protect(costs[None, :] @ Y))
    return cp.Problem(cp.Minimize(cost), rows)


@model
def packing(protect: Protect, m: int = 20, n: int = 1000) -> cp.Problem:
    """No rules, but long rows of very uneven coefficients."""
    rng = np.random.default_rng(2)
    A = rng.lognormal(0, 1, (m, n))
    x = cp.Variable(n, bounds=[0, 1])
    fits = A @ x + protect(cp.multiply(0.3 * A, x[None, :])) <= 0.1 * A.sum(axis=1)
    return cp.Problem(cp.Maximize(rng.lognormal(0, 1, n) @ x), [fits])


@model
def covering(protect: Protect, m: int = 300, n: int = 200) -> cp.Problem:
    """No rules, and rows of which a tenth is not zero."""
    rng = np.random.default_rng(7)
    A = rng.uniform(0.5, 2, (m, n)) * (rng.random((m, n)) < 0.1)
    x = cp.Variable(n, nonneg=True)
    covers = A @ x - protect(cp.multiply(0.2 * A, x[None, :])) >= 1
    return cp.Problem(cp.Minimize(rng.uniform(1, 3, n) @ x), [covers])


@model
def reserves(protect: Protect, units: int = 15, farms: int = 12, lines: int = 25) -> cp.Problem:
    """Which generators run, and how they share the wind's errors, within the lines' limits."""
    rng = np.random.default_rng(3)
    most = rng.uniform(40, 120, units)
    errors = rng.uniform(5, 20, farms)
    from_units = rng.normal(0, 0.2, (lines, units))
    from_farms = rng.normal(0, 0.2, (lines, farms))

    runs = cp.Variable(units, boolean=True)
    output = cp.Variable(units)
    Y = cp.Variable((units, farms))
    room = protect(Y)
    rows = [
        cp.sum(output) == 600,
        cp.sum(Y, axis=0) == -errors,
        output - room >= cp.multiply(0.2 * most, runs),
        output + room <= cp.multiply(most, runs),
        cp.abs(from_units @ output) + protect(from_units @ Y + from_farms * errors) <= 90,
    ]
    cost = rng.uniform(10, 40, units) @ output + rng.uniform(100, 500, units) @ runs
    return cp.Problem(cp.Minimize(cost), rows)
