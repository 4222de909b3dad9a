"""The hints for keywords that we do not have."""

import numpy as np
import pytest

import cvx_ges as ges
from cvx_ges.portfolio import Optimizer, optimize

RETURNS = np.random.default_rng(0).normal(0, 0.01, (20, 3))


@pytest.mark.parametrize(
    ("keyword", "meant"),
    [
        ("alhpa", "'alpha'"),
        ("max_turnovr", "'max_turnover'"),
        ("holding", "'holdings'"),
        ("Costs", "'costs'"),
    ],
)
def test_the_hint_is_our_name(keyword, meant):
    for call in (
        lambda **given: optimize(RETURNS, **given),
        lambda **given: Optimizer(options=given).fit(RETURNS),
        Optimizer,
        Optimizer().set_params,
    ):
        with pytest.raises(ges.InputError, match=f"option '{keyword}'; try {meant}"):
            call(**{keyword: 1})


@pytest.mark.parametrize("keyword", ["max_return", "min_risk", "min_assets", "max_sharpe", "beta"])
def test_no_hint_is_better_than_a_wrong_one(keyword):
    with pytest.raises(ges.InputError, match=f"'{keyword}'; docs/migrating"):
        optimize(RETURNS, **{keyword: 1})


def test_the_estimator_says_where_an_argument_belongs():
    with pytest.raises(ges.InputError, match="among its options"):
        Optimizer(max_assets=2)
    with pytest.raises(ges.InputError, match="of Optimizer itself"):
        Optimizer(options={"alpha": 0.9}).fit(RETURNS)
