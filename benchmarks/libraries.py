"""skfolio, PyPortfolioOpt and Riskfolio-Lib, with ``ges.METHOD`` and with their default solvers."""

import numpy as np

import cvx_ges as ges

from . import peer
from .data import market, stocks
from .harness import Row, check, race, verdict

SPEED_UPS = {  # aimed for, on the stocks and on the larger table
    ("skfolio", "CVaR"): (4, 10),
    ("skfolio", "cap"): (5, None),
    ("skfolio", "ratio"): (3, None),
    ("skfolio", "parity"): (2, None),
    ("PyPortfolioOpt", "CVaR"): (3, 10),
    ("Riskfolio-Lib", "CVaR"): (2, 6),
}
AS_WRITTEN = {"CDaR": (3000, 1.5, 0.0), "variance": (None, 2, 0.03)}  # days, and the most time
WORDS = {"cap": "most return under a CVaR cap", "ratio": "return / CVaR", "parity": "CVaR parity"}


def _loss(returns: np.ndarray, model: str, weights: np.ndarray) -> float:
    """What the model minimises."""
    gains = returns @ weights
    if model == "variance":
        return float(gains.var())
    wealth = np.append(0.0, gains.cumsum())
    losses = (np.maximum.accumulate(wealth) - wealth)[1:] if model == "CDaR" else -gains
    risk = float(ges.numeric.risk(losses, 0.95))
    others = {"cap": -gains.mean(), "ratio": -gains.mean() / risk}
    return risk / np.exp(np.log(weights).mean()) if model == "parity" else others.get(model, risk)


def _row(
    returns: np.ndarray, library: str, model: str, target: float | None
) -> tuple[Row, float, float]:
    (ours, found), (theirs, expected) = (
        peer.call("inside", returns=returns, library=library, model=model, with_ges=with_ges)
        for with_ges in (True, False)
    )
    value, reference = (_loss(returns, model, weights) for weights in (found, expected))
    check(value <= reference + 1e-5 * abs(reference), f"{library}, {model}: the same optimum")
    case = f"{WORDS.get(model, f'least {model}')}, {len(returns):,} x {returns.shape[1]}"
    return race(case, ours, library, theirs, target), ours, theirs


def run() -> list[Row]:
    rows, tables = [], (stocks(), market(12_000, 70))
    for place, returns in enumerate(tables):
        aims = {key: own[place] for key, own in SPEED_UPS.items() if own[place]}
        rows += [_row(returns, *key, target)[0] for key, target in aims.items()]
    for model, (days, factor, extra) in AS_WRITTEN.items():
        for library in dict.fromkeys(library for library, _ in SPEED_UPS):
            row, ours, theirs = _row(tables[0][:days], library, model, None)
            rows.append(row | {"target": verdict("not slower", ours <= factor * theirs + extra)})
    return rows
