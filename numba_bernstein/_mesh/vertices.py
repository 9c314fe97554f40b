"""The argument ``vertices``: the control points of the polynomials that map the reference cell."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import _checks
from .._arguments import cells
from .._arguments.cells import Cell
from .._calls import operators
from .._calls.batches import transform
from .._calls.interpolation import interpolation_operator
from .._compiler.plan import Plan
from .._math.cells import orderings
from .._math.cells.boundary import FaceRules
from .._math.cells.rules import AnyRule, ProductRule, SpaceAtPoints
from .._math.cells.space import Space
from .._math.operators import degrees, mapping
from .._types import EPSILON, Array, Floats, Indices
from . import folds

_CHECKED_AT_ONCE = 2**15
"""Coordinates."""
_MOST_COORDINATES = 3
_BLOCK = 2**12
"""Elements whose metrics on the faces are held at a time."""


@dataclass(frozen=True)
class Elements:
    space: Space
    nodes: Array
    """The control points, ``(elements, nodes, coordinates)``."""
    constant_jacobians: Floats | None = None
    """If the maps are affine."""

    def __getitem__(self, part: slice | Indices) -> "Elements":
        constants = self.constant_jacobians
        return Elements(
            self.space, self.nodes[part], None if constants is None else constants[part]
        )

    def points(self, at: SpaceAtPoints) -> Floats:
        """The points ``(elements, points, coordinates)``, for ``at`` on the space of the maps."""
        values = operators.at_points(
            at, "values", at.space.ndofs, at.npoints, at.values, occasional=True
        )
        return transform(values, np.ascontiguousarray(self.nodes, float), "vertices", axis=1)

    def factors(self, at: SpaceAtPoints, result: str) -> Floats:
        """A row for each element: see `mapping.factors_plan`."""
        ncoordinates = self.nodes.shape[2]
        size = at.npoints * (at.space.dim * ncoordinates if result == "metrics" else 1)
        plan = partial(mapping.factors_plan, at, ncoordinates, result)
        return self._mapped(at, f"{result}{ncoordinates}", size, plan)

    def jacobians(self, at: SpaceAtPoints) -> Floats:
        """The jacobians ``(elements, points)``; or one for each, if they are affine."""
        if self.constant_jacobians is not None:
            return self.constant_jacobians[:, None]
        return self.factors(at, "jacobians")

    def metrics(self, at: SpaceAtPoints) -> Floats:
        """The metrics, ``(elements, dim, coordinates, points)``."""
        shape = len(self.nodes), at.space.dim, self.nodes.shape[2]
        if self.constant_jacobians is None:
            return self.factors(at, "metrics").reshape(*shape, at.npoints)
        constants = self.factors(ProductRule(at.space, (1,) * len(at.space.factors)), "metrics")
        return np.broadcast_to(constants.reshape(*shape, 1), (*shape, at.npoints))

    def at_faces(self, rules: FaceRules) -> SpaceAtPoints:
        points = rules.points()
        return AnyRule(self.space, points, np.ones(len(points)))

    def normals(self, rules: FaceRules) -> Floats:
        """Nanson's formula: the metrics take the reference cell's unit normals to these."""
        at, (count, _, size) = self.at_faces(rules), self.nodes.shape
        reference = np.repeat([face.normal for face in rules.faces], rules.sizes, axis=0)
        normals = np.empty((count, size, at.npoints))
        for part in (slice(first, first + _BLOCK) for first in range(0, count, _BLOCK)):
            np.einsum("erxq,qr->exq", self[part].metrics(at), reference, out=normals[part])
        return normals

    def as_multilinear(self) -> "Elements":
        """The elements that their corners alone give."""
        return Elements(self.space.with_degree(1), self.nodes[:, self.space.corner_dofs()])

    def as_affine(self) -> "Elements":
        """The affine elements that the corners give, for elements that are known to be affine."""
        corners = self.as_multilinear()
        centre = ProductRule(corners.space, (1,) * len(self.space.factors))
        if self.constant_jacobians is not None:
            return self
        return replace(corners, constant_jacobians=corners.factors(centre, "jacobians")[:, 0])

    def orientations(self) -> Array:
        """The sign of each element's determinant, if it has no more coordinates than dimensions."""
        space, (count, nnodes, dim) = self.space, self.nodes.shape
        gradients = np.kron(space.gradients(space.with_degree(0).lattice())[0], np.eye(dim))
        slopes = gradients.T @ self.nodes.reshape(count, nnodes * dim).T
        return np.sign(
            mapping.determinant([list(row) for row in slopes.reshape(dim, dim, count)])
        ).astype(np.int8)

    def quick_look(self) -> Floats:
        """The mean jacobian of each element that is plainly sound, and NaN for the others."""
        space, ncoordinates = self.space, self.nodes.shape[2]
        if space.ndofs > space.dim + 1 and (ncoordinates > space.dim or max(space.degrees) > 2):
            return np.full(len(self.nodes), np.nan)
        at, plan = (
            ProductRule(space, space.least_counts),
            partial(mapping.quality_plan, space, ncoordinates),
        )
        means, qualities = self._mapped(at, f"quality{ncoordinates}", 2, plan).T
        return np.where((qualities > 1e-5) & (means > 1e-100) & (means < 1e100), means, np.nan)

    def true_degrees(self) -> Indices:
        """For each element, the least degree that holds its map to rounding; 0 if it is affine."""
        space, top = self.space, max(self.space.degrees)
        result = np.full(len(self.nodes), top if self.constant_jacobians is None else 0)
        for degree in reversed(range(top)) if self.constant_jacobians is None else ():
            lower = np.column_stack([np.ones(space.ndofs), space.lattice()])
            if degree:
                lower = degrees.elevation_plan(space.with_degree(degree), space).matrix()
            basis = np.linalg.qr(lower)[0]
            candidates = np.flatnonzero(result == degree + 1)
            nodes = self.nodes[candidates].astype(float).transpose(0, 2, 1)
            offsets = (nodes - nodes[..., :1]).reshape(-1, space.ndofs)
            misses = np.abs(offsets - offsets @ basis @ basis.T).reshape(nodes.shape)
            # Control points that come from interpolation carry its error.
            noise = (
                4
                * EPSILON
                * min(2.0 ** (space.dim * (top - 1)), 256)
                * np.abs(nodes).max(axis=(1, 2))
            )
            result[candidates[misses.max(axis=(1, 2)) <= noise]] = degree
        return result

    def _mapped(self, at: SpaceAtPoints, name: str, size: int, plan: Callable[[], Plan]) -> Floats:
        count, nnodes, ncoordinates = self.nodes.shape
        rows = np.ascontiguousarray(self.nodes, float).reshape(count, nnodes * ncoordinates)
        operator = operators.at_points(at, name, rows.shape[1], size, plan, occasional=True)
        return transform(operator, rows, "vertices")


def control_points(space: Space, nodes: Floats) -> Floats:
    """The control points of the maps that take the equispaced points to ``(elements, nodes,
    coordinates)``.
    """
    if max(space.degrees) == 1:
        return nodes
    with np.errstate(all="ignore"):  # from the first node, so that little cancels
        offsets = transform(interpolation_operator(space, None), nodes - nodes[:, :1], "nodes", 1)
        offsets += nodes[:, :1]
    offsets[:, space.corner_dofs()] = nodes[:, space.corner_dofs()]
    return offsets


class UnsoundError(ValueError):
    """Takes the element, its fault and some advice, so that a mesh can name it in its own way."""

    def __str__(self) -> str:
        return (
            "vertices must give finite elements that are neither flat nor folded, but "
            "vertices[{}] {}{}".format(*self.args)
        )


def checked(vertices: Any, cell: Cell) -> Elements:
    array = _checks.real_numbers(vertices, "vertices")
    nodes = array[..., None] if array.ndim == 2 and cell.dim == 1 else array
    degree = cells.degrees_by_size(cell).get(nodes.shape[1], 0) if nodes.ndim == 3 else 0
    if not degree or not cell.dim <= nodes.shape[2] <= _MOST_COORDINATES:
        corners = f"{cell.space(1).ndofs}{f', {cell.dim}' if cell.dim > 1 else ''}"
        raise ValueError(
            f"vertices on the {cell.name} must have shape (elements, {corners}), got "
            f"{array.shape}. Curved elements have {cell.space(2).ndofs}, {cell.space(3).ndofs}, … "
            f"control points, and there may be up to {_MOST_COORDINATES} coordinates"
        )
    space = cell.space(degree)
    means = Elements(space, nodes).quick_look()
    doubtful = np.flatnonzero(np.isnan(means))
    step = max(1, _CHECKED_AT_ONCE // (nodes.shape[1] * nodes.shape[2]))
    for first in range(0, len(doubtful), step):
        part = doubtful[first : first + step]
        means[part] = folds.mean_jacobians(space, nodes[part].astype(float, copy=False))
        if np.isnan(means[part]).any():
            index = part[np.argmax(np.isnan(means[part]))]
            raise UnsoundError(int(index), _fault(nodes[index]), _advice(space, nodes[index], cell))
    return Elements(space, nodes, means if space.ndofs == space.dim + 1 else None)


def _fault(nodes: Array) -> str:
    if not np.isfinite(nodes).all():
        return "has a coordinate that is not finite"
    place, size = ", ".join(f"{x:.6g}" for x in nodes.mean(axis=0)), np.ptp(nodes, axis=0).max()
    if size and not 1e-100 < size < 1e100:
        return f"has the size {size:.1e}, at which its jacobian is beyond the range of float64"
    return f"is flat or folded, near ({place}): its jacobian vanishes or changes sign"


def _advice(space: Space, nodes: Array, cell: Cell) -> str:
    if space.ndofs == space.dim + 1 or not np.isfinite(nodes).all():
        return ""
    advice = ". List them in the order of the basis"
    if len(cell.dims) > 1:
        corners = ", ".join(str(tuple(c)) for c in cell.space(1).lattice().astype(int).tolist())
        advice += f", which for corners is C order: {corners}"
    for name in reversed(orderings.NAMES):
        mended = nodes[np.argsort(orderings.order(space, name))].astype(float)
        if not np.isnan(folds.mean_jacobians(space, mended[None])[0]):
            call = f"reorder(vertices, {cell.name!r}, source={name!r}, axis=1)"
            return f"{advice}. {call} mends this one"
    return advice
