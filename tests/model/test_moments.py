"""`from_returns` with an automatic radius, and with users' own moments."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import OAS, LedoitWolf
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler

import cvxdrport as dr

NAMES = ["Oil", "Coal", "Banks", "Food"]
RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(0.01, [0.02, 0.03, 0.04, 0.06], (40, 4)), columns=NAMES
)
FORECAST = pd.Series([0.004, 0.012, 0.0, 0.02], NAMES)
BOLD = dr.Utility.paper(risk_aversion=20)
from_returns = dr.RobustPortfolio.from_returns


def assert_uses(options, mean=None, cov=None, returns=RETURNS, **model):
    mean, cov = returns.mean() if mean is None else mean, returns.cov() if cov is None else cov
    expected = dr.RobustPortfolio(mean, cov, utility=BOLD, **model).solve()
    result = from_returns(returns, utility=BOLD, **options).solve()
    pd.testing.assert_series_equal(result.weights, expected.weights, atol=1e-8)
    assert result.objective == pytest.approx(expected.objective, rel=1e-9)


@pytest.mark.filterwarnings("ignore:Constant returns")
@pytest.mark.parametrize("returns", [RETURNS, RETURNS[:3], RETURNS.assign(Cash=0.002)])
def test_the_automatic_radius(returns):
    radius = returns.std() * np.sqrt(returns.shape[1] / len(returns))
    assert_uses({"radius": "auto"}, returns=returns, radius=radius)
    assert_uses({"radius": radius[::-1]}, returns=returns, radius=radius)


@pytest.mark.parametrize(
    "mean",
    [FORECAST[::-1], FORECAST.to_dict(), FORECAST.to_numpy(), lambda past: FORECAST[::-1]],
)
def test_forecasts(mean):
    assert_uses({"mean": mean}, mean=FORECAST)


def test_a_function_gets_the_returns_and_cannot_spoil_them():
    def recent(past):
        mean = past.tail(12).mean()
        past.iloc[:] = 0.0
        return mean

    assert_uses({"mean": recent}, mean=RETURNS.tail(12).mean())


def test_covariance_estimators_and_functions():
    estimator, loadings = OAS(), RETURNS.std().to_frame() / 2
    assert_uses({"covariance": estimator}, cov=OAS().fit(RETURNS).covariance_)
    assert not hasattr(estimator, "covariance_")
    assert_uses({"covariance": PCA(2)}, cov=PCA(2).fit(RETURNS).get_covariance())
    assert_uses(
        {"covariance": lambda past: 2 * past.cov().iloc[::-1, [1, 0, 3, 2]]}, cov=2 * RETURNS.cov()
    )
    assert_uses(
        {"covariance": lambda past: dr.FactorCovariance(loadings[::-1], past.var())},
        cov=loadings @ loadings.T + np.diag(RETURNS.var()),
    )


def test_unlabelled_returns_give_an_array():
    model = from_returns(RETURNS.to_numpy(), pd.DataFrame.cov, mean=pd.DataFrame.mean)
    assert type(model.solve().weights) is np.ndarray
    assert_allclose(model.solve().weights, from_returns(RETURNS).solve().weights)


def test_skfolios_estimators():
    moments = pytest.importorskip("skfolio.moments")
    from skfolio.prior import EmpiricalPrior

    cov, mean = moments.GerberCovariance(), moments.ShrunkMu()
    expected = (
        moments.ShrunkMu().fit(RETURNS).mu_,
        moments.GerberCovariance().fit(RETURNS).covariance_,
    )
    mu = pd.Series(expected[0], NAMES)
    assert_uses({"covariance": cov, "mean": mean}, mu, expected[1])
    prior = EmpiricalPrior(mu_estimator=mean, covariance_estimator=cov)
    assert_uses({"covariance": prior, "mean": prior}, mu, expected[1])


@pytest.mark.filterwarnings("ignore:Constant returns")
@pytest.mark.parametrize("covariance", ["ledoit_wolf", LedoitWolf()])
def test_shrinkage_leaves_cash_riskless(covariance):
    returns = RETURNS.assign(Cash=0.002).iloc[:, [0, 4, 1, 2, 3]]
    risky = pd.DataFrame(LedoitWolf().fit(RETURNS).covariance_, NAMES, NAMES)
    cov = risky.reindex(index=returns.columns, columns=returns.columns, fill_value=0.0)
    assert_uses({"covariance": covariance}, cov=cov, returns=returns)
    in_cash = from_returns(returns, covariance, lower=0, constraints=["Cash == 1"]).solve()
    assert in_cash.volatility < 1e-10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radius": "large"}, "radius must be 'auto', a number"),
        ({"mean": FORECAST[1:]}, "mean lacks 'Oil'"),
        ({"mean": RETURNS}, r"mean has shape \(40, 4\)"),
        ({"mean": lambda past: None}, r"mean\(past\) is None"),
        ({"mean": lambda past: FORECAST * np.nan}, r"mean\(past\) must be finite"),
        ({"mean": OAS()}, "has no mu_"),
        ({"covariance": OAS}, r"Write OAS\(\)"),
        ({"covariance": StandardScaler()}, "has no covariance_"),
        ({"covariance": RETURNS.cov()}, r"call RobustPortfolio\(mean, cov\)"),
        ({"covariance": np.cov}, r"covariance\(past\) has shape \(40, 40\)"),
        ({"covariance": lambda past: past.iloc[:, 1:].cov()}, r"covariance\(past\) lacks 'Oil'"),
        ({"covariance": lambda past: dr.FactorCovariance(np.ones((3, 1)), 0)}, "for 3 assets"),
        ({"covariance": OAS(), "halflife": 3}, "only with covariance='ewm'"),
    ],
)
def test_bad_moments(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        from_returns(RETURNS, **options)
