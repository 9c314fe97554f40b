"""A user's function at the points of a mesh, a block of elements at a time."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arguments import cells
from .._arguments.cells import Cell
from .._calls import modes, operators
from .._calls.batches import transform
from .._compiler.engine.batch import Terms
from .._compiler.plan import NotConvergedError
from .._math.cells.rules import ProductRule
from .._math.operators import fitting
from .._types import Array, Degree, Floats
from . import vertices as maps

Function: TypeAlias = Callable[[Floats], ArrayLike]

_EXTRA_POINTS = {1: 208, 2: 16, 3: 8}
"""The default number of points beyond the degree, by dimension.

The poles of the paper's 1 / (1 + 396 (x - ½)²) take 200 to resolve to rounding error.
"""
_MOST_POINTS = 2**16
"""Points at which ``f`` is evaluated at a time."""


def generous_rule(degree: Degree, npoints: Degree | None, cell: Cell) -> ProductRule:
    space = cells.space(degree, cell)
    if npoints is not None:
        return ProductRule(space, cells.counts(npoints, cell))
    # Even, so that no point lies in the middle, where jumps are often put.
    return ProductRule(space, tuple(n + n % 2 + _EXTRA_POINTS[cell.dim] for n in space.degrees))


def elements_of(vertices: Any, cell: Cell) -> maps.Elements | None:
    return None if vertices is None else maps.checked(vertices, cell)


def fit(at: ProductRule, values: Array, elements: maps.Elements | None) -> Array:
    """The L² projection, from values at the points."""
    weight = None
    if elements is not None and elements.constant_jacobians is None:
        weight = elements.factors(replace(at, space=elements.space), "relative")[:, None]
    ndata = 0 if weight is None else at.npoints
    plan, sizes = (
        partial(fitting.projection_plan, at, bool(ndata)),
        (at.npoints, at.space.ndofs),
    )
    operator = operators.at_points(at, f"fit{ndata}", *sizes, plan, ndata=ndata, occasional=True)
    doubles = np.ascontiguousarray(values, np.result_type(values, float))
    try:
        c = transform(operator, doubles, "f", terms=Terms(data=weight))
    except NotConvergedError:
        raise ValueError("vertices give an element too distorted to project on") from None
    c = c.astype(_checks.result_dtype(values), copy=False)
    at_risk = modes.sizes_at_risk(values, -1, at.space, c.dtype)
    modes.warn_if_unrepresentable(
        c, -1, at_risk, f"the projection to degree {max(at.space.degrees)}"
    )
    return c


def over_elements(
    operation: Callable[[Array, maps.Elements | None], Array],
    f: Function,
    at: ProductRule,
    mesh: maps.Elements | None,
) -> Array:
    """Apply ``operation`` to f as ``(elements, fields, points)``, a block at a time."""
    if not callable(f):
        raise TypeError(f"f must be a function of an array of points, got {type(f).__name__}")

    def on_block(points: Floats, elements: maps.Elements | None) -> Array:
        values = values_at(f, points)
        fields = values.shape[points.ndim - 1 :]
        rows = values.reshape(len(points) if elements else 1, at.npoints, math.prod(fields))
        with np.errstate(invalid="ignore", over="ignore"):
            result = operation(rows.transpose(0, 2, 1), elements)
            result = result.astype(_checks.result_dtype(values), order="C", copy=False)
        return result.reshape(len(rows), *fields, at.space.ndofs)

    if mesh is None:
        return on_block(at.rule[0].copy(), None)[0]
    at_nodes, step = replace(at, space=mesh.space), max(64, _MOST_POINTS // at.npoints)
    result = np.empty((0, at.space.ndofs))
    for first in range(0, len(mesh.nodes), step):
        part = mesh[first : first + step]
        block = on_block(part.points(at_nodes), part)
        if not first:
            result = np.empty((len(mesh.nodes), *block.shape[1:]), block.dtype)
        if block.shape[1:] != result.shape[1:]:
            raise ValueError("f must return the same axes of fields at every call")
        result = result.astype(np.result_type(result, block), copy=False)
        result[first : first + step] = block
    return result


def moved(f: Function, points: Floats) -> Floats:
    """A function from points to points, at ``(…, coordinates)``."""
    if not callable(f):
        raise TypeError(f"f must be a function of an array of points, got {type(f).__name__}")
    result = _checks.real_numbers(values_at(f, points.copy()), "the result of f").astype(float)
    if result.ndim > points.ndim:
        raise ValueError(f"f must return points, with one axis of coordinates, got {result.shape}")
    return result if result.ndim == points.ndim else result[..., None]


def values_at(f: Function, points: Floats) -> Array:
    """f at ``(…, coordinates)``."""
    shape = points.shape[:-1]
    argument = points[..., 0] if points.shape[-1] == 1 else points
    values = _checks.numbers(f(argument), "the result of f")
    if values.shape[: len(shape)] == shape:
        return values
    if values.ndim <= 1 and _ignores_its_points(f, argument, len(shape), values):
        return np.broadcast_to(values, shape + values.shape)
    layout = "with one plain number for each point: x itself is the coordinate, and not x[0]"
    if argument is points:
        layout = "with the coordinates along the last axis: the first is x[..., 0], and not x[0]"
    raise ValueError(
        f"f must return one number for each point, in shape {shape} and then any axes of fields, "
        f"got shape {values.shape}. It is given many points at once, as an array x of shape "
        f"{argument.shape}, {layout}"
    )


def _ignores_its_points(f: Function, points: Floats, naxes: int, value: Array) -> bool:
    """Whether it gives the same ``value`` when all points are moved to any of a few of them."""
    flat = points.reshape(-1, *points.shape[naxes:])
    picks = np.r_[flat.argmin(axis=0), flat.argmax(axis=0), np.linspace(0, len(flat) - 1, 5)]
    probes = (np.full(points.shape, flat[pick]) for pick in np.unique(picks.astype(int)))
    return all(np.array_equal(f(probe), value, equal_nan=True) for probe in probes)
