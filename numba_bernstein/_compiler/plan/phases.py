"""The phases of a plan.

Each knows its ``slots`` and its ``cost`` in arithmetic instructions. ``apply`` gives its meaning,
on an array of shape ``(slots, elements)``. ``placed(maps)`` repeats it once for each row of
``maps``, with slot s moved to ``row[s]``. Those that only a coupled plan has are in
`coupled_phases`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from ..._types import Floats, Indices
from .formula import Formula
from .steps import Step


@dataclass(frozen=True)
class Sweep:
    """Take each row of ``lines`` through ``steps``. No two lines share a slot that changes."""

    lines: Indices
    steps: list[Step]

    @property
    def slots(self) -> Indices:
        return self.lines.ravel()

    @property
    def line_cost(self) -> int:
        return sum(step.cost for step in self.steps)

    @property
    def cost(self) -> int:
        return len(self.lines) * self.line_cost

    def placed(self, maps: Indices) -> list["OwnPhase"]:
        return [Sweep(maps[:, self.lines].reshape(-1, self.lines.shape[1]), self.steps)]

    def transposed(self) -> "Sweep":
        return Sweep(self.lines, [step.transposed() for step in reversed(self.steps)])

    def apply(self, slots: Floats) -> None:
        x = slots[self.lines.T]
        for step in self.steps:
            step.apply(x)
        slots[self.lines.T] = x


@dataclass(frozen=True)
class Sparse:
    """``x[outputs] = A x[inputs]``, for ``A[rows, columns] = values``. The slots are distinct."""

    inputs: Indices
    outputs: Indices
    rows: Indices
    columns: Indices
    values: Floats

    @property
    def slots(self) -> Indices:
        return np.concatenate([self.inputs, self.outputs])

    @property
    def cost(self) -> int:
        return len(self.values)

    def placed(self, maps: Indices) -> list["OwnPhase"]:
        copies = np.arange(len(maps))[:, None]
        rows = (self.rows + len(self.outputs) * copies).ravel()
        columns = (self.columns + len(self.inputs) * copies).ravel()
        inputs, outputs = maps[:, self.inputs].ravel(), maps[:, self.outputs].ravel()
        return [Sparse(inputs, outputs, rows, columns, np.tile(self.values, len(maps)))]

    def transposed(self) -> "Sparse":
        return Sparse(self.outputs, self.inputs, self.columns, self.rows, self.values)

    def by_length(self) -> list[tuple[Indices, Indices, Floats]]:
        """Rows with equally many entries: their slots, the slots they read, and the entries."""
        order = np.lexsort((self.columns, self.rows))
        lengths = np.bincount(self.rows, minlength=len(self.outputs))
        starts, groups = np.cumsum(lengths) - lengths, []
        for length in np.unique(lengths):
            rows = np.flatnonzero(lengths == length)
            picks = order[starts[rows, None] + np.arange(length)]
            sources = self.inputs[self.columns[picks]]
            groups.append((self.outputs[rows], sources, self.values[picks]))
        return groups

    def apply(self, slots: Floats) -> None:
        for targets, sources, entries in self.by_length():
            symbols = entries[..., None] * slots[sources]
            # Accumulated, as in `Pointwise`.
            slots[targets] = np.add.accumulate(symbols, axis=1)[:, -1] if symbols.shape[1] else 0


@dataclass(frozen=True)
class Pointwise:
    """``outputs = formula(*inputs)``, entry by entry, where each is a list of slots.

    An input of one slot serves all entries. An output of one slot takes the ``reduction`` of all.
    The formula is NumPy code, within the primitive operations of `symbols`. A reduction to the
    least or the greatest may drop a NaN.
    """

    formula: Callable[..., Any]
    inputs: list[Indices]
    outputs: list[Indices]
    reduction: np.ufunc | tuple[np.ufunc, ...] = np.add
    """For all outputs, or for each."""

    def reduction_of(self, output: int) -> np.ufunc:
        return self.reduction[output] if isinstance(self.reduction, tuple) else self.reduction

    @property
    def count(self) -> int:
        return max(map(len, self.inputs + self.outputs))

    @property
    def slots(self) -> Indices:
        return np.concatenate(self.inputs + self.outputs)

    @property
    def cost(self) -> int:
        return self.count * self.entry_cost

    @property
    def entry_cost(self) -> int:
        return self.formula.cost if isinstance(self.formula, Formula) else len(self.inputs)

    def placed(self, maps: Indices) -> list["OwnPhase"]:
        return [
            replace(self, inputs=[m[i] for i in self.inputs], outputs=[m[o] for o in self.outputs])
            for m in maps
        ]

    def results(self, arguments: list[Any]) -> tuple[Any, ...]:
        results = self.formula(*arguments)
        return results if isinstance(results, tuple) else (results,)

    def apply(self, slots: Floats) -> None:
        results = self.results([slots[inputs] for inputs in self.inputs])
        for i, (outputs, result) in enumerate(zip(self.outputs, results, strict=True)):
            result = np.broadcast_to(result, (self.count, slots.shape[1]))
            # Accumulated, since the order of a reduction would depend on the number of elements.
            slots[outputs] = (
                result if len(outputs) > 1 else self.reduction_of(i).accumulate(result)[-1]
            )


PANEL = 4
"""Rows of a stored factor that lie side by side."""


def factor_layout(size: int) -> tuple[Indices, Indices]:
    """The rows and the columns of a stored triangle's entries, in the order of storage.

    The rows come in panels, of which only the first may be short, and a panel goes by columns.
    """
    rows, columns = np.tril_indices(size)
    order = np.lexsort((rows, columns, (rows + -size % PANEL) // PANEL))
    return rows[order], columns[order]


@dataclass(frozen=True)
class StoredSolve:
    """Solve with ``L Lᵀ`` in the slots ``line``, where L is the element's own.

    It fills the end of the plan's data as `factor_layout` says, with its diagonal inverted.
    """

    line: Indices

    @property
    def slots(self) -> Indices:
        return self.line

    @property
    def nentries(self) -> int:
        return len(self.line) * (len(self.line) + 1) // 2

    @property
    def cost(self) -> int:
        return 2 * self.nentries

    def placed(self, maps: Indices) -> list["OwnPhase"]:
        return [StoredSolve(row[self.line]) for row in maps]

    def apply(self, slots: Floats) -> None:
        x, size = slots[self.line], len(self.line)
        lower = np.zeros((size, *x.shape))
        lower[factor_layout(size)] = slots[-self.nentries :]
        for j in range(size):
            x[j] *= lower[j, j]
            x[j + 1 :] -= lower[j + 1 :, j] * x[j]
        for j in reversed(range(size)):
            x[j] *= lower[j, j]
            x[:j] -= lower[j, :j] * x[j]
        slots[self.line] = x


class NotConvergedError(np.linalg.LinAlgError):
    """From `Plan.evaluate`, it carries the result."""

    def __str__(self) -> str:
        return (
            "the iteration did not converge, as an element's weight is too uneven. Its result is "
            "NaN. Use method='factored', or mend the element"
        )


@dataclass(frozen=True)
class Repeat:
    """Run ``phases`` until the slot ``pending`` is zero, and fail after ``limit`` rounds.

    Elements run together, so the phases must leave alone the result of one that has finished.
    Without a limit they run at most once: a way to skip work that few elements need.
    """

    phases: list[Any]
    pending: Indices
    limit: int | None = None

    @property
    def slots(self) -> Indices:
        return np.concatenate([self.pending, *(phase.slots for phase in self.phases)])

    @property
    def cost(self) -> int:
        """Of one round. A branch counts for nothing, as it is meant to be skipped."""
        return sum(phase.cost for phase in self.phases) if self.limit else 0

    def placed(self, maps: Indices) -> list["OwnPhase"]:
        return [
            Repeat(placed(self.phases, row[None]), row[self.pending], self.limit) for row in maps
        ]

    def apply(self, slots: Floats) -> None:
        for _ in range(self.limit or 1):
            if not slots[self.pending].any():
                return
            for phase in self.phases:
                phase.apply(slots)


OwnPhase: TypeAlias = Sweep | Sparse | Pointwise | StoredSolve | Repeat
"""A phase on the element's own slots alone."""


def placed(phases: list[Any], maps: Indices) -> list[Any]:
    return [copy for phase in phases for copy in phase.placed(maps)]
