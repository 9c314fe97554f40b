"""A plan, and its meaning in NumPy."""

from dataclasses import dataclass, replace

import numpy as np

from ..._locks import lazy
from ..._types import Floats, Indices
from .stages import NotConvergedError, Repeat, Sparse, Stage, Sweep, placed
from .steps import Multiply, Step, depth_first, moved


@dataclass(frozen=True)
class Coupling:
    """The slots by which a plan has more to do with the world than with its own element."""

    parameters: Indices
    """Filled with numbers that are the same for the whole call."""
    addend: Indices
    """If any, filled from the first addend, which is then not added to the result."""
    links: Indices
    traces: list[Indices]
    """For each of the data ``links``, ``(fields, numbers)`` filled from the element it leads to.
    Both are consecutive slots."""
    field_stride: int | None
    """The numbers from one field of such an element to the next, if all have the same."""
    alarms: Indices
    """If entry i is not zero in any element, the call's status has the bit ``ALARM << i``."""


ALARM = 8
LINK_CODES = 2**16
"""A link is this times a row of some array, plus a code that says which array and which numbers."""


@dataclass(frozen=True)
class Plan:
    """A map of one element, from the slots ``inputs`` to the slots ``outputs``."""

    inputs: Indices
    outputs: Indices
    stages: list[Stage]
    ndata: int = 0
    """The slots from ``-ndata`` to -1 hold the element's data."""
    coupling: Coupling | None = None

    @lazy
    def nslots(self) -> int:
        used = [self.inputs, self.outputs, *(stage.slots for stage in self.stages)]
        if self.coupling:
            used += [self.coupling.parameters, self.coupling.addend, *self.coupling.traces]
        return max(int(slots.max(initial=0)) for slots in used) + 1

    @lazy
    def cost(self) -> int:
        """Arithmetic instructions per element."""
        return sum(stage.cost for stage in self.stages)

    def transposed(self) -> "Plan":
        """For linear plans, in which each stage uses up what it reads."""
        stages: list[Stage] = []
        for stage in reversed(self.stages):
            assert isinstance(stage, Sweep | Sparse)
            stages.append(stage.transposed())
        return Plan(self.outputs, self.inputs, stages, self.ndata)

    def moved(self, slots: Indices) -> "Plan":
        """The same map, with slot s at ``slots[s]``."""
        slots = np.concatenate([slots, np.arange(-self.ndata, 0)])
        stages = placed(self.stages, slots[None])
        return Plan(slots[self.inputs], slots[self.outputs], stages, self.ndata)

    def reordered(self, order: Indices) -> "Plan":
        """The same map, on vectors whose entry j is this plan's entry ``order[j]``."""
        return replace(self, inputs=self.inputs[order], outputs=self.outputs[order])

    def evaluate(self, rows: Floats, data: Floats | None = None) -> Floats:
        """Apply the plan to each row, in NumPy."""
        return self.run({}, rows, data)[self.outputs].T

    def run(self, more: dict[int, Floats], rows: Floats, data: Floats | None) -> Floats:
        """All the slots at the end, ``(slots, elements)``. ``more`` fills some beforehand."""
        slots = np.zeros((self.nslots + self.ndata, len(rows)))
        slots[self.inputs] = rows.T
        if data is not None:
            slots[self.nslots :] = data.T
        for slot, values in more.items():
            slots[slot] = values
        failed = False
        for stage in self.stages:
            stage.apply(slots)
            failed |= isinstance(stage, Repeat) and bool(stage.limit and slots[stage.pending].any())
        if failed:
            raise NotConvergedError(slots[self.outputs].T)
        return slots

    def as_steps(self) -> list[Step] | None:
        """If it is linear, the same as steps on one line that has all its slots."""
        steps: list[Step] = []
        for stage in self.stages:
            if isinstance(stage, Sweep) and not self.ndata:
                steps += [moved(step, line) for line in stage.lines for step in stage.steps]
            elif isinstance(stage, Sparse):
                matrix = np.zeros((len(stage.outputs), len(stage.inputs)))
                np.add.at(matrix, (stage.rows, stage.columns), stage.values)
                steps.append(Multiply(matrix, stage.inputs, stage.outputs))
            else:
                return None
        return depth_first(steps)

    def matrix(self) -> Floats:
        return self.evaluate(np.eye(len(self.inputs))).T
