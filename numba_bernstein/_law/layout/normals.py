"""The normals and the sizes of faces, on which their two sides agree.

Both sides take the difference of their two normals, so that their fluxes cancel whatever the
rounding of the mesh, also across a kink. All of it is collective.
"""

from dataclasses import replace

import numpy as np

from ..._arguments.cells import CELLS
from ..._locks import lazy
from ..._math.cells.boundary import FaceRules
from ..._math.cells.rules import AnyRule
from ..._mesh.ranks import together
from ..._mesh.topology import BOUNDARY
from ..._mesh.traces import Traces, coefficient_sites, trace_sites
from ..._mesh.vertices import Elements
from ..._types import Array, Floats, Indices
from ..geometry import AFFINE, CURVED, MULTILINEAR, MeshAtPoints, basis_integrals

_MISMATCH = 1e-4
"""The part of the element's largest face by which two sides of a face may differ."""
_AT_ONCE = 2**10
"""Elements, whose arrays then stay in cache."""


class Normals:
    """An *area vector* is a normal as long as the face's measure."""

    def __init__(self, mesh: MeshAtPoints) -> None:
        self._mesh = mesh
        self._grid = grid = mesh.grid
        self._interior = grid.topology.by_cell(grid.topology.neighbours != BOUNDARY)
        self._turned = self._find_turned()
        self._rows: dict[tuple[str, bool], Indices] = {}
        self._tables: dict[tuple[str, bool], Floats] = {}
        """Unit normals and then the measures, by cell and by whether they are at the points."""
        if not mesh.all_affine:
            self._agree(*self._at_points(), at_points=True)
        self._agree(*(self._at_middles() if mesh.all_affine else self._at_corners()), False)

    def of(self, cell: str, rows: Indices, shape: int) -> dict[str, Floats]:
        """The columns of these elements. Those for a whole face are from its middle."""
        key = cell, shape == CURVED
        table = self._tables[key][np.searchsorted(self._rows[key], rows)]
        columns = {}
        if shape != CURVED and not self._mesh.all_affine:
            vectors = table[:, :-1] * table[:, -1:]
            if shape == MULTILINEAR and self._grid.dim == 3:
                columns["area vectors"] = vectors
                table = self._of_whole_faces(cell, vectors)
            else:
                table = table[..., np.cumsum(_corner_counts(self._mesh.face_rules[cell])) - 1]
        return columns | {"normals": table[:, :-1], "measures": table[:, -1]}

    @lazy
    def inverse_lengths(self) -> dict[str, Floats]:
        """Each face's area over the volume, ``(elements, faces)``, on the side where that is
        greater.

        Where the jacobian varies, the volume is ``ndofs`` times a basis function's least integral.
        """
        inner = {}
        for cell, elements in self._mesh.elements.items():
            at, rules = self._mesh.rules[cell], self._mesh.face_rules[cell]
            weights = rules.weights() / np.repeat([f.measure for f in rules.faces], rules.sizes)
            starts = np.cumsum([0, *rules.sizes[:-1]])
            inner[cell] = np.empty((len(elements.nodes), 1, len(starts)))
            for shape in (AFFINE, MULTILINEAR, CURVED):
                for rows in _in_parts(np.flatnonzero(self._mesh.shapes[cell] == shape), 8):
                    measures = self.of(cell, rows, shape)["measures"]
                    if measures.shape[1] == len(starts):
                        areas = measures * np.add.reduceat(weights, starts)
                    else:
                        areas = np.add.reduceat(measures * weights, starts, axis=1)
                    part = self._mesh.held(cell, rows, shape)
                    integrals = basis_integrals(at, part.jacobians(replace(at, space=part.space)))
                    inner[cell][rows, 0] = areas / (at.space.ndofs * integrals.min(axis=1)[:, None])
        outer = self._mesh.at_faces.outer(inner)
        return {cell: np.maximum(inner[cell], outer[cell])[:, 0] for cell in inner}

    def _at_points(self) -> tuple[dict[str, Floats], Traces, dict[str, list[int]]]:
        """The normals at the points. Only curved elements and their neighbours need them."""
        mesh = self._mesh
        curved = {cell: shapes == CURVED for cell, shapes in mesh.shapes.items()}
        beside = mesh.beside(curved)
        vectors: dict[str, Floats] = {}
        for cell, rules in mesh.face_rules.items():
            rows = np.flatnonzero(curved[cell] | beside[cell])
            shape = len(curved[cell]), self._grid.ncoordinates, sum(rules.sizes)
            vectors[cell] = np.zeros(shape)
            vectors[cell][rows] = _area_vectors(mesh.elements[cell][rows], rules)
        return vectors, mesh.at_points, {cell: r.sizes for cell, r in mesh.face_rules.items()}

    def _at_middles(self) -> tuple[dict[str, Floats], Traces, dict[str, list[int]]]:
        rules = self._mesh.middles
        vectors = {cell: _area_vectors(self._mesh.elements[cell], rules[cell]) for cell in rules}
        return vectors, self._mesh.at_faces, {cell: r.sizes for cell, r in rules.items()}

    def _at_corners(self) -> tuple[dict[str, Floats], Traces, dict[str, list[int]]]:
        """The area vectors at the corners, of the elements that the corners alone would give.

        They are linear.
        """
        vectors, counts = {}, {}
        for cell, rules in self._mesh.face_rules.items():
            linear = self._mesh.elements[cell].as_multilinear()
            corners = linear.space.lattice()
            metrics = linear.metrics(AnyRule(linear.space, corners, np.ones(len(corners))))
            vectors[cell] = np.concatenate(
                [
                    sum(
                        n * f.measure * metrics[:, r][..., f.corners]
                        for r, n in enumerate(f.normal)
                        if n
                    )
                    for f in rules.faces
                ],
                axis=2,
            )
            counts[cell] = _corner_counts(rules)
        sites = {cell: trace_sites(CELLS[cell].space(1)) for cell in vectors}
        return vectors, Traces(self._grid.topology, sites, self._grid.halo), counts

    def _agree(
        self, inner: dict[str, Floats], traces: Traces, sizes: dict[str, list[int]], at_points: bool
    ) -> None:
        outer = traces.outer(inner)
        with together(self._grid.halo, "law"):
            for cell, vectors in inner.items():
                rows = np.flatnonzero((self._mesh.shapes[cell] == CURVED) == at_points)
                parts = [
                    self._agreed(cell, part, vectors[part], outer[cell][part], sizes[cell])
                    for part in _in_parts(rows)
                ]
                none = np.empty((0, vectors.shape[1] + 1, vectors.shape[2]))
                self._rows[cell, at_points] = rows
                self._tables[cell, at_points] = np.concatenate([none, *parts])

    def _agreed(
        self, cell: str, rows: Indices, inner: Floats, outer: Floats, sizes: list[int]
    ) -> Floats:
        interior, turned = (
            np.repeat(mask[cell][rows], sizes, axis=1)[:, None]
            for mask in (self._interior, self._turned)
        )
        ours, theirs = _lengths(inner), _lengths(outer)
        direction = np.where(interior & ~turned, inner - outer, 2 * inner)
        measure, length = np.where(interior, (ours + theirs) / 2, ours), _lengths(direction)
        misses = np.abs(ours - theirs)
        if not self._mesh.surface:
            misses += np.abs(2 * measure - length)
        if len(faulty := np.argwhere(misses > _MISMATCH * ours.max(axis=2, keepdims=True))):
            element = self._grid.describe(cell, rows[faulty[0, 0]])
            raise ValueError(f"a face of {element} has another shape than its neighbour's")
        return np.concatenate([_unit(direction, length), measure], axis=1)

    def _of_whole_faces(self, cell: str, vectors: Floats) -> Floats:
        """The normal at each face's middle point, and its mean measure, from the vectors at the
        corners.
        """
        rules = self._mesh.face_rules[cell]
        parts = np.split(vectors, np.cumsum(_corner_counts(rules))[:-1], axis=2)
        table = np.empty((len(vectors), vectors.shape[1] + 1, len(parts)))
        for face, (part, basis) in enumerate(zip(parts, rules.corner_weights(), strict=True)):
            at_points = (part.reshape(-1, part.shape[2]) @ basis.T).reshape(*part.shape[:2], -1)
            lengths = _lengths(at_points)
            middle = len(basis) // 2
            weights = rules.rules[face].rule[1]
            table[:, :-1, face] = _unit(at_points[..., middle], lengths[..., middle])
            table[:, -1, face] = lengths[:, 0] @ weights / weights.sum()
        return table

    def _find_turned(self) -> dict[str, Array]:
        """``(elements, faces)`` marks those that no translation takes to their neighbours'."""
        grid = self._grid
        sites = {cell: coefficient_sites(CELLS[cell].space(1)) for cell in grid.corners}
        points = {cell: x.swapaxes(1, 2) for cell, x in grid.corner_points().items()}
        result = {}
        for cell, outer in Traces(grid.topology, sites, grid.halo).outer(points).items():
            sizes = [len(indices) for indices in sites[cell].indices]
            starts = np.cumsum([0, *sizes[:-1]])
            gaps = outer - points[cell][..., np.concatenate(sites[cell].indices)]
            spread = np.abs(gaps - np.repeat(gaps[..., starts], sizes, axis=2)).max(axis=1)
            extent = np.abs(points[cell] - points[cell][..., :1]).max(axis=(1, 2))
            result[cell] = np.maximum.reduceat(spread, starts, axis=1) > _MISMATCH * extent[:, None]
        return result


def _in_parts(rows: Indices, factor: int = 1) -> list[Indices]:
    step = factor * _AT_ONCE
    return [rows[first : first + step] for first in range(0, len(rows), step)]


def _corner_counts(rules: FaceRules) -> list[int]:
    return [len(face.corners) for face in rules.faces]


def _area_vectors(elements: Elements, rules: FaceRules) -> Floats:
    return elements.normals(rules) * np.repeat([face.measure for face in rules.faces], rules.sizes)


def _unit(vectors: Floats, lengths: Floats) -> Floats:
    """A collapsed face gets any direction."""
    unit = vectors / np.where(lengths == 0, 1.0, lengths)
    unit[:, :1] += lengths == 0
    return unit


def _lengths(vectors: Floats) -> Floats:
    """Scaled by a power of two for each element, so that no square leaves the range of floats."""
    exponents = np.frexp(np.abs(vectors).max(axis=(1, 2), keepdims=True))[1]
    scales = np.ldexp(1.0, exponents)
    scaled = vectors / scales
    return scales * np.sqrt(np.einsum("exq,exq->eq", scaled, scaled))[:, None]
