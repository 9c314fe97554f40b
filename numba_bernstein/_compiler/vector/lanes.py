"""Portable vector instructions, on top of llvmlite's builder."""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

from ..._types import Array

Value: TypeAlias = Any
"""An LLVM value."""
Offset: TypeAlias = Any
"""A Python integer or a 64-bit LLVM value."""

BYTE, INT32, INT64, DOUBLE = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
FLOAT = ir.FloatType()
BYTES, DOUBLES, INT32S = BYTE.as_pointer(), DOUBLE.as_pointer(), INT32.as_pointer()
LINE = 8
"""Doubles in a cache line."""
PAGE = 4096


@functools.cache
def host_width() -> int:
    """Doubles in the widest vector of the processor that Numba compiles for.

    This asks the code generator, which is fixed for the process, where Numba's settings are not.
    Code that depends on the width still carries it in its name.
    """
    enabled = cpu_target.target_context.codegen().magic_tuple()[-1].split(",")
    return 8 if "+avx512f" in enabled else 4 if "+avx" in enabled else 2


@functools.cache
def host_registers() -> int:
    """Vector registers: only x86 without AVX-512 has fewer than 32."""
    x86 = cpu_target.target_context.codegen().magic_tuple()[0].startswith("x86")
    return 16 if x86 and host_width() < 8 else 32


@functools.cache
def host_fuses() -> bool:
    """Whether a product and a sum round once."""
    triple, _, features = cpu_target.target_context.codegen().magic_tuple()
    return "+fma" in features.split(",") or triple.startswith(("aarch64", "arm64"))


class Lanes:
    """Emits the body of one function, on vectors of ``width`` numbers.

    A number is ``unit`` scalars. At 2 it is complex, and loads and shuffles keep it whole.
    """

    def __init__(
        self,
        builder: ir.IRBuilder,
        width: int,
        unit: int = 1,
        single: bool = False,
        pins: bool = True,
    ) -> None:
        self._pins = pins
        self.builder, self.width, self.unit = builder, width, unit
        self.scalar, self.itemsize = (FLOAT, 4 * unit) if single else (DOUBLE, 8 * unit)
        self.vector = ir.VectorType(self.scalar, width * unit)

    def at(self, pointer: Value, offset: Offset) -> Value:
        return self.builder.gep(pointer, [integer(offset)])

    def offset(self, start: Offset, index: Offset, stride: Offset) -> Offset:
        """``start + index * stride``."""
        if is_constant(index) and is_constant(stride):
            if is_constant(start):
                return int(start + index * stride)
            return self.builder.add(start, integer(index * stride))
        return self.builder.add(integer(start), self.builder.mul(integer(index), integer(stride)))

    def load(self, pointer: Value, count: int = 0) -> Value:
        vector = ir.VectorType(self.scalar, (count or self.width) * self.unit)
        return self.builder.load(self.builder.bitcast(pointer, vector.as_pointer()), align=4)

    def store(self, value: Value, pointer: Value, align: int = 4) -> Value:
        pointer = self.builder.bitcast(pointer, value.type.as_pointer())
        return self.builder.store(value, pointer, align=align)

    def stream(self, value: Value, pointer: Value) -> None:
        """Store past the caches, to an address that is a multiple of the value's size."""
        store = self.store(value, pointer, align=self.itemsize // self.unit * value.type.count)
        store.set_metadata("nontemporal", self.builder.module.add_metadata([INT32(1)]))

    def load_index(self, table: Value, offset: Offset) -> Value:
        return self.builder.sext(self.builder.load(self.at(table, offset)), INT64)

    def pick(self, indices: Array, index: Offset) -> Offset:
        """``indices[index]``, computed if they are evenly spaced, and else looked up."""
        if is_constant(index):
            return int(indices[index])
        step = int(indices[1] - indices[0]) if len(indices) > 1 else 0
        if (np.diff(indices) == step).all():
            return self.offset(int(indices[0]), index, step)
        return self.load_index(self.table(indices), index)

    def convert(self, value: Value, scalar: ir.Type) -> Value:
        """A vector in single or in double precision."""
        if value.type.element == scalar:
            return value
        cast = self.builder.fpext if scalar == DOUBLE else self.builder.fptrunc
        return cast(value, ir.VectorType(scalar, value.type.count))

    def splat(self, scalar: Value, count: int) -> Value:
        single = self.builder.insert_element(ir.VectorType(DOUBLE, 1)(None), scalar, INT32(0))
        return self.builder.shuffle_vector(single, single, _mask((0,) * count, 1))

    def broadcast(self, pointer: Value) -> Value:
        return self.shuffle(self.load(pointer, 1), None, (0,) * self.width)

    def shuffle(self, first: Value, second: Value | None, picks: Iterable[int]) -> Value:
        second = first if second is None else second
        return self.builder.shuffle_vector(first, second, _mask(tuple(picks), self.unit))

    def concatenate(self, parts: Sequence[Value]) -> Value:
        if len(parts) == 1:
            return parts[0]
        half = len(parts) // 2
        first, second = self.concatenate(parts[:half]), self.concatenate(parts[half:])
        return self.shuffle(first, second, range(2 * first.type.count // self.unit))

    def multiply_add(self, a: Value, b: Value, addend: Value | None) -> Value:
        if addend is None:
            return self.builder.fmul(a, b)
        return self.function("fmuladd", a, b, addend)

    def function(self, name: str, *arguments: Value) -> Value:
        """One of LLVM's functions on vectors of doubles."""
        kind = arguments[0].type
        return call(self.builder, f"llvm.{name}.v{kind.count}f64", kind, list(arguments))

    def any(self, mask: Value) -> Value:
        bits = self.builder.bitcast(mask, ir.IntType(self.width))
        return self.builder.icmp_unsigned("!=", bits, bits.type(0))

    def prefetch(self, pointer: Value, *, write: bool, locality: int = 3) -> None:
        """A hint, which cannot fault: the address may lie outside any array."""
        address = self.builder.bitcast(pointer, BYTES)
        hints = [INT32(int(write)), INT32(locality), INT32(1)]
        call(self.builder, "llvm.prefetch", ir.VoidType(), [address, *hints])

    def vectors(self, count: int) -> Value:
        """Stack space for ``count`` vectors."""
        with self.builder.goto_entry_block():
            space = self.builder.alloca(ir.ArrayType(self.vector, count))
            space.align = 8 * LINE
            return self.builder.bitcast(space, self.vector.as_pointer())

    def table(self, values: Array) -> Value:
        """A pointer to constant doubles, or to constant 32-bit indices."""
        floating = values.dtype.kind == "f"
        data = bytearray(values.astype(np.float64 if floating else np.int32).tobytes())
        name = "table_" + hashlib.sha256(data).hexdigest()[:24]
        if (table := self.builder.module.globals.get(name)) is None:
            constant = ir.Constant(ir.ArrayType(BYTE, len(data)), data)
            table = cgutils.global_constant(self.builder, name, constant)
            table.align = 8 * LINE
        return self.builder.bitcast(table, DOUBLES if floating else INT32S)

    def opaque(self, pointer: Value) -> Value:
        """The same pointer, of which the optimiser knows nothing.

        Knowing a table's entries, it would hoist them all out of the loop as full vectors
        and spill them. Unknown, each stays a memory operand of its multiplication.
        """
        return self.builder.asm(
            ir.FunctionType(pointer.type, [pointer.type]), "", "=r,0", [pointer], side_effect=True
        )

    def pinned(self, value: Value) -> Value:
        """The same value, computed no later than here.

        Without AVX-512 a constant is broadcast by an instruction of its own. LLVM would leave that
        among the stores and prefetches, put off the arithmetic, and spill every constant between.
        """
        if self._pins and host_width() < LINE and self.width > 1:
            self.builder.asm(ir.FunctionType(ir.VoidType(), [value.type]), "", "X", [value], True)
        return value

    def keep_order(self) -> None:
        """Stop the compiler from moving loads and stores across this point."""
        self.builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)

    @contextlib.contextmanager
    def loop(self, count: Offset) -> Iterator[Offset]:
        """Repeat the body ``count`` ≥ 1 times, as written: the plan has chosen what to unroll."""
        if isinstance(count, int) and count == 1:
            yield 0
            return
        builder, before = self.builder, self.builder.block
        body, after = builder.append_basic_block("loop"), builder.append_basic_block("done")
        builder.branch(body)
        builder.position_at_end(body)
        index = builder.phi(INT64)
        index.add_incoming(INT64(0), before)
        yield index
        following = builder.add(index, INT64(1))
        index.add_incoming(following, builder.block)
        branch = builder.cbranch(builder.icmp_signed("<", following, integer(count)), body, after)
        branch.set_metadata("llvm.loop", self._keep_rolled())
        builder.position_at_end(after)

    def _keep_rolled(self) -> Value:
        module = self.builder.module
        option = module.add_metadata(["llvm.loop.unroll.disable"])
        # LLVM wants a loop's node to begin with itself, which add_metadata cannot build.
        node = ir.MDValue(module, [], name=str(len(module.metadata)))
        node.operands = (node, option)
        return node


@functools.lru_cache(maxsize=256)
def _mask(picks: tuple[int, ...], unit: int) -> Value:
    doubles = [unit * pick + part for pick in picks for part in range(unit)]
    return ir.VectorType(INT32, len(doubles))(doubles)


def is_constant(value: Offset) -> bool:
    return isinstance(value, int | np.integer)


def integer(value: Offset) -> Value:
    return INT64(int(value)) if is_constant(value) else value


def call(builder: ir.IRBuilder, name: str, result: ir.Type, arguments: list[Value]) -> Value:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def probe_stack(function: Value) -> None:
    """Make a frame touch each of its pages, so that it cannot jump over a stack's guard page."""
    if sys.platform != "win32":  # which always probes, and would take this for a symbol's name
        set.add(function.attributes, '"probe-stack"="inline-asm"')  # llvmlite's add refuses it


def define(module: ir.Module, name: str, signature: ir.FunctionType) -> tuple[Value, ir.IRBuilder]:
    """Start a function that is private to ``module``."""
    function = ir.Function(module, signature, module.get_unique_name(name))
    function.linkage = "internal"
    function.attributes.add("nounwind")
    probe_stack(function)
    return function, ir.IRBuilder(function.append_basic_block("entry"))
