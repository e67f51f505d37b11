"""Limits on positions, against SCIP on the mixed-integer SOCP: `python -m benchmarks positions`."""

import argparse
import time
import warnings

import cvxpy as cp
from threadpoolctl import threadpool_limits

import cvxdrport as dr
from problems.instances import Instance

# Assets, names, and our options.
CASES = ((48, 5, {}), (100, 8, {"max_nodes": 10**6}), (500, 30, {"time_limit": 2.0}))


def compare(instance: Instance, names: int, options: dict, seconds: float) -> str:
    """One row of the table. Both solvers get the returns in percent, which suits SCIP."""
    data = instance.arguments()
    model = dr.RobustPortfolio(
        data["mean"] * 100,
        data["cov"] * 1e4,
        utility=dr.Utility.paper(units="percent"),
        lower=0,
        max_positions=names,
    )
    started = time.perf_counter()
    ours = model.solve(**{"time_limit": seconds, **options})
    elapsed = time.perf_counter() - started
    problem = model.to_cvxpy("socp")
    try:
        problem.solve(solver="SCIP", scip_params={"limits/time": seconds})
        status = problem.solver_stats.extra_stats["scip_status"]
        theirs = f"{status} | {problem.value:.6f} | {problem.solver_stats.solve_time:.3g}"
    except cp.SolverError:
        theirs = f"no portfolio | | {seconds:g}"
    return (
        f"| {instance.kind} {instance.assets}, seed {instance.seed} | {names} | {ours.status} | "
        f"{ours.objective:.6f} | {ours.stats['gap']:.2%} | {elapsed:.3g} | {theirs} |"
    )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks positions", description=__doc__)
    parser.add_argument("--industries", help="French's file, for the case of 48 assets")
    parser.add_argument("--seconds", type=float, default=60.0, help="each solver's time limit")
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore")
    print("| market | names | DRADMM | objective | gap | seconds | SCIP | objective | seconds |")
    print("|---" * 9 + "|")
    with threadpool_limits(1):
        for assets, names, own in CASES:
            market = options.industries if assets == 48 and options.industries else "dense"
            for seed in range(3 if assets == 48 else 1):
                instance = Instance.of(market, assets, 0.0, False, seed)
                print(compare(instance, names, own, options.seconds), flush=True)


if __name__ == "__main__":
    main()
