"""The rows for a desk's terms, and the out-of-sample table. Nothing here depends on a time."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvxdrport as dr
from benchmarks import desk_targets, out_of_sample, presets, report, suite
from benchmarks.contenders import MODEL
from benchmarks.extended.accuracy import figures
from benchmarks.runner import Limits
from problems import desk
from problems.instances import Instance
from tests.helpers import referee

pytestmark = pytest.mark.slow


def test_a_small_run_has_both_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(desk_targets, "DENSE_ASSETS", 20)
    monkeypatch.setattr(desk_targets, "FACTOR_ASSETS", 40)
    plan = presets.plan("quick", None, group="desk")
    runs = suite.run(plan, Limits(600, 8), tmp_path / "runs.csv")
    assert runs.accurate.tolist() == [True] * 4
    assert report.write(runs, tmp_path, 1, 600).count("With a radius, Costs and a tracking") == 2


def test_the_judge_sees_a_missing_term():
    instance = Instance("dense", 20, 0.001, True, model=desk.DESK)
    given = desk.arguments(instance)
    best, exact, free = figures(
        desk.model(instance),
        [
            dr.RobustPortfolio(**given | change).solve().weights
            for change in ({}, {"radius": 0}, {"max_tracking_error": None})
        ],
    )
    assert best["objective"] == pytest.approx(best["bound"], rel=1e-6)
    assert exact["objective"] < best["objective"] - 1e-6 and free["violation"] > 1e-3


@pytest.mark.parametrize(
    ("ours", "accurate", "met"), [(1.0, True, "yes"), (3.0, True, "**no**"), (1.0, False, "**no**")]
)
def test_the_targets(ours, accurate, met):
    rows = [
        (MODEL, "desk", 500, ours, accurate),
        ("CLARABEL:socp", "desk", 500, 20.0, True),
        (MODEL, "desk", 10_000, 4 * ours, accurate),
        (MODEL, "plain", 10_000, 1.0, True),
    ]
    runs = pd.DataFrame(rows, columns=["contender", "model", "assets", "warm_total", "accurate"])
    table = desk_targets.targets(runs.assign(warm_solver=runs.warm_total, cost=0.001, seed=0))
    assert table.measured.tolist() == [f"{20 / ours:.3g}× faster", f"{4 * ours:.3g}× as much"]
    assert table.met.tolist() == [met, met]


def test_the_long_only_yardstick_has_the_least_variance():
    past, y = 100 * dr.example_returns()["2002":"2006"], cp.Variable(30, nonneg=True)
    referee(cp.Problem(cp.Minimize(cp.quad_form(y, past.cov().to_numpy())), [cp.sum(y) == 1]))
    np.testing.assert_allclose(out_of_sample.long_minimum_variance(past / 100), y.value, atol=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_published_column_for_the_industries(ff48_path, request):
    _, *market = next(out_of_sample.markets(str(ff48_path)))
    page = (request.config.rootpath / "docs" / "robustness.md").read_text("utf-8")
    for name, cell in out_of_sample.cells(*market).items():
        assert f"| {name} | {cell} |" in page
