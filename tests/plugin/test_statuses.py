import cvxpy as cp
import numpy as np
import pytest

import cvxdrport as dr
from cvxdrport.solver.polish import portfolio
from tests.helpers import UTILITY, market, referee, sdp, solve

MEAN, COV = market(6)


def build(mean=MEAN, cov=COV, limits=lambda y: [], cost=0.0):
    inner = sdp(mean, cov)
    gain = inner.value - cost * cp.norm1(inner.y - 1 / len(cov))
    return cp.Problem(cp.Maximize(gain), [*inner.blocks, cp.sum(inner.y) == 1, *limits(inner.y)])


@pytest.mark.parametrize("method", ["auto", "conic"])
@pytest.mark.parametrize(
    "limits",
    [
        lambda y: [y >= 0.2],
        lambda y: [y[0] >= 0.5, y[0] <= 0.4],
        lambda y: [y[0] + y[1] >= 0.5, y[0] + y[1] <= 0.4999],
        lambda y: [cp.norm1(y) <= 0.9],
        lambda y: [cp.norm(y) <= 0.4],
        lambda y: [0 * y[0] >= 1],
    ],
)
def test_infeasible(limits, method):
    problem = build(limits=limits)
    assert problem.solve(solver="DRADMM", method=method) == -np.inf
    assert problem.status == "infeasible"
    assert problem.solver_stats.num_iters < 1000


def test_a_utility_floor_out_of_reach_is_infeasible():
    inner = sdp(MEAN, COV)
    problem = cp.Problem(cp.Minimize(0), [*inner.blocks, inner.value >= 0, cp.sum(inner.y) == 1])
    problem.solve(solver="DRADMM")
    assert problem.status == "infeasible"


def singular(kind):
    mean, cov = market(6, periods=4) if kind == "few observations" else (MEAN.copy(), COV.copy())
    if kind.endswith("twins"):
        cov[0], cov[:, 0] = cov[1], cov[:, 1]
        cov[0, 0] = cov[1, 1]
        mean[0] = mean[1] + (kind == "unequal twins")
    if kind == "riskless":
        cov[0] = cov[:, 0] = 0
    return mean, cov


@pytest.mark.parametrize("kind", ["few observations", "unequal twins"])
def test_a_singular_covariance_may_be_unbounded(kind):
    problem = build(*singular(kind))
    assert problem.solve(solver="DRADMM") == np.inf
    assert problem.status == "unbounded"
    assert problem.solver_stats.num_iters < 200


@pytest.mark.parametrize(
    ("kind", "cost"), [("few observations", 9), ("unequal twins", 9), ("twins", 0), ("riskless", 0)]
)
def test_a_singular_covariance_may_be_bounded(kind, cost):
    model = dr.RobustPortfolio(
        *singular(kind), utility=UTILITY, cost=cost, previous_weights=[1 / 6] * 6
    )
    expected = referee(model.to_cvxpy("socp"))
    assert solve(build(*singular(kind), cost=cost)) == pytest.approx(expected, rel=1e-6)


def test_all_in_the_riskless_asset():
    mean, cov = singular("riskless")
    mean[0] = 3.0
    assert solve(build(mean, cov, lambda y: [y >= 0])) == pytest.approx(UTILITY(3.0))


def test_returns_that_are_all_zero():
    assert solve(build(0 * MEAN, 0 * COV, lambda y: [y >= 0])) == pytest.approx(UTILITY(0.0))


def test_a_ray_without_a_feasible_point_is_infeasible():
    problem = build(*singular("unequal twins"), lambda y: [y[2] + y[3] >= 1, y[2] + y[3] <= 0])
    problem.solve(solver="DRADMM")
    assert problem.status == "infeasible"


@pytest.mark.parametrize(("lower", "status"), [(0.0, "unbounded"), (0.5, "infeasible")])
def test_the_covariance_in_place_of_the_second_moment(lower, status):
    mean = MEAN + 5
    problem = build(mean, COV - np.outer(mean, mean), lambda y: [y >= lower])
    with pytest.warns(UserWarning, match="Σ must be the second moment"):
        problem.solve(solver="DRADMM")
    assert problem.status == status


def test_an_asymmetric_sigma_with_a_free_r_is_unbounded():
    inner = sdp(MEAN, COV + np.eye(6, k=1), symmetric=False)
    problem = cp.Problem(cp.Maximize(inner.value), [*inner.blocks, cp.sum(inner.y) == 1])
    problem.solve(solver="DRADMM")
    assert problem.status == "unbounded"


@pytest.mark.parametrize("method", ["auto", "conic", "paper"])
@pytest.mark.parametrize("limit", [{"max_iters": 2}, {"time_limit": 1e-9}])
def test_limits_return_the_best_point_so_far(limit, method):
    problem = build(limits=lambda y: [y >= 0.1], cost=1)
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver="DRADMM", method=method, **limit)
    assert problem.status == "user_limit"
    assert problem.solver_stats.num_iters <= 2
    assert problem.solver_stats.extra_stats["kkt_residual"] > 1e-5
    assert all(np.isfinite(variable.value).all() for variable in problem.variables())


def test_a_tolerance_out_of_reach_is_not_called_optimal():
    problem = build(cost=1)
    with pytest.warns(UserWarning, match="inaccurate"):
        value = problem.solve(solver="DRADMM", eps=1e-20, max_iters=300)
    assert problem.status == "optimal_inaccurate"
    assert value == pytest.approx(referee(build(cost=1)), rel=1e-7)


def test_ctrl_c_stops_the_solve_and_leaves_the_problem_usable(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    problem = build(cost=1)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(portfolio, "polish", interrupt)
        problem.solve(solver="DRADMM")
    assert solve(problem) == pytest.approx(referee(build(cost=1)), rel=1e-7)
