"""Python threads over kernels that release the GIL.

Numba's ``parallel=True`` aborts the process when used from several threads or after a
fork, depending on its threading layer. A plain pool, renewed in each child, does neither.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _pool() -> ThreadPoolExecutor:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_pool.cache_clear)
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="numba_bernstein")


def share(task: Callable[[int], object], count: int) -> None:
    """Run ``task(0) … task(count - 1)`` at once, the first of them on the calling thread."""
    futures, own = [], [0]
    for index in range(1, count):
        try:
            futures.append(_pool().submit(task, index))
        except RuntimeError as error:
            if "shutdown" not in str(error):
                raise
            own.append(index)  # in an atexit handler, the pool is already closed
    try:
        for index in own:
            task(index)
    finally:
        wait(futures)
    for future in futures:
        future.result()
