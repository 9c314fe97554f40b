"""``njit`` as this library uses it: without the GIL, without fastmath, and with `_cache`."""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import intrinsic, register_jitable

from . import _cache

# fastmath is spelled out, or it would be inherited from the user's calling function.
OPTIONS = {"fastmath": False, "error_model": "numpy"}
_MOST_INTERPRETED = 1024


def jit_enabled() -> bool:
    return not numba.config.DISABLE_JIT


def jit(
    function: Callable[..., Any],
    specialisation: str = "",
    allocates: bool = True,
    inline: bool = False,
) -> Any:
    """Compile ``function`` on first use. A closure must name its ``specialisation``.

    A function that ``allocates`` nothing is spared the reference counts of its arrays.
    """
    if specialisation:
        # The name keeps both the cache files and the linker's symbols apart.
        function.__qualname__ = f"{function.__name__}_{specialisation}"
    dispatcher = numba.njit(function, nogil=True, _nrt=allocates, forceinline=inline, **OPTIONS)
    if jit_enabled():
        _cache.attach(dispatcher, function)
    return dispatcher


def for_work(function: Any, turns: int) -> Callable[..., Any]:
    """A compiled function; or its Python source, if it loops too briefly to repay compiling."""
    return getattr(function, "py_func", function) if turns <= _MOST_INTERPRETED else function


def constant(make: Callable[[], Any]) -> Callable[[], Any]:
    """An array that is made when a caller is compiled, and not at import. It goes into the code."""
    made = functools.cache(make)

    def table(typing: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return context.make_constant_array(builder, signature.return_type, made())

        return numba.typeof(made()).copy(readonly=True)(), generate

    return intrinsic(table) if jit_enabled() else made


jit_without_allocation = functools.partial(jit, allocates=False)

subroutine = register_jitable(_nrt=False, **OPTIONS)
"""For helpers that allocate nothing and have only compiled callers: they compile faster."""
array_subroutine = register_jitable(_nrt=True, **OPTIONS)
"""The same for those that make arrays or views, and so must count references."""
inlined = register_jitable(_nrt=False, forceinline=True, **OPTIONS)
"""A `subroutine` so short that passing its arrays would cost as much as its work."""
embedded = numba.njit(inline="always", **OPTIONS)
"""For helpers whose source is put into each caller's. Others are compiled alone, and there too."""
