"""Refusing work that would not fit in memory, before it starts."""

import os
from pathlib import Path

ASSUMED_MEMORY = 16 * 2**30
CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def total_memory() -> int:
    """The bytes of memory on this machine or in this container."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return ASSUMED_MEMORY
    try:
        return min(total, int(CONTAINER_LIMIT.read_text()))
    except (ValueError, OSError):
        return total


def require_memory(size: float, what: str, instead: str) -> None:
    """Raise MemoryError if `size` bytes are more than a quarter of the memory."""
    if size > 2**28 and size > (total := total_memory()) / 4:
        raise MemoryError(
            f"{what} would take about {size / 2**30:,.1f} GiB, and the limit is a quarter of this "
            f"machine's {total / 2**30:.0f} GiB. {instead}"
        )
