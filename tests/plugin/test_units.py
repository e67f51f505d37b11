"""The units of variables, rows and the objective change neither the status nor the answer."""

from dataclasses import replace
from functools import cache
from itertools import count

import cvxpy as cp
import numpy as np
import pytest

import cvxdrport as dr
from problems.stress import conic
from problems.stress.referee import judge
from problems.stress.writer import Units, Writer
from tests.helpers import UTILITY, block, market, referee

PERCENT_MEAN, PERCENT_COV = market(4, seed=3)
MEAN, COV = PERCENT_MEAN / 100, PERCENT_COV / 1e4
HELD = np.array([0.4, 0.1, 0.3, 0.2])
LEVEL = 0.9
ACCOUNTS = [1e-6, 1e-2, 1, 1e3, 1e6, 1e9, 1e12]


def optimum(problem):
    problem.solve(solver="DRADMM")
    assert problem.status == "optimal"
    return problem.value


def cvar(w):
    return dr.worst_case_oce_risk(w, MEAN, COV, dr.Utility.cvar(LEVEL))


def cvar_by_formula(w):
    return np.sqrt(LEVEL / (1 - LEVEL)) * cp.norm(np.linalg.cholesky(COV).T @ w) - MEAN @ w


def least_variance(cov):
    direction = np.linalg.solve(cov, np.ones(len(cov)))
    return direction / direction.sum()


@pytest.mark.parametrize("account", ACCOUNTS)
def test_most_return_under_a_volatility_cap(account):
    safest = least_variance(COV)
    tilt = np.linalg.solve(COV, MEAN - MEAN @ safest)
    cap = 1.4 * np.sqrt(safest @ COV @ safest)
    best = safest + tilt * np.sqrt((cap**2 - safest @ COV @ safest) / (tilt @ COV @ tilt))
    w = cp.Variable(4) / account
    limits = [cp.sum(w) == 1, cp.norm(np.linalg.cholesky(COV).T @ w) <= cap]
    assert optimum(cp.Problem(cp.Maximize(MEAN @ w), limits)) == pytest.approx(
        MEAN @ best, rel=1e-6
    )
    assert w.value == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("account", ACCOUNTS)
def test_most_return_under_a_cvar_cap(account):
    def model(risk, account):
        x = cp.Variable(4)
        limits = [cp.sum(x) == account, x >= 0, risk(x / account) <= cap]
        return cp.Problem(cp.Maximize(MEAN @ x / account), limits), x / account

    cap = 1.05 * cvar_by_formula(HELD).value
    problem, w = model(cvar, account)
    assert optimum(problem) == pytest.approx(referee(model(cvar_by_formula, 1)[0]), rel=1e-6)
    assert cvar_by_formula(w.value).value == pytest.approx(cap, rel=1e-6)


@pytest.mark.parametrize("account", ACCOUNTS)
def test_trades_in_currency(account):
    def model(risk, account):
        orders = cp.Variable(4)
        w = HELD + orders / account
        loss = risk(w) + 0.002 * cp.norm1(orders / account)
        return cp.Problem(cp.Minimize(loss), [cp.sum(orders) == 0, w >= 0])

    best = referee(model(cvar_by_formula, 1))
    assert best < 0.99 * cvar_by_formula(HELD).value
    assert optimum(model(cvar, account)) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("account", ACCOUNTS)
def test_a_neutral_book_holds_the_best_against_the_worst(account):
    x = cp.Variable(4)
    limits = [cp.sum(x) == 0, cp.norm1(x / account) <= 3]
    value = optimum(cp.Problem(cp.Maximize(MEAN @ x / account), limits))
    assert value == pytest.approx(1.5 * np.ptp(MEAN), rel=1e-6)
    best = 1.5 * (np.eye(4)[MEAN.argmax()] - np.eye(4)[MEAN.argmin()])
    assert x.value / account == pytest.approx(best, abs=1e-5)


SLACK = {
    "row": lambda y, level: y[1] - 2 * y[3] <= level,
    "bounds": lambda y, level: y <= level,
    "norm1": lambda y, level: cp.norm1(y - HELD) <= level,
    "norm2": lambda y, level: cp.norm2(y) <= level,
}


def utility_under(limit):
    y = cp.Variable(4)
    goal = cp.Maximize(dr.worst_case_utility(y, MEAN, COV))
    return cp.Problem(goal, [cp.sum(y) == 1, y >= 0, limit(y)])


@pytest.mark.parametrize("level", [1e2, 1e8, 1e14, 1e20, 1e30])
@pytest.mark.parametrize("kind", SLACK)
def test_a_slack_limit_changes_nothing(kind, level):
    best = referee(utility_under(lambda y: y <= 1))
    assert optimum(utility_under(lambda y: SLACK[kind](y, level))) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("noise", [1e-16, 1e-19, 1e-25])
def test_rounding_noise_changes_nothing(noise):
    rows = np.eye(4) + noise * np.random.default_rng(0).normal(size=(4, 4))
    best = referee(utility_under(lambda y: y <= 0.26))
    assert optimum(utility_under(lambda y: rows @ y <= 0.26)) == pytest.approx(best, rel=1e-6)


def soft_limit(penalty, variance):
    """The least variance with a penalty on the first weight beyond 0.1, and the optimum.

    The limit binds, and the penalty is exact, so one linear system gives the answer.
    """
    normals = np.array([np.ones(4), np.eye(4)[0]])
    directions = np.linalg.solve(COV, normals.T)
    best = directions @ np.linalg.solve(normals @ directions, [1, 0.1])
    assert least_variance(COV)[0] > 0.1
    assert best.min() > 0
    y, cov = cp.Variable(4), variance * COV / (best @ COV @ best)
    loss = cp.quad_form(y, cov) + penalty * cp.pos(y[0] - 0.1)
    return cp.Problem(cp.Minimize(loss), [cp.sum(y) == 1, y >= 0]), y, best


@pytest.mark.parametrize("variance", [1e-2, 1e-8])
@pytest.mark.parametrize("penalty", [1, 1e3, 1e6, 1e9])
def test_a_large_penalty_beside_a_small_variance(penalty, variance):
    problem, y, best = soft_limit(penalty, variance)
    assert optimum(problem) == pytest.approx(variance, rel=1e-5)
    assert y.value == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("decay", [1, 1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("size", [2, 3])
def test_a_lyapunov_inequality_with_a_slow_mode(size, decay):
    A = np.diag([-decay, -2.0, -0.5][:size]) + 0.7 * np.eye(size, k=1)
    operator = np.kron(A.T, np.eye(size)) + np.kron(np.eye(size), A.T)
    least = np.linalg.solve(operator, -np.eye(size).ravel()).reshape(size, size)
    P = cp.Variable((size, size), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.trace(P)), [A.T @ P + P @ A + np.eye(size) << 0, P >> 0])
    assert optimum(problem) == pytest.approx(np.trace(least), rel=1e-5)


UNITS = {
    "small account": Units(account=1e-6),
    "large account": Units(account=1e12),
    "each variable": Units(each=True, seed=1),
    "rows": Units(rows=True, seed=2),
    "small objective": Units(objective=1e-6),
    "large objective": Units(objective=1e12),
    "account and rows": Units(account=3e7, rows=True, objective=2e-3, seed=3),
    "everything": Units(each=True, rows=True, objective=7e8, seed=4),
}


def typed_sdp(writer, y):
    R, r, r0 = writer.variable((4, 4), symmetric=True), writer.variable(4), writer.variable()
    for alpha, beta in zip(UTILITY.slopes, UTILITY.intercepts, strict=True):
        writer.semidefinite(block(-R, (alpha * y - r) / 2, beta - r0))
    second_moment = PERCENT_COV + np.outer(PERCENT_MEAN, PERCENT_MEAN)
    return cp.trace(second_moment @ R) + PERCENT_MEAN @ r + r0


def utility_atom(writer, y):
    return dr.worst_case_utility(y, PERCENT_MEAN, PERCENT_COV, UTILITY)


def risk_atom(writer, y):
    writer.limit(cvar(y), 0.99 * cvar_by_formula(HELD).value)
    return PERCENT_MEAN @ y


def portfolio(gain, units, most=0.35):
    writer = Writer(units)
    y = writer.variable(4)
    writer.limit(cp.sum(y), 1, equal=True)
    writer.limit(-y, 0)
    writer.limit(y, most)
    writer.limit(cp.norm1(y - HELD), 0.3)
    return writer.maximise(gain(writer, y) - 0.1 * cp.norm1(y - HELD), y)


@cache
def general(family, fate):
    problems = (conic.draw(np.random.default_rng(seed)) for seed in count())
    problem = next(each for each in problems if (each.family, each.fate) == (family, fate))
    return replace(problem, units=Units(), congruence=False, noise=None, slack=None)


def assert_similar_effort(rescaled, plain):
    iterations = [posed.problem.solver_stats.num_iters for posed in (rescaled, plain)]
    assert max(iterations) <= 2 * min(iterations) + 30


@pytest.mark.slow
@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("gain", [typed_sdp, utility_atom, risk_atom])
def test_a_portfolio_is_the_same_in_any_units(gain, units):
    best = portfolio(utility_atom if gain is typed_sdp else gain, Units())
    value = referee(best.problem)
    plain, rescaled = portfolio(gain, Units()), portfolio(gain, UNITS[units])
    for posed in (plain, rescaled):
        answer = posed.solve()
        assert answer.status == "optimal"
        assert answer.value == pytest.approx(value, rel=1e-6)
        assert answer.point == pytest.approx(best.point.value, abs=1e-4)
        assert answer.defect < 1e-7
        assert posed.problem.solver_stats.extra_stats["method"] == "reduced"
    assert_similar_effort(rescaled, plain)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("gain", [typed_sdp, utility_atom, risk_atom])
def test_an_infeasible_portfolio_is_so_in_any_units(gain, units):
    assert portfolio(gain, UNITS[units], most=0.249).solve().status == "infeasible"


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("gain", [typed_sdp, utility_atom])
def test_an_unbounded_portfolio_is_so_in_any_units(gain, units):
    writer = Writer(UNITS[units])
    y = writer.variable(4)
    writer.limit(cp.sum(y), 1, equal=True)
    # The bonus outgrows the utility, whose slopes are bounded.
    posed = writer.maximise(gain(writer, y) + 1e3 * (y[0] - y[1]), y)
    assert posed.solve().status == "unbounded"


@pytest.mark.slow
@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("fate", conic.FATES)
@pytest.mark.parametrize("family", conic.FAMILIES)
def test_a_general_problem_is_the_same_in_any_units(family, fate, units):
    case = general(family, fate)
    plain, rescaled = case.posed(), replace(case, units=UNITS[units]).posed()
    for posed in (plain, rescaled):
        answer = posed.solve()
        assert answer.status == fate
        assert judge(case, answer).kind == "right"
    assert_similar_effort(rescaled, plain)


def penalised_variance(penalty):
    problem, y, _ = soft_limit(penalty, 1e-4)
    return problem, y, 1e-4


def penalised_utility(penalty):
    best = referee(utility_under(lambda y: y <= 0.26))
    y = cp.Variable(4)
    gain = dr.worst_case_utility(y, MEAN, COV) - penalty * cp.sum(cp.pos(y - 0.26))
    return cp.Problem(cp.Maximize(gain), [cp.sum(y) == 1, y >= 0]), y, best


def penalised_return(penalty):
    y = cp.Variable(4)
    gain = MEAN @ y - penalty * cp.sum(cp.pos(y - 0.5))
    return cp.Problem(cp.Maximize(gain), [cp.sum(y) == 1, y >= 0]), y, np.sort(MEAN)[2:].mean()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("penalty", [1e2, 1e5, 1e9])
@pytest.mark.parametrize("model", [penalised_variance, penalised_utility, penalised_return])
def test_an_early_stop_claims_no_more_than_it_has(model, penalty, polish):
    problem, y, best = model(penalty)
    for max_iters in (1, 2, 4, 7, 12, 20, 35, 60, 100, 200, 400):
        problem.solve(solver="DRADMM", max_iters=max_iters, polish=polish, warm_start=False)
        assert problem.status in ("optimal", "optimal_inaccurate", "user_limit")
        if problem.status != "user_limit":
            assert max(abs(y.value.sum() - 1), -y.value.min()) <= 1e-5
            tolerance = 1e-5 if problem.status == "optimal" else 2e-4
            assert problem.value == pytest.approx(best, rel=tolerance)
