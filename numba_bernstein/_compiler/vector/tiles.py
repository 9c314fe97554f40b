"""A whole plan as one function: load a tile, run the stages, store the tile, repeat."""

from collections.abc import Callable
from functools import partial

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from ..._types import Indices
from .. import tuning
from ..plan import Plan, StoredSolve, identity, kronecker
from ..plan.plan import ALARM
from . import frames, prefetches, streams
from .arithmetic import stages
from .coupling import Surroundings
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
from .memory import Addend, Tile
from .pacer import Job, Pacer

SIGNATURE = ir.FunctionType(INT64, [INT64, BYTES])
"""From the number of tiles (at least 1) and a `FRAME` to a status."""


def define_tiles(module: ir.Module, plan: Plan, variant: Variant) -> Value:
    function, builder = define(module, "tiles", SIGNATURE)
    if variant.width > 1:
        function.attributes.add("noinline")
        # Unaligned, a spilled vector straddles two cache lines, and now and then two pages,
        # which can make the whole loop several times slower.
        function.attributes.alignstack = 8 * LINE
    if variant.components > 2:
        plan = kronecker([plan, identity(variant.components)])
    _TileLoop(Lanes(builder, variant.width), plan, variant, *function.args).emit()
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
        self.nwork = stages.work_size(plan)
        if plan.ndata and variant.data != "packed":  # transposed into slots after the plan's
            self.inputs.append((self.data, self.nwork + np.arange(plan.ndata)))
        if plan.coupling and len(plan.coupling.addend):
            self.inputs.append((self.addends.pop()[1], plan.coupling.addend))
        self.nloaded = sum(tile.size for tile, _ in self.inputs)
        self.first: Offset = 0
        self.step: Offset = 1

    def emit(self) -> None:
        lanes, builder, heap = self.lanes, self.lanes.builder, None
        size = max(self.nloaded, self.target.size)
        unrolled = (
            size <= tuning.MOST_UNROLLED and stages.can_unroll(self.plan) and not self.plan.coupling
        )
        pipelined = (
            unrolled and size <= tuning.MOST_PIPELINED[host_registers()][self.variant.traffic]
        )
        staged = (
            self.variant.traffic == "streamed"
            and not pipelined
            and streams.Stage.serves(self.target)
        )
        nslots = self.nwork + self.plan.ndata * (self.variant.data != "packed")
        total = nslots + staged * streams.Stage.size(self.target)
        if pipelined or 8 * lanes.width * total <= tuning.MOST_STACK_BYTES:
            self.work = lanes.vectors(nslots)
            buffer = lanes.vectors(total - nslots) if staged else None
        else:
            heap, self.work = self._allocate(total)
            buffer = lanes.at(self.work, nslots)
        if pipelined:
            self._emit_pipeline()
        else:
            self._emit_in_turn(unrolled, streams.Stage(self.target, buffer) if staged else None)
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

    def _allocate(self, count: int) -> tuple[Value, Value]:
        """A block to free, and in it ``count`` aligned vectors."""
        lanes, builder = self.lanes, self.lanes.builder
        block = call(builder, "malloc", BYTES, [INT64(8 * (lanes.width * count + LINE))])
        with builder.if_then(cgutils.is_null(builder, block), likely=False):
            builder.ret(INT64(frames.NO_MEMORY))
        gap = builder.and_(builder.neg(builder.ptrtoint(block, INT64)), INT64(8 * LINE - 1))
        return block, builder.bitcast(lanes.at(block, gap), lanes.vector.as_pointer())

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
            self._stages(tile, unrolled=True).emit(plan.stages, pacer)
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

    def _emit_in_turn(self, unrolled: bool, stage: streams.Stage | None) -> None:
        """Each tile is loaded, solved and stored before the next."""
        lanes, plan = self.lanes, self.plan
        work, outside = plan.cost + tuning.MOVE_COST * self.nloaded, None
        if plan.coupling:
            outside = Surroundings(
                lanes, plan.coupling, self._field(FRAME, "surroundings", 0), self.work
            )
            outside.fill_parameters()
            work += outside.cost
        with lanes.loop(self.ntiles) as tile:
            pacer = self._pacer(tile, work + tuning.MOVE_COST * self.target.size)
            target = stage.tile if stage else self.target.advanced(tile)
            before_piece = None if stage else prefetches.claim(target, pacer, work)
            if stage:
                stage.stream_previous(tile, pacer, work)
            factor, addends = self._factor(tile), self._addends(tile)
            if outside:
                following = lanes.builder.add(
                    tile, lanes.builder.zext(lanes.builder.icmp_signed("<", tile, self.last), INT64)
                )
                outside.prefetch(
                    lanes.at(self._data(following), plan.ndata),
                    self.source.advanced(following),
                    pacer,
                )
                outside.gather(lanes.at(self._data(tile), plan.ndata), pacer)
            for source, slots in self.inputs:
                load = partial(self._load, source.advanced(tile), self.work, slots)
                self._move(source.pieces(), load, pacer, unrolled)
            emitter = self._stages(tile, unrolled)
            emitter.emit(plan.stages, pacer)
            for bit, slot in enumerate(plan.coupling.alarms if plan.coupling else ()):
                with lanes.builder.if_then(emitter.any(slot[None]), likely=False):
                    emitter.raise_status(ALARM << bit)
            if stage:
                stage.make_room()

            def store(first: Offset, count: int) -> None:
                if before_piece:
                    before_piece(first)
                target.store(first, self._results(first, count, factor), addends)

            self._move(target.pieces(stored=True, disjoint=bool(addends)), store, pacer, unrolled)
            if outside:
                pacer.tick(work)  # whatever is left
            if stage:
                stage.store_at_the_ends(tile, self.last)

    def _move(
        self,
        pieces: list[tuple[int, int]],
        move: Callable[[Offset, int], None],
        pacer: Pacer,
        unrolled: bool,
    ) -> None:
        """Loop over the regular pieces of a tile, and then move the odd ones."""
        size = pieces[0][1]
        regular = (
            0 if unrolled else sum(piece == (i * size, size) for i, piece in enumerate(pieces))
        )
        if regular:
            with pacer.loop(regular, tuning.MOVE_COST * size) as i:
                move(self.lanes.offset(0, i, size), size)
                pacer.tick(tuning.MOVE_COST * size)
        moved = regular * size
        for first, count in pieces[regular:]:
            move(first, count)
            pacer.tick(tuning.MOVE_COST * (first + count - moved))
            moved = first + count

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

    def _stages(self, tile: Offset, unrolled: bool) -> stages.Stages:
        return stages.Stages(
            self.lanes, self.plan, self.work, self._data(tile), self.status, unrolled
        )

    def _addends(self, tile: Offset) -> list[Addend]:
        return [(factor, addend.advanced(tile)) for factor, addend in self.addends]

    def _pacer(self, tile: Value, work: int) -> Pacer:
        pacer, variant = Pacer(self.lanes, work, bool(self.plan.coupling)), self.variant
        if variant.traffic == "cached":
            # On Intel's processors a store that straddles two absent lines stalls for long.
            ahead = self.target.advanced(self.lanes.offset(tile, self.step, 4))
            if variant.target == "columns":
                pacer.add(lambda i: self.lanes.prefetch(ahead.at(0, i), write=True), ahead.size)
            return pacer
        read = [t for t, _ in self.inputs if t is not self.data] + [t for _, t in self.addends]
        if self.plan.ndata and not any(isinstance(s, StoredSolve) for s in self.plan.stages):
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
