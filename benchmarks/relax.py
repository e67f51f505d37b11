"""Limits that give way: the cost of `relax` in a feasible solve, and three ranks in conflict."""

import argparse
import statistics
import time
import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

import cvxdrport as dr
from problems.forms import utility_cone
from problems.funds import (
    ACTIVE,
    FACTORS,
    MAX_SECTOR,
    RISK_AVERSION,
    SECTORS,
    SPREAD,
    TRACKING,
    TURNOVER,
    fund,
)
from problems.instances import PERCENT

# Each conflict, with its ranks from the first to give way. In the last, the caps on active weights
# are within reach, so only a solve can show that there is a conflict.
CONFLICTS: dict[str, dict[str, Any]] = {
    "the tracking error comes first": {"relax": [TURNOVER, ACTIVE, TRACKING]},
    "the active weights come first": {"relax": [TRACKING, TURNOVER, ACTIVE]},
    "the turnover comes first": {"relax": [TRACKING, ACTIVE, TURNOVER]},
    "the same with wide caps": {"relax": [TRACKING, ACTIVE, TURNOVER], "max_active": 0.05},
}
# The share by which Clarabel's bound on a sum exceeds its least value, and a sum that counts as 0.
MARGIN, NONE = 1e-4, 1e-7


def by_clarabel(given: dict[str, Any]) -> tuple[float, float]:
    """The solver time of the same sequence in percent, and the sum of all least violations."""
    cov, assets = given["cov"], len(given["mean"])
    y, exposures = cp.Variable(assets), cp.Variable(FACTORS)
    active, trades = y - given["benchmark"], y - given["previous_weights"]
    roots = PERCENT * cov.loadings * np.sqrt(cov.factor_covariance.diagonal())
    shocks = cp.hstack([exposures, cp.multiply(PERCENT * np.sqrt(cov.specific_variance), active)])
    members = np.arange(assets) % SECTORS == np.arange(SECTORS)[:, None]
    rows = [exposures == roots.T @ active, cp.sum(y) == 1, y >= 0]
    sizes = cp.abs(trades)
    parts = [(active, given["max_active"]), (members @ active, MAX_SECTOR)]
    limits = {
        TRACKING: [cp.norm(shocks) - PERCENT * given[TRACKING]],
        ACTIVE[0]: [side - level for each, level in parts for side in (each, -each)],
        TURNOVER: [cp.sum(sizes) - given[TURNOVER]],
    }
    names = [rank if isinstance(rank, str) else rank[0] for rank in given["relax"][::-1]]
    utility = dr.Utility.paper("percent", risk_aversion=RISK_AVERSION)
    value, of_utility = utility_cone(utility, PERCENT * given["mean"].to_numpy() @ active, [shocks])
    goal, seconds, least = cp.Maximize(value - PERCENT * SPREAD * cp.sum(sizes)), [], 0.0

    def solved(objective: Any, constraints: list[Any]) -> float:
        problem, times = cp.Problem(objective, constraints), []
        for method in ("qdldl", "faer"):
            # The last problem is so thin that Clarabel may stop, which then counts as solving it.
            options = {"direct_solve_method": method, "max_threads": 1, "accept_unknown": True}
            problem.solve("CLARABEL", warm_start=False, **options)
            times.append(problem.solver_stats.solve_time)
        seconds.append(min(times))
        return problem.value

    solved(goal, [*rows, *of_utility, *(part <= 0 for rank in limits.values() for part in rank)])
    for name in names:
        total = sum(cp.sum(cp.pos(part)) for part in limits[name])
        if (found := solved(cp.Minimize(total), rows)) < NONE:
            rows += [part <= 0 for part in limits[name]]
        else:
            rows.append(total <= found + MARGIN * found)
        least += found / (PERCENT if name == TRACKING else 1.0)
    solved(goal, rows + of_utility)
    return sum(seconds), least


def _fastest(models: list[dr.RobustPortfolio], repeats: int) -> tuple[list[float], dr.Result]:
    seconds = np.empty((repeats, len(models)))
    for place in np.ndindex(seconds.shape):
        started = time.perf_counter()
        result = models[place[1]].solve()
        seconds[place] = time.perf_counter() - started
    return seconds.min(axis=0).tolist(), result


def overhead(assets: int, seeds: int) -> str:
    ratios = []
    for given in (fund(assets, seed, False) for seed in range(seeds)):
        models = [dr.RobustPortfolio(**given | more) for more in ({"relax": None}, {})]
        (without, with_relax), _ = _fastest(models, 30)
        ratios.append(with_relax / without)
    ratio = statistics.geometric_mean(ratios)
    return f"{assets} assets, feasible: with relax it takes {ratio:.2f} times as long as without."


def conflict(assets: int, seeds: int, name: str) -> str:
    ratios, ours, errors = [], [], []
    for seed in range(seeds):
        given = fund(assets, seed, True) | CONFLICTS[name]
        (seconds,), result = _fastest([dr.RobustPortfolio(**given)], 3)
        theirs, least = by_clarabel(given)
        ratios.append(theirs / seconds)
        ours.append(seconds)
        errors.append(abs(result.violations.sum() / least - 1))
    return (
        f"{assets} assets, {name}: {1e3 * statistics.median(ours):.0f} ms. Clarabel's "
        f"solver time is {statistics.geometric_mean(ratios):.1f} times that, and its violations "
        f"differ by at most {max(errors):.2%}."
    )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks relax", description=__doc__)
    parser.add_argument("--assets", type=int, nargs="+", default=[500], help="default: 500")
    parser.add_argument("--seeds", type=int, default=5, help="default: 5")
    options = parser.parse_args(arguments)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for assets in options.assets:
            print(overhead(assets, options.seeds))
            for name in CONFLICTS:
                print(conflict(assets, options.seeds, name))


if __name__ == "__main__":
    main()
