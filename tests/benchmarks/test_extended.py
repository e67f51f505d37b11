"""The extended models, their bound and their report. Nothing here depends on a measured time."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import general, libraries, presets, report, suite
from benchmarks.contenders import IN_CVXPY
from benchmarks.extended import accuracy, tables
from benchmarks.runner import Limits
from problems import extended as models
from problems.general import lasso
from problems.instances import Instance

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", ["dense", "factor"])
@pytest.mark.parametrize("name", models.MODELS)
def test_numpy_and_the_bound_agree_with_the_typed_problem(name, kind):
    model = models.model(name, kind, 48, 0.001, 1)
    problem = model.problem()
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9)
    best, held = problem.var_dict["weights"].value, np.full(model.shape, 1 / 48)
    assert accuracy.objective(model, best) == pytest.approx(problem.value, rel=1e-9)
    assert accuracy.violation(model, best) < 1e-7 < accuracy.violation(model, 1.001 * best)
    assert accuracy.upper_bound(model, [held, best]) == pytest.approx(problem.value, rel=1e-4)
    assert accuracy.upper_bound(model, [held, np.roll(best, 1)]) > problem.value
    for limit in model.limits:
        assert np.max(limit.value(best) - limit.level) == pytest.approx(0, abs=1e-6)


def test_a_small_run(tmp_path):
    instance = Instance("dense", 10, 0.001, True, model="periods", periods=2)
    plan = {instance: [IN_CVXPY, "CLARABEL:cvxpy", "OSQP:cvxpy"]}
    runs = suite.run(plan, Limits(600, 8), tmp_path / "runs.csv")
    assert runs.accurate.tolist() == [True, True, False]
    text = report.write(runs, tmp_path, 1, 600)
    assert "| dense 10 | 2 periods | 1/1 |" in text
    assert "– (0/1)" in text


def made_up(*rows):
    columns = ["contender", "kind", "assets", "model", "periods", "warm_solver", "cold_mb"]
    return pd.DataFrame(rows, columns=columns).assign(cost=0.001, seed=0, accurate=True)


def test_the_speed_targets():
    runs = made_up(
        *((IN_CVXPY, "dense", 200, name, 1, 1.0, 90) for name in ("rows", "turnover")),
        (tables.CLARABEL, "dense", 200, "rows", 1, 54.0, 90),
        (tables.CLARABEL, "dense", 200, "turnover", 1, 1.5, 90),
    )
    table = tables.targets(runs)
    assert table.measured.tolist() == ["9× faster", "1.5× faster"]
    assert table.met.tolist() == ["yes", "**no**"]
    assert "turnover" in table.work[1]
    assert tables.targets(runs.assign(accurate=[False, True, True, True])).met[0] == "**no**"


def test_the_growth_targets():
    runs = made_up(
        (IN_CVXPY, "factor", 2000, "rows", 1, 1.0, 100),
        (IN_CVXPY, "factor", 20_000, "rows", 1, 16.0, 300),
        (IN_CVXPY, "dense", 200, "periods", 4, 1.0, 100),
        (IN_CVXPY, "dense", 200, "periods", 40, 12.0, 2000),
    )
    assert tables.targets(runs).met.tolist() == ["**no**", "yes", "yes", "**no**"]


def test_the_full_plan_has_data_for_every_target():
    plan = presets.plan("full", None, group="extended")
    runs = pd.DataFrame(
        vars(instance) | {"contender": name} for instance, names in plan.items() for name in names
    )
    table = tables.targets(runs.assign(warm_solver=1.0, cold_mb=1.0, accurate=True))
    assert table.models.tolist() == [12] * 6 + [11] * 4 + [1] * 2
    assert not any(instance.model for instance in presets.plan("full", None, group="paper"))


def test_the_comparison_on_other_libraries_models(capsys):
    libraries.main(["--assets", "12", "--seeds", "1", "--only", "Sharpe", "--time-limit", "600"])
    assert capsys.readouterr().out.count("| 12 | 1/1 |") == 4


def test_the_general_comparison(capsys):
    general.main(["--sizes", "20", "--seeds", "1", "--time-limit", "600"])
    printed = capsys.readouterr().out
    assert all(row in printed for row in ("| LP | 3/3 |", "| QP | 3/3 |", "| SOCP | 2/2 |"))
    with pytest.warns(UserWarning):
        assert not general.compare(general._builder(lasso, 20, 0), 1e-9)["agrees"]
