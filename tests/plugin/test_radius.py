"""The atoms with a radius, against the moment problem, a closed form and Clarabel."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvxdrport as dr
from cvxdrport.utility.ball import Ball
from tests.helpers import UTILITY, assert_stationary, by_the_moment_problem, market, referee, solve

MEAN, COV = market(5)
HELD = np.array([0.5, 0.3, 0.2, 0.1, -0.1])
UTILITIES = {
    "paper": UTILITY,
    "cvar": dr.Utility.cvar(0.9),
    "three pieces": dr.Utility([3.0, 0.8, -0.2], [1.0, 0.0, 2.0]),
    "one piece": dr.Utility([1.0], [0.5]),
    "slopes from 1": dr.Utility([1.0, 3.0], [0.0, 1.0]),
}


@pytest.mark.parametrize("name", UTILITIES)
@pytest.mark.parametrize("radius", [0.05, 4.0, np.array([0.0, 1.0, 2.5])])
@pytest.mark.parametrize("risk", [1.0, 0.1, 0.0])
def test_the_value_is_that_of_the_moment_problem(name, radius, risk):
    y, mean, root = np.array([0.7, -0.2, 0.5]), MEAN[:3], risk * np.linalg.cholesky(COV[:3, :3]).T
    utility = dr.Utility(UTILITIES[name].slopes, UTILITIES[name].intercepts + 1)
    value = dr.worst_case_utility(y, mean, root.T @ root, utility, radius=radius).value
    expected = by_the_moment_problem(y, mean, root, radius, utility)
    assert value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_cvar_has_a_closed_form(level):
    kappa, r = np.sqrt(level / (1 - level)), np.linalg.norm(0.7 * HELD)
    expected = -MEAN @ HELD + kappa * np.sqrt(HELD @ COV @ HELD) + r * np.hypot(1, kappa)
    risk = dr.worst_case_oce_risk(HELD, MEAN, COV, dr.Utility.cvar(level), radius=0.7)
    assert risk.value == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", UTILITIES)
@pytest.mark.parametrize("atom", [dr.worst_case_utility, dr.worst_case_oce_risk])
def test_the_gradient(atom, name):
    def at(y):
        return atom(y, MEAN, COV, UTILITIES[name], radius=np.linspace(0, 2, 5))

    y = cp.Variable(5, value=HELD)
    expected = [(at(HELD + step).value - at(HELD - step).value) / 2e-6 for step in 1e-6 * np.eye(5)]
    np.testing.assert_allclose(at(y).grad[y].toarray().ravel(), expected, rtol=1e-5, atol=1e-6)


def build(goal, utility, radius, cov=COV):
    y = cp.Variable(5, name="y")
    gain = dr.worst_case_utility(y, MEAN, cov, utility, radius=radius)
    risk = dr.worst_case_oce_risk(y, MEAN, cov, utility, radius=radius)
    objective, limits = {
        "utility": (gain, []),
        "risk": (-risk, []),
        "cap": (
            MEAN @ y,
            [risk <= dr.worst_case_oce_risk(HELD, MEAN, cov, utility, radius=radius).value],
        ),
    }[goal]
    cost = 0.05 * cp.norm1(y - HELD)
    return cp.Problem(cp.Maximize(objective - cost), [cp.sum(y) == 1, y >= -0.3, *limits])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", "cvar", "three pieces"])
@pytest.mark.parametrize("goal", ["utility", "risk", "cap"])
@pytest.mark.parametrize("radius", [0.01, 3.0, np.array([0.0, 1.0, 2.5, 0.3, 0.0])])
@pytest.mark.parametrize("cash", [False, True])
def test_the_solution_is_clarabels(name, goal, radius, cash):
    keep = np.arange(5) >= cash
    arguments = goal, UTILITIES[name], radius, COV * np.outer(keep, keep)
    problem = build(*arguments)
    assert solve(problem) == pytest.approx(referee(build(*arguments)), rel=1e-6, abs=1e-8)
    assert_stationary(problem)


@pytest.mark.parametrize("name", ["one piece", "slopes from 1"])
def test_where_risk_does_not_count_the_radius_still_does(name):
    problem = build("risk", UTILITIES[name], 1.5)
    assert solve(problem, "conic") == pytest.approx(referee(problem), rel=1e-7)


def test_radii_are_matched_by_label():
    mean, radius = pd.Series(MEAN, list("abcde")), pd.Series(np.arange(5.0), list("abcde"))
    expected = dr.worst_case_utility(HELD, MEAN, COV, UTILITY, radius=radius.to_numpy()).value
    for given in (radius[::-1], radius[::-1].to_dict()):
        assert dr.worst_case_utility(HELD, mean, COV, UTILITY, radius=given).value == expected


@pytest.mark.parametrize(
    ("radius", "message"),
    [
        (-0.1, "radius must not be negative"),
        ([1, np.nan, 1, 1, 1], r"radius\[1\] is NaN"),
        (np.inf, "radius must be finite"),
        ([1, 2], r"radius has shape \(2,\)"),
        ("auto", "needs the number of periods"),
    ],
)
def test_bad_radii(radius, message):
    with pytest.raises(ValueError, match=message):
        dr.worst_case_utility(HELD, MEAN, COV, UTILITY, radius=radius)


@pytest.mark.parametrize(
    "model", [{"budget": 0}, {"budget": None}, {"budget": 0, "cost": 0.001, "max_leverage": 2}]
)
@pytest.mark.parametrize("aversion", [None, 5])
def test_a_wide_radius_leaves_nothing_worth_holding(model, aversion):
    """With no constant in the constraints, nothing but the point's size says what is small."""
    returns = np.random.default_rng(3).normal(0.005, 0.04, (80, 6))
    utility = dr.Utility.paper(risk_aversion=aversion)
    result = dr.RobustPortfolio.from_returns(returns, radius=0.1, utility=utility, **model).solve()
    assert result.status == "optimal"
    assert result.leverage < 1e-9


@pytest.mark.parametrize("radius", [0.002, 0.02, 0.2])
@pytest.mark.parametrize("slopes", [(86, 26, 8, 2.4, 0.7), (9, 3, 0.5, -0.2, -4)])
def test_a_riskless_return_at_the_vertex_of_its_parabola(slopes, radius):
    """The worst move then has no direction from the vertex. The OCE often ends there."""
    knots = np.array([-0.06, -0.04, -0.02, -0.003])
    utility = dr.Utility(slopes, np.append(0, np.cumsum(-np.diff(slopes) * knots)))
    ball, angles = Ball(utility._envelope), np.linspace(0, np.pi, 4001)
    vertices = [ball.envelope.triangle(edge).tau for edge in ball.envelope.edges if edge.children]
    for mean in vertices:
        moves = zip(mean + radius * np.cos(angles), radius * np.sin(angles), strict=True)
        worst = min(utility.worst_case_value(*moments) for moments in moves)
        assert ball.value(mean, 0.0, radius) == pytest.approx(worst, rel=1e-5, abs=1e-6)
