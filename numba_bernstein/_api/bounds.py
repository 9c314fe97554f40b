"""`enforce_bounds`: the nearest polynomials within bounds."""

from __future__ import annotations  # or help() spells ArrayLike out

from numpy.typing import ArrayLike

from .. import _checks
from .._arguments import cells
from .._arguments.public import public
from .._calls.bounds import limited, search_on
from .._types import Array, Degree


@public
def enforce_bounds(
    c: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    cell: str = "interval",
    strict: bool = True,
    degree: Degree | None = None,
    axis: int = -1,
    out: Array | None = None,
    workers: int | None = 1,
) -> Array:
    """The nearest polynomials in L² that have the same mean and all coefficients within bounds.

    A polynomial lies between its least and its greatest coefficient, so the bounds then hold
    everywhere. An element that is within the bounds, or not finite, is left as it is. The norm and
    the mean are those of the reference cell, so this keeps the mass of affine elements only. For
    any others use `MeshMass.enforce_bounds`.

    Parameters
    ----------
    c : array_like
        Real coefficients, along `axis`.
    lower, upper : float or array_like, optional
        An array matches the leading axes of the batch, as a jacobian does. One with as many axes
        as the batch broadcasts, so that shape ``(1, fields)`` gives each field a bound.
    cell : str
    strict : bool
        With False, an element whose mean is outside the bounds becomes that mean.
    degree : int or tuple of int, optional
        That of `c`. By default it is the same in every direction, and follows from the shape.
    axis, out, workers
        As for `MassSolver.solve`.

    Returns
    -------
    ndarray

    Raises
    ------
    ValueError
        If `strict`, and an element's mean is outside its bounds by more than rounding.

    Examples
    --------
    >>> nbb.enforce_bounds([-1, 2, 2], lower=0)
    array([0.  , 0.75, 2.25])
    """
    known = cells.named(cell)
    c, axis, space = cells.polynomials(_checks.real_numbers(c, "c"), "c", axis, known, degree)
    search = search_on(cells.degree_argument(space), known, strict)
    return limited(search, c, lower, upper, axis, out, workers)
