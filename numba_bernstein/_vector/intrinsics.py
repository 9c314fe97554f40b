"""What compiled loops need from LLVM, as functions on integer addresses."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._plan.steps import Plan
from .._types import SMALLEST
from .lanes import BYTE, DOUBLES, INT64, LINE, Lanes, Value
from .tiles import ARGUMENTS, Variant, define_tiles

FILL = 4
"""Doubles that `fill` writes."""


def _on_integers(emit: Callable[..., Value], count: int) -> tuple[Any, Any]:
    """An intrinsic's signature and code, for ``count`` integers in and one out."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Value:
        return emit(builder, *arguments) or INT64(0)

    return types.int64(*[types.int64] * count), generate


def tile_function(build_plan: Callable[[], Plan], variant: Variant, width: int) -> Any:
    """An intrinsic that compiles a plan, and gives the address for `call_tiles`."""

    def emit(builder: ir.IRBuilder) -> Value:
        return builder.ptrtoint(define_tiles(builder.module, build_plan(), variant, width), INT64)

    @intrinsic
    def address(typing: Any) -> Any:
        return _on_integers(emit, 0)

    return address


@intrinsic
def call_tiles(
    typing: Any, function: Any, ntiles: Any, source: Any, target: Any, extra: Any, stride: Any
) -> Any:
    def emit(builder: ir.IRBuilder, function: Value, *integers: Value) -> None:
        arguments = [
            value if kind == INT64 else builder.inttoptr(value, kind)
            for value, kind in zip(integers, ARGUMENTS, strict=True)
        ]
        pointer = ir.FunctionType(ir.VoidType(), ARGUMENTS).as_pointer()
        builder.call(builder.inttoptr(function, pointer), arguments)

    return _on_integers(emit, 6)


@intrinsic
def fence(typing: Any) -> Any:
    """Make streamed stores visible to other threads: they are not ordered like the rest."""

    def emit(builder: ir.IRBuilder) -> None:
        builder.fence("seq_cst")

    return _on_integers(emit, 0)


@intrinsic
def stack_doubles(typing: Any, count: Any) -> Any:
    """The address of ``count`` doubles that last until the calling function returns."""

    def emit(builder: ir.IRBuilder, count: Value) -> Value:
        space = builder.alloca(ir.DoubleType(), size=count)
        space.align = 8 * LINE
        return builder.ptrtoint(space, INT64)

    return _on_integers(emit, 1)


@intrinsic
def move_doubles(typing: Any, target: Any, source: Any, count: Any) -> Any:
    """Copy ``count`` doubles. The two ranges may overlap."""

    def emit(builder: ir.IRBuilder, target: Value, source: Value, count: Value) -> None:
        pointers = [builder.inttoptr(address, DOUBLES) for address in (target, source)]
        cgutils.raw_memmove(builder, *pointers, count, INT64(8))

    return _on_integers(emit, 3)


@intrinsic
def clear_doubles(typing: Any, target: Any, count: Any) -> Any:
    def emit(builder: ir.IRBuilder, target: Value, count: Value) -> None:
        pointer = builder.inttoptr(target, BYTE.as_pointer())
        cgutils.memset(builder, pointer, builder.mul(count, INT64(8)), 0)

    return _on_integers(emit, 2)


@intrinsic
def store_double(typing: Any, target: Any, value: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Value:
        builder.store(arguments[1], builder.inttoptr(arguments[0], DOUBLES))
        return context.get_dummy_value()

    return types.none(types.int64, types.float64), generate


@intrinsic
def fill(typing: Any, target: Any, source: Any) -> Any:
    """Write the double at ``source`` to the `FILL` doubles at ``target``."""

    def emit(builder: ir.IRBuilder, target: Value, source: Value) -> None:
        lanes = Lanes(builder, FILL)
        value = lanes.broadcast(builder.inttoptr(source, DOUBLES))
        lanes.store(value, builder.inttoptr(target, DOUBLES))

    return _on_integers(emit, 2)


@intrinsic
def all_positive(typing: Any, source: Any, count: Any) -> Any:
    """Whether ``count`` doubles all lie in ``[SMALLEST, inf)``.

    Read as integers, those that do are one range: a subtraction and a maximum test it.
    """
    low, high = (int(bits) for bits in np.array([SMALLEST, np.inf]).view(np.int64))

    def emit(builder: ir.IRBuilder, source: Value, count: Value) -> Value:
        worst = cgutils.alloca_once_value(builder, INT64(0))
        bits = builder.inttoptr(source, INT64.as_pointer())
        with cgutils.for_range(builder, count) as loop:
            new = builder.sub(builder.load(builder.gep(bits, [loop.index])), INT64(low))
            old = builder.load(worst)
            builder.store(builder.select(builder.icmp_unsigned(">", new, old), new, old), worst)
        valid = builder.icmp_unsigned("<", builder.load(worst), INT64(high - low))
        return builder.zext(valid, INT64)

    return _on_integers(emit, 2)
