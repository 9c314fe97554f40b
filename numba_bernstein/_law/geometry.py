"""What a law needs to know of the mesh as a whole: its rule, its neighbours and its shapes."""

from dataclasses import replace

import numpy as np

from .._arguments import cells
from .._arguments.cells import CELLS
from .._calls import operators
from .._calls.batches import transform
from .._compiler.engine import coupled
from .._locks import lazy
from .._math.cells.boundary import FaceRules
from .._math.cells.rules import ProductRule
from .._math.cells.tetrahedral import ORBITS, TetrahedralRule
from .._math.operators import mapping
from .._mesh.grid import Grid
from .._mesh.ranks import gathered, summed
from .._mesh.traces import Sites, Traces, coefficient_sites, point_sites, trace_sites
from .._mesh.vertices import Elements
from .._types import Array, Floats, Indices

_FEWEST_ALIKE = 256
"""Elements. Fewer of one shape among others would not repay code of their own."""
AFFINE, MULTILINEAR, CURVED = range(3)
"""An element's geometry is a constant, is computed from its corners, or is stored at each point."""
_HAIR = 1e-8
"""A part of an element's size that is beyond rounding, and changes no smooth function noticeably.
"""


class MeshAtPoints:
    """A mesh with its quadrature rules. Making one is collective, and all ranks agree."""

    def __init__(self, grid: Grid, degree: int, npoints: int | None, data_degree: int) -> None:
        self.grid = grid
        self.surface = grid.ncoordinates > grid.dim
        self._spaces = {cell: CELLS[cell].space(degree) for cell in grid.corners}
        degrees = {cell: own.true_degrees() for cell, own in grid.elements.items()}
        own_highest = [own.max(initial=0) for own in degrees.values()]
        self._map_degrees = np.max(gathered(grid.comm, own_highest), axis=0)
        self.npoints = npoints or self.default_npoints(data_degree)
        self.all_affine = not self._map_degrees.any()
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
        self.shapes = self._shapes(degrees)
        """By cell, how each element's geometry is held."""

    def _shapes(self, degrees: dict[str, Array]) -> dict[str, Array]:
        # Across a surface's kink, a curved neighbour bends a straight element's normal too.
        if self.all_affine or self.surface:
            shape = AFFINE if self.all_affine else CURVED
            return {cell: np.full(len(own), shape) for cell, own in degrees.items()}
        shapes = {cell: np.minimum(own, CURVED) for cell, own in degrees.items()}
        # Next to a curved element a face may be a little off, and needs its normals point by point.
        beside = self.beside({cell: own == CURVED for cell, own in shapes.items()})
        for cell, own in shapes.items():
            own[(own == MULTILINEAR) & beside[cell]] = CURVED
            for shape in (AFFINE, MULTILINEAR):
                # Counted on all ranks, so that an element's code does not depend on their number.
                count, total = summed(self.grid.comm, np.array([(own == shape).sum(), len(own)]))
                if count < min(_FEWEST_ALIKE, total):
                    own[own == shape] += 1
                    own[(own == MULTILINEAR) & (beside[cell] | (len(CELLS[cell].dims) == 1))] = (
                        CURVED
                    )
        return shapes

    def beside(self, marks: dict[str, Array]) -> dict[str, Array]:
        """Collective. Whether each element has a marked neighbour."""
        on_faces = {
            cell: np.repeat(1.0 * marked[:, None, None], len(self.face_rules[cell].faces), axis=2)
            for cell, marked in marks.items()
        }
        across = self.at_faces.outer(on_faces)
        return {cell: np.asarray(a.any(axis=(1, 2))) for cell, a in across.items()}

    def held(self, cell: str, rows: Indices, shape: int) -> Elements:
        """These elements, by no more than their shape needs."""
        elements = self.elements[cell][rows]
        if shape == CURVED:
            return elements
        return elements.as_affine() if shape == AFFINE else elements.as_multilinear()

    def default_npoints(self, data_degree: int) -> int:
        """The fewest that keep a uniform flow uniform; and a lake at rest over a bed in data."""
        degree = next(iter(self._spaces.values())).degrees[0]
        map_degrees = self._map_degrees * (not self.surface)
        exactness = map(mapping.uniform_flow_exactness, self._spaces.values(), map_degrees)
        needed = max(map(max, exactness)) + data_degree + min(data_degree, degree)
        most = min(CELLS[cell].max_points for cell in self._spaces)
        return min(max(degree + 1, int(needed) // 2 + 1), most)

    def traces_of(self, array: str) -> Traces:
        """The traces of an array that passes gather from, by its name."""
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
        """The traces of an array with one number on each face."""
        return self._traces(self.middles)

    @property
    def middles(self) -> dict[str, FaceRules]:
        return {c: FaceRules(at.space, (1,) * len(at.counts)) for c, at in self.rules.items()}

    def _traces(self, rules: dict[str, FaceRules]) -> Traces:
        return Traces(
            self.grid.topology, {c: point_sites(r) for c, r in rules.items()}, self.grid.halo
        )

    def integrals(self) -> dict[str, Floats]:
        """The integrals of the basis functions, ``(elements, ndofs)``."""
        integrals = {}
        for cell, elements in self.elements.items():
            at = self.rules[cell]
            jacobians = elements.jacobians(replace(at, space=elements.space))
            integrals[cell] = basis_integrals(at, jacobians)
        return integrals

    @lazy
    def volumes(self) -> dict[str, Floats]:
        return {cell: integrals.sum(axis=1) for cell, integrals in self.integrals().items()}

    def inset_coordinates(self, axis: int, outer: bool) -> dict[str, Floats]:
        """Collective. ``(elements, 1, points)``, a hair inside the faces of one of their sides."""
        inner = {}
        for cell, rules in self.face_rules.items():
            elements = self.elements[cell]
            points = rules.points()
            points += _HAIR * (points.mean(axis=0) - points)
            inner[cell] = elements.nodes[:, None, :, axis] @ elements.space.basis(points).T
        return self.at_points.outer(inner) if outer else inner


def basis_integrals(at: ProductRule, jacobians: Floats) -> Floats:
    """The integrals ``(elements, ndofs)``, from the jacobians at the points or one for each
    element.
    """
    if jacobians.shape[1] == 1:
        return np.repeat(jacobians * (at.space.volume / at.space.ndofs), at.space.ndofs, axis=1)
    moments = operators.at_points(
        at,
        "moments",
        at.npoints,
        at.space.ndofs,
        lambda: at.values(1).transposed(),
        occasional=True,
    )
    return transform(moments, jacobians, "jacobians")
