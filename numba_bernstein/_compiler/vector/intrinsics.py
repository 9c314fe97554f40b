"""What compiled loops need from LLVM, as functions on integer addresses."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic

from ..._types import SMALLEST
from ..plan import Plan
from . import copies
from .frames import Variant
from .lanes import BYTES, DOUBLES, INT64, LINE, Value, call, probe_stack
from .tiles import SIGNATURE, define_tiles


def on_integers(emit: Callable[..., Value]) -> Any:
    """``emit(builder, …)`` as an intrinsic, with integers in and one integer out."""
    count = len(inspect.signature(emit).parameters) - 1

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Value:
        return emit(builder, *arguments) or INT64(0)

    def typer(typing: Any, *arguments: Any) -> Any:
        return types.int64(*[types.int64] * count), generate

    typer.__signature__ = inspect.signature(emit)  # type: ignore[attr-defined]
    return intrinsic(typer)


def tile_function(build_plan: Callable[[], Plan], variant: Variant) -> Any:
    """An intrinsic that compiles a plan, and gives the address for `call_tiles`."""
    return on_integers(
        lambda builder: builder.ptrtoint(define_tiles(builder.module, build_plan(), variant), INT64)
    )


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


@on_integers
def call_tiles(builder: ir.IRBuilder, function: Value, ntiles: Value, frame: Value) -> Value:
    callee = builder.inttoptr(function, SIGNATURE.as_pointer())
    return builder.call(callee, [ntiles, builder.inttoptr(frame, BYTES)])


@on_integers
def fence(builder: ir.IRBuilder) -> None:
    """Make streamed stores visible to other threads: they are not ordered like the rest.

    On x86 LLVM's own fence may become a locked instruction, which is not made for such stores.
    """
    if builder.module.triple.startswith("x86_64"):
        call(builder, "llvm.x86.sse.sfence", ir.VoidType(), [])
    else:
        builder.fence("seq_cst")


@intrinsic(prefer_literal=True)
def stack_bytes(typing: Any, count: Any) -> Any:
    """The address of a constant ``count`` of bytes that last until the calling function returns."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Value:
        probe_stack(builder.function)
        with builder.goto_entry_block():
            space = builder.alloca(ir.ArrayType(ir.IntType(8), count.literal_value))
        space.align = 8 * LINE
        return builder.ptrtoint(space, INT64)

    if not isinstance(count, types.IntegerLiteral):
        return None
    # Numba finds the code by the signature, which must therefore hold the count.
    return types.int64(count), generate


@on_integers
def allocate(builder: ir.IRBuilder, count: Value) -> Value:
    """The address of ``count`` bytes on the heap, or 0."""
    return builder.ptrtoint(call(builder, "malloc", BYTES, [count]), INT64)


@on_integers
def free(builder: ir.IRBuilder, address: Value) -> None:
    call(builder, "free", ir.VoidType(), [builder.inttoptr(address, BYTES)])


@on_integers
def move_bytes(builder: ir.IRBuilder, target: Value, source: Value, count: Value) -> None:
    """Copy ``count`` bytes. The two ranges may overlap."""
    pointers = [builder.inttoptr(address, BYTES) for address in (target, source)]
    cgutils.raw_memmove(builder, *pointers, count, INT64(1))


@on_integers
def clear_bytes(builder: ir.IRBuilder, target: Value, count: Value) -> None:
    cgutils.memset(builder, builder.inttoptr(target, BYTES), count, 0)


@on_integers
def least(builder: ir.IRBuilder, a: Value, b: Value) -> Value:
    return builder.select(builder.icmp_signed("<", a, b), a, b)


@on_integers
def quotient(builder: ir.IRBuilder, a: Value, b: Value) -> Value:
    """For a ≥ 0 and b > 0, without the branches of Python's ``//``."""
    return builder.udiv(a, b)


@intrinsic
def store_double(typing: Any, target: Any, value: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Value:
        builder.store(arguments[1], builder.inttoptr(arguments[0], DOUBLES))
        return context.get_dummy_value()

    return types.none(types.int64, types.float64), generate


@on_integers
def copy_block(
    builder: Any, a: Any, a0: Any, a1: Any, b: Any, b0: Any, b1: Any, n0: Any, n1: Any, size: Any
) -> None:
    copies.copy_block(builder, a, a0, a1, b, b0, b1, n0, n1, size)


spell_out = on_integers(copies.spell_out)


@on_integers
def all_positive(builder: ir.IRBuilder, source: Value, count: Value) -> Value:
    """Whether ``count`` doubles all lie in ``[SMALLEST, inf)``.

    Read as integers, those that do are one range: a subtraction and a maximum test it.
    """
    low, high = (int(bits) for bits in np.array([SMALLEST, np.inf]).view(np.int64))
    worst = cgutils.alloca_once_value(builder, INT64(0))
    bits = builder.inttoptr(source, INT64.as_pointer())
    with cgutils.for_range(builder, count) as loop:
        new = builder.sub(builder.load(builder.gep(bits, [loop.index])), INT64(low))
        old = builder.load(worst)
        builder.store(builder.select(builder.icmp_unsigned(">", new, old), new, old), worst)
    return builder.zext(builder.icmp_unsigned("<", builder.load(worst), INT64(high - low)), INT64)


@on_integers
def read_word(builder: ir.IRBuilder, address: Value) -> Value:
    """What another thread wrote before it wrote this word is then visible too."""
    return builder.load_atomic(builder.inttoptr(address, INT64.as_pointer()), "acquire", 8)


@on_integers
def write_word(builder: ir.IRBuilder, address: Value, value: Value) -> None:
    builder.store_atomic(value, builder.inttoptr(address, INT64.as_pointer()), "release", 8)


@on_integers
def add_to_word(builder: ir.IRBuilder, address: Value, value: Value) -> Value:
    """It gives the old value, and no other thread comes between."""
    return builder.atomic_rmw(
        "add", builder.inttoptr(address, INT64.as_pointer()), value, "acq_rel"
    )


@on_integers
def pause(builder: ir.IRBuilder) -> None:
    """In a loop that waits. It leaves the core to its other hardware thread."""
    if builder.module.triple.startswith("x86_64"):
        call(builder, "llvm.x86.sse2.pause", ir.VoidType(), [])
    elif builder.module.triple.startswith(("aarch64", "arm64")):
        call(builder, "llvm.aarch64.isb", ir.VoidType(), [ir.IntType(32)(15)])
