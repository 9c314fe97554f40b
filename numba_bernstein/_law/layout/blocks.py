"""A mesh's elements in sets that take the same code, each with the data that its plans read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arguments import methods, weights
from ..._compiler.engine.packing import Packed, elements_within
from ..._math.cells.rules import ProductRule
from ..._math.operators import mapping
from ..._math.operators.weighted import WeightedMass
from ..._mesh.topology import BOUNDARY
from ..._mesh.vertices import Elements
from ..._types import Array, Indices
from ..functions.data import Data
from ..functions.inputs import Coordinate, Input, Inset, Stored
from ..geometry import AFFINE, MeshAtPoints, basis_integrals
from ..stage.physics import Physics
from ..stage.scheme import Scheme
from .normals import Normals
from .ordering import Traversal

_NUMBERS_AT_ONCE = 2**20


@dataclass(frozen=True)
class Block:
    cell: str
    rows: Indices
    """The block's rows in the user's arrays, in the order in which a pass takes them."""
    scheme: Scheme
    elements: Elements
    data: Packed
    needs_other_ranks: bool
    nrecords: int

    def parts(self, size: int) -> Iterator[slice]:
        """Slices of the block, in which arrays of ``size`` numbers for each element stay small."""
        step = elements_within(_NUMBERS_AT_ONCE, size)
        return (slice(first, first + step) for first in range(0, len(self.rows), step))

    def write(self, key: Any, part: slice, values: Array) -> None:
        slots = self.scheme.columns[key].ravel() + self.scheme.ndata
        view = Packed(self.data.tiles[:, slots[0] : slots[-1] + 1])
        view.write(part.start or 0, values.reshape(len(values), len(slots)))


def blocks_of(
    mesh: MeshAtPoints, physics: Physics, data: Data, by_face: dict[str, dict[str, Array]]
) -> list[Block]:
    """Collective. ``by_face`` has columns ``(elements, faces)`` by key and then by cell."""
    normals = Normals(mesh)
    traversal = Traversal(mesh, physics, normals)
    by_face = by_face | {"links": traversal.links()}
    topology = mesh.grid.topology
    by_face["interior"] = topology.by_cell(topology.neighbours != BOUNDARY)
    if "inverse length" in physics.by_face:
        by_face["inverse length"] = normals.inverse_lengths
    blocks = []
    for cell, rows, shape, waits, sharing in traversal.groups:
        at = mesh.rules[cell]
        elements = mesh.held(cell, rows, shape)
        scheme = Scheme(
            physics,
            len(data.numbers),
            at,
            elements.space,
            mesh.grid.ncoordinates,
            _method(at, shape == AFFINE),
            shape,
            mixed=len(mesh.rules) > 1,
            sharing=bool(sharing),
        )
        packed = Packed.empty(len(rows), scheme.ndata)
        block = Block(
            cell, rows, scheme, elements, packed, waits, sharing.nrecords if sharing else 0
        )
        if sharing:
            block.write("places", slice(None), sharing.places)
        for part in block.parts(8 * sum(scheme.faces.sizes)):
            columns = {key: by_cell[cell][rows[part]] for key, by_cell in by_face.items()}
            _write(block, part, columns | normals.of(cell, rows[part], shape))
        _write_geometry(block)
        blocks.append(block)
    _write_data(blocks, mesh, data, physics.inside, physics.on_faces)
    return blocks


def with_data(blocks: list[Block], mesh: MeshAtPoints, physics: Physics, data: Data) -> list[Block]:
    """It is collective."""
    copies = [replace(block, data=block.data.copy_of(0, len(block.rows))) for block in blocks]
    _write_data(copies, mesh, data, physics.inside, physics.on_faces)
    return copies


def restricted(blocks: list[Block], wanted: dict[str, Array]) -> list[Block]:
    """The blocks with only the elements of a mask, by cell. They share no fluxes."""
    kept = []
    for block in blocks:
        places = np.flatnonzero(wanted[block.cell][block.rows])
        if len(places):
            rows, elements = block.rows[places], block.elements[places]
            kept.append(replace(block, rows=rows, elements=elements, data=block.data.taken(places)))
    return kept


def for_deriving(
    blocks: list[Block], mesh: MeshAtPoints, data: Data, inputs: tuple[Input, ...]
) -> list[Block]:
    """The blocks without faces, and with a rule that projects a quadratic formula exactly."""
    finer = []
    for block in blocks:
        space = block.scheme.at.space
        count = max(mesh.npoints, 3 * space.degrees[0] // 2 + (2 if space.dim < 3 else 1))
        at = ProductRule(space, (count,) * len(space.factors))
        scheme = replace(block.scheme, at=at, derived=inputs)
        finer.append(
            replace(block, scheme=scheme, data=Packed.empty(len(block.rows), scheme.ndata))
        )
        _write_geometry(finer[-1])
    _write_data(finer, mesh, data, list(inputs), [])
    return finer


def _method(at: ProductRule, affine: bool) -> str:
    return methods.fastest(at.space) if affine else methods.fastest_weighted(at.space)


def _write(block: Block, part: slice, columns: dict[Any, Array]) -> None:
    for key in columns.keys() & block.scheme.columns.keys():
        block.write(key, part, columns[key])


def _write_geometry(block: Block) -> None:
    """Writes the geometry of the elements' insides."""
    scheme = block.scheme
    at_nodes = replace(scheme.at, space=scheme.maps)
    if scheme.affine:
        at_nodes = ProductRule(scheme.maps, (1,) * len(scheme.maps.factors))
    for part in block.parts(scheme.ndata * (1 if scheme.affine else 4)):
        elements = block.elements[part]
        nodes = elements.nodes.swapaxes(1, 2)
        jacobians = elements.jacobians(at_nodes)
        columns: dict[Any, Array] = {"jacobians": jacobians}
        columns |= {Coordinate(axis): nodes[:, axis] for axis in range(scheme.ncoordinates)}
        if "metrics" in scheme.columns:
            columns["metrics"] = elements.metrics(at_nodes)
        else:
            columns["monomials"] = mapping.monomials(scheme.maps, nodes)
            columns["orientation"] = elements.orientations()
        if "moments" in scheme.columns:
            columns["moments"] = basis_integrals(scheme.at, jacobians)
        if "mass" in scheme.columns:
            packed = weights.prepare(WeightedMass(scheme.at), jacobians, scheme.method)[1]
            columns["mass"] = packed.rows(len(jacobians))
        _write(block, part, columns)


def _write_data(
    blocks: list[Block], mesh: MeshAtPoints, data: Data, inside: list[Input], on_faces: list[Input]
) -> None:
    for label in (x for x in inside if isinstance(x, Stored)):
        for block in blocks:
            points = block.scheme.at.rule[0]
            values = data.at(label, block.cell, mesh.grid.elements[block.cell], block.rows, points)
            block.write((label, False), slice(None), values)
    for other in dict.fromkeys(x for x in on_faces if isinstance(x, Stored | Inset)):
        if isinstance(other, Inset):
            by_cell = mesh.inset_coordinates(other.axis, other.outer)
        else:
            by_cell = data.on_faces(other, mesh)
        for block in blocks:
            key, size = other.column(block.scheme, on_faces=True)
            block.write(key, slice(None), by_cell[block.cell][block.rows, 0, :size])
