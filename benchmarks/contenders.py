"""The ways of solving an instance. Each is named "SOLVER:form"."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.sparse as sp

import cvxdrport as dr
from benchmarks import desk
from benchmarks.extended import models
from benchmarks.instances import PERCENT, Instance

MODEL, WARM, PAPER, CHOLESKY = "DRADMM:model", "DRADMM:warm", "DRADMM:paper", "LAPACK:cholesky"
# An extended model, as the same CVXPY problem for every solver.
TYPED = "DRADMM:typed"
# Clarabel's sparse LDL is its fastest up to about this many dense assets, and faer beyond.
QDLDL_ASSETS = 600
# With several cones of that kind, faer is faster from this many assets.
SEVERAL_CONES_ASSETS = 500
# These leave their set-up out of their solve time.
SEPARATE_SETUP = ("SCS", "ECOS", "QOCO")


class Timing(NamedTuple):
    """Seconds to compile (for `RobustPortfolio`, to check and factorise), to solve, and in all."""

    status: str
    weights: np.ndarray | None
    compile: float
    solver: float
    total: float


def prepare(contender: str, instance: Instance) -> tuple[dict[str, Any], Callable[[], Timing]]:
    """The model's arguments, and a function that solves it from scratch each time it is called."""
    if instance.model in desk.MODELS:
        given, solver = desk.arguments(instance), contender.split(":")[0]
        if contender == MODEL:
            return given, lambda: _model(given, None)
        options = {"direct_solve_method": "qdldl"} if solver == "CLARABEL" else {}
        return given, lambda: through_cvxpy(desk.socp(given), solver, options)
    if instance.model:
        return {}, _typed(contender.split(":")[0], instance)
    arguments, previous = instance.arguments(), None
    if instance.kind == "rolling":
        previous = dr.RobustPortfolio(**arguments).solve()
        arguments = instance.arguments(step=1) | {"previous_weights": previous.weights}
    solver, form = contender.split(":")
    if contender in (MODEL, WARM):
        return arguments, lambda: _model(arguments, previous if contender == WARM else None)
    if contender == CHOLESKY:
        return arguments, lambda: _cholesky(arguments["cov"])
    options = {"method": "paper"} if contender == PAPER else {}
    if solver == "CLARABEL" and form == "socp" and instance.kind != "factor":
        options["direct_solve_method"] = "qdldl" if instance.assets <= QDLDL_ASSETS else "faer"
    build = socp if form == "socp" else sdp
    return arguments, lambda: through_cvxpy(build(arguments), solver, options)


def _typed(solver: str, instance: Instance) -> Callable[[], Timing]:
    model, options = models.of(instance), {}
    if solver == "CLARABEL":
        dense = instance.kind == "dense"
        several = instance.periods > 1 or (dense and instance.model == "tracking_error")
        large = instance.assets >= SEVERAL_CONES_ASSETS and several
        large |= instance.assets > QDLDL_ASSETS and dense
        options["direct_solve_method"] = "faer" if large else "qdldl"
    return lambda: through_cvxpy(model.problem(), solver, options)


def _model(arguments: dict[str, Any], previous: dr.Result | None) -> Timing:
    start = time.perf_counter()
    model = dr.RobustPortfolio(**arguments)
    built = time.perf_counter()
    result = model.solve(warm_start=previous)
    end = time.perf_counter()
    return Timing(result.status, result.weights, built - start, end - built, end - start)


def _cholesky(cov: np.ndarray) -> Timing:
    scratch = np.asfortranarray(cov)
    start = time.perf_counter()
    scipy.linalg.lapack.dpotrf(scratch, lower=1, clean=0, overwrite_a=1)
    seconds = time.perf_counter() - start
    return Timing("baseline", None, 0.0, seconds, seconds)


def through_cvxpy(problem: cp.Problem, solver: str, options: dict[str, Any]) -> Timing:
    start = time.perf_counter()
    problem.solve(solver=solver, **options)
    total = time.perf_counter() - start
    stats = problem.solver_stats
    seconds = stats.solve_time or total - problem.compilation_time
    seconds += stats.setup_time if solver in SEPARATE_SETUP else 0.0
    weights = problem.var_dict["weights"].value if "weights" in problem.var_dict else None
    return Timing(problem.status, weights, problem.compilation_time, seconds, total)


def sdp(arguments: dict[str, Any]) -> cp.Problem:
    """(2.3) as a user types it."""
    mean, utility = PERCENT * arguments["mean"], dr.Utility.paper("percent")
    m, Sigma = mean.size, PERCENT**2 * arguments["cov"] + np.outer(mean, mean)
    y, R = cp.Variable(m, name="weights"), cp.Variable((m, m), symmetric=True)
    r, r0 = cp.Variable((m, 1)), cp.Variable((1, 1))
    blocks = []
    for alpha, beta in zip(utility.slopes, utility.intercepts, strict=True):
        border = (alpha * y[:, None] - r) / 2
        blocks.append(cp.bmat([[-R, border], [border.T, beta - r0]]) >> 0)
    value = cp.sum(cp.multiply(Sigma, R)) + cp.sum(mean @ r + r0)
    return _problem(arguments, y, value, blocks)


def socp(arguments: dict[str, Any]) -> cp.Problem:
    """The fastest SOCP that we found for Clarabel.

    It has one balanced cone, and a sparse triangular root or else the factor exposures as variables
    of their own. The root is computed outside the timed call.
    """
    mean, cov, utility = PERCENT * arguments["mean"], arguments["cov"], dr.Utility.paper("percent")
    y, constraints = cp.Variable(mean.size, name="weights"), []
    if isinstance(cov, dr.FactorCovariance):
        exposures = cp.Variable(cov.loadings.shape[1])
        constraints.append(exposures == PERCENT * cov.loadings.T @ y)
        shocks = [exposures, cp.multiply(PERCENT * np.sqrt(cov.specific_variance), y)]
    else:
        shocks = [sp.csr_array(PERCENT * scipy.linalg.cholesky(cov)) @ y]
    alpha, slope = utility.slopes, np.median(utility.slopes)
    value, tau, T, E = cp.Variable(), cp.Variable(1), cp.Variable(1), cp.Variable(1)
    constraints += [
        value + slope * E
        <= utility.intercepts + cp.multiply(alpha, tau) - cp.multiply(alpha**2 / slope, T),
        cp.SOC(T[0] + E[0], cp.hstack([T - E, mean @ y - tau, *shocks])),
    ]
    return _problem(arguments, y, value, constraints)


def _problem(
    arguments: dict[str, Any], y: cp.Variable, value: Any, constraints: list
) -> cp.Problem:
    constraints.append(cp.sum(y) == 1)
    if "D" in arguments:
        constraints += [y >= arguments["lower"], y <= arguments["upper"]]
        constraints.append(sp.csr_array(arguments["D"]) @ y >= arguments["d"])
    if arguments["cost"]:
        value -= PERCENT * arguments["cost"] * cp.norm1(y - arguments["previous_weights"])
    return cp.Problem(cp.Maximize(value), constraints)
