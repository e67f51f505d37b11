"""Check DRADMM against Clarabel on many awkward models."""

import argparse
import multiprocessing
import os
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tqdm import tqdm

from problems.stress import Outcome, run
from problems.stress.cases import FAMILIES

LEAST_SOLVED = 0.9995


def passed(verdicts: Counter[str]) -> bool:
    return not verdicts["wrong"] and verdicts["right"] / verdicts.total() >= LEAST_SOLVED


def _outcomes(seeds: range, jobs: int, **options: object) -> Iterator[Outcome]:
    solve = partial(run, **options)
    if jobs == 1:
        yield from map(solve, seeds)
        return
    # Workers read this when they load BLAS, whose threads would compete with the other workers.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        yield from pool.map(solve, seeds, chunksize=5)
    finally:
        pool.shutdown(cancel_futures=True)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks stress", description=__doc__)
    parser.add_argument("--count", type=int, default=20_000, help="models (default: 20000)")
    parser.add_argument("--first", type=int, default=0, help="the first seed (default: 0)")
    parser.add_argument("--jobs", type=int, default=1, help="processes (default: 1)")
    parser.add_argument(
        "--time-limit", type=float, default=20, help="seconds a solve (default: 20)"
    )
    parser.add_argument("--family", choices=FAMILIES, help="that family alone")
    parser.add_argument("--plain", action="store_true", help="the base models alone")
    parser.add_argument("--verbose", action="store_true", help="solver logs, and tracebacks")
    options = parser.parse_args(arguments)
    if min(options.count, options.jobs, options.time_limit) <= 0 or options.first < 0:
        parser.error("--count, --jobs and --time-limit must be positive, and --first at least 0.")
    outcomes = _outcomes(
        range(options.first, options.first + options.count),
        options.jobs,
        plain=options.plain,
        family=options.family,
        time_limit=options.time_limit,
        verbose=options.verbose,
    )
    statuses: Counter[str] = Counter()
    verdicts: Counter[str] = Counter()
    families: dict[str, Counter[str]] = defaultdict(Counter)
    for outcome in tqdm(outcomes, total=options.count, unit="model", disable=None):
        statuses[outcome.status] += 1
        verdicts[outcome.verdict] += 1
        families[outcome.family][outcome.verdict] += 1
        if outcome.verdict != "right":
            tqdm.write(str(outcome))
            sys.stdout.flush()
    for family, counts in sorted(families.items()):
        print(f"{family}: {dict(counts)}")
    share = verdicts["right"] / options.count
    print(f"statuses: {dict(statuses)}\nverdicts: {dict(verdicts)}\nsolved and right: {share:.3%}")
    return int(not passed(verdicts))


if __name__ == "__main__":
    sys.exit(main())
