"""`interpolate`: from values at points to coefficients."""

import functools
import hashlib
import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._engine.operator import COMPILE_FROM, Operator, PlanOperator
from .._spaces import interpolation
from .._spaces.space import Space
from .._types import Array
from . import cells, modes
from .batches import transform
from .evaluation import checked_points
from .public import public

_MOST_SCATTERED = 1024
"""Points that are no product, and are eliminated as one dense matrix."""
_MOST_COMPILED = 256
_PATIENCE = 3
"""Calls with the same points, after which they look like staying, and are compiled."""


@public
def interpolate(
    values: ArrayLike,
    points: ArrayLike | None = None,
    *,
    cell: str = "interval",
    axis: int = -1,
    out: Array | None = None,
) -> Array:
    """The coefficients of the polynomials with the given values, ``Σ c_i B_i(x_q) = values_q``.

    It is Gaussian elimination with pivoting, by direction if the points are a product in C order.

    Parameters
    ----------
    values : array_like
        Along `axis`, as many as a degree that is the same in every direction has coefficients.
    points : array_like, optional
        In the reference cell, as for `basis`. By default the equispaced ones, in the order of the
        basis: its exponents over the degree.
    cell : str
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
    values, axis, degree = cells.polynomials(values, "values", axis, known)
    space, key = known.space(degree), None
    if points is not None:
        flat, _ = checked_points(points, known)
        if len(flat) != space.ndofs or not np.isfinite(flat).all():
            raise ValueError(
                f"points must be finite, and as many as the {space.ndofs} values along axis "
                f"{axis}, got {len(flat)} points"
            )
        key = flat.tobytes()
    operator = _operator(space, key)
    # At equispaced or uneven points the polynomial itself may be far larger than its values.
    guard = space.with_degree(2 * degree if points is None else known.max_degree + 50)
    sizes = modes.sizes_at_risk(values, axis, guard, _checks.result_dtype(values))
    result = transform(operator, values, "values", axis=axis, out=out)
    modes.warn_if_unrepresentable(result, axis, sizes, f"the interpolant of degree {degree}")
    return result


@functools.lru_cache(maxsize=32)
def _operator(space: Space, key: bytes | None) -> Operator:
    points = space.lattice() if key is None else np.frombuffer(key).reshape(-1, space.dim)
    factors = interpolation.factored_points(space, points)
    largest = max(len(part) for _, part in factors)
    if largest > _MOST_SCATTERED:
        raise ValueError(f"more than {_MOST_SCATTERED} points must be a product, in C order")
    if key is not None and any(interpolation.is_singular(*factor) for factor in factors):
        raise ValueError(
            f"points do not determine a polynomial of degree {space.degrees[0]}: to working "
            "precision one vanishes at them all, as when two coincide or too many lie on a line"
        )
    name = f"{space.name}_through_{hashlib.sha256(key or b'').hexdigest()[:24]}"
    plan = functools.partial(interpolation.interpolation_plan, factors)
    worthwhile = COMPILE_FROM if largest <= _MOST_COMPILED else math.inf
    return PlanOperator(
        space.ndofs,
        space.ndofs,
        name,
        plan,
        worthwhile,
        bespoke=bool(key),
        patience=_PATIENCE * bool(key),
    )
