import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.covariance import LedoitWolf

import cvxdrport as dr
from tests.helpers import TIGHT, market, referee

NAMES = ["Oil", "Coal", "Real Estate", "BRK.B", "Gold"]
MEAN = pd.Series(market()[0] / 100, NAMES)
COV = pd.DataFrame(market()[1] / 1e4, NAMES, NAMES)
PREVIOUS = pd.Series([0.5, 0.3, 0.2, 0.1, -0.1], NAMES)
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0.01, 0.04, (40, 5)), columns=NAMES)


def model(**options):
    return dr.RobustPortfolio(options.pop("mean", MEAN), options.pop("cov", COV), **options)


def test_labels_decide_and_not_the_order():
    vectors = {
        "cost": pd.Series(np.arange(5) / 200, NAMES),
        "sell_cost": pd.Series(np.arange(5)[::-1] / 300, NAMES),
        "previous_weights": PREVIOUS,
        "lower": pd.Series([0.3, -np.inf, 0, 0, 0], NAMES),
        "upper": pd.Series([1, 0.1, np.inf, 1, 1], NAMES),
    }
    D = pd.DataFrame([[0, 0, 1, 2, 0], [0, 0, 0, 0, -1]], ["first", "second"], NAMES)
    d = pd.Series([0.7, -0.05], D.index)
    plain = dr.RobustPortfolio(
        MEAN.to_numpy(),
        COV.to_numpy(),
        D=sp.csr_array(D.to_numpy()),
        d=d.to_numpy(),
        **{name: vector.to_numpy() for name, vector in vectors.items()},
    ).solve()
    shuffled = {
        name: vector.sample(frac=1, random_state=len(name)) for name, vector in vectors.items()
    }
    shuffled["cost"] = shuffled["cost"].to_dict()
    result = model(
        cov=COV.iloc[::-1, [1, 0, 4, 2, 3]], D=D.iloc[:, ::-1], d=d[::-1], **shuffled
    ).solve()
    assert isinstance(plain.weights, np.ndarray)
    assert list(result.weights.index) == list(result.trades.index) == NAMES
    np.testing.assert_allclose(result.weights, plain.weights, atol=1e-10)
    assert result.shadow_prices["second"] == pytest.approx(plain.shadow_prices["D[1]"])


@pytest.mark.parametrize("norms", [{}, {"max_turnover": 0.8, "max_leverage": 1.05}])
@pytest.mark.parametrize("solver", ["DRADMM", "CLARABEL"])
def test_shadow_prices_are_derivatives(solver, norms):
    levels = {
        "budget": 1.0,
        "energy": 0.45,
        "ratio": 0.0,
        "D": 0.3,
        "lower": 0.12,
        "upper": -0.03,
    } | norms

    def solve(levels, solver="DRADMM"):
        return model(
            cost=0.002,
            previous_weights=PREVIOUS,
            groups={"Energy": ["Oil", "Coal"]},
            constraints=[f"Energy >= {levels['energy']}", f"Oil == 2 * Coal + {levels['ratio']}"],
            D=[0, 0, 1, 0, 0],
            d=levels["D"],
            lower=[-np.inf, levels["lower"] + 0.05, *[-np.inf] * 3],
            upper=[*[np.inf] * 4, levels["upper"]],
            **{name: levels[name] for name in ("budget", *norms)},
        ).solve(solver, **TIGHT.get(solver, {}))

    levels["max_leverage"] = 1.07
    prices = solve(levels, solver).shadow_prices
    names = {"energy": "Energy >= 0.45", "ratio": "Oil == 2 * Coal + 0.0", "D": "D[0]"}
    names |= {"lower": "lower[Coal]", "upper": "upper[Gold]"}
    assert (prices.abs() > 1e-3).sum() >= 4
    for key in ("budget", *names, *norms):
        up, down = (solve(levels | {key: levels[key] + step}).objective for step in (1e-6, -1e-6))
        assert prices[names.get(key, key)] == pytest.approx((up - down) / 2e-6, abs=1e-5)


def test_both_forms_have_the_results_objective():
    portfolio = model(cost=0.003, sell_cost=0.02, previous_weights=PREVIOUS, max_leverage=1.1)
    result = portfolio.solve()
    for form in ("sdp", "socp"):
        problem = portfolio.to_cvxpy(form)
        assert referee(problem) == pytest.approx(result.objective, rel=1e-6)
        np.testing.assert_allclose(problem.var_dict["weights"].value, result.weights, atol=1e-4)
    assert portfolio.solve(method="conic").stats["method"] == "conic"
    assert result.cost == pytest.approx(
        0.003 * result.trades.clip(lower=0).sum() - 0.02 * result.trades.clip(upper=0).sum()
    )
    assert result.oce_risk == pytest.approx(dr.worst_case_oce_risk(result.weights, MEAN, COV).value)


@pytest.mark.parametrize(
    "cov", [COV, dr.FactorCovariance(np.linalg.cholesky(COV - 1e-4 * np.eye(5)), 1e-4)]
)
def test_the_worst_case_has_the_moments_and_the_utility(cov):
    result = model(cov=cov, lower=0).solve()
    worst = result.worst_case
    mass, means = worst.scenarios["probability"], worst.means
    np.testing.assert_allclose(mass @ means, MEAN)
    np.testing.assert_allclose((means - MEAN).T * mass @ (means - MEAN) + worst.covariance, COV)
    assert mass @ worst.scenarios["utility"] == pytest.approx(result.worst_case_utility)
    draws = worst.sample(200_000, seed=0)
    gaps = (draws @ result.weights).to_numpy()[:, None] - worst.scenarios[
        "portfolio_return"
    ].to_numpy()
    assert np.abs(gaps).min(axis=1).max() < 1e-12
    np.testing.assert_allclose(draws.cov(), COV, atol=5e-5)
    np.testing.assert_allclose(draws.mean(), MEAN, atol=5e-4)


def test_the_result_prints_and_pickles():
    result = model(mean=MEAN.rename({"Oil": "<b>"}), cov=COV.to_numpy(), cost=0.001).solve()
    for text in (repr(result), result._repr_html_()):
        for part in (
            "optimal",
            "OCE risk",
            "Real Estate",
            "trade",
            "budget",
            "probability",
            f"{result.worst_case_cvar():.2%}",
        ):
            assert part in text
    assert "&lt;b&gt;" in result._repr_html_()
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_later_changes_to_the_arguments_do_not_reach_the_model():
    mean, cov = MEAN.to_numpy(copy=True), COV.to_numpy(copy=True)
    portfolio = model(mean=mean, cov=cov)
    mean[:], cov[:] = 0, 0
    assert portfolio.solve().objective == pytest.approx(model().solve().objective)


def changed(table, value, *position):
    table = table.copy()
    table.iloc[position] = value
    return table


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mean": changed(MEAN, np.nan, 1)}, r"mean\['Coal'\] is NaN"),
        ({"mean": np.ones((5, 1))}, "mean must be a vector"),
        ({"mean": []}, "mean is empty"),
        ({"mean": MEAN.rename({"Coal": "Oil"})}, "mean has duplicate labels: 'Oil'"),
        ({"mean": MEAN + 1j}, "mean must hold real numbers"),
        ({"cov": changed(COV, np.inf, 0, 1)}, r"cov\['Oil', 'Coal'\] is inf"),
        ({"cov": changed(COV, np.nan, 2, 2)}, "cov must be finite.*NaN"),
        ({"cov": changed(COV, 0.0, 0, 1)}, r"cov is not symmetric: cov\['Oil', 'Coal'\] is 0"),
        ({"cov": changed(COV, 0.0, 0, 0)}, "cov is not positive semidefinite"),
        ({"cov": np.eye(4)}, r"cov has shape \(4, 4\), but mean has 5"),
        ({"cov": COV.rename(columns={"Oil": "Gas"})}, "lacks 'Oil' and has unknown labels 'Gas'"),
        ({"cov": dr.FactorCovariance(np.ones((4, 1)), 0)}, "loadings for 4 assets"),
        ({"cost": -0.1}, "cost must not be negative"),
        ({"sell_cost": PREVIOUS}, r"sell_cost\['Gold'\] is -0.1"),
        ({"cost": np.inf}, "cost must be finite"),
        ({"cost": [0.1, 0.2]}, r"cost has shape \(2,\)"),
        ({"previous_weights": PREVIOUS[1:]}, "previous_weights lacks 'Oil'"),
        ({"previous_weights": 0.2}, "previous_weights has shape"),
        ({"upper": {"Oil": 1}}, "upper lacks 'Coal'"),
        ({"lower": np.nan}, "lower must be finite or -inf"),
        ({"D": np.ones((1, 5))}, "d is missing"),
        ({"D": np.ones((2, 4)), "d": 0}, r"D has shape \(2, 4\)"),
        ({"D": np.ones((2, 5)), "d": [0, 0, 0]}, "but D has 2 rows"),
        ({"D": COV.iloc[:, 1:], "d": 0}, "D lacks 'Oil'"),
        ({"D": COV, "d": changed(MEAN, np.nan, 0)}, r"d\['Oil'\] is NaN"),
        ({"max_turnover": -1}, "max_turnover must not be negative"),
        ({"budget": np.nan}, "budget must be finite"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        model(**options)


def test_bad_factor_covariances():
    with pytest.raises(ValueError, match=r"specific_variance\[1\] is -1"):
        dr.FactorCovariance(np.ones((2, 1)), [1, -1])
    with pytest.raises(ValueError, match="loadings has 2 rows"):
        dr.FactorCovariance(np.ones((2, 3)), [1, 1, 1])


@pytest.mark.parametrize("noise", ["asymmetry", "negative eigenvalue", "float32"])
def test_rounding_noise_in_the_covariance_is_accepted(noise):
    exact = RETURNS[:4].cov().to_numpy()
    noisy = {
        "asymmetry": exact + 1e-14 * np.eye(5, k=1),
        "negative eigenvalue": exact - 1e-13 * np.eye(5),
        "float32": exact.astype(np.float32),
    }[noise]
    expected = model(cov=exact, lower=0).solve().objective
    assert model(cov=noisy, lower=0).solve().objective == pytest.approx(expected, rel=1e-5)


def test_mixed_units_warn():
    with pytest.warns(UserWarning, match="seem to be in percent"):
        model(mean=100 * MEAN, cov=1e4 * COV)
    with pytest.warns(UserWarning, match="seem to be in decimals"):
        model(utility=dr.Utility.exponential(1, -5, 1, 5))


@pytest.mark.parametrize("solver", ["DRADMM", "CLARABEL"])
@pytest.mark.parametrize(
    ("options", "conflict"),
    [
        (
            {"lower": 0.25, "upper": 1, "constraints": ["Oil <= 0.9"]},
            ["budget", *(f"lower[{n}]" for n in NAMES)],
        ),
        (
            {
                "lower": -1,
                "constraints": ["Gold <= 2", "Oil >= 2 * Coal", "Coal >= 0.2", "Oil <= 0.3"],
            },
            ["Oil >= 2 * Coal", "Coal >= 0.2", "Oil <= 0.3"],
        ),
        ({"max_leverage": 0.9, "max_turnover": 9}, ["budget", "max_leverage"]),
        (
            {"previous_weights": PREVIOUS, "max_turnover": 0.05, "lower": 0, "budget": None},
            ["max_turnover", "lower[Gold]"],
        ),
        (
            {"upper": 0.3, "constraints": ["Oil + Coal >= 0.7"]},
            ["Oil + Coal >= 0.7", "upper[Oil]", "upper[Coal]"],
        ),
    ],
)
def test_an_infeasible_model_names_the_conflict(options, conflict, solver):
    with pytest.raises(dr.InfeasibleError, match="cannot all hold") as caught:
        model(**options).solve(solver)
    assert caught.value.conflict == pickle.loads(pickle.dumps(caught.value)).conflict == conflict


def test_crossed_bounds():
    with pytest.raises(dr.InfeasibleError, match="lower exceeds upper for 'Oil'"):
        model(lower=PREVIOUS, upper=0.4)


@pytest.mark.parametrize("solver", ["DRADMM", "CLARABEL"])
def test_an_unbounded_model_says_why(solver):
    with pytest.raises(dr.UnboundedError, match=r"singular.*Add bounds.*ledoit_wolf"):
        dr.RobustPortfolio.from_returns(RETURNS[:3]).solve(solver)
    with pytest.raises(dr.UnboundedError, match=r"not averse enough.*long .*max_leverage"):
        model(utility=dr.Utility([1.0, 1.01], [0, 0])).solve(solver)


def pca_covariance(factors):
    values, vectors = np.linalg.eigh(RETURNS.cov())
    common = vectors[:, -factors:] * values[-factors:] @ vectors[:, -factors:].T
    return common + np.diag(RETURNS.var() - np.diag(common))


@pytest.mark.parametrize(
    ("options", "cov"),
    [
        ({}, RETURNS.cov()),
        ({"covariance": "ledoit_wolf"}, LedoitWolf().fit(RETURNS).covariance_),
        ({"covariance": "ewm", "halflife": 9}, RETURNS.ewm(halflife=9).cov().loc[39]),
        ({"covariance": "pca", "factors": 2}, pca_covariance(2)),
    ],
)
def test_estimators(options, cov):
    ours = dr.RobustPortfolio.from_returns(RETURNS, cost=0.001, **options).solve()
    pd.testing.assert_series_equal(
        ours.weights, model(mean=RETURNS.mean(), cov=cov, cost=0.001).solve().weights
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": "shrunk"}, "covariance must be one of"),
        ({"halflife": 3}, "only with covariance='ewm'"),
        ({"covariance": "pca", "factors": 9}, "at most 5"),
    ],
)
def test_bad_estimators(options, message):
    with pytest.raises(ValueError, match=message):
        dr.RobustPortfolio.from_returns(RETURNS, **options)


def test_the_cost_for_a_number_of_positions():
    returns = dr.example_returns().loc["2002":"2006"]
    portfolio = dr.RobustPortfolio.from_returns(returns)
    for wanted in (30, 20, 12):
        cost, result, reached = portfolio.find_cost(wanted)
        check = dr.RobustPortfolio.from_returns(returns, cost=cost).solve(
            "CLARABEL", **TIGHT["CLARABEL"]
        )
        assert reached
        assert result.positions == np.count_nonzero(check.weights.abs() > 1e-6) == wanted
    with pytest.warns(UserWarning, match="No cost was found that gives 1 positions"):
        _, result, reached = portfolio.find_cost(1)
    assert not reached
    assert (
        1 < result.positions <= dr.RobustPortfolio.from_returns(returns, lower=0).solve().positions
    )
