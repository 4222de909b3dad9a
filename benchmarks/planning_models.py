"""Models of control, planning, hedging and repair, on generated data.

Each takes ``risk(losses, alpha)`` and returns a problem, so that one text serves both ``cp.cvar``
and ``ges.risk`` with any g. Sizes are keywords.
"""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import ndtr

Risk = Callable[[cp.Expression, float], cp.Expression]
Build = Callable[..., cp.Problem]

MODELS: dict[str, Build] = {}
# With cp.cvar, by HiGHS. At its defaults Clarabel misses the second by 2e-4.
OPTIMA = {
    "reservoir_tree": 7944.419193,
    "balanced_table": 0.1589576149,
    "whole_shares": 42544.92886,
}

# The controller's plant: two masses on springs, each with a position and a speed.
SPRINGS = np.array([[1, 0.1, 0, 0], [-0.1, 0.98, 0.05, 0], [0, 0, 1, 0.1], [0.05, 0, -0.1, 0.98]])
PUSHES = np.array([[0, 0], [0.1, 0], [0, 0], [0, 0.1]])


def model(build: Build) -> Build:
    MODELS[build.__name__] = build
    return build


def option_value(
    spot: np.ndarray | float,
    strike: float,
    years: float,
    volatility: np.ndarray | float,
    is_call: bool,
) -> np.ndarray:
    """Black and Scholes's formula, without interest."""
    deviation = volatility * np.sqrt(years)
    d = np.log(spot / strike) / deviation + deviation / 2
    call = spot * ndtr(d) - strike * ndtr(d - deviation)
    return call if is_call else call - spot + strike


def option_market(scenarios: int, hedges: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ten days' gains of a book of 200 options and of each hedge, and the hedges' costs."""
    rng = np.random.default_rng(0)
    shocks = 0.7 * (rng.normal(size=(scenarios, 1)) + rng.normal(size=(scenarios, 5)))
    shocks /= np.sqrt(rng.chisquare(5, (scenarios, 1)) / 3)
    spot = 100 * np.exp(0.05 * shocks)
    volatility = 0.25 * np.exp(0.08 * (rng.normal(size=shocks.shape) - shocks))

    def price(strike: float, years: float, is_call: bool) -> np.ndarray:
        return option_value(100, strike, years, 0.25, is_call)

    def gain(stock: int, strike: float, years: float, is_call: bool) -> np.ndarray:
        left = years - 10 / 252
        later = option_value(spot[:, stock], strike, left, volatility[:, stock], is_call)
        return later - price(strike, years, is_call)

    book = -20_000 * np.maximum(95 - spot.min(axis=1), 0)
    for _ in range(200):
        held = rng.normal(-300, 1000)
        option = rng.integers(5), rng.uniform(70, 130), rng.uniform(0.06, 2), rng.random() < 0.5
        book += held * gain(*option)
    listed = [
        (stock, strike, years, strike > 100)
        for stock in range(5)
        for strike in range(80, 125, 4)
        for years in (0.083, 0.25, 0.5, 1, 1.5, 2)
    ]
    chosen = [listed[index] for index in rng.permutation(len(listed))[: hedges - 5]]
    gains = np.column_stack([spot - 100, *(gain(*option) for option in chosen)])
    prices = np.array([price(*terms) for _, *terms in chosen])
    return book, gains, np.r_[np.full(5, 0.01), 0.02 + 0.01 * prices]


@model
def option_hedge(risk: Risk, scenarios: int = 10_000, hedges: int = 300) -> cp.Problem:
    """A book of options hedged at a cost; some 35 of the 300 instruments are traded."""
    book, gains, costs = option_market(scenarios, hedges)
    trades = cp.Variable(hedges, bounds=[-5e4, 5e4], name="trades")
    return cp.Problem(cp.Minimize(risk(-(book + gains @ trades), 0.975) + costs @ cp.abs(trades)))


@model
def controller(risk: Risk, scenarios: int = 50, steps: int = 10) -> cp.Problem:
    """Model predictive control, with a soft limit on each stage's tail."""
    rng = np.random.default_rng(1)
    state = cp.Parameter(4, name="state", value=np.array([0.8, 0, 0.3, 0]))
    x = cp.Variable((steps + 1, 4))
    push = cp.Variable((steps, 2), bounds=[-2, 2], name="push")
    over = cp.Variable(steps, nonneg=True)
    rows = [x[0] == state, x[1:] == x[:-1] @ SPRINGS.T + push @ PUSHES.T]
    reach = np.array([1, 0, 0.5, 0])
    drift = np.zeros((scenarios, 4))
    for t in range(steps):
        drift = drift @ SPRINGS.T + 0.02 * rng.standard_t(5, (scenarios, 4))
        rows.append(risk(x[t + 1] @ reach + drift @ reach, 0.9) <= 1 + over[t])
    cost = cp.sum_squares(x - reach[None, :]) + 0.1 * cp.sum_squares(push) + 100 * cp.sum(over)
    return cp.Problem(cp.Minimize(cost), rows)


@model
def reservoir_tree(risk: Risk, branches: int = 10, stages: int = 3) -> cp.Problem:
    """Three reservoirs on a scenario tree, with a risk measure nested at every node."""
    rng = np.random.default_rng(2)
    rows = []
    costs = []
    level = np.full((1, 3), 60.0)
    for stage in range(stages + 1):
        nodes = branches**stage
        before = level
        if stage:
            before = sp.kron(sp.eye(nodes // branches), np.ones((branches, 1)), "csr") @ level
        level = cp.Variable((nodes, 3), bounds=[0, 100])
        water = cp.Variable((nodes, 3), bounds=[0, 50])
        fuel = cp.Variable((nodes, 3), nonneg=True)
        rows.append(level <= before + rng.lognormal(3, 0.5, (nodes, 3)) - water)
        rows += [cp.sum(water + fuel, axis=1) == 140, fuel[:, :2] <= 20]
        costs.append(fuel @ np.array([10, 40, 300.0]))
    later = costs.pop()
    for now in reversed(costs):
        children = [later[first : first + branches] for first in range(0, later.size, branches)]
        later = cp.Variable(now.size)
        for node, own in enumerate(children):
            rows.append(later[node] >= now[node] + (cp.mean(own) + risk(own, 0.8)) / 2)
    return cp.Problem(cp.Minimize(cp.sum(later)), rows)


@model
def balanced_table(risk: Risk, side: int = 60) -> cp.Problem:
    """The least relative change that gives a table its known row and column sums."""
    rng = np.random.default_rng(3)
    table = rng.lognormal(2, 1, (side, side))
    true = table * rng.lognormal(0, 0.2, (side, side)) * rng.lognormal(0, 0.1, (side, 1))
    x = cp.Variable((side, side), nonneg=True)
    change = cp.vec(cp.abs(x / table - 1), order="F")
    sums = [cp.sum(x, axis=axis) == true.sum(axis=axis) for axis in (0, 1)]
    return cp.Problem(cp.Minimize(risk(change, 0.9)), sums)


@model
def rising_curve(risk: Risk, points: int = 10_000) -> cp.Problem:
    """The nearest curve that never falls."""
    measured = np.linspace(0, 10, points) + np.random.default_rng(4).normal(0, 0.3, points)
    x = cp.Variable(points)
    return cp.Problem(cp.Minimize(risk(cp.abs(x - measured), 0.5)), [cp.diff(x) >= 0])


@model
def smooth_image(risk: Risk, side: int = 50) -> cp.Problem:
    """Denoising, with a tail of the jumps between neighbours as the penalty."""
    rng = np.random.default_rng(5)
    patches = np.kron(rng.integers(0, 4, (5, 5)), np.ones((side // 5, side // 5)))
    picture = patches + rng.normal(0, 0.4, (side, side))
    x = cp.Variable((side, side))
    jumps = cp.hstack([cp.vec(cp.diff(x, axis=axis), order="F") for axis in (0, 1)])
    return cp.Problem(cp.Minimize(cp.sum_squares(x - picture) / side**2 + risk(cp.abs(jumps), 0.5)))


@model
def ordered_median(risk: Risk, customers: int = 30, depots: int = 4) -> cp.Problem:
    """Four depots, for the least tail of the customers' distances."""
    places = np.random.default_rng(6).uniform(0, 100, (customers, 2))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    is_open = cp.Variable(customers, boolean=True)
    serves = cp.Variable((customers, customers), nonneg=True)
    rows = [cp.sum(serves, axis=1) == 1, serves <= is_open[None, :], cp.sum(is_open) == depots]
    journeys = cp.sum(cp.multiply(distances, serves), axis=1)
    return cp.Problem(cp.Minimize(risk(journeys, 0.5)), rows)


@model
def whole_shares(risk: Risk, days: int = 1000, stocks: int = 12) -> cp.Problem:
    """A large account in whole shares, of which there may be 400,000 of each."""
    rng = np.random.default_rng(7)
    prices = rng.uniform(5, 60, stocks)
    gains = prices * (rng.uniform(2e-4, 1.5e-3, stocks) + 0.01 * rng.standard_t(4, (days, stocks)))
    shares = cp.Variable(stocks, integer=True)
    rows = [shares >= 0, shares <= 400_000, prices @ shares <= 5e7]
    rows.append(risk(-(gains @ shares), 0.95) <= 4e5)
    return cp.Problem(cp.Maximize(gains.mean(axis=0) @ shares), rows)


@model
def staffing(risk: Risk, scenarios: int = 300, hours: int = 168) -> cp.Problem:
    """A week of eight-hour shifts, with a limit on the tail of each hour's shortfall."""
    rng = np.random.default_rng(8)
    usual = 40 + 25 * np.sin(np.arange(hours) / 3.82)
    calls = rng.poisson(usual, (scenarios, hours)) * rng.lognormal(0, 0.1, (scenarios, 1))
    starts = cp.Variable(hours, nonneg=True)
    on_duty = sum(sp.eye(hours, k=-lag) + sp.eye(hours, k=hours - lag) for lag in range(8))
    present = on_duty @ starts
    rows = [risk(calls[:, hour] - present[hour], 0.9) <= 0 for hour in range(hours)]
    return cp.Problem(cp.Minimize(rng.uniform(1, 1.5, hours) @ starts), rows)
