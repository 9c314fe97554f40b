"""From the points, blocks of elements and groups of any file to a mesh."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arguments.cells import CELLS
from .._arguments.rules import frozen
from .._math.operators import degrees
from .._mesh.grid import Grid, built, named
from .._types import Array, Floats, Indices
from . import nodes
from .nodes import Kind


class Block(NamedTuple):
    kind: Kind
    nodes: Indices
    """``(elements, nodes)``: rows of the points."""
    numbers: Indices
    """What the file calls the elements."""
    positions: Indices
    """They rise in the order of the file."""
    groups: dict[str, Array | slice]
    """The rows that have each name."""


def assembled(points: Floats, blocks: list[Block]) -> Grid:
    """The elements of the highest dimension are the mesh. Those one lower name its boundaries."""
    blocks = sorted((b for b in blocks if len(b.nodes)), key=lambda block: block.positions[0])
    dim = max((block.kind.dim for block in blocks), default=0)
    if not dim:
        raise ValueError("it has no elements")
    by_cell, faces = defaultdict(list), defaultdict(list)
    for block in blocks:
        if block.kind.cell == nodes.PYRAMID:
            raise ValueError(f"element {block.numbers[0]} is a pyramid, which is not supported")
        if block.kind.dim == dim:
            by_cell[block.kind.cell].append(block)
        elif block.kind.dim == dim - 1:
            for name, rows in block.groups.items():
                faces[name].append(block.nodes[rows, : block.kind.ncorners])
    points = _without_constant_coordinates(
        points, [b for own in by_cell.values() for b in own], dim
    )

    corners, vertices, numbers = {}, {}, []
    regions: dict[str, dict[str, Array]] = {}
    for cell, own in by_cell.items():
        positions = np.concatenate([block.positions for block in own])
        order = np.argsort(positions) if (positions[1:] < positions[:-1]).any() else slice(None)
        degree = max(block.kind.order for block in own)
        corners[cell] = frozen(
            np.vstack([b.nodes[:, nodes.corner_columns(b.kind)] for b in own])[order]
        )
        with np.errstate(all="ignore"):  # coordinates that are not finite get their error later
            vertices[cell] = np.concatenate([_vertices(b, points, degree) for b in own])[order]
        numbers.append(np.concatenate([block.numbers for block in own])[order])
        for name, rows in _members(own).items():
            masks = regions.setdefault(
                name, {c: np.zeros(sum(len(b.nodes) for b in by_cell[c]), bool) for c in by_cell}
            )
            masks[cell][rows] = True
            masks[cell] = masks[cell][order]
    labels = np.concatenate(numbers)
    grid = built(corners, vertices, lambda element: labels[element])
    regions = {name: {c: frozen(m) for c, m in masks.items()} for name, masks in regions.items()}
    return replace(
        named(grid, {name: _stacked(arrays) for name, arrays in faces.items()}), regions=regions
    )


def _stacked(arrays: list[Array]) -> list[Array]:
    return [np.vstack([a for a in arrays if a.shape[1] == n]) for n in {a.shape[1] for a in arrays}]


def _members(blocks: list[Block]) -> dict[str, Indices]:
    members, start = defaultdict(list), 0
    for block in blocks:
        for name, rows in block.groups.items():
            members[name].append(start + np.arange(len(block.nodes))[rows])
        start += len(block.nodes)
    return {name: np.concatenate(rows) for name, rows in members.items()}


def _vertices(block: Block, points: Floats, degree: int) -> Floats:
    own, cell = nodes.vertices(block.kind, points, block.nodes), CELLS[block.kind.cell]
    if block.kind.order == degree:
        return own
    return degrees.elevation_plan(cell.space(block.kind.order), cell.space(degree)).matrix() @ own


def _without_constant_coordinates(points: Floats, blocks: list[Block], dim: int) -> Floats:
    """Files give three coordinates even to a plane mesh."""
    used = np.zeros(len(points), bool)
    for block in blocks:
        used[block.nodes] = True
    with np.errstate(all="ignore"):
        extents, size = np.array([np.ptp(x[used]) for x in points.T]), points.shape[1]
        while size > dim and extents[size - 1] <= 1e-12 * extents[:dim].max() < np.inf:
            size -= 1
    return np.ascontiguousarray(points[:, :size])
