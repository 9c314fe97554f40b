"""The loop over elements, which hands whole tiles to a compiled plan.

It works on plain addresses and takes the plan's code as one more, so it is compiled once
for every degree, method and cell. An array is ``(outer, size, inner)`` in C order: rows
if ``inner`` is 0, and otherwise columns. Elements are counted across both axes.
"""

from typing import TypeAlias

import numpy as np

from .._jit import jit_without_allocation, subroutine
from .._types import Floats, Indices
from .._vector.intrinsics import (
    FILL,
    all_positive,
    call_tiles,
    clear_doubles,
    fence,
    fill,
    move_doubles,
    stack_doubles,
)

Routine: TypeAlias = tuple[int, int, int, int, int]
"""A tile function's address and lanes, and its numbers of inputs, outputs and weights."""

_BLOCK = 1024
"""Elements whose shared jacobians are spelled out at a time."""


@jit_without_allocation
def run(settings: Indices, source: Floats, target: Floats, extra: Floats) -> bool:
    """Run `over_elements` on flat arrays.

    ``settings`` holds a `Routine`, then ``inner, repeat, start, stop, check``: one array is
    quicker to pass than ten numbers. With ``check``, first make sure that ``extra`` is positive
    and that ``target`` is clear of the inputs or is ``source`` itself. If not, write nothing and
    return False.
    """
    function, lanes, ninputs, noutputs, nweights, inner, repeat, start, stop, check = settings
    routine = function, lanes, ninputs, noutputs, nweights
    reading, writing = np.int64(source.ctypes.data), np.int64(target.ctypes.data)
    scales = np.int64(extra.ctypes.data)
    in_place = reading == writing and source.size == target.size
    if check and (
        (overlap(reading, source.size, writing, target.size) and not in_place)
        or overlap(scales, extra.size, writing, target.size)
        or not all_positive(scales, extra.size)
    ):
        return False
    over_elements(routine, reading, writing, scales, inner, repeat, start, stop)
    fence()
    return True


@subroutine
def overlap(first: int, first_size: int, second: int, second_size: int) -> bool:
    return first < second + 8 * second_size and second < first + 8 * first_size


@subroutine
def over_elements(
    routine: Routine,
    source: int,
    target: int,
    extra: int,
    inner: int,
    repeat: int,
    start: int,
    stop: int,
) -> None:
    """Map the elements ``start … stop``.

    ``extra`` holds weights, laid out like the source, or else one jacobian for every
    ``repeat`` elements; ``repeat`` is 0 if there are no jacobians. What does not fill a
    tile is copied to the stack and goes through the same code, so no access leaves the
    arrays, and a result never depends on its element's place in the batch.
    """
    function, lanes, ninputs, noutputs, nweights = routine
    jacobians = stack_doubles(_BLOCK + FILL)
    longest = ninputs if ninputs > noutputs else noutputs
    spare = stack_doubles(lanes * (longest + nweights))
    spare_extra = spare + 8 * lanes * longest
    element = start
    while element < stop:
        count, outer, column = stop - element, element, 0
        if inner:
            column = element % inner
            outer = element - column
            count = count if count < inner - column else inner - column
        reading = source + 8 * (outer * ninputs + column)
        writing = target + 8 * (outer * noutputs + column)
        scales = extra + 8 * (outer * nweights + column if nweights else element)
        misalignment = (writing >> 3) & (lanes - 1)
        if inner and misalignment and count >= 32 * lanes:
            count = lanes - misalignment  # one short tile, and the rest split no cache lines
        if repeat > 1:
            count = count if count < _BLOCK else _BLOCK
        if count > lanes:
            count &= -lanes
        if repeat > 1 or (repeat and count < lanes):
            scales = jacobians
            _spell_out(jacobians, extra, repeat, element, count)
        if count >= lanes:
            call_tiles(function, count // lanes, reading, writing, scales, inner)
        else:
            clear_doubles(spare, lanes * (longest + nweights))
            _copy_elements(spare, lanes, reading, inner, ninputs, count, inner)
            if nweights:
                _copy_elements(spare_extra, lanes, scales, inner, nweights, count, inner)
                scales = spare_extra
            call_tiles(function, 1, spare, spare, scales, lanes)
            _copy_elements(writing, inner, spare, lanes, noutputs, count, inner)
        element += count


@subroutine
def _spell_out(target: int, jacobians: int, repeat: int, element: int, count: int) -> None:
    """Write the jacobian of each of ``count`` elements, and up to `FILL` numbers too many."""
    shared, stop = jacobians + 8 * (element // repeat), target + 8 * count
    following = target + 8 * (repeat - element % repeat)
    while target < stop:
        fill(target, shared)
        target += 8 * FILL
        if target >= following:
            shared, target, following = shared + 8, following, following + 8 * repeat
            while repeat <= FILL and target < stop:  # one store each: a loop worth having apart
                fill(target, shared)
                shared, target = shared + 8, target + 8 * repeat


@subroutine
def _copy_elements(
    target: int,
    target_stride: int,
    source: int,
    source_stride: int,
    size: int,
    count: int,
    inner: int,
) -> None:
    nruns, length = (size, count) if inner else (1, size * count)
    while nruns:
        move_doubles(target, source, length)
        target, source, nruns = target + 8 * target_stride, source + 8 * source_stride, nruns - 1
