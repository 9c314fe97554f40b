"""Small linear algebra on one *line* of slots, which a step addresses by *position*.

``apply`` gives a step's meaning, on an array of shape ``(positions, lines, elements)``.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ..._types import Floats, Indices


@dataclass(frozen=True)
class Butterfly:
    """Replace each pair ``(x[first], x[second])`` by its sum and its difference."""

    first: Indices
    second: Indices

    @property
    def cost(self) -> int:
        return 2 * len(self.first)

    def transposed(self) -> "Butterfly":
        return self

    def apply(self, x: Floats) -> None:
        first, second = x[self.first], x[self.second]
        x[self.first], x[self.second] = first + second, first - second

    def undo(self, x: Floats) -> None:
        self.apply(x)
        x[np.r_[self.first, self.second]] /= 2


@dataclass(frozen=True)
class Multiply:
    """``x[outputs] = matrix @ x[inputs]``. Zeros in the matrix cost nothing."""

    matrix: Floats
    inputs: Indices
    outputs: Indices

    @property
    def cost(self) -> int:
        return int(np.count_nonzero(self.matrix))

    def transposed(self) -> "Multiply":
        return Multiply(self.matrix.T, self.outputs, self.inputs)

    def apply(self, x: Floats) -> None:
        # Not BLAS, whose rounding would depend on the number of elements.
        symbols = zip(self.matrix.T, self.inputs, strict=True)
        x[self.outputs] = sum(column[:, None, None] * x[i] for column, i in symbols)


@dataclass(frozen=True)
class Substitute:
    """Solve with the unit lower triangular matrix ``lower`` at ``positions``."""

    lower: Floats
    positions: Indices

    @property
    def cost(self) -> int:
        return int(np.count_nonzero(np.tril(self.lower, -1)))

    def transposed(self) -> "Substitute":
        return Substitute(self.lower.T[::-1, ::-1], self.positions[::-1])

    def apply(self, x: Floats) -> None:
        for j, position in enumerate(self.positions):
            x[self.positions[j + 1 :]] -= self.lower[j + 1 :, j, None, None] * x[position]


@dataclass(frozen=True)
class Scale:
    """``x[positions] *= factors``."""

    factors: Floats
    positions: Indices

    @property
    def cost(self) -> int:
        return len(self.positions)

    def transposed(self) -> "Scale":
        return self

    def apply(self, x: Floats) -> None:
        x[self.positions] *= self.factors[:, None, None]


@dataclass(frozen=True)
class Weigh:
    """``x[positions] *= x[weights]``, or with ``divide`` the quotient."""

    positions: Indices
    weights: Indices
    divide: bool

    @property
    def cost(self) -> int:
        return len(self.positions)

    def transposed(self) -> "Weigh":
        return self

    def apply(self, x: Floats) -> None:
        operation = np.divide if self.divide else np.multiply
        x[self.positions] = operation(x[self.positions], x[self.weights])


Step: TypeAlias = Butterfly | Multiply | Substitute | Scale | Weigh


def moved(step: Step, places: Indices) -> Step:
    """The same step, with position i at ``places[i]``."""
    names = set(vars(step)) - {"matrix", "lower", "factors", "divide"}
    return replace(step, **{name: places[getattr(step, name)] for name in names})


def written(step: Step) -> Indices:
    if isinstance(step, Butterfly):
        return np.r_[step.first, step.second]
    return step.outputs if isinstance(step, Multiply) else step.positions


def read(step: Step) -> Indices:
    if isinstance(step, Multiply):
        return step.inputs[step.matrix.any(axis=0)]
    return np.r_[step.positions, step.weights] if isinstance(step, Weigh) else written(step)


def depth_first(steps: list[Step]) -> list[Step]:
    """The same steps, each as late as it can be, so that few values are alive at once."""
    last: dict[int, int] = {}
    needs = []
    for turn, step in enumerate(steps):
        used = np.r_[written(step), getattr(step, "inputs", [])].astype(int).tolist()
        needs.append(sorted({last[position] for position in used if position in last}))
        last |= dict.fromkeys(used, turn)
    order: dict[int, Step] = {}
    needed = {earlier for own in needs for earlier in own}
    stack = [turn for turn in reversed(range(len(steps))) if turn not in needed]
    while stack:
        if waiting := [turn for turn in needs[stack[-1]] if turn not in order]:
            stack += reversed(waiting)
        else:
            order.setdefault(stack[-1], steps[stack[-1]])
            stack.pop()
    return list(order.values())


def sandwich(outer: list[Step], middle: Iterable[Step]) -> list[Step]:
    """``outer``, then ``middle``, then the transpose of ``outer``."""
    return [*outer, *middle, *(step.transposed() for step in reversed(outer))]


def multiply_by(matrix: Floats) -> Multiply:
    """Multiply the start of a line by ``matrix``."""
    nrows, ncolumns = matrix.shape
    return Multiply(matrix, np.arange(ncolumns), np.arange(nrows))


def in_halves(
    matrix: Floats, before: Butterfly, after: Butterfly, negated: Indices | None = None
) -> list[Step]:
    """Multiply by ``matrix``, as a product of the sums and one of the differences.

    Exchanging the rows that ``after`` pairs must exchange the columns that ``before`` pairs. Those
    in ``negated`` change their sign as well, so that their sums give differences.
    """
    block = matrix.copy()
    after.undo(block)
    before.undo(block.T)
    rows, columns = map(np.arange, block.shape)
    odd = np.isin(columns, before.second) ^ np.isin(columns, () if negated is None else negated)
    block[np.isin(rows, after.second)[:, None] != odd] = 0
    return [before, multiply_by(block), after]


def substitutions(lower: Floats, inverse_pivots: Floats) -> list[Step]:
    """Solve with ``L D Lᵀ`` at the start of a line."""
    line = np.arange(len(lower))
    return sandwich([Substitute(lower, line)], [Scale(inverse_pivots, line)])
