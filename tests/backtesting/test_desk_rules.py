"""Delays, halts, fees, drifting benchmarks and caps, against ledgers and closed forms."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cvxdrport as dr

pytestmark = pytest.mark.filterwarnings(
    "ignore:Returns are missing",
    "ignore:.*was kept by max_trade",
    "ignore:The prices of",
    "ignore:The returns of .* are constant",
)

DAYS = pd.bdate_range("2021-03-01", periods=130)
DAILY = pd.DataFrame(np.random.default_rng(5).normal(0, 0.015, (130, 4)), DAYS, list("ABCD"))
PRICES = (1 + DAILY).cumprod()
INDEX = (PRICES * [4, 3, 2, 1]).pipe(lambda values: values.div(values.sum(axis=1), axis=0))
AVERSE = dr.Utility.paper(risk_aversion=50)


def run(strategy, returns=DAILY, hold=1, **options):
    return dr.backtest(returns, {"s": strategy}, 30, hold, on_failure="raise", **options)


def passive(benchmark, **model):
    return dr.Robust(1e-7, mean=0.0, benchmark=benchmark, relative=True, lower=0, **model)


def caps(frozen=slice(0), asset=0):
    table = pd.DataFrame(np.inf, DAYS, DAILY.columns)
    table.iloc[frozen, asset] = 0.0
    return table


@pytest.mark.slow
@pytest.mark.parametrize(("hold", "delay"), [(1, 1), (1, 3), (5, 2)])
def test_a_late_order_is_executed_in_shares(hold, delay):
    def halfway(past, previous_weights):
        return (previous_weights + (past.iloc[-1] > 0) / 4) / 2

    result = run(halfway, hold=hold, delay=delay, trading_cost=0, initial_weights="equal")
    shares, cash, orders, weights = 0.25 / PRICES.iloc[29], 0.0, {}, []
    for row in range(30, len(DAYS)):
        prices = PRICES.iloc[row - 1]
        if (order := orders.pop(row, None)) is not None:
            shares, cash = shares + order, cash - order @ prices
        wealth = shares @ prices + cash
        if (row - 30) % hold == 0:
            expected = shares + sum(orders.values())
            target = halfway(DAILY.iloc[:row], expected * prices / wealth)
            orders[row + delay] = target * wealth / prices - expected
        weights.append(shares * prices / wealth)
    assert_allclose(result.weights["s"], weights[delay:], atol=1e-12)


@pytest.mark.parametrize(
    "strategy",
    [dr.Robust(0, lower=0, max_trade=0), dr.Robust(10.0), dr.Robust("cv", candidates=[10.0])],
)
def test_a_strategy_that_orders_nothing_trades_nothing(strategy):
    result = run(strategy, delay=2, initial_weights=INDEX.iloc[29])
    assert result.turnover["s"].max() < 1e-9
    assert_allclose(result.weights["s"], INDEX.iloc[31:-1], atol=1e-9)


@pytest.mark.parametrize("strategy", [dr.EqualWeight(), lambda past: [0.25] * 4])
def test_a_strategy_that_does_not_see_its_holdings_gets_its_weights(strategy):
    assert_allclose(run(strategy, delay=2).weights["s"], 0.25)


def test_the_move_across_a_halt_in_a_price_file_is_booked(tmp_path):
    prices = 50 * PRICES
    prices.iloc[75:, 0] *= 0.6
    halted = prices.copy()
    halted.iloc[60:75, 0] = np.nan
    halted.rename_axis("Date").to_csv(tmp_path / "prices.csv")
    with pytest.warns(dr.DataWarning):
        returns = dr.read_returns(tmp_path / "prices.csv")
    wealth = run(dr.EqualWeight(), returns, 1000, trading_cost=0).wealth["s"].iloc[-1]
    assert wealth == pytest.approx((prices.iloc[-1] / prices.iloc[30]).mean())


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("gap", [np.nan, 0.0])
def test_a_frozen_asset_is_held_through_a_gap_or_a_stale_window(gap, delay):
    returns = DAILY.copy()
    returns.iloc[50:90, 0], returns.iloc[90, 0] = gap, -0.4
    limits = {"lower": 0.1, "max_trade": caps(slice(45, 91)), "constraints": ["A + B <= 0.45"]}
    result = run(dr.Robust(0, **limits), returns, delay=delay, trading_cost=0)
    weights = result.weights["s"].loc[DAYS[49] : DAYS[91]]
    value = weights["A"] * result.wealth["s"].shift().loc[weights.index]
    assert_allclose(value.iloc[1:-1], value.iloc[1])
    assert value.iloc[-1] == pytest.approx(0.6 * value.iloc[1])
    assert "frozen" in result.events["event"].tolist()
    if not delay:
        assert_allclose(weights.sum(axis=1), 1)
        assert (weights["A"] + weights["B"]).max() <= 0.45 + 1e-8


def test_an_order_is_not_executed_in_a_halt_that_began_after_it():
    returns, impact = DAILY.copy(), 0.01 / caps(slice(49, 60)).clip(upper=1)
    returns.iloc[50:60, 0], returns.iloc[60, 0] = np.nan, -0.4
    fund = dr.Robust(0, lower=0.1, max_trade=caps(slice(49, 61)).clip(upper=0.3))
    result = run(fund, returns, delay=3, trading_cost=dr.Costs(impact=1e-9 * impact))
    value = (result.weights["s"]["A"] * result.wealth["s"].shift()).loc[DAYS[50] : DAYS[61]]
    assert_allclose(value, [value.iloc[0]] * 11 + [0.6 * value.iloc[0]], rtol=1e-7)
    assert value.iloc[0] > 0.05


def test_a_passive_fund_does_not_trade_around_a_frozen_asset():
    returns = DAILY.copy()
    returns.iloc[50:60, 0] = np.nan
    values = (1 + returns.fillna(0)).cumprod() * [4, 3, 2, 1]
    index = values.div(values.sum(axis=1), axis=0)
    fund = passive(index, max_trade=caps(slice(45, None)), max_active=0.001)
    assert run(fund, returns, initial_weights=index.iloc[29]).turnover["s"].max() < 1e-6


@pytest.mark.parametrize("spelling", ["table", "gaps", "series", "function", "whole function"])
def test_a_borrow_fee_is_read_in_each_period(spelling):
    fee = pd.Series(0.0, DAYS).mask(DAYS[40] <= DAYS, 0.0002).mask(DAYS[70] <= DAYS, 0.0001)
    table = pd.DataFrame(dict.fromkeys(DAILY.columns, fee))
    cost = {
        "table": dr.Costs(borrow=table),
        "gaps": dr.Costs(borrow=table.mask(table.index.to_series().isin(DAYS[45:50]), axis=0)),
        "series": dr.Costs(borrow=fee),
        "function": dr.Costs(borrow=lambda past: fee[past.index[-1]]),
        "whole function": lambda past: dr.Costs(borrow=fee[past.index[-1]]),
    }[spelling]
    result = run(lambda past: [1.5, 0, 0, -0.5], hold=1000, trading_cost=cost)
    assert_allclose(result.costs["s"], -result.weights["s"]["D"] * fee.shift().iloc[30:])


@pytest.mark.slow
@pytest.mark.parametrize("labels", ["last closes", "calendar ends", "periods"])
def test_a_benchmark_drifts_between_its_rows(labels):
    monthly = INDEX.groupby(DAYS.to_period("M")).tail(1)
    periods = monthly.index.to_period("M")
    ends = periods.to_timestamp(how="end").normalize()
    monthly.index = {"last closes": monthly.index, "calendar ends": ends, "periods": periods}[
        labels
    ]
    start = {"initial_weights": INDEX.iloc[29]}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert run(passive(monthly, drift_benchmark=True), **start).turnover["s"].max() < 1e-6
        fixed = run(passive(monthly, drift_benchmark=False), **start)
        run(passive(monthly), hold="M", **start)
        run(passive(INDEX), **start)
    with pytest.warns(UserWarning, match="rows for 100 rebalances.*drift_benchmark=True"):
        assert_frame_equal(run(passive(monthly), **start).weights, fixed.weights)
    assert fixed.turnover["s"].mean() > 1e-3


def test_only_a_dated_benchmark_can_drift():
    with pytest.raises(ValueError, match="must be a DataFrame by date"):
        run(passive(INDEX.iloc[0], drift_benchmark=True))
    with pytest.raises(ValueError, match="drift_benchmark must be True or False"):
        dr.Robust(drift_benchmark="yes")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("more", "solver"), [({}, "DRADMM"), ({}, "CLARABEL"), ({"max_turnover": 0.03}, "DRADMM")]
)
def test_a_fund_catches_up_with_an_index_change(more, solver):
    before, after = [1 / 3, 1 / 3, 1 / 3, 0], [0.3, 0.3, 0.3, 0.1]
    index = pd.DataFrame([before] * 50 + [after] * 80, DAYS, DAILY.columns)
    limits = {"max_active": 0.02, "max_trade": 0.02, "solver_options": {"solver": solver}}
    fund = passive(index, utility=AVERSE, **limits | more)
    result = run(fund, DAILY[:70] / 10, initial_weights=before, drift=False)
    weights = result.weights["s"]
    assert weights.diff().abs().max(axis=None) <= 0.02 + 1e-6
    assert_allclose(weights.sum(axis=1), 1, atol=1e-6)
    step = 0.015 if more else 0.02
    assert_allclose(weights["D"].diff().loc[DAYS[51] : DAYS[53]], step, atol=1e-6)
    assert (weights.iloc[-1] - after).abs().max() <= 0.02 + 1e-6
    assert result.rebalances["note"].str.contains("max_trade").any()


def test_a_forced_sale_is_reinvested_as_fast_as_the_caps_allow():
    members = pd.DataFrame(True, DAYS, DAILY.columns)
    members.iloc[50:, 3] = False
    fund = dr.Robust(lower=0, max_trade=0.02)
    weights = run(fund, universe=members, initial_weights="equal", drift=False).weights["s"]
    invested = weights.sum(axis=1).loc[DAYS[51] :]
    first = 1 - weights["D"].loc[DAYS[50]] + 0.06
    assert_allclose(invested, np.minimum(first + 0.06 * np.arange(len(invested)), 1), atol=1e-7)


def test_limits_that_conflict_among_themselves_still_fail():
    fund = passive(INDEX, max_active=0.01, max_trade=0.02, constraints=["A <= 0.1"])
    with pytest.raises(dr.InfeasibleError):
        run(fund, initial_weights="equal")


def test_an_infinite_rate_is_harmless_only_where_nothing_is_traded():
    impact = pd.DataFrame(0.01, DAYS, DAILY.columns)
    plain, halted = (
        dr.Costs(impact=impact),
        dr.Costs(impact=impact.mask(caps(slice(60, 70), 1) == 0, np.inf)),
    )
    frozen = {"lower": 0.1, "max_trade": caps(slice(60, 70), 1)}
    one, other = (run(dr.Robust(each, **frozen), trading_cost=each) for each in (plain, halted))
    assert_allclose(one.returns, other.returns, atol=1e-9)
    message = rf"impact\['B'\] is inf.*{DAYS[60].date()}"
    with pytest.raises(ValueError, match=message):
        run(dr.Robust(halted))
    with pytest.raises(ValueError, match=message):
        run(dr.EqualWeight(), trading_cost=halted)


def test_one_model_takes_an_infinite_rate_for_a_frozen_asset():
    model = {"previous_weights": [0.25] * 4, "cost": dr.Costs(0.001, impact=[0, np.inf, 0, 0])}
    result = dr.RobustPortfolio.from_returns(DAILY, max_trade=[1, 0, 1, 1], **model).solve()
    assert result.weights["B"] == 0.25 and np.isfinite(result.objective)
    with pytest.raises(ValueError, match=r"impact\['B'\] is inf.*max_trade"):
        dr.RobustPortfolio.from_returns(DAILY, **model)


def dated_inputs(rng):
    def table(low, high):
        return pd.DataFrame(rng.uniform(low, high, DAILY.shape), DAYS, DAILY.columns)

    returns = table(-0.03, 0.03).mask(table(0, 1) < 0.004)
    returns["D"] *= rng.random() < 0.3
    benchmark = table(0.1, 1)
    return {
        "returns": returns,
        "mean": table(-0.002, 0.002),
        "upper": table(0, 0.02),
        "max_trade": table(0.05, 0.5).mask(table(0, 1) < 0.2, 0.0),
        "benchmark": benchmark.div(benchmark.sum(axis=1), axis=0),
        "impact": table(0, 0.02),
        "borrow": table(0, 1e-4),
        "risk_free": table(0, 1e-4)["A"],
        "universe": table(0, 1).assign(A=1.0) > 0.05,
    }


def weights_for(given, delay):
    costs = dr.Costs(1e-4, impact=given["impact"], borrow=given["borrow"])
    limits = {name: given[name] for name in ("mean", "upper", "max_trade")}
    relative = {"benchmark": given["benchmark"][::10], "drift_benchmark": True}
    strategies = {
        "equal": dr.EqualWeight(),
        "levered": dr.Robust(costs, utility=AVERSE, lower=-0.5, budget=None, **limits),
    }
    options = {"trading_cost": costs, "risk_free": given["risk_free"], "delay": delay}
    first = dr.backtest(given["returns"], strategies, 20, 4, universe=given["universe"], **options)
    second = dr.backtest(given["returns"], dr.Robust(relative=True, **relative), 20, 4, **options)
    return first.weights.join(second.weights)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", dated_inputs(np.random.default_rng(0)))
def test_no_later_row_of_any_input_changes_an_earlier_weight(name, seed):
    rng = np.random.default_rng(seed)
    given, row = dated_inputs(rng), int(rng.integers(30, 100))
    other = dated_inputs(rng)[name]
    if name == "returns":
        other = other.assign(D=0.01 * (not given[name]["D"].any()))
    changed = given | {name: pd.concat([given[name][:row], other[row:]])}
    one, two = (weights_for(each, delay=seed) for each in (given, changed))
    # The weights dated by a row are those held before its return.
    assert_frame_equal(one.loc[: DAYS[row]], two.loc[: DAYS[row]], check_exact=True)
    assert not one.equals(two)
