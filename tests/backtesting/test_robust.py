"""The robust strategy, against models built by hand for each window."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cvxdrport as dr

pytestmark = pytest.mark.filterwarnings("ignore:Returns are missing")


def assert_same_weights(returns, strategy, by_hand, window=24, **options):
    strategies = {"ours": strategy, "by hand": by_hand}
    result = dr.backtest(returns, strategies, window, 3, on_failure="raise", **options)
    assert_allclose(result.weights["ours"], result.weights["by hand"], atol=1e-6)
    return result


@pytest.mark.parametrize(
    "model",
    [
        {"cost": 0.01},
        {"cost": 0.002, "sell_cost": 0.02, "max_leverage": 1.2, "covariance": "ledoit_wolf"},
        {"cost": 0.0, "covariance": "ewm", "halflife": 6, "budget": 0.8, "upper": 0.3},
        {"cost": 0.001, "covariance": "pca", "factors": 2, "utility": dr.Utility.cvar(0.9)},
    ],
)
def test_each_window_is_the_model_from_the_drifted_weights(returns, model):
    def by_hand(past, held):
        return dr.RobustPortfolio.from_returns(past, previous_weights=held, **model).solve().weights

    assert_same_weights(returns, dr.Robust(**model), by_hand)


def test_the_penalty_is_apart_from_the_trading_cost(returns):
    free, dear = (dr.backtest(returns, dr.Robust(), 24, trading_cost=c) for c in (0, 0.02))
    assert_frame_equal(free.weights, dear.weights)
    assert free.rebalances["cost_weight"].eq(0.001).all()
    assert dear.wealth.iloc[-1, 0] < 0.98 * free.wealth.iloc[-1, 0]


@pytest.mark.parametrize("form", ["labelled", "sparse"])
def test_arguments_follow_their_assets_as_the_universe_changes(ragged, form):
    assets = ragged.columns
    upper = pd.Series([0.5, 0.4, 0.45, 0.6, 0.3, 0.35], assets)
    lower = pd.Series([0, 0.05, -0.1, 0, 0, 0.02], assets)
    cost = pd.Series(np.arange(1, 7) / 500, assets)
    row = pd.Series([0.0, 0, 1, 0, 1, 0], assets)
    strategy = dr.Robust(
        cost[::-1].to_dict(),
        lower=lower.to_numpy(),
        upper=upper[::-1],
        D=row[::-1].to_frame().T if form == "labelled" else sp.csr_array([row.to_numpy()]),
        d=0.3,
        groups={"Energy": ["Oil", "Coal"], "Metals": ["Gold"]},
        constraints=["Energy == 0.25", "Metals >= 0.1", "Food >= 2 * Coal"],
    )

    def by_hand(past, held):
        here = past.columns
        coal = "Coal" if "Coal" in here else "0"
        texts = [f"Oil + {coal} == 0.25", f"Food >= 2 * {coal}"] + ["Gold >= 0.1"] * (
            "Gold" in here
        )
        limits = {"lower": lower[here], "upper": upper[here], "D": row[here], "d": 0.3}
        model = dr.RobustPortfolio.from_returns(
            past, cost=cost[here], previous_weights=held, constraints=texts, **limits
        )
        return model.solve().weights

    result = assert_same_weights(ragged, strategy, by_hand, window=12)
    assert result.rebalances["assets"].nunique() == 3


def test_a_turnover_limit_binds_but_allows_for_cash_and_forced_sales(ragged):
    strategy = dr.Robust(0.0, lower=0.1, max_turnover=0.25)
    result = dr.backtest(ragged, {"r": strategy}, 12, 3, on_failure="raise")
    sold = result.events.query("event == 'sold'").groupby("date")["weight"].sum()
    allowed = 0.25 + 2 * sold.reindex(result.turnover.index, fill_value=0)
    slack = (allowed - result.turnover["r"]).iloc[1:]
    assert result.turnover.iloc[0, 0] == pytest.approx(1)
    assert slack.min() == pytest.approx(0, abs=1e-7)


def test_a_number_of_positions_is_met_or_reported(returns):
    strategies = {"five": dr.Robust(positions=5), "one": dr.Robust(positions=1)}
    with pytest.warns(UserWarning, match="missed its number of positions"):
        result = dr.backtest(returns, strategies, 24, 3)
    for entry in result.rebalances.itertuples():
        weights = result.weights[entry.strategy].loc[entry.date]
        past = returns.loc[: entry.date].iloc[-25:-1]
        again = dr.RobustPortfolio.from_returns(past, cost=entry.cost_weight).solve()
        assert_allclose(weights, again.weights, atol=1e-6)
        wanted = {"five": 5, "one": 1}[entry.strategy]
        assert (entry.note == "") == (again.positions == wanted)
    assert (result.rebalances["note"] == "").any()


def test_validation_follows_the_candidate_with_the_best_record(returns):
    # One asset turns calm, which only a low cost is quick to follow.
    returns.iloc[24:, 0] *= 0.1
    candidates, utility = [0.0, 0.02, 0.3], dr.Utility.paper()
    strategies = {cost: dr.Robust(cost) for cost in candidates}
    strategies["cv"] = dr.Robust("cv", candidates=candidates, folds=2)
    result = dr.backtest(returns, strategies, 14, 2, trading_cost=0.005, on_failure="raise")
    chosen = result.rebalances.query("strategy == 'cv'")["cost_weight"].tolist()
    for row, cost in zip(range(0, 34, 2), chosen, strict=True):
        record = result.returns.iloc[max(row - 14, 0) : row, :3]
        scores = (
            [utility.worst_case_value(r.mean(), r.std()) for _, r in record.items()] if row else []
        )
        assert cost == candidates[np.argmax(scores) if row >= 12 else -1]
        assert_allclose(result.weights["cv"].iloc[row], result.weights[str(cost)].iloc[row])
    assert len(set(chosen)) > 1
    assert (result.leverage["cv"] <= result.leverage.iloc[:, :3].max(axis=1) + 1e-12).all()


def test_a_change_of_candidate_keeps_the_limit_on_turnover(returns):
    strategy = dr.Robust("cv", candidates=[0.0, 0.3], max_turnover=0.1)
    with pytest.warns(UserWarning, match="kept by max_turnover"):
        result = dr.backtest(returns, strategy, 14, 1, on_failure="raise")
    assert result.turnover.iloc[1:, 0].max() == pytest.approx(0.1)
    assert_allclose(result.weights["Robust"].sum(axis=1), 1)


@pytest.mark.parametrize("cost", [0.001, "cv"])
def test_a_weight_that_drifts_over_its_cap_is_sold_as_fast_as_turnover_allows(returns, cost):
    held = pd.Series([0.5, 0.1, 0.1, 0.1, 0.1, 0.1], returns.columns)
    strategy = dr.Robust(cost, lower=0, upper=0.25, max_turnover=0.12)
    with pytest.warns(UserWarning, match="by max_turnover .* in 4 of 8 windows"):
        result = dr.backtest(returns, strategy, 24, 3, drift=False, initial_weights=held)
    weights = result.weights["Robust"].iloc[::3]
    assert result.failures.empty
    assert_allclose(weights["Oil"].iloc[:4], [0.44, 0.38, 0.32, 0.26])
    assert_allclose(weights.sum(axis=1), 1)
    assert weights.iloc[4:].max(axis=None) <= 0.25 + 1e-9
    assert result.turnover.max(axis=None) <= 0.12 + 1e-9
    note = "max_turnover allowed too little trading to meet 'upper[Oil]'"
    assert result.rebalances["note"][0] == note
    assert set(result.violations["limit"]) == {"upper[Oil]"}
    assert_allclose(result.violations["violation"], [0.19, 0.13, 0.07, 0.01])


def test_limits_that_conflict_at_any_turnover_still_fail(returns):
    strategy = dr.Robust(upper=0.1, max_turnover=0.1)
    with pytest.raises(dr.InfeasibleError, match="upper bounds"):
        dr.backtest(returns, strategy, 24, initial_weights="equal", on_failure="raise")


def test_minimum_variance_is_the_closed_form(returns):
    def by_hand(past):
        weights = np.linalg.solve(past.cov(), np.ones(6))
        return weights / weights.sum()

    assert_same_weights(returns, dr.MinimumVariance(lower=None), by_hand)
    long_only = dr.backtest(returns, dr.MinimumVariance(), 24, 24).weights.iloc[0].to_numpy()
    gradient = returns.iloc[:24].cov().to_numpy() @ long_only
    assert long_only.min() >= 0
    assert_allclose(gradient[long_only > 0], gradient.min())


def test_cross_validation_passes_over_unbounded_candidates(returns):
    strategy = dr.Robust("cv", candidates=[0, 0.3], folds=2)
    result = dr.backtest(returns, strategy, 6, 12, on_failure="raise")
    assert result.rebalances["cost_weight"].eq(0.3).all()


@pytest.mark.filterwarnings("ignore:DRADMM stopped")
@pytest.mark.parametrize(
    ("strategy", "window", "reason"),
    [
        (dr.Robust(upper=0.1), 24, "InfeasibleError"),
        (dr.Robust(0.0), 4, "UnboundedError"),
        (dr.Robust("cv", upper=0.1, candidates=[0.01]), 24, "Every candidate.*InfeasibleError"),
        (dr.Robust(solver_options={"method": "paper", "max_iters": 2}), 24, "status user_limit"),
    ],
)
def test_anything_but_an_optimum_is_a_failed_window(returns, strategy, window, reason):
    with pytest.warns(UserWarning, match=reason):
        result = dr.backtest(returns, strategy, window, 24)
    assert len(result.failures) == len(result.rebalances)
    assert not result.weights.any(axis=None)


def test_another_solver_agrees(returns):
    strategies = {"ours": dr.Robust(), "other": dr.Robust(solver_options={"solver": "CLARABEL"})}
    result = dr.backtest(returns, strategies, 24, 12, on_failure="raise")
    assert_allclose(result.weights["ours"], result.weights["other"], atol=1e-3)


def test_a_strategy_keeps_no_state(returns):
    upper = dict.fromkeys(returns, 0.5)
    strategy = dr.Robust("cv", candidates=[0.001, 0.1], folds=2, upper=upper)
    stored = pickle.dumps(strategy)
    first = dr.backtest(returns, strategy, 24, 12)
    upper["Oil"] = 0.0
    dr.backtest(-returns, strategy, 12, 24)
    assert pickle.dumps(strategy) == stored
    for again in (strategy, pickle.loads(stored)):
        weights = dr.backtest(returns, again, 24, 12).weights
        assert_frame_equal(weights, first.weights, check_exact=True)
    assert repr(pickle.loads(pickle.dumps(first))) == repr(first)


@pytest.mark.parametrize("radius", ["auto", pd.Series({"Coal": 0.05, "Oil": 0.0})])
def test_a_desks_terms_follow_their_assets_as_the_universe_changes(ragged, radius):
    assets = ragged.columns
    rates, index = pd.Series(np.arange(1, 7) / 500, assets), pd.Series(np.arange(1, 7) / 21, assets)
    radius = radius if isinstance(radius, str) else radius.reindex(assets, fill_value=0.0)
    shared = {"max_tracking_error": 0.005, "max_volatility": 0.05, "covariance": "ledoit_wolf"}
    costs = dr.Costs(0.001, impact=rates[::-1], borrow=rates.to_dict())
    strategy = dr.Robust(costs, radius=radius, benchmark=index, mean=2 * rates[::-1], **shared)

    def by_hand(past, held):
        here = past.columns
        model = dr.RobustPortfolio.from_returns(
            past,
            cost=dr.Costs(0.001, impact=rates[here], borrow=rates[here]),
            radius=radius if isinstance(radius, str) else radius[here],
            benchmark=index[here] / index[here].sum(),
            mean=2 * rates[here],
            previous_weights=held,
            **shared,
        )
        return model.solve().weights

    result = assert_same_weights(ragged, strategy, by_hand, window=12)
    assert result.rebalances.query("strategy == 'ours'")["cost_weight"].eq(0.001).all()


def test_functions_of_the_moments_see_each_window_and_nothing_else(ragged):
    seen = {"mean": [], "cov": [], "strategy": []}

    def watching(name, function):
        return lambda past: seen[name].append(past) or function(past)

    robust = dr.Robust(
        radius="auto",
        mean=watching("mean", pd.DataFrame.median),
        covariance=watching("cov", pd.DataFrame.cov),
    )
    equal = watching("strategy", lambda past: np.ones(past.shape[1]) / past.shape[1])
    dr.backtest(ragged, {"robust": robust, "equal": equal}, 12, 6, on_failure="raise")
    for mean, cov, window in zip(*seen.values(), strict=True):
        assert_frame_equal(mean, window)
        assert_frame_equal(cov, window)
