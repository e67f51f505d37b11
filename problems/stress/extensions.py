"""The costs and limits that users add to the base model.

To add another, write a function from a `Draft` to a `Term`, and list it in `EXTENSIONS`.
"""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

import cvxdrport as dr
from problems.stress import spellings
from problems.stress.base import Model
from problems.stress.period import Period, TypedPeriod
from problems.stress.terms import Term, oce_risk, rows

# CVXPY represents these exactly.
POWERS = (1.25, 4 / 3, 1.5, 1.5, 1.6, 1.75, 2.0)
# The share of limits that cut off the known feasible weights, and so may leave none.
SEVERE = 0.06


@dataclass(frozen=True)
class Draft:
    """What a random term is drawn from. `anchor` holds the weights `inside` in every period."""

    rng: np.random.Generator
    model: Model
    anchor: list[Period]

    @property
    def assets(self) -> int:
        return self.model.mean.size

    def pick(self, choices: dict[str, Any]) -> tuple[str, Any]:
        return list(choices.items())[self.rng.integers(len(choices))]

    def rates(self) -> np.ndarray:
        """A coefficient of about 1 for each asset, or the same for all."""
        varied = self.rng.uniform(0.3, 2, self.assets)
        return varied if self.rng.random() < 0.6 else np.ones(self.assets)

    def cost(self, term: Term) -> Term:
        """A faint cost alone would hold free weights only at a size that no referee can judge."""
        weight = 10 ** self.rng.uniform(-3 if self.model.confined else -1, 1)
        return replace(term.times(weight), label=f"cost on {term.label}")

    def cap(self, term: Term) -> Term:
        """A limit close to the anchor, so that it often binds."""
        held = np.max([term.value(period) for period in self.anchor], axis=0)
        margin = (np.abs(held) + 0.05) * self.rng.uniform(0.02, 0.5, held.shape)
        level = held - margin if self.rng.random() < SEVERE else held + margin
        return replace(term, label=f"cap on {term.label}", level=level)

    def cost_or_cap(self, term: Term, caps: float) -> Term:
        return self.cap(term) if self.rng.random() < caps else self.cost(term)


def dense_rows(d: Draft) -> Term:
    return d.cap(rows("20 dense rows", d.rng.normal(size=(20, d.assets)), None))


def sparse_rows(d: Draft) -> Term:
    matrix = np.zeros((d.assets // 2 + 1, d.assets))
    for row in matrix:
        row[d.rng.integers(d.assets, size=3)] = d.rng.choice([-1.0, 1.0], 3)
    return d.cap(rows("sparse rows", matrix, None))


def _weighted_norm(d: Draft, label: str, of: Any) -> Term:
    (name, absolute), rates = d.pick(spellings.ABSOLUTE), d.rates()
    return Term(
        f"{label} ({name})", lambda p: rates @ np.abs(of(p)), lambda p: rates @ absolute(p, of(p))
    )


def turnover(d: Draft) -> Term:
    return d.cost_or_cap(_weighted_norm(d, "turnover", lambda p: p.trade), caps=0.8)


def leverage(d: Draft) -> Term:
    return d.cost_or_cap(_weighted_norm(d, "leverage", lambda p: p.y), caps=0.8)


def borrowing(d: Draft) -> Term:
    (name, short), rates = d.pick(spellings.NEGATIVE_PART), d.rates()
    term = Term(
        f"shorts ({name})", lambda p: rates @ np.maximum(-p.y, 0), lambda p: rates @ short(p, p.y)
    )
    return d.cost_or_cap(term, caps=0.2)


def tiered_cost(d: Draft) -> Term:
    """A cost with four kinks: nothing within a band, and steeper beyond twice the band."""
    band = d.rates() * 0.3 / d.assets
    term = Term(
        "tiered trades",
        lambda p: np.maximum(np.abs(p.trade) - [band, 2 * band], 0).sum(),
        lambda p: cp.sum(cp.maximum(0, cp.abs(p.trade) - band, 2 * cp.abs(p.trade) - 3 * band)),
    )
    return d.cost(term)


def quadratic_cost(d: Draft) -> Term:
    (name, squares), rates = d.pick(spellings.SQUARES), d.rates()
    term = Term(
        f"squared trades ({name})",
        lambda p: rates @ p.trade**2,
        lambda p: squares(p, p.trade, rates),
    )
    return d.cost_or_cap(term, caps=0.2)


def power_cost(d: Draft) -> Term:
    (name, raised), rates = d.pick(spellings.POWER), d.rates()
    power = float(d.rng.choice([power for power in POWERS if d.model.confined or power >= 1.5]))
    term = Term(
        f"trades to the power {power:.3g} ({name})",
        lambda p: rates @ np.abs(p.trade) ** power,
        lambda p: rates @ raised(p, p.trade, power),
    )
    return d.cost_or_cap(term, caps=0.15)


def _benchmark(d: Draft) -> np.ndarray:
    return [np.zeros(d.assets), np.full(d.assets, 1 / d.assets), d.model.inside][d.rng.integers(3)]


def tracking_error(d: Draft) -> Term:
    root, benchmark = d.model.root, _benchmark(d)
    term = Term(
        "tracking error",
        lambda p: np.linalg.norm(root @ (p.y - benchmark)),
        lambda p: cp.norm(root @ (p.y - benchmark)),
    )
    return d.cost_or_cap(term, caps=0.8)


def tracking_variance(d: Draft) -> Term:
    root, benchmark = d.model.root, _benchmark(d)
    cov = root.T @ root
    # CVXPY drops the small eigenvalues of a quadratic form, which would be another model.
    if np.linalg.cond(cov) > 1e5:
        root = np.vstack([root, 0.1 * np.eye(d.assets)])
        cov = root.T @ root
    name, variance = d.pick(
        {
            "quad_form": lambda x: cp.quad_form(x, cov, assume_PSD=True),
            "sum_squares": lambda x: cp.sum_squares(root @ x),
        }
    )
    term = Term(
        f"tracking variance ({name})",
        lambda p: np.sum((root @ (p.y - benchmark)) ** 2),
        lambda p: variance(p.y - benchmark),
    )
    return d.cost_or_cap(term, caps=0.4)


def factor_risk(d: Draft) -> Term:
    """Risk under a factor model whose exposures are variables."""
    loadings = d.rng.normal(0, 0.5, (d.rng.integers(1, 4), d.assets))
    specific, squared = 0.3 * d.rates(), d.rng.random() < 0.5

    def value(p: Period) -> float:
        variance = np.sum((loadings @ p.y) ** 2) + np.sum((specific * p.y) ** 2)
        return variance if squared else np.sqrt(variance)

    def typed(p: TypedPeriod) -> cp.Expression:
        exposures, own = p.writer.variable(len(loadings)), cp.multiply(specific, p.y)
        p.writer.define(exposures, loadings @ p.y, equal=True)
        if squared:
            return cp.sum_squares(exposures) + cp.sum_squares(own)
        return cp.norm(cp.hstack([exposures, own]))

    label = "factor variance" if squared else "factor volatility"
    return d.cost_or_cap(Term(label, value, typed), caps=0.5)


def euclidean_norm(d: Draft) -> Term:
    term = Term("norm2", lambda p: np.linalg.norm(p.y), lambda p: cp.norm2(p.y))
    return d.cost_or_cap(term, caps=0.25)


def risk_limit(d: Draft) -> Term:
    paper = dr.Utility.paper("percent")
    utility = dr.Utility.cvar(d.rng.uniform(0.5, 0.99)) if d.rng.random() < 0.6 else paper
    return d.cap(oce_risk(utility))


def _sum_largest(y: cp.Expression, count: int) -> cp.Expression:
    try:
        _ = cp.sum_largest(np.zeros(y.size), count).value
    except ValueError:
        # CVXPY 1.6 cannot evaluate it for all entries.
        return cp.sum(y)
    return cp.sum_largest(y, count)


def concentration(d: Draft) -> Term:
    count = int(d.rng.integers(1, min(5, d.assets) + 1))
    term = Term(
        f"the {count} largest",
        lambda p: np.sort(p.y)[-count:].sum(),
        lambda p: _sum_largest(p.y, count),
    )
    return d.cost_or_cap(term, caps=0.85)


EXTENSIONS = (
    dense_rows,
    sparse_rows,
    turnover,
    leverage,
    borrowing,
    tiered_cost,
    quadratic_cost,
    power_cost,
    tracking_error,
    tracking_variance,
    factor_risk,
    euclidean_norm,
    risk_limit,
    concentration,
)
