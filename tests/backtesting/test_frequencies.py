"""Holes in the dates, the periods in a year, and rebalances by the calendar."""

import pandas as pd
import pytest

import cvxdrport as dr
from tests.helpers import noise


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
