"""Whole shares, against a ledger kept here."""

import numpy as np
import pandas as pd
import pytest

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
        ((pd.DataFrame({"Oil": [1, 2], "Coal": [3, 4]}), 1000), r"prices has shape \(2, 2\)"),
        (([10, 10], -1), "value must be a positive number"),
        (([10, 10], 1000, 0.5), "lot must be a whole number"),
        (([10, 10], 1000, 0), "lot must be positive"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        result_for(pd.Series({"Oil": 0.5, "Coal": 0.5})).orders(*arguments)


def test_labelled_prices_need_a_labelled_model():
    with pytest.raises(ValueError, match="the model has none"):
        result_for([0.5, 0.5]).orders({"Oil": 1, "Coal": 2}, 1000)
