"""Plans from matrices, and plans from other plans."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ..._types import Floats, Indices
from .coupled_phases import Phase
from .phases import Pointwise, Repeat, Sparse, Sweep, placed
from .plan import Plan
from .steps import Step, Weigh, multiply_by, sandwich

_MOST_DENSE = 700
"""Entries of a matrix that may replace its factors."""


def identity(size: int) -> Plan:
    return Plan(np.arange(size), np.arange(size), [])


def line_plan(ninputs: int, noutputs: int, steps: list[Step]) -> Plan:
    """``steps`` on the whole element, as one line."""
    sweep = Sweep(np.arange(max(ninputs, noutputs))[None], steps)
    return Plan(np.arange(ninputs), np.arange(noutputs), [sweep])


def matrix_plan(matrix: Floats) -> Plan:
    return line_plan(matrix.shape[1], matrix.shape[0], [multiply_by(matrix)])


def sparse_plan(shape: tuple[int, int], rows: Indices, columns: Indices, values: Floats) -> Plan:
    inputs, outputs = np.arange(shape[1]), shape[1] + np.arange(shape[0])
    return Plan(inputs, outputs, [Sparse(inputs, outputs, rows, columns, values)])


def nonzeros_plan(matrix: Floats) -> Plan:
    """A `sparse_plan` of a dense matrix's entries that are not zero."""
    rows, columns = np.nonzero(matrix)
    return sparse_plan((len(matrix), matrix.shape[1]), rows, columns, matrix[rows, columns])


def cheapest(plan: Plan) -> Plan:
    """A linear plan, or its matrix if that takes no more instructions."""
    if len(plan.inputs) * len(plan.outputs) > _MOST_DENSE:
        return plan
    return min(matrix_plan(plan.matrix()), plan, key=lambda candidate: candidate.cost)


def compose(*plans: Plan) -> Plan:
    """One plan after another. Each takes over the slots that the one before has left."""

    def join(first: Plan, second: Plan) -> Plan:
        slots = np.full(second.nslots, -1)
        slots[second.inputs] = first.outputs
        free = np.setdiff1d(np.arange(max(first.nslots, second.nslots)), first.outputs)
        slots[slots < 0] = free[: second.nslots - len(second.inputs)]
        second = second.moved(slots)
        phases = _fused(first.phases, second.phases)
        return Plan(first.inputs, second.outputs, phases, max(first.ndata, second.ndata))

    return functools.reduce(join, plans)


def _fused(first: list[Phase], second: list[Phase]) -> list[Phase]:
    """Where two sweeps of the same lines meet, one pass does the work of both."""
    match first, second:
        case [*before, Sweep() as a], [Sweep() as b, *after] if np.array_equal(a.lines, b.lines):
            return [*before, Sweep(a.lines, a.steps + b.steps), *after]
    return first + second


def kronecker(plans: Iterable[Plan]) -> Plan:
    """The Kronecker product, applied one factor at a time, the first one first."""

    def product(a: Plan, b: Plan) -> Plan:
        grid = np.arange(a.nslots * b.nslots).reshape(a.nslots, b.nslots)
        phases = placed(a.phases, grid.T[b.inputs]) + placed(b.phases, grid[a.outputs])
        inputs, outputs = grid[np.ix_(a.inputs, b.inputs)], grid[np.ix_(a.outputs, b.outputs)]
        return Plan(inputs.ravel(), outputs.ravel(), phases)

    return functools.reduce(product, plans, identity(1))


def side_by_side(plans: Iterable[Plan]) -> Plan:
    """The block-diagonal map."""
    assembler = Assembler()
    blocks = [assembler.embed(plan) for plan in plans]
    inputs = np.concatenate([block.inputs for block in blocks])
    outputs = np.concatenate([block.outputs for block in blocks])
    return Plan(inputs, outputs, [phase for block in blocks for phase in block.phases])


def weighed(plan: Plan, weights: Indices, divide: bool = False) -> Plan:
    """``planᵀ diag(x[weights]) plan``, or with ``divide`` their reciprocals. They are data."""
    inner, ndata = plan.phases, -int(weights.min())
    operation = np.divide if divide else np.multiply
    middle: Phase = Pointwise(operation, [plan.outputs, weights], [plan.outputs])
    if inner and isinstance(last := inner[-1], Sweep):
        weight_of = np.zeros(plan.nslots, np.intp)
        weight_of[plan.outputs] = weights
        met = weight_of[last.lines]
        positions = np.flatnonzero(met[0])
        # If the last sweep makes all the outputs, they need not leave the registers.
        if len(met) * len(positions) == len(weights) and met[:, positions].all():
            weigh = Weigh(positions, last.lines.shape[1] + np.arange(len(positions)), divide)
            lines = np.hstack([last.lines, met[:, positions]])
            inner, middle = inner[:-1], Sweep(lines, sandwich(last.steps, [weigh]))
    back = Plan(plan.inputs, plan.outputs, inner).transposed().phases
    return Plan(plan.inputs, plan.inputs, [*inner, middle, *back], ndata)


class Assembler:
    """Joins plans that work in place, such as a solve's, in slots that are never used twice."""

    def __init__(self, ndata: int = 0) -> None:
        self.data = np.arange(-ndata, 0)
        self.phases: list[Phase] = []
        self._nslots = 0

    def fresh(self, count: int = 1) -> Indices:
        self._nslots += count
        return np.arange(self._nslots - count, self._nslots)

    def embed(self, plan: Plan) -> Plan:
        """``plan`` in slots of its own. Fill its inputs, and then `run` it."""
        return plan.moved(self.fresh(plan.nslots))

    def run(self, plan: Plan, inputs: Indices | None = None) -> Indices:
        """Run an embedded plan; or any plan on ``inputs``, which it uses up."""
        if inputs is not None:
            slots = np.full(plan.nslots, -1)
            slots[plan.inputs] = inputs
            slots[slots < 0] = self.fresh(plan.nslots - len(inputs))
            plan = plan.moved(slots)
        self.phases += plan.phases
        return plan.outputs

    def assign(
        self,
        outputs: list[Indices],
        formula: Callable[..., Any],
        *inputs: Indices,
        reduction: np.ufunc | tuple[np.ufunc, ...] = np.add,
    ) -> None:
        self.phases.append(Pointwise(formula, list(inputs), outputs, reduction))

    @contextlib.contextmanager
    def repeating(self, pending: Indices, limit: int | None = None) -> Iterator[None]:
        """The phases that are added inside it become a `Repeat`."""
        before = self.phases
        self.phases = []
        yield
        self.phases = [*before, Repeat(self.phases, pending, limit)]

    def map(self, formula: Callable[..., Any], *inputs: Indices) -> Indices:
        result = self.fresh(max(map(len, inputs)))
        self.assign([result], formula, *inputs)
        return result

    def reduce(self, reduction: np.ufunc, formula: Callable[..., Any], *inputs: Indices) -> Indices:
        result = self.fresh()
        self.assign([result], formula, *inputs, reduction=reduction)
        return result

    def array(self, *shape: int) -> Indices:
        return self.fresh(int(np.prod(shape))).reshape(shape)

    def plan(self, inputs: Indices, outputs: Indices) -> Plan:
        return Plan(inputs, outputs, self.phases, len(self.data))
