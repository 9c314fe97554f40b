"""The stages of a plan, on a tile that is already in its slots."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from llvmlite import ir

from ..._types import Floats, Indices
from .. import tuning
from ..plan import Multiply, Plan, Pointwise, Repeat, Sparse, Stage, StoredSolve, Substitute, Sweep
from .factors import emit_stored_solve
from .formulas import emit_pointwise
from .frames import NOT_CONVERGED
from .lanes import INT64, Lanes, Offset, Value
from .pacer import Pacer
from .panels import Panels
from .steps import Line, add_term, emit_step, reader


def work_size(plan: Plan) -> int:
    """The plan's slots, and room for `Panels` to set one line aside."""
    return plan.nslots + max((sweep.lines.shape[1] for sweep in _sweeps(plan.stages)), default=0)


def can_unroll(plan: Plan) -> bool:
    return plan.cost <= tuning.LONGEST_LINE and not any(isinstance(s, Repeat) for s in plan.stages)


def _sweeps(stages: list[Stage]) -> Iterator[Sweep]:
    for stage in stages:
        if isinstance(stage, Repeat):
            yield from _sweeps(stage.stages)
        elif isinstance(stage, Sweep):
            yield stage


class Stages:
    """Emits a plan on the slots at ``work`` and the data at ``data``.

    ``unrolled``, it is straight-line code, in which LLVM turns the slots into registers.
    Otherwise each stage is a loop, and the cheapest lines are unrolled while the budget lasts.
    """

    def __init__(
        self, lanes: Lanes, plan: Plan, work: Value, data: Value, status: Value, unrolled: bool
    ) -> None:
        self._lanes, self._plan, self._unrolled, self._status = lanes, plan, unrolled, status
        self._work, self._data, self._data_end = work, data, lanes.at(data, plan.ndata)
        self._panels = Panels(lanes, work, plan.nslots)
        self._costs = np.array([sweep.line_cost for sweep in _sweeps(plan.stages)], int)
        iterates = any(isinstance(stage, Repeat) for stage in plan.stages)
        self._budget = tuning.ITERATED_BUDGET if iterates else tuning.CODE_BUDGET
        self._literals = (
            plan.cost if unrolled else self._costs.max(initial=0)
        ) <= tuning.FEW_CONSTANTS

    def emit(self, stages: list[Stage], pacer: Pacer) -> None:
        lanes = self._lanes
        for stage in stages:
            match stage:
                case Sweep(lines, steps):
                    for part in lines[:, None] if self._unrolled else [lines]:
                        self._sweep(Sweep(part, steps), pacer)
                case Sparse():
                    for group in stage.by_length():
                        self._sparse(
                            *group, pacer, self._unrolled or stage.cost <= tuning.MOST_SPARSE
                        )
                case Pointwise():
                    emit_pointwise(lanes, stage, self._locate, pacer, self._unrolled)
                case StoredSolve(line):
                    locate = partial(self._locate, line)
                    emit_stored_solve(lanes, stage, locate, self._data, self._unrolled)
                    pacer.tick(stage.cost)
                case Repeat():
                    pacer.tick(stage.cost)
                    self._repeat(stage)

    def _base(self, slot: int) -> Value:
        return self._work if slot >= 0 else self._data_end

    def _locate(self, slots: Indices, index: Offset) -> Value:
        return self._lanes.at(self._base(slots[0]), self._lanes.pick(slots, index))

    def _sweep(self, sweep: Sweep, pacer: Pacer) -> None:
        costs, cost = self._costs, sweep.line_cost
        fits = self._unrolled or (
            cost <= tuning.LONGEST_LINE and costs[costs <= cost].sum() <= self._budget
        )
        with pacer.loop(len(sweep.lines), cost) as line:
            x = Line(self._lanes, self._locator(sweep.lines, line))
            for step in sweep.steps:
                if not fits and isinstance(step, Multiply | Substitute):
                    x.flush()
                    self._panels.emit(step, sweep.lines, line, pacer.tick)
                else:
                    emit_step(self._lanes, step, x, pacer.tick, self._literals)
            x.flush()

    def _locator(self, lines: Indices, line: Offset) -> Callable[[int], Value]:
        """A function from a position in ``lines[line]`` to the address of its slot.

        Positions that keep their distance from line to line share one computed address.
        """
        lanes = self._lanes
        starts: dict[tuple[bool, bytes], Value] = {}

        def locate(position: int) -> Value:
            first = int(lines[0, position])
            distances = lines[:, position] - first
            key = first < 0, distances.tobytes()
            if key not in starts:
                starts[key] = lanes.at(self._base(first), lanes.pick(distances, line))
            return lanes.at(starts[key], first)

        return locate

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
                x, total = Line(lanes, self._locator(lines[rows], row)), None
                for j, unit in enumerate(units):
                    total = add_term(lanes, unit, entry, x[j], total)
                x[length] = total or lanes.vector(None)
                x.flush()
                pacer.tick(length)

    def _repeat(self, stage: Repeat) -> None:
        lanes, builder = self._lanes, self._lanes.builder
        done = builder.append_basic_block("converged")
        with lanes.loop(stage.limit + 1) as turn:
            pending = builder.load(self._locate(stage.pending, 0))
            mask = builder.fcmp_unordered("!=", pending, lanes.vector(None))
            bits = builder.bitcast(mask, ir.IntType(lanes.width))
            with builder.if_then(builder.icmp_unsigned("==", bits, bits.type(0))):
                builder.branch(done)
            with builder.if_then(builder.icmp_signed("<", turn, INT64(stage.limit))):
                self.emit(stage.stages, Pacer(lanes, 1))
        builder.store(INT64(NOT_CONVERGED), self._status)
        builder.branch(done)
        builder.position_at_end(done)
