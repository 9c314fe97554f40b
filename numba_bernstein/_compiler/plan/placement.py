"""Places for virtual slots, from the times at which each is first written and last used.

A *block* of virtual slots stays together, which keeps a value's rows evenly spaced. It takes the
lowest place at which each of its slots is born after the last tenant has died. So a result may lie
on top of its input, entry by entry, and the work space stays small.
"""

from dataclasses import replace

import numpy as np

from ..._types import Indices
from .accesses import accesses, written_by
from .coupled_phases import Each, Gather, Keep, Load, Phase, Recall, Store, Turns
from .phases import Pointwise, Repeat
from .plan import Plan

_NEVER = np.iinfo(np.intp).max
_TRIED_AT_ONCE = 2**20


def placed(plan: Plan, blocks: list[Indices], roots: Indices) -> Plan:
    """Each virtual slot shares the place of its root, which is in one of the blocks."""
    assert plan.coupling
    lasting = np.r_[plan.coupling.parameters, plan.coupling.reductions]
    last_uses = _Lives(np.arange(len(roots)), lasting)
    last_uses.record(plan.phases)
    unplaced = replace(plan, phases=_in_place(plan.phases, last_uses))
    lives = _Lives(roots, lasting)
    lives.record(unplaced.phases)
    places = np.r_[_first_fit(blocks, lives)[roots], -plan.ndata : 0]
    coupling = replace(
        plan.coupling,
        parameters=places[plan.coupling.parameters],
        reductions=places[plan.coupling.reductions],
    )
    phases = [_renamed(phase, places) for phase in unplaced.phases]
    return replace(plan, phases=phases, coupling=coupling, unplaced=unplaced)


class _Lives:
    def __init__(self, roots: Indices, lasting: Indices) -> None:
        self._roots = roots
        self._now = 1
        self.births = np.full(len(roots), _NEVER, np.intp)
        self.deaths = np.full(len(roots), -1, np.intp)
        self.births[lasting] = 0
        self.deaths[lasting] = _NEVER
        self.ends: dict[int, int] = {}
        """By its ``id``, the time at which each phase is over."""

    def record(self, phases: list[Phase]) -> None:
        for phase in phases:
            match phase:
                case Turns(turns):
                    self._record_loop(turns)
                case Repeat(inner, pending):
                    self._use(pending[None], self._now)
                    self._now += 1
                    self.record(inner)
                case _:
                    for reads, writes in accesses(phase):
                        times = self._now + 2 * np.arange(len(reads))[:, None]
                        self._use(reads, times)
                        self._use(writes, times + 1)
                        self._now += 2 * len(reads)
            self.ends[id(phase)] = self._now

    def _record_loop(self, turns: list[list[Phase]]) -> None:
        """What is not a temporary of one turn lives through the whole loop."""
        start = self._now
        self._now += 1
        older = self.births < start
        used = [self._used_by(turn) for turn in turns]
        self.record(turns[0])
        temporary = np.zeros(len(self._roots), bool)
        temporary[np.intersect1d(used[0], used[-1])] = True
        if (self._roots == np.arange(len(self._roots))).all():  # each turn has its own slots
            for turn in turns[1:]:
                self.record(turn)
            temporary[:] = True
        through = np.concatenate(used)
        through = through[older[through] | ~temporary[through]]
        self._use(through[None], start)
        self._use(through[None], self._now)
        self._now += 1

    def _used_by(self, phases: list[Phase]) -> Indices:
        slots = np.concatenate([phase.slots for phase in phases])
        return self._roots[slots[slots >= 0]]

    def _use(self, slots: Indices, times: Indices | int) -> None:
        when = np.broadcast_to(times, slots.shape)[slots >= 0]
        roots = self._roots[slots[slots >= 0]]
        np.minimum.at(self.births, roots, when)
        np.maximum.at(self.deaths, roots, when)


def _in_place(phases: list[Phase], lives: _Lives) -> list[Phase]:
    """A large `Each` works on an input where it lies, if it only reads it or is the last to."""

    def changed(phase: Phase) -> Phase:
        match phase:
            case Turns(turns):
                return Turns([_in_place(turn, lives) for turn in turns])
            case Repeat(inner):
                return replace(phase, phases=_in_place(inner, lives))
            case Each(plan, inputs) if phase.work.size:
                slots, counts = np.unique(inputs, return_counts=True)
                once = counts[np.searchsorted(slots, inputs)] == 1
                dying = once & (lives.deaths[inputs.clip(0)] < lives.ends[id(phase)])
                unharmed = ~np.isin(plan.inputs, written_by(plan.phases))
                usable = ((dying | unharmed) & (inputs >= 0)).all(axis=0)
                work = phase.work.copy()
                work[:, plan.inputs[usable]] = inputs[:, usable]
                return replace(phase, work=work)
        return phase

    return list(map(changed, phases))


def _first_fit(blocks: list[Indices], lives: _Lives) -> Indices:
    places = np.zeros(len(lives.births), np.intp)
    free_after = np.full(sum(map(len, blocks)) + 1, -1, np.intp)
    top = 0
    for block in sorted(filter(len, blocks), key=lambda block: lives.births[block].min()):
        used = np.flatnonzero(lives.births[block] < _NEVER)
        births = lives.births[block[used]]
        offsets = np.arange(top + 1)
        # A few of its slots rule out most places quickly.
        for k in np.linspace(0, len(used) - 1, min(len(used), 16)).astype(int):
            offsets = offsets[free_after[offsets + used[k]] < births[k]]
        step = max(1, _TRIED_AT_ONCE // max(len(used), 1))
        for first in range(0, len(offsets), step):
            tried = offsets[first : first + step]
            fits = (free_after[tried[:, None] + used] < births).all(axis=1)
            if fits.any():
                break
        offset = int(tried[fits.argmax()])
        places[block] = offset + np.arange(len(block))
        free_after[offset + used] = lives.deaths[block[used]]
        top = max(top, offset + len(block))
    return places


def _renamed(phase: Phase, places: Indices) -> Phase:
    match phase:
        case Pointwise(_, inputs, outputs):
            return replace(
                phase, inputs=[places[s] for s in inputs], outputs=[places[s] for s in outputs]
            )
        case Each(plan, inputs, outputs, work):
            return Each(plan, places[inputs], places[outputs], places[work])
        case Repeat(inner, pending):
            return Repeat([_renamed(part, places) for part in inner], places[pending])
        case Turns(turns):
            return Turns([[_renamed(part, places) for part in turn] for turn in turns])
        case Load() | Store() | Gather() | Keep():
            return replace(phase, moved=places[phase.moved])
        case Recall(moved, _, missed):
            return replace(phase, moved=places[moved], missed=places[missed])
    raise AssertionError(f"a Builder makes no {type(phase).__name__}")
