"""Meshes that are made and not read: a box, and the image of a mesh under a function."""

import hashlib
import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks
from .._arguments.cells import CELLS, Cell
from .._arguments.rules import frozen
from .._types import Indices
from . import functions, gluing
from .grid import Grid, built, check_overlaps, checked_elements
from .ranks import digest, gathered, together
from .topology import BOUNDARY
from .vertices import control_points


def box(cell: Cell, counts: Any, lower: Any, upper: Any) -> Grid:
    def each(value: Any, name: str) -> list[Any]:
        values = list(value) if np.ndim(value) else [value] * cell.dim
        if len(values) != cell.dim:
            raise ValueError(f"{name} must be a number, or {cell.dim} of them, got {value!r}")
        return values

    shape = [_checks.integer_between(n, "counts", 1, 2**31 - 2) + 1 for n in each(counts, "counts")]
    low, high = (
        [_checks.real_scalar(x, name) for x in each(v, name)]
        for v, name in ((lower, "lower"), (upper, "upper"))
    )
    if not np.less(low, high).all():
        raise ValueError(f"lower must be below upper in every direction, got {low} and {high}")
    if np.prod(shape, dtype=float) * len(_pieces(cell)) >= 2**31:
        raise ValueError(f"counts must give fewer than 2³¹ elements, got {counts!r}")
    numbers = np.arange(np.prod(shape)).reshape(shape)
    offsets = numbers[tuple(_pieces(cell).T)].T
    corners = (numbers[(slice(-1),) * cell.dim].reshape(-1, 1, 1) + offsets).reshape(
        -1, offsets.shape[1]
    )
    axes = np.meshgrid(*map(np.linspace, low, high, shape), indexing="ij")
    points = np.stack(axes, axis=-1).reshape(-1, cell.dim)
    grid = built({cell.name: frozen(corners)}, {cell.name: points[corners]})

    boundaries: dict[str, list[Indices]] = {
        f"{x}{end}": [] for x in "xyz"[: cell.dim] for end in ("min", "max")
    }
    on_boundary = np.flatnonzero(grid.topology.neighbours == BOUNDARY)
    for size, faces in grid.topology.by_size(on_boundary).items():
        places = np.unravel_index(grid.topology.at_corners(grid.corners, faces, size), shape)
        for x, place, length in zip("xyz", places, shape, strict=False):
            boundaries[f"{x}min"].append(faces[(place == 0).all(axis=1)])
            boundaries[f"{x}max"].append(faces[(place == length - 1).all(axis=1)])
    return replace(
        grid, boundaries={name: np.sort(np.concatenate(f)) for name, f in boundaries.items()}
    )


def _pieces(cell: Cell) -> Indices:
    """The unit box as ``(pieces, corners, dim)``, cut so that neighbouring boxes fit."""
    if len(cell.dims) == 1:  # one simplex for each path along the edges, to the far corner
        paths = itertools.permutations(np.eye(cell.dim, dtype=int))
        return np.array([np.cumsum([[0] * cell.dim, *path], axis=0) for path in paths])
    corners = cell.space(1).lattice().astype(int)
    return np.array([corners, np.abs(corners - [1, 1, 0])] if cell.name == "prism" else [corners])


def mapped(grid: Grid, f: Any, degree: Any) -> Grid:
    with together(grid.halo, "mapped") as same:
        vertices = {}
        for cell, own in grid.elements.items():
            highest = CELLS[cell].max_degree
            same["degree"] = degree = _checks.integer_between(degree, "degree", 1, highest)
            if len(own.nodes):
                space = CELLS[cell].space(degree)
                nodes = functions.moved(f, own.space.basis(space.lattice()) @ own.nodes)
                vertices[cell] = control_points(space, nodes)
    # A rank without elements learns the number of coordinates from the others.
    sizes = gathered(grid.comm, [array.shape[2] for array in vertices.values()])
    ncoordinates = next((size for own in sizes for size in own), grid.ncoordinates)
    with together(grid.halo, "mapped") as same:
        for cell in grid.elements:
            vertices.setdefault(cell, np.empty((0, CELLS[cell].space(degree).ndofs, ncoordinates)))
        result = replace(
            grid, elements=checked_elements({c: vertices[c] for c in grid.elements}), straight=None
        )
        same["number of coordinates"] = result.ncoordinates
        check_overlaps(result)
        gluing.check_congruent(result)
    if grid.halo is None:
        return result
    checks = [hashlib.sha256(array.tobytes()).digest() for array in vertices.values()]
    return replace(result, halo=replace(grid.halo, identity=digest(gathered(grid.comm, checks))))
