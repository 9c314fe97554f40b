"""The derivative of any coupled plan along a direction, by the chain rule.

Each virtual slot that depends on the direction gets a second one for its *tangent*. A formula gives
its tangents beside its values, and a linear plan is applied to the tangents as it is. What no
tangent needs is then dropped.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._types import Array, Indices
from . import steps
from .accesses import accesses
from .coupled_phases import Each, Gather, Load, Phase, Store, Turns
from .formula import Formula
from .phases import Pointwise, Repeat, Sweep
from .plan import Plan
from .steps import Weigh
from .symbols import variable
from .tangents import is_zero, pushed


class Program(NamedTuple):
    """Phases on virtual slots, as `placement` takes them."""

    phases: list[Phase]
    blocks: list[Indices]
    roots: Indices


def differentiated(program: Program, tangents: dict[int, int]) -> Program:
    """``tangents`` has, for each array that changes, the array of its change.

    The new program stores those alone.
    """
    chain = _Chain(program, tangents)
    phases = [_pointwise([0.0], [chain.zero], 1), *chain.of_all(program.phases)]
    size = len(program.roots)
    roots = np.r_[program.roots, program.roots + size, np.arange(2 * size, chain.nslots)]
    (phases,) = _Pruner(roots).pruned([phases])
    used = np.zeros(chain.nslots, bool)
    for phase in phases:
        used[roots[phase.slots[phase.slots >= 0]]] = True
    mirrored = [block + size for block in program.blocks] + chain.blocks
    return Program(phases, program.blocks + [own for own in mirrored if used[own].any()], roots)


def _leaves(phases: list[Phase]) -> Iterator[Phase]:
    for phase in phases:
        match phase:
            case Turns(turns):
                yield from _leaves([part for turn in turns for part in turn])
            case Repeat(inner):
                yield from _leaves(inner)
            case _:
                yield phase


def _pointwise(
    symbols: list[Any], outputs: list[Indices], count: int, reductions: Any = np.add
) -> Pointwise:
    formula = Formula.of(symbols)
    phase = Pointwise(formula, list(formula.labels), outputs, reductions)
    sums = [phase.reduction_of(i) is np.add and len(o) == 1 for i, o in enumerate(outputs)]
    if phase.count < count and any(sums):  # each entry would have added the same
        symbols = [
            count * symbol if is_sum else symbol
            for symbol, is_sum in zip(symbols, sums, strict=True)
        ]
        return _pointwise(symbols, outputs, 1, reductions)
    return phase


def _weights(plan: Plan) -> Array:
    """Which of its inputs a plan weighs with. It is linear in the others."""
    untouched = set(plan.inputs.tolist())
    found: set[int] = set()
    for phase in plan.phases:
        if not isinstance(phase, Sweep):
            untouched.difference_update(*(a.writes.ravel().tolist() for a in accesses(phase)))
            continue
        for step in phase.steps:
            if isinstance(step, Weigh):
                found |= untouched.intersection(phase.lines[:, step.weights].ravel().tolist())
            untouched.difference_update(phase.lines[:, steps.written(step)].ravel().tolist())
    return np.isin(plan.inputs, list(found))


class _Chain:
    def __init__(self, program: Program, arrays: dict[int, int]) -> None:
        self._arrays = arrays
        self._roots = program.roots
        self._size = len(program.roots)
        self.nslots = 2 * self._size
        self.blocks: list[Indices] = []
        self.zero = self._fresh(1)
        self._changing = np.zeros(self._size, bool)
        """By root: a slot that a branch replaces has a tangent before that branch too."""
        leaves = list(_leaves(program.phases))
        count = -1
        while count < (count := int(self._changing.sum())):
            for phase in leaves:
                self._spread(phase)

    def of_all(self, phases: list[Phase]) -> list[Phase]:
        return [new for phase in phases for new in self._of(phase)]

    def _fresh(self, count: int) -> Indices:
        self.blocks.append(self.nslots + np.arange(count, dtype=np.intp))
        self.nslots += count
        return self.blocks[-1]

    def _changes(self, slots: Indices) -> Indices:
        return (slots >= 0) & self._changing[self._roots[slots.clip(0)]]

    def _tangents(self, slots: Indices) -> Indices:
        return np.where(self._changes(slots), slots + self._size, self.zero)

    def _spread(self, phase: Phase) -> None:
        match phase:
            case Load(array, moved) | Gather(array, moved) if array in self._arrays:
                self._changing[self._roots[moved]] = True
            case Each(_, inputs, outputs) if self._changes(inputs).any():
                self._changing[self._roots[outputs]] = True
            case Pointwise(Formula() as formula, inputs, outputs):
                depends = formula.depends_on([self._changes(row).any() for row in inputs])
                for row, changes in zip(outputs, depends, strict=True):
                    self._changing[self._roots[row]] |= changes

    def _of(self, phase: Phase) -> list[Phase]:
        match phase:
            case Turns(turns):
                return [Turns(list(map(self.of_all, turns)))]
            case Repeat(inner):
                return [replace(phase, phases=self.of_all(inner))]
            case Store(array, moved):
                changes = array in self._arrays
                return [Store(self._arrays[array], self._tangents(moved))] if changes else []
            case Load(array, moved) | Gather(array, moved) if self._changes(moved).any():
                return [phase, replace(phase, array=self._arrays[array], moved=moved + self._size)]
            case Each(plan, inputs, outputs, work) if self._changes(outputs).any():
                weights = _weights(plan)
                assert not self._changes(inputs[:, weights]).any(), "multiply in a formula instead"
                tangents = np.where(weights, inputs, self._tangents(inputs))
                return [phase, Each(plan, tangents, outputs + self._size, work + self._size)]
            case Pointwise() if any(self._changes(row).any() for row in phase.outputs):
                return self._of_formula(phase)
        return [phase]

    def _of_formula(self, phase: Pointwise) -> list[Phase]:
        """One loop gives values and tangents, since a value may take the place of an input."""
        assert isinstance(phase.formula, Formula)
        changes = [
            variable(self._tangents(row)) if self._changes(row).any() else 0.0
            for row in phase.inputs
        ]
        values, tangents = pushed(phase.formula, list(map(variable, phase.inputs)), changes)
        results = [(v, phase.outputs[i], phase.reduction_of(i)) for i, v in enumerate(values)]
        later = []
        for (value, row, reduction), tangent in zip(results.copy(), tangents, strict=True):
            if not self._changes(row).any():
                continue
            if reduction is np.add or phase.count == 1 or is_zero(tangent):
                results.append((tangent, row + self._size, np.add))
                continue
            entries, their_tangents = self._fresh(phase.count), self._fresh(phase.count)
            results += [(value, entries, np.add), (tangent, their_tangents, np.add)]
            later += self._of_extreme(row, entries, their_tangents)
        symbols, outputs, reductions = zip(*results, strict=True)
        return [_pointwise(list(symbols), list(outputs), phase.count, reductions), *later]

    def _of_extreme(self, extreme: Indices, entries: Indices, tangents: Indices) -> list[Phase]:
        """The tangent of the entry that attains it, or the mean of several."""
        total, count = self._fresh(1), self._fresh(1)
        attains = variable(entries) == variable(extreme)
        sums = [np.where(attains, variable(tangents), 0.0), np.where(attains, 1.0, 0.0)]
        mean = variable(total) / np.maximum(variable(count), 1.0)
        return [
            _pointwise(sums, [total, count], len(entries)),
            _pointwise([mean], [extreme + self._size], 1),
        ]


class _Pruner:
    """It goes backwards from the stores. No write ends a need, since a branch may skip it."""

    def __init__(self, roots: Indices) -> None:
        self._roots = roots
        self._needed = np.zeros(len(roots), bool)

    def pruned(self, turns: list[list[Phase]]) -> list[list[Phase]]:
        """Of lists that differ in their slots alone, and must go on doing so."""
        kept = [self._kept(list(alike)) for alike in reversed(list(zip(*turns, strict=True)))]
        return [[alike[i] for alike in reversed(kept) if alike] for i in range(len(turns))]

    def _is_needed(self, slots: list[Indices]) -> bool:
        return bool(self._needed[self._roots[np.array(slots)]].any())

    def _need(self, lists: list[Indices]) -> None:
        for slots in lists:
            self._needed[self._roots[slots[slots >= 0]]] = True

    def _kept(self, alike: list[Any]) -> list[Phase]:
        match alike[0]:
            case Turns(turns):
                inner = self.pruned([turn for phase in alike for turn in phase.turns])
                starts = range(0, len(inner), len(turns)) if inner[0] else ()
                return [Turns(inner[first : first + len(turns)]) for first in starts]
            case Repeat():
                inner = self.pruned([phase.phases for phase in alike])
                pairs = zip(alike, inner, strict=True) if inner[0] else ()
                kept: list[Any] = [replace(phase, phases=own) for phase, own in pairs]
                self._need([phase.pending for phase in kept])
                return kept
            case Pointwise(_, _, outputs):
                rows = [[phase.outputs[i] for phase in alike] for i in range(len(outputs))]
                wanted = [i for i, own in enumerate(rows) if self._is_needed(own)]
                kept = [_with_outputs(phase, wanted) for phase in alike if wanted]
                self._need([row for phase in kept for row in phase.inputs])
                return kept
            case Each() if self._is_needed([phase.outputs for phase in alike]):
                self._need([phase.inputs for phase in alike])
                return alike
            case Store():
                self._need([phase.moved for phase in alike])
                return alike
            case Load() | Gather() if self._is_needed([phase.moved for phase in alike]):
                return alike
        return []


def _with_outputs(phase: Pointwise, wanted: list[int]) -> Pointwise:
    assert isinstance(phase.formula, Formula)
    if len(wanted) == len(phase.outputs):
        return phase
    values = phase.formula.bound(variable)
    outputs = [phase.outputs[i] for i in wanted]
    reductions = tuple(map(phase.reduction_of, wanted))
    return _pointwise([values[i] for i in wanted], outputs, phase.count, reductions)
