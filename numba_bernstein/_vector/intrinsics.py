"""What compiled loops need from LLVM, as functions on integer addresses."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic

from .._plan import Plan
from .._types import SMALLEST
from . import copies
from .frames import Variant
from .lanes import BYTES, DOUBLES, INT64, LINE, Value, call, probe_stack
from .tiles import SIGNATURE, define_tiles

DATA_OFFSET = object.__basicsize__
"""Where a NumPy array keeps the address of its data."""


def _on_integers(emit: Callable[..., Value], count: int) -> tuple[Any, Any]:
    """An intrinsic's signature and code, for ``count`` integers in and one out."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Value:
        return emit(builder, *arguments) or INT64(0)

    return types.int64(*[types.int64] * count), generate


def tile_function(build_plan: Callable[[], Plan], variant: Variant) -> Any:
    """An intrinsic that compiles a plan, and gives the address for `call_tiles`."""

    def emit(builder: ir.IRBuilder) -> Value:
        return builder.ptrtoint(define_tiles(builder.module, build_plan(), variant), INT64)

    @intrinsic
    def address(typing: Any) -> Any:
        return _on_integers(emit, 0)

    return address


def viewer(dtype: np.dtype[Any]) -> Any:
    """An intrinsic that gives the record at an address, whose fields can be read and set."""
    record = from_dtype(dtype)

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Value:
        return builder.inttoptr(arguments[0], context.get_value_type(record))

    @intrinsic
    def view(typing: Any, address: Any) -> Any:
        return record(types.int64), generate

    return view


@intrinsic
def pointer(typing: Any, address: Any) -> Any:
    """For `numba.carray`."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Value:
        return builder.inttoptr(arguments[0], BYTES)

    return types.voidptr(types.int64), generate


@intrinsic
def call_tiles(typing: Any, function: Any, ntiles: Any, frame: Any) -> Any:
    def emit(builder: ir.IRBuilder, function: Value, ntiles: Value, frame: Value) -> Value:
        callee = builder.inttoptr(function, SIGNATURE.as_pointer())
        return builder.call(callee, [ntiles, builder.inttoptr(frame, BYTES)])

    return _on_integers(emit, 3)


@intrinsic
def data_address(typing: Any, array: Any) -> Any:
    """The data of the NumPy array with this ``id``, as NumPy's C macro PyArray_DATA reads it.

    One compiled function can so take arrays of any dtype and shape, and quickly.
    """

    def emit(builder: ir.IRBuilder, array: Value) -> Value:
        field = builder.add(array, INT64(DATA_OFFSET))
        return builder.load(builder.inttoptr(field, INT64.as_pointer()))

    return _on_integers(emit, 1)


@intrinsic
def fence(typing: Any) -> Any:
    """Make streamed stores visible to other threads: they are not ordered like the rest.

    On x86 LLVM's own fence may become a locked instruction, which is not made for such stores.
    """

    def emit(builder: ir.IRBuilder) -> None:
        if builder.module.triple.startswith("x86_64"):
            call(builder, "llvm.x86.sse.sfence", ir.VoidType(), [])
        else:
            builder.fence("seq_cst")

    return _on_integers(emit, 0)


@intrinsic(prefer_literal=True)
def stack_bytes(typing: Any, count: Any) -> Any:
    """The address of a constant ``count`` of bytes that last until the calling function returns."""

    def emit(builder: ir.IRBuilder, _: Value) -> Value:
        probe_stack(builder.function)
        with builder.goto_entry_block():
            space = builder.alloca(ir.ArrayType(ir.IntType(8), count.literal_value))
        space.align = 8 * LINE
        return builder.ptrtoint(space, INT64)

    if not isinstance(count, types.IntegerLiteral):
        return None
    # Numba finds the code by the signature, which must therefore hold the count.
    return types.int64(count), _on_integers(emit, 1)[1]


@intrinsic
def allocate(typing: Any, count: Any) -> Any:
    """The address of ``count`` bytes on the heap, or 0."""

    def emit(builder: ir.IRBuilder, count: Value) -> Value:
        return builder.ptrtoint(call(builder, "malloc", BYTES, [count]), INT64)

    return _on_integers(emit, 1)


@intrinsic
def free(typing: Any, address: Any) -> Any:
    def emit(builder: ir.IRBuilder, address: Value) -> None:
        call(builder, "free", ir.VoidType(), [builder.inttoptr(address, BYTES)])

    return _on_integers(emit, 1)


@intrinsic
def move_bytes(typing: Any, target: Any, source: Any, count: Any) -> Any:
    """Copy ``count`` bytes. The two ranges may overlap."""

    def emit(builder: ir.IRBuilder, target: Value, source: Value, count: Value) -> None:
        pointers = [builder.inttoptr(address, BYTES) for address in (target, source)]
        cgutils.raw_memmove(builder, *pointers, count, INT64(1))

    return _on_integers(emit, 3)


@intrinsic
def clear_bytes(typing: Any, target: Any, count: Any) -> Any:
    def emit(builder: ir.IRBuilder, target: Value, count: Value) -> None:
        cgutils.memset(builder, builder.inttoptr(target, BYTES), count, 0)

    return _on_integers(emit, 2)


@intrinsic
def least(typing: Any, a: Any, b: Any) -> Any:
    return _on_integers(
        lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b), 2
    )


@intrinsic
def quotient(typing: Any, a: Any, b: Any) -> Any:
    """For a ≥ 0 and b > 0, without the branches of Python's ``//``."""
    return _on_integers(ir.IRBuilder.udiv, 2)


@intrinsic
def store_integer(typing: Any, target: Any, value: Any) -> Any:
    def emit(builder: ir.IRBuilder, target: Value, value: Value) -> None:
        builder.store(value, builder.inttoptr(target, INT64.as_pointer()))

    return _on_integers(emit, 2)


@intrinsic
def store_double(typing: Any, target: Any, value: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Value:
        builder.store(arguments[1], builder.inttoptr(arguments[0], DOUBLES))
        return context.get_dummy_value()

    return types.none(types.int64, types.float64), generate


@intrinsic
def copy_block(
    typing: Any, a: Any, a0: Any, a1: Any, b: Any, b0: Any, b1: Any, n0: Any, n1: Any, size: Any
) -> Any:
    return _on_integers(copies.copy_block, 9)


@intrinsic
def spell_out(
    typing: Any, target: Any, source: Any, stride: Any, repeat: Any, first: Any, count: Any
) -> Any:
    return _on_integers(copies.spell_out, 6)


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
