import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from cvxdrport import Utility
from tests.helpers import UTILITY, referee

# Values on a grid, so that repeated slopes, idle pieces and ties all come up.
pieces = st.lists(st.tuples(st.integers(-4, 40), st.integers(-12, 12)), min_size=1, max_size=9)
utilities = pieces.map(lambda pairs: Utility(*np.array(pairs).T / 4))
means = st.integers(-40, 40).map(lambda n: n / 8)
stds = st.sampled_from([0.0, 1e-6, 0.03, 0.4, 1.0, 7.0])


@given(utilities, means, stds)
def test_worst_case_is_attained_and_cannot_be_beaten(utility, mean, std):
    value = utility.worst_case_value(mean, std)
    returns, mass = utility.worst_case_distribution(mean, std)
    assert mass.min() > 0
    assert (mass.sum(), mass @ returns) == pytest.approx((1, mean), abs=1e-9)
    assert mass @ (returns - mean) ** 2 == pytest.approx(std**2, abs=1e-9)
    assert mass @ utility(returns) == pytest.approx(value, abs=1e-9)
    if std > 1e-3 and np.ptp(utility.slopes):
        # A parabola under U with this expectation proves that no distribution does worse.
        in_mean, in_std = utility.worst_case_gradient(mean, std)
        bend = -in_std / (2 * std)
        rise = in_mean + 2 * bend * mean
        height = np.min(utility.intercepts - (utility.slopes - rise) ** 2 / (4 * bend))
        assert height + rise * mean - bend * (mean**2 + std**2) == pytest.approx(value, abs=1e-7)


@pytest.mark.parametrize("count", [2, 3, 200])
@pytest.mark.parametrize(("mean", "std"), [(0.3, 0.05), (-1.0, 0.7), (0.5, 4.0)])
def test_value_agrees_with_clarabel(count, mean, std):
    utility = Utility.exponential(0.7, -4, 3, count)
    alpha, t, z = utility.slopes, cp.Variable(), cp.Variable()
    gain = cp.min(alpha * (mean + t) + utility.intercepts - alpha**2 * z)
    gain -= cp.quad_over_lin(cp.hstack([std, t]), 4 * z)
    expected = referee(cp.Problem(cp.Maximize(gain)))
    assert utility.worst_case_value(mean, std) == pytest.approx(expected, abs=1e-7)


@given(utilities, means, stds, means, stds)
def test_gradient_gives_a_tangent_above_the_value(utility, mean, std, other_mean, other_std):
    in_mean, in_std = utility.worst_case_gradient(mean, std)
    rise = in_mean * (other_mean - mean) + in_std * (other_std - std)
    difference = utility.worst_case_value(other_mean, other_std) - utility.worst_case_value(
        mean, std
    )
    assert difference <= rise + 1e-8


@given(utilities, means, stds, st.sampled_from([1e-3, 0.2, 5.0]))
def test_prox_is_the_minimiser(utility, mean, std, step):
    def cost(a, s):
        return -step * utility.worst_case_value(a, abs(s)) + ((a - mean) ** 2 + (s - std) ** 2) / 2

    a, s = utility.prox(mean, std, step)
    for angle in np.linspace(0, 2 * np.pi, 12):
        assert cost(a, s) <= cost(a + 1e-4 * np.cos(angle), s + 1e-4 * np.sin(angle)) + 1e-11


@given(utilities, means, stds)
def test_oce_risk_is_the_best_split_of_consumption(utility, mean, std):
    if not utility.slopes.min() <= 1 <= utility.slopes.max():
        with pytest.raises(ValueError, match="both sides of 1"):
            utility.oce_risk(mean, std)
        return
    attained = 1 not in (utility.slopes.min(), utility.slopes.max())
    reach = 1e3 if attained else 1e8
    best = minimize_scalar(
        lambda v: -v - utility.worst_case_value(mean - v, std),
        bounds=(-reach, reach),
        method="bounded",
        options={"xatol": 1e-10},
    )
    assert utility.oce_risk(mean, std) == pytest.approx(best.fun, abs=1e-5)


@pytest.mark.parametrize(("std", "risk"), [(0.1, 0.1033), (0.2, 0.3052), (1, 4.0860), (5, 23.9506)])
def test_oce_risk_of_the_papers_utility(std, risk):
    assert UTILITY.oce_risk(0, std) == pytest.approx(risk, abs=5e-5)
    assert Utility.paper().oce_risk(0, std / 100) == pytest.approx(risk / 100, abs=5e-7)


def test_cvar_has_its_known_worst_case():
    assert Utility.cvar(0.95).oce_risk(0.01, 0.04) == pytest.approx(-0.01 + 0.04 * math.sqrt(19))


def test_exponential_reproduces_table_1():
    percent, decimal = Utility.exponential(1, -5, 1, 5), Utility.exponential(100, -0.05, 0.01, 5)
    np.testing.assert_allclose(
        percent.slopes, [86.4266, 26.0312, 7.8404, 2.3615, 0.7113], atol=6e-5
    )
    # The table prints the first intercept as 284.7210, with two digits swapped.
    first = 1 - math.exp(5) + 5 * (math.exp(5) - math.exp(3.8)) / 1.2
    assert first == pytest.approx(284.7201, abs=5e-5)
    np.testing.assert_allclose(percent.intercepts, [first, *UTILITY.intercepts[1:]], atol=6e-5)
    np.testing.assert_allclose(decimal.intercepts, percent.intercepts / 100)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Utility([1, np.nan], [0, 0]), r"slopes\[1\] is NaN"),
        (lambda: Utility([1, 2], [0]), "2 and 1 entries"),
        (lambda: Utility([], []), "at least one piece"),
        (lambda: Utility(["a"], [0]), "slopes must hold real numbers"),
        (lambda: Utility.paper("bp"), "units"),
        (lambda: Utility.cvar(95), "between 0 and 1"),
        (lambda: Utility.exponential(0, -1, 1, 3), "risk_aversion"),
        (lambda: Utility.exponential(1, 1, -1, 3), "low must be below high"),
        (lambda: Utility.exponential(1, -1, 1, 2.5), "pieces"),
        (lambda: Utility.exponential(100, -5, 1, 5), "overflow"),
        (lambda: UTILITY.worst_case_value(0, -1), "std must not be negative"),
        (lambda: UTILITY.prox(0, 1, 0), "step"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
