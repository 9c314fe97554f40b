"""The operators from coefficients to values and norms."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arguments.cells import Cell
from .._compiler.engine.operator import Operator, PlanOperator, RowOperator, remembered
from .._compiler.tuning import COMPILE_FROM
from .._jit import jit_enabled
from .._math.cells import at_points
from .._math.cells.orthonormal import modes_plan
from .._math.cells.rules import ProductRule
from .._math.cells.space import Space
from .._math.interval import steps as interval
from .._math.operators import norms
from .._types import Array, Floats
from . import operators

MOST_TABULATED = 2**20
"""Values of the basis that `evaluate` holds at a time."""
_MOST_LINE = 256
"""Coefficients or points in one direction, beyond which a plan gains nothing over BLAS."""
_MOST_CURVES = 16
"""With more, a table of the basis repays its divisions."""


def checked_points(points: ArrayLike, cell: Cell) -> tuple[Floats, tuple[int, ...]]:
    """The points as ``(npoints, dim)``, and the shape in which they came."""
    array = _checks.real_numbers(points, "points")
    if cell.dim > 1 and array.shape[-1:] != (cell.dim,) and array.shape != (0,):
        raise ValueError(
            f"points on the {cell.name} must have a last axis of length {cell.dim}, "
            f"got shape {array.shape}"
        )
    shape = array.shape if cell.dim == 1 or array.shape == (0,) else array.shape[:-1]
    return np.require(array, float, ["C", "A", "W"]).reshape(-1, cell.dim), shape


def are_few_curves(c: Array, space: Space) -> bool:
    few = space.dim == 1 and c.size <= _MOST_CURVES * space.ndofs and c.dtype.kind != "c"
    return few and space.degrees[0] <= interval.MOST_NESTED and jit_enabled()


def on_curves(c: Array, axis: int, points: Floats) -> Array:
    """The values, with the points in place of the coefficients."""
    rows = np.array(c.swapaxes(axis, -1), float, order="C")
    values = np.empty((rows.size // rows.shape[-1], len(points)))
    interval.curve_values(rows.reshape(-1, rows.shape[-1]), points, values)
    values = values.reshape(*rows.shape[:-1], len(points)).swapaxes(axis, -1)
    if values.dtype == (dtype := _checks.result_dtype(c)):
        return np.ascontiguousarray(values)
    with np.errstate(over="ignore"):
        return values.astype(dtype, order="C")


def at_our_rule(space: Space, points: Floats, cell: Cell) -> Operator | None:
    """The sum-factorised operator, if these are the points of a `quadrature`."""
    if space.ndofs > _MOST_LINE and cell.dim == 1:
        return None
    distinct = [len(np.unique(part, axis=0)) for part in space.split(points)]
    counts = tuple(
        round(count ** (1 / dim)) for count, dim in zip(distinct, cell.dims, strict=True)
    )
    if space.npoints(counts) != len(points) or not 0 < max(counts) <= min(
        cell.max_points, _MOST_LINE
    ):
        return None
    at = ProductRule(space, counts)
    if not np.array_equal(at.rule[0], points):
        return None
    plan = functools.partial(at_points.values_plan, space, counts, halves=False)
    return operators.at_points(at, "evaluate", space.ndofs, len(points), plan, occasional=True)


@remembered
def norm_operator(space: Space) -> Operator:
    name, plan = f"{space.name}_norm", functools.partial(norms.norm_plan, space)
    to_modes = functools.partial(modes_plan, space, 0.5)
    modes = PlanOperator(space.ndofs, space.ndofs, f"{name}_modes", to_modes)

    def on_rows(rows: Floats) -> Floats:
        return np.hypot.reduce(modes.evaluate(rows, None), axis=1, keepdims=True, initial=0)

    small = RowOperator(space.ndofs, 1, on_rows)
    return PlanOperator(space.ndofs, 1, name, plan, COMPILE_FROM, small, scaling="multiply")
