"""Which slots a phase reads and writes, in the order in which its machine code does."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._types import Indices
from . import steps
from .coupled_phases import Each, Gather, Keep, Load, Phase, Recall, Store, Turns
from .phases import Pointwise, Repeat, Sparse, StoredSolve, Sweep


class Access(NamedTuple):
    """Row by row, it reads those slots and then writes these."""

    reads: Indices
    writes: Indices


def _once(reads: Any = (), writes: Any = ()) -> Access:
    return Access(
        *(np.array(slots, np.intp).reshape(1, np.size(slots)) for slots in (reads, writes))
    )


def accesses(phase: Phase) -> Iterator[Access]:
    match phase:
        case Sweep(lines, line_steps):
            for step in line_steps:
                yield _once(lines[:, steps.read(step)], lines[:, steps.written(step)])
        case Sparse():
            yield _once(phase.inputs[phase.columns], phase.outputs)
        case StoredSolve(line):
            yield _once(line, line)
        case Load(_, slots):
            yield _once(writes=slots)
        case Gather(_, slots, link):
            yield _once(link, slots)
        case Store(_, slots):
            yield _once(slots)
        case Keep():
            yield _once(phase.slots)
        case Recall(slots, place, missed):
            yield _once(place, np.r_[slots, missed])
        case Pointwise():
            yield from _of_pointwise(phase)
        case Each():
            yield from _of_each(phase)
        case Repeat(inner, pending):
            yield _once(pending)
            for part in inner:
                yield from accesses(part)
        case Turns(turns):
            for turn in turns:
                for part in turn:
                    yield from accesses(part)


def _of_pointwise(phase: Pointwise) -> Iterator[Access]:
    """Single inputs are read first, and totals are written last."""

    def entries(lists: list[Indices]) -> Indices:
        return np.array([s for s in lists if len(s) > 1], np.intp).reshape(-1, phase.count).T

    yield _once([slots for slots in phase.inputs if len(slots) == 1])
    yield Access(entries(phase.inputs), entries(phase.outputs))
    yield _once(writes=[slots for slots in phase.outputs if len(slots) == 1])


def _of_each(phase: Each) -> Iterator[Access]:
    """An output may be stored before the last input of its row is loaded."""
    spoiled = written_by(phase.plan.phases) if phase.work.size else np.empty(0, np.intp)
    for inputs, outputs, work in zip(phase.inputs, phase.outputs, phase.work, strict=True):
        in_place = np.isin(work, inputs)
        yield _once(writes=np.r_[outputs, work[~in_place]])
        yield _once(np.r_[inputs, work], work[spoiled])


def written_by(phases: list[Phase]) -> Indices:
    writes = [access.writes.ravel() for phase in phases for access in accesses(phase)]
    return np.unique(np.concatenate([np.empty(0, np.intp), *writes]))
