"""The first seeds of `python -m benchmarks.stress`, and those that once failed."""

import pytest

from benchmarks.random_models import ROUTES, draw, solve, verdict

HARD = [1892, 2078, 3758, 4312]


@pytest.mark.parametrize("seed", [*range(150), *HARD])
def test_answer_agrees_with_clarabel(seed):
    model = draw(seed)
    assert verdict(model, *solve(model, ROUTES[seed % len(ROUTES)])) == "right"


def test_the_referee_catches_wrong_answers():
    model = next(
        m for m in map(draw, range(99)) if m.mean.size > 4 and solve(m, "direct")[0] == "optimal"
    )
    _, weights = solve(model, "direct")
    assert verdict(model, "infeasible", None).startswith("wrong")
    assert verdict(model, "unbounded", None).startswith("wrong")
    assert verdict(model, "optimal", 1.001 * weights).startswith("wrong")
    assert verdict(model, "optimal", weights + 0.01 * (weights[::-1] - weights)).startswith("wrong")
