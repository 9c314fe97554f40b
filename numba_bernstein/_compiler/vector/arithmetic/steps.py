"""The steps of a plan as straight-line code on registers."""

from collections.abc import Callable

import numpy as np

from ...._types import Floats, Indices
from ...plan import Butterfly, Multiply, Scale, Step, Substitute, Weigh
from ..lanes import Lanes, Offset, Value


class Line:
    """The vectors of one line: loaded when first read, and stored by `flush`."""

    def __init__(self, lanes: Lanes, locate: Callable[[int], Value]) -> None:
        self._builder, self._locate = lanes.builder, locate
        self._values: dict[int, Value] = {}
        self._changed: set[int] = set()

    def __getitem__(self, position: int | np.integer) -> Value:
        if position not in self._values:
            self._values[int(position)] = self._builder.load(self._locate(int(position)))
        return self._values[int(position)]

    def __setitem__(self, position: int | np.integer, value: Value) -> None:
        self._values[int(position)] = value
        self._changed.add(int(position))

    def retire(self, position: int, place: Value) -> None:
        """Store a value that is final somewhere else."""
        self._builder.store(self[position], place)

    def flush(self) -> None:
        for position in sorted(self._changed):
            self._builder.store(self._values[position], self._locate(position))
        self._values, self._changed = {}, set()


def emit_step(
    lanes: Lanes, step: Step, x: Line, tick: Callable[[int], None], literals: bool
) -> None:
    """Emit one step, telling ``tick`` of its arithmetic.

    With ``literals`` its constants may live in registers; otherwise they are read from a table.
    """
    builder = lanes.builder
    match step:
        case Butterfly(first, second):
            for i, j in zip(first, second, strict=True):
                x[i], x[j] = builder.fadd(x[i], x[j]), builder.fsub(x[i], x[j])
                tick(2)
        case Scale(factors, positions):
            factor = reader(lanes, literals, factors)
            for i in positions:
                x[i] = lanes.pinned(builder.fmul(factor(), x[i]))
                tick(1)
        case Weigh(positions, weights, divide):
            for i, j in zip(positions, weights, strict=True):
                x[i] = (builder.fdiv if divide else builder.fmul)(x[i], x[j])
                tick(1)
        case Multiply(matrix, inputs, outputs):
            rows, columns = _product_order(matrix)
            entries = matrix[rows, columns]
            entry = reader(lanes, literals, entries[np.abs(entries) != 1])
            sums: dict[int, Value] = {}
            for row, column, value in zip(rows, columns, entries, strict=True):
                sums[row] = add_term(lanes, value, entry, x[inputs[column]], sums.get(row))
                tick(1)
            for row, i in enumerate(outputs):
                x[i] = sums.get(row, lanes.vector(None))
        case Substitute(lower, positions):
            # Column by column, so that neighbouring instructions are independent.
            columns, rows = np.nonzero(np.tril(lower, -1).T)
            entry = reader(lanes, literals, -lower[rows, columns])
            for i, j in zip(positions[rows], positions[columns], strict=True):
                x[i] = lanes.pinned(lanes.multiply_add(entry(), x[j], x[i]))
                tick(1)


def add_term(
    lanes: Lanes, value: float, entry: Callable[[], Value], x: Value, total: Value | None
) -> Value:
    """``total + value * x``. Unless it is 1 or -1, ``entry`` gives the value as a vector."""
    if abs(value) != 1:
        return lanes.pinned(lanes.multiply_add(entry(), x, total))
    term = x if value > 0 else lanes.builder.fneg(x)
    return term if total is None else lanes.builder.fadd(total, term)


def _product_order(matrix: Floats) -> tuple[Indices, Indices]:
    """The nonzeros, six rows at a time: enough sums to hide latency, and few registers."""
    rows, columns = np.nonzero(matrix)
    order = np.lexsort((rows, columns, rows // 6))
    return rows[order], columns[order]


def reader(lanes: Lanes, literals: bool, values: Floats, row: Offset = 0) -> Callable[[], Value]:
    """A function that broadcasts the next of ``values``, or of their ``row``, at each call."""
    if literals or not values.size:
        constants = iter(values.flat)
        return lambda: lanes.vector([float(next(constants))] * lanes.width)
    table = lanes.at(lanes.opaque(lanes.table(values)), lanes.offset(0, row, values.shape[-1]))
    offsets = iter(range(values.shape[-1]))
    return lambda: lanes.broadcast(lanes.at(table, next(offsets)))
