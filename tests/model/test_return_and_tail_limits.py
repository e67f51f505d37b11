"""`min_return`, `max_cvar` and gross(...), against the same limits written in CVXPY."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxdrport as dr
from tests.helpers import TIGHT

RETURNS = dr.example_returns().loc["1995":"2006"].iloc[:, :8]
ASSETS = RETURNS.columns
MEAN, COV = RETURNS.mean(), RETURNS.cov()
ROOT = np.linalg.cholesky(COV).T
INDEX = pd.Series(np.arange(1, 9) / 36, ASSETS)
UTILITY = dr.Utility.paper(risk_aversion=6)
BASE = {"utility": UTILITY, "benchmark": INDEX, "groups": {"Half": list(ASSETS[:4])}}
LIMITS = ["min_return", "max_cvar", "gross", "gross active"]


def model(mean=MEAN, cov=COV, **given):
    return dr.RobustPortfolio(mean, cov, **BASE | given)


def figure(limit, y, relative, radius):
    """What the limit holds down."""
    own = y - INDEX.to_numpy() if relative else y
    if limit == "min_return":
        return -MEAN.to_numpy() @ own
    if limit == "max_cvar":
        return 3 * cp.norm(ROOT @ own) - MEAN.to_numpy() @ own + 10**0.5 * radius * cp.norm(own)
    return cp.norm1((y - INDEX.to_numpy() * (limit == "gross active"))[:4])


def stated(limit, level):
    return {
        "min_return": {"min_return": -level},
        "max_cvar": {"max_cvar": level, "cvar_level": 0.9},
        "gross": {"constraints": [f"gross(Half) <= {level:.17f}"]},
        "gross active": {"constraints": [f"gross(active(Half)) <= {level:.17f}"]},
    }[limit]


def binding(limit, relative=False, radius=0.0):
    """A level that the best portfolio without the limit misses."""
    free = model(relative=relative, radius=radius).solve().weights.to_numpy()
    value = float(figure(limit, cp.Constant(free), relative, radius).value)
    return value - abs(value) * (0.2 if limit != "max_cvar" or relative else 0.003)


@pytest.mark.parametrize("radius", [0.0, 0.0005])
@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize("limit", LIMITS)
def test_each_limit_and_its_price(limit, relative, radius):
    level, y = binding(limit, relative, radius), cp.Variable(8)
    own = y - INDEX.to_numpy() if relative else y
    gain = dr.worst_case_utility(own, MEAN.to_numpy(), COV.to_numpy(), UTILITY, radius=radius)
    row = figure(limit, y, relative, radius) <= level
    problem = cp.Problem(cp.Maximize(100 * gain), [cp.sum(y) == 1, row])
    best = problem.solve("CLARABEL", **TIGHT["CLARABEL"]) / 100
    ours = model(relative=relative, radius=radius, **stated(limit, level))
    result = ours.solve()
    assert result.stats["stage"] in ("first guess", "active set")
    sign = -1 if limit == "min_return" else 1
    for each in (result, ours.solve("CLARABEL", **TIGHT["CLARABEL"])):
        assert each.objective == pytest.approx(best, abs=1e-7)
        assert each.shadow_prices.iloc[1] == pytest.approx(sign * row.dual_value / 100, rel=0.02)
    if limit == "max_cvar":
        assert result.worst_case_cvar(0.9) == pytest.approx(level)


@pytest.mark.parametrize("limit", LIMITS)
def test_derivatives_match_finite_differences(limit):
    given, rng = stated(limit, binding(limit, radius=0.0005)), np.random.default_rng(0)
    point = {"mean": MEAN, "cov": COV, "radius": pd.Series(0.0005, ASSETS)}
    loss, noise = rng.normal(size=8), rng.normal(size=(8, 8))
    steps = {"mean": 1e-7 * noise[0], "radius": 1e-7 * noise[1], "cov": 1e-9 * (noise + noise.T)}
    gradient = model(**point, **given).solve(eps=1e-11).gradient(loss)
    for name, step in steps.items():
        up, down = (
            model(**point | {name: point[name] + sign * step}, **given).solve(eps=1e-11).weights
            for sign in (1, -1)
        )
        expected = np.sum(np.asarray(getattr(gradient, name)) * step)
        assert loss @ (up - down) / 2 == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("limit", LIMITS)
def test_a_plan_has_the_limit_in_every_period(limit):
    level = binding(limit)
    ours = model(cost=0.001, ahead=[MEAN[::-1].to_numpy()], **stated(limit, level))
    result = ours.solve()
    assert result.objective == pytest.approx(ours.solve("CLARABEL").objective, abs=1e-7)
    for weights in result.plan.to_numpy():
        assert figure(limit, cp.Constant(weights), False, 0.0).value <= level + 1e-8


def test_in_a_backtest_the_limits_count_what_cash_earns():
    rate, past = 0.003, RETURNS.iloc[:120]
    limits = {"target": {"min_return": 0.03}, "tail": {"max_cvar": 0.02}}
    strategies = {k: dr.Robust(0, budget=None, utility=UTILITY, **v) for k, v in limits.items()}
    run = dr.backtest(RETURNS, strategies, 120, 24, risk_free=rate)
    target, tail = (run.weights[name].iloc[0] for name in limits)
    assert rate + (past.mean() - rate) @ target == pytest.approx(0.03)
    deviation = (tail @ past.cov() @ tail) ** 0.5
    assert 19**0.5 * deviation - rate - (past.mean() - rate) @ tail == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"cvar_level": 0.9}, "only with max_cvar"),
        ({"max_cvar": 0.2, "cvar_level": 95}, "cvar_level must lie between 0 and 1"),
        ({"min_return": np.nan}, "min_return"),
        ({"constraints": ["gross(Half) >= 0.1"]}, "only an upper limit"),
        ({"constraints": ["gross(Half) == 0.1"]}, "only an upper limit"),
        ({"constraints": ["gross(Half) + Half <= 1"]}, "only to others of its kind"),
        ({"constraints": ["gross(gross(Half)) <= 1"]}, "no constant or gross"),
        ({"constraints": ["gross(active(Half)) <= 1"], "benchmark": None}, "benchmark"),
    ],
)
def test_wrong_arguments(given, message):
    with pytest.raises(ValueError, match=message):
        model(**given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"min_return": 0.08}, "no mean is above"),
        ({"max_cvar": 12}, "far above any asset's own"),
        ({"max_cvar": 0.2, "cvar_level": 0.05}, "pass cvar_level=0.95"),
    ],
)
def test_likely_slips_get_a_warning(given, message):
    with pytest.warns(UserWarning, match=message):
        model(**given)


def test_the_limits_are_named_in_a_conflict():
    with pytest.raises(dr.InfeasibleError) as caught:
        model(min_return=0.02, max_cvar=0.14).solve()
    assert {"min_return", "max_cvar"} <= set(caught.value.conflict)


def test_a_relative_model_prints_the_contributions_to_its_tracking_error():
    result = model(relative=True).solve()
    active = result.active_weights
    parts = active * (COV @ active) / result.tracking_error
    assert_allclose(parts.sum(), result.tracking_error)
    row = next(line for line in repr(result).splitlines() if line.strip().startswith(ASSETS[0]))
    assert "active risk contribution" in repr(result)
    assert float(row.split()[-1][:-1]) == pytest.approx(100 * parts.iloc[0], abs=1e-3)
