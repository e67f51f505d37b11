"""Orders, against a ledger kept here and a mixed-integer solution."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import cvxdrport as dr


def result_for(target, previous=None, **model):
    """A result whose weights are pinned to `target`."""
    size = len(target)
    mean = pd.Series(0.01, target.index) if isinstance(target, pd.Series) else np.full(size, 0.01)
    limits = {"lower": target, "upper": target, "budget": float(np.sum(target))}
    return dr.RobustPortfolio(
        mean, np.eye(size) / 400, previous_weights=previous, **limits | model
    ).solve()


def test_by_hand():
    shares, cash = result_for([0.5, 0.5]).orders([10, 25], 1000)
    assert (shares.tolist(), cash) == ([50, 20], pytest.approx(0, abs=1e-9))
    # 50 and 20 shares would leave nothing for the 1% that they cost.
    shares, cash = result_for([0.5, 0.5], cost=0.01).orders([10, 25], 1000)
    assert (shares.tolist(), cash) == ([49, 20], pytest.approx(1000 - 990 * 1.01))
    # Of 30.5 shares held, only 30 can be sold without going short.
    shares, cash = result_for([0.0, 0.6, 0.4], [0.305, 0.295, 0.4]).orders([10, 10, 7], 1000)
    assert (shares.tolist(), cash) == ([-30, 30, 0], pytest.approx(0, abs=1e-9))


@pytest.mark.parametrize("seed", range(100))
def test_orders_are_whole_close_and_paid_for(seed):
    rng = np.random.default_rng(seed)
    size, budget = int(rng.integers(2, 12)), rng.choice([1.0, 1.0, 0.8, 1.3])
    previous = rng.dirichlet(np.ones(size)) * rng.choice([0.0, 0.9, 1.0])
    target = rng.dirichlet(np.ones(size)) + rng.choice([0, 0.3]) * rng.normal(size=size)
    kept, sold = rng.random((2, size)) < 0.2
    target = np.where(kept, previous, np.where(sold, 0.0, target))
    target[0] += budget - target.sum()
    rate, impact = rng.choice([0, 0.002]), rng.choice([0, 0.01])
    result = result_for(target, previous, cost=dr.Costs(rate, impact=impact, borrow=0.5))
    prices, value, lot = rng.uniform(5, 500, size), 10 ** rng.uniform(4, 8), rng.choice([1, 100])

    shares, cash = result.orders(prices, value, lot)
    traded = shares * prices
    paid = rate * np.abs(traded).sum() + impact * value * (np.abs(traded / value) ** 1.5).sum()
    assert shares.dtype.kind == "i" and not (shares % lot).any()
    assert cash == pytest.approx(value * (1 - previous.sum()) - traded.sum() - paid, abs=1e-6)
    assert cash >= (0 if budget <= 1 else (1 - budget) * value - 1e-6)
    held = previous * value + traded
    assert (held[target >= 0] > -1e-6).all()
    assert np.abs(held - target * value).sum() <= 2 * lot * prices.sum() + 1.1 * paid
    if lot * prices.sum() < 0.01 * value:
        assert not shares[target == previous].any()


def test_a_sale_pays_for_a_cover_when_nothing_else_can():
    result = result_for([1.0, 0.0], [1.0, -0.5], cost=0.01)
    shares, cash = result.orders([10, 10], 1000)
    assert cash == pytest.approx(500 - 10 * shares.sum() - 0.1 * np.abs(shares).sum())
    assert shares.tolist() == [-1, 50]


def test_labels_and_a_lot_for_each_asset():
    result = result_for(pd.Series({"Oil": 0.5, "Coal": 0.5}))
    prices = {"Gold": np.nan, "Coal": 25, "Oil": 10}
    orders = result.orders(prices, 1000, lot=pd.Series({"Coal": 15, "Oil": 1}))
    assert orders.shares.to_dict() == {"Oil": 50, "Coal": 15}
    assert orders.cash == pytest.approx(125)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"Oil": 10}, 1000), "prices lacks 'Coal'"),
        (([10, 0], 1000), r"prices must be positive, but prices\['Coal'\] is 0"),
        (([10, np.nan], 1000), "prices must be finite"),
        ((10, 1000), "prices has shape"),
        ((pd.DataFrame({"Oil": [1, 2], "Coal": [3, 4]}), 1000), "prices is a table"),
        (([10, 10], -1), "value must be a positive number"),
        (([10, 10], 1000, 0), "lot must be positive"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        result_for(pd.Series({"Oil": 0.5, "Coal": 0.5})).orders(*arguments)


def test_labelled_prices_need_a_labelled_model():
    with pytest.raises(ValueError, match="the model has none"):
        result_for([0.5, 0.5]).orders({"Oil": 1, "Coal": 2}, 1000)


def test_a_small_trim_does_not_sell_the_only_share():
    shares, cash = result_for([0.295, 0.705], [0.3, 0.7]).orders([60_000, 50], 200_000)
    assert (shares.tolist(), cash) == ([0, 0], pytest.approx(0, abs=1e-6))


def test_fractional_lots():
    shares, cash = result_for([0.5, 0.5]).orders([3000, 700], 1000, lot=0.001)
    assert shares.tolist() == [0.166, 0.714]
    assert cash == pytest.approx(1000 - 0.166 * 3000 - 0.714 * 700)


PRICES = {"Oil": 10.0, "Coal": 25.0, "Gold": 40.0}


def orders_for(account, target, lot=1, **model):
    target = pd.Series(target)
    result = result_for(target, account.weights(PRICES, target.index), **model)
    return result.orders(PRICES, account, lot)


def test_a_target_of_0_sells_exactly_what_is_held():
    prices, held = np.array([3.1, 47, 120]), np.array([16_134, 2_131.5, 833])
    printed = (held * prices / (held @ prices)).round(4)
    shares, _ = result_for([0.0, 0.0, 1.0], printed).orders(prices, dr.Account(held), lot=100)
    assert (held + shares)[:2].tolist() == [0, 0] and shares[2] % 100 == 0


def test_a_holding_outside_the_model_is_sold_and_pays_its_cost():
    account = dr.Account({"Gold": 10, "Oil": 60})
    shares, cash = orders_for(account, {"Oil": 0.6, "Coal": 0.4}, cost=0.01)
    assert shares.to_dict() == {"Oil": 0, "Coal": 15, "Gold": -10}
    assert cash == pytest.approx(400 * 0.99 - 375 * 1.01)


def test_a_withdrawal_is_raised_by_sales():
    account = dr.Account({"Oil": 500, "Coal": 200}, cash=100)
    shares, cash = orders_for(account.deposit(-4100), {"Oil": 0.5, "Coal": 0.5})
    assert (shares.to_dict(), cash) == ({"Oil": -200, "Coal": -80}, pytest.approx(0, abs=1e-9))
    assert account.cash == 100


def test_a_budget_below_1_keeps_its_reserve_after_costs():
    _, cash = orders_for(dr.Account({}, 10_000), {"Oil": 0.45, "Coal": 0.45}, cost=0.01)
    assert 1000 <= cash < 1000 + 10.1


def test_stale_previous_weights_warn_and_never_oversell():
    result = result_for(pd.Series({"Oil": 0.0, "Coal": 1.0}), {"Oil": 0.31, "Coal": 0.69})
    with pytest.warns(UserWarning, match="is 69.00% in the model and 67.50% in the account"):
        shares, cash = result.orders(PRICES, dr.Account({"Oil": 300, "Coal": 270}, 250))
    assert (shares.to_dict(), cash) == ({"Oil": -300, "Coal": 130}, pytest.approx(0, abs=1e-9))


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: dr.Account({"Oil": np.nan}), "shares must be finite"),
        (lambda: dr.Account(pd.Series([1, 2], ["Oil", "Oil"])), "duplicate"),
        (lambda: dr.Account({"Tin": 1}).weights(PRICES), "prices lacks 'Tin'"),
        (lambda: dr.Account({"Oil": 1}).weights({"Oil": 0}), "must be positive for all"),
        (lambda: dr.Account({"Oil": 1}, -20).weights(PRICES), "worth -10.00"),
        (lambda: dr.Account([1, 2]).weights(PRICES), "shares have none"),
        (lambda: dr.Account({"Gold": 1}).weights([10], ["Oil"]), "also holds 'Gold'"),
        (lambda: result_for([0.5, 0.5]).orders([1, 2], dr.Account({"Oil": 1})), "model has none"),
        (
            lambda: result_for([0.5, 0.5]).orders([1, 2], dr.Account([1, 2, 3])),
            "shares of 3",
        ),
    ],
)
def test_bad_accounts(action, message):
    with pytest.raises(ValueError, match=message):
        action()


def random_account(rng, size, shorts):
    """An account with prices, lots and a target. Its last holding may be outside the model."""
    names = [f"A{i}" for i in range(size + 1)]
    prices = pd.Series(10 ** rng.uniform(0.5, 3.3, size + 1), names)
    value, lot = 10 ** rng.uniform(4, 6), rng.choice([0.001, 1, 1, 10])
    weights = rng.dirichlet(np.ones(size + 1)) * (rng.random(size + 1) < 0.8)
    weights[0] -= 0.2 * shorts
    shares = (weights * value / prices).round(rng.choice([0, 0, 2]))
    account = dr.Account(shares, (value - shares @ prices) * rng.choice([1.0, 0.3]))
    previous = account.weights(prices, names[:size])
    target = np.abs(previous + rng.choice([0.003, 0.2]) * rng.normal(size=size))
    target[1:] *= rng.random(size - 1) < 0.85
    target *= (1 + 0.3 * shorts) / target.sum()
    target.iloc[-1] -= 0.3 * shorts
    return account, prices, lot, previous, target


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(150))
def test_an_accounts_orders_add_up(seed):
    rng = np.random.default_rng(seed)
    size, rate = int(rng.integers(2, 12)), rng.choice([0, 0.002])
    account, prices, lot, previous, target = random_account(rng, size, seed % 3 == 0)
    orders, cash = result_for(target, previous, cost=rate).orders(prices, account, lot)

    orders, target = (each.reindex(prices.index, fill_value=0) for each in (orders, target))
    money, after = orders * prices, account.shares + orders
    assert cash == pytest.approx(account.cash - money.sum() - rate * money.abs().sum(), abs=1e-6)
    assert cash >= 0 and (after[target == 0] == 0).all()
    assert (after[(target > 0) & (account.shares >= 0)] >= 0).all()
    lots = orders[after != 0] / lot
    assert np.allclose(lots, lots.round(), rtol=0, atol=1e-6)

    value = account.cash + account.shares @ prices
    wanted = target * value / prices - account.shares
    further = (orders - wanted).abs() > wanted.abs() + 1e-6 * lot
    # The most cash that could be left without any asset ending further from its target.
    sales = np.where(wanted < 0, np.ceil(2 * wanted / lot) * lot, 0.0)
    floor = np.where(target > 0, -np.floor(account.shares.clip(lower=0) / lot) * lot, -np.inf)
    sales = np.where(target == 0, -account.shares, np.maximum(sales, floor)) * prices
    assert not further.any() or account.cash - sales.sum() - rate * np.abs(sales).sum() < 0


def least_distance(account, prices, target, lot, rate):
    """The least money between whole lots and the target, under the rules that orders keep."""
    size, value = len(prices), account.cash + account.shares @ prices
    wanted = (target * value - account.shares * prices).to_numpy()
    lot_values, eye, zero = np.diag(lot * prices), np.eye(size), np.zeros((size, size))
    # The variables are the lots, the distances and the money traded.
    rows = [np.block([[sign * lot_values, eye, zero]]) for sign in (1, -1)]
    rows += [np.block([[sign * lot_values, zero, eye]]) for sign in (1, -1)]
    spending = np.concatenate([lot * prices, np.zeros(size), np.full(size, rate)])
    found = milp(
        np.repeat([0.0, 1.0, 0.0], size),
        integrality=np.repeat([1, 0, 0], size),
        bounds=Bounds(
            np.concatenate([-account.shares / lot, np.zeros(2 * size)]),
            np.concatenate([np.full(size, np.inf), np.abs(wanted), np.full(size, np.inf)]),
        ),
        constraints=[
            LinearConstraint(
                np.vstack(rows), np.concatenate([wanted, -wanted, np.zeros(2 * size)])
            ),
            LinearConstraint(spending, ub=account.cash),
        ],
    )
    return found.fun


@pytest.mark.slow
def test_orders_are_about_as_near_as_the_mixed_integer_solution():
    excess = []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        size, rate, lot = int(rng.integers(2, 7)), rng.choice([0, 0.002]), rng.choice([1, 10])
        prices = pd.Series(10 ** rng.uniform(1, 3, size), [f"A{i}" for i in range(size)])
        shares = (rng.dirichlet(np.ones(size)) * 5e4 / prices / lot).round() * lot
        account = dr.Account(shares, rng.uniform(0, 500))
        target = pd.Series(rng.dirichlet(np.ones(size)), prices.index)
        result = result_for(target, account.weights(prices), cost=rate)
        orders, _ = result.orders(prices, account, lot)
        value = account.cash + shares @ prices
        distance = ((shares + orders) * prices - target * value).abs().sum()
        if (best := least_distance(account, prices, target, lot, rate)) is not None:
            excess.append((distance - best) / (lot * prices.max()))
    assert len(excess) > 70 and min(excess) > -1e-3
    # The search is greedy, so it may leave cash that another mix of lots would have used.
    assert np.median(excess) < 1e-9 and np.mean(excess) < 0.005 and max(excess) < 0.25


def frozen_employer(withdrawal, **model):
    names = ["Employer", "Stocks", "Abroad", "Bonds"]
    prices = pd.Series([150.0, 500, 30, 100], names)
    account = dr.Account(pd.Series([140, 3, 6, 11], names)).deposit(-withdrawal)
    terms = {"lower": 0, "cost": 0.001, "max_trade": [0, np.inf, np.inf, np.inf]} | model
    cov = pd.DataFrame(np.diag([0.09, 0.02, 0.03, 0.004]) / 12, names, names)
    held = account.weights(prices)
    result = dr.RobustPortfolio(0 * prices, cov, previous_weights=held, **terms).solve()
    return result.orders(prices, account)


@pytest.mark.parametrize("withdrawal", range(100, 2800, 130))
def test_a_frozen_asset_never_pays_for_a_withdrawal(withdrawal):
    shares, cash = frozen_employer(withdrawal)
    assert shares["Employer"] == 0
    assert cash >= 0


def test_cash_that_only_a_frozen_asset_could_raise_is_an_error():
    with pytest.raises(ValueError, match="without selling the frozen 'Employer'"):
        frozen_employer(2779)


def test_sales_beyond_max_trade_come_last_and_with_a_warning():
    def selling_down(caps):
        result = result_for([0.5, 0.5], [0.6, 0.6], cost=0.02, max_trade=caps)
        return result.orders([1, 1], 1000).shares.tolist()

    assert selling_down([0.1, 0.2]) == [-100, -105]
    with pytest.warns(UserWarning, match="sell more of .* than max_trade allows"):
        assert sum(selling_down(0.1)) == -205


def test_noise_in_the_weights_buys_nothing_that_is_banned():
    model = dr.RobustPortfolio([0.01, 0.02], np.eye(2) / 400, lower=0, upper=[1, 0])
    assert model.evaluate([1 - 1e-5, 1e-5]).orders([10, 1], 1e7).shares[1] == 0
