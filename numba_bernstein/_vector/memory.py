"""How a tile lies in memory, and the ways to move it: load, store, prefetch, stream."""

from dataclasses import dataclass, replace
from functools import partial

from . import transpose
from .lanes import INT64, LINE, Lanes, Offset, Value
from .pacer import Job, Pacer

_ROWS_AHEAD = 256
_COLUMNS_AHEAD = 32
"""How far ahead to prefetch, in numbers."""


@dataclass(frozen=True)
class Tile:
    """``size`` numbers for each lane, in one of two layouts.

    With ``stride`` None an element's numbers are adjacent (*rows*). Otherwise the lanes
    are adjacent, and an element's numbers are ``stride`` apart (*columns*).
    """

    lanes: Lanes
    start: Value
    size: int
    stride: Offset | None

    def advanced(self, ntiles: Offset) -> "Tile":
        length = self.lanes.width * (self.size if self.stride is None else 1)
        return replace(self, start=self.lanes.at(self.start, self.lanes.offset(0, ntiles, length)))

    def or_scrap(self, condition: Value) -> "Tile":
        """This tile where ``condition`` holds, and else a place where stores do no harm."""
        builder = self.lanes.builder
        scrap = self.lanes.numbers(self.lanes.vectors(self.size if self.stride is None else 1))
        stride = self.stride and builder.select(condition, self.stride, INT64(0))
        return replace(self, start=builder.select(condition, self.start, scrap), stride=stride)

    def vector(self, index: Offset) -> Value:
        """The address of one of the ``size`` whole vectors that the tile covers."""
        return self.lanes.at(
            self.start, self.lanes.offset(0, index, self.stride or self.lanes.width)
        )

    def pieces(self) -> list[tuple[int, int]]:
        """``(first, count)`` for each group of numbers that is moved together."""
        if self.stride is not None:
            return [(first, 1) for first in range(self.size)]
        if self.size < 4:
            return [(0, self.size)]
        # Shorter pieces cost stores, and longer ones shuffles.
        count = min((4 if self.size <= 64 else 8) // self.lanes.unit, self.lanes.width)
        whole = [(first, count) for first in range(0, self.size - count + 1, count)]
        left = self.size % count
        last = 1 << (left - 1).bit_length()  # overlaps its neighbour if it must
        return [*whole, (self.size - last, last)] if left else whole

    def load(self, first: Offset, count: int, slots: Value) -> None:
        lanes = self.lanes
        if self.stride is None:
            columns = transpose.load_columns(lanes, self.start, self.size, first, count)
        else:
            columns = [lanes.load(self.vector(first))]
        for i, column in enumerate(columns):
            lanes.builder.store(column, lanes.at(slots, lanes.offset(i, first, 1)))

    def store(self, first: Offset, count: int, slots: Value, factor: Value | None) -> None:
        lanes, builder = self.lanes, self.lanes.builder
        columns = [builder.load(lanes.at(slots, lanes.offset(i, first, 1))) for i in range(count)]
        if factor is not None:
            columns = [builder.fmul(column, factor) for column in columns]
        if self.stride is None:
            transpose.store_columns(lanes, self.start, self.size, first, columns)
        else:
            lanes.store(columns[0], self.vector(first))

    def stream(self, slots: Value) -> list[Job]:
        """Store rows past the caches, which saves reading the target's old contents.

        That pays only in order of address. Pairs of numbers are as fast as whole vectors,
        and need no more than the 16-byte alignment that NumPy gives.
        """
        lanes = self.lanes
        vectors: list[Value] = []

        def arrange() -> None:
            columns = [lanes.builder.load(lanes.at(slots, i)) for i in range(self.size)]
            vectors.extend(transpose.in_memory_order(lanes, columns))

        def write(i: int) -> None:
            step = 2 // lanes.unit
            for j in range(0, lanes.width, step):
                pair = lanes.shuffle(vectors[i], None, range(j, j + step))
                lanes.stream(pair, lanes.at(self.start, i * lanes.width + j))
            lanes.keep_order()  # gathered into one burst, these stores can stall for long

        return [arrange, *(partial(write, i) for i in range(self.size))]

    def prefetch_ahead(self, pacer: Pacer, *, write: bool = False) -> None:
        lanes, length = self.lanes, self.size * self.lanes.width
        if self.stride is None:
            ahead, step = length + _ROWS_AHEAD // lanes.unit, LINE // lanes.unit
            count = -(-length // step)
        else:
            ahead, step, count = _COLUMNS_AHEAD, self.stride, self.size
        # Large tiles would push the one at work out of the first-level cache.
        locality = 3 if self.size <= (48 if self.stride is None else 16) else 2

        def prefetch(index: Offset) -> None:
            address = lanes.at(self.start, lanes.offset(ahead, index, step))
            lanes.prefetch(address, write=write, locality=locality)

        pacer.add(prefetch, count)
