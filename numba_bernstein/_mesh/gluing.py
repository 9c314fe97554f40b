"""Periodic meshes: two named boundaries become one layer of interior faces."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks
from .._locks import imported
from .._types import Floats, Indices
from . import functions
from .grid import Grid, checked_elements
from .topology import MOST_FACES, faces_of, places_of, turn_of

_TOLERANCE = 1e-6
"""The part of an element's size by which two faces may miss each other."""


def periodic(grid: Grid, pair: Any) -> Grid:
    if (
        not isinstance(pair, tuple | list)
        or len(pair) not in (2, 3)
        or not all(map(callable, pair[2:]))
    ):
        raise TypeError(
            f"each pair must be two names of boundaries, such as ('xmin', 'xmax'), and may have a "
            f"function of points as a third item, got {pair!r}"
        )
    first, second = (_checks.choice(name, "a glued boundary", grid.boundaries) for name in pair[:2])
    faces = grid.boundaries[first], grid.boundaries[second]
    if np.intersect1d(*faces).size:
        raise ValueError(f"the boundaries {first!r} and {second!r} have faces in common")
    shift = _centres(grid, faces[1]).mean(axis=0) - _centres(grid, faces[0]).mean(axis=0)
    move = (lambda x: functions.moved(pair[2], x)) if len(pair) == 3 else (lambda x: x + shift)
    rows, miss = _matched(grid, *faces, move)
    if (
        len(rows) != len(faces[1])
        or len(rows) != len(faces[0])
        or not miss <= _tolerance(grid, faces[0])
    ):
        way = (
            "the given function"
            if len(pair) == 3
            else f"the translation by {shift.round(12).tolist()}"
        )
        raise ValueError(
            f"the boundaries {first!r} and {second!r} do not match: they have {len(faces[0])} and "
            f"{len(faces[1])} faces, which {way} brings no nearer than {miss:.3g}"
        )
    return glued(grid if len(pair) == 3 else _snapped(grid, rows), rows)


def glued(grid: Grid, rows: Indices) -> Grid:
    """The grid with these pairs of faces joined: see `Grid.glued`."""
    old = grid.topology
    topology = replace(
        old, neighbours=old.neighbours.copy(), facing=old.facing.copy(), turns=old.turns.copy()
    )
    for size, own, other, turns in _by_size(grid, rows):
        topology.join(own, other, turns)
        topology.join(other, own, turn_of(list(np.argsort(places_of(turns, size)).T)))
    left = {name: faces[topology.neighbours[faces] < 0] for name, faces in grid.boundaries.items()}
    boundaries = {name: faces for name, faces in left.items() if len(faces)}
    return replace(
        grid, topology=topology, boundaries=boundaries, glued=np.vstack([grid.glued, rows])
    )


def check_congruent(grid: Grid) -> None:
    """Checks that glued faces still have the same shape, after the points have moved."""
    points = grid.corner_points()
    for size, own, other, turns in _by_size(grid, grid.glued):
        sides = _facing_corners(grid, points, size, own, other, turns)
        first, second = (np.linalg.norm(x[:, :, None] - x[:, None], axis=3) for x in sides)
        if (miss := np.abs(first - second).max()) > _tolerance(grid, own):
            raise ValueError(
                f"glued faces no longer match: their edges differ by {miss:.3g} in length"
            )


def _by_size(grid: Grid, rows: Indices) -> list[tuple[int, Indices, Indices, Indices]]:
    own, other = (grid.topology.flat(*rows[:, i : i + 2].T) for i in (0, 2))
    masks = {size: np.isin(own, faces) for size, faces in grid.topology.by_size(own).items()}
    return [(size, own[m], other[m], rows[m, 4]) for size, m in masks.items() if m.any()]


def _facing_corners(
    grid: Grid, values: dict[str, Any], size: int, own: Indices, other: Indices, turns: Indices
) -> Any:
    """``values`` at the corners of both faces, in the order of the first."""
    mine, theirs = (grid.topology.at_corners(values, faces, size) for faces in (own, other))
    return mine, theirs[np.arange(len(other))[:, None], places_of(turns, size)]


def _tolerance(grid: Grid, faces: Indices) -> float:
    elements, starts = grid.topology.owners(faces)[0], grid.topology.element_starts
    sizes = [
        np.ptp(own.nodes[elements[(start <= elements) & (elements < stop)] - start], axis=1).max(
            axis=1
        )
        for own, start, stop in zip(grid.elements.values(), starts, starts[1:], strict=False)
    ]
    return _TOLERANCE * float(np.median(np.concatenate(sizes)))


def _centres(grid: Grid, faces: Indices) -> Floats:
    """The images of the faces' centres, which also tell of their curvature."""
    centres = np.empty((len(faces), grid.ncoordinates))
    for cell, number, rows, elements in grid.topology.by_kind(faces):
        own, face = grid.elements[cell], faces_of(cell)[number]
        centre = face.cell.lattice()[face.corners].mean(axis=0)
        centres[rows] = own.space.basis(centre[None])[0] @ own.nodes[elements]
    return centres


def _matched(
    grid: Grid, first: Indices, second: Indices, move: Callable[[Floats], Floats]
) -> tuple[Indices, float]:
    """The pairs of faces that are each other's nearest, and the farthest that any point misses."""
    topology, points = grid.topology, grid.corner_points()
    moved, targets = move(_centres(grid, first)), _centres(grid, second)
    if moved.shape[1] != targets.shape[1] or not np.isfinite(moved).all():
        raise ValueError("the function that glues must give finite points with as many coordinates")
    (misses, nearest), (returns, back) = (
        imported("scipy.spatial").KDTree(targets).query(moved),
        imported("scipy.spatial").KDTree(moved).query(targets),
    )
    miss, mutual = max(misses.max(), returns.max()), back[nearest] == np.arange(len(first))
    own, other, rows = first[mutual], second[nearest[mutual]], [np.empty((0, 5), np.intp)]
    for size, faces in topology.by_size(own).items():
        alike = np.isin(own, faces) & np.isin(other, topology.by_size(other)[size])
        if alike.any():
            mine, theirs = (topology.at_corners(points, side[alike], size) for side in (own, other))
            distances = np.linalg.norm(move(mine)[:, :, None] - theirs[:, None], axis=3)
            miss = max(miss, distances.min(axis=1).max(), distances.min(axis=2).max())
            (a, a_kinds), (b, b_kinds) = (topology.owners(side[alike]) for side in (own, other))
            turns = turn_of(list(distances.argmin(axis=2).T))
            rows.append(np.column_stack([a, a_kinds % MOST_FACES, b, b_kinds % MOST_FACES, turns]))
    return np.vstack(rows), float(miss)


def _snapped(grid: Grid, rows: Indices) -> Grid:
    """The grid with the second boundary's corners exactly where the translation takes the first's.

    Generators leave them apart by far more than rounding, and mass would leak by as much.
    """
    points, groups = grid.corner_points(), _by_size(grid, rows)
    sides = [_facing_corners(grid, points, *group) for group in groups]
    gaps = np.vstack([(theirs - mine).reshape(-1, grid.ncoordinates) for mine, theirs in sides])
    misses = np.median(gaps, axis=0) - gaps
    if np.abs(misses).max() <= np.spacing(max(np.abs(side).max() for side in sides)):
        return grid
    numbers = np.concatenate([_facing_corners(grid, grid.corners, *g)[1].ravel() for g in groups])
    numbers, picks = np.unique(numbers, return_index=True)
    vertices = {}
    for cell, own in grid.elements.items():
        places = np.searchsorted(numbers, grid.corners[cell]).clip(max=len(numbers) - 1)
        moves = misses[picks[places]] * (numbers[places] == grid.corners[cell])[..., None]
        vertices[cell] = own.nodes + own.space.with_degree(1).basis(own.space.lattice()) @ moves
    return replace(grid, elements=checked_elements(vertices))
