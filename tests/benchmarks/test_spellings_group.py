"""The spellings of a model have one optimal value, and DRADMM finds it from each of them."""

import cvxpy as cp
import pytest

import cvxdrport  # noqa: F401  (registers DRADMM)
from problems.spellings import MODELS

pytestmark = pytest.mark.slow

SPELLINGS = [(name, each) for name, model in MODELS.items() for each in range(model.spellings)]


def optimal_value(name: str, spelling: int, solver: str) -> float:
    model = MODELS[name]
    problem = model.build(10 if model.is_sdp else 20, 0, spelling)
    problem.solve(solver=solver)
    assert problem.status == cp.OPTIMAL
    return problem.value


@pytest.mark.parametrize("name", MODELS)
def test_spellings_agree_under_clarabel(name):
    first, *others = (optimal_value(name, k, "CLARABEL") for k in range(MODELS[name].spellings))
    assert others
    assert others == pytest.approx([first] * len(others), rel=1e-5, abs=1e-7)


@pytest.mark.parametrize(("name", "spelling"), SPELLINGS)
def test_dradmm_finds_the_optimal_value(name, spelling):
    expected = optimal_value(name, 0, "CLARABEL")
    assert optimal_value(name, spelling, "DRADMM") == pytest.approx(expected, rel=1e-5, abs=1e-7)
