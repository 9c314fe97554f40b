"""The user's functions: called on unknown numbers, and then on plain ones, which must agree."""

import contextlib
import functools
import inspect
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._compiler.plan import Formula
from ..._compiler.plan.numpy_calls import float_writes
from ..._compiler.plan.symbols import UntraceableError, as_objects, as_symbols, is_truth, variable
from ..._mesh.grid import Grid
from ..._types import Floats
from .data import Data
from .inputs import Argument, Coordinate, Input, Number, Time
from .samples import Samples

LINEAR_IN_N = "Multiply every term by an entry of n, which need not be a unit vector"
_NPLAIN = 16
"""Calls on plain arrays."""
_FILLERS = np.nan, 12345.678, -12345.678
_WAYS_OUT = {
    "has no callable": "applies a ufunc to np.array([…]) of values and constants. Use np.stack",
    "no attribute 'sqrt'": "applies a ufunc to np.array([…]) of values and constants. Use np.stack",
    "used as indices": "picks entries by a mask or an index that varies. Use np.where",
    "nopython mode": "calls a function under @njit. Call its .py_func, or remove the decorator",
    "Cannot cast": "converts values to an array of floats. Use np.stack, or np.zeros_like(u)",
    "not supported for the input types": (
        "applies a ufunc to a list or np.array([…]) of values. Use np.stack"
    ),
}
"""Advice, by a part of the message with which NumPy or Numba refuses a traced value."""


class _Trace(NamedTuple):
    entries: list[Any]
    is_number: bool
    """Whether the result was a plain number, and no array of one."""
    written: list[tuple[np.ndarray, np.ndarray]]
    """The arrays of floats into which it wrote, with what they held before."""


@dataclass(frozen=True)
class _Call:
    name: str
    function: Any
    make_arguments: Callable[[Callable[[Input], Any]], dict[str, Any]]
    """It makes the call's arguments from a function that gives each input's value."""

    def traced(self, filler: float | None = None) -> _Trace:
        with np.errstate(all="ignore"), float_writes(filler) as written:
            result = self._result(_unknown)
            if result is None:
                raise UntraceableError("returns nothing. End it with `return`")
            is_number = not isinstance(result, list | tuple) and not as_objects(result).ndim
            return _Trace(list(_flattened(result)), is_number, written)

    def plain(self, value_of: Callable[[Input], Any], trace: _Trace) -> Floats | None:
        """None if it cannot be called so. Any array that it writes to is put back."""
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                result = np.array(list(_flattened(self._result(value_of))), float)
        except Exception:
            return None
        finally:
            for array, contents in reversed(trace.written):
                array[...] = contents
        return result if len(result) == len(trace.entries) else None

    def _result(self, value_of: Callable[[Input], Any]) -> Any:
        function = getattr(self.function, "py_func", self.function)
        return function(*self.make_arguments(value_of).values())


class Tracer:
    def __init__(self, nfields: int, grid: Grid, data: Data | None) -> None:
        self.samples = Samples(grid, data)
        self._nfields = nfields
        self._ncoordinates = grid.ncoordinates
        self.data = data
        self._kept: dict[str, tuple[_Call, Formula]] = {}
        """By name, so that a function which several terms need is traced once."""

    def changed(self) -> str | None:
        """The name of a function of the law that would now give another formula."""
        for call, formula in self._kept.values():
            with contextlib.suppress(Exception):  # a global may be gone
                if Formula.of(call.traced().entries) == formula:
                    continue
            return call.name
        return None

    def formula(
        self, name: str, parameters: str, function: Any, count: int | None, nsides: int = 1
    ) -> Formula:
        """Traces a function with ``count`` results. Its last arguments are each side's data."""
        if name not in self._kept:
            call = self._call(name, parameters, function, nsides)
            self._kept[name] = call, self._checked(call, count)[0]
        return self._kept[name][1]

    def conditions(
        self, name: str, parameters: str, functions: Mapping[str, Any] | None
    ) -> tuple[Formula, ...]:
        return tuple(
            self.formula(f"{name}[{key!r}]", parameters, function, self._nfields)
            for key, function in (functions or {}).items()
        )

    def quantities(self, name: str, function: Any, advice: str) -> Formula:
        """Traces a function of the state alone. As 0 or 1, a comparison would be of no use."""
        if name not in self._kept:
            formula, trace = self._checked(call := self._call(name, "u", function, 0), None)
            if any(map(is_truth, trace.entries)):
                raise TypeError(f"{name} returns a comparison. {advice}")
            self._kept[name] = call, formula
        return self._kept[name][1]

    def positive(self, function: Any) -> Formula | None:
        advice = "Return the quantity that must not be negative: u[0], and not u[0] >= 0"
        return None if function is None else self.quantities("positive", function, advice)

    def derived(self, f: Any) -> tuple[Formula, bool]:
        """The formula, and whether it gives a plain number. It need not take the data."""
        nsides = 1
        with contextlib.suppress(TypeError, ValueError):
            nsides = int(len(inspect.signature(f).parameters) != 4)
        formula, trace = self._checked(self._call("f", "u du x t", f, nsides), None)
        return formula, trace.is_number

    def check_linear(self, formula: Formula, name: str, argument: str, advice: str) -> None:
        """Tries linearity at random values of all sizes, half of them positive, so that some give a
        finite flux.
        """
        count = 2 * self.samples.count
        generator = np.random.default_rng(0)
        scales, signed = 10 ** generator.uniform(-4, 4, count), np.arange(count) % 2
        values = {
            label: scales * generator.uniform(-signed, 1) * 30.0 ** generator.integers(-1, 2, count)
            for label in formula.labels
        }

        def along(vector: Any) -> Any:
            given = values | {Argument(argument, i): entry for i, entry in enumerate(vector)}
            return formula.table(given.__getitem__, count)

        size = math.prod(self._shape(argument))
        vector = generator.normal(size=(size, count))
        with np.errstate(all="ignore"):
            parts = np.array(
                [v * along(unit) for v, unit in zip(vector, np.eye(size), strict=True)]
            )
            wrong = np.abs(along(vector) - parts.sum(axis=0)) > 1e-6 * np.abs(parts).sum(axis=0)
        # A few may be wrong by cancellation alone.
        if (fields := np.flatnonzero(wrong.sum(axis=1) > count // 100)).size:
            raise ValueError(
                f"{name} must be linear in {argument}, but its entry {fields[0]} is not. {advice}"
            )

    def _shape(self, parameter: str) -> tuple[int, ...]:
        vector = (self._ncoordinates,)
        shapes = {"n": vector, "x": vector, "du": (self._nfields, *vector), "t": ()}
        return shapes.get(parameter, (self._nfields,))

    def _call(self, name: str, parameters: str, function: Any, nsides: int) -> _Call:
        def make_arguments(value_of: Callable[[Input], Any]) -> dict[str, Any]:
            array = functools.partial(_array, plain=value_of is not _unknown)
            arguments = {}
            for parameter in parameters.split():
                shape = self._shape(parameter)
                labels = [_label(parameter, index) for index in range(math.prod(shape))]
                arguments[parameter] = array(list(map(value_of, labels)), shape)
            for side in ("data", "outer data")[: nsides if self.data else 0]:
                assert self.data
                arguments[side] = self.data.at_a_point(value_of, array, side != "data")
            return arguments

        return _Call(name, function, make_arguments)

    def _checked(self, call: _Call, count: int | None) -> tuple[Formula, _Trace]:
        with _explaining(call):
            trace = call.traced()
            formula = Formula.of(trace.entries)
            for filler in _FILLERS if trace.written else ():
                if Formula.of(call.traced(filler).entries) != formula:
                    raise UntraceableError(
                        "writes a value into an array of floats, which cannot hold it, and reads "
                        "that array again. Make the array with np.zeros_like(u), or build it with "
                        "np.stack"
                    )
            self._compare_with_plain_calls(call, trace, formula)
        if len(trace.entries) != (count or max(len(trace.entries), 1)):
            wanted = {None: "at least one number", 1: "one number"}.get(
                count, f"{count} numbers, one for each field"
            )
            raise ValueError(f"{call.name} must return {wanted}, got {len(trace.entries)}")
        return formula, trace

    def _compare_with_plain_calls(self, call: _Call, trace: _Trace, formula: Formula) -> None:
        expected = self.samples.table(formula)
        for k in range(_NPLAIN if trace.entries else 0):

            def value_of(label: Input, k: int = k) -> Any:
                value = self.samples.of(label)[k]
                return float(value) if isinstance(label, Time | Number) else value

            found = call.plain(value_of, trace)
            if found is None or np.allclose(expected[:, k], found, 1e-9, 0, equal_nan=True):
                continue
            # A product with the constant 0 is dropped, so NumPy alone may be without a number.
            with np.errstate(all="ignore"):
                near = abs(expected[:, k] - found) <= _rounding(formula, value_of)
            # A function that draws random numbers is fixed by its first call.
            if (wrong := np.isfinite(found) & ~near).any() and _is_repeatable(call, formula):
                entry = wrong.argmax()
                raise UntraceableError(
                    f"does something that cannot be traced: for one point, its entry {entry} is "
                    f"{found[entry]:.6g} with NumPy, but would be {expected[entry, k]:.6g}. Join "
                    "values with np.stack, not with np.array or a list; turn truths into numbers "
                    "with np.where; and assign results, without out= or writing through a view"
                )


def _is_repeatable(call: _Call, formula: Formula) -> bool:
    return Formula.of(call.traced().entries) == formula


def _rounding(formula: Formula, value_of: Callable[[Input], Any]) -> Floats:
    """How far another order of the operations, or a constant of float32, may move each result."""
    generator = np.random.default_rng(0)
    count = 16
    table = formula.table(
        lambda label: value_of(label) * (1 + 1e-6 * generator.uniform(-1, 1, count)), count
    )
    spread = np.fmax.reduce(table, axis=1) - np.fmin.reduce(table, axis=1)
    sizes = np.abs([value_of(label) for label in formula.labels])
    return 2 * spread + 1e-6 * np.fmax.reduce(abs(table), axis=1) + 1e-12 * sizes.max(initial=0)


def _label(parameter: str, index: int) -> Input:
    if parameter == "t":
        return Time()
    return Coordinate(index) if parameter == "x" else Argument(parameter, index)


def _unknown(label: Input) -> Any:
    return variable(label, native=isinstance(label, Time | Number))


def _array(entries: list[Any], shape: tuple[int, ...], plain: bool) -> Any:
    """An array of symbols, or of numbers. Without a shape it is the one entry."""
    if not shape:
        return entries[0]
    if plain:
        return np.reshape(entries, shape)
    return as_symbols(np.fromiter(entries, object).reshape(shape))


def _flattened(result: Any) -> Any:
    if isinstance(result, list | tuple):
        return (entry for part in result for entry in _flattened(part))
    return as_objects(result).flat


@contextlib.contextmanager
def _explaining(call: _Call) -> Iterator[None]:
    """An error names the function, and says what to write instead or how it is called."""
    arguments = call.make_arguments(_unknown)
    signature = f"{call.name}({', '.join(arguments)})"
    if not callable(call.function):
        kind_name = type(call.function).__name__
        raise TypeError(f"{call.name} must be a function, {signature}, got {kind_name}")
    try:
        yield
    except Exception as error:
        if way_out := _way_out(error):
            raise TypeError(f"{call.name} {way_out}") from error
        kind = TypeError if isinstance(error, TypeError) else ValueError
        shapes = ", ".join(
            f"{key} {np.shape(a)}" for key, a in arguments.items() if key in ("u", "du", "n", "x")
        )
        raise kind(
            f"{call.name} raised {type(error).__name__}: {error}. It is called as {signature}, "
            f"for one point, with the shapes {shapes}"
        ) from error


def _way_out(error: BaseException | None) -> str | None:
    if error is None or isinstance(error, UntraceableError):
        return None if error is None else str(error)
    found = (way for sign, way in _WAYS_OUT.items() if sign in str(error))
    return _way_out(error.__cause__) or next(found, None)
