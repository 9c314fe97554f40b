"""A plan, and its meaning in NumPy."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Floats, Indices
from .stages import NotConvergedError, Repeat, Sparse, Stage, Sweep, placed


@dataclass(frozen=True)
class Plan:
    """A map of one element, from the slots ``inputs`` to the slots ``outputs``."""

    inputs: Indices
    outputs: Indices
    stages: list[Stage]
    ndata: int = 0
    """The slots from ``-ndata`` to -1 hold the element's data."""

    @functools.cached_property
    def nslots(self) -> int:
        used = [self.inputs, self.outputs, *(stage.slots for stage in self.stages)]
        return max(int(slots.max()) for slots in used) + 1

    @functools.cached_property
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
        slots = np.zeros((self.nslots + self.ndata, len(rows)))
        slots[self.inputs] = rows.T
        if data is not None:
            slots[self.nslots :] = data.T
        failed = False
        for stage in self.stages:
            stage.apply(slots)
            failed |= isinstance(stage, Repeat) and bool(slots[stage.pending].any())
        if failed:
            raise NotConvergedError(slots[self.outputs].T)
        return slots[self.outputs].T

    def matrix(self) -> Floats:
        return self.evaluate(np.eye(len(self.inputs))).T
