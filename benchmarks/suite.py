"""Running a plan, with each instance's rows written to disk as they arrive."""

import csv
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from benchmarks.extended.accuracy import figures
from benchmarks.presets import Plan
from benchmarks.runner import PHASES, Limits, measure
from problems import desk
from problems import extended as models
from problems.accuracy import MOST_ERROR, MOST_VIOLATION
from problems.instances import Instance

RECIPE = ("kind", "assets", "cost", "constrained", "seed", "model", "periods")
COLUMNS = [
    *("instance", *RECIPE, "contender", "status"),
    *("accurate", "error", "violation", "objective", "bound"),
    *(f"{run}_{figure}" for run in ("cold", "warm") for figure in (*PHASES, "mb")),
]


def run(plan: Plan, limits: Limits, path: Path) -> pd.DataFrame:
    """Measure every pair in `plan`."""
    bar = tqdm(total=sum(map(len, plan.values())), unit="run")
    with bar, path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, COLUMNS)
        writer.writeheader()
        for instance, contenders in plan.items():
            rows = []
            for contender in contenders:
                bar.set_postfix_str(f"{contender} on {instance.name}")
                rows.append(measure(contender, instance, limits) | {"contender": contender})
                bar.update()
            writer.writerows(_judged(instance, rows))
            file.flush()
    return pd.read_csv(path, dtype={"model": object}).fillna({"model": ""})


def _judged(instance: Instance, rows: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    if instance.model:
        model = desk.model(instance) if instance.model in desk.MODELS else models.of(instance)
        found = figures(model, [row.pop("weights", None) for row in rows])
        rows = [row | more for row, more in zip(rows, found, strict=True)]
    bound = rows[0].get("bound", math.nan)
    shared = {name: getattr(instance, name) for name in RECIPE}
    shared |= {"instance": instance.name, "bound": bound}
    for row in rows:
        error = (bound - row.get("objective", math.nan)) / abs(bound)
        accurate = abs(error) <= MOST_ERROR and row["violation"] <= MOST_VIOLATION
        yield row | shared | {"error": error, "accurate": accurate}
