import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import cvxdrport as dr


def test_fit_is_the_model_and_predict_matches_by_label(returns):
    model = {"cost": 0.01, "lower": 0, "constraints": ["Oil + Coal <= 0.1"], "covariance": "ewm"}
    estimator = clone(dr.RobustEstimator(**model)).fit(returns[:36])
    weights = dr.RobustPortfolio.from_returns(returns[:36], **model).solve().weights
    assert_allclose(estimator.weights_, weights)
    assert estimator.feature_names_in_.tolist() == returns.columns.tolist()
    for later in (returns[36:], returns.iloc[36:, ::-1], returns.to_numpy()[36:]):
        assert_allclose(np.asarray(estimator.predict(later)), returns[36:] @ weights)
    with pytest.raises(ValueError, match="X lacks 'Gold'"):
        estimator.predict(returns.iloc[:, :5])
    with pytest.raises(ValueError, match="5 columns"):
        estimator.predict(returns.to_numpy()[:, :5])


def test_predict_is_an_array_without_skfolio(returns, monkeypatch):
    monkeypatch.delitem(sys.modules, "skfolio", raising=False)
    assert isinstance(dr.RobustEstimator().fit(returns).predict(returns), np.ndarray)


@pytest.mark.filterwarnings("ignore:DRADMM stopped")
def test_an_early_stop_leaves_it_unfitted(returns):
    estimator = dr.RobustEstimator(solver_options={"method": "paper", "max_iters": 2})
    with pytest.raises(RuntimeError, match="user_limit"):
        estimator.fit(returns)
    with pytest.raises(NotFittedError):
        estimator.predict(returns)


def test_grid_search_scores_held_out_utility(returns):
    costs, splits = [0.0, 0.1], TimeSeriesSplit(2, test_size=12)
    search = GridSearchCV(dr.RobustEstimator(), {"cost": costs}, cv=splits).fit(returns)
    for cost, score in zip(costs, search.cv_results_["split1_test_score"], strict=True):
        weights = dr.RobustPortfolio.from_returns(returns[:36], cost=cost).solve().weights
        held_out = returns[36:] @ weights
        expected = dr.Utility.paper().worst_case_value(held_out.mean(), held_out.std())
        assert score == pytest.approx(expected)


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("drift", [False, True])
def test_skfolios_walk_forward_equals_our_backtest(returns, labelled, drift):
    selection = pytest.importorskip("skfolio.model_selection")
    model = {"cost": 0.01, "max_turnover": 0.1}
    theirs = selection.cross_val_predict(
        dr.RobustEstimator(**model),
        returns if labelled else returns.to_numpy(),
        cv=selection.WalkForward(test_size=3, train_size=24),
        portfolio_params={"weight_drift": True} if drift else None,
    )
    ours = dr.backtest(returns, dr.Robust(**model), 24, 3, drift=drift, trading_cost=0)
    assert_allclose(theirs.returns, ours.returns["Robust"], atol=1e-8)


def test_grid_search_takes_skfolios_splits(returns):
    selection = pytest.importorskip("skfolio.model_selection")
    splits = selection.WalkForward(test_size=12, train_size=24)
    search = GridSearchCV(dr.RobustEstimator(), {"cost": [0, 0.1]}, cv=splits, error_score="raise")
    assert search.fit(returns).best_estimator_.weights_.sum() == pytest.approx(1)


def test_skfolio_may_be_imported_later_and_is_never_imported_by_us():
    pytest.importorskip("skfolio")
    program = """
import sys
from cvxdrport import RobustEstimator
assert "skfolio" not in sys.modules
from skfolio.optimization import BaseOptimization
assert isinstance(RobustEstimator(), BaseOptimization)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
