"""The radius, `Costs`, the risk limits and the objective, against models typed here."""

import inspect

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxdrport as dr
from cvxdrport.model.arguments.keywords import KEYWORDS
from cvxdrport.model.portfolio import PARAMETERS
from tests.helpers import TIGHT, by_the_moment_problem, referee

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

NAMES = list("ABCDEF")
RNG = np.random.default_rng(3)
# In percent, where Clarabel is at its most accurate.
MEAN, LOADINGS, SPECIFIC = RNG.normal(0.8, 0.6, 6), RNG.normal(1, 2, (6, 2)), RNG.uniform(2, 9, 6)
COV = LOADINGS @ LOADINGS.T + np.diag(SPECIFIC)
ROOT = np.linalg.cholesky(COV).T
HELD, INDEX = np.array([0.4, 0.3, 0.2, 0.2, 0.0, -0.1]), np.array([0.1, 0.1, 0.2, 0.2, 0.2, 0.2])
PAPER, CVAR = dr.Utility.paper("percent"), dr.Utility.cvar(0.9)
BOLD = dr.Utility.paper("percent", risk_aversion=8)
RATES = np.array([0.5, 0.0, 1.0, 2.0, 0.3, 1.5])
TERMS = {
    "radius": {"radius": 1.5},
    "radii": {"radius": RATES},
    "spread": {"buy": 0.1, "sell": 0.2 * RATES},
    "impact": {"impact": RATES},
    "quadratic impact": {"impact": 0.8, "power": 2},
    "mild impact": {"impact": 0.4, "power": 1.25},
    "borrow": {"borrow": 0.1 + 0.1 * RATES},
    "tracking": {"benchmark": INDEX, "max_tracking_error": 0.9},
    "volatility": {"max_volatility": 2.0},
    "oce": {"objective": "oce_risk", "utility": PAPER},
    "cvar": {"objective": "oce_risk", "utility": CVAR},
    "turnover": {"max_turnover": 1.1},
    "leverage": {"max_leverage": 1.15},
    "bounds": {"lower": -0.05, "upper": 0.45},
}


def ours(cov=COV, mean=MEAN, **given):
    rates = {key: given.pop(key) for key in inspect.signature(dr.Costs).parameters if key in given}
    defaults = {"utility": BOLD, "previous_weights": HELD, "cost": dr.Costs(**rates)}
    return dr.RobustPortfolio(mean, cov, **defaults | given)


def typed(utility=BOLD, objective="utility", radius=0.0, buy=0.0, sell=0.0, **given):
    """The problem and its weights, with no help from the package."""
    y, tau, t, length = cp.Variable(6), cp.Variable(1), cp.Variable(), cp.Variable()
    v = cp.Variable() if objective == "oce_risk" else 0.0
    alpha, trades, ones = utility.slopes, y - HELD, np.ones(6)
    gain = v + cp.min(utility.intercepts + alpha * tau[0] - alpha**2 * t / 2)
    gain -= cp.quad_over_lin(length, 2 * t)
    gain -= buy * ones @ cp.pos(trades) + sell * ones @ cp.neg(trades)
    if "impact" in given:
        power = given.get("power", 1.5)
        gain -= cp.sum(
            cp.abs(cp.multiply((given["impact"] * ones) ** (1 / power), trades)) ** power
        )
    gain -= given.get("borrow", 0.0) * ones @ cp.neg(y)
    reach = cp.norm(cp.multiply(radius * ones, y))
    constraints = [
        cp.sum(y) == 1,
        cp.norm(cp.hstack([MEAN @ y - v - tau, ROOT @ y])) + reach <= length,
    ]
    figures = {
        "max_tracking_error": cp.norm(ROOT @ (y - INDEX)),
        "max_volatility": cp.norm(ROOT @ y),
        "max_turnover": cp.norm1(trades),
        "max_leverage": cp.norm1(y),
        "upper": y,
    }
    constraints += [figure <= given[key] for key, figure in figures.items() if key in given]
    constraints += [y >= given["lower"]] if "lower" in given else []
    return cp.Problem(cp.Maximize(gain), constraints), y


def assert_agrees(given, cov=COV):
    problem, y = typed(**given)
    expected, result = referee(problem), ours(cov, **given).solve()
    assert (result.status, result.stats["method"]) == ("optimal", "reduced")
    assert result.objective == pytest.approx(expected, abs=1e-5)
    assert_allclose(result.weights, y.value, atol=2e-3)
    return result


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize("cov", [COV, dr.FactorCovariance(LOADINGS, SPECIFIC)])
def test_each_term_alone(name, cov):
    result = assert_agrees(TERMS[name], cov)
    assert np.abs(result.weights - ours().solve().weights).max() > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_random_combinations(seed):
    chosen = np.random.default_rng(seed).choice(list(TERMS), 2 + seed % 7, replace=False)
    given = {key: value for name in chosen for key, value in TERMS[name].items()}
    result, model = assert_agrees(given), ours(**given)
    assert referee(model.to_cvxpy("socp")) == pytest.approx(result.objective, abs=1e-5)
    if "radius" not in given:
        assert model.to_cvxpy("sdp").solve("DRADMM") == pytest.approx(result.objective, abs=1e-5)


@pytest.mark.parametrize("radius", [0.3, RATES])
def test_the_radius_is_that_of_the_moment_problem(radius):
    result = ours(utility=PAPER, radius=radius).solve()
    expected = by_the_moment_problem(result.weights, MEAN, ROOT, radius, PAPER)
    assert result.worst_case_utility == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("radius", [0.0, 0.7])
def test_the_oce_objective_minimises_cvar_plus_cost(radius):
    y, kappa = cp.Variable(6), 3.0
    risk = -MEAN @ y + kappa * cp.norm(ROOT @ y) + radius * np.hypot(1, kappa) * cp.norm(y)
    least = referee(cp.Problem(cp.Minimize(risk + 0.3 * cp.norm1(y - HELD)), [cp.sum(y) == 1]))
    result = ours(radius=radius, buy=0.3, **TERMS["cvar"]).solve()
    assert result.oce_risk + result.cost == pytest.approx(least, rel=1e-7)
    assert result.objective == -(result.oce_risk + result.cost)


@pytest.mark.parametrize("objective", ["utility", "oce_risk"])
@pytest.mark.parametrize("utility", [PAPER, CVAR])
@pytest.mark.parametrize(("radius", "risk"), [(0, 1), (0.8, 1), (RATES + 0.1, 1), (0.8, 0)])
def test_the_worst_case_is_within_the_radius_and_attains_the_objective(
    objective, utility, radius, risk
):
    cov = risk * COV
    result = ours(cov, utility=utility, objective=objective, radius=radius, lower=0).solve()
    worst, y = result.worst_case, result.weights
    mass, returns, utilities = worst.scenarios.to_numpy().T
    assert_allclose(worst.means @ y, returns, atol=1e-9)
    assert mass @ utilities == pytest.approx(result.objective, abs=1e-7)
    if objective == "utility":
        assert mass @ utility(returns) == pytest.approx(result.objective, abs=1e-7)
    mean = mass @ worst.means
    moved = (worst.means - mean).T * mass @ (worst.means - mean) + worst.covariance
    assert_allclose(worst.sample(100_000, seed=0).mean(axis=0), mean, atol=0.07)
    if not np.any(radius):
        assert_allclose(moved, cov, atol=1e-9)
        return
    # Gelbrich's distance between the two pairs of moments, in units of the radius.
    scale = np.ones(6) / radius
    root, moved = risk * ROOT * scale, moved * np.outer(scale, scale)
    cross = np.sqrt(np.linalg.eigvalsh(root @ moved @ root.T).clip(0)).sum()
    square = (((mean - MEAN) * scale) ** 2).sum() + (root**2).sum() + np.trace(moved) - 2 * cross
    assert square == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("solver", ["DRADMM", "CLARABEL"])
@pytest.mark.parametrize(
    ("more", "levels"),
    [
        ({"radius": 0.2}, {"max_tracking_error": 1.2, "max_volatility": 1.15}),
        (TERMS["cvar"], {"max_tracking_error": 0.5, "max_turnover": 0.9, "budget": 1.0}),
    ],
)
def test_shadow_prices_are_derivatives(solver, more, levels):
    def solve(levels, solver="DRADMM"):
        model = ours(benchmark=INDEX, impact=0.05, borrow=0.01, **more | levels)
        return model.solve(solver, **TIGHT.get(solver, {}))

    prices = solve(levels, solver).shadow_prices
    for key, level in levels.items():
        up, down = (solve(levels | {key: level + step}).objective for step in (1e-5, -1e-5))
        assert prices[key] == pytest.approx((up - down) / 2e-5, abs=1e-4)
        assert abs(prices[key]) > 1e-3


@pytest.mark.parametrize("solver", ["DRADMM", "CLARABEL"])
@pytest.mark.parametrize("more", [{}, {"radius": 1.0, "impact": 0.1, **TERMS["cvar"]}])
@pytest.mark.parametrize(
    ("limits", "conflict"),
    [
        ({"max_volatility": 0.5, "max_tracking_error": 9.0}, ["budget", "max_volatility"]),
        (
            {"max_volatility": 0.5, "max_tracking_error": 0.1, "budget": None},
            ["max_tracking_error", "max_volatility"],
        ),
        (
            {"max_turnover": 0.1, "max_tracking_error": 0.1, "max_leverage": 3, "budget": None},
            ["max_turnover", "max_tracking_error"],
        ),
        (
            {"lower": [0.9, *[-np.inf] * 5], "max_tracking_error": 0.1, "budget": None},
            ["max_tracking_error", "lower[0]"],
        ),
    ],
)
def test_risk_limits_are_named_in_conflicts(limits, conflict, more, solver):
    with pytest.raises(dr.InfeasibleError, match=r"max_(volatility|tracking_error) = ") as caught:
        ours(benchmark=INDEX, **limits | more).solve(solver)
    assert caught.value.conflict == conflict


def test_no_tracking_error_means_the_benchmark():
    assert_allclose(ours(benchmark=INDEX, max_tracking_error=0).solve().weights, INDEX, atol=1e-8)


def test_an_unbounded_oce_names_assets_only():
    with pytest.raises(dr.UnboundedError, match=r"Going long \d.* and short \d"):
        ours(np.zeros((6, 6)), **TERMS["cvar"]).solve()


def test_the_results_figures():
    result = ours(buy=0.01, sell=0.02, impact=0.03, borrow=0.04, benchmark=INDEX).solve()
    y, trades = result.weights, result.weights - HELD
    assert y.min() < 0 and "max_tracking_error" not in result.shadow_prices
    spread = 0.01 * trades[trades > 0].sum() - 0.02 * trades[trades < 0].sum()
    expected = spread + 0.03 * (np.abs(trades) ** 1.5).sum() - 0.04 * y[y < 0].sum()
    assert result.cost == pytest.approx(expected)
    assert result.leverage == pytest.approx(1 - 2 * y[y < 0].sum())
    assert result.tracking_error**2 == pytest.approx((y - INDEX) @ COV @ (y - INDEX))
    assert_allclose(result.risk_contributions, y * (COV @ y) / np.sqrt(y @ COV @ y))
    for part in ("leverage", "risk contribution", "per period", "volatility", "tracking error"):
        assert part in repr(result)
    assert np.isnan(ours().solve().tracking_error) and "tracking" not in repr(ours().solve())


def test_labels_decide_and_not_the_order():
    given = {"radius": RATES, "impact": RATES / 5, "borrow": RATES / 9, "benchmark": INDEX}
    shuffled = {key: pd.Series(value, NAMES)[::-1] for key, value in given.items()}
    shuffled["impact"] = shuffled["impact"].to_dict()
    result = ours(mean=pd.Series(MEAN, NAMES), max_tracking_error=0.5, **shuffled).solve()
    assert_allclose(result.weights, ours(max_tracking_error=0.5, **given).solve().weights)
    assert list(result.risk_contributions.index) == NAMES


def test_a_warm_start_from_any_model_changes_no_answer():
    results = {name: ours(**given).solve() for name, given in TERMS.items()}
    for name, cold in results.items():
        for start in results.values():
            warm = ours(**TERMS[name]).solve(warm_start=start)
            assert_allclose(warm.weights, cold.weights, atol=1e-6)


def test_the_search_for_a_cost_keeps_impact_and_fees():
    cost, result, _ = ours(previous_weights=None, buy=9.0, impact=0.01, borrow=0.01).find_cost(5)
    expected = ours(previous_weights=None, buy=cost, impact=0.01, borrow=0.01).solve()
    assert result.objective == pytest.approx(expected.objective, rel=1e-10)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        *(
            ({name: value}, f"{name} must {rule}")
            for name in ("radius", "buy", "sell", "impact", "borrow", "max_volatility")
            for value, rule in ((-0.1, "not be negative"), (np.nan, "be finite"))
        ),
        *(({name: np.inf}, f"{name} must be finite") for name in ("radius", "impact", "borrow")),
        *(({"power": power}, "power must be") for power in (1, 2.5, np.nan, [1.5, 2])),
        ({"radius": -RATES}, r"radius\[3\] is -2"),
        ({"radius": "auto"}, "use from_returns"),
        ({"impact": [1, 2]}, r"impact has shape \(2,\)"),
        ({"max_tracking_error": 0.01}, "max_tracking_error needs a benchmark"),
        ({"max_tracking_error": -1, "benchmark": INDEX}, "max_tracking_error must not be negative"),
        ({"benchmark": 0.2}, "benchmark has shape"),
        ({"benchmark": np.nan * INDEX}, "benchmark must be finite"),
        ({"sell_cost": 0.01}, "sell_cost cannot be combined"),
        ({"cost": 0.01, "sell_cost": dr.Costs()}, "sell_cost takes numbers, not Costs"),
        ({"objective": "cvar"}, "objective must be 'utility' or 'oce_risk'"),
        ({"objective": "oce_risk"}, "slopes both below and above 1"),
    ],
)
def test_bad_arguments(given, message):
    with pytest.raises(ValueError, match=message):
        ours(**given)


def test_forms_and_methods_that_cannot_take_a_term_say_so():
    with pytest.raises(ValueError, match=r'radius.*to_cvxpy\("socp"\)'):
        ours(radius=1).to_cvxpy("sdp")
    for name in ("radius", "impact", "borrow", "tracking", "volatility", "oce"):
        with pytest.raises(ValueError, match=f"{name}.* does not fit"):
            ours(**TERMS[name]).solve(method="paper")


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        ({"upper": {"A": 0.1}}, "To bound only some assets, give the others inf"),
        ({"lower": {"A": 0.1}}, "give the others -inf"),
        ({"previous_weights": dict.fromkeys([*NAMES, "Gone"], 0.1)}, "left the universe"),
        ({"previous_weights": {"A": 1}}, "weight of 0"),
        ({"benchmark": dict.fromkeys([*NAMES, "Other"], 0.1)}, "Add those assets"),
        ({"radius": {"A": 1}}, "exactly the labels"),
    ],
)
def test_errors_about_labels_give_advice_but_never_to_drop_them(given, advice):
    with pytest.raises(ValueError, match=advice) as caught:
        ours(mean=pd.Series(MEAN, NAMES), **given)
    assert "position" not in str(caught.value) and "array" not in str(caught.value)


def test_the_table_of_keywords_is_the_signatures():
    assert set(PARAMETERS) == set(KEYWORDS)


def test_costs_print_what_was_given():
    assert repr(dr.Costs(0.001, impact=RATES)) == "Costs(buy=0.001, impact=<6 assets>)"
