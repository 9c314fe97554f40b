"""Which face of which element meets each face of a mesh, and how the two are turned.

Elements count through the cells in order. Faces count through the elements, and arrays with an
entry for each face are *flat* in that order.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._arguments.cells import CELLS
from .._locks import lazy
from .._math.cells import boundary
from .._types import Array, Indices

BOUNDARY, REMOTE = -1, -2
"""The marks in place of a neighbour: there is none, or it is on another rank."""
MOST_FACES = 8

Label: TypeAlias = Callable[[int], int]
"""What a message calls an element."""


@functools.cache
def faces_of(cell: str) -> list[boundary.CellFace]:
    return boundary.faces(CELLS[cell].space(1))


@dataclass(frozen=True)
class Topology:
    counts: dict[str, int]
    """The number of elements, by cell."""
    neighbours: Indices
    facing: Array
    """The *kind* of the face across: ``MOST_FACES`` times the number of its cell, plus its own."""
    turns: Array
    """Digit i, in base 4, is the place of one's own corner i among those of the face across."""

    @lazy
    def element_starts(self) -> Indices:
        return np.cumsum([0, *self.counts.values()])

    @lazy
    def _nfaces(self) -> Indices:
        return np.array([len(faces_of(cell)) for cell in self.counts])

    @lazy
    def _face_starts(self) -> Indices:
        return np.r_[0, np.cumsum(self._nfaces * np.diff(self.element_starts))]

    def by_cell(self, flat: Array) -> dict[str, Array]:
        """Views of shape ``(elements, faces)``."""
        parts = zip(self.counts, np.split(flat, self._face_starts[1:-1]), self._nfaces, strict=True)
        return {cell: part.reshape(-1, nfaces) for cell, part, nfaces in parts}

    def owners(self, faces: Indices) -> tuple[Indices, Indices]:
        """The element and the kind of each face."""
        cell = _cell_of(faces, self._face_starts)
        element, face = np.divmod(faces - self._face_starts[cell], self._nfaces[cell])
        return self.element_starts[cell] + element, MOST_FACES * cell + face

    def flat(self, elements: Indices, faces: Indices) -> Indices:
        cell = _cell_of(elements, self.element_starts)
        local = elements - self.element_starts[cell]
        return self._face_starts[cell] + local * self._nfaces[cell] + faces

    def kinds(self) -> Iterator[tuple[int, str, boundary.CellFace]]:
        for index, cell in enumerate(self.counts):
            yield from ((MOST_FACES * index + k, cell, f) for k, f in enumerate(faces_of(cell)))

    def by_kind(self, faces: Indices) -> Iterator[tuple[str, int, Indices, Indices]]:
        """For each kind among these faces: the cell, the face's number on it, the places of such
        faces in ``faces``, and their elements' numbers within the cell.
        """
        elements, kinds = self.owners(faces)
        for kind, cell, _ in self.kinds():
            if len(rows := np.flatnonzero(kinds == kind)):
                index, face = divmod(kind, MOST_FACES)
                yield cell, face, rows, elements[rows] - self.element_starts[index]

    def at_corners(self, values: dict[str, Array], faces: Indices, size: int) -> Array:
        """The values ``(faces, size, …)`` from ``(elements, corners, …)``, for faces of ``size``
        corners.
        """
        sample = next(iter(values.values()))
        result = np.empty((len(faces), size, *sample.shape[2:]), sample.dtype)
        for cell, face, rows, elements in self.by_kind(faces):
            result[rows] = values[cell][elements[:, None], faces_of(cell)[face].corners]
        return result

    def by_size(self, faces: Indices) -> dict[int, Indices]:
        """These faces, by their number of corners."""
        sizes = np.zeros(MOST_FACES * len(self.counts), int)
        for kind, _, face in self.kinds():
            sizes[kind] = len(face.corners)
        found = sizes[self.owners(faces)[1]]
        return {int(size): faces[found == size] for size in np.unique(sizes[sizes > 0])}

    def join(self, own: Indices, other: Indices, turns: Array) -> None:
        """Joins faces from one side. It is only for a topology that is being made."""
        self.neighbours[own], self.facing[own] = self.owners(other)
        self.turns[own] = turns


def _cell_of(numbers: Indices, starts: Indices) -> Indices:
    if len(starts) == 2:
        return np.zeros((), np.intp)
    return np.searchsorted(starts, numbers, "right") - 1


def turn_of(places: Sequence[Array]) -> Array:
    return functools.reduce(np.add, (p.astype(np.uint8) << 2 * i for i, p in enumerate(places)))


def places_of(turns: Array | int, size: int) -> Indices:
    return np.asarray(turns, np.intp)[..., None] >> 2 * np.arange(size) & 3


def connect(corners: dict[str, Array], label: Label = int, may_collapse: bool = False) -> Topology:
    """Raises a ValueError that names the elements which do not fit together.

    With ``may_collapse``, an edge of a 2D element whose two corners are one meets itself.
    """
    counts = {cell: len(numbers) for cell, numbers in corners.items()}
    total = sum(count * len(faces_of(cell)) for cell, count in counts.items())
    topology = Topology(counts, np.full(total, BOUNDARY), *np.zeros((2, total), np.uint8))
    corners, flat = _small(corners), topology.by_cell(np.arange(total))
    for size in sorted({len(face.corners) for _, _, face in topology.kinds()}):
        alike = [(k, cell, f) for k, cell, f in topology.kinds() if len(f.corners) == size]
        faces = np.concatenate([flat[cell][:, k % MOST_FACES] for k, cell, _ in alike])
        columns = [
            np.concatenate([corners[cell][:, face.corners[i]] for _, cell, face in alike])
            for i in range(size)
        ]
        if may_collapse and size == 2 and (collapsed := columns[0] == columns[1]).any():
            topology.join(faces[collapsed], faces[collapsed], np.uint8(4))  # type: ignore[arg-type]
            faces, columns = faces[~collapsed], [column[~collapsed] for column in columns]

        def named(rows: Array, faces: Indices = faces) -> list[str]:
            return list(
                map(str, sorted(label(int(e)) for e in topology.owners(faces[rows])[0][:6]))
            )

        pair = _pairs(columns, named)
        sides = [[column[rows] for column in columns] for rows in pair]
        pair_faces = [faces[rows] for rows in pair]
        for own in (0, 1):
            theirs = sides[1 - own]
            places = [
                sum(
                    ((mine == theirs[j]) * np.uint8(j) for j in range(1, size)),
                    np.zeros(len(mine), np.uint8),
                )
                for mine in sides[own]
            ]
            if size == 4 and (crossed := places[0] ^ places[3] != 3).any():
                first, second = named(np.array(pair)[:, np.argmax(crossed)])
                raise ValueError(
                    f"elements {first} and {second} share a face whose corners cannot be matched: "
                    "they go round it in different orders. Corners must be in the order of the "
                    "degree-1 basis: from meshio, use reorder(elements, cell, source='vtk')"
                )
            topology.join(pair_faces[own], pair_faces[1 - own], turn_of(places))
    return topology


def _small(corners: dict[str, Array]) -> dict[str, Array]:
    """The corners, with numbers that fit in 31 bits."""
    if all(not a.size or 0 <= a.min() <= a.max() < 2**31 for a in corners.values()):
        return {cell: numbers.astype(np.int32) for cell, numbers in corners.items()}
    known = np.unique(np.concatenate([numbers.ravel() for numbers in corners.values()]))
    return {cell: np.searchsorted(known, a).astype(np.int32) for cell, a in corners.items()}


def _sorted(columns: list[Array]) -> list[Array]:
    """Each row in order. For so few columns, exchanges beat a sort."""
    columns = list(columns)
    for i, j in itertools.combinations(range(len(columns)), 2):
        columns[i], columns[j] = (
            np.minimum(columns[i], columns[j]),
            np.maximum(columns[i], columns[j]),
        )
    return columns


def keys(columns: list[Array]) -> Array:
    """One integer for each row of numbers from 0 on, the same for all orders of a row."""
    result, *others = _sorted(columns)
    result, base = result.astype(np.int64), 1 + max(int(c.max(initial=0)) for c in columns)
    for column in others:
        if (int(result.max(initial=0)) + 1) * base >= 2**63:
            result = np.unique(result, return_inverse=True)[1]
        result = result * base + column
    return result


def _pairs(columns: list[Array], named: Callable[[Array], list[str]]) -> tuple[Indices, Indices]:
    """The rows that have the same corners, found by sorting."""
    for first, second in itertools.combinations(columns, 2):
        if (repeated := first == second).any():
            raise ValueError(
                f"element {named(repeated)[0]} has a face with a repeated corner, which cannot be "
                "matched. Give a collapsed hexahedron as a prism or a tetrahedron. For a periodic "
                "mesh under three elements across, use dg.Mesh.periodic"
            )
    key = keys(columns)
    bits = len(key).bit_length()
    if int(key.max(initial=0)).bit_length() + bits < 63:  # with the row in it: sorting is faster
        both = np.sort(key << bits | np.arange(len(key)))
        ordered, order = both >> bits, both & (1 << bits) - 1
    else:
        order = np.argsort(key)
        ordered = key[order]
    equal = ordered[1:] == ordered[:-1]
    if (crowded := equal[1:] & equal[:-1]).any():
        *some, last = named(key == ordered[np.argmax(crowded)])
        raise ValueError(
            f"elements {', '.join(some)} and {last} share one face, but at most two may"
        )
    starts = np.flatnonzero(equal)
    return order[starts], order[starts + 1]
