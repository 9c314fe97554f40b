"""A coupled plan's meaning in NumPy, for ``NUMBA_DISABLE_JIT=1``."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._types import Floats, Indices
from .. import tuning
from ..plan import Plan
from ..plan.coupled_phases import Gather, Keep, Load, Phase, Recall, Store, Turns
from ..plan.phases import Repeat
from ..plan.plan import LINK_CODES, LINK_ROW
from ..vector.frames import CODE_HEAD
from .packing import Packed, elements_within


class Arrays(NamedTuple):
    parts: list[Sequence[Floats]]
    tables: Sequence[Any]
    own_part: int

    def rows_of(self, array: int) -> Floats:
        own = self.parts[array][self.own_part]
        return own.reshape(len(own), -1)

    def gathered(self, move: Gather, links: Indices) -> Floats:
        """``(elements, fields, numbers)``."""
        codes = self.tables[move.array][links % LINK_CODES]
        parts = codes[:, CODE_HEAD.index("part")]
        numbers = codes[:, len(CODE_HEAD) :][:, : move.moved.shape[1]] // 8
        found = np.empty((len(links), *move.moved.shape))
        for part in np.unique(parts):
            own = parts == part
            rows = links[own, None] // LINK_ROW
            found[own] = self.parts[move.array][part][rows, :, numbers[own]].swapaxes(1, 2)
        return found


def run(
    plan: Plan, parameters: Sequence[float], arrays: Arrays, rows: Indices, data: Packed
) -> list[float]:
    assert plan.coupling
    greatest = np.zeros(len(plan.coupling.reductions))
    step = elements_within(16 * tuning.BUFFER, plan.nslots)
    for first in range(0, len(rows), step):
        own = rows[first : first + step]
        slots = np.zeros((plan.nslots + plan.ndata, len(own)))
        slots[plan.nslots :] = data.part(first, first + step).rows(len(own)).T
        slots[plan.coupling.parameters] = np.reshape(parameters, (-1, 1))
        with np.errstate(all="ignore"):  # as quiet as the compiled code
            _apply(plan.phases, slots, arrays, own)
        greatest = np.maximum(greatest, slots[plan.coupling.reductions].max(axis=1))
    return greatest.tolist()


def _apply(phases: list[Phase], slots: Floats, arrays: Arrays, rows: Indices) -> None:
    for phase in phases:
        match phase:
            case Load(array, moved):
                slots[moved] = arrays.rows_of(array)[rows].T
            case Store(array, moved):
                arrays.rows_of(array)[rows] = slots[moved].T
            case Gather(_, moved, link):
                found = arrays.gathered(phase, slots[link[0]].astype(np.intp))
                slots[moved] = found.transpose(1, 2, 0)
            case Keep():
                pass
            case Recall():
                slots[phase.missed] = 1
            case Turns(turns):
                for turn in turns:
                    _apply(turn, slots, arrays, rows)
            case Repeat(inner, pending):
                if slots[pending].any():
                    _apply(inner, slots, arrays, rows)
            case _:
                phase.apply(slots)
