"""Plans as kernels, on a block of consecutive elements ``(elements, …, size)``."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from ..._jit import jit, jit_enabled, jit_without_allocation, subroutine
from ..._types import Floats
from ..engine import loops
from ..engine.batch import NO_TERMS, Terms
from ..engine.descriptors import REFUSED, encode, integer_record
from ..engine.layouts import describe_rows
from ..engine.operator import PlanOperator
from ..engine.packing import Packed
from ..vector.intrinsics import quotient, viewer
from . import entry


class _Header(NamedTuple):
    """A kernel's record is this, and then the description of a call."""

    function: int
    without_y: int
    """The function that has one addend fewer, if there are two."""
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
    mesh: Terms = NO_TERMS,
) -> entry.Kernel:
    jacobian, data = mesh.jacobian, None if mesh.data is None else Packed(mesh.data)
    layout = describe_rows(operator, jacobian is not None, data, naddends)
    variants = layout.variant, layout.variant._replace(naddends=min(naddends, 1))
    function, without_y = (operator.address(v) if jit_enabled() else 0 for v in variants)
    header = _Header(
        function,
        without_y,
        ninputs=operator.ninputs,
        noutputs=operator.noutputs,
        naddends=naddends,
        dim=dim,
        nelements=mesh.nelements or 0,
        jacobian=0 if jacobian is None else jacobian.ctypes.data,
        data=0 if data is None else data.tiles.ctypes.data,
    )
    record = encode(header, layout.call, *layout.operands)
    return entry.Kernel(kind, record, in_python, (jacobian, data))


@entry.kind
@jit_without_allocation
def on_elements(kernel: Any, source: Floats, out: Floats) -> None:
    header = _header_at(kernel.address)
    check_shapes(source.shape, header.ninputs, out.shape, header.noutputs)
    _on_reference_cell(kernel.address, source, out)


@entry.kind
@jit_without_allocation
def to_vectors(kernel: Any, source: Floats, out: Floats) -> None:
    header = _header_at(kernel.address)
    _check_vectors(out.shape, header.dim, header.noutputs, source.shape, header.ninputs)
    _on_reference_cell(kernel.address, source, out)


@entry.kind
@jit_without_allocation
def from_vectors(kernel: Any, source: Floats, out: Floats) -> None:
    header = _header_at(kernel.address)
    _check_vectors(source.shape, header.dim, header.ninputs, out.shape, header.noutputs)
    _on_reference_cell(kernel.address, source, out)


@entry.kind
@jit_without_allocation
def on_mesh(kernel: Any, source: Floats, out: Floats, first: int) -> None:
    zero = np.int64(0)
    _on_mesh(kernel.address, source, out, zero, zero, entry.index(first), (1.0, 1.0, 0.0))


@entry.kind
@jit_without_allocation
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
    scalars, size = (
        (np.float64(dt), np.float64(alpha), np.float64(beta)),
        _header_at(kernel.address).ninputs,
    )
    if not np.isfinite(0 * scalars[0] + 0 * scalars[1] + 0 * scalars[2]):
        raise ValueError("dt, alpha and beta must be finite")
    check_shapes(b.shape, size, x.shape, size)
    second: Any = np.int64(0)
    if beta != 0:
        if y is None:
            raise ValueError("beta must be 0 without y")
        check_shapes(b.shape, size, _shape(y, b.shape), size)
        second = entry.readable(y)
    _on_mesh(kernel.address, b, out, entry.readable(x), second, entry.index(first), scalars)


def _shape(array: Any, default: Any) -> Any:
    raise NotImplementedError("only for compiled code")


@overload(_shape, strict=False, jit_options={"_nrt": False})
def _compile_shape(array: Any, default: Any) -> Any:
    if isinstance(array, types.NoneType):
        return lambda array, default: default
    return lambda array, default: array.shape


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
def check_block(first: int, shape: Any, nelements: int) -> None:
    if len(shape) < 2:
        raise ValueError("a compiled operation expects a block of shape (elements, …, ndofs)")
    if first < 0 or first > nelements - shape[0]:
        raise IndexError("a compiled operation expects a block of elements within the mesh")


@subroutine
def _on_reference_cell(address: int, source: Floats, out: Floats) -> None:
    header, target, zero = _header_at(address), entry.writable(out), np.int64(0)
    start, lanes = entry.readable(source), loops.call_at(address + _HEADER_BYTES).lanes
    count = quotient(source.size, header.ninputs)
    meet = loops.overlap(start, 8 * source.size, target, 8 * out.size)
    if count and not count & (lanes - 1) and not meet:
        _check(loops.run_tiles(header.function, quotient(count, lanes), start, target, zero))
        return
    addresses, call = (
        (start, target, zero, zero, target * header.naddends, zero),
        address + _HEADER_BYTES,
    )
    _check(loops.run_rows(call, header.function, count, zero + 1, zero, addresses, 1.0, 1.0, 0.0))


@subroutine
def _on_mesh(
    address: int, b: Floats, out: Floats, x: int, y: int, first: int, scalars: Any
) -> None:
    header, (dt, alpha, beta) = _header_at(address), scalars
    check_shapes(b.shape, header.ninputs, out.shape, header.noutputs)
    check_block(first, b.shape, header.nelements)
    addresses = entry.readable(b), entry.writable(out), header.jacobian, header.data, x, y
    if b.size:
        nfields = b.size // (b.shape[0] * header.ninputs)
        call, function = address + _HEADER_BYTES, header.function if y else header.without_y
        _check(
            loops.run_rows(call, function, b.shape[0], nfields, first, addresses, dt, alpha, beta)
        )


@subroutine
def _check(status: int) -> None:
    if status == REFUSED:
        raise ValueError(
            "a compiled operation expects an out that is clear of its inputs, or one of them"
        )
    loops.raise_for(status)
