"""`enforce_bounds` for compiled callers."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import overload

from .. import _checks
from .._engine import blocks, entry
from .._engine.records import encode, integer_record
from .._jit import array_subroutine, jit
from .._spaces import bounds
from .._types import EPSILON, Degree, Floats
from .._vector.intrinsics import move_bytes, pointer, viewer
from . import cells
from .bounds import SLACK, bounded_space, changes_of, enforce_bounds


class _Record(NamedTuple):
    ndofs: int
    changes: int


_record_at = viewer(integer_record(_Record._fields))


def kernel(degree: Degree, cell: str = "interval") -> entry.Kernel:
    space = bounded_space(_checks.integer(degree, "degree"), cells.named(cell))
    changes = changes_of(space)

    def in_python(c: Floats, lower: Any, upper: Any, out: Floats) -> None:
        if c.shape[-1] != space.ndofs:
            raise blocks.ShapesError(space.ndofs, space.ndofs, c.shape, out.shape)
        enforce_bounds(c, lower, upper, cell=cell, out=out)

    return entry.Kernel(
        within_bounds, encode(_Record(space.ndofs, changes.ctypes.data)), in_python, changes
    )


@entry.kind
@array_subroutine
def within_bounds(kernel: Any, c: Floats, lower: Any, upper: Any, out: Floats) -> None:
    record = _record_at(kernel.address)
    blocks.check_shapes(c.shape, record.ndofs, out.shape, record.ndofs)
    _limit(kernel.address, c, lower, upper, blocks.writable_address(out))


class MeanOutsideError(ValueError):
    """Takes the element: compiled code cannot format a message."""

    def __str__(self) -> str:
        return f"the mean of element {self.args[0]} of the block is outside its bounds"


@jit
def _limit(address: int, c: Floats, lower: Any, upper: Any, target: int) -> None:
    if not c.size:
        return
    record, source = _record_at(address), np.int64(c.ctypes.data)
    shape, count = (c.size // record.ndofs, record.ndofs), len(c) if c.ndim > 1 else 1
    changes = numba.carray(pointer(record.changes), (record.ndofs - 1, record.ndofs), np.float64)
    low, high = _per_row(lower, -np.inf, count, shape[0]), _per_row(upper, np.inf, count, shape[0])
    for row in range(max(len(low), len(high))):
        if not low[row % len(low)] <= high[row % len(high)]:
            raise ValueError("lower must not exceed upper, and neither may be NaN")
    for apply in (False, True):  # first only look, so that an error leaves out alone
        if apply and source != target:
            move_bytes(target, source, 8 * c.size)
        block = numba.carray(pointer(target if apply else source), shape, np.float64)
        verdict, row = bounds.limit_rows(block, low, high, SLACK * EPSILON, changes, apply)
        if verdict == bounds.MEAN_OUTSIDE:
            raise MeanOutsideError(row // (shape[0] // count))
        if verdict:
            raise np.linalg.LinAlgError("the search for the nearest polynomial stalled")


def _per_row(bound: Any, default: float, nelements: int, nrows: int) -> Floats:
    raise NotImplementedError("only for compiled code")


@overload(_per_row, strict=False)
def _compile_per_row(bound: Any, default: Any, nelements: Any, nrows: Any) -> Any:
    def array(bound: Any, default: Any, nelements: Any, nrows: Any) -> Any:
        if len(bound) != nelements or (bound.size != nelements and bound.size != nrows):
            raise ValueError("a bound must be a scalar, or match the leading axes of the block")
        rows, repeat = np.empty(nrows), nrows // bound.size
        for row in range(nrows):
            rows[row] = bound.flat[row // repeat]
        return rows

    if isinstance(bound, types.NoneType):
        return lambda bound, default, nelements, nrows: np.full(1, default)
    if isinstance(bound, types.Array):
        return array
    return lambda bound, default, nelements, nrows: np.full(1, np.float64(bound))
