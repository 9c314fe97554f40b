"""Plans on batches too small to repay code of their own. One loop serves all that is linear."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._fours import four, put
from ..._jit import jit, jit_enabled
from ..._types import Array, Floats, Indices
from ..plan import Butterfly, Multiply, Plan, Scale, Step, Substitute, Sweep, Weigh
from ..plan.phases import Sparse

_LANES = 8


class _Sums(NamedTuple):
    """A plan's steps as one list of values: a zero, the inputs, and then sums of earlier ones."""

    indices: Array
    """Each sum's number of terms and the values that they read; and then the outputs."""
    factors: Floats
    nvalues: int
    noutputs: int

    def evaluate(self, rows: Floats, data: None = None) -> Floats:
        out = np.empty((len(rows), self.noutputs))
        _run(rows, out, self.indices, self.factors, self.nvalues)
        return out


class _Summed(NamedTuple):
    """A phase that stands for some linear ones."""

    slots: Indices
    sums: _Sums

    def apply(self, slots: Floats) -> None:
        slots[self.slots] = self.sums.evaluate(slots[self.slots].T.copy()).T


def evaluator(plan: Plan) -> Callable[[Floats, Any], Floats]:
    """`Plan.evaluate`, but faster, and as quiet as compiled code."""
    if jit_enabled():
        if not plan.ndata and all(map(_is_linear, plan.phases)):
            return _sums(plan).evaluate
        phases: list[Any] = []
        for is_linear, group in itertools.groupby(plan.phases, _is_linear):
            run = list(group)
            if is_linear:
                slots = np.unique(np.concatenate([phase.slots for phase in run]))
                run = [_Summed(slots, _sums(Plan(slots, slots, run)))]
            phases += run
        plan = replace(plan, phases=phases)

    def evaluate(rows: Floats, data: Floats | None) -> Floats:
        with np.errstate(all="ignore"):
            return plan.evaluate(rows, data)

    return evaluate


def _is_linear(phase: Any) -> bool:
    weighs = isinstance(phase, Sweep) and any(isinstance(step, Weigh) for step in phase.steps)
    return isinstance(phase, Sweep | Sparse) and not weighs and phase.slots.min(initial=0) == 0


def _sums(plan: Plan) -> _Sums:
    count = 1 + len(plan.inputs)
    held = np.zeros(plan.nslots, np.intp)  # by slot, the number of its value
    held[plan.inputs] = np.arange(1, count)
    indices, factors = [], [np.empty(0)]
    for lines, product in (pair for phase in plan.phases for pair in _products(phase)):
        order = np.argsort(product.rows, kind="stable")
        lengths = np.bincount(product.rows, minlength=len(product.outputs))
        starts = np.cumsum(lengths) - lengths
        read = held[lines[:, product.inputs[product.columns[order]]]]
        indices.append(np.insert(_LANES * read, starts, lengths, axis=1).ravel())
        factors.append(np.tile(np.insert(product.values[order], starts, 0), len(lines)))
        written = lines[:, product.outputs]
        held[written] = count + np.arange(written.size).reshape(written.shape)
        count += written.size
    flat = np.concatenate([*indices, _LANES * held[plan.outputs]]).astype(np.uint32)
    return _Sums(flat, np.concatenate(factors), count, len(plan.outputs))


def _products(phase: Sweep | Sparse) -> Iterator[tuple[Indices, Sparse]]:
    """Lines of slots, and a product on the positions in each."""
    if isinstance(phase, Sparse):
        yield np.arange(phase.slots.max(initial=0) + 1)[None], phase
        return
    for step in itertools.chain.from_iterable(map(_multiplies, phase.steps)):
        rows, columns = np.nonzero(step.matrix)
        values = step.matrix[rows, columns]
        yield phase.lines, Sparse(step.inputs, step.outputs, rows, columns, values)


def _multiplies(step: Step) -> Iterator[Multiply]:
    if isinstance(step, Butterfly):
        both = np.r_[step.first, step.second]
        yield Multiply(np.kron([[1, 1], [1, -1]], np.eye(len(step.first))), both, both)
    elif isinstance(step, Scale):
        yield Multiply(np.diag(step.factors), step.positions, step.positions)
    elif isinstance(step, Substitute):
        for j in range(1, len(step.positions)):
            own, row = step.positions[j : j + 1], np.r_[1, -step.lower[j, :j]]
            yield Multiply(row[None], np.r_[own, step.positions[:j]], own)
    else:
        assert isinstance(step, Multiply)
        yield step


@jit
def _run(rows: Floats, out: Floats, indices: Array, factors: Floats, nvalues: int) -> None:
    """A value holds a number for each of `_LANES` rows."""
    (count, ninputs), one = rows.shape, np.uint64(1)
    values = np.empty(_LANES * nvalues)
    for i in range(_LANES * (1 + ninputs)):
        values[i] = 0
    for first in range(0, count, _LANES):
        nlanes = min(_LANES, count - first)
        for lane in range(nlanes):
            for i in range(ninputs):
                values[np.uint64(_LANES * (1 + i) + lane)] = rows[np.uint64(first + lane), i]
        place = np.uint64(0)
        for value in range(1 + ninputs, nvalues):
            low = high = four(values, 0)
            stop = place + indices[place]
            while place < stop:
                place += one
                read = np.int64(indices[place])
                low = low + four(values, read) * factors[place]
                high = high + four(values, read + 4) * factors[place]
            put(values, _LANES * value, low)
            put(values, _LANES * value + 4, high)
            place += one
        for lane in range(nlanes):
            for i in range(out.shape[1]):
                slot = indices[place + np.uint64(i)] + np.uint64(lane)
                out[np.uint64(first + lane), i] = values[slot]
