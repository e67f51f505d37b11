"""Extra terms leave the blocks eliminated. Near misses are solved as posed."""

import cvxpy as cp
import numpy as np
import pytest

import cvxdrport as dr
from tests.helpers import (
    ALPHA,
    BETA,
    UTILITY,
    assert_stationary,
    block,
    market,
    referee,
    sdp,
    solve,
)

M = 4
MEAN, COV = market(M)
OTHER = market(M, seed=1)
EQUAL = np.full(M, 1 / M)
START = np.array([0.7, 0.1, 0.1, 0.1])
MIX = np.random.default_rng(0).normal(size=(M, M)) + 2 * np.eye(M)


def problem_with(extra=lambda y: [], penalty=lambda y: 0, budget=1, **inner):
    y = cp.Variable(M)
    first = sdp(MEAN, COV, inner.pop("through", lambda y: y)(y), **inner)
    constraints = first.blocks + extra(y) + ([] if budget is None else [cp.sum(y) == budget])
    return cp.Problem(cp.Maximize(first.value - penalty(y)), constraints)


def with_intercepts(intercepts, gain):
    v = cp.Variable(2)
    return problem_with(lambda y: [cp.abs(v) <= 3], lambda y: -gain(v), beta=intercepts(v))


def two_terms(combine):
    y = cp.Variable(M)
    first, second = sdp(MEAN, COV, y), sdp(*OTHER, y, [3.0, 1.0, 0.2], [1.0, 0.0, 0.5])
    blocks = [first.blocks[0], *second.blocks, *first.blocks[1:]]
    return cp.Problem(cp.Maximize(combine(first.value, second.value)), [*blocks, cp.sum(y) == 1])


def utility_floor(level):
    inner = sdp(MEAN, COV)
    constraints = [*inner.blocks, inner.value >= level, cp.sum(inner.y) == 1, inner.y >= 0]
    return cp.Problem(cp.Maximize(MEAN @ inner.y), constraints)


def with_another_psd_constraint():
    S = cp.Variable((2, 2), symmetric=True)
    return problem_with(lambda y: [S >> 0, S[0, 1] == 5 * y[0], S[0, 0] == 1], lambda y: S[1, 1])


def with_auxiliary_variable():
    largest = cp.Variable()
    return problem_with(lambda y: [y <= largest], lambda y: 5 * largest)


def fixed_weights():
    inner = sdp(MEAN, COV, cp.Constant(START))
    return cp.Problem(cp.Maximize(inner.value), inner.blocks)


EXTENSIONS = {
    "turnover": lambda: problem_with(lambda y: [cp.norm1(y - START) <= 0.3]),
    "turnover and cost": lambda: problem_with(
        lambda y: [cp.norm1(y - START) <= 0.3], lambda y: cp.norm1(y - START)
    ),
    "leverage": lambda: problem_with(lambda y: [cp.norm1(y) <= 1.2, y[0] >= 1.05]),
    "two kinks": lambda: problem_with(penalty=lambda y: cp.norm1(y - START) + 3 * cp.norm1(y)),
    "auxiliary variable": with_auxiliary_variable,
    "tracking error": lambda: problem_with(lambda y: [cp.norm(MIX @ (y - START)) <= 0.2]),
    "quadratic cost": lambda: problem_with(penalty=lambda y: 9 * cp.sum_squares(y - START)),
    "quadratic form": lambda: problem_with(penalty=lambda y: cp.quad_form(y, OTHER[1])),
    "budget of 2": lambda: problem_with(budget=2),
    "no budget": lambda: problem_with(budget=None),
    "least budget": lambda: problem_with(lambda y: [cp.sum(y) >= 0.5], budget=None),
    "equalities": lambda: problem_with(lambda y: [y[0] == 2 * y[1], MIX[0] @ y == 0.5]),
    "infinite bounds": lambda: problem_with(lambda y: [y <= np.array([0.1, np.inf, 1, np.inf])]),
    "affine weights": lambda: problem_with(through=lambda y: MIX @ y - START),
    "active weights": lambda: problem_with(lambda y: [y[0] <= 0.3], through=lambda y: y - START),
    "oce shift": lambda: with_intercepts(lambda v: BETA - ALPHA * v[0], lambda v: v[0]),
    "common shift": lambda: with_intercepts(
        lambda v: BETA + np.ones(5) * v[0], lambda v: -v[0] / 2
    ),
    "free intercepts": lambda: with_intercepts(
        lambda v: BETA + np.array([[1, 0], [-2, 1], [0, 0], [1, 1], [0, -1]]) @ v,
        lambda v: -cp.sum_squares(v),
    ),
    "two terms": lambda: two_terms(lambda first, second: first + 4 * second),
    "worst of two terms": lambda: two_terms(lambda first, second: cp.minimum(first, 9 * second)),
    "binding floor": lambda: utility_floor(-35.0),
    "slack floor": lambda: utility_floor(-500.0),
    "another psd constraint": with_another_psd_constraint,
    "one piece": lambda: problem_with(lambda y: [y >= 0], alpha=[2.0], beta=[1.0]),
    "equal slopes": lambda: problem_with(lambda y: [y >= 0], alpha=[2.0, 2.0], beta=[1.0, -1.0]),
    "two pieces": lambda: problem_with(alpha=[20.0, 0.0], beta=[0.0, 0.0]),
    "fixed weights": fixed_weights,
}


def refereed(name):
    if name != "no budget":
        return referee(EXTENSIONS[name]())
    # This optimum is near 0, and on some processors Clarabel stalls 6e-7 from it on the SDP.
    utility = dr.worst_case_utility(cp.Variable(M), MEAN, COV, UTILITY)
    return referee(cp.Problem(cp.Maximize(utility)))


@pytest.mark.slow
@pytest.mark.parametrize("name", EXTENSIONS)
def test_extension(name):
    expected = refereed(name)
    problem = EXTENSIONS[name]()
    assert solve(problem) == pytest.approx(expected, rel=1e-6, abs=1e-7)
    if name != "infinite bounds":
        assert_stationary(problem)


def test_a_limit_on_turnover_leaves_exact_zero_trades():
    problem = EXTENSIONS["turnover and cost"]()
    solve(problem)
    y = next(
        variable
        for variable in problem.variables()
        if variable.size == M and np.isclose(variable.value.sum(), 1)
    )
    trades = y.value - START
    assert 0 < np.count_nonzero(trades) == np.count_nonzero(np.abs(trades) > 1e-6) < M


def altered(inner, k, change):
    return [(matrix + (change if j == k else 0)) >> 0 for j, matrix in enumerate(inner.matrices)]


ZERO = np.zeros((M, M))
NEAR_MISSES = {
    "bound on R": lambda s: (0, [*s.blocks, s.R[0, 0] >= -0.05]),
    "bound off R's diagonal": lambda s: (0, [*s.blocks, s.R[0, 1] == 0]),
    "trace of R": lambda s: (0, [*s.blocks, cp.trace(s.R) >= -0.3]),
    "R psd-bounded": lambda s: (0, [*s.blocks, s.R >> -0.2 * np.eye(M)]),
    "bound on r": lambda s: (0, [*s.blocks, s.r <= 0.1]),
    "bound on r0": lambda s: (0, [*s.blocks, s.r0 <= -30]),
    # Not the bare variable, whose sum of squares CVXPY up to 1.8 drops for every solver.
    "penalty on R": lambda s: (cp.sum_squares(s.R - 0.01), s.blocks),
    "penalty on r": lambda s: (cp.sum_squares(s.r), s.blocks),
    "norm of r": lambda s: (cp.norm1(s.r), s.blocks),
    "constant inside one block": lambda s: (0, altered(s, 0, -0.01 * np.eye(M + 1))),
    "tiny change to one border": lambda s: (
        0,
        altered(s, 1, block(ZERO, 1e-5 * s.y[::-1], cp.Constant(0))),
    ),
    "constant in one border": lambda s: (
        0,
        altered(s, 1, block(ZERO, cp.Constant(START), cp.Constant(0))),
    ),
    "R scaled in one block": lambda s: (0, altered(s, 2, block(-0.001 * s.R, 0 * s.y, 0 * s.r0))),
    "weights inside the blocks": lambda s: (
        0,
        [S + block(cp.diag(s.y) / 9, 0 * s.y, 0 * s.r0) >> 0 for S in s.matrices],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NEAR_MISSES)
def test_near_miss(name):
    def build():
        inner = sdp(MEAN, COV)
        penalty, constraints = NEAR_MISSES[name](inner)
        return cp.Problem(cp.Maximize(inner.value - penalty), [*constraints, cp.sum(inner.y) == 1])

    problem = build()
    # SCS, because Clarabel ends several of these as inaccurate.
    assert solve(problem, "conic") == pytest.approx(referee(build(), "SCS"), rel=1e-6)
    assert_stationary(problem)
    with pytest.raises(ValueError, match="method='reduced' needs the PSD blocks"):
        problem.solve(solver="DRADMM", method="reduced")


@pytest.mark.parametrize(
    ("name", "misfit"),
    [
        ("turnover", "a sum of absolute values is limited"),
        ("tracking error", "second-order cone"),
        ("quadratic cost", "objective is quadratic"),
        ("affine weights", "in the place of y"),
        ("oce shift", "intercept"),
        ("two terms", "2 utility terms"),
        ("binding floor", "in a constraint"),
        ("another psd constraint", "further PSD"),
    ],
)
def test_algorithm_1_says_what_does_not_fit(name, misfit):
    with pytest.raises(ValueError, match=misfit):
        EXTENSIONS[name]().solve(solver="DRADMM", method="paper")


@pytest.mark.parametrize("name", ["budget of 2", "least budget", "equalities", "one piece"])
def test_algorithm_1_takes_other_linear_constraints(name):
    value = solve(EXTENSIONS[name](), "paper", method="paper", eps=1e-8)
    assert value == pytest.approx(referee(EXTENSIONS[name]()), rel=1e-6, abs=1e-6)
