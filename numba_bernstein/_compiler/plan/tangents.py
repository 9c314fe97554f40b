"""How a formula's results change with its arguments: the derivative of each operation."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .formula import STEPPED, Formula
from .symbols import Symbol, apply, as_symbols, rounded


def _finite(slope: Any) -> Any:
    """Where a root's slope is infinite, such as a speed's at rest, it counts as flat."""
    return np.where(abs(slope) < np.inf, slope, 0.0)


_SLOPES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda y, a, b: (1.0, 1.0),
    "multiply": lambda y, a, b: (b, a),
    "sqrt": lambda y, a: (np.where(y > 0, 0.5 / y, 0.0),),
    "cbrt": lambda y, a: (_finite(1 / (3 * y * y)),),
    "hypot": lambda y, a, b: (_finite(a / y), _finite(b / y)),
    "power": lambda y, a, b: (_finite(b * a ** (b - 1)), _finite(y * np.log(a))),
    "fmod": lambda y, a, b: (1.0, np.rint((y - a) / b)),
    "copysign": lambda y, a, b: (np.copysign(1.0, a) * np.copysign(1.0, b), 0.0),
    "exp": lambda y, a: (y,),
    "exp2": lambda y, a: (math.log(2) * y,),
    "expm1": lambda y, a: (np.exp(a),),
    "log": lambda y, a: (1 / a,),
    "log2": lambda y, a: (1 / math.log(2) / a,),
    "log10": lambda y, a: (1 / math.log(10) / a,),
    "log1p": lambda y, a: (1 / (1 + a),),
    "sin": lambda y, a: (np.cos(a),),
    "cos": lambda y, a: (-np.sin(a),),
    "tan": lambda y, a: (1 + y * y,),
    "arcsin": lambda y, a: (_finite(1 / np.sqrt((1 - a) * (1 + a))),),
    "arccos": lambda y, a: (_finite(-1 / np.sqrt((1 - a) * (1 + a))),),
    "arctan": lambda y, a: (1 / (1 + a * a),),
    "arctan2": lambda y, a, b: (_finite(b / (a * a + b * b)), _finite(-a / (a * a + b * b))),
    "sinh": lambda y, a: (np.cosh(a),),
    "cosh": lambda y, a: (np.sinh(a),),
    "tanh": lambda y, a: (1 - y * y,),
    "arcsinh": lambda y, a: (1 / np.sqrt(a * a + 1),),
    "arccosh": lambda y, a: (_finite(1 / np.sqrt((a - 1) * (a + 1))),),
    "arctanh": lambda y, a: (1 / ((1 - a) * (1 + a)),),
}
"""By each operand, from the result and the operands."""
_CHANGES: dict[str, Callable[..., Any]] = {
    "positive": lambda y, a, da: da,
    "negative": lambda y, a, da: -da,
    "subtract": lambda y, a, b, da, db: da - db,
    "divide": lambda y, a, b, da, db: (da - y * db) / b,
    "absolute": lambda y, a, da: np.where(a < 0, -da, da),
    "maximum": lambda y, a, b, da, db: np.where(a > b, da, db),
    "minimum": lambda y, a, b, da, db: np.where(a < b, da, db),
    "where": lambda y, c, a, b, dc, da, db: np.where(c, da, db),
}
"""From the result, the operands and their changes. A choice drops the other side, even a NaN."""
_POLES = {"divide", "power", "log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "arctanh"}
"""Operations that can be infinite at a finite operand."""
_LEVELLING = dict.fromkeys(["exp", "exp2", "expm1", "tanh", "arctan", "power"], 0) | {"divide": 1}
"""Those that can be finite at an infinite one, with its place. They count as flat there."""


def is_zero(value: Any) -> bool:
    return not isinstance(value, Symbol) and value == 0


def pushed(
    formula: Formula, arguments: Sequence[Any], changes: Sequence[Any]
) -> tuple[list[Any], list[Any]]:
    """Its results and their changes, as symbols, from a symbol and a change for each label."""
    values, tangents = _pushed(formula, arguments, [{0: change} for change in changes])
    return values, [tangent.get(0, np.float64(0)) for tangent in tangents]


def jacobian(
    formula: Formula, arguments: Sequence[Any], columns: Sequence[int | None]
) -> list[dict[int, Any]]:
    """For each result, its derivatives that are not 0, by the column that each label has."""
    seeds = [{} if column is None else {column: 1.0} for column in columns]
    return _pushed(formula, arguments, seeds)[1]


def _pushed(
    formula: Formula, arguments: Sequence[Any], changes: Sequence[dict[int, Any]]
) -> tuple[list[Any], list[dict[int, Any]]]:
    """Along several directions at once, of which a line holds those that change it."""
    values: list[Any] = []
    tangents: list[dict[int, Any]] = []
    unbounded: set[int] = set()
    for line, (operation, *reads) in enumerate(formula.program):
        if operation == "variable":
            value, tangent = arguments[reads[0]], changes[reads[0]]
        elif operation == "constant":
            value, tangent = float.fromhex(reads[0]), {}
        else:
            operands = [values[i] for i in reads]
            value = rounded(*operands) if operation == "positive" else apply(operation, *operands)
            theirs = [tangents[i] for i in reads]
            tangent = {
                k: _change(operation, value, operands, [t.get(k, np.float64(0)) for t in theirs])
                for k in sorted(set().union(*theirs))
            }
            if operation in _LEVELLING and reads[_LEVELLING[operation]] in unbounded:
                tangent = {
                    k: _levelled(as_symbols(value), as_symbols(t)) for k, t in tangent.items()
                }
            if operation in _POLES or unbounded.intersection(reads):
                unbounded.add(line)
        values.append(as_symbols(value))
        tangents.append({k: as_symbols(t) for k, t in tangent.items() if not is_zero(t)})
    return [values[i] for i in formula.results], [tangents[i] for i in formula.results]


def _levelled(value: Any, change: Any) -> Any:
    """A slope of 0 times an infinite change is 0, as in ``exp(-1 / u)`` at 0."""
    return np.where((change != change) & (value == value), 0.0, change)


def _change(operation: str, value: Any, operands: list[Any], changes: list[Any]) -> Any:
    if operation in STEPPED or all(map(is_zero, changes)):
        return 0.0
    with np.errstate(all="ignore"):
        if operation in _CHANGES:
            return _CHANGES[operation](as_symbols(value), *operands, *changes)
        slopes = _SLOPES[operation](as_symbols(value), *operands)
    pairs = zip(slopes, changes, strict=True)
    return sum(slope * change for slope, change in pairs if not is_zero(change))
