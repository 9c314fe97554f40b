"""Machine code that is freed once nothing uses it.

Numba never unloads what it has compiled, and each of a user's formulas has code of its own. So that
code gets an execution engine to itself. Only Python calls it, and so it needs no Numba function.
"""

import collections
import contextlib
import ctypes
import functools
import hashlib
import weakref
from collections.abc import Callable
from typing import Any

from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from ... import _cache
from ..plan import Plan
from ..vector import intrinsics
from ..vector.frames import Variant

MOST_UNUSED = 16
"""So many of the newest functions stay loaded even if they are not in use."""
_TILES = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_char_p)


def _codegen() -> Any:
    """One of its own; or if Numba's private parts have changed, Numba's, which keeps the code."""
    numbas = cpu_target.target_context.codegen()
    with contextlib.suppress(Exception):
        base: type = type(numbas)
        own = _own_codegen_type(base)()
        if own.magic_tuple() == numbas.magic_tuple():
            return own
    return numbas


@functools.cache
def _own_codegen_type(base: Any) -> Any:
    class OwnCodegen(base):
        def __init__(self) -> None:
            self.pass_managers: list[Any] = []
            super().__init__("tiles")

        def _module_pass_manager(self, *arguments: Any, **options: Any) -> Any:
            return self._noted(super()._module_pass_manager(*arguments, **options))

        def _function_pass_manager(self, *arguments: Any, **options: Any) -> Any:
            return self._noted(super()._function_pass_manager(*arguments, **options))

        def _noted(self, made: Any) -> Any:
            if isinstance(made, tuple):  # with its builder; in older versions it is freed anyway
                self.pass_managers.append(made[0])
            return made

        def _get_host_cpu_features(self) -> str:
            """Those of Numba's own, which are fixed for the process where its settings are not."""
            return cpu_target.target_context.codegen().magic_tuple()[-1]

    return OwnCodegen


def _free_pass_managers(codegen: Any) -> None:
    """llvmlite never does, since a base class hides the method. They keep a megabyte."""
    with contextlib.suppress(AttributeError):
        while codegen.pass_managers:
            manager = codegen.pass_managers.pop()
            for base in type(manager).__mro__:
                if base.__name__ == "NewPassManager":
                    base._dispose(manager)  # type: ignore[attr-defined]
                    manager.detach()


class TileFunction:
    """``call(ntiles, frame)`` releases the GIL. It is valid as long as this object lives."""

    def __init__(self, name: str, build_plan: Callable[[], Plan], variant: Variant) -> None:
        codegen = _codegen()
        key = "tiles", name, codegen
        # Functions that share an execution engine must differ in their symbols.
        symbol = f"tiles_{hashlib.sha256(name.encode()).hexdigest()[:32]}"
        if stored := _cache.load(*key):
            self._library = codegen.unserialize_library(stored)
        else:
            self._library = codegen.create_library("tiles")
            self._library.enable_object_caching()
            module = self._library.create_ir_module("tiles")
            function = intrinsics.define_tiles(module, build_plan(), variant, symbol)
            function.linkage = "external"
            self._library.add_ir_module(module)
            _cache.save(*key, self._library.serialize_using_object_code())
            _free_pass_managers(codegen)
        self.address = self._library.get_pointer_to_function(symbol)
        self.call = _TILES(self.address)


def tile_function(name: str, build_plan: Callable[[], Plan], variant: Variant) -> TileFunction:
    """It is compiled, or loaded from the disk cache, unless it is in memory."""
    name = "_".join(map(str, (name, *variant)))
    with global_compiler_lock:
        if (function := _loaded.get(name)) is None:
            function = _loaded[name] = TileFunction(name, build_plan, variant)
            _newest.append(function)
    return function


_loaded: weakref.WeakValueDictionary[str, TileFunction] = weakref.WeakValueDictionary()
_newest: collections.deque[TileFunction] = collections.deque(maxlen=MOST_UNUSED)
