"""The forms that arguments may take, and the messages for those that they may not."""

import functools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxdrport as dr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 0}, "window must be a whole number"),
        ({"hold": 1.5}, "hold must be a whole number"),
        ({"window": 48}, "too short: 48 rows.*49"),
        ({"trading_cost": -0.001}, "trading_cost must not be negative"),
        ({"trading_cost": 10}, "10 basis points are 0.001"),
        ({"trading_cost": None}, "or 0 for returns before costs"),
        ({"trading_cost": {"Oil": 0.001}}, "trading_cost lacks 'Coal'"),
        ({"initial_weights": {"Oyl": 1}}, "unknown labels 'Oyl'"),
        ({"initial_weights": "cash"}, "weights or 'equal'"),
        ({"missing_return": -30}, "at least -1"),
        ({"on_failure": "skip"}, "'keep' or 'raise'"),
        ({"drift": "no"}, "True or False"),
        ({"n_jobs": 0}, "number of workers"),
        ({"strategy": {}}, "empty dict"),
        ({"strategy": {1: dr.EqualWeight(), "1": dr.EqualWeight()}}, "read the same"),
        ({"strategy": [dr.EqualWeight()]}, "a dict that gives names"),
        ({"strategy": dr.EqualWeight}, "with brackets"),
        ({"strategy": lambda a, b, c: 0}, "functools.partial"),
        ({"strategy": dr.Robust(constraints=["Oyl <= 0.1"])}, "did you mean 'Oil'"),
        ({"strategy": dr.Robust(upper={"Oil": 0.1})}, "upper lacks 'Coal'"),
        ({"strategy": dr.Robust(covariance="shrunk")}, "covariance must be one of"),
        ({"strategy": dr.Robust(covariance="pca", factors=7)}, "at most 6"),
        ({"strategy": dr.Robust(positions=7)}, "only 6 assets"),
        ({"hold": "D"}, "hold must be a number of rows, or 'W'"),
        ({"trading_cost": dr.Costs(0.001, sell=5)}, "takes the whole of a trade"),
        ({"strategy": dr.Robust(), "window": 1}, "at least 2 periods"),
    ],
)
def test_a_bad_argument_stops_the_run_before_it_starts(returns, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dr.backtest(returns, **{"strategy": dr.EqualWeight(), "window": 12, **options})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": "auto"}, "or 'cv'"),
        ({"cost": 0.01, "positions": 3}, "either cost or positions"),
        ({"max_turnover": 0.1, "positions": 3}, "either max_turnover or positions"),
        ({"folds": 3}, "only with cost='cv'"),
        ({"cost": "cv", "folds": 1}, "at least 2"),
        ({"cost": "cv", "candidates": []}, "candidates is empty"),
        ({"cost": "cv", "candidates": [-1]}, "must not be negative"),
        ({"cost": "cv", "sell_cost": 0.01}, "Remove sell_cost"),
        ({"previous_weights": [1]}, "initial_weights"),
        ({"lowr": 0}, "no argument 'lowr'"),
        ({"solver_options": {"maxiters": 5}}, "max_iters"),
        ({"utility": dr.Utility.paper("percent")}, "decimal"),
    ],
)
def test_robust_refuses_what_it_would_ignore(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dr.Robust(**options)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "real numbers"),
        ([0.5, 0.5], "2 weights for 5 investable"),
        ({"Oil": np.nan}, r"\['Oil'\] is NaN"),
        ({"Oyl": 1.0}, "unknown labels 'Oyl'"),
        ({"Gold": 1.0}, "holds 'Gold', which cannot be held now"),
        (pd.Series([0.5, 0.5], ["Oil", "Oil"]), "duplicate labels"),
    ],
)
def test_bad_weights_fail_the_window(ragged, answer, message):
    with pytest.raises(ValueError, match=message):
        dr.backtest(ragged, lambda past: answer, 12, on_failure="raise")


def test_only_a_function_that_asks_gets_the_previous_weights(returns):
    def with_option(past, size=0.5):
        return {"Food": size}

    def by_name(past, previous_weights=None):
        return previous_weights[::-1]

    strategies = {"a": with_option, "b": functools.partial(with_option, size=0.2), "c": by_name}
    result = dr.backtest(returns, strategies, 12, initial_weights={"Food": 1}, on_failure="raise")
    assert_allclose(result.weights.xs("Food", axis=1, level=1).iloc[0], [0.5, 0.2, 1])


def test_the_returns_pass_the_usual_checks(returns):
    expected = dr.backtest(returns, dr.Robust(), 24).returns.to_numpy()
    for spelling in (returns.to_period("M"), returns.astype(object), returns.to_numpy()):
        assert_allclose(dr.backtest(spelling, dr.Robust(), 24).returns, expected)
    for frame, message in (
        (100 * (1 + returns).cumprod(), "look like prices"),
        (returns.mask(returns > 0.05, -99.99), "marker"),
        (returns.set_axis([0, 1] * 24), "duplicate labels"),
    ):
        with pytest.raises(dr.DataError, match=message):
            dr.backtest(frame, dr.EqualWeight(), 24)


def test_progress_goes_to_stderr_when_asked(returns, capsys):
    dr.backtest(returns, dr.EqualWeight(), 12)
    assert capsys.readouterr() == ("", "")
    dr.backtest(returns, dr.EqualWeight(), 12, progress=True)
    out, err = capsys.readouterr()
    assert not out and "/12" in err


@pytest.mark.slow
def test_a_backtest_needs_no_extra():
    program = """
import sys
import cvxdrport as dr
assert not {"pandas", "cvxpy", "matplotlib"} & set(sys.modules)
sys.modules.update(dict.fromkeys(["sklearn", "matplotlib", "joblib"]))
from cvxdrport import *
returns = [[0.01, -0.02], [0.02, 0.04], [-0.01, 0.03], [0.0, 0.01]]
result = backtest(returns, {"a": Robust(), "b": EqualWeight()}, 3)
for extra, use in {
    "sklearn": lambda: dr.RobustEstimator,
    "plot": result.plot_wealth,
    "parallel": lambda: backtest(returns, EqualWeight(), 3, n_jobs=2),
}.items():
    try:
        use()
    except ImportError as error:
        assert f"cvxdrport[{extra}]" in str(error)
    else:
        raise AssertionError(extra)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
