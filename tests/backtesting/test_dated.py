"""Inputs that change over time, universes, delays, dates to trade on, and benchmarks."""

import pickle
from html import unescape

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cvxdrport as dr
from cvxdrport.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:Returns are missing", "ignore:The radius outweighs")
BOLD = dr.Utility.paper(risk_aversion=5)
WINDOW, CUT = 24, 33


def numbers(returns, seed, low, high):
    values = np.random.default_rng(seed).uniform(low, high, returns.shape)
    return pd.DataFrame(values, returns.index, returns.columns)


def risk_models(returns, seed):
    rng, factors = np.random.default_rng(seed), ["beta", "size"]
    return pd.Series(
        {
            date: dr.FactorCovariance(
                pd.DataFrame(rng.normal(1, 0.5, (6, 2)), returns.columns, factors)[::-1],
                rng.uniform(1e-3, 2e-3),
                np.diag([1e-3, 2e-4]),
            )
            for date in returns.index
        }
    )


def index_weights(returns, seed):
    table = numbers(returns, seed, 1, 2)
    return table.div(table.sum(axis=1), axis=0)


def sectors(returns, seed):
    return numbers(returns, seed, 0, 1).rank(axis=1).gt(3).map({True: "X", False: "Y"}.get)


def uniform(low, high):
    return lambda returns, seed: numbers(returns, seed, low, high)


def level(low, high):
    return lambda returns, seed: numbers(returns, seed, low, high)["Oil"]


# For each input: how to make its table, and the arguments that hold a value of it.
INPUTS = {
    "mean": (uniform(0, 0.01), lambda v: {"mean": v}),
    "lower": (uniform(0.05, 0.15), lambda v: {"lower": v}),
    "upper": (uniform(0.2, 0.3), lambda v: {"upper": v}),
    "one upper bound": (level(0.2, 0.3), lambda v: {"upper": v}),
    "benchmark": (index_weights, lambda v: {"benchmark": v, "relative": True}),
    "active rows": (index_weights, lambda v: {"benchmark": v, "constraints": "active(Oil) == 0"}),
    "max_active": (uniform(0.01, 0.05), lambda v: {"max_active": v, "benchmark": np.ones(6) / 6}),
    "max_trade": (uniform(0.0, 0.05), lambda v: {"max_trade": v}),
    "max_turnover": (level(0.01, 0.1), lambda v: {"max_turnover": v}),
    "budget": (level(0.8, 1.0), lambda v: {"budget": v}),
    "cost": (uniform(0, 0.002), lambda v: {"cost": v}),
    "impact": (uniform(0, 0.02), lambda v: {"cost": dr.Costs(0.0001, impact=v)}),
    "radius": (uniform(0.005, 0.02), lambda v: {"radius": v}),
    "exposures": (uniform(0.5, 1.5), lambda v: {"groups": {"b": v}, "constraints": "b == 1"}),
    "sectors": (sectors, lambda v: {"groups": v, "constraints": "X == 0.3"}),
    "ahead": (uniform(0, 0.02), lambda v: {"ahead": [v], "cost": dr.Costs(impact=0.02)}),
    "risk model": (risk_models, lambda v: {"covariance": v, "constraints": "beta == 1"}),
}


def run(returns, model, **options):
    strategy = {"s": dr.Robust(**{"utility": BOLD, "lower": -1, "cost": 0.0001} | model)}
    options = {"initial_weights": "equal", "on_failure": "raise", "hold": 2} | options
    return dr.backtest(returns, strategy, WINDOW, **options)


def spliced(first, second):
    """The rows from CUT on, which the rebalances from CUT + 1 on may see, are the second's."""
    return pd.concat([first.iloc[:CUT], second.iloc[CUT:]])


@pytest.mark.slow
@pytest.mark.parametrize("name", INPUTS)
def test_a_later_change_moves_no_earlier_weight(returns, name):
    make, holding = INPUTS[name]
    table = make(returns, 0)
    one, other = (
        run(returns, holding(each), hold=1).weights
        for each in (table, spliced(table, make(returns, 1)))
    )
    first = CUT + 1 - WINDOW
    assert_frame_equal(one.iloc[:first], other.iloc[:first], check_exact=True)
    assert (one.iloc[first] - other.iloc[first]).abs().max() > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", INPUTS)
def test_a_table_and_a_function_give_the_model_of_each_window(returns, name):
    make, holding = INPUTS[name]
    table = make(returns, 0)
    result = run(returns, holding(table), drift=False).weights["s"]
    by_function = run(returns, holding(lambda past: table.loc[past.index[-1]]), drift=False)
    assert_allclose(by_function.weights, result, atol=1e-9)
    row, value = 30, table.iloc[29]
    model = {"utility": BOLD, "lower": -1, "cost": 0.0001} | holding(value)
    if name == "risk model":
        model["covariance"] = lambda past: value
    if name == "max_turnover":
        assert (
            result.diff().abs().sum(axis=1)[2::2] <= table.shift().loc[result.index][2::2] + 1e-8
        ).all()
    held, window = result.iloc[row - WINDOW - 1], returns.iloc[row - WINDOW : row]
    by_hand = dr.RobustPortfolio.from_returns(window, previous_weights=held, **model).solve()
    assert_allclose(result.iloc[row - WINDOW], by_hand.weights, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in INPUTS if name not in ("sectors", "max_trade")])
def test_an_asset_that_is_not_listed_needs_no_value(ragged, name):
    make, holding = INPUTS[name]
    table = make(ragged, 0) * 1.5 if name == "upper" else make(ragged, 0)
    if name == "one upper bound":
        table = table + 0.2
    gaps = (
        table.where(ragged.notna())
        if table.ndim == 2 and "benchmark" not in holding(0.0)
        else table
    )
    one, other = (run(ragged, holding(each), on_failure="keep") for each in (table, gaps))
    assert len(one.failures) < len(one.rebalances) / 2
    assert_allclose(one.weights, other.weights, atol=1e-9)


def test_covariance_matrices_by_date(returns):
    stacked = returns.rolling(WINDOW).cov().dropna()
    assert_allclose(
        run(returns, {"covariance": stacked}).weights, run(returns, {}).weights, atol=1e-8
    )


@pytest.mark.parametrize(
    "spell",
    [
        lambda t: t,
        lambda t: dr.Costs(t),
        lambda t: lambda past: t.loc[past.index[-1], past.columns],
    ],
)
def test_the_cost_that_is_paid_is_the_last_known(ragged, spell):
    rates = numbers(ragged, 0, 0.001, 0.01)
    result = dr.backtest(
        ragged, dr.EqualWeight(), 6, 1, drift=False, trading_cost=spell(rates.where(ragged.notna()))
    )
    trades = result.weights["EqualWeight"].pipe(lambda w: w - w.shift(fill_value=0.0)).abs()
    known = rates.where(ragged.notna()).ffill().shift().loc[trades.index]
    assert_allclose(result.costs["EqualWeight"], (trades * known).sum(axis=1))
    assert pickle.loads(pickle.dumps(result)).costs.equals(result.costs)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda t: t.loc["2012-06":],
            "upper has no value dated 2011-12-01 or earlier. Add earlier",
        ),
        (lambda t: t.drop(columns="Oil"), "upper lacks 'Oil'.* a column for each"),
        (lambda t: t.assign(Tin=1.0), "upper has unknown labels 'Tin'"),
        (
            lambda t: t.assign(Oil=t["Oil"][:"2012-12"]),
            "upper has no value for 'Oil' at 2013-02-01",
        ),
        (lambda t: t["Oil"].mask(t.index.year == 2013), "upper has no value at 2013-02-01. Fill"),
        (lambda t: lambda past: t.iloc[0, 1:], r"upper\(past\) lacks 'Oil'"),
        (lambda t: lambda past: np.ones(5), r"upper\(past\) has shape"),
    ],
)
def test_a_table_that_does_not_fit_stops_the_run(returns, spoil, message):
    with pytest.raises(ValueError, match=message):
        run(returns, {"upper": spoil(numbers(returns, 0, 0.3, 1))}, on_failure="keep")


def test_a_table_that_ends_early_warns(returns):
    with pytest.warns(dr.DataWarning, match="upper ends at 2012-06-01"):
        run(returns, {"upper": numbers(returns, 0, 0.3, 1)[:"2012-06"]})


def test_a_misspelt_factor_stops_the_run(returns):
    model = {"covariance": risk_models(returns, 0), "constraints": "betta == 1"}
    with pytest.raises(ValueError, match="did you mean 'beta'"):
        run(returns, model, on_failure="keep")


def test_a_frozen_asset_may_stay_out_of_bounds(returns):
    model = {"upper": 0.3, "max_trade": np.r_[0.0, np.ones(5)], "ahead": [np.zeros(6)]}
    with pytest.warns(UserWarning, match="kept by max_trade from bringing some weights back"):
        result = run(returns, model, initial_weights={"Oil": 0.5, "Gold": 0.5}, drift=False)
    assert (result.weights["s"]["Oil"] == 0.5).all()
    assert result.weights["s"].iloc[:, 1:].max(axis=None) <= 0.3


def test_the_first_purchase_from_cash_is_capped_only_if_it_can_be(returns):
    for cap, most in ((0.01, 1.0), (0.2, 0.2)):
        first = run(returns, {"max_trade": cap, "lower": 0}, initial_weights=None).weights.iloc[0]
        assert first.sum() == pytest.approx(1)
        assert first.max() <= most


@pytest.fixture
def members(returns):
    table = pd.DataFrame(True, returns.index, returns.columns)
    table.loc[:"2012-05", "Gold"] = table.loc["2013-01":, "Oil"] = False
    return table


def test_an_asset_is_held_from_the_rebalance_after_it_joins(returns, members, recwarn):
    result = run(returns, {"lower": 0.05}, universe=members, hold=1)
    assert ((result.weights["s"] > 0) == members.shift().iloc[WINDOW:]).all(axis=None)
    assert result.events[["asset", "event"]].to_numpy().tolist() == [
        ["Gold", "joined"],
        ["Oil", "left"],
        ["Oil", "sold"],
    ]
    assert not recwarn
    later = run(returns, {"lower": 0.05}, universe=spliced(members, members | True), hold=1)
    assert_frame_equal(later.weights[: CUT + 1 - WINDOW], result.weights[: CUT + 1 - WINDOW])


def test_a_new_listing_needs_a_history_only_for_estimates(returns, members):
    returns.loc[:"2012-05", "Gold"] = np.nan
    given = dr.Robust(mean=0.0, covariance=risk_models(returns, 0), lower=0.05)
    strategies = {"given": given, "equal": dr.EqualWeight(), "estimated": dr.Robust(lower=0.05)}
    weights = dr.backtest(returns, strategies, WINDOW, 1, universe=members).weights
    assert (weights.loc["2012-07-01"].xs("Gold", level=1) > 0).tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda m: {"universe": m * 0.5}, "universe must hold True or False"),
        (lambda m: {"universe": m.iloc[30:]}, "universe has no value dated"),
        (lambda m: {"universe": m.iloc[:, 1:]}, "universe lacks 'Oil'"),
        (lambda m: {"universe": m}, "benchmark holds 'Gold', which universe leaves out"),
        (lambda m: {"delay": -1}, "delay must be a whole number"),
        (lambda m: {"delay": 24}, "no trade comes before"),
        (lambda m: {"hold": ["2001-01-31"]}, "hold has no date on which to trade"),
        (lambda m: {"benchmark": pd.Series(1 / 6, m.columns)}, "weights go to the strategy"),
    ],
)
def test_bad_options(returns, members, options, message):
    with pytest.raises(ValueError, match=message):
        run(returns, {"benchmark": np.ones(6) / 6}, **options(members) | {"on_failure": "keep"})


@pytest.mark.parametrize(("delay", "hold"), [(1, 1), (1, 3), (3, 2)])
def test_a_delay_trades_the_same_decisions_later(returns, delay, hold):
    strategy = {"s": lambda past, held: 0.5 * held + past.iloc[-1].rank() / 42}
    prompt, late = (
        dr.backtest(returns, strategy, 6, hold, drift=False, delay=d) for d in (0, delay)
    )
    assert_allclose(late.weights, prompt.weights.iloc[:-delay])
    assert late.weights.index.equals(prompt.weights.index[delay:])
    assert_allclose(late.gross_returns["s"], (late.weights["s"] * returns).dropna().sum(axis=1))
    assert_allclose(late.costs, prompt.costs.iloc[:-delay])


def test_a_delayed_trade_buys_nothing_that_has_lost_its_price(ragged):
    weights = dr.backtest(ragged, {"s": dr.EqualWeight()}, 3, 1, delay=2).weights["s"]
    assert weights.loc["2012-08-01", "Coal"] > 0 == weights.loc["2012-09-01", "Coal"]


@pytest.mark.parametrize("delay", [0, 2])
def test_validation_scores_a_relative_model_by_its_active_returns(returns, delay):
    index, candidates = np.ones(6) / 6, [0.0, 1.0]
    model = {
        "relative": True,
        "benchmark": index,
        "mean": 0.0,
        "cost": "cv",
        "candidates": candidates,
    }
    start = {"initial_weights": {"Oil": 1.0}, "delay": delay, "hold": 1, "trading_cost": 0}
    result = run(returns, model | {"utility": dr.Utility.paper()}, **start)
    assert_allclose(result.weights.iloc[-1], index, atol=1e-8)


@pytest.mark.parametrize("hour", [0, 16])
@pytest.mark.parametrize(
    "spell",
    [list, lambda d: d.strftime("%Y-%m-%d").tolist(), lambda d: d.date, lambda d: d.to_period("M")],
)
def test_the_ends_of_months_are_hold_M(hour, spell):
    dates = pd.bdate_range("2021-01-01", periods=200) + pd.Timedelta(hours=hour)
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (200, 3)), dates)
    ends = spell(pd.date_range("2020-01-01", "2022-01-01", freq="ME"))
    one, other = (dr.backtest(returns, dr.EqualWeight(), 30, hold) for hold in ("M", ends))
    assert_frame_equal(one.rebalances, other.rebalances)


@pytest.mark.slow
def test_a_benchmark_adds_relative_figures(returns):
    index = returns.mean(axis=1)
    result = run(returns, {}, benchmark=index)
    net, row = result.returns["s"], result.metrics().loc["s"]
    active = (net - index).dropna()
    assert row["tracking_error"] == pytest.approx(active.std() * 12**0.5)
    assert row["information_ratio"] == pytest.approx(active.mean() / active.std() * 12**0.5)
    assert_allclose(result.relative_wealth["s"], ((1 + net) / (1 + index)).dropna().cumprod())
    assert row["relative_wealth"] == pytest.approx(result.relative_wealth["s"].iloc[-1])
    plain = run(returns, {})
    assert "information_ratio" in repr(result) and "information_ratio" not in repr(plain)
    for page in (result.to_html(), plain.to_html(benchmark=index)):
        assert "Wealth ahead of the benchmark" in page and f"{row['tracking_error']:.2%}" in page
    assert "information_ratio" not in repr(plain)


@pytest.mark.slow
def test_the_report_has_the_settings_in_full(returns):
    texts = [f"{name} <= 0.9" for name in returns]
    model = {
        "cost": dr.Costs(0.001, impact=returns.std().round(2)),
        "constraints": texts,
        "upper": numbers(returns, 0, 1, 1),
    }
    page = unescape(run(returns, model, delay=1).to_html())
    for part in (
        "paper (risk aversion 5)",
        "buy 0.1%; impact Oil: ",
        ", ".join(texts),
        "48 × 6 from 2010-01-01",
        "1 period from",
    ):
        assert part in page


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    ["--benchmark equal --relative", "--benchmark index.csv", "--benchmark-returns index.csv"],
)
def test_the_command_line_compares_with_a_benchmark(returns, flags, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    returns.to_csv("returns.csv")
    returns.mean(axis=1).rename("index").to_csv("index.csv")
    command = "backtest returns.csv --window 24 --hold 1 --lower 0 --delay 1 --trading-cost 0"
    assert not main(f"{command} {flags}".split())
    assert "information_ratio" in capsys.readouterr().out
    errors = pd.read_csv("backtest/metrics.csv", index_col=0)["tracking_error"]
    assert errors["equal weight"] < 1e-12 < errors.iloc[0]


def test_rows_without_dates_serve_as_dates(returns):
    tables = {"upper": numbers(returns, 0, 0.2, 0.3), "max_turnover": level(0.1, 0.2)(returns, 1)}
    plain = {name: table.reset_index(drop=True) for name, table in tables.items()}
    assert_allclose(
        run(returns.reset_index(drop=True), plain).weights, run(returns, tables).weights
    )


def test_a_number_by_date_must_be_a_series(returns):
    with pytest.raises(TypeError, match="max_turnover is one number, so give a Series"):
        dr.backtest(returns, dr.Robust(max_turnover=0 * returns + 0.1), 12)
