"""Which face of which element meets each face of a mesh, and how the two traces line up."""

import numpy as np

from .._compiler.engine.gather import Adjacency
from .._math.cells import boundary
from .._math.cells.space import Space
from .._types import Array, Indices


def connect(space: Space, elements: Indices) -> tuple[Adjacency, Indices]:
    """Also the neighbour's face for each code. A ValueError names elements that do not fit."""
    faces = boundary.faces(space)
    if elements.size and not 0 <= elements.min() <= elements.max() < 2**31:
        elements = np.unique(elements, return_inverse=True)[1].reshape(elements.shape)
    elements = elements.astype(np.int32)
    neighbours = np.repeat(np.arange(len(elements), dtype=np.uint32)[:, None], len(faces), axis=1)
    codes = np.tile(np.arange(len(faces), dtype=np.uint16), (len(elements), 1))
    rows, facings = [face.dofs for face in faces], [-1] * len(faces)
    for size in {len(face.corners) for face in faces}:
        numbers = np.array([i for i, face in enumerate(faces) if len(face.corners) == size])
        corners = elements[:, np.array([faces[i].corners for i in numbers])].reshape(-1, size)
        first, second = _pairs(corners, len(numbers))
        for own, other in ((first, second), (second, first)):
            (element, face), (neighbour, facing) = (
                np.divmod(i, len(numbers)) for i in (own, other)
            )
            # One number for the two faces and the place of each own corner among the other's.
            kinds, mine, theirs = face * len(numbers) + facing, corners[own].T, corners[other].T
            for corner in mine:
                kinds = size * kinds + sum(j * (corner == theirs[j]) for j in range(size))
            code_of = np.zeros(len(numbers) ** 2 * size**size, np.uint16)
            for kind in np.flatnonzero(np.bincount(kinds)):
                a, b, *places = np.unravel_index(kind, (len(numbers),) * 2 + (size,) * size)
                row = _facing_dofs(faces[numbers[a]], faces[numbers[b]], np.array(places))
                if row is None:
                    culprit = np.argmax(kinds == kind)
                    raise ValueError(
                        f"elements {element[culprit]} and {neighbour[culprit]} share a face whose "
                        "corners cannot be matched: they go round it in different orders, or the "
                        "degrees along it differ. Corners must be in the order of the degree-1 "
                        "basis: from meshio, use reorder(elements, cell, source='vtk')"
                    )
                code_of[kind] = len(rows)
                rows.append(row)
                facings.append(numbers[b])
            neighbours[element, numbers[face]] = neighbour
            codes[element, numbers[face]] = code_of[kinds]
    table = np.zeros((len(rows), max(map(len, rows))), np.uint32)
    for code, row in enumerate(rows):
        table[code, : len(row)] = row
    starts = np.cumsum([0, *(len(face.dofs) for face in faces)], dtype=np.uint32)
    return Adjacency(neighbours, codes, table, starts), np.array(facings)


def _pairs(corners: Array, per_element: int) -> tuple[Indices, Indices]:
    """The rows that have the same corners, found by sorting."""
    ordered = np.sort(corners, axis=1)
    if (repeated := (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)).any():
        raise ValueError(
            f"element {np.argmax(repeated) // per_element} has a face with a repeated corner, "
            "which cannot be matched. A periodic mesh needs three elements across"
        )
    if ordered.shape[1] % 2:
        ordered = np.column_stack([ordered, ordered[:, -1]])
    keys = ordered.view(np.int64).T  # two corners in each
    order = np.lexsort(keys)
    equal = np.logical_and.reduce([key[1:] == key[:-1] for key in keys[:, order]])
    if (crowded := equal[1:] & equal[:-1]).any():
        sharing = (ordered == ordered[order[np.argmax(crowded)]]).all(axis=1)
        *some, last = np.flatnonzero(sharing) // per_element
        raise ValueError(
            f"elements {', '.join(map(str, some))} and {last} share one face, but at most two may. "
            "A periodic mesh needs three elements across"
        )
    return order[:-1][equal], order[1:][equal]


def _facing_dofs(own: boundary.Face, other: boundary.Face, places: Indices) -> Indices | None:
    """The other face's coefficients at the lattice points of one's own, if they are the same."""
    shapes = [boundary.Face(f.cell.with_degree(2), f.factor, f.vanishing) for f in (own, other)]
    for first, second in (shapes, (own, other)):  # degree 2 has a point on each edge
        mine, theirs = first.corner_weights().round(9), second.corner_weights()[:, places].round(9)
        my_order, their_order = np.lexsort(mine.T), np.lexsort(theirs.T)
        if mine.shape != theirs.shape or not np.allclose(mine[my_order], theirs[their_order]):
            return None
    return other.dofs[their_order[np.argsort(my_order)]]
