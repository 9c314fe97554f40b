"""The paper's matrices. Each call builds a new array, which is the caller's to keep."""

from __future__ import annotations  # or help() spells ArrayLike out

import math
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._arguments import cells, methods
from .._arguments.cells import INTERVAL, LONG_INTERVAL
from .._arguments.public import public
from .._math.interval import algorithms, closed_forms
from .._types import Degree, Floats, Indices

_MAX_MASS_DEGREE, _MAX_INVERSE_DEGREE = 508, 511
_EIGENVECTORS = {
    "hahn": algorithms.q_hahn,
    "recurrence": algorithms.q_recurrence,
    "elevation": algorithms.q_elevation,
}


def _representable(degree: Degree, limit: int, fault: str) -> int:
    return _checks.integer_between(degree, "degree", 0, limit, f" (then entries {fault} float64)")


@public
def mass_matrix(degree: Degree, cell: str = "interval") -> Floats:
    r"""The mass matrix :math:`M_{ij} = \int B_i B_j` of the reference cell.

    On the interval,

    .. math:: M_{ij} = \binom{n}{i} \binom{n}{j} \frac{(2n - i - j)! \, (i + j)!}{(2n + 1)!}

    Parameters
    ----------
    degree : int or tuple of int
    cell : str

    Returns
    -------
    ndarray, shape (ndofs, ndofs)

    Examples
    --------
    >>> 6 * nbb.mass_matrix(1)
    array([[2., 1.],
           [1., 2.]])
    """
    known = cells.named(cell)
    if known is INTERVAL:
        return closed_forms.mass_matrix(_representable(degree, _MAX_MASS_DEGREE, "underflow"))
    return cells.space(degree, known).mass_matrix()


@public
def inverse_mass_matrix(degree: int, *, algorithm: str = "bezout") -> Floats:
    r"""The inverse of the interval's mass matrix.

    .. math::
        M^{-1}_{ij} = \frac{(-1)^{i+j}}{\binom{n}{i} \binom{n}{j}}
        \sum_k (2k + 1 - i + j) \binom{n + 1}{i - k}^2 \binom{n + 1}{j + k + 1}^2

    The entries are accurate, but multiplying by them loses half of the digits: use `solve`.

    Parameters
    ----------
    degree : int
    algorithm : {"bezout", "sum"}
        The recurrence of the Bézout matrix, in O(n²), or each sum afresh, in O(n³).

    Returns
    -------
    ndarray, shape (degree + 1, degree + 1)

    Examples
    --------
    >>> nbb.inverse_mass_matrix(1)
    array([[ 4., -2.],
           [-2.,  4.]])
    """
    by_sum = _checks.choice(algorithm, "algorithm", ("bezout", "sum")) == "sum"
    degree = _representable(degree, _MAX_INVERSE_DEGREE, "overflow")
    return closed_forms.inverse(degree, by_sum=by_sum)


@public
class InverseFactors(NamedTuple):
    """The matrices of ``M⁻¹ = Δ⁻¹ (T̃ H - T H̃) Δ⁻¹``."""

    diagonal: Floats
    toeplitz: Floats
    toeplitz_tilde: Floats
    hankel: Floats
    hankel_tilde: Floats


@public
def inverse_factors(degree: int) -> InverseFactors:
    r"""The factors of :math:`M^{-1} = \Delta^{-1} (\tilde T H - T \tilde H) \Delta^{-1}` in 1D.

    Parameters
    ----------
    degree : int

    Returns
    -------
    diagonal : ndarray
        ``Δ = diag(C(n, i))``. All five are square matrices.
    toeplitz, toeplitz_tilde : ndarray
        ``T[i, j] = (-1)^(i-j) C(n + 1, i - j)²`` and ``T̃[i, j] = (i - j) T[i, j]``.
    hankel, hankel_tilde : ndarray
        ``H[i, j] = (-1)^s C(n + 1, s)²`` and ``H̃[i, j] = s H[i, j]``, with s = i + j + 1.

    Examples
    --------
    >>> f = nbb.inverse_factors(1)
    >>> f.toeplitz_tilde @ f.hankel - f.toeplitz @ f.hankel_tilde
    array([[ 4., -2.],
           [-2.,  4.]])
    """
    degree = _representable(degree, _MAX_INVERSE_DEGREE, "overflow")
    i, j = np.indices((degree + 1, degree + 1))
    # The zeros serve the indices beyond n + 1 and, wrapping round, the negative ones.
    entries = np.concatenate([closed_forms.signed_squares(degree), np.zeros(degree)])
    toeplitz, hankel = entries[i - j], entries[i + j + 1]
    diagonal = np.diag(closed_forms.binomials(degree).astype(float))
    return InverseFactors(diagonal, toeplitz, (i - j) * toeplitz, hankel, (i + j + 1) * hankel)


@public
def cholesky_factor(degree: int) -> Floats:
    r"""The lower triangular L with :math:`M = L L^T` on the interval, in O(n²).

    It follows ``L[i+1, j] / L[i, j] = (n - i)(i + 1) / ((i + 1 - j)(2n - i - j))``, so it
    is accurate also beyond degree 28, where elimination in float64 breaks down.

    Parameters
    ----------
    degree : int

    Returns
    -------
    ndarray, shape (degree + 1, degree + 1)

    Examples
    --------
    >>> lower = nbb.cholesky_factor(40)
    >>> np.allclose(lower @ lower.T, nbb.mass_matrix(40), rtol=1e-13, atol=0)
    True
    """
    size = _representable(degree, _MAX_MASS_DEGREE, "underflow") + 1
    lower = np.empty((size, size))
    closed_forms.cholesky_factor(lower)
    return lower


@public
def spectral_decomposition(degree: int, *, algorithm: str = "hahn") -> tuple[Floats, Floats]:
    r"""The decomposition :math:`M = Q \Lambda Q^T` on the interval.

    Parameters
    ----------
    degree : int
    algorithm : {"hahn", "recurrence", "elevation"}
        How Q is built: by the stable difference equation, in O(n²); by Algorithm 1 of the
        paper, in O(n²); or by elevating each Legendre polynomial, in O(n³).

    Returns
    -------
    eigenvalues : ndarray, shape (degree + 1,)
        :math:`\lambda_k = (n!)^2 / ((n + k + 1)! \, (n - k)!)`, which fall as k rises.
    q : ndarray, shape (degree + 1, degree + 1)
        Column k is the Legendre polynomial of degree k, normalised, its last entry positive.

    Warns
    -----
    scipy.linalg.LinAlgWarning
        If Q is not orthogonal to three digits: "recurrence" from degree 76, "elevation" from 141.

    Examples
    --------
    >>> eigenvalues, q = nbb.spectral_decomposition(1)
    >>> 6 * eigenvalues
    array([3., 1.])
    """
    algorithm = _checks.choice(algorithm, "algorithm", _EIGENVECTORS)
    (degree,) = cells.space(degree, INTERVAL).degrees
    if degree >= methods.Q_UNRELIABLE_FROM.get(algorithm, math.inf):
        _checks.warn_inaccurate(
            f"algorithm={algorithm!r} at degree {degree} gives a Q that is not orthogonal to "
            "three digits. Use algorithm='hahn'"
        )
    q = np.empty((degree + 1, degree + 1))
    _EIGENVECTORS[algorithm](q)
    return closed_forms.eigenvalues(degree), q


@public
def elevation_matrix(from_degree: int, to_degree: int) -> Floats:
    r"""The matrix that raises the degree from m to n.

    .. math:: E_{ij} = \binom{m}{j} \binom{n - m}{i - j} \Big/ \binom{n}{i}

    Parameters
    ----------
    from_degree, to_degree : int
        m and n, with m ≤ n.

    Returns
    -------
    ndarray, shape (to_degree + 1, from_degree + 1)

    Examples
    --------
    >>> nbb.elevation_matrix(1, 2)
    array([[1. , 0. ],
           [0.5, 0.5],
           [0. , 1. ]])
    """
    low = _checks.integer_between(from_degree, "from_degree", 0, LONG_INTERVAL.max_degree)
    high = _checks.integer_between(to_degree, "to_degree", low, LONG_INTERVAL.max_degree)
    matrix = np.empty((high + 1, low + 1))
    closed_forms.elevation_matrix(matrix)
    return matrix


@public
def condition_number(degree: Degree, cell: str = "interval", *, norm: str = "2") -> float:
    """The condition number of the mass matrix.

    ``κ₂ = C(2n + d, n)`` on the simplex of dimension d, and the product of its factors' on
    a quadrilateral, hexahedron or prism.

    Parameters
    ----------
    degree : int or tuple of int
    cell : str
    norm : {"2", "mass"}
        "mass" measures the solution in L² and `b` in the 2-norm, which gives ``√κ₂``.

    Returns
    -------
    float

    Examples
    --------
    >>> nbb.condition_number(10)
    352716.0
    """
    norm = _checks.choice(norm, "norm", ("2", "mass"))
    number = float(cells.space(degree, cells.named(cell)).condition_number())
    return number if norm == "2" else math.sqrt(number)


@public
def multi_indices(degree: Degree, cell: str = "interval") -> Indices:
    """The exponents of each basis function, in the order of the coefficients.

    Parameters
    ----------
    degree : int or tuple of int
    cell : str

    Returns
    -------
    ndarray of int
        On simplices, shape ``(ndofs, dim + 1)``: the powers of ``1 - x - y - z, x, y, z``.
        On the interval and its powers, shape ``(ndofs, dim)``: the i of each direction's
        ``B_i = C(n, i) xⁱ (1 - x)ⁿ⁻ⁱ``. On the prism, the triangle's three and then the interval's.

    Examples
    --------
    >>> nbb.multi_indices(2, "triangle").tolist()
    [[2, 0, 0], [1, 1, 0], [1, 0, 1], [0, 2, 0], [0, 1, 1], [0, 0, 2]]
    """
    return cells.space(degree, cells.named(cell, LONG_INTERVAL)).multi_indices()
