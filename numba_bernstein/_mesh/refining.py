"""The mesh of every element's children."""

import functools
from dataclasses import replace

import numpy as np

from .._arguments.cells import CELLS
from .._arguments.rules import frozen
from .._calls.subdivision import subdivided
from .._types import Array, Floats, Indices
from . import gluing
from .grid import Grid, built
from .topology import MOST_FACES, faces_of, places_of, turn_of

_MOST_SHARED = 4
"""Corners of a parent whose mean another element can have as a corner too."""


def refined(grid: Grid) -> Grid:
    if grid.halo:
        raise ValueError("a rank's part cannot be refined: call refined before distribute")
    if grid.hanging:
        raise ValueError(
            f"{grid.hanging} has a hanging node, which refining would turn into a slit that "
            "nothing crosses: make the mesh conforming"
        )
    nchildren = 2**grid.dim
    vertices = {
        cell: subdivided(own.nodes, 1, own.space, 0.5, None).reshape(-1, *own.nodes.shape[1:])
        for cell, own in grid.elements.items()
    }
    fine = built(_corners(grid), vertices)
    regions = {
        name: {cell: frozen(mask.repeat(nchildren)) for cell, mask in masks.items()}
        for name, masks in grid.regions.items()
    }
    boundaries = {name: _child_faces(grid, fine, faces) for name, faces in grid.boundaries.items()}
    fine = replace(fine, boundaries=boundaries, regions=regions)
    return gluing.glued(fine, _glued(grid)) if len(grid.glued) else fine


@functools.cache
def _weights(cell: str) -> Floats:
    """``[child, corner, parent's corner]``."""
    space = CELLS[cell].space(1)
    return subdivided(np.eye(space.ndofs), 0, space, 0.5, None)


def _corners(grid: Grid) -> dict[str, Array]:
    """A new corner is known by the old ones whose mean it is, or by the element it is in."""
    old = np.unique(np.concatenate([corners.ravel() for corners in grid.corners.values()]))
    keys: list[Indices] = []
    places = []
    for (cell, corners), start in zip(
        grid.corners.items(), grid.topology.element_starts, strict=False
    ):
        weights = _weights(cell)
        supports, inverse = np.unique(
            weights.reshape(-1, weights.shape[2]) > 0, axis=0, return_inverse=True
        )
        own = np.full((len(corners), len(supports), _MOST_SHARED), -1)
        for key, support in zip(own.swapaxes(0, 1), supports, strict=True):
            if support.all():
                key[:, 0] = -2 - start - np.arange(len(corners), dtype=np.int64)
            else:
                key[:, : support.sum()] = np.searchsorted(old, corners[:, support])
        own.sort(axis=2)
        repeated = own[..., 1:] == own[..., :-1]
        own[..., 1:][repeated] = -1  # the middle of a collapsed edge is its end
        first = sum(map(len, keys)) + len(supports) * np.arange(len(corners))
        places.append((first[:, None] + inverse.ravel()).reshape(-1, weights.shape[1]))
        keys.append(np.sort(own, axis=2).reshape(-1, _MOST_SHARED))
    rows = np.vstack(keys)
    order = np.lexsort(rows.T)
    numbers = np.empty(len(rows), np.intp)
    numbers[order] = np.r_[0, np.cumsum(np.diff(rows[order], axis=0).any(axis=1))][: len(rows)]
    return {cell: frozen(numbers[own]) for cell, own in zip(grid.corners, places, strict=True)}


@functools.cache
def _pieces(cell: str, face: int) -> list[tuple[int, int, Floats]]:
    """The pieces of a parent's face: the child, its face, and its corners in terms of the parent
    face's.
    """
    corners = faces_of(cell)[face].corners
    candidates = (
        (child, number, weights[np.ix_(own.corners, corners)])
        for child, weights in enumerate(_weights(cell))
        for number, own in enumerate(faces_of(cell))
    )
    return [piece for piece in candidates if (piece[2].sum(axis=1) == 1).all()]


def _child_faces(grid: Grid, fine: Grid, faces: Indices) -> Indices:
    flat = fine.topology.by_cell(np.arange(len(fine.topology.neighbours)))
    found = [
        flat[cell][2**grid.dim * elements + child, number]
        for cell, face, _, elements in grid.topology.by_kind(faces)
        for child, number, _ in _pieces(cell, face)
    ]
    return np.sort(np.concatenate(found))


def _glued(grid: Grid) -> Indices:
    """See `Grid.glued`."""
    topology = grid.topology
    cells = list(topology.counts)
    pairs = grid.glued
    kinds = [topology.owners(topology.flat(*pairs[:, i : i + 2].T))[1] for i in (0, 2)]
    meetings = np.column_stack([*kinds, pairs[:, 4]])
    rows = []
    for meeting in np.unique(meetings, axis=0):
        own, other = 2**grid.dim * pairs[(meetings == meeting).all(axis=1)][:, [0, 2]].T
        mine, theirs = (
            _pieces(cells[kind // MOST_FACES], kind % MOST_FACES) for kind in meeting[:2].tolist()
        )
        for child, face, corners in mine:
            for other_child, other_face, other_corners in theirs:
                turned = other_corners[:, places_of(meeting[2], len(corners))]
                same = (corners[:, None] == turned).all(axis=2)
                if same.any(axis=1).all():
                    turn = turn_of(list(same.argmax(axis=1)[:, None]))
                    columns = own + child, face, other + other_child, other_face, turn
                    rows.append(np.column_stack(np.broadcast_arrays(*columns)))
    return np.vstack(rows)
