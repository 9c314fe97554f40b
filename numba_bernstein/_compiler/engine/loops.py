"""The loop over elements, which hands whole tiles to a compiled plan.

It works on plain addresses and takes the plan's code as one more, so it is compiled once
for every operator, dtype and layout.
"""

import functools
from collections.abc import Callable
from typing import Any

from numba import float64, int64, types

from ..._jit import jit_without_allocation, subroutine
from ..plan import NotConvergedError
from ..vector.copies import FILL
from ..vector.frames import (
    CURSOR,
    DATA,
    FIRST_ADDEND,
    FRAME,
    JACOBIAN,
    NO_MEMORY,
    NOPERANDS,
    NOT_CONVERGED,
    SOURCE,
    TARGET,
)
from ..vector.intrinsics import (
    all_positive,
    allocate,
    call_tiles,
    clear_bytes,
    copy_block,
    fence,
    free,
    least,
    move_bytes,
    quotient,
    spell_out,
    stack_bytes,
    viewer,
)
from ..vector.objects import LIKENESS_WORDS, OBJECT, data_address, differs
from .descriptors import CALL, OPERAND, REFUSED

call_at, operand_at, frame_at, cursor_at = map(viewer, (CALL, OPERAND, FRAME, CURSOR))

_CALL, _OPERAND, _FRAME, _CURSOR = (r.itemsize for r in (CALL, OPERAND, FRAME, CURSOR))
DESCRIPTION_BYTES = _CALL + NOPERANDS * _OPERAND
FRAME_BYTES = _FRAME + NOPERANDS * _CURSOR
_SPELLED = 1024
"""Elements whose shared jacobians are spelled out at a time."""
_SPELLED_BYTES = 8 * (_SPELLED + FILL)
_STACK_SPARE = 2**14
_TARGET, _JACOBIAN = (_CALL + role * _OPERAND for role in (TARGET, JACOBIAN))
_READING, _WRITING, _SCALES, _ADDING = (
    _FRAME + role * _CURSOR for role in (SOURCE, TARGET, JACOBIAN, FIRST_ADDEND)
)


@jit_without_allocation
def run(description: int, operands: Any, scale: float, alpha: float, beta: float) -> int:
    """Map the elements that the description names, and return the status.

    The operands, by role, are NumPy arrays or None from Python, and addresses from compiled code.
    It is one function because Numba would compile a helper twice, and every first call waits.

    What does not fill a tile is copied to a spare one and goes through the same code, so no access
    leaves the arrays, and a result never depends on its element's place in the batch.
    """
    own, frame = stack_bytes(DESCRIPTION_BYTES), stack_bytes(FRAME_BYTES)
    move_bytes(own, description, DESCRIPTION_BYTES)
    call, scalars = call_at(own), frame_at(frame)
    target, scales = operand_at(own + _TARGET), operand_at(own + _JACOBIAN)
    writing, scaling = cursor_at(frame + _WRITING), cursor_at(frame + _SCALES)
    scalars.scale, scalars.alpha, scalars.beta = scale, alpha, beta
    role = 0
    while role < NOPERANDS:
        operand = operand_at(own + _CALL + role * _OPERAND)
        if call.likeness and differs(operands[role], call.likeness + role * 8 * LIKENESS_WORDS):
            return REFUSED
        if operand.itemsize:
            operand.address += data_address(operands[role])
        role += 1
    start, check, role = target.address, call.check, 0
    while role < NOPERANDS:
        operand = operand_at(own + _CALL + role * _OPERAND)
        low, high = operand.address + operand.low, operand.address + operand.high
        meets = (low < start + target.high) & (start + target.low < high)
        clashes = meets & ((operand.may_be_target == 0) | (operand.address != start))
        ntested = (high - low >> 3) * operand.must_be_positive * check
        if (check & clashes) | (all_positive(low, ntested) == 0):
            return REFUSED
        role += 1

    spelled, spare, heap = stack_bytes(_SPELLED_BYTES), stack_bytes(_STACK_SPARE), 0
    if call.spare_bytes > _STACK_SPARE:
        spare = heap = allocate(call.spare_bytes)
        if not heap:
            return NO_MEMORY
    lanes, status, first, index = call.lanes, 0, call.start, call.outer_start
    element, last_lane = first, lanes - 1
    while (first < call.stop) & (index < call.outer_stop):
        stop = least(first + call.block - (first + call.phase & last_lane), call.stop)
        rest = quotient(index, call.length_0)
        k = quotient(rest, call.length_1)
        i, j, role = index - rest * call.length_0, rest - k * call.length_1, 0
        while role < NOPERANDS:
            operand = operand_at(own + _CALL + role * _OPERAND)
            cursor = cursor_at(frame + _FRAME + role * _CURSOR)
            outer = i * operand.stride_0 + j * operand.stride_1 + k * operand.stride_2
            cursor.address = operand.address + outer + element * operand.lane_stride
            cursor.lane_stride, cursor.slot_stride = operand.lane_stride, operand.slot_stride
            role += 1

        count, lane = stop - element, (element + call.phase & last_lane) * call.packed
        unaligned = writing.address * call.streamed & 15
        short = quotient(-writing.address & 63, target.itemsize) & last_lane
        if lane:
            count = least(count, lanes - lane)
        elif unaligned:
            count = 1
        elif short * call.columns * (count >= 32 * lanes):
            count = short  # one short tile, and the rest split no cache lines
        if call.repeat:
            count, stride = least(count, _SPELLED), scales.lane_stride
            spell_out(
                spelled, scaling.address - element * stride, stride, call.repeat, element, count
            )
            scaling.address, scaling.lane_stride = spelled, 8

        if (count >= lanes) & (unaligned == 0):
            count &= -lanes
            status |= call_tiles(call.function, quotient(count, lanes), frame)
        else:
            clear_bytes(spare, call.spare_bytes)
            place, role = writing.address, 0
            while role < NOPERANDS:
                operand = operand_at(own + _CALL + role * _OPERAND)
                cursor = cursor_at(frame + _FRAME + role * _CURSOR)
                if operand.size:
                    across, along = operand.spare_lane_stride, operand.spare_slot_stride
                    copy = spare + operand.spare_offset
                    if role != TARGET:
                        copy_block(
                            copy + lane * across, across, along,
                            cursor.address, cursor.lane_stride, cursor.slot_stride,
                            count, operand.size, operand.itemsize,
                        )  # fmt: skip
                    cursor.address, cursor.lane_stride, cursor.slot_stride = copy, across, along
                else:  # absent, or packed: that is read where it lies
                    cursor.address -= lane * operand.lane_stride
                role += 1
            status |= call_tiles(call.function, 1, frame)
            copy_block(
                place, target.lane_stride, target.slot_stride,
                writing.address + lane * writing.lane_stride,
                writing.lane_stride, writing.slot_stride,
                count, target.size, target.itemsize,
            )  # fmt: skip

        element += count
        if element == stop:
            index += 1
            if index == call.outer_stop:
                first, index = stop, call.outer_start
            element = first
    free(heap)
    if call.streamed:
        fence()
    return status


@functools.cache
def entry_point() -> Callable[..., int]:
    """`run` for Python, without the search for a signature: that outlasts a small batch."""
    return run.compile((int64, types.UniTuple(OBJECT, NOPERANDS), float64, float64, float64))


@jit_without_allocation
def run_rows(
    description: int,
    function: int,
    nelements: int,
    nfields: int,
    first: int,
    addresses: tuple[int, int, int, int, int, int],
    scale: float,
    alpha: float,
    beta: float,
) -> int:
    """The loop over C-contiguous float64 ``(nelements, nfields, size)``, for compiled callers.

    The description is that of any such arrays. The first element has the number ``first`` in the
    jacobians and the data.
    """
    own = stack_bytes(DESCRIPTION_BYTES)
    move_bytes(own, description, DESCRIPTION_BYTES)
    call = call_at(own)
    call.function, call.phase = function, first & (call.lanes - 1)
    call.stop = nelements if call.packed else nelements * nfields
    if call.packed:
        call.outer_stop = call.length_0 = nfields
    if nfields == 1 or not call.packed:
        call.block = call.stop + call.lanes
    for role in range(NOPERANDS):
        operand = operand_at(own + _CALL + role * _OPERAND)
        if role == JACOBIAN or role == DATA:  # noqa: SIM109 (a tuple compiles slowly)
            operand.address = first * operand.lane_stride
            operand.high = nelements * operand.lane_stride
            if operand.size and nfields > 1:
                call.repeat = nfields
        else:
            operand.high = 8 * nelements * nfields * operand.size
            if call.packed:
                operand.lane_stride = 8 * nfields * operand.size
        if not addresses[role]:
            operand.size = operand.high = 0
    call.check = call.stop > 0
    return run(own, addresses, scale, alpha, beta)


@subroutine
def raise_for(status: int) -> None:
    """What a tile function's status means."""
    if status & NO_MEMORY:
        raise MemoryError("no memory is left for the work space of one tile")
    if status & NOT_CONVERGED:
        raise NotConvergedError()


@subroutine
def run_tiles(function: int, ntiles: int, source: int, target: int, jacobians: int) -> int:
    """The short way for whole tiles of rows, with no data, and no addend but the target."""
    frame = stack_bytes(FRAME_BYTES)
    scalars = frame_at(frame)
    scalars.scale = scalars.alpha = 1.0
    cursor_at(frame + _READING).address, cursor_at(frame + _SCALES).address = source, jacobians
    cursor_at(frame + _WRITING).address = cursor_at(frame + _ADDING).address = target
    return call_tiles(function, ntiles, frame)


@subroutine
def overlap(first: int, first_bytes: int, second: int, second_bytes: int) -> bool:
    return first < second + second_bytes and second < first + first_bytes
