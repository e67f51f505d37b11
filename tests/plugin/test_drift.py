"""Flat directions and huge variables neither loosen the stopping test nor stop the solve."""

import cvxpy as cp
import numpy as np
import pytest

import cvxdrport as dr
from problems.stress.compositions import sum_largest
from tests.helpers import referee

HELD = np.array([0.2, 0.3, 0.5])
RISKS = {
    "semideviation": lambda shocks: cp.norm(cp.neg(shocks)),
    "worst three": lambda shocks: cp.sum_largest(-shocks, 3) / 3,
    "deviation": cp.norm,
}


def spelled(spelling):
    """Five weights, the cash, and the constraints that come with them."""
    first, second = cp.Variable(5), cp.Variable(5)
    return {
        "plain": (first, cp.Variable(), []),
        "two cash accounts": (first, cp.sum(cp.Variable(2)), []),
        "long and short": (first - second, cp.Variable(), [first >= 0, second >= 0]),
        "two sleeves": (first + second, cp.Variable(), []),
    }[spelling]


def invested(seed, spelling, risk, cap):
    returns = np.random.default_rng(seed).normal(0.006, 0.04, (24, 5)).round(3)
    (x, cash, rows), mean = spelled(spelling), returns.mean(axis=0)
    goal = mean @ x + 0.002 * cash - RISKS[risk]((returns - mean) @ x)
    rows += [cp.sum(x) + cash == 1, cp.sum(x) >= 0.9, x <= cap]
    return cp.Problem(cp.Maximize(goal), rows)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 450, 465, 525])
@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("spelling", ["two cash accounts", "long and short", "two sleeves"])
def test_a_flat_direction(spelling, risk, seed):
    for cap in (0.12, 0.1799):
        (problem := invested(seed, spelling, risk, cap)).solve(solver="DRADMM")
        assert problem.status == "infeasible"
    (problem := invested(seed, spelling, risk, 0.3)).solve(solver="DRADMM")
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(referee(invested(seed, "plain", risk, 0.3)), rel=1e-6)
    assert max(np.max(row.violation()) for row in problem.constraints) < 1e-8
    assert max(np.abs(variable.value).max() for variable in problem.variables()) < 1e4


def test_an_infeasible_solve_leaves_the_next_alone():
    F = np.array([[0, 0.6], [-0.4, 0.2], [0.3, -0.6], [-0.1, 0.2]])
    x, mean, held = cp.Variable(2), cp.Parameter(2), cp.Parameter(2)
    costs = 0.2 * sum_largest(x - held, 2) + 0.001 * cp.norm(cp.pos(F @ (x - held)))
    costs += 2 * cp.sum_largest(F @ (x - held), 2) - mean @ x
    problem = cp.Problem(cp.Minimize(costs), [cp.sum(x) == 1, x <= held + 0.1])
    for mean.value, held.value in np.array(
        [[[0.8, -0.1], [0.65, 0.35]], [[0.3, 0.8], [0, 0]], [[-0.4, -0.5], [0.09, 0.91]]]
    ):
        problem.solve(solver="DRADMM")
        if held.value.any():
            assert problem.status == "optimal"
            assert x.value == pytest.approx(held.value, abs=1e-7)
        else:
            assert problem.status == "infeasible"


def beside_a_huge_variable(size, turnover=0.3, least=0.0):
    w, z = cp.Variable(3), cp.Variable()
    rows = [cp.sum(w) == 1, w >= 0, cp.norm1(w - HELD) <= turnover, w[0] >= least]
    rows += [z >= size + w[0], z <= 2 * size]
    return cp.Problem(cp.Maximize(np.array([-0.004, -0.002, -0.001]) @ w), rows), w


@pytest.mark.parametrize("size", [1e4, 1e6, 1e8, 1e10, 1e12, 1e15])
def test_a_huge_variable(size):
    problem, w = beside_a_huge_variable(size)
    problem.solve(solver="DRADMM")
    assert problem.status == "optimal"
    assert w.value == pytest.approx([0.05, 0.3, 0.65], abs=1e-8)
    (problem := beside_a_huge_variable(size, least=0.36)[0]).solve(solver="DRADMM")
    assert problem.status == "infeasible"


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("size", [1e8, 1e13])
def test_an_early_stop_keeps_the_documented_promise(size, polish):
    statuses = set()
    for max_iters in (5, 10, 20, 40, 80, 160, 320, 640):
        problem, w = beside_a_huge_variable(size)
        problem.solve(solver="DRADMM", max_iters=max_iters, polish=polish)
        statuses.add(problem.status)
        if eps := {"optimal": 1e-8, "optimal_inaccurate": 1e-6}.get(problem.status):
            assert abs(w.value.sum() - 1) <= eps * (1 + 3 + np.abs(w.value).sum())
    assert statuses <= {"optimal", "optimal_inaccurate", "user_limit"}
    assert "optimal" in statuses or not polish


@pytest.mark.filterwarnings("ignore")
def test_data_beyond_the_range_of_floating_point_is_named_as_the_cause():
    x, mean = cp.Variable(3), np.array([0.01, 0.02, 0.005])
    with pytest.raises(cp.SolverError, match=r"1e-300.*Rescale"):
        cp.Problem(cp.Maximize(1e-300 * mean @ x), [cp.sum(x) == 1, x >= 0]).solve(solver="DRADMM")
    utility = dr.Utility([2e-300, 1e-300], [0, 1e-300])
    with pytest.raises(ValueError, match=r"1e-300.*Rescale"):
        dr.RobustPortfolio(mean, np.eye(3) / 400, utility=utility, lower=0).solve()
    model = dr.RobustPortfolio(mean, np.eye(3) / 400, budget=1e-300, lower=0)
    assert model.solve(max_iters=200).status in ("optimal", "user_limit")
