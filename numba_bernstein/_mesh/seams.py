"""Points on the glued faces of a periodic mesh, as each of the two sides has them."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._types import Floats, Indices
from .grid import Grid
from .ranks import summed
from .topology import faces_of, places_of

_MOST_PAIRS = 2048
"""The most pairs of faces, since every rank gets them all. Of more, an even selection is taken."""
_WEIGHTS = np.array([[17, 1, 2, 3], [3, 19, 1, 2], [2, 3, 23, 1], [1, 3, 2, 29]])
"""The weights of a face's corners, for four points that no symmetry of the face exchanges."""
_TURNED = 1e-4
"""The part of an element's size by which a translation may miss, as for a law's normals."""

AtPoints: TypeAlias = Callable[[str, int, Indices, Floats], Floats]
"""A function that gives ``(elements, …, points)`` from a cell, its face, some elements, and
reference points."""


class Seams:
    """Points on glued faces.

    The arrays are ``(2, …, points)``, with the sides first. All of it is collective.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        faces = grid.glued_faces
        self._faces = faces[:, :: 1 + faces.shape[1] // _MOST_PAIRS]
        shape = (grid.ncoordinates,)
        self.points = self.values(self._points, shape)
        normals = self.values(self._normals, shape)
        by_face = self.points.reshape(2, *shape, -1, len(_WEIGHTS))
        chords = (by_face - np.roll(by_face, 1, axis=-1)).reshape(self.points.shape)
        sizes = self.values(self._sizes)[0]
        self.turned = np.abs(chords[0] - chords[1]).max(axis=0) > _TURNED * sizes
        """Whether no translation takes the one side to the other."""
        mean = normals - normals[::-1]
        self.normals = _unit(np.where(self.turned, normals, mean))
        """Outward. As in a law, they are opposite unless the face is turned."""
        self.tangents = _unit(chords)

    def values(self, function: AtPoints, shape: tuple[int, ...] = ()) -> Floats:
        topology = self._grid.topology
        result = np.zeros((*self._faces.shape, *shape, len(_WEIGHTS)))
        for side, faces in enumerate(self._faces):
            own = np.flatnonzero(faces >= 0)
            for cell, number, rows, elements in topology.by_kind(faces[own]):
                face = faces_of(cell)[number]
                corners, size = face.cell.lattice()[face.corners], len(face.corners)
                weights = _WEIGHTS[:, :size] / _WEIGHTS[:, :size].sum(axis=1, keepdims=True)
                turns = topology.turns[faces[own[rows]]]
                for turn in np.unique(turns):
                    points = (weights[:, places_of(turn, size)] if side else weights) @ corners
                    alike = turns == turn
                    result[side, own[rows[alike]]] = function(cell, number, elements[alike], points)
        return np.moveaxis(summed(self._grid.comm, result), 1, -2).reshape(2, *shape, -1)

    def _points(self, cell: str, face: int, elements: Indices, points: Floats) -> Floats:
        own = self._grid.elements[cell]
        return (own.space.basis(points) @ own.nodes[elements]).swapaxes(1, 2)

    def _normals(self, cell: str, face: int, elements: Indices, points: Floats) -> Floats:
        own = self._grid.elements[cell]
        nodes = own.nodes[elements] - own.nodes[elements, :1]
        jacobians = nodes.swapaxes(1, 2)[:, None] @ own.space.gradients(points)
        return _unit((faces_of(cell)[face].normal @ np.linalg.pinv(jacobians)).swapaxes(1, 2))

    def _sizes(self, cell: str, face: int, elements: Indices, points: Floats) -> Floats:
        return np.ptp(self._grid.elements[cell].nodes[elements], axis=1).max(axis=1, keepdims=True)


def _unit(vectors: Floats) -> Floats:
    """Unit vectors along axis 1. A vector without a direction becomes NaN."""
    with np.errstate(all="ignore"):
        scaled = vectors / np.abs(vectors).max(axis=1, keepdims=True)
        return scaled / np.linalg.norm(scaled, axis=1, keepdims=True)
