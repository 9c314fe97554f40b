"""Values and norms of polynomials, and the quadrature rules, on every cell."""

from __future__ import annotations  # or help() spells ArrayLike out

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arguments import cells
from .._arguments.cells import LONG_INTERVAL
from .._arguments.public import public
from .._calls.batches import transform
from .._calls.values import (
    MOST_TABULATED,
    are_few_curves,
    at_our_rule,
    checked_points,
    norm_operator,
    on_curves,
)
from .._compiler.engine.batch import NO_TERMS, Terms
from .._compiler.engine.operator import RowOperator
from .._compiler.tuning import COMPILE_FROM
from .._types import Array, Degree, Floats


@public
def basis(
    degree: Degree, points: ArrayLike, cell: str = "interval", *, gradient: bool = False
) -> Floats:
    r"""The basis functions at points, or their gradients.

    :math:`B_i = \binom{n}{i} x^i (1 - x)^{n - i}` on the interval, products of those on its powers,
    and :math:`B_\alpha = (n! / \alpha!) \lambda^\alpha` on a simplex, whose barycentric
    coordinates are λ.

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
    known = cells.named(cell, LONG_INTERVAL)
    space = cells.space(degree, known)
    flat, shape = checked_points(points, known)
    table = space.gradients(flat) if _checks.flag(gradient, "gradient") else space.basis(flat)
    return table.reshape(shape + table.shape[1:])


@public
def quadrature(npoints: Degree, cell: str = "interval") -> tuple[Floats, Floats]:
    r"""A rule :math:`\int f \approx \sum w_q f(x_q)` that is exact to the degree ``2 npoints - 1``.

    Gauss–Legendre in each direction, or collapsed Gauss–Jacobi on simplices.

    Parameters
    ----------
    npoints : int or tuple of int
        Points per direction. A tuple serves quadrilaterals, hexahedra and prisms.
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
    known = cells.named(cell)
    points, weights = known.space(0).quadrature(cells.counts(npoints, known))
    return points[:, 0] if known.dim == 1 else points, weights


@public
def evaluate(
    c: ArrayLike,
    points: ArrayLike,
    *,
    cell: str = "interval",
    degree: Degree | None = None,
    axis: int = -1,
) -> Array:
    r"""The values :math:`p(x) = \sum c_i B_i(x)` of each polynomial at each point.

    Parameters
    ----------
    c : array_like
        Coefficients, along `axis`.
    points : array_like
        In the reference cell's coordinates, as for `basis`.
    cell : str
    degree : int or tuple of int, optional
        That of `c`. By default it is the same in every direction, and follows from the shape.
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
    known = cells.named(cell, LONG_INTERVAL)
    c, axis, space = cells.polynomials(c, "c", axis, known, degree)
    flat, shape = checked_points(points, known)
    before, after = c.shape[:axis], c.shape[axis + 1 :]
    if c.size >= COMPILE_FROM and (operator := at_our_rule(space, flat, known)):
        return transform(operator, c, "c", axis=axis).reshape(before + shape + after)
    if are_few_curves(c, space):
        return on_curves(c, axis, flat[:, 0]).reshape(before + shape + after)[()]
    values = np.empty((*before, len(flat), *after), _checks.result_dtype(c))
    step = MOST_TABULATED // space.ndofs
    for start in range(0, len(flat), step):
        table = space.basis(flat[start : start + step]).T
        part = values[(slice(None),) * axis + (slice(start, start + step),)]
        product = RowOperator(space.ndofs, table.shape[1], table.__rmatmul__)
        transform(product, c, "c", axis=axis, out=part)
    return values.reshape(before + shape + after)[()]


@public
def l2_norm(
    c: ArrayLike,
    *,
    cell: str = "interval",
    jacobian: ArrayLike | None = None,
    degree: Degree | None = None,
    axis: int = -1,
) -> Array:
    """The norm ``sqrt(jacobian * cᵀ M c)`` of each polynomial.

    It is computed as ``‖Λ^½ Qᵀ c‖₂``, a sum of squares, so it stays right for the tiny
    and oscillating coefficients of an error, where ``cᵀ M c`` cancels.

    Parameters
    ----------
    c : array_like
        Coefficients, along `axis`.
    cell : str
    jacobian : float or array_like, optional
        As for `MassSolver.solve`.
    degree : int or tuple of int, optional
        That of `c`. By default it is the same in every direction, and follows from the shape.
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
    known = cells.named(cell)
    c, axis, space = cells.polynomials(c, "c", axis, known, degree)
    terms = NO_TERMS
    if jacobian is not None:
        jacobian = _checks.per_element(jacobian, "jacobian", c.shape[:axis] + c.shape[axis + 1 :])
        _checks.positive(jacobian, "jacobian")
        terms = Terms(np.sqrt(jacobian, dtype=float))
    # The real and the imaginary part each get a norm, and the modulus joins the two.
    return np.abs(transform(norm_operator(space), c, "c", axis, terms=terms).squeeze(axis))
