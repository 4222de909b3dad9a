"""What to tell someone who gives a keyword that we do not have."""

import difflib
from collections.abc import Iterable

from .._errors import InputError

_NEAR = 0.8  # of difflib's ratio; max_weight and max_short have 0.74
_ARGUMENTS = ("alpha", "objective", "bounds", "probabilities")

# Ours, with the keywords of PyPortfolioOpt, skfolio, Riskfolio-Lib and SciPy that mean it.
_THEIRS = {
    "alpha, the confidence level": "beta cvar_beta cdar_beta confidence confidence_level level",
    "bounds=(lower, upper)": "weight_bounds min_weight min_weights max_weight max_weights lowerlng "
    "upperlng lb ub long_only allow_short short sht",
    "objective": "objective_function obj",
    "g, ordered_weights, losses or measure": "risk_measure rm",
    "g": "distortion",
    "ordered_weights": "owa_w",
    "probabilities": "sample_weight sample_weights",
    "min_return": "target_return lowerret",
    "max_risk": "target_cvar target_cdar target_risk max_cvar max_cdar uppercvar uppercdar",
    "risk_aversion": "l",
    "risk_free": "risk_free_rate rf",
    "expected_returns": "mu overwrite_expected_return",
    "uncertainty": "mu_uncertainty_set_estimator",
    "wasserstein": "wasserstein_ball_radius",
    "budget=(lower, upper)": "min_budget max_budget",
    "budget=0, with bounds that allow short positions": "market_neutral",
    "budgets, with objective='risk_parity'": "risk_budget risk_budgets b",
    "max_short, for the sum of the short positions": "budgetsht",
    "bounds for each short position, or max_short for their sum": "uppersht",
    "max_leverage, which counts short positions too": "max_long leverage",
    "groups": "sector_mapper sector_lower sector_upper group_cardinalities",
    "constraints or groups": "linear_constraints left_inequality right_inequality ainequality "
    "binequality a_ub b_ub a_eq b_eq add_constraint add_constraints",
    "holdings": "previous_weights w_prev current_weights initial_weights",
    "max_turnover, which limits the sum of all trades": "turnover allowto",
    "costs": "transaction_cost transaction_costs fees",
    "max_assets": "cardinality card",
    "max_assets or min_position": "integrality",
    "min_position": "threshold_long threshold_short",
    "penalty": "l1_coef l2_coef gamma add_objective",
    "benchmark": "benchindex benchweights benchmark_weights benchmark_returns",
    "max_risk=RiskCap(limit, measure='volatility', benchmark=...)": "max_tracking_error allowte te",
    "max_volatility": "target_volatility max_standard_deviation upperdev",
    "max_volatility, which is its square root": "max_variance",
    "tol or time_limit; the solver is chosen for you": "solver solvers solver_options "
    "solver_params method maxiter",
    "verbose": "disp",
    "train, in walk_forward": "train_size",
    "test, in walk_forward": "test_size",
    "expanding, in walk_forward": "expand_train expend_train",
    "points, in frontier": "efficient_frontier_size",
}
_OURS = {theirs: ours for ours, names in _THEIRS.items() for theirs in names.split()}


def _is_near(name: str, known: str) -> bool:
    """A slip of the finger. The opposite limit, or another quantity's, is none."""
    limits = {word[:4] for word in (name, known)} == {"min_", "max_"}
    same_start = name[:4] == known[:4] and name[3:4] == "_"
    if same_start:
        name, known = name[4:], known[4:]
    return not limits and difflib.SequenceMatcher(None, name, known).ratio() >= _NEAR


def unknown(name: str, options: Iterable[str]) -> InputError:
    key, hint = name.lower(), ""
    near = [own for own in (*options, *_ARGUMENTS) if own != name and _is_near(key, own)]
    if key in _OURS:
        hint = f"; use {_OURS[key]}"
    elif near:
        hint = f"; try {difflib.get_close_matches(key, near, 1, 0)[0]!r}"
    return InputError(f"unknown option {name!r}{hint}")
