"""`Keep` and `Recall`: what a tile leaves for later ones, in rings of *records*.

A record has a vector for each number. The elements that a tile recalls from are consecutive, so
they are the last lanes of one record and the first of the next.
"""

from collections.abc import Callable

import numpy as np
from llvmlite import ir

from ..._types import Indices
from .. import tuning
from ..plan.coupled_phases import Keep, Recall
from ..plan.plan import PLACE_FIELD
from .arithmetic.slots import Slots
from .lanes import DOUBLES, INT64, Lanes, Offset, Value, integer
from .pacer import Pacer

_FIELD_BITS = PLACE_FIELD.bit_length() - 1


class Records:
    def __init__(self, lanes: Lanes, start: Value, size: int) -> None:
        """Each has ``size`` vectors. A vector on either side of them all is read too."""
        self._lanes = lanes
        self._start = start
        self._size = size

    def keep(self, move: Keep, slots: Slots, tile: Offset, pacer: Pacer) -> None:
        lanes = self._lanes
        record = self._record(self._place(move.place, slots), integer(tile))

        def store(number: Offset, slot: Value) -> None:
            lanes.builder.store(lanes.builder.load(slot), lanes.at(record, number))

        self._each_number(move.moved, 0, slots, store)
        pacer.tick(move.cost)

    def recall(self, move: Recall, slots: Slots, tile: Offset, pacer: Pacer) -> None:
        lanes = self._lanes
        builder = lanes.builder
        place = self._place(move.place, slots)
        back = builder.lshr(place, INT64(2 * _FIELD_BITS))
        source = builder.sub(builder.mul(integer(tile), INT64(lanes.width)), back)
        # What lies before this call's first tile is another thread's.
        found = builder.and_(
            builder.icmp_signed(">", back, INT64(0)), builder.icmp_signed(">=", source, INT64(0))
        )
        missed = builder.select(found, lanes.vector(None), lanes.vector([1.0] * lanes.width))
        builder.store(missed, slots.locate(move.missed, 0))
        with builder.if_then(found):
            load = self._reader(place, source)

            def copy(number: Offset, slot: Value) -> None:
                builder.store(load(number), slot)

            def negate(number: Offset, slot: Value) -> None:
                builder.store(builder.fneg(load(number)), slot)

            self._each_number(move.moved[: move.nnegated], 0, slots, negate)
            self._each_number(move.moved[move.nnegated :], move.nnegated, slots, copy)
        pacer.tick(move.cost)

    def _place(self, slot: Indices, slots: Slots) -> Value:
        builder = self._lanes.builder
        return builder.fptosi(builder.load(builder.bitcast(slots.locate(slot, 0), DOUBLES)), INT64)

    def _record(self, place: Value, tile: Value) -> Value:
        builder = self._lanes.builder
        field = INT64(PLACE_FIELD - 1)
        first = builder.and_(builder.lshr(place, INT64(_FIELD_BITS)), field)
        index = builder.add(first, builder.and_(tile, builder.and_(place, field)))
        return self._lanes.at(self._start, builder.mul(index, INT64(self._size)))

    def _reader(self, place: Value, source: Value) -> Callable[[Offset], Value]:
        """Two loads that are shifted by some lanes, and a choice between them, need no shuffle."""
        lanes = self._lanes
        builder = lanes.builder
        tile = builder.udiv(source, INT64(lanes.width))
        shift = builder.urem(source, INT64(lanes.width))
        rest = builder.sub(INT64(lanes.width), shift)
        early = builder.bitcast(self._record(place, tile), DOUBLES)
        late = builder.bitcast(self._record(place, builder.add(tile, INT64(1))), DOUBLES)
        starts = lanes.at(early, shift), lanes.at(late, builder.neg(rest))
        numbers = lanes.vector([float(lane) for lane in range(lanes.width)])
        limit = lanes.splat(builder.sitofp(rest, ir.DoubleType()), lanes.width)
        is_early = builder.fcmp_ordered("<", numbers, limit)

        def load(number: Offset) -> Value:
            offset = lanes.offset(0, number, lanes.width)
            return builder.select(is_early, *(lanes.load(lanes.at(s, offset)) for s in starts))

        return load

    def _each_number(
        self, moved: Indices, first: int, slots: Slots, emit: Callable[[Offset, Value], None]
    ) -> None:
        lanes = self._lanes
        step = tuning.POINTS_UNROLLED
        nturns = len(moved) // step
        if nturns:
            with lanes.loop(nturns) as turn:
                locate = slots.locator(moved[: nturns * step].reshape(nturns, step), turn)
                for i in range(step):
                    emit(lanes.offset(first + i, turn, step), locate(i))
        for i in np.arange(nturns * step, len(moved)).tolist():
            emit(first + i, slots.locate(moved, i))
