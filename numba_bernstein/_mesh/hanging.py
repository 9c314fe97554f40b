"""Hanging nodes, where faces that should be neighbours are boundary faces.

A boundary face is *covered* at a corner if another with that corner lies against it, as the two
sides of a slit do at its tip. A side of a slit has corners of its own, where nothing covers it. So
a face that is covered at all its corners has a hanging node, or is cut in another way on its other
side. Only tangents at the corners are compared, so curved faces need no search.
"""

import numpy as np

from .._types import Array, Floats, Indices
from .topology import BOUNDARY, Topology, faces_of
from .vertices import Elements

_ANGLE = 0.02
"""The most radians between two faces that lie against each other. Coordinates with six digits turn
an edge by as much if it is 1e-4 of the mesh long."""


def hanging_element(
    topology: Topology, corners: dict[str, Array], elements: dict[str, Elements]
) -> tuple[str, int] | None:
    """The cell and the number of the first element that has such a face."""
    faces = np.flatnonzero(topology.neighbours == BOUNDARY)
    if not len(faces) or next(iter(elements.values())).space.dim == 1:
        return None
    with np.errstate(all="ignore"):  # a collapsed edge has no tangent, and covers nothing
        owners, numbers, frames = _face_corners(topology, corners, elements, faces)
        bare = np.ones(len(numbers), bool)
        order = np.argsort(numbers, kind="stable")
        places, offset = np.arange(len(order)), 0
        while len(places):  # through all pairs that have the same number
            offset += 1
            places = places[places + offset < len(order)]
            places = places[numbers[order[places]] == numbers[order[places + offset]]]
            pairs = order[np.array([places, places + offset])]
            if frames.shape[2] == frames.shape[1]:  # only on a surface can the two make a kink
                pairs = pairs[:, _dot(*frames[pairs, -1]) < 0]
            one, other = frames[pairs]
            bare[pairs[:, _lies_on(one, other) | _lies_on(other, one)]] = False
    covered = np.r_[faces[np.bincount(owners, bare) == 0], _halves(topology, corners, faces)]
    return next(((cell, int(own[0])) for cell, _, _, own in topology.by_kind(covered)), None)


def _halves(topology: Topology, corners: dict[str, Array], faces: Indices) -> Indices:
    """The triangles that have three corners of a quadrilateral, however far that is twisted."""
    by_size = topology.by_size(faces)
    three, four = (by_size.get(size, faces[:0]) for size in (3, 4))
    if not (len(three) and len(four)):
        return faces[:0]
    triangles, whole = topology.at_corners(corners, three, 3), topology.at_corners(corners, four, 4)
    rows = np.sort(np.vstack([triangles, *(np.delete(whole, k, axis=1) for k in range(4))]))
    kinds = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    return three[np.isin(kinds[: len(three)], kinds[len(three) :])]


def _face_corners(
    topology: Topology, corners: dict[str, Array], elements: dict[str, Elements], faces: Indices
) -> tuple[Indices, Array, Floats]:
    """For each corner of each face: the face's place in ``faces``, its own number, and a frame.

    That holds the unit tangents of the face's edges. Its last row is the part normal to them of the
    unit vector towards the element's centre.
    """
    owners, numbers, frames = [], [], []
    for cell, number, rows, own in topology.by_kind(faces):
        face, space = faces_of(cell)[number], elements[cell].space
        nodes, lattice = elements[cell].nodes[own], face.cell.lattice()
        nodes, size = nodes - nodes[:, :1], len(face.corners)
        for k, corner in enumerate(face.corners):
            ends = [k ^ 1, k ^ 2] if size == 4 else [j for j in range(size) if j != k]
            steps = np.vstack([lattice[face.corners[ends]], lattice.mean(axis=0)]) - lattice[corner]
            frames.append(steps @ space.gradients(lattice[[corner]])[0].T @ nodes)
            owners.append(rows)
            numbers.append(corners[cell][own, corner].astype(np.int64))
    frame = _unit(np.concatenate(frames))
    frame[:, -1] = _split(frame[:, -1], frame[:, :-1])[1]
    return np.concatenate(owners), np.concatenate(numbers), frame


def _lies_on(frames: Floats, others: Floats) -> Array:
    """Whether the line that halves one face's angle runs within the other face."""
    edges, inward = others[:, :-1], others[:, -1]
    parts, rest = _split(_unit(frames[:, :-1].sum(axis=1)), edges)
    # In 3D the angle is taken about the nearer edge, so that a thin face is judged like any other.
    sine = np.sqrt(1 - _dot(edges[:, 0], edges[:, 1]) ** 2) if edges.shape[1] == 2 else 1
    least = parts.min(axis=1)
    is_near = (least > _ANGLE) & (np.sqrt(_dot(rest, rest)) < _ANGLE * least * sine)
    # The two faces of a thin wedge of the mesh have the element between them.
    return is_near & (_dot(rest - inward, inward) < 0)


def _split(vectors: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Each vector's coefficients in one or two unit edges, and its part that is normal to them."""
    parts = _dot(vectors[:, None], edges)
    if edges.shape[1] == 2:
        cosines = _dot(edges[:, :1], edges[:, 1:])
        parts = (parts - cosines * parts[:, ::-1]) / (1 - cosines**2)
    return parts, vectors - np.einsum("pe,pex->px", parts, edges)


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...x,...x->...", a, b)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.sqrt(_dot(vectors, vectors))[..., None]
