"""The models of skfolio, PyPortfolioOpt, Riskfolio-Lib and cvxportfolio, in plain CVXPY.

Each has the variables and constraints that its library gives it, on a seeded market of daily
returns.
"""

from collections.abc import Callable
from functools import cached_property, partial

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import cvxdrport as dr

SCENARIOS = 500
SECTORS = 10


class Market:
    """A factor market with sectors, and holdings of which about half have been sold.

    Where the holdings and the lower bounds would be 0, they have errors of the sizes `noise` and
    `bound_noise`. Lower bounds err downwards, so that the models stay feasible.
    """

    def __init__(self, assets: int, seed: int, noise: float = 0, bound_noise: float = 0) -> None:
        rng = self.rng = np.random.default_rng(seed)
        self.assets, factors = assets, min(max(assets // 10, 2), 20)
        self.loadings = rng.normal(0, 0.006 / np.sqrt(factors), (assets, factors))
        self.loadings[:, 0] = rng.normal(0.009, 0.003, assets)
        self.specific = rng.uniform(0.008, 0.025, assets)
        self.mean = rng.normal(4e-4, 5e-4, assets)
        self.mean[0] = abs(self.mean).max()
        self.sectors = np.eye(SECTORS)[rng.integers(SECTORS, size=assets)].T
        held = (rng.random(assets) < 0.5) | (np.arange(assets) == 0)
        sizes, errors = rng.uniform(0.5, 1.5, assets) * held, rng.normal(size=(2, assets))
        self.holdings = np.where(held, sizes / sizes.sum(), noise * errors[0])
        self.lower = -bound_noise * np.abs(errors[1])

    @cached_property
    def cov(self) -> np.ndarray:
        return self.loadings @ self.loadings.T + np.diag(self.specific**2)

    @cached_property
    def root(self) -> np.ndarray:
        return np.linalg.cholesky(self.cov).T

    @cached_property
    def volatility(self) -> np.ndarray:
        return np.sqrt((self.loadings**2).sum(axis=1) + self.specific**2)

    @cached_property
    def returns(self) -> np.ndarray:
        days = min(SCENARIOS, 10 * self.assets)
        common = self.rng.standard_t(5, (days, self.loadings.shape[1])) @ self.loadings.T
        return self.mean + common + self.specific * self.rng.normal(size=(days, self.assets))

    def shocks(self, w: cp.Expression, factors: bool) -> cp.Expression:
        """A vector whose norm is the volatility of w."""
        if factors:
            return cp.hstack([self.loadings.T @ w, cp.multiply(self.specific, w)])
        return self.root @ w


def _long_only(m: Market, w: cp.Variable, budget: object = 1.0, most: float = 1.0) -> list:
    return [cp.sum(w) == budget, w >= m.lower * budget, w <= most * budget]


def _variance(m: Market, w: cp.Variable, factors: bool = False) -> tuple[cp.Expression, list]:
    """As skfolio and Riskfolio-Lib write it: the square of a bound on the volatility."""
    t = cp.Variable(nonneg=True)
    return cp.square(t), [cp.SOC(t, m.shocks(w, factors))]


def minimum_variance(m: Market) -> cp.Problem:
    w = cp.Variable(m.assets, name="weights")
    return cp.Problem(cp.Minimize(cp.quad_form(w, m.cov, assume_PSD=True)), _long_only(m, w))


def minimum_variance_by_a_cone(m: Market) -> cp.Problem:
    w = cp.Variable(m.assets, name="weights")
    variance, cone = _variance(m, w)
    return cp.Problem(cp.Minimize(variance), cone + _long_only(m, w))


def utility_with_costs(m: Market) -> cp.Problem:
    w = cp.Variable(m.assets, name="weights")
    variance, cone = _variance(m, w)
    gain = m.mean @ w - 5 * variance - 2e-4 * cp.norm1(w - m.holdings)
    return cp.Problem(cp.Maximize(gain), cone + _long_only(m, w))


def utility_with_an_uncertain_mean(m: Market) -> cp.Problem:
    w = cp.Variable(m.assets, name="weights")
    variance, cone = _variance(m, w)
    gain = m.mean @ w - 0.05 * cp.norm2(cp.multiply(m.volatility, w)) - 5 * variance
    return cp.Problem(cp.Maximize(gain), cone + _long_only(m, w))


def maximum_ratio(
    m: Market, reward: str = "mean", factors: bool = False, most: float = 1.0
) -> cp.Problem:
    """The weights are w / k, by the transformation of Charnes and Cooper."""
    w, k, gain = cp.Variable(m.assets, name="weights"), cp.Variable(), getattr(m, reward)
    variance, cone = _variance(m, w, factors)
    limits = [gain @ w == np.abs(gain).mean(), *_long_only(m, w, k, most)]
    return cp.Problem(cp.Minimize(variance), cone + limits)


def maximum_sharpe_with_caps(m: Market) -> cp.Problem:
    return maximum_ratio(m, most=min(1.0, 5 / m.assets))


def maximum_sharpe_by_a_quadratic(m: Market) -> cp.Problem:
    """As PyPortfolioOpt writes it, on annual figures."""
    w, k = cp.Variable(m.assets, name="weights"), cp.Variable()
    limits = [252 * m.mean @ w == 1, k >= 0, *_long_only(m, w, k)]
    return cp.Problem(cp.Minimize(cp.quad_form(w, 252 * m.cov, assume_PSD=True)), limits)


def plan(m: Market, periods: int = 1, long_only: bool = False) -> cp.Problem:
    """As cvxportfolio writes it: trades, weights and active weights, each with cash last."""
    n, gain, limits = m.assets, 0, []
    before, cash = np.append(m.holdings, 1 - m.holdings.sum()), np.eye(n + 1)[-1]
    for _ in range(periods):
        trades, weights, active = (cp.Variable(n + 1) for _ in range(3))
        z, w = trades[:n], weights[:n]
        risk = cp.sum_squares(m.loadings.T @ active[:n])
        risk += cp.sum_squares(cp.multiply(m.specific, active[:n]))
        costs = 1e-4 * cp.norm1(z) + 0.1 * m.volatility @ cp.abs(z) ** 1.5
        limits += [cp.sum(trades) == 0, weights == trades + before, weights - cash == active]
        if long_only:
            limits += [w >= m.lower, cp.norm1(w) <= 1]
        else:
            risk += 0.05 * cp.square(cp.abs(active[:n]) @ m.volatility)
            costs += 2e-4 * cp.sum(cp.neg(w))
            limits.append(cp.norm1(w) <= 3)
        gain, before = gain + m.mean @ w - 5 * risk - costs, weights
    return cp.Problem(cp.Maximize(gain), limits)


def neutral_by_sector(m: Market) -> cp.Problem:
    """With little aversion to risk, the model is nearly linear."""
    w, aversion = cp.Variable(m.assets, name="weights"), 10 ** m.rng.uniform(-2, 0)
    risk = cp.sum_squares(m.loadings.T @ w) + cp.sum_squares(cp.multiply(m.specific, w))
    previous = m.holdings - m.holdings[::-1]
    gain = m.mean @ w - aversion * risk - 1e-4 * cp.norm1(w - previous)
    limits = [cp.sum(w) == 0, cp.norm1(w) <= 2, cp.abs(m.sectors @ w) <= 0.01]
    return cp.Problem(cp.Maximize(gain), [*limits, cp.abs(w) <= 10 / m.assets])


def atom_under_tight_rows(m: Market) -> cp.Problem:
    """Half as many rows as assets, of five assets each, and within 20% of binding at the start."""
    n, count = m.assets, m.assets // 2
    places = np.arange(count).repeat(5), m.rng.integers(n, size=5 * count)
    rows, start = sp.csr_array((np.ones(5 * count), places), (count, n)), np.full(n, 1 / n)
    w = cp.Variable(n, name="weights")
    gain = dr.worst_case_utility(w, 21 * m.mean, 21 * m.cov) - 1e-3 * cp.norm1(w - start)
    limits = [rows @ w <= rows @ start * m.rng.uniform(1, 1.2, count)]
    return cp.Problem(cp.Maximize(gain), [*limits, cp.sum(w) == 1, w >= m.lower])


def scenario_cvar(m: Market) -> cp.Problem:
    w, level, excess = cp.Variable(m.assets, name="weights"), cp.Variable(), _per_day(m)
    risk = level + cp.sum(excess) / (0.05 * excess.size)
    return cp.Problem(cp.Minimize(risk), [m.returns @ w + level + excess >= 0, *_long_only(m, w)])


def scenario_downside(m: Market, squared: bool = False) -> cp.Problem:
    """The mean absolute deviation, or the semivariance."""
    w, shortfall = cp.Variable(m.assets, name="weights"), _per_day(m)
    risk = (cp.sum_squares(shortfall) if squared else 2 * cp.sum(shortfall)) / shortfall.size
    limits = [(m.returns - m.returns.mean(axis=0)) @ w >= -shortfall, *_long_only(m, w)]
    return cp.Problem(cp.Minimize(risk), limits)


def drawdown_at_risk(m: Market) -> cp.Problem:
    w, level, excess = cp.Variable(m.assets, name="weights"), cp.Variable(), _per_day(m)
    drawdown = cp.Variable(excess.size + 1)
    limits = [drawdown[1:] >= drawdown[:-1] - m.returns @ w, drawdown[1:] >= 0, drawdown[0] == 0]
    limits += [excess >= drawdown[1:] - level, *_long_only(m, w)]
    return cp.Problem(cp.Minimize(level + cp.sum(excess) / (0.05 * excess.size)), limits)


def _per_day(m: Market) -> cp.Variable:
    return cp.Variable(len(m.returns), nonneg=True)


MODELS: dict[str, Callable[[Market], cp.Problem]] = {
    "minimum variance": minimum_variance,
    "minimum variance by a cone": minimum_variance_by_a_cone,
    "utility with costs": utility_with_costs,
    "utility with an uncertain mean": utility_with_an_uncertain_mean,
    "maximum Sharpe ratio": maximum_ratio,
    "maximum Sharpe ratio with caps": maximum_sharpe_with_caps,
    "maximum Sharpe ratio by a quadratic": maximum_sharpe_by_a_quadratic,
    "maximum diversification": partial(maximum_ratio, reward="volatility"),
    "maximum Sharpe ratio with factors": partial(maximum_ratio, factors=True),
    "long-only plan": partial(plan, periods=2, long_only=True),
    "long-short": plan,
    "long-short over three periods": partial(plan, periods=3),
    "neutral by sector": neutral_by_sector,
    "atom under tight rows": atom_under_tight_rows,
    "scenario CVaR": scenario_cvar,
    "scenario MAD": scenario_downside,
    "scenario semivariance": partial(scenario_downside, squared=True),
    "drawdown at risk": drawdown_at_risk,
}
