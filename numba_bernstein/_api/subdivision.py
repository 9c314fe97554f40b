"""`subdivide` and `coarsen`: between a cell and its children."""

from __future__ import annotations  # or help() spells ArrayLike out

from typing import Any

from numpy.typing import ArrayLike

from .. import _checks
from .._arguments import cells
from .._arguments.cells import LONG_INTERVAL, Cell
from .._arguments.public import public
from .._calls import modes, subdivision
from .._types import Array, Degree


@public
def subdivide(
    c: ArrayLike,
    at: float = 0.5,
    *,
    cell: str = "interval",
    degree: Degree | None = None,
    axis: int = -1,
    out: Array | None = None,
) -> Array:
    """The same polynomials on each of the cell's ``2**dim`` children.

    No child is mirrored. On a product of simplices they come in C order, with the half at 0 first
    in each direction. A simplex has first the child at each of its corners, and then the inner
    ones. Subdividing the cell's corners, as a map of degree 1, gives the children's.

    Parameters
    ----------
    c : array_like
        Coefficients, along `axis`.
    at : float
        Where an interval is cut. Outside [0, 1] the polynomial is extrapolated.
    cell : str
    degree : int or tuple of int, optional
        That of `c`. By default it is the same in every direction, and follows from the shape.
    axis : int
    out : ndarray, optional

    Returns
    -------
    ndarray
        With a new axis of children just before that of the coefficients.

    Examples
    --------
    >>> nbb.subdivide([0, 0, 4])
    array([[0., 0., 1.],
           [1., 2., 4.]])
    """
    known = cells.named(cell, LONG_INTERVAL)
    c, axis, space = cells.polynomials(c, "c", axis, known, degree)
    return subdivision.subdivided(c, axis, space, _cut(at, known), out)


@public
def coarsen(
    c: ArrayLike,
    at: float = 0.5,
    *,
    cell: str = "interval",
    degree: Degree | None = None,
    axis: int = -1,
    out: Array | None = None,
) -> Array:
    """From polynomials on a cell's children, the nearest single one in L².

    It undoes `subdivide`. It keeps the reference cell's mean, and so the mass of affine elements.

    Parameters
    ----------
    c : array_like
        Coefficients along `axis`, and the children along the axis just before it.
    at : float
        Where an interval was cut, strictly between 0 and 1.
    cell, degree, axis, out
        As for `subdivide`.

    Returns
    -------
    ndarray
        Without the axis of children.

    Warns
    -----
    scipy.linalg.LinAlgWarning
        If the coefficients come out so large that rounding them costs the third digit in L².

    Examples
    --------
    >>> nbb.coarsen([[0, 0], [4, 4]])
    array([-1.,  5.])
    """
    known = cells.named(cell)
    c, axis, space = cells.polynomials(c, "c", axis, known, degree)
    if not axis or c.shape[axis - 1] != 2**known.dim:
        raise ValueError(
            f"c must have the {known.name}'s {2**known.dim} children along the axis just before "
            f"that of its coefficients, got shape {c.shape}"
        )
    if not 0 < (at := _cut(at, known)) < 1:
        raise ValueError(f"at must lie strictly between 0 and 1 to coarsen, got {at}")
    sizes = modes.sizes_at_risk(c, axis, space, _checks.result_dtype(c))
    result = subdivision.coarsened(c, axis, space, at, out)
    largest = None if sizes is None else sizes.max(axis=axis - 1)
    modes.warn_if_unrepresentable(result, axis - 1, largest, "the nearest polynomial")
    return result


def _cut(at: Any, cell: Cell) -> float:
    if (place := _checks.real_scalar(at, "at")) != 0.5 and cell.dim > 1:
        raise ValueError(
            f"at must be 0.5 on the {cell.name}, got {place}: only an interval is cut elsewhere"
        )
    return place
