"""The description of a call, which Python writes and the compiled loop reads, both by name.

In memory it is a `Call` and then an `Operand` for each role, all in 64-bit integers.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

MOST_OUTER_AXES = 3
REFUSED = 4
"""A status beside those of tile functions: a check has failed, and nothing was written."""


class Call(NamedTuple):
    """A batch is a *lane axis*, whose elements fill tiles, and up to three *outer* ones."""

    function: int
    """The address of the tile function."""
    lanes: int
    """Elements in a tile."""
    start: int
    stop: int
    """The range on the lane axis."""
    block: int
    """So many elements of it take their turn on all the outer axes, and stay in cache."""
    outer_start: int
    outer_stop: int
    """The range on the outer axes, flattened with axis 0 running fastest."""
    length_0: int
    length_1: int
    repeat: int
    """Neighbours on the lane axis that share a jacobian. 0 if jacobians can be read as they lie."""
    packed: int
    phase: int
    """Whether the data are packed, and the lane that element 0 has there."""
    columns: int
    streamed: int
    """Whether the target is in columns, and whether it is streamed: both want it aligned."""
    spare_bytes: int
    """The size of the buffer that takes an incomplete tile."""
    check: int = 1
    """Whether to refuse a target that overlaps another operand in part, and values not positive."""
    likeness: int = 0
    """The address of the `objects.likeness` that each operand must have, if any."""


class Operand(NamedTuple):
    """Strides and offsets are in bytes."""

    address: int = 0
    size: int = 0
    """Numbers in an element. 0 if there is no such operand, or none to be copied."""
    itemsize: int = 0
    lane_stride: int = 0
    slot_stride: int = 0
    stride_0: int = 0
    stride_1: int = 0
    stride_2: int = 0
    low: int = 0
    high: int = 0
    """The range of its bytes, from its address."""
    may_be_target: int = 0
    must_be_positive: int = 0
    spare_offset: int = 0
    spare_lane_stride: int = 0
    spare_slot_stride: int = 0


def integer_record(names: tuple[str, ...]) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in names])


CALL, OPERAND = integer_record(Call._fields), integer_record(Operand._fields)


def encode(*records: tuple[int, ...]) -> NDArray[np.int64]:
    return np.array([word for record in records for word in record], np.int64)
