"""Finding the element that holds a point, and the point's reference coordinates there."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .. import _checks
from .._math.cells.space import Space
from .._types import EPSILON, Array, Floats, Indices
from .boxes import BoxTree
from .grid import Grid
from .ranks import gathered, together
from .vertices import Elements

_TOLERANCE = 1e-9
"""The part of an element's size by which a point may miss it."""
_POINTS_AT_ONCE, _NUMBERS_AT_ONCE = 2**16, 2**21
_MOST_STEPS = 30


def sample(grid: Grid, field: Any, points: Any) -> Floats:
    with together(grid.halo, "sample") as same:
        arrays, degree = grid.polynomials(field, "field")
        given, size = _checks.real_numbers(points, "points"), grid.ncoordinates
        if size > 1 and given.shape[-1:] != (size,):
            raise ValueError(
                f"points must have a last axis of length {size}, got shape {given.shape}"
            )
        same["degree and components of the field"] = degree, next(iter(arrays.values())).shape[1:-1]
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
        if not len(own.nodes):
            continue
        if cell not in grid.finders:
            grid.finders[cell] = Finder(own)
        for found, elements, local in grid.finders[cell].located(flat[left]):
            values[left[found]] = np.einsum(
                "p...i,pi->p...", arrays[cell][elements], space.basis(local)
            )
    if grid.comm:
        pieces = grid.comm.alltoall(np.split(values, np.cumsum([len(part) for part in asked])[:-1]))
        values = pieces[0]
        for piece in pieces[1:]:
            values = np.where(np.isnan(values), piece, values)
    return values.reshape(shape + components)[()]


class Finder:
    """An element lies within any box round its control points, so only a few need be searched."""

    def __init__(self, own: Elements) -> None:
        self._own = own
        by_node = own.nodes.swapaxes(0, 1).copy()
        low, high = by_node.min(axis=0), by_node.max(axis=0)
        rounding = 16 * EPSILON * np.maximum(-low, high).max(axis=1)
        self._slack = _TOLERANCE * (high - low).max(axis=1) + rounding
        self._tree = BoxTree(own, low, high, self._slack)

    def located(self, points: Floats) -> Iterator[tuple[Indices, Indices, Floats]]:
        """Some of the points, their elements, and their reference coordinates."""
        own = self._own
        left = np.ones(len(points), bool)
        step = max(1, _NUMBERS_AT_ONCE // own.nodes[0].size)
        centre = own.space.with_degree(0).lattice()[0]
        attempts = [(_newton, centre)]
        if own.constant_jacobians is None:  # from the centre, a search may end at the wrong edge
            attempts += [
                (_cautious, start) for start in (centre, *own.space.with_degree(2).lattice())
            ]
        for near, candidates in self._candidates(points):
            for move, start in attempts:
                near, candidates = near[left[near]], candidates[left[near]]
                for first in range(0, len(near), step):
                    tried, elements = near[first : first + step], candidates[first : first + step]
                    local, misses = _search(
                        own.space, own.nodes[elements], points[tried], start, move
                    )
                    hits = np.flatnonzero(misses <= self._slack[elements])
                    left[tried[hits]] = False
                    yield tried[hits], elements[hits], local[hits]

    def _candidates(self, points: Floats) -> Iterator[tuple[Indices, Indices]]:
        """Pairs of a point and a box that holds it."""
        for first in range(0, len(points), _POINTS_AT_ONCE):
            near, boxes = self._tree.holding(points[first : first + _POINTS_AT_ONCE])
            yield first + near, boxes


def _search(
    space: Space, nodes: Floats, points: Floats, start: Floats, move: Callable[..., Floats]
) -> tuple[Floats, Floats]:
    """The nearest reference coordinates within the cell, and the distance that is left."""
    points, nodes = points - nodes[:, 0], nodes - nodes[:, :1]
    scales = np.abs(nodes).max(axis=(1, 2))
    points, nodes = points / scales[:, None], nodes / scales[:, None, None]
    local = np.tile(start, (len(points), 1))
    active = np.arange(len(points))
    for _ in range(_MOST_STEPS):
        here, control = local[active], nodes[active]
        residuals = points[active] - np.einsum("pi,pix->px", space.basis(here), control)
        slopes = control.swapaxes(1, 2) @ space.gradients(here)
        local[active] = move(space, here, slopes, residuals)
        active = active[np.abs(local[active] - here).max(axis=1) > 1e-12]
        if not len(active):
            break
    local = _within(space, local)
    residuals = points - np.einsum("pi,pix->px", space.basis(local), nodes)
    return local, scales * np.abs(residuals).max(axis=1)


def _newton(space: Space, here: Floats, slopes: Floats, residuals: Floats) -> Floats:
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-150
    slopes = slopes / lengths
    normal = slopes.swapaxes(1, 2) @ slopes + 4 * EPSILON * np.eye(space.dim)
    steps = np.linalg.solve(normal, slopes.swapaxes(1, 2) @ residuals[..., None])[..., 0]
    return _within(space, here + steps / lengths[:, 0])


def _cautious(space: Space, here: Floats, slopes: Floats, residuals: Floats) -> Floats:
    """A step of Levenberg and Marquardt's, which may leave the cell a little.

    Across a thin curved element Newton's step is huge, and cutting it back spoils its part along
    the element. This one moves across only once the distance is as small as the element is thin.
    """
    left, sizes, right = np.linalg.svd(slopes, full_matrices=False)
    damping = np.square(residuals).sum(axis=1, keepdims=True) + 1e-300
    shares = np.einsum("pxr,px->pr", left, residuals) * sizes / (sizes**2 + damping)
    return np.clip(here + np.einsum("prs,pr->ps", right, shares), -1, 2)


def _within(space: Space, local: Array) -> Floats:
    parts = [part.clip(0, None) for part in space.split(local)]
    return np.hstack([part / np.maximum(part.sum(axis=1, keepdims=True), 1) for part in parts])
