"""Each warning names its fix, and the fix ends it."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import OAS

import cvxdrport as dr

RNG = np.random.default_rng(0)
RETURNS = pd.DataFrame(RNG.normal(0.01, 0.02, (90, 12)) + RNG.normal(0, 0.04, (90, 1)))
SHORT, EQUAL = RETURNS[:30], np.full(12, 1 / 12)
NAMED = RETURNS.set_axis(list("ABCDEFGHIJKL"), axis=1)
BOLD = dr.Utility.paper(risk_aversion=2)


def warned(returns, **model):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dr.RobustPortfolio.from_returns(returns, **model).solve()
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("returns", "model", "cause", "fix"),
    [
        (SHORT, {}, "12 assets is estimated from only 30 periods", "radius='auto'"),
        (SHORT, {"cost": 0.001, "lower": -1, "upper": 1}, "from only 30 periods", "lower=0"),
        (RETURNS, {"covariance": "ewm", "halflife": 8}, "from only 23 periods", "ledoit_wolf"),
        (RETURNS, {"previous_weights": 100 * EQUAL}, "previous_weights sum to 100", "by 100"),
        (RETURNS, {"previous_weights": 100 * EQUAL, "budget": None}, "sum to 100", "by 100"),
        (RETURNS, {"benchmark": 100 * EQUAL}, "benchmark sum to 100", "by 100"),
        (RETURNS, {"lower": 0, "upper": 2}, "upper has 2", "by 100"),
        (RETURNS, {"lower": -10}, "lower has -10", "by 100"),
        (RETURNS, {"max_volatility": 10}, "max_volatility is 10", "per period"),
        (RETURNS / 4, {"max_volatility": 0.05}, "max_volatility is 0.05", "per period"),
        (RETURNS / 4, {"benchmark": EQUAL, "max_tracking_error": 0.02}, "own vol", "per period"),
        (RETURNS / 4, {"cost": dr.Costs(borrow=0.005)}, "borrow is typically", "per period"),
        (RETURNS, {"max_turnover": 20}, "max_turnover is 20", "by 100"),
        (NAMED, {"constraints": ["A + B <= 10"]}, "'A + B <= 10'", "by 100"),
        (NAMED, {"constraints": ["7 * A + B <= 10", "B <= 5"]}, "'B <= 5'", "by 100"),
        (NAMED, {"constraints": "-2 <= active(A) <= 2", "benchmark": EQUAL}, "active", "by 100"),
        (RETURNS, {"mean": 100 * RETURNS.mean(), "lower": 0}, "forecasts", "per period"),
        (RETURNS, {"utility": BOLD}, "leverage is", "radius='auto'"),
    ],
)
def test_a_warning_names_the_cause_and_the_fix(returns, model, cause, fix):
    (message,) = warned(returns, **model)
    assert cause in message and fix in message


@pytest.mark.parametrize(
    ("returns", "model"),
    [
        (RETURNS[:36], {}),
        (SHORT, {"radius": "auto"}),
        (SHORT, {"lower": 0}),
        (SHORT, {"max_leverage": 2}),
        (SHORT, {"D": np.eye(12), "d": 0}),
        (SHORT, {"cost": 0.1}),
        (SHORT, {"covariance": "ledoit_wolf"}),
        (SHORT, {"covariance": OAS()}),
        (RETURNS, {"previous_weights": 100 * EQUAL, "budget": 100, "lower": 0, "upper": 20}),
        (RETURNS, {"lower": -1, "upper": 2}),
        (RETURNS, {"lower": 0, "upper": 1e6}),
        (RETURNS, {"mean": RETURNS.mean(), "max_volatility": 0.1}),
        (RETURNS, {"benchmark": EQUAL, "max_tracking_error": 0.02}),
        (RETURNS, {"benchmark": 0 * EQUAL, "budget": 0, "max_tracking_error": 0.02}),
        (RETURNS, {"cost": dr.Costs(borrow=0.03 / 12)}),
        (RETURNS, {"max_turnover": 2}),
        (NAMED, {"constraints": ["7 * A + 12 * B <= 10", "A + B <= 1.3"]}),
        (RETURNS, {"utility": BOLD, "radius": "auto"}),
        (RETURNS, {"utility": BOLD, "max_leverage": 8}),
        (RETURNS, {"utility": dr.Utility.paper(risk_aversion=50)}),
    ],
)
def test_a_sound_model_is_silent(returns, model):
    assert warned(returns, **model) == []


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_backtest_warns_once_for_each_strategy(jobs):
    strategies = {"exact": dr.Robust(), "auto": dr.Robust(radius="auto")}
    with pytest.warns(UserWarning, match="'exact', first at 30: The sample cov") as caught:
        dr.backtest(RETURNS, strategies, 30, 12, n_jobs=jobs)
    assert len(caught) == 1


def test_the_estimator_warns():
    with pytest.warns(UserWarning, match="from only 30 periods"):
        dr.RobustEstimator().fit(SHORT)


@pytest.mark.parametrize("factor", [12, 252, 1e4, 1 / 12])
def test_a_covariance_in_another_unit(factor):
    *others, message = warned(RETURNS, covariance=lambda past: factor * past.cov(), lower=0)
    assert f"typically {factor:.3g} times those of the returns" in message
    # Volatilities as large as these do not suit the utility either.
    assert ["seem to be in percent" in other for other in others] == [True] * (factor > 100)


def test_a_covariance_that_follows_a_crisis_is_no_mistake():
    crisis = pd.concat([RETURNS[:-10] / 8, RETURNS[-10:]])
    assert not warned(crisis, covariance=lambda past: past.tail(10).cov(), lower=0)


def test_a_backtest_warns_of_an_annual_borrow_fee():
    options = {"window": 30, "hold": 12, "periods_per_year": 252}
    with pytest.warns(UserWarning, match="makes 252% a year.*divide an annual fee by 252"):
        dr.backtest(RETURNS, dr.EqualWeight(), trading_cost=dr.Costs(borrow=0.01), **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        dr.backtest(RETURNS, dr.EqualWeight(), trading_cost=dr.Costs(borrow=0.01 / 252), **options)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("risk_aversion", r"Write utility=Utility.paper\(risk_aversion="),
        ("max_levrage", "Did you mean 'max_leverage'"),
        ("xyz", "It takes .*lower"),
    ],
)
@pytest.mark.parametrize(
    "make",
    [
        dr.Robust,
        dr.RobustEstimator,
        lambda **m: dr.RobustPortfolio.from_returns(RETURNS, **m),
        lambda **m: dr.RobustPortfolio([0.01], [[0.002]], **m),
    ],
)
def test_an_unknown_argument_gets_advice(make, name, advice):
    with pytest.raises(TypeError, match=f"has no argument '{name}'. {advice}"):
        make(**{name: 5})


def test_the_constructor_says_which_arguments_belong_to_from_returns():
    with pytest.raises(TypeError, match=r"no argument 'halflife'.*belongs to from_returns"):
        dr.RobustPortfolio([0.01], [[0.002]], halflife=5)


@pytest.mark.parametrize(
    ("mean", "risk", "model", "message"),
    [
        ([7.2, 3.5], 0.15, {}, "forecasts in mean.*percent"),
        ([6.0, 6.0], 0.15, {}, "forecasts in mean.*percent"),
        ([0.6, 0.58], 0.04, {}, "forecasts in mean.*percent"),
        ([0.05, 0.02], 0.012, {}, "forecasts in mean.*percent"),
        ([0.07, 0.03], 0.15, {"max_leverage": 200}, "max_leverage is 200.*percent"),
        ([0.07, 0.03], 0.15, {"max_leverage": 130}, "max_leverage is 130.*percent"),
        ([0.041, 0.043], 0.005, {}, None),
        ([0.07, 0.03], 0.15, {"max_leverage": 10}, None),
        ([0.07, 0.03], 0.15, {"max_leverage": 1e6}, None),
        ([0.07, 0.03], 0.15, {"lower": 0, "upper": 1, "max_trade": 1, "budget": 0.99}, None),
    ],
)
def test_the_constructor_doubts_only_what_looks_like_percent(mean, risk, model, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dr.RobustPortfolio(mean, np.eye(2) * risk**2, **model)
    assert len(caught) == (message is not None)
    assert all(re.search(message, str(each.message)) for each in caught)


def test_a_tail_in_place_of_the_level_of_a_cvar():
    result = dr.RobustPortfolio([0.01, 0.01], np.eye(2) / 400).solve()
    for function in (result.worst_case_cvar, dr.Utility.cvar):
        with pytest.warns(UserWarning, match="pass level=0.95") as caught:
            function(0.05)
        assert caught[0].filename == __file__
