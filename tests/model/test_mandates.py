"""Relative models, caps, sectors, factors and plans, against independent CVXPY models."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxdrport as dr
from problems.stress import mandates
from problems.stress.mandates import FEATURES, Mandate
from problems.stress.referee import RIGHT, judge
from tests.helpers import TIGHT, referee

pytestmark = pytest.mark.filterwarnings(
    "ignore:Solution may be inaccurate", "ignore:The radius outweighs", "ignore:The portfolio's lev"
)
BOLD = dr.Utility.paper(risk_aversion=5)


def given(*features, seed=2, assets=9):
    return Mandate(frozenset(features), assets, seed).arguments()


def solved(arguments, **changes):
    return dr.RobustPortfolio(**arguments | changes).solve()


@pytest.mark.slow
@pytest.mark.parametrize("name", FEATURES)
@pytest.mark.parametrize("more", [(), ("ahead", "spread"), ("relative", "dense")])
def test_each_term(name, more):
    case = Mandate(frozenset([name, *more]), 9, 4)
    assert judge(case, case.solve()) == RIGHT


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_random_combinations(seed):
    case = mandates.draw(np.random.default_rng(seed))
    answer = case.solve()
    assert judge(case, answer) == RIGHT
    if answer.status == "optimal":
        problem = dr.RobustPortfolio(**case.arguments()).to_cvxpy("socp")
        assert 100 * referee(problem) == pytest.approx(answer.value, abs=1e-4)
        assert_allclose(np.atleast_2d(problem.var_dict["weights"].value), answer.point, atol=3e-3)


def test_the_sdp_and_other_solvers_give_the_same_plan():
    model = dr.RobustPortfolio(**given("ahead", "relative", "spread", "max_trade", assets=6))
    problem, plan = model.to_cvxpy("sdp"), model.solve().plan
    problem.solve(solver="DRADMM")
    assert_allclose(problem.var_dict["weights"].value, plan, atol=1e-6)
    assert_allclose(model.solve("CLARABEL", **TIGHT["CLARABEL"]).plan, plan, atol=1e-4)


@pytest.mark.parametrize("more", [(), ("radius",), ("oce",), ("ahead", "impact")])
def test_an_index_fund_without_forecasts_trades_nothing(more):
    arguments = given("relative", "no forecasts", "spread", "bounds", *more)
    result = solved(arguments, previous_weights=arguments["benchmark"])
    assert result.status == "optimal"
    assert np.abs(result.active_weights).max() < 1e-12 > result.tracking_error


def test_without_forecasts_it_minimises_the_tracking_error():
    arguments = given("relative", "no forecasts", "dense")
    result, cov, index = (
        solved(arguments, constraints="A0 == 0"),
        arguments["cov"],
        arguments["benchmark"],
    )
    # The least a'Ca with a_0 = −b_0 and Σ a = 0.
    rows = np.array([np.eye(9)[0], np.ones(9)])
    moves = np.linalg.solve(cov, rows.T)
    active = moves @ np.linalg.solve(rows @ moves, [-index[0], 0])
    assert_allclose(result.active_weights, active, atol=1e-8)
    assert result.volatility == pytest.approx(np.sqrt(result.weights @ cov @ result.weights))
    scenarios = result.worst_case.scenarios
    assert scenarios.probability @ scenarios.utility == pytest.approx(result.worst_case_utility)


def test_a_long_plan_approaches_the_closed_form_for_quadratic_costs():
    """Gârleanu and Pedersen's policy for one asset, by the Riccati equation."""
    variance, aversion, rate, decay, held = 4e-4, 5.0, 0.004, 0.6, 0.1
    means = 2e-4 * decay ** np.arange(40)
    options = {"utility": BOLD, "budget": None, "cost": dr.Costs(impact=rate, power=2)}
    model = dr.RobustPortfolio(
        means[:1], [[variance]], previous_weights=[held], ahead=means[1:, None], **options
    )
    a = b = 0.0  # The value of holding y, before a mean f, is −a y² / 2 + b y f.
    for _ in range(200):
        total = aversion * variance + 2 * rate + a
        first = (2 * rate * held + (1 + b * decay) * means[0]) / total
        a, b = 2 * rate - 4 * rate**2 / total, 2 * rate * (1 + b * decay) / total
    assert model.solve().weights[0] == pytest.approx(first, rel=1e-3)


@pytest.mark.parametrize("solver", ["DRADMM", "CLARABEL"])
def test_shadow_prices_are_derivatives(solver):
    arguments = given(
        "relative", "max_active", "max_trade", "sectors", "exposure", "spread", "bounds", assets=17
    )
    arguments["max_active"] = np.where(arguments["max_trade"] > 0, 0.035, 1.0)
    model = dr.RobustPortfolio(**arguments)
    result, step = model.solve(solver, **TIGHT.get(solver, {})), 1e-7
    prices, base = result.shadow_prices, model.solve().objective
    for keyword in ("max_active", "max_trade"):
        rates = [
            (solved(arguments, **{keyword: arguments[keyword] + step * unit}).objective - base)
            / step
            for unit in np.eye(17)
        ]
        # Other solvers' duals are not unique for an asset that is frozen.
        moving = (arguments["max_trade"] > 0) | (solver == "DRADMM")
        assert max(rates) > 1e-4
        assert_allclose(prices.filter(like=keyword)[moving], np.array(rates)[moving], atol=1e-6)
    for place, text in enumerate(texts := arguments["constraints"]):
        raised = [*texts[:place], f"{text} + {step}", *texts[place + 1 :]]
        rate = (solved(arguments, constraints=raised).objective - base) / step
        assert prices[text] == pytest.approx(rate, abs=1e-6)
    assert pickle.loads(pickle.dumps(result)).shadow_prices.equals(prices)


def test_a_cap_of_0_freezes_an_asset_in_every_period():
    arguments = given("ahead", "impact")
    plan = solved(arguments, max_trade=np.r_[0.0, np.full(8, np.inf)]).plan
    assert plan.index.name == "period"
    assert plan.iloc[0, 0] == arguments["previous_weights"][0]
    assert_allclose(plan["A0"], arguments["previous_weights"][0], atol=1e-10)
    assert np.ptp(plan["A1"]) > 1e-3


@pytest.mark.parametrize(
    ("changes", "conflict"),
    [
        ({"max_trade": 0.01, "constraints": "A0 >= 0.9"}, ["A0 >= 0.9", "max_trade[A0]"]),
        (
            {"max_active": 0.01, "constraints": "active(A1) >= 2%"},
            ["active(A1) >= 2%", "max_active[A1]"],
        ),
        ({"max_trade": 0, "upper": np.r_[0.0, np.ones(8)]}, ["max_trade[A0]", "upper[A0]"]),
        (
            {"constraints": ["beta >= 1", "beta <= 0"], "ahead": [np.ones(9)]},
            ["beta >= 1", "beta <= 0"],
        ),
    ],
)
def test_conflicts_are_named(changes, conflict):
    with pytest.raises(dr.InfeasibleError) as caught:
        solved(given(), **changes)
    assert caught.value.conflict == conflict


@pytest.mark.parametrize("utility", [BOLD, dr.Utility([1.0], [0.0])])
def test_a_relative_search_for_positions_finds_the_best_subset(utility):
    arguments = given("relative", assets=6) | {"lower": 0.0, "utility": utility}
    result = solved(arguments, max_positions=2)
    pairs = [np.eye(6)[i] + np.eye(6)[j] for i in range(6) for j in range(i)]
    assert result.objective == pytest.approx(
        max(solved(arguments, upper=p).objective for p in pairs)
    )
    # A bound leaves out no constant of the objective.
    assert result.stats["bound"] + utility.intercepts[0] * (utility is not BOLD) == pytest.approx(
        result.objective
    )


def test_a_relative_frontier_is_one_of_active_returns():
    frontier = dr.RobustPortfolio(**given("relative", "bounds")).frontier(5)
    assert frontier.table["tracking_error"].is_monotonic_increasing
    assert frontier.table["active_return"].is_monotonic_increasing


def test_the_factors_covariance_is_matched_by_label():
    cov = given("singular factors")["cov"]
    F = pd.DataFrame(cov.factor_covariance, cov.factors, cov.factors).iloc[::-1, [1, 2, 0]]
    again = dr.FactorCovariance(
        pd.DataFrame(cov.loadings, cov.assets, cov.factors), cov.specific_variance, F
    )
    dense = cov.loadings @ cov.factor_covariance @ cov.loadings.T + np.diag(cov.specific_variance)
    assert list(again.factors) == ["value", "size", "beta"]
    assert_allclose(
        solved(given(), cov=again).weights, solved(given(), cov=dense).weights, atol=1e-8
    )


def test_groups_come_before_factors_and_numbers_stay_numbers():
    arguments = given()
    assert solved(arguments, groups={"beta": ["A0"]}, constraints="beta == 0.5").weights[
        "A0"
    ] == pytest.approx(0.5)
    numbered = dr.FactorCovariance(pd.DataFrame(0.01, arguments["mean"].index, [0, 1]), 0.01)
    assert solved(arguments, cov=numbered, constraints="A0 == 1").weights["A0"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("F", "message"),
    [
        (np.eye(3), "factor_covariance has shape .* 2 columns"),
        ([[1, 2], [2, 1]], "factor_covariance is not positive semidefinite"),
        ([[1, 0], [0.5, 1]], "factor_covariance is not symmetric"),
        (pd.DataFrame(np.eye(2), ["a", "c"], ["a", "c"]), "factor_covariance lacks 'b'"),
    ],
)
def test_a_bad_factor_covariance(F, message):
    with pytest.raises(ValueError, match=message):
        dr.FactorCovariance(pd.DataFrame(np.ones((4, 2)), columns=["a", "b"]), 0.1, F)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"benchmark": None, "relative": True}, "relative=True needs a benchmark. Give"),
        ({"benchmark": None, "max_active": 0.1}, "max_active needs a benchmark"),
        ({"benchmark": None, "constraints": "active(A0) <= 0"}, "active.* needs a benchmark"),
        ({"benchmark": {"A0": 0.5, "Z": 0.5}}, "benchmark .* unknown labels 'Z'.* Add those"),
        ({"relative": np.ones(9)}, "relative must be True or False"),
        ({"constraints": "active(A0 - 0.1) <= 0"}, "no constant"),
        ({"max_trade": -0.1}, "max_trade must not be negative"),
        ({"ahead": np.zeros(9)}, r"write ahead=\[forecast\]"),
        ({"ahead": [np.zeros(8)]}, r"ahead\[0\] has shape"),
        ({"ahead": [np.zeros(9)], "max_positions": 3}, "ahead cannot be combined with max_pos"),
        ({"groups": pd.Series("Tech", ["A0"])}, "groups lacks 'A1'.* a sector"),
        ({"groups": pd.Series(1.0, [f"A{i}" for i in range(9)])}, "For exposures"),
        ({"upper": lambda past: 1}, "upper is a function, but there are no returns"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dr.RobustPortfolio(**given() | changes)


@pytest.mark.parametrize(
    "mandate", [{"budget": 0}, {"relative": True, "benchmark": np.full(30, 1 / 30), "lower": 0}]
)
def test_a_radius_that_outweighs_the_forecasts_warns_and_says_what_would_not(mandate):
    returns = dr.example_returns().tail(60)
    mean = 0.05 * returns.std() * np.random.default_rng(0).normal(size=30)
    held = mandate.get("benchmark", np.zeros(30))
    model = {"mean": mean, "utility": BOLD, "cost": 0.001, "previous_weights": held} | mandate
    with pytest.warns(UserWarning, match="The radius outweighs the expected returns") as caught:
        idle = dr.RobustPortfolio.from_returns(returns, radius="auto", **model).solve()
    assert np.abs(idle.trades).max() < 1e-9
    share, level = map(
        float, re.findall(r"Try (\S+) times .* radius=(.*)\.$", str(caught[0].message))[0]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for radius in (level, lambda past: share * past.std() * 0.5**0.5):
            result = dr.RobustPortfolio.from_returns(returns, radius=radius, **model).solve()
            assert np.corrcoef(result.trades, mean)[0, 1] > 0.6
        dr.RobustPortfolio.from_returns(returns, radius="auto", **model | {"mean": 0.0}).solve()
