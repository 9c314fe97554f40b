"""The phases that only a coupled plan has. It is no part of another plan.

Their meaning is in `engine.interpreter`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._types import Floats, Indices
from .. import tuning
from .phases import OwnPhase, Repeat, Sparse, Sweep
from .plan import Plan


@dataclass(frozen=True)
class Each:
    """Apply ``plan`` from each row of ``inputs`` to that of ``outputs``.

    One piece of code serves all rows. A plan that `runs_in_registers` needs no slots in between.
    Any other has its slots at a row of ``work``, and sees the data of the plan that holds it.
    """

    plan: Plan
    inputs: Indices
    outputs: Indices
    work: Indices

    @property
    def slots(self) -> Indices:
        return np.r_[self.inputs.ravel(), self.outputs.ravel(), self.work.ravel()]

    @property
    def cost(self) -> int:
        return len(self.inputs) * self.plan.cost

    def apply(self, slots: Floats) -> None:
        rows = slots[self.inputs].transpose(0, 2, 1).reshape(-1, self.inputs.shape[1])
        data = np.tile(slots[len(slots) - self.plan.ndata :].T, (len(self.inputs), 1))
        results = self.plan.evaluate(rows, data).reshape(len(self.inputs), slots.shape[1], -1)
        slots[self.outputs] = results.transpose(0, 2, 1)


@dataclass(frozen=True)
class Turns:
    """Lists of phases, one after another, that differ in their slots alone.

    They become one loop. So a part of the element, such as a face, goes through all its phases
    while it is in the first-level cache, and the code is no longer for that.
    """

    turns: list[list["Phase"]]

    @property
    def slots(self) -> Indices:
        return np.concatenate([phase.slots for turn in self.turns for phase in turn])

    @property
    def cost(self) -> int:
        return len(self.turns) * sum(phase.cost for phase in self.turns[0])

    def maps(self, nslots: int, ndata: int) -> Indices:
        """Entry ``[t, s]`` is what turn t has for the first turn's slot s, which may be data."""
        slots = self.slots.reshape(len(self.turns), -1)
        maps = np.tile(np.r_[:nslots, -ndata:0], (len(slots), 1))
        maps[:, slots[0]] = slots
        assert (maps[:, slots[0]] == slots).all()
        return maps


def runs_in_registers(plan: Plan) -> bool:
    linear = all(isinstance(phase, Sweep | Sparse) for phase in plan.phases) and not plan.ndata
    return linear and plan.cost <= tuning.LONGEST_EACH


@dataclass(frozen=True)
class _Move:
    """Between slots and one of a coupled call's arrays, which go by their numbers."""

    array: int
    moved: Indices

    @property
    def slots(self) -> Indices:
        return self.moved.ravel()

    @property
    def cost(self) -> int:
        return tuning.MOVE_COST * self.moved.size


class Load(_Move):
    """From the element's own row."""


class Store(_Move):
    """To the element's own row."""


@dataclass(frozen=True)
class Gather(_Move):
    """``(fields, numbers)`` from the row that a ``link`` in the data leads to."""

    link: Indices

    @property
    def slots(self) -> Indices:
        return np.r_[self.moved.ravel(), self.link]


@dataclass(frozen=True)
class Keep:
    """Offers slots to elements that come later in the same call, at a ``place`` in the data.

    See `plan.place_of`.
    """

    moved: Indices
    place: Indices

    @property
    def slots(self) -> Indices:
        return np.r_[self.moved, self.place]

    @property
    def cost(self) -> int:
        return 2 * len(self.moved)


@dataclass(frozen=True)
class Recall:
    """Takes what earlier elements have kept, and changes the sign of the first ``nnegated``.

    Or it sets the slot ``missed``, and the plan must then compute those same numbers. It may always
    do so, and in NumPy it does.
    """

    moved: Indices
    place: Indices
    missed: Indices
    nnegated: int

    @property
    def slots(self) -> Indices:
        return np.r_[self.moved, self.place, self.missed]

    @property
    def cost(self) -> int:
        return 4 * len(self.moved)


Move: TypeAlias = Load | Store | Gather | Keep | Recall
Phase: TypeAlias = OwnPhase | Each | Turns | Move


def flattened(phases: list[Phase]) -> Iterator[Phase]:
    """With those inside branches and loops, of which it takes the first turn."""
    for phase in phases:
        yield phase
        yield from flattened(parts(phase))


def parts(phase: Phase) -> list[Phase]:
    if isinstance(phase, Turns):
        return phase.turns[0]
    return phase.phases if isinstance(phase, Repeat) else []
