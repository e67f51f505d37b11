import numpy as np
import pytest

import cvxdrport as dr
from tests.helpers import ALPHA, BETA, UTILITY, market, referee, solve

MEAN, COV = market(6)
EQUAL = np.full(6, 1 / 6)
LIMITS = {"D": [[1, 1, 0, 0, 0, 0], [0, 0, -1, 0, 0, 2]], "d": [0.6, 0.1], "lower": 0}


def model(**options):
    options = {"cost": np.linspace(0, 3, 6), "previous_weights": EQUAL} | options
    return dr.RobustPortfolio(MEAN, COV, utility=UTILITY, **options)


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{}, LIMITS, {"sell_cost": 0.5}])
def test_three_methods_and_two_referees_agree(limits):
    portfolio = model(**limits)
    exact = portfolio.solve()
    answers = []
    for way in ("reduced", "conic", "paper", "SCS", "CLARABEL"):
        problem = portfolio.to_cvxpy("sdp")
        value = (
            referee(problem, way) if way.isupper() else solve(problem, way, method=way, eps=1e-8)
        )
        assert value == pytest.approx(exact.objective, rel=1e-6)
        np.testing.assert_allclose(problem.var_dict["weights"].value, exact.weights, atol=2e-5)
        # Of the blocks' duals only the last rows and the sum are unique.
        duals = [constraint.dual_value for constraint in problem.constraints]
        duals = [
            sum(duals[:5]).ravel(),
            *(dual[-1] for dual in duals[:5]),
            *map(np.ravel, duals[5:]),
        ]
        primals = [np.ravel(problem.var_dict[name].value) for name in ("R", "r", "r0")]
        answers.append(np.concatenate(duals + primals))
    for answer in answers[1:]:
        np.testing.assert_allclose(answer, answers[0], atol=2e-3, rtol=1e-3)


def test_the_plain_iteration_is_the_corrected_algorithm_1():
    """Forty iterations, transcribed from the paper with the corrections of docs/paper.md."""
    m, K, rho, sigma, tau, e, eye = 6, 5, 1.0, 0.7, 1.3, np.ones(6), np.eye(6)
    Z, Gamma, z, x, gamma = np.zeros((K, 7, 7)), np.zeros((K, 7, 7)), 0 * e, 0 * e, 0.0
    H = sigma * np.block(
        [
            [K / 2 * eye, -ALPHA.sum() / 2 * eye],
            [-ALPHA.sum() / 2 * eye, (ALPHA @ ALPHA / 2 + 1) * eye + np.outer(e, e)],
        ]
    )
    for _ in range(40):
        R = (Gamma[:, :m, :m].sum(0) + COV + np.outer(MEAN, MEAN)) / (K * sigma) - Z[
            :, :m, :m
        ].mean(0)
        r0 = (Gamma[:, m, m].sum() + 1) / (K * sigma) + (BETA - Z[:, m, m]).mean()
        edges = (Gamma - sigma * Z)[:, :m, m]
        second = -ALPHA @ edges + e * gamma + x + sigma * (e + EQUAL + z)
        r, y = np.split(np.linalg.solve(H, np.concatenate([edges.sum(0) + MEAN, second])), 2)
        v = y - EQUAL - x / sigma
        z = np.sign(v) * np.maximum(np.abs(v) - rho / sigma, 0)
        for k in range(K):
            edge = (ALPHA[k] * y - r) / 2
            S = np.block([[-R, edge[:, None]], [edge, BETA[k] - r0]])
            values, vectors = np.linalg.eigh(S + Gamma[k] / sigma)
            Z[k] = vectors * np.maximum(values, 0) @ vectors.T
            Gamma[k] += tau * sigma * (S - Z[k])
        gamma += tau * sigma * (1 - y.sum())
        x += tau * sigma * (z - y + EQUAL)

    with pytest.warns(UserWarning, match="user_limit"):
        result = model(cost=rho).solve(
            method="paper", adaptive=False, sigma=sigma, tau=tau, max_iters=40
        )
    history = result.stats["history"]
    assert history["iteration"] == [20, 40]
    assert history["sigma"] == [sigma, sigma]
    assert history["eta"][1] < history["eta"][0]
    np.testing.assert_allclose(result.trades, z, atol=1e-9)


def test_it_stops_at_eta():
    result = model(**LIMITS).solve(method="paper")
    history = result.stats["history"]
    assert result.stats["method"] == "paper"
    assert result.stats["kkt_residual"] == history["eta"][-1] <= 1e-5 < min(history["eta"][:-1])
    assert len(set(history["sigma"])) > 1
    np.testing.assert_allclose(
        result.shadow_prices, model(**LIMITS).solve().shadow_prices, atol=0.02
    )


@pytest.mark.parametrize("unit", [1e-2, 1e-6])
def test_tiny_data_does_not_pass_for_solved(unit):
    """η is absolute for small data: here it passes after 40 iterations, 20% or more off."""
    scaled = dr.RobustPortfolio(
        MEAN * unit,
        COV * unit**2,
        utility=dr.Utility(ALPHA, BETA * unit * 1e-6),
        previous_weights=EQUAL * 1e-6,
        budget=1e-6,
        lower=0,
    )
    with pytest.warns(UserWarning, match="user_limit"):
        result = scaled.solve(method="paper", adaptive=False, max_iters=200)
    assert min(result.stats["history"]["eta"]) <= 1e-5
    exact = scaled.solve().objective
    assert scaled.solve(method="paper").objective == pytest.approx(exact, rel=1e-3)


def test_it_certifies_failure():
    with pytest.raises(dr.InfeasibleError):
        model(lower=0.2).solve(method="paper")
    twins = dr.RobustPortfolio([1.0, 2.0], np.full((2, 2), 9.0), utility=UTILITY)
    with pytest.raises(dr.UnboundedError):
        twins.solve(method="paper")
    with pytest.raises(ValueError, match="max_turnover does not fit"):
        model(max_turnover=1).solve(method="paper")
