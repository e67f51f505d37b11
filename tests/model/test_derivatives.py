"""Gradients and sensitivities, against central differences."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxdrport as dr
from problems.stress import mandates
from problems.stress.mandates import FEATURES, Mandate

pytestmark = pytest.mark.filterwarnings("ignore:The radius outweighs", "ignore:The portfolio's lev")


def given(*features, seed=2, assets=9):
    return Mandate(frozenset(features), assets, seed).arguments()


def solved(arguments):
    return dr.RobustPortfolio(**arguments).solve(eps=1e-11)


def moves(arguments, gradient, rng):
    """For each input: the arguments a step along a random line, and the gradient's rate there."""
    cov, cost, m = arguments["cov"], arguments["cost"], len(arguments["mean"])
    line = rng.normal(size=m)
    yield (
        "mean",
        lambda h: {"mean": arguments["mean"] + 0.01 * h * line},
        0.01 * gradient.mean @ line,
    )
    held = arguments["previous_weights"]
    yield (
        "held",
        lambda h: {"previous_weights": held + h * line / m},
        gradient.previous_weights @ line / m,
    )
    if (radius := arguments.get("radius")) is not None:
        yield (
            "radius",
            lambda h: {"radius": radius * (1 + h * line)},
            gradient.radius @ (radius * line),
        )
    if cost.sell is not None:
        more = cost.buy * line

        def changed(h):
            return {"cost": replace(cost, buy=cost.buy + h * more, sell=cost.sell + h * more)}

        yield "cost", changed, gradient.cost @ more
    if ahead := arguments.get("ahead"):

        def later(h):
            return {"ahead": [*ahead[:-1], ahead[-1] + 0.01 * h * line]}

        yield "ahead", later, 0.01 * gradient.ahead[-1] @ line
    if not isinstance(cov, dr.FactorCovariance):
        matrix = 1e-3 * (np.outer(line, other := rng.normal(size=m)) + np.outer(other, line))
        yield "cov", lambda h: {"cov": cov + h * matrix}, np.sum(np.asarray(gradient.cov) * matrix)
        return
    B, F = cov.loadings, cov.factor_covariance
    mix = rng.normal(size=(3, 3))
    lines = (
        rng.normal(size=B.shape),
        cov.specific_variance * line,
        F @ (mix + mix.T) @ F / F.trace(),
    )

    def model(h):
        loadings = pd.DataFrame(B + h * lines[0], cov.assets, cov.factors)
        # The constraint on the factor keeps the loadings that it had.
        named = arguments["groups"], pd.Series(B[:, 2], cov.assets)
        groups = {name: list(own) for name, own in named[0].groupby(named[0]).groups.items()}
        parts = loadings, cov.specific_variance + h * lines[1], F + h * lines[2]
        return {"cov": dr.FactorCovariance(*parts), "groups": groups | {"beta": named[1]}}

    yield (
        "cov",
        model,
        sum(np.sum(np.asarray(g) * d) for g, d in zip(gradient.cov, lines, strict=True)),
    )


def assert_matches_differences(arguments, seed=0, step=1e-5):
    rng, result = np.random.default_rng(seed), solved(arguments)
    direction, checked = rng.normal(size=len(result.weights)), 0
    here = direction @ result.weights
    for name, at, rate in moves(arguments, result.gradient(direction), rng):
        below, above = (direction @ solved(arguments | at(h)).weights for h in (-step, step))
        central = (above - below) / (2 * step)
        # At a kink the two one-sided rates differ, and there is no derivative to compare with.
        if abs(above - 2 * here + below) / step <= 1e-2 * abs(central) + 1e-6:
            assert rate == pytest.approx(central, rel=1e-5, abs=1e-6), name
            checked += 1
    assert checked >= 2


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in FEATURES if name != "no forecasts"])
@pytest.mark.parametrize("more", [(), ("ahead", "spread", "impact"), ("relative", "dense")])
def test_each_term(name, more):
    assert_matches_differences(given(name, *more, seed=4))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_random_models(seed):
    case = mandates.draw(np.random.default_rng(seed))
    assert_matches_differences(
        replace(case, features=case.features - {"no forecasts"}).arguments(), seed
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"max_volatility": 0.022},
        {"max_positions": 3, "lower": 0.0},
        {"min_position": 0.12, "lower": -1.0, "upper": 1.0},
        {"utility": dr.Utility.cvar(0.9), "objective": "oce_risk"},
        {"utility": dr.Utility([1.0], [0.0]), "lower": 0.0, "upper": 0.3},
        {"utility": dr.Utility([1.0], [0.0]), "max_volatility": 0.05},
        {"utility": dr.Utility([1.0], [0.0]), "radius": np.full(9, 0.05)},
    ],
)
def test_other_models(changes):
    assert_matches_differences(given("spread") | changes)


def test_the_sensitivity_has_a_row_for_each_weight():
    arguments = given("spread", "bounds", "radius", "max_turnover")
    table, mean, step = solved(arguments).sensitivity(), arguments["mean"], 1e-7
    for asset, unit in zip(mean.index, np.eye(9), strict=True):
        below, above = (
            solved(arguments | {"mean": mean + h * unit}).weights for h in (-step, step)
        )
        assert_allclose(
            table[asset], (above - below) / (2 * step), atol=1e-5 * table.abs().max(axis=None)
        )
    assert 0 < (table == 0).all(axis=1).sum() < 9


def test_pickles_and_other_solvers_give_the_same():
    model, direction = dr.RobustPortfolio(**given("spread", "bounds", seed=3)), np.arange(9.0)
    expected = model.solve().gradient(direction)
    others = [model.solve("CLARABEL"), model.solve(method="paper"), model.solve(method="conic")]
    for result in (pickle.loads(pickle.dumps(model.solve())), *others):
        assert_allclose(result.gradient(direction).mean, expected.mean, rtol=1e-6, atol=1e-8)
    assert_allclose(pickle.loads(pickle.dumps(expected)).cov.loadings, expected.cov.loadings)


def test_twin_assets_share_the_derivative_of_their_sum():
    mean, cov, twice = np.array([0.01, 0.004]), np.array([[4e-3, 5e-4], [5e-4, 1e-3]]), [0, 0, 1]
    one = dr.RobustPortfolio(mean, cov).solve().sensitivity()
    twins = dr.RobustPortfolio(mean[twice], cov[np.ix_(twice, twice)]).solve().sensitivity()
    shares = np.array([0.5, 0.5, 1.0])
    assert_allclose(twins, one[np.ix_(twice, twice)] * np.outer(shares, shares), rtol=1e-3)


def test_a_factor_model_forms_no_matrix_of_assets():
    rng, m = np.random.default_rng(0), 4000
    cov = dr.FactorCovariance(rng.normal(0, 0.02, (m, 3)), 0.004)
    result = dr.RobustPortfolio(rng.normal(0, 1e-4, m), cov, lower=0).solve()
    tracemalloc.start()
    parts = result.gradient(rng.normal(size=m)).cov
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert parts.loadings.shape == (m, 3) and peak < m * m


def test_a_short_sample_has_a_matrix_for_its_gradient():
    returns = np.random.default_rng(0).normal(0.01, 0.04, (5, 8))
    short = dr.RobustPortfolio.from_returns(returns, radius=0.02).solve()
    dense = dr.RobustPortfolio(returns.mean(axis=0), np.cov(returns.T), radius=0.02).solve()
    assert_allclose(short.gradient(range(8)).cov, dense.gradient(range(8)).cov, atol=1e-6)


@pytest.mark.filterwarnings("ignore:DRADMM stopped")
def test_refusals_name_their_cause():
    model = dr.RobustPortfolio(**given("bounds"))
    for result, status in (
        (model.solve(max_iters=2), "user_limit"),
        (model.evaluate(np.ones(9) / 9), "evaluated"),
    ):
        with pytest.raises(ValueError, match=f"status is {status}"):
            result.sensitivity()
    for direction, message in (
        ([1, 2], "direction has shape"),
        ({"Z": 1.0}, "direction lacks"),
        (1.0, "direction has shape"),
    ):
        with pytest.raises(ValueError, match=message):
            model.solve().gradient(direction)
