"""Checks of single arguments. Each error says what was expected and what came."""

import importlib
import math
import operator
import os
import sys
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from ._locks import imported
from ._types import SMALLEST, Array

FLOAT64 = np.dtype(np.float64)
_KEPT = {("f", 4), ("f", 8), ("c", 8), ("c", 16)}


def integer(value: Any, name: str) -> int:
    if type(value) is int:
        return value
    if isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be an integer, got the boolean {value}")
    try:
        return operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, got {value!r}") from None


def integer_between(value: Any, name: str, low: int, high: int, context: str = "") -> int:
    number = integer(value, name)
    if not low <= number <= high:
        raise ValueError(f"{name} must be from {low} to {high}{context}, got {number}")
    return number


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def choice(value: Any, name: str, choices: Collection[str], context: str = "") -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}{context}, got {value!r}")
    return str(value)


def real_scalar(value: Any, name: str) -> float:
    if type(value) is not float:
        array = real_numbers(value, name)
        if array.ndim:
            raise TypeError(f"{name} must be a real scalar, got shape {array.shape}")
        value = float(array)
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}")
    return value


def complex_scalar(value: Any, name: str) -> complex:
    array = numbers(value, name)
    return complex(real_scalar(array.real, name), real_scalar(array.imag, name))


def worker_count(workers: Any) -> int:
    """As in scipy.fft, but never more than the cores that this process may use."""
    if workers is None:
        fft = sys.modules.get("scipy.fft")  # unless it is loaded, nobody has called set_workers
        workers = fft.get_workers() if fft else 1
    count = integer(workers, "workers")
    if count == 1:
        return 1
    cores = os.cpu_count() or 1
    if count == 0 or count < -cores:
        raise ValueError(f"workers must be positive, or from -1 to -{cores}, got {count}")
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else cores
    return min(count, usable) if count > 0 else max(1, usable + 1 + count)


def default_worker_count(workers: Any) -> int:
    """The same, or for "auto" all cores that neither MPI nor the environment gives to others."""
    if not isinstance(workers, str):
        return worker_count(workers)
    choice(workers, "workers, if it is no number,", ["auto"])
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        return 1
    # OpenMP's may list a number for each level of nesting.
    limits = (os.environ.get(f"{name}_NUM_THREADS", "").split(",")[0] for name in ("NUMBA", "OMP"))
    return max(1, min([worker_count(-1), *(int(n) for n in limits if n.strip().isdecimal())]))


def numbers(value: Any, name: str, real: bool = False) -> Array:
    """``value`` as an array of a supported dtype, without a copy if it is one already."""
    if type(value) is np.ndarray and value.dtype is FLOAT64:
        return value
    if any(kind.__name__ in ("BPoly", "PPoly") for kind in type(value).__mro__):
        raise TypeError(
            f"{name} must be an array, got a {type(value).__name__} object. For a BPoly pass its "
            "coefficients `.c` with axis=0; convert a PPoly with BPoly.from_power_basis first"
        )
    try:
        array = np.asanyarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    unmasked(array, name)
    unmasked(value, name)
    dtype = array.dtype
    if dtype.kind not in "biu" and (dtype.kind, dtype.itemsize) not in _KEPT:
        came = "long double" if dtype.char in "gG" else "strings" if dtype.kind in "SUT" else ""
        floats = "float32, float64" if real else "float32, float64, complex64, complex128"
        raise TypeError(
            f"{name} must hold {floats}, integers or booleans, "
            f"got dtype {dtype}" + (f" ({came})" if came else _way_out(value, name, dtype))
        )
    return np.asarray(array)


def unmasked(value: Any, name: str) -> None:
    if (isinstance(value, np.ndarray) and np.ma.is_masked(value)) or _has_masked_items(value):
        raise ValueError(f"{name} has masked entries: fill them or drop their elements")


def _has_masked_items(value: Any) -> bool:
    """NumPy drops the masks of what it finds in a list."""
    if not isinstance(value, list | tuple):
        return False
    return any(
        np.ma.is_masked(np.asanyarray(item))
        if hasattr(item, "__array__")
        else _has_masked_items(item)
        for item in value
        if type(item) is not float
    )


def _way_out(value: Any, name: str, dtype: np.dtype[Any]) -> str:
    """Advice on a container of which NumPy has made objects."""
    if dtype.kind != "O" or value is None or isinstance(value, np.ndarray):
        return ""
    ways = {"toarray": ".toarray()", "to_numpy": ".to_numpy(dtype=float)", "todense": ".todense()"}
    way = next((name + ways[method] for method in ways if hasattr(value, method)), "")
    container = f"{type(value).__module__.partition('.')[0]}.{type(value).__name__}"
    container = container.removeprefix("builtins.")
    return f", which is what NumPy makes of this {container}. Pass {way or 'an array of floats'}"


def real_numbers(value: Any, name: str) -> Array:
    array = numbers(value, name, real=True)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, got dtype {array.dtype}")
    return array


def batch(value: Any, name: str, axis: Any) -> tuple[Array, int]:
    """An array of elements, and the axis of their coefficients counted from the front."""
    array = value if type(value) is np.ndarray and value.dtype is FLOAT64 else numbers(value, name)
    ndim, axis = array.ndim, axis if type(axis) is int else integer(axis, "axis")
    if not -ndim <= axis < ndim:
        if ndim == 0:
            raise ValueError(f"{name} must have an axis of coefficients, got the scalar {array}")
        raise np.exceptions.AxisError(axis, ndim, name)
    return array, axis % ndim


def wrong_size(
    array: Array, name: str, axis: int, expected: str, sizes: Collection[int]
) -> ValueError:
    message = f"{name} must have {expected} along axis {axis}, got shape {array.shape}"
    fitting = [(size, other) for other, size in enumerate(array.shape) if size in sizes]
    if fitting:
        message += f". Did you mean axis={min(fitting)[1]}?"
    return ValueError(message)


def length(array: Array, name: str, axis: int, size: int) -> None:
    if array.shape[axis] != size:
        expected = f"{size} {'coefficients' if name in 'abc' else 'values'}"
        raise wrong_size(array, name, axis, expected, [size])


def result_dtype(array: Array) -> np.dtype[Any]:
    if array.dtype is FLOAT64:
        return FLOAT64
    return np.dtype(array.dtype.type) if array.dtype.kind in "fc" else FLOAT64


def output(out: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """``out`` as a plain array that can take the result."""
    if type(out) is not np.ndarray:
        if not isinstance(out, np.ndarray):
            raise TypeError(f"out must be a NumPy array, got {type(out).__name__}")
        out = numbers(out, "out")
    if out.shape != shape:
        raise ValueError(f"out must have shape {shape}, got {out.shape}")
    if out.dtype is not dtype and out.dtype.newbyteorder("=") != dtype:
        raise TypeError(f"out must have dtype {dtype}, got {out.dtype}")
    flags = out.flags
    if not flags.forc and _overlaps_itself(out):
        raise ValueError(f"out must not overlap itself, got shape {shape}, strides {out.strides}")
    if not flags.writeable:
        raise ValueError("out must be writable, got a read-only array")
    return out


def _overlaps_itself(array: Array) -> bool:
    """Two entries coincide only if they first differ on some axis, where one has index 0."""
    for axis in range(array.ndim):
        front = array[(0,) * axis]
        if np.shares_memory(front[:1], front[1:]):
            return True
    return False


def per_element(value: Any, name: str, batch_shape: tuple[int, ...]) -> Array:
    array = real_numbers(value, name)
    if array.shape != batch_shape[: array.ndim]:
        raise ValueError(
            f"{name} must be a scalar or match the leading axes of the batch shape "
            f"{batch_shape}, got shape {array.shape}"
        )
    return array


def elements_first(array: Array, name: str, axis: int, nelements: int) -> None:
    if (array.shape[:axis] + array.shape[axis + 1 :])[:1] != (nelements,):
        raise ValueError(
            f"{name} must have the mesh's {nelements} elements along its first axis other than "
            f"axis {axis}, got shape {array.shape}"
        )


def weights(weight: Any, shape: tuple[int, ...], axis: int) -> tuple[Array, bool]:
    """The weights, which broadcast to ``shape``, and whether a warning about them was given."""
    array = real_numbers(weight, "weight")

    def fits(candidate: tuple[int, ...]) -> bool:
        pairs = zip(candidate[::-1], shape[::-1], strict=False)
        return len(candidate) <= len(shape) and all(have in (1, want) for have, want in pairs)

    # The other reading: like a jacobian, it belongs to the leading axes of the batch.
    missing, last = len(shape) - array.ndim, axis == len(shape) - 1
    kept = array.ndim - last
    leading = array.shape[:kept] + (1,) * missing + array.shape[kept:]
    differs = leading != (1,) * missing + array.shape and (last or axis < array.ndim)
    spelling = f"weight[{', '.join([':'] * kept + ['None'] * missing)}]"
    if not fits(array.shape):
        raise ValueError(
            f"weight must broadcast to shape {shape}, with one value for each of the "
            f"{shape[axis]} quadrature points along axis {axis}, got shape {array.shape}"
            + (
                f". To share it between fields, pass {spelling}"
                if differs and fits(leading)
                else ""
            )
        )
    if ambiguous := differs and fits(leading):
        warn(
            f"weight of shape {array.shape} is matched to the last axes of {shape}, by NumPy's "
            f"rules, but fits the first ones too. Pass {spelling} to give it to the elements, or "
            f"weight[{', '.join(['None'] * missing)}] to keep this reading",
            UserWarning,
        )
    return array, ambiguous


def positive(array: Array, name: str) -> None:
    # An axis that is broadcast has one value, however long it is.
    array = array[(*(slice(None if stride else 1) for stride in array.strides), ...)]
    if array.size and not (float(array.min()) >= SMALLEST and array.max() < np.inf):
        invalid = ~((array.astype(float) >= SMALLEST) & np.isfinite(array))
        index = np.unravel_index(np.argmax(invalid), array.shape)
        raise NotPositiveError(name, float(array[index]), *map(int, index))


class NotPositiveError(ValueError):
    """Takes the name, the value and its index: compiled code cannot format a message."""

    def __str__(self) -> str:
        name, value, *index = self.args
        message = f"{name} must be positive and finite"
        if 0 < value < SMALLEST:
            message += " and not subnormal"
        place = ", ".join(map(str, index))
        return f"{message}, got {name}[{place}] = {value}" if index else f"{message}, got {value}"


def optional(module: str, extra: str, purpose: str) -> Any:
    """A package that only some users need."""
    try:
        with global_compiler_lock:  # as in `imported`
            return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{package} is needed {purpose}: run `pip install {package}`, or install this library "
            f"with its extra, `pip install '.[{extra}]'`"
        ) from error


def warn_inaccurate(message: str) -> None:
    warn(message, imported("scipy.linalg").LinAlgWarning)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the first caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__package__")).split(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
