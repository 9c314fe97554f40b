"""Values and norms of polynomials, and the quadrature rules, on every cell."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._engine.operator import COMPILE_FROM, Operator
from .._jit import jit
from .._spaces.space import Space
from .._types import Array, Degree, Floats
from . import cells as _cells
from .batches import transform
from .cells import LONG_INTERVAL, Cell

_MOST_TABULATED = 2**20
"""Values of the basis that `evaluate` holds at a time."""


def _points(points: ArrayLike, cell: Cell) -> tuple[Floats, tuple[int, ...]]:
    """The points as ``(npoints, dim)``, and the shape in which they came."""
    array = _checks.real_numbers(points, "points")
    if cell.dim > 1 and array.shape[-1:] != (cell.dim,) and array.shape != (0,):
        raise ValueError(
            f"points on the {cell.name} must have a last axis of length {cell.dim}, "
            f"got shape {array.shape}"
        )
    shape = array.shape if cell.dim == 1 or array.shape == (0,) else array.shape[:-1]
    return array.astype(float).reshape(-1, cell.dim), shape


def basis(
    degree: Degree, points: ArrayLike, cell: str = "interval", *, gradient: bool = False
) -> Floats:
    """The basis functions at points, or their gradients.

    ``B_i = C(n, i) xⁱ (1 - x)ⁿ⁻ⁱ`` on the interval, products of those on its powers, and
    ``B_α = (n! / α!) λ^α`` in the barycentric coordinates λ of a simplex.

    Parameters
    ----------
    degree : int or tuple of int
    points : array_like
        Plain numbers on the interval; elsewhere with a last axis of length ``dim``.
    cell : str
    gradient : bool

    Returns
    -------
    ndarray of float64
        ``(npoints, ndofs)``, or with `gradient` ``(npoints, ndofs, dim)``. Points of any
        other shape give that shape in place of ``npoints``.

    Examples
    --------
    >>> nbb.basis(2, [0.0, 0.5])
    array([[1.  , 0.  , 0.  ],
           [0.25, 0.5 , 0.25]])
    """
    known = _cells.named(cell, LONG_INTERVAL)
    space = _cells.space(degree, known)
    flat, shape = _points(points, known)
    table = space.gradients(flat) if gradient else space.basis(flat)
    return table.reshape(shape + table.shape[1:])


def quadrature(npoints: Degree, cell: str = "interval") -> tuple[Floats, Floats]:
    """A rule ``∫ f ≈ Σ w_q f(x_q)`` that is exact up to the degree ``2 npoints - 1``.

    Gauss–Legendre in each direction, or collapsed Gauss–Jacobi on simplices.

    Parameters
    ----------
    npoints : int or tuple of int
        Points per direction. A tuple serves quadrilaterals and hexahedra.
    cell : str

    Returns
    -------
    points : ndarray
        Shape ``(npoints,)`` on the interval, and else ``(npoints ** dim, dim)``.
    weights : ndarray
        They sum to the volume of the reference cell.

    Examples
    --------
    >>> nbb.quadrature(1, "triangle")
    (array([[0.33333333, 0.33333333]]), array([0.5]))
    """
    known = _cells.named(cell)
    counts = _cells.per_direction(npoints, "npoints", known, 1, known.max_points)
    points, weights = known.space(0).quadrature(counts)
    return points[:, 0] if known.dim == 1 else points, weights


def evaluate(c: ArrayLike, points: ArrayLike, *, cell: str = "interval", axis: int = -1) -> Array:
    """The values ``p(x) = Σ c_i B_i(x)`` of each polynomial at each point.

    Parameters
    ----------
    c : array_like
        Coefficients, along `axis`, of the same degree in every direction.
    points : array_like
        In the reference cell's coordinates, as for `basis`.
    cell : str
    axis : int

    Returns
    -------
    ndarray
        The shape of `c`, with the shape of the points in place of `axis`.

    Examples
    --------
    >>> nbb.evaluate([0, 0, 1], [0.5, 1.0])
    array([0.25, 1.  ])
    """
    known = _cells.named(cell, LONG_INTERVAL)
    c, axis = _checks.batch(c, "c", axis)
    space = known.space(_cells.degree_of(c, "c", axis, known))
    flat, shape = _points(points, known)
    before, after = c.shape[:axis], c.shape[axis + 1 :]
    values = np.empty((*before, len(flat), *after), _checks.result_dtype(c))
    step = _MOST_TABULATED // space.ndofs
    for start in range(0, len(flat), step):
        table = space.basis(flat[start : start + step]).T
        product = Operator("", space.ndofs, table.shape[1], on_rows=table.__rmatmul__)
        transform(
            product, c, "c", axis, values[(slice(None),) * axis + (slice(start, start + step),)]
        )
    return values.reshape(before + shape + after)[()]


def l2_norm(
    c: ArrayLike, *, cell: str = "interval", jacobian: ArrayLike | None = None, axis: int = -1
) -> Array:
    """The norm ``sqrt(jacobian * cᵀ M c)`` of each polynomial.

    It is computed as ``‖Λ^½ Qᵀ c‖₂``, a sum of squares, so it stays right for the tiny
    and oscillating coefficients of an error, where ``cᵀ M c`` cancels.

    Parameters
    ----------
    c : array_like
        Coefficients, along `axis`, of the same degree in every direction.
    cell : str
    jacobian : float or array_like, optional
        As for `MassSolver.solve`.
    axis : int

    Returns
    -------
    ndarray
        Real, with the shape of `c` without `axis`.

    Examples
    --------
    >>> nbb.l2_norm([[1, 1], [-3, 3]], jacobian=[4, 3])
    array([2., 3.])
    """
    known = _cells.named(cell)
    c, axis = _checks.batch(c, "c", axis)
    space = known.space(_cells.degree_of(c, "c", axis, known))
    if jacobian is not None:
        jacobian = _checks.jacobians(jacobian, c.shape[:axis] + c.shape[axis + 1 :])
        _checks.positive(jacobian, "jacobian")
        jacobian = np.sqrt(jacobian, dtype=float)
    # The real and the imaginary part each get a norm, and the modulus joins the two.
    return np.abs(transform(_norm(known.name, space), c, "c", axis, None, jacobian).squeeze(axis))


@functools.lru_cache(maxsize=32)
def _norm(cell: str, space: Space) -> Operator:
    name, ndofs = f"{cell}_{space.degrees[0]}_modes", space.ndofs
    to_modes = Operator(name, ndofs, ndofs, space.modes_plan, compile_from=COMPILE_FROM)

    def on_rows(rows: Floats) -> Floats:
        exponents = _normalise(rows)
        modes = transform(to_modes, rows, "c", 1, rows)
        return np.ldexp(np.sqrt(np.einsum("ij,ij->i", modes, modes)), exponents)[:, None]

    return Operator("", ndofs, 1, on_rows=on_rows, scaling="multiply")


@jit
def _normalise(rows: Floats) -> Array:
    """Scale each row by a power of two, so that its squares stay in range. Returns the powers."""
    exponents = np.empty(len(rows), np.int32)
    for i in range(len(rows)):
        largest = 0.0
        for value in rows[i]:
            largest = max(largest, abs(value))
        exponents[i] = exponent = min(max(math.frexp(largest)[1], -1000), 1000)
        scale = math.ldexp(1.0, -exponent)
        for j in range(rows.shape[1]):
            rows[i, j] *= scale
    return exponents
