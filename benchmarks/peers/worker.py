"""Runs in the peers' environment: `worker.py JOB ANSWER` times one call, imports excluded."""

import pickle
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

Call = Callable[[], Any]


def stocks() -> Call:
    from skfolio.datasets import load_sp500_dataset

    return lambda: load_sp500_dataset().pct_change().iloc[1:].to_numpy()


def skfolio(returns: Any, measure: str, objective: str = "MINIMIZE_RISK", **options: Any) -> Call:
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    chosen = {
        "risk_measure": RiskMeasure[measure],
        "objective_function": ObjectiveFunction[objective],
    }
    return lambda: MeanRisk(**chosen, **options).fit(returns).weights_


def skfolio_model(returns: Any, name: str, measure: str | None = None, **options: Any) -> Call:
    from skfolio import RiskMeasure, optimization

    options |= {"risk_measure": RiskMeasure[measure]} if measure else {}
    return lambda: getattr(optimization, name)(**options).fit(returns).weights_


def skfolio_walk(returns: Any, train: int, test: int) -> Call:
    from skfolio import RiskMeasure
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.optimization import MeanRisk

    model, folds = MeanRisk(risk_measure=RiskMeasure.CVAR), WalkForward(test, train)
    return lambda: np.array([p.weights for p in cross_val_predict(model, returns, cv=folds)])


def fortitudo(returns: Any, means: Any, probabilities: Any) -> Call:
    """One optimiser serves every row of means, which it has no public way to take."""
    import fortitudo.tech as ft
    from cvxopt import matrix

    def call() -> Any:
        n, p = means.shape[1], None if probabilities is None else probabilities[:, None]
        model = ft.MeanCVaR(
            returns, -np.eye(n), np.zeros(n), p=p, alpha=0.9, options={"demean": False}
        )
        frontiers = []
        for row in means:
            model._mean, model._expected_return_row = (
                row[None],
                matrix(np.append(-row, [0, 0])[None]),
            )
            frontiers.append(model.efficient_frontier(9))
        return np.mean(frontiers, axis=0)

    return call


def riskfolio(
    returns: Any, measure: str, objective: str = "MinRisk", aversion: float = 2, **limits: float
) -> Call:
    import pandas as pd
    import riskfolio as rp

    def call() -> Any:
        model = rp.Portfolio(returns=pd.DataFrame(returns).add_prefix("asset"), **limits)
        model.assets_stats(method_mu="hist", method_cov="hist")
        if measure == "exact GMD":
            weights = model.owa_optimization(objective, rp.owa_gmd(len(returns)), l=aversion)
        else:
            weights = model.optimization("Classic", measure, objective, l=aversion)
        return weights.to_numpy().ravel()

    return call


def _in_skfolio(frame: Any, model: str, options: dict[str, Any] | None) -> Any:
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk, ObjectiveFunction, RiskBudgeting

    goals = {"cap": ObjectiveFunction.MAXIMIZE_RETURN, "ratio": ObjectiveFunction.MAXIMIZE_RATIO}
    settings = {"risk_measure": RiskMeasure.__members__.get(model.upper(), RiskMeasure.CVAR)}
    settings |= {"objective_function": goals[model]} if model in goals else {}
    if model == "cap":  # the risk of equal weights
        losses = np.sort(-frame.mean(axis=1))
        settings["max_cvar"] = losses[-len(losses) // 20 :].mean()
    kind = RiskBudgeting if model == "parity" else MeanRisk
    return kind(**settings, solver_params=options).fit(frame).weights_


def _in_pypfopt(frame: Any, model: str, options: dict[str, Any] | None) -> Any:
    import pypfopt

    kind, data, goal = {
        "CVaR": (pypfopt.EfficientCVaR, frame, "min_cvar"),
        "CDaR": (pypfopt.EfficientCDaR, frame, "min_cdar"),
        "variance": (pypfopt.EfficientFrontier, frame.cov(), "min_volatility"),
    }[model]
    return list(getattr(kind(frame.mean(), data, solver_options=options), goal)().values())


def _in_riskfolio(frame: Any, model: str, options: dict[str, Any] | None) -> Any:
    import riskfolio as rp

    port = rp.Portfolio(returns=frame)
    port.assets_stats(method_mu="hist", method_cov="hist")
    if options:
        port.sol_params = dict.fromkeys(port.solvers, options)
    return port.optimization("Classic", model.replace("variance", "MV"), "MinRisk").to_numpy()


def inside(returns: Any, library: str, model: str, with_ges: bool) -> Call:
    """The library's own call, with and without the one option that sends it to cvx_ges."""
    import pandas as pd

    import cvx_ges as ges

    frame = pd.DataFrame(returns).add_prefix("asset")
    fit = {"skfolio": _in_skfolio, "PyPortfolioOpt": _in_pypfopt, "Riskfolio-Lib": _in_riskfolio}
    options = {"method": ges.METHOD} if with_ges else None
    fit[library](frame[:300], "CVaR", options)  # for the imports
    return lambda: np.ravel(fit[library](frame, model, options))


def cvqp(returns: Any, P: Any, q: Any, cap: float, **settings: float) -> Call:
    import cvqp as peer
    import scipy.sparse as sp

    n, losses = q.size, -returns
    rows = sp.vstack([np.ones((1, n)), sp.eye(n)], format="csr")
    low, high = np.append(1.0, np.zeros(n)), np.append(1.0, np.full(n, np.inf))
    options = peer.Settings(**settings)
    return lambda: peer.solve(P, q, losses, rows, low, high, 0.95, cap, settings=options).x


def sortedl1(X: Any, y: Any, weights: Any, tol: float) -> Call:
    from sortedl1 import Slope

    model = Slope(lam=weights[::-1].copy(), alpha=1.0, fit_intercept=False, tol=tol)
    return lambda: np.ravel(model.fit(X, y).coef_)


def rsome_inventory(periods: int, budget: float) -> Call:
    import rsome
    from rsome import ro

    def solved() -> float:
        season = 1 + np.sin(np.pi * np.arange(periods) / 12) / 2
        model = ro.Model()
        u = model.rvar(periods)
        made = model.ldr((3, periods))
        for t in range(1, periods):
            made[:, t].adapt(u[:t])
        cost = (np.outer([1, 1.5, 2], season) * made).sum()
        model.minmax(cost, rsome.norm(u, np.inf) <= 1, rsome.norm(u, 1) <= budget)
        stock = 500 + np.tri(periods) @ (made.sum(axis=0) - season * (1000 + 200 * u))
        model.st(made >= 0, made <= 567, made.sum(axis=1) <= 13_600 * periods / 24)
        model.st(stock >= 500, stock <= 2000)
        model.solve(display=False)
        return model.get()

    return solved


if __name__ == "__main__":
    name, options = pickle.loads(Path(sys.argv[1]).read_bytes())
    warnings.simplefilter("ignore")
    call, times = globals()[name](**options), []
    while len(times) < 3 and sum(times) < 10:
        began = time.perf_counter()
        answer = call()
        times.append(time.perf_counter() - began)
    Path(sys.argv[2]).write_bytes(pickle.dumps((min(times), answer)))
