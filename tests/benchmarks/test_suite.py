"""The suite's judging and reporting. Nothing here depends on how long a solve takes."""

import numpy as np
import pytest

import cvxdrport as dr
from benchmarks import presets, report, suite
from benchmarks.__main__ import COMMANDS, main
from benchmarks.contenders import MODEL
from benchmarks.runner import Limits, measure
from problems import accuracy
from problems.instances import Instance
from tests.helpers import TIGHT

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("constrained", [False, True])
def test_the_bound_holds_from_any_weights_and_is_tight_at_the_best(constrained):
    arguments = Instance("dense", 20, 0.001, constrained).arguments()
    best = dr.RobustPortfolio(**arguments).solve("CLARABEL", **TIGHT["CLARABEL"])
    assert accuracy.upper_bound(arguments, best.weights) == pytest.approx(best.objective, rel=1e-4)
    assert accuracy.upper_bound(arguments, np.full(20, 0.05)) > best.objective + 1e-3


def test_a_small_run(tmp_path):
    contenders = [MODEL, "DRADMM:sdp", "CLARABEL:sdp", "CLARABEL:socp", "OSQP:socp"]
    runs = suite.run(
        {Instance("dense", 10, 0.001, True): contenders}, Limits(600, 8), tmp_path / "runs.csv"
    )
    assert runs.accurate.tolist() == [True] * 4 + [False]
    assert runs.status.iloc[-1].startswith("SolverError")
    assert "| dense 10 | OSQP:socp | 0/1 |" in report.write(runs, tmp_path, 1, 600)
    assert {path.name for path in tmp_path.iterdir()} == {
        "runs.csv",
        "report.md",
        "scaling.png",
        "profile.png",
    }


@pytest.mark.parametrize(
    ("limits", "status"), [(Limits(0, 8), "time limit"), (Limits(600, 0), "memory limit")]
)
def test_limits_end_a_run(limits, status):
    assert measure("CLARABEL:sdp", Instance("dense", 48, 0.0, False), limits) == {"status": status}


def test_other_solvers_get_both_forms():
    names = {name for names in presets.plan("quick", None, ["MOSEK"]).values() for name in names}
    assert {"MOSEK:sdp", "MOSEK:socp"} <= names


@pytest.mark.parametrize("name", COMMANDS)
def test_each_subcommand_takes_its_own_options(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    assert f"usage: python -m benchmarks {name}" in capsys.readouterr().out


def test_options_alone_are_those_of_the_comparison_of_solvers(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["--preset", "none"])
    assert "benchmarks solvers: error: argument --preset" in capsys.readouterr().err
