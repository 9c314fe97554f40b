"""Finding the element that holds a point, and the point's reference coordinates there."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _checks
from .._locks import imported
from .._math.cells.space import Space
from .._types import EPSILON, Array, Floats, Indices
from .grid import Grid
from .ranks import gathered, together
from .vertices import Elements

_TOLERANCE = 1e-9
"""By how much a point may miss an element, over the element's size."""
_POINTS_AT_ONCE, _NUMBERS_AT_ONCE = 2**16, 2**21
_MOST_STEPS = 30


def sample(grid: Grid, field: Any, points: Any) -> Floats:
    with together(grid.comm):
        arrays, degree = grid.polynomials(field, "field")
        given, size = _checks.real_numbers(points, "points"), grid.ncoordinates
        if size > 1 and given.shape[-1:] != (size,):
            raise ValueError(
                f"points must have a last axis of length {size}, got shape {given.shape}"
            )
    shape, components = (
        given.shape[: given.ndim - (size > 1)],
        next(iter(arrays.values())).shape[1:-1],
    )
    asked = gathered(grid.comm, given.astype(float).reshape(-1, size))
    flat = np.vstack(asked)
    values, left = (
        np.full((len(flat), *components), np.nan),
        np.flatnonzero(np.isfinite(flat).all(axis=1)),
    )
    for cell, own in grid.elements.items():
        space = own.space.with_degree(degree)
        for found, elements, local in _located(own, flat[left]):
            values[left[found]] = np.einsum(
                "p...i,pi->p...", arrays[cell][elements], space.basis(local)
            )
    if grid.comm:
        pieces = grid.comm.alltoall(np.split(values, np.cumsum([len(part) for part in asked])[:-1]))
        values = pieces[0]
        for piece in pieces[1:]:
            values = np.where(np.isnan(values), piece, values)
    return values.reshape(shape + components)[()]


def _located(own: Elements, points: Floats) -> Iterator[tuple[Indices, Indices, Floats]]:
    """Some of the points, their elements, and their reference coordinates."""
    if not len(own.nodes) or not len(points):
        return
    # An element lies within the box round its control points.
    by_node = own.nodes.swapaxes(0, 1).copy()
    low, high = by_node.min(axis=0), by_node.max(axis=0)
    slack = _TOLERANCE * (high - low).max(axis=1) + 16 * EPSILON * np.maximum(-low, high).max(
        axis=1
    )
    left, step = np.ones(len(points), bool), max(1, _NUMBERS_AT_ONCE // own.nodes[0].size)
    # From the centre, Newton's method may end at the wrong edge of a strongly curved element.
    starts = [own.space.with_degree(0).lattice()[0]]
    starts += list(own.space.with_degree(2).lattice()) * (own.constant_jacobians is None)
    for near, candidates in _candidates(low - slack[:, None], high + slack[:, None], points):
        for attempt, start in enumerate(starts):
            near, candidates = near[left[near]], candidates[left[near]]
            for first in range(0, len(near), step):
                tried, elements = near[first : first + step], candidates[first : first + step]
                local, misses = _newton(
                    own.space, own.nodes[elements], points[tried], start, attempt
                )
                hits = np.flatnonzero(misses <= slack[elements])
                left[tried[hits]] = False
                yield tried[hits], elements[hits], local[hits]


def _candidates(low: Floats, high: Floats, points: Floats) -> Iterator[tuple[Indices, Indices]]:
    """Pairs of a point and a box that holds it. Boxes of like shape share a tree."""
    centres, radii = (low + high) / 2, (high - low) / 2
    classes = np.ceil(
        np.log2(np.maximum(radii, radii.max(axis=1, keepdims=True) / 2**12)) / 2
    ).astype(int)
    keys = (classes - classes.min()) @ 2048 ** np.arange(low.shape[1])
    quick = {"balanced_tree": False, "compact_nodes": False}
    trees = []
    for key in np.unique(keys):
        members = np.flatnonzero(keys == key)
        scale = radii[members].max(axis=0)
        trees.append(
            (members, scale, imported("scipy.spatial").KDTree(centres[members] / scale, **quick))
        )
    inside = np.flatnonzero(
        ((low.min(axis=0) <= points) & (points <= high.max(axis=0))).all(axis=1)
    )
    for first in range(0, len(inside), _POINTS_AT_ONCE):
        some, pairs = inside[first : first + _POINTS_AT_ONCE], []
        for members, scale, tree in trees:
            found = (
                imported("scipy.spatial")
                .KDTree(points[some] / scale, **quick)
                .sparse_distance_matrix(tree, 1.001, np.inf, "ndarray")
            )
            near, boxes = some[found["i"]], members[found["j"]]
            holds = ((low[boxes] <= points[near]) & (points[near] <= high[boxes])).all(axis=1)
            pairs.append((near[holds], boxes[holds]))
        yield tuple(np.hstack(pairs))


def _newton(
    space: Space, nodes: Floats, points: Floats, start: Floats, damped: int
) -> tuple[Floats, Floats]:
    """The nearest reference coordinates within the cell, and the distance that is left."""
    points, nodes = points - nodes[:, 0], nodes - nodes[:, :1]
    scales = np.abs(nodes).max(axis=(1, 2))
    points, nodes = points / scales[:, None], nodes / scales[:, None, None]
    local, active = np.tile(start, (len(points), 1)), np.arange(len(points))
    for _ in range(_MOST_STEPS):
        here, control = local[active], nodes[active]
        residuals = points[active] - np.einsum("pi,pix->px", space.basis(here), control)
        slopes = control.swapaxes(1, 2) @ space.gradients(here)
        lengths = np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-150
        slopes /= lengths
        normal = slopes.swapaxes(1, 2) @ slopes + 4 * EPSILON * np.eye(space.dim)
        steps = (
            np.linalg.solve(normal, slopes.swapaxes(1, 2) @ residuals[..., None])[..., 0]
            / lengths[:, 0]
        )
        local[active] = _within(space, here + steps.clip(-0.25, 0.25) if damped else here + steps)
        active = active[np.abs(local[active] - here).max(axis=1) > 1e-12]
        if not len(active):
            break
    residuals = points - np.einsum("pi,pix->px", space.basis(local), nodes)
    return local, scales * np.abs(residuals).max(axis=1)


def _within(space: Space, local: Array) -> Floats:
    parts = [part.clip(0, None) for part in space.split(local)]
    return np.hstack([part / np.maximum(part.sum(axis=1, keepdims=True), 1) for part in parts])
