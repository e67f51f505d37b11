"""The ways of solving an instance. Each is named "SOLVER:form"."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.linalg

import cvxdrport as dr
from problems import desk
from problems import extended as models
from problems.forms import sdp, socp
from problems.instances import Instance

MODEL, WARM, PAPER, CHOLESKY = "DRADMM:model", "DRADMM:warm", "DRADMM:paper", "LAPACK:cholesky"
# An extended model, as the same CVXPY problem for every solver.
IN_CVXPY = "DRADMM:cvxpy"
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
        return {}, _in_cvxpy(contender.split(":")[0], instance)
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


def _in_cvxpy(solver: str, instance: Instance) -> Callable[[], Timing]:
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
