"""Which faces take their flux from the element across, which has just computed it.

A whole tile must do so at once. So its neighbours across one face must be consecutive, earlier, and
turned the same way, as they are in a structured mesh of tensor cells. Each face at 1 then *gives*
to a face at 0, which *takes*.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._compiler import tuning
from ..._compiler.plan.plan import PLACE_FIELD, place_of
from ..._compiler.vector.lanes import host_width
from ..._mesh.topology import MOST_FACES, turn_of
from ..._types import Array, Floats, Indices
from ..geometry import MeshAtPoints
from ..stage.physics import Physics

_FEWEST = 256
"""Elements. Fewer would not repay code of their own."""
_LEAST_TAKEN = 0.4
"""The part of the faces at 0 that must take their flux to repay the keeping."""


class Sharing(NamedTuple):
    places: Floats
    """The places for `Keep` and `Recall`, ``(elements, faces)``."""
    taken: Array
    """A mask ``(elements, faces)`` of the faces that take their flux."""
    nrecords: int


def sharing_in(
    mesh: MeshAtPoints,
    physics: Physics,
    cell: str,
    rows: Indices,
    columns: Callable[[], dict[str, Floats]],
) -> Sharing | None:
    """The sharing among these rows, in this order. ``columns`` gives their normals."""
    space = mesh.rules[cell].space
    if len(rows) < _FEWEST or not space.is_tensor or None in physics.face_parts.values():
        return None
    found = columns()
    normals = found.get("area vectors", found["normals"])
    width = host_width()
    record_bytes = 8 * width * (physics.nfields + 1) * mesh.face_rules[cell].sizes[0]
    most_tiles = min(tuning.MOST_KEPT // record_bytes, PLACE_FIELD // MOST_FACES)
    places = np.zeros((len(rows), 2 * space.dim))
    taken = np.zeros(places.shape, bool)
    nrecords = 0
    for taker in range(0, 2 * space.dim, 2):
        back = _of_whole_tiles(_distances(mesh, cell, rows, taker, normals), width)
        back[back > width * (most_tiles - 1)] = 0
        ntiles = 1 << (-(-int(back.max()) // width)).bit_length()
        taken[:, taker] = back > 0
        places[:, taker] = place_of(nrecords, ntiles, back)
        places[:, taker + 1] = place_of(nrecords, ntiles)
        nrecords += ntiles
    return Sharing(places, taken, nrecords) if 2 * taken.mean() >= _LEAST_TAKEN else None


def _distances(
    mesh: MeshAtPoints, cell: str, rows: Indices, taker: int, normals: Floats
) -> Indices:
    """How much earlier the element across is, if its face is the one that gives; or else 0."""
    topology = mesh.grid.topology
    index = list(topology.counts).index(cell)
    neighbours, facing, turns = (
        topology.by_cell(flat)[cell][rows, taker]
        for flat in (topology.neighbours, topology.facing, topology.turns)
    )
    ncorners = len(mesh.face_rules[cell].faces[taker].corners)
    unturned = turn_of(list(np.arange(ncorners)))
    fits = (neighbours >= 0) & (facing == MOST_FACES * index + taker + 1) & (turns == unturned)
    across = np.where(fits, neighbours - topology.element_starts[index], rows)

    by_face = np.split(normals, len(mesh.face_rules[cell].faces), axis=2)
    positions = np.full(topology.counts[cell], len(rows))
    positions[rows] = np.arange(len(rows))
    back = np.maximum(positions[rows] - positions[across], 0)
    opposite = by_face[taker] == -by_face[taker + 1][positions[rows] - back]
    return back * opposite.all(axis=(1, 2))


def _of_whole_tiles(distances: Indices, width: int) -> Indices:
    """Zero in each tile where they differ, and in a last one that is not full."""
    tiles = np.pad(distances, (0, -len(distances) % width)).reshape(-1, width)
    alike = (tiles == tiles[:, :1]).all(axis=1, keepdims=True)
    return (tiles * alike).ravel()[: len(distances)]
