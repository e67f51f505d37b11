"""Limits that give way, against the same sequence written in CVXPY and solved by Clarabel."""

import pickle
import re
import warnings
from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxdrport as dr

pytestmark = pytest.mark.filterwarnings(
    "ignore:The limits cannot all hold", "ignore:Solution may be inaccurate", "ignore:.*Give it"
)

M = 8
ASSETS = [f"A{i}" for i in range(M)]
SECTOR, GROSS, KAPPA = "Tech <= {}", "gross(Tech) <= {}", 19**0.5


class Case:
    """A market, and for each limit its arguments and its sum of violations in CVXPY."""

    def __init__(self, seed, relative=False, radius=0.0):
        rng = np.random.default_rng(seed)
        self.root = np.vstack(
            [rng.normal(0.02, 0.015, (2, M)), np.diag(rng.uniform(0.02, 0.04, M))]
        )
        self.mean, self.radius = rng.normal(0.006, 0.004, M), radius
        self.held = 1.6 * rng.dirichlet([0.5] * M) - 0.6 * rng.dirichlet([0.3] * M)
        self.index, self.relative = rng.dirichlet([2] * M), relative
        self.lower, self.upper = rng.uniform(0, 0.2, M), rng.uniform(0.05, 0.25, M)
        self.utility = dr.Utility.paper(risk_aversion=10)

    def limits(self, y):
        active, trade = y - self.index, y - self.held
        own = active if self.relative else y
        cvar = KAPPA * cp.norm(self.root @ own) - self.mean @ own
        cvar += np.hypot(1, KAPPA) * self.radius * cp.norm(own)
        target = self.mean.max() * (0.9 if self.relative else 1.2)
        return {
            "lower": (self.lower, self.lower - y),
            "upper": (self.upper, y - self.upper),
            "max_turnover": (0.15, cp.norm1(trade) - 0.15),
            "max_trade": (0.03, cp.abs(trade) - 0.03),
            "max_leverage": (1.05, cp.norm1(y) - 1.05),
            "max_active": (0.02, cp.abs(active) - 0.02),
            "max_tracking_error": (0.002, cp.norm(self.root @ active) - 0.002),
            "max_volatility": (0.025, cp.norm(self.root @ y) - 0.025),
            "min_return": (target, target - self.mean @ own),
            "max_cvar": (level := 0.02 if self.relative else 0.11, cvar - level),
            SECTOR: (-0.2, cp.sum(y[:4]) + 0.2),
            GROSS: (0.05, cp.norm1(y[:4]) - 0.05),
        }

    def arguments(self, ranks, hard=()):
        levels = {name: level for name, (level, _) in self.limits(cp.Variable(M)).items()}
        names = [*hard, *(name for rank in ranks for name in rank)]
        return {
            "mean": pd.Series(self.mean, ASSETS),
            "cov": self.root.T @ self.root,
            "utility": self.utility,
            "cost": 0.001,
            "radius": self.radius,
            "previous_weights": self.held,
            "benchmark": self.index,
            "relative": self.relative,
            "groups": {"Tech": ASSETS[:4]},
            "constraints": [name.format(levels[name]) for name in names if "{}" in name],
            "relax": [[name.format(levels[name]) for name in rank] for rank in ranks],
            **{name: levels[name] for name in names if "{}" not in name},
        }

    def check(self, ranks, hard=(), **options):
        """Returns the result, after comparing each rank's violations and the objective."""
        result = dr.RobustPortfolio(**self.arguments(ranks, hard)).solve(**options)
        assert result.status == "optimal"
        y = cp.Variable(M)
        limits = self.limits(y)
        rows = [cp.sum(y) == 1, *(limits[name][1] <= 0 for name in hard)]
        sums = [sum(cp.sum(cp.pos(limits[name][1])) for name in rank) for rank in ranks[::-1]]
        y.value = result.weights.to_numpy()
        ours = [each.value for each in sums]
        assert max(np.max(row.violation()) for row in rows) < 1e-7
        assert result.violations.sum() == pytest.approx(sum(ours), abs=1e-6)
        for each, found in zip(sums, ours, strict=True):
            least = cp.Problem(cp.Minimize(100 * each), rows).solve("CLARABEL") / 100
            assert found == pytest.approx(least, rel=2e-3, abs=3e-5)
            rows.append(each <= max(found, least) + 1e-11)
            # Clarabel can fail on a set with one point. There its weights are compared with ours.
            if result.shadow_prices.isna().all() and np.allclose(y.value, result.weights, 0, 1e-4):
                return result
        own = y - self.index if self.relative else y
        cov = self.root.T @ self.root
        gain = dr.worst_case_utility(own, self.mean, cov, self.utility, radius=self.radius)
        goal = cp.Maximize(100 * (gain - 0.001 * cp.norm1(y - self.held)))
        best = cp.Problem(goal, rows).solve("CLARABEL") / 100
        assert result.objective == pytest.approx(best, abs=1e-5)
        return result


NAMES = list(Case(0).limits(cp.Variable(M)))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "pair"), list(enumerate(combinations(NAMES, 2))))
def test_every_pair_of_limits(seed, pair):
    case = Case(seed, relative=seed % 3 == 0, radius=0.003 * (seed % 4 == 1))
    first, second = ([name] for name in pair)
    for ranks in ([first, second], [second, first], [first + second]):
        case.check(ranks)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_several_ranks_beside_a_hard_limit(seed):
    names = np.random.default_rng(seed).permutation(NAMES[:2] + NAMES[3:]).tolist()
    assert len(Case(seed).check([names[:1], names[1:3], names[3:4]], ["max_turnover"]).violations)


@pytest.mark.parametrize("options", [{"solver": "CLARABEL"}, {"method": "conic"}])
def test_other_solvers(options):
    Case(1).check([["max_active"], ["max_tracking_error"]], ["max_turnover"], **options)


RETURNS = dr.example_returns().loc["2002":"2006"].iloc[:, :6]
HELD = pd.Series([0.5, 0.1, 0.1, 0.1, 0.1, 0.1], RETURNS.columns)
FIRST = RETURNS.columns[0]
# Selling the first asset down to its cap takes a turnover of 0.5.
DRIFTED = {"previous_weights": HELD, "lower": 0, "upper": 0.25, "max_turnover": 0.2, "cost": 0.001}


def model(**given):
    return dr.RobustPortfolio.from_returns(RETURNS, **DRIFTED | given)


def test_relax_changes_nothing_in_a_feasible_model():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = model(max_turnover=0.6, relax=["max_turnover", "upper"]).solve()
    plain = model(max_turnover=0.6).solve()
    assert result.violations.empty and "gave way" not in repr(result)
    assert result.weights.equals(plain.weights)
    assert result.shadow_prices.equals(plain.shadow_prices)


@pytest.mark.parametrize(
    ("relax", "expected"),
    [
        (["max_turnover", "upper"], {"max_turnover": 0.3}),
        (["upper", "max_turnover"], {f"upper[{FIRST}]": 0.15}),
        # A unit of the cap's violation saves two of the turnover's.
        ([["upper", "max_turnover"]], {f"upper[{FIRST}]": 0.15}),
        ("upper", {f"upper[{FIRST}]": 0.15}),
    ],
)
def test_what_gave_way_is_said(relax, expected):
    ((name, amount),) = expected.items()
    with pytest.warns(UserWarning, match=f"gave way: {re.escape(name)} by {amount}"):
        result = model(relax=relax).solve()
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert each.status == "optimal"
        assert each.violations.to_dict() == pytest.approx(expected)
        assert "Limits that gave way" in repr(each)


def test_prices_and_derivatives_are_those_of_the_moved_model():
    result = model(relax=["upper"]).solve()
    moved = model(upper=[0.4, *[0.25] * 5]).solve()
    assert_allclose(result.weights, moved.weights, atol=1e-8)
    others = [f"lower[{asset}]" for asset in RETURNS]
    assert_allclose(result.shadow_prices[others], moved.shadow_prices[others], atol=1e-8)
    with pytest.warns(UserWarning, match="hold each of them where it was moved"):
        assert_allclose(result.sensitivity(), moved.sensitivity(), atol=1e-6)


def test_the_only_portfolio_left_has_no_prices():
    free = {"lower": None, "upper": None, "max_turnover": None}
    result = model(**free, max_volatility=1e-3, relax=["max_volatility"]).solve()
    least = np.linalg.solve(RETURNS.cov(), np.ones(6))
    assert_allclose(result.weights, least / least.sum(), atol=1e-7)
    assert result.shadow_prices.isna().all()


def test_a_limit_on_a_singular_covariance_leaves_a_choice():
    case = Case(3)
    case.root = case.root[:2] + 0.05
    case.mean = case.mean / 10
    arguments = case.arguments([["max_volatility"]]) | {"lower": 0}
    result = dr.RobustPortfolio(**arguments).solve()
    y = cp.Variable(M, nonneg=True)
    least = cp.Problem(cp.Minimize(cp.norm(case.root @ y)), [cp.sum(y) == 1]).solve("CLARABEL")
    assert result.status == "optimal"
    assert result.volatility == pytest.approx(least, rel=1e-3)


def test_hard_limits_that_conflict_are_named():
    with pytest.raises(dr.InfeasibleError) as caught:
        model(max_leverage=1.0, relax=["max_leverage"]).solve()
    assert "max_turnover" in caught.value.conflict and "max_leverage" not in caught.value.conflict
    assert "--relax" not in str(caught.value)
    with pytest.raises(dr.InfeasibleError, match="may give way in relax"):
        model().solve()


@pytest.mark.parametrize(
    ("relax", "error", "message"),
    [
        (["max_turnovr"], ValueError, "Did you mean 'max_turnover'.*valid entries are.*'upper'"),
        (["max_leverage"], ValueError, "not a limit of this model"),
        ([f"{FIRST} <= 0.3"], ValueError, "not a limit of this model"),
        (["upper", ["lower", "upper"]], ValueError, "in two ranks"),
        ({"upper"}, TypeError, "needs an order"),
        ([1], TypeError, "names of limits"),
    ],
)
def test_wrong_entries(relax, error, message):
    with pytest.raises(error, match=message):
        model(relax=relax)


def test_a_text_may_be_spelt_otherwise_and_outranks_its_keyword():
    texts = [f"0.1 <= {FIRST} <= 0.2", f"{FIRST} >= 0.3"]
    free = {"upper": None, "max_turnover": None, "constraints": texts}
    first = model(**free, relax=[f"0.1≤{FIRST}≤0.2", "constraints"]).solve()
    second = model(**free, relax=["constraints", texts[0]]).solve()
    assert first.violations.to_dict() == pytest.approx({f"{FIRST} <= 0.2": 0.1})
    assert second.violations.to_dict() == pytest.approx({texts[1]: 0.1})


@pytest.mark.parametrize("solver", ["DRADMM", "CLARABEL"])
def test_a_plan_keeps_the_moved_limits(solver):
    ahead = [RETURNS.mean()[::-1].to_numpy()] * 2
    result = model(ahead=ahead, relax=["upper"]).solve(solver)
    moved = model(ahead=ahead, upper=[0.4, *[0.25] * 5]).solve()
    assert_allclose(result.plan, moved.plan, atol=1e-4)
    assert result.violations.to_dict() == pytest.approx({f"upper[{FIRST}]": 0.15}, abs=1e-6)


def test_limits_on_positions():
    few = {"max_positions": 3, "max_turnover": None}
    counted = model(**few, relax=["max_positions"]).solve()
    assert counted.violations.to_dict() == {"max_positions": 1}
    assert counted.objective == pytest.approx(model(**few | {"max_positions": 4}).solve().objective)
    capped = model(**few, relax=["upper"]).solve()
    assert capped.positions == 3 and capped.violations.sum() == pytest.approx(0.25)
    # Three of the small positions must be sold, and a turnover of 0.6 does no more than that.
    traded = model(max_positions=3, upper=None, relax=["max_turnover"]).solve()
    assert traded.violations.to_dict() == pytest.approx({"max_turnover": 0.4})


def test_orders_follow_the_moved_limits():
    result = model(relax=["upper"]).solve()
    prices = pd.Series(10.0, RETURNS.columns)
    orders = result.orders(prices, dr.Account(HELD * 1e4, 0.0))
    assert orders.shares[FIRST] == pytest.approx(-1000, abs=1)


def test_the_estimator_is_the_model():
    pytest.importorskip("sklearn")
    with pytest.warns(UserWarning, match="gave way"):
        fitted = dr.RobustEstimator(**DRIFTED, relax=["upper"]).fit(RETURNS)
    assert_allclose(fitted.weights_, model(relax=["upper"]).solve().weights, atol=1e-9)
