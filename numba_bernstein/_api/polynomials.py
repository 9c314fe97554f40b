"""Operations on batches of polynomials that change their degree or their basis."""

from __future__ import annotations  # or help() spells ArrayLike out

from operator import sub

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arguments import cells
from .._arguments.cells import INTERVAL, LONG_INTERVAL
from .._arguments.public import public
from .._calls import interval_maps, modes, products
from .._calls.batches import transform
from .._calls.degrees import change_operator, directional_operator, hashable
from .._types import Array, Degree


@public
def elevate(
    c: ArrayLike,
    degree: Degree,
    *,
    cell: str = "interval",
    from_degree: Degree | None = None,
    axis: int = -1,
    out: Array | None = None,
) -> Array:
    """The same polynomials at a higher degree: ``E c``, with E the `elevation_matrix`.

    On every cell the new coefficients are convex combinations of the old, so bounds survive.

    Parameters
    ----------
    c : array_like
        Coefficients, along `axis`.
    degree : int or tuple of int
        The new degree, at least that of `c`.
    cell : str
    from_degree : int or tuple of int, optional
        That of `c`. By default it is the same in every direction, and follows from the shape.
    axis : int
    out : ndarray, optional

    Returns
    -------
    ndarray
        With the coefficients of the new degree along `axis`.

    Examples
    --------
    >>> 3 * nbb.elevate([1, 2, 1], 3)
    array([3., 5., 5., 3.])
    """
    known = cells.named(cell, LONG_INTERVAL)
    c, axis, source = cells.polynomials(c, "c", axis, known, from_degree, "from_degree")
    operator, _ = change_operator(known, source, hashable(degree), True)
    return transform(operator, c, "c", axis=axis, out=out)


@public
def reduce_degree(
    c: ArrayLike,
    degree: Degree,
    *,
    cell: str = "interval",
    from_degree: Degree | None = None,
    axis: int = -1,
    out: Array | None = None,
) -> Array:
    """The best L² approximations at a lower degree: the solutions of ``EᵀE q = Eᵀc``.

    For one degree on the interval these normal equations are tridiagonal. Otherwise the same
    solution is found by truncating the orthogonal series. It keeps the reference cell's mean, and
    so the mass of affine elements only.

    Parameters
    ----------
    c : array_like
        Coefficients, along `axis`.
    degree : int or tuple of int
        The new degree, at most that of `c`.
    cell : str
    from_degree : int or tuple of int, optional
        That of `c`. By default it is the same in every direction, and follows from the shape.
    axis : int
    out : ndarray, optional

    Returns
    -------
    ndarray
        With the coefficients of the new degree along `axis`.

    Warns
    -----
    scipy.linalg.LinAlgWarning
        If the coefficients come out so large that rounding them costs the third digit in L².

    Examples
    --------
    >>> 6 * nbb.reduce_degree([0, 0, 1], 1)  # x² is closest to x - 1/6
    array([-1.,  5.])
    """
    known = cells.named(cell, LONG_INTERVAL)
    c, axis, source = cells.polynomials(c, "c", axis, known, from_degree, "from_degree")
    operator, target = change_operator(known, source, hashable(degree), False)
    if max(map(sub, source.degrees, target.degrees)) <= 1:  # the coefficients can hardly grow
        return transform(operator, c, "c", axis=axis, out=out)
    sizes = modes.sizes_at_risk(c, axis, target, _checks.result_dtype(c))
    result = transform(operator, c, "c", axis=axis, out=out)
    modes.warn_if_unrepresentable(result, axis, sizes, f"the reduction to degree {degree}")
    return result


@public
def multiply_by_x(
    c: ArrayLike,
    *,
    cell: str = "interval",
    direction: int = 0,
    degree: Degree | None = None,
    axis: int = -1,
    out: Array | None = None,
) -> Array:
    """The polynomials ``x p(x)``, whose coefficients on the interval are ``i c[i-1] / (n + 1)``.

    Parameters
    ----------
    c : array_like
        Coefficients, along `axis`.
    cell : str
    direction : int
        The coordinate that x stands for.
    degree : int or tuple of int, optional
        That of `c`. By default it is the same in every direction, and follows from the shape.
    axis : int
    out : ndarray, optional

    Returns
    -------
    ndarray
        One degree higher, in every direction.

    Examples
    --------
    >>> nbb.multiply_by_x([1, 1])
    array([0. , 0.5, 1. ])
    """
    known = cells.named(cell, LONG_INTERVAL)
    c, axis, space = cells.polynomials(c, "c", axis, known, degree)
    operator = directional_operator(known, space, _checks.integer(direction, "direction"), "times")
    return transform(operator, c, "c", axis=axis, out=out)


@public
def derivative(
    c: ArrayLike,
    *,
    cell: str = "interval",
    direction: int = 0,
    degree: Degree | None = None,
    axis: int = -1,
    out: Array | None = None,
) -> Array:
    """The polynomials ``p'(x)``, whose coefficients on the interval are ``n (c[i+1] - c[i])``.

    Parameters
    ----------
    c : array_like
        Coefficients, along `axis`.
    cell : str
    direction : int
        The coordinate that x stands for.
    degree : int or tuple of int, optional
        That of `c`. By default it is the same in every direction, and follows from the shape.
    axis : int
    out : ndarray, optional

    Returns
    -------
    ndarray
        One degree lower on the interval and on simplices, where a constant gives ``[0.]``. On
        the other cells the degree stays, since the other directions need it.

    Examples
    --------
    >>> nbb.derivative([0, 0, 1])
    array([0., 2.])
    """
    known = cells.named(cell, LONG_INTERVAL)
    c, axis, space = cells.polynomials(c, "c", axis, known, degree)
    operator = directional_operator(known, space, _checks.integer(direction, "direction"), "by")
    return transform(operator, c, "c", axis=axis, out=out)


@public
def antiderivative(
    c: ArrayLike,
    direction: int = 0,
    *,
    cell: str = "interval",
    degree: Degree | None = None,
    axis: int = -1,
    out: Array | None = None,
) -> Array:
    """The polynomials ``∫ p dx``, which are zero where x is.

    Parameters
    ----------
    c, direction, cell, degree, axis, out
        As for `derivative`.

    Returns
    -------
    ndarray
        One degree higher, in every direction.

    Examples
    --------
    >>> nbb.antiderivative([0, 2])
    array([0., 0., 1.])
    """
    known = cells.named(cell, LONG_INTERVAL)
    c, axis, space = cells.polynomials(c, "c", axis, known, degree)
    operator = directional_operator(known, space, _checks.integer(direction, "direction"), "along")
    return transform(operator, c, "c", axis=axis, out=out)


@public
def multiply(
    a: ArrayLike,
    b: ArrayLike,
    *,
    cell: str = "interval",
    degree: tuple[Degree, Degree] | None = None,
    axis: int = -1,
    out: Array | None = None,
) -> Array:
    """The products of two batches of polynomials, whose degree is the sum of the two.

    Parameters
    ----------
    a, b : array_like
        Coefficients, along `axis` of each. Their other axes broadcast.
    cell : str
    degree : pair, optional
        That of `a` and that of `b`, each an int or a tuple. By default each is the same in every
        direction, and follows from the shape.
    axis : int
    out : ndarray, optional

    Returns
    -------
    ndarray

    Examples
    --------
    >>> nbb.multiply([0, 1], [2, 0])  # 2 x (1 - x)
    array([0., 1., 0.])
    """
    known = cells.named(cell, LONG_INTERVAL)
    if degree is not None and not (isinstance(degree, tuple | list) and len(degree) == 2):
        raise TypeError(f"degree must be a pair, that of a and that of b, got {degree!r}")
    a, first_axis, first = cells.polynomials(a, "a", axis, known, degree and degree[0])
    b, second_axis, second = cells.polynomials(b, "b", axis, known, degree and degree[1])
    for m, n in zip(first.degrees, second.degrees, strict=True):
        context = f" on the {known.name}"
        _checks.integer_between(m + n, "the product's degree", 0, known.max_degree, context)
    a = a if first_axis == a.ndim - 1 else np.moveaxis(a, first_axis, -1)
    b = b if second_axis == b.ndim - 1 else np.moveaxis(b, second_axis, -1)
    return products.multiplied(a, b, (first, second), max(first_axis, second_axis), out)


@public
def to_legendre(c: ArrayLike, *, axis: int = -1) -> Array:
    """Legendre coefficients on the interval, ``a_k = sqrt((2k + 1) λ_k) (Qᵀc)_k``.

    They are those of ``numpy.polynomial.Legendre(a, domain=[0, 1])``, with ``L_k(1) = 1``.

    Parameters
    ----------
    c : array_like
        Bernstein coefficients, along `axis`.
    axis : int

    Returns
    -------
    a : ndarray

    Examples
    --------
    >>> nbb.to_legendre([0, 1])
    array([0.5, 0.5])
    """
    c, axis, space = cells.polynomials(c, "c", axis, INTERVAL)
    return transform(interval_maps.to_legendre(space.degrees[0]), c, "c", axis=axis)


@public
def from_legendre(a: ArrayLike, *, axis: int = -1) -> Array:
    """Bernstein coefficients on the interval, ``c = Σ a_k Q[:, k] / sqrt((2k + 1) λ_k)``.

    The inverse of `to_legendre`. The coefficients of L_k are as large as 2ᵏ.

    Parameters
    ----------
    a : array_like
        Legendre coefficients on [0, 1], along `axis`.
    axis : int

    Returns
    -------
    c : ndarray

    Warns
    -----
    scipy.linalg.LinAlgWarning
        If the coefficients come out so large that rounding them costs the third digit in L².

    Examples
    --------
    >>> nbb.from_legendre([0, 0, 1])
    array([ 1., -2.,  1.])
    """
    a, axis, space = cells.polynomials(a, "a", axis, INTERVAL)
    (degree,) = space.degrees
    c = transform(interval_maps.from_legendre(degree), a, "a", axis=axis)
    sizes = modes.sizes_at_risk(a, axis, space, c.dtype)
    modes.warn_if_unrepresentable(c, axis, sizes, f"this Legendre series of degree {degree}")
    return c
