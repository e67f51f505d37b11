"""Problems without the portfolio's structure."""

import cvxpy as cp
import numpy as np
import pytest

from tests.helpers import referee, solve


def linear(rng):
    A = rng.normal(size=(40, 25)) * 10 ** rng.uniform(-2, 2, 25) * 10 ** rng.uniform(-2, 2, (40, 1))
    x, slack = cp.Variable(25), np.maximum(rng.normal(size=40), 0)
    cost = -A.T @ ((slack == 0) * rng.random(40))
    return cp.Problem(cp.Minimize(cost @ x), [A @ x <= A @ rng.normal(size=25) + slack])


def lasso(rng):
    x = cp.Variable(30)
    return cp.Problem(cp.Minimize(cp.sum_squares(rng.normal(size=(20, 30)) @ x - 1) + cp.norm1(x)))


def many_cones(rng):
    X = cp.Variable((3, 80))
    length = cp.sum(cp.norm(cp.diff(X, axis=1), axis=0))
    return cp.Problem(cp.Minimize(length), [cp.norm(X - rng.normal(size=X.shape), axis=0) <= 1])


def scenarios(rng):
    y, level = cp.Variable(10, nonneg=True), cp.Variable()
    tail = cp.sum(cp.pos(-rng.normal(0.001, 0.02, (400, 10)) @ y - level)) / 20
    return cp.Problem(cp.Minimize(level + tail), [cp.sum(y) == 1])


def max_cut(rng):
    Z = cp.Variable((8, 8), PSD=True)
    return cp.Problem(cp.Minimize(cp.trace(rng.normal(size=(8, 8)) @ Z)), [cp.diag(Z) == 1])


def mixed(rng):
    X = cp.Variable((3, 4))
    loss = cp.normNuc(X) + cp.sum_squares(X - rng.normal(size=(3, 4)))
    return cp.Problem(cp.Minimize(loss), [cp.sigma_max(X[:2]) <= 0.5, cp.norm(X[2]) <= 0.4])


def hermitian(rng):
    H, C = (
        cp.Variable((3, 3), hermitian=True),
        rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3)),
    )
    return cp.Problem(cp.Minimize(cp.norm(H - C, "fro")), [H >> 0])


def in_dollars(rng):
    x = cp.Variable(5)
    gain = rng.normal(0, 0.01, 5) @ x - 1e-8 * cp.sum_squares(x)
    return cp.Problem(cp.Maximize(gain), [cp.sum(x) == 1e6, cp.norm1(x) <= 2e6])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "build", [linear, lasso, many_cones, scenarios, max_cut, mixed, hermitian, in_dollars]
)
def test_agrees_with_clarabel(build, seed):
    expected = referee(build(np.random.default_rng(seed)))
    assert solve(build(np.random.default_rng(seed)), "conic") == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("build", [lasso, many_cones, max_cut])
def test_admm_alone_converges(build):
    problem = build(np.random.default_rng(0))
    value = solve(problem, "conic", polish=False)
    assert not problem.solver_stats.extra_stats["polished"]
    assert value == pytest.approx(referee(problem), rel=1e-6)


X = cp.Variable(3)
A = np.array([[1.0, 2, 3], [0, 1, -1]])


@pytest.mark.parametrize(
    ("objective", "constraints", "value"),
    [
        (cp.sum_squares(A @ X - 1), [], 0),
        (cp.norm(A @ X - 1), [], 0),
        (cp.norm(X) + cp.sum(X) / 9, [], 0),
        (cp.norm1(X - 2), [], 0),
        (0, [A @ X == 1, cp.norm(X) <= 9], 0),
        (cp.sum(X), [X >= 1, X <= 1, X >= -1e12], 3),
        (X[1], [X[0] >= 1, 1e-9 * X[1] >= X[0], X[2] == 0], 1e9),
        (1e-10 * cp.sum_squares(X) - cp.sum(X), [], -7.5e9),
    ],
)
def test_degenerate_and_extreme_problems(objective, constraints, value):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    assert solve(problem, "conic") == pytest.approx(value, abs=1e-7, rel=1e-7)


@pytest.mark.parametrize("order", [2, 5])
def test_a_matrix_whose_entries_tend_to_zero(order):
    t = cp.Variable()
    pad, idle = np.eye(2, order), np.diag(9.0 * (np.arange(order) >= 2))
    top = cp.lambda_max(pad.T @ cp.bmat([[X[0], t], [t, X[2]]]) @ pad - idle)
    problem = cp.Problem(
        cp.Minimize(0.5 * top - 0.3 * (X[0] + X[2]) + t + cp.abs(t)),
        [X[2] - 2 * X[0] == -2 * t, cp.sum(X) == 1, np.array([-2, -1, -1]) <= X],
    )
    assert solve(problem, "conic") == pytest.approx(referee(problem), abs=1e-7)


def test_a_slack_psd_constraint():
    x, t = cp.Variable(), cp.Variable()
    slack = cp.bmat([[t + 1, x], [x, x + 1.5]]) >> 0
    assert solve(cp.Problem(cp.Minimize(2 * cp.abs(x) + 0.3 * x), [slack]), "conic") == 0


def test_infeasible_while_a_variable_runs_off():
    x, t = cp.Variable(2), cp.Variable()
    top = cp.lambda_max(cp.bmat([[x[0] + 1, t], [t, x[1] + 2]]))
    loss = cp.sum(cp.huber(x)) - cp.sum(cp.minimum(x - t, x))
    problem = cp.Problem(cp.Minimize(loss), [x >= 0, cp.sum(cp.huber(x)) <= 4, top <= t])
    for solver in ("CLARABEL", "DRADMM"):
        problem.solve(solver=solver)
        assert problem.status == "infeasible"
