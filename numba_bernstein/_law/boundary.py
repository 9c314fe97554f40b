"""The quadrature points of a boundary, and a state's values and fluxes there."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._types import Floats, Indices
from .geometry import MeshAtPoints
from .layout import blocks
from .layout.runner import Runner
from .stage import passes
from .states import State, States
from .stepper import Stepper


class OnBoundary(NamedTuple):
    """Each array has a row for each quadrature point of a boundary."""

    points: Floats
    normals: Floats
    weights: Floats
    states: Floats
    fluxes: Floats


class _Side(NamedTuple):
    """The elements of one cell that have the same one of their faces on the boundary."""

    cell: str
    rows: Indices
    columns: slice
    """The range of the face's points, among those of all the cell's faces."""
    basis: Floats


_work_space: WeakKeyDictionary[Runner, States] = WeakKeyDictionary()
"""Work space for the fluxes of all a law's boundaries. A pass writes rows by their numbers in the
whole mesh, and a new array of that size would cost more than the pass."""


class Boundary:
    def __init__(self, mesh: MeshAtPoints, name: str) -> None:
        self._mesh = mesh
        self._sides = []
        self._runners: WeakKeyDictionary[Runner, Runner] = WeakKeyDictionary()
        """The runner of the elements along the boundary, for each law that `with_data` has made."""
        masks = mesh.grid.masks(mesh.grid.boundaries[name])
        self._along = {cell: np.asarray(mask.any(axis=1)) for cell, mask in masks.items()}
        vectors = np.empty((0, mesh.grid.ncoordinates))
        points, normals, weights = [vectors], [vectors], [np.empty(0)]
        for cell, mask in masks.items():
            rules = mesh.face_rules[cell]
            ends = np.cumsum(rules.sizes)
            for face in np.flatnonzero(mask.any(axis=0)):
                rows = np.flatnonzero(mask[:, face])
                columns = slice(ends[face] - rules.sizes[face], ends[face])
                places = rules.points()[columns]
                self._sides.append(_Side(cell, rows, columns, rules.space.basis(places)))
                elements = mesh.elements[cell][rows]
                points.append(np.concatenate(elements.space.basis(places) @ elements.nodes))
                normals.append(np.concatenate(elements.normals(rules)[..., columns].swapaxes(1, 2)))
                weights.append(np.tile(rules.weights()[columns], len(rows)))
        self._points = np.vstack(points)
        lengths = np.hypot.reduce(np.vstack(normals), axis=1)
        self._normals = np.vstack(normals) / np.where(lengths > 0, lengths, 1)[:, None]
        self._weights = np.concatenate(weights) * lengths

    def of(self, stepper: Stepper, u: State, t: float) -> OnBoundary:
        """It is collective."""
        whole, nfields = stepper.runner, stepper.physics.nfields
        if whole not in self._runners:
            self._runners[whole] = whole.on(blocks.restricted(whole.blocks, self._along))
        if whole not in _work_space:
            rules = self._mesh.face_rules
            shapes = {cell: (len(u[cell]), nfields, sum(rules[cell].sizes)) for cell in u}
            _work_space[whole] = States(shapes)
        work = passes.face_fluxes(stepper.physics)
        with _work_space[whole].borrowed() as on_faces:
            found = self._runners[whole].run(work, {"u": u, "result": on_faces}, {"t": t})
            fluxes = [on_faces[side.cell][side.rows, :, side.columns] for side in self._sides]
        stepper.check(found, u, t, u, is_trial=True)
        none = np.empty((0, nfields))
        states = [u[side.cell][side.rows] @ side.basis.T for side in self._sides]
        by_point = (
            np.vstack([none, *(part.swapaxes(1, 2).reshape(-1, none.shape[1]) for part in parts)])
            for parts in (states, fluxes)
        )
        geometry = self._points.copy(), self._normals.copy(), self._weights.copy()
        return OnBoundary(*geometry, *by_point)
