"""The bootstrap interval for the difference of two Sharpe ratios."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxdrport as dr
from tests.helpers import noise


def test_the_interval_matches_the_normal_theory_for_independent_returns():
    """Jobson and Korkie's variance of a difference of Sharpe ratios, as Memmel corrected it."""
    frame = noise(pd.bdate_range("2000", periods=2001), 2, seed=3)
    strategies = {"one": lambda past: [1, 0], "both": lambda past: [0.5, 0.5]}
    result = dr.backtest(frame, strategies, 1, 2000, drift=False, trading_cost=0)
    found, net = result.sharpe_difference("one", "both"), result.returns
    (a, b), rho = net.mean() / net.std(), net.corr().iloc[0, 1]
    error = np.sqrt((2 - 2 * rho + (a * a + b * b) / 2 - a * b * rho**2) / 2000 * 252)
    assert found["difference"] == pytest.approx((a - b) * 252**0.5)
    ends = found["difference"] + 1.96 * error * np.array([-1, 1])
    assert_allclose(found[["low", "high"]], ends, atol=0.3 * error)
    assert found.equals(result.sharpe_difference("one", net["both"]))


def test_blocks_widen_the_interval_for_returns_that_persist():
    frame = noise(range(1201), 2).rolling(6, min_periods=1).mean()
    result = dr.backtest(frame, {"a": lambda past: [1, 0], "b": lambda past: [0, 1]}, 1, 1200)
    single, blocked = (result.sharpe_difference("a", "b", block=k) for k in (1, None))
    assert blocked["high"] - blocked["low"] > 1.7 * (single["high"] - single["low"])
