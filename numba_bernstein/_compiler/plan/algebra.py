"""Plans from matrices, and plans from other plans."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from ..._types import Floats, Indices
from .formula import Formula
from .plan import Coupling, Plan
from .stages import Each, Pointwise, Repeat, Sparse, Stage, Sweep, Turns, placed
from .steps import Step, Weigh, multiply_by, sandwich

Item = TypeVar("Item")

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
        stages = _fused(first.stages, second.stages)
        return Plan(first.inputs, second.outputs, stages, max(first.ndata, second.ndata))

    return functools.reduce(join, plans)


def _fused(first: list[Stage], second: list[Stage]) -> list[Stage]:
    """Where two sweeps of the same lines meet, one pass does the work of both."""
    match first, second:
        case [*before, Sweep() as a], [Sweep() as b, *after] if np.array_equal(a.lines, b.lines):
            return [*before, Sweep(a.lines, a.steps + b.steps), *after]
    return first + second


def kronecker(plans: Iterable[Plan]) -> Plan:
    """The Kronecker product, applied one factor at a time, the first one first."""

    def product(a: Plan, b: Plan) -> Plan:
        grid = np.arange(a.nslots * b.nslots).reshape(a.nslots, b.nslots)
        stages = placed(a.stages, grid.T[b.inputs]) + placed(b.stages, grid[a.outputs])
        inputs, outputs = grid[np.ix_(a.inputs, b.inputs)], grid[np.ix_(a.outputs, b.outputs)]
        return Plan(inputs.ravel(), outputs.ravel(), stages)

    return functools.reduce(product, plans, identity(1))


def side_by_side(plans: Iterable[Plan]) -> Plan:
    """The block-diagonal map."""
    builder = Builder()
    blocks = [builder.embed(plan) for plan in plans]
    inputs = np.concatenate([block.inputs for block in blocks])
    outputs = np.concatenate([block.outputs for block in blocks])
    return Plan(inputs, outputs, [stage for block in blocks for stage in block.stages])


def weighed(plan: Plan, weights: Indices, divide: bool = False) -> Plan:
    """``planᵀ diag(x[weights]) plan``, or with ``divide`` their reciprocals. They are data."""
    inner, ndata = plan.stages, -int(weights.min())
    operation = np.divide if divide else np.multiply
    middle: Stage = Pointwise(operation, [plan.outputs, weights], [plan.outputs])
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
    back = Plan(plan.inputs, plan.outputs, inner).transposed().stages
    return Plan(plan.inputs, plan.inputs, [*inner, middle, *back], ndata)


class Builder:
    """Writes a plan line by line, as one would a program whose variables are lists of slots."""

    def __init__(self, ndata: int = 0) -> None:
        self.data = np.arange(-ndata, 0)
        self.stages: list[Stage] = []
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
        self.stages += plan.stages
        return plan.outputs

    def assign(
        self,
        outputs: list[Indices],
        formula: Callable[..., Any],
        *inputs: Indices,
        reduction: np.ufunc = np.add,
    ) -> None:
        self.stages.append(Pointwise(formula, list(inputs), outputs, reduction))

    def map(self, formula: Callable[..., Any], *inputs: Indices) -> Indices:
        result = self.fresh(max(map(len, inputs)))
        self.assign([result], formula, *inputs)
        return result

    def reduce(self, reduction: np.ufunc, formula: Callable[..., Any], *inputs: Indices) -> Indices:
        result = self.fresh()
        self.assign([result], formula, *inputs, reduction=reduction)
        return result

    def store(
        self, outputs: Iterable[Indices], terms: Iterable[Any], reduction: np.ufunc = np.add
    ) -> None:
        """`assign`, from terms whose variables are labelled with lists of slots."""
        formula = Formula.of(terms)
        self.assign(list(outputs), formula, *formula.labels, reduction=reduction)

    def each(
        self, plan: Plan, inputs: Indices, outputs: Indices | None = None, spent: bool = False
    ) -> Indices:
        """``plan`` along the last axis of ``inputs``, which stay as they are unless ``spent``."""
        shape = *inputs.shape[:-1], len(plan.outputs)
        outputs = self.array(*shape) if outputs is None else outputs
        sources, targets = (slots.reshape(-1, slots.shape[-1]) for slots in (inputs, outputs))
        self.stages.append(Each(plan, sources, targets, self._nslots, spent))
        return outputs

    def in_turns(self, items: Iterable[Item]) -> Iterator[Item]:
        """A ``for`` over this is compiled as a loop. Its turns must differ in their slots alone."""
        before, turns = self.stages, []
        for item in items:
            self.stages = []
            with self.scope():
                yield item
            turns.append(self.stages)
        self.stages = [*before, Turns(turns)]

    def array(self, *shape: int) -> Indices:
        return self.fresh(int(np.prod(shape))).reshape(shape)

    def spread(self, *shape: int) -> Indices:
        """With rows an odd number of slots apart, which fall in different sets of a cache."""
        return self.array(*shape[:-1], shape[-1] | 1)[..., : shape[-1]]

    @contextlib.contextmanager
    def scope(self) -> Iterator[None]:
        """The slots that are taken inside it are free again afterwards, which saves cache."""
        nslots = self._nslots
        yield
        self._nslots = nslots

    @contextlib.contextmanager
    def only_if(self, pending: Indices) -> Iterator[None]:
        """Its stages must change nothing where ``pending`` is zero, and may be skipped."""
        before, self.stages = self.stages, []
        with self.scope():
            yield
        self.stages = [*before, Repeat(self.stages, pending)]

    def plan(self, inputs: Indices, outputs: Indices, coupling: Coupling | None = None) -> Plan:
        return Plan(inputs, outputs, self.stages, len(self.data), coupling)
