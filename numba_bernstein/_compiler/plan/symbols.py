"""Numbers that are not known yet. NumPy code that runs on them leaves a record of what it did.

A `Symbol` is one such number, and `SymbolArray` an array of them. Whatever NumPy offers beyond a
few primitive operations is spelled out in those here.
"""

import dis
import functools
import math
import sys
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

LIBRARY = {
    name: name.replace("arc", "a").replace("power", "pow")
    for name in [
        "exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "cbrt", "hypot", "power", "fmod",
        "sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2",
        "sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh",
    ]
}  # fmt: skip
"""The ufuncs that the C library computes, with its names for them."""
COMPARISONS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}
_ARITHMETIC = {
    "add", "subtract", "multiply", "divide", "negative", "absolute", "sqrt", "maximum", "minimum",
    "copysign", "floor", "ceil", "rint", "trunc", *LIBRARY,
}  # fmt: skip
LOGIC = {"logical_and", "logical_or", "logical_xor", "logical_not"}
_ON_TRUTHS = {
    "bitwise_and": "logical_and", "bitwise_or": "logical_or", "bitwise_xor": "logical_xor",
    "invert": "logical_not", "add": "logical_or", "multiply": "logical_and",
    "maximum": "logical_or", "minimum": "logical_and", "fmax": "logical_or", "fmin": "logical_and",
}  # fmt: skip

HANDLERS: dict[str, Callable[..., Any]] = {}
"""For NumPy's "ufunc" and "function" calls on symbols. `numpy_calls` enters them."""


class UntraceableError(TypeError):
    """Says what the code did, and the way out."""


class Symbol(NDArrayOperatorsMixin):
    """The ``operation`` is a ufunc's name, "where", or "variable" with its one label.

    It stands for a scalar of NumPy; or if it is ``native`` for a float or a bool of Python, whose
    truths add up like integers.
    """

    __slots__ = ("arguments", "native", "operation")
    shape, ndim, size = (), 0, 1

    def __init__(self, operation: str, *arguments: Any, native: bool = False) -> None:
        self.operation = operation
        self.arguments = arguments
        self.native = native

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        by_operator = sys._getframe(1).f_globals is _OPERATORS
        if by_operator and all(isinstance(x, Symbol) or type(x) in _NATIVE for x in inputs):
            return _operate(ufunc.__name__, inputs)
        return HANDLERS["ufunc"](ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return HANDLERS["function"](function, arguments, options)

    def __getattr__(self, name: str) -> Any:
        if name in _ARRAY_METHODS:
            return getattr(as_objects(self).view(SymbolArray), name)
        # On a plain array of objects, NumPy looks for a method of the ufunc's name.
        if isinstance(ufunc := getattr(np, name, None) if name[0] != "_" else None, np.ufunc):
            return functools.partial(ufunc, self)
        raise AttributeError(f"a traced number has no attribute {name!r}: use NumPy's functions")

    def __getitem__(self, key: Any) -> Any:
        return as_objects(self).view(SymbolArray)[key]

    def __iter__(self) -> NoReturn:
        raise TypeError("a single number cannot be unpacked or looped over")

    def __bool__(self) -> NoReturn:
        raise UntraceableError(
            "asks whether a value is true, as `if`, `and`, `or`, `max`, `min` and a mask as an "
            "index do. Use np.where, & and |, np.maximum and np.minimum; on several values, join "
            "them with np.stack"
        )

    def __float__(self) -> NoReturn:
        raise UntraceableError(
            "turns a value into a Python number, as the functions of `math` do, or an assignment "
            "to an array of floats. Use NumPy's, such as np.sqrt; and a list, or np.zeros_like(u)"
        )

    __int__ = __index__ = __complex__ = __round__ = __float__


_OPERATORS = vars(sys.modules[NDArrayOperatorsMixin.__add__.__module__])
_NATIVE = float, int, bool
_ARRAY_METHODS = {
    "astype", "clip", "sum", "prod", "mean", "max", "min", "any", "all", "copy", "reshape", "ravel",
    "flatten", "squeeze", "T", "real",
}  # fmt: skip
_COUNTING_CALLERS = {"_wrapreduction", "_sum", "_mean", "_wrapit"}
"""Where NumPy sums a list, in which it would have counted the truths."""


def _operate(name: str, inputs: tuple[Any, ...]) -> Any:
    """One of Python's operators on single numbers."""
    native = all(not isinstance(x, Symbol) or x.native for x in inputs)
    if native and name == "invert":
        raise UntraceableError(
            "applies ~ to a comparison of plain numbers, such as t, where Python gives -1 or -2. "
            "Use np.logical_not"
        )
    on_truths = name in ("add", "multiply") and all(map(is_truth, inputs))
    if on_truths and (native or (name == "add" and _counts_truths())):
        inputs = tuple(map(number, inputs))
    result = apply(name, *inputs)
    if not isinstance(result, Symbol):
        return as_symbols(result)
    return Symbol(result.operation, *result.arguments, native=native)


def _counts_truths() -> bool:
    """Whether a sum of two truths is 2, as in ``np.sum([a, b])``, or true, as in ``a + b``.

    NumPy makes an array of objects from such a list, and adds its entries with the same ``+``. Only
    the caller tells the two apart.
    """
    frame: Any = sys._getframe(3)
    while frame.f_globals is _OPERATORS:
        frame = frame.f_back
    if dis.opname[frame.f_code.co_code[frame.f_lasti]] == "BINARY_OP":
        return False
    if frame.f_code.co_name in _COUNTING_CALLERS:
        return True
    raise UntraceableError(
        "adds truths in a way that could count them or join them. Use np.sum(np.stack(…)) to "
        "count, and | to join"
    )


class SymbolArray(np.ndarray):
    """An array of objects, each a `Symbol` or a constant."""

    def astype(self, dtype: Any, *options: Any, **more: Any) -> Any:
        return converted(dtype, super().astype(object))

    def fill(self, value: Any) -> None:
        self[...] = value

    def __getitem__(self, key: Any) -> Any:
        if _is_traced(key):
            raise UntraceableError("picks entries by a mask or an index that varies. Use np.where")
        return super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        if _is_traced(key):
            if np.shape(key) != self.shape or np.ndim(value) or not holds_truths(key):
                raise UntraceableError("assigns by a mask or an index that varies. Use np.where")
            value = np.where(key, value, self)
            key = ...
        entries = like_entries_of(self, value)
        super().__setitem__(key, entries)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return HANDLERS["ufunc"](ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return HANDLERS["function"](function, arguments, options)


def _is_traced(key: Any) -> bool:
    return any(
        isinstance(part, Symbol | SymbolArray) for part in (key if type(key) is tuple else [key])
    )


def variable(label: Any, native: bool = False) -> Symbol:
    return Symbol("variable", label, native=native)


def rounded(value: Any) -> Any:
    """The same number. If it is a product, no sum fuses with it."""
    return Symbol("positive", value) if isinstance(value, Symbol) else value


def as_objects(value: Any) -> Any:
    """A plain array of objects, so that NumPy does not hand it back to us."""
    if isinstance(value, Symbol):
        array = np.empty((), object)
        array[()] = value
        return array
    return np.asarray(value, object)


def as_symbols(value: Any) -> Any:
    """As NumPy would give it: constants are its scalars, and truths beside numbers are numbers."""
    if isinstance(value, list | tuple):
        return type(value)(map(as_symbols, value))
    if type(value) in (float, bool):
        return np.array(value)[()]
    if not (isinstance(value, np.ndarray) and value.dtype == object):
        return value
    if not value.ndim:
        return as_symbols(value.item())
    entries = np.asarray(value)
    truths = list(map(is_truth, entries.flat))
    if any(truths) != all(truths) or any(type(entry) in _NATIVE for entry in entries.flat):
        convert = _plain if all(truths) else number
        converted = [as_symbols(convert(entry)) for entry in entries.flat]
        return np.fromiter(converted, object).reshape(value.shape).view(SymbolArray)
    return value.view(SymbolArray)


def each(operation: Callable[..., Any], *inputs: Any) -> Any:
    arrays = (as_objects(as_symbols(as_objects(array))) for array in inputs)
    return as_symbols(np.frompyfunc(operation, len(inputs), 1)(*arrays))


def holds_truths(array: Any) -> bool:
    entries = as_objects(array)
    return bool(entries.size) and all(map(is_truth, entries.flat))


def like_entries_of(array: Any, value: Any) -> Any:
    """``value`` as ``array`` would store it."""
    return each(truth if holds_truths(array) else number, value)


def converted(dtype: Any, value: Any) -> Any:
    """The dtype of objects is what ``u.dtype`` gives, and so stands for float."""
    if np.dtype(dtype) not in (float, bool, object):
        raise UntraceableError(f"converts a value to {np.dtype(dtype)}. Use float, or np.trunc")
    return each(truth if np.dtype(dtype) == np.bool_ else number, value)


def _plain(value: Any) -> Any:
    """A symbol, a float or a bool."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, Symbol):
        return value
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, int | float | np.integer | np.floating):
        raise UntraceableError(f"gives {value!r} where a real number belongs")
    return float(value)


def is_truth(value: Any) -> bool:
    if isinstance(value, Symbol):
        return value.operation in COMPARISONS or value.operation in LOGIC
    return isinstance(value, bool | np.bool_)


def number(value: Any) -> Any:
    value = _plain(value)
    if not is_truth(value):
        return value
    return Symbol("where", value, 1.0, 0.0) if isinstance(value, Symbol) else float(value)


def truth(value: Any) -> Any:
    value = _plain(value)
    return value if is_truth(value) else apply("not_equal", value, 0.0)


def apply(name: str, *given: Any) -> Any:
    """One operation on single numbers."""
    values = list(map(_plain, given))
    if name == "where":
        condition, *choices = truth(values[0]), *map(number, values[1:])
        chosen = (
            Symbol(name, condition, *choices)
            if isinstance(condition, Symbol)
            else choices[not condition]
        )
        return truth(chosen) if all(map(is_truth, values[1:])) else chosen
    if name in _ON_TRUTHS and all(map(is_truth, values)):
        name = _ON_TRUTHS[name]
    if name == "absolute" and is_truth(values[0]):
        return values[0]
    if name in _SPELLED_OUT:
        return _plain(_SPELLED_OUT[name](*map(number, values)))
    if name not in LOGIC and name not in _ARITHMETIC and name not in COMPARISONS:
        raise UntraceableError(
            f"calls the ufunc {name!r}, which is not supported. Write it with arithmetic, "
            "np.where, powers, exp, log and the trigonometric and hyperbolic functions"
        )
    values = list(map(truth if name in LOGIC else number, values))
    if not any(isinstance(value, Symbol) for value in values):
        with np.errstate(all="ignore"):
            return _plain(getattr(np, name)(*values))
    return _simplified(name, *values)


def _simplified(name: str, a: Any, *others: Any) -> Any:
    """Constants that leave nothing to compute, such as the zeros of a matrix."""
    b = others[0] if others else None
    if not isinstance(a, Symbol) and (name in LOGIC or name in ("add", "multiply")):
        a, b = b, a
    if isinstance(b, bool):
        return {"logical_and": (False, a), "logical_or": (a, True)}.get(
            name, (a, Symbol("logical_not", a))
        )[b]
    if isinstance(b, float):
        if (b == 0 and name in ("add", "subtract")) or (b == 1 and name in ("multiply", "power")):
            return a
        if b == 0 and name in ("multiply", "power"):
            return float(name == "power")
        if name == "divide" and _is_power_of_two(b):
            return apply("multiply", a, 1 / b)
        if name == "power" and b in (-2, -1, -0.5):
            return 1 / a**-b
        if name == "power" and b in (0.5, 1.5, 2, 3, 4):
            return np.sqrt(a) * a ** (b - 0.5) if b % 1 else a ** (b // 2) * a ** (b - b // 2)
    if name == "divide" and isinstance(b, Symbol) and b.operation == "multiply":
        divisor, factor = b.arguments
        if isinstance(factor, float) and _is_power_of_two(factor):  # to share the divisor
            return apply(name, a, divisor) / factor
    return Symbol(name, a) if b is None else Symbol(name, a, b)


def _is_power_of_two(value: float) -> bool:
    """And a moderate one, by which scaling is exact."""
    return 1e-9 < abs(value) < 1e9 and abs(math.frexp(value)[0]) == 0.5


def _remainder(a: Any, b: Any) -> Any:
    rest = np.fmod(a, b)
    return np.where(rest * np.sign(b) < 0, rest + b, rest)


def _floor_divide(a: Any, b: Any) -> Any:
    rest = np.where(b == 0, 0.0, np.fmod(a, b))
    return np.rint(np.divide(a - rest, b)) - np.where(rest * np.sign(b) < 0, 1.0, 0.0)


def _logaddexp(a: Any, b: Any) -> Any:
    """The gap takes the side that `maximum` takes, so that the derivative is right at a tie."""
    gap = np.where(a > b, b - a, a - b)
    return np.maximum(a, b) + np.log1p(np.exp(np.where(gap == gap, gap, 0.0)))  # ∞ - ∞ is NaN


_SPELLED_OUT: dict[str, Callable[..., Any]] = {
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "fabs": np.absolute,
    "square": lambda a: a * a,
    "reciprocal": lambda a: np.divide(1.0, a),
    "float_power": np.power,
    "clip": lambda a, low, high: np.minimum(np.maximum(a, low), high),
    "sign": lambda a: np.where(a > 0, 1.0, np.where(a < 0, -1.0, a)),
    "heaviside": lambda a, b: np.where(a > 0, 1.0, np.where(a < 0, 0.0, np.where(a == 0, b, a))),
    "fmax": lambda a, b: np.where((a > b) | (b != b), a, b),
    "fmin": lambda a, b: np.where((a < b) | (b != b), a, b),
    "isnan": lambda a: a != a,
    "isinf": lambda a: abs(a) == np.inf,
    "isfinite": lambda a: abs(a) < np.inf,
    "signbit": lambda a: np.copysign(1.0, a) < 0,
    "remainder": _remainder,
    "floor_divide": _floor_divide,
    "logaddexp": _logaddexp,
    **dict.fromkeys(["deg2rad", "radians"], lambda a: a * (np.pi / 180)),
    **dict.fromkeys(["rad2deg", "degrees"], lambda a: a * (180 / np.pi)),
}
