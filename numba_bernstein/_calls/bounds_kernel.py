"""`enforce_bounds` for compiled callers."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core import errors
from numba.extending import overload

from .. import _checks
from .._arguments import cells
from .._compiler.engine.descriptors import encode, integer_record
from .._compiler.entries import blocks, entry
from .._compiler.vector.intrinsics import move_bytes, pointer, viewer
from .._jit import array_subroutine, jit
from .._math.operators import bounds
from .._types import EPSILON, Degree, Floats
from .bounds import SLACK, Search, limited, search_on


class _BoundsRecord(NamedTuple):
    ndofs: int
    changes: int
    shares: int
    nshares: int
    nelements: int
    strict: int


_record_at = viewer(integer_record(_BoundsRecord._fields))


def kernel(search: Search, nelements: int | None = None) -> entry.Kernel:
    """With ``nelements`` it is that of a mesh, and takes the number of a block's first element."""
    changes, shares, strict = search
    ndofs = shares.shape[1]

    def on_cell(c: Floats, lower: Any, upper: Any, out: Floats, search: Search = search) -> None:
        if c.shape[-1] != ndofs:
            raise blocks.ShapesError(ndofs, ndofs, c.shape, out.shape)
        limited(search, _checks.real_numbers(c, "c"), lower, upper, c.ndim - 1, out, 1)

    def on_mesh(c: Floats, lower: Any, upper: Any, out: Floats, first: int) -> None:
        blocks.check_block(_checks.integer(first, "first"), c.shape, nelements)
        on_cell(c, lower, upper, out, search._replace(shares=shares[first:]))

    addresses = changes.ctypes.data, shares.ctypes.data
    record = encode(_BoundsRecord(ndofs, *addresses, len(shares), nelements or 0, strict))
    if nelements is None:
        return entry.Kernel(within_bounds, record, on_cell, search)
    return entry.Kernel(within_bounds_on_mesh, record, on_mesh, search)


def of_function(degree: Degree, cell: str = "interval", strict: bool = True) -> entry.Kernel:
    return kernel(search_on(degree, cells.named(cell), strict))


@entry.kind
@jit
def within_bounds(kernel: Any, c: Floats, lower: Any, upper: Any, out: Floats) -> None:
    _on_block(kernel.address, c, lower, upper, out, np.int64(0))


@entry.kind
@jit
def within_bounds_on_mesh(
    kernel: Any, c: Floats, lower: Any, upper: Any, out: Floats, first: int
) -> None:
    blocks.check_block(entry.index(first), c.shape, _record_at(kernel.address).nelements)
    _on_block(kernel.address, c, lower, upper, out, entry.index(first))


class MeanOutsideError(ValueError):
    """Takes the element: compiled code cannot format a message."""

    def __str__(self) -> str:
        return f"the mean of element {self.args[0]} of the block is outside its bounds"


@array_subroutine
def _on_block(address: int, c: Floats, lower: Any, upper: Any, out: Floats, first: int) -> None:
    ndofs, source, target = _record_at(address).ndofs, entry.readable(c), entry.writable(out)
    blocks.check_shapes(c.shape, ndofs, out.shape, ndofs)
    nrows, count = c.size // ndofs, c.shape[0] if c.ndim > 1 else 1
    low, high = _per_row(lower, -np.inf, c.shape, nrows), _per_row(upper, np.inf, c.shape, nrows)
    if nrows:
        _limit(address, source, target, nrows, nrows // count, first, low, high)


@jit
def _limit(
    address: int,
    source: int,
    target: int,
    nrows: int,
    nfields: int,
    first: int,
    low: Floats,
    high: Floats,
) -> None:
    record = _record_at(address)
    size, strict = record.ndofs, record.strict != 0
    changes = numba.carray(pointer(record.changes), (2, size, size), np.float64)
    shares = numba.carray(pointer(record.shares), (record.nshares, size), np.float64)
    owners = np.empty(nrows if len(shares) else 0, np.intp)
    for row in range(len(owners)):
        owners[row] = first + row // nfields
    for row in range(max(len(low), len(high))):
        if not low[row % len(low)] <= high[row % len(high)]:
            raise ValueError("lower must not exceed upper, and neither may be NaN")
    if source != target:
        move_bytes(target, source, 8 * nrows * size)
    block = numba.carray(pointer(target), (nrows, size), np.float64)
    verdict, row = bounds.limit_rows(
        block, low, high, shares, owners, SLACK * EPSILON, changes, strict, np.bool_(True)
    )
    if verdict == bounds.MEAN_OUTSIDE:
        raise MeanOutsideError(row // nfields)
    if verdict:
        raise np.linalg.LinAlgError("the search for the nearest polynomial stalled")


def _per_row(bound: Any, default: float, shape: tuple[int, ...], nrows: int) -> Floats:
    """A bound for each row of an array of this shape, or one for all."""
    raise NotImplementedError("only for compiled code")


@overload(_per_row, strict=False)
def _compile_per_row(bound: Any, default: Any, shape: Any, nrows: Any) -> Any:
    def optional(bound: Any, default: Any, shape: Any, nrows: Any) -> Any:
        if bound is None:
            return np.full(1, default)
        return _per_row(entry.present(bound), default, shape, nrows)

    def array(bound: Any, default: Any, shape: Any, nrows: Any) -> Any:
        nbatch = len(shape) - 1
        for axis in range(bound.ndim):
            broadcast = bound.ndim == nbatch and bound.shape[axis] == 1
            if axis >= nbatch or (bound.shape[axis] != shape[axis] and not broadcast):
                raise ValueError("a bound must be a scalar, or match the leading axes of the block")
        rows = np.empty(nrows)
        for row in range(nrows):
            index, inner = 0, nrows
            for axis in range(bound.ndim):
                inner //= shape[axis]
                index = index * bound.shape[axis] + row // inner % bound.shape[axis]
            rows[row] = bound.flat[index]
        return rows

    if isinstance(bound, types.NoneType):
        return lambda bound, default, shape, nrows: np.full(1, default)
    if isinstance(bound, types.Optional):
        return optional
    if not isinstance(getattr(bound, "dtype", bound), entry.REAL):
        raise errors.TypingError(f"a bound must be real, got {bound}")
    if not isinstance(bound, types.Array):
        return lambda bound, default, shape, nrows: np.full(1, np.float64(bound))
    if bound.ndim:
        return array
    return lambda bound, default, shape, nrows: np.full(1, np.float64(bound[()]))
