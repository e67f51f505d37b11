"""Holding back BLAS threads during a solve.

The wheels of NumPy and SciPy each bring a pool of threads that spin between calls. A solve
alternates small calls to both, and on two cores the pools' fight made it up to ten times slower.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# From this order a dense factorisation gains from threads, and SciPy's pool is left as it is.
THREADED_ORDER = 1200

_lock = threading.Lock()
# For each pool that is held: how many solves hold it, and the threads that it had.
_held: dict[Any, tuple[int, int]] = {}


@cache
def _pools() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def few_threads(order: int) -> Iterator[None]:
    """Limit threads for a solve whose largest dense factorisation has this order."""
    pools = [pool for pool in _pools() if order < THREADED_ORDER or "numpy" in pool.filepath]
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
