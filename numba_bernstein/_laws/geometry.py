"""What a law needs to know of the mesh as a whole: its rule, its normals and its conditions."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arguments import cells
from .._arguments.cells import CELLS
from .._compiler.engine import coupled
from .._locks import lazy
from .._math.cells.boundary import FaceRules
from .._math.cells.rules import ProductRule
from .._math.operators import mapping
from .._mesh.grid import Grid
from .._mesh.ranks import gathered, together
from .._mesh.traces import Traces, coefficient_sites, point_sites
from .._types import Array, Floats

_MISMATCH = 1e-4
"""By how much two sides of a face may differ, over the element's largest face."""


class MeshAtPoints:
    """On a distributed mesh, making one is collective, and every rank chooses the same."""

    def __init__(self, grid: Grid, degree: int, npoints: int | None) -> None:
        self.grid, self.surface = grid, grid.ncoordinates > grid.dim
        spaces = {cell: CELLS[cell].space(degree) for cell in grid.corners}
        degrees = {cell: own.true_degrees() for cell, own in grid.elements.items()}
        highest = np.max(
            gathered(grid.comm, [own.max(initial=0) for own in degrees.values()]), axis=0
        )
        if npoints is None:
            needed = map(
                mapping.uniform_flow_exactness, spaces.values(), highest * (not self.surface)
            )
            npoints = max(degree + 1, *(int(max(each)) // 2 + 1 for each in needed))
        self.npoints, self.all_affine = npoints, not highest.any()
        self.affine = {
            # Across a surface's kink, a curved neighbour bends a straight element's normal too.
            cell: (own == 0) & (self.all_affine or not self.surface)
            for cell, own in degrees.items()
        }
        self.rules = {c: ProductRule(s, cells.counts(npoints, CELLS[c])) for c, s in spaces.items()}
        self.face_rules = {c: FaceRules(at.space, at.counts, True) for c, at in self.rules.items()}
        self.coefficients = Traces(
            grid.topology, {c: coefficient_sites(s) for c, s in spaces.items()}, grid.halo
        )
        self.tables = {c: coupled.table_of(a.table) for c, a in self.coefficients.adjacency.items()}
        self.elements = {
            c: own.as_affine() if self.all_affine else own for c, own in grid.elements.items()
        }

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

    def _traces(self, rules: dict[str, FaceRules]) -> Traces:
        return Traces(
            self.grid.topology, {c: point_sites(r) for c, r in rules.items()}, self.grid.halo
        )

    def normals(self, nfields: int) -> dict[str, Floats]:
        """``(elements, coordinates + 1, points)``: unit normals, and then the faces' measures.

        Both sides of a face take the difference of their two normals, so that their fluxes cancel
        to the last bit, also across a kink. If all is affine there is one point for each face.
        """
        grid, rules = self.grid, self._middles if self.all_affine else self.face_rules
        own = {
            cell: self.elements[cell].normals(rule)
            * np.repeat([f.measure for f in rule.faces], rule.sizes)
            for cell, rule in rules.items()
        }
        other = (self.at_faces if self.all_affine else self.at_points).outer(own)
        turned, result = self._turned(), {}
        inner = grid.topology.by_cell(grid.topology.neighbours != -1)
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


def _lengths(vectors: Floats) -> Floats:
    return functools.reduce(np.hypot, vectors.swapaxes(0, 1), np.zeros(()))[:, None]


def conditions(grid: Grid, states: Any, fluxes: Any) -> dict[str, Array]:
    """``(elements, faces)``: the number of each face's condition, from 1 on, and 0 inside."""
    for argument, name in ((states, "boundaries"), (fluxes, "boundary_fluxes")):
        if argument is not None and not isinstance(argument, Mapping):
            raise TypeError(f"{name} must be a dict from the names of boundaries to functions")
    names, numbers = (
        [*(states or ()), *(fluxes or ())],
        np.zeros(len(grid.topology.neighbours), int),
    )
    for number, name in enumerate(names, 1):
        if name not in grid.boundaries:
            known = ", ".join(map(repr, grid.boundaries)) or "none"
            where = "boundaries" if number <= len(states or ()) else "boundary_fluxes"
            raise ValueError(
                f"{where} has a condition for {name!r}, but the mesh's boundaries are {known}: "
                "remove or rename it"
            )
        if taken := numbers[grid.boundaries[name]].max(initial=0):
            raise ValueError(
                f"some faces have two conditions, those for {names[taken - 1]!r} and for {name!r}: "
                "give each face one, in boundaries or in boundary_fluxes"
            )
        numbers[grid.boundaries[name]] = number
    if missing := [name for name, faces in grid.boundaries.items() if not numbers[faces].all()]:
        subject = "the boundary {} has" if len(missing) == 1 else "the boundaries {} have"
        raise ValueError(
            f"{subject.format(', '.join(map(repr, missing)))} no condition: give one in "
            "boundaries or in boundary_fluxes, or glue it with Mesh.periodic"
        )
    return grid.topology.by_cell(numbers)
