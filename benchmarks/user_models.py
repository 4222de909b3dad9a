"""Models as users write them, on generated data.

Each takes ``risk(losses, alpha)`` and returns a problem, so that one text serves both ``cp.cvar``
and ``ges.risk`` with any g. Sizes are keywords.
"""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.stats import norm

MODELS = {}


def model(build):
    MODELS[build.__name__] = build
    return build


def returns(days, assets, seed):
    rng = np.random.default_rng(seed)
    loadings = rng.normal(0, 0.3, (5, assets))
    loadings[0] = rng.uniform(0.5, 1.5, assets)
    drift = 4e-4 * rng.uniform(0, 2, assets)
    common = 0.006 * rng.standard_t(4, (days, 5)) @ loadings
    return drift + common + rng.standard_t(4, (days, assets)) * rng.uniform(0.005, 0.02, assets)


def regression(rows, features):
    rng = np.random.default_rng(3)
    X, truth = rng.normal(size=(rows, features)), rng.normal(size=features) / features**0.5
    return X, X @ truth + 0.5 * rng.standard_t(3, rows), cp.Variable(features)


def demands(rng, scenarios, items, scale):
    return rng.gamma(4, scale, (scenarios, items)) * rng.lognormal(0, 0.3, (scenarios, 1))


# A curved loss in each scenario, and few variables


@model
def newsvendor(risk, scenarios=5000, items=10):
    """Order quantities under uncertain demand."""
    rng = np.random.default_rng(1)
    demand, cost = demands(rng, scenarios, items, 25), rng.uniform(1, 2, items)
    order = cp.Variable(items, nonneg=True)
    sales = cp.minimum(demand, order[None, :]) @ (cost * rng.uniform(1.3, 2, items))
    return cp.Problem(
        cp.Minimize(risk(cost @ order - sales, 0.9)), [cost @ order <= 90 * cost.sum()]
    )


@model
def squared_loss(risk, rows=10_000, features=20):
    """Regression on the worst squared errors."""
    X, y, b = regression(rows, features)
    return cp.Problem(cp.Minimize(risk(cp.square(X @ b - y), 0.5) + 0.01 * cp.sum_squares(b)))


@model
def absolute_loss(risk, rows=10_000, features=20):
    """Regression on the worst absolute errors."""
    X, y, b = regression(rows, features)
    return cp.Problem(cp.Minimize(risk(cp.abs(X @ b - y), 0.5)))


@model
def hinge_loss(risk, rows=10_000, features=20):
    """A classifier on the worst hinge losses."""
    X, y, b = regression(rows, features)
    losses = cp.pos(1 - cp.multiply(np.sign(y), X @ b))
    return cp.Problem(cp.Minimize(risk(losses, 0.2) + 0.01 * cp.sum_squares(b)))


@model
def logistic_loss(risk, rows=10_000, features=20):
    """A classifier on the worst logistic losses."""
    X, y, b = regression(rows, features)
    losses = cp.logistic(-cp.multiply(np.sign(y), X @ b))
    return cp.Problem(cp.Minimize(risk(losses, 0.2) + 0.01 * cp.sum_squares(b)))


@model
def log_growth(risk, days=10_000, assets=20):
    """A portfolio of the best worst-case log growth."""
    R, w = returns(days, assets, 4), cp.Variable(assets, nonneg=True)
    return cp.Problem(cp.Minimize(risk(-cp.log(1 + R @ w), 0.9)), [cp.sum(w) == 1])


@model
def facility_location(risk, customers=2000):
    """One site, near its farthest customers."""
    places, site = np.random.default_rng(5).normal(size=(customers, 2)) * [3, 1], cp.Variable(2)
    return cp.Problem(cp.Minimize(risk(cp.norm(places - site[None, :], axis=1), 0.7)))


@model
def drawdown(risk, days=2500, assets=20):
    """A portfolio of the least drawdown at risk."""
    w = cp.Variable(assets, nonneg=True)
    wealth = returns(days, assets, 6).cumsum(axis=0) @ w
    return cp.Problem(cp.Minimize(risk(cp.cummax(wealth) - wealth, 0.9)), [cp.sum(w) == 1])


# Hundreds of variables


@model
def tracking_error(risk, days=5000, assets=200):
    """200 assets under a cap on tracking error."""
    R, w = returns(days, assets, 7), cp.Variable(assets, nonneg=True)
    tracking = cp.norm(np.linalg.cholesky(np.cov(R.T)).T @ (w - 1 / assets))
    return cp.Problem(cp.Minimize(risk(-(R @ w), 0.95)), [cp.sum(w) == 1, tracking <= 0.002])


@model
def market_impact(risk, days=5000, assets=200):
    """200 assets with a 3/2-power cost of trading."""
    R, w = returns(days, assets, 8), cp.Variable(assets, nonneg=True)
    impact = 0.02 * cp.sum(cp.abs(w - 1 / assets) ** 1.5)
    return cp.Problem(cp.Minimize(risk(-(R @ w), 0.95) + impact), [cp.sum(w) == 1])


@model
def wasserstein(risk, days=2000, assets=100):
    """100 assets with the penalty of a Wasserstein ball."""
    R, w = returns(days, assets, 15), cp.Variable(assets)
    return cp.Problem(cp.Minimize(risk(-(R @ w), 0.95) + 0.01 * cp.norm(w)), [cp.sum(w) == 1])


@model
def long_short(risk, days=5000, assets=300):
    """300 assets, long and short."""
    R, w = returns(days, assets, 9), cp.Variable(assets)
    limits = [cp.sum(w) == 0, cp.norm1(w) <= 2, cp.abs(w) <= 0.05, risk(-(R @ w), 0.95) <= 0.003]
    return cp.Problem(cp.Maximize(R.mean(axis=0) @ w), limits)


@model
def quantile_regression(risk, rows=20_000, features=100):
    """Quantile regression on 100 features."""
    X, y, b = regression(rows, features)
    return cp.Problem(cp.Minimize(risk(y - X @ b, 0.8) + X.mean(axis=0) @ b))


# Sparse data, or variables for each scenario


@model
def credit(risk, scenarios=50_000, loans=500):
    """500 loans with rare, correlated defaults."""
    rng = np.random.default_rng(10)
    chance = rng.uniform(0.002, 0.02, loans)
    health = 0.45 * rng.normal(size=(scenarios, 1)) + 0.893 * rng.normal(size=(scenarios, loans))
    losses = sp.csr_array((health < norm.ppf(chance)) * rng.uniform(0.3, 0.7, loans))
    w, spread = cp.Variable(loans, bounds=[0, 5 / loans]), chance * rng.uniform(0.8, 1.2, loans)
    return cp.Problem(cp.Minimize(risk(losses @ w, 0.99)), [cp.sum(w) == 1, spread @ w >= 0.012])


@model
def radiation_dose(risk, voxels=20_000, beams=1000):
    """Beam strengths for radiotherapy."""
    rng, x = np.random.default_rng(13), cp.Variable(beams, nonneg=True)
    tumour, organ = (
        sp.random_array((size, beams), density=0.02, rng=rng, format="csr") @ x
        for size in (voxels // 4, voxels)
    )
    return cp.Problem(
        cp.Minimize(risk(organ, 0.8) + risk(tumour, 0.95)), [risk(-tumour, 0.95) <= -60]
    )


@model
def fair_bandwidth(risk, users=2000, links=300):
    """Bandwidth for the worse-off half of a network's users."""
    rng, rate = np.random.default_rng(16), cp.Variable(users, bounds=[0, 5])
    routes = sp.random_array((links, users), density=4 / links, rng=rng, format="csr").sign()
    return cp.Problem(cp.Minimize(risk(-rate, 0.5)), [routes @ rate <= rng.uniform(5, 20, links)])


@model
def two_stage(risk, scenarios=500, plants=8, shops=15):
    """Plants' capacity now, and shipping in each scenario."""
    rng = np.random.default_rng(2)
    demand, freight = demands(rng, scenarios, shops, 5), rng.uniform(1, 4, plants * shops)
    capacity = cp.Variable(plants, nonneg=True)
    flow = cp.Variable((scenarios, plants * shops), nonneg=True)
    unmet = cp.Variable((scenarios, shops), nonneg=True)
    sent = flow @ sp.kron(sp.eye(plants), np.ones((shops, 1)))
    received = flow @ sp.kron(np.ones((plants, 1)), sp.eye(shops))
    recourse = flow @ freight + 12 * cp.sum(unmet, axis=1)
    cost = rng.uniform(2, 3, plants) @ capacity + risk(recourse, 0.9)
    return cp.Problem(cp.Minimize(cost), [sent <= capacity[None, :], received + unmet >= demand])


# Many atoms


@model
def stress_limits(risk, days=2000, assets=30, stresses=40):
    """A portfolio under 40 stress limits."""
    w, sets = (
        cp.Variable(assets, nonneg=True),
        [returns(days, assets, 100 + k) for k in range(stresses)],
    )
    caps = [risk(-(R @ w), 0.95) <= 1.03 * risk(-R.mean(axis=1), 0.95).value for R in sets]
    return cp.Problem(cp.Maximize(sets[0].mean(axis=0) @ w), [cp.sum(w) == 1, *caps])


@model
def multi_period(risk, days=1000, assets=20, periods=24):
    """A plan of 24 portfolios with trading costs."""
    R, W = returns(days, assets, 11), cp.Variable((periods, assets), nonneg=True)
    gain = cp.sum(cp.multiply(np.random.default_rng(1).normal(0, 1e-3, W.shape), W))
    risks = sum(risk(-(R @ W[period]), 0.95) for period in range(periods))
    net = gain - 1e-3 * cp.sum(cp.abs(W[1:] - W[:-1])) - 0.1 * risks
    return cp.Problem(cp.Maximize(net), [cp.sum(W, axis=1) == 1])


@model
def robust_rows(risk, rows=200, columns=100):
    """An LP with 200 robust rows."""
    rng, x = np.random.default_rng(12), cp.Variable(columns, bounds=[0, 1])
    A = rng.uniform(1, 2, (rows, columns))
    protected = [a @ x + 10 * risk(cp.multiply(0.2 * a, x), 0.9) <= 0.4 * a.sum() for a in A]
    return cp.Problem(cp.Maximize(rng.uniform(1, 2, columns) @ x), protected)


# Integers


@model
def few_assets(risk, days=1000, assets=50):
    """A few assets of 50, with binaries."""
    R, w = returns(days, assets, 14), cp.Variable(assets, nonneg=True)
    held = cp.Variable(assets, boolean=True)
    limits = [cp.sum(w) == 1, w <= held, w >= 0.02 * held, cp.sum(held) <= 6]
    return cp.Problem(cp.Minimize(risk(-(R @ w), 0.95)), limits)


@model
def robust_knapsack(risk, items=200, budget=10):
    """A knapsack with uncertain weights."""
    rng, x = np.random.default_rng(0), cp.Variable(items, boolean=True)
    weight, profit = rng.integers(10, 100, items), rng.integers(10, 200, items)
    excess = budget * risk(cp.multiply(weight / 2, x), 1 - budget / items)
    return cp.Problem(cp.Maximize(profit @ x), [weight @ x + excess <= 10 * items])


@model
def fair_shares(risk, people=10, items=20):
    """Whole items, shared fairly among ten people."""
    worth = np.random.default_rng(0).integers(1, 40, (people, items))
    gets = cp.Variable((people, items), boolean=True)
    shares = cp.sum(cp.multiply(worth, gets), axis=1)
    return cp.Problem(cp.Minimize(risk(-shares, 0.8)), [cp.sum(gets, axis=0) == 1])
