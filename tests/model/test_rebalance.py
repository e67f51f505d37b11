import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import cvxdrport as dr
from problems.accounts import book, market
from tests.helpers import dask_backend
from tests.specimens import returns

M = 12
GIVEN = market(M, 0) | {"utility": dr.Utility.paper(risk_aversion=8), "lower": 0, "cost": 5e-4}
MODEL = dr.RobustPortfolio(**GIVEN)
ACCOUNTS, PRICES = book(M, 8, 0)


def assert_ledger(accounts, prices, run, rate, commission, min_order):
    for name, account in accounts.items():
        orders, cash = run.orders[run.orders["account"] == name], account.cash
        for _, asset, shares, price, value in orders.itertuples(index=False):
            assert (price, value) == (prices[asset], shares * price)
            left = account.shares.get(asset, 0) + shares
            assert left == 0 or (left > 0 and abs(value) >= min_order - 1e-6)
            cash -= value + rate * abs(value) + commission
        row = run.summary.loc[name]
        assert row["cash"] == pytest.approx(cash, abs=1e-6) and row["cash"] >= 0
        assert row["cost"] == pytest.approx(account.cash - cash - orders["value"].sum(), abs=1e-6)
        assert row["orders"] == len(orders)


@pytest.mark.parametrize(
    ("lot", "commission", "min_order", "paid"),
    [(1, 0, 0, None), (1, 9.95, 250, None), (0.001, 4.95, 0, 0.002), (10, 0, 1000, 0.0)],
)
def test_a_ledger_reproduces_the_cash(lot, commission, min_order, paid):
    accounts = ACCOUNTS | {
        "new": dr.Account({}, 5000.0),
        "leaving": ACCOUNTS["A0"].deposit(-0.5 * ACCOUNTS["A0"].shares @ PRICES[:M]),
        "foreign": dr.Account({"Old": 2.5, "S1": 100.25}, 10.0),
    }
    prices = pd.concat([PRICES, pd.Series({"Old": 20.0, "Unused": np.nan})])
    run = dr.rebalance(MODEL, accounts, prices, lot, commission, min_order, paid)
    assert list(run.orders) == ["account", "asset", "shares", "price", "value"]
    assert (run.summary["error"] == "").all() and run.summary["orders"].sum() > len(accounts)
    assert run.orders.set_index("asset").loc["Old", "shares"] == -2.5
    assert_ledger(accounts, prices, run, 5e-4 if paid is None else paid, commission, min_order)


@pytest.mark.parametrize(("commission", "min_order"), [(0, 0), (9.95, 250)])
def test_each_account_gets_the_orders_of_its_own_model(commission, min_order):
    run = dr.rebalance(MODEL, ACCOUNTS, PRICES, commission=commission, min_order=min_order)
    for name, account in ACCOUNTS.items():
        value = account.shares @ PRICES + account.cash
        own = {"cost": dr.Costs(5e-4, fixed=commission / value), "min_trade": min_order / value}
        model = dr.RobustPortfolio(**GIVEN | own, previous_weights=account.weights(PRICES))
        shares, cash = model.solve().orders(PRICES, account, 1, commission, min_order)
        found = run.orders[run.orders["account"] == name].set_index("asset")["shares"]
        assert found.to_dict() == shares[shares != 0].to_dict()
        after, row = (
            model.evaluate((account.shares + shares) * PRICES / value),
            run.summary.loc[name],
        )
        figures = cash, value, after.volatility, after.expected_return, after.worst_case_cvar()
        columns = ["cash", "value", "volatility", "expected_return", "worst_case_cvar"]
        assert row[columns].tolist() == pytest.approx(figures)


def test_changes_apply_to_their_account_alone():
    plain = dr.rebalance(MODEL, ACCOUNTS, PRICES).orders
    own = plain[plain["account"] == "A1"].set_index("asset")["value"]
    bought, sold = own.idxmax(), own.idxmin()
    changes = {"A1": {"upper": {bought: 0}, "max_trade": pd.Series({sold: 0.0})}}
    orders = dr.rebalance(MODEL, ACCOUNTS, PRICES, changes=changes).orders
    changed = orders[orders["account"] == "A1"].set_index("asset")["shares"]
    assert sold not in changed and changed.get(bought, 0) == -ACCOUNTS["A1"].shares[bought]
    assert len(changed) > 2
    others = [each[each["account"] != "A1"].to_numpy().tolist() for each in (plain, orders)]
    assert others[0] == others[1]


def test_an_account_that_fails_gets_no_orders_and_its_error():
    accounts = ACCOUNTS | {"unpriced": dr.Account({"Old": 3}), "empty": dr.Account({})}
    changes = {"A1": {"upper": 0.01}, "A2": {"upper": -1}}
    with pytest.warns(UserWarning, match="4 of 10 accounts failed") as caught:
        run = dr.rebalance(MODEL, accounts, PRICES, changes=changes)
    failed = run.summary[run.summary["error"] != ""]
    assert len(caught) == 1 and not set(failed.index) & set(run.orders["account"])
    assert failed["status"].tolist() == ["infeasible", "infeasible", "error", "error"]
    for error, cause in zip(failed["error"], ("upper", "exceeds", "'Old'", "worth"), strict=True):
        assert cause in error
    assert_ledger(accounts, PRICES, run, 5e-4, 0, 0)


def test_limits_that_give_way_are_reported_once_and_listed_by_account():
    model = dr.RobustPortfolio(**GIVEN, upper=0.1, max_turnover=0.05, relax=["upper"])
    with pytest.warns(UserWarning, match="In account 'A0'.*gave way.*and 4 more") as caught:
        summary = dr.rebalance(model, ACCOUNTS, PRICES, lot=0.001).summary
    assert len(caught) == 1 and summary["violations"].str.startswith("upper[").all()
    assert (summary["largest_violation"] > 0.01).all()


def test_a_little_cash_does_not_force_trades():
    model = dr.RobustPortfolio(**GIVEN | {"cost": 0})
    shares = model.solve().weights * 50_000 / PRICES
    accounts = {cash: dr.Account(shares, cash) for cash in (3.0, 5000.0)}
    summary = dr.rebalance(model, accounts, PRICES, commission=4.95, min_order=250).summary
    assert summary.loc[3.0, ["orders", "cash"]].tolist() == [0, 3.0]
    assert summary.loc[5000.0, "cash"] < 500


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"changes": {"A99": {}}}, "'A99', which accounts does not have"),
        ({"changes": {"A1": {"uper": 0.1}}}, "'A1' has no argument 'uper'. Did you mean 'upper'"),
        ({"changes": {"A1": {"upper": {"X": 0}}}}, "account 'A1': upper has 'X'"),
        ({"changes": {"A1": {"max_trade": {"S1": -1}}}}, "account 'A1'.*must not be negative"),
        ({"changes": {"A1": 0.1}}, "a dict for each account"),
        ({"changes": {"A1": {"ahead": [GIVEN["mean"]]}}, "commission": 5}, "'A1': ahead cannot be"),
        ({"solver": "NONE"}, "NONE is not installed"),
        ({"commission": -1}, "commission must not be negative"),
        ({"comission": 1}, "Did you mean 'commission'"),
        ({"prices": PRICES[1:]}, "prices lacks 'S0'"),
        ({"accounts": list(ACCOUNTS.values())}, "a dict of Account"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dr.rebalance(**{"model": MODEL, "accounts": ACCOUNTS, "prices": PRICES} | given)


def test_an_empty_book_and_a_model_without_labels():
    run = dr.rebalance(MODEL, {}, PRICES)
    assert run.orders.empty and run.summary.empty and "0 accounts" in repr(run)
    model = dr.RobustPortfolio([0.01, 0.01], [[0.002, 0.0], [0.0, 0.006]])
    run = pickle.loads(pickle.dumps(dr.rebalance(model, {7: dr.Account([0, 0], 1e3)}, [75, 25])))
    assert run.orders[["account", "asset", "shares"]].to_numpy().tolist() == [
        [7, 0, 10],
        [7, 1, 10],
    ]


@pytest.mark.slow
def test_workers_and_a_dask_cluster_give_the_same():
    alone = dr.rebalance(MODEL, ACCOUNTS, PRICES, commission=5)
    runs = [dr.rebalance(MODEL, ACCOUNTS, PRICES, commission=5, n_jobs=2)]
    with dask_backend():
        runs.append(dr.rebalance(MODEL, ACCOUNTS, PRICES, commission=5))
    for run in runs:
        pd.testing.assert_frame_equal(run.orders, alone.orders)
        pd.testing.assert_frame_equal(run.summary, alone.summary)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(150))
def test_orders_never_overdraw_or_fall_short_of_the_least_size(seed):
    rng, size = np.random.default_rng(seed), 2 + seed % 7
    prices = np.exp(rng.uniform(0, 6, size)).round(2)
    shares = (rng.uniform(0, 4000, size) * (rng.random(size) < 0.8) / prices).round(seed % 2)
    value = shares @ prices + (cash := rng.uniform(-0.3, 0.3) * (shares @ prices) + 1000)
    lot, commission, least = rng.choice([1, 0.01, 5]), rng.choice([0, 9.95]), rng.choice([0, 300])
    given = {"previous_weights": shares * prices / value, "cost": 0.001, "lower": 0}
    model = dr.RobustPortfolio(np.zeros(size), np.eye(size) / 400, **given)
    target = rng.dirichlet(np.ones(size)) * (np.arange(size) != seed % 11)
    target = target / target.sum() * (mix := rng.choice([0.05, 1])) + (1 - mix) * (
        shares * prices / (shares @ prices or 1.0)
    )
    found, left = model.evaluate(target).orders(
        prices, dr.Account(shares, cash), lot, commission, least
    )
    money, after = found * prices, shares + found
    paid = money.sum() + 0.001 * np.abs(money).sum() + commission * np.count_nonzero(found)
    assert left == pytest.approx(cash - paid, abs=1e-6) and cash - paid >= -1e-6
    assert (after >= 0).all()
    assert ((found == 0) | (after == 0) | (np.abs(money) >= max(least, commission) - 1e-6)).all()
    assert ((after == 0) | np.isclose(found / lot, np.round(found / lot))).all()


def test_a_commission_takes_the_place_of_the_models_fixed_cost():
    model = dr.RobustPortfolio([0.01, 0.01], np.eye(2) / 500, cost=dr.Costs(fixed=0.002))
    result = model.solve()
    for given, each in (({}, 2.0), ({"commission": 7}, 7.0), ({"trading_cost": 0}, 0.0)):
        shares, cash = result.orders([1.0, 1.0], 1000, **given)
        assert (shares.sum(), cash) == pytest.approx((1000 - 2 * each, 0))


def test_a_holding_outside_the_model_pays_its_listed_commission():
    prices = pd.concat([PRICES, pd.Series({"Old": 20.0, "Older": 20.0})])
    fees = pd.concat([pd.Series(1.0, PRICES.index), pd.Series({"Old": 50.0, "Unused": np.nan})])
    accounts = {"A": dr.Account({"Old": 500, "Older": 500})}
    run = dr.rebalance(MODEL, accounts, prices, commission=fees, trading_cost=0)
    left = -run.orders["value"].sum() - 50 - (len(run.orders) - 1)
    assert run.summary.loc["A", "cash"] == pytest.approx(left) and left >= 0


@pytest.mark.parametrize("commission", [0, 20])
def test_a_model_in_percent_gives_the_orders_of_the_same_in_decimals(commission):
    runs, accounts = [], {"A": dr.Account({"A0": 300, "A1": 100}, 50.0)}
    for unit, name in ((1, "decimal"), (100, "percent")):
        given = {"cost": dr.Costs(5e-4 * unit, fixed=1e-4 * unit), "lower": 0}
        model = dr.RobustPortfolio.from_returns(
            unit * returns(), utility=dr.Utility.paper(units=name), **given
        )
        runs.append(dr.rebalance(model, accounts, np.full(5, 30.0), commission=commission))
    pd.testing.assert_frame_equal(runs[0].orders, runs[1].orders)
    pd.testing.assert_frame_equal(*(run.summary[["cash", "cost"]] for run in runs))


@pytest.mark.parametrize("relax", [None, ["max_turnover"]])
def test_cash_that_no_order_can_invest_stays_without_a_failure_or_a_warning(relax):
    model = dr.RobustPortfolio(**GIVEN, max_turnover=0.001, relax=relax)
    accounts = {"dust": dr.Account({}, 3.0), "paid": dr.Account({"S1": 5e4 // PRICES["S1"]}, 3.0)}
    with warnings.catch_warnings(action="error"):
        run = dr.rebalance(model, accounts, PRICES, commission=5, min_order=250)
    assert run.orders.empty and run.summary["cash"].tolist() == [3.0, 3.0]
    assert run.summary["status"].tolist() == ["optimal", "optimal"]
