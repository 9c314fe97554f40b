"""Plans as kernels, on a block of consecutive elements ``(elements, …, size)``."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import errors
from numba.extending import overload

from .._jit import jit, jit_enabled, subroutine
from .._plan import NotConvergedError
from .._types import Floats
from .._vector.frames import NO_MEMORY
from .._vector.intrinsics import quotient, viewer
from . import entry, loops
from .operator import PlanOperator
from .packing import Packed
from .records import REFUSED, encode, integer_record
from .rows import describe_rows


class _Header(NamedTuple):
    """A kernel's record is this, and then the description of a call."""

    function: int
    ninputs: int
    noutputs: int
    naddends: int
    dim: int
    nelements: int
    jacobian: int
    data: int


_HEADER = integer_record(_Header._fields)
_header_at, _HEADER_BYTES = viewer(_HEADER), _HEADER.itemsize


def kernel(
    kind: Callable[..., None],
    operator: PlanOperator,
    in_python: Callable[..., Any],
    *,
    naddends: int = 0,
    dim: int = 1,
    nelements: int = 0,
    jacobian: Floats | None = None,
    data: Packed | None = None,
) -> entry.Kernel:
    layout = describe_rows(operator, jacobian is not None, data, naddends)
    header = _Header(
        function=operator.address(layout.variant) if jit_enabled() else 0,
        ninputs=operator.ninputs,
        noutputs=operator.noutputs,
        naddends=naddends,
        dim=dim,
        nelements=nelements,
        jacobian=0 if jacobian is None else jacobian.ctypes.data,
        data=0 if data is None else data.tiles.ctypes.data,
    )
    record = encode(header, layout.call, *layout.operands)
    return entry.Kernel(kind, record, in_python, (jacobian, data))


@entry.kind
@subroutine
def on_elements(kernel: Any, source: Floats, out: Floats) -> None:
    header = _header_at(kernel.address)
    check_shapes(source.shape, header.ninputs, out.shape, header.noutputs)
    _on_reference_cell(kernel.address, source, out)


@entry.kind
@subroutine
def to_vectors(kernel: Any, source: Floats, out: Floats) -> None:
    header = _header_at(kernel.address)
    _check_vectors(out.shape, header.dim, header.noutputs, source.shape, header.ninputs)
    _on_reference_cell(kernel.address, source, out)


@entry.kind
@subroutine
def from_vectors(kernel: Any, source: Floats, out: Floats) -> None:
    header = _header_at(kernel.address)
    _check_vectors(source.shape, header.dim, header.ninputs, out.shape, header.noutputs)
    _on_reference_cell(kernel.address, source, out)


@entry.kind
@subroutine
def on_mesh(kernel: Any, source: Floats, out: Floats, first: int) -> None:
    _on_mesh(kernel.address, source, out, out, out, first, 1.0, 1.0, 0.0)


@entry.kind
@subroutine
def update(
    kernel: Any,
    b: Floats,
    dt: float,
    x: Floats,
    alpha: float,
    y: Any,
    beta: float,
    out: Floats,
    first: int,
) -> None:
    if y is None and beta != 0:
        raise ValueError("beta must be 0 without y")
    # Without y, x stands in for it: that is in cache already.
    second = x if beta == 0 else _either(y, x)
    _on_mesh(kernel.address, b, out, x, second, first, float(dt), float(alpha), float(beta))


def _either(first: Any, second: Any) -> Any:
    raise NotImplementedError("only for compiled code")


@overload(_either, strict=False)
def _compile_either(first: Any, second: Any) -> Any:
    if isinstance(first, types.NoneType):
        return lambda first, second: second
    return lambda first, second: first


def writable_address(out: Floats) -> int:
    raise NotImplementedError("only for compiled code")


@overload(writable_address, strict=False)
def _compile_writable_address(out: Any) -> Any:
    if not out.mutable:
        raise errors.TypingError("out must be writable, got a read-only array")
    return lambda out: np.int64(out.ctypes.data)


class ShapesError(ValueError):
    """Takes the message's parts: compiled code cannot format one."""

    def __str__(self) -> str:
        return (
            "a compiled operation expects arrays with the same leading axes and last axes of {} "
            "and {} numbers, got shapes {} and {}".format(*self.args)
        )


@jit
def _wrong_shapes(first: Any, first_size: int, second: Any, second_size: int) -> None:
    raise ShapesError(first_size, second_size, first, second)


@subroutine
def check_shapes(first: Any, first_size: int, second: Any, second_size: int) -> None:
    if first[-1] != first_size or second[-1] != second_size or first[:-1] != second[:-1]:
        _wrong_shapes(first, first_size, second, second_size)


@subroutine
def _check_vectors(vectors: Any, dim: int, size: int, other: Any, other_size: int) -> None:
    if vectors[-2] != dim:
        raise ValueError("a compiled operation expects gradients of shape (…, dim, points)")
    if vectors[-1] * dim != size or other[-1] != other_size or vectors[:-2] != other[:-1]:
        _wrong_shapes(vectors, size // dim, other, other_size)


@subroutine
def check_block(first: int, count: int, nelements: int) -> None:
    if first < 0 or first > nelements - count:
        raise IndexError("a compiled operation expects a block of elements within the mesh")


@subroutine
def _on_reference_cell(address: int, source: Floats, out: Floats) -> None:
    header, target, zero = _header_at(address), writable_address(out), np.int64(0)
    start, lanes = np.int64(source.ctypes.data), loops.call_at(address + _HEADER_BYTES).lanes
    count = quotient(source.size, header.ninputs)
    if (
        not count
        or count & (lanes - 1)
        or loops.overlap(start, 8 * source.size, target, 8 * out.size)
    ):
        addresses = start, target, zero, zero, target * header.naddends, zero
        _run(address, count, zero + 1, zero, addresses, 1.0, 1.0, 0.0)
    else:
        _check(loops.run_tiles(header.function, quotient(count, lanes), start, target))


@subroutine
def _on_mesh(
    address: int,
    b: Floats,
    out: Floats,
    x: Floats,
    y: Floats,
    first: int,
    dt: float,
    alpha: float,
    beta: float,
) -> None:
    header = _header_at(address)
    check_shapes(b.shape, header.ninputs, out.shape, header.noutputs)
    check_shapes(b.shape, header.ninputs, x.shape, header.noutputs)
    check_shapes(b.shape, header.ninputs, y.shape, header.noutputs)
    if b.ndim < 2:
        raise ValueError("a compiled operation expects a block of shape (elements, …, ndofs)")
    check_block(first, len(b), header.nelements)
    if b.size:
        source, target = np.int64(b.ctypes.data), writable_address(out)
        addends = np.int64(x.ctypes.data), np.int64(y.ctypes.data)
        addresses = source, target, header.jacobian, header.data, addends[0], addends[1]
        nfields = b.size // (len(b) * header.ninputs)
        _run(address, len(b), nfields, np.int64(first), addresses, dt, alpha, beta)


@subroutine
def _run(
    address: int,
    count: int,
    nfields: int,
    first: int,
    addresses: Any,
    dt: float,
    alpha: float,
    beta: float,
) -> None:
    description, function = address + _HEADER_BYTES, _header_at(address).function
    _check(loops.run_rows(description, function, count, nfields, first, addresses, dt, alpha, beta))


@subroutine
def _check(status: int) -> None:
    if status == REFUSED:
        raise ValueError(
            "a compiled operation expects an out that is clear of its inputs, or one of them"
        )
    if status & NO_MEMORY:
        raise MemoryError("no memory is left for the work space of one tile")
    if status:
        raise NotConvergedError()
