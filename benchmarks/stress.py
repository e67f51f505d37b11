"""Check DRADMM against Clarabel on many awkward models: `python -m benchmarks.stress`."""

import argparse
import sys
from collections import Counter

from tqdm import tqdm

from benchmarks.random_models import ROUTES, draw, solve, verdict

LEAST_SOLVED = 0.995


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=5000, help="models (default: 5000)")
    parser.add_argument("--first", type=int, default=0, help="the first seed (default: 0)")
    arguments = parser.parse_args()
    statuses: Counter[str] = Counter()
    verdicts: Counter[str] = Counter()
    for seed in tqdm(range(arguments.first, arguments.first + arguments.count), disable=None):
        model, route = draw(seed), ROUTES[seed % len(ROUTES)]
        status, weights = solve(model, route)
        found = verdict(model, status, weights)
        statuses[status] += 1
        verdicts[found.partition(":")[0]] += 1
        if found != "right":
            tqdm.write(f"seed {seed}, {route}: {status}; {found}")
    share = verdicts["right"] / arguments.count
    print(f"statuses: {dict(statuses)}\nverdicts: {dict(verdicts)}\nsolved and right: {share:.2%}")
    return int(verdicts["wrong"] > 0 or share < LEAST_SOLVED)


if __name__ == "__main__":
    sys.exit(main())
