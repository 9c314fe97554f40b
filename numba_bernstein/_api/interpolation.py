"""`interpolate`: from values at points to coefficients."""

from __future__ import annotations  # or help() spells ArrayLike out

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arguments import cells
from .._arguments.public import public
from .._calls import modes
from .._calls.batches import transform
from .._calls.interpolation import interpolation_operator
from .._calls.values import checked_points
from .._types import Array, Degree


@public
def interpolate(
    values: ArrayLike,
    points: ArrayLike | None = None,
    *,
    cell: str = "interval",
    degree: Degree | None = None,
    axis: int = -1,
    out: Array | None = None,
) -> Array:
    """The coefficients of the polynomials with the given values, ``Σ c_i B_i(x_q) = values_q``.

    It is Gaussian elimination with pivoting, by direction if the points are a product in C order.

    Parameters
    ----------
    values : array_like
        Along `axis`, as many as the polynomials have coefficients.
    points : array_like, optional
        In the reference cell, as for `basis`. By default the equispaced ones, in the order of the
        basis: its exponents over the degree.
    cell : str
    degree : int or tuple of int, optional
        That of the result. By default it is one for all directions, and follows from the shape.
    axis : int
    out : ndarray, optional

    Returns
    -------
    c : ndarray

    Raises
    ------
    ValueError
        If the points do not determine a polynomial.

    Warns
    -----
    scipy.linalg.LinAlgWarning
        If the coefficients come out so large that rounding them costs the third digit in L².

    Examples
    --------
    >>> nbb.interpolate([0, 1, 0])
    array([0., 2., 0.])
    """
    known = cells.named(cell)
    values, axis, space = cells.polynomials(values, "values", axis, known, degree)
    highest = max(space.degrees)
    key = None
    if points is not None:
        flat, _ = checked_points(points, known)
        if len(flat) != space.ndofs or not np.isfinite(flat).all():
            raise ValueError(
                f"points must be finite, and as many as the {space.ndofs} values along axis "
                f"{axis}, got {len(flat)} points"
            )
        key = flat.tobytes()
    operator = interpolation_operator(space, key)
    # At equispaced or uneven points the polynomial itself may be far larger than its values.
    guard = space.with_degree(2 * highest if points is None else known.max_degree + 50)
    sizes = modes.sizes_at_risk(values, axis, guard, _checks.result_dtype(values))
    result = transform(operator, values, "values", axis=axis, out=out)
    modes.warn_if_unrepresentable(result, axis, sizes, f"the interpolant of degree {highest}")
    return result
