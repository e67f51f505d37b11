import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest

import cvxdrport as dr
from tests.helpers import UTILITY, market

M = 6


def random_model(seed):
    """The arguments of a convex model, and limits on its positions."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(size=(30, M)) * rng.uniform(0.02, 0.08, M) + rng.normal(0, 0.03, (30, 1))
    held = rng.dirichlet(np.ones(M)) * (rng.random(M) < 0.7)
    options = {
        "radius": rng.uniform(0, 0.03, M),
        "cost": dr.Costs(0.004, impact=0.01, borrow=0.002),
        "upper": rng.uniform(0.3, 0.8, M),
        "max_turnover": 1.1,
        "max_leverage": 1.4,
        "max_volatility": 0.042,
        "D": rng.normal(size=(1, M)),
        "objective": "oce_risk",
    }
    model = {name: value for name, value in options.items() if rng.random() < 0.3}
    model |= {"d": [0.0]} if "D" in model else {}
    model |= {"mean": rng.normal(0.01, 0.02, M), "cov": np.cov(shocks.T), "previous_weights": held}
    model["lower"] = [0.0, -np.inf, np.array([0.05, -0.02, -0.5, 0, 0, -0.3])][seed % 3]
    most = int(rng.integers(1, 5))
    least = [0.0, 0.15, rng.uniform(0, 0.3, M)][seed // 3 % 3]
    return model, None if seed % 4 == 3 and np.any(least) else most, least


def by_enumeration(model, most, least):
    """The best of every choice of assets and sides, each solved by Clarabel."""
    convex = dr.RobustPortfolio(**model).to_cvxpy("socp")
    y, low, high = convex.var_dict["weights"], cp.Parameter(M), cp.Parameter(M)
    problem = cp.Problem(convex.objective, [*convex.constraints, y >= low, y <= high])
    least, best = np.broadcast_to(least, M), -np.inf
    shorts = np.min(model["lower"]) < 0
    for sides in itertools.product([0, 1, -1] if shorts and least.any() else [0, 1], repeat=M):
        sides = np.array(sides)
        if np.count_nonzero(sides) <= (most or M):
            low.value = np.where((sides > 0) & least.any(), least, -50.0 * np.abs(sides))
            high.value = np.where(sides < 0, -least, 50.0 * sides)
            problem.solve(solver="CLARABEL")
            best = max(best, problem.value)
    return best


def assert_within(result, most, least):
    sizes = np.abs(np.asarray(result.weights))
    assert np.count_nonzero(sizes) <= (most or sizes.size)
    assert ((sizes == 0) | (sizes >= least)).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(36))
def test_the_search_agrees_with_full_enumeration(seed):
    model, most, least = random_model(seed)
    limited = dr.RobustPortfolio(**model, max_positions=most, min_position=least)
    if (best := by_enumeration(model, most, least)) == -np.inf:
        with pytest.raises(dr.InfeasibleError):
            limited.solve()
        return
    result = limited.solve()
    assert (result.status, result.stats["gap"]) == ("optimal", 0)
    assert result.objective == pytest.approx(best, rel=1e-6, abs=1e-7)
    assert result.stats["bound"] == pytest.approx(result.objective, rel=1e-7)
    assert_within(result, most, least)


@pytest.mark.parametrize(
    "limits",
    [
        {"lower": 0, "max_positions": 3, "min_position": 0.25},
        {"max_leverage": 2, "max_positions": 3},
        {"lower": -0.5, "upper": 1, "min_position": 0.2},
    ],
)
def test_the_mixed_integer_form_is_the_same_model(limits):
    pytest.importorskip("pyscipopt")
    model = dr.RobustPortfolio(*market(7), utility=UTILITY, **limits)
    assert model.to_cvxpy("socp").is_mixed_integer()
    ours, theirs = model.solve(), model.solve("SCIP")
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-4)
    np.testing.assert_allclose(ours.weights, theirs.weights, atol=1e-2)


def test_the_mixed_integer_form_says_that_it_needs_bounds():
    with pytest.raises(ValueError, match="needs finite bounds"):
        dr.RobustPortfolio(*market(4), utility=UTILITY, max_positions=2).to_cvxpy("socp")


def test_at_a_limit_the_bound_holds_and_the_result_repeats():
    model = dr.RobustPortfolio(*market(14), utility=UTILITY, max_positions=5)
    exact = model.solve()
    with pytest.warns(UserWarning, match="unproven, with a gap of"):
        early, again = (model.solve(max_nodes=12) for _ in range(2))
    assert (exact.status, early.status, early.stats["nodes"]) == ("optimal", "user_limit", 12)
    assert early.objective <= exact.objective + 1e-9 < early.stats["bound"]
    gap = (early.stats["bound"] - early.objective) / abs(early.objective)
    assert early.stats["gap"] == pytest.approx(gap, rel=1e-6)
    assert_within(early, 5, 0)
    np.testing.assert_array_equal(early.weights, again.weights)
    assert pickle.loads(pickle.dumps(early)).shadow_prices.equals(early.shadow_prices)
    with pytest.raises(RuntimeError, match="found no portfolio"):
        model.solve(max_nodes=1)


def test_few_names_can_bound_a_model_that_is_unbounded_without_them():
    shocks = np.random.default_rng(1).normal(0.01, 0.05, (4, M))
    model = {"mean": shocks.mean(axis=0) + np.arange(M) / 100, "cov": np.cov(shocks.T)}
    with pytest.raises(dr.UnboundedError):
        dr.RobustPortfolio(**model, max_positions=5).solve()
    result = dr.RobustPortfolio(**model, max_positions=2).solve()
    assert result.status == "optimal"
    best = by_enumeration(model | {"lower": -np.inf}, 2, 0.0)
    assert result.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"upper": 0.2, "max_positions": 3}, "max_positions = 3 the upper .* at most 0.6"),
        ({"lower": 0.01, "max_positions": 3}, "position in 40 assets .* is 3"),
        ({"lower": 0.01, "upper": 0.03, "min_position": 0.05}, "neither a weight of 0 nor"),
        ({"lower": 0, "upper": 0.45, "min_position": 0.4}, "at least 3 assets.* total of 1.2"),
        (
            {"previous_weights": np.full(40, 1 / 40), "max_turnover": 0.5, "max_positions": 10},
            "turnover of at least 1.5",
        ),
        (
            {"lower": 0, "D": np.eye(3, 40), "d": np.full(3, 0.1), "max_positions": 2},
            "can all hold, but not together with max_positions = 2",
        ),
    ],
)
def test_impossible_limits_are_explained(limits, message):
    with pytest.raises(dr.InfeasibleError, match=message) as raised:
        dr.RobustPortfolio(*market(40), utility=UTILITY, **limits).solve()
    assert {"max_positions", "min_position"} & set(raised.value.conflict)


@pytest.mark.parametrize(
    "limits",
    [{"max_positions": 0}, {"max_positions": 2.5}, {"max_positions": True}, {"min_position": -0.1}],
)
def test_bad_limits_are_named(limits):
    with pytest.raises((ValueError, TypeError), match=next(iter(limits))):
        dr.RobustPortfolio(*market(4), utility=UTILITY, **limits)


@pytest.mark.parametrize("method", ["paper", "conic"])
def test_other_methods_do_not_drop_the_limits(method):
    with pytest.raises(ValueError, match="positions"):
        dr.RobustPortfolio(*market(4), utility=UTILITY, max_positions=2).solve(method=method)


def test_a_backtest_trades_an_unproven_portfolio_and_notes_the_gap():
    returns = dr.example_returns().iloc[-96:, :14]
    strategy = dr.Robust(max_positions=5, solver_options={"max_nodes": 15})
    run = dr.backtest(returns, {"few": strategy}, window=60, hold=12)
    assert not len(run.failures)
    assert ((run.weights["few"] != 0).sum(axis=1) <= 5).all()
    assert run.rebalances["note"].str.contains("unproven, with a gap of").any()
