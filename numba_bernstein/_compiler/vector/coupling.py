"""The loop of a coupled plan: rows of several arrays, other elements' numbers, and reductions.

Each lane's row is listed, so elements can be taken in any order. The last one fills the lanes that
are left, and writes the same numbers again. See `frames.COUPLED_FRAME` for the argument.
"""

import functools
from collections.abc import Iterator

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from ..._types import Indices
from .. import tuning
from ..plan import Plan
from ..plan.coupled_phases import (
    Each,
    Gather,
    Keep,
    Load,
    Move,
    Phase,
    Recall,
    Store,
    Turns,
    flattened,
)
from ..plan.phases import Repeat
from ..plan.plan import FAR, LINK_CODES, LINK_ROW
from .arithmetic.phases import Phases, work_size
from .arithmetic.slots import Slots
from .frames import CODE_HEAD, COUPLED_FRAME, MOST_PARTS
from .lanes import BYTES, DOUBLES, INT32, INT32S, INT64, LINE, Lanes, Offset, Value, call, integer
from .memory import Tile, heap_vectors, in_pieces
from .pacer import Pacer
from .records import Records

_WORDS = INT64.as_pointer()


def _usual_data(plan: Plan) -> list[range]:
    """The runs of its data that a plan reads outside its branches. Short gaps do not end one."""

    def read(phases: list[Phase]) -> Iterator[Indices]:
        for phase in phases:
            if isinstance(phase, Turns):
                yield from read([part for turn in phase.turns for part in turn])
            elif not isinstance(phase, Repeat):
                yield phase.slots
            if isinstance(phase, Each):
                yield np.arange(-phase.plan.ndata, 0)

    slots = np.unique(np.concatenate(list(read(plan.phases))))
    slots = slots[slots < 0]
    runs = np.split(slots, np.flatnonzero(np.diff(slots) > tuning.LONGEST_GAP) + 1)
    return [range(run[0], run[-1] + 1) for run in runs if len(run)]


class CoupledLoop:
    def __init__(
        self, lanes: Lanes, plan: Plan, consecutive: bool, ntiles: Value, frame: Value
    ) -> None:
        """If the rows are ``consecutive``, they are prefetched as one run."""
        self._consecutive = consecutive
        assert plan.coupling
        self._lanes = lanes
        self._plan = plan
        self._coupling = plan.coupling
        self._ntiles = ntiles
        self._words = lanes.builder.bitcast(frame, _WORDS)
        self._tile: Offset = 0
        moves = [p for p in flattened(plan.phases) if isinstance(p, Load | Gather)]
        self._gathers = [move for move in moves if isinstance(move, Gather)]
        # An element's own row of a gathered array is what its neighbours will want.
        strides = plan.coupling.field_strides
        self._sizes = {
            m.array: len(m.moved) * strides[m.array] for m in self._gathers if m.array in strides
        }
        # A store in a branch is too rare to prefetch for.
        usual = [m for m in moves if isinstance(m, Load)] + plan.phases
        self._sizes |= {m.array: m.moved.size for m in usual if isinstance(m, Load | Store)}

    def emit(self) -> None:
        lanes, plan = self._lanes, self._plan
        builder = lanes.builder
        heap, work = self._allocate()
        for i, slot in enumerate(self._coupling.parameters):
            number = lanes.broadcast(lanes.at(self._words, len(COUPLED_FRAME) + i))
            builder.store(number, lanes.at(work, slot))
        for slot in self._coupling.reductions:
            builder.store(lanes.vector(None), lanes.at(work, slot))
        status = cgutils.alloca_once_value(builder, INT64(0))
        with lanes.loop(self._ntiles) as self._tile:
            pacer = Pacer(lanes, max(1, plan.cost), finely=True)
            self._prefetch(pacer)
            data = self._data(self._tile)
            Phases(lanes, plan, work, data, status, False, self._move).emit(plan.phases, pacer)
            pacer.tick(plan.cost)  # whatever is left
        results = builder.inttoptr(self._word("reductions"), DOUBLES)
        for i, slot in enumerate(self._coupling.reductions):
            builder.store(self._greatest(builder.load(lanes.at(work, slot))), lanes.at(results, i))
        if heap is not None:
            call(builder, "free", ir.VoidType(), [heap])
        builder.ret(builder.load(status))

    def _allocate(self) -> tuple[Value | None, Value]:
        """A block to free, if any, and the work space. The records are in that block too."""
        lanes = self._lanes
        size = work_size(self._plan)
        on_stack = 8 * lanes.width * size <= tuning.MOST_STACK_BYTES
        kept = [len(p.moved) for p in flattened(self._plan.phases) if isinstance(p, Keep)]
        if not kept:
            return (None, lanes.vectors(size)) if on_stack else heap_vectors(lanes, size)
        first = 1 if on_stack else size
        heap, start = heap_vectors(
            lanes, lanes.offset(first + 1, self._word("nrecords"), max(kept))
        )
        self._records = Records(lanes, lanes.at(start, first), max(kept))
        return heap, lanes.vectors(size) if on_stack else start

    def _greatest(self, vector: Value) -> Value:
        builder = self._lanes.builder
        numbers = [builder.extract_element(vector, INT32(i)) for i in range(self._lanes.width)]
        return functools.reduce(
            lambda a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), numbers
        )

    def _word(self, name: str) -> Value:
        return self._lanes.builder.load(self._lanes.at(self._words, COUPLED_FRAME.index(name)))

    def _data(self, tile: Offset) -> Value:
        lanes = self._lanes
        first = lanes.builder.inttoptr(self._word("data"), lanes.vector.as_pointer())
        return lanes.at(first, lanes.offset(0, tile, self._plan.ndata))

    def _address(self, array: int, part: Value) -> Value:
        first = len(COUPLED_FRAME) + len(self._coupling.parameters) + MOST_PARTS * array
        return self._lanes.builder.load(
            self._lanes.at(self._words, self._lanes.offset(first, part, 1))
        )

    def _row(self, array: int, size: int, tile: Offset, lane: Offset) -> Value:
        lanes = self._lanes
        rows = lanes.builder.inttoptr(self._word("rows"), INT32S)
        row = lanes.load_index(rows, lanes.offset(lane, tile, lanes.width))
        start = self._address(array, self._word("part"))
        return lanes.builder.inttoptr(lanes.offset(start, row, 8 * size), BYTES)

    def _move(self, move: Move, slots: Slots, pacer: Pacer) -> None:
        match move:
            case Gather():
                self._gather(move, slots, pacer)
            case Keep():
                self._records.keep(move, slots, self._tile, pacer)
            case Recall():
                self._records.recall(move, slots, self._tile, pacer)
            case _:
                self._move_row(move, slots, pacer)

    def _move_row(self, move: Load | Store, slots: Slots, pacer: Pacer) -> None:
        lanes = self._lanes
        starts = tuple(
            self._row(move.array, move.moved.size, self._tile, lane) for lane in range(lanes.width)
        )
        tile = Tile(lanes, "spaced", move.moved.size, starts[0], starts=starts)

        def places(first: Offset, count: int) -> list[Value]:
            if isinstance(first, int):
                return [slots.locate(move.moved, first + i) for i in range(count)]
            lines = move.moved[: tile.size // count * count].reshape(-1, count)
            locate = slots.locator(lines, lanes.builder.udiv(first, INT64(count)))
            return list(map(locate, range(count)))

        def load(first: Offset, count: int) -> None:
            for column, place in zip(tile.load(first, count), places(first, count), strict=True):
                lanes.builder.store(column, place)

        def store(first: Offset, count: int) -> None:
            tile.store(first, list(map(lanes.builder.load, places(first, count))), [])

        is_store = isinstance(move, Store)
        in_pieces(lanes, tile.pieces(stored=is_store), store if is_store else load, pacer)

    def _link(self, links: Value, index: Offset) -> Value:
        builder = self._lanes.builder
        return builder.fptosi(
            builder.load(self._lanes.at(builder.bitcast(links, DOUBLES), index)), INT64
        )

    def _follow(self, array: int, link: Value) -> tuple[Value, Value]:
        """The address of the row that a link leads to, and that of its code's row in the table."""
        lanes = self._lanes
        builder = lanes.builder
        tables = builder.inttoptr(self._word("tables"), _WORDS)
        table = builder.inttoptr(builder.load(lanes.at(tables, 2 * array)), _WORDS)
        length = builder.load(lanes.at(tables, 2 * array + 1))
        code = lanes.at(table, builder.mul(builder.and_(link, INT64(LINK_CODES - 1)), length))
        row = builder.lshr(link, INT64(LINK_ROW.bit_length() - 1))
        start = self._address(array, self._entry(code, "part"))
        return builder.inttoptr(
            lanes.offset(start, row, self._entry(code, "row_bytes")), BYTES
        ), code

    def _entry(self, code: Value, name: str) -> Value:
        return self._lanes.builder.load(self._lanes.at(code, CODE_HEAD.index(name)))

    def _gather(self, move: Gather, slots: Slots, pacer: Pacer) -> None:
        """Hardware gathers are not used: on most processors they are slower."""
        lanes = self._lanes
        builder = lanes.builder
        nfields, size = move.moved.shape
        links = slots.locate(move.link, 0)
        sources = [self._follow(move.array, self._link(links, lane)) for lane in range(lanes.width)]
        known = self._coupling.field_strides.get(move.array)
        strides = [8 * known if known else self._entry(code, "field_bytes") for _, code in sources]
        with pacer.loop(size, tuning.MOVE_COST * nfields) as k:
            # Opaque, or LLVM keeps each start and offset apart, in more registers than exist.
            column = lanes.offset(len(CODE_HEAD), k, 1)
            places = [
                lanes.opaque(lanes.at(start, builder.load(lanes.at(code, column))))
                for start, code in sources
            ]
            locate = slots.locator(np.ascontiguousarray(move.moved.T), k)
            for field in range(nfields):
                vector = lanes.vector(None)
                for lane, (place, stride) in enumerate(zip(places, strides, strict=True)):
                    number = builder.bitcast(
                        lanes.at(place, lanes.offset(0, field, stride)), DOUBLES
                    )
                    vector = builder.insert_element(vector, builder.load(number), INT32(lane))
                builder.store(vector, locate(field))
            pacer.tick(tuning.MOVE_COST * nfields)

    def _prefetch(self, pacer: Pacer) -> None:
        """All that a later tile will read or write."""
        lanes = self._lanes
        builder = lanes.builder
        largest = max(self._sizes.values())
        ahead = lanes.offset(-(-tuning.LISTED_AHEAD // (8 * lanes.width * largest)), self._tile, 1)
        following = builder.select(builder.icmp_signed("<", ahead, self._ntiles), ahead, self._tile)
        for array, size in self._sizes.items():
            self._prefetch_rows(array, size, following, pacer)
        for run in _usual_data(self._plan):
            first = lanes.at(self._data(following), self._plan.ndata + run.start)
            fetch = functools.partial(self._hint, builder.bitcast(first, BYTES), near=False)
            pacer.add(fetch, -(-len(run) * lanes.width // LINE))
        if self._gathers:
            links = lanes.at(self._data(following), self._plan.ndata + self._coupling.links[0])
        for move in {move.array: move for move in self._gathers}.values():
            self._prefetch_neighbours(move, links, pacer)

    def _hint(self, start: Value, line: Offset, near: bool) -> None:
        address = self._lanes.at(start, self._lanes.offset(0, line, 8 * LINE))
        self._lanes.prefetch(address, write=False, locality=3 if near else 2)

    def _prefetch_rows(self, array: int, size: int, tile: Value, pacer: Pacer) -> None:
        """In the smallest pieces: a burst of prefetches stalls as a load would."""
        lanes = self._lanes
        near = size <= tuning.MOST_NEAR
        if self._consecutive:
            first = self._row(array, size, tile, 0)
            pacer.add(lambda line: self._hint(first, line, near), -(-size * lanes.width // LINE))
            return
        npieces = -(-size // (LINE * tuning.LINES_AT_ONCE))

        def fetch(item: Offset) -> None:
            lane = lanes.builder.udiv(integer(item), INT64(npieces))
            piece = lanes.builder.urem(integer(item), INT64(npieces))
            start = self._row(array, size, tile, lane)
            for line in range(tuning.LINES_AT_ONCE):
                self._hint(start, lanes.offset(line, piece, tuning.LINES_AT_ONCE), near)

        pacer.add(fetch, npieces * lanes.width)

    def _prefetch_neighbours(self, move: Gather, links: Value, pacer: Pacer) -> None:
        """The far ones: a small one whole, and a large one's face field by field."""
        lanes = self._lanes
        builder = lanes.builder
        nfields = len(move.moved)
        size = nfields * self._coupling.field_strides.get(move.array, tuning.MOST_NEXT + 1)
        is_small = size <= tuning.MOST_NEXT
        npieces = 1 if is_small else nfields

        def fetch(item: Offset) -> None:
            link = self._link(links, builder.udiv(integer(item), INT64(npieces)))
            is_far = builder.icmp_signed("!=", builder.and_(link, INT64(FAR)), INT64(0))
            with builder.if_then(is_far):
                start, code = self._follow(move.array, link)
                if is_small:
                    for line in range(-(-size // LINE)):
                        self._hint(start, line, near=False)
                    return
                field = builder.urem(integer(item), INT64(npieces))
                first, stride = self._entry(code, "first_line"), self._entry(code, "field_bytes")
                start = lanes.at(start, lanes.offset(first, field, stride))
                with lanes.loop(self._entry(code, "nlines")) as line:
                    self._hint(start, line, near=False)

        pacer.add(fetch, len(self._coupling.links) * lanes.width * npieces)
