"""What some `Term`s are made of, as a list of operations that can be run again on anything."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._types import Floats
from .terms import Term, number


@dataclass(frozen=True)
class Formula:
    """Its ``repr`` holds all that it does, constants included, and so can name its code."""

    labels: tuple[Any, ...]
    """Of its variables, which are its arguments."""
    program: tuple[tuple[Any, ...], ...]
    """Each line is an operation and the lines that it reads; or "variable" or "constant"."""
    results: tuple[int, ...]

    @classmethod
    def of(cls, terms: Iterable[Any]) -> "Formula":
        """What occurs twice is computed once."""
        roots, labels = list(map(number, terms)), list[Any]()
        lines: dict[tuple[Any, ...], int] = {}
        placed: dict[int, int] = {}

        def line_of(value: Any) -> int:
            if isinstance(value, Term):
                return placed[id(value)]
            return lines.setdefault(("constant", value.hex()), len(lines))

        stack = [root for root in reversed(roots) if isinstance(root, Term)]
        while stack:  # no recursion: a user's loop may make a long chain
            term = stack[-1]
            waiting = [a for a in term.arguments if isinstance(a, Term) and id(a) not in placed]
            if waiting:
                stack += reversed(waiting)
            elif id(stack.pop()) not in placed:
                if term.operation == "variable":
                    reads = [len(labels)]
                    labels += term.arguments
                else:
                    reads = list(map(line_of, term.arguments))
                if term.operation in ("add", "multiply"):
                    reads.sort()
                placed[id(term)] = lines.setdefault((term.operation, *reads), len(lines))
        results = tuple(map(line_of, roots))
        return cls(tuple(labels), tuple(lines), results)

    def __call__(self, *arguments: Any) -> tuple[Any, ...]:
        """On arrays, terms or vectors. Divisions by the same number share its reciprocal."""
        divisors = Counter(line[2] for line in self.program if line[0] == "divide")
        values: list[Any] = []
        reciprocals: dict[int, Any] = {}
        for operation, *reads in self.program:
            if operation == "variable":
                value = arguments[reads[0]]
            elif operation == "constant":
                value = float.fromhex(reads[0])
            elif operation == "divide" and divisors[reads[1]] > 1:
                if reads[1] not in reciprocals:
                    reciprocals[reads[1]] = np.divide(1.0, values[reads[1]])
                value = np.multiply(values[reads[0]], reciprocals[reads[1]])
            else:
                value = getattr(np, operation)(*(values[line] for line in reads))
            values.append(value)
        return tuple(values[line] for line in self.results)

    def bound(self, value_of: Callable[[Any], Any]) -> tuple[Any, ...]:
        """With a value for each label."""
        with np.errstate(all="ignore"):
            return self(*map(value_of, self.labels))

    def table(self, value_of: Callable[[Any], Any], count: int) -> Floats:
        """``(results, count)``, from so many numbers for each label."""
        return np.array([np.broadcast_to(result, count) for result in self.bound(value_of)])
