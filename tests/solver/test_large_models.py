"""Sizes at which the engine changes its algebra: bordered, low-rank, sparse and segmented."""

import pickle
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvxdrport as dr
from cvxdrport.solver.linalg.entries import Entries
from cvxdrport.solver.linalg.factors import Paths
from problems import accuracy, funds
from problems.instances import Instance
from tests.helpers import TIGHT, referee, solve


def assert_optimal(arguments, result):
    """Against a bound that comes from HiGHS."""
    assert result.status == "optimal"
    assert accuracy.violation(arguments, result.weights) < 1e-10
    assert result.objective == pytest.approx(
        accuracy.upper_bound(arguments, result.weights), rel=1e-8
    )


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("cost", [0, 1e-4, 1e-3, 0.1, 10])
@pytest.mark.parametrize(("kind", "assets"), [("dense", 400), ("factor", 3000)])
def test_factor_markets(kind, assets, cost, constrained):
    arguments = Instance(kind, assets, cost, constrained).arguments()
    result = dr.RobustPortfolio(**arguments).solve()
    assert_optimal(arguments, result)
    assert result.stats["polished"]
    assert result.trades.any() == (cost < 10)


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("cost", [0, 1e-4, 1e-2])
def test_warm_start_gives_the_cold_answer(cost, constrained):
    instance = Instance("rolling", 300, cost, constrained)
    before = dr.RobustPortfolio(**instance.arguments()).solve()
    arguments = instance.arguments(step=1) | {"previous_weights": before.weights}
    model = dr.RobustPortfolio(**arguments)
    warm, cold = model.solve(warm_start=before), model.solve()
    assert_optimal(arguments, warm)
    np.testing.assert_allclose(warm.weights, cold.weights, atol=1e-9)
    assert warm.stats["iterations"] <= cold.stats["iterations"]


@pytest.mark.parametrize("kind", ["dense", "factor"])
@pytest.mark.parametrize(
    "limits",
    [
        {"max_turnover": 0.3, "lower": 0},
        {"max_leverage": 1.4},
        {"max_leverage": 1.2, "max_turnover": 0.9, "upper": 0.03},
        {"max_leverage": 50, "cost": 0},
        {"D": sp.eye_array(150) - sp.eye_array(150, k=1), "d": -0.002},
    ],
)
def test_further_limits_agree_with_clarabel(kind, limits):
    model = dr.RobustPortfolio(**Instance(kind, 150, 1e-3, False).arguments() | limits)
    ours, theirs = model.solve(), model.solve("CLARABEL", **TIGHT["CLARABEL"])
    assert ours.status == "optimal"
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)
    np.testing.assert_allclose(ours.shadow_prices, theirs.shadow_prices, atol=2e-4)


@pytest.mark.parametrize("limits", [{"lower": 0}, {"lower": -0.01, "upper": 0.05}])
def test_fewer_observations_than_assets(limits):
    returns = np.random.default_rng(0).normal(0.005, 0.05, (30, 300))
    model = dr.RobustPortfolio.from_returns(returns, cost=1e-3, **limits)
    dense = dr.RobustPortfolio(returns.mean(axis=0), np.cov(returns.T), cost=1e-3, **limits)
    expected = model.solve("CLARABEL", **TIGHT["CLARABEL"]).objective
    assert [model.solve().objective, dense.solve().objective] == pytest.approx(
        [expected] * 2, abs=1e-8
    )


def test_a_factor_model_forms_no_square_matrix():
    arguments = Instance("factor", 20_000, 1e-3, True).arguments()
    tracemalloc.start()
    try:
        result = dr.RobustPortfolio(**arguments, max_turnover=0.5).solve()
        assert result.worst_case.sample(3).shape == (3, 20_000)
        assert "optimal" in repr(result)
        assert tracemalloc.get_traced_memory()[1] < 20_000**2
    finally:
        tracemalloc.stop()


def test_the_atom_keeps_a_factor_model_sparse():
    arguments = Instance("factor", 2000, 1e-3, True).arguments()
    y = cp.Variable(2000)
    gain = dr.worst_case_utility(y, arguments["mean"], arguments["cov"])
    problem = cp.Problem(
        cp.Maximize(gain - 1e-3 * cp.norm1(y - 1 / 2000)),
        [cp.sum(y) == 1, y >= 0, y <= arguments["upper"], arguments["D"] @ y >= arguments["d"]],
    )
    assert solve(problem) == pytest.approx(accuracy.upper_bound(arguments, y.value), rel=1e-8)
    assert solve(pickle.loads(pickle.dumps(problem))) == pytest.approx(problem.value)


@pytest.mark.parametrize("call", [lambda m: m.to_cvxpy("sdp"), lambda m: m.solve(method="paper")])
def test_an_sdp_that_cannot_fit_is_refused(call):
    model = dr.RobustPortfolio(np.zeros(100_000), dr.FactorCovariance(np.zeros((100_000, 1)), 0.01))
    with pytest.raises(MemoryError, match=r"form='socp'|default method"):
        call(model)


def test_a_limit_on_turnover_among_bounds_takes_few_steps():
    given = Instance.of("factor", 1000, 0.001, True, 1).arguments()
    result = dr.RobustPortfolio(**given, max_turnover=0.4).solve()
    assert result.status == "optimal"
    assert result.stats["iterations"] < 70


def test_costs_that_outweigh_every_gain_need_no_iterations_of_admm():
    given = Instance.of("dense", 50, 10.0, False, 0).arguments()
    result = dr.RobustPortfolio(**given).solve()
    assert not result.trades.any()
    assert result.stats["iterations"] <= 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3])
def test_a_long_only_plan_does_not_cycle(seed):
    """Most weights stay on a bound in every period, which leaves their trades' multipliers open."""
    given, problem = funds.plan(500, seed, neutral=False)
    result = dr.RobustPortfolio(**given).solve()
    assert (result.status, result.stats["stage"]) == ("optimal", "active set")
    assert result.stats["iterations"] < 100
    referee(problem)
    np.testing.assert_allclose(result.plan, problem.var_dict["weights"].value, atol=1e-4)


@pytest.mark.parametrize("columns", [(), (3,)])
def test_the_factor_of_paths(columns):
    rng = np.random.default_rng(0)
    lower = Entries(np.array([4, 7, 3, 8]), np.array([0, 4, 2, 7]), rng.normal(size=4))
    matrix, rhs = np.diag(rng.uniform(5, 9, 9)), rng.normal(size=(9, *columns))
    matrix[lower.row, lower.column] = matrix[lower.column, lower.row] = lower.value
    assert Paths.fits(lower) and not Paths.fits(Entries.join([lower, lower.at(np.arange(1))]))
    np.testing.assert_allclose(matrix @ Paths(matrix.diagonal(), lower).solve(rhs), rhs)


def test_newton_steps_stay_exact_for_a_sum_beside_a_power():
    given, _ = funds.plan(40, 0, neutral=True)
    result = dr.RobustPortfolio(**given, max_leverage=0.4).solve()
    assert np.abs(result.plan).sum(axis=1) == pytest.approx(0.4)
    assert (result.status, result.stats["stage"]) == ("optimal", "active set")
    assert result.stats["iterations"] < 40
