import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import cvxdrport  # noqa: F401

pytestmark = pytest.mark.slow

RNG = np.random.default_rng(0)
RETURNS = pd.DataFrame(
    RNG.normal(0.001, 0.01, (250, 8)) + RNG.normal(0, 0.01, (250, 1)), columns=list("abcdefgh")
)


@pytest.mark.parametrize("objective", ["MINIMIZE_RISK", "MAXIMIZE_RATIO"])
@pytest.mark.parametrize("risk", ["VARIANCE", "SEMI_DEVIATION", "CVAR", "CDAR"])
def test_skfolio(risk, objective):
    skfolio = pytest.importorskip("skfolio")
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    model = {
        "risk_measure": skfolio.RiskMeasure[risk],
        "objective_function": ObjectiveFunction[objective],
    }
    ours = MeanRisk(**model, solver="DRADMM", save_problem=True).fit(RETURNS)
    tight = {"tol_gap_abs": 1e-14, "tol_gap_rel": 1e-13, "tol_feas": 1e-13}
    theirs = MeanRisk(**model, solver_params=tight).fit(RETURNS)
    assert ours.problem_.status == "optimal"
    np.testing.assert_allclose(ours.weights_, theirs.weights_, atol=2e-4)


@pytest.mark.parametrize(
    ("goal", "arguments"),
    [
        ("min_volatility", ()),
        ("max_sharpe", ()),
        ("efficient_risk", (0.19,)),
        ("efficient_return", (0.3,)),
    ],
)
def test_pyportfolioopt(goal, arguments):
    pypfopt = pytest.importorskip("pypfopt")

    def weights(solver):
        frontier = pypfopt.EfficientFrontier(
            252 * RETURNS.mean(), 252 * RETURNS.cov(), solver=solver
        )
        return list(getattr(frontier, goal)(*arguments).values())

    np.testing.assert_allclose(weights("DRADMM"), weights("CLARABEL"), atol=2e-4)


@pytest.mark.parametrize(
    "order", ["skfolio.optimization, cvxdrport", "cvxdrport, skfolio.optimization"]
)
def test_skfolio_finds_the_solver_in_either_order(order):
    pytest.importorskip("skfolio")
    program = f"""
import numpy as np, {order}
returns = np.random.default_rng(0).normal(0.001, 0.01, (60, 4))
model = skfolio.optimization.MeanRisk(solver="DRADMM", save_problem=True).fit(returns)
assert model.problem_.solver_stats.solver_name == "DRADMM"
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_documented_initializer_takes_the_name_to_workers():
    pytest.importorskip("skfolio")
    import joblib
    from skfolio.model_selection import cross_val_predict
    from skfolio.optimization import MeanRisk

    model = MeanRisk(solver="DRADMM")
    with joblib.parallel_config("loky", initializer=__import__, initargs=("cvxdrport",)):
        parallel = cross_val_predict(model, RETURNS, cv=2, n_jobs=2)
    np.testing.assert_allclose(parallel.returns, cross_val_predict(model, RETURNS, cv=2).returns)


@pytest.mark.parametrize("long_only", [True, False])
def test_a_cvxportfolio_backtest(long_only, tmp_path):
    """Its simulator leaves holdings of about 1e-16 after a sale."""
    cvx = pytest.importorskip("cvxportfolio")
    rng, days = np.random.default_rng(1), pd.bdate_range("2020-01-01", periods=80, tz="UTC")
    returns = pd.DataFrame(rng.normal(3e-4, 0.015, (80, 12)), days).add_prefix("asset")
    forecasts = pd.DataFrame(rng.normal(0, 1e-3, returns.shape), days, returns.columns)
    data = cvx.UserProvidedMarketData(
        returns.assign(USDOLLAR=0.0), min_history=pd.Timedelta(0), base_location=tmp_path
    )
    statuses = []

    class Recording(cvx.MultiPeriodOptimization):
        def values_in_time_recursive(self, **arguments):
            weights = super().values_in_time_recursive(**arguments)
            statuses.append(self._problem.status)
            return weights

    def weights(**options):
        risk = cvx.FullCovariance(returns.cov()) + 0.05 * cvx.RiskForecastError(returns.var())
        cost = cvx.TransactionCost(a=1e-4, b=None)
        limits = [cvx.LongOnly(), cvx.LeverageLimit(1)] if long_only else [cvx.LeverageLimit(3)]
        gain = cvx.ReturnsForecast(forecasts) - 5 * risk - cost
        policy = Recording(gain, limits, planning_horizon=2, **options)
        simulator = cvx.MarketSimulator(market_data=data, base_location=tmp_path)
        return simulator.backtest(policy, days[40]).w

    ours = weights(solver="DRADMM")
    assert set(statuses) == {"optimal"} and len(statuses) > 35
    tight = {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
    np.testing.assert_allclose(ours, weights(solver="CLARABEL", **tight), atol=1e-4)
