"""What some `Symbol`s are made of, as a list of operations that can be run again on anything."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._types import Floats
from .symbols import COMPARISONS, LIBRARY, LOGIC, Symbol, number

_ABRUPT = {
    "sqrt", "power", "log", "log2", "log10", "log1p", "arcsin", "arccos", "arccosh", "arctanh",
    "floor", "ceil", "rint", "trunc", "fmod", "copysign", *COMPARISONS,
}  # fmt: skip
"""Operations for which the last bit of a difference can make a NaN, or a jump."""
STEPPED = {"constant", "floor", "ceil", "rint", "trunc", *COMPARISONS, *LOGIC}
"""They are constant between their jumps."""
_LIBRARY_COST = 25
_TINY, _LIFT = 2.0**-1000, 2.0**100
"""A divisor below the first is multiplied by the second, or its reciprocal could overflow."""


@dataclass(frozen=True)
class Formula:
    """Its ``repr`` holds all that it does, constants included, and so can name its code."""

    labels: tuple[Any, ...]
    """Of its variables, which are its arguments."""
    program: tuple[tuple[Any, ...], ...]
    """Each line is an operation and the lines that it reads; or "variable" or "constant"."""
    results: tuple[int, ...]

    @classmethod
    def of(cls, symbols: Iterable[Any]) -> "Formula":
        """What occurs twice is computed once.

        Operands keep their order, which decides what fuses. So a function rounds in the same way
        wherever it is called.
        """
        roots, labels = list(map(number, symbols)), list[Any]()
        lines: dict[tuple[Any, ...], int] = {}
        program: list[tuple[Any, ...]] = []
        placed: dict[int, int] = {}
        numbers: dict[Any, int] = {}

        def line_for(operation: str, *reads: Any) -> int:
            key = operation, *(sorted(reads) if operation in ("add", "multiply") else reads)
            if key not in lines:
                lines[key] = len(program)
                program.append((operation, *reads))
            return lines[key]

        def line_of(value: Any) -> int:
            if isinstance(value, Symbol):
                return placed[id(value)]
            return line_for("constant", value.hex())

        stack = [root for root in reversed(roots) if isinstance(root, Symbol)]
        while stack:  # no recursion: a user's loop may make a long chain
            symbol = stack[-1]
            waiting = [a for a in symbol.arguments if isinstance(a, Symbol) and id(a) not in placed]
            if waiting:
                stack += reversed(waiting)
            elif id(stack.pop()) not in placed:
                if symbol.operation == "variable":
                    (label,) = symbol.arguments
                    key = label.tobytes() if isinstance(label, np.ndarray) else label
                    if key not in numbers:
                        numbers[key] = len(labels)
                        labels.append(label)
                    reads = [numbers[key]]
                else:
                    reads = list(map(line_of, symbol.arguments))
                placed[id(symbol)] = line_for(symbol.operation, *reads)
        results = tuple(map(line_of, roots))
        return cls(tuple(labels), tuple(program), results)

    @property
    def cost(self) -> int:
        """Roughly its instructions."""
        return sum(_LIBRARY_COST if line[0] in LIBRARY else 1 for line in self.program)

    def depends_on(self, marks: Sequence[Any]) -> list[bool]:
        """For each result, whether it changes smoothly with one of the marked arguments."""
        marked: list[bool] = []
        for operation, *reads in self.program:
            if operation == "variable":
                marked.append(bool(marks[reads[0]]))
            else:
                marked.append(operation not in STEPPED and any(marked[line] for line in reads))
        return [marked[line] for line in self.results]

    def reads(self) -> list[set[Any]]:
        """For each result, the labels that lead to it."""
        found: list[set[Any]] = []
        for operation, *reads in self.program:
            if operation in ("variable", "constant"):
                found.append({self.labels[reads[0]]} if operation == "variable" else set())
            else:
                found.append(set().union(*(found[line] for line in reads)))
        return [found[line] for line in self.results]

    def degree(self, is_unknown: Callable[[Any], bool]) -> float:
        """The highest of its results', as polynomials in some variables. Others have infinity."""
        degrees: list[float] = []
        for operation, *reads in self.program:
            if operation in ("variable", "constant"):
                degrees.append(operation == "variable" and is_unknown(self.labels[reads[0]]))
                continue
            operands = [degrees[line] for line in reads]
            is_linear = operation in ("add", "subtract", "negative", "positive") or (
                operation in ("divide", "where") and not operands[operation == "divide"]
            )
            if operation == "multiply":
                degrees.append(sum(operands))
            else:
                degrees.append(max(operands) if is_linear or not any(operands) else math.inf)
        return max(degrees[line] for line in self.results)

    def is_even(self, is_reversed: Callable[[Any], bool]) -> bool:
        """Whether its form shows that no result changes if some variables change their sign."""
        signs: list[int] = []  # by which each line is multiplied, or 0 if there is no such sign
        for operation, *reads in self.program:
            if operation in ("variable", "constant"):
                signs.append(
                    -1 if operation == "variable" and is_reversed(self.labels[reads[0]]) else 1
                )
                continue
            operands = [signs[line] for line in reads]
            if operation in ("multiply", "divide", "negative", "positive"):
                signs.append(math.prod(operands))
            elif operation in ("absolute", "hypot"):
                signs.append(abs(math.prod(operands)))
            elif len(set(operands)) == 1 and (operands[0] == 1 or operation in ("add", "subtract")):
                signs.append(operands[0])
            else:
                signs.append(0)
        return all(signs[line] == 1 for line in self.results)

    def __call__(self, *arguments: Any) -> tuple[Any, ...]:
        """On arrays or vectors. Divisions by the same number share its reciprocal."""
        return self._run(arguments, self._rounded_as_written())

    def _rounded_as_written(self) -> set[int]:
        """The lines that lead to a sum or a difference, and through it to an abrupt operation.

        They are neither fused nor rewritten, so what is exactly zero in NumPy is so here.
        """
        watched, strict = set[int](), set[int]()
        for index in reversed(range(len(self.program))):
            operation, *reads = self.program[index]
            if operation in ("variable", "constant"):
                continue
            if operation in _ABRUPT or index in watched:
                watched.update(reads)
            cancels = index in watched and operation in ("add", "subtract")
            if cancels or index in strict or operation in _ABRUPT - {"sqrt", "power", "log"}:
                strict.update(reads)
        return strict

    def _run(self, arguments: tuple[Any, ...], strict: set[int]) -> tuple[Any, ...]:
        divisors = Counter(
            line[2]
            for index, line in enumerate(self.program)
            if line[0] == "divide" and index not in strict
        )
        values: list[Any] = []
        reciprocals: dict[int, tuple[Any, Any]] = {}
        for index, (operation, *reads) in enumerate(self.program):
            if operation == "variable":
                value = arguments[reads[0]]
            elif operation == "constant":
                value = float.fromhex(reads[0])
            elif operation != "divide" or index in strict:
                value = getattr(np, operation)(*(values[line] for line in reads))
                if operation == "multiply" and index in strict:
                    value = np.positive(value)  # a vector then forgets its factors
            else:
                above, below = (values[line] for line in reads)
                if isinstance(below, float) and 1e-300 < abs(below) < 1e300:
                    value = np.multiply(above, 1 / below)
                elif divisors[reads[1]] > 1:
                    if reads[1] not in reciprocals:
                        lift = np.where(np.absolute(below) < _TINY, _LIFT, 1.0)
                        reciprocals[reads[1]] = lift, np.divide(1.0, below * lift)
                    lift, reciprocal = reciprocals[reads[1]]
                    value = np.multiply(np.multiply(above, lift), reciprocal)
                else:
                    value = np.divide(above, below)
            values.append(value)
        return tuple(values[line] for line in self.results)

    def bound(self, value_of: Callable[[Any], Any]) -> tuple[Any, ...]:
        """With a value for each label, and operation by operation: on symbols, or on arrays."""
        arguments = tuple(map(value_of, self.labels))
        with np.errstate(all="ignore"):
            return self._run(arguments, set(range(len(self.program))))

    def table(self, value_of: Callable[[Any], Any], count: int) -> Floats:
        """``(results, count)``, from so many numbers for each label."""
        return np.array([np.broadcast_to(result, count) for result in self.bound(value_of)])
