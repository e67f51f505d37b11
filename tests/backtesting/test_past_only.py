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


def test_prices_carried_forward_are_not_taken_for_riskless(returns):
    returns.loc["2011-07":"2012-12", "Coal"] = 0.0
    with pytest.warns(dr.DataWarning, match="prices of 'Coal' did not move"):
        result = dr.backtest(returns, dr.Robust(lower=0), 12, 3)
    events = [(f"{e.date:%Y-%m}", e.event) for e in result.events.itertuples()]
    assert events == [
        *(("2012-07", e) for e in ("stale", "excluded", "sold")),
        ("2013-04", "admitted"),
    ]
    assert not result.weights["Robust"].loc["2012-07":"2013-03", "Coal"].any()
    assert "Returns are missing" not in repr(result)


@pytest.mark.parametrize(("first", "rate"), [("2010", 0.0), ("2010", 0.002), ("2012", 0.002)])
def test_cash_and_steady_rates_stay_investable(returns, first, rate):
    returns.loc[first:, "Coal"] = rate
    with pytest.warns(dr.DataWarning, match="'Coal' are constant over a whole window"):
        result = dr.backtest(returns, dr.EqualWeight(), 12, 3)
    assert result.events["event"].tolist() == ["constant"]
    assert result.rebalances["assets"].eq(6).all()


def test_a_forecast_is_used_only_after_its_date(returns):
    rng = np.random.default_rng(0)
    forecasts = pd.DataFrame(rng.normal(0.01, 0.005, (48, 6)), returns.index, returns.columns)
    model = {"lower": 0, "cost": 0.0, "utility": dr.Utility.paper(risk_aversion=5)}

    def weights(table):
        run = dr.backtest(returns, dr.Robust(mean=table, **model), 24, 1, on_failure="raise")
        return run.weights["Robust"]

    found, changed = weights(forecasts.iloc[::-1, ::-1]), forecasts.copy()
    window = returns.iloc[6:30]
    by_hand = dr.RobustPortfolio.from_returns(window, mean=forecasts.iloc[29], **model).solve()
    assert_allclose(found.loc[returns.index[30]], by_hand.weights, atol=1e-7)
    # A table that holds each period's own return shows it only to the rebalance after it.
    changed.iloc[30:] = returns.iloc[30:] / 5
    other = weights(changed)
    assert_frame_equal(other.iloc[:7], found.iloc[:7], atol=1e-9)
    assert not np.allclose(other.iloc[7], found.iloc[7], atol=1e-3)
    # Between its rows, a forecast stands.
    assert_frame_equal(
        weights(forecasts.iloc[::6]), weights(forecasts.iloc[::6].reindex(returns.index).ffill())
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.loc["2012-06":], "no forecast dated 2011-12-01 or earlier"),
        (lambda table: table.assign(Oil=np.nan), "no forecast for 'Oil' at 2011-12-01"),
        (lambda table: table.drop(columns="Oil"), "Oil"),
        (lambda table: table.reset_index(drop=True), "same kind of index"),
        (lambda table: pd.concat([table, table]), "two rows for 2010-01-01"),
    ],
)
def test_forecasts_that_do_not_fit_are_named(returns, spoil, message):
    with pytest.raises(ValueError, match=message):
        dr.backtest(returns, dr.Robust(mean=spoil(returns / 10)), 24, on_failure="raise")
