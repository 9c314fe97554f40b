"""The user's functions: called once on unknown numbers, and checked."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._compiler.plan import Formula
from .._compiler.plan.numpy_calls import float_writes
from .._compiler.plan.terms import UntraceableError, as_objects, as_terms, is_truth, variable
from .._math.laws.scheme import Physics
from .data import Data

_NSAMPLES = 512


def traced(arguments: Mapping[str, Any], ncoordinates: int, data: Data | None) -> Physics:
    """From the arguments of `dg.ConservationLaw`."""
    nfields = arguments["nfields"]
    sizes = {"u": nfields, "outer": nfields, "n": ncoordinates, "x": ncoordinates}

    def argument(name: str) -> Any:
        if name == "t":
            return variable(("t", 0), native=True)
        if data is not None and name.endswith("data"):
            return data.variables(name)
        return as_terms(np.array([variable((name, i)) for i in range(sizes[name])], object))

    def trace(name: str, function: Any, takes: str, count: int | None = nfields) -> Formula:
        names = takes.split()
        if data is not None and name != "positive":
            names += ["data", "outer data"] if name == "riemann" else ["data"]
        return _formula(name, function, lambda: {each: argument(each) for each in names}, count)

    def optional(name: str, takes: str, count: int | None = nfields) -> Formula | None:
        return None if arguments[name] is None else trace(name, arguments[name], takes, count)

    def conditions(name: str) -> tuple[Formula, ...]:
        return tuple(
            trace(f"{name}[{key!r}]", f, "u n x t") for key, f in (arguments[name] or {}).items()
        )

    flux = trace("flux", arguments["flux"], "u n x t")
    _check_linear(flux, ncoordinates)
    return Physics(
        nfields,
        flux,
        trace("speed", arguments["speed"], "u n x t", 1),
        optional("riemann", "u outer n x t"),
        optional("source", "u x t"),
        conditions("boundaries"),
        conditions("boundary_fluxes"),
        optional("positive", "u", None),
        () if data is None else data.kinds,
    )


_FILLERS = np.nan, 12345.678, -12345.678
_WAYS_OUT = {
    "has no callable": "applies a ufunc to np.array([…]) of values and constants. Use np.stack",
    "no attribute 'sqrt'": "applies a ufunc to np.array([…]) of values and constants. Use np.stack",
    "used as indices": "picks entries by a mask or an index that varies. Use np.where",
    "nopython mode": "calls a function under @njit. Call its .py_func, or remove the decorator",
    "Cannot cast": "converts values to an array of floats. Use np.stack, or np.zeros_like(u)",
    "not supported for the input types": "applies a ufunc to a list or np.array([…]) of values. Use np.stack",
}
"""By a part of the message with which NumPy or Numba refuses a traced value."""


def _traced_once(function: Any, arguments: dict[str, Any], filler: float | None) -> Any:
    """The entries of its result, and whether it wrote a traced value to an array of floats."""
    with np.errstate(all="ignore"), float_writes(filler) as written:
        result = getattr(function, "py_func", function)(*arguments.values())
        if result is None:
            raise UntraceableError("returns nothing. End it with `return`")
        return list(_flattened(result)), bool(written)


def _way_out(error: BaseException | None) -> str | None:
    if error is None or isinstance(error, UntraceableError):
        return error and str(error)
    found = (way for sign, way in _WAYS_OUT.items() if sign in str(error))
    return _way_out(error.__cause__) or next(found, None)


def _formula(
    name: str, function: Any, make_arguments: Callable[[], dict[str, Any]], count: int | None
) -> Formula:
    arguments = make_arguments()
    call = f"{name}({', '.join(arguments).replace('u, outer', 'inner, outer')})"
    if not callable(function):
        raise TypeError(f"{name} must be a function, {call}, got {type(function).__name__}")
    try:
        entries, wrote_floats = _traced_once(function, arguments, None)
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
    return formula


def _flattened(result: Any) -> Any:
    if isinstance(result, list | tuple):
        return (entry for part in result for entry in _flattened(part))
    return as_objects(result).flat


def _check_linear(flux: Formula, ncoordinates: int) -> None:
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
        given = values | {("n", i): n for i, n in enumerate(normal)}
        return flux.table(given.__getitem__, _NSAMPLES)

    normal = generator.normal(size=(ncoordinates, _NSAMPLES))
    with np.errstate(all="ignore"):
        parts = np.array(
            [n * along(unit) for n, unit in zip(normal, np.eye(ncoordinates), strict=True)]
        )
        wrong = np.abs(along(normal) - parts.sum(axis=0)) > 1e-6 * np.abs(parts).sum(axis=0)
    # A few may be wrong by cancellation alone.
    if (fields := np.flatnonzero(wrong.sum(axis=1) > _NSAMPLES // 100)).size:
        raise ValueError(
            f"flux must be F·n, which is linear in n, but its entry {fields[0]} is not. "
            "Multiply every term by an entry of n, which need not be a unit vector; upwinding "
            "belongs in riemann"
        )
