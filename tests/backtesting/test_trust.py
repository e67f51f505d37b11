"""Calendars, interest and fees, figures that must not mislead, and the HTML report."""

import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxdrport as dr
from cvxdrport.backtesting import plots


def noise(dates, columns=2, seed=0):
    return pd.DataFrame(
        np.random.default_rng(seed).normal(0.001, 0.01, (len(dates), columns)), dates
    )


def hours(days):
    return pd.DatetimeIndex([day + pd.Timedelta(hours=h) for day in days for h in range(10, 17)])


@pytest.mark.parametrize(
    ("dates", "yearly"),
    [
        (pd.date_range("2000", periods=150, freq="ME"), 12),
        (pd.date_range("2000", periods=60, freq="QS"), 4),
        (pd.date_range("2000", periods=300, freq="W-FRI"), 52),
        (pd.bdate_range("2000", periods=700), 252),
        (pd.date_range("2000", periods=700, tz="Europe/Warsaw"), 365),
        (hours(pd.bdate_range("2020", periods=120)), 252 * 7),
        (pd.date_range("2020", periods=24 * 90, freq="h"), 365 * 24),
    ],
)
def test_a_hole_in_the_dates_warns_and_changes_no_annual_figure(dates, yearly, recwarn):
    assert dr.backtest(noise(dates), dr.EqualWeight(), 5, 50).periods_per_year == yearly
    assert not recwarn
    first, stop = len(dates) // 3, len(dates) // 2
    between = f"hole between {dates[first - 1]:%Y-%m-%d} and {dates[stop]:%Y-%m-%d}"
    with pytest.warns(dr.DataWarning, match=between):
        result = dr.backtest(noise(dates.delete(slice(first, stop))), dr.EqualWeight(), 5, 50)
    assert result.periods_per_year == yearly


@pytest.mark.parametrize(("hold", "rule"), [("W", "W"), ("M", "ME"), ("Q", "QE"), ("Y", "YE")])
def test_calendar_holds_trade_at_each_last_close(hold, rule):
    dates = pd.bdate_range("2019-01-01", "2021-03-10").drop(pd.to_datetime(["2020-12-31"]))
    seen = []
    result = dr.backtest(noise(dates), lambda past: seen.append(past.index[-1]) or {}, 30, hold)
    closes = dates.to_series().resample(rule).max().iloc[:-1]
    assert seen == closes[closes >= dates[29]].tolist()
    assert result.returns.index[0] == dates[dates > seen[0]][0]


def test_calendar_holds_need_dates_and_a_period_to_hold():
    with pytest.raises(ValueError, match="hold='M' needs returns with dates"):
        dr.backtest(noise(range(50)), dr.EqualWeight(), 5, "M")
    with pytest.raises(ValueError, match="no period begins"):
        dr.backtest(noise(pd.bdate_range("2020", periods=50)), dr.EqualWeight(), 5, "Y")


def test_monthly_defaults_warn_on_daily_data():
    with pytest.warns(UserWarning, match="try window=252 and hold='M'"):
        dr.backtest(noise(pd.bdate_range("2020", periods=70)), dr.EqualWeight())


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


@pytest.fixture
def troubled(returns):
    def broken(past):
        raise ValueError("<i>no</i>")

    returns = returns.rename(columns={"Oil": "<script>alert(1)</script>", "Coal": "$x^$"})
    returns.iloc[20, 0] = np.nan
    strategies = {
        "<b>wild</b>": lambda past: {"Gold": 60.0},
        "broken": broken,
        "fine": dr.Robust(lower=0),
    }
    with pytest.warns(UserWarning):
        return dr.backtest(returns, strategies, 12, initial_weights="equal")


def test_ruin_and_failure_print_no_normal_row(troubled):
    wild, broken, fine = repr(troubled).splitlines()[3:6]
    assert re.search(r"RUINED 2011-\d\d-01 +-100.0% +- +- ", wild)
    assert re.fullmatch(r"broken +FAILED in every window( +-)+", broken)
    assert fine.split()[1] == "ok"
    figures = troubled.metrics()
    assert figures["ruined"].tolist() == [True, False, False]
    assert np.isnan(figures["sharpe"].iloc[0])
    with pytest.raises(ValueError, match="it lost all its wealth"):
        troubled.sharpe_difference("<b>wild</b>", "fine")


def test_the_report_is_one_file_in_which_names_stay_text(troubled, tmp_path):
    class Reader(HTMLParser):
        tags, sources, text = set(), [], ""

        def handle_starttag(self, tag, attributes):
            self.tags.add(tag)
            self.sources += [value for name, value in attributes if name in ("src", "href")]

        def handle_data(self, data):
            self.text += data

    troubled.to_html(tmp_path / "report.html")
    (reader := Reader()).feed((tmp_path / "report.html").read_text("utf-8"))
    assert not reader.tags & {"script", "b", "i", "link"}
    assert len(reader.sources) == 7
    assert all(source.startswith("data:image/png;base64,") for source in reader.sources)
    shown = ["<script>alert(1)</script>", "<b>wild</b>", "ValueError: <i>no</i>", "Robust(lower=0)"]
    for text in [*shown, "missing while held", "RUINED", "Drawdown", "Leverage", "Turnover"]:
        assert text in reader.text


def test_assets_that_never_have_a_whole_window_are_named():
    frame = noise(pd.bdate_range("2000", periods=40), 3, seed=3)
    frame.iloc[::8, 1] = frame.iloc[2, 2] = np.nan
    with pytest.warns(UserWarning) as caught:
        dr.backtest(frame, dr.EqualWeight(), 10, 5)
    assert (
        f"1 of 3 assets never had a whole window, so no strategy saw them: {frame.columns[1]!r}"
        in str(caught[-1].message)
    )


def test_the_report_says_when_it_draws_only_some_weights(monkeypatch):
    monkeypatch.setattr(plots, "MOST_PANELS", 1)
    strategies = {"one": lambda past: [1, 0], "other": lambda past: [0, 1]}
    result = dr.backtest(noise(pd.bdate_range("2000", periods=9), 2, seed=3), strategies, 2)
    assert "the first 1 of 2 strategies" in result.to_html()


def test_the_interval_matches_the_normal_theory_for_independent_returns():
    """Jobson and Korkie's variance of a difference of Sharpe ratios, as Memmel corrected it."""
    frame = noise(pd.bdate_range("2000", periods=2001), 2, seed=3)
    strategies = {"one": lambda past: [1, 0], "both": lambda past: [0.5, 0.5]}
    result = dr.backtest(frame, strategies, 1, 2000, drift=False, trading_cost=0)
    found, net = result.sharpe_difference("one", "both"), result.returns
    (a, b), rho = net.mean() / net.std(), net.corr().iloc[0, 1]
    error = np.sqrt((2 - 2 * rho + (a * a + b * b) / 2 - a * b * rho**2) / 2000 * 252)
    assert found["difference"] == pytest.approx((a - b) * 252**0.5)
    ends = found["difference"] + 1.96 * error * np.array([-1, 1])
    assert_allclose(found[["low", "high"]], ends, atol=0.3 * error)
    assert found.equals(result.sharpe_difference("one", net["both"]))


def test_blocks_widen_the_interval_for_returns_that_persist():
    frame = noise(range(1201), 2).rolling(6, min_periods=1).mean()
    result = dr.backtest(frame, {"a": lambda past: [1, 0], "b": lambda past: [0, 1]}, 1, 1200)
    single, blocked = (result.sharpe_difference("a", "b", block=k) for k in (1, None))
    assert blocked["high"] - blocked["low"] > 1.7 * (single["high"] - single["low"])
