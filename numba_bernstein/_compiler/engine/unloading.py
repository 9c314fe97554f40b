"""Machine code that is freed once nothing uses it.

Numba never unloads what it has compiled, and each of a user's formulas has code of its own. So that
code gets an execution engine to itself. Only Python calls it, and so it needs no Numba function.
"""

import collections
import contextlib
import ctypes
import functools
import gc
import hashlib
import weakref
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import binding as llvm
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
    class OwnLibrary(base._library_class):
        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            _simplify(self._final_module, self._codegen._tm)

    class OwnCodegen(base):
        _library_class = OwnLibrary

        def __init__(self) -> None:
            super().__init__("tiles")

        def _get_host_cpu_features(self) -> str:
            """Those of Numba's own, which are fixed for the process where its settings are not."""
            return cpu_target.target_context.codegen().magic_tuple()[-1]

    return OwnCodegen


def _simplify(module: Any, machine: Any) -> None:
    """A plan is unrolled and in vectors already, so LLVM's usual passes would only cost time."""
    is_old = hasattr(llvm, "create_module_pass_manager")  # up to llvmlite 0.44
    manager = llvm.create_module_pass_manager() if is_old else llvm.ModulePassManager()
    manager.add_sroa_pass()
    if is_old:
        manager.run(module)
    else:
        manager.run(module, llvm.create_pass_builder(machine, llvm.PipelineTuningOptions()))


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
        self.address = self._library.get_pointer_to_function(symbol)
        self.call = _TILES(self.address)


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """Writing code makes a million objects, and searching them for cycles takes a fifth of it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def tile_function(name: str, build_plan: Callable[[], Plan], variant: Variant) -> TileFunction:
    """It is compiled, or loaded from the disk cache, unless it is in memory."""
    name = "_".join(map(str, (name, *variant)))
    with global_compiler_lock:
        if (function := _loaded.get(name)) is None:
            with _without_collecting():
                function = _loaded[name] = TileFunction(name, build_plan, variant)
            _newest.append(function)
    return function


_loaded: weakref.WeakValueDictionary[str, TileFunction] = weakref.WeakValueDictionary()
_newest: collections.deque[TileFunction] = collections.deque(maxlen=MOST_UNUSED)
