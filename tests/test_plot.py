import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import cvx_ges as ges

RETURNS = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 40)) / 100).add_prefix("$x_")


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.draw_without_rendering()


@pytest.mark.parametrize("g", ["power:2", "power:0.5"])
@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize("scaled", [False, True])
def test_unit_balls_have_norm_one_all_along(ax, g, dual, scaled):
    alphas, size = [0, 0.2, 0.6], ges.numeric.dual_norm if dual else ges.numeric.norm
    assert ges.plot.unit_balls(alphas, g, scaled, ax, dual=dual) is ax
    for alpha, line in zip(alphas, ax.lines, strict=True):
        corners = line.get_xydata()
        points = np.vstack([corners, 0.3 * corners[1:] + 0.7 * corners[:-1]])
        assert size(points, alpha, g, scaled, axis=1) == pytest.approx(1)


def test_distortion_and_norm_curves(ax):
    ges.plot.distortion("power:2", 0.3, 10, ax)
    assert [bar.get_height() for bar in ax.patches] == pytest.approx(
        ges.weights(10, 0.3, "power:2")
    )
    ax.clear()
    curve = ges.plot.norm_against_alpha([-2, 1, 7, 10, -12], ax=ax).lines[0].get_ydata()
    assert curve[[0, 100, -1]] == pytest.approx([8.8, 11.44, 12])


def test_portfolio_bars_add_up(ax):
    result = ges.portfolio.optimize(RETURNS, 0.5)
    for draw, total in [(ges.plot.weights, 1), (ges.plot.risk_contributions, result.risk)]:
        ax.clear()
        widths = [bar.get_width() for bar in draw(result, ax).patches]
        assert len(widths) == 26 and sum(widths) == pytest.approx(total, rel=1e-5)


def test_frontier(ax):
    result = ges.portfolio.frontier(RETURNS.iloc[:, :4], points=4)
    line = ges.plot.frontier(result, ax, label="ES").lines[0]
    assert line.get_xydata() == pytest.approx(result.table[["risk", "expected_return"]].to_numpy())


@pytest.mark.parametrize("method", [lambda x: ges.anomaly.detect(x, 0.9), ges.anomaly.modified_z])
def test_anomalies_mark_the_flags(ax, method):
    result = method(RETURNS.iloc[:, :2].set_axis(pd.date_range("2024", periods=300)))
    with pytest.raises(ges.InputError, match="name="):
        ges.plot.anomalies(result, ax)
    one = result["$x_1"]
    marked = ges.plot.anomalies(result, ax, name="$x_1").lines[-1].get_ydata()
    assert list(marked) == list(one["value"][one["flag"]]) != []
