"""Holding back BLAS threads during a solve.

The wheels of NumPy and SciPy each bring a pool of threads that spin between calls. A solve
alternates small calls to both, and on two cores that made it up to ten times slower.
"""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

# From this order, or so many entries, work on a matrix gains from threads: SciPy's pool is left.
THREADED_ORDER, THREADED_ENTRIES = 1200, 3_000_000
# Below this order BLAS starts no threads, and to hold them would only cost time.
SERIAL_ORDER = 64

T = TypeVar("T")

_lock = threading.Lock()
# The pools that each running call holds, and the threads that each held pool had before.
_holders: dict[object, list[Any]] = {}
_before: dict[Any, int] = {}


@cache
def _pools() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def with_few_threads(rows: int, columns: int, work: Callable[[], T]) -> T:
    """Do `work`, whose largest dense matrix has this shape, with few threads.

    This is no context manager, because Ctrl-C can arrive just as `__exit__` begins and skip it.
    """
    if rows < SERIAL_ORDER > columns:
        return work()
    large = min(rows, columns) >= THREADED_ORDER or rows * columns >= THREADED_ENTRIES
    holder = object()
    try:
        try:
            _hold(holder, [pool for pool in _pools() if not large or "numpy" in pool.filepath])
            return work()
        finally:
            _release(holder)
    except KeyboardInterrupt:
        # It may have come during the release, which is safe to repeat.
        _release(holder)
        raise


def _hold(holder: object, pools: list[Any]) -> None:
    with _lock:
        _holders[holder] = pools
        for pool in pools:
            if pool not in _before and (threads := pool.num_threads) != 1:
                _before[pool] = threads
                pool.set_num_threads(1)


def _release(holder: object) -> None:
    with _lock:
        _holders.pop(holder, None)
        for pool, threads in list(_before.items()):
            if not any(pool in pools for pools in _holders.values()):
                pool.set_num_threads(threads)
                del _before[pool]
