"""The language in which a method is described, once, for all elements.

An element's numbers sit in numbered *slots*. A `Plan` is a list of `Sweep` s, each of
which takes some *lines* of slots through the same few steps of small linear algebra.
Steps address a line by *position*. `Plan.evaluate` gives the meaning in NumPy, and
`_vector` turns the same plan into machine code.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from .._types import Floats, Indices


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
        terms = zip(self.matrix.T, self.inputs, strict=True)
        x[self.outputs] = sum(column[:, None, None] * x[i] for column, i in terms)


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
class Divide:
    """``x[positions] /= x[divisors]``, where the divisors hold the element's weights."""

    positions: Indices
    divisors: Indices

    @property
    def cost(self) -> int:
        return len(self.positions)

    def transposed(self) -> "Divide":
        return self

    def apply(self, x: Floats) -> None:
        x[self.positions] /= x[self.divisors]


Step: TypeAlias = Butterfly | Multiply | Substitute | Scale | Divide


@dataclass(frozen=True)
class Sweep:
    """Take each row of ``lines`` through ``steps``. No two lines share a slot."""

    lines: Indices
    steps: list[Step]

    @property
    def line_cost(self) -> int:
        return sum(step.cost for step in self.steps)

    @property
    def cost(self) -> int:
        return len(self.lines) * self.line_cost

    def transposed(self) -> "Sweep":
        return Sweep(self.lines, [step.transposed() for step in reversed(self.steps)])


@dataclass(frozen=True)
class Plan:
    """A map of one element. Inputs and outputs take the first slots, weights the last."""

    ninputs: int
    noutputs: int
    sweeps: list[Sweep]
    nweights: int = 0

    @property
    def nslots(self) -> int:
        used = [int(sweep.lines.max()) + 1 for sweep in self.sweeps]
        return max(self.ninputs, self.noutputs, *used)

    @property
    def cost(self) -> int:
        """Arithmetic instructions per element."""
        return sum(sweep.cost for sweep in self.sweeps)

    def interleaved(self, count: int) -> "Plan":
        """The plan for ``count`` interleaved components, such as real and imaginary parts."""
        sweeps = [
            replace(sweep, lines=np.vstack([count * sweep.lines + part for part in range(count)]))
            for sweep in self.sweeps
        ]
        return Plan(count * self.ninputs, count * self.noutputs, sweeps, count * self.nweights)

    def evaluate(self, rows: Floats, weights: Floats | None = None) -> Floats:
        """Apply the plan to each row, in NumPy."""
        slots = np.zeros((self.nslots, len(rows)))
        slots[: self.ninputs] = rows.T
        if weights is not None:
            slots[-self.nweights :] = weights.T
        for sweep in self.sweeps:
            x = slots[sweep.lines.T]
            for step in sweep.steps:
                step.apply(x)
            slots[sweep.lines.T] = x
        return slots[: self.noutputs].T


def transposed(sweeps: list[Sweep]) -> list[Sweep]:
    return [sweep.transposed() for sweep in reversed(sweeps)]


def sandwich(outer: list[Step], middle: Iterable[Step]) -> list[Step]:
    """``outer``, then ``middle``, then the transpose of ``outer``."""
    return [*outer, *middle, *(step.transposed() for step in reversed(outer))]


def multiply_by(matrix: Floats) -> Multiply:
    """Multiply the start of a line by ``matrix``."""
    nrows, ncolumns = matrix.shape
    return Multiply(matrix, np.arange(ncolumns), np.arange(nrows))


def substitutions(lower: Floats, inverse_pivots: Floats) -> list[Step]:
    """Solve with ``L D Lᵀ`` at the start of a line."""
    line = np.arange(len(lower))
    return sandwich([Substitute(lower, line)], [Scale(inverse_pivots, line)])


def line_plan(ninputs: int, noutputs: int, steps: list[Step]) -> Plan:
    """``steps`` on the whole element, as one line."""
    return Plan(ninputs, noutputs, [Sweep(np.arange(max(ninputs, noutputs))[None], steps)])


def weighted_plan(ndofs: int, npoints: int, to_samples: list[Sweep]) -> Plan:
    """``to_samples``, a division by the weights, and the transpose of ``to_samples``.

    The last sweep must cover the ``npoints`` highest slots. The weights follow them.
    """
    *outer, last = to_samples
    line = np.arange(last.lines.shape[1])
    middle = Sweep(
        np.hstack([last.lines, last.lines + npoints]),
        sandwich(last.steps, [Divide(line, line + len(line))]),
    )
    return Plan(ndofs, ndofs, [*outer, middle, *transposed(outer)], npoints)
