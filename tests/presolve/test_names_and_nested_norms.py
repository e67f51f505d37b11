"""Naming a part of a model, or nesting its norms, changes neither the answer nor the path."""

import cvxpy as cp
import numpy as np
import pytest

import cvxdrport  # noqa: F401  (registers DRADMM)
from tests.helpers import assert_stationary, referee

M, RNG = 15, np.random.default_rng(0)
LOADINGS, SPECIFIC = RNG.normal(0.02, 0.01, (3, M)), RNG.uniform(0.03, 0.08, M)
MEAN, HELD = RNG.normal(0.01, 0.005, M), RNG.dirichlet(np.ones(M))
FAST = ("active set", "first guess", "warm start")


def named(expression, limits, times=1):
    for _ in range(times):
        name = cp.Variable(expression.shape)
        limits.append(2 * name >= 2 * expression)
        expression = name
    return expression


def parts(y):
    return cp.norm(LOADINGS @ y), cp.norm(cp.multiply(SPECIFIC, y))


def risk(y):
    return cp.norm(cp.hstack([LOADINGS @ y, cp.multiply(SPECIFIC, y)]))


COSTS = {
    "a named power": lambda y, held, limits: (
        risk(y) + 0.1 * cp.sum(named(cp.abs(y - held) ** 1.5, limits))
    ),
    "a name for a name": lambda y, held, limits: (
        risk(y) + 0.01 * named(cp.norm1(y - held) + 0.3, limits, 3)
    ),
    "a norm of weighted norms": lambda y, held, limits: cp.norm(
        cp.hstack([2 * parts(y)[0], 0.5 * parts(y - held)[1], 0.01])
    ),
    "three levels of norms": lambda y, held, limits: cp.norm(
        cp.hstack([cp.norm(cp.hstack(parts(y))), 0.1 * cp.norm(y - held)])
    ),
    "absolute values under a norm": lambda y, held, limits: cp.norm(
        cp.hstack([risk(y), 0.3 * SPECIFIC @ cp.abs(y - held) + 0.001])
    ),
    "positive parts under a norm": lambda y, held, limits: cp.norm(
        cp.hstack([risk(y), 0.3 * SPECIFIC @ cp.pos(y - held)])
    ),
}


def model(name, held, cap=None):
    limits = [cp.sum(y := cp.Variable(M)) == 1, y >= -0.1]
    cost = COSTS[name](y, held, limits)
    if cap is None:
        return cp.Problem(cp.Maximize(MEAN @ y - cost), limits)
    return cp.Problem(cp.Maximize(MEAN @ y), [*limits, cost <= cap])


@pytest.mark.parametrize("cap", [None, 0.09])
@pytest.mark.parametrize("name", COSTS)
def test_it_takes_the_fast_path_also_in_a_re_solve(name, cap):
    problem = model(name, held := cp.Parameter(M), cap)
    for held.value in (HELD, HELD[::-1]):
        value = problem.solve(solver="DRADMM")
        assert problem.status == "optimal" and problem.solver_stats.extra_stats["stage"] in FAST
        assert max(np.max(row.violation()) for row in problem.constraints) < 1e-8
        assert value == pytest.approx(referee(model(name, held.value, cap)), rel=1e-6)
        if "power" not in name:
            assert_stationary(problem)
    assert "presolve" in problem.solver_stats.extra_stats["reused"]


@pytest.mark.parametrize("name", COSTS)
def test_certificates_survive_postsolve(name):
    (problem := model(name, HELD, 1e-3)).solve(solver="DRADMM")
    assert problem.status == "infeasible"
    y, limits = cp.Variable(M), []
    problem = cp.Problem(cp.Maximize(cp.sum(y) - COSTS[name](y, HELD, limits)), limits)
    problem.solve(solver="DRADMM")
    assert problem.status == ("optimal" if "power" in name else "unbounded")


@pytest.mark.parametrize("least", [-1.0, 0.0, 0.2])
def test_a_sum_under_a_norm_that_may_be_negative_is_left_alone(least):
    x = cp.Variable(3)
    size = cp.norm(cp.hstack([np.array([1, 2, 3]) @ x, 1.0]))
    problem = cp.Problem(cp.Minimize(size + 0.5 * cp.sum(x)), [x >= least, x <= 1])
    assert problem.solve(solver="DRADMM") == pytest.approx(referee(problem), rel=1e-7)


@pytest.mark.parametrize("reward", [-1.0, 1.0])
def test_a_variable_that_something_pushes_up_is_not_put_on_its_bound(reward):
    x, t, gain = cp.Variable(2), cp.Variable(), cp.Parameter(value=-1.0)
    limits = [t >= x[0] + x[1], t <= 3, cp.abs(x) <= 1]
    problem = cp.Problem(cp.Maximize(gain * t - cp.sum_squares(x)), limits)
    problem.solve(solver="DRADMM")
    gain.value = reward
    assert problem.solve(solver="DRADMM") == pytest.approx(3.0 if reward > 0 else 0.5)
