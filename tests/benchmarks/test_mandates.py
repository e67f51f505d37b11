"""The benchmarks of plans, backtests, derivatives and relax run, and compare like with like."""

import re

import pytest

from benchmarks import derivatives, mandates, relax

pytestmark = pytest.mark.slow


def test_both_solvers_get_the_same_plan(capsys):
    mandates.main(["--assets", "30"])
    out = capsys.readouterr().out
    differences = [float(each) for each in re.findall(r"at most (\S+)%", out)]
    assert len(differences) == 2 and max(differences) < 2
    assert "in the solver" in out


@pytest.mark.filterwarnings("ignore")
def test_our_gradient_and_diffcps_best_match_the_differences():
    pytest.importorskip("diffcp")
    ours, _, theirs = derivatives.compare(10, 0)
    assert ours["error"] < 1e-6 and theirs["error"] < 1e-2


def test_both_solvers_let_the_limits_give_way_as_far(capsys):
    relax.main(["--assets", "30", "--seeds", "1"])
    differences = re.findall(r"at most (\S+)%", capsys.readouterr().out)
    assert len(differences) == len(relax.CONFLICTS) and max(map(float, differences)) < 1
