"""Other libraries' models, with the noise that simulators leave, and other everyday shapes."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvxdrport as dr
from cvxdrport.presolve.program import Program
from cvxdrport.presolve.reduced import presolve
from cvxdrport.presolve.rotation import Rotation
from cvxdrport.solver.linalg import assembly
from cvxdrport.solver.linalg.rows import SparseRows
from cvxdrport.solver.units import units
from problems.libraries import MODELS, Market
from tests.helpers import referee


def assert_clarabels(problem, most_iterations=None):
    value = problem.solve(solver="DRADMM")
    assert problem.status == "optimal"
    assert most_iterations is None or problem.solver_stats.num_iters <= most_iterations
    assert max(np.max(each.violation()) for each in problem.constraints) < 1e-8
    # Clarabel's tolerances are absolute, so it gets an objective of about 1.
    scaled = cp.Problem(problem.objective * (1 / abs(value)), problem.constraints)
    assert np.sign(value) == pytest.approx(referee(scaled), rel=1e-6)


def reduced(problem):
    data = problem.get_problem_data("DRADMM")[0]
    dims = data["dims"]
    sizes = dims.zero, dims.nonneg, dims.soc, dims.psd
    program = Program.from_conic(data.get("P"), data["c"], data["A"], data["b"], *sizes)
    return presolve(Rotation(program).program).problem


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 1e-19, 1e-16, 1e-13, 1e-9])
@pytest.mark.parametrize("name", MODELS)
def test_a_librarys_model_with_noise(name, noise):
    assert_clarabels(MODELS[name](Market(12, 1, noise, noise)))


@pytest.mark.parametrize(
    ("name", "variables"),
    [
        ("minimum variance by a cone", 30),
        ("maximum Sharpe ratio", 31),
        ("maximum Sharpe ratio with factors", 31),
        ("long-short", 31),
        ("long-only plan", 63),
        ("long-short over three periods", 97),
    ],
)
def test_presolve_leaves_little_but_the_weights(name, variables):
    model = MODELS[name](Market(30, 1, 1e-16))
    problem = reduced(model)
    assert problem.is_portfolio and problem.n <= variables
    assert_clarabels(model, most_iterations=40)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["neutral by sector", "atom under tight rows"])
def test_nearly_linear_models_do_not_cycle(name, seed):
    problem = MODELS[name](Market(500, seed))
    problem.solve(solver="DRADMM")
    assert problem.status == "optimal" and problem.solver_stats.num_iters < 120


def test_little_aversion_to_risk_within_tight_bounds():
    m, w = Market(300, 0), cp.Variable(300)
    gain = m.mean @ w - 1e-3 * cp.sum_squares(m.shocks(w, factors=True))
    limits = [cp.sum(w) == 0, m.sectors @ w <= 0.02, m.sectors @ w >= -0.02, cp.abs(w) <= 0.01]
    assert_clarabels(cp.Problem(cp.Maximize(gain), limits), most_iterations=200)


@pytest.mark.parametrize("account", [1, 1e9])
def test_a_bound_on_kinks_of_rows_gets_its_scale_from_the_weights(account):
    """Its only other link to a scale is a constant that is rounding noise."""
    m, y, bound = Market(30, 0), cp.Variable(30), cp.Variable()
    active = y / account - 1 / 30
    utility = dr.worst_case_utility(y / account, m.mean, m.cov)
    limits = [cp.sum(active) == 0, y >= 0, cp.norm1(100 * m.loadings.T @ active) <= bound]
    # With a second lower bound, presolve keeps the variable.
    limits.append(bound >= 0)
    problem = cp.Problem(cp.Maximize(utility - 1e-4 * (cp.norm1(active) + bound)), limits)
    scales = units(reduced(problem)).columns
    assert 1e-2 < scales[-1] * account / scales[0] < 1e2
    if account == 1:
        assert_clarabels(problem)


def test_bounds_on_many_squares_stay_cones():
    m, y, top = Market(40, 2), cp.Variable(40), cp.Variable(40)
    limits = [cp.sum(y) == 1, y >= 0, cp.square(y - m.holdings) <= top]
    problem = cp.Problem(cp.Maximize(m.mean @ y - 0.01 * cp.sum(top)), limits)
    assert not reduced(problem).separable.totals.size
    assert_clarabels(problem)


def test_entries_that_many_rows_share_count_once():
    """As in a drawdown: each row has all of a few weights, and two variables of its own."""
    rng, days = np.random.default_rng(0), 600
    chain = sp.eye_array(days) - sp.eye_array(days, k=1)
    rows = sp.csr_array(sp.hstack([rng.normal(size=(days, 15)), chain]))
    size, weights = rows.shape[1], rng.uniform(1, 2, days)
    assert SparseRows(rows).short_gram(weights).row.size < 18 * days
    factor = assembly.factorise(np.ones(size), [(SparseRows(rows), weights)])
    matrix, rhs = np.eye(size) + (rows.T * weights @ rows).toarray(), rng.normal(size=size)
    np.testing.assert_allclose(matrix @ factor.solve(rhs), rhs, atol=1e-9)


@pytest.mark.parametrize("account", [1e-6, 1, 1e9])
def test_holdings_that_may_not_move_and_sum_to_1_but_for_rounding(account):
    m, trades = Market(7, 3), cp.Variable(7)
    w = m.holdings * (1 + 4e-16) + trades / account
    limits = [cp.sum(w) == 1, cp.norm1(trades) <= 0]
    problem = cp.Problem(cp.Maximize(dr.worst_case_utility(w, m.mean, m.cov)), limits)
    problem.solve(solver="DRADMM")
    assert problem.status == "optimal"
    assert np.abs(trades.value).max() <= 1e-12 * account
