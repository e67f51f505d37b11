import cvxpy as cp
import numpy as np
import pytest

import cvxdrport as dr
from cvxdrport.presolve.reduced import ReducedProgram
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.linalg.rows import DenseRows
from cvxdrport.solver.polish import active_set
from cvxdrport.solver.progress import Budget, Progress
from cvxdrport.solver.settings import Settings
from cvxdrport.solver.terms.separable import Separable
from problems.libraries import Market, plan
from tests.helpers import UTILITY, market, referee, sdp, solve

MEAN, COV = market(6)


def build(mean=MEAN, cov=COV, limits=lambda y: [], cost=0.0):
    inner = sdp(mean, cov)
    gain = inner.value - cost * cp.norm1(inner.y - 1 / len(cov))
    return cp.Problem(cp.Maximize(gain), [*inner.blocks, cp.sum(inner.y) == 1, *limits(inner.y)])


@pytest.mark.parametrize("method", ["auto", "conic"])
@pytest.mark.parametrize(
    "limits",
    [
        lambda y: [y >= 0.2],
        lambda y: [y[0] >= 0.5, y[0] <= 0.4],
        lambda y: [y[0] + y[1] >= 0.5, y[0] + y[1] <= 0.4999],
        lambda y: [cp.norm1(y) <= 0.9],
        lambda y: [cp.norm(y) <= 0.4],
        lambda y: [0 * y[0] >= 1],
    ],
)
def test_infeasible(limits, method):
    problem = build(limits=limits)
    assert problem.solve(solver="DRADMM", method=method) == -np.inf
    assert problem.status == "infeasible"
    assert problem.solver_stats.num_iters < 1000


def test_a_utility_floor_out_of_reach_is_infeasible():
    inner = sdp(MEAN, COV)
    problem = cp.Problem(cp.Minimize(0), [*inner.blocks, inner.value >= 0, cp.sum(inner.y) == 1])
    problem.solve(solver="DRADMM")
    assert problem.status == "infeasible"


def singular(kind):
    mean, cov = market(6, periods=4) if kind == "few observations" else (MEAN.copy(), COV.copy())
    if kind.endswith("twins"):
        cov[0], cov[:, 0] = cov[1], cov[:, 1]
        cov[0, 0] = cov[1, 1]
        mean[0] = mean[1] + (kind == "unequal twins")
    if kind == "riskless":
        cov[0] = cov[:, 0] = 0
    return mean, cov


@pytest.mark.parametrize("kind", ["few observations", "unequal twins"])
def test_a_singular_covariance_may_be_unbounded(kind):
    problem = build(*singular(kind))
    assert problem.solve(solver="DRADMM") == np.inf
    assert problem.status == "unbounded"
    assert problem.solver_stats.num_iters < 200


@pytest.mark.parametrize(
    ("kind", "cost"), [("few observations", 9), ("unequal twins", 9), ("twins", 0), ("riskless", 0)]
)
def test_a_singular_covariance_may_be_bounded(kind, cost):
    model = dr.RobustPortfolio(
        *singular(kind), utility=UTILITY, cost=cost, previous_weights=[1 / 6] * 6
    )
    expected = referee(model.to_cvxpy("socp"))
    assert solve(build(*singular(kind), cost=cost)) == pytest.approx(expected, rel=1e-6)


def test_all_in_the_riskless_asset():
    mean, cov = singular("riskless")
    mean[0] = 3.0
    assert solve(build(mean, cov, lambda y: [y >= 0])) == pytest.approx(UTILITY(3.0))


def test_returns_that_are_all_zero():
    assert solve(build(0 * MEAN, 0 * COV, lambda y: [y >= 0])) == pytest.approx(UTILITY(0.0))


def test_a_ray_without_a_feasible_point_is_infeasible():
    problem = build(*singular("unequal twins"), lambda y: [y[2] + y[3] >= 1, y[2] + y[3] <= 0])
    problem.solve(solver="DRADMM")
    assert problem.status == "infeasible"


@pytest.mark.parametrize(("lower", "status"), [(0.0, "unbounded"), (0.5, "infeasible")])
def test_the_covariance_in_place_of_the_second_moment(lower, status):
    mean = MEAN + 5
    problem = build(mean, COV - np.outer(mean, mean), lambda y: [y >= lower])
    with pytest.warns(UserWarning, match="Σ must be the second moment"):
        problem.solve(solver="DRADMM")
    assert problem.status == status


def test_an_asymmetric_sigma_with_a_free_r_is_unbounded():
    inner = sdp(MEAN, COV + np.eye(6, k=1), symmetric=False)
    problem = cp.Problem(cp.Maximize(inner.value), [*inner.blocks, cp.sum(inner.y) == 1])
    problem.solve(solver="DRADMM")
    assert problem.status == "unbounded"


@pytest.mark.parametrize("method", ["auto", "conic", "paper"])
@pytest.mark.parametrize("limit", [{"max_iters": 2}, {"time_limit": 1e-9}])
def test_limits_return_the_best_point_so_far(limit, method):
    problem = build(limits=lambda y: [y >= 0.1], cost=1)
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver="DRADMM", method=method, **limit)
    assert problem.status == "user_limit"
    assert problem.solver_stats.num_iters <= 2
    assert problem.solver_stats.extra_stats["kkt_residual"] > 1e-5
    assert all(np.isfinite(variable.value).all() for variable in problem.variables())


def test_a_tolerance_out_of_reach_is_not_called_optimal():
    problem = build(cost=1)
    with pytest.warns(UserWarning, match="inaccurate"):
        value = problem.solve(solver="DRADMM", eps=1e-20, max_iters=300)
    assert problem.status == "optimal_inaccurate"
    assert value == pytest.approx(referee(build(cost=1)), rel=1e-7)


def test_ctrl_c_stops_the_solve_and_leaves_the_problem_usable(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    problem = build(cost=1)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(active_set, "polish", interrupt)
        problem.solve(solver="DRADMM")
    assert solve(problem) == pytest.approx(referee(build(cost=1)), rel=1e-7)


def test_an_answer_that_fails_on_the_original_problem_is_an_error_and_no_limit(monkeypatch):
    def wrong(*given, right=ReducedProgram.postsolve):
        x, y = right(*given)
        return x, 2 * y

    monkeypatch.setattr(ReducedProgram, "postsolve", wrong)
    with pytest.raises(cp.SolverError):
        build(cost=1).solve(solver="DRADMM")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_more_iterations_return_no_worse_a_point():
    """No point can meet this tolerance, and the residuals do not fall steadily."""
    best = referee(plan(Market(12, 0, 1e-13), periods=3))
    errors = []
    for max_iters in (5, 12, 30, 45, 70, 150):
        problem = plan(Market(12, 0, 1e-13), periods=3)
        errors.append(
            abs(problem.solve(solver="DRADMM", max_iters=max_iters, eps=1e-30) / best - 1)
        )
        assert problem.solver_stats.num_iters == max_iters
    assert max(errors[2:]) < 1e-5 < errors[0]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_at_a_limit_the_best_feasible_point_counts_and_not_the_least_residual():
    settings, rows = Settings(), DenseRows(np.ones((1, 2)))
    simplex = Separable(np.array([0.0, 0.0, 1.0]), np.array([np.inf, np.inf, 1.0]))
    problem = Problem(np.array([1.0, 2.0]), rows, np.zeros(1), simplex)
    progress = Progress(problem, settings.eps, Budget(settings))
    good, poor, infeasible = [0.9, 0.1, 1.0], [0.1, 0.9, 1.0], [0.45, 0.45, 1.0]
    for z, multiplier in ((poor, -1.5), (good, 50.0), (infeasible, -1.5)):
        progress.offer(Point(np.array(z), np.array([0, 0, multiplier])), np.ones(3), 0.0)
    assert progress.outcome.point.z.tolist() != good == progress.result().point.z.tolist()


@pytest.mark.skipif(not hasattr(cp.constraints, "SvecPSD"), reason="CVXPY asks us only from 1.9")
def test_a_refused_cone_is_explained():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(x))), [cp.sum(x) == 1])
    with pytest.raises(cp.SolverError, match=r"exponential cone.*log.*CLARABEL"):
        problem.solve(solver="DRADMM")
    assert problem.solve(solver_path=["DRADMM", "CLARABEL"]) == pytest.approx(-3 * np.log(3))


@pytest.mark.skipif(not hasattr(cp.constraints, "SvecPSD"), reason="CVXPY asks us only from 1.9")
@pytest.mark.parametrize("solver", ["DRADMM", dr.DRADMM()])
@pytest.mark.parametrize(
    "constraint",
    [
        lambda x: cp.geo_mean(x, approx=False) >= 0.1,
        lambda x: cp.pnorm(x, 1.7, approx=False) <= 1,
        lambda x: cp.power(x, 1.7, approx=False) <= 1,
        lambda x: cp.inv_prod(x, approx=False) <= 100,
        lambda x: cp.PowConeND(x[:2], x[2], np.array([0.3, 0.7])),
    ],
)
def test_each_source_of_a_power_cone_is_explained(constraint, solver):
    x = cp.Variable(3)
    with pytest.raises(cp.SolverError, match=r"power cone.*approx=False.*CLARABEL"):
        cp.Problem(cp.Minimize(x[0]), [cp.sum(x) == 1, constraint(x)]).solve(solver=solver)


@pytest.mark.filterwarnings(r"ignore:\s*You didn't specify the order of the flatten")
def test_a_cone_or_an_integer_that_appears_only_in_compiling_is_refused():
    x, y = cp.Variable(2), cp.Variable(2)
    support = cp.suppfunc(y, [cp.sum(cp.exp(y)) <= 1])
    with pytest.raises(cp.SolverError, match="exponential cone"):
        cp.Problem(cp.Minimize(support(x)), [x >= 1]).solve(solver="DRADMM")
    # Without its integer variables, this has the value 0.
    problem = cp.Problem(cp.Minimize(cp.abs(x[0] - 0.5)), [cp.FiniteSet(x[0], [0, 1])])
    with pytest.raises(cp.SolverError, match=r"integer variables.*FiniteSet"):
        problem.solve(solver="DRADMM")
