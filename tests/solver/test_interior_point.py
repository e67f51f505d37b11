"""The interior-point method on each kind of term, against Clarabel and the KKT conditions."""

import cvxpy as cp
import numpy as np
import pytest

import cvxdrport as dr
from cvxdrport.solver.interior.scalings import SecondOrderScaling, SemidefiniteScaling
from cvxdrport.solver.polish import active_set
from problems.general import FAMILIES
from problems.spellings import MODELS
from tests.helpers import UTILITY, assert_stationary, market, referee

M = 12
EQUAL = np.full(M, 1 / M)
TERMS = {
    "plain": {},
    "bounds and a spread": {"lower": 0, "upper": 0.15, "cost": 0.3, "sell_cost": 0.1},
    "impact and borrow fees": {"cost": dr.Costs(0.1, impact=2.0, power=1.3, borrow=0.2)},
    "caps on two sums": {"max_turnover": 0.2, "max_leverage": 1.05, "cost": 0.01},
    "a radius": {"radius": 0.5},
    "tracking": {"benchmark": EQUAL, "max_tracking_error": 0.1},
    "a relative CVaR": {"benchmark": EQUAL, "relative": True, "max_cvar": 0.2, "radius": 0.1},
    "the OCE": {"objective": "oce_risk"},
    "a plan": {"ahead": [np.arange(M) / 5], "cost": 0.2, "lower": 0},
}


@pytest.fixture
def without_active_set(monkeypatch):
    monkeypatch.setattr(active_set, "polish", lambda *_: None)


@pytest.mark.parametrize("name", TERMS)
def test_it_finds_the_active_set_methods_portfolio(name, request):
    model = dr.RobustPortfolio(*market(M), utility=UTILITY, previous_weights=EQUAL, **TERMS[name])
    fast, theirs = model.solve(), model.solve("CLARABEL")
    request.getfixturevalue("without_active_set")
    result = model.solve()
    assert (result.status, result.stats["stage"]) == ("optimal", "interior point")
    assert result.objective == pytest.approx(theirs.objective, rel=1e-5, abs=1e-6)
    np.testing.assert_allclose(result.weights, fast.weights, atol=1e-7)
    np.testing.assert_array_equal(result.trades == 0, fast.trades == 0)
    np.testing.assert_array_equal(result.weights == 0, fast.weights == 0)


@pytest.mark.parametrize("make", sum(FAMILIES.values(), ()), ids=lambda make: make.__name__)
def test_general_problems(make, without_active_set):
    problem = make(np.random.default_rng(1), 60)
    best = referee(problem)
    assert problem.solve(solver="DRADMM") == pytest.approx(best, rel=1e-7)
    assert (problem.status, problem.solver_stats.extra_stats["stage"]) == (
        "optimal",
        "interior point",
    )
    assert_stationary(problem)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "assets"),
    [("maximum drawdown", 150), ("drawdown at risk", 50), ("robust factor model", 300)],
)
def test_hard_models_take_a_few_dozen_steps(name, assets):
    problem = MODELS[name].build(assets, 0, 0)
    problem.solve(solver="DRADMM")
    assert problem.status == "optimal" and problem.solver_stats.num_iters < 72


@pytest.mark.parametrize("cone", ["linear", "second-order", "semidefinite"])
@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_it_gives_certificates(cone, status):
    x, A = cp.Variable(6), np.random.default_rng(0).normal(size=(4, 5))
    inside = {
        "linear": A @ x[1:] <= x[0],
        "second-order": cp.SOC(x[0] * np.ones(70), cp.vstack([A @ x[1:]] * 70), axis=1),
        "semidefinite": x[0] * np.eye(4) + cp.diag(A @ x[1:]) + 0.1 >> 0,
    }[cone]
    limits = [inside, cp.abs(x[1:]) <= 0.01, *[x[0] <= -1] * (status == "infeasible")]
    problem = cp.Problem(cp.Maximize(cp.sum(x)), limits)
    problem.solve(solver="DRADMM")
    assert (problem.status, problem.solver_stats.extra_stats["stage"]) == (status, "interior point")


@pytest.mark.parametrize("cone", [SecondOrderScaling(np.array([3, 5])), SemidefiniteScaling(3, 2)])
def test_the_scaling_takes_the_slack_to_its_multiplier(cone):
    rng = np.random.default_rng(0)
    pair = np.array([cone.start(rng.normal(size=cone.size), 0.5, 1.0)[0] for _ in range(2)])
    cone.update(pair, 0.0)
    np.testing.assert_allclose(cone.weigh(pair[0]), pair[1], atol=1e-12)
    step = 5 * rng.normal(size=pair.shape)
    on_surface = pair + step / cone.reach(step)
    assert min(cone.depths(each).min() for each in on_surface) == pytest.approx(0, abs=1e-12)
    difference = pair[0] - pair[1] / 2
    cone.recentre(pair, 0.0, 0.01, 2.0)
    np.testing.assert_allclose(pair[0] - pair[1] / 2, difference, atol=1e-12)
    np.testing.assert_allclose(cone.weigh(pair[0]), pair[1], atol=1e-12)
    assert pair[0] @ pair[1] == pytest.approx(0.01 * cone.degree)


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("scenario CVaR", {}, "as in an LP"),
        ("worst-case VaR", {}, "presolve left an SDP"),
        ("uncertain factor variances", {}, "presolve left second-order cones"),
        ("Gelbrich ball", {"polish": False}, "polish=False"),
        ("Gelbrich ball", {}, None),
    ],
)
def test_the_log_says_what_kept_a_model_off_the_fast_path(name, options, reason, capsys):
    MODELS[name].build(10, 0, 0).solve(solver="DRADMM", verbose=True, **options)
    lines = [line for line in capsys.readouterr().out.splitlines() if "off the fast path" in line]
    assert [reason in line for line in lines] == ([True] if reason else [])
