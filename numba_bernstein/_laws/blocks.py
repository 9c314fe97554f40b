"""A mesh's elements in runs that take the same code, each with the data that its plans read."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arguments import cells, methods, weights
from .._arguments.cells import CELLS
from .._compiler.engine import coupled
from .._compiler.engine.operator import PlanOperator, registered
from .._compiler.engine.packing import Packed, elements_within
from .._locks import lazy
from .._math.cells.rules import ProductRule
from .._math.laws.limiter import limit_plan
from .._math.laws.scheme import Column, Physics, Scheme
from .._math.laws.stage import stage_plan
from .._math.laws.time_step import time_step_plan
from .._math.operators.weighted import WeightedMass
from .._mesh.topology import REMOTE
from .._mesh.vertices import Elements
from .._types import Array, Floats
from .data import Data
from .geometry import MeshAtPoints

_PLANS = {"stage": stage_plan, "limit": limit_plan, "time_step": time_step_plan}
_SHORTEST_AFFINE = 256
"""Elements. A shorter run among curved ones would not repay a call of its own."""
_NUMBERS_AT_ONCE = 2**20


@dataclass(frozen=True)
class Block:
    cell: str
    rows: slice
    scheme: Scheme
    elements: Elements
    data: Packed
    waits: bool
    """Whether it needs the traces of other ranks."""

    @lazy
    def passes(self) -> dict[str, coupled.Coupled]:
        scheme = self.scheme
        size = scheme.physics.nfields * scheme.at.space.ndofs

        def operator(name: str) -> PlanOperator:
            noutputs, plan = (
                1 if name == "time_step" else size,
                functools.partial(_PLANS[name], scheme),
            )
            effort = 2 if name == "limit" else 16
            return registered(
                PlanOperator(
                    size, noutputs, f"{scheme.name}_{name}", plan, ndata=scheme.ndata, effort=effort
                )
            )

        return {name: coupled.Coupled(operator(name), self.data) for name in _PLANS}

    def column(self, *key: Any) -> Floats:
        """``(elements, numbers)``."""
        tiles = self.data.tiles[:, self.scheme.columns[key].ravel()]
        return Packed(tiles).rows(len(self.elements.nodes))

    def jacobians(self, part: slice) -> Floats:
        """``(elements, points)``; or one for each, if they are affine."""
        own = self.elements[part]
        if own.constant_jacobians is not None:
            return own.constant_jacobians[:, None]
        return own.factors(ProductRule(own.space, self.scheme.at.counts), "jacobians")

    def parts(self, size: int) -> Iterator[slice]:
        """Of the block, in which arrays of ``size`` numbers for each element stay small."""
        step = elements_within(_NUMBERS_AT_ONCE, size)
        return (slice(first, first + step) for first in range(0, len(self.elements.nodes), step))

    def write(self, key: Column, part: slice, values: Array) -> None:
        slots = self.scheme.columns[key].ravel() + self.scheme.ndata
        view = Packed(self.data.tiles[:, slots[0] : slots[-1] + 1])
        view.write(part.start or 0, values.reshape(len(values), len(slots)))


def blocks_of(mesh: MeshAtPoints, physics: Physics, conditions: dict[str, Array]) -> list[Block]:
    """With all but the user's data."""
    grid, normals, blocks = mesh.grid, mesh.normals(physics.nfields), []
    remote = grid.topology.by_cell(grid.topology.neighbours == REMOTE)
    for cell, at in mesh.rules.items():
        tables, waits = mesh.coefficients.adjacency[cell], np.asarray(remote[cell].any(axis=1))
        starts = mesh.coefficients.row_starts[mesh.coefficients.sources[cell]]
        links = coupled.links(tables.neighbours - starts[tables.codes], tables.codes)
        for rows, affine in _runs(mesh.affine[cell], waits):
            elements = (
                mesh.elements[cell][rows].as_affine() if affine else mesh.elements[cell][rows]
            )
            method = methods.fastest(at.space) if affine else methods.fastest_weighted(at.space)
            scheme = Scheme(
                physics, at, elements.space, grid.ncoordinates, method, affine, len(mesh.rules) > 1
            )
            block = Block(
                cell,
                rows,
                scheme,
                elements,
                Packed.empty(len(elements.nodes), scheme.ndata),
                waits[rows.start],
            )
            on_faces = normals[cell][rows]
            if affine and not mesh.all_affine:
                on_faces = on_faces[..., np.cumsum(scheme.faces.sizes) - 1]
            given = {
                "links": links[rows],
                "conditions": conditions[cell][rows],
                "normals": on_faces[:, :-1],
                "measures": on_faces[:, -1],
            }
            for part in block.parts(scheme.ndata * (1 if affine else 8)):
                for key in scheme.columns:
                    if key[0] in given:
                        block.write(key, part, given[key[0]][part])
                _write_geometry(block, part)
            blocks.append(block)
    return blocks


def _runs(affine: Array, waits: Array) -> Iterator[tuple[slice, bool]]:
    def cut(kinds: Array) -> list[slice]:
        ends = [0, *(np.flatnonzero(kinds[1:] != kinds[:-1]) + 1).tolist(), len(kinds)]
        return [slice(a, b) for a, b in itertools.pairwise(ends) if b > a]

    long = np.zeros_like(affine)
    for run in cut(affine):
        long[run] = affine[run.start] and run.stop - run.start >= min(_SHORTEST_AFFINE, len(affine))
    return ((run, bool(long[run.start])) for run in cut(2 * waits + long))


def _write_geometry(block: Block, part: slice) -> None:
    scheme, own, jacobians = block.scheme, block.elements[part], block.jacobians(part)
    metrics = own.metrics(ProductRule(own.space, scheme.at.counts))
    block.write(("metrics",), part, metrics[..., :1] if scheme.affine else metrics)
    for key in scheme.columns:
        if key == ("jacobians",):
            block.write(key, part, jacobians)
        elif key == ("moments",):
            points, w = scheme.at.rule
            block.write(key, part, (jacobians * w) @ scheme.at.space.basis(points))
        elif key == ("mass",):
            block.write(
                key,
                part,
                weights.prepare(WeightedMass(scheme.at), jacobians, scheme.method)[1].rows(
                    len(jacobians)
                ),
            )
        elif key[0] == "nodes":
            block.write(key, part, own.nodes[..., key[1]])


def with_data(
    blocks: list[Block], mesh: MeshAtPoints, physics: Physics, data: Data, copy: bool
) -> list[Block]:
    """The blocks with the user's data written in. It is collective."""
    if copy:
        blocks = [
            replace(block, data=block.data.copy_of(0, len(block.elements.nodes)))
            for block in blocks
        ]
    for index in sorted(
        {j for name, j in physics.inside() | physics.on_faces() if name.endswith("data")}
    ):
        if data.kinds[index] == "number":
            continue
        own, values = data.coefficients(index), dict[Column, dict[str, Array]]()
        if data.kinds[index] == "element":
            repeated = {
                c: np.repeat(a, len(mesh.face_rules[c].faces), axis=2) for c, a in own.items()
            }
            values = {("data", index): own, ("outer data", index): mesh.at_faces.outer(repeated)}
        else:
            inside = {cell: _at(a, cell, mesh.rules[cell].rule[0]) for cell, a in own.items()}
            on_faces = {
                cell: _at(a, cell, mesh.face_rules[cell].points()) for cell, a in own.items()
            }
            values["data", index, "inside"], values["data", index, "faces"] = inside, on_faces
            values["outer data", index, "faces"] = mesh.at_points.outer(on_faces)
        for block, key in itertools.product(blocks, values):
            if key in block.scheme.columns:
                block.write(key, slice(None), values[key][block.cell][block.rows])
    return blocks


def _at(coefficients: Floats, cell: str, points: Floats) -> Floats:
    space = CELLS[cell].space(cells.degree_of(coefficients, "data", 2, CELLS[cell]))
    return (coefficients[:, 0] @ space.basis(points).T)[:, None]
