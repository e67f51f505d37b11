"""The radius, objective, costs and limits that `RobustPortfolio` takes by keyword."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

import cvxdrport as dr
from problems.stress.extensions import POWERS, Draft
from problems.stress.terms import Term, lost_utility, oce_risk

# The share of models with each of the terms.
SHARE = 0.35


def goal(d: Draft) -> Term:
    """The utility or the OCE risk, with or without a radius."""
    rng, model, radius = d.rng, d.model, None
    utility = dr.Utility(model.slopes, model.intercepts)
    if rng.random() < 1.5 * SHARE:
        radius = 10 ** rng.uniform(-2, 0.5) * _sometimes_free(d)
    oce = rng.random() < SHARE and model.slopes.min() < 1 < model.slopes.max()
    term = (oce_risk if oce else lost_utility)(utility, radius)
    given = {"objective": "oce_risk"} if oce else {}
    if radius is None:
        return replace(term, keywords=given)
    given["radius"] = model.scale * radius
    return replace(term, label=f"{term.label} with a radius", keywords=given)


def impact(d: Draft) -> Term:
    power = float(d.rng.choice([power for power in POWERS if d.model.confined or power >= 1.5]))
    rates = _rates(d)
    paying = np.flatnonzero(rates)
    return Term(
        f"impact to the power {power:.3g}",
        lambda p: rates @ np.abs(p.trade) ** power,
        lambda p: rates[paying] @ cp.abs(p.trade[paying]) ** power,
        keywords={"impact": d.model.scale * rates, "power": power},
    )


def borrow(d: Draft) -> Term:
    fees = _rates(d)
    return Term(
        "borrow fees",
        lambda p: fees @ np.maximum(-p.y, 0),
        lambda p: fees @ cp.pos(-p.y),
        keywords={"borrow": d.model.scale * fees},
    )


def tracking(d: Draft) -> Term:
    benchmark = [np.full(d.assets, 1 / d.assets), d.model.inside][d.rng.integers(2)]
    return _risk_cap(d, "max_tracking_error", benchmark, benchmark=benchmark)


def volatility(d: Draft) -> Term:
    return _risk_cap(d, "max_volatility", np.zeros(d.assets))


def _risk_cap(d: Draft, keyword: str, centre: np.ndarray, **given: Any) -> Term:
    root = d.model.root
    risk = Term(
        keyword,
        lambda p: np.linalg.norm(root @ (p.y - centre)),
        lambda p: cp.norm(root @ (p.y - centre)),
    )
    # A level must not be negative, and at 0 no referee can tell what is feasible.
    level = max(float(d.cap(risk).level), 1e-3)
    return replace(risk, level=level, keywords=given | {keyword: d.model.scale * level})


def _sometimes_free(d: Draft) -> np.ndarray:
    """Rates of about 1, of which some, but never all, may be 0."""
    free = d.rng.random(d.assets) < d.rng.choice([0.0, 0.3])
    return d.rates() * (~free | free.all())


def _rates(d: Draft) -> np.ndarray:
    return 10 ** d.rng.uniform(-3 if d.model.confined else -1, 1) * _sometimes_free(d)


def added(d: Draft) -> tuple[Term, ...]:
    """A random few of the costs and limits."""
    return tuple(
        make(d) for make in (impact, borrow, tracking, volatility) if d.rng.random() < SHARE
    )
