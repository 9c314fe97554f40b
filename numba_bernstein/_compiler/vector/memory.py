"""How a tile lies in memory, and the ways to move it: load, store, prefetch."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

from numba.core import cgutils

from .. import tuning
from . import transpose
from .frames import NO_MEMORY, Layout
from .lanes import BYTES, DOUBLE, INT64, LINE, Lanes, Offset, Value, call, integer, is_constant
from .pacer import Pacer

Addend: TypeAlias = tuple[Value, "Tile"]
"""A factor, and a tile in the layout of the one that is stored."""


@dataclass(frozen=True)
class Tile:
    """``size`` numbers for each lane. Strides are in bytes."""

    lanes: Lanes
    layout: Layout
    size: int
    start: Value
    lane_stride: Offset = 0
    slot_stride: Offset = 0
    starts: tuple[Value, ...] = ()
    """Of each lane's row, if they are "spaced" unevenly."""

    def __post_init__(self) -> None:
        """What the layout fixes is a constant, whatever the cursor says."""
        item, width = self.lanes.itemsize, self.lanes.width
        lane_stride, slot_stride = {
            "rows": (item * self.size, item),
            "spaced": (self.lane_stride, item),
            "columns": (item, self.slot_stride),
            "scattered": (self.lane_stride, self.slot_stride),
            "packed": (item * self.size, item * width),
        }[self.layout]
        object.__setattr__(self, "lane_stride", lane_stride)
        object.__setattr__(self, "slot_stride", slot_stride)

    def advanced(self, ntiles: Offset) -> "Tile":
        return replace(self, start=self.at(self.lanes.offset(0, ntiles, self.lanes.width), 0))

    def at(self, lane: Offset, number: Offset) -> Value:
        lanes = self.lanes
        if self.starts:
            row = self.starts[lane]
        else:
            row = lanes.at(self.start, lanes.offset(0, lane, self.lane_stride))
        return lanes.at(row, lanes.offset(0, number, self.slot_stride))

    def or_scrap(self, condition: Value) -> "Tile":
        """This tile where ``condition`` holds, and else a place where stores do no harm."""
        builder = self.lanes.builder
        scrap = builder.bitcast(self.lanes.vectors(self.size), BYTES)
        start = builder.select(condition, self.start, scrap)
        lane_stride, slot_stride = (
            builder.select(condition, integer(stride), INT64(0))
            for stride in (self.lane_stride, self.slot_stride)
        )
        return replace(self, start=start, lane_stride=lane_stride, slot_stride=slot_stride)

    def pieces(self, stored: bool = False, disjoint: bool = False) -> list[tuple[int, int]]:
        """``(first, count)`` for each group of numbers that is moved together."""
        if self.layout not in ("rows", "spaced"):
            return [(first, 1) for first in range(self.size)]
        if self._is_narrow():
            return [(0, self.size)]
        # Shorter pieces cost stores, and longer ones shuffles.
        count = min(
            (4 if self.size <= (24 if stored else 64) else 8) // self.lanes.unit, self.lanes.width
        )
        pieces = [(first, count) for first in range(0, self.size - count + 1, count)]
        left = self.size % count
        if left and pieces and not disjoint:
            last = 1 << (left - 1).bit_length()  # overlaps its neighbour if it must
            return [*pieces, (self.size - last, last)]
        return pieces + [(self.size - left % (2 * bit), bit) for bit in (4, 2, 1) if left & bit]

    def _is_narrow(self) -> bool:
        """Whether picking from the whole tile is cheaper than pieces."""
        return self.layout == "rows" and self.size < 4

    def load(self, first: Offset, count: int) -> list[Value]:
        """One of the `pieces`, as vectors of doubles with one element in each lane."""
        lanes, width, size = self.lanes, self.lanes.width, self.size
        if self.layout == "columns":
            columns = [lanes.load(self.at(0, first))]
        elif self._is_narrow():
            whole = lanes.load(self.start, size * width)
            columns = [
                lanes.shuffle(whole, None, range(j, size * width, size)) for j in range(size)
            ]
        else:
            pieces = [lanes.load(self.at(lane, first), count) for lane in range(width)]
            columns = transpose.to_columns(lanes, pieces, count)
        return [lanes.convert(column, DOUBLE) for column in columns]

    def store(self, first: Offset, columns: list[Value], addends: list[Addend]) -> None:
        """The reverse of `load`. Addends join in the order of memory, and need no transposes."""
        lanes = self.lanes
        if not addends:  # narrow numbers are cheaper to shuffle
            columns = [lanes.convert(column, lanes.scalar) for column in columns]
        if self.layout == "columns":
            parts = [(0, first, columns[0])]
        elif self._is_narrow():
            vectors = transpose.in_memory_order(lanes, columns)
            parts = [(0, i * lanes.width, vector) for i, vector in enumerate(vectors)]
        else:
            pieces = transpose.to_pieces(lanes, columns)
            parts = [(lane, first, piece) for lane, piece in enumerate(pieces)]
        sums = []
        for lane, number, value in parts:
            for factor, tile in addends:
                term = lanes.load(tile.at(lane, number), value.type.count // lanes.unit)
                factors = lanes.splat(factor, value.type.count)
                value = lanes.multiply_add(factors, lanes.convert(term, DOUBLE), value)
            sums.append(lanes.convert(value, lanes.scalar))
        for (lane, number, _), value in zip(parts, sums, strict=True):
            lanes.store(value, self.at(lane, number))

    def lines_ahead(self, distance: int) -> tuple[Callable[[Offset], Value], int]:
        """The addresses of as many cache lines as a tile covers, and their number."""
        lanes, width, line = self.lanes, self.lanes.width, 8 * LINE
        length = self.size * width * lanes.itemsize
        if self.layout == "columns":
            return lambda i: lanes.at(self.at(0, i), distance), self.size
        if self.layout in ("rows", "packed"):
            start = lanes.at(self.start, length + distance)
            return lambda i: lanes.at(start, lanes.offset(0, i, line)), -(-length // line)
        ahead, step = self.advanced(1 + -(-distance // length)), line // lanes.itemsize

        def locate(i: Offset) -> Value:
            if is_constant(i):
                lane, turn = i % width, i // width
            else:
                lane, turn = (
                    lanes.builder.urem(i, INT64(width)),
                    lanes.builder.udiv(i, INT64(width)),
                )
            return ahead.at(lane, lanes.offset(0, turn, step))

        return locate, width * (-(-(self.size - 1) // step) + 1)


def in_pieces(
    lanes: Lanes,
    pieces: list[tuple[int, int]],
    move: Callable[[Offset, int], None],
    pacer: Pacer,
    unrolled: bool = False,
) -> None:
    """Loop over the regular pieces of a tile, and then move the odd ones."""
    size = pieces[0][1]
    regular = 0 if unrolled else sum(piece == (i * size, size) for i, piece in enumerate(pieces))
    if regular:
        with pacer.loop(regular, tuning.MOVE_COST * size) as i:
            move(lanes.offset(0, i, size), size)
            pacer.tick(tuning.MOVE_COST * size)
    moved = regular * size
    for first, count in pieces[regular:]:
        move(first, count)
        pacer.tick(tuning.MOVE_COST * (first + count - moved))
        moved = first + count


def heap_vectors(lanes: Lanes, count: Offset) -> tuple[Value, Value]:
    """A block to free, and in it ``count`` aligned vectors."""
    builder = lanes.builder
    block = call(
        builder, "malloc", BYTES, [integer(lanes.offset(8 * LINE, count, 8 * lanes.width))]
    )
    with builder.if_then(cgutils.is_null(builder, block), likely=False):
        builder.ret(INT64(NO_MEMORY))
    gap = builder.and_(builder.neg(builder.ptrtoint(block, INT64)), INT64(8 * LINE - 1))
    return block, builder.bitcast(lanes.at(block, gap), lanes.vector.as_pointer())
