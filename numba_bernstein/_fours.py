"""Four doubles in one vector register. In Python they are an array.

LLVM vectorises only long loops by itself, and a polynomial's are short.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from ._types import Floats

_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)


class _Four(types.Type):
    pass


_FOUR = _Four("numba_bernstein.four")
register_model(_Four)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def four(table: Floats, first: Any) -> Any:
    """``table[first : first + 4]``. It can be added, multiplied, divided, and indexed."""
    return table[first : first + 4]


@type_callable(four)
def _type_four(context: Any) -> Any:
    return lambda table, first: _FOUR


def put(table: Floats, first: int, values: Any) -> None:
    """The reverse of `four`. For both, the table is contiguous float64."""
    table[first : first + 4] = values


@type_callable(put)
def _type_put(context: Any) -> Any:
    return lambda table, first, values: types.none


def _pointer(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
    assert (sig.args[0].dtype, sig.args[0].layout) == (types.float64, "C")
    data = context.make_array(sig.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, arguments[1:2]), _VECTOR.as_pointer())


@lower_builtin(four, types.Array, types.Integer)
def _load(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
    return builder.load(_pointer(context, builder, sig, arguments), align=8)


@lower_builtin(put, types.Array, types.Integer, _Four)
def _store(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _pointer(context, builder, sig, arguments), align=8)
    return context.get_dummy_value()


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typer(context: Any) -> Any:
        return lambda a, b: _FOUR if a == _FOUR and b in (_FOUR, types.float64) else None

    @lower_builtin(operation, _Four, types.Any)
    def lower(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
        a, b = arguments
        if b.type != _VECTOR:
            b = builder.insert_element(a, b, _INDEX(0))
            b = builder.shuffle_vector(b, b, ir.VectorType(_INDEX, 4)(None))
        return getattr(builder, instruction)(a, b, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@type_callable(operator.getitem)
def _type_lane(context: Any) -> Any:
    return lambda vector, lane: types.float64 if vector == _FOUR else None


@lower_builtin(operator.getitem, _Four, types.Integer)
def _lane(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
    return builder.extract_element(*arguments)
