"""A count that nothing could fill is refused before any memory is taken for it."""

import numpy as np
import pytest

import cvx_ges as ges

RETURNS = np.random.default_rng(0).normal(0, 0.01, (300, 3))
HUGE = 10**12


@pytest.mark.parametrize(
    "call",
    [
        lambda: ges.anomaly.detect(RETURNS[:, 0], 0.9, lookback=HUGE),
        lambda: ges.anomaly.StreamingDetector(0.9, lookback=HUGE),
        lambda: ges.portfolio.frontier(RETURNS, points=HUGE),
        lambda: ges.portfolio.resample(RETURNS, draws=HUGE, points=3),
        lambda: ges.portfolio.resample(RETURNS, draws=2, points=HUGE),
    ],
)
def test_a_huge_count_is_refused(call):
    with pytest.raises(ges.InputError, match="1,000,000,000,000, which is past the limit"):
        call()
