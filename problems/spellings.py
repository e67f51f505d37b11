"""Portfolio models from the literature, each in two or three equivalent spellings in plain CVXPY.

The spellings of a model have the same optimal value. They are numbered from 0, which mostly nests
atoms, while the later ones name auxiliary variables. Returns are monthly, in decimals.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import cvxpy as cp
import numpy as np

SCENARIOS = 250
SECTORS = 5
TAIL = 0.05  # The share of scenarios in a CVaR.
AVERSION = 3.0
SPREAD = 1e-3  # The cost of trading one unit.

Limits = list[cp.Constraint]


class Model(NamedTuple):
    """`build(assets, seed, spelling)` takes any spelling in `range(spellings)`."""

    build: Callable[[int, int, int], cp.Problem]
    spellings: int
    is_sdp: bool


class Market:
    """Uncorrelated factors of unit variance, scenarios of returns, and fully invested holdings."""

    def __init__(self, assets: int, seed: int) -> None:
        rng = self.rng = np.random.default_rng(seed)
        self.assets, self.factors = assets, min(max(assets // 10, 3), 15)
        self.loadings = rng.normal(0, 0.03 / np.sqrt(self.factors), (assets, self.factors))
        self.loadings[:, 0] = rng.normal(0.042, 0.012, assets)
        self.specific = rng.uniform(0.04, 0.10, assets)
        self.mean = 0.17 * self.loadings[:, 0] + rng.normal(0, 0.004, assets)
        self.cov = self.loadings @ self.loadings.T + np.diag(self.specific**2)
        self.root = np.linalg.cholesky(self.cov).T
        self.volatility = np.sqrt(np.diag(self.cov))
        self.mean_error = self.volatility * rng.uniform(0.01, 0.04, assets)
        self.sectors = np.eye(SECTORS)[np.arange(assets) % SECTORS].T
        sizes = rng.uniform(0.5, 1.5, assets)
        self.holdings, self.cap = sizes / sizes.sum(), 4 / assets
        self.held_risk = float(np.linalg.norm(self.root @ self.holdings))
        common = np.sqrt(3 / 5) * rng.standard_t(5, (SCENARIOS, self.factors)) @ self.loadings.T
        shocks = common + self.specific * rng.normal(size=(SCENARIOS, assets))
        self.deviations = shocks - shocks.mean(axis=0)
        self.returns = self.mean + self.deviations

    def weights(self) -> tuple[cp.Variable, Limits]:
        """Fully invested weights, and a list of constraints for a model to extend."""
        w = cp.Variable(self.assets, name="weights")
        return w, [cp.sum(w) == 1]

    def long_only(self) -> tuple[cp.Variable, Limits]:
        w, limits = self.weights()
        return w, [*limits, w >= 0, w <= self.cap]


# Each of these helpers appends the constraints on its auxiliary variables to `limits`.


def _equal_to(value: cp.Expression, limits: Limits) -> cp.Variable:
    named = cp.Variable(value.shape)
    limits.append(named == value)
    return named


def _at_least(value: cp.Expression, limits: Limits, nonneg: bool = False) -> cp.Variable:
    named = cp.Variable(value.shape, nonneg=nonneg)
    limits.append(named >= value)
    return named


def _absolute(x: cp.Expression, spelling: int, limits: Limits) -> cp.Expression:
    """|x| by the atom, by long and short parts, or by a bound on both sides."""
    if spelling == 0:
        return cp.abs(x)
    if spelling == 1:
        long, short = cp.Variable(x.shape, nonneg=True), cp.Variable(x.shape, nonneg=True)
        limits.append(x == long - short)
        return long + short
    size = cp.Variable(x.shape)
    limits += [-size <= x, x <= size]
    return size


def _positive(x: cp.Expression, spelling: int, limits: Limits) -> cp.Expression:
    """max(x, 0) by the atom, or by a slack variable."""
    return cp.pos(x) if spelling == 0 else _at_least(x, limits, nonneg=True)


def _variance(m: Market, w: cp.Expression, spelling: int, limits: Limits) -> cp.Expression:
    """By the covariance, by named factor exposures, or as the square of a norm."""
    if spelling == 0:
        return cp.quad_form(w, m.cov, assume_PSD=True)
    if spelling == 1:
        exposures = _equal_to(m.loadings.T @ w, limits)
        return cp.sum_squares(exposures) + cp.sum_squares(cp.multiply(m.specific, w))
    return cp.square(cp.norm2(m.root @ w))


def _volatility(m: Market, w: cp.Expression, spelling: int, limits: Limits) -> cp.Expression:
    """By a Cholesky factor, by a cone over named factor exposures, or as a norm of norms."""
    if spelling == 0:
        return cp.norm2(m.root @ w)
    common, specific = m.loadings.T @ w, cp.multiply(m.specific, w)
    if spelling == 1:
        bound, exposures = cp.Variable(), _equal_to(common, limits)
        limits.append(cp.SOC(bound, cp.hstack([exposures, specific])))
        return bound
    return cp.norm2(cp.hstack([cp.norm2(common), cp.norm2(specific)]))


def _cvar(losses: cp.Expression, spelling: int, limits: Limits) -> cp.Expression:
    """By Rockafellar and Uryasev's formula, or as the mean of the largest losses."""
    count = round(TAIL * losses.size)
    if spelling == 2:
        return cp.sum_largest(losses, count) / count
    level = cp.Variable()
    return level + cp.sum(_positive(losses - level, spelling, limits)) / count


def _drawdowns(m: Market, w: cp.Variable, spelling: int, limits: Limits) -> cp.Expression:
    """Uncompounded drawdowns, by running peaks, by a recursion, or by that recursion in a loop."""
    if spelling == 0:
        wealth, peak = np.cumsum(m.returns, axis=0) @ w, cp.Variable(SCENARIOS, nonneg=True)
        limits += [peak >= wealth, peak[1:] >= peak[:-1]]
        return peak - wealth
    fall = cp.Variable(SCENARIOS + 1, nonneg=True)
    limits.append(fall[0] == 0)
    if spelling == 1:
        limits.append(fall[1:] >= fall[:-1] - m.returns @ w)
    else:
        limits += [fall[t + 1] >= fall[t] - m.returns[t] @ w for t in range(SCENARIOS)]
    return fall[1:]


def _bordered(matrix: cp.Expression, vector: cp.Expression, corner: cp.Expression) -> cp.Expression:
    column = cp.reshape(vector, (vector.size, 1), order="F")
    return cp.bmat([[matrix, column], [column.T, cp.reshape(corner, (1, 1), order="F")]])


def markowitz_plus_plus(m: Market, spelling: int, soft: bool = False) -> cp.Problem:
    """Boyd, Johansson, Kahn, Schiele and Schmelzer: worst-case return and risk, with costs."""
    w, cash = cp.Variable(m.assets, name="weights"), cp.Variable()
    limits = [cp.sum(w) + cash == 1, cash >= -0.05, cash <= 0.15, w >= -m.cap / 2, w <= m.cap]
    trades = _equal_to(w - m.holdings, limits) if spelling == 1 else w - m.holdings
    limits += [trades >= -0.7 * m.cap, trades <= 0.7 * m.cap]
    size, traded = (_absolute(x, spelling % 2, limits) for x in (w, trades))
    error = 0.15 * m.volatility @ size
    if spelling == 1:
        risk = cp.norm2(cp.hstack([m.root @ w, _at_least(error, limits)]))
    else:
        risk = cp.norm2(cp.hstack([_volatility(m, w, spelling, limits), error]))
    gain = m.mean @ w + 1e-3 * cash - 0.3 * m.mean_error @ size - 3e-4 * cp.sum(cp.neg(w))
    impact = cp.power(100 * traded, 1.5) / 1000  # Trades in percent keep the cones well scaled.
    gain -= SPREAD * cp.sum(traded) + 0.05 * m.volatility @ impact
    excesses = risk - 0.95 * m.held_risk, cp.sum(size) - 1.1, cp.sum(traded) / 2 - 0.4
    for price, excess in zip((0.2, 1e-3, 2.5e-3), excesses, strict=True):
        if soft:
            gain -= price * _positive(excess, spelling % 2, limits)
        else:
            limits.append(excess <= 0)
    return cp.Problem(cp.Maximize(gain), limits)


def robust_factor_model(m: Market, spelling: int) -> cp.Problem:
    """Goldfarb and Iyengar: the least worst-case variance, with loadings in ellipsoids."""
    w, limits = m.weights()
    size, share = _absolute(w, spelling, limits), cp.Variable(nonneg=True)
    radius, exposures = 0.1 * m.specific @ size, m.loadings.T @ w
    room = 1 - share * np.linspace(1, 0.5, m.factors)
    limits += [m.mean @ w - m.mean_error @ size >= (m.mean - m.mean_error) @ m.holdings]
    if spelling == 0:
        common = cp.quad_over_lin(_at_least(radius, limits), share)
        common += sum(cp.quad_over_lin(exposures[k], room[k]) for k in range(m.factors))
    else:
        tau, t = cp.Variable(), cp.Variable(m.factors)
        limits.append(cp.norm2(cp.hstack([2 * radius, share - tau])) <= share + tau)
        limits.append(cp.SOC(room + t, cp.vstack([2 * exposures, room - t]), axis=0))
        common = tau + cp.sum(t)
    variance = common + cp.sum_squares(cp.multiply(1.1 * m.specific, w))
    return cp.Problem(cp.Minimize(100 * variance), limits)


def uncertain_moments(m: Market, spelling: int) -> cp.Problem:
    """Delage and Ye: worst-case piecewise linear utility, with an uncertain mean and covariance."""
    (w, limits), n = m.long_only(), m.assets
    mean_radius, cov_multiple = 0.02, 1.5
    quadratic, linear, constant = cp.Variable((n, n), symmetric=True), cp.Variable(n), cp.Variable()
    for slope, intercept in ((3.0, 0.06), (1.0, 0.0), (0.4, 0.02)):
        limits.append(_bordered(quadratic, (linear + slope * w) / 2, constant + intercept) >> 0)
    second_moment = cov_multiple * m.cov + np.outer(m.mean, m.mean)
    loss = constant + cp.trace(second_moment @ quadratic) + m.mean @ linear
    gradient = linear + 2 * quadratic @ m.mean
    if spelling == 0:
        loss += np.sqrt(mean_radius) * cp.norm2(m.root @ gradient)
    else:
        block = cp.Variable((n + 1, n + 1), PSD=True)
        limits.append(block[:n, n] == -gradient / 2)
        loss += cp.sum(cp.multiply(m.cov, block[:n, :n])) + mean_radius * block[n, n]
    return cp.Problem(cp.Minimize(loss), limits)


def worst_case_var(m: Market, spelling: int) -> cp.Problem:
    """El Ghaoui, Oks and Oustry: worst-case value at risk, with entrywise bounds on the moments."""
    (w, limits), shape = m.long_only(), m.cov.shape
    width, corner = 0.2 * np.abs(m.cov), cp.Variable()
    if spelling == 0:
        price = cp.Variable(shape, symmetric=True)
        worst = cp.trace(m.cov @ price) + cp.sum(cp.multiply(width, cp.abs(price)))
    else:
        upper, lower = cp.Variable(shape, symmetric=True), cp.Variable(shape, symmetric=True)
        limits += [upper >= 0, lower >= 0]
        price = upper - lower
        worst = cp.trace((m.cov + width) @ upper) - cp.trace((m.cov - width) @ lower)
    limits.append(_bordered(price, w / 2, corner) >> 0)
    loss = worst + (1 - TAIL) / TAIL * corner - (m.mean - m.mean_error) @ w
    return cp.Problem(cp.Minimize(loss), limits)


def box_uncertainty(m: Market, spelling: int) -> cp.Problem:
    """Tütüncü and Koenig: without short sales, the lowest mean and highest covariance are worst."""
    w, limits = m.long_only()
    if spelling == 0:
        highest = m.cov + 0.05 * np.outer(m.volatility, m.volatility)
        risk = cp.quad_form(w, highest, assume_PSD=True)
    else:
        risk = _variance(m, w, spelling, limits) + 0.05 * cp.square(m.volatility @ w)
    return cp.Problem(cp.Maximize((m.mean - m.mean_error) @ w - AVERSION * risk), limits)


def ellipsoidal_mean(m: Market, spelling: int) -> cp.Problem:
    """Ceria and Stubbs: the worst mean in an ellipsoid, under a limit on risk."""
    w, limits = m.long_only()
    doubt = cp.norm2(cp.multiply(m.mean_error, w))
    doubt = _at_least(doubt, limits) if spelling == 1 else doubt
    risk = _volatility(m, w, spelling, limits)
    return cp.Problem(cp.Maximize(m.mean @ w - 2 * doubt), [*limits, risk <= m.held_risk])


def budget_of_uncertainty(m: Market, spelling: int) -> cp.Problem:
    """Bertsimas and Sim: only a given number of the means fall to their lower bounds."""
    (w, limits), budget = m.long_only(), max(m.assets // 10, 2)
    falls = cp.multiply(3 * m.mean_error, w)
    if spelling == 0:
        protection = cp.sum_largest(falls, budget)
    else:
        level, excess = cp.Variable(nonneg=True), cp.Variable(m.assets, nonneg=True)
        protection = budget * level + cp.sum(excess)
        if spelling == 1:
            limits.append(level + excess >= falls)
        else:
            limits += [level + excess[i] >= 3 * m.mean_error[i] * w[i] for i in range(m.assets)]
    return cp.Problem(cp.Maximize(m.mean @ w - protection), limits)


def gelbrich_ball(m: Market, spelling: int) -> cp.Problem:
    """Nguyen, Shafieezadeh-Abadeh, Filipović and Kuhn: the worst CVaR in a Gelbrich ball."""
    (w, limits), multiple = m.long_only(), np.sqrt((1 - TAIL) / TAIL)
    length = _at_least(cp.norm2(w), limits) if spelling == 1 else cp.norm2(w)
    risk = multiple * _volatility(m, w, spelling, limits) + 0.02 * np.hypot(1, multiple) * length
    return cp.Problem(cp.Minimize(risk - m.mean @ w), limits)


def wasserstein_variance(m: Market, spelling: int) -> cp.Problem:
    """Blanchet, Chen and Zhou: the least worst-case variance in a Wasserstein ball."""
    (w, limits), radius = m.weights(), 0.01
    length = _at_least(cp.norm2(w), limits) if spelling == 1 else cp.norm2(w)
    target = m.mean @ m.holdings - radius * np.linalg.norm(m.holdings)
    risk = _volatility(m, w, spelling, limits) + radius * length
    limits.append(m.mean @ w - radius * length >= target)
    return cp.Problem(cp.Minimize(100 * cp.square(risk)), limits)


def wasserstein_cvar(m: Market, spelling: int) -> cp.Problem:
    """Mohajerin Esfahani and Kuhn: mean and CVaR in a Wasserstein ball of the 1-norm."""
    w, limits = m.weights()
    radius, level, losses = 0.01, cp.Variable(), -m.returns @ w
    if spelling == 0:
        risk = level + cp.sum(cp.pos(losses - level)) / (TAIL * SCENARIOS)
        loss = risk - m.mean @ w + radius * (1 + 1 / TAIL) * cp.norm_inf(w)
    else:
        price, worst = cp.Variable(), cp.Variable(SCENARIOS)
        for slope, offset in ((1, 1), (1 + 1 / TAIL, 1 - 1 / TAIL)):
            limits += [slope * losses + offset * level <= worst, cp.norm_inf(slope * w) <= price]
        loss = radius * price + cp.sum(worst) / SCENARIOS
    return cp.Problem(cp.Minimize(loss), [*limits, w >= 0])


def cvar_over_mixtures(m: Market, spelling: int) -> cp.Problem:
    """Zhu and Fukushima: the worst CVaR over all mixtures of five sets of scenarios."""
    (w, limits), level = m.long_only(), cp.Variable()
    risks = [
        level + cp.sum(_positive(-part @ w - level, spelling, limits)) / (TAIL * len(part))
        for part in np.split(m.returns, 5)
    ]
    if spelling == 0:
        return cp.Problem(cp.Minimize(cp.maximum(*risks)), limits)
    worst = cp.Variable()
    return cp.Problem(cp.Minimize(worst), limits + [risk <= worst for risk in risks])


def _least_risk(m: Market, w: cp.Variable, risk: cp.Expression, limits: Limits) -> cp.Problem:
    return cp.Problem(cp.Minimize(risk), [*limits, m.mean @ w >= np.quantile(m.mean, 0.65)])


def scenario_cvar(m: Market, spelling: int) -> cp.Problem:
    """Rockafellar and Uryasev: the least CVaR for a target return."""
    w, limits = m.long_only()
    return _least_risk(m, w, _cvar(-m.returns @ w, spelling, limits), limits)


def absolute_deviation(m: Market, spelling: int) -> cp.Problem:
    """Konno and Yamazaki: the least mean absolute deviation for a target return."""
    w, limits = m.long_only()
    risk = cp.sum(_absolute(m.deviations @ w, spelling, limits)) / SCENARIOS
    return _least_risk(m, w, risk, limits)


def semivariance(m: Market, spelling: int) -> cp.Problem:
    """Markowitz: the mean return less a multiple of the semivariance."""
    w, limits = m.long_only()
    risk = cp.sum_squares(_positive(-m.deviations @ w, spelling, limits)) / SCENARIOS
    return cp.Problem(cp.Maximize(m.mean @ w - 2 * AVERSION * risk), limits)


def minimax(m: Market, spelling: int) -> cp.Problem:
    """Young: the least loss in the worst scenario, for a target return."""
    w, limits = m.long_only()
    if spelling == 0:
        return _least_risk(m, w, -cp.min(m.returns @ w), limits)
    worst = cp.Variable()
    rows = [m.returns] if spelling == 1 else m.returns
    return _least_risk(m, w, worst, limits + [row @ w >= -worst for row in rows])


def maximum_drawdown(m: Market, spelling: int) -> cp.Problem:
    """Chekhlov, Uryasev and Zabarankin: the highest return under a limit on every drawdown."""
    w = cp.Variable(m.assets, name="weights")
    limits = [cp.sum(w) <= 1, w >= 0, w <= m.cap]  # The rest is cash, so any limit can be met.
    wealth = np.append(0, np.cumsum(m.returns @ m.holdings))
    most = 0.6 * np.max(np.maximum.accumulate(wealth) - wealth)
    falls = _drawdowns(m, w, spelling, limits)
    limits.append((cp.max(falls) if spelling == 0 else falls) <= most)
    return cp.Problem(cp.Maximize(m.mean @ w), limits)


def drawdown_at_risk(m: Market, spelling: int) -> cp.Problem:
    """Chekhlov, Uryasev and Zabarankin: the least conditional drawdown at risk."""
    w, limits = m.long_only()
    return _least_risk(m, w, _cvar(_drawdowns(m, w, spelling, limits), spelling, limits), limits)


def soft_turnover(m: Market, spelling: int) -> cp.Problem:
    """Mean and variance, with a price on turnover above a limit."""
    w, limits = m.long_only()
    excess = _positive(cp.sum(_absolute(w - m.holdings, spelling, limits)) - 0.3, spelling, limits)
    gain = m.mean @ w - AVERSION * _variance(m, w, spelling, limits) - 0.005 * excess
    return cp.Problem(cp.Maximize(gain), limits)


def soft_leverage(m: Market, spelling: int) -> cp.Problem:
    """Mean and variance with short sales, and a price on leverage above a limit."""
    w, limits = m.weights()
    excess = _positive(cp.sum(_absolute(w, spelling, limits)) - 1.5, spelling, limits)
    gain = m.mean @ w - AVERSION * _variance(m, w, spelling, limits) - 0.01 * excess
    return cp.Problem(cp.Maximize(gain), [*limits, cp.abs(w) <= m.cap])


def soft_risk(m: Market, spelling: int) -> cp.Problem:
    """The return after costs, with a price on volatility above a limit."""
    w, limits = m.long_only()
    excess = _positive(_volatility(m, w, spelling, limits) - m.held_risk, spelling % 2, limits)
    return cp.Problem(cp.Maximize(m.mean @ w - SPREAD * cp.norm1(w - m.holdings) - excess), limits)


def market_impact(m: Market, spelling: int) -> cp.Problem:
    """Mean and variance, with a cost that grows as the 3/2 power of each trade."""
    w, limits = m.long_only()
    impact = cp.power(_absolute(w - m.holdings, 2 if spelling == 2 else 0, limits), 1.5)
    impact = _at_least(impact, limits) if spelling == 1 else impact
    gain = m.mean @ w - AVERSION * _variance(m, w, spelling % 2, limits)
    return cp.Problem(cp.Maximize(gain - 0.3 * m.volatility @ impact), limits)


def largest_positions(m: Market, spelling: int) -> cp.Problem:
    """Mean and variance, with a cap on the sum of the largest tenth of the absolute positions."""
    (w, limits), count = m.weights(), max(m.assets // 10, 2)
    size = _absolute(w, spelling, limits)
    if spelling == 2:
        level = cp.Variable()
        largest = count * level + cp.sum(_at_least(size - level, limits, nonneg=True))
    else:
        largest = cp.sum_largest(size, count)
    gain = m.mean @ w - AVERSION * _variance(m, w, spelling % 2, limits)
    return cp.Problem(cp.Maximize(gain), [*limits, largest <= count * m.cap, cp.sum(size) <= 1.8])


def long_130_short_30(m: Market, spelling: int) -> cp.Problem:
    """Mean and active variance, with at most 30% sold short and bands on the sectors."""
    w, limits = m.weights()
    if spelling == 0:
        limits.append(cp.norm1(w) <= 1.6)
    elif spelling == 1:
        long, short = cp.Variable(m.assets, nonneg=True), cp.Variable(m.assets, nonneg=True)
        limits += [w == long - short, cp.sum(long) <= 1.3, cp.sum(short) <= 0.3]
    else:
        limits.append(cp.sum(cp.neg(w)) <= 0.3)
    active = w - m.holdings
    gain = m.mean @ w - AVERSION * _variance(m, active, spelling, limits)
    limits += [cp.abs(m.sectors @ active) <= 0.03, w <= m.cap, w >= -m.cap / 2]
    return cp.Problem(cp.Maximize(gain), limits)


def maximum_sharpe(m: Market, spelling: int) -> cp.Problem:
    """The highest Sharpe ratio of capped long positions, which are w over its sum."""
    w = cp.Variable(m.assets, name="weights")
    limits = [m.mean @ w == np.abs(m.mean).mean(), w >= 0]
    total = cp.sum(w) if spelling == 0 else _equal_to(cp.sum(w), limits)
    variance = _variance(m, w, spelling, limits)
    return cp.Problem(cp.Minimize(100 * variance), [*limits, w <= m.cap * total])


def index_tracking(m: Market, spelling: int) -> cp.Problem:
    """The least squared tracking error over the scenarios, in percent, with limited turnover."""
    w, limits = m.long_only()
    index = m.returns @ m.rng.dirichlet(np.ones(m.assets))
    errors = 100 * (m.returns @ w - index) / np.sqrt(SCENARIOS)
    errors = _equal_to(errors, limits) if spelling == 1 else errors
    squared = cp.square(cp.norm2(errors)) if spelling == 2 else cp.sum_squares(errors)
    turnover = cp.sum(_absolute(w - m.holdings, spelling, limits))
    return cp.Problem(cp.Minimize(squared), [*limits, turnover <= 0.2])


def multi_period(m: Market, spelling: int) -> cp.Problem:
    """Boyd and others' multi-period trading: three months, in which the forecast fades."""
    w = cp.Variable((3, m.assets), name="weights")
    limits, gain = [cp.sum(w, axis=1) == 1, w >= 0, w <= m.cap], 0
    for t, (before, after) in enumerate(pairwise([m.holdings, w[0], w[1], w[2]])):
        trades = _equal_to(after - before, limits) if spelling == 2 else after - before
        turnover = cp.sum(_absolute(trades, spelling % 2, limits))
        risk = _variance(m, after, min(spelling, 1), limits)
        gain += 0.8**t * m.mean @ after - AVERSION * risk - SPREAD * turnover
        limits.append(turnover <= 0.3)
    return cp.Problem(cp.Maximize(gain), limits)


def uncertain_factor_variances(m: Market, spelling: int) -> cp.Problem:
    """Mean and worst-case variance, where the factors' variances lie in a ball around 1."""
    w, limits = m.long_only()
    exposures = m.loadings.T @ w if spelling == 0 else _equal_to(m.loadings.T @ w, limits)
    exposures = 10 * exposures  # Keeps the squares well above the solvers' tolerances.
    squares = cp.square(exposures) if spelling == 0 else cp.Variable(m.factors)
    if spelling == 1:
        limits.append(cp.SOC(squares + 1, cp.vstack([2 * exposures, squares - 1]), axis=0))
    elif spelling == 2:
        limits += [cp.square(exposures[k]) <= squares[k] for k in range(m.factors)]
    common = (cp.sum(squares) + 0.5 * cp.norm2(squares)) / 100
    risk = common + cp.sum_squares(cp.multiply(m.specific, w))
    return cp.Problem(cp.Maximize(m.mean @ w - AVERSION * risk), limits)


def covariance_scenarios(m: Market, spelling: int) -> cp.Problem:
    """The mean return less a multiple of the worst variance under four covariances."""
    (w, limits), risks = m.long_only(), []
    for _ in range(4):
        # In tenths, which keeps the variances well above the solvers' tolerances.
        loadings = 10 * (m.loadings + m.rng.normal(0, 0.008, m.loadings.shape))
        specific = 10 * m.specific * m.rng.uniform(0.7, 1.4, m.assets)
        shocks = cp.hstack([loadings.T @ w, cp.multiply(specific, w)])
        if spelling == 0:
            cov = loadings @ loadings.T + np.diag(specific**2)
            risks.append(cp.quad_form(w, cov, assume_PSD=True))
        else:
            risks.append(cp.sum_squares(shocks) if spelling == 1 else cp.norm2(shocks))
    if spelling == 1:
        worst = cp.Variable()
        limits += [risk <= worst for risk in risks]
    else:
        worst = cp.maximum(*risks) if spelling == 0 else cp.square(cp.maximum(*risks))
    return cp.Problem(cp.Maximize(m.mean @ w - AVERSION * worst / 100), limits)


def _model(
    write: Callable[[Market, int], cp.Problem], spellings: int = 3, is_sdp: bool = False
) -> Model:
    def build(assets: int, seed: int, spelling: int) -> cp.Problem:
        if spelling not in range(spellings):
            raise ValueError(f"spelling must be from 0 to {spellings - 1}, not {spelling}.")
        return write(Market(assets, seed), spelling)

    return Model(build, spellings, is_sdp)


MODELS: dict[str, Model] = {
    "Markowitz++": _model(markowitz_plus_plus),
    "Markowitz++ with soft limits": _model(partial(markowitz_plus_plus, soft=True)),
    "robust factor model": _model(robust_factor_model, 2),
    "uncertain moments": _model(uncertain_moments, 2, is_sdp=True),
    "worst-case VaR": _model(worst_case_var, 2, is_sdp=True),
    "box uncertainty": _model(box_uncertainty),
    "ellipsoidal mean": _model(ellipsoidal_mean),
    "budget of uncertainty": _model(budget_of_uncertainty),
    "Gelbrich ball": _model(gelbrich_ball),
    "Wasserstein variance": _model(wasserstein_variance),
    "Wasserstein CVaR": _model(wasserstein_cvar, 2),
    "CVaR over mixtures": _model(cvar_over_mixtures, 2),
    "scenario CVaR": _model(scenario_cvar),
    "mean absolute deviation": _model(absolute_deviation),
    "semivariance": _model(semivariance, 2),
    "minimax": _model(minimax),
    "maximum drawdown": _model(maximum_drawdown),
    "drawdown at risk": _model(drawdown_at_risk),
    "soft turnover": _model(soft_turnover),
    "soft leverage": _model(soft_leverage),
    "soft risk": _model(soft_risk),
    "market impact": _model(market_impact),
    "largest positions": _model(largest_positions),
    "130/30": _model(long_130_short_30),
    "maximum Sharpe ratio": _model(maximum_sharpe),
    "index tracking": _model(index_tracking),
    "multi-period plan": _model(multi_period),
    "uncertain factor variances": _model(uncertain_factor_variances),
    "covariance scenarios": _model(covariance_scenarios),
}
