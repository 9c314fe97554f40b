"""A whole plan as one function: load a tile, run the sweeps, store the tile, repeat."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

from llvmlite import ir

from .._plan.steps import Plan
from . import sweeps
from .lanes import DOUBLES, INT64, LINE, Lanes, Offset, Value, define
from .memory import Tile
from .pacer import Job, Pacer

ARGUMENTS = [INT64, DOUBLES, DOUBLES, DOUBLES, INT64]
"""Number of tiles (at least 1), source, target, jacobians or weights, and column stride."""

Scaling: TypeAlias = Literal["", "divide", "multiply"]
Traffic: TypeAlias = Literal["cached", "prefetched", "streamed"]

MOST_REGISTER_SLOTS = 32
_MOVE = 6
"""What moving one number costs, in arithmetic instructions."""


class Variant(NamedTuple):
    """What a tile function is specialised for, besides its plan."""

    columns: bool
    """The layout: see `Tile`."""
    scaling: Scaling
    """What to do with each element's result and its jacobian."""
    components: int = 1
    """Interleaved right-hand sides in each row."""
    traffic: Traffic = "prefetched"
    """How far away the arrays are. "streamed" needs rows, a target aligned to 16 bytes,
    and a fence afterwards."""

    @property
    def unit(self) -> int:
        """Lanes that one element takes."""
        return 2 if self.components == 2 else 1


def define_tiles(module: ir.Module, plan: Plan, variant: Variant, width: int) -> Value:
    function, builder = define(module, "tiles", ARGUMENTS)
    if width > 1:
        function.attributes.add("noinline")
        # Unaligned, a spilled vector straddles two cache lines, and now and then two pages,
        # which can make the whole loop several times slower.
        function.attributes.alignstack = 8 * LINE
    if variant.components > 2:
        plan = plan.interleaved(variant.components)
    loop = _TileLoop(Lanes(builder, width), plan, variant, *function.args)
    if plan.nslots <= MOST_REGISTER_SLOTS and plan.cost <= sweeps.LONGEST_LINE:
        loop.emit_in_registers()
    else:
        loop.emit_in_memory()
    builder.ret_void()
    return function


class _TileLoop:
    def __init__(self, lanes: Lanes, plan: Plan, variant: Variant, *arguments: Value) -> None:
        self.lanes, self.plan, self.variant = lanes, plan, variant
        self.ntiles, source, target, self.extra, stride = arguments
        stride = stride if variant.columns else None
        # Two components share a pair of lanes, which is cheaper than doubling the plan.
        self.moves = Lanes(lanes.builder, lanes.width // variant.unit, variant.unit)
        self.inputs = [(Tile(self.moves, self.moves.numbers(source), plan.ninputs, stride), 0)]
        if plan.nweights:
            weights = Tile(lanes, self.extra, plan.nweights, stride)
            self.inputs.append((weights, plan.nslots - plan.nweights))
        self.target = Tile(self.moves, self.moves.numbers(target), plan.noutputs, stride)
        self.work = sweeps.work_space(lanes, plan)
        self.first: Offset = 0
        self.step: Offset = 1
        if variant.traffic == "cached" and lanes.width > 1:
            self._choose_direction(source, target)

    def _choose_direction(self, source: Value, target: Value) -> None:
        """Run backwards if the target lies just after the source, modulo a page.

        Arrays that were allocated in turn often do. Going forwards, each load would then look
        to the processor like one of the stores that it has just issued, and wait for it.
        """
        builder = self.lanes.builder
        gap = builder.sub(builder.ptrtoint(target, INT64), builder.ptrtoint(source, INT64))
        near = builder.icmp_unsigned(
            "<", builder.and_(builder.sub(gap, INT64(1)), INT64(4095)), INT64(512)
        )
        self.first = builder.select(near, builder.sub(self.ntiles, INT64(1)), INT64(0))
        self.step = builder.select(near, INT64(-1), INT64(1))

    def _tile(self, turn: Offset) -> Offset:
        return self.lanes.offset(self.first, turn, self.step)

    def emit_in_registers(self) -> None:
        """A pipeline: the last tile is stored and the next is loaded while this one is solved."""
        lanes, builder, plan = self.lanes, self.lanes.builder, self.plan
        incoming, outgoing = lanes.vectors(plan.nslots), lanes.vectors(plan.noutputs)
        last = builder.sub(self.ntiles, INT64(1))
        _run(self._loads(self._tile(0), incoming))
        with lanes.loop(self.ntiles) as tile:
            following = builder.add(tile, builder.zext(builder.icmp_signed("<", tile, last), INT64))
            previous = self.target.advanced(self._tile(builder.sub(tile, INT64(1))))
            previous = previous.or_scrap(builder.icmp_signed(">", tile, INT64(0)))
            pacer = self._pacer(tile, plan.cost)
            stores, loads = (
                self._stores(previous, outgoing),
                self._loads(self._tile(following), incoming),
            )
            if self.variant.traffic == "streamed":  # a steady trickle keeps the memory busy
                pacer.add_each(stores)
                pacer.add_each(loads)
            elif 4 * plan.nslots <= MOST_REGISTER_SLOTS:  # room for three tiles: load early
                pacer.add_each(loads + stores)
            else:  # the stores free the registers that the loads need
                pacer.add_each(stores + loads)
            self._copy(incoming, self.work, plan.nslots, None)
            factor = self._factor(self._tile(tile))
            sweeps.emit_unrolled(lanes, plan, self.work, pacer)
            pacer.tick(plan.cost)  # whatever is left
            self._copy(self.work, outgoing, plan.noutputs, factor)
        _run(self._stores(self.target.advanced(self._tile(last)), outgoing))

    def emit_in_memory(self) -> None:
        lanes, plan = self.lanes, self.plan
        work = plan.cost + _MOVE * (plan.ninputs + plan.nweights + plan.noutputs)
        with lanes.loop(self.ntiles) as tile:
            pacer = self._pacer(tile, work)
            factor = self._factor(tile)
            for source, slot in self.inputs:
                load = partial(source.advanced(tile).load, slots=lanes.at(self.work, slot))
                self._move(source, load, pacer)
            sweeps.emit_looped(lanes, plan, self.work, pacer)
            target = self.target.advanced(tile)
            self._move(target, partial(target.store, slots=self.work, factor=factor), pacer)

    def _pacer(self, tile: Value, work: int) -> Pacer:
        pacer = Pacer(self.lanes, work)
        if self.variant.traffic != "cached":
            for source, _ in self.inputs:
                source.advanced(tile).prefetch_ahead(pacer)
        # The processor keeps up with stores of short rows by itself.
        if self.variant.traffic == "prefetched" and (self.variant.columns or self.target.size > 16):
            self.target.advanced(tile).prefetch_ahead(pacer, write=True)
        return pacer

    def _factor(self, tile: Value) -> Value | None:
        """Scaling the result, not the input, keeps its rounding error from being amplified."""
        if not self.variant.scaling:
            return None
        lanes = self.lanes
        count = self.moves.width
        jacobian = lanes.load(lanes.at(self.extra, lanes.offset(0, tile, count)), count)
        jacobian = lanes.shuffle(jacobian, None, [i // self.moves.unit for i in range(lanes.width)])
        if self.variant.scaling == "multiply":
            return jacobian
        return lanes.builder.fdiv(lanes.vector([1.0] * lanes.width), jacobian)

    def _loads(self, tile: Offset, slots: Value) -> list[Job]:
        return [
            partial(source.advanced(tile).load, first, count, self.lanes.at(slots, slot))
            for source, slot in self.inputs
            for first, count in source.pieces()
        ]

    def _stores(self, target: Tile, slots: Value) -> list[Job]:
        if self.variant.traffic == "streamed":
            return target.stream(slots)
        return [partial(target.store, *piece, slots, None) for piece in target.pieces()]

    def _copy(self, source: Value, target: Value, count: int, factor: Value | None) -> None:
        lanes, builder = self.lanes, self.lanes.builder
        for slot in range(count):
            value = builder.load(lanes.at(source, slot))
            builder.store(builder.fmul(value, factor) if factor else value, lanes.at(target, slot))

    def _move(self, tile: Tile, move: Callable[[Offset, int], None], pacer: Pacer) -> None:
        """Loop over the regular pieces of a tile, and then move the odd one."""
        pieces = tile.pieces()
        count = pieces[0][1]
        regular = tile.size // count
        with pacer.loop(regular, _MOVE * count) as i:
            move(self.lanes.offset(0, i, count), count)
            pacer.tick(_MOVE * count)
        for piece in pieces[regular:]:
            move(*piece)
            pacer.tick(_MOVE * (tile.size % count))


def _run(jobs: list[Job]) -> None:
    for job in jobs:
        job()
