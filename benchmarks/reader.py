"""Time and memory of `read_returns` against `pandas.read_csv` on one large file.

Run ``python -m benchmarks reader``, on Linux or macOS. Each reading runs in a fresh process.
Memory is the growth of that process's peak resident size after its imports.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from cvxdrport.data import read_returns

KINDS = ("returns", "full-precision", "prices", "percent-signs", "long")
READERS = ("pandas.read_csv", "read_returns")


def write_file(path: Path, kind: str, days: int, assets: int) -> None:
    values = np.random.default_rng(0).normal(0.0003, 0.015, (days, assets))
    dates = pd.bdate_range("2010-01-01", periods=days).strftime("%Y-%m-%d")
    names = [f"A{j}" for j in range(assets)]
    cell = {"full-precision": "%r", "prices": "%.4f", "percent-signs": "%.4f%%"}.get(kind, "%.6f")
    if kind == "prices":
        values = 100 * np.cumprod(1 + values, axis=0)
    elif kind == "percent-signs":
        values *= 100
    with path.open("w") as file:
        print("date", *(("asset", "return") if kind == "long" else names), sep=",", file=file)
        for date, row in zip(dates, values, strict=True):
            if kind == "long":
                template = "".join(f"{date},{name},{cell}\n" for name in names)
            else:
                template = ",".join([date] + [cell] * assets) + "\n"
            file.write(template % tuple(row.tolist()))


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def measure(reader: str, path: Path) -> tuple[float, float]:
    before, start = peak_megabytes(), time.perf_counter()
    if reader == "read_returns":
        read_returns(path)
    else:
        pd.read_csv(path, index_col=0)
    return time.perf_counter() - start, peak_megabytes() - before


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks reader", description=__doc__)
    parser.add_argument("--kind", choices=KINDS, default="returns")
    parser.add_argument("--days", type=int, default=2520)
    parser.add_argument("--assets", type=int, default=5000)
    parser.add_argument("--repeats", type=int, default=3, help="the best of these is reported")
    args = parser.parse_args(arguments)

    # A child inherits its parent's peak size, so the parent does not even write the file.
    pool = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        pool.apply(write_file, (path, args.kind, args.days, args.assets))
        print(f"{args.kind}: {args.days} x {args.assets}, {path.stat().st_size / 1e6:.0f} MB")
        runs = [[pool.apply(measure, (r, path)) for r in READERS] for _ in range(args.repeats)]
    best = np.min(runs, axis=0)
    for reader, (seconds, megabytes) in zip(READERS, best, strict=True):
        print(f"{reader:16} {seconds:6.2f} s {megabytes:6.0f} MB")
    print("{:16} {:6.2f} x {:6.2f} x".format("ratio", *best[1] / best[0]))


if __name__ == "__main__":
    main()
