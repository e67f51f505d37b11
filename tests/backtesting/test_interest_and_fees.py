"""Interest, fees and the figures of leverage, against sums by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxdrport as dr


@pytest.mark.parametrize("target", [[1.3, -0.6], [1.5, 0.2]])
def test_impact_fees_and_interest_against_a_ledger_in_money(returns, target):
    returns, target = returns.iloc[:, :2], np.array(target)
    rate = pd.Series(np.linspace(0, 0.004, 48), returns.index)
    costs = dr.Costs(0.002, sell=0.004, impact=0.01, power=1.5, borrow=[0.0, 0.003])
    result = dr.backtest(returns, lambda past: target, 12, 4, trading_cost=costs, risk_free=rate)
    stocks, cash, wealth = np.zeros(2), 1.0, []
    for row in range(12, 48):
        if row % 4 == 0:
            value = stocks.sum() + cash
            trade = target - stocks / value
            value *= (
                1 - (np.where(trade > 0, 0.002, -0.004) * trade + 0.01 * abs(trade) ** 1.5).sum()
            )
            stocks, cash = value * target, value * (1 - target.sum())
        cash = cash * (1 + rate.iloc[row]) - 0.003 * max(-stocks[1], 0)
        stocks = stocks * (1 + returns.iloc[row].to_numpy())
        wealth.append(stocks.sum() + cash)
    assert_allclose(result.wealth["strategy"], wealth, rtol=1e-12)
    net = result.returns["strategy"]
    for given, excess in (({}, net - rate.iloc[12:]), ({"risk_free": 0.0}, net)):
        sharpe = result.metrics(**given).loc["strategy", "sharpe"]
        assert sharpe == pytest.approx(excess.mean() / excess.std() * 12**0.5)
    assert "20 bp to buy and 40 bp to sell, impact coefficient 0.01, borrow by asset" in repr(
        result
    )


def test_an_annual_rate_is_not_taken_silently(returns):
    with pytest.warns(UserWarning, match="makes 36% a year.*divide an annual rate by 12"):
        dr.backtest(returns, dr.EqualWeight(), 12, risk_free=0.03)
    with pytest.warns(UserWarning, match="makes 36% a year"):
        dr.backtest(returns, dr.EqualWeight(), 12).metrics(risk_free=0.03)


def test_leverage_promise_and_tracking_by_hand(returns):
    weights = np.array([0.9, -0.4, 0.5, 0, 0, 0])
    strategies = {"own": lambda past: weights, "robust": dr.Robust(covariance="ewm")}
    result = dr.backtest(returns, strategies, 24, 12, drift=False, trading_cost=0)
    net, index = returns.iloc[24:] @ weights, returns["Gold"]
    promised = [(returns.iloc[first : first + 24] @ weights).var() for first in (0, 12)]
    figures, active = result.metrics(benchmark=index).loc["own"], net - index.iloc[24:]
    assert figures["mean_leverage"] == pytest.approx(1.8)
    assert figures["volatility_ratio"] == pytest.approx(net.std() / np.mean(promised) ** 0.5)
    assert figures["tracking_error"] == pytest.approx(active.std() * 12**0.5)
    assert figures["information_ratio"] == pytest.approx(active.mean() / active.std() * 12**0.5)
    assert result.metrics(benchmark="own").loc["own", "tracking_error"] == 0
    first = dr.RobustPortfolio.from_returns(returns.iloc[:24], "ewm", cost=0.001).solve()
    assert result.rebalances["volatility"][2] == pytest.approx(first.volatility)
