"""Dated inputs never see the future, and finer returns are compounded."""

import numpy as np
import pandas as pd
import pytest

import cvxdrport as dr

BOLD = dr.Utility.paper(risk_aversion=5)
DAYS = pd.bdate_range("2020", "2021-12-31")
HOURS = pd.date_range("2021-03-01", "2021-03-20", freq="h", inclusive="left")
NEW_YORK, TOKYO = "America/New_York", "Asia/Tokyo"


def made_up(dates, seed=0):
    values = np.random.default_rng(seed).normal(4e-4, 0.012, (len(dates), 3))
    return pd.DataFrame(values, dates, ["Oil", "Coal", "Gold"])


DAILY = made_up(DAYS)
BY_MONTH = (1 + DAILY).groupby(DAYS.to_period("M")).prod() - 1
MONTHS = {
    "periods": BY_MONTH.index,
    "first days": BY_MONTH.index.to_timestamp(),
    "last days": BY_MONTH.index.to_timestamp("M"),
    "last trading days": DAILY.groupby(DAYS.to_period("M")).tail(1).index,
}


def arrow(table):
    stamps = pd.Series(table.index).convert_dtypes(dtype_backend="pyarrow")
    return table.set_axis(pd.Index(stamps))


def means_by(unit):
    return lambda returns: returns.groupby(returns.index.tz_localize(None).to_period(unit)).mean()


def respelled(unit, spell):
    return lambda returns: (table := means_by(unit)(returns)).set_axis(spell(table.index))


def rolling(returns):
    return returns.rolling(3, min_periods=1).mean() / 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dates", "forecast"),
    [
        (DAYS[:150], means_by("M")),
        (DAYS[:150], means_by("W")),
        (DAYS[:150], respelled("M", lambda months: months.astype(str))),
        (DAYS[:150], respelled("M", lambda months: months.astype(object))),
        (DAYS[:150].tz_localize(TOKYO), means_by("M")),
        (DAYS[:150], lambda returns: arrow(rolling(returns))),
        (HOURS, means_by("D")),
        (HOURS, respelled("D", lambda days: [day.start_time.date() for day in days])),
        (HOURS[HOURS.hour > 8], respelled("D", lambda days: days.to_timestamp())),
        (HOURS.tz_localize("UTC").tz_convert(NEW_YORK), means_by("D")),
        (HOURS.tz_localize(TOKYO), lambda returns: rolling(returns).tz_convert(NEW_YORK)),
        (HOURS.tz_localize(TOKYO), lambda returns: arrow(rolling(returns).tz_convert("UTC"))),
    ],
)
@pytest.mark.parametrize("spell", [lambda table: table, arrow])
def test_forecasts_made_from_later_returns_move_no_earlier_weight(dates, forecast, spell):
    def weights(returns):
        strategy = dr.Robust(0.0, mean=forecast(returns), lower=0, utility=BOLD)
        run = dr.backtest(spell(returns), strategy, window=50, hold=3, on_failure="raise")
        return run.weights.to_numpy()

    returns, change = made_up(dates), 50 + 3 * 20
    other = pd.concat([returns[:change], made_up(dates, seed=1)[change:]])
    before, after = weights(returns), weights(other)
    assert np.array_equal(before[: change - 50 + 1], after[: change - 50 + 1])
    assert not np.allclose(before[-1], after[-1])


@pytest.mark.parametrize("labels", MONTHS)
def test_a_periods_forecast_is_used_as_soon_as_its_return_is_known(labels):
    def weights(dates, forecasts):
        strategy = dr.Robust(0.0, mean=forecasts, lower=0, utility=BOLD)
        return dr.backtest(BY_MONTH.set_axis(dates), strategy, window=12, hold=1).weights.to_numpy()

    expected = weights(MONTHS["periods"], lambda past: past.iloc[-1] / 10)
    assert np.allclose(weights(MONTHS[labels], BY_MONTH / 10), expected, atol=1e-6)


def monthly_run(labels, **options):
    monthly = BY_MONTH.set_axis(MONTHS[labels])
    return dr.backtest(monthly, dr.EqualWeight(), window=12, hold=1, trading_cost=0, **options)


@pytest.mark.parametrize("labels", MONTHS)
@pytest.mark.parametrize("benchmark", [DAILY["Oil"], arrow(DAILY["Oil"])[::-1], BY_MONTH["Oil"]])
def test_a_finer_benchmark_is_compounded(labels, benchmark):
    active = (BY_MONTH.mean(axis=1) - BY_MONTH["Oil"])[12:]
    found = monthly_run(labels).metrics(benchmark=benchmark)["tracking_error"].item()
    assert found == pytest.approx(active.std() * 12**0.5)


@pytest.mark.parametrize("labels", MONTHS)
def test_a_finer_rate_is_compounded(labels):
    rate = pd.Series(2e-4, DAYS)
    excess = (BY_MONTH.mean(axis=1) - (1.0002 ** rate.groupby(DAYS.to_period("M")).size() - 1))[12:]
    expected = pytest.approx(excess.mean() / excess.std() * 12**0.5)
    assert monthly_run(labels, risk_free=rate).metrics()["sharpe"].item() == expected
    assert monthly_run(labels).metrics(risk_free=rate)["sharpe"].item() == expected


@pytest.mark.parametrize(
    ("benchmark", "message"),
    [
        (BY_MONTH["Oil"].set_axis(MONTHS["last days"])[2::3], "a longer return cannot be split"),
        (100 * (1 + DAILY["Oil"]).cumprod(), "levels of an index"),
        ((1 + BY_MONTH["Oil"]).cumprod(), "levels of an index"),
        (DAILY["Oil"][:-10], "only part of a period"),
        (DAILY["Oil"]["2021-01-20":], "only part of a period"),
        (DAILY["Oil"].drop(DAYS[(DAYS > "2021-05-03") & (DAYS < "2021-05-29")]), "only part"),
        (BY_MONTH["Oil"][:-1], "no value for 2021-12-31"),
        (pd.concat([DAILY["Oil"], DAILY["Oil"][-1:]]), "two rows for 2021-12-31"),
        (DAILY["Oil"].tz_localize("UTC"), "same kind of index"),
    ],
)
def test_a_benchmark_that_cannot_be_compounded_is_refused(benchmark, message):
    with pytest.raises(ValueError, match=message):
        monthly_run("last days").metrics(benchmark=benchmark)


@pytest.mark.slow
@pytest.mark.parametrize(("opens", "hours"), [(22, 24), (18, 23), (20, 8), (9, 7)])
def test_periods_a_year_whether_or_not_a_session_crosses_midnight(opens, hours):
    dates = pd.date_range("2021", "2023", freq="h")
    shifted = dates - pd.Timedelta(hours=opens)
    dates = dates[(shifted.day_of_week < 5) & (shifted.hour < hours)]
    run = dr.backtest(made_up(dates) / 10, dr.EqualWeight(), window=24, hold="Q")
    assert run.periods_per_year == pytest.approx(len(dates) / 2, rel=0.04)


def test_periods_per_year_can_be_given():
    run = dr.backtest(DAILY, dr.EqualWeight(), window=20, hold="M", periods_per_year=244)
    figures = run.metrics().iloc[0]
    assert figures["annual_volatility"] == pytest.approx(figures["std"] * 244**0.5)
    with pytest.raises(ValueError, match="periods_per_year must be a positive number"):
        dr.backtest(DAILY, dr.EqualWeight(), periods_per_year=0)


BOND = pd.DataFrame(
    {"bond": 0.002 + 0.01 * np.tile([1, -1], 18)}, pd.date_range("2010", periods=36, freq="MS")
)


def test_cash_is_held_when_it_last_paid_more_than_the_asset():
    rate = pd.Series(np.where(np.arange(36) < 20, 0.004, -0.002), BOND.index)
    strategy = dr.Robust(0.0, budget=None, lower=0, upper=1, utility=BOLD)
    weights = dr.backtest(BOND, strategy, window=12, hold=1, risk_free=rate).weights.iloc[:, 0]
    assert weights[: 21 - 12].max() < 1e-7 and weights[21 - 12 :].min() > 0.5


def test_with_cash_the_weights_maximise_the_utility_of_the_whole_return():
    strategy = dr.Robust(0.0, budget=None)
    weight = dr.backtest(BOND, strategy, window=12, hold=24, risk_free=0.001).weights.iloc[0, 0]
    grid, std = np.linspace(0, 2, 4001), BOND["bond"][:12].std()
    values = [dr.Utility.paper().worst_case_value(0.001 + 0.001 * y, std * y) for y in grid]
    assert weight == pytest.approx(grid[np.argmax(values)], abs=1e-3)


def test_weights_that_are_rounding_error_have_no_sharpe_ratio():
    noise = {"noise": lambda past: 1e-16 * np.sign(past.mean()), "equal": dr.EqualWeight()}
    run = dr.backtest(DAILY, noise, window=20, hold="M", risk_free=pd.Series(1e-4, DAYS))
    assert run.metrics()["sharpe"].isna().tolist() == [True, False]
    with pytest.raises(ValueError, match="no Sharpe ratio"):
        run.sharpe_difference("noise", "equal")
