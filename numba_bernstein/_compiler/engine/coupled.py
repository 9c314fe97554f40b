"""Running a plan that has a `Coupling`: several arrays in and out, neighbours, and reductions."""

import ctypes
import struct
from collections.abc import Callable, Sequence

import numpy as np

from ..._jit import jit_enabled
from ..._locks import lazy
from ..._types import Array, Floats, Indices
from .. import tuning
from ..plan import Plan
from ..plan.plan import FAR, LINK_ROW
from ..vector.frames import COUPLED_FRAME, MOST_PARTS, Variant
from . import interpreter, loops, threads
from .packing import Packed
from .unloading import TileFunction, tile_function


class Parts:
    """An array in up to `MOST_PARTS` parts, each C-contiguous float64 with a row for an element."""

    __slots__ = ("addresses", "arrays")

    def __init__(self, arrays: Sequence[Floats]) -> None:
        self.arrays = arrays
        self.addresses = [array.ctypes.data for array in arrays] + [0] * (MOST_PARTS - len(arrays))


def table_of(parts: Indices, numbers: Array, shapes: Sequence[tuple[int, int]]) -> Array:
    """For each code: its part, and the numbers that it wants of each field. See `CODE_HEAD`.

    ``shapes`` has ``(fields, size)`` for each part.
    """
    nfields, sizes = np.array(shapes, np.int64)[parts].T
    offsets = 8 * numbers.astype(np.int64)
    first_line = offsets.min(axis=1) // 64 * 64
    nlines = (offsets.max(axis=1) - first_line) // 64 + 1
    return np.column_stack([parts, 8 * nfields * sizes, 8 * sizes, first_line, nlines, offsets])


def links(rows: Indices, codes: Array, far: Array) -> Floats:
    """As data. Doubles hold them exactly."""
    return rows * float(LINK_ROW) + far * float(FAR) + codes


class Coupled:
    """A plan with its data, for some rows of one part of the arrays."""

    def __init__(
        self,
        name: str,
        build_plan: Callable[[], Plan],
        *,
        nparameters: int,
        nreductions: int,
        tables: Sequence[Array | None],
        data: Packed,
        rows: Indices,
        part: int = 0,
        effort: float,
        compiled: bool = True,
    ) -> None:
        """``tables`` has an entry for each array: a `table_of` if it is gathered from.

        ``effort`` is the time for an element, in units of that for copying one number. Equal names
        must mean equal plans.
        """
        self._name = name
        self._compiled = compiled and jit_enabled()
        self._build_plan = build_plan
        self._tables = tables
        self._data = data
        self._part = part
        self._count = len(rows)
        njumps = np.count_nonzero(np.diff(rows) != 1)
        self._variant = Variant(
            data.width, "scattered" if njumps > 64 + len(rows) // 64 else "rows"
        )
        self._rows = np.pad(rows, (0, -len(rows) % data.width), "edge").astype(np.int32)
        self._useful_workers = max(1, int(len(rows) * effort) // tuning.THREAD_SHARE)
        self._directory = np.array(
            [(0, 0) if table is None else (table.ctypes.data, table.shape[1]) for table in tables]
        )
        self._addresses = [array.ctypes.data for array in (data.tiles, self._rows, self._directory)]
        self._results = ctypes.c_double * nreductions
        self._frame = struct.Struct(
            f"{len(COUPLED_FRAME)}q{nparameters}d{MOST_PARTS * len(tables)}q"
        )

    def run(
        self, parameters: Sequence[float], arrays: Sequence[Parts], workers: int
    ) -> list[float]:
        """Gives the reductions. An array that is gathered from must be clear of those written."""
        if not self._compiled:
            rows = self._rows[: self._count].astype(np.intp)
            around = interpreter.Arrays([a.arrays for a in arrays], self._tables, self._part)
            return interpreter.run(self._plan, parameters, around, rows, self._data)
        words = [*parameters]
        for array in arrays:
            words += array.addresses
        ntiles = len(self._data.tiles)
        count = min(workers, self._useful_workers, ntiles)
        if count == 1:
            return self._run_tiles(0, ntiles, words)
        results = []

        def run_share(index: int) -> None:
            first, stop = (ntiles * i // count for i in (index, index + 1))
            results.append(self._run_tiles(first, stop, words))

        self._function  # noqa: B018 (compiled once, and not by each thread)
        threads.share(run_share, count)
        return list(map(max, *results))

    def _run_tiles(self, first: int, stop: int, words: list[float]) -> list[float]:
        data, rows, directory = self._addresses
        if first:
            data += first * self._data.tiles.strides[0]
            rows += first * self._data.width * self._rows.itemsize
        results = self._results()
        frame = self._frame.pack(
            data, rows, ctypes.addressof(results), self._part, directory, *words
        )
        if status := self._function.call(stop - first, frame):
            loops.raise_for(status)
        return results[:]

    @lazy
    def _function(self) -> TileFunction:
        return tile_function(self._name, self._build_plan, self._variant)

    @lazy
    def _plan(self) -> Plan:
        return self._build_plan()
