"""DRADMM among CVXPY's other solvers: their options, their fallbacks, and plain consoles."""

import io
import math
import pickle
from contextlib import redirect_stdout

import cvxpy as cp
import pytest
from cvxpy.reductions.solvers import defines

import cvxdrport as dr
from cvxdrport.solver.log import Log
from cvxdrport.solver.settings import Settings
from tests.helpers import UTILITY, market, sdp

MEAN, COV = market(3)
needs_1_9 = pytest.mark.skipif(not hasattr(cp.constraints, "SvecPSD"), reason="needs CVXPY 1.9")


def typed():
    return dr.RobustPortfolio(MEAN, COV, utility=UTILITY, lower=0).to_cvxpy()


def linear():
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.sum(x)), [x >= 1])


@pytest.mark.parametrize("options", [{"method": "paper"}, {"method": "reduced"}, {"rho_x": 1.0}])
def test_a_refusal_is_a_value_error_that_solver_path_passes_over(options):
    problem = linear()
    with pytest.raises(ValueError, match=next(iter(options))) as caught:
        problem.solve(solver="DRADMM", **options)
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), cp.SolverError)
    assert problem.solve(solver_path=[("DRADMM", options), "CLARABEL"]) == pytest.approx(2)
    assert problem.solver_stats.solver_name == "CLARABEL"


@pytest.mark.parametrize(
    "path",
    [["DRADMM", "CLARABEL"], [("dradmm", {"eps": 1e-6}), ("CLARABEL", {"max_iter": 50})]],
)
def test_a_method_beside_a_solver_path_is_for_dradmm_alone(path):
    problem = linear()
    assert problem.solve(solver_path=path, method="reduced") == pytest.approx(2)
    assert problem.solver_stats.solver_name == "CLARABEL"
    assert problem.solve(solver_path=path[::-1], method="reduced") == pytest.approx(2)
    assert problem.solve(solver_path=path, method="conic") == pytest.approx(2)
    assert problem.solver_stats.extra_stats["method"] == "conic"
    with pytest.raises(KeyError, match="redcued"):
        problem.solve(solver_path=path, method="redcued")


@pytest.mark.parametrize("choice", [{}, {"solver": "CLARABEL"}, {"solver_path": ["SCS"]}])
def test_a_method_without_dradmm_says_how_to_give_each_solver_its_options(choice):
    with pytest.raises(KeyError, match=r"option of DRADMM only.*solver_path=\[\('DRADMM', "):
        linear().solve(method="reduced", **choice)


def test_other_options_beside_a_solver_path_go_to_every_solver():
    x = cp.Variable()
    problem = cp.Problem(cp.Maximize(cp.log(x)), [x <= math.e])
    with pytest.raises(TypeError, match="polish"):
        problem.solve(solver_path=["DRADMM", "CLARABEL"], polish=False)
    shared = {"max_iter": 50, "tol_feas": 1e-7, "time_limit": 60}
    assert problem.solve(solver_path=["DRADMM", "CLARABEL"], **shared) == pytest.approx(1)


class Renamed(dr.DRADMM):
    def name(self):
        return "RENAMED"


class Limited(Renamed):
    def __init__(self, max_iters):
        super().__init__()
        self.options = {"max_iters": max_iters}

    def solve_via_data(self, data, warm_start, verbose, solver_opts, solver_cache=None):
        return super().solve_via_data(data, warm_start, verbose, self.options, solver_cache)


def copied():
    return pickle.loads(pickle.dumps(dr.DRADMM()))


@pytest.mark.parametrize(
    ("first", "second", "reuses"),
    [
        (dr.DRADMM, dr.DRADMM, True),
        (dr.DRADMM, lambda: "DRADMM", True),
        (lambda: "DRADMM", dr.DRADMM, True),
        (copied, copied, True),
        (Renamed, Renamed, True),
        (dr.DRADMM, Renamed, False),
        (Renamed, lambda: "DRADMM", False),
    ],
)
def test_equal_solvers_share_what_was_compiled_and_presolved(first, second, reuses):
    y, mean = cp.Variable(3), cp.Parameter(3, value=MEAN)
    goal = cp.Maximize(dr.worst_case_utility(y, mean, COV, UTILITY))
    problem = cp.Problem(goal, [cp.sum(y) == 1, y >= 0])
    problem.solve(solver=first())
    compiled, mean.value = problem._cache.param_prog, MEAN[::-1]
    value = problem.solve(solver=second())
    assert (problem._cache.param_prog is compiled) == reuses
    assert ("presolve" in problem.solver_stats.extra_stats["reused"]) == reuses
    assert (len({first(), second()}) == 1) == reuses
    assert value == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-6)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_objects_of_a_subclass_keep_their_own_attributes():
    problem, patient = typed(), Limited(1000)
    problem.solve(solver=Limited(1))
    assert problem.status == "user_limit"
    for reuses in (False, True):
        problem.solve(solver=patient)
        assert problem.status == "optimal"
        assert bool(problem.solver_stats.extra_stats["reused"]) == reuses


@pytest.mark.parametrize("solver", ["DRADMM", dr.DRADMM()])
def test_a_lack_of_memory_is_a_memory_error_that_solver_path_passes_over(solver, monkeypatch):
    problem = typed()
    monkeypatch.setenv("CVXDRPORT_MEMORY_LIMIT", "1e-9")
    with pytest.raises(MemoryError, match="CVXDRPORT_MEMORY_LIMIT"):
        problem.solve(solver=solver, method="paper")
    problem.solve(solver_path=[("DRADMM", {"method": "paper"}), "CLARABEL"])
    assert problem.solver_stats.solver_name == "CLARABEL"


@needs_1_9
@pytest.mark.filterwarnings("ignore:The default solvers")
@pytest.mark.parametrize(
    ("limit", "chosen"), [("inf", "DRADMM"), ("1e-9", "CLARABEL"), ("plenty", "CLARABEL")]
)
def test_cvxpys_search_for_a_solver_is_never_raised_at(limit, chosen, monkeypatch):
    problem = typed()
    monkeypatch.setenv("CVXDRPORT_MEMORY_LIMIT", limit)
    monkeypatch.delitem(defines.SOLVER_MAP_CONIC, "SCS")
    monkeypatch.setattr(defines, "INSTALLED_SOLVERS", ["DRADMM", "CLARABEL"])
    problem.solve()
    assert problem.solver_stats.solver_name == chosen


@needs_1_9
def test_can_solve_answers_a_direct_question():
    from cvxpy.problems.problem_form import ProblemForm

    solver, R = dr.DRADMM(), cp.Variable((50_000, 50_000))
    huge = cp.Problem(cp.Minimize(R[0, 0]), [cp.constraints.PSD(R)])
    assert not solver.can_solve(ProblemForm(huge))
    assert solver.can_solve(ProblemForm(typed()))


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ({"eps_abs": 1e-4, "eps_rel": 1e-6}, {"eps": 1e-6}),
        ({"eps_abs": 1e-4, "eps_rel": 0}, {"eps": 1e-4}),
        ({"tol_feas": 1e-5, "tol_gap_abs": 1e-7, "tol_gap_rel": 1e-6}, {"eps": 1e-7}),
        ({"eps": 1e-9, "tol_feas": 1e-5, "eps_abs": None}, {"eps": 1e-9}),
        ({"max_iter": 7, "time_limit_secs": 2}, {"max_iters": 7, "time_limit": 2}),
        ({"time_limit_secs": 0}, {}),
        ({"method": "paper", "eps_rel": 1e-3}, {"method": "paper", "eps": 1e-3}),
    ],
)
def test_other_solvers_spellings(theirs, ours):
    assert Settings.from_options(theirs) == Settings.from_options(ours)


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("SCS", {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iters": 50_000, "time_limit_secs": 60}),
        ("CLARABEL", {"tol_feas": 1e-7, "tol_gap_rel": 1e-7, "max_iter": 200, "time_limit": 60}),
    ],
)
def test_one_changed_word_is_enough(solver, options):
    value = typed().solve(solver=solver, **options)
    assert typed().solve(solver="DRADMM", **options) == pytest.approx(value, rel=1e-4)
    model = dr.RobustPortfolio(MEAN, COV, utility=UTILITY, lower=0)
    assert model.solve(**options).objective == pytest.approx(value, rel=1e-4)


def test_the_options_keep_their_released_defaults():
    assert Settings.from_options({}) == Settings("auto", 1e-8, 20_000, math.inf, True)
    paper = Settings("paper", 1e-5, 50_000, math.inf, True, 1.0, 1.618, True)
    assert Settings.from_options({"method": "paper"}) == paper


@pytest.mark.parametrize(
    ("encoding", "shown"), [("cp1252", "Sigma"), ("ascii", "Sigma"), ("utf-8", "Σ")]
)
def test_the_log_suits_the_console(encoding, shown):
    inner = sdp(MEAN, COV, symmetric=False)
    lopsided = inner.value + inner.R[0, 1]
    problem = cp.Problem(cp.Maximize(lopsided), [*inner.blocks, cp.sum(inner.y) == 1])
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as console:
        problem.solve(solver="DRADMM", verbose=True)
        Log(0.0).row(1, "ℓ1", [0.0], 0.0)
    log = console.buffer.getvalue().decode(encoding)
    assert f"{shown} is not symmetric" in log
    assert "ℓ1".encode(encoding, "backslashreplace").decode(encoding) in log
