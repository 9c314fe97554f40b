"""Operations that compiled code takes as arguments, and calls like functions.

To Numba such a `Kernel` is the address of a record, with a type that names only its *kind*: the
compiled function that reads the record. So one compilation of the caller serves every degree and
cell, and its code holds no address that would keep it out of Numba's cache.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils, errors
from numba.core.typing.typeof import Purpose
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    make_attribute_wrapper,
    models,
    overload,
    register_model,
    typeof_impl,
    unbox,
)
from numpy.typing import NDArray

from ..._cache import CODE_DIGEST
from ..._failures import emit_call
from ..._jit import OPTIONS, subroutine
from ..._types import Array

REAL = (types.Float, types.Integer, types.Boolean)
_KINDS: dict[str, Any] = {}


def kind(function: Any) -> Any:
    """Register a `jit` ``function(kernel, …, out, …)``. ``kernel.address`` is the record's."""
    _KINDS[function.__name__] = function
    return function


class Kernel:
    """An operation for compiled code. Called from Python, it does the same without it."""

    __slots__ = ("_address", "_in_python", "_kept", "_type")

    def __init__(
        self,
        in_compiled_code: Callable[..., None],
        record: NDArray[np.int64],
        in_python: Callable[..., Any],
        kept: Any,
    ) -> None:
        """``kept`` holds whatever the record has the addresses of."""
        self._type, self._in_python = _KernelType(in_compiled_code.__name__), in_python
        self._address, self._kept = record.ctypes.data, (record, kept)

    def __call__(self, *arguments: Any) -> None:
        self._in_python(*arguments)

    def __reduce__(self) -> Any:
        raise TypeError("a compiled operation cannot be pickled: pickle the object that it is of")


class _KernelType(types.Callable):
    def __init__(self, kind: str) -> None:
        self.kind = kind
        # With the digest, a caller cached under another version is compiled anew.
        super().__init__(f"numba_bernstein.{kind}[{CODE_DIGEST[:12]}]")

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            raise errors.TypingError("a compiled operation takes its arguments by position")
        plain = (getattr(argument, "type", argument) for argument in arguments)
        if any(isinstance(getattr(own, "dtype", own), types.Complex) for own in plain):
            raise errors.TypingError(
                "a compiled operation takes no complex numbers. Give the real and the imaginary "
                "part as two fields of float64, in the shape (elements, 2, ndofs)"
            )
        function = context.resolve_value_type(_KINDS[self.kind])
        signature = function.get_call_type(context, (self, *map(types.unliteral, arguments)), {})
        return signature.as_method()

    def get_call_signatures(self) -> Any:
        return [], True

    def get_impl_key(self, signature: Any) -> Any:
        return type(self)


@register_model(_KernelType)
class _KernelModel(models.StructModel):
    def __init__(self, manager: Any, kernel_type: _KernelType) -> None:
        members = [("address", types.int64), ("owner", types.MemInfoPointer(types.voidptr))]
        super().__init__(manager, kernel_type, members)


make_attribute_wrapper(_KernelType, "address", "address")


@typeof_impl.register(Kernel)
def _typeof(kernel: Kernel, context: Any) -> Any:
    if context.purpose == Purpose.constant:
        raise errors.TypingError("pass a compiled operation as an argument, and not as a global")
    return kernel._type


@unbox(_KernelType)
def _unbox(kernel_type: _KernelType, kernel: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(kernel, "_address")
    native = cgutils.create_struct_proxy(kernel_type)(c.context, c.builder)
    native.address = c.pyapi.long_as_longlong(address)
    c.pyapi.decref(address)
    # A reference, in case the compiled code keeps the kernel beyond the call.
    native.owner = c.pyapi.nrt_meminfo_new_from_pyobject(cgutils.voidptr_t(None), kernel)
    return NativeValue(native._getvalue())


@lower_builtin(_KernelType, _KernelType, types.VarArg(types.Any))
def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return emit_call(context, builder, _KINDS[signature.args[0].kind], signature.args, arguments)


# What the kinds make of their arguments. A wrong type is refused while the caller compiles.


@intrinsic
def present(typing: Any, value: Any) -> Any:
    """An optional value as a plain one, which raises a TypeError for None."""
    plain = value.type if isinstance(value, types.Optional) else value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = context.cast(builder, arguments[0], value, plain)
        if context.enable_nrt:
            context.nrt.incref(builder, plain, result)
        return result

    return plain(value), generate


@subroutine
def is_contiguous(array: Array) -> bool:
    """Whether it is float64 in C order. ``array.flags`` would take a reference to the array."""
    stride, dense = 8, True
    for axis in range(array.ndim - 1, -1, -1):
        dense &= (array.shape[axis] == 1) | (array.strides[axis] == stride)
        stride *= array.shape[axis]
    return dense | (stride == 0)


def is_double(array: Any) -> bool:
    """Of a Numba type."""
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.aligned


def readable(array: Array) -> int:
    """The address of a C-contiguous float64 array."""
    raise NotImplementedError("only for compiled code")


def writable(array: Array) -> int:
    raise NotImplementedError("only for compiled code")


def index(first: int) -> int:
    raise NotImplementedError("only for compiled code")


_OPTIONS = {"strict": False, "jit_options": {"_nrt": False, **OPTIONS}}


@overload(readable, **_OPTIONS)
def _compile_readable(array: Any) -> Any:
    def checked(array: Any) -> Any:
        if not is_contiguous(present(array)):
            raise ValueError("a compiled operation takes C-contiguous float64 arrays")
        return np.int64(present(array).ctypes.data)

    plain = array.type if isinstance(array, types.Optional) else array
    if isinstance(plain, types.NoneType):
        return lambda array: np.int64(0)
    if not (is_double(plain) and plain.ndim) or plain.layout == "F":
        raise errors.TypingError(
            f"a compiled operation takes C-contiguous float64 arrays, got {array}"
        )
    return (lambda array: np.int64(present(array).ctypes.data)) if plain.layout == "C" else checked


@overload(writable, **_OPTIONS)
def _compile_writable(array: Any) -> Any:
    if not getattr(getattr(array, "type", array), "mutable", False):
        raise errors.TypingError(f"out must be a writable array, got {array}")
    return lambda array: readable(array)


@overload(index, **_OPTIONS)
def _compile_index(first: Any) -> Any:
    if not isinstance(first, types.Integer):
        raise errors.TypingError(f"first must be an integer, got {first}")
    return lambda first: np.int64(first)
