"""A `MassSolver`'s solve for users' compiled code: as its `kernel`, and through `compiled`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from ..._checks import NotPositiveError
from ..._failures import guarded
from ..._jit import jit, jit_enabled, jit_without_allocation, subroutine
from ..._types import SMALLEST, Floats
from ..engine import loops
from ..engine.descriptors import encode, integer_record
from ..engine.layouts import describe_rows
from ..engine.operator import PlanOperator
from ..vector.frames import Variant
from ..vector.intrinsics import (
    all_positive,
    move_bytes,
    quotient,
    stack_bytes,
    store_double,
    viewer,
)
from . import entry

_ONE_ELEMENT = Variant(1, scaling="divide", traffic="cached")


class _Header(NamedTuple):
    """The record of a compiled solve is this, and then the description of a call."""

    ndofs: int
    single: int
    tiles: int


_HEADER = integer_record(_Header._fields)
_header_at, _HEADER_BYTES = viewer(_HEADER), _HEADER.itemsize


def build(operator: PlanOperator, interpret: Callable[..., Any]) -> Any:
    """``interpret(b, jacobian, out)`` stands in for compiled code where there is none."""
    ndofs = operator.ninputs
    if not jit_enabled():

        def interpreted(b: Floats, jacobian: Any, out: Floats) -> None:
            _check(b, out, ndofs)
            interpret(b, jacobian, out)

        return interpreted

    layout = describe_rows(operator, True, None, 0)
    description = encode(layout.call, *layout.operands)
    tiles, single = map(operator.tile_function, (layout.variant, _ONE_ELEMENT))

    def kernel(b: Floats, jacobian: Any, out: Floats) -> None:
        # Not literals, or Numba would compile the callees anew for each degree.
        words = np.int64(description.ctypes.data)
        _solve(np.int64(ndofs), single() if b.ndim == 1 else tiles(), words, b, jacobian, out)

    return guarded(jit(kernel, f"{operator.name}_{layout.variant.width}", allocates=False))


def as_argument(operator: PlanOperator, interpret: Callable[..., Any]) -> entry.Kernel:
    layout = describe_rows(operator, True, None, 0)
    functions = (
        operator.address(v) if jit_enabled() else 0 for v in (_ONE_ELEMENT, layout.variant)
    )
    record = encode(_Header(operator.ninputs, *functions), layout.call, *layout.operands)
    return entry.Kernel(with_jacobian, record, interpret, None)


@entry.kind
@jit_without_allocation
def with_jacobian(kernel: Any, b: Floats, jacobian: Any, out: Floats) -> None:
    header = _header_at(kernel.address)
    entry.readable(b), entry.writable(out)  # wrong types are refused as in other operations
    function = header.single if b.ndim == 1 else header.tiles
    _solve(header.ndofs, function, kernel.address + _HEADER_BYTES, b, jacobian, out)


@subroutine
def _solve(size: int, function: int, words: int, b: Floats, jacobian: Any, out: Floats) -> None:
    _check(b, out, size)
    source, target, zero = np.int64(b.ctypes.data), np.int64(out.ctypes.data), np.int64(0)
    jacobians, count = _locate_jacobians(jacobian, stack_bytes(8), b, out)
    if source != target and loops.overlap(source, 8 * b.size, target, 8 * b.size):
        move_bytes(target, source, 8 * b.size)
        source = target
    lanes = 1 if b.ndim == 1 else loops.call_at(words).lanes
    if b.size == count * size and count and not count & (lanes - 1):
        loops.raise_for(
            loops.run_tiles(function, quotient(count, lanes), source, target, jacobians)
        )
    elif b.size:  # rows that share a jacobian are the fields of one element
        addresses = source, target, jacobians, zero, zero, zero
        nfields = quotient(b.size, count * size)
        loops.raise_for(
            loops.run_rows(words, function, count, nfields, zero, addresses, 1.0, 1.0, 0.0)
        )


class ShapeError(ValueError):
    """Takes the message's parts: compiled code cannot format one."""

    def __str__(self) -> str:
        return "{} must have length {} along axis {}, got {}".format(*self.args)


@subroutine
def _check(b: Floats, out: Floats, ndofs: int) -> None:
    if not (_is_double(b, False) and _is_double(out, True)):
        raise TypeError(
            "kernel expects aligned float64 arrays for b and out, and a writable out. Of complex "
            "numbers, solve for the real and the imaginary part in turn"
        )
    if not (b.ndim >= 1 and out.ndim == b.ndim):
        raise ValueError("kernel expects b and out of one shape, (elements, …, ndofs) or (ndofs,)")
    if not (entry.is_contiguous(b) and entry.is_contiguous(out)):
        raise ValueError("kernel expects C-contiguous b and out; solve takes any layout")
    if b.shape[-1] != ndofs:
        _wrong_shape(0, ndofs, b.ndim - 1, b.shape[-1])
    for axis in range(b.ndim):
        if out.shape[axis] != b.shape[axis]:
            _wrong_shape(1, b.shape[axis], axis, out.shape[axis])


@jit
def _wrong_shape(argument: int, expected: int, axis: int, length: int) -> None:
    # Cast, because Numba 0.60 confuses the literal arguments of different raises.
    wanted, along, found = np.int64(expected), np.int64(axis), np.int64(length)
    if argument == 0:
        raise ShapeError("b", wanted, along, found)
    if argument == 1:
        raise ShapeError("out", wanted, along, found)
    raise ShapeError("jacobian", wanted, along, found)


@jit
def _not_positive(value: float, index: int) -> None:
    if index < 0:
        raise NotPositiveError("jacobian", value)
    raise NotPositiveError("jacobian", value, np.int64(index))


def _is_double(array: Any, writable: bool) -> bool:
    return (
        array.dtype == np.float64
        and array.flags.aligned
        and (array.flags.writeable or not writable)
    )


@overload(_is_double, strict=False)
def _compile_is_double(array: Any, writable: Any) -> Any:
    double, mutable = entry.is_double(array), getattr(array, "mutable", False)
    return lambda array, writable: double and (mutable or not writable)


def _locate_jacobians(jacobian: Any, spare: int, b: Floats, out: Floats) -> tuple[int, int]:
    """The address of the checked jacobians, and their number."""
    raise NotImplementedError("only for compiled code")


@overload(_locate_jacobians, strict=False, jit_options={"fastmath": False, "_nrt": False})
def _compile_locate_jacobians(jacobian: Any, spare: Any, b: Any, out: Any) -> Any:
    def scalar(jacobian: Any, spare: Any, b: Any, out: Any) -> Any:
        store_double(spare, np.float64(jacobian))
        if not SMALLEST <= jacobian < np.inf:
            _not_positive(np.float64(jacobian), -1)
        return spare, 1

    def array(jacobian: Any, spare: Any, b: Any, out: Any) -> Any:
        if not (_is_double(jacobian, False) and entry.is_contiguous(jacobian)):
            raise TypeError("kernel expects a scalar or a contiguous float64 array for jacobian")
        if len(jacobian) != len(b):
            _wrong_shape(2, len(b), 0, len(jacobian))
        address = np.int64(jacobian.ctypes.data)
        if loops.overlap(address, 8 * len(b), np.int64(out.ctypes.data), 8 * out.size):
            raise ValueError("kernel expects a jacobian that does not overlap out")
        if not all_positive(address, len(b)):
            for index in range(len(b)):
                if not SMALLEST <= jacobian[index] < np.inf:
                    _not_positive(np.float64(jacobian[index]), index)
        return address, len(b)

    def neither(jacobian: Any, spare: Any, b: Any, out: Any) -> Any:
        if spare:  # always, but Numba needs a return to take the type from
            raise ValueError("kernel expects a real scalar jacobian, or one for each element of b")
        return 0, 0

    real = types.Float | types.Integer
    if isinstance(jacobian, real):
        return scalar
    vector = isinstance(jacobian, types.Array) and jacobian.ndim == 1 and b.ndim >= 2
    return array if vector and isinstance(jacobian.dtype, real) else neither
