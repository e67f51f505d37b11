"""What a portfolio earns and pays, against books kept by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxdrport as dr

SMALL = pd.DataFrame({"A": [0.01, 0.10, -0.05, 0.02], "B": [-0.01, -0.10, 0.05, 0.04]})


def test_drift_and_costs_by_hand():
    result = dr.backtest(SMALL, dr.EqualWeight(), 1, 2, trading_cost=0.01)
    # The halves grow to 0.55 and 0.45, then to 0.5225 and 0.4725.
    turnover = 0.05 / 0.995
    assert_allclose(result.weights["EqualWeight"]["A"], [0.5, 0.55, 0.5])
    assert_allclose(result.gross_returns["EqualWeight"], [0, -0.005, 0.03], atol=1e-15)
    assert_allclose(result.turnover["EqualWeight"], [1, 0, turnover])
    assert_allclose(result.costs["EqualWeight"], [0.01, 0, turnover / 100])
    last = 0.99 * 0.995 * (1 - turnover / 100) * 1.03
    assert_allclose(result.wealth["EqualWeight"], [0.99, 0.99 * 0.995, last])


def test_the_papers_conventions(returns):
    result = dr.backtest(returns, dr.EqualWeight(), 12, 3, drift=False, trading_cost=0)
    assert_allclose(result.returns["EqualWeight"], returns.iloc[12:].mean(axis=1))


@pytest.mark.parametrize("hold", [1, 5, 100])
def test_wealth_matches_books_kept_in_money(returns, hold):
    target = np.array([0.7, -0.4, 0.3, 0.1, 0.0, 0.1])
    rates = pd.Series(np.arange(1, 7) / 1000, returns.columns)
    start = {"Food": 0.5, "Oil": 0.2}
    result = dr.backtest(
        returns, lambda past: target, 12, hold, trading_cost=rates[::-1], initial_weights=start
    )
    money, cash, books = np.array([0.2, 0, 0, 0.5, 0, 0]), 0.3, []
    for step, row in enumerate(returns.to_numpy()[12:]):
        if step % hold == 0:
            total = money.sum() + cash
            total -= np.abs(target * total - money) @ rates
            money, cash = target * total, total * (1 - target.sum())
        money = money * (1 + row)
        books.append(money.sum() + cash)
    assert_allclose(result.wealth["strategy"], books, rtol=1e-12)


def test_an_equal_start_needs_no_first_trade(returns):
    result = dr.backtest(returns, dr.EqualWeight(), 12, initial_weights="equal")
    assert result.turnover.iloc[0, 0] == 0


def test_ruin_ends_one_strategy_only():
    strategies = {"wild": lambda past: [-10, 11], "calm": dr.EqualWeight()}
    with pytest.warns(UserWarning, match="'wild' lost all its wealth at 1"):
        result = dr.backtest(SMALL, strategies, 1, 1, trading_cost=0)
    assert_allclose(result.returns["wild"], [-2.1, np.nan, np.nan])
    assert result.wealth["wild"].tolist() == [0, 0, 0]
    assert result.returns["calm"].notna().all()
    figures = result.metrics().loc["wild"]
    assert figures[["total_return", "max_drawdown", "periods"]].tolist() == [-1, 1, 1]
    assert result.events["event"].tolist() == ["ruined"]
    assert "lost all its wealth" in repr(result)


def test_two_ruinous_losses_do_not_multiply_into_a_gain():
    with pytest.warns(UserWarning, match="lost all"):
        result = dr.backtest(SMALL, lambda past: [-10, 11], 1, 1, trading_cost=0.5)
    assert result.returns.iloc[0, 0] < -1
    assert not result.wealth.any(axis=None)


def test_a_failed_window_keeps_the_drifted_portfolio(returns):
    def fragile(past):
        if past.index[-1] == pd.Timestamp("2011-03"):
            raise KeyError("no signal")
        return np.full(6, 1 / 6)

    with pytest.warns(UserWarning, match="failed in 1 of 12 windows.*2011-04-01.*no signal"):
        result = dr.backtest(returns, fragile, 12, 3)
    expected = ["fragile", pd.Timestamp("2011-04"), "KeyError: 'no signal'"]
    assert result.failures.to_numpy().tolist() == [expected]
    grown = (1 + returns.loc["2011-01":"2011-03"]).prod()
    assert_allclose(result.weights["fragile"].loc["2011-04-01"], grown / grown.sum())
    assert result.turnover.loc["2011-04-01", "fragile"] == 0
    assert result.metrics("Y")["failures"].tolist() == [1, 0, 0]

    with pytest.raises(KeyError, match="no signal") as caught:
        dr.backtest(returns, fragile, 12, 3, on_failure="raise")
    assert "2011-04-01" in caught.value.__notes__[0]
    assert "fragile" in caught.value.__notes__[1]


def test_an_interrupt_is_not_a_failed_window(returns):
    def interrupted(past):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dr.backtest(returns, interrupted, 12)
