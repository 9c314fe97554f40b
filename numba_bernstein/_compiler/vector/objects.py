"""Python objects as compiled code sees them: where an array's data are, and what it looks like.

Reading NumPy's own struct, as its C macros do, lets one compiled function take arrays of any dtype
and shape. It is also several times faster than asking the array in Python.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from .lanes import INT64, Value

_TYPE, _DATA, _NDIM, _SHAPE, _STRIDES, _, _DTYPE, _FLAGS = range(
    object.__basicsize__ - 8, object.__basicsize__ + 56, 8
)
_ALIGNED_AND_WRITABLE = 0x500
MOST_AXES = 8
LIKENESS_WORDS = 4 + 2 * MOST_AXES


class _Object(types.Opaque):
    pass


register_model(_Object)(models.OpaqueModel)
unbox(_Object)(lambda kind, value, c: NativeValue(value))
OBJECT = _Object("numba_bernstein.object")
"""As the type of an argument, it takes any object as it is."""


def likeness(array: Any) -> list[int]:
    """All that is known of an array, or of None, but its address and its contents."""
    words = [id(type(array)), -1]
    if array is not None:
        words[1:] = array.ndim, id(array.dtype), array.flags.num & _ALIGNED_AND_WRITABLE
        words += [n for axis in zip(array.shape, array.strides, strict=True) for n in axis]
    return words + [0] * (LIKENESS_WORDS - len(words))


def _load(builder: Any, address: Value, offset: Any) -> Value:
    address = builder.add(address, INT64(offset) if isinstance(offset, int) else offset)
    return builder.load(builder.inttoptr(address, INT64.as_pointer()))


@intrinsic
def data_address(typing: Any, operand: Any) -> Any:
    """Of an array; or an address as it is."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Value:
        if operand != OBJECT:
            return arguments[0]
        return _load(builder, builder.ptrtoint(arguments[0], INT64), _DATA)

    return types.int64(operand), generate


@intrinsic
def differs(typing: Any, operand: Any, words: Any) -> Any:
    """Nonzero if the object lacks the `likeness` at the address ``words``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Value:
        if operand != OBJECT:
            return INT64(0)
        array, words = builder.ptrtoint(arguments[0], INT64), arguments[1]
        found = cgutils.alloca_once_value(builder, INT64(0))

        def compare(address: Value, offset: Any, word: Any, mask: int = -1) -> Value:
            value = builder.and_(_load(builder, address, offset), INT64(mask))
            bits = builder.or_(builder.load(found), builder.xor(value, _load(builder, words, word)))
            builder.store(bits, found)
            return builder.icmp_signed("==", bits, INT64(0))

        ndim = _load(builder, words, 8)
        is_array = builder.icmp_signed(">=", ndim, INT64(0))
        with builder.if_then(builder.and_(compare(array, _TYPE, 0), is_array)):
            compare(array, _DTYPE, 16)
            compare(array, _FLAGS, 24, _ALIGNED_AND_WRITABLE)
            count = builder.select(compare(array, _NDIM, 8, 255), ndim, INT64(0))
            with cgutils.for_range(builder, count) as loop:
                for field, first in ((_SHAPE, 32), (_STRIDES, 40)):
                    word = builder.add(builder.shl(loop.index, INT64(4)), INT64(first))
                    compare(_load(builder, array, field), builder.shl(loop.index, INT64(3)), word)
        return builder.load(found)

    return types.int64(operand, types.int64), generate
