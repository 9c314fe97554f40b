"""From the points, blocks of elements and groups of any file to a mesh."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import _checks
from ..._arguments.cells import CELLS
from ..._arguments.rules import frozen
from ..._math.operators import degrees
from ..._mesh.grid import Grid, built, named
from ..._mesh.topology import BOUNDARY, keys
from ..._types import Array, Floats, Indices
from . import nodes, text
from .nodes import Kind

FLAT = 1e-12
"""A coordinate is constant if it varies by less than this part of the mesh's extent."""


class FileBlock(NamedTuple):
    kind: Kind
    nodes: Indices
    """``(elements, nodes)``: rows of the points."""
    numbers: Indices
    """What the file calls the elements."""
    positions: Indices
    """They rise in the order of the file."""
    groups: dict[str, Array | slice]
    """The rows that have each name."""
    if_outer: bool = False
    """Whether these faces are meant only as far as they are on the boundary."""


def assembled(
    points: Floats, blocks: list[FileBlock], node_sets: dict[str, Indices] | None = None
) -> Grid:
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

    counts = {cell: sum(len(block.nodes) for block in own) for cell, own in by_cell.items()}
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
            masks = regions.setdefault(name, {c: np.zeros(n, bool) for c, n in counts.items()})
            masks[cell][rows] = True
            masks[cell] = masks[cell][order]
    labels = np.concatenate(numbers)
    grid = built(corners, vertices, lambda element: labels[element])
    regions = {name: {c: frozen(m) for c, m in masks.items()} for name, masks in regions.items()}
    listed = {name: _stacked(arrays) for name, arrays in faces.items()}
    others = {
        name: members
        for name, members in (node_sets or {}).items()
        if name not in listed and not _fills(members, regions.get(name), corners)
    }
    if others:
        listed |= _by_node_sets(grid, others)
    grid = replace(named(grid, listed), regions=regions)
    for name in (*grid.boundaries, *regions):
        text.check_name(name)
    loose = {name for block in blocks if block.if_outer for name in block.groups}
    for name in sorted(faces.keys() & grid.boundaries.keys() - loose):
        _warn_of_lost_faces(name, listed[name], len(grid.boundaries[name]))
    return grid


def _warn_of_lost_faces(name: str, listed: list[Array], kept: int) -> None:
    """A group that is all inside gives no boundary, so a law refuses a condition for it."""
    count = sum(len(np.unique(keys(list(faces.T)))) for faces in listed)
    if count > kept:
        _checks.warn(
            f"the boundary {name!r} leaves out {count - kept} of its {count} faces, which are "
            "inside the mesh or are no faces of it. Its condition will not hold there. For a thin "
            "wall, give each side nodes of its own, as Gmsh's plugin Crack does",
            UserWarning,
        )


def _fills(members: Indices, region: dict[str, Array] | None, corners: dict[str, Array]) -> bool:
    """Whether they are the nodes of the region of their name, and not just those of its edge."""
    return bool(region) and all(
        np.isin(corners[cell][mask], members).all() for cell, mask in (region or {}).items()
    )


def _stacked(arrays: list[Array]) -> list[Array]:
    return [np.vstack([a for a in arrays if a.shape[1] == n]) for n in {a.shape[1] for a in arrays}]


def _members(blocks: list[FileBlock]) -> dict[str, Indices]:
    members, start = defaultdict(list), 0
    for block in blocks:
        for name, rows in block.groups.items():
            members[name].append(start + np.arange(len(block.nodes))[rows])
        start += len(block.nodes)
    return {name: np.concatenate(rows) for name, rows in members.items()}


def _vertices(block: FileBlock, points: Floats, degree: int) -> Floats:
    own, cell = nodes.vertices(block.kind, points, block.nodes), CELLS[block.kind.cell]
    if block.kind.order == degree:
        return own
    return degrees.elevation_plan(cell.space(block.kind.order), cell.space(degree)).matrix() @ own


def _without_constant_coordinates(points: Floats, blocks: list[FileBlock], dim: int) -> Floats:
    """Files give three coordinates even to a plane mesh."""
    used = np.zeros(len(points), bool)
    for block in blocks:
        used[block.nodes] = True
    with np.errstate(all="ignore"):
        extents, size = np.array([np.ptp(x[used]) for x in points.T]), points.shape[1]
        while size > dim and extents[size - 1] <= FLAT * extents[:dim].max() < np.inf:
            size -= 1
    return np.ascontiguousarray(points[:, :size])


def _by_node_sets(grid: Grid, node_sets: dict[str, Indices]) -> dict[str, list[Array]]:
    """The boundary faces whose corners are all in a set, unless that has the whole mesh's."""
    topology = grid.topology
    used = np.unique(np.concatenate([corners.ravel() for corners in grid.corners.values()]))
    on_boundary = topology.by_size(np.flatnonzero(topology.neighbours == BOUNDARY))
    corners = [
        topology.at_corners(grid.corners, faces, size) for size, faces in on_boundary.items()
    ]
    return {
        name: [faces[np.isin(faces, members).all(axis=1)] for faces in corners]
        for name, members in node_sets.items()
        if not np.isin(used, members).all()
    }


def side_blocks(
    block: FileBlock, table: str, rows: Indices, sides: Indices, name: str
) -> list[FileBlock]:
    """Sides of these elements as a group. They count from 1 through the corners in ``table``."""
    corners = [list(map(int, side)) for side in table.split()]
    blocks = []
    for side in np.unique(sides).tolist():
        own = rows[sides == side]
        if not 1 <= side <= len(corners):
            raise ValueError(
                f"{name!r} has the side {side} of element {block.numbers[own[0]]}, which lacks it"
            )
        kind = Kind(
            (nodes.POINT, "interval", "triangle", "quadrilateral")[len(corners[side - 1]) - 1]
        )
        faces = block.nodes[own][:, corners[side - 1]]
        blocks.append(
            FileBlock(kind, faces, block.numbers[own], block.positions[own], {name: slice(None)})
        )
    return blocks


def check_nodes(block: FileBlock, npoints: int, first_number: int = 0) -> None:
    if len(unknown := np.argwhere((block.nodes < 0) | (block.nodes >= npoints))):
        element, node = unknown[0]
        number = block.nodes[element, node] + first_number
        raise ValueError(f"element {block.numbers[element]} has the unknown node {number}")


def check_last_node(nodes: Indices, tags: Indices, points: Floats, blocks: list[FileBlock]) -> None:
    """For an element or a face with which a file ends in mid-line. ``nodes`` are rows.

    Editors do leave out the last line's end. So it is refused only if a longer number would name a
    node that suits it as well, or that nothing uses.
    """
    last = str(tags[nodes[-1]])
    longer = np.char.startswith(tags.astype(str), last)
    longer[nodes] = False
    unused = np.ones(len(points), bool)
    for block in blocks:
        unused[block.nodes] = False
    distances = np.linalg.norm(points - points[nodes[:-1]].mean(axis=0), axis=1)
    if (longer & (unused | (distances <= distances[nodes[-1]]))).any():
        raise ValueError(
            f"it ends within a line, at the node {last}, where a longer number would fit: it is "
            "truncated. If it is whole, end its last line"
        )


def some_of(block: FileBlock, mask: Array) -> FileBlock:
    groups = {
        name: rows if isinstance(rows, slice) else rows[mask] for name, rows in block.groups.items()
    }
    return FileBlock(
        block.kind, block.nodes[mask], block.numbers[mask], block.positions[mask], groups
    )


def group_names(numbers: list[int], given: dict[int, str]) -> dict[int, str]:
    """A group without a name goes by its number, unless that is another group's name."""
    taken = set(given.values())
    return {
        number: given.get(number)
        or (f"{number} (unnamed)" if str(number) in taken else str(number))
        for number in numbers
    }


class NodeNumbers:
    """From the numbers of nodes, which may have any gaps, to rows of the points; -1 if unknown."""

    def __init__(self, tags: Indices, points: Floats) -> None:
        if not len(tags):
            raise ValueError("it has no nodes")
        self._order = np.argsort(tags, kind="stable")
        self._tags = tags[self._order]
        for i in np.flatnonzero(self._tags[1:] == self._tags[:-1]):
            if (points[self._order[i]] != points[self._order[i + 1]]).any():
                raise ValueError(f"it has two different nodes with the number {self._tags[i]}")
        self._dense = (
            int(self._tags[-1]) - int(self._tags[0]) == len(tags) - 1
            and (self._tags[1:] > self._tags[:-1]).all()
        )

    def __call__(self, tags: Indices) -> Indices:
        places = tags - self._tags[0] if self._dense else np.searchsorted(self._tags, tags)
        if self._dense and 0 <= places.min(initial=0) <= places.max(initial=0) < len(self._tags):
            return self._order[places]
        places = places.clip(0, len(self._tags) - 1)
        return np.where(self._tags[places] == tags, self._order[places], -1)

    def of_elements(self, rows: Indices) -> Indices:
        """For rows that each hold an element's number and then its nodes."""
        found = self(rows[:, 1:])
        if found.min(initial=0) < 0:
            element, node = np.argwhere(found < 0)[0]
            raise ValueError(
                f"element {rows[element, 0]} has the unknown node {rows[element, 1 + node]}"
            )
        return found
