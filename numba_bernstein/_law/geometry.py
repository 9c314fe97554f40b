"""What a law needs to know of the mesh as a whole: its rule, its neighbours and its normals."""

import functools
from dataclasses import replace

import numpy as np

from .._arguments import cells
from .._arguments.cells import CELLS
from .._compiler.engine import coupled
from .._locks import lazy
from .._math.cells.boundary import FaceRules
from .._math.cells.rules import ProductRule
from .._math.cells.tetrahedral import ORBITS, TetrahedralRule
from .._math.operators import mapping
from .._mesh.grid import Grid
from .._mesh.ranks import gathered, together
from .._mesh.topology import WALL
from .._mesh.traces import Sites, Traces, coefficient_sites, point_sites, trace_sites
from .._types import Array, Floats

_MISMATCH = 1e-4
"""By how much two sides of a face may differ, over the element's largest face."""
_HAIR = 1e-8
"""Of an element's size. It is beyond rounding, and changes no smooth function noticeably."""


class MeshAtPoints:
    """On a distributed mesh, making one is collective, and every rank chooses the same."""

    def __init__(self, grid: Grid, degree: int, npoints: int | None, data_degree: int) -> None:
        self.grid = grid
        self.surface = grid.ncoordinates > grid.dim
        self._spaces = {cell: CELLS[cell].space(degree) for cell in grid.corners}
        degrees = {cell: own.true_degrees() for cell, own in grid.elements.items()}
        own_highest = [own.max(initial=0) for own in degrees.values()]
        self._map_degrees = np.max(gathered(grid.comm, own_highest), axis=0)
        self.npoints = npoints or self.default_npoints(data_degree)
        self.all_affine = not self._map_degrees.any()
        self.affine = {
            # Across a surface's kink, a curved neighbour bends a straight element's normal too.
            cell: (own == 0) & (self.all_affine or not self.surface)
            for cell, own in degrees.items()
        }
        self.rules = {
            cell: ProductRule(space, cells.counts(self.npoints, CELLS[cell]))
            for cell, space in self._spaces.items()
        }
        if npoints is None and "tetrahedron" in self.rules and self.npoints in ORBITS:
            self.rules["tetrahedron"] = TetrahedralRule(
                self._spaces["tetrahedron"], (self.npoints,)
            )
        self.face_rules = {c: FaceRules(at.space, at.counts, True) for c, at in self.rules.items()}
        self.elements = {
            c: own.as_affine() if self.all_affine else own for c, own in grid.elements.items()
        }
        self._gathered: dict[str, Traces] = {}

    def default_npoints(self, data_degree: int) -> int:
        """The fewest that keep a uniform flow uniform; and a lake at rest over a bed in data."""
        degree = next(iter(self._spaces.values())).degrees[0]
        map_degrees = self._map_degrees * (not self.surface)
        exactness = map(mapping.uniform_flow_exactness, self._spaces.values(), map_degrees)
        needed = max(map(max, exactness)) + data_degree + min(data_degree, degree)
        most = min(CELLS[cell].max_points for cell in self._spaces)
        return min(max(degree + 1, int(needed) // 2 + 1), most)

    def traces_of(self, array: str) -> Traces:
        """For an array that passes gather from, by its name."""
        if array not in self._gathered:
            sites = {cell: self._sites(array, cell) for cell in self._spaces}
            self._gathered[array] = Traces(self.grid.topology, sites, self.grid.halo)
        return self._gathered[array]

    def _sites(self, array: str, cell: str) -> Sites:
        if array == "u":
            return coefficient_sites(self._spaces[cell])
        mixed = len(self._spaces) > 1
        return point_sites(self.face_rules[cell]) if mixed else trace_sites(self._spaces[cell])

    def widest(self, array: str) -> int:
        return max(sites.size for sites in self.traces_of(array).sites.values())

    def table(self, array: str, cell: str, nfields: int) -> Array:
        traces = self.traces_of(array)
        sizes = [*(sites.size for sites in traces.sites.values()), self.widest(array)]
        shapes = [(nfields, size) for size in sizes]
        return coupled.table_of(traces.sources[cell], traces.adjacency[cell].table, shapes)

    @lazy
    def at_points(self) -> Traces:
        return self._traces(self.face_rules)

    @lazy
    def at_faces(self) -> Traces:
        """For one number on each face."""
        return self._traces(self._middles)

    @property
    def _middles(self) -> dict[str, FaceRules]:
        return {c: FaceRules(at.space, (1,) * len(at.counts)) for c, at in self.rules.items()}

    @lazy
    def _rules_of_normals(self) -> dict[str, FaceRules]:
        return self._middles if self.all_affine else self.face_rules

    def _traces(self, rules: dict[str, FaceRules]) -> Traces:
        return Traces(
            self.grid.topology, {c: point_sites(r) for c, r in rules.items()}, self.grid.halo
        )

    def normals(self, nfields: int) -> dict[str, Floats]:
        """``(elements, coordinates + 1, points)``: unit normals, and then the faces' measures.

        Both sides of a face take the difference of their two normals, so that their fluxes cancel
        to the last bit, also across a kink. If all is affine there is one point for each face.
        """
        grid = self.grid
        rules = self._rules_of_normals
        own = {
            cell: self.elements[cell].normals(rule)
            * np.repeat([f.measure for f in rule.faces], rule.sizes)
            for cell, rule in rules.items()
        }
        other = (self.at_faces if self.all_affine else self.at_points).outer(own)
        turned, result = self._turned(), {}
        inner = grid.topology.by_cell(grid.topology.neighbours != WALL)
        with together(grid.halo, "law"):
            for cell, rule in rules.items():
                shared, bent = (
                    np.repeat(mask[cell], rule.sizes, axis=1)[:, None] for mask in (inner, turned)
                )
                ours, theirs = _lengths(own[cell]), _lengths(other[cell])
                direction = np.where(shared & ~bent, own[cell] - other[cell], 2 * own[cell])
                measure, length = np.where(shared, (ours + theirs) / 2, ours), _lengths(direction)
                misses = (
                    np.abs(ours - theirs)
                    if self.surface
                    else np.abs(ours - theirs) + np.abs(2 * measure - length)
                )
                if len(faulty := np.argwhere(misses > _MISMATCH * ours.max(axis=2, keepdims=True))):
                    raise ValueError(
                        f"a face of {grid.describe(cell, faulty[0, 0])} has another "
                        "shape than its neighbour's"
                    )
                if nfields > 1 and bent.any():
                    raise ValueError(
                        f"a face of {grid.describe(cell, np.argwhere(bent)[0, 0])} is glued "
                        "by a rotation, which would not turn the components of a system. "
                        "Only a scalar law works on a sector"
                    )
                direction[:, :1] += length == 0  # a collapsed face gets any direction
                result[cell] = np.concatenate([direction / _lengths(direction), measure], axis=1)
        return result

    def closeness(self) -> dict[str, Floats]:
        """``(elements, faces)``: a face's area over the volume, on the side where that is greater.

        Where the jacobian varies, the volume is ``ndofs`` times a basis function's least integral.
        """
        own = {}
        for cell, elements in self.elements.items():
            at = self.rules[cell]
            rules = self._rules_of_normals[cell]
            lengths = _lengths(elements.normals(rules))[:, 0]
            areas = np.add.reduceat(
                lengths * rules.weights(), np.cumsum([0, *rules.sizes[:-1]]), axis=1
            )
            jacobians = elements.jacobians(replace(at, space=elements.space))
            volumes = jacobians * at.space.volume
            if jacobians.shape[1] > 1:
                volumes = at.space.ndofs * basis_integrals(at, jacobians).min(axis=2)
            own[cell] = (areas / volumes)[:, None]
        other = self.at_faces.outer(own)
        return {cell: np.maximum(own[cell], other[cell])[:, 0] for cell in own}

    def integrals(self) -> dict[str, Floats]:
        """``(elements, ndofs)``: those of the basis functions."""
        integrals = {}
        for cell, elements in self.elements.items():
            at = self.rules[cell]
            jacobians = elements.jacobians(replace(at, space=elements.space))
            integrals[cell] = basis_integrals(at, jacobians)[:, 0]
        return integrals

    def inset_coordinates(self, axis: int, outer: bool) -> dict[str, Floats]:
        """Collective. ``(elements, 1, points)``, a hair inside the faces of one of their sides."""
        inner = {}
        for cell, rules in self.face_rules.items():
            elements = self.elements[cell]
            points = rules.points()
            points += _HAIR * (points.mean(axis=0) - points)
            inner[cell] = elements.nodes[:, None, :, axis] @ elements.space.basis(points).T
        return self.at_points.outer(inner) if outer else inner

    def _turned(self) -> dict[str, Array]:
        """``(elements, faces)``: whether no translation takes the face to its neighbour's."""
        grid, sites = (
            self.grid,
            {cell: coefficient_sites(CELLS[cell].space(1)) for cell in self.rules},
        )
        points = {cell: x.swapaxes(1, 2) for cell, x in grid.corner_points().items()}
        result = {}
        for cell, outer in Traces(grid.topology, sites, grid.halo).outer(points).items():
            sizes = [len(indices) for indices in sites[cell].indices]
            starts, gaps = (
                np.cumsum([0, *sizes[:-1]]),
                outer - points[cell][..., np.concatenate(sites[cell].indices)],
            )
            spread = np.abs(gaps - np.repeat(gaps[..., starts], sizes, axis=2)).max(axis=1)
            extent = np.abs(points[cell] - points[cell][..., :1]).max(axis=(1, 2))
            result[cell] = np.maximum.reduceat(spread, starts, axis=1) > _MISMATCH * extent[:, None]
        return result


def basis_integrals(at: ProductRule, jacobians: Floats) -> Floats:
    """``(elements, 1, ndofs)``, by a product for each element, so none depends on the batch."""
    points, weights = at.rule
    return (jacobians * weights)[:, None] @ at.space.basis(points)


def _lengths(vectors: Floats) -> Floats:
    return functools.reduce(np.hypot, vectors.swapaxes(0, 1), np.zeros(()))[:, None]
