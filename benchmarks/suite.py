"""Running a plan, with each row written to disk as it arrives."""

import csv
import math
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from benchmarks.accuracy import MOST_ERROR, MOST_VIOLATION
from benchmarks.presets import Plan
from benchmarks.runner import PHASES, Limits, measure

COLUMNS = [
    *("instance", "kind", "assets", "cost", "constrained", "seed", "contender", "status"),
    *("accurate", "error", "violation", "objective", "bound"),
    *(f"{run}_{figure}" for run in ("cold", "warm") for figure in (*PHASES, "mb")),
]


def run(plan: Plan, limits: Limits, path: Path) -> pd.DataFrame:
    """Measure every pair in `plan`."""
    pairs = [(instance, name) for instance, names in plan.items() for name in names]
    bounds: dict[str, float] = {}
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, COLUMNS)
        writer.writeheader()
        for instance, contender in (bar := tqdm(pairs, unit="run")):
            bar.set_postfix_str(f"{contender} on {instance.name}")
            row = measure(contender, instance, limits)
            bound = bounds.setdefault(instance.name, row.get("bound", math.nan))
            error = (bound - row.get("objective", math.nan)) / abs(bound)
            accurate = abs(error) <= MOST_ERROR and row["violation"] <= MOST_VIOLATION
            recipe = {name: getattr(instance, name) for name in COLUMNS[1:6]}
            row |= {"instance": instance.name, "contender": contender, "bound": bound}
            writer.writerow(row | recipe | {"error": error, "accurate": accurate})
            file.flush()
    return pd.read_csv(path)
