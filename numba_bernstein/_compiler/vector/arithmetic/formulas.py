"""`Pointwise` phases: their formulas are NumPy code, run here on vectors that emit instructions."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.lib.mixins import NDArrayOperatorsMixin

from ...._types import Indices
from ... import tuning
from ...plan import Formula, Pointwise
from ...plan.symbols import COMPARISONS, LIBRARY
from ..lanes import DOUBLE, INT64, Lanes, Offset, Value, call, host_fuses
from ..pacer import Pacer
from . import elementary

_INSTRUCTIONS = {
    "add": "fadd", "subtract": "fsub", "divide": "fdiv", "negative": "fneg",
    "logical_and": "and_", "logical_or": "or_", "logical_xor": "xor", "logical_not": "not_",
}  # fmt: skip

_NEUTRAL: dict[np.ufunc, float] = {np.add: -0.0, np.maximum: -np.inf, np.minimum: np.inf}


class _Vector(NDArrayOperatorsMixin):
    """A product remembers its ``factors``, so that a sum always fuses with it in the same way."""

    def __init__(self, lanes: Lanes, value: Value, factors: tuple[Value, ...] = ()) -> None:
        self.lanes, self.value, self.factors = lanes, value, factors

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: Any) -> "_Vector":
        lanes, builder = self.lanes, self.lanes.builder
        a, *others = (_vector(lanes, argument) for argument in arguments)
        x, y = a.value, others[0].value if others else None
        match name := ufunc.__name__:
            case "multiply":
                return _Vector(lanes, builder.fmul(x, y), (x, y))
            case "add" | "subtract" if others[0].factors:
                left, right = others[0].factors
                value = lanes.multiply_add(left if name == "add" else builder.fneg(left), right, x)
            case "add" | "subtract" if a.factors:
                value = lanes.multiply_add(
                    a.factors[0], a.factors[1], y if name == "add" else builder.fneg(y)
                )
            case "positive":
                value = x
            case "maximum" | "minimum":
                value = builder.select(
                    builder.fcmp_unordered("uno", x, x), x, _extreme(lanes, ufunc, x, y)
                )
            case _ if name in _INSTRUCTIONS:
                value = getattr(builder, _INSTRUCTIONS[name])(x, *(o.value for o in others))
            case _ if name in COMPARISONS:
                compare = builder.fcmp_unordered if name == "not_equal" else builder.fcmp_ordered
                value = compare(COMPARISONS[name], x, y)
            case _ if name in LIBRARY:
                value = _elementary(lanes, name, [x, *(o.value for o in others)])
            case _:
                value = lanes.function(
                    name.replace("absolute", "fabs"), x, *(o.value for o in others)
                )
        return _Vector(lanes, value)

    def split(self, narrow: Lanes) -> list["_Vector"]:
        """Into the shorter vectors that it joins."""

        def piece(value: Value, first: int) -> Value:
            return narrow.shuffle(value, None, range(first, first + narrow.width))

        if narrow.width == self.lanes.width:
            return [self]
        return [
            _Vector(narrow, piece(self.value, first), tuple(piece(f, first) for f in self.factors))
            for first in range(0, self.lanes.width, narrow.width)
        ]

    def power_of_two(self) -> "_Vector":
        """Of a whole number, which a sum with 2⁵² leaves in the lowest bits."""
        bits = (self + (2.0**52 + 1023))._bits()
        return self._from_bits(self.lanes.builder.shl(bits, self._integer(52)))

    def split_at_root_half(self) -> tuple["_Vector", "_Vector"]:
        """k and m with ``x = 2ᵏ m`` and ``√½ ≤ m < √2``, for a positive normal x."""
        builder = self.lanes.builder
        one, root_half, large = np.array([1, 0.5**0.5, 2.0**52]).view(np.int64).tolist()
        shifted = builder.add(self._bits(), self._integer(one - root_half))
        exponent = builder.or_(builder.lshr(shifted, self._integer(52)), self._integer(large))
        mantissa = builder.add(
            builder.and_(shifted, self._integer(2**52 - 1)), self._integer(root_half)
        )
        return self._from_bits(exponent) - (2.0**52 + 1023), self._from_bits(mantissa)

    def _integer(self, value: int) -> Value:
        return ir.VectorType(INT64, self.lanes.width)([value] * self.lanes.width)

    def _bits(self) -> Value:
        return self.lanes.builder.bitcast(self.value, ir.VectorType(INT64, self.lanes.width))

    def _from_bits(self, bits: Value) -> "_Vector":
        return _Vector(self.lanes, self.lanes.builder.bitcast(bits, self.lanes.vector))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is not np.where:
            return NotImplemented
        values = (_vector(self.lanes, argument).value for argument in arguments)
        return _Vector(self.lanes, self.lanes.builder.select(*values))


def _vector(lanes: Lanes, value: Any) -> _Vector:
    if isinstance(value, _Vector):
        return value
    return _Vector(lanes, lanes.vector([float(value)] * lanes.width))


def _extreme(lanes: Lanes, ufunc: np.ufunc, x: Value, y: Value) -> Value:
    """The maximum or the minimum in one instruction, which gives y if either is NaN."""
    order = ">" if ufunc is np.maximum else "<"
    return lanes.builder.select(lanes.builder.fcmp_ordered(order, x, y), x, y)


def _elementary(lanes: Lanes, name: str, arguments: list[Value]) -> Value:
    """Each way serves the lanes that those before it have left, so no lane depends on another."""
    ways = [table[name] for table in (elementary.SHORTCUTS, elementary.FUNCTIONS) if name in table]
    if name in elementary.NEED_FUSED_PRODUCTS and not host_fuses():
        ways = []
    builder = lanes.builder

    def from_way(index: int) -> Value:
        if index == len(ways):
            return _lane_by_lane(lanes, LIBRARY[name], arguments)
        usual, valid = ways[index](*(_Vector(lanes, value) for value in arguments))
        before = builder.block
        with builder.if_then(lanes.any(builder.not_(valid.value)), likely=False):
            mended = builder.select(valid.value, usual.value, from_way(index + 1))
            rare = builder.block
        result = builder.phi(lanes.vector)
        result.add_incoming(usual.value, before)
        result.add_incoming(mended, rare)
        return result

    return from_way(0)


def _lane_by_lane(lanes: Lanes, name: str, arguments: list[Value]) -> Value:
    builder, space = lanes.builder, lanes.vectors(len(arguments))
    for i, argument in enumerate(arguments):
        builder.store(argument, lanes.at(space, i))
    doubles = builder.bitcast(space, DOUBLE.as_pointer())
    with lanes.loop(lanes.width) as lane:
        places = [
            lanes.at(doubles, lanes.offset(lane, i, lanes.width)) for i in range(len(arguments))
        ]
        builder.store(call(builder, name, DOUBLE, list(map(builder.load, places))), places[0])
    return builder.load(space)


def emit_pointwise(
    lanes: Lanes,
    phase: Pointwise,
    locator: Callable[[Indices, Offset], Callable[[int], Value]],
    pacer: Pacer,
    unrolled: bool,
) -> None:
    """``locator(lines, i)(j)`` gives the address of the slot ``lines[i, j]``."""
    builder, count, cost = lanes.builder, phase.count, phase.entry_cost
    lines = np.column_stack(
        [np.broadcast_to(slots, count) for slots in phase.inputs + phase.outputs]
    )
    unroll = tuning.POINTS_UNROLLED if cost <= tuning.SHORT_FORMULA else 1
    together = 1 if unrolled else _interleaved(phase)
    totals = {
        i: lanes.vectors(unroll) for i, slots in enumerate(phase.outputs) if len(slots) < count
    }
    single = locator(lines, 0)
    scalars = {
        j: builder.load(single(j)) for j, slots in enumerate(phase.inputs) if len(slots) == 1
    }

    def join(output: int, total: Value, result: _Vector) -> Value:
        if phase.reduction_of(output) is np.add:
            return (_Vector(lanes, total) + result).value
        return _extreme(lanes, phase.reduction_of(output), total, result.value)

    def emit(entries: Indices, turn: Offset, part: int, first: bool) -> None:
        """Each row of ``entries`` has those of one turn, which go side by side in a long vector."""
        locate = locator(lines[entries].reshape(len(entries), -1), turn)
        starts = range(0, entries.shape[1] * lines.shape[1], lines.shape[1])
        wide = Lanes(builder, lanes.width * len(starts))
        arguments = [
            _Vector(
                wide,
                lanes.concatenate([scalars.get(j) or builder.load(locate(k + j)) for k in starts]),
            )
            for j in range(len(phase.inputs))
        ]
        for i, result in enumerate(phase.results(arguments)):
            for k, vector in zip(starts, _vector(wide, result).split(lanes), strict=True):
                place = lanes.at(totals[i], part) if i in totals else locate(k + len(arguments) + i)
                joins = i in totals and not first
                builder.store(
                    join(i, builder.load(place), vector) if joins else vector.value, place
                )
        pacer.tick(cost * len(starts))

    # A short formula starts its totals before the loop. A long one is emitted only once.
    start = min(count, unroll) if totals and unroll > 1 else 0
    if not start:
        for i, total in totals.items():
            builder.store(_vector(lanes, _NEUTRAL[phase.reduction_of(i)]).value, total)
    nturns = 0 if unrolled else (count - start) // (unroll * together)
    before = count - unroll * together * nturns
    for entry in range(before):
        emit(np.array([[entry]]), 0, entry % unroll, entry < start)
    if nturns:
        looped = np.arange(before, count).reshape(nturns, unroll, together)
        with pacer.loop(nturns, unroll * together * cost) as turn:
            for k in range(unroll):
                emit(looped[:, k], turn, (before + k) % unroll, False)
    for i, parts in totals.items():
        result = builder.load(parts)
        for part in range(1, start):
            result = join(i, result, _Vector(lanes, builder.load(lanes.at(parts, part))))
        builder.store(result, single(len(phase.inputs) + i))


def _interleaved(phase: Pointwise) -> int:
    """So many entries go through the formula at once."""
    formula = phase.formula
    has_chain = isinstance(formula, Formula) and any(line[0] in LIBRARY for line in formula.program)
    if not has_chain or phase.entry_cost > tuning.LONGEST_INTERLEAVED:
        return 1
    return math.gcd(phase.count, tuning.POINTS_UNROLLED)
