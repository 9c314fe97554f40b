"""Products and substitutions too large to unroll, as calls to small shared loops.

A *panel* is a few rows of a matrix. Its sums stay in registers while a loop runs over
the columns, so the code does not grow with the matrix.
"""

import itertools
from collections.abc import Callable

import numpy as np
from llvmlite import ir

from ...._types import Floats, Indices
from ... import tuning
from ...plan import Multiply, Substitute
from ..lanes import DOUBLES, INT32S, INT64, Lanes, Offset, Value, define
from .slots import listed


class Panels:
    """Emits blocked steps. ``spare`` is the first slot of ``work`` that the plan leaves free."""

    def __init__(self, lanes: Lanes, work: Value, spare: int) -> None:
        self._lanes, self._work, self._spare = lanes, work, spare
        self._functions: dict[tuple[int, bool], Value] = {}

    def emit(
        self, step: Multiply | Substitute, lines: Indices, line: Offset, tick: Callable[[int], None]
    ) -> None:
        """Apply ``step`` to the slots ``lines[line]``."""
        if isinstance(step, Substitute):
            slots = self._slots(lines[:, step.positions], line)
            for rows in _split(len(step.positions)):
                start, stop = rows[0], rows[-1] + 1
                skipped = int(np.argmax(step.lower[rows].any(axis=0)))  # zeros outside a band
                block = step.lower[rows, skipped:start].T.ravel()
                triangle = step.lower[start:stop, start:stop].T[np.triu_indices(len(rows), 1)]
                sources, targets = self._lanes.at(slots, skipped), self._lanes.at(slots, start)
                self._call(
                    -np.r_[block, triangle], sources, start - skipped, targets, len(rows), True
                )
                tick(int(np.count_nonzero(block) + np.count_nonzero(triangle)))
            return
        inputs = self._slots(lines[:, step.inputs], line)
        outputs = self._slots(lines[:, step.outputs], line)
        panels = _split(len(step.outputs))
        if len(panels) > 1 and np.intersect1d(step.inputs, step.outputs).size:
            inputs = self._set_aside(inputs, len(step.inputs))
        for rows in panels:
            block = step.matrix[rows]
            used = np.flatnonzero(block.any(axis=0))
            start, stop = (used[0], used[-1] + 1) if used.size else (0, 1)
            sources, targets = self._lanes.at(inputs, start), self._lanes.at(outputs, rows[0])
            self._call(block[:, start:stop].T.ravel(), sources, stop - start, targets, len(rows))
            tick(int(np.count_nonzero(block)))

    def _slots(self, lines: Indices, line: Offset) -> Value:
        lanes = self._lanes
        return lanes.at(lanes.table(lines * lanes.width), lanes.offset(0, line, lines.shape[1]))

    def _set_aside(self, slots: Value, count: int) -> Value:
        """Copy the inputs to the spare slots, since the first panel overwrites some."""
        lanes = self._lanes
        with lanes.loop(count) as i:
            value = lanes.builder.load(listed(lanes, self._work, slots, i))
            lanes.builder.store(value, lanes.at(self._work, lanes.offset(self._spare, i, 1)))
        return self._slots(self._spare + np.arange(count)[None], 0)

    def _call(
        self,
        entries: Floats,
        sources: Value,
        ncolumns: int,
        targets: Value,
        nrows: int,
        triangular: bool = False,
    ) -> None:
        key = nrows, triangular
        if key not in self._functions:
            self._functions[key] = _define_panel(self._lanes, nrows, triangular)
        arguments = [self._work, self._lanes.table(entries), sources, INT64(int(ncolumns)), targets]
        self._lanes.builder.call(self._functions[key], arguments)


def _split(nrows: int) -> list[Indices]:
    return np.array_split(np.arange(nrows), -(-nrows // tuning.PANEL_ROWS))


def _define_panel(caller: Lanes, nrows: int, triangular: bool) -> Value:
    """``targets = A sources``; or ``targets += A sources`` and then substitute among them."""
    signature = [caller.vector.as_pointer(), DOUBLES, INT32S, INT64, INT32S]
    function, builder = define(
        caller.builder.module, "panel", ir.FunctionType(ir.VoidType(), signature)
    )
    function.attributes.add("noinline")
    lanes = Lanes(builder, caller.width)
    work, entries, sources, ncolumns, targets = function.args
    sums = lanes.vectors(nrows)
    for row in range(nrows):
        start = (
            builder.load(listed(lanes, work, targets, row)) if triangular else lanes.vector(None)
        )
        builder.store(start, lanes.at(sums, row))

    def accumulate(row: int, entry: Value, value: Value) -> None:
        total = lanes.at(sums, row)
        builder.store(lanes.multiply_add(lanes.broadcast(entry), value, builder.load(total)), total)

    with builder.if_then(builder.icmp_signed(">", ncolumns, INT64(0))), lanes.loop(ncolumns) as i:
        value = builder.load(listed(lanes, work, sources, i))
        for row in range(nrows):
            accumulate(row, lanes.at(entries, lanes.offset(row, i, nrows)), value)
    if triangular:
        triangle = lanes.at(entries, lanes.offset(0, ncolumns, nrows))
        for offset, (column, row) in enumerate(itertools.combinations(range(nrows), 2)):
            accumulate(row, lanes.at(triangle, offset), builder.load(lanes.at(sums, column)))
    for row in range(nrows):
        builder.store(builder.load(lanes.at(sums, row)), listed(lanes, work, targets, row))
    builder.ret_void()
    return function
