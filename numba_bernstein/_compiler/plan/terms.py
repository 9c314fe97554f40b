"""Numbers that are not known yet. NumPy code that runs on them leaves a record of what it did.

A `Term` is one such number, and `Terms` an array of them. Whatever NumPy offers beyond a few
primitive operations is spelled out in those here.
"""

import functools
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
_LOGIC = {"logical_and", "logical_or", "logical_xor", "logical_not"}
_ON_TRUTHS = {
    "bitwise_and": "logical_and", "bitwise_or": "logical_or", "bitwise_xor": "logical_xor",
    "invert": "logical_not", "add": "logical_or", "multiply": "logical_and",
}  # fmt: skip


class UntraceableError(TypeError):
    """Says what the code did, and the way out."""


class Term(NDArrayOperatorsMixin):
    """The ``operation`` is a ufunc's name, "where", or "variable" with its one label."""

    __slots__ = ("arguments", "operation")
    shape, ndim, size = (), 0, 1

    def __init__(self, operation: str, *arguments: Any) -> None:
        self.operation, self.arguments = operation, arguments

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _function(function, arguments, options)

    def __getattr__(self, name: str) -> Any:
        """For a plain array of objects, on which NumPy looks for a method of the ufunc's name."""
        if isinstance(ufunc := getattr(np, name, None) if name[0] != "_" else None, np.ufunc):
            return functools.partial(ufunc, self)
        raise AttributeError(f"a traced number has no attribute {name!r}: use NumPy's functions")

    def clip(self, low: Any = None, high: Any = None) -> Any:
        return _clip(self, low, high)

    def astype(self, dtype: Any) -> Any:
        return _converted(dtype, self)

    def __bool__(self) -> NoReturn:
        raise UntraceableError(
            "asks whether a value is true, as `if`, `and`, `or`, `max` and `min` do. Use np.where, "
            "& and |, np.maximum and np.minimum; on several values, join them with np.stack"
        )

    def __float__(self) -> NoReturn:
        raise UntraceableError(
            "turns a value into a Python number, as the functions of `math` do, or an assignment "
            "to an array of floats. Use NumPy's, such as np.sqrt; and a list, or np.zeros_like(u)"
        )

    __int__ = __index__ = __complex__ = __round__ = __float__


class Terms(np.ndarray):
    """An array of objects, each a `Term` or a constant."""

    def astype(self, dtype: Any, *options: Any, **more: Any) -> Any:
        if np.dtype(dtype) == np.object_:
            return super().astype(dtype, *options, **more)
        return _each(functools.partial(_converted, dtype), self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _function(function, arguments, options)


def variable(label: Any) -> Term:
    return Term("variable", label)


def as_objects(value: Any) -> Any:
    """A plain array of objects, so that NumPy does not hand it back to us."""
    if isinstance(value, Term):
        array = np.empty((), object)
        array[()] = value
        return array
    return np.asarray(value, object)


def as_terms(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(as_terms, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Terms) if value.ndim else value.item()
    return value


def _each(operation: Callable[..., Any], *inputs: Any) -> Any:
    return as_terms(np.frompyfunc(operation, len(inputs), 1)(*map(as_objects, inputs)))


def _ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    (out,), name = options.pop("out", (None,)), ufunc.__name__
    options.pop("dtype", None)
    if options.pop("where", True) is not True:
        raise UntraceableError(f"calls np.{name} with where=. Use np.where")
    if name in ("matmul", "vecdot"):
        result = as_terms(ufunc(*(as_objects(_each(number, array)) for array in inputs)))
    elif method == "__call__":
        result = _each(functools.partial(apply, name), *inputs)
    elif method in ("reduce", "accumulate", "outer"):
        pairwise = np.frompyfunc(functools.partial(apply, name), 2, 1, identity=ufunc.identity)
        arrays = [as_objects(_each(truth if name in _LOGIC else number, array)) for array in inputs]
        if method == "reduce" and options.get("axis", 0) is None:
            arrays, options["axis"] = [arrays[0].ravel()], 0
        result = as_terms(getattr(pairwise, method)(*arrays, **options))
    else:
        raise UntraceableError(f"calls np.{name}.{method}, which is not supported. Use a loop")
    if isinstance(out, np.ndarray) and out.dtype == object:
        out[...] = result
        return out
    return result  # as for a number, `a += b` then gives the name a new value


def _function(function: Any, arguments: Any, options: Any) -> Any:
    if function is np.where and len(arguments) == 3:
        return _each(functools.partial(apply, "where"), *arguments)
    if function is np.clip:
        return _clip(
            *arguments, **{"high" if "max" in key else "low": v for key, v in options.items()}
        )
    if function is np.select:
        return _select(*arguments, **options)
    if function.__name__ not in _REARRANGING:
        raise UntraceableError(
            f"calls np.{function.__name__}, which is not supported. Write it with arithmetic, "
            "np.where and NumPy's usual ufuncs"
        )
    arrays = [as_objects(a) if isinstance(a, Term) else a for a in arguments]
    return as_terms(function._implementation(*arrays, **options))


_REARRANGING = {
    "sum", "prod", "mean", "max", "min", "amax", "amin", "any", "all", "cumsum", "diff", "norm",
    "dot", "vdot", "inner", "outer", "cross", "einsum", "tensordot", "trace", "diag", "polyval",
    "concatenate", "stack", "hstack", "vstack", "column_stack", "append", "insert", "delete",
    "split", "roll", "flip", "take", "reshape", "ravel", "squeeze", "transpose", "moveaxis",
    "swapaxes", "expand_dims", "broadcast_to", "atleast_1d", "atleast_2d", "copy", "copyto", "tile",
    "repeat", "zeros_like", "ones_like", "empty_like", "full_like", "shape", "size", "ndim",
}  # fmt: skip
"""NumPy's own code for these works on objects."""


def _select(condlist: Any, choicelist: Any, default: Any = 0.0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _each(functools.partial(apply, "where"), condition, choice, default)
    return default


def _clip(x: Any, low: Any = None, high: Any = None) -> Any:
    x = x if low is None else np.maximum(x, low)
    return x if high is None else np.minimum(x, high)


def _converted(dtype: Any, value: Any) -> Any:
    if np.dtype(dtype) not in (float, bool):
        raise UntraceableError(f"converts a value to {np.dtype(dtype)}. Use float, or np.trunc")
    return number(value) if np.dtype(dtype) == np.float64 else truth(value)


def _plain(value: Any) -> Any:
    """A term, a float or a bool."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, Term):
        return value
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, int | float | np.integer | np.floating):
        raise UntraceableError(f"gives {value!r} where a real number belongs")
    return float(value)


def is_truth(value: Any) -> bool:
    if isinstance(value, Term):
        return value.operation in COMPARISONS or value.operation in _LOGIC
    return isinstance(value, bool)


def number(value: Any) -> Any:
    value = _plain(value)
    if not is_truth(value):
        return value
    return Term("where", value, 1.0, 0.0) if isinstance(value, Term) else float(value)


def truth(value: Any) -> Any:
    value = _plain(value)
    return value if is_truth(value) else apply("not_equal", value, 0.0)


def apply(name: str, *given: Any) -> Any:
    """One operation on single numbers."""
    values = list(map(_plain, given))
    if name == "where":
        condition, *choices = truth(values[0]), *map(number, values[1:])
        chosen = (
            Term(name, condition, *choices)
            if isinstance(condition, Term)
            else choices[not condition]
        )
        return truth(chosen) if all(map(is_truth, values[1:])) else chosen
    if name in _ON_TRUTHS and all(map(is_truth, values)):
        name = _ON_TRUTHS[name]
    if name in _SPELLED_OUT:
        return _plain(_SPELLED_OUT[name](*map(number, values)))
    if name not in _LOGIC and name not in _ARITHMETIC and name not in COMPARISONS:
        raise UntraceableError(
            f"calls the ufunc {name!r}, which is not supported. Write it with arithmetic, "
            "np.where, powers, exp, log and the trigonometric and hyperbolic functions"
        )
    values = list(map(truth if name in _LOGIC else number, values))
    if not any(isinstance(value, Term) for value in values):
        with np.errstate(all="ignore"):
            return _plain(getattr(np, name)(*values))
    return _simplified(name, *values)


def _simplified(name: str, a: Any, *others: Any) -> Any:
    """Constants that leave nothing to compute, such as the zeros of a matrix."""
    b = others[0] if others else None
    if not isinstance(a, Term) and (name in _LOGIC or name in ("add", "multiply")):
        a, b = b, a
    if isinstance(b, bool):
        return {"logical_and": (False, a), "logical_or": (a, True)}.get(name, (a, ~a))[b]
    if isinstance(b, float):
        if (b == 0 and name in ("add", "subtract")) or (b == 1 and name in ("multiply", "power")):
            return a
        if b == 0 and name in ("multiply", "power"):
            return float(name == "power")
        if name == "divide" and 1e-300 < abs(b) < 1e300:
            return apply("multiply", a, 1 / b)
        if name == "power" and b in (-2, -1, -0.5):
            return 1 / a**-b
        if name == "power" and b in (0.5, 1.5, 2, 3, 4):
            return np.sqrt(a) * a ** (b - 0.5) if b % 1 else a ** (b // 2) * a ** (b - b // 2)
    if name == "divide" and isinstance(b, Term) and b.operation == "multiply":
        divisor, factor = b.arguments
        if isinstance(factor, float) and 1e-30 < abs(factor) < 1e30:  # to share the divisor
            return apply(name, a, divisor) / factor
    return Term(name, a) if b is None else Term(name, a, b)


def _remainder(a: Any, b: Any) -> Any:
    rest = np.fmod(a, b)
    return np.where(rest * np.sign(b) < 0, rest + b, rest)


_SPELLED_OUT: dict[str, Callable[..., Any]] = {
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "fabs": np.absolute,
    "square": lambda a: a * a,
    "reciprocal": lambda a: np.divide(1.0, a),
    "float_power": np.power,
    "clip": _clip,
    "sign": lambda a: np.where(a > 0, 1.0, np.where(a < 0, -1.0, a)),
    "heaviside": lambda a, b: np.where(a > 0, 1.0, np.where(a < 0, 0.0, np.where(a == 0, b, a))),
    "fmax": lambda a, b: np.where((a > b) | (b != b), a, b),
    "fmin": lambda a, b: np.where((a < b) | (b != b), a, b),
    "isnan": lambda a: a != a,
    "isinf": lambda a: abs(a) == np.inf,
    "isfinite": lambda a: abs(a) < np.inf,
    "signbit": lambda a: np.copysign(1.0, a) < 0,
    "remainder": _remainder,
    "floor_divide": lambda a, b: np.rint((a - _remainder(a, b)) / b),
    "logaddexp": lambda a, b: np.maximum(a, b) + np.log1p(np.exp(-abs(a - b))),
    **dict.fromkeys(["deg2rad", "radians"], lambda a: a * (np.pi / 180)),
    **dict.fromkeys(["rad2deg", "degrees"], lambda a: a * (180 / np.pi)),
}
