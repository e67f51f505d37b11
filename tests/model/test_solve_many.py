import pickle

import numpy as np
import pandas as pd
import pytest

import cvxdrport as dr
from cvxdrport.model.solve import direct
from problems.accounts import market
from tests.helpers import dask_backend

M, N = 8, 6
MARKET = market(M, 0, dense=True)
ASSETS, CASES = MARKET["mean"].index, pd.Index(list("abcdef"))
BASE = MARKET | {"utility": dr.Utility.paper(risk_aversion=8), "lower": 0, "cost": 0.001}
RNG = np.random.default_rng(0)
MEANS = pd.DataFrame(MARKET["mean"].to_numpy() + RNG.normal(0, 0.002, (N, M)), CASES, ASSETS)
HELD = pd.DataFrame(RNG.dirichlet(np.ones(M), N), CASES, ASSETS)
EQUAL = np.full(M, 1 / M)


def row(table, label):
    return table.loc[label] if isinstance(table, pd.DataFrame | pd.Series) else table[label]


def by_case(values):
    return dict(zip(CASES, values, strict=True))


@pytest.mark.parametrize(
    "own",
    [
        {},
        {"cov": market(M, 0)["cov"], "radius": 0.01},
        {"benchmark": EQUAL, "relative": True, "max_tracking_error": 0.02},
        {"min_return": 0.0075, "max_cvar": 0.25},
        {"objective": "oce_risk", "utility": dr.Utility.cvar(0.9)},
        {"ahead": [EQUAL / 20], "max_turnover": 1.5},
        {"max_positions": 3},
    ],
    ids=lambda own: "-".join(own) or "plain",
)
@pytest.mark.parametrize("tables", [{"mean": MEANS}, {"mean": MEANS, "previous_weights": HELD}])
def test_each_case_is_the_model_built_for_it(own, tables):
    batch = dr.RobustPortfolio(**BASE | own).solve_many(**tables)
    assert list(batch) == list(CASES) and (batch.status == "optimal").all()
    for label in CASES:
        model = dr.RobustPortfolio(**BASE | own | {k: row(v, label) for k, v in tables.items()})
        alone = model.solve()
        np.testing.assert_allclose(batch.weights.loc[label], alone.weights, atol=1e-8)
        assert batch.objective[label] == pytest.approx(alone.objective, abs=1e-10)
        assert batch[label].stats["kkt_residual"] <= 1e-8
    if "max_positions" not in own:
        assert batch.objective["f"] == pytest.approx(model.solve("CLARABEL").objective, abs=1e-6)
    # In a plan, the multipliers of a bound and of the next trade's kink are not unique.
    if not own.keys() & {"max_positions", "ahead"}:
        np.testing.assert_allclose(batch["f"].shadow_prices, alone.shadow_prices, atol=1e-8)


@pytest.mark.parametrize(
    ("own", "tables"),
    [
        ({}, {"upper": HELD + 0.1}),
        ({"upper": 0.4}, {"lower": pd.Series(np.linspace(0, 0.1, N), CASES)}),
        ({"sell_cost": 0.004, "previous_weights": EQUAL}, {"cost": HELD / 50}),
        ({}, {"cost": by_case(dr.Costs(0.001, impact=k / 100) for k in range(N))}),
        ({}, {"radius": pd.Series(np.linspace(0, 0.05, N), CASES)}),
        ({}, {"utility": by_case(dr.Utility.paper(risk_aversion=2 + k) for k in range(N))}),
        ({"benchmark": EQUAL, "constraints": ["active(S0) >= 0.05"]}, {"benchmark": HELD}),
        ({"D": np.eye(2, M), "d": [0, 0]}, {"d": by_case([k / 20, 0.2] for k in range(N))}),
        ({"constraints": ["S1 >= 0.3"]}, {"budget": pd.Series(np.linspace(0.5, 1, N), CASES)}),
        (
            {"groups": {"A": ["S0", "S1"]}},
            {"constraints": by_case([f"A >= {k / 6}"] for k in range(N))},
        ),
        ({"max_turnover": 0.1}, {"max_turnover": by_case([None, 1, 2, 3, None, 1.0])}),
    ],
)
def test_any_argument_may_differ(own, tables):
    batch = dr.RobustPortfolio(**BASE | own).solve_many(**tables)
    for label in CASES:
        given = BASE | own | {name: row(table, label) for name, table in tables.items()}
        expected = dr.RobustPortfolio(**given).solve().weights
        np.testing.assert_allclose(batch.weights.loc[label], expected, atol=1e-8)


def test_rows_and_columns_are_matched_by_label():
    model = dr.RobustPortfolio(**BASE)
    plain = model.solve_many(mean=MEANS.to_numpy(), previous_weights=HELD.to_numpy())
    mixed = model.solve_many(mean=MEANS.iloc[:, ::-1], previous_weights=HELD.iloc[::-1, ::-1])
    np.testing.assert_allclose(mixed.weights, plain.weights, atol=1e-12)
    assert list(plain) == list(range(N)) and list(mixed.weights.columns) == list(ASSETS)


def test_the_order_does_not_matter_even_where_many_portfolios_are_best():
    twice = [*range(M), 0, 1]
    cov, means = MARKET["cov"].to_numpy()[np.ix_(twice, twice)], MEANS.to_numpy()[:, twice]
    model = dr.RobustPortfolio(means[0], cov, utility=BASE["utility"], lower=0)
    forwards, backwards = (model.solve_many(mean=means[::step]).weights for step in (1, -1))
    np.testing.assert_allclose(forwards, backwards[::-1], atol=1e-6)


def test_cases_without_a_solution_leave_the_others_alone():
    model = dr.RobustPortfolio(**BASE)
    with pytest.warns(UserWarning, match="2 of 4 cases .* infeasible for 1, 2") as caught:
        batch = model.solve_many(upper=[0.5, 0.01, -1.0, 0.5])
    assert len(caught) == 1
    assert batch.status.tolist() == ["optimal", "infeasible", "infeasible", "optimal"]
    assert batch.weights.loc[[1, 2]].isna().all(axis=None) and batch.objective[[1, 2]].isna().all()
    expected = dr.RobustPortfolio(**BASE, upper=0.5).solve().weights
    np.testing.assert_allclose(batch.weights.loc[[0, 3]], [expected] * 2, atol=1e-9)
    for label, cause in ((1, "upper bounds"), (2, "lower exceeds upper")):
        with pytest.raises(dr.InfeasibleError, match=cause):
            batch[label]


def test_an_unbounded_case_and_a_search_without_a_portfolio_get_their_statuses():
    with pytest.warns(UserWarning, match="unbounded"):
        batch = dr.RobustPortfolio([0.01, 0.01], np.ones((2, 2)) / 500).solve_many(
            mean=[[0.01, 0.01], [0.02, 0.01]]
        )
    assert batch.status.tolist() == ["optimal", "unbounded"]
    with pytest.warns(UserWarning, match="user_limit"):
        batch = dr.RobustPortfolio(**BASE).solve_many(max_positions=[1, M], max_nodes=1)
    assert batch.status.tolist() == ["user_limit", "optimal"]


def test_limits_give_way_in_the_cases_that_need_it():
    model = dr.RobustPortfolio(**BASE, upper=0.5, relax=["upper"])
    with pytest.warns(UserWarning, match="In case 1: .*gave way.* applies to 2") as caught:
        batch = model.solve_many(upper=[0.5, 0.1, 0.05])
    assert len(caught) == 1 and (batch.status == "optimal").all()
    assert [batch[k].violations.sum() for k in batch] == pytest.approx([0, 0.2, 0.6], abs=1e-6)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"mean": MEANS.mask(MEANS.loc["e", "S3"] == MEANS)}, r"case 'e'.*mean\['S3'\] is NaN"),
        ({"mean": MEANS, "cost": [0, 0, 0, -1, 0, 0]}, "case 'd'.*must not be negative"),
        ({"mean": MEANS.T}, "its columns.* lacks 'S0'"),
        ({"mean": MEANS.to_numpy().T}, "a column for each of 8 assets"),
        ({"mean": MEANS, "previous_weights": HELD.iloc[1:]}, "previous_weights .* lacks 'a'"),
        ({"mean": MEANS, "upper": [0.5, 0.5]}, "upper has 2 rows, but mean has 6"),
        ({"mean": MEANS.iloc[[0, 0]]}, "duplicate labels"),
        ({"mean": MEANS.iloc[0]}, "mean is one vector"),
        ({"mean": MEANS.iloc[:0]}, "no rows"),
        ({"upper": EQUAL * 2}, "may be one for each case or one for each of 'S0'"),
        ({"upper": 0.5}, "needs a row for each case"),
        ({"means": MEANS}, "Did you mean 'mean'"),
        ({"cov": [MARKET["cov"]]}, "cannot change cov"),
        ({"mean": MEANS, "eps": -1}, "eps must be"),
        ({}, "needs an argument"),
    ],
)
def test_bad_input_is_named_before_any_solve(tables, message, monkeypatch):
    solved = []
    monkeypatch.setattr(direct.Workspace, "solve", solved.append)
    with pytest.raises((ValueError, TypeError), match=message):
        dr.RobustPortfolio(**BASE).solve_many(**tables)
    assert not solved


def test_a_forecast_in_percent_gets_one_warning():
    with pytest.warns(UserWarning, match="In case 'c': The forecasts") as caught:
        dr.RobustPortfolio(**BASE).solve_many(mean=MEANS.mul([1, 1, 100, 1, 1, 1], axis=0))
    assert len(caught) == 1


def test_later_changes_to_the_arguments_do_not_reach_the_cases():
    lower, texts, rates = np.zeros(M), ["S0 >= 0.4"], np.full(M, 0.001)
    model = dr.RobustPortfolio(
        **BASE | {"lower": lower, "cost": dr.Costs(rates)}, constraints=iter(texts)
    )
    lower[:], rates[:], texts[0] = 0.1, 0.5, "S0 <= 0"
    batch = pickle.loads(pickle.dumps(model)).solve_many(upper=[1.0], budget=[1.0])
    assert batch.objective[0] == pytest.approx(model.solve().objective, abs=1e-10)


def test_an_estimated_radius_stays():
    model = dr.RobustPortfolio.from_returns(dr.example_returns().iloc[-60:, :5], radius="auto")
    np.testing.assert_allclose(model.solve_many(upper=[1.0]).weights.iloc[0], model.solve().weights)


def test_other_solvers_serve_and_a_missing_one_is_an_error():
    model = dr.RobustPortfolio(**BASE)
    theirs = model.solve_many(mean=MEANS, solver="CLARABEL")
    np.testing.assert_allclose(theirs.objective, model.solve_many(mean=MEANS).objective, atol=1e-6)
    with pytest.raises(ValueError, match="not installed"):
        model.solve_many(mean=MEANS, solver="NONE")
    with pytest.raises(ValueError, match="Algorithm 1"):
        model.solve_many(radius=[0.01, 0.02], method="paper")


def assert_same(batch, expected):
    pd.testing.assert_frame_equal(batch.weights, expected.weights, atol=1e-9)
    pd.testing.assert_series_equal(batch["b"].shadow_prices, expected["b"].shadow_prices, atol=1e-9)


def test_a_batch_can_be_pickled_whole():
    batch = dr.RobustPortfolio(**BASE).solve_many(mean=MEANS)
    stored = pickle.dumps(batch)
    assert b"cvxdrport.solver" not in stored
    assert_same(pickle.loads(stored), batch)


@pytest.mark.slow
def test_workers_and_a_dask_cluster_give_the_same(capsys):
    model = dr.RobustPortfolio(**BASE)
    alone = model.solve_many(mean=MEANS, progress=True)
    assert "Solving" in capsys.readouterr().err
    assert_same(model.solve_many(mean=MEANS, n_jobs=2), alone)
    with dask_backend():
        assert_same(model.solve_many(mean=MEANS), alone)


def test_limits_for_some_assets_are_not_taken_for_cases():
    model = dr.RobustPortfolio(dict.fromkeys(["Oil", "Gas", "Tin"], 0.01), np.eye(3) / 500)
    with pytest.raises(ValueError, match="give them to the model itself"):
        model.solve_many(upper={"Oil": 0.5, "Gas": 0.4})
    numbered = dr.RobustPortfolio(np.full(3, 0.01), np.eye(3) / 500)
    assert len(numbered.solve_many(upper=pd.Series([0.5, 0.4]))) == 2
