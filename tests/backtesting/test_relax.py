"""Limits that give way in a backtest."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxdrport as dr

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RNG = np.random.default_rng(0)
DAYS, ASSETS = pd.bdate_range("2020-01-01", periods=180), pd.Index([f"S{i}" for i in range(20)])
RETURNS = pd.DataFrame(
    RNG.normal(0, 0.01, (180, 1)) + RNG.normal(0, 0.015, (180, 20)), DAYS, ASSETS
)
SECTORS = pd.Series([f"G{i % 4}" for i in range(20)], ASSETS)
# Every 20 days, a tenth of the index's members change, and other assets are banned.
INDEX = pd.DataFrame(RNG.dirichlet([3] * 20, 9) * (RNG.random((9, 20)) > 0.1), DAYS[::20], ASSETS)
INDEX = INDEX.div(INDEX.sum(axis=1), axis=0).reindex(DAYS).ffill()
BANS = pd.DataFrame(np.where(RNG.random((9, 20)) < 0.1, 0, 0.2), DAYS[10::20], ASSETS)
BANS = BANS.reindex(DAYS).ffill().fillna(0.2)
FUND = {
    "cost": 0.0005,
    "relative": True,
    "lower": 0,
    "groups": SECTORS,
    "constraints": [f"-1% <= active(G{k}) <= 1%" for k in range(4)],
    "max_active": 0.01,
    "max_turnover": 0.05,
    "max_tracking_error": 0.0008,
}


def run(**given):
    strategy = dr.Robust(benchmark=INDEX, upper=BANS, **FUND | given)
    return dr.backtest(RETURNS, {"fund": strategy}, 60, 1, initial_weights=INDEX.iloc[59])


@pytest.mark.slow
@pytest.mark.parametrize(
    "relax",
    [
        ["max_turnover", ["constraints", "max_active"], "max_tracking_error", "upper"],
        ["max_tracking_error", "max_active", "constraints", "upper", "max_turnover"],
    ],
)
def test_a_daily_index_fund_never_fails_and_trades_as_a_live_job_would(relax):
    result = run(relax=relax)
    weights, exceeded = result.weights["fund"], result.violations.set_index("date")
    assert result.failures.empty and exceeded.index.nunique() > 20
    assert result.rebalances["note"].ne("").sum() == exceeded.index.nunique()
    for day in range(61, 180, 7):
        grown = weights.loc[DAYS[day - 1]] * (1 + RETURNS.iloc[day - 1])
        live = dr.RobustPortfolio.from_returns(
            RETURNS.iloc[day - 60 : day],
            previous_weights=grown / grown.sum(),
            benchmark=INDEX.iloc[day - 1],
            upper=BANS.iloc[day - 1],
            relax=relax,
            **FUND,
        ).solve()
        assert_allclose(weights.loc[DAYS[day]], live.weights, atol=1e-5)
        recorded = exceeded.loc[exceeded.index == DAYS[day], "violation"]
        assert recorded.sum() == pytest.approx(live.violations.sum(), abs=1e-6)


def test_the_default_ranks_spend_the_turnover_where_it_mends_most():
    """A trade from S0 to S1 mends two limits at once, and one from S2 to another asset only one."""
    held = pd.Series([0.11, 0.0, 0.11, *[0.78 / 17] * 17], ASSETS)
    strategy = dr.Robust(lower=0.04, upper=0.07, max_turnover=0.08)
    result = dr.backtest(RETURNS[:61], strategy, 60, 1, initial_weights=held)
    assert result.turnover.iloc[0, 0] == pytest.approx(0.08)
    assert result.violations["violation"].sum() == pytest.approx(0.04)
    assert "lower[S1]" not in set(result.violations["limit"])


def test_a_limit_that_is_not_listed_stays_hard():
    result = run(relax=["max_tracking_error"])
    assert set(result.violations["limit"]) <= {"max_tracking_error"}
    assert result.failures["reason"].str.contains("InfeasibleError").any()


@pytest.mark.parametrize("relax", [["max_turnover"], ["upper"], None])
def test_a_validated_strategy_exceeds_only_what_its_ranks_allow(relax):
    """Selling what is above the cap takes twice as much turnover, so the least excess is known."""
    strategy = dr.Robust(
        "cv", candidates=[0, 0.1], lower=0, upper=0.055, max_turnover=0.004, relax=relax
    )
    result = dr.backtest(RETURNS, {"fund": strategy}, 60, 5)
    weights = result.weights["fund"]
    grown = (weights * (1 + RETURNS)).shift().loc[weights.index[5::5]]
    above = (grown.div(grown.sum(axis=1), axis=0) - 0.055).clip(lower=0).sum(axis=1)
    least = (above - 0.002).clip(lower=0)
    assert result.failures.empty and (least > 0).sum() > 10
    found = pd.DataFrame(
        {
            "upper": (weights.loc[least.index] - 0.055).clip(lower=0).sum(axis=1),
            "max_turnover": (result.turnover["fund"][least.index] - 0.004).clip(lower=0),
        }
    )
    expected = [0, 2] if relax == ["max_turnover"] else [1, 0]
    assert_allclose(found, np.outer(least, expected), atol=1e-6)
    recorded = result.violations.groupby("date")["violation"].sum()
    assert_allclose(recorded.reindex(least.index, fill_value=0), found.sum(axis=1), atol=1e-6)


def test_a_search_for_positions_warns_of_limits_that_gave_way():
    strategy = dr.Robust(positions=4, lower=0, min_return=0.05, relax=["min_return"])
    with pytest.warns(UserWarning, match="let some limits give way in 2 of 2 windows"):
        dr.backtest(RETURNS, strategy, 60, 60)
