import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.covariance import ShrunkCovariance
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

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
    with pytest.raises(ValueError, match=r"X has 5 features.* one column for each asset"):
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


@pytest.mark.slow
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


def test_fit_predict(returns):
    weights = dr.RobustEstimator().fit(returns).weights_
    for estimator in (dr.RobustEstimator(), make_pipeline("passthrough", dr.RobustEstimator())):
        assert_allclose(np.asarray(estimator.fit_predict(returns)), returns @ weights)


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_holdings_that_are_gone_count_as_sold(returns, kind):
    held = kind({"Oil": 0.5, "Gone": 0.3, "Coal": 0.2})
    estimator = dr.RobustEstimator(previous_weights=held, max_turnover=0.1).fit(returns)
    rest = pd.Series({"Oil": 0.5, "Coal": 0.2}).reindex(returns.columns, fill_value=0)
    model = {"cost": 0.001, "previous_weights": rest, "max_turnover": 0.1 + 0.3}
    expected = dr.RobustPortfolio.from_returns(returns, **model).solve()
    assert_allclose(estimator.weights_, expected.weights, atol=1e-9)
    pytest.importorskip("skfolio")
    for later in (returns, returns.to_numpy()):
        assert estimator.predict(later).turnover == pytest.approx(expected.trades.abs().sum() + 0.3)


def test_holdings_are_still_checked(returns):
    with pytest.raises(ValueError, match=r"previous_weights\['Gone'\] is NaN"):
        dr.RobustEstimator(previous_weights={"Oil": 1, "Gone": np.nan}).fit(returns)
    with pytest.raises(ValueError, match="unknown labels 'Oil'"):
        dr.RobustEstimator(previous_weights={"Oil": 1}).fit(returns.to_numpy())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("units", "scale"), [("decimal", 1), ("percent", 100)])
def test_arguments_may_cover_assets_that_were_dropped(returns, units, scale):
    selected, utility = scale * returns.drop(columns="Coal"), dr.Utility.paper(units)
    upper = pd.Series(np.linspace(0.2, 0.5, returns.shape[1]), returns.columns)
    energy = {"groups": {"Energy": ["Oil", "Coal"]}, "constraints": ["Energy == 0.05"]}
    stated = dr.RobustEstimator(utility=utility, upper=upper, **energy).fit(selected)
    cut = dr.RobustEstimator(utility=utility, upper=upper.drop("Coal"), constraints=["Oil == 0.05"])
    assert_allclose(stated.weights_, cut.fit(selected).weights_, atol=1e-9)
    with pytest.raises(ValueError, match="unknown assets 'Coal'"):
        dr.RobustEstimator(utility=utility, **energy).fit(selected)
    with pytest.raises(ValueError, match="upper lacks 'Oil'"):
        dr.RobustEstimator(utility=utility, upper=upper.rename({"Oil": "Oli"})).fit(selected)


def test_a_pipeline_with_pre_selection_walks_forward(returns):
    pytest.importorskip("skfolio")
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.pre_selection import SelectKExtremes

    estimator = dr.RobustEstimator(0.01, lower=pd.Series(0.0, returns.columns))
    with config_context(transform_output="pandas"):
        pipeline = make_pipeline(SelectKExtremes(k=3), estimator)
        path = cross_val_predict(pipeline, returns, cv=WalkForward(test_size=3, train_size=12))
    held, sold = pd.Series(0.0, returns.columns), 0.0
    for fold, portfolio in enumerate(path):
        assets = list(portfolio.assets)
        past = returns[3 * fold : 3 * fold + 12][assets]
        model = {"cost": 0.01, "lower": 0, "previous_weights": held[assets]}
        weights = dr.RobustPortfolio.from_returns(past, **model).solve().weights
        assert_allclose(portfolio.weights, weights, atol=1e-7)
        assert portfolio.turnover == pytest.approx(weights.sub(held, fill_value=0).abs().sum())
        sold += held.drop(assets).sum()
        held = weights.reindex(returns.columns, fill_value=0.0)
    assert sold > 0.5


def run(program, *objects):
    """Run `program` in a new process, where `load()` unpickles each of `objects` in turn."""
    opening = "import pickle, sys\nload = lambda: pickle.load(sys.stdin.buffer)\n"
    given = b"".join(map(pickle.dumps, objects))
    subprocess.run([sys.executable, "-c", opening + program], input=given, check=True)


@pytest.mark.slow
def test_workers_predict_portfolios_if_their_parent_does(returns):
    pytest.importorskip("skfolio")
    program = """
import skfolio, cvxdrport as dr
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
returns, scores = load(), []
for jobs in (1, 2):
    search = GridSearchCV(
        dr.RobustEstimator(), {"cost": [0.3, 0.0]}, cv=TimeSeriesSplit(2), n_jobs=jobs,
        scoring=lambda estimator, X: clone(estimator).fit_predict(X).mean
        + estimator.predict(X).sharpe_ratio,
        error_score="raise",
    )
    scores.append(search.fit(returns).cv_results_["mean_test_score"])
assert abs(scores[0] - scores[1]).max() < 1e-9
"""
    run(program, returns)


@pytest.mark.slow
def test_workers_of_a_parent_without_skfolio_predict_arrays_until_they_import_it(returns):
    pytest.importorskip("skfolio")
    program = """
import numpy as np, cvxdrport as dr
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
returns = load()
predict = dr.RobustEstimator().fit(returns).predict
with ProcessPoolExecutor(1, get_context("spawn")) as pool:
    assert type(pool.submit(predict, returns).result()) is np.ndarray
    pool.submit(exec, "import skfolio").result()
    assert type(pool.submit(predict, returns).result()).__name__ == "Portfolio"
"""
    run(program, returns)


@pytest.mark.slow
def test_a_stored_fit_follows_the_program_that_opens_it_and_a_task_follows_its_sender(returns):
    pytest.importorskip("skfolio")
    program = """
returns, fitted, task = load(), load(), load()
assert type(fitted.predict(returns)).__name__ == "ndarray" and "skfolio" not in sys.modules
assert type(task.fit_predict(returns)).__name__ == "Portfolio"
"""
    run(program, returns, dr.RobustEstimator().fit(returns), dr.RobustEstimator())


def test_it_takes_and_tunes_whatever_the_model_takes(returns):
    model = {
        "radius": "auto",
        "covariance": ShrunkCovariance(),
        "mean": pd.DataFrame.median,
        "cost": dr.Costs(0.001, impact=0.01),
        "objective": "oce_risk",
        "utility": dr.Utility.cvar(0.9),
        "benchmark": np.full(6, 1 / 6),
        "max_tracking_error": 0.002,
    }
    estimator = clone(dr.RobustEstimator(**model)).set_params(covariance__shrinkage=0.4)
    model["covariance"] = ShrunkCovariance(shrinkage=0.4)
    weights = dr.RobustPortfolio.from_returns(returns, **model).solve().weights
    assert_allclose(estimator.fit(returns).weights_, weights)
    held = returns @ weights
    assert estimator.score(returns) == pytest.approx(held.mean() - 3 * held.std())
    with pytest.raises(TypeError, match="no argument 'raduis'"):
        dr.RobustEstimator(raduis=0.1)


def test_costs_may_cover_assets_that_were_dropped_but_a_benchmark_may_not_hold_them(returns):
    selected, rates = returns.drop(columns="Coal"), pd.Series(np.arange(6) / 50, returns.columns)
    stated, cut = (
        dr.RobustEstimator(dr.Costs(impact=each), radius=each).fit(selected).weights_
        for each in (rates, rates.drop("Coal"))
    )
    assert_allclose(stated, cut)
    with pytest.raises(ValueError, match="benchmark holds 'Coal'"):
        dr.RobustEstimator(benchmark=rates, max_tracking_error=0.01).fit(selected)


class LongOnly(dr.RobustEstimator):
    def __init__(self, cost=0.001, cap=0.3):
        super().__init__(cost, lower=0)
        self.cap = cap


class Bare(dr.RobustEstimator):
    def __init__(self, lower=0):
        self.lower = lower


@pytest.mark.parametrize("kind", [LongOnly, Bare])
def test_a_subclass_may_have_its_own_parameters(kind, returns):
    fitted, plain = clone(kind()).fit(returns), dr.RobustEstimator(lower=0).fit(returns)
    assert np.array_equal(fitted.weights_, plain.weights_)
    assert fitted.score(returns) == plain.score(returns)
    assert np.array_equal(np.asarray(fitted.predict(returns)), np.asarray(plain.predict(returns)))


ROUTING = """
import numpy as np, pytest, sklearn
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.prior import TimeSeriesFactorModel
import cvxdrport as dr

rng = np.random.default_rng(0)
factors = rng.normal(0.005, 0.03, (80, 2))
X = factors @ rng.uniform(0.5, 1.5, (2, 5)) / 2 + rng.normal(0, 0.02, (80, 5))
prior = TimeSeriesFactorModel()
ours = dr.RobustEstimator(0.0, mean=prior, covariance=prior, lower=0)
moments = sklearn.clone(prior).fit(X, factors=factors).return_distribution_
expected = dr.RobustPortfolio(moments.mu, moments.covariance, lower=0).solve().weights
assert np.allclose(ours.fit(X, factors=factors).weights_, expected)
with pytest.raises(TypeError, match="fit needs factors"):
    ours.fit(X)
with pytest.raises(TypeError, match="fit needs factors"):
    dr.RobustPortfolio.from_returns(X, prior)
with pytest.raises(TypeError, match="factors"):
    dr.RobustEstimator().fit(X, factors=factors)

sklearn.set_config(enable_metadata_routing=True)
folds = cross_val_predict(ours, X, cv=WalkForward(20, 40), params={"factors": factors})
assert np.allclose(folds[0].weights, ours.fit(X[:40], factors=factors[:40]).weights_)
search = GridSearchCV(ours, {"upper": [0.5, 1]}, cv=TimeSeriesSplit(2), error_score="raise")
assert np.isfinite(search.fit(X, factors=factors).best_score_)
"""


@pytest.mark.slow
def test_a_prior_gets_the_data_that_it_requests():
    pytest.importorskip("skfolio")
    run(ROUTING)
