"""Tail risk, evaluated portfolios, factors' contributions, the printout and the plot."""

import pickle
import warnings

import cvxpy as cp
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import font_manager
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import cvxdrport as dr
from problems.stress.mandates import Mandate
from tests.helpers import by_the_moment_problem, market, referee

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
MEAN, COV = market(3)
ROOT, WEIGHTS = np.linalg.cholesky(COV).T, np.array([0.7, -0.2, 0.5])
BOLD = dr.Utility.paper(risk_aversion=5)


def given(*features):
    return Mandate(frozenset(features), 9, 2).arguments()


def evaluated(radius):
    model = dr.RobustPortfolio(MEAN, COV, utility=dr.Utility.paper("percent"), radius=radius)
    return model.evaluate(WEIGHTS)


@pytest.mark.parametrize("radius", [0.0, 0.8, np.array([0.2, 3.0, 1.0])])
@pytest.mark.parametrize("level", [0.5, 0.95])
def test_the_cvar_is_that_of_the_moment_problem(radius, level):
    cvar = evaluated(radius).worst_case_cvar(level)
    # The CVaR is the least v + E (−return − v)₊ / (1 − level), which is convex in v.

    def bound(v):
        shortfall = dr.Utility([1 / (1 - level), 0.0], [v / (1 - level), 0.0])
        return v - by_the_moment_problem(WEIGHTS, MEAN, ROOT, radius * np.ones(3), shortfall)

    best = minimize_scalar(bound, bounds=(-5, 30), options={"xatol": 1e-2})
    assert cvar == pytest.approx(best.fun, rel=1e-4)


@pytest.mark.parametrize("radius", [0.0, 0.8, np.array([0.2, 3.0, 1.0]), 20.0])
@pytest.mark.parametrize("loss", [0.0, 2.0, 10.0])
def test_the_probability_is_that_of_the_moment_problem(radius, loss):
    """The moments of (ζ, Δ, 1) on the event of the loss, and off it."""
    on, off = (cp.Variable((7, 7), PSD=True) for _ in range(2))
    whole = on + off
    exposure = np.concatenate([ROOT @ WEIGHTS, radius * WEIGHTS, [MEAN @ WEIGHTS + loss]])
    constraints = [whole[:3, :3] == np.eye(3), whole[:3, -1] == 0, whole[-1, -1] == 1]
    constraints += [cp.trace(whole[3:6, 3:6]) <= 1, exposure @ on[:, -1] <= 0]
    expected = referee(cp.Problem(cp.Maximize(on[-1, -1]), constraints))
    assert evaluated(radius).loss_probability(loss) == pytest.approx(expected, abs=1e-6)


def test_bad_levels_and_losses():
    with pytest.raises(ValueError, match="level must lie between 0 and 1"):
        evaluated(0.0).worst_case_cvar(95)
    with pytest.raises(ValueError, match="loss must not be negative"):
        evaluated(0.0).loss_probability(-0.1)


def test_the_best_weights_evaluate_to_the_same_figures():
    model = dr.RobustPortfolio(**given("relative", "radius", "spread", "max_trade", "sectors"))
    best = model.solve()
    again = pickle.loads(pickle.dumps(model.evaluate(best.weights[::-1])))
    for name in ("objective", "cost", "volatility", "tracking_error", "oce_risk"):
        assert getattr(again, name) == pytest.approx(getattr(best, name), nan_ok=True)
    assert again.status == "evaluated" and again.violations.empty and best.violations.empty
    assert again.shadow_prices.index.equals(best.shadow_prices.index)
    assert again.shadow_prices.isna().all()


def test_violations_by_hand():
    limits = {"lower": 0, "upper": 0.6, "max_turnover": 1, "max_leverage": 1.4, "max_positions": 2}
    limits |= {"max_trade": [1, 1, 0.1], "min_position": 0.3, "max_volatility": 1, "budget": 0.9}
    model = dr.RobustPortfolio(
        pd.Series(MEAN, list("ABC")),
        COV,
        utility=dr.Utility.paper("percent"),
        constraints="A + B >= 0.8",
        **limits,
    )
    result = model.evaluate(WEIGHTS)
    expected = {"budget": 0.1, "A + B >= 0.8": 0.3, "max_turnover": 0.4, "max_positions": 1}
    expected |= {"lower[B]": 0.2, "upper[A]": 0.1, "max_trade[C]": 0.4, "min_position[B]": 0.1}
    expected["max_volatility"] = np.linalg.norm(ROOT @ WEIGHTS) - 1
    assert result.violations.to_dict() == pytest.approx(expected)
    assert "Violated constraints" in repr(result) and "upper[A]" in result._repr_html_()
    with pytest.raises(ValueError, match=r"weights lacks 'C'.* a weight of 0"):
        model.evaluate({"A": 0.5, "B": 0.5})


def test_the_factors_contributions_add_up():
    arguments = given("singular factors", "bounds")
    result, cov = dr.RobustPortfolio(**arguments).solve(), arguments["cov"]
    table = result.factor_contributions
    assert list(table.index) == ["value", "size", "beta", "specific"]
    assert_allclose(table.sum(), [result.volatility, result.tracking_error])
    # By Euler's theorem, a factor's part is the derivative of the risk as its loadings grow.
    grown = dr.FactorCovariance(
        cov.loadings * [1, 1 + 1e-7, 1], cov.specific_variance, cov.factor_covariance
    )
    other = dr.RobustPortfolio(**arguments | {"cov": grown}).evaluate(result.weights)
    changes = other.volatility - result.volatility, other.tracking_error - result.tracking_error
    assert_allclose(table.loc["size"], np.array(changes) / 1e-7, rtol=1e-5)
    with pytest.raises(ValueError, match="needs a factor model"):
        _ = dr.RobustPortfolio(**given("dense")).solve().factor_contributions


@pytest.mark.parametrize("held", [None, [0.0, 0.3, 0.0, 0.4, 0.3, 0.0]])
def test_prices_at_kinks_are_the_rates_as_bounds_are_raised(held):
    mean, cov = market(6, seed=3)
    options = {
        "utility": dr.Utility.paper("percent", risk_aversion=3),
        "cost": 0.1,
        "previous_weights": held,
    }
    bounds = {"lower": np.zeros(6), "upper": np.array([0.0, 0.3, 1, 1, 1, 1])}
    result = dr.RobustPortfolio(mean, cov, **options, **bounds).solve()
    assert np.count_nonzero(result.weights == 0) >= 2
    for side, assets in (("lower", range(1, 6)), ("upper", range(6))):
        for asset in assets:
            raised = bounds | {side: bounds[side] + 1e-7 * np.eye(6)[asset]}
            rate = (
                dr.RobustPortfolio(mean, cov, **options, **raised).solve().objective
                - result.objective
            ) / 1e-7
            assert result.shadow_prices[f"{side}[{asset}]"] == pytest.approx(rate, abs=1e-5)


@pytest.fixture
def result():
    returns = dr.example_returns().loc["2010":].iloc[:, :6]
    model = {"radius": "auto", "utility": BOLD, "cost": 0.001, "upper": 0.25}
    return dr.RobustPortfolio.from_returns(returns, previous_weights=np.eye(6)[0], **model).solve()


def test_the_printout_leads_with_figures_that_people_use(result):
    lines = repr(result).splitlines()
    assert lines[2].split()[-1] == f"{result.worst_case_cvar(0.95):.2%}"
    assert lines[3].split()[-1] == f"{result.loss_probability(0.1):.2%}"
    assert lines[5].split() == [
        "volatility",
        *(f"{result.volatility * k:.2%}" for k in (1, 12**0.5)),
    ]
    for part in ("per year", "Largest trades", "100.00%", "Binding constraints", "upper[NoDur]"):
        assert part in repr(result) and part in result._repr_html_()
    assert "per year" not in repr(evaluated(0.0))
    assert f"{evaluated(0.0).volatility:.2f}%" in repr(evaluated(0.0))


def test_the_plot_shows_the_weights_before_and_after(result):
    left, right = result.plot(figure=Figure()).axes
    order = [label.get_text() for label in left.get_yticklabels()]
    before, after, risks = (
        [bar.get_width() for bar in bars] for bars in left.containers + right.containers
    )
    assert_allclose(after, result.weights[order])
    assert_allclose(before, (result.weights - result.trades)[order])
    assert_allclose(risks, result.risk_contributions[order] / result.volatility)


@pytest.mark.slow
@pytest.mark.parametrize("installed", [True, False])
def test_names_get_a_font_that_has_them_or_a_warning(installed, monkeypatch):
    # Of Matplotlib's own fonts, STIX has this letter and the default does not.
    fonts = font_manager.findSystemFonts(matplotlib.get_data_path())
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: fonts * installed)
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.02, (9, 2)), columns=["𝒜", "B"])
    run = dr.backtest(returns, dr.EqualWeight(), 3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run.plot_weights(ax=Figure().subplots())
        figure = Figure()
        dr.RobustPortfolio.from_returns(returns).solve().plot(figure=figure)
        if installed:
            figure.draw_without_rendering()
    said = {"No installed font has the characters 𝒜" in str(each.message) for each in caught}
    assert said == (set() if installed else {True})
