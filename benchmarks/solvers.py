"""Compare DRADMM with SCS, Clarabel, ECOS, QOCO or any CVXPY solver on identical instances."""

import argparse
import os
from pathlib import Path

THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "RAYON")
TIME_LIMITS = {"quick": 20.0, "full": 120.0}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks solvers", description=__doc__)
    parser.add_argument("--preset", choices=TIME_LIMITS, default="quick", help="default: quick")
    parser.add_argument(
        "--group",
        choices=("paper", "extended", "desk"),
        help="only the paper's model, its twelve extensions, or a desk's terms (default: all)",
    )
    parser.add_argument(
        "--industries",
        metavar="FILE",
        default=os.environ.get("CVXDRPORT_FF48"),
        help="French's 48 industries (default: $CVXDRPORT_FF48, or else a factor market of 48)",
    )
    parser.add_argument(
        "--solver", action="append", default=[], type=str.upper, help="a further CVXPY solver"
    )
    parser.add_argument("--threads", type=int, default=1, help="for every solver (default: 1)")
    parser.add_argument("--time-limit", type=float, help="seconds a solve (default: 20, or 120)")
    parser.add_argument("--memory-limit", type=float, default=8.0, help="GiB a run (default: 8)")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"), help="a folder")
    options = parser.parse_args(arguments)
    if options.industries and not Path(options.industries).is_file():
        parser.error(f"--industries: there is no file {options.industries}")

    # The libraries read these when they load, so the imports come after.
    for name in THREAD_VARIABLES:
        os.environ[f"{name}_NUM_THREADS"] = str(options.threads)
    import cvxpy as cp

    from benchmarks import presets, report, suite
    from benchmarks.runner import Limits

    if unknown := set(options.solver) - set(cp.installed_solvers()):
        parser.error(f"{unknown.pop()} is not installed. Choose from {cp.installed_solvers()}.")
    limits = Limits(options.time_limit or TIME_LIMITS[options.preset], options.memory_limit)
    options.out.mkdir(parents=True, exist_ok=True)
    plan = presets.plan(options.preset, options.industries, options.solver, options.group)
    runs = suite.run(plan, limits, options.out / "runs.csv")
    print(report.write(runs, options.out, options.threads, limits.seconds))
    print(f"The report and the runs are in {options.out}.")


if __name__ == "__main__":
    main()
