"""`StoredSolve`: substitution with a triangular factor that differs from lane to lane.

Going forwards and then backwards reads the factor twice. Each pass prefetches half of the next
tile's, so that memory is busy all the time.
"""

from collections.abc import Callable

from ...plan.phases import PANEL, StoredSolve, factor_layout
from ..lanes import BYTES, INT64, LINE, Lanes, Offset, Value, integer


def emit_stored_solve(
    lanes: Lanes,
    phase: StoredSolve,
    locate: Callable[[Offset], Value],
    factor: Value,
    unrolled: bool,
) -> None:
    """``locate(i)`` gives the address of the line's entry i."""
    builder, size = lanes.builder, len(phase.line)
    head = size if unrolled else (size - 1) % PANEL + 1
    solver = _Substitution(lanes, locate, factor, phase.nentries)
    layout = list(zip(*factor_layout(size), strict=True)) if unrolled else _triangle(head)
    npanels = (size - head) // PANEL

    def panel(index: Offset) -> tuple[Offset, Value]:
        """Its first row, and its first entry."""
        row = integer(lanes.offset(head, index, PANEL))
        before = builder.lshr(builder.mul(row, builder.add(row, INT64(1))), INT64(1))
        return row, lanes.at(factor, before)

    solver.triangle(0, factor, layout, solver.read(0, head), forwards=True)
    if npanels:
        with lanes.loop(npanels) as index:
            solver.forwards(*panel(index))
        with lanes.loop(npanels) as index:
            solver.backwards(*panel(lanes.offset(npanels - 1, index, -1)))
    solver.triangle(0, factor, layout, solver.read(0, head), forwards=False)


def _triangle(size: int) -> list[tuple[int, int]]:
    return [(row, column) for column in range(size) for row in range(column, size)]


class _Substitution:
    def __init__(
        self, lanes: Lanes, locate: Callable[[Offset], Value], factor: Value, nentries: int
    ) -> None:
        self._lanes, self._builder, self._locate = lanes, lanes.builder, locate
        with self._builder.goto_entry_block():
            self._ahead = self._builder.alloca(BYTES)
        ahead = nentries + 128 * LINE // lanes.width
        self._builder.store(self._builder.bitcast(lanes.at(factor, ahead), BYTES), self._ahead)

    def read(self, first: Offset, count: int) -> list[Value]:
        return [self._builder.load(self._slot(first, i)) for i in range(count)]

    def triangle(
        self,
        first: Offset,
        entries: Value,
        layout: list[tuple[int, int]],
        x: list[Value],
        forwards: bool,
    ) -> None:
        """Substitute among the values ``x`` of the rows from ``first`` on, and store them."""
        # Backwards is the same by rows, from the last: each entry then comes after its pivot.
        order = sorted(range(len(layout)), key=lambda k: layout[k][:: -1 if forwards else 1])
        for turn, k in enumerate(order if forwards else order[::-1]):
            entry = self._entry(entries, k)
            i, j = layout[k] if forwards else layout[k][::-1]
            x[i] = self._builder.fmul(x[i], entry) if i == j else self._subtract(x[i], entry, x[j])
            if turn % PANEL == 0:
                self._prefetch(min(PANEL, len(order) - turn))
        for i, value in enumerate(x):
            self._builder.store(value, self._slot(first, i))

    def forwards(self, first: Value, entries: Value) -> None:
        lanes, builder = self._lanes, self._builder
        sums = lanes.vectors(PANEL)
        for i, value in enumerate(self.read(first, PANEL)):
            builder.store(value, lanes.at(sums, i))
        with lanes.loop(first) as j:
            (known,) = self.read(j, 1)
            for i in range(PANEL):
                total, entry = lanes.at(sums, i), self._entry(entries, lanes.offset(i, j, PANEL))
                builder.store(self._subtract(builder.load(total), entry, known), total)
            self._prefetch(PANEL)
        x = [builder.load(lanes.at(sums, i)) for i in range(PANEL)]
        self.triangle(first, self._corner(first, entries), _triangle(PANEL), x, forwards=True)

    def backwards(self, first: Value, entries: Value) -> None:
        lanes, x = self._lanes, self.read(first, PANEL)
        self.triangle(first, self._corner(first, entries), _triangle(PANEL), x, forwards=False)
        with lanes.loop(first) as j:
            (value,) = self.read(j, 1)
            for i in reversed(range(PANEL)):
                value = self._subtract(value, self._entry(entries, lanes.offset(i, j, PANEL)), x[i])
            self._builder.store(value, self._locate(j))
            self._prefetch(PANEL)

    def _corner(self, first: Value, entries: Value) -> Value:
        return self._lanes.at(entries, self._lanes.offset(0, first, PANEL))

    def _slot(self, first: Offset, i: int) -> Value:
        return self._locate(self._lanes.offset(first, i, 1))

    def _entry(self, entries: Value, index: Offset) -> Value:
        return self._builder.load(self._lanes.at(entries, index))

    def _subtract(self, total: Value, entry: Value, x: Value) -> Value:
        return self._lanes.multiply_add(self._builder.fneg(entry), x, total)

    def _prefetch(self, nread: int) -> None:
        """Fetch half as much as has just been read."""
        lanes, ahead = self._lanes, self._builder.load(self._ahead)
        length = 4 * lanes.width * nread
        for offset in range(0, length, 8 * LINE):
            lanes.prefetch(lanes.at(ahead, offset), write=False, locality=2)
        self._builder.store(lanes.at(ahead, length), self._ahead)
        lanes.keep_order()  # or LLVM gathers the prefetches, and spills the factor to reuse it
