"""Stores past the caches, which save reading the target's old contents.

They pay only in order of address, and as a steady trickle among the next tile's arithmetic.
"""

from functools import partial

import numpy as np
from numba.core import cgutils

from . import transpose
from .lanes import BYTES, INT64, PAGE, Offset, Value
from .memory import Tile
from .pacer import Job, Pacer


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


class Stage:
    """A buffer in which a tile too large for the registers waits, in rows, to be streamed.

    The target's aligned vectors straddle the tiles, so the buffer begins with the last vector
    of the tile before. The first and the last tile of a call are stored in the ordinary way.
    """

    def __init__(self, target: Tile, space: Value) -> None:
        """``space`` holds `size` vectors."""
        lanes, builder = target.lanes, target.lanes.builder
        self._target, self._bytes = target, lanes.width * lanes.itemsize
        self._scrap = builder.bitcast(space, BYTES)
        free = lanes.at(self._scrap, self._bytes * target.size)
        gap = builder.sub(INT64(self._place_in_page()), builder.ptrtoint(free, INT64))
        self._space = lanes.at(free, builder.and_(gap, INT64(PAGE - 1)))
        self.tile = Tile(lanes, "rows", target.size, lanes.at(self._space, self._bytes))
        misalignment = builder.and_(builder.ptrtoint(target.start, INT64), INT64(self._bytes - 1))
        self._back = builder.neg(misalignment)

    @staticmethod
    def size(target: Tile) -> int:
        """Scrap for the stores that have no tile yet, a page of play, and the buffer."""
        vector = 8 * target.lanes.width * target.lanes.unit
        return target.size + PAGE // vector + target.size + 1

    def _place_in_page(self) -> int:
        """Where the buffer starts so that the fewest of its stores straddle two pages.

        One such store waits for all the streamed ones, which can double the time of a tile.
        """
        target, item = self._target, self._target.lanes.itemsize
        stores = [(0, self._bytes)] + [
            (self._bytes + item * (lane * target.size + first), item * count)
            for lane in range(target.lanes.width)
            for first, count in target.pieces(stored=True)
        ]
        starts, lengths = np.transpose(stores)
        return min(
            range(0, PAGE, 8),
            key=lambda place: np.count_nonzero((place + starts) % PAGE + lengths > PAGE),
        )

    def stream_previous(self, tile: Value, pacer: Pacer, deadline: int) -> None:
        """Empty the buffer by the ``deadline``, at which it is filled again."""
        lanes, builder = self._target.lanes, self._target.lanes.builder
        previous = self._target.advanced(builder.sub(tile, INT64(1)))
        source, target = (
            lanes.at(start, self._back) for start in (self.tile.start, previous.start)
        )
        due = builder.icmp_signed(">", tile, INT64(1))
        target = builder.select(due, target, self._scrap)

        def write(i: Offset) -> None:
            offset = lanes.offset(0, i, self._bytes)
            lanes.stream(lanes.load(lanes.at(source, offset)), lanes.at(target, offset))

        pacer.add(write, self._target.size, deadline)

    def make_room(self) -> None:
        lanes = self._target.lanes
        last = lanes.at(self._space, self._bytes * self._target.size)
        lanes.store(lanes.load(last), self._space)

    def store_at_the_ends(self, tile: Value, last: Value) -> None:
        lanes, builder = self._target.lanes, self._target.lanes.builder
        first = builder.icmp_signed("==", tile, INT64(0))
        with builder.if_then(builder.or_(first, builder.icmp_signed("==", tile, last)), False):
            back = builder.select(first, INT64(0), self._back)
            ends = [lanes.at(t.start, back) for t in (self._target.advanced(tile), self.tile)]
            length = builder.sub(INT64(self._bytes * self._target.size), back)
            cgutils.raw_memcpy(builder, *ends, length, INT64(1))
