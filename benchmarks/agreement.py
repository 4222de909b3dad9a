"""Each objective that we share with skfolio's and Riskfolio's exact models."""

import numpy as np

import cvx_ges as ges

from . import peer
from .data import stocks
from .harness import Row, certified, verdict

AVERSION = 0.1
OBJECTIVES = {
    "min_risk": ("MINIMIZE_RISK", "MinRisk"),
    "max_return": ("MAXIMIZE_RETURN", "MaxRet"),
    "utility": ("MAXIMIZE_UTILITY", "Utility"),
    "max_ratio": ("MAXIMIZE_RATIO", "Sharpe"),
}


def _peers(returns: np.ndarray, gini: bool, objective: str, cap: float) -> dict[str, np.ndarray]:
    first, second = OBJECTIVES[objective]
    capped = objective == "max_return"
    limit = {"max_gini_mean_difference" if gini else "max_cvar": cap} if capped else {}
    measure = "GINI_MEAN_DIFFERENCE" if gini else "CVAR"
    jobs = {"skfolio": {"measure": measure, "objective": first, "risk_aversion": AVERSION, **limit}}
    if not (gini and capped):  # its exact ordered-weight model has no cap
        jobs["riskfolio"] = {
            "measure": "exact GMD" if gini else "CVaR",
            "objective": second,
            "aversion": AVERSION,
            **({"upperCVaR": cap} if capped else {}),
        }
    return {name: peer.call(name, returns=returns, **job)[1] for name, job in jobs.items()}


def _row(gini: bool, objective: str) -> Row:
    returns = stocks()[-150 if gini else -1000 :]
    ordered = ges.portfolio.gini(150) if gini else ges.weights(1000, 0.95)
    cap = 1.2 * ges.portfolio.optimize(returns, ordered_weights=ordered).risk

    def score(weights: np.ndarray) -> float:
        mean, risk = returns.mean(axis=0) @ weights, ges.numeric.owa(-returns @ weights, ordered)
        scores = {"min_risk": -risk, "utility": mean - AVERSION * risk, "max_ratio": mean / risk}
        return scores.get(objective, mean)

    options = {"max_return": {"max_risk": cap}, "utility": {"risk_aversion": AVERSION}}
    ours = ges.portfolio.optimize(
        returns, objective=objective, ordered_weights=ordered, **options.get(objective, {})
    )
    best = score(certified(ours).weights)
    leads = {
        k: (best - score(w)) / abs(best) for k, w in _peers(returns, gini, objective, cap).items()
    }
    return {
        "measure": "Gini, 150 days" if gini else "ES at 0.95, 1,000 days",
        "objective": objective,
        **{
            f"lead over {k}": f"{leads[k]:+.1e}" if k in leads else ""
            for k in ("skfolio", "riskfolio")
        },
        "target": verdict("within 2e-6", min(leads.values()) >= -2e-6),
    }


def run() -> list[Row]:
    return [_row(gini, objective) for gini in (False, True) for objective in OBJECTIVES]
