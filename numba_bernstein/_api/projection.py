"""From functions to polynomials: moments, and the L² projection."""

from __future__ import annotations  # or help() spells ArrayLike out

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import cells
from .._arguments.public import public
from .._calls import operators
from .._calls.batches import transform
from .._math.operators import fitting
from .._mesh import vertices as maps
from .._mesh.functions import Function, elements_of, fit, generous_rule, over_elements
from .._types import Array, Degree


@public
def moments(
    f: Function,
    degree: Degree,
    cell: str = "interval",
    *,
    vertices: ArrayLike | None = None,
    npoints: Degree | None = None,
) -> Array:
    r"""The moments :math:`b_i = \int f B_i`, on the reference cell or on each element of a mesh.

    Parameters
    ----------
    f : callable
        Takes an array of points and returns one number for each, or further axes of fields.
        Points are plain numbers on the interval, and elsewhere have their coordinates along
        the last axis. On a large mesh it is called several times, on a block of elements each.
        If it is constant, it may return one number, or one for each field.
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
    at = generous_rule(degree, npoints, known)
    plan = partial(fitting.moments_plan, at)
    operator = operators.at_points(
        at, "integrals", at.npoints, at.space.ndofs, plan, occasional=True
    )

    def integrate(values: Array, elements: maps.Elements | None) -> Array:
        if elements is None:
            return transform(operator, values.astype(np.result_type(values, float)), "f")
        jacobians = elements.jacobians(replace(at, space=elements.space))
        return transform(operator, np.multiply(values, jacobians[:, None], order="C"), "f")

    return over_elements(integrate, f, at, elements_of(vertices, known))


@public
def project(
    f: Function,
    degree: Degree,
    cell: str = "interval",
    *,
    vertices: ArrayLike | None = None,
    npoints: Degree | None = None,
) -> Array:
    r"""The coefficients of the polynomial p that minimises :math:`\int |f - p|^2`.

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
    at = generous_rule(degree, npoints, known)
    if any(count <= factor.degree for factor, count in at.space.each(at.counts)):
        raise ValueError(f"npoints must exceed the degree {degree} to project, got {npoints}")

    return over_elements(partial(fit, at), f, at, elements_of(vertices, known))
