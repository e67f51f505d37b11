"""The benchmarks of plans, dated backtests and derivatives run, and compare like with like."""

import re

import pytest

from benchmarks import derivatives, mandates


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
