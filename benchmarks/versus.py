"""DRADMM against Clarabel on one CVXPY problem, in this process."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from benchmarks.contenders import Timing, through_cvxpy
from problems.accuracy import MOST_ERROR, MOST_VIOLATION

# A solve is repeated this often if it takes less than this many seconds. The fastest counts.
REPEATS, REPEAT_SECONDS = 3, 0.2
# Clarabel's default tolerance on the gap is absolute, so its value may be off by this much.
CLARABEL_GAP = 1e-8


def _fastest(
    build: Callable[[], cp.Problem], solver: str, **options: Any
) -> tuple[Timing, cp.Problem]:
    timings: list[Timing] = []
    while len(timings) < REPEATS and sum(each.solver for each in timings) < REPEAT_SECONDS:
        problem = build()
        timings.append(through_cvxpy(problem, solver, options))
    return min(timings, key=lambda timing: timing.solver), problem


def compare(build: Callable[[], cp.Problem], time_limit: float) -> dict[str, Any]:
    """Both solver times, and whether DRADMM found a feasible point with Clarabel's value.

    Clarabel gets the faster of its two linear solvers.
    """
    ours, problem = _fastest(build, "DRADMM", time_limit=time_limit)
    theirs, reference = min(
        (
            _fastest(build, "CLARABEL", direct_solve_method=method, max_threads=1)
            for method in ("qdldl", "faer")
        ),
        key=lambda found: found[0].solver,
    )
    agrees = (
        ours.status == "optimal"
        and theirs.status.startswith("optimal")
        and abs(problem.value - reference.value) <= MOST_ERROR * abs(reference.value) + CLARABEL_GAP
        and all(np.max(each.violation()) <= MOST_VIOLATION for each in problem.constraints)
    )
    iterations = problem.solver_stats.num_iters
    return {
        "ours": ours.solver,
        "theirs": theirs.solver,
        "agrees": agrees,
        "iterations": iterations,
    }
