"""The user's functions: called once on unknown numbers, and checked."""

import contextlib
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._compiler.plan import Formula
from .._compiler.plan.numpy_calls import float_writes
from .._compiler.plan.terms import UntraceableError, as_objects, as_terms, is_truth, variable
from .data import Data
from .inputs import Argument, Coordinate, Time
from .physics import SIGNATURES, DiffusivePart, Physics

_NSAMPLES = 512


class Tracer:
    def __init__(self, nfields: int, ncoordinates: int, data: Data | None) -> None:
        self._nfields = nfields
        self._ncoordinates = ncoordinates
        self._data = data

    def physics(self, arguments: Mapping[str, Any], diffusion: Mapping[str, Any] | None) -> Physics:
        """From the arguments of `dg.ConservationLaw`, and from those of its `dg.Diffusion`."""

        def optional(name: str, count: int | None) -> Formula | None:
            return None if arguments[name] is None else self.formula(name, arguments[name], count)

        if diffusion and arguments["flux"] is None:
            flux, speed = Formula.of([0.0] * self._nfields), Formula.of([0.0])
        else:
            flux = self.formula("flux", arguments["flux"], self._nfields)
            speed = self.formula("speed", arguments["speed"], 1)
        _check_linear(
            flux, "flux", "n", self._ncoordinates, _ADVICE_ON_N + "; upwinding belongs in riemann"
        )
        return Physics(
            self._nfields,
            flux,
            speed,
            optional("riemann", self._nfields),
            optional("source", self._nfields),
            self._conditions("boundaries", arguments["boundaries"]),
            self._conditions("boundary_fluxes", arguments["boundary_fluxes"]),
            optional("positive", None),
            diffusion and self._diffusive_part(diffusion),
            damped=bool(arguments.get("shock_capturing") and arguments["degree"] and flux.labels),
        )

    def _diffusive_part(self, arguments: Mapping[str, Any]) -> DiffusivePart:
        name = "diffusion's flux"
        flux = self.formula(name, arguments["flux"], self._nfields)
        _check_linear(flux, name, "n", self._ncoordinates, _ADVICE_ON_N)
        advice = (
            "Multiply every term by one entry of du, and put what has none in the law's own flux"
        )
        _check_linear(flux, name, "du", self._nfields * self._ncoordinates, advice)
        return DiffusivePart(
            flux,
            self.formula("diffusivity", arguments["diffusivity"], 1),
            self._conditions("boundary_values", arguments["boundary_values"]),
            self._conditions("diffusion's boundary_fluxes", arguments["boundary_fluxes"]),
        )

    def derived(self, f: Any) -> tuple[Formula, bool]:
        """The formula, and whether it gives a plain number. It need not take the data."""
        tracer = self
        with contextlib.suppress(TypeError, ValueError):
            if len(inspect.signature(f).parameters) == len(SIGNATURES["f"].split()):
                tracer = Tracer(self._nfields, self._ncoordinates, None)
        return _formula("f", f, lambda: tracer._arguments("f"), None)

    def formula(self, kind: str, function: Any, count: int | None, key: str = "") -> Formula:
        return _formula(kind + key, function, lambda: self._arguments(kind), count)[0]

    def _conditions(self, kind: str, functions: Any) -> tuple[Formula, ...]:
        pairs = (functions or {}).items()
        return tuple(self.formula(kind, f, self._nfields, f"[{name!r}]") for name, f in pairs)

    def _arguments(self, kind: str) -> dict[str, Any]:
        shapes = {"n": (self._ncoordinates,), "du": (self._nfields, self._ncoordinates)}
        arguments: dict[str, Any] = {}
        for name in SIGNATURES[kind].split():
            shape = shapes.get(name, (self._nfields,))
            labels: Any = (Argument(name, i) for i in range(math.prod(shape)))
            if name == "x":
                shape = shapes["n"]
                labels = map(Coordinate, range(self._ncoordinates))
            arguments[name] = as_terms(np.fromiter(map(variable, labels), object).reshape(shape))
        if "t" in arguments:
            arguments["t"] = variable(Time(), native=True)
        if self._data is not None and kind != "positive":
            arguments["data"] = self._data.variables(outer=False)
            if kind == "riemann":
                arguments["outer data"] = self._data.variables(outer=True)
        return arguments


_ADVICE_ON_N = "Multiply every term by an entry of n, which need not be a unit vector"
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
"""By a part of the message with which NumPy or Numba refuses a traced value."""


def _traced_once(function: Any, arguments: dict[str, Any], filler: float | None) -> Any:
    """Its result's entries, whether that is a plain number, and whether it wrote to floats."""
    with np.errstate(all="ignore"), float_writes(filler) as written:
        result = getattr(function, "py_func", function)(*arguments.values())
        if result is None:
            raise UntraceableError("returns nothing. End it with `return`")
        is_number = not isinstance(result, list | tuple) and not as_objects(result).ndim
        return list(_flattened(result)), is_number, bool(written)


def _way_out(error: BaseException | None) -> str | None:
    if error is None or isinstance(error, UntraceableError):
        return None if error is None else str(error)
    found = (way for sign, way in _WAYS_OUT.items() if sign in str(error))
    return _way_out(error.__cause__) or next(found, None)


def _formula(
    name: str, function: Any, make_arguments: Callable[[], dict[str, Any]], count: int | None
) -> tuple[Formula, bool]:
    """With whether its result was a plain number."""
    arguments = make_arguments()
    call = f"{name}({', '.join(arguments)})"
    if not callable(function):
        raise TypeError(f"{name} must be a function, {call}, got {type(function).__name__}")
    try:
        entries, is_number, wrote_floats = _traced_once(function, arguments, None)
        if name == "positive" and any(map(is_truth, entries)):  # as 0 or 1, it would never limit
            raise UntraceableError(
                "returns a comparison. Return the quantity that must not be negative: "
                "u[0], and not u[0] >= 0"
            )
        formula = Formula.of(entries)
        for filler in _FILLERS if wrote_floats else ():
            if Formula.of(_traced_once(function, make_arguments(), filler)[0]) != formula:
                raise UntraceableError(
                    "writes a value into an array of floats, which cannot hold it, and reads that "
                    "array again. Make the array with np.zeros_like(u), or build it with np.stack"
                )
    except Exception as error:
        if way_out := _way_out(error):
            raise TypeError(f"{name} {way_out}") from error
        kind = TypeError if isinstance(error, TypeError) else ValueError
        shapes = ", ".join(
            f"{key} {np.shape(a)}" for key, a in arguments.items() if key in ("u", "du", "n", "x")
        )
        raise kind(
            f"{name} raised {type(error).__name__}: {error}. It is called as {call}, "
            f"for one point, with the shapes {shapes}"
        ) from error
    if len(entries) != (count or max(len(entries), 1)):
        wanted = {None: "at least one number", 1: "one number"}.get(
            count, f"{count} numbers, one for each field"
        )
        raise ValueError(f"{name} must return {wanted}, got {len(entries)}")
    return formula, is_number


def _flattened(result: Any) -> Any:
    if isinstance(result, list | tuple):
        return (entry for part in result for entry in _flattened(part))
    return as_objects(result).flat


def _check_linear(flux: Formula, name: str, argument: str, size: int, advice: str) -> None:
    """At random states of all sizes. Half are positive, and some have a large first and last field,
    so that those that a flux needs to be finite are among them.
    """
    generator = np.random.default_rng(0)
    scales, signed = 10 ** generator.uniform(-4, 4, _NSAMPLES), np.arange(_NSAMPLES) % 2
    values = {
        label: scales * generator.uniform(-signed, 1) * 30.0 ** generator.integers(-1, 2, _NSAMPLES)
        for label in flux.labels
    }

    def along(normal: Any) -> Any:
        given = values | {Argument(argument, i): n for i, n in enumerate(normal)}
        return flux.table(given.__getitem__, _NSAMPLES)

    normal = generator.normal(size=(size, _NSAMPLES))
    with np.errstate(all="ignore"):
        parts = np.array([n * along(unit) for n, unit in zip(normal, np.eye(size), strict=True)])
        wrong = np.abs(along(normal) - parts.sum(axis=0)) > 1e-6 * np.abs(parts).sum(axis=0)
    # A few may be wrong by cancellation alone.
    if (fields := np.flatnonzero(wrong.sum(axis=1) > _NSAMPLES // 100)).size:
        raise ValueError(
            f"{name} must be linear in {argument}, but its entry {fields[0]} is not. {advice}"
        )
