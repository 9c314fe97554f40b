"""Machine code that is freed once nothing uses it.

Numba never unloads what it has compiled, and each of a user's formulas has code of its own. So that
code gets an execution engine to itself. Only Python calls it, and so it needs no Numba function.
"""

import collections
import ctypes
import weakref
from collections.abc import Callable
from typing import Any

from numba.core.codegen import JITCPUCodegen
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from ... import _cache
from ..plan import Plan
from ..vector import intrinsics
from ..vector.frames import Variant

MOST_UNUSED = 16
"""So many of the newest functions stay loaded even if they are not in use."""
_TILES = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_char_p)


class _OwnCodegen(JITCPUCodegen):
    def __init__(self) -> None:
        self._pass_managers: list[Any] = []
        super().__init__("tiles")

    def free_pass_managers(self) -> None:
        """llvmlite never does, since a base class hides the method. They keep a megabyte."""
        for manager in self._pass_managers:
            for base in type(manager).__mro__:
                if base.__name__ == "NewPassManager":
                    base._dispose(manager)  # type: ignore[attr-defined]
                    manager.detach()
        self._pass_managers.clear()

    def _module_pass_manager(self, *arguments: Any, **options: Any) -> Any:
        return self._noted(super()._module_pass_manager(*arguments, **options))

    def _function_pass_manager(self, *arguments: Any, **options: Any) -> Any:
        return self._noted(super()._function_pass_manager(*arguments, **options))

    def _noted(self, made: Any) -> Any:
        if isinstance(made, tuple):  # with its builder; in older versions it is alone, and is freed
            self._pass_managers.append(made[0])
        return made

    def _get_host_cpu_features(self) -> str:
        """Those of Numba's own, which are fixed for the process where its settings are not."""
        return cpu_target.target_context.codegen().magic_tuple()[-1]


class TileFunction:
    """``call(ntiles, frame)`` releases the GIL. It is valid as long as this object lives."""

    def __init__(self, name: str, build_plan: Callable[[], Plan], variant: Variant) -> None:
        codegen = _OwnCodegen()
        key = "tiles", name, codegen
        if stored := _cache.load(*key):
            self._library = codegen.unserialize_library(stored)
        else:
            self._library = codegen.create_library("tiles")
            self._library.enable_object_caching()
            module = self._library.create_ir_module("tiles")
            function = intrinsics.define_tiles(module, build_plan(), variant)
            function.linkage = "external"
            self._library.add_ir_module(module)
            _cache.save(*key, self._library.serialize_using_object_code())
            codegen.free_pass_managers()
        self.call = _TILES(self._library.get_pointer_to_function("tiles"))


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
