"""The order in which a pass takes the elements, so that their neighbours are still in cache.

The user's arrays keep their numbering: each lane of a tile looks up its row.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ..._compiler import tuning
from ..._compiler.engine import coupled
from ..._mesh.topology import REMOTE
from ..._types import Array, Floats, Indices
from ..geometry import MeshAtPoints
from ..stage.physics import Physics
from .normals import Normals
from .sharing import Sharing, sharing_in

_LEAST_GAIN = 0.3
"""The fraction of all neighbours that a new order must bring near, to repay its scattered rows."""


class Group(NamedTuple):
    cell: str
    rows: Indices
    shape: int
    needs_other_ranks: bool
    sharing: Sharing | None
    """It holds for the rows in this order alone."""


class Traversal:
    def __init__(self, mesh: MeshAtPoints, physics: Physics, normals: Normals) -> None:
        self._mesh = mesh
        self._nfields = physics.nfields
        topology = mesh.grid.topology
        remote = topology.by_cell(topology.neighbours == REMOTE)
        self.groups = []
        for cell, shapes in mesh.shapes.items():
            for shape, waits in itertools.product(np.unique(shapes).tolist(), (False, True)):
                rows = np.flatnonzero((shapes == shape) & (remote[cell].any(axis=1) == waits))
                if len(rows):
                    columns = functools.partial(normals.of, cell, rows, shape)
                    sharing = sharing_in(mesh, physics, cell, rows, columns)
                    self.groups.append(Group(cell, rows, shape, waits, sharing))
        self._far = self._far_links(self.groups)
        if _fraction(self._far) > _LEAST_GAIN:
            along_curve = [
                group._replace(rows=self._along_curve(group), sharing=None) for group in self.groups
            ]
            far = self._far_links(along_curve)
            if _fraction(far) < _fraction(self._far) - _LEAST_GAIN:
                self.groups = along_curve
                self._far = far

    def links(self) -> dict[str, Floats]:
        """The links to the neighbours by cell, ``(elements, faces)``."""
        traces = self._mesh.traces_of("u")
        links = {}
        for cell, tables in traces.adjacency.items():
            first_rows = traces.row_starts[traces.sources[cell]][tables.codes]
            links[cell] = coupled.links(
                tables.neighbours - first_rows, tables.codes, self._far[cell]
            )
        return links

    def _far_links(self, groups: list[Group]) -> dict[str, Array]:
        """Whether each neighbour is neither among those just taken, nor among the next."""
        traces = self._mesh.traces_of("u")
        starts = dict(zip(self._mesh.rules, traces.row_starts, strict=False))
        nhalo = len(traces.halo.faces) if traces.halo else 0
        places = np.full(traces.row_starts[-1] + nhalo, -(2**60), np.int64)
        first = 0
        for cell, rows, *_ in groups:
            size = 8 * self._nfields * self._mesh.rules[cell].space.ndofs
            places[starts[cell] + rows] = first + size * np.arange(len(rows), dtype=np.int64)
            first += size * len(rows)
        far = {}
        for cell, tables in traces.adjacency.items():
            ahead = places[tables.neighbours] - places[starts[cell] :][: len(tables.codes), None]
            far[cell] = (first > tuning.CACHED // 2) & (
                (ahead < -tuning.RECENT) | (ahead > tuning.ROWS_FAR)
            )
        for cell, rows, *_, sharing in groups:
            if sharing:  # a face that takes its flux never reads its neighbour
                far[cell][rows] &= ~sharing.taken
        return far

    def _along_curve(self, group: Group) -> Indices:
        """Morton's, through the ranks of the centres' coordinates: that suits graded meshes."""
        centres = self._mesh.grid.elements[group.cell].nodes[group.rows].mean(axis=1)
        nbits = min(20, max(1, len(centres).bit_length()))
        keys = np.zeros(len(centres), np.int64)
        for axis, coordinate in enumerate(centres.T):
            ranks = np.searchsorted(np.sort(coordinate), coordinate) * 2**nbits // len(centres)
            for bit in range(nbits):
                keys |= (ranks >> bit & 1) << (bit * centres.shape[1] + axis)
        return group.rows[np.argsort(keys, kind="stable")]


def _fraction(masks: dict[str, Array]) -> float:
    return sum(mask.sum() for mask in masks.values()) / max(1, sum(m.size for m in masks.values()))
