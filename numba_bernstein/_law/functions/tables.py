"""`np.interp` of the time, as a measured signal comes. A pass gets its value as a parameter."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._compiler.plan import Formula, Value, numpy_calls
from ..._compiler.plan.symbols import Symbol, UntraceableError, as_objects, each, variable
from ..._types import Floats
from .inputs import Input, Number, Time


@dataclass(frozen=True)
class Tabulated(Time):
    argument: Formula
    """A formula of the time, of numbers in the data, and of other tables."""
    digest: str
    knots: Floats = field(repr=False, compare=False)
    values: Floats = field(repr=False, compare=False)
    ends: tuple[Any, Any] = field(repr=False, compare=False)

    def inside(self, element: Any) -> Value:
        return element.parameter_slot(self)

    def place(self, value_of: Callable[[Input], Any]) -> Any:
        """The argument's value. ``value_of`` is asked for the time and for numbers alone."""
        return self.argument.bound(lambda label: evaluated(label, value_of))[0]


def evaluated(label: Input, value_of: Callable[[Input], Any]) -> Any:
    if not isinstance(label, Tabulated):
        return value_of(label)
    return np.interp(label.place(value_of), label.knots, label.values, *label.ends)


def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    table = [entry for part in (xp, fp, left, right, period) for entry in as_objects(part).flat]
    if any(isinstance(entry, Symbol) for entry in table):
        raise UntraceableError("calls np.interp with a table that is not constant")
    knots, values = np.array(xp, float), np.array(fp, float)
    np.interp(0.0, knots, values, left, right, period)  # NumPy names what is wrong with them
    if period is not None:
        order = np.argsort(knots % abs(period))
        around = np.r_[order[-1], order, order[0]]
        knots = knots[around] % abs(period) + abs(period) * np.r_[-1, 0 * order, 1]
        x, values = x % abs(period), values[around]
    if not (np.diff(knots) >= 0).all():
        raise UntraceableError("calls np.interp with times that do not rise. Sort the table")
    ends = (None, None) if period is not None else (left, right)
    digest = hashlib.sha256(knots.tobytes() + values.tobytes() + repr(ends).encode()).hexdigest()

    def tabulated(entry: Any) -> Any:
        argument = Formula.of([entry])
        if not all(isinstance(label, Time | Number) for label in argument.labels):
            raise UntraceableError(
                "calls np.interp on what is no function of the time alone. Put a table in space "
                "into data, and write one of the state with np.where or np.clip"
            )
        return variable(Tabulated(argument, digest, knots, values, ends))

    return each(tabulated, x)


numpy_calls.OUR_OWN["interp"] = _interp
