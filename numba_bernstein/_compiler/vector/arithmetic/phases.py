"""The phases of a plan, on a tile that is already in its slots."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ...._types import Floats, Indices
from ... import tuning
from ...plan import (
    Each,
    Multiply,
    Phase,
    Plan,
    Pointwise,
    Repeat,
    Sparse,
    StoredSolve,
    Substitute,
    Sweep,
    Turns,
)
from ...plan.coupled_phases import Gather, Keep, Load, Recall, Store, flattened
from ...plan.steps import written
from ..frames import NOT_CONVERGED
from ..lanes import INT64, Lanes, Offset, Value, host_registers
from ..pacer import Pacer
from .factors import emit_stored_solve
from .formulas import emit_pointwise
from .panels import Panels
from .slots import Slots
from .steps import Line, add_term, emit_step, reader


def work_size(plan: Plan) -> int:
    """The plan's slots, and room for `Panels` to set one line aside."""
    return plan.nslots + max((sweep.lines.shape[1] for sweep in _sweeps(plan.phases)), default=0)


def can_unroll(plan: Plan) -> bool:
    return plan.cost <= tuning.LONGEST_LINE and not any(
        isinstance(s, Repeat | Each | Turns) for s in plan.phases
    )


def _sweeps(phases: list[Phase]) -> Iterator[Sweep]:
    for phase in flattened(phases):
        if isinstance(phase, Each) and phase.work.size:
            yield from _sweeps(phase.plan.phases)
        elif isinstance(phase, Sweep):
            yield phase


class Phases:
    """Emits a plan on the slots at ``work`` and the data at ``data``.

    ``unrolled``, it is straight-line code, in which LLVM turns the slots into registers.
    Otherwise each phase is a loop, and the cheapest lines are unrolled while the budget lasts.
    """

    def __init__(
        self,
        lanes: Lanes,
        plan: Plan,
        work: Value,
        data: Value,
        status: Value,
        unrolled: bool,
        move: Any = None,
    ) -> None:
        """``move(phase, slots, pacer)`` emits a coupled plan's moves."""
        self._move = move
        self._lanes, self._plan, self._unrolled, self._status = lanes, plan, unrolled, status
        self._slots = Slots(lanes, work, lanes.at(data, plan.ndata))
        self._panels = Panels(lanes, work, plan.nslots)
        self._costs = np.array([sweep.line_cost for sweep in _sweeps(plan.phases)], int)
        iterates = any(isinstance(phase, Repeat | Each) for phase in plan.phases)
        self._budget = tuning.ITERATED_BUDGET if iterates else tuning.CODE_BUDGET
        # The lines of a sweep share their constants, so one line counts for all.
        constants = sum(s.line_cost if isinstance(s, Sweep) else s.cost for s in plan.phases)
        self._literals = (
            constants if unrolled else self._costs.max(initial=0)
        ) <= tuning.FEW_CONSTANTS

    def emit(self, phases: list[Phase], pacer: Pacer) -> None:
        lanes = self._lanes
        for phase in phases:
            match phase:
                case Sweep(lines, steps):
                    for part in lines[:, None] if self._unrolled else [lines]:
                        self._sweep(Sweep(part, steps), pacer)
                case Sparse():
                    for group in phase.by_length():
                        self._sparse(
                            *group, pacer, self._unrolled or phase.cost <= tuning.MOST_SPARSE
                        )
                case Pointwise():
                    emit_pointwise(lanes, phase, self._slots.locator, pacer, self._unrolled)
                case StoredSolve(line):
                    locate = partial(self._slots.locate, line)
                    factor = lanes.at(self._slots.data_end, -phase.nentries)
                    emit_stored_solve(
                        lanes,
                        phase,
                        locate,
                        factor,
                        self._unrolled or phase.cost <= tuning.MOST_SPARSE,
                    )
                    pacer.tick(phase.cost)
                case Load() | Store() | Gather() | Keep() | Recall():
                    self._move(phase, self._slots, pacer)
                case Each():
                    self._each(phase, pacer)
                case Turns(turns):
                    maps = phase.maps(self._plan.nslots, self._plan.ndata)
                    with (
                        pacer.loop(len(turns), phase.cost // len(turns)) as turn,
                        self._slots.moved(maps, turn),
                    ):
                        self.emit(turns[0], pacer)
                case Repeat(limit=None):
                    with lanes.builder.if_then(self.any(phase.pending)):
                        self.emit(phase.phases, Pacer(lanes, 1))
                case Repeat():
                    pacer.tick(phase.cost)
                    self._repeat(phase)

    def _sweep(self, sweep: Sweep, pacer: Pacer) -> None:
        costs, cost = self._costs, sweep.line_cost
        fits = self._unrolled or (
            cost <= tuning.LONGEST_LINE and costs[costs <= cost].sum() <= self._budget
        )
        with pacer.loop(len(sweep.lines), cost) as line:
            x = Line(self._lanes, self._slots.locator(sweep.lines, line))
            for step in sweep.steps:
                if not fits and isinstance(step, Multiply | Substitute):
                    x.flush()
                    self._panels.emit(step, *self._slots.placed(sweep.lines, line), pacer.tick)
                else:
                    emit_step(self._lanes, step, x, pacer.tick, self._literals)
            x.flush()

    def _sparse(
        self, targets: Indices, sources: Indices, entries: Floats, pacer: Pacer, unrolled: bool
    ) -> None:
        lanes, length = self._lanes, sources.shape[1]
        lines = np.column_stack([sources, targets])
        for rows in np.arange(len(lines))[:, None] if unrolled else [np.arange(len(lines))]:
            block = entries[rows]
            # A column is spared its multiplications only if it is 1, or -1, in every row.
            units = np.where((block == block[0]).all(axis=0), block[0], 0)
            varying = block[:, np.abs(units) != 1]
            with pacer.loop(len(rows), length) as row:
                entry = reader(lanes, self._literals and len(rows) == 1, varying, row)
                x, total = Line(lanes, self._slots.locator(lines[rows], row)), None
                for j, unit in enumerate(units):
                    total = add_term(lanes, unit, entry, x[j], total)
                x[length] = total or lanes.vector(None)
                x.flush()
                pacer.tick(length)

    def _each(self, phase: Each, pacer: Pacer) -> None:
        lanes, plan = self._lanes, phase.plan
        with pacer.loop(len(phase.inputs), plan.cost + 1) as row:
            if phase.work.size:
                data = np.tile(np.arange(-plan.ndata, 0), (len(phase.inputs), 1))
                self._copy(phase.inputs, phase.work[:, plan.inputs], row)
                with self._slots.moved(np.hstack([phase.work, data]), row):
                    self.emit(plan.phases, pacer)
                self._copy(phase.work[:, plan.outputs], phase.outputs, row)
                return
            # Each input is loaded when it is first read, and each output stored once it is final.
            locate = self._slots.locator(np.hstack([phase.inputs, phase.outputs]), row)
            columns = dict(zip(plan.inputs.tolist(), range(len(plan.inputs)), strict=True))
            x, steps = Line(lanes, lambda slot: locate(columns[slot])), plan.as_steps() or []
            # With few registers, LLVM folds a literal's load into the arithmetic.
            literals = plan.cost <= tuning.FEW_CONSTANTS or host_registers() == 16
            unpinned = Lanes(lanes.builder, lanes.width, pins=False) if literals else lanes
            last = np.full(plan.nslots, -1)
            for turn, step in enumerate(steps):
                last[written(step)] = turn
            for turn in range(-1, len(steps)):
                if turn >= 0:
                    emit_step(unpinned, steps[turn], x, pacer.tick, literals)
                for j in np.flatnonzero(last[plan.outputs] == turn).tolist():
                    x.retire(plan.outputs[j], locate(len(plan.inputs) + j))

    def _copy(self, sources: Indices, targets: Indices, row: Offset) -> None:
        elsewhere = (sources != targets).any(axis=0)
        if not elsewhere.any():
            return
        sources, targets = sources[:, elsewhere], targets[:, elsewhere]
        lanes = self._lanes
        size = sources.shape[1]
        with lanes.loop(size) as i:
            pairs = np.column_stack([sources.ravel(), targets.ravel()])
            locate = self._slots.locator(pairs, lanes.offset(i, row, size))
            lanes.builder.store(lanes.builder.load(locate(0)), locate(1))

    def any(self, slot: Indices) -> Value:
        """Whether it is not zero in some lane."""
        builder = self._lanes.builder
        mask = builder.fcmp_unordered(
            "!=", builder.load(self._slots.locate(slot, 0)), self._lanes.vector(None)
        )
        return self._lanes.any(mask)

    def raise_status(self, bits: int) -> None:
        builder = self._lanes.builder
        builder.store(builder.or_(builder.load(self._status), INT64(bits)), self._status)

    def _repeat(self, phase: Repeat) -> None:
        lanes, builder, limit = self._lanes, self._lanes.builder, phase.limit or 1
        done = builder.append_basic_block("converged")
        with lanes.loop(limit + 1) as turn:
            with builder.if_then(builder.not_(self.any(phase.pending))):
                builder.branch(done)
            with builder.if_then(builder.icmp_signed("<", turn, INT64(limit))):
                self.emit(phase.phases, Pacer(lanes, 1))
        self.raise_status(NOT_CONVERGED)
        builder.branch(done)
        builder.position_at_end(done)
