"""A reduction that follows new numbers gives what a new one would, or says that it cannot."""

import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from cvxdrport.plugin import solver as plugin
from cvxdrport.presolve.driver import SolveCache, solve_program
from cvxdrport.solver.progress import Budget
from cvxdrport.solver.settings import Settings
from problems import extended as models
from problems.stress.cases import draw
from tests.helpers import referee, solve


def copy_of(problem):
    """For another solver, which would make the problem itself forget its last solve."""
    return cp.Problem(problem.objective, problem.constraints)


@pytest.mark.parametrize("name", models.MODELS)
def test_the_usual_parameters_only_move_numbers(name):
    market, rng = models.market("dense", 24, 0.002, 0, 2), np.random.default_rng(1)
    mean, held = cp.Parameter(24, value=market.mean), cp.Parameter(24, value=market.held)
    make = models.MODELS[name]
    problem = make(replace(market, typed_mean=mean, typed_held=held)).problem()
    solve(problem)
    for _ in range(3):
        mean.value = market.mean + rng.normal(0, 0.002, 24)
        held.value = rng.dirichlet(np.full(24, 300.0))
        assert solve(problem) == pytest.approx(referee(copy_of(problem)), rel=1e-6)
        assert "presolve" in problem.solver_stats.extra_stats["reused"]


def test_the_tightest_of_several_bounds_may_change():
    x, caps = cp.Variable(3), cp.Parameter(2)
    constraints = [x <= caps[0], 2 * x <= caps[1], x >= 0]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 5)), constraints)
    for levels, tight, planned in (([1, 4], 0, False), ([3, 4], 1, True), ([1, 6], 0, True)):
        caps.value = levels
        solve(problem, "conic")
        assert ("presolve" in problem.solver_stats.extra_stats["reused"]) == planned
        np.testing.assert_allclose(x.value, min(caps.value[0], caps.value[1] / 2))
        assert constraints[tight].dual_value.min() > 0 == constraints[1 - tight].dual_value.max()
    caps.value = [-1, 4]
    problem.solve(solver="DRADMM")
    assert problem.status == "infeasible"


def test_a_line_that_was_hidden_may_come_to_bind():
    x, floor = cp.Variable(2), cp.Parameter()
    cost = cp.sum(cp.maximum(x - 1, 1 - x, floor)) + cp.sum_squares(x - 1.2)
    problem = cp.Problem(cp.Minimize(cost))
    for level, planned in ((-1, False), (-2, True), (0.5, False), (0.1, True), (-1, False)):
        floor.value = level
        assert solve(problem, "conic") == pytest.approx(referee(copy_of(problem)), abs=1e-7)
        assert ("presolve" in problem.solver_stats.extra_stats["reused"]) == planned


def posed_program(seed, monkeypatch):
    """The conic data of a stress case, or None if it does not go through CVXPY."""
    seen = []

    def capture(program, *arguments):
        seen.append(program)
        return solve_program(program, *arguments)

    monkeypatch.setattr(plugin, "solve_program", capture)
    draw(seed, family="standard").solve(max_iters=1)
    return seen[0] if seen and not seen[0].psd else None


def disturbed(program, rng):
    """A few constants, costs or entries change: a little, in sign, or from or to 0."""
    values = [program.b.copy(), program.q.copy(), program.G.value.copy()]
    part = values[kind := rng.integers(3)]
    chosen = rng.integers(part.size, size=rng.integers(1, 4))
    typical = np.abs(part).mean() * (kind < 2) * (rng.random() < 0.3)
    factors = rng.choice([1.1, 0.7, 1.01, -1.0, 0.0 if kind < 2 else 2.0], chosen.size)
    part[chosen] = part[chosen] * factors + typical * rng.normal(0, 0.1, chosen.size)
    return replace(program, b=values[0], q=values[1], G=program.G.valued(values[2]))


def followed(seed, monkeypatch, trials):
    """For each disturbed program that the plan takes: its report, and a cold solve's."""
    rng, settings = np.random.default_rng(seed), Settings(max_iters=1500)
    if (program := posed_program(seed, monkeypatch)) is None or not program.G.value.size:
        return
    for _ in range(trials):
        cache, new = SolveCache(), disturbed(program, rng)
        solve_program(program, Settings(max_iters=1), Budget(Settings(max_iters=1)), cache)
        cache.problem = None
        planned = solve_program(new, settings, Budget(settings), cache)
        if "presolve" in planned.stats["reused"]:
            yield planned, solve_program(new, settings, Budget(settings), SolveCache())


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 120, 30))
def test_whatever_changes_a_plan_is_right_or_refused(first, monkeypatch):
    warnings.simplefilter("ignore")
    pairs = [pair for seed in range(first, first + 30) for pair in followed(seed, monkeypatch, 4)]
    assert len(pairs) > 10
    for planned, cold in pairs:
        if cold.status in ("optimal", "infeasible", "unbounded"):
            assert planned.status == cold.status
            assert planned.objective == pytest.approx(cold.objective, rel=1e-6, nan_ok=True)
