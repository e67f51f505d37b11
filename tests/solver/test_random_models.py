"""The first seeds of `python -m benchmarks stress`, and those that once failed."""

import pytest

from problems.stress import run

HARD = [1892, 2078, 3758, 4312, 4872]
HARD_VARIED = [1045, 1651, 3139, 3493, 8533, 11892, 15073, 15183, 15359, 18349, 18632, 19183]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(150), *HARD])
def test_base_model_agrees_with_clarabel(seed):
    outcome = run(seed, plain=True)
    assert outcome.verdict == "right", str(outcome)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(200), *HARD_VARIED])
def test_extended_and_rescaled_model_agrees_with_clarabel(seed):
    outcome = run(seed, family="standard")
    assert outcome.verdict == "right", str(outcome)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("family", ["flat", "huge", "atoms"])
def test_composition_of_atoms_agrees_with_clarabel(family, seed):
    outcome = run(seed, family=family)
    assert outcome.verdict == "right", str(outcome)
