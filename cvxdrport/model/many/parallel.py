"""Work on a long list, in parts that joblib may run at once, with a progress bar."""

import math
import sys
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, TypeVar

from tqdm import tqdm

from cvxdrport._extras import require

T = TypeVar("T")
U = TypeVar("U")
Tick = Callable[[], object]

SECONDS_BEFORE_BAR = 2.0
# Each part carries its own copy of the model. With so many for each worker, that costs little, and
# the workers still end at about the same time.
PARTS_PER_WORKER = 8


def joblib_for(n_jobs: int | None) -> ModuleType | None:
    """joblib, if `n_jobs` or its own configuration asks for more than one worker."""
    # Only a program that has imported joblib can have configured it.
    joblib = sys.modules.get("joblib")
    if n_jobs not in (None, 1):
        joblib = require("joblib", "parallel", "n_jobs")
    return None if joblib is None or joblib.effective_n_jobs(n_jobs) == 1 else joblib


def progress_bar(total: int, title: str, unit: str, progress: bool | None) -> tqdm:
    """By default it shows only in a terminal or a notebook, and only after a while."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        desc=title,
        unit=f" {unit}",
        leave=False,
        delay=0 if progress else SECONDS_BEFORE_BAR,
        disable=not (watched if progress is None else progress),
    )


def _no_tick() -> None:
    """A worker cannot reach the progress bar, which moves when its part is done."""


def in_parts(
    work: Callable[[Sequence[T], Tick], list[U]], items: Sequence[T], n_jobs: int | None, bar: Any
) -> list[U]:
    """What `work` gives for each item, in their order. It ticks once for each."""
    with bar:
        if (joblib := joblib_for(n_jobs)) is None:
            return work(items, bar.update)
        size = math.ceil(len(items) / (PARTS_PER_WORKER * joblib.effective_n_jobs(n_jobs)))
        parts, found = (items[start : start + size] for start in range(0, len(items), size)), []
        parallel = joblib.Parallel(n_jobs, return_as="generator")
        for results in parallel(joblib.delayed(work)(part, _no_tick) for part in parts):
            found += results
            bar.update(len(results))
        return found
