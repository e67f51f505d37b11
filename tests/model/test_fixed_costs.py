import pickle

import numpy as np
import pandas as pd
import pytest

import cvxdrport as dr
from problems.accounts import account, enumerated

pytestmark = pytest.mark.filterwarnings("ignore:The search stopped")


def assert_valid_trades(result, given):
    sizes, weights = np.abs(np.asarray(result.trades)), np.asarray(result.weights)
    assert ((sizes <= 1e-7) | (sizes >= given["min_trade"] - 1e-12) | (weights == 0)).all()


def assert_is_the_best(given):
    if (best := enumerated(given)) == -np.inf:
        with pytest.raises(dr.InfeasibleError):
            dr.RobustPortfolio(**given).solve()
        return
    result = dr.RobustPortfolio(**given).solve()
    assert (result.status, result.stats["gap"]) == ("optimal", 0)
    assert result.objective == pytest.approx(best, abs=2e-7)
    assert_valid_trades(result, given)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_search_agrees_with_full_enumeration(seed):
    assert_is_the_best(account(5, seed))


@pytest.mark.slow
def test_commissions_on_ten_assets_agree_with_full_enumeration():
    assert_is_the_best(account(10, 4) | {"min_trade": 0.0})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_they_combine_with_other_terms(seed):
    others = [
        {"max_positions": 3},
        {"min_position": 0.15},
        {"max_turnover": 0.3},
        {"cost": dr.Costs(0.001, 0.002, impact=0.01, borrow=0.003, fixed=[1e-3, 0, 2e-4, 5e-4])},
    ]
    assert_is_the_best(account(4, seed) | {"min_trade": 0.08} | others[seed % 4])


def test_a_commission_is_paid_only_if_the_trade_gains_more():
    given = {"mean": [0.01, 0.01], "cov": np.diag([0.002, 0.006]), "previous_weights": [0.5, 0.5]}
    free = dr.RobustPortfolio(**given)
    gain = free.solve().objective - free.evaluate([0.5, 0.5]).objective
    cheap, dear = (
        dr.RobustPortfolio(**given, cost=dr.Costs(fixed=share * gain / 2)).solve()
        for share in (0.99, 1.01)
    )
    np.testing.assert_allclose(cheap.weights, [0.75, 0.25])
    assert cheap.cost == pytest.approx(0.99 * gain)
    assert (dear.weights.tolist(), dear.cost) == ([0.5, 0.5], 0)


def test_a_whole_position_may_be_sold_at_any_size():
    given = {"previous_weights": [0.5, 0.49, 0.01], "lower": 0, "upper": [1, 1, 0]}
    result = dr.RobustPortfolio([0.01] * 3, np.eye(3) / 500, min_trade=0.05, **given).solve()
    assert result.weights[2] == 0
    assert np.abs(result.trades[:2]).min() >= 0.05 - 1e-12
    assert result.violations.empty


@pytest.mark.parametrize("seed", range(4))
def test_the_mixed_integer_form_is_the_same_model(seed):
    pytest.importorskip("pyscipopt")
    model = dr.RobustPortfolio(**account(6, seed))
    theirs = model.solve("SCIP", scip_params={"numerics/feastol": 1e-9})
    assert model.solve().objective == pytest.approx(theirs.objective, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_short_search_has_an_honest_bound(seed):
    given = account(14, seed) | {"cost": dr.Costs(fixed=2e-4)}
    model = dr.RobustPortfolio(**given)
    exact, early = model.solve(max_nodes=10**5), model.solve(max_nodes=3)
    assert (exact.status, early.status) == ("optimal", "user_limit")
    assert early.objective - 1e-9 <= exact.objective <= early.stats["bound"]
    assert_valid_trades(early, given)


def test_a_large_search_beats_ignoring_the_commissions_and_not_trading():
    given = account(200, 0) | {"min_trade": 0.0}
    model = dr.RobustPortfolio(**given)
    blind = dr.RobustPortfolio(**given | {"cost": given["cost"].buy}).solve()
    result = model.solve()
    assert result.objective > model.evaluate(blind.weights).objective
    assert result.objective <= result.stats["bound"] <= blind.objective + 1e-3


def test_limits_give_way_beside_least_trades():
    given = {
        "previous_weights": [0.52, 0.48],
        "upper": 0.5,
        "max_turnover": 0.06,
        "min_trade": 0.05,
    }
    model = dr.RobustPortfolio([0.01, 0.01], np.eye(2) / 500, **given)
    with pytest.raises(dr.InfeasibleError, match="min_trade"):
        model.solve()
    with pytest.warns(UserWarning, match="gave way"):
        result = dr.RobustPortfolio([0.01, 0.01], np.eye(2) / 500, **given, relax=["upper"]).solve()
    assert result.violations.to_dict() == pytest.approx({"upper[0]": 0.02})


def test_a_least_trade_beyond_the_bounds_is_proven_infeasible():
    given = {"lower": 0, "upper": 0.5, "min_trade": 0.6, "cost": dr.Costs(fixed=0.01)}
    with pytest.raises(dr.InfeasibleError, match="min_trade"):
        dr.RobustPortfolio([0.01] * 3, np.eye(3) / 500, **given).solve()


def test_derivatives_hold_the_choice_of_trades_fixed():
    given = account(8, 4) | {"cost": dr.Costs(fixed=2e-5), "min_trade": 0.01}
    result = pickle.loads(pickle.dumps(dr.RobustPortfolio(**given).solve()))
    step = 1e-7 * np.random.default_rng(0).normal(size=8)
    moved = dr.RobustPortfolio(**given | {"mean": given["mean"] + step}).solve()
    assert (moved.weights - result.weights).abs().max() > 1e-7
    np.testing.assert_allclose(
        result.sensitivity() @ step, moved.weights - result.weights, atol=1e-9
    )


def test_a_backtest_charges_each_trade_and_takes_dated_rates():
    returns = dr.example_returns().iloc[-84:, :5]
    rates = pd.DataFrame(1e-4, returns.index, returns.columns)
    rates.iloc[71:] = 0.05
    strategy = dr.Robust(dr.Costs(fixed=rates), lower=0, min_trade=0.02)
    run = dr.backtest(returns, {"a": strategy}, 60, 1, trading_cost=dr.Costs(fixed=3e-4))
    weights, growth = run.weights["a"].to_numpy(), 1 + returns.iloc[60:].to_numpy()
    grown = weights * growth / (weights * growth).sum(axis=1, keepdims=True)
    trades = np.abs(weights - np.vstack([np.zeros(5), grown[:-1]]))
    counts = (trades > 1e-7).sum(axis=1)
    assert counts[:12].sum() > counts[0] and not counts[12:].any()
    np.testing.assert_allclose(run.costs["a"], 3e-4 * counts, atol=1e-15)
    assert ((trades <= 1e-7) | (trades >= 0.02 - 1e-9) | (weights == 0)).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"min_trade": -0.1}, "min_trade must not be negative"),
        ({"min_trade": 0.1, "ahead": [[0.01, 0.01]]}, "ahead cannot be combined"),
        ({"cost": dr.Costs(fixed=1e-4), "ahead": [[0.01, 0.01]]}, "ahead cannot be combined"),
    ],
)
def test_bad_arguments_are_named(given, message):
    with pytest.raises(ValueError, match=message):
        dr.RobustPortfolio([0.01, 0.01], np.eye(2) / 500, **given)


@pytest.mark.parametrize("given", [{"cost": dr.Costs(fixed=4.95)}, {"min_trade": 250}])
def test_amounts_of_money_get_a_warning(given):
    with pytest.warns(UserWarning, match="of the portfolio"):
        dr.RobustPortfolio([0.01, 0.01], np.eye(2) / 500, **given)


@pytest.mark.parametrize("given", [{"cost": "cv"}, {"positions": 3}])
def test_strategies_that_trade_to_other_holdings_refuse_min_trade(given):
    with pytest.raises(ValueError, match="min_trade"):
        dr.Robust(min_trade=0.05, **given)
