"""Working sets, on models small enough for Clarabel to referee."""

import numpy as np
import pytest

import cvxdrport as dr
from cvxdrport.solver import working_set
from problems import extended as models
from problems.instances import Instance
from tests.helpers import referee, solve


@pytest.fixture
def listed(monkeypatch):
    """Working sets for problems of any size. Records whether each attempt gave a point."""
    results, attempt = [], working_set.solve

    def recording(*arguments):
        results.append(attempt(*arguments))
        return results[-1]

    monkeypatch.setattr(working_set, "LEAST_VARIABLES", 100)
    monkeypatch.setattr(working_set, "LARGEST_SHARE", 0.9)
    monkeypatch.setattr(working_set, "solve", recording)
    return lambda: any(each is not None for each in results)


@pytest.mark.parametrize("kind", ["factor", "dense"])
@pytest.mark.parametrize("name", ["rows", "norm_penalty", "power_cost", "quadratic_cost"])
def test_typed_models(listed, name, kind):
    problem = models.build(name, kind, 160, 0.002, 1)
    value = solve(problem)
    assert listed()
    assert problem.solver_stats.extra_stats["stage"] == "working set"
    assert value == pytest.approx(referee(problem), rel=1e-6)


TRACKING = {"benchmark": np.full(400, 1 / 400), "max_tracking_error": 0.02}


@pytest.mark.parametrize("more", [{}, {"radius": 0.005}, {"max_turnover": 0.5}, TRACKING])
def test_the_model_cold_and_warm(listed, more):
    given = Instance.of("factor", 400, 0.001, True, 0).arguments() | more
    last = None
    for tilt in (0.0, 0.002):
        model = dr.RobustPortfolio(**given | {"mean": given["mean"] + tilt * np.sin(range(400))})
        last = model.solve(warm_start=last)
        assert last.status == "optimal"
        assert last.objective == pytest.approx(model.solve("CLARABEL").objective, rel=1e-6)
    # A limit on turnover or risk rules working sets out.
    assert listed() == (more.keys() <= {"radius"})
