"""From functions to polynomials: moments, and the L² projection."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._plan import NotConvergedError
from .._spaces import fitting
from .._spaces.rules import ProductRule
from .._types import Array, Degree, Floats
from . import cells, modes, rules
from . import vertices as maps
from .batches import transform
from .cells import Cell
from .public import public

Function: TypeAlias = Callable[[Floats], ArrayLike]

_EXTRA_POINTS = {1: 208, 2: 16, 3: 8}
"""The default number of points beyond the degree, by dimension.

The poles of the paper's 1 / (1 + 396 (x - ½)²) take 200 to resolve to rounding error.
"""
_MOST_POINTS = 2**16
"""Points at which ``f`` is evaluated at a time."""


@public
def moments(
    f: Function,
    degree: Degree,
    cell: str = "interval",
    *,
    vertices: ArrayLike | None = None,
    npoints: Degree | None = None,
) -> Array:
    """The moments ``b_i = ∫ f B_i``, on the reference cell or on each element of a mesh.

    Parameters
    ----------
    f : callable
        Takes an array of points and returns one number for each, or further axes of fields.
        Points are plain numbers on the interval, and elsewhere have their coordinates along
        the last axis. On a large mesh it is called several times, on a block of elements each.
    degree : int or tuple of int
    cell : str
    vertices : array_like, optional
        ``(elements, 2)`` on the interval, and else ``(elements, corners, dim)``, in the
        order of the degree-1 basis: a quadrilateral's is (0, 0), (0, 1), (1, 0), (1, 1).
        There may be more coordinates than dimensions, and a curved element has the control
        points of its degree in place of the corners.
    npoints : int or tuple of int, optional
        Quadrature points per direction. By default ``degree + 208`` on the interval,
        ``degree + 16`` in 2D and ``degree + 8`` in 3D, rounded up to an even number. A fine
        mesh needs far fewer.

    Returns
    -------
    ndarray
        ``(ndofs,)``, or with `vertices` ``(elements, ndofs)``. Fields come before ``ndofs``.

    Examples
    --------
    >>> nbb.moments(lambda x: 6 * x, 1)
    array([1., 2.])
    """
    known = cells.named(cell)
    at = _rule(degree, npoints, known)
    plan = partial(fitting.moments_plan, at)
    operator = rules.operator(at, "integrals", at.npoints, at.space.ndofs, plan, occasional=True)

    def integrate(values: Array, elements: maps.Elements | None) -> Array:
        if elements is None:
            return transform(operator, values.astype(np.result_type(values, float)), "f")
        if elements.constant_jacobians is None:
            jacobians = elements.factors(replace(at, space=elements.space), "jacobians")
        else:
            jacobians = elements.constant_jacobians[:, None]
        return transform(operator, np.multiply(values, jacobians[:, None], order="C"), "f")

    return _over_elements(integrate, f, known, at, vertices)


@public
def project(
    f: Function,
    degree: Degree,
    cell: str = "interval",
    *,
    vertices: ArrayLike | None = None,
    npoints: Degree | None = None,
) -> Array:
    """The coefficients of the polynomial p that minimises ``∫ |f - p|²``.

    It goes through the orthonormal basis and never solves with the mass matrix, so it stays
    accurate at degrees where ``solve(moments(f, degree))`` does not. It does not keep signs
    or bounds: a step from 0 to 1 gives ``[-1/4, 5/4]`` at degree 1.

    Parameters
    ----------
    f, degree, cell, vertices, npoints
        As for `moments`. `npoints` must exceed the degree.

    Returns
    -------
    ndarray
        ``(ndofs,)``, or with `vertices` ``(elements, ndofs)``. Fields come before ``ndofs``.

    Warns
    -----
    scipy.linalg.LinAlgWarning
        If the coefficients come out so large that rounding them costs the third digit in L².

    Examples
    --------
    >>> nbb.project(lambda x: x, 1, vertices=[[1, 2], [2, 4]])
    array([[1., 2.],
           [2., 4.]])
    """
    known = cells.named(cell)
    at = _rule(degree, npoints, known)
    if any(count <= factor.degree for factor, count in at.space.each(at.counts)):
        raise ValueError(f"npoints must exceed the degree {degree} to project, got {npoints}")

    def fit(values: Array, elements: maps.Elements | None) -> Array:
        weight = None
        if elements is not None and elements.constant_jacobians is None:
            weight = elements.factors(replace(at, space=elements.space), "relative")[:, None]
        ndata = 0 if weight is None else at.npoints
        plan, sizes = (
            partial(fitting.projection_plan, at, bool(ndata)),
            (at.npoints, at.space.ndofs),
        )
        operator = rules.operator(at, f"fit{ndata}", *sizes, plan, ndata=ndata, occasional=True)
        doubles = np.ascontiguousarray(values, np.result_type(values, float))
        try:
            c = transform(operator, doubles, "f", weight=weight)
        except NotConvergedError:
            raise ValueError("vertices give an element too distorted to project on") from None
        c = c.astype(_checks.result_dtype(values), copy=False)
        at_risk = modes.sizes_at_risk(values, -1, at.space, c.dtype)
        modes.warn_if_unrepresentable(c, -1, at_risk, f"the projection to degree {degree}")
        return c

    return _over_elements(fit, f, known, at, vertices)


def _rule(degree: Degree, npoints: Degree | None, cell: Cell) -> ProductRule:
    space = cells.space(degree, cell)
    if npoints is not None:
        return ProductRule(space, cells.counts(npoints, cell))
    # Even, so that no point lies in the middle, where jumps are often put.
    return ProductRule(space, tuple(n + n % 2 + _EXTRA_POINTS[cell.dim] for n in space.degrees))


def _over_elements(
    operation: Callable[[Array, maps.Elements | None], Array],
    f: Function,
    cell: Cell,
    at: ProductRule,
    vertices: Any,
) -> Array:
    """Apply ``operation`` to f as ``(elements, fields, points)``, a block at a time."""
    if not callable(f):
        raise TypeError(f"f must be a function of an array of points, got {type(f).__name__}")

    def on_block(points: Floats, elements: maps.Elements | None) -> Array:
        values = _values(f, points)
        fields = values.shape[points.ndim - 1 :]
        rows = values.reshape(len(points) if elements else 1, at.npoints, math.prod(fields))
        with np.errstate(invalid="ignore", over="ignore"):
            result = operation(rows.transpose(0, 2, 1), elements)
            result = result.astype(_checks.result_dtype(values), order="C", copy=False)
        return result.reshape(len(rows), *fields, at.space.ndofs)

    if vertices is None:
        return on_block(at.rule[0].copy(), None)[0]
    mesh = maps.checked(vertices, cell)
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


def _values(f: Function, points: Floats) -> Array:
    """f at ``(…, coordinates)``."""
    shape = points.shape[:-1]
    argument = points[..., 0] if points.shape[-1] == 1 else points
    values = _checks.numbers(f(argument), "the result of f")
    if values.shape[: len(shape)] == shape:
        return values
    if values.ndim == 0 and _ignores_its_points(f, argument, len(shape), values):
        return np.broadcast_to(values, shape)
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
