"""The costs and limits that users add to the model, in the spellings that they use."""

import cvxpy as cp
import numpy as np
import pytest

import cvxdrport as dr
from problems.extended import MODELS, build
from tests.helpers import UTILITY, assert_stationary, market, referee, sdp, solve

M = 6
MEAN, COV = market(M, seed=4)
ROOT = np.linalg.cholesky(COV).T
HELD = np.array([0.55, -0.25, 0.1, 0.45, -0.15, 0.3])
RATES = np.linspace(1.0, 3.5, M)
LOADINGS = np.random.default_rng(0).normal(size=(2, M))
FORMS = ["atom", "sdp"]

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

# Functions of the weights y and the trades x. The first spelling of each is Clarabel's.
SPELLINGS = {
    "turnover": {
        "abs": lambda y, x: RATES @ cp.abs(x),
        "norm1": lambda y, x: cp.norm1(cp.multiply(RATES, x)),
        "pos and neg": lambda y, x: RATES @ (cp.pos(x) + cp.neg(x)),
        "maximum": lambda y, x: cp.sum(cp.maximum(cp.multiply(RATES, x), cp.multiply(-RATES, x))),
        "one by one": lambda y, x: sum(rate * cp.abs(x[i]) for i, rate in enumerate(RATES)),
    },
    "tiers": {
        "pos": lambda y, x: cp.sum(cp.abs(x) + 3 * cp.pos(cp.abs(x) - 0.1)),
        "maximum": lambda y, x: cp.sum(cp.maximum(x, -x, 4 * x - 0.3, -4 * x - 0.3)),
    },
    "shorts": {
        "neg": lambda y, x: RATES @ cp.neg(y - 0.15),
        "pos": lambda y, x: RATES @ cp.pos(0.15 - y),
        "maximum": lambda y, x: RATES @ (cp.maximum(y, 0.15) - y),
        "minimum": lambda y, x: RATES @ (0.15 - cp.minimum(y, 0.15)),
        "abs": lambda y, x: RATES @ (cp.abs(y - 0.15) - y + 0.15) / 2,
    },
    "squares": {
        "square": lambda y, x: RATES @ cp.square(x),
        "sum_squares": lambda y, x: cp.sum_squares(cp.multiply(np.sqrt(RATES), x)),
        "quad_form": lambda y, x: cp.quad_form(x, np.diag(RATES)),
        "power": lambda y, x: RATES @ cp.power(cp.abs(x), 2),
        "pos and neg": lambda y, x: RATES @ (cp.square(cp.pos(x)) + cp.square(cp.neg(x))),
    },
    **{
        f"power {p:.3g}": {
            "abs": lambda y, x, p=p: RATES @ cp.power(cp.abs(x), p),
            "pos and neg": lambda y, x, p=p: RATES @ (cp.pos(x) ** p + cp.neg(x) ** p),
        }
        for p in (1.25, 1.5, 5 / 3)
    },
    "tracking variance": {
        "sum_squares": lambda y, x: cp.sum_squares(ROOT @ x),
        "quad_form": lambda y, x: cp.quad_form(x, COV),
    },
    "tracking error": {"norm": lambda y, x: cp.norm(ROOT @ x)},
    "distance": {"norm": lambda y, x: cp.norm(x)},
    "largest trades": {"sum_largest": lambda y, x: cp.sum_largest(x, 2)},
}
CASES = [(term, name) for term, spellings in SPELLINGS.items() for name in spellings]


def problem_of(form, y, cost=0.0, limits=()):
    if form == "atom":
        utility, blocks = dr.worst_case_utility(y, MEAN, COV, UTILITY), []
    else:
        typed = sdp(MEAN, COV, y)
        utility, blocks = typed.value, typed.blocks
    return cp.Problem(cp.Maximize(utility - cost), [cp.sum(y) == 1, *limits, *blocks])


def assert_agrees(problem, y, reference, weights):
    assert solve(problem) == pytest.approx(referee(reference), rel=1e-6)
    assert y.value == pytest.approx(weights.value, abs=2e-4)
    # The check of the duals overwrites the variables, which callers go on to read.
    solution = [(variable, variable.value) for variable in problem.variables()]
    assert_stationary(problem)
    for variable, value in solution:
        variable.value = value


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dense", "factor"])
@pytest.mark.parametrize("name", MODELS)
def test_the_benchmarked_models(name, kind):
    problem, reference = (build(name, kind, 16, 0.002, 5) for _ in range(2))
    assert_agrees(problem, problem.var_dict["weights"], reference, reference.var_dict["weights"])


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("term", "spelling"), CASES)
def test_a_cost(term, spelling, form):
    y, w, first = cp.Variable(M), cp.Variable(M), next(iter(SPELLINGS[term].values()))
    problem = problem_of(form, y, 2 * SPELLINGS[term][spelling](y, y - HELD))
    assert_agrees(problem, y, problem_of("atom", w, 2 * first(w, w - HELD)), w)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("term", "spelling"), CASES)
def test_a_limit_that_binds(term, spelling, form):
    y, w, first = cp.Variable(M), cp.Variable(M), next(iter(SPELLINGS[term].values()))
    referee(problem_of("atom", w, 0.5 * cp.norm1(w - HELD)))
    level = first(w, w - HELD).value / 2
    limit = SPELLINGS[term][spelling](y, y - HELD) <= level
    problem = problem_of(form, y, 0.5 * cp.norm1(y - HELD), [limit])
    reference = problem_of("atom", w, 0.5 * cp.norm1(w - HELD), [first(w, w - HELD) <= level])
    assert_agrees(problem, y, reference, w)
    assert limit.dual_value > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("power", [1, 1.5, 2])
@pytest.mark.parametrize("weights", ["by an equality", "as an expression"])
def test_buy_and_sell_variables(weights, power, form):
    def trading(bought, sold):
        cost = RATES @ bought + 0.5 * cp.sum(sold) + 4 * cp.sum((bought + sold) ** power)
        return cost, [cp.sum(bought + sold) <= 0.9]

    buy, sell, w = cp.Variable(M, nonneg=True), cp.Variable(M, nonneg=True), cp.Variable(M)
    y, (cost, limits) = HELD + buy - sell, trading(buy, sell)
    if weights == "by an equality":
        y = cp.Variable(M)
        limits.append(y == HELD + buy - sell)
    reference = problem_of("atom", w, *trading(cp.pos(w - HELD), cp.neg(w - HELD)))
    assert_agrees(problem_of(form, y, cost, limits), y, reference, w)
    assert buy.value == pytest.approx(np.maximum(w.value - HELD, 0), abs=2e-4)
    assert sell.value == pytest.approx(np.maximum(HELD - w.value, 0), abs=2e-4)


EXPOSURES = {
    "variance": lambda f, y: (5 * cp.sum_squares(f) + RATES @ cp.square(y), []),
    "volatility": lambda f, y: (0.0, [cp.norm(cp.hstack([f, 0.3 * y])) <= 0.2]),
    "bounds": lambda f, y: (0.0, [cp.abs(f) <= 0.05]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("use", EXPOSURES)
def test_factor_exposures_as_variables(use, form):
    y, f, w = cp.Variable(M), cp.Variable(2), cp.Variable(M)
    cost, limits = EXPOSURES[use](f, y)
    problem = problem_of(form, y, cost, [f == LOADINGS @ y, *limits])
    assert_agrees(problem, y, problem_of("atom", w, *EXPOSURES[use](LOADINGS @ w, w)), w)
    assert f.value == pytest.approx(LOADINGS @ y.value, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(6))
def test_several_terms_at_once(seed, form):
    def model(form, y):
        chosen = np.random.default_rng(seed).choice(len(CASES), 4, replace=False)
        terms = [SPELLINGS[CASES[i][0]][CASES[i][1]] for i in chosen]
        risk = dr.worst_case_oce_risk(y, MEAN, COV, dr.Utility.cvar(0.9))
        # Each limit leaves a little room around a portfolio that is halfway to equal weights.
        y.value = (HELD + 1 / M) / 2
        capped = [risk, *(term(y, y - HELD) for term in terms[2:])]
        limits = [each <= 1.05 * each.value for each in capped]
        return problem_of(form, y, sum(term(y, y - HELD) for term in terms[:2]), limits)

    y, w = cp.Variable(M), cp.Variable(M)
    assert_agrees(model(form, y), y, model("atom", w), w)


@pytest.mark.parametrize("form", FORMS)
def test_periods_linked_by_costs(form):
    def model(form, y):
        gain, limits = 0.0, [cp.sum(y, axis=1) == 1, y >= 0]
        for t in range(3):
            mean, trade = np.roll(MEAN, t), y[t] - (y[t - 1] if t else HELD)
            gain -= 0.3 * cp.norm1(trade) + cp.sum_squares(trade)
            if form == "atom":
                gain += dr.worst_case_utility(y[t], mean, COV, UTILITY)
            else:
                typed = sdp(mean, COV, y[t])
                gain, limits = gain + typed.value, limits + typed.blocks
        return cp.Problem(cp.Maximize(gain), limits)

    y, w = cp.Variable((3, M)), cp.Variable((3, M))
    assert_agrees(model(form, y), y, model("atom", w), w)
