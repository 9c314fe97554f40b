"""The product of one small matrix and one vector, for loops in which each waits for the last.

A tile cannot take such products side by side, so here the lanes are the matrix's rows.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..._jit import jit_enabled
from ..._types import Array, Floats
from .. import tuning
from .lanes import DOUBLE, INT64, LINE, Lanes, Offset, Value, host_width

_SUMS = 8
"""Vectors of them that stay in registers."""


def product_adder(heights: tuple[int, ...], direction: int) -> Any:
    """`_add_product`, for compiled callers, whose matrices have these numbers of rows.

    They take them in the order of memory if ``direction`` is 1, and in reverse if it is -1. If it
    is 0, they are in the cache.
    """
    if not jit_enabled():
        return _add_product

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        matrix, x, sums = (
            builder.gep(
                context.make_array(signature.args[k])(context, builder, arguments[k]).data,
                [arguments[k + 1]],
            )
            for k in (0, 2, 4)
        )
        nrows, ncolumns = arguments[6:]
        for height in heights:
            with builder.if_then(builder.icmp_signed("==", nrows, INT64(height))):
                _emit(Lanes(builder, 1), matrix, x, sums, height, ncolumns, direction)

    @intrinsic
    def add_product(typing, entries, offset, x, first, sums, start, nrows, ncolumns):  # type: ignore[no-untyped-def]
        index = types.int64
        return types.none(entries, index, x, index, sums, index, index, index), generate

    return add_product


def _add_product(
    entries: Array, offset: int, x: Array, first: int, sums: Floats, start: int,
    nrows: int, ncolumns: int,
) -> None:  # fmt: skip
    """Each array is followed by the place where it begins. The matrix lies column by column."""
    columns = entries[offset : offset + nrows * ncolumns].reshape(ncolumns, nrows)
    sums[start : start + nrows] += x[first : first + ncolumns] @ columns


def _emit(
    lanes: Lanes, matrix: Value, x: Value, sums: Value, height: int, ncolumns: Value, direction: int
) -> None:
    builder = lanes.builder
    stored = Lanes(builder, 1, single=matrix.type.pointee != DOUBLE)
    ahead = direction * max(tuning.ROWS_AHEAD // stored.itemsize, height**2)

    def add_rows(first: Offset, count: int) -> None:
        own_sums = lanes.at(sums, first)
        pieces = [(row, n, Lanes(builder, n).vectors(1)) for row, n in _pieces(count)]
        for row, n, running in pieces:
            builder.store(lanes.load(lanes.at(own_sums, row), n), running)
        with lanes.loop(ncolumns) as index:
            column = lanes.at(matrix, lanes.offset(first, index, height))
            for row in range(0, count if direction else 0, 8 * LINE // stored.itemsize):
                lanes.prefetch(lanes.at(column, row + ahead), write=False)
            factor = builder.load(lanes.at(x, index))
            factor = factor if factor.type == DOUBLE else builder.fpext(factor, DOUBLE)
            for row, n, running in pieces:
                entries = lanes.convert(stored.load(lanes.at(column, row), n), DOUBLE)
                total = lanes.multiply_add(entries, lanes.splat(factor, n), builder.load(running))
                builder.store(total, running)
        for row, _, running in pieces:
            lanes.store(builder.load(running), lanes.at(own_sums, row))

    most = _SUMS * host_width()
    npanels, rest = divmod(height, most)
    if npanels:
        with lanes.loop(npanels) as panel:
            add_rows(lanes.offset(0, panel, most), most)
    if rest:
        add_rows(npanels * most, rest)


def _pieces(count: int) -> Iterator[tuple[int, int]]:
    """Each one's first row and its length. LLVM takes a vector of any other length apart."""
    row = 0
    while row < count:
        length = min(host_width(), 1 << (count - row).bit_length() - 1)
        yield row, length
        row += length
