"""`reorder`: between our order of coefficients and those of other programs."""

from __future__ import annotations  # or help() spells ArrayLike out

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arguments import cells
from .._arguments.public import public
from .._math.cells.orderings import order
from .._types import Array, Degree


@public
def reorder(
    c: ArrayLike,
    cell: str,
    *,
    source: str | None = None,
    target: str | None = None,
    degree: Degree | None = None,
    axis: int = -1,
) -> Array:
    """Coefficients, equispaced nodes or corners, from one program's order to another's.

    Parameters
    ----------
    c : array_like
        Along `axis`, one entry for each basis function. Corners are the case of degree 1.
    cell : str
    source, target : {None, "mfem", "basix", "vtk"}
        None is our order. "mfem" is the L2 space with ``BasisType.Positive``, "basix" the Lagrange
        element (its Bernstein variant, for coefficients), and "vtk" the linear, Lagrange and Bézier
        cells of VTK, and so of meshio.
    degree : int or tuple of int, optional
        That of `c`. By default it is the same in every direction, and follows from the shape.
    axis : int

    Returns
    -------
    ndarray
        A new array, with the dtype of `c`.

    Examples
    --------
    >>> nbb.reorder([10, 11, 12, 13], "quad", source="vtk")  # counter-clockwise to C order
    array([10, 13, 11, 12])
    """
    known = cells.named(cell, cells.LONG_INTERVAL)
    plain = type(c) is np.ndarray and c.ndim  # nothing is computed, so any dtype will do
    array = np.asarray(c) if plain else _checks.batch(c, "c", axis)[0]
    axis = _checks.batch(np.broadcast_to(0.0, array.shape), "c", axis)[1]
    space = cells.space_of(array, "c", axis, known, degree, "degree")
    old, new = cells.ordering(source, "source"), cells.ordering(target, "target")
    return array.take(np.argsort(order(space, old))[order(space, new)], axis)
