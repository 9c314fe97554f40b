"""The sweeps of a plan, on a tile that is already in its slots."""

from collections.abc import Callable

import numpy as np

from .._plan.steps import Multiply, Plan, Substitute, Sweep
from .._types import Indices
from .lanes import Lanes, Offset, Value
from .pacer import Pacer
from .panels import Panels
from .steps import Line, emit_step

LONGEST_LINE = 700
"""Instructions beyond which a line no longer gains from being unrolled."""
_CODE_BUDGET = 1000
"""Unrolled instructions in one plan. This bounds the time to compile it."""
_FEW = 40
"""Instructions up to which the constants of a plan fit in registers."""


def work_space(lanes: Lanes, plan: Plan) -> Value:
    """The plan's slots, and room for `Panels` to set one line aside."""
    return lanes.vectors(plan.nslots + max(sweep.lines.shape[1] for sweep in plan.sweeps))


def emit_unrolled(lanes: Lanes, plan: Plan, work: Value, pacer: Pacer) -> None:
    """Straight-line code, in which LLVM turns the slots into registers."""
    for sweep in plan.sweeps:
        for line in sweep.lines:
            _emit_sweep(lanes, Sweep(line[None], sweep.steps), work, pacer, None, plan.cost <= _FEW)


def emit_looped(lanes: Lanes, plan: Plan, work: Value, pacer: Pacer) -> None:
    """A loop over the lines of each sweep. The cheapest are unrolled while the budget lasts."""
    panels = Panels(lanes, work, plan.nslots)
    costs = np.array([sweep.line_cost for sweep in plan.sweeps])
    for sweep, cost in zip(plan.sweeps, costs, strict=True):
        fits = cost <= LONGEST_LINE and costs[costs <= cost].sum() <= _CODE_BUDGET
        _emit_sweep(lanes, sweep, work, pacer, None if fits else panels, costs.max() <= _FEW)


def _emit_sweep(
    lanes: Lanes, sweep: Sweep, work: Value, pacer: Pacer, panels: Panels | None, literals: bool
) -> None:
    with pacer.loop(len(sweep.lines), sweep.line_cost) as line:
        x = Line(lanes, _locator(lanes, work, sweep.lines, line))
        for step in sweep.steps:
            if panels and isinstance(step, Multiply | Substitute):
                x.flush()
                panels.emit(step, sweep.lines, line, pacer.tick)
            else:
                emit_step(lanes, step, x, pacer.tick, literals)
        x.flush()


def _locator(lanes: Lanes, work: Value, lines: Indices, line: Offset) -> Callable[[int], Value]:
    """A function from a position in ``lines[line]`` to the address of its slot."""
    if len(lines) == 1:
        return lambda position: lanes.at(work, lines[0, position])
    offsets = lines - lines[:, :1]
    if (offsets == offsets[0]).all():
        start = lanes.at(work, lanes.load_index(lanes.table(lines[:, 0]), line))
        return lambda position: lanes.at(start, offsets[0, position])
    slots = lanes.at(lanes.table(lines), lanes.offset(0, line, lines.shape[1]))
    return lambda position: lanes.at(work, lanes.load_index(slots, position))
