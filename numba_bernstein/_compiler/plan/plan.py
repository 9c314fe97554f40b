"""A plan, and its meaning in NumPy."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._locks import lazy
from ..._types import Floats, Indices
from .phases import NotConvergedError, OwnPhase, Repeat, Sparse, Sweep, placed
from .steps import Multiply, Step, depth_first, moved


@dataclass(frozen=True)
class Coupling:
    """A *coupled* plan has no inputs or outputs, but phases that load, gather and store."""

    parameters: Indices
    """Slots that are filled with numbers that are the same for the whole call."""
    reductions: Indices
    """Slots that start at 0, and last through all elements. The call gives the greatest of each."""
    links: Indices
    """The consecutive slots of the data by which it gathers."""
    field_strides: dict[int, int]
    """By array, the numbers from one field to the next, if all its rows have the same."""


LINK_CODES, FAR = 2**15, 2**15
LINK_ROW = 2**16
"""A link is this times a row, plus `FAR` if that row is unlikely to be in cache, plus a code below
`LINK_CODES` that says in which part of the array it is, and which of its numbers are wanted."""

PLACE_FIELD = 2**16
"""A place has three fields, each a digit to this base. See `place_of`."""


def place_of(first: int, ntiles: int, back: Any = 0) -> Any:
    """For `Keep` and `Recall`, the same in all lanes. The place 0 always misses.

    What the last ``ntiles`` have kept, a power of two, lies in a ring of records from ``first`` on.
    An element recalls from the one that was taken ``back`` elements before it.
    """
    return (back * float(PLACE_FIELD) + first) * PLACE_FIELD + (ntiles - 1)


@dataclass(frozen=True)
class Plan:
    """A map of one element, from the slots ``inputs`` to the slots ``outputs``."""

    inputs: Indices
    outputs: Indices
    phases: list[Any]
    ndata: int = 0
    """The slots from ``-ndata`` to -1 hold the element's data."""
    coupling: Coupling | None = None
    unplaced: "Plan | None" = None
    """The same in virtual slots, if it came from a `Builder`."""

    @lazy
    def nslots(self) -> int:
        used = [self.inputs, self.outputs, *(phase.slots for phase in self.phases)]
        if self.coupling:
            used += [self.coupling.parameters, self.coupling.reductions]
        return max(int(slots.max(initial=0)) for slots in used) + 1

    @lazy
    def cost(self) -> int:
        """Arithmetic instructions per element."""
        return sum(phase.cost for phase in self.phases)

    def transposed(self) -> "Plan":
        """For linear plans, in which each phase uses up what it reads."""
        phases: list[OwnPhase] = []
        for phase in reversed(self.phases):
            assert isinstance(phase, Sweep | Sparse)
            phases.append(phase.transposed())
        return Plan(self.outputs, self.inputs, phases, self.ndata)

    def moved(self, slots: Indices) -> "Plan":
        """The same map, with slot s at ``slots[s]``."""
        slots = np.concatenate([slots, np.arange(-self.ndata, 0)])
        phases = placed(self.phases, slots[None])
        return Plan(slots[self.inputs], slots[self.outputs], phases, self.ndata)

    def reordered(self, order: Indices) -> "Plan":
        """The same map, on vectors whose entry j is this plan's entry ``order[j]``."""
        return replace(self, inputs=self.inputs[order], outputs=self.outputs[order])

    def evaluate(self, rows: Floats, data: Floats | None = None) -> Floats:
        """Apply the plan to each row, in NumPy."""
        slots = np.zeros((self.nslots + self.ndata, len(rows)))
        slots[self.inputs] = rows.T
        if data is not None:
            slots[self.nslots :] = data.T
        failed = False
        for phase in self.phases:
            phase.apply(slots)
            failed |= isinstance(phase, Repeat) and bool(phase.limit and slots[phase.pending].any())
        if failed:
            raise NotConvergedError(slots[self.outputs].T)
        return slots[self.outputs].T

    def as_steps(self) -> list[Step] | None:
        """If it is linear, the same as steps on one line that has all its slots."""
        steps: list[Step] = []
        for phase in self.phases:
            if isinstance(phase, Sweep) and not self.ndata:
                steps += [moved(step, line) for line in phase.lines for step in phase.steps]
            elif isinstance(phase, Sparse):
                matrix = np.zeros((len(phase.outputs), len(phase.inputs)))
                np.add.at(matrix, (phase.rows, phase.columns), phase.values)
                steps.append(Multiply(matrix, phase.inputs, phase.outputs))
            else:
                return None
        return depth_first(steps)

    def matrix(self) -> Floats:
        return self.evaluate(np.eye(len(self.inputs))).T
