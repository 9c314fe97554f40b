"""The argument ``vertices``: the control points of the polynomials that map the reference cell."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import _checks
from .._spaces import folds, mapping, orderings
from .._spaces.rules import SpaceAtPoints
from .._spaces.space import Space
from .._types import Array, Floats
from . import cells, rules
from .batches import transform
from .cells import Cell

_CHECKED_AT_ONCE = 2**15
"""Coordinates."""
_MOST_COORDINATES = 3


@dataclass(frozen=True)
class Elements:
    space: Space
    nodes: Array
    """``(elements, nodes, coordinates)``."""
    mean_jacobians: Floats

    @property
    def affine(self) -> bool:
        return self.space.ndofs == self.space.dim + 1

    def __getitem__(self, part: slice) -> "Elements":
        return replace(self, nodes=self.nodes[part], mean_jacobians=self.mean_jacobians[part])

    def points(self, at: SpaceAtPoints) -> Floats:
        """``(elements, points, coordinates)``, for ``at`` on the space of the maps."""
        values = rules.operator(
            at, "values", at.space.ndofs, at.npoints, at.values, occasional=True
        )
        return transform(values, np.ascontiguousarray(self.nodes, float), "vertices", axis=1)

    def factors(self, at: SpaceAtPoints, result: str) -> Floats:
        """A row for each element: see `mapping.factors_plan`."""
        count, nnodes, ncoordinates = self.nodes.shape
        size = at.npoints * (at.space.dim * ncoordinates if result == "metrics" else 1)
        plan, name = (
            partial(mapping.factors_plan, at, ncoordinates, result),
            f"{result}{ncoordinates}",
        )
        factors = rules.operator(at, name, nnodes * ncoordinates, size, plan, occasional=True)
        rows = self.nodes.reshape(count, nnodes * ncoordinates)
        # From the first node, so that far from the origin nothing more cancels.
        edges = np.subtract(rows, np.tile(rows[:, :ncoordinates], nnodes), dtype=float)
        return transform(factors, edges, "vertices")


def checked(vertices: Any, cell: Cell) -> Elements:
    array = _checks.real_numbers(vertices, "vertices")
    nodes = array[..., None] if array.ndim == 2 and cell.dim == 1 else array
    degree = cells.degrees_by_size(cell).get(nodes.shape[1], 0) if nodes.ndim == 3 else 0
    if not degree or not cell.dim <= nodes.shape[2] <= _MOST_COORDINATES:
        corners = f"{cell.space(1).ndofs}{f', {cell.dim}' if cell.dim > 1 else ''}"
        raise ValueError(
            f"vertices on the {cell.name} must have shape (elements, {corners}), got {array.shape}. "
            f"Curved elements have {cell.space(2).ndofs}, {cell.space(3).ndofs}, … control points, "
            f"and there may be up to {_MOST_COORDINATES} coordinates"
        )
    space, means = cell.space(degree), np.empty(len(nodes))
    step = max(1, _CHECKED_AT_ONCE // (nodes.shape[1] * nodes.shape[2]))
    for first in range(0, len(nodes), step):
        part = slice(first, first + step)
        means[part] = folds.mean_jacobians(space, nodes[part].astype(float, copy=False))
        if np.isnan(means[part]).any():
            index = first + int(np.argmax(np.isnan(means[part])))
            raise ValueError(
                f"vertices must give finite elements that are neither flat nor folded, got "
                f"vertices[{index}] = {array[index].tolist()}{_advice(space, nodes[index], cell)}"
            )
    return Elements(space, nodes, means)


def _advice(space: Space, nodes: Array, cell: Cell) -> str:
    if space.ndofs == space.dim + 1:
        return ""
    advice = ". List them in the order of the basis"
    if len(cell.dims) > 1:
        corners = ", ".join(str(tuple(c)) for c in cell.space(1).lattice().astype(int).tolist())
        advice += f", which for corners is C order: {corners}"
    for name in reversed(orderings.NAMES):
        mended = nodes[np.argsort(orderings.order(space, name))].astype(float)
        if not np.isnan(folds.mean_jacobians(space, mended[None])[0]):
            return f"{advice}. reorder(vertices, {cell.name!r}, source={name!r}, axis=1) mends this one"
    return advice
