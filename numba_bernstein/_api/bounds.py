"""`enforce_bounds`: the nearest polynomials within bounds."""

from numpy.typing import ArrayLike

from .. import _checks
from .._arguments import cells
from .._arguments.public import public
from .._calls.bounds import limited, search_on
from .._types import Array


@public
def enforce_bounds(
    c: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    cell: str = "interval",
    strict: bool = True,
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
        Real coefficients, along `axis`, of the same degree in every direction.
    lower, upper : float or array_like, optional
        An array matches the leading axes of the batch, as a jacobian does. One with as many axes
        as the batch broadcasts, so that shape ``(1, fields)`` gives each field a bound.
    cell : str
    strict : bool
        With False, an element whose mean is outside the bounds becomes that mean.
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
    c, axis, degree = cells.polynomials(_checks.real_numbers(c, "c"), "c", axis, known)
    return limited(search_on(degree, known, strict), c, lower, upper, axis, out, workers)
