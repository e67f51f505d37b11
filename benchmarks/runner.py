"""One measurement in a process of its own, under limits of time and memory."""

import gc
import multiprocessing
import statistics
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import psutil

from benchmarks.contenders import MODEL, Timing, prepare
from problems import accuracy
from problems.instances import Instance

PHASES = ("compile", "solver", "total")
# A solve is repeated up to this often, but not past this many seconds.
REPEATS, EXTENDED_REPEATS, REPEAT_SECONDS = 7, 3, 1.0
STATUS = Path("/proc/self/status")


@dataclass(frozen=True)
class Limits:
    seconds: float
    gigabytes: float


def measure(contender: str, instance: Instance, limits: Limits) -> dict[str, Any]:
    """Times, memory and the figures of the answer, or just the status of a run that failed.

    An extended model's answers are judged together, so its row has the weights instead.
    """
    methods = multiprocessing.get_all_start_methods()
    context: Any = multiprocessing.get_context("forkserver" if "forkserver" in methods else "spawn")
    context.set_forkserver_preload(["benchmarks.runner"])
    receiver, sender = context.Pipe(duplex=False)
    worker = context.Process(target=_work, args=(contender, instance, sender), daemon=True)
    worker.start()
    sender.close()
    row: dict[str, Any] = {"status": "crashed"}
    deadline = float("inf")
    try:
        while True:
            if receiver.poll(0.1):
                row |= receiver.recv()
                # The clock runs during the first solve only, and not while data is made or judged.
                deadline = time.monotonic() + (limits.seconds if row.pop("timed", False) else 1e9)
            elif time.monotonic() > deadline:
                return {"status": "time limit"}
            elif psutil.Process(worker.pid).memory_info().rss > limits.gigabytes * 2**30:
                return {"status": "memory limit"}
    except (EOFError, psutil.NoSuchProcess):
        return row
    finally:
        worker.kill()
        worker.join()


def _work(contender: str, instance: Instance, sender: Connection) -> None:
    warnings.simplefilter("ignore")
    # Or the first collection would copy every page that this process shares with its parent.
    gc.freeze()
    try:
        toy = "factor" if instance.kind == "factor" else "dense"
        prepare(contender, replace(instance, kind=toy, assets=10))[1]()
        arguments, solve = prepare(contender, instance)
        sender.send({"timed": True})
        cold, cold_memory = _with_peak(solve)
        sender.send({})
        runs, memory = [], cold_memory
        repeats = EXTENDED_REPEATS if instance.model else REPEATS
        while len(runs) < min(repeats, int(REPEAT_SECONDS / cold.total)):
            run, memory = _with_peak(solve)
            runs.append(run)
    except Exception as error:
        sender.send({"status": f"{type(error).__name__}: {error}"[:200]})
        return
    row: dict[str, Any] = {"status": cold.status, "cold_mb": cold_memory, "warm_mb": memory}
    for phase in PHASES:
        row[f"cold_{phase}"] = getattr(cold, phase)
        row[f"warm_{phase}"] = statistics.median(getattr(run, phase) for run in runs or [cold])
    if instance.model:
        row["weights"] = cold.weights
    elif cold.weights is not None:
        row["objective"] = accuracy.objective(arguments, cold.weights)
        row["violation"] = accuracy.violation(arguments, cold.weights)
        if contender == MODEL:
            row["bound"] = accuracy.upper_bound(arguments, cold.weights)
    sender.send(row)


def _with_peak(solve: Any) -> tuple[Timing, float]:
    """A solve, and the whole process's peak resident megabytes during it."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
    timing = solve()
    if STATUS.exists():
        return timing, int(STATUS.read_text().split("VmHWM:")[1].split()[0]) / 1024
    info = psutil.Process().memory_info()
    return timing, getattr(info, "peak_wset", info.rss) / 2**20
