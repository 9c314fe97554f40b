"""Stores past the caches, which save reading the target's old contents.

They pay only in order of address, and as a steady trickle among the next tile's arithmetic.
"""

from functools import partial

import numpy as np
from numba.core import cgutils

from . import transpose
from .lanes import BYTES, INT64, LINE, PAGE, Offset, Value
from .memory import Tile
from .pacer import Job, Pacer

_LINE = 8 * LINE


def from_registers(target: Tile, slots: Value) -> list[Job]:
    """Stream the vectors at ``slots``.

    Stores of 16 bytes are as fast as whole vectors, and need only the alignment that NumPy gives.
    """
    lanes = target.lanes
    vectors: list[Value] = []

    def arrange() -> None:
        columns = [lanes.builder.load(lanes.at(slots, i)) for i in range(target.size)]
        columns = [lanes.convert(column, lanes.scalar) for column in columns]
        vectors.extend(transpose.in_memory_order(lanes, columns))

    def write(i: int) -> None:
        step = 16 // lanes.itemsize
        for j in range(0, lanes.width, step):
            part = lanes.shuffle(vectors[i], None, range(j, j + step))
            lanes.stream(part, target.at(0, i * lanes.width + j))
        lanes.keep_order()  # gathered into one burst, these stores can stall for long

    return [arrange, *(partial(write, i) for i in range(target.size))]


class Buffer:
    """A buffer in which a tile too large for the registers waits, in rows, to be streamed.

    It leaves in whole cache lines, each written at once: a processor sends a line that it has
    only in part off to memory as soon as other stores need the room, at many times the cost. The
    target's lines straddle the tiles, so the buffer begins with the end of the tile before. The
    first and the last tile of a call are stored in the ordinary way.
    """

    def __init__(self, target: Tile, space: Value) -> None:
        """``space`` holds `size` vectors."""
        lanes, builder = target.lanes, target.lanes.builder
        self._target, self._bytes = target, _tile_bytes(target)
        self._scrap = builder.bitcast(space, BYTES)
        free = lanes.at(self._scrap, self._bytes + _LINE)
        gap = builder.sub(INT64(self._place_in_page()), builder.ptrtoint(free, INT64))
        self._space = lanes.at(free, builder.and_(gap, INT64(PAGE - 1)))
        self.tile = Tile(lanes, "rows", target.size, lanes.at(self._space, _LINE))

    @staticmethod
    def serves(target: Tile) -> bool:
        return _tile_bytes(target) >= _LINE

    @staticmethod
    def size(target: Tile) -> int:
        """Scrap for the stores that have no tile yet, a page of play, and the buffer."""
        return 2 * target.size + (PAGE + 2 * _LINE) // (8 * target.lanes.width * target.lanes.unit)

    def _place_in_page(self) -> int:
        """Where the buffer starts so that the fewest of its stores straddle two pages.

        One such store waits for all the streamed ones, which can double the time of a tile.
        """
        target, item = self._target, self._target.lanes.itemsize
        stores = [(0, _LINE)] + [
            (_LINE + item * (lane * target.size + first), item * count)
            for lane in range(target.lanes.width)
            for first, count in target.pieces(stored=True)
        ]
        starts, lengths = np.transpose(stores)
        return min(
            range(0, PAGE, 8),
            key=lambda place: np.count_nonzero((place + starts) % PAGE + lengths > PAGE),
        )

    def _back(self, tile: Tile) -> Value:
        """From the start of a tile of the target to that of its first line."""
        builder = tile.lanes.builder
        return builder.neg(builder.and_(builder.ptrtoint(tile.start, INT64), INT64(_LINE - 1)))

    def stream_previous(self, tile: Value, pacer: Pacer, deadline: int) -> None:
        """Empty the buffer by the ``deadline``, at which it is filled again."""
        lanes, builder = self._target.lanes, self._target.lanes.builder
        previous = self._target.advanced(builder.sub(tile, INT64(1)))
        back, (nlines, left) = self._back(previous), divmod(self._bytes, _LINE)
        source, target = (lanes.at(start, back) for start in (self.tile.start, previous.start))
        due = builder.icmp_signed(">", tile, INT64(1))
        target = builder.select(due, target, self._scrap)

        def write(i: Offset) -> None:
            offsets = [
                lanes.offset(j, i, _LINE) for j in range(0, _LINE, lanes.width * lanes.itemsize)
            ]
            parts = [lanes.load(lanes.at(source, offset)) for offset in offsets]
            for offset, part in zip(offsets, parts, strict=True):
                lanes.stream(part, lanes.at(target, offset))
            if len(parts) > 1:
                lanes.keep_order()

        pacer.add(write, nlines, deadline)
        self._last = partial(write, nlines), builder.icmp_signed("<=", back, INT64(left - _LINE))

    def make_room(self) -> None:
        lanes, (write, complete) = self._target.lanes, self._last
        if self._bytes % _LINE:  # some tiles complete one line more than the others
            with lanes.builder.if_then(complete):
                write()
        count = _LINE // lanes.itemsize
        lanes.store(lanes.load(lanes.at(self._space, self._bytes), count), self._space)

    def store_at_the_ends(self, tile: Value, last: Value) -> None:
        lanes, builder = self._target.lanes, self._target.lanes.builder
        first = builder.icmp_signed("==", tile, INT64(0))
        with builder.if_then(builder.or_(first, builder.icmp_signed("==", tile, last)), False):
            target = self._target.advanced(tile)
            back = builder.select(first, INT64(0), self._back(target))
            ends = [lanes.at(t.start, back) for t in (target, self.tile)]
            cgutils.raw_memcpy(builder, *ends, builder.sub(INT64(self._bytes), back), INT64(1))


def _tile_bytes(tile: Tile) -> int:
    return tile.size * tile.lanes.width * tile.lanes.itemsize
