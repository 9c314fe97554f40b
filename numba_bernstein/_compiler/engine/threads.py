"""Python threads over kernels that release the GIL.

Numba's ``parallel=True`` aborts the process when used from several threads or after a
fork, depending on its threading layer. A plain pool, renewed in each child, does neither.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor


@functools.cache
def _pool() -> ThreadPoolExecutor:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_pool.cache_clear)
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="numba_bernstein")


class _Shares:
    """Each share is run by the first thread to claim it, and by none once the call is over."""

    def __init__(self, task: Callable[[int], object], count: int) -> None:
        self._task: Callable[[int], object] | None = task
        self._unclaimed = list(reversed(range(count)))
        self._lock, self._nhelpers = threading.Lock(), 0
        self._finished = threading.Event()
        self.errors: list[BaseException] = []

    def work(self) -> None:
        while (task := self._task) is not None:
            try:
                index = self._unclaimed.pop()
            except IndexError:
                return
            task(index)

    def help(self) -> None:
        with self._lock:
            self._nhelpers += 1
        try:
            self.work()
        except BaseException as error:
            self.errors.append(error)
        finally:
            with self._lock:
                self._nhelpers -= 1
                if self._task is None and not self._nhelpers:
                    self._finished.set()

    def close(self) -> None:
        """Withdraw the task, and wait for those who are at it, even through interrupts."""
        while True:
            try:
                with self._lock:
                    self._task = None
                    if not self._nhelpers:
                        return
                self._finished.wait()
            except BaseException as error:
                self.errors.insert(0, error)


def submit(task: Callable[[], object]) -> None:
    """If no thread can start, or the interpreter is exiting, it is not run."""
    with contextlib.suppress(RuntimeError):
        _pool().submit(task)


def share(task: Callable[[int], object], count: int, workers: int | None = None) -> None:
    """Run ``task(0) … task(count - 1)`` on at most as many threads, the calling one among them."""
    workers = min(workers or count, count)
    if workers <= 1:
        for index in range(count):
            task(index)
        return
    shares = _Shares(task, count)
    try:
        for _ in range(1, workers):
            submit(shares.help)
        shares.work()
    finally:
        shares.close()
    if shares.errors:
        raise shares.errors[0]
