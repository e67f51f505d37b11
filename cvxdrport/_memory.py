"""Refusing work that would not fit in memory, before it starts."""

import ctypes
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

GIB = 2**30
OVERRIDE = "CVXDRPORT_MEMORY_LIMIT"
# Work below this size is not worth the time that it takes to read the machine's limits.
SMALL = GIB / 4
CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def require_memory(size: float, what: str, instead: str) -> None:
    """Raise MemoryError if `size` bytes exceed the user's limit, or a quarter of the memory."""
    if text := os.environ.get(OVERRIDE):
        limit, source = _parsed(text), f"{OVERRIDE} allows {text} GiB"
    elif size > SMALL:
        total = total_memory()
        limit, source = total / 4, f"the limit is a quarter of this machine's {total / GIB:.3g} GiB"
    else:
        return
    if size > limit:
        raise MemoryError(
            f"{what} would take about {size / GIB:,.1f} GiB, and {source}. {instead} To lift the "
            f"limit, set the environment variable {OVERRIDE} to a larger number of GiB, or to inf."
        )


def total_memory() -> float:
    """The bytes of memory on this machine or in this container; infinite if that is not known."""
    return min([_physical_memory(), *_cgroup_limits()])


def _parsed(text: str) -> float:
    with suppress(ValueError):
        if float(text) > 0:
            return float(text) * GIB
    raise ValueError(f"{OVERRIDE} must be a positive number of GiB, or inf, got {text!r}.")


def _physical_memory() -> float:
    if windows := getattr(ctypes, "windll", None):
        # MEMORYSTATUSEX is eight words. The first holds its size, and the second the total.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if windows.kernel32.GlobalMemoryStatusEx(status) else math.inf
    with suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return pages * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _cgroup_limits() -> Iterator[int]:
    """The limits of this process's control group and of those above it, in versions 2 and 1."""
    groups = {}
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), path.lstrip("/")))
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group = PurePosixPath(groups.get(controller, ""))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):
                yield int((CGROUPS / controller / folder / file).read_text())
