import statistics

import numpy as np
import pandas as pd
import pytest

import cvxdrport as dr


def holding(values, dates=None, **options):
    """The backtest of holding one asset with these returns, after one period of history."""
    frame = pd.DataFrame({"A": [-0.01, *values]}, dates)
    return dr.backtest(frame, {"s": dr.EqualWeight()}, 1, 1, **{"trading_cost": 0, **options})


def test_each_figure_by_hand():
    values = [-0.10, 0.05, -0.08, 0.20]
    result = holding(values, pd.date_range("2020-01-31", periods=5, freq="ME"))
    mean, std = statistics.mean(values), statistics.stdev(values)
    assert result.metrics(risk="paper", risk_free=0.002).loc["s"].to_dict() == pytest.approx(
        {
            "mean": mean,
            "std": std,
            "oce_risk": -mean - 0.008695 + 4.9868 * std,
            "sharpe": (mean - 0.002) / std * 12**0.5,
            "total_return": 0.9 * 1.05 * 0.92 * 1.2 - 1,
            "max_drawdown": 1 - 0.9 * 1.05 * 0.92,
            "turnover": 0.25,
            "cost": 0,
            "positions": 1,
            "periods": 4,
            "failures": 0,
            "annual_return": (0.9 * 1.05 * 0.92 * 1.2) ** 3 - 1,
            "annual_volatility": std * 12**0.5,
            "mean_leverage": 1,
            "max_leverage": 1,
            "volatility_ratio": np.nan,
            "ruined": False,
        },
        nan_ok=True,
    )
    assert holding(values, trading_cost=0.002).metrics().loc["s", "cost"] == pytest.approx(0.0005)


@pytest.mark.parametrize(("std", "exact"), [(0.1, 0.1033), (0.2, 0.3052), (5, 23.9506)])
def test_exact_risk_against_values_from_a_conic_solver(std, exact):
    figures = holding([-std / 100, 0, std / 100]).metrics()
    assert 100 * figures.loc["s", "oce_risk"] == pytest.approx(exact, abs=5e-5)


def test_the_second_branch_of_the_papers_risk_and_another_utility():
    result = holding([-0.002, 0, 0.002])
    paper = result.metrics(risk="paper").loc["s", "oce_risk"]
    assert 100 * paper == pytest.approx(0.0361 + 6.7303 * 0.04)
    cvar = result.metrics(utility=dr.Utility.cvar(0.9)).loc["s", "oce_risk"]
    assert cvar == pytest.approx(0.002 * (0.9 / 0.1) ** 0.5)


@pytest.mark.parametrize(
    ("frequency", "yearly"),
    [("B", 252), ("D", 365), ("W", 52), ("MS", 12), ("QE", 4), ("YE", 1), (None, 1)],
)
def test_the_frequency_is_read_from_the_dates(frequency, yearly):
    dates = frequency and pd.date_range("2000", periods=41, freq=frequency, tz="Asia/Tokyo")
    assert holding([0.01, -0.02] * 20, dates).periods_per_year == yearly


def test_evaluation_periods(returns):
    result = dr.backtest(returns, {"z": dr.EqualWeight(), "a": dr.Robust()}, 12)
    expected = result.returns.loc["2012", "a"].mean()
    for periods, name in (
        ("Y", "2012"),
        (12, "2012-01-01 to 2012-12-01"),
        ([("2012", "2012"), ("2011-06", None)], "2012-01-01 to 2012-12-01"),
        ({"late": ("2013", None), "calm": ("2012-01", pd.Timestamp("2012-12-31"))}, "calm"),
    ):
        table = result.metrics(periods)
        assert table.loc[(name, "a"), "mean"] == pytest.approx(expected)
        assert table.loc[name].index.tolist() == ["z", "a"]
    assert result.metrics(35)["periods"].tolist() == [35, 35, 1, 1]
    assert result.metrics("M")[["std", "oce_risk", "sharpe"]].isna().all(axis=None)


def test_a_riskless_series_is_matched_by_date(returns):
    result = dr.backtest(returns, dr.EqualWeight(), 12)
    riskless = returns["Oil"].abs() / 10
    excess = (result.returns["EqualWeight"] - riskless).dropna()
    table = result.metrics(risk_free=riskless[::-1], periods_per_year=4)
    assert table["sharpe"].item() == pytest.approx(2 * excess.mean() / excess.std())


def test_cash_has_no_sharpe_ratio(returns):
    result = dr.backtest(returns, lambda past: {}, 12)
    assert np.isnan(result.metrics(risk_free=0.001)["sharpe"].item())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": "3Y"}, "'Y', 'Q'"),
        ({"periods": 0}, "whole number"),
        ({"periods": []}, "empty"),
        ({"periods": ("2011", "2012")}, "must hold pairs"),
        ({"periods": [("1999", "2000")]}, "no returns. The backtest runs from 2011-01-01"),
        ({"periods": [("then", "now and again")]}, "not a pair of dates"),
        ({"risk": "4.1"}, "'exact' or 'paper'"),
        ({"risk": "paper", "utility": dr.Utility.cvar(0.9)}, "Remove utility"),
        ({"utility": dr.Utility.paper("percent")}, "decimals"),
        ({"risk_free": pd.Series([0.01], [pd.Timestamp("2020")])}, "no value for 2011-01-01"),
        ({"risk_free": pd.Series([0.01])}, "the same kind of index"),
        ({"benchmark": "index"}, "benchmark must be one of"),
    ],
)
def test_bad_options(returns, options, message):
    with pytest.raises(ValueError, match=message):
        dr.backtest(returns, dr.EqualWeight(), 12).metrics(**options)


def test_the_printout_states_the_conventions(returns):
    result = dr.backtest(returns, {"<b>": dr.EqualWeight()}, 12)
    assert "rolling window of 12, hold 3, drifting weights, trading cost 10 bp" in repr(result)
    assert repr(result).splitlines()[2].split()[:4] == [
        "return",
        "volatility",
        "sharpe",
        "leverage",
    ]
    assert f"{result.wealth['<b>'].iloc[-1] ** (1 / 3) - 1:.1%}" in repr(result)
    assert "&lt;b&gt;" in result._repr_html_()
