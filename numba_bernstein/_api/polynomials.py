"""Operations on batches of polynomials on the interval."""

from numpy import ndarray
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Array
from . import cells as _cells
from . import interval_maps as _polynomial_maps
from .batches import transform
from .cells import INTERVAL, LONG_INTERVAL, Cell


def _polynomials(value: ArrayLike, name: str, axis: int, cell: Cell) -> tuple[Array, int, int]:
    """The array, its axis and its degree. `transform` makes any check that is skipped here."""
    if type(value) is ndarray and type(axis) is int and -value.ndim <= axis < value.ndim:
        degree = value.shape[axis] - 1
        if 0 <= degree <= cell.max_degree:
            return value, axis, degree
    array, axis = _checks.batch(value, name, axis)
    return array, axis, _cells.degree_of(array, name, axis, cell)


def elevate(c: ArrayLike, degree: int, *, axis: int = -1, out: Array | None = None) -> Array:
    """The same polynomials at a higher degree: ``E c``, with E the `elevation_matrix`.

    Parameters
    ----------
    c : array_like
        Coefficients, along `axis`.
    degree : int
        The new degree, at least that of `c`.
    axis : int
    out : ndarray, optional

    Returns
    -------
    ndarray
        With ``degree + 1`` coefficients along `axis`.

    Examples
    --------
    >>> 3 * nbb.elevate([1, 2, 1], 3)
    array([3., 5., 5., 3.])
    """
    c, axis, current = _polynomials(c, "c", axis, LONG_INTERVAL)
    context = " to elevate c along this axis"
    degree = _checks.integer_between(degree, "degree", current, LONG_INTERVAL.max_degree, context)
    return transform(_polynomial_maps.elevation(current, degree), c, "c", axis, out)


def reduce_degree(c: ArrayLike, degree: int, *, axis: int = -1, out: Array | None = None) -> Array:
    """The best L² approximations at a lower degree: the solutions of ``EᵀE q = Eᵀc``.

    For one degree these normal equations are tridiagonal. Over many degrees repeating them
    would be unstable, so the same solution is found by truncating the Legendre series.

    Parameters
    ----------
    c : array_like
        Coefficients, along `axis`.
    degree : int
        The new degree, at most that of `c`.
    axis : int
    out : ndarray, optional

    Returns
    -------
    ndarray
        With ``degree + 1`` coefficients along `axis`.

    Warns
    -----
    scipy.linalg.LinAlgWarning
        If the coefficients come out so large that rounding them costs the third digit in L².

    Examples
    --------
    >>> 6 * nbb.reduce_degree([0, 0, 1], 1)  # x² is closest to x - 1/6
    array([-1.,  5.])
    """
    c, axis, current = _polynomials(c, "c", axis, LONG_INTERVAL)
    degree = _checks.integer_between(degree, "degree", 0, current, " to reduce c along this axis")
    return transform(_polynomial_maps.reduction(current, degree), c, "c", axis, out)


def multiply_by_x(c: ArrayLike, *, axis: int = -1, out: Array | None = None) -> Array:
    """The polynomials ``x p(x)``, whose coefficients are ``i c[i-1] / (n + 1)``.

    Parameters
    ----------
    c : array_like
        Coefficients, along `axis`.
    axis : int
    out : ndarray, optional

    Returns
    -------
    ndarray
        One degree higher.

    Examples
    --------
    >>> nbb.multiply_by_x([1, 1])
    array([0. , 0.5, 1. ])
    """
    c, axis, degree = _polynomials(c, "c", axis, LONG_INTERVAL)
    return transform(_polynomial_maps.multiplication_by_x(degree), c, "c", axis, out)


def derivative(c: ArrayLike, *, axis: int = -1, out: Array | None = None) -> Array:
    """The polynomials ``p'(x)``, whose coefficients are ``n (c[i+1] - c[i])``.

    Parameters
    ----------
    c : array_like
        Coefficients, along `axis`.
    axis : int
    out : ndarray, optional

    Returns
    -------
    ndarray
        One degree lower. A constant gives ``[0.]``.

    Examples
    --------
    >>> nbb.derivative([0, 0, 1])
    array([0., 2.])
    """
    c, axis, degree = _polynomials(c, "c", axis, LONG_INTERVAL)
    return transform(_polynomial_maps.differentiation(degree), c, "c", axis, out)


def to_legendre(c: ArrayLike, *, axis: int = -1) -> Array:
    """Legendre coefficients, ``a_k = sqrt((2k + 1) λ_k) (Qᵀc)_k``.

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
    c, axis, degree = _polynomials(c, "c", axis, INTERVAL)
    return transform(_polynomial_maps.to_legendre(degree), c, "c", axis)


def from_legendre(a: ArrayLike, *, axis: int = -1) -> Array:
    """Bernstein coefficients, ``c = Σ a_k Q[:, k] / sqrt((2k + 1) λ_k)``.

    The inverse of `to_legendre`. The coefficients of L_k are as large as 2ᵏ.

    Parameters
    ----------
    a : array_like
        Legendre coefficients on [0, 1], along `axis`.
    axis : int

    Returns
    -------
    c : ndarray

    Examples
    --------
    >>> nbb.from_legendre([0, 0, 1])
    array([ 1., -2.,  1.])
    """
    a, axis, degree = _polynomials(a, "a", axis, INTERVAL)
    return transform(_polynomial_maps.from_legendre(degree), a, "a", axis)
