"""The twelve models. `build` gives the CVXPY problem that every solver gets.

Each maximises `worst_case_utility − cost · ‖y − ỹ‖₁` from equal weights ỹ, with a budget, long only
unless it is about shorts. Limits follow the number of assets, so that they bind at every size.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import cvxdrport as dr
from problems import worst_case
from problems.instances import Instance, factor_market

PERIODS, FACTORS = 4, 50
UTILITY, CVAR = dr.Utility.paper(), dr.Utility.cvar(0.95)


@dataclass(frozen=True)
class Part:
    """A convex function of the weights: a cost, or with a `level` a limit.

    `typed` is for CVXPY and `value` for NumPy. Unless it is polyhedral, it has a `gradient`.
    """

    typed: Callable[[Any], cp.Expression]
    value: Callable[[np.ndarray], Any]
    gradient: Callable[[np.ndarray], np.ndarray] | None = None
    level: Any = None


@dataclass(frozen=True)
class Market:
    """Monthly moments. The covariance is given as `cov`, a matrix or a `FactorCovariance`.

    `typed_mean` and `typed_held` stand for `mean` and `held` in CVXPY, and may be Parameters.
    """

    mean: np.ndarray
    loadings: np.ndarray
    specific: np.ndarray
    cov: Any
    cost: float
    periods: int
    rng: np.random.Generator
    typed_mean: Any
    typed_held: Any

    @property
    def assets(self) -> int:
        return self.mean.size

    @property
    def held(self) -> np.ndarray:
        return np.full(self.assets, 1 / self.assets)

    def risk(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        """The standard deviation, and its gradient."""
        pull = self.loadings @ (y @ self.loadings) + self.specific * y
        std = np.sqrt(y @ pull)
        return std, pull / (std or 1.0)


@dataclass(frozen=True)
class Model:
    """The weights have `shape`, and sum to 1 along its last axis."""

    shape: tuple[int, ...]
    costs: list[Part]
    limits: list[Part] = field(default_factory=list)
    long_only: bool = True

    def budget_and_signs(self, y: cp.Expression) -> list[cp.Constraint]:
        budget = cp.sum(y) == 1 if y.ndim == 1 else cp.sum(y, axis=1) == 1
        return [budget, y >= 0] if self.long_only else [budget]

    def problem(self) -> cp.Problem:
        y = cp.Variable(self.shape, name="weights")
        limits = [part.typed(y) <= part.level for part in self.limits]
        gain = -sum(part.typed(y) for part in self.costs)
        return cp.Problem(cp.Maximize(gain), self.budget_and_signs(y) + limits)


def _of_moments(m: Market, typed: Callable, tangent: Callable, sign: float) -> Part:
    """`sign` times a function of the portfolio's mean and standard deviation."""

    def gradient(y: np.ndarray) -> np.ndarray:
        std, in_y = m.risk(y)
        _, in_mean, in_std = tangent(m.mean @ y, std)
        return sign * (in_mean * m.mean + in_std * in_y)

    return Part(typed, lambda y: sign * tangent(m.mean @ y, m.risk(y)[0]).value, gradient)


def _lost_utility(m: Market) -> Part:
    return _of_moments(
        m,
        lambda y: -dr.worst_case_utility(y, m.typed_mean, m.cov, UTILITY),
        lambda mean, std: worst_case.expected_utility(UTILITY, mean, std),
        sign=-1.0,
    )


def _trading(m: Market) -> list[Part]:
    part = Part(
        lambda y: m.cost * cp.norm1(y - m.typed_held), lambda y: m.cost * np.abs(y - m.held).sum()
    )
    return [part] if m.cost else []


def paper(m: Market, *added: Part, long_only: bool = True) -> Model:
    costs = [_lost_utility(m), *_trading(m), *(part for part in added if part.level is None)]
    return Model((m.assets,), costs, [part for part in added if part.level is not None], long_only)


def _rows(D: Any, d: np.ndarray) -> Part:
    """D y ≥ d."""
    return Part(lambda y: -(D @ y), lambda y: -(D @ y), level=-d)


def rows(m: Market) -> Model:
    """Twenty scores, of which none may fall much below that of the holdings."""
    D = m.rng.normal(size=(20, m.assets))
    return paper(m, _rows(D, D @ m.held - 0.1 / np.sqrt(m.assets)))


def sparse_rows(m: Market) -> Model:
    """Half as many baskets as assets. Each has five of them, and keeps half of its weight."""
    count = m.assets // 2
    members = np.concatenate([m.rng.choice(m.assets, 5, replace=False) for _ in range(count)])
    D = sp.csr_array((np.ones(5 * count), (np.arange(count).repeat(5), members)), (count, m.assets))
    return paper(m, _rows(D, D @ m.held / 2))


def turnover(m: Market) -> Model:
    return paper(
        m, Part(lambda y: cp.norm1(y - m.typed_held), lambda y: np.abs(y - m.held).sum(), level=0.3)
    )


def leverage(m: Market) -> Model:
    return paper(m, Part(cp.norm1, lambda y: np.abs(y).sum(), level=1.6), long_only=False)


def borrow_fee(m: Market) -> Model:
    fee = m.rng.uniform(0.001, 0.005, m.assets)
    part = Part(lambda y: fee @ cp.neg(y), lambda y: fee @ np.maximum(-y, 0))
    return paper(m, part, long_only=False)


def quadratic_cost(m: Market) -> Model:
    impact = m.rng.uniform(0.05, 0.15, m.assets)
    part = Part(
        lambda y: impact @ cp.square(y - m.typed_held),
        lambda y: impact @ (y - m.held) ** 2,
        lambda y: 2 * impact * (y - m.held),
    )
    return paper(m, part)


def power_cost(m: Market) -> Model:
    return paper(m, impact_part(m, m.rng.uniform(0.01, 0.03, m.assets)))


def impact_part(m: Market, impact: np.ndarray) -> Part:
    return Part(
        lambda y: impact @ cp.power(cp.abs(y - m.typed_held), 1.5),
        lambda y: impact @ np.abs(y - m.held) ** 1.5,
        lambda y: 1.5 * impact * np.sign(y - m.held) * np.sqrt(np.abs(y - m.held)),
    )


def tracking_error(m: Market) -> Model:
    return paper(m, tracking_part(m, 0.01))


def tracking_part(m: Market, level: float) -> Part:
    if isinstance(m.cov, dr.FactorCovariance):
        root = sp.vstack([sp.csr_array(m.loadings.T), sp.diags_array(np.sqrt(m.specific))], "csr")
    else:
        root = sp.csr_array(np.linalg.cholesky(m.cov).T)
    return Part(
        lambda y: cp.norm2(root @ (y - m.typed_held)),
        lambda y: m.risk(y - m.held)[0],
        lambda y: m.risk(y - m.held)[1],
        level=level,
    )


def norm_penalty(m: Market) -> Model:
    kappa = 0.1
    part = Part(
        lambda y: kappa * cp.norm2(y),
        lambda y: kappa * np.linalg.norm(y),
        lambda y: kappa * y / np.linalg.norm(y),
    )
    return paper(m, part)


def risk_cap(m: Market) -> Model:
    """The most return, at a tenth less worst-case CVaR than the holdings have."""
    risk = _of_moments(
        m,
        lambda y: dr.worst_case_oce_risk(y, m.typed_mean, m.cov, CVAR),
        lambda mean, std: worst_case.oce_risk(CVAR, mean, std),
        sign=1.0,
    )
    lost_return = Part(lambda y: -m.typed_mean @ y, lambda y: -m.mean @ y)
    cap = replace(risk, level=0.9 * risk.value(m.held))
    return Model((m.assets,), [lost_return, *_trading(m)], [cap])


def concentration(m: Market) -> Model:
    level = 1.5 / np.sqrt(m.assets)
    return paper(
        m, Part(lambda y: cp.sum_largest(y, 5), lambda y: np.sort(y)[-5:].sum(), level=level)
    )


def periods(m: Market) -> Model:
    """A row of weights for each period. Each has its own mean, and pays for its own trades."""
    shape = (m.periods, m.assets)

    def in_period(t: int, part: Part) -> Part:
        row = np.arange(m.periods) == t
        return Part(
            lambda y: part.typed(y[t]),
            lambda y: part.value(y[t]),
            lambda y: np.outer(row, part.gradient(y[t])),
        )

    views = m.rng.normal(0, m.mean.std() / 2, shape)
    markets = [replace(m, mean=m.mean + view, typed_mean=m.typed_mean + view) for view in views]
    costs = [in_period(t, _lost_utility(each)) for t, each in enumerate(markets)]
    trading = Part(
        lambda y: (
            m.cost
            * sum(cp.norm1(y[t] - (y[t - 1] if t else m.typed_held)) for t in range(m.periods))
        ),
        lambda y: m.cost * np.abs(np.diff(y, axis=0, prepend=m.held[None])).sum(),
    )
    return Model(shape, [*costs, trading] if m.cost else costs)


MODELS = {
    make.__name__: make
    for make in (
        rows, sparse_rows, turnover, leverage, borrow_fee, quadratic_cost, power_cost,
        tracking_error, norm_penalty, risk_cap, concentration, periods,
    )
}  # fmt: skip
# Random baskets couple all the assets, so that no solver is left with a diagonal plus low rank.
FACTOR_MODELS = tuple(name for name in MODELS if name != "sparse_rows")


def model(
    name: str, kind: str, assets: int, cost: float, seed: int, periods: int = PERIODS
) -> Model:
    """`kind` is "dense" or "factor". `periods` matters only to the model of that name."""
    if name not in MODELS or kind not in ("dense", "factor"):
        raise ValueError(f"Give one of {list(MODELS)}, and 'dense' or 'factor'.")
    return MODELS[name](market(kind, assets, cost, seed, periods))


def market(kind: str, assets: int, cost: float, seed: int, periods: int = 1) -> Market:
    rng = np.random.default_rng(seed)
    factors = min(FACTORS, assets // 4) if kind == "factor" else None
    mean, loadings, specific = factor_market(assets, rng, factors)
    if kind == "factor":
        cov = dr.FactorCovariance(loadings, specific)
    else:
        cov = loadings @ loadings.T + np.diag(specific)
    return Market(
        mean, loadings, specific, cov, cost, periods, rng, mean, np.full(assets, 1 / assets)
    )


def of(instance: Instance) -> Model:
    recipe = (instance.kind, instance.assets, instance.cost, instance.seed, instance.periods)
    return model(instance.model, *recipe)


def build(
    name: str, kind: str, assets: int, cost: float, seed: int, periods: int = PERIODS
) -> cp.Problem:
    """A new CVXPY problem for this `model`, with a variable named "weights"."""
    return model(name, kind, assets, cost, seed, periods).problem()
