"""The dial on risk, the aversion that a result implies, and the frontier."""

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxdrport as dr
from tests.helpers import market

# Monthly moments, with an annual Sharpe ratio of about 0.7 at best.
MEAN, COV = np.linspace(0.003, 0.005, 6), market(6)[1] / 1e4


def mean_variance(aversion, mean=MEAN, cov=COV):
    """The fully invested weights that maximise mean − aversion · variance / 2."""
    tilt, safest = np.linalg.solve(cov, mean) / aversion, np.linalg.solve(cov, np.ones(6))
    return tilt + (1 - tilt.sum()) * safest / safest.sum()


@pytest.mark.parametrize("months", [1 / 21, 1, 12])
def test_the_dial_gives_nearly_the_mean_variance_portfolio(months):
    utility = dr.Utility.paper(risk_aversion=8)
    result = dr.RobustPortfolio(months * MEAN, months * COV, utility=utility).solve()
    assert result.risk_aversion == pytest.approx(8, rel=0.02)
    assert_allclose(result.weights, mean_variance(8), atol=0.01)
    slope = utility.worst_case_gradient(result.expected_return, result.volatility)[0]
    assert slope == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    "model",
    [{}, {"utility": dr.Utility.cvar(0.9), "objective": "oce_risk"}, {"objective": "oce_risk"}],
)
def test_the_implied_aversion_gives_the_same_portfolio(model):
    result = dr.RobustPortfolio(MEAN, COV, **model).solve()
    assert_allclose(result.weights, mean_variance(result.risk_aversion), atol=1e-7)


@pytest.mark.filterwarnings("error")
def test_the_aversion_is_the_same_in_percent():
    returns = pd.DataFrame(np.random.default_rng(0).normal(0.01, 0.04, (60, 4)))
    decimal, percent = (
        dr.RobustPortfolio.from_returns(
            scale * returns, utility=dr.Utility.paper(units, risk_aversion=5), radius="auto"
        )
        for units, scale in (("decimal", 1), ("percent", 100))
    )
    assert_allclose(percent.solve().weights, decimal.solve().weights, atol=1e-8)
    assert percent.solve().risk_aversion == pytest.approx(decimal.solve().risk_aversion)
    assert_allclose(percent.frontier(4).weights, decimal.frontier(4).weights, atol=1e-7)


def test_bad_aversions():
    for aversion in (0, -1, np.inf, np.nan, "5"):
        with pytest.raises(ValueError, match="risk_aversion must be a positive number"):
            dr.Utility.paper(risk_aversion=aversion)
    with pytest.raises(ValueError, match="Did you mean risk_aversion=5"):
        dr.Utility.paper(5)


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"lower": 0},
        {
            "radius": 0.005,
            "cost": dr.Costs(0.001, impact=0.001),
            "previous_weights": np.ones(6) / 6,
        },
        {"max_volatility": 0.028, "utility": dr.Utility.cvar(0.9), "objective": "oce_risk"},
    ],
)
def test_each_row_of_the_frontier_is_a_solve_and_they_are_spread_out(model):
    mean = pd.Series(MEAN, list("abcdef"))
    frontier = dr.RobustPortfolio(mean, COV, **model).frontier(8)
    assert len(frontier.table) == 8 and frontier.table.index.is_monotonic_decreasing
    for aversion, row in frontier.table.iterrows():
        same = model | {"utility": dr.Utility.paper(risk_aversion=aversion), "objective": "utility"}
        result = dr.RobustPortfolio(mean, COV, **same).solve()
        assert_allclose(frontier.weights.loc[aversion, mean.index], result.weights, atol=1e-6)
        assert_allclose(row, [getattr(result, name) for name in row.index], atol=1e-6)
    steps = np.diff(frontier.table["volatility"])
    assert steps.min() > 0 and steps.max() < 0.35 * steps.sum()


def test_the_long_only_frontier_runs_from_the_least_risk_to_the_best_asset():
    table = dr.RobustPortfolio(MEAN, COV, lower=0).frontier().table
    least = mean_variance(1e12)
    assert least.min() > 0
    assert table["volatility"].iloc[0] == pytest.approx(np.sqrt(least @ COV @ least), rel=1e-3)
    assert table["expected_return"].iloc[-1] == pytest.approx(MEAN.max(), rel=1e-3)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:DRADMM stopped")
def test_the_frontier_takes_another_solver_but_no_early_stop():
    model = dr.RobustPortfolio(MEAN, COV, lower=0)
    for aversion, volatility in model.frontier(4, solver="CLARABEL").table["volatility"].items():
        ours = dr.RobustPortfolio(
            MEAN, COV, lower=0, utility=dr.Utility.paper(risk_aversion=aversion)
        )
        assert volatility == pytest.approx(ours.solve().volatility, rel=0.01)
    with pytest.raises(RuntimeError, match="user_limit"):
        model.frontier(4, max_iters=1, polish=False)


def test_a_frontier_of_one_portfolio_or_none():
    assert_allclose(dr.RobustPortfolio(MEAN, COV, lower=1 / 6).frontier(3).weights, 1 / 6)
    with pytest.raises(ValueError, match="points must be at least 2"):
        dr.RobustPortfolio(MEAN, COV).frontier(1)
    with pytest.raises(ValueError, match="no frontier"):
        dr.RobustPortfolio(MEAN, 0 * COV, lower=0).frontier()
    with pytest.raises(dr.InfeasibleError):
        dr.RobustPortfolio(MEAN, COV, upper=0.1).frontier()


def test_the_plot_and_the_printout():
    frontier = dr.RobustPortfolio(MEAN, COV, cost=0.001).frontier(5)
    table, ax = frontier.table, matplotlib.figure.Figure().subplots()
    before, after = frontier.plot(ax=ax).lines
    assert_allclose(before.get_xydata(), table[["volatility", "expected_return"]])
    assert_allclose(after.get_ydata(), table["expected_return"] - table["cost"])
    assert [float(text.get_text()) for text in ax.texts] == list(table.index)
    assert "per period" in repr(frontier) and "<table" in frontier._repr_html_()
