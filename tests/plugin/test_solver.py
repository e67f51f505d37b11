import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import cvxdrport as dr
from tests.helpers import UTILITY, market, referee, sdp, solve

MEAN, COV = market(6)


def build():
    return dr.RobustPortfolio(MEAN, COV, utility=UTILITY, cost=1, lower=0).to_cvxpy()


@pytest.mark.slow
@pytest.mark.parametrize(
    "order", ["cvxdrport, cvxpy", "cvxpy, cvxdrport", "cvxdrport.model.solve.forms, cvxpy"]
)
def test_import_registers_the_solver_and_leaves_the_defaults(order):
    script = """
import {}
x, S = cvxpy.Variable(), cvxpy.Variable((2, 2), PSD=True)
for objective in (abs(1) * x, x**2, cvxpy.trace(S) + x):
    problem = cvxpy.Problem(cvxpy.Minimize(objective), [x >= 1])
    problem.solve()
    print(problem.solver_stats.solver_name)
"""
    use = "problem.solve(solver=cvxpy.DRADMM); assert 'DRADMM' in cvxpy.installed_solvers()"

    def run(code):
        return subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout

    assert run(script.format(order) + use) == run(script.format("cvxpy"))


@pytest.mark.parametrize("solver", ["dradmm", dr.DRADMM()])
def test_by_name_or_instance(solver):
    problem = build()
    assert problem.solve(solver=solver, method="reduced") == pytest.approx(
        referee(build()), rel=1e-7
    )
    stats = problem.solver_stats
    assert stats.solver_name == "DRADMM"
    assert stats.num_iters > 0
    assert stats.solve_time > stats.setup_time > 0
    assert stats.extra_stats["polished"]
    assert 0 < stats.extra_stats["kkt_residual"] < 1e-8


def test_the_stats_and_the_log_name_the_stage(capsys):
    def stage(problem, **options):
        problem.solve(solver="DRADMM", verbose=True, **options)
        found = problem.solver_stats.extra_stats["stage"]
        assert f"stage:   {found}" in capsys.readouterr().out
        return found

    y, risks = cp.Variable(4), np.array([1.0, 2, 3, 4])
    variance = cp.Minimize(cp.sum_squares(cp.multiply(risks, y)) + y[3])
    assert stage(cp.Problem(variance, [cp.sum(y) == 1])) == "first guess"
    long_only = cp.Problem(variance, [cp.sum(y) == 1, y >= 0, y <= 0.5])
    assert [stage(long_only), stage(long_only)] == ["active set", "warm start"]
    linear = cp.Problem(cp.Minimize(risks @ y), long_only.constraints)
    assert stage(linear, polish=False) == "admm"
    assert stage(build(), method="paper") == "paper"


def test_the_log(capsys):
    build().solve(solver="DRADMM")
    assert not capsys.readouterr().out
    build().solve(solver="DRADMM", verbose=True)
    log = capsys.readouterr().out
    for part in ("recognised: 5", "method:   reduced", "pri res", "status:  optimal", "timings"):
        assert part in log


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maxiters": 5}, "Unknown option 'maxiters'.*Did you mean 'max_iters'"),
        ({"rho_x": 1e-3}, "Unknown option 'rho_x'"),
        ({"eps_abs": -1}, "eps_abs must be a positive"),
        ({"tol_feas": False}, "tol_feas must be a positive"),
        ({"max_iter": 0}, "max_iter must be a whole"),
        ({"method": "newton"}, "method must be one of"),
        ({"eps": 0}, "eps must be a positive"),
        ({"eps": float("nan")}, "eps must be a positive"),
        ({"max_iters": 1.5}, "max_iters must be a whole"),
        ({"time_limit": "1"}, "time_limit must be a positive"),
        ({"polish": "no"}, "polish must be True or False"),
        ({"sigma": 2}, "sigma is an option of Algorithm 1"),
        ({"method": "paper", "tau": 1.7}, "tau must be below"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        build().solve(solver="DRADMM", **options)


def test_other_solvers_keep_cvxpys_meaning_of_method():
    with pytest.raises(KeyError):
        build().solve(solver="SCS", method="paper")


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_data_that_is_not_finite(bad):
    x = cp.Variable(2)
    for problem in (
        cp.Problem(cp.Minimize(np.array([1, bad]) @ x), [x >= 0]),
        cp.Problem(cp.Minimize(cp.sum(x)), [x >= np.array([0, bad])]),
    ):
        with pytest.raises(ValueError, match=r"NaN|[Ii]nf"):
            problem.solve(solver="DRADMM")


@pytest.mark.skipif(not hasattr(cp.constraints, "SvecPSD"), reason="needs CVXPY 1.9")
def test_a_typed_sdp_that_cannot_fit_is_refused_before_it_is_compiled():
    R = cp.Variable((50_000, 50_000))
    with pytest.raises(MemoryError, match="worst_case_utility"):
        cp.Problem(cp.Minimize(R[0, 0]), [cp.constraints.PSD(R)]).solve(solver="DRADMM")


def parametrised():
    cost, floor, previous = cp.Parameter(nonneg=True), cp.Parameter(), cp.Parameter(6)
    inner, trades, mix = sdp(MEAN, COV), cp.Variable(6), cp.Parameter(6)
    constraints = [cp.sum(inner.y) == 1, trades == inner.y - previous, mix @ inner.y >= floor]
    problem = cp.Problem(
        cp.Maximize(inner.value - cost * cp.norm1(trades)), inner.blocks + constraints
    )
    return problem, inner.y, (cost, floor, previous, mix)


def test_re_solves_reuse_what_still_holds():
    problem, y, parameters = parametrised()
    first, other = np.eye(6)[0] + np.eye(6)[1], np.arange(6.0) / 6
    everything = ["recognition", "presolve", "factorisation", "active set"]
    # At a cost of 0 the trades have no kinks.
    without_plan = [each for each in everything if each != "presolve"]
    for values, reused in [
        ((1, 0.5, np.full(6, 1 / 6), first), []),
        ((1.1, 0.5, np.full(6, 1 / 6), first), everything),
        ((0, 0.6, other / other.sum(), first), without_plan),
        ((50, 0.1, other / other.sum(), first), without_plan),
        ((2, 0.5, np.zeros(6), other), ["active set"]),
    ]:
        cold, cold_y, fresh = parametrised()
        for pair, value in zip(zip(parameters, fresh, strict=True), values, strict=True):
            pair[0].value = pair[1].value = value
        assert solve(problem) == pytest.approx(solve(cold), rel=1e-10)
        np.testing.assert_allclose(y.value, cold_y.value, atol=1e-9)
        assert problem.solver_stats.extra_stats["reused"] == reused
    solve(problem)
    assert problem.solver_stats.num_iters == 1
    solve(problem, warm_start=False)
    assert problem.solver_stats.extra_stats["reused"] == []


def test_re_solves_across_statuses_and_methods():
    inner, lower = sdp(MEAN, COV), cp.Parameter()
    problem = cp.Problem(
        cp.Maximize(inner.value), [*inner.blocks, cp.sum(inner.y) == 1, inner.y >= lower]
    )
    for level, method in [
        (0.1, "auto"),
        (0.5, "auto"),
        (0.15, "auto"),
        (0.1, "conic"),
        (0.0, "auto"),
    ]:
        lower.value = level
        value = problem.solve(solver="DRADMM", method=method)
        assert value == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-6)


def test_moments_as_parameters():
    inner, mean, Sigma = sdp(MEAN, COV), cp.Parameter(6), cp.Parameter((6, 6))
    value = cp.sum(cp.multiply(Sigma, inner.R)) + mean @ inner.r + inner.r0
    problem = cp.Problem(cp.Maximize(value), [*inner.blocks, cp.sum(inner.y) == 1, inner.y >= 0])
    for seed in range(3):
        mean.value, cov = market(6, seed)
        Sigma.value = cov + np.outer(mean.value, mean.value)
        model = dr.RobustPortfolio(mean.value, cov, utility=UTILITY, lower=0)
        assert solve(problem) == pytest.approx(referee(model.to_cvxpy("socp")), rel=1e-7)
    assert problem.solver_stats.extra_stats["reused"] == ["recognition", "presolve", "active set"]


def sparse_problem():
    x = cp.Variable(400)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - np.sin(np.arange(400))) + cp.tv(x)))


@pytest.mark.parametrize("make", [build, sparse_problem])
def test_a_solved_problem_pickles(make):
    problem = make()
    value = problem.solve(solver="DRADMM")
    copy = pickle.loads(pickle.dumps(problem))
    assert copy.solve(solver="DRADMM") == pytest.approx(value, rel=1e-9)
    assert copy.solver_stats.extra_stats["reused"] == []
    problem.solve(solver="DRADMM")
    assert "factorisation" in problem.solver_stats.extra_stats["reused"]
