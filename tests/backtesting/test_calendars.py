"""Series and tables whose holidays or time zone differ from those of the returns."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cvxdrport as dr

DAYS = pd.bdate_range("2021-01-04", periods=150)
DAILY = pd.DataFrame(np.random.default_rng(3).normal(0, 0.01, (150, 3)), DAYS, list("ABC"))


def run(returns, strategy=None, **options):
    return dr.backtest(returns, {"s": strategy or dr.EqualWeight()}, 20, 1, **options)


@pytest.mark.parametrize("hour", [0, 16])
def test_a_series_is_compounded_across_the_two_calendars(hour):
    stamped = DAILY.set_axis(DAYS + pd.Timedelta(hours=hour))
    returns = stamped.drop(stamped.index[[40, 41, 90]])
    index = stamped["A"].drop(stamped.index[[41, 42, 60, *range(100, 105)]]) / 100
    levels = (1 + index).cumprod().reindex(returns.index, method="ffill")
    expected = levels.iloc[20:] / levels.iloc[19]
    result = run(returns, benchmark=index)
    assert_allclose(result.wealth["s"] / result.relative_wealth["s"], expected)
    assert_allclose(run(returns, lambda past: {}, risk_free=index).wealth["s"], expected)


def test_months_may_end_on_different_days():
    ends = pd.date_range("2010-01-31", periods=60, freq="BME")
    returns = DAILY[:60].set_axis(ends)
    index = returns["A"].set_axis(ends.where(np.arange(60) % 12 != 4, ends - pd.offsets.BDay()))
    result = run(returns, benchmark=index)
    expected = (1 + returns["A"][20:]).cumprod()
    assert_allclose(result.wealth["s"] / result.relative_wealth["s"], expected)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (slice(None, None, 5), "a longer return cannot be split"),
        (slice(None, None, 2), "a longer return cannot be split"),
        (np.r_[:50, 65:150], f"no value for {DAYS[50].date()}"),
        (slice(-2), "no value for"),
        (slice(22, None), "no value for"),
    ],
)
def test_a_rarer_or_a_shorter_series_is_refused(rows, message):
    with pytest.raises(ValueError, match=message):
        run(DAILY, benchmark=DAILY["A"].iloc[rows])


@pytest.mark.slow
@pytest.mark.parametrize("zone", ["UTC", "Asia/Tokyo", "Europe/Paris", "America/Los_Angeles"])
@pytest.mark.parametrize("hour", [0, 16, 19, 20, 23])
def test_a_table_of_midnights_holds_days_in_any_zone(zone, hour):
    returns = DAILY.set_axis((DAYS + pd.Timedelta(hours=hour)).tz_localize("America/New_York"))
    pinned = DAILY.abs().div(DAILY.abs().sum(axis=1), axis=0).tz_localize(zone)
    result = run(returns, dr.Robust(lower=pinned, upper=pinned), benchmark=pinned["A"] / 100)
    assert_allclose(result.weights["s"], pinned[19:-1], atol=1e-9)
    expected = (1 + pinned["A"][20:] / 100).cumprod()
    assert_allclose(result.wealth["s"] / result.relative_wealth["s"], expected)


@pytest.mark.parametrize("spell", [pd.Timestamp, np.datetime64, datetime.date.fromisoformat])
def test_metrics_take_dates_without_the_runs_time_zone(spell):
    result = run(DAILY.set_axis((DAYS + pd.Timedelta(hours=16)).tz_localize("America/New_York")))
    pair = "2021-03-01", "2021-03-31"
    found = result.metrics({"March": tuple(map(spell, pair))})
    assert_frame_equal(found, result.metrics({"March": pair}))
    assert found["periods"].item() == 23
