"""Arrays that the compiled loop can take where they lie, and the code that suits them."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import tuning
from ..vector.frames import DATA, JACOBIAN, SOURCE, TARGET, Layout, Traffic, Variant
from ..vector.lanes import host_width
from .batch import Batch
from .descriptors import MOST_OUTER_AXES, Call, Operand
from .operator import PlanOperator
from .packing import Packed

_DTYPES = frozenset(map(np.dtype, "fdFD"))


class Description(NamedTuple):
    variant: Variant
    call: Call
    """Without the address of the function."""
    operands: list[Operand]


class _Axis(NamedTuple):
    length: int
    strides: tuple[int, ...]
    """By role."""


def describe(operator: PlanOperator, batch: Batch) -> Description | None:
    """How to map these arrays as they are, or None if they need a buffer."""
    arrays = batch.operands()
    moved = [
        role for role, a in enumerate(arrays) if a is not None and role not in (JACOBIAN, DATA)
    ]
    dtype = batch.source.dtype
    if dtype not in _DTYPES or not all(
        a.flags.aligned and a.dtype == (dtype if role in moved else np.float64)
        for role, a in enumerate(arrays)
        if a is not None
    ):
        return None
    item = dtype.itemsize // (2 if dtype.kind == "c" else 1)
    packed = batch.data if isinstance(batch.data, Packed) else None
    axes = _axes(batch, moved, item)
    components = 1
    if len(axes) > 1 and batch.data is None and _interleaves(axes[-1], arrays, moved, item):
        components = axes.pop().length
    lane, repeat, ninside = _take_lane_axis(axes, packed is not None)
    if len(axes) > MOST_OUTER_AXES:
        return None

    width, unit = packed.width if packed else host_width(), 2 if components == 2 else 1
    operands, layouts = [], {}
    outer = [*reversed(axes), *[_Axis(1, (0,) * len(arrays))] * MOST_OUTER_AXES]
    for role, array in enumerate(arrays):
        operand = Operand()
        if packed and role == DATA:
            operand = Operand(itemsize=8, lane_stride=8 * operator.ndata)
        elif array is not None:
            parts, itemsize = (components // unit, item * unit) if role in moved else (1, 8)
            operand = _operand(array, batch.target, lane, role, parts, itemsize)
            layouts[role] = _layout(operand)
        first, second, third = (axis.strides[role] for axis in outer[:MOST_OUTER_AXES])
        operands.append(operand._replace(stride_0=first, stride_1=second, stride_2=third))
    if layouts.get(JACOBIAN, "rows") != "rows":
        repeat = repeat or (1 if lane.strides[JACOBIAN] else lane.length)
    layouts[JACOBIAN] = "rows"
    layouts.update(dict.fromkeys(moved[1:], _common({layouts[role] for role in moved[1:]})))

    variant = Variant(
        width,
        layouts[SOURCE],
        layouts[TARGET],
        layouts.get(DATA, "packed"),
        operator.scaling if batch.jacobian is not None else "",
        len(batch.addends),
        components,
        single=item == 4,
        traffic=_traffic(batch, layouts[TARGET], operands[TARGET], lane.length, item * width),
    )
    lanes, block = width // unit, lane.length + width
    if ninside > 1:
        tile_bytes = 8 * lanes * (operator.ndata + ninside * (operator.ninputs + operator.noutputs))
        block = lanes * max(1, tuning.BLOCK // tile_bytes)
    call = Call(
        function=0,
        lanes=lanes,
        start=0,
        stop=lane.length,
        block=block,
        outer_start=0,
        outer_stop=math.prod(axis.length for axis in axes),
        length_0=outer[0].length,
        length_1=outer[1].length,
        repeat=repeat,
        packed=packed is not None,
        phase=0,
        columns=variant.target == "columns" and not packed,
        streamed=variant.traffic == "streamed",
        spare_bytes=_place_in_spare(operands, layouts, lanes),
    )
    return Description(variant, call, operands)


def describe_rows(
    operator: PlanOperator, jacobians: bool, data: Packed | None, naddends: int
) -> Description:
    """For `loops.run_rows`, which fills in the sizes: any number of C-contiguous float64 rows."""
    shape = (2, 2) if data else (2,)  # packed data are shared by fields, which space the rows out
    source, target = np.empty((*shape, operator.ninputs)), np.empty((*shape, operator.noutputs))
    jacobian = np.empty((*shape, 1)) if jacobians else None
    layout = describe(operator, Batch(source, target, jacobian, data, (target,) * naddends))
    assert layout is not None
    return layout


def _axes(batch: Batch, moved: list[int], item: int) -> list[_Axis]:
    """The axes of the batch, from the target's outermost, and merged where all operands allow."""
    arrays, axes = batch.operands(), []
    for axis, length in enumerate(batch.source.shape[:-1]):
        strides = [0 if a is None or r == DATA else a.strides[axis] for r, a in enumerate(arrays)]
        if isinstance(batch.data, Packed):
            strides[DATA] = 0 if axis else 8 * batch.data.tiles.shape[1]
        elif batch.data is not None:
            strides[DATA] = batch.data.strides[axis]
        if length > 1 or (isinstance(batch.data, Packed) and not axis):
            axes.append(_Axis(length, tuple(strides)))
    if batch.source.dtype.kind == "c":
        axes.append(_Axis(2, tuple(item * (role in moved) for role in range(len(arrays)))))
    merged: list[_Axis] = []
    for inner in sorted(axes, key=lambda axis: -abs(axis.strides[TARGET])):
        if merged and not _seams(merged[-1], inner):
            inner = _Axis(merged.pop().length * inner.length, inner.strides)
        merged.append(inner)
    return merged or [_Axis(1, (0,) * len(arrays))]


def _seams(outer: _Axis, inner: _Axis) -> list[int]:
    """The operands in which the two axes are not one."""
    pairs = enumerate(zip(outer.strides, inner.strides, strict=True))
    return [role for role, (long, short) in pairs if long != short * inner.length]


def _interleaves(axis: _Axis, arrays: list[Array | None], moved: list[int], item: int) -> bool:
    """Whether an axis too short to fill a vector can be taken as the components of a row."""
    return not axis.strides[JACOBIAN] and all(
        (axis.length == 2 or (axis.length < 8 and axis.length * array.shape[-1] <= 1024))
        and axis.strides[role] == item
        and (array.shape[-1] == 1 or array.strides[-1] == axis.length * item)
        for role, array in enumerate(arrays)
        if array is not None and role in moved
    )


def _take_lane_axis(axes: list[_Axis], packed: bool) -> tuple[_Axis, int, int]:
    """The axis, its elements that share a jacobian, and the elements between two of its."""
    if packed:
        index = next(i for i, axis in enumerate(axes) if axis.strides[DATA])
        return axes.pop(index), 0, math.prod(axis.length for axis in axes)
    if len(axes) > 1 and not axes[-1].strides[JACOBIAN] and _seams(*axes[-2:]) == [JACOBIAN]:
        outer, inner = axes[-2:]
        if len(axes) == 2 or outer.length * inner.length >= tuning.SHORT_AXIS:
            del axes[-2:]
            strides = list(inner.strides)
            strides[JACOBIAN] = outer.strides[JACOBIAN]
            return _Axis(outer.length * inner.length, tuple(strides)), inner.length, 1

    def fitness(index: int) -> tuple[int, int]:
        length = axes[index].length
        return min(length, tuning.SHORT_AXIS) if length % 8 else tuning.SHORT_AXIS, index

    index = max(range(len(axes)), key=fitness)
    return axes.pop(index), 0, math.prod(axis.length for axis in axes[index:])


def _operand(
    array: Array, target: Array, lane: _Axis, role: int, parts: int, itemsize: int
) -> Operand:
    size = array.shape[-1] * parts
    reaches = [(n - 1) * stride for n, stride in zip(array.shape, array.strides, strict=True)]
    return Operand(
        size=size,
        itemsize=itemsize,
        lane_stride=lane.strides[role] if lane.length > 1 else size * itemsize,
        slot_stride=array.strides[-1] // parts if array.shape[-1] > 1 else itemsize,
        low=sum(min(reach, 0) for reach in reaches),
        high=sum(max(reach, 0) for reach in reaches) + array.itemsize,
        may_be_target=role not in (JACOBIAN, DATA) and alike(array, target),
    )


def alike(first: Array, second: Array) -> bool:
    """Whether two arrays at the same address would have the same entries."""
    steps = zip(first.shape, first.strides, second.strides, strict=False)
    same_sizes = first.shape == second.shape and first.itemsize == second.itemsize
    return same_sizes and all(length == 1 or a == b for length, a, b in steps)


def _layout(operand: Operand) -> Layout:
    if operand.slot_stride == operand.itemsize:
        return "rows" if operand.lane_stride == operand.size * operand.itemsize else "spaced"
    return "columns" if operand.lane_stride == operand.itemsize else "scattered"


def _common(layouts: set[Layout]) -> Layout:
    if len(layouts) == 1:
        return layouts.pop()
    return "spaced" if layouts == {"rows", "spaced"} else "scattered"


def _traffic(batch: Batch, layout: Layout, target: Operand, length: int, vector: int) -> Traffic:
    if layout == "columns":
        small = batch.source.nbytes <= tuning.CACHED and target.size <= tuning.MOST_CACHED
        return "cached" if small and not isinstance(batch.data, Packed) else "prefetched"
    if layout != "rows" or batch.addends or batch.target.nbytes < tuning.STREAMED or vector < 16:
        return "prefetched"
    # Whole elements must be able to bring each run to a multiple of 16 bytes.
    address, step = batch.target.ctypes.data, math.gcd(target.lane_stride, 16)
    aligned = not any(offset % step for offset in (address, *batch.target.strides[:-1]))
    long = length * target.lane_stride >= tuning.SHORTEST_STREAM
    return "streamed" if aligned and long and address != batch.source.ctypes.data else "prefetched"


def _place_in_spare(operands: list[Operand], layouts: dict[int, Layout], lanes: int) -> int:
    """Give each operand its place in the spare tile, and return the size of that."""
    offset = 0
    for role, operand in enumerate(operands):
        if operand.size:
            item, in_rows = operand.itemsize, layouts[role] in ("rows", "spaced")
            operands[role] = operand._replace(
                spare_offset=offset,
                spare_lane_stride=operand.size * item if in_rows else item,
                spare_slot_stride=item if in_rows else lanes * item,
            )
            offset += -(-lanes * operand.size * item // 64) * 64
    return offset
