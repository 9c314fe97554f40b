"""The arguments ``npoints`` and ``rule``, and the operators between a space and a rule's points."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks
from .._engine.operator import PlanOperator
from .._plan import Plan
from .._spaces.rules import AnyRule, ProductRule, SpaceAtPoints
from .._spaces.space import Space
from .._types import Floats
from . import cells
from .cells import Cell

_MOST_ENTRIES = 2**20
"""Of the basis at a user's points, which becomes a table in the compiled code."""
OCCASIONAL = 2**16
"""Numbers, in and out, from which an operation outside the time loop is worth compiling."""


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


def frozen(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


def operator(
    at: SpaceAtPoints,
    name: str,
    ninputs: int,
    noutputs: int,
    build_plan: Callable[[], Plan],
    *,
    ndata: int = 0,
    occasional: bool = False,
) -> PlanOperator:
    """The operator of this name. An ``occasional`` one is compiled only for many elements."""
    enough = max(64, OCCASIONAL // (ninputs + noutputs)) * ninputs if occasional else 0
    effort = (1 + sum(at.space.degrees) / 4) * (ninputs + noutputs + ndata) / (2 * ninputs)
    shelf = _shelf(f"{at.name}_{name}", enough)
    if not shelf:
        shelf.append(
            PlanOperator(
                ninputs,
                noutputs,
                f"{at.name}_{name}",
                build_plan,
                enough,
                ndata=ndata,
                effort=effort,
                bespoke=isinstance(at, AnyRule),
            )
        )
    return shelf[0]


@functools.lru_cache(maxsize=256)
def _shelf(name: str, compile_from: int) -> list[PlanOperator]:
    """A place for the operator, which then keeps its plan and its recent calls."""
    return []
