"""Portable vector instructions, on top of llvmlite's builder."""

import contextlib
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen

from .._types import Array

Value: TypeAlias = Any
"""An LLVM value."""
Offset: TypeAlias = Any
"""A Python integer or a 64-bit LLVM value."""

BYTE, INT32, INT64, DOUBLE = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
DOUBLES, INT32S = DOUBLE.as_pointer(), INT32.as_pointer()
LINE = 8
"""Doubles in a cache line."""


@functools.cache
def host_width() -> int:
    """Doubles in the widest vector of the processor that Numba compiles for."""
    features = numba.config.CPU_FEATURES
    enabled = (codegen.get_host_cpu_features() if features is None else features).split(",")
    return 8 if "+avx512f" in enabled else 4 if "+avx" in enabled else 2


class Lanes:
    """Emits the body of one function, on vectors of ``width`` numbers.

    A number is ``unit`` doubles. At 2 it is complex, and loads and shuffles keep it whole.
    """

    def __init__(self, builder: ir.IRBuilder, width: int, unit: int = 1) -> None:
        self.builder, self.width, self.unit = builder, width, unit
        self.vector = ir.VectorType(DOUBLE, width * unit)

    def numbers(self, pointer: Value) -> Value:
        """The same address, from which `at` counts in numbers."""
        return self.builder.bitcast(pointer, ir.ArrayType(DOUBLE, self.unit).as_pointer())

    def at(self, pointer: Value, offset: Offset) -> Value:
        return self.builder.gep(pointer, [integer(offset)])

    def offset(self, start: Offset, index: Offset, stride: Offset) -> Offset:
        """``start + index * stride``."""
        if all(isinstance(term, int) for term in (start, index, stride)):
            return start + index * stride
        return self.builder.add(integer(start), self.builder.mul(integer(index), integer(stride)))

    def load(self, pointer: Value, count: int = 0) -> Value:
        vector = ir.VectorType(DOUBLE, (count or self.width) * self.unit)
        return self.builder.load(self.builder.bitcast(pointer, vector.as_pointer()), align=8)

    def store(self, value: Value, pointer: Value, align: int = 8) -> Value:
        pointer = self.builder.bitcast(pointer, value.type.as_pointer())
        return self.builder.store(value, pointer, align=align)

    def stream(self, value: Value, pointer: Value) -> None:
        """Store past the caches, to an address that is a multiple of the value's size."""
        store = self.store(value, pointer, align=8 * value.type.count)
        store.set_metadata("nontemporal", self.builder.module.add_metadata([INT32(1)]))

    def load_index(self, table: Value, offset: Offset) -> Value:
        return self.builder.zext(self.builder.load(self.at(table, offset)), INT64)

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
        return self._call(f"llvm.fmuladd.v{self.width}f64", self.vector, [a, b, addend])

    def prefetch(self, pointer: Value, *, write: bool, locality: int) -> None:
        """A hint, which cannot fault: the address may lie outside any array."""
        address = self.builder.bitcast(pointer, BYTE.as_pointer())
        hints = [INT32(int(write)), INT32(locality), INT32(1)]
        self._call("llvm.prefetch", ir.VoidType(), [address, *hints])

    def _call(self, name: str, result: ir.Type, arguments: list[Value]) -> Value:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, arguments)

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
        constant = ir.Constant(ir.ArrayType(BYTE, len(data)), data)
        table = cgutils.global_constant(self.builder, "table", constant)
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


def integer(value: Offset) -> Value:
    return INT64(int(value)) if isinstance(value, int | np.integer) else value


def define(module: ir.Module, name: str, arguments: list[ir.Type]) -> tuple[Value, ir.IRBuilder]:
    """Start a function that is private to ``module`` and returns nothing."""
    signature = ir.FunctionType(ir.VoidType(), arguments)
    function = ir.Function(module, signature, module.get_unique_name(name))
    function.linkage = "internal"
    function.attributes.add("nounwind")
    return function, ir.IRBuilder(function.append_basic_block("entry"))
