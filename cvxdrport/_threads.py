"""Holding back BLAS threads during a solve.

The wheels of NumPy and SciPy each bring a pool of threads that spin between calls. A solve
alternates small calls to both, and on two cores the pools' fight made it up to ten times slower.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# From this order, or so many entries, work on a matrix gains from threads: SciPy's pool is left.
THREADED_ORDER, THREADED_ENTRIES = 1200, 3_000_000
# Below this order BLAS starts no threads, and to hold them would only cost time.
SERIAL_ORDER = 64

_lock = threading.Lock()
# For each pool that is held: how many solves hold it, and the threads that it had.
_held: dict[Any, tuple[int, int]] = {}


@cache
def _pools() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def few_threads(rows: int, columns: int) -> AbstractContextManager[None]:
    """Limit threads for a solve whose largest dense matrix has this shape."""
    if rows < SERIAL_ORDER > columns:
        return nullcontext()
    large = min(rows, columns) >= THREADED_ORDER or rows * columns >= THREADED_ENTRIES
    return _holding([pool for pool in _pools() if not large or "numpy" in pool.filepath])


@contextmanager
def _holding(pools: list[Any]) -> Iterator[None]:
    with _lock:
        for pool in pools:
            users, threads = _held.get(pool) or (0, pool.num_threads)
            _held[pool] = users + 1, threads
            if not users and threads != 1:
                pool.set_num_threads(1)
    try:
        yield
    finally:
        with _lock:
            for pool in pools:
                users, threads = _held.pop(pool)
                if users > 1:
                    _held[pool] = users - 1, threads
                elif threads != 1:
                    pool.set_num_threads(threads)
