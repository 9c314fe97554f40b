"""Writing a coupled plan as a program in which operations take values and return new ones.

A *value* is an array of *virtual* slots, each of which is written once. Indexing and stacking it
cost nothing. `placement` gives the virtual slots their places at the end, from how long each lives.
"""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..._types import Indices
from . import derivatives, placement
from .coupled_phases import Each, Gather, Keep, Load, Phase, Recall, Store, Turns, runs_in_registers
from .formula import Formula
from .phases import Pointwise, Repeat
from .plan import Coupling, Plan
from .symbols import SymbolArray, as_objects, variable

Value: TypeAlias = Indices
Item = TypeVar("Item")


def symbols_of(value: Value) -> Any:
    """A symbol for each row of a value. It stands for all the row's entries in turn."""
    rows = np.ascontiguousarray(value, np.intp).reshape(-1, value.shape[-1])
    symbols = np.fromiter(map(variable, rows), object).reshape(value.shape[:-1])
    return symbols.view(SymbolArray) if symbols.ndim else symbols.item()


def _is_value(result: Any) -> bool:
    return isinstance(result, np.ndarray) and result.dtype.kind == "i"


@dataclass
class _Batch:
    """Formulas on equally many entries, which become one loop and share their common parts."""

    count: int
    symbols: list[Any] = field(default_factory=list)
    outputs: list[Indices] = field(default_factory=list)
    reductions: list[np.ufunc] = field(default_factory=list)


class Builder:
    def __init__(self, ndata: int, nparameters: int, nreductions: int) -> None:
        self._ndata = ndata
        self._phases: list[Phase] = []
        self._batch: _Batch | None = None
        self._blocks: list[Indices] = []
        self._nslots = 0
        self._aliases: dict[int, int] = {}
        self._expired: set[int] = set()
        self.parameters = self._fresh((nparameters,), spread=False)
        self._greatest = self._fresh((nreductions,), spread=False)

    def load(self, array: int, shape: tuple[int, ...]) -> Value:
        """The element's own row of an array."""
        value = self._fresh(shape, spread=False)
        self._add(Load(array, value.ravel()))
        return value

    def gather(self, array: int, link: Value, shape: tuple[int, int]) -> Value:
        """``(fields, numbers)`` of the element that a link in the data leads to."""
        value = self._fresh(shape, spread=False)
        self._add(Gather(array, value, link))
        return value

    def store(self, array: int, value: Value) -> None:
        self._add(Store(array, self._readable(value).ravel()))

    def keep(self, place: Value, value: Value) -> None:
        """For a later element to `recall`."""
        self._add(Keep(self._readable(value), place))

    def recall(self, place: Value, size: int, nnegated: int, body: Callable[[], Value]) -> Value:
        """What an earlier element has kept, with the first ``nnegated`` numbers negated.

        Where that is not at hand, ``body`` must give the same.
        """
        value = self._fresh((size,), spread=False)
        missed = self._fresh((1,))
        self._add(Recall(value, place, missed, nnegated))
        return self.replace_where(missed, value, body)

    def compute(self, symbols: Any, count: int = 1) -> Value:
        """Entry by entry, along a new last axis: as long as the symbols' rows, or ``count``."""
        return self._pointwise(symbols, count, None)

    def reduce(self, reduction: np.ufunc, symbols: Any) -> Value:
        """The sum or an extreme of each symbol over its entries, on a last axis of length 1."""
        return self._pointwise(symbols, 1, reduction)

    def report(self, first: int, symbols: Any) -> Value:
        """From ``first`` on, the call's reductions are the greatest of the symbols anywhere, or 0.

        It gives the greatest of each in this element.
        """
        greatest = self.reduce(np.maximum, symbols).reshape(-1, 1)
        so_far = self._greatest[first : first + len(greatest), None]
        own = symbols_of(greatest)
        formula = Formula.of(np.where(own > symbols_of(so_far), own, symbols_of(so_far)))
        self._add(Pointwise(formula, list(formula.labels), list(so_far)))
        return greatest

    def each(self, plan: Plan, inputs: Value) -> Value:
        """A plan along the last axis of a value. It is linear, but for inputs that `Weigh`."""
        outputs = self._fresh((*inputs.shape[:-1], len(plan.outputs)))
        sources, targets = (v.reshape(-1, v.shape[-1]) for v in (self._readable(inputs), outputs))
        work = np.empty((len(sources), 0), np.intp)
        if not runs_in_registers(plan):
            work = np.tile(self._fresh((plan.nslots,), spread=False), (len(sources), 1))
        self._add(Each(plan, sources, targets, work))
        return outputs

    def in_turns(
        self, items: Iterable[Item], body: Callable[[Item], list[Value]]
    ) -> list[list[Value]]:
        """``[body(item) for item in items]`` as one loop. Turns may differ in their slots alone.

        All turns share their temporary slots. What they return lies evenly spaced.
        """
        turns, results, blocks = [], [], []
        for item in items:
            first = len(self._blocks)
            with self._nested() as phases:
                results.append([self._readable(value) for value in body(item)])
            self._expired.difference_update(*(value.ravel().tolist() for value in results[-1]))
            turns.append(phases)
            blocks.append(self._blocks[first:])
            del self._blocks[first:]
        returned = {self._root(slot) for value in results[0] for slot in value.ravel().tolist()}
        for first_turn, *later_turns in zip(*blocks, strict=True):
            if returned.isdisjoint(first_turn.tolist()):
                self._blocks.append(first_turn)
                for block in later_turns:
                    self._aliases |= zip(block.tolist(), first_turn.tolist(), strict=True)
            else:
                self._blocks.append(np.concatenate([first_turn, *later_turns]))
        self._add(Turns(turns))
        return results

    def when(self, pending: Value, body: Callable[[], object]) -> None:
        """For stores and reports that may be skipped if ``pending`` is zero in a whole tile."""
        with self._nested() as phases:
            body()
        self._add(Repeat(phases, self._readable(pending)))

    def only_where(self, pending: Value, body: Callable[[], Value]) -> Value:
        """The value that ``body`` gives, which is anything at all where nothing is pending."""
        with self._nested() as phases:
            value = body()
        self._add(Repeat(phases, self._readable(pending)))
        self._expired.difference_update(value.ravel().tolist())
        return value

    def replace_where(self, pending: Value, old: Value, body: Callable[[], Any]) -> Value:
        """The symbols or value that ``body`` gives, which must be ``old`` where nothing is pending.

        It is skipped if that is so in a whole tile. ``old`` cannot be read afterwards.
        """
        with self._nested() as phases:
            new = body()
            if not self._is_in_place_of(new, old):
                self._flush()
                new = self.compute(symbols_of(new) if _is_value(new) else new, old.shape[-1])
                self._blocks.pop()
                pairs = zip(new.ravel().tolist(), old.ravel().tolist(), strict=True)
                self._aliases.update(pairs)
        self._add(Repeat(phases, self._readable(pending)))
        self._expired.difference_update(new.ravel().tolist())
        self._expired.update(old.ravel().tolist())
        return new

    def plan(self, links: Indices, field_strides: dict[int, int], tangents: dict[int, int]) -> Plan:
        """``field_strides`` has those of the gathered arrays that are the same in every element.

        With ``tangents`` it is the plan of the derivative: see `derivatives.differentiated`.
        """
        self._flush()
        roots = np.array([self._root(slot) for slot in range(self._nslots)], np.intp)
        program = derivatives.Program(self._phases, self._blocks, roots)
        if tangents:
            program = derivatives.differentiated(program, tangents)
            strides = field_strides.items()
            field_strides = field_strides | {tangents[k]: n for k, n in strides if k in tangents}
        none = np.empty(0, np.intp)
        coupling = Coupling(self.parameters, self._greatest, links, field_strides)
        unplaced = Plan(none, none, program.phases, self._ndata, coupling)
        return placement.placed(unplaced, program.blocks, program.roots)

    def _fresh(self, shape: tuple[int, ...], spread: bool = True) -> Value:
        """``spread`` rows lie an odd number of slots apart, and so in different sets of a cache."""
        padded = (*shape[:-1], shape[-1] | 1) if spread else shape
        block = self._nslots + np.arange(math.prod(padded), dtype=np.intp)
        self._nslots += len(block)
        self._blocks.append(block)
        return block.reshape(padded)[..., : shape[-1]]

    def _root(self, slot: int) -> int:
        while slot in self._aliases:
            slot = self._aliases[slot]
        return slot

    def _is_in_place_of(self, new: Any, old: Value) -> bool:
        return _is_value(new) and self._root(int(new.flat[0])) == self._root(int(old.flat[0]))

    def _readable(self, value: Value) -> Value:
        if not self._expired.isdisjoint(value.ravel().tolist()):
            raise AssertionError(
                "a value is read after it was replaced, or outside its branch or turn"
            )
        return value

    def _pointwise(self, symbols: Any, count: int, reduction: np.ufunc | None) -> Value:
        entries = as_objects(symbols)
        rows = [self._readable(row) for row in Formula.of(entries.flat).labels]
        count = max([count, *map(len, rows)])
        outputs = self._fresh((*entries.shape, 1 if reduction else count))
        if self._batch:
            unfinished = np.concatenate(self._batch.outputs)
            if self._batch.count != count or (
                rows and np.isin(np.concatenate(rows), unfinished).any()
            ):
                self._flush()
        self._batch = self._batch or _Batch(count)
        self._batch.symbols += entries.flat
        self._batch.outputs += list(outputs.reshape(-1, outputs.shape[-1]))
        self._batch.reductions += [reduction or np.add] * entries.size
        return outputs

    def _flush(self) -> None:
        if batch := self._batch:
            formula = Formula.of(batch.symbols)
            reductions = tuple(batch.reductions)
            self._phases.append(Pointwise(formula, list(formula.labels), batch.outputs, reductions))
        self._batch = None

    def _add(self, phase: Phase) -> None:
        self._flush()
        self._phases.append(phase)

    @contextlib.contextmanager
    def _nested(self) -> Iterator[list[Phase]]:
        """Collects the phases of a branch or a turn, whose values expire at its end."""
        self._flush()
        outer = self._phases
        first = self._nslots
        self._phases = []
        yield self._phases
        self._flush()
        self._phases = outer
        self._expired.update(range(first, self._nslots))
