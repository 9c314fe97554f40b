"""From functions to polynomials: moments, and the L² projection."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._spaces.space import Space
from .._spaces.tensor import TensorSpace
from .._types import EPSILON, Array, Degree, Floats
from . import cells as _cells
from . import modes as _modes
from . import vertices as _geometry
from .cells import Cell

Function: TypeAlias = Callable[[Floats], ArrayLike]

_EXTRA_POINTS = {1: 208, 2: 16, 3: 8}
"""The default number of points beyond the degree, by dimension.

The poles of the paper's 1 / (1 + 396 (x - ½)²) take 200 to resolve to rounding error.
"""
_MOST_POINTS = 2**18
"""Points at which ``f`` is evaluated at a time."""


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
        Takes an array of points and returns one number for each. Points are plain numbers
        on the interval, and elsewhere have a last axis of length ``dim``. On a large mesh it
        is called several times, on a block of elements each.
    degree : int or tuple of int
    cell : str
    vertices : array_like, optional
        ``(elements, 2)`` on the interval, and else ``(elements, corners, dim)``, in the
        order of the degree-1 basis: a quadrilateral's is (0, 0), (0, 1), (1, 0), (1, 1).
    npoints : int or tuple of int, optional
        Quadrature points per direction. By default ``degree + 208`` on the interval,
        ``degree + 16`` in 2D and ``degree + 8`` in 3D. A fine mesh needs far fewer.

    Returns
    -------
    ndarray
        ``(ndofs,)``, or with `vertices` ``(elements, ndofs)``.

    Examples
    --------
    >>> nbb.moments(lambda x: 6 * x, 1)
    array([1., 2.])
    """
    known = _cells.named(cell)
    space = _cells.space(degree, known)
    counts = _counts(npoints, known, space)

    def integrate(values: Floats, jacobians: Floats) -> Floats:
        return space.integrate(values * jacobians, counts)

    return _over_elements(integrate, f, known, space, vertices, counts)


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
        ``(ndofs,)``, or with `vertices` ``(elements, ndofs)``.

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
    known = _cells.named(cell)
    space = _cells.space(degree, known)
    counts = _counts(npoints, known, space)
    if any(count <= n for count, n in zip(counts, space.degrees, strict=True)):
        raise ValueError(f"npoints must exceed the degree {degree} to project, got {npoints}")
    roots = np.sqrt(space.quadrature(counts)[1])

    def fit(values: Floats, jacobians: Floats) -> Floats:
        samples = values * roots
        if jacobians.shape[1] == 1:
            modes = space.analyse(samples, counts)
        else:
            assert isinstance(space, TensorSpace)
            modes = _fit_weighted(space, samples, jacobians, counts)
        coefficients = space.coefficients(_modes.without_noise(modes, samples))
        _modes.warn_if_unrepresentable(coefficients, values, f"the projection to degree {degree}")
        return coefficients

    return _over_elements(fit, f, known, space, vertices, counts)


def _counts(npoints: Degree | None, cell: Cell, space: Space) -> tuple[int, ...]:
    if npoints is None:
        return tuple(degree + _EXTRA_POINTS[cell.dim] for degree in space.degrees)
    return _cells.per_direction(npoints, "npoints", cell, 1, cell.max_points)


def _over_elements(
    operation: Callable[[Floats, Floats], Floats],
    f: Function,
    cell: Cell,
    space: Space,
    vertices: Any,
    counts: tuple[int, ...],
) -> Array:
    """Apply ``operation(values, jacobians)`` to the real rows of f, a block at a time."""
    if not callable(f):
        raise TypeError(f"f must be a function of an array of points, got {type(f).__name__}")
    reference = space.quadrature(counts)[0]

    def on_block(points: Floats, jacobians: Floats) -> Array:
        values = _call(f, points, cell)
        rows = values.reshape(len(jacobians), len(reference))
        with np.errstate(invalid="ignore", over="ignore"):
            result = operation(rows.real.astype(float), jacobians).astype(
                _checks.result_dtype(rows)
            )
            if values.dtype.kind == "c":
                result.imag = operation(rows.imag.astype(float), jacobians)
        return result

    if vertices is None:
        return on_block(reference, np.ones((1, 1)))[0]
    corners = _geometry.corners(vertices, cell)
    step = max(1, _MOST_POINTS // len(reference))
    blocks = [
        on_block(*_geometry.map_points(corners[first : first + step], reference, cell, first))
        for first in range(0, len(corners), step)
    ]
    return np.concatenate(blocks) if blocks else np.empty((0, space.ndofs))


def _call(f: Function, points: Floats, cell: Cell) -> Array:
    shape = points.shape[:-1]
    values = _checks.numbers(f(points[..., 0] if cell.dim == 1 else points), "the result of f")
    if values.shape not in ((), shape):
        raise ValueError(
            f"f must return one number for each point, in shape {shape}, got shape {values.shape}"
        )
    return np.broadcast_to(values, shape)


def _fit_weighted(
    space: TensorSpace, samples: Floats, jacobians: Floats, counts: tuple[int, ...]
) -> Floats:
    """Least squares on elements whose jacobian varies, by conjugate gradients on the modes.

    There the mass matrix is as well conditioned as the jacobian is even, and its
    weight-adjusted inverse is so close that a few iterations are enough.
    """
    weights = jacobians / jacobians.max(axis=1, keepdims=True)
    scales = _modes.row_scales(samples)
    samples = samples / scales

    def weigh(modes: Floats, by: Floats) -> Floats:
        return space.analyse(by * space.synthesise(modes, counts), counts)

    def dot(a: Floats, b: Floats) -> Floats:
        return (a * b).sum(axis=1, keepdims=True)

    modes = space.analyse(samples, counts)
    residual = space.analyse(weights * (samples - space.synthesise(modes, counts)), counts)
    tolerance = (EPSILON / 8) ** 2 * dot(weights * samples, samples)
    direction, previous = np.zeros_like(modes), np.ones_like(tolerance)
    for _ in range(2 * space.ndofs + 10):
        improvement = weigh(residual, 1 / weights)
        size = dot(residual, improvement)
        active = size > tolerance
        if not active.any():
            return modes * scales
        direction = np.where(active, improvement + size / previous * direction, 0)
        image = weigh(direction, weights)
        step = np.where(active, size, 0) / np.where(active, dot(direction, image), 1)
        modes, residual = modes + step * direction, residual - step * image
        previous = np.where(active, size, 1)
    raise ValueError("vertices give an element too distorted to project on")
