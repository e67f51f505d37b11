"""However (2.3) is typed, it is reduced, and its solution is that of the problem as posed."""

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
    column,
    market,
    referee,
    sdp,
    solve,
)

M = 4
MEAN, COV = market(M)
SIGMA = COV + np.outer(MEAN, MEAN)
MOMENTS = np.block([[SIGMA, MEAN[:, None]], [MEAN, 1]])
PREVIOUS = np.array([0.27, 0.1, 0.33, 0.3])
COST = 2.0
PIECES = list(zip(ALPHA, BETA, strict=True))


def border(y, alpha, beta):
    return block(np.zeros((M, M)), alpha * y / 2, cp.Constant(beta))


def bmat(y):
    inner = sdp(MEAN, COV, y)
    return inner.value, inner.blocks


def not_symmetric(y):
    inner = sdp(MEAN, COV, y, symmetric=False)
    return inner.value, inner.blocks


def symmetric_by_constraint(y):
    inner = sdp(MEAN, COV, y, symmetric=False)
    return inner.value, [*inner.blocks, inner.R == inner.R.T]


def multiply(y):
    inner = sdp(MEAN, COV, y)
    return cp.sum(cp.multiply(SIGMA, inner.R)) + inner.r @ MEAN + inner.r0, inner.blocks


def vec(y):
    inner = sdp(MEAN, COV, y)
    return SIGMA.ravel() @ cp.vec(inner.R, order="F") + MEAN @ inner.r + inner.r0, inner.blocks


def negated_blocks(y):
    inner = sdp(MEAN, COV, y)
    return inner.value, [-matrix << 0 for matrix in inner.matrices]


def lowest_eigenvalues(y):
    inner = sdp(MEAN, COV, y)
    return inner.value, [cp.lambda_min(matrix) >= 0 for matrix in inner.matrices]


def scaled_and_reordered(y):
    inner = sdp(MEAN, COV, y)
    factors = (3.0, 0.01, 1.0, 250.0, 0.7)
    return inner.value, [factors[k] * inner.matrices[k] >> 0 for k in (2, 0, 4, 1, 3)]


def corner_first(y):
    inner, P = sdp(MEAN, COV, y), np.eye(M + 1)[[4, 2, 0, 1, 3]]
    return inner.value, [P @ matrix @ P.T >> 0 for matrix in inner.matrices]


def each_block_permuted(y):
    inner, rng = sdp(MEAN, COV, y), np.random.default_rng(0)
    orders = [np.eye(M + 1)[rng.permutation(M + 1)] for _ in PIECES]
    return inner.value, [P @ S @ P.T >> 0 for P, S in zip(orders, inner.matrices, strict=True)]


def congruence(y):
    inner, T = sdp(MEAN, COV, y), np.diag([1, 2, 0.5, -3, 2])
    return inner.value, [T @ matrix @ T >> 0 for matrix in inner.matrices]


def one_matrix(y, symmetric=True):
    X = cp.Variable((M + 1, M + 1), symmetric=symmetric)
    return cp.trace(MOMENTS @ X), [X << border(y, a, b) for a, b in PIECES]


def one_free_matrix(y):
    return one_matrix(y, symmetric=False)


def slices(y):
    X = cp.Variable((M + 1, M + 1), symmetric=True)
    R, r, r0 = X[:M, :M], X[:M, M], X[M, M]
    blocks = [block(-R, (a * y - r) / 2, b - r0) >> 0 for a, b in PIECES]
    return cp.trace(SIGMA @ R) + MEAN @ r + r0, blocks


def opposite_sign(y):
    R, r, r0 = cp.Variable((M, M), symmetric=True), cp.Variable(M), cp.Variable()
    blocks = [block(R, r + a * y / 2, r0 + b) >> 0 for a, b in PIECES]
    return -cp.trace(SIGMA @ R) - 2 * MEAN @ r - r0, blocks


def one_triangle_only(y):
    R, r, r0 = cp.Variable((M, M)), cp.Variable(M), cp.Variable((1, 1))
    rows = [[[-R, column(a * y - r)], [np.zeros((1, M)), b - r0]] for a, b in PIECES]
    return cp.trace(SIGMA @ R) + MEAN @ r + r0[0, 0], [cp.bmat(row) >> 0 for row in rows]


def slack_matrices(y, attribute="PSD", symmetric=True):
    X, constraints = cp.Variable((M + 1, M + 1), symmetric=symmetric), []
    for a, b in PIECES:
        Z = cp.Variable((M + 1, M + 1), **({attribute: True} if attribute else {}))
        constraints += [border(y, a, b) == X + Z] + [Z >> 0] * (attribute != "PSD")
    return cp.trace(MOMENTS @ X), constraints


def symmetric_slacks(y):
    return slack_matrices(y, "symmetric")


def free_slacks(y):
    return slack_matrices(y, None)


def slacks_and_a_free_matrix(y):
    return slack_matrices(y, symmetric=False)


def slices_of_slacks(y):
    R, r, r0, constraints = cp.Variable((M, M)), cp.Variable(M), cp.Variable(), []
    for a, b in PIECES:
        Z = cp.Variable((M + 1, M + 1), PSD=True)
        constraints += [Z[:M, :M] == -R, Z[:M, M] == (a * y - r) / 2, Z[M, M] == b - r0]
    return cp.trace(SIGMA @ R) + MEAN @ r + r0, constraints


def hypograph_variable(y):
    inner, t = sdp(MEAN, COV, y), cp.Variable()
    return t, [*inner.blocks, t <= inner.value]


def value_by_equality(y):
    inner, t = sdp(MEAN, COV, y), cp.Variable()
    return t, [*inner.blocks, t == inner.value]


def repeated_and_idle_pieces(y):
    inner = sdp(MEAN, COV, y, [*ALPHA, ALPHA[1], 5.0], [*BETA, BETA[1], 1000.0])
    return inner.value, inner.blocks


def copy_of_weights(y):
    x = cp.Variable(M)
    inner = sdp(MEAN, COV, x)
    return inner.value, [*inner.blocks, x == y]


def atom(y):
    return dr.worst_case_utility(y, MEAN, COV, UTILITY), []


def norm1(y):
    return COST * cp.norm1(y - PREVIOUS), []


def absolute(y):
    return cp.sum(cp.multiply(np.full(M, COST), cp.abs(PREVIOUS - y))), []


def pos_and_neg(y):
    return COST * cp.sum(cp.pos(y - PREVIOUS) + cp.neg(y - PREVIOUS)), []


def maximum(y):
    return cp.sum(cp.maximum(COST * (y - PREVIOUS), COST * (PREVIOUS - y))), []


def minimum(y):
    return -COST * cp.sum(cp.minimum(y - PREVIOUS, PREVIOUS - y)), []


def epigraph(y):
    t = cp.Variable(M, nonneg=True)
    return COST * cp.sum(t), [y - PREVIOUS <= t, -t <= y - PREVIOUS]


def buy_and_sell(y):
    buy, sell = cp.Variable(M, nonneg=True), cp.Variable(M, nonneg=True)
    return COST * cp.sum(buy + sell), [y == PREVIOUS + buy - sell]


def trade_variable(y):
    z = cp.Variable(M)
    return COST * cp.norm1(z), [y - PREVIOUS - z == 0]


UTILITIES = [
    bmat,
    not_symmetric,
    symmetric_by_constraint,
    multiply,
    vec,
    negated_blocks,
    lowest_eigenvalues,
    scaled_and_reordered,
    corner_first,
    each_block_permuted,
    congruence,
    one_matrix,
    one_free_matrix,
    slices,
    opposite_sign,
    one_triangle_only,
    slack_matrices,
    symmetric_slacks,
    free_slacks,
    slacks_and_a_free_matrix,
    slices_of_slacks,
    hypograph_variable,
    value_by_equality,
    repeated_and_idle_pieces,
    copy_of_weights,
    atom,
]
COSTS = [norm1, absolute, pos_and_neg, maximum, minimum, epigraph, buy_and_sell, trade_variable]


def build(utility, cost, objective=cp.Maximize):
    y = cp.Variable(M)
    (gain, first), (loss, second) = utility(y), cost(y)
    return y, cp.Problem(objective(gain - loss), [cp.sum(y) == 1, *first, *second, y[1] >= 0.24])


@pytest.fixture(scope="module")
def expected():
    y, problem = build(bmat, norm1)
    value = referee(problem)
    untraded = np.abs(y.value - PREVIOUS) < 1e-6
    assert 0 < untraded.sum() < M
    return value, y.value, untraded


@pytest.mark.slow
@pytest.mark.parametrize(
    ("utility", "cost"),
    [(utility, norm1) for utility in UTILITIES]
    + [(utility, cost) for utility in (bmat, slack_matrices, atom) for cost in COSTS[1:]],
)
def test_spelling(utility, cost, expected):
    value, weights, untraded = expected
    y, problem = build(utility, cost)
    assert solve(problem) == pytest.approx(value, rel=1e-7)
    np.testing.assert_allclose(y.value, weights, atol=1e-5)
    assert (y.value[untraded] == PREVIOUS[untraded]).all()
    assert_stationary(problem)


@pytest.mark.parametrize("factor", [-1.0, -1e-3, -40.0])
def test_minimised_and_scaled(factor, expected):
    _, problem = build(bmat, norm1, lambda gain: cp.Minimize(factor * gain + 7))
    assert (solve(problem) - 7) / factor == pytest.approx(expected[0], rel=1e-7)
    assert_stationary(problem)


@pytest.mark.slow
@pytest.mark.parametrize(
    "utility",
    [not_symmetric, scaled_and_reordered, corner_first, congruence, opposite_sign, slack_matrices],
)
def test_algorithm_1_reads_the_spellings_too(utility, expected):
    y, problem = build(utility, trade_variable, lambda gain: cp.Minimize(-3 * gain))
    assert solve(problem, "paper", method="paper", eps=1e-9) == pytest.approx(-3 * expected[0])
    np.testing.assert_allclose(y.value, expected[1], atol=1e-5)
    assert_stationary(problem)


def test_trades_as_the_only_variables(expected):
    buy, sell = cp.Variable(M, nonneg=True), cp.Variable(M, nonneg=True)
    y = PREVIOUS + buy - sell
    inner = sdp(MEAN, COV, y)
    problem = cp.Problem(
        cp.Maximize(inner.value - COST * cp.sum(buy + sell)),
        [*inner.blocks, cp.sum(y) == 1, y[1] >= 0.24],
    )
    assert solve(problem) == pytest.approx(expected[0], rel=1e-7)
    assert (y.value[expected[2]] == PREVIOUS[expected[2]]).all()
