"""The arguments ``npoints`` and ``rule``."""

import math
from typing import Any

import numpy as np

from .. import _checks
from .._math.cells.boundary import FaceRules
from .._math.cells.rules import AnyRule, ProductRule, SpaceAtPoints
from .._math.cells.space import Space
from .._types import Array
from . import cells
from .cells import Cell

_MOST_ENTRIES = 2**20
"""Of the basis at a user's points, which becomes a table in the compiled code."""


def checked(
    space: Space, cell: Cell, npoints: Any, rule: Any
) -> tuple[SpaceAtPoints, dict[str, Any]]:
    """The space at the rule, and the two arguments as a pickle should hold them."""
    if rule is None:
        counts = space.least_counts if npoints is None else cells.counts(npoints, cell)
        given = None if npoints is None else cells.as_given(npoints, counts)
        return ProductRule(space, counts), {"npoints": given, "rule": None}
    if npoints is not None:
        raise ValueError("give npoints or rule, but not both")
    if not isinstance(rule, tuple | list) or len(rule) != 2:
        raise TypeError(f"rule must be a pair (points, weights), got {type(rule).__name__}")
    points, weights = (
        np.array(_checks.real_numbers(part, "rule"), float, order="C") for part in rule
    )
    shapes = [(weights.size, cell.dim), *[(weights.size,)] * (cell.dim == 1)]
    if weights.ndim != 1 or not weights.size or points.shape not in shapes:
        raise ValueError(
            f"rule on the {cell.name} must have points of shape (npoints, {cell.dim}) and weights "
            f"of shape (npoints,), got {points.shape} and {weights.shape}"
        )
    if not (np.isfinite(points).all() and np.isfinite(weights).all()):
        raise ValueError("rule must have finite points and weights")
    if weights.size * space.ndofs > _MOST_ENTRIES:
        raise ValueError(
            f"rule is applied as a dense matrix, and may have at most "
            f"{_MOST_ENTRIES // space.ndofs} points at this degree, got {weights.size}. With "
            "npoints there is no such limit"
        )
    at = AnyRule(space, frozen(points).reshape(-1, cell.dim), frozen(weights))
    return at, {"npoints": None, "rule": (points, weights)}


def frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


def with_faces(
    degree: Any, cell: Any, npoints: Any, rule: Any, symmetric_faces: bool = False
) -> tuple[SpaceAtPoints, FaceRules]:
    """The rules that the arguments of a `dg.Evaluator` stand for."""
    known, space, _ = cells.described(degree, cell)
    at = checked(space, known, npoints, rule)[0]
    root = math.ceil(at.npoints ** (1 / known.dim) - 1e-9)
    counts = (
        at.counts
        if isinstance(at, ProductRule)
        else tuple(max(n, root) for n in space.least_counts)
    )
    return at, FaceRules(space, counts, symmetric_faces)
