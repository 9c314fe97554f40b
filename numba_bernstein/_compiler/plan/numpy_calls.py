"""NumPy's ufuncs and functions on traced values.

Only what is on a list here is accepted, keywords too. An array of objects has no dtype to say
whether it holds truths or numbers, so it holds truths if all its entries are, and else none.
"""

import contextlib
import contextvars
import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from . import symbols
from .symbols import converted, each, holds_truths, like_entries_of

_CLIP = (np._core if np.lib.NumpyVersion(np.__version__) >= "2.0.0" else np.core).umath.clip  # type: ignore[attr-defined]
_ALSO_IN_SCIPY = {"cbrt", "exp2", "expm1", "log1p"}
_KEYWORDS = {
    "__call__": {"casting", "order", "subok"},
    "outer": {"casting", "order", "subok"},
    "reduce": {"axis", "keepdims", "initial"},
    "accumulate": {"axis"},
    "product": {"axis", "axes", "keepdims", "casting", "order", "subok"},
}
"""Beside ``out``, ``dtype`` and ``where=True``."""

_TESTS = {*symbols.COMPARISONS, "isnan", "isinf", "isfinite", "signbit"}
"""Their ``dtype`` is that of the result alone."""

_REARRANGING = {
    "sum", "prod", "mean", "max", "min", "amax", "amin", "any", "all", "cumsum", "diag", "outer",
    "concatenate", "stack", "hstack", "vstack", "column_stack", "append", "insert", "delete",
    "split", "roll", "flip", "take", "reshape", "ravel", "squeeze", "transpose", "moveaxis",
    "swapaxes", "expand_dims", "broadcast_to", "atleast_1d", "atleast_2d", "copy", "tile",
    "repeat", "array_split", "diagonal", "shape", "size", "ndim",
}  # fmt: skip
"""NumPy's own code for these works on objects, and passes its keywords on to the ufuncs."""
_COUNTING = {"trace", "polyval", "cross"}
"""The same, once truths have become numbers."""
_LOGICAL = {"dot", "vdot", "inner", "einsum", "tensordot", "diff"}
"""And these give truths again, if they were given nothing else."""

_float_writes: contextvars.ContextVar[Callable[[np.ndarray], None] | None] = contextvars.ContextVar(
    "float_writes", default=None
)


@contextlib.contextmanager
def float_writes(filler: float | None) -> Iterator[list[Any]]:
    """Lists the arrays of floats that were to take a traced value, and fills them meanwhile.

    Such an array cannot take it. After ``s += u`` the name has the right value all the same, but
    whoever else holds the array sees stale numbers. A result that depends on the filler read them.
    """
    written: list[tuple[np.ndarray, np.ndarray]] = []

    def note(array: np.ndarray) -> None:
        written.append((array, array.copy()))
        if filler is not None:
            array[...] = filler

    token = _float_writes.set(note)
    try:
        yield written
    finally:
        _float_writes.reset(token)
        for array, contents in reversed(written):
            array[...] = contents


def call_ufunc(ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]) -> Any:
    name = _name_of(ufunc)
    out, *more_outs = options.pop("out", (None,))
    kind = "product" if name in ("matmul", "vecdot") else method
    if kind not in _KEYWORDS or more_outs:
        raise symbols.UntraceableError(
            f"calls np.{name}.{method}, which is not supported. Use a loop"
        )
    if options.pop("where", True) is not True:
        raise symbols.UntraceableError(f"calls np.{name} with where=. Use np.where")
    dtype = options.pop("dtype", None)
    if unknown := set(options) - _KEYWORDS[kind]:
        raise symbols.UntraceableError(
            f"calls np.{name} with {min(unknown)}=, which is not supported. Leave it out"
        )
    if dtype is not None and name not in _TESTS:
        inputs = [converted(dtype, array) for array in inputs]
    if kind == "product":
        result = _on_numbers(ufunc, inputs, options, truths_again=True)
    elif kind == "__call__":
        result = each(functools.partial(symbols.apply, name), *inputs)
    else:
        result = _pairwise(ufunc, method, inputs, options, counts=dtype is None)
    return result if out is None else _written(out, result)


def _name_of(ufunc: np.ufunc) -> str:
    name = ufunc.__name__
    scipys = (
        getattr(sys.modules.get("scipy.special"), name, None) if name in _ALSO_IN_SCIPY else None
    )
    if not any(ufunc is known for known in (getattr(np, name, None), _CLIP, scipys)):
        raise symbols.UntraceableError(
            f"calls the ufunc {name!r}, which is not NumPy's own. Write it as a plain function, "
            "with arithmetic, np.where and NumPy's usual ufuncs"
        )
    return name


def _pairwise(ufunc: np.ufunc, method: str, inputs: Any, options: Any, counts: bool) -> Any:
    name = ufunc.__name__
    if method == "outer":
        options = {}
    elif name in symbols.LOGIC:
        inputs = [each(symbols.truth, array) for array in inputs]
    elif counts and name in ("add", "multiply"):  # NumPy's sums of truths are integers
        inputs = [each(symbols.number, array) for array in inputs]
    if method == "reduce" and name == "hypot":  # on objects, a single entry would stay as it is
        options = {"initial": 0.0} | options
    arrays = [symbols.as_objects(array) for array in inputs]
    pairwise = np.frompyfunc(functools.partial(symbols.apply, name), 2, 1, identity=ufunc.identity)
    return symbols.as_symbols(getattr(pairwise, method)(*arrays, **options))


def _on_numbers(function: Any, arguments: Any, options: Any, truths_again: bool) -> Any:
    def is_array(argument: Any) -> bool:
        return isinstance(argument, np.ndarray | symbols.Symbol)

    traced = [a for a in arguments if is_array(a)]
    plain = [symbols.as_objects(each(symbols.number, a)) if is_array(a) else a for a in arguments]
    result = symbols.as_symbols(function(*plain, **options))
    operands = arguments[:2] if function.__name__ == "tensordot" else arguments
    operands = arguments[:1] if function.__name__ == "diff" else operands
    others = [a for a in operands if not is_array(a) and not isinstance(a, str)]
    if truths_again and all(map(holds_truths, traced + others)):
        return each(symbols.truth, result)
    return result


def _written(out: Any, result: Any) -> Any:
    if isinstance(out, np.ndarray) and out.dtype == object:
        out[...] = symbols.as_objects(like_entries_of(out, result))
        return out
    if isinstance(out, np.ndarray):
        if note := _float_writes.get():
            note(out)
        stored = converted(out.dtype, result)
        return symbols.as_symbols(np.broadcast_to(symbols.as_objects(stored), out.shape).copy())
    return result  # as for a number, `a += b` gives the name a new value


def call_function(function: Any, arguments: Any, options: Any) -> Any:
    name = function.__name__
    if getattr(np.linalg if name == "norm" else np, name, None) is not function:
        name = f"{function.__module__.removeprefix('numpy.')}.{name}"
    if name in OUR_OWN:
        return OUR_OWN[name](*arguments, **options)
    if name.removeprefix("linalg.") in _COUNTING | _LOGICAL | _REARRANGING:  # alike on vectors
        name = name.removeprefix("linalg.")
    if name in _COUNTING | _LOGICAL:
        out = options.pop("out", None)
        if name == "dot" and len(arguments) == 3:
            *arguments, out = arguments
        result = _on_numbers(function._implementation, arguments, options, name in _LOGICAL)
        return result if out is None else _written(out, result)
    if name not in _REARRANGING:
        raise symbols.UntraceableError(
            f"calls np.{name}, which is not supported. Write it with arithmetic, "
            "np.where and NumPy's usual ufuncs"
        )
    arrays = [
        symbols.as_objects(a).view(symbols.SymbolArray) if isinstance(a, symbols.Symbol) else a
        for a in arguments
    ]
    return symbols.as_symbols(function._implementation(*arrays, **options))


def _where(condition: Any, *choices: Any) -> Any:
    if len(choices) != 2:
        raise symbols.UntraceableError("calls np.where with a condition alone. Give both choices")
    return each(functools.partial(symbols.apply, "where"), condition, *choices)


def _select(condlist: Any, choicelist: Any, default: Any = 0.0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def clip(
    a: Any,
    a_min: Any = None,
    a_max: Any = None,
    out: Any = None,
    *,
    min: Any = None,
    max: Any = None,
) -> Any:
    for extreme, bound in (
        (np.maximum, a_min),
        (np.maximum, min),
        (np.minimum, a_max),
        (np.minimum, max),
    ):
        if bound is not None:
            a = extreme(a, bound)
    return a if out is None else _written(out, a)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    sizes = symbols.as_objects(each(symbols.number, x)).view(symbols.SymbolArray)
    naxes = sizes.ndim if axis is None else np.size(axis)
    options = {"axis": axis, "keepdims": keepdims}
    if ord is None or ord == ("fro" if naxes > 1 else 2):
        return np.sqrt(np.sum(sizes * sizes, **options))
    if naxes > 1 or ord == 0:
        raise symbols.UntraceableError(
            f"calls np.linalg.norm with ord={ord!r}. Write it with np.abs, np.sum and np.max"
        )
    if np.isinf(ord):
        return (np.max if ord > 0 else np.min)(abs(sizes), **options)
    return np.sum(abs(sizes) ** ord, **options) ** (1 / ord)


def _full_like(
    a: Any,
    fill_value: Any,
    dtype: Any = None,
    order: Any = "K",
    subok: Any = True,
    shape: Any = None,
) -> Any:
    value = like_entries_of(a, fill_value) if dtype is None else converted(dtype, fill_value)
    array = np.empty(np.shape(symbols.as_objects(a)) if shape is None else shape, object)
    array[...] = symbols.as_objects(value)
    return symbols.as_symbols(array)


def _filled_with(value: float) -> Callable[..., Any]:
    return lambda a, *arguments, **options: _full_like(a, value, *arguments, **options)


def _copyto(dst: Any, src: Any, casting: Any = None, where: Any = True) -> None:
    _written(dst, src if where is True else _where(where, src, dst))


OUR_OWN: dict[str, Callable[..., Any]] = {
    "where": _where,
    "select": _select,
    "clip": clip,
    "norm": _norm,
    "copyto": _copyto,
    "full_like": _full_like,
    "zeros_like": _filled_with(0.0),
    "empty_like": _filled_with(0.0),
    "ones_like": _filled_with(1.0),
}
symbols.HANDLERS.update(ufunc=call_ufunc, function=call_function)
