"""What a tile takes from beyond its own elements: parameters, and other elements' numbers."""

from .. import tuning
from ..plan import Coupling
from ..plan.plan import LINK_CODES
from .lanes import BYTES, DOUBLES, INT32, INT64, LINE, Lanes, Offset, Value
from .memory import Tile
from .pacer import Pacer

_HEAD = 5


class Surroundings:
    """See `frames.FRAME`. Hardware gathers are not used: on most processors they are slower."""

    def __init__(self, lanes: Lanes, coupling: Coupling, address: Value, work: Value) -> None:
        self._lanes, self._coupling, self._work = lanes, coupling, work
        self._parameters = lanes.builder.inttoptr(address, DOUBLES)
        end = lanes.at(self._parameters, len(coupling.parameters))
        self._table = lanes.builder.bitcast(end, INT64.as_pointer())
        self._row_length = _HEAD + max((slots.shape[1] for slots in coupling.traces), default=0)
        self.cost = tuning.MOVE_COST * sum(slots.size for slots in coupling.traces)

    def fill_parameters(self) -> None:
        lanes = self._lanes
        for i, slot in enumerate(self._coupling.parameters):
            lanes.builder.store(
                lanes.broadcast(lanes.at(self._parameters, i)), lanes.at(self._work, slot)
            )

    def _follow(self, data_end: Value, item: Offset) -> tuple[Value, Value]:
        """The element's address and the table's row, for lane ``item % width`` of a link."""
        lanes, builder = self._lanes, self._lanes.builder
        links = builder.bitcast(lanes.at(data_end, self._coupling.links[0]), DOUBLES)
        link = builder.fptosi(builder.load(lanes.at(links, item)), INT64)
        row = lanes.at(
            self._table,
            builder.mul(builder.and_(link, INT64(LINK_CODES - 1)), INT64(self._row_length)),
        )
        element = builder.lshr(link, INT64(LINK_CODES.bit_length() - 1))
        start, stride = (builder.load(lanes.at(row, i)) for i in (0, 1))
        return builder.inttoptr(lanes.offset(start, element, stride), BYTES), row

    def gather(self, data_end: Value, pacer: Pacer) -> None:
        traces, first = self._coupling.traces, 0
        while first < len(traces):  # a loop over each run of faces of one size
            count = next(
                (n for n, t in enumerate(traces[first:]) if t.shape != traces[first].shape),
                len(traces) - first,
            )
            self._gather_faces(data_end, first, count, pacer)
            first += count

    def _gather_faces(self, data_end: Value, first: int, count: int, pacer: Pacer) -> None:
        lanes, builder, slots = self._lanes, self._lanes.builder, self._coupling.traces[first]
        (nfields, size), known = slots.shape, self._coupling.field_stride
        with pacer.loop(count, tuning.MOVE_COST * slots.size) as face:
            sources = [
                self._follow(data_end, lanes.offset(first * lanes.width + lane, face, lanes.width))
                for lane in range(lanes.width)
            ]
            strides = [8 * known if known else builder.load(lanes.at(row, 2)) for _, row in sources]
            with lanes.loop(size) as k:
                # Opaque, or LLVM keeps each start and offset apart, in more registers than exist.
                column = lanes.offset(_HEAD, k, 1)
                places = [
                    lanes.opaque(lanes.at(start, builder.load(lanes.at(row, column))))
                    for start, row in sources
                ]
                target = lanes.at(
                    self._work, lanes.offset(lanes.offset(int(slots[0, 0]), k, 1), face, slots.size)
                )
                for field in range(nfields):
                    vector = lanes.vector(None)
                    for lane, (place, stride) in enumerate(zip(places, strides, strict=True)):
                        number = builder.bitcast(
                            lanes.at(place, lanes.offset(0, field, stride)), DOUBLES
                        )
                        vector = builder.insert_element(vector, builder.load(number), INT32(lane))
                    builder.store(vector, lanes.at(target, field * size))

    def prefetch(self, data_end: Value, source: Tile, pacer: Pacer) -> None:
        """What the links of the next tile lead to, unless it lies so near that it is in cache."""
        lanes, builder, traces = self._lanes, self._lanes.builder, self._coupling.traces

        def hint(start: Value, line: Offset) -> None:
            lanes.prefetch(
                lanes.at(start, lanes.offset(0, line, 8 * LINE)), write=False, locality=2
            )

        def fetch(item: Offset) -> None:
            start, row = self._follow(data_end, item)
            gap = builder.sub(*(builder.ptrtoint(p, INT64) for p in (start, source.start)))
            near = INT64(tuning.RECENT + tuning.ROWS_FAR)
            is_far = builder.icmp_unsigned(">", builder.add(gap, INT64(tuning.RECENT)), near)
            with builder.if_then(is_far):
                if source.size <= tuning.MOST_NEXT:
                    for line in range(-(-source.size // LINE)):
                        hint(start, line)
                    return
                stride, lowest, nlines = (builder.load(lanes.at(row, i)) for i in (2, 3, 4))
                with lanes.loop(nlines) as line:
                    for field in range(len(traces[0])):
                        hint(lanes.at(start, lanes.offset(lowest, field, stride)), line)

        pacer.add(fetch, len(traces) * lanes.width)
