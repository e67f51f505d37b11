"""One of each object that users may pickle, and what the public API shows of it.

Every release runs this file, so an object that needs a later one must be made conditionally.
"""

import pickle
import pickletools
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

import cvxdrport as dr


def returns(assets=5):
    rng = np.random.default_rng(0)
    values = rng.normal(0.008, 0.03, (48, assets)) + rng.normal(0, 0.02, (48, 1))
    dates = pd.date_range("2015", periods=48, freq="MS")
    return pd.DataFrame(values, dates, [f"A{i}" for i in range(assets)])


def model(**changes):
    arguments = {
        "cost": 0.002,
        "sell_cost": 0.003,
        "previous_weights": np.full(5, 0.2),
        "lower": 0,
        "groups": {"G": ["A0", "A1"]},
        "constraints": ["G <= 0.25"],
    }
    return dr.RobustPortfolio.from_returns(returns(), **arguments | changes)


def factors(assets=5):
    return dr.FactorCovariance(np.random.default_rng(1).normal(0, 0.03, (assets, 2)), 1e-3)


def large_model():
    """Factor form, without labels, and with enough rows to be stored sparse."""
    D = -sp.eye_array(150, 400) - sp.eye_array(150, 400, k=1)
    return dr.RobustPortfolio(np.linspace(0, 0.01, 400), factors(400), lower=0, D=D, d=-0.02)


def used_result():
    result = model().solve()
    assert len(result.worst_case.scenarios) and len(result.shadow_prices)
    return result


def raised(function, *arguments, **options):
    try:
        function(*arguments, **options)
    except ValueError as error:
        return error
    raise AssertionError("nothing was raised")


def solved(problem, **options):
    problem.solve(solver="DRADMM", **options)
    return problem


def atoms(mean, cov):
    y, cost = cp.Variable(len(mean), name="weights"), cp.Parameter(nonneg=True, value=0.001)
    objective = dr.worst_case_utility(y, mean, cov) - cost * cp.norm1(y - 1 / len(mean))
    risk = dr.worst_case_oce_risk(y, mean, cov, dr.Utility.cvar(0.9))
    return solved(cp.Problem(cp.Maximize(objective), [cp.sum(y) == 1, y >= 0, risk <= 0.2]))


def cones():
    x, S = cp.Variable(3, name="weights"), cp.Variable((3, 3), symmetric=True)
    objective = cp.trace(S) + cp.sum_squares(x - np.arange(3.0))
    constraints = [S >> cp.diag(x), S[0, 1] == 0.3, cp.norm(x) <= 1, x[0] >= 0.1]
    return solved(cp.Problem(cp.Minimize(objective), constraints))


def sparse():
    x = cp.Variable(400, name="weights")
    return solved(cp.Problem(cp.Minimize(cp.sum_squares(x - np.sin(np.arange(400))) + cp.tv(x))))


def backtest():
    strategies = {"robust": dr.Robust(lower=0), "equal": dr.EqualWeight()}
    return dr.backtest(returns(), strategies, window=24, hold=6)


MAKERS = {
    "utility": partial(dr.Utility.exponential, 5, -0.2, 0.2, 6),
    "factor covariance": factors,
    "model": partial(model, max_turnover=0.4, max_leverage=1.5),
    "large model": large_model,
    "result": used_result,
    "result with turnover": lambda: model(max_turnover=0.4).solve(),
    "result of Algorithm 1": lambda: model().solve(method="paper", eps=1e-7),
    "result of Clarabel": lambda: model().solve("CLARABEL"),
    "large result": lambda: large_model().solve(),
    "worst case": lambda: model().solve().worst_case,
    "cost search": lambda: model(previous_weights=None, lower=None).find_cost(5),
    "robust": partial(dr.Robust, 0.01, lower=0, utility=dr.Utility.cvar(0.9)),
    "equal weight": dr.EqualWeight,
    "backtest": backtest,
    "estimator": lambda: dr.RobustEstimator(lower=0, constraints=["A0 <= 0.1"]).fit(returns()),
    "infeasible": lambda: raised(model(upper=0.1).solve),
    "unbounded": lambda: raised(dr.RobustPortfolio([0.01, 0.02], np.zeros((2, 2))).solve),
    "data error": lambda: raised(dr.RobustPortfolio.from_returns, returns()[:1]),
    "data warning": partial(dr.DataWarning, "A caution."),
    "solver": dr.DRADMM,
    "problem with atoms": lambda: atoms(returns().mean(), returns().cov()),
    "problem with factors": lambda: atoms(np.linspace(0, 0.01, 400), factors(400)),
    "typed SDP": lambda: solved(model().to_cvxpy("sdp")),
    "typed SDP by Algorithm 1": lambda: solved(model().to_cvxpy("sdp"), method="paper", eps=1e-7),
    "problem with general cones": cones,
    "sparse problem": sparse,
}


def desk_model():
    terms = {"benchmark": np.full(5, 0.2), "max_tracking_error": 0.008, "max_volatility": 0.05}
    costs = dr.Costs(0.001, impact=0.01, borrow=0.001)
    return model(radius="auto", cost=costs, sell_cost=None, lower=None, **terms)


if hasattr(dr, "Costs"):
    MAKERS |= {
        "desk model": desk_model,
        "desk result": lambda: desk_model().solve(),
        "result of the OCE": lambda: model(objective="oce_risk", radius=0.01).solve(),
        "robust with costs": partial(dr.Robust, dr.Costs(0.001, impact=0.01), radius="auto"),
        "frontier": lambda: desk_model().frontier(3),
        "orders": lambda: desk_model().solve().orders(np.full(5, 7.0), 1e4),
    }

if hasattr(dr, "Account"):
    MAKERS["account"] = partial(dr.Account, {"A0": 12.5, "A1": -3}, cash=100)

if hasattr(dr.Result, "plan"):

    def index_fund():
        terms = {"relative": True, "max_active": 0.1, "max_trade": 0.3, "ahead": [np.zeros(5)]}
        return model(benchmark=np.full(5, 0.2), **terms)

    MAKERS |= {
        "index fund": index_fund,
        "planned result": lambda: index_fund().solve(),
        "correlated factors": partial(dr.FactorCovariance, np.eye(5, 2), 0.1, np.ones((2, 2))),
        "delayed backtest": lambda: dr.backtest(
            returns(), dr.EqualWeight(), 24, delay=1, benchmark=returns()["A0"]
        ),
    }

if hasattr(dr, "rebalance"):

    def with_commissions():
        return model(cost=dr.Costs(0.001, fixed=1e-4), sell_cost=None, min_trade=0.02).solve()

    def rebalanced():
        accounts = {"A": dr.Account({"A0": 900, "A3": 400}, 50), "B": dr.Account({}, 5000)}
        return dr.rebalance(model(), accounts, np.full(5, 7.0), commission=5, min_order=100)

    MAKERS |= {
        "result with fixed costs": with_commissions,
        "batch": lambda: model().solve_many(upper={"wide": 1.0, "tight": 0.3}),
        "rebalance": rebalanced,
    }


def facts(thing):  # noqa: C901  It has one case for each kind of object.
    """Use `thing` as its owner would, and return numbers and text that must stay as they are."""
    assert repr(thing)
    match thing:
        case dr.Utility():
            return [thing.slopes, thing.intercepts, thing.worst_case_value(0.01, 0.05)]
        case dr.FactorCovariance():
            return [thing.loadings, facts(dr.RobustPortfolio(np.full(5, 0.01), thing))]
        case dr.RobustPortfolio():
            return [facts(thing.solve()), thing.to_cvxpy("socp").solve(solver="CLARABEL")]
        case dr.Result():
            similar = model() if len(thing.weights) == 5 else large_model()
            names = "status weights trades positions objective cost oce_risk volatility"
            figures = {name: getattr(thing, name) for name in names.split()}
            again = similar.solve(warm_start=thing)
            return [figures, thing.shadow_prices, facts(thing.worst_case), again.weights]
        case dr.Robust() | dr.EqualWeight():
            return facts(dr.backtest(returns(), thing, window=24, hold=12))
        case dr.BacktestResult():
            return [thing.wealth, thing.weights, thing.rebalances, thing.metrics("Y")]
        case dr.DRADMM():
            return model().to_cvxpy("socp").solve(solver=thing)
        case cp.Problem():
            return _re_solved(thing)
        case Exception():
            return [type(thing).__name__, bool(str(thing)), getattr(thing, "conflict", None)]
        case tuple() if hasattr(thing, "shares"):
            return list(thing)
        case tuple():
            return [thing.cost, thing.reached, facts(thing.result)]
    if hasattr(thing, "deposit"):
        return [thing.shares, thing.deposit(5).cash, thing.weights({"A0": 7, "A1": 2})]
    if hasattr(thing, "summary"):
        return [thing.orders, thing.summary]
    if hasattr(thing, "status"):
        return [thing.weights, thing.status, thing.objective, [facts(thing[k]) for k in thing]]
    if hasattr(thing, "table"):
        return [thing.table, thing.weights]
    if hasattr(thing, "scenarios"):
        assert len(thing.sample(3, seed=0)) == 3
        return [thing.scenarios, thing.means]
    fitted = [np.asarray(thing.predict(returns())), thing.score(returns()), facts(thing.result_)]
    return [fitted, thing.set_params(cost=0.01).fit(returns()[:30]).weights_]


def _re_solved(problem):
    def state():
        return [problem.status, problem.value, problem.var_dict["weights"].value]

    stored = [state(), problem.solver_stats.extra_stats["method"]]
    for parameter in problem.parameters():
        parameter.value = 2 * parameter.value
    problem.solve(solver="DRADMM", warm_start=True)
    return [stored, state()]


def plain(value):
    """`value` in JSON's types. A table becomes a dict of columns, so that it may gain some."""
    if isinstance(value, pd.DataFrame | pd.Series | dict):
        return {str(key): plain(part) for key, part in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list):
        return [plain(part) for part in value]
    return value if value is None or isinstance(value, int | float) else str(value)


def assert_holds(before, now, where):
    """All that was `before` is there `now`. Numbers may differ by what a solver's tolerance can."""
    if isinstance(before, dict) and isinstance(now, dict):
        for key, part in before.items():
            assert key in now, f"{where}: {key!r} is gone"
            assert_holds(part, now[key], f"{where}, {key}")
    elif isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        for index, pair in enumerate(zip(before, now, strict=True)):
            assert_holds(*pair, f"{where}, {index}")
    elif isinstance(before, float) and isinstance(now, float):
        np.testing.assert_allclose(now, before, rtol=1e-5, atol=1e-6, err_msg=where)
    else:
        assert now == before, f"{where}: {before!r} has become {now!r}"


def internals(thing):
    """The solver's modules that a pickle of `thing` names."""
    texts = (text for _, text, _ in pickletools.genops(pickle.dumps(thing)) if type(text) is str)
    return {text for text in texts if text.startswith(("cvxdrport.solver", "cvxdrport.presolve"))}
