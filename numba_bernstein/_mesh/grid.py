"""A mesh as the library sees it: checked elements, their topology, and the names of their parts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _checks
from .._arguments import cells
from .._arguments.cells import CELLS
from .._arguments.rules import frozen
from .._locks import lazy
from .._math.cells import boundary
from .._types import Array, Floats, Indices
from . import vertices as maps
from .apart import pairs_apart
from .hanging import hanging_element
from .ranks import Halo
from .straightening import straightened
from .topology import BOUNDARY, MOST_FACES, Label, Topology, connect, faces_of, keys, places_of

UNNAMED = "unnamed"


@dataclass(frozen=True)
class Grid:
    corners: dict[str, Array]
    elements: dict[str, maps.Elements]
    topology: Topology
    boundaries: dict[str, Indices]
    """The faces that have each name."""
    regions: dict[str, dict[str, Array]]
    glued: Indices
    """For each glued pair: an element, its face, the other two, and the first one's turn."""
    halo: Halo | None = None
    numbers: dict[str, Indices] | None = None
    """For a rank's part, the places of its elements in the whole mesh."""
    straight: dict[str, maps.Elements] | None = None
    """For a rank's part, its elements as the whole mesh has `straightened` them."""
    hanging_in_whole: str | None = None
    """For a rank's part, the whole mesh's `hanging`."""
    glued_in_whole: Indices | None = None
    """For a rank's part, the whole mesh's `glued_faces` in its own numbers, with -1 for another
    rank's."""

    @lazy
    def hanging(self) -> str | None:
        """An element that has a hanging node on one of its faces, for a message."""
        if self.halo:
            return self.hanging_in_whole
        found = hanging_element(self.topology, self.corners, self.elements)
        return None if found is None else self.describe(*found)

    @lazy
    def glued_faces(self) -> Indices:
        """The two faces, ``(2, pairs)``, of each pair that is glued, if only by its corners'
        numbers.
        """
        if self.glued_in_whole is not None:
            return self.glued_in_whole
        glued = np.array([self.topology.flat(*self.glued[:, i : i + 2].T) for i in (0, 2)])
        apart = pairs_apart(self.topology, self.corners, self.corner_points())
        return np.hstack([glued, apart[:, ~np.isin(apart[0], glued)]])

    @lazy
    def straightened(self) -> "Grid":
        """The grid as a law takes it: see `straightening`."""
        if self.halo or len(self.corners) > 1:
            return replace(self, elements=self.straight or self.elements)
        ((cell, corners),) = self.corners.items()
        return replace(self, elements={cell: straightened(corners, self.elements[cell])})

    @property
    def comm(self) -> Any:
        return self.halo and self.halo.comm

    @lazy
    def finders(self) -> dict[str, Any]:
        """By cell, what `locating` has built to find points."""
        return {}

    @property
    def dim(self) -> int:
        return CELLS[next(iter(self.corners))].dim

    @property
    def ncoordinates(self) -> int:
        return next(iter(self.elements.values())).nodes.shape[2]

    def masks(self, faces: Indices) -> dict[str, Array]:
        flat = np.zeros(len(self.topology.neighbours), bool)
        flat[faces] = True
        return self.topology.by_cell(frozen(flat))

    def corner_points(self) -> dict[str, Floats]:
        return {cell: own.nodes[:, own.space.corner_dofs()] for cell, own in self.elements.items()}

    def describe(self, cell: str, element: int) -> str:
        """An element and its place, for a message."""
        place = ", ".join(f"{x:.6g}" for x in self.elements[cell].nodes[element].mean(axis=0))
        number = element if self.numbers is None else self.numbers[cell][element]
        return f"element {number} ({cell}) near ({place})"

    def field(self, value: Any, name: str) -> dict[str, Array]:
        """Anything with a value for each element, by cell."""
        parts = by_cell(value, name, list(self.corners))
        arrays = {cell: _checks.numbers(part, name) for cell, part in parts.items()}
        for cell, array in arrays.items():
            if array.shape[:1] != self.corners[cell].shape[:1]:
                raise ValueError(
                    f"{name} must have the mesh's {len(self.corners[cell])} elements of the kind "
                    f"{cell!r} along its first axis, got shape {array.shape}"
                )
        return arrays

    def polynomials(self, value: Any, name: str) -> tuple[dict[str, Array], int]:
        """A real field, and its degree. One value for each element is a field of degree 0."""
        arrays = {
            cell: _checks.real_numbers(array[:, None] if array.ndim == 1 else array, name)
            for cell, array in self.field(value, name).items()
        }
        degrees = {cells.degree_of(a, name, a.ndim - 1, CELLS[cell]) for cell, a in arrays.items()}
        if len(degrees) > 1 or len({array.shape[1:-1] for array in arrays.values()}) > 1:
            shapes = ", ".join(f"{array.shape} on the {cell}" for cell, array in arrays.items())
            raise ValueError(f"{name} must have one degree and the same components, got {shapes}")
        return arrays, degrees.pop()


def by_cell(value: Any, name: str, names: list[str]) -> dict[str, Any]:
    """A value for each cell, in the order of ``names``. With one cell, it may stand alone."""
    if not isinstance(value, Mapping):
        if len(names) > 1:
            raise TypeError(f"on a mixed mesh, {name} must be a dict with the keys {names}")
        return {names[0]: value}
    given = {cells.named(cell).name: part for cell, part in value.items()}
    if set(given) != set(names) or len(value) != len(names):
        raise ValueError(f"{name} must have the keys {names}, got {list(value)}")
    return {cell: given[cell] for cell in names}


def like(value: Any, arrays: dict[str, Array]) -> Any:
    """A result in its argument's form."""
    return arrays if isinstance(value, Mapping) else next(iter(arrays.values()))


def checked_corners(value: Any, name: str, cell: str) -> Array:
    array, ncorners = _checks.numbers(value, name), CELLS[cell].space(1).ndofs
    if array.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold the integer numbers of corners, got dtype {array.dtype}")
    if array.shape[1:] != (ncorners,) or len(array) >= 2**31:
        raise ValueError(
            f"{name} on the {cell} must have shape (elements, {ncorners}), got "
            f"{array.shape}. Of a curved element, give the corners alone"
        )
    return frozen(array.copy())


def from_arrays(corners: Any, vertices: Any, boundaries: Any, regions: Any) -> Grid:
    if not isinstance(corners, Mapping) or not corners:
        raise TypeError("corners must be a dict by the cells' names, such as {'triangle': numbers}")
    names = [cells.named(cell).name for cell in corners]
    if len({CELLS[cell].dim for cell in names}) > 1:
        raise ValueError(f"the cells of a mesh must have one dimension, got {names}")
    numbers = {
        cell: checked_corners(part, "corners", cell)
        for cell, part in by_cell(corners, "corners", names).items()
    }
    grid = built(numbers, by_cell(vertices, "vertices", names))
    faces = {name: _listed_faces(value, name) for name, value in _names(boundaries, "boundaries")}
    masks = {name: _region(grid, value, name) for name, value in _names(regions, "regions")}
    return replace(named(grid, faces, strict=True), regions=masks)


def _names(groups: Any, what: str) -> list[tuple[str, Any]]:
    if groups is not None and not (
        isinstance(groups, Mapping) and all(isinstance(n, str) for n in groups)
    ):
        raise TypeError(f"{what} must be a dict whose keys are names, as strings")
    return list((groups or {}).items())


def _listed_faces(value: Any, name: str) -> list[Array]:
    """Arrays ``(faces, corners)``, from one, from a dict of them, or from a list of any faces."""
    if isinstance(value, Mapping):
        return [array for part in value.values() for array in _listed_faces(part, name)]
    if isinstance(value, list | tuple) and len(sizes := {np.size(face) for face in value}) > 1:
        return _listed_faces({n: [f for f in value if np.size(f) == n] for n in sizes}, name)
    array = _checks.numbers(value, f"boundaries[{name!r}]")
    if array.size and (array.dtype.kind not in "iu" or array.ndim > 2):
        raise TypeError(
            f"boundaries[{name!r}] must list faces by the integer numbers of their corners"
        )
    return [array.reshape(-1, array.shape[1] if array.ndim == 2 else 1)] if array.size else []


def _region(grid: Grid, value: Any, name: str) -> dict[str, Array]:
    """A region's masks, from masks or numbers of elements for some of the cells."""
    if isinstance(value, Mapping):
        value = dict.fromkeys(grid.corners, ()) | {cells.named(c).name: v for c, v in value.items()}
    masks = {}
    for cell, part in by_cell(value, f"regions[{name!r}]", list(grid.corners)).items():
        masks[cell] = mask = np.zeros(len(grid.corners[cell]), bool)
        try:
            mask[np.asarray(part, None if np.size(part) else int)] = True
        except IndexError as error:
            raise ValueError(
                f"regions[{name!r}] must be a mask or numbers of elements: {error}"
            ) from None
        frozen(mask)
    return masks


def checked_elements(
    vertices: dict[str, Any], label: Label | None = None
) -> dict[str, maps.Elements]:
    elements, start = {}, 0
    for cell, part in vertices.items():
        try:
            own = maps.checked(part, CELLS[cell])
        except maps.UnsoundError as error:
            index, fault, advice = error.args
            element = (
                f"{label(start + index)} ({cell}) {fault}"
                if label
                else f"{index} ({cell}) {fault}{advice}"
            )
            raise ValueError(f"element {element}") from None
        elements[cell] = replace(own, nodes=frozen(np.array(own.nodes, float, order="C")))
        start += len(own.nodes)
    if len({own.nodes.shape[2] for own in elements.values()}) > 1:
        raise ValueError("vertices must have the same number of coordinates on every cell")
    return elements


def built(corners: dict[str, Array], vertices: dict[str, Any], label: Label | None = None) -> Grid:
    """A grid that has no names yet."""
    elements = checked_elements(vertices, label)
    for cell, own in elements.items():
        if len(own.nodes) != len(corners[cell]):
            raise ValueError(
                f"corners and vertices must have the same elements of the kind {cell!r}, got "
                f"{len(corners[cell])} and {len(own.nodes)}"
            )
    topology = connect(corners, label or int, may_collapse=True)
    grid = Grid(corners, elements, topology, {}, {}, np.empty((0, 5), np.intp))
    check_overlaps(grid, label or int)
    return grid


def check_overlaps(grid: Grid, label: Label = int) -> None:
    """Two neighbours must lie on opposite sides of their face, however each is oriented."""
    topology = grid.topology
    if grid.ncoordinates > grid.dim or not (topology.neighbours >= 0).any():
        return
    signs = np.concatenate([own.orientations() for own in grid.elements.values()])
    sides = np.zeros(MOST_FACES * len(topology.counts), np.int8)
    for kind, _, face in topology.kinds():
        sides[kind] = _side(face)
    rows = zip(
        topology.counts,
        np.split(signs, topology.element_starts[1:-1]),
        sides.reshape(-1, MOST_FACES),
        strict=True,
    )
    own = np.concatenate(
        [np.outer(s, side[: len(faces_of(cell))]).ravel() for cell, s, side in rows]
    )
    agreement = (
        own
        * signs[topology.neighbours]
        * sides[topology.facing]
        * _parities(grid.dim)[topology.turns]
    )
    agreement[topology.flat(*grid.glued[:, :4].reshape(-1, 2).T)] = 0
    suspects = np.flatnonzero((agreement > 0) & (topology.neighbours >= 0))
    for element, other in zip(
        topology.owners(suspects)[0], topology.neighbours[suspects], strict=True
    ):
        if element != other:
            raise ValueError(
                f"elements {label(element)} and {label(other)} lie on the same side of their "
                "common face, so the mesh is folded there"
            )


def _side(face: boundary.CellFace) -> int:
    """Whether the outward normal and the face's first edges are right-handed."""
    corners = face.cell.lattice()[face.corners]
    return int(np.sign(np.linalg.det([face.normal, *(corners[1 : face.cell.dim] - corners[0])])))


def _parities(dim: int) -> Array:
    """For each turn, whether it keeps the orientation of a face."""
    places = places_of(np.arange(256), 3)
    if dim < 3:
        return np.where(places[:, 0], -1, 1).astype(np.int8)
    x, y = np.divmod(places, 2)  # a triangle's corners are three of a square's
    (a, c), (b, d) = (x[:, 1:] - x[:, :1]).T, (y[:, 1:] - y[:, :1]).T
    return np.sign(b * c - a * d).astype(np.int8)


def named(grid: Grid, listed: dict[str, list[Array]], strict: bool = False) -> Grid:
    """The grid with names for the boundary faces among these.

    If ``strict``, the rest must be interior.
    """
    on_boundary = np.flatnonzero(grid.topology.neighbours == BOUNDARY)
    boundaries = {}
    for name, arrays in listed.items():
        found = [_find(grid, on_boundary, array) for array in arrays]
        for array, faces in zip(arrays, found, strict=True):
            if strict and len(others := array[faces < 0]):
                missing = others[_find(grid, np.arange(len(grid.topology.neighbours)), others) < 0]
                if len(missing):
                    raise ValueError(
                        f"boundaries[{name!r}] lists {missing[0].tolist()}, which are the corners "
                        "of no face of the mesh"
                    )
        boundaries[name] = np.setdiff1d(np.concatenate([[-1], *found]), [-1])
    taken = [faces for name, faces in boundaries.items() if name != UNNAMED]
    rest = np.setdiff1d(on_boundary, np.concatenate([[-1], *taken]))
    boundaries[UNNAMED] = np.union1d(rest, boundaries.get(UNNAMED, rest))
    return replace(
        grid, boundaries={name: faces for name, faces in boundaries.items() if len(faces)}
    )


def _find(grid: Grid, faces: Indices, wanted: Array) -> Indices:
    """Which of ``faces`` has each row of ``wanted`` for its corners; -1 if none."""
    size = wanted.shape[1]
    faces = grid.topology.by_size(faces).get(size, faces[:0])
    if not len(faces):
        return np.full(len(wanted), -1)
    rows = np.vstack(
        [grid.topology.at_corners(grid.corners, faces, size), wanted],
        dtype=np.int64,
        casting="unsafe",
    )
    ours, theirs = np.split(
        keys(list(np.unique(rows, return_inverse=True)[1].reshape(rows.shape).T)), [len(faces)]
    )
    order = np.argsort(ours)
    nearest = order[np.searchsorted(ours, theirs, sorter=order).clip(max=len(faces) - 1)]
    return np.where(ours[nearest] == theirs, faces[nearest], -1)
