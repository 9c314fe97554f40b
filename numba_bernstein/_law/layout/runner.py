"""Running any pass over a whole mesh: on all blocks, threads and ranks."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._compiler.engine.coupled import Call, Coupled, Parts
from ..._mesh.ranks import greatest, together
from ..functions.inputs import Input, Number
from ..functions.tables import evaluated
from ..geometry import MeshAtPoints
from ..stage.element import CHANGE
from ..stage.passes import Pass
from ..stage.physics import Physics
from ..states import State
from .blocks import Block

_MOST_PREPARED = 64
"""Passes whose code is kept at hand. Each formula that is derived is one."""

BoundPass: TypeAlias = Callable[[Mapping[Any, float]], dict[Any, float]]
"""A call that takes the parameters that have changed, and gives the reductions."""


class _Prepared(NamedTuple):
    arrays: list[str]
    places: dict[Any, int]
    """The places of the parameters."""
    reductions: list[Any]
    local: list[Coupled]
    waiting: list[Coupled]
    """The calls for the blocks that need other ranks' numbers."""


class Runner:
    def __init__(
        self, mesh: MeshAtPoints, physics: Physics, blocks: list[Block], numbers: list[float]
    ) -> None:
        """``numbers`` are the user's data that are the same everywhere."""
        self.mesh = mesh
        self.physics = physics
        self.blocks = blocks
        self.numbers = numbers
        self._tables = blocks[0].scheme.tables if blocks else []
        self._constants = [*physics.parameters.values(), *numbers, *[0.0] * len(self._tables)]
        self._prepared: dict[str, _Prepared] = {}

    def on(self, blocks: list[Block]) -> "Runner":
        """A runner of this law on other blocks."""
        return Runner(self.mesh, self.physics, blocks, self.numbers)

    def run(
        self,
        work: Pass,
        arrays: Mapping[str, State],
        parameters: Mapping[Any, float],
        workers: int = 1,
    ) -> dict[Any, float]:
        """Gives the reductions. It is collective."""
        return self.bound(work, arrays, parameters, workers)({})

    def bound(
        self,
        work: Pass,
        arrays: Mapping[str, State],
        parameters: Mapping[Any, float],
        workers: int,
    ) -> BoundPass:
        """A pass to run again and again: on a small mesh, the setting up would show.

        A parameter that is left out is 0, and so the array that it would weigh may be left out too.
        """
        prepared = self._prepared.get(work.name) or self._prepare(work)
        numbers = [parameters.get(name, 0.0) for name in work.parameters] + self._constants
        stand_in = arrays[work.reads[0]]
        parts = [arrays.get(name, stand_in).parts for name in prepared.arrays]
        call: Call
        if self.mesh.grid.halo:
            call = functools.partial(self._on_ranks, work, prepared, parts, arrays, workers)
        else:
            call = _in_turn(prepared.local, parts, workers, len(prepared.reductions))

        def run(changes: Mapping[Any, float]) -> dict[Any, float]:
            for name, value in changes.items():
                numbers[prepared.places[name]] = value
            if self._tables and "t" in prepared.places:
                numbers[-len(self._tables) :] = self._tabulated(numbers[prepared.places["t"]])
            return dict(zip(prepared.reductions, call(numbers)))  # noqa: B905 (strict is slower)

        return run

    def _tabulated(self, t: float) -> list[float]:
        def value_of(label: Input) -> float:
            return self.numbers[label.index] if isinstance(label, Number) else t

        return [evaluated(table, value_of) for table in self._tables]

    def _on_ranks(
        self,
        work: Pass,
        prepared: _Prepared,
        parts: list[Parts],
        arrays: Mapping[str, State],
        workers: int,
        numbers: Sequence[float],
    ) -> list[float]:
        """The elements that need no other rank go while the faces travel."""
        halo = self.mesh.grid.halo
        transfers = {
            name: self.mesh.traces_of(_base(name)).send(arrays[name]) for name in work.gathers
        }
        with together(halo, work.name):
            try:
                results = [block.bound(parts, workers)(numbers) for block in prepared.local]
            finally:
                received = {name: transfer.finish() for name, transfer in transfers.items()}
            parts = parts.copy()
            for name, incoming in received.items():
                # As wide as an element, so that its fields lie as far apart.
                widened = np.empty((*incoming.shape[:2], self.mesh.widest(_base(name))))
                widened[..., : incoming.shape[2]] = incoming
                parts[prepared.arrays.index(name)] = Parts([*arrays[name].values(), widened])
            results += [block.bound(parts, workers)(numbers) for block in prepared.waiting]
        return greatest(self.mesh.grid.comm, _maxima(results, len(prepared.reductions)))

    def _prepare(self, work: Pass) -> _Prepared:
        nfields = self.physics.nfields
        places = {name: index for index, name in enumerate(work.parameters)}
        prepared = _Prepared(work.arrays, places, list(work.reduces), [], [])
        for block in self.blocks:
            scheme = block.scheme
            tables = [
                self.mesh.table(_base(name), block.cell, nfields) if name in work.gathers else None
                for name in work.arrays
            ]
            coupled = Coupled(
                f"{scheme.name}_{work.name}",
                functools.partial(work.plan, scheme),
                nparameters=len(work.parameters) + len(self._constants),
                nreductions=len(prepared.reductions),
                tables=tables,
                data=block.data,
                rows=block.rows,
                part=list(self.mesh.rules).index(block.cell),
                nrecords=block.nrecords,
                effort=work.effort * nfields * scheme.at.space.ndofs,
            )
            (prepared.waiting if block.needs_other_ranks else prepared.local).append(coupled)
        if len(self._prepared) >= _MOST_PREPARED:
            self._prepared = {}
        return self._prepared.setdefault(work.name, prepared)


def _base(array: str) -> str:
    """The change of an array lies on the faces as that array does."""
    return array.removeprefix(CHANGE)


def _in_turn(blocks: list[Coupled], parts: list[Parts], workers: int, nreductions: int) -> Call:
    calls = [block.bound(parts, workers) for block in blocks]
    if len(calls) == 1:
        return calls[0]
    return lambda numbers: _maxima([call(numbers) for call in calls], nreductions)


def _maxima(results: list[list[float]], count: int) -> list[float]:
    return [max(column) for column in zip([0.0] * count, *results, strict=True)]
