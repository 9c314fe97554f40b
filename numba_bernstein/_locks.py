"""Work that is done on first use, without a second lock that could meet Numba's.

Numba holds its compiler's lock while it builds a plan. Any other lock that is held on the way to
that one can deadlock, and any lock at all that is held during a fork stays so in the child.
"""

import functools
import importlib
import os
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from llvmlite.binding import ffi
from numba.core.compiler_lock import global_compiler_lock

T = TypeVar("T")


class lazy(Generic[T]):
    """A cached property. That of Python 3.11 holds one lock for all instances while it computes.

    Threads that race may each compute the value, and all get the first one.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))


@functools.cache
def imported(module: str) -> Any:
    """A module that would slow every start. No fork comes while Python holds its import's lock."""
    with global_compiler_lock:
        return importlib.import_module(module, __package__)


def _hold_for_fork() -> None:
    global_compiler_lock.__enter__()
    ffi.lib._lock.__enter__()


def _release_after_fork() -> None:
    ffi.lib._lock.__exit__(None, None, None)
    global_compiler_lock.__exit__(None, None, None)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_hold_for_fork,
        after_in_parent=_release_after_fork,
        after_in_child=_release_after_fork,
    )
