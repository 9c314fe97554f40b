"""Running a plan that has a `Coupling`: several arrays in and out, neighbours, and reductions."""

import ctypes
import functools
import struct
import time
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from ..._jit import jit_enabled
from ..._locks import lazy
from ..._types import Array, Floats, Indices
from .. import tuning
from ..plan import Plan
from ..plan.plan import FAR, LINK_ROW
from ..vector.frames import COUPLED_FRAME, MOST_PARTS, Variant
from . import interpreter, loops
from .packing import Packed
from .team import Job, team
from .unloading import TileFunction, tile_function

Call: TypeAlias = Callable[[Sequence[float]], list[float]]
"""From the parameters to the reductions."""

_HEAD = struct.Struct(f"{len(COUPLED_FRAME)}q")
_ADDRESSES = struct.Struct(f"{MOST_PARTS}q")


class Parts:
    """An array in up to `MOST_PARTS` parts, each C-contiguous float64 with a row for an element."""

    __slots__ = ("addresses", "arrays")

    def __init__(self, arrays: Sequence[Floats]) -> None:
        self.arrays = arrays
        unused = [0] * (MOST_PARTS - len(arrays))
        self.addresses = _ADDRESSES.pack(*[array.ctypes.data for array in arrays], *unused)


def table_of(parts: Indices, numbers: Array, shapes: Sequence[tuple[int, int]]) -> Array:
    """For each code: its part, and the numbers that it wants of each field. See `CODE_HEAD`.

    ``shapes`` has ``(fields, size)`` for each part.
    """
    nfields, sizes = np.array(shapes, np.int64)[parts].T
    offsets = 8 * numbers.astype(np.int64)
    first_line = offsets.min(axis=1)
    nlines = (np.ptp(offsets, axis=1) + 56) // 64 + 1  # a field may start anywhere in a line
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
        nrecords: int = 0,
        effort: float,
        compiled: bool = True,
    ) -> None:
        """``tables`` has an entry for each array: a `table_of` if it is gathered from.

        ``effort`` is the time for an element, in units of that for copying one number. Equal names
        must mean equal plans. The places in the data lie within ``nrecords``.
        """
        self._name = name
        self._compiled = compiled and jit_enabled()
        self._build_plan = build_plan
        self._tables = tables
        self._data = data
        self._part = part
        self._nrecords = nrecords
        self._count = len(rows)
        njumps = np.count_nonzero(np.diff(rows) != 1)
        self._variant = Variant(
            data.width, "scattered" if njumps > 64 + len(rows) // 64 else "rows"
        )
        self._rows = np.pad(rows, (0, -len(rows) % data.width), "edge").astype(np.int32)
        self._useful_workers = max(1, int(len(rows) * effort) // tuning.TEAM_SHARE)
        self._directory = np.array(
            [(0, 0) if table is None else (table.ctypes.data, table.shape[1]) for table in tables],
            np.int64,
        )
        self._addresses = [array.ctypes.data for array in (data.tiles, self._rows, self._directory)]
        self._results = ctypes.c_double * nreductions
        self._parameters = struct.Struct(f"{nparameters}d")

    def bound(self, arrays: Sequence[Parts], workers: int) -> Call:
        """An array that is gathered from must be clear of those written.

        The call is for one thread at a time, and keeps its arrays alive.
        """
        if not self._compiled:
            rows = self._rows[: self._count].astype(np.intp)
            around = interpreter.Arrays([a.arrays for a in arrays], self._tables, self._part)
            return lambda numbers: interpreter.run(self._plan, numbers, around, rows, self._data)
        ntiles = len(self._data.tiles)
        data, listed, directory = self._addresses
        results = self._results()
        head = _HEAD.pack(
            data, listed, ctypes.addressof(results), self._part, directory, self._nrecords
        )
        tail = b"".join([array.addresses for array in arrays])
        tiles: Callable[[int, bytes], int] = self._function.call
        if (count := min(workers, self._useful_workers, ntiles)) > 1:
            tiles = functools.partial(self._shared, count)

        def call(parameters: Sequence[float], alive: object = arrays) -> list[float]:
            if status := tiles(ntiles, head + self._parameters.pack(*parameters) + tail):
                loops.raise_for(status)
            return results[:]

        return call

    def _shared(self, count: int, ntiles: int, frame: bytes) -> int:
        if (status := team().run(self._job, frame, count)) is None:
            began = time.perf_counter()
            status = self._function.call(ntiles, frame)
            self._job.seconds = time.perf_counter() - began
            team().has_worked(self._job.seconds)
        return status

    @lazy
    def _job(self) -> Job:
        tiles = self._data.tiles
        strides = tiles.strides[0], self._data.width * self._rows.itemsize
        return Job(self._function.address, len(tiles), len(self._results()), strides)

    @lazy
    def _function(self) -> TileFunction:
        return tile_function(self._name, self._build_plan, self._variant)

    @lazy
    def _plan(self) -> Plan:
        return self._build_plan()
