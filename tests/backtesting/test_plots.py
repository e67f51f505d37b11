import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxdrport as dr

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def render_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


@pytest.fixture
def result(returns):
    return dr.backtest(returns, {"_a $x^$": dr.Robust(0.01), "equal": dr.EqualWeight()}, 24)


@pytest.mark.slow
def test_lines_show_the_results(result):
    ax = result.plot_wealth()
    assert_allclose(ax.lines[1].get_ydata(), [1, *(1 + result.returns["equal"]).cumprod()])
    assert len(ax.get_legend().get_texts()) == 2
    lost = 1 - result.wealth["equal"] / (1 + result.gross_returns["equal"]).cumprod()
    assert_allclose(result.plot_costs().lines[1].get_ydata(), lost)
    (line,) = result.plot_cost_weights().lines
    assert_allclose(line.get_ydata(), [0.01] * 8)


def test_bars_show_the_metric(result):
    given = plt.subplots()[1]
    assert result.plot_metric("mean", "Y", ax=given) is given
    means = [result.returns.loc[year, "equal"].mean() for year in ("2012", "2013")]
    assert_allclose([bar.get_height() for bar in given.containers[1]], means)


def test_long_and_short_weights_are_stacked_apart():
    returns = np.random.default_rng(0).normal(0, 0.03, (10, 8))
    weights = np.append(np.full(6, 0.25), [-0.2, -0.3])
    ax = dr.backtest(returns, lambda past: weights, 4, drift=False).plot_weights()
    assert_allclose(ax.dataLim.intervaly, [-0.5, 1.5])


def test_many_assets_make_a_heat_map():
    returns, weights = (
        np.random.default_rng(0).normal(0, 0.03, (10, 60)),
        np.linspace(-0.1, 0.2, 60),
    )
    ax = dr.backtest(returns, lambda past: weights, 4, drift=False).plot_weights()
    shown = [int(label.get_text()) for label in ax.get_yticklabels()]
    assert shown == np.argsort(-np.abs(weights), kind="stable")[:50].tolist()
    assert_allclose(ax.collections[0].get_array().reshape(50, 6)[:, 0], weights[shown])
    assert ax.get_ylabel() == "The largest 50 of 60 assets"


def test_the_cost_path_shows_the_models_weights(returns):
    ax = dr.Robust(upper=0.4).plot_cost_path(returns, {"Oil": 1.0}, costs=[0.1, 0.001])
    drawn = {t.get_text(): line for t, line in zip(ax.get_legend().texts, ax.lines, strict=True)}
    for column, cost in enumerate([0.001, 0.1]):
        model = {"cost": cost, "upper": 0.4, "previous_weights": np.eye(6)[0]}
        weights = dr.RobustPortfolio.from_returns(returns, **model).solve().weights
        assert_allclose([drawn[a].get_ydata()[column] for a in returns], weights, atol=1e-6)


def test_the_cost_path_stops_where_the_model_is_unbounded(returns):
    ax = dr.Robust().plot_cost_path(returns.iloc[:4], costs=[1e-7, 0.1, 1])
    assert ax.lines[0].get_xdata().tolist() == [0.1, 1]


@pytest.mark.filterwarnings("ignore:.*lost all")
def test_cash_and_ruin_can_be_drawn(returns):
    result = dr.backtest(returns, {"cash": lambda p: {}, "ruin": lambda p: {"Oil": 99}}, 24)
    result.plot_wealth(), result.plot_costs(), result.plot_metric("sharpe", "Q")
    result.plot_weights("cash"), result.plot_weights("ruin")
    with pytest.raises(ValueError, match="No strategy has one cost weight"):
        result.plot_cost_weights()


def test_unknown_names(result):
    with pytest.raises(ValueError, match="'equal'"):
        result.plot_weights("other")
    with pytest.raises(ValueError, match="oce_risk"):
        result.plot_metric("risk")
