"""What a strategy sees, and the rule for missing returns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cvxdrport as dr

pytestmark = pytest.mark.filterwarnings("ignore:Returns are missing", "ignore:.*missed its number")


@pytest.mark.parametrize("expanding", [False, True])
def test_a_strategy_is_shown_exactly_the_rows_before_its_rebalance(returns, expanding):
    seen = []
    dr.backtest(returns, lambda past: seen.append(past) or {}, 12, 5, expanding=expanding)
    for past, row in zip(seen, range(12, 48, 5), strict=True):
        assert_frame_equal(past, returns.iloc[0 if expanding else row - 12 : row])
        memory = past.to_numpy()
        while memory.base is not None:
            memory = memory.base
        assert memory.size == past.size


@pytest.mark.parametrize("expanding", [False, True])
def test_another_future_changes_no_earlier_weight(ragged, expanding):
    strategies = {
        "fixed": dr.Robust(0.01),
        "sparse": dr.Robust(positions=4),
        "validated": dr.Robust("cv", candidates=[0.001, 0.1], folds=2),
        "equal": dr.EqualWeight(),
    }
    other = ragged.copy()
    other.iloc[33:] = -2 * other.iloc[33:]
    other.iloc[33:, 0] = np.nan
    other.iloc[33:, 1] = np.linspace(-0.05, 0.05, 15)
    first, second = (
        dr.backtest(frame, strategies, 18, 5, expanding=expanding, missing_return=-0.3)
        for frame in (ragged, other)
    )
    # Row 33 is a rebalance, so its weights too are settled before the futures part.
    assert_frame_equal(first.weights.iloc[:16], second.weights.iloc[:16], check_exact=True)
    assert (first.returns.iloc[15] != second.returns.iloc[15]).all()


def test_a_strategy_cannot_spoil_the_data_or_the_books(returns):
    def vandal(past, held):
        past.iloc[:] = 9.0
        held.iloc[:] = 9.0
        del past["Oil"]
        return np.full(6, 1 / 6)

    before = returns.copy()
    result = dr.backtest(returns, {"vandal": vandal, "equal": dr.EqualWeight()}, 12)
    assert_allclose(result.returns["vandal"], result.returns["equal"])
    assert_frame_equal(returns, before)


def test_late_listings_gaps_and_delistings_are_reported(ragged):
    with pytest.warns(dr.DataWarning, match="missing for 'Gold', 'Toys', 'Coal'"):
        result = dr.backtest(ragged, dr.EqualWeight(), 12, 3)
    events = [(f"{e.date:%Y-%m}", e.asset, e.event) for e in result.events.itertuples()]
    assert events == [
        ("2011-01", "Gold", "excluded"),
        ("2011-05", "Toys", "missing while held"),
        ("2011-07", "Toys", "excluded"),
        ("2011-07", "Toys", "sold"),
        ("2011-10", "Gold", "admitted"),
        ("2012-07", "Toys", "admitted"),
        ("2012-08", "Coal", "missing while held"),
        ("2012-10", "Coal", "excluded"),
        ("2012-10", "Coal", "sold"),
    ]
    assert result.rebalances["assets"].tolist() == [5, 5, 4, 5, 5, 5, 6, 5, 5, 5, 5, 5]
    assert result.returns.notna().all(axis=None)


@pytest.mark.parametrize("loss", [0.0, -0.3, -1.0])
def test_a_delisted_asset_takes_its_loss_once_and_is_sold(loss):
    frame = pd.DataFrame({"A": [0.01, 0, 0, -0.02], "B": [-0.01, np.nan, np.nan, np.nan]})
    result = dr.backtest(frame, dr.EqualWeight(), 1, 2, missing_return=loss)
    assert_allclose(result.gross_returns["EqualWeight"], [loss / 2, 0, -0.02])
    assert_allclose(result.turnover.iloc[2, 0], 2 * (1 + loss) / (2 + loss))


def test_an_expanding_window_starts_after_the_last_gap(ragged):
    result = dr.backtest(ragged, dr.EqualWeight(), 12, 3, expanding=True)
    assert result.rebalances["rows"].tolist()[:8] == [12, 15, 18, 13, 16, 19, 13, 16]


def test_a_window_without_assets_fails_into_cash(returns):
    returns.iloc[13] = np.nan
    with pytest.warns(UserWarning, match="No asset has a return in every period"):
        result = dr.backtest(returns, dr.EqualWeight(), 12, 3)
    assert len(result.failures) == 4
    assert not result.weights.loc["2011-04":"2012-03"].any(axis=None)


def test_prices_carried_forward_are_reported(returns):
    returns.loc["2012":, "Coal"] = 0.0
    with pytest.warns(dr.DataWarning, match="'Coal' are constant over a whole window"):
        result = dr.backtest(returns, dr.EqualWeight(), 12, 3)
    assert result.events["date"].tolist() == [pd.Timestamp("2013-01")]
