"""How users' compiled code calls ours. A call that fails leaves NaN in its ``out``.

A ``prange`` loop may drop the exception, and the NaN are then all that tells of it.
"""

import inspect
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin

from ._jit import jit_enabled, jit_without_allocation
from ._types import Array


@jit_without_allocation
def _fill_with_nan(out: Array) -> None:
    for index in np.ndindex(out.shape):
        out[index] = np.nan


def emit_call(context: Any, builder: Any, function: Any, kinds: Any, arguments: Any) -> Any:
    """Of a `jit` function that returns nothing, with arguments of these Numba types."""
    status = _emit_status(context, builder, function, kinds, arguments)
    place = list(inspect.signature(function.py_func).parameters).index("out")
    kind, out = kinds[place], arguments[place]
    with cgutils.if_unlikely(builder, status.is_error):
        if isinstance(kind, types.Optional):
            optional = context.make_helper(builder, kind, out)
            with builder.if_then(cgutils.as_bool_bit(builder, optional.valid)):
                _emit_nan(context, builder, kind.type, optional.data)
        else:
            _emit_nan(context, builder, kind, out)
        in_prange = "__numba_parfor_gufunc" in builder.function.name
        if in_prange and not getattr(builder, "_in_try_block", False):
            _report(context, builder, status)
        else:
            _propagate(context, builder, status)
    return context.get_dummy_value()


def _report(context: Any, builder: Any, status: Any) -> None:
    """Set the exception as Numba would, but go on: it would skip the thread's other iterations."""
    python = context.get_python_api(builder)
    lock = python.gil_ensure()
    context.call_conv.raise_error(builder, python, status)
    python.gil_release(lock)


def _propagate(context: Any, builder: Any, status: Any) -> None:
    block = builder.block
    context.call_conv.return_status_propagate(builder, status)
    # Numba marks its own raises like this, but not those that it passes on. Without the mark the
    # caller counts references to each row that it gives us, which takes 20 ns.
    for store in block.instructions:
        if isinstance(store, ir.StoreInstr) and store.operands[0] is status.excinfoptr:
            mark = builder.module.add_metadata([ir.IntType(1)(1)])
            store.set_metadata("numba_exception_output", mark)


def _emit_status(context: Any, builder: Any, function: Any, kinds: Any, arguments: Any) -> Any:
    function.compile(tuple(kinds))
    code = function.overloads[tuple(kinds)]
    context.add_linking_libs([code.library])
    return context.call_internal_no_propagate(builder, code.fndesc, code.signature, arguments)[0]


def _emit_nan(context: Any, builder: Any, kind: Any, out: Any) -> None:
    is_array = isinstance(kind, types.Array) and kind.mutable
    if is_array and isinstance(kind.dtype, types.Float | types.Complex):
        _emit_status(context, builder, _fill_with_nan, [kind], [out])


def guarded(function: Any) -> Any:
    """A `jit` function, whose compiled callers then go through `emit_call`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit_call(context, builder, function, signature.args, arguments)

    if jit_enabled():
        # Numba looks a call's code up under the key that this method gives.
        function.get_overload = lambda signature: lower
        lower_builtin(lower, types.VarArg(types.Any))(lower)
    return function
