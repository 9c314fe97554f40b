"""`Faces.outer` for compiled callers."""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from ... import _checks
from ..._jit import jit, subroutine
from ..._types import Floats
from ..engine import loops
from ..engine.descriptors import encode, integer_record
from ..engine.gather import Adjacency, gather
from ..vector.intrinsics import pointer, viewer
from . import blocks, entry


class _TracesRecord(NamedTuple):
    """Sizes, and then the addresses of an `Adjacency`."""

    nelements: int
    nfaces: int
    ncodes: int
    width: int
    ndofs: int
    neighbours: int
    codes: int
    table: int
    starts: int


_record_at = viewer(integer_record(_TracesRecord._fields))


def kernel(tables: Adjacency, ndofs: int) -> entry.Kernel:
    def in_python(c: Floats, out: Floats, first: int) -> None:
        if not (c.flags.c_contiguous and out.flags.c_contiguous):
            raise ValueError("a compiled operation takes C-contiguous float64 arrays")
        if c.dtype != float or out.dtype != float:
            raise ValueError("a compiled operation takes C-contiguous float64 arrays")
        sizes = len(tables.codes), ndofs, int(tables.starts[-1])
        _check(c, out, _checks.integer(first, "first"), *sizes)
        source, target = (
            a.reshape(len(a), math.prod(a.shape[1:-1]), a.shape[-1]) for a in (c, out)
        )
        gather(source, target, first, *tables)

    sizes = *tables.codes.shape, *tables.table.shape, ndofs
    record = _TracesRecord(*sizes, *(table.ctypes.data for table in tables))
    return entry.Kernel(outer, encode(record), in_python, tables)


@subroutine
def _check(c: Floats, out: Floats, first: int, nelements: int, ndofs: int, ntrace: int) -> None:
    if c.ndim < 2 or out.ndim < 2 or c.shape[0] != nelements:
        raise ValueError("outer expects c for all the elements of the mesh, and out for a block")
    blocks.check_shapes(c.shape[1:], ndofs, out.shape[1:], ntrace)
    blocks.check_block(first, out.shape, nelements)
    if loops.overlap(np.int64(c.ctypes.data), 8 * c.size, np.int64(out.ctypes.data), 8 * out.size):
        raise ValueError("outer expects an out that is clear of c")


@entry.kind
@jit
def outer(kernel: Any, c: Floats, out: Floats, first: int) -> None:
    record = _record_at(kernel.address)
    starts = numba.carray(pointer(record.starts), record.nfaces + 1, np.uint32)
    ntrace, faces = np.int64(starts[-1]), (record.nelements, record.nfaces)
    source, target = pointer(entry.readable(c)), pointer(entry.writable(out))
    _check(c, out, entry.index(first), record.nelements, record.ndofs, ntrace)
    if out.size:
        nfields = out.size // (out.shape[0] * ntrace)
        gather(
            numba.carray(source, (c.shape[0], nfields, record.ndofs), np.float64),
            numba.carray(target, (out.shape[0], nfields, ntrace), np.float64),
            np.int64(first),
            numba.carray(pointer(record.neighbours), faces, np.uint32),
            numba.carray(pointer(record.codes), faces, np.uint16),
            numba.carray(pointer(record.table), (record.ncodes, record.width), np.uint32),
            starts,
        )
