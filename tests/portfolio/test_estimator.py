"""`Optimizer` among scikit-learn's tools."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import definition

import cvx_ges as ges
from cvx_ges.portfolio import Optimizer, RiskScorer

RNG = np.random.default_rng(0)
R = pd.DataFrame(
    RNG.standard_t(4, (300, 3)) * [0.01, 0.02, 0.03],
    pd.date_range("2024-01-01", periods=300),
    list("ABC"),
)
FOLDS = TimeSeriesSplit(2)


# The checks' data are mostly positive, as prices are.
@parametrize_with_checks([Optimizer(0.5, "power:2", options={"check_prices": False})])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_the_score_takes_sample_weights_and_the_benchmark():
    counts = RNG.integers(0, 3, 300)
    for benchmark, series in [(R["C"], R["C"]), ({"C": 1}, R["C"]), (None, 0)]:
        model = Optimizer(0.9, bounds=(0, 0.6), options={"benchmark": benchmark}).fit(R[:200])
        losses = np.repeat((series - R @ model.weights_).to_numpy(), counts)
        assert model.score(R[["C", "A", "B"]], sample_weight=counts) == pytest.approx(
            -definition(losses, 0.9)
        )


def test_options_by_row_are_sliced_under_cross_validation():
    p = pd.Series(0.99 ** np.arange(300), R.index)
    options = {"benchmark": R["A"] / 2, "probabilities": p / p.sum()}
    scores = cross_val_score(Optimizer(options=options), R, cv=FOLDS, error_score="raise")
    for score, (train, test) in zip(scores, FOLDS.split(R), strict=True):
        past, later = R.iloc[train], R.iloc[test]
        own = {"benchmark": past["A"] / 2, "probabilities": p.iloc[train] / p.iloc[train].sum()}
        losses = later["A"] / 2 - later @ ges.portfolio.optimize(past, **own).weights
        assert score == pytest.approx(
            -ges.numeric.risk(losses, 0.95, None, p.iloc[test] / p.iloc[test].sum()), rel=1e-4
        )
    with pytest.raises(ges.InputError, match="same row labels"):
        cross_val_score(
            Optimizer(options={"benchmark": R["A"].to_numpy()}), R, cv=FOLDS, error_score="raise"
        )


def test_a_fixed_measure_compares_levels_fairly():
    search = GridSearchCV(
        Optimizer(), {"alpha": [0.0, 0.9]}, cv=FOLDS, scoring=RiskScorer(0.95)
    ).fit(R)
    assert search.best_params_ == {"alpha": 0.9}
    assert GridSearchCV(Optimizer(), {"alpha": [0.0, 0.9]}, cv=FOLDS).fit(R).best_params_ == {
        "alpha": 0.0
    }
    doubled = make_pipeline(FunctionTransformer(lambda X: 2 * X), Optimizer(0.5)).fit(R)
    assert RiskScorer(0.9)(doubled, R) == pytest.approx(-definition(-doubled.predict(R), 0.9))


def test_the_scorer_gets_the_weights_however_it_is_called():
    weights = np.random.default_rng(1).random(300) ** 4

    def best(estimator, scoring, **more):
        search = GridSearchCV(estimator, {"alpha": [0.8]}, scoring=scoring, cv=FOLDS, **more)
        return search.fit(R, sample_weight=weights).best_score_

    expected = best(Optimizer(), RiskScorer(0.8))
    assert best(Optimizer(), {"es": RiskScorer(0.8)}, refit="es") == pytest.approx(expected)
    with sklearn.config_context(enable_metadata_routing=True):
        routed = Optimizer().set_fit_request(sample_weight=True)
        assert best(routed, RiskScorer(0.8)) == pytest.approx(expected)
        assert best(routed, {"es": RiskScorer(0.8)}, refit="es") == pytest.approx(expected)
        declined = RiskScorer(0.8).set_score_request(sample_weight=False)
        assert best(routed, declined) != pytest.approx(expected)
