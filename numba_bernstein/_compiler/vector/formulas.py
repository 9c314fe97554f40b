"""`Pointwise` stages: their formulas are NumPy code, run here on vectors that emit instructions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..._types import Indices
from .. import tuning
from ..plan import Pointwise
from .lanes import Lanes, Offset, Value
from .pacer import Pacer

_COMPARISONS: dict[Any, str] = {
    np.less: "<",
    np.less_equal: "<=",
    np.greater: ">",
    np.greater_equal: ">=",
}


class _Vector(NDArrayOperatorsMixin):
    """A product remembers its ``factors``, so that a sum always fuses with it in the same way."""

    def __init__(self, lanes: Lanes, value: Value, factors: tuple[Value, ...] = ()) -> None:
        self.lanes, self.value, self.factors = lanes, value, factors

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: Any) -> "_Vector":
        lanes, builder = self.lanes, self.lanes.builder
        a, *others = (_vector(lanes, argument) for argument in arguments)
        x, y = a.value, others[0].value if others else None
        match ufunc:
            case np.multiply:
                return _Vector(lanes, builder.fmul(x, y), (x, y))
            case np.add | np.subtract if others[0].factors:
                left, right = others[0].factors
                value = lanes.multiply_add(
                    left if ufunc is np.add else builder.fneg(left), right, x
                )
            case np.add:
                value = builder.fadd(x, y)
            case np.subtract:
                value = builder.fsub(x, y)
            case np.divide:
                value = builder.fdiv(x, y)
            case np.positive:
                value = x
            case np.absolute:
                value = lanes.function("fabs", x)
            case np.sqrt:
                value = lanes.function("sqrt", x)
            case np.maximum | np.minimum:  # unlike NumPy's, these may drop a NaN
                order = ">" if ufunc is np.maximum else "<"
                value = builder.select(builder.fcmp_ordered(order, x, y), x, y)
            case _:
                value = builder.fcmp_ordered(_COMPARISONS[ufunc], x, y)
        return _Vector(lanes, value)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is not np.where:
            return NotImplemented
        values = (_vector(self.lanes, argument).value for argument in arguments)
        return _Vector(self.lanes, self.lanes.builder.select(*values))


def _vector(lanes: Lanes, value: Any) -> _Vector:
    if isinstance(value, _Vector):
        return value
    return _Vector(lanes, lanes.vector([float(value)] * lanes.width))


def emit_pointwise(
    lanes: Lanes,
    stage: Pointwise,
    locate: Callable[[Indices, Offset], Value],
    pacer: Pacer,
    unrolled: bool,
) -> None:
    """``locate(slots, i)`` gives the address of ``slots[i]``."""
    builder, count = lanes.builder, stage.count
    scalars = [
        builder.load(locate(slots, 0)) if len(slots) == 1 else None for slots in stage.inputs
    ]
    totals = {
        i: lanes.vectors(tuning.POINTS_UNROLLED)
        for i, slots in enumerate(stage.outputs)
        if len(slots) == 1
    }

    def total(output: int, part: int) -> _Vector:
        return _Vector(lanes, builder.load(lanes.at(totals[output], part)))

    def emit(entry: Offset, part: int, first: bool) -> None:
        arguments = [
            _Vector(lanes, scalar or builder.load(locate(slots, entry)))
            for slots, scalar in zip(stage.inputs, scalars, strict=True)
        ]
        for i, result in enumerate(stage.results(arguments)):
            if i in totals and not first:
                result = stage.reduction(total(i, part), result)
            place = lanes.at(totals[i], part) if i in totals else locate(stage.outputs[i], entry)
            builder.store(_vector(lanes, result).value, place)
        pacer.tick(len(stage.inputs))

    # The entries before the loop start the totals, and leave it a whole number of turns.
    start = min(count, tuning.POINTS_UNROLLED) if totals else 0
    nturns = 0 if unrolled else (count - start) // tuning.POINTS_UNROLLED
    before = count - tuning.POINTS_UNROLLED * nturns
    for entry in range(before):
        emit(entry, entry % tuning.POINTS_UNROLLED, entry < start)
    if nturns:
        with pacer.loop(nturns, tuning.POINTS_UNROLLED * len(stage.inputs)) as turn:
            for entry in range(before, before + tuning.POINTS_UNROLLED):
                emit(
                    lanes.offset(entry, turn, tuning.POINTS_UNROLLED),
                    entry % tuning.POINTS_UNROLLED,
                    False,
                )
    for i in totals:
        result = total(i, 0)
        for part in range(1, start):
            result = stage.reduction(result, total(i, part))
        builder.store(result.value, locate(stage.outputs[i], 0))
