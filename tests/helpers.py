"""Small markets, SDP (2.3) typed by hand, and KKT checks that use only CVXPY's public values."""

from contextlib import contextmanager
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvxdrport as dr

UTILITY = dr.Utility.paper("percent")
ALPHA, BETA = UTILITY.slopes, UTILITY.intercepts
TIGHT = {
    "CLARABEL": {"tol_feas": 1e-10, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10},
    "SCS": {"eps": 1e-9, "max_iters": 500_000},
}


def market(m=5, seed=0, periods=60):
    """The mean and covariance of made-up monthly returns in percent."""
    rng = np.random.default_rng(seed)
    returns = rng.normal(0.8, 3, (periods, m)) + rng.normal(0, 2, (periods, 1))
    return returns.mean(axis=0), np.atleast_2d(np.cov(returns.T))


def column(vector):
    return cp.reshape(vector, (vector.size, 1), order="F")


def block(R, border, corner):
    return cp.bmat([[R, column(border)], [column(border).T, cp.reshape(corner, (1, 1), order="F")]])


def sdp(mean, cov, y=None, alpha=ALPHA, beta=BETA, symmetric=True):
    """The inner SDP (2.2): its value, blocks and variables."""
    m = len(cov)
    y = cp.Variable(m) if y is None else y
    R, r, r0 = cp.Variable((m, m), symmetric=symmetric), cp.Variable(m), cp.Variable()
    Sigma = cov + np.outer(mean, mean)
    matrices = [block(-R, (a * y - r) / 2, b - r0) for a, b in zip(alpha, beta, strict=True)]
    return SimpleNamespace(
        y=y,
        R=R,
        r=r,
        r0=r0,
        Sigma=Sigma,
        matrices=matrices,
        value=cp.trace(Sigma @ R) + mean @ r + r0,
        blocks=[matrix >> 0 for matrix in matrices],
    )


def referee(problem, solver="CLARABEL"):
    """Solve with an independent solver, tightly, and return the value."""
    problem.solve(solver=solver, **TIGHT[solver])
    assert problem.status.startswith("optimal")
    return problem.value


def by_the_moment_problem(y, mean, root, radius, utility):
    """The least expected utility, over the moments of (ζ, Δ, 1) where each piece is the lowest.

    The returns are mean + root' ζ + radius ∘ Δ, and ζ is standardised.
    """
    m = y.size
    parts = [cp.Variable((2 * m + 1, 2 * m + 1), PSD=True) for _ in utility.slopes]
    whole = sum(parts)
    constraints = [whole[:m, :m] == np.eye(m), whole[:m, -1] == 0, whole[-1, -1] == 1]
    constraints.append(cp.trace(whole[m:-1, m:-1]) <= 1)
    exposure = np.concatenate([root @ y, radius * y, [mean @ y]])
    pieces = zip(utility.slopes, utility.intercepts, parts, strict=True)
    value = sum(
        alpha * exposure @ part[:, -1] + beta * part[-1, -1] for alpha, beta, part in pieces
    )
    return referee(cp.Problem(cp.Minimize(value), constraints))


def solve(problem, expected_method="reduced", **options):
    """Solve with DRADMM, and check the answer from outside."""
    problem.solve(solver="DRADMM", **options)
    assert problem.status == "optimal"
    assert problem.solver_stats.extra_stats["method"] == expected_method
    for constraint in problem.constraints:
        assert np.max(constraint.violation()) < 1e-6
        assert constraint.dual_value is not None
    return problem.value


def assert_stationary(problem, tolerance=1e-6):
    """The Lagrangian built from CVXPY's duals has the problem's value as its optimum.

    Its least value over a box around the solution is found by Clarabel, so a wrong sign or scale
    in any dual shows.
    """
    sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
    value, lagrangian = sign * problem.value, sign * problem.objective.expr
    for constraint in problem.constraints:
        dual = np.reshape(constraint.dual_value, constraint.expr.shape)
        if isinstance(constraint, cp.constraints.PSD):
            assert np.linalg.eigvalsh(dual).min() > -tolerance
            dual = -dual
        elif isinstance(constraint, cp.constraints.Inequality):
            assert dual.min() >= 0
        lagrangian = lagrangian + cp.sum(cp.multiply(dual, constraint.expr))
    box = [cp.abs(variable - variable.value) <= 1 for variable in problem.variables()]
    relaxed = cp.Problem(cp.Minimize(lagrangian), box)
    try:
        lowest = relaxed.solve(solver="CLARABEL")
    except cp.SolverError:
        # Exact duals make the Lagrangian flat, on which Clarabel now and then gives up.
        lowest = relaxed.solve(solver="SCS", eps=1e-9, max_iters=50_000)
    assert abs(lowest - value) <= 10 * tolerance * (1 + abs(value))


def noise(dates, columns=2, seed=0):
    return pd.DataFrame(
        np.random.default_rng(seed).normal(0.001, 0.01, (len(dates), columns)), dates
    )


@contextmanager
def dask_backend():
    """Send joblib's work to a local Dask cluster."""
    joblib, distributed = pytest.importorskip("joblib"), pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        # Without this the scheduler still serves its health routes, on every interface.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        yield
