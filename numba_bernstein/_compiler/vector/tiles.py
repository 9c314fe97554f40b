"""A whole plan as one function: load a tile, run the phases, store the tile, repeat."""

from functools import partial

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from ..._types import Indices
from .. import tuning
from ..plan import Plan, StoredSolve, identity, kronecker
from . import frames, prefetches, streams
from .arithmetic import phases
from .coupling import CoupledLoop
from .frames import CURSOR, FRAME, Layout, Variant
from .lanes import (
    BYTES,
    DOUBLE,
    INT64,
    LINE,
    PAGE,
    Lanes,
    Offset,
    Value,
    call,
    define,
    host_registers,
)
from .memory import Addend, Tile, heap_vectors, in_pieces
from .pacer import Job, Pacer

SIGNATURE = ir.FunctionType(INT64, [INT64, BYTES])
"""From the number of tiles (at least 1) and a `FRAME` to a status."""


def define_tiles(module: ir.Module, plan: Plan, variant: Variant, name: str = "tiles") -> Value:
    function, builder = define(module, name, SIGNATURE)
    if variant.width > 1:
        function.attributes.add("noinline")
        # Unaligned, a spilled vector straddles two cache lines, and now and then two pages,
        # which can make the whole loop several times slower.
        function.attributes.alignstack = 8 * LINE
    if variant.components > 2:
        plan = kronecker([plan, identity(variant.components)])
    lanes = Lanes(builder, variant.width)
    if plan.coupling:
        CoupledLoop(lanes, plan, variant.source == "rows", *function.args).emit()
    else:
        _TileLoop(lanes, plan, variant, *function.args).emit()
    return function


class _TileLoop:
    def __init__(
        self, lanes: Lanes, plan: Plan, variant: Variant, ntiles: Value, frame: Value
    ) -> None:
        self.lanes, self.plan, self.variant = lanes, plan, variant
        self.ntiles, self.frame, self.last = ntiles, frame, lanes.builder.sub(ntiles, INT64(1))
        self.status = cgutils.alloca_once_value(lanes.builder, INT64(0))
        # Two components share a pair of lanes, which is cheaper than doubling the plan.
        moves = Lanes(lanes.builder, lanes.width // variant.unit, variant.unit, variant.single)
        self.source = self._operand(frames.SOURCE, moves, variant.source, len(plan.inputs))
        self.target, *addends = (
            self._operand(role, moves, variant.target, len(plan.outputs))
            for role in (frames.TARGET, *frames.FIRST_ADDEND + np.arange(variant.naddends))
        )
        self.scale, *factors = (self._field(FRAME, name, 0) for name in ("scale", "alpha", "beta"))
        self.addends: list[Addend] = list(zip(factors, addends, strict=False))
        self.jacobians = self._operand(
            frames.JACOBIAN, Lanes(lanes.builder, moves.width), "rows", 1
        )
        self.data = self._operand(frames.DATA, lanes, variant.data, plan.ndata)
        self.inputs = [(self.source, plan.inputs)]
        self.nwork = phases.work_size(plan)
        if plan.ndata and variant.data != "packed":  # transposed into slots after the plan's
            self.inputs.append((self.data, self.nwork + np.arange(plan.ndata)))
        self.nloaded = sum(tile.size for tile, _ in self.inputs)
        self.first: Offset = 0
        self.step: Offset = 1

    def emit(self) -> None:
        lanes, builder, heap = self.lanes, self.lanes.builder, None
        size = max(self.nloaded, self.target.size)
        unrolled = size <= tuning.MOST_UNROLLED and phases.can_unroll(self.plan)
        pipelined = (
            unrolled and size <= tuning.MOST_PIPELINED[host_registers()][self.variant.traffic]
        )
        buffered = (
            self.variant.traffic == "streamed"
            and not pipelined
            and streams.Buffer.serves(self.target)
        )
        nslots = self.nwork + self.plan.ndata * (self.variant.data != "packed")
        total = nslots + buffered * streams.Buffer.size(self.target)
        if pipelined or 8 * lanes.width * total <= tuning.MOST_STACK_BYTES:
            self.work = lanes.vectors(nslots)
            buffer = lanes.vectors(total - nslots) if buffered else None
        else:
            heap, self.work = heap_vectors(lanes, total)
            buffer = lanes.at(self.work, nslots)
        if pipelined:
            self._emit_pipeline()
        else:
            self._emit_in_turn(unrolled, streams.Buffer(self.target, buffer) if buffered else None)
        if heap is not None:
            call(builder, "free", ir.VoidType(), [heap])
        builder.ret(builder.load(self.status))

    def _field(self, record: np.dtype, name: str, start: int) -> Value:
        assert record.fields is not None
        dtype, offset, *_ = record.fields[name]
        kind = DOUBLE if dtype.kind == "f" else INT64
        address = self.lanes.at(self.frame, start + offset)
        return self.lanes.builder.load(self.lanes.builder.bitcast(address, kind.as_pointer()))

    def _operand(self, role: int, lanes: Lanes, layout: Layout, size: int) -> Tile:
        address, *strides = (
            self._field(CURSOR, name, FRAME.itemsize + role * CURSOR.itemsize)
            for name in ("address", "lane_stride", "slot_stride")
        )
        return Tile(lanes, layout, size, lanes.builder.inttoptr(address, BYTES), *strides)

    def _emit_pipeline(self) -> None:
        """The last tile is stored and the next is loaded while this one is solved."""
        lanes, builder, plan = self.lanes, self.lanes.builder, self.plan
        if self.variant.traffic == "cached" and self.variant.target == "columns":
            self._choose_direction()
        incoming, outgoing = lanes.vectors(self.nloaded), lanes.vectors(self.target.size)
        _run(self._loads(self._tile(0), incoming))
        with lanes.loop(self.ntiles) as turn:
            tile, started = self._tile(turn), builder.icmp_signed(">", turn, INT64(0))
            more = builder.zext(builder.icmp_signed("<", turn, self.last), INT64)
            loads = self._loads(self._tile(builder.add(turn, more)), incoming)
            previous = self._tile(builder.sub(turn, builder.zext(started, INT64)))
            target = self.target.advanced(previous).or_scrap(started)
            pacer = self._pacer(tile, plan.cost)
            if self.variant.traffic == "streamed":  # a steady trickle keeps the memory busy
                pacer.add_each(streams.from_registers(target, outgoing))
                pacer.add_each(loads)
            elif 4 * max(self.nloaded, target.size) <= host_registers():  # room for three tiles
                pacer.add_each(loads + self._stores(target, previous, outgoing))
            else:  # the stores free the registers that the loads need
                pacer.add_each(self._stores(target, previous, outgoing) + loads)
            for i, slot in enumerate(np.concatenate([slots for _, slots in self.inputs])):
                builder.store(builder.load(lanes.at(incoming, i)), lanes.at(self.work, slot))
            factor = self._factor(tile)
            self._phases(tile, unrolled=True).emit(plan.phases, pacer)
            pacer.tick(plan.cost)  # whatever is left
            for i, value in enumerate(self._results(0, target.size, factor)):
                builder.store(value, lanes.at(outgoing, i))
        tile = self._tile(self.last)
        _run(self._stores(self.target.advanced(tile), tile, outgoing))

    def _choose_direction(self) -> None:
        """Run backwards if the target lies just after the source, modulo a page.

        Arrays that were allocated in turn often do. Going forwards, each load would then look
        to the processor like one of the stores that it has just issued, and wait for it.
        """
        builder = self.lanes.builder
        gap = builder.sub(*(builder.ptrtoint(t.start, INT64) for t in (self.target, self.source)))
        near = builder.icmp_unsigned(
            "<", builder.and_(builder.sub(gap, INT64(1)), INT64(PAGE - 1)), INT64(512)
        )
        self.first = builder.select(near, self.last, INT64(0))
        self.step = builder.select(near, INT64(-1), INT64(1))

    def _tile(self, turn: Offset) -> Offset:
        return self.lanes.offset(self.first, turn, self.step)

    def _loads(self, tile: Offset, incoming: Value) -> list[Job]:
        jobs: list[Job] = []
        start = 0
        for source, _ in self.inputs:
            load = partial(
                self._load, source.advanced(tile), incoming, start + np.arange(source.size)
            )
            jobs += [partial(load, *piece) for piece in source.pieces()]
            start += source.size
        return jobs

    def _stores(self, target: Tile, tile: Offset, outgoing: Value) -> list[Job]:
        lanes, addends = self.lanes, self._addends(tile)

        def store(first: int, count: int) -> None:
            columns = [lanes.builder.load(lanes.at(outgoing, first + i)) for i in range(count)]
            target.store(first, columns, addends)

        return [
            partial(store, *piece) for piece in target.pieces(stored=True, disjoint=bool(addends))
        ]

    def _emit_in_turn(self, unrolled: bool, waiting: streams.Buffer | None) -> None:
        """Each tile is loaded, solved and stored before the next."""
        lanes, plan = self.lanes, self.plan
        work = plan.cost + tuning.MOVE_COST * self.nloaded
        with lanes.loop(self.ntiles) as tile:
            pacer = self._pacer(tile, work + tuning.MOVE_COST * self.target.size)
            target = waiting.tile if waiting else self.target.advanced(tile)
            before_piece = None if waiting else prefetches.claim(target, pacer, work)
            if waiting:
                waiting.stream_previous(tile, pacer, work)
            factor, addends = self._factor(tile), self._addends(tile)
            for source, slots in self.inputs:
                load = partial(self._load, source.advanced(tile), self.work, slots)
                in_pieces(self.lanes, source.pieces(), load, pacer, unrolled)
            self._phases(tile, unrolled).emit(plan.phases, pacer)
            if waiting:
                waiting.make_room()

            def store(first: Offset, count: int) -> None:
                if before_piece:
                    before_piece(first)
                target.store(first, self._results(first, count, factor), addends)

            in_pieces(
                self.lanes,
                target.pieces(stored=True, disjoint=bool(addends)),
                store,
                pacer,
                unrolled,
            )
            if waiting:
                waiting.store_at_the_ends(tile, self.last)

    def _load(self, tile: Tile, base: Value, slots: Indices, first: Offset, count: int) -> None:
        lanes = self.lanes
        for i, column in enumerate(tile.load(first, count)):
            lanes.builder.store(
                column, lanes.at(base, lanes.pick(slots, lanes.offset(first, i, 1)))
            )

    def _results(self, first: Offset, count: int, factor: Value | None) -> list[Value]:
        lanes, builder = self.lanes, self.lanes.builder
        slots = (lanes.pick(self.plan.outputs, lanes.offset(first, i, 1)) for i in range(count))
        columns = [builder.load(lanes.at(self.work, slot)) for slot in slots]
        return [builder.fmul(column, factor) for column in columns] if factor else columns

    def _data(self, tile: Offset) -> Value:
        if self.variant.data != "packed":
            return self.lanes.at(self.work, self.nwork)
        return self.lanes.builder.bitcast(self.data.advanced(tile).start, self.work.type)

    def _phases(self, tile: Offset, unrolled: bool) -> phases.Phases:
        return phases.Phases(
            self.lanes, self.plan, self.work, self._data(tile), self.status, unrolled
        )

    def _addends(self, tile: Offset) -> list[Addend]:
        return [(factor, addend.advanced(tile)) for factor, addend in self.addends]

    def _pacer(self, tile: Value, work: int) -> Pacer:
        pacer, variant = Pacer(self.lanes, work), self.variant
        if variant.traffic == "cached":
            # On Intel's processors a store that straddles two absent lines stalls for long.
            ahead = self.target.advanced(self.lanes.offset(tile, self.step, 4))
            if variant.target == "columns":
                pacer.add(lambda i: self.lanes.prefetch(ahead.at(0, i), write=True), ahead.size)
            return pacer
        read = [t for t, _ in self.inputs if t is not self.data] + [t for _, t in self.addends]
        if self.plan.ndata and not any(isinstance(s, StoredSolve) for s in self.plan.phases):
            read.append(self.data)
        target, jacobians, *read = (t.advanced(tile) for t in (self.target, self.jacobians, *read))
        prefetches.schedule(pacer, variant, read, target, jacobians)
        return pacer

    def _factor(self, tile: Value) -> Value | None:
        """Scaling the result, not the input, keeps its rounding error from being amplified."""
        lanes, variant = self.lanes, self.variant
        scale = lanes.splat(self.scale, lanes.width) if self.addends else None
        if not variant.scaling:
            return scale
        jacobian = self.jacobians.lanes.load(self.jacobians.advanced(tile).start)
        jacobian = lanes.shuffle(jacobian, None, [i // variant.unit for i in range(lanes.width)])
        if variant.scaling == "multiply":
            return lanes.builder.fmul(scale, jacobian) if scale else jacobian
        return lanes.builder.fdiv(scale or lanes.vector([1.0] * lanes.width), jacobian)


def _run(jobs: list[Job]) -> None:
    for job in jobs:
        job()
