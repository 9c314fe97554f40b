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

_TOLERANCE, _MOST_MISS = 1e-9, 1e-4
"""The part of an element's size by which a point may miss it; and at most, with rounding."""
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
    values = np.full((len(flat), *components), np.nan)
    misses = np.where(np.isfinite(flat).all(axis=1), np.inf, -np.inf)
    for cell, own in grid.elements.items():
        space = own.space.with_degree(degree)
        if not len(own.nodes):
            continue
        if cell not in grid.finders:
            grid.finders[cell] = Finder(own)
        for found, elements, local in grid.finders[cell].located(flat, misses):
            values[found] = np.einsum("p...i,pi->p...", arrays[cell][elements], space.basis(local))
    if grid.comm:
        ends = np.cumsum([len(part) for part in asked])[:-1]
        values, misses = (np.array(grid.comm.alltoall(np.split(a, ends))) for a in (values, misses))
        values = values[misses.argmin(axis=0), np.arange(misses.shape[1])]
    return values.reshape(shape + components)[()]


class Finder:
    """An element lies within any box round its control points, so only a few need be searched."""

    def __init__(self, own: Elements) -> None:
        self._own = own
        by_node = own.nodes.swapaxes(0, 1).copy()
        low, high = by_node.min(axis=0), by_node.max(axis=0)
        rounding = 16 * EPSILON * np.maximum(-low, high).max(axis=1)
        sizes = (high - low).max(axis=1)
        self._tree = BoxTree(own, low, high, _TOLERANCE * sizes + rounding)
        self._sizes, self._rounding = sizes, rounding

    def located(self, points: Floats, best: Floats) -> Iterator[tuple[Indices, Indices, Floats]]:
        """Some of the points, their elements, and their reference coordinates.

        ``best`` has each point's least miss so far. A point comes again if another element is
        nearer, since the slack of a long element may reach through a thin neighbour.
        """
        own = self._own
        step = max(1, _NUMBERS_AT_ONCE // own.nodes[0].size)
        centre = own.space.with_degree(0).lattice()[0]
        attempts = [(_newton, centre)]
        if own.constant_jacobians is None:  # from the centre, a search may end at the wrong edge
            attempts += [
                (_cautious, start) for start in (centre, *own.space.with_degree(2).lattice())
            ]
        for near, candidates in self._candidates(points, np.flatnonzero(best > 0)):
            for move, start in attempts:
                for first in range(0, len(near), step):
                    tried, elements = near[first : first + step], candidates[first : first + step]
                    local, misses = _search(
                        own.space, own.nodes[elements], points[tried], start, move
                    )
                    hits = np.flatnonzero(misses <= self._slack(elements, misses))
                    np.minimum.at(best, tried[hits], misses[hits])
                    hits = hits[misses[hits] == best[tried[hits]]]
                    yield tried[hits], elements[hits], local[hits]
                left = best[near] == np.inf
                near, candidates = near[left], candidates[left]

    def _slack(self, elements: Indices, misses: Floats) -> Floats:
        """A point that rounding has put outside a thin element is brought back along its length."""
        sizes, rounding = self._sizes[elements], self._rounding[elements]
        slack = _TOLERANCE * sizes + rounding
        if len(near := np.flatnonzero((slack < misses) & (misses < _MOST_MISS * sizes))):
            space, nodes = self._own.space, self._own.nodes[elements[near]]
            slopes = space.gradients(space.with_degree(0).lattice())[0].T @ (nodes - nodes[:, :1])
            slack[near] += rounding[near] * np.linalg.cond(slopes)
        return slack

    def _candidates(self, points: Floats, rows: Indices) -> Iterator[tuple[Indices, Indices]]:
        """Pairs of a point and a box that holds it."""
        for first in range(0, len(rows), _POINTS_AT_ONCE):
            some = rows[first : first + _POINTS_AT_ONCE]
            near, boxes = self._tree.holding(points[some])
            yield some[near], boxes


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
    slopes, right = slopes / lengths, residuals[..., None]
    if slopes.shape[1] > space.dim:  # elsewhere the normal equations would lose a sliver's width
        slopes, right = slopes.swapaxes(1, 2) @ slopes, slopes.swapaxes(1, 2) @ right
    is_singular = np.abs(np.linalg.det(slopes)) < EPSILON**2
    slopes[is_singular] += EPSILON**0.5 * np.eye(space.dim)
    steps = np.linalg.solve(slopes, right)[..., 0]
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
