"""The paper's algorithms on one polynomial, which `numba_bernstein.kernels` makes public."""

from typing import Any

import numpy as np

from ..._failures import guarded
from ..._jit import inlined, jit, jit_without_allocation
from ..._types import EPSILON, SMALLEST, Array, Floats
from . import tabulated
from .tabulated import MOST_DEGREE, unsigned

_NOT_SQUARE = "out must be a square float64 matrix, with two axes and at least one row"


def _kernel(function: Any) -> Any:
    """It is inlined, so that the user's loop makes its checks once."""
    return guarded(jit(function, allocates=False, inline=True))


@_kernel
def elevate(c: Array, out: Array) -> None:
    """Write the polynomial ``c`` at the degree ``out.size - 1``.

    One step, to degree m, is ``c'[i] = (i / m) c[i-1] + (1 - i / m) c[i]``.

    Parameters
    ----------
    c : ndarray, shape (n + 1,)
    out : ndarray, shape (m + 1,), with m ≥ n
    """
    _require_floats(out)
    if c.ndim != 1 or out.ndim != 1:
        raise ValueError("elevate expects one polynomial: c and out must have one axis")
    if not 1 <= c.size <= out.size:
        raise ValueError("elevate expects 1 <= c.size <= out.size")
    if c.size == 1:
        for i in range(out.size):
            out[i] = c[0]
    elif c.size == out.size:
        for i in range(out.size):
            out[i] = c[i]
    elif out.size <= MOST_DEGREE + 1 and not np.iscomplexobj(c):
        tabulated.elevate(c, out)
    else:
        elevate_by_steps(c, out)


@jit_without_allocation
def elevate_by_steps(c: Array, out: Array) -> None:
    for i in range(c.size):
        out[i] = c[i]
    for degree in range(c.size, out.size):
        out[degree] = out[degree - 1]
        for i in range(degree - 1, 0, -1):
            # Rounded this way the two weights sum to exactly 1, so constants never drift.
            right = 1.0 - i / degree
            out[i] = (1.0 - right) * out[i - 1] + right * out[i]


@_kernel
def multiply_by_x(c: Array, out: Array) -> None:
    """Write ``x p(x)``: ``out[0] = 0`` and ``out[i] = i c[i-1] / (n + 1)``.

    Parameters
    ----------
    c : ndarray, shape (n + 1,)
    out : ndarray, shape (n + 2,)
    """
    _require_floats(out)
    if c.ndim != 1 or out.ndim != 1:
        raise ValueError("multiply_by_x expects one polynomial: c and out must have one axis")
    if c.size < 1 or out.size != c.size + 1:
        raise ValueError("multiply_by_x expects c.size >= 1 and out.size == c.size + 1")
    for i in range(c.size, 0, -1):
        out[unsigned(i)] = i / c.size * c[unsigned(i - 1)]
    out[0] = 0.0


@_kernel
def reduce_degree(c: Array, out: Array, work: Floats) -> None:
    """Write the best L² approximation of ``c`` at the lower degree ``out.size - 1``.

    For one degree it solves the tridiagonal normal equations ``EᵀE out = Eᵀc`` of the elevation
    matrix E. Repeating that is unstable, so for several it truncates the orthogonal series.

    Parameters
    ----------
    c : ndarray, shape (n + 1,)
    out : ndarray, shape (m + 1,), with m < n
    work : ndarray of float64
        It is overwritten. It needs n entries for one degree, and n + 1 for several.
    """
    _require_floats(out)
    _require_floats(work)
    if c.ndim != 1 or out.ndim != 1 or work.ndim != 1:
        raise ValueError("reduce_degree expects one polynomial: c, out and work must have one axis")
    if not 1 <= out.size < c.size or work.size < (c.size if out.size < c.size - 1 else out.size):
        raise ValueError(
            "reduce_degree expects 1 <= out.size < c.size, and c.size entries of work; or one "
            "fewer, to drop one degree"
        )
    if c.size > MOST_DEGREE + 1 or np.iscomplexobj(c):
        if out.size == c.size - 1:
            reduce_by_one(c, out, work)
        else:
            _truncate(c, out, work)
    elif out.size == c.size - 1:
        tabulated.reduce_by_one(c, out)
    else:
        tabulated.truncate(c, out, work)


@jit_without_allocation
def _truncate(c: Array, out: Array, work: Floats) -> None:
    """``Qᵐ diag(sqrt(λⁿ / λᵐ)) Qⁿᵀ``, a mode at a time."""
    n, m = c.size - 1, out.size - 1
    largest = SMALLEST
    for i in range(n + 1):
        largest = max(largest, abs(c[i] * 1.0))
    squares = 0.0
    for i in range(n + 1):
        squares += abs(c[i] / largest) ** 2
    # A mode that is all rounding error would swamp a smooth polynomial's coefficients.
    noise = EPSILON * (2 + np.sqrt(n + 1) / 16) * np.sqrt(squares) * largest
    for i in range(m + 1):
        out[i] = 0
    gain = np.sqrt((m + 1) / (n + 1))
    for k in range(m + 1):
        _hahn_vector(k, work[: n + 1])
        mode = work[0] * c[0]
        for i in range(1, n + 1):
            mode += work[i] * c[i]
        if not (gain > 1e3 and abs(mode) <= noise < np.inf):
            _hahn_vector(k, work[: m + 1])
            for i in range(m + 1):
                out[i] += gain * mode * work[i]
        gain *= np.sqrt((n - k) * (m + k + 2) / ((n + k + 2) * max(m - k, 1)))


@jit_without_allocation
def _hahn_vector(k: int, out: Floats) -> None:
    """Column k of `q_hahn`."""
    n = out.size - 1
    out[n] = 1.0
    delta = 0.0
    for x in range(n // 2):
        delta = (k * (k + 1.0) * out[n - x] + x * (x - n - 1.0) * delta) / ((x + 1.0) * (x - n))
        out[n - x - 1] = out[n - x] + delta
        if abs(out[n - x - 1]) > 2.0**200:
            delta *= 2.0**-200
            for row in range(n - x - 1, n + 1):
                out[row] *= 2.0**-200
    squares = 0.0
    for x in range(n + 1):
        if 2 * x <= n and k % 2:
            out[x] = 0.0 if 2 * x == n else -out[n - x]
        elif 2 * x < n:
            out[x] = out[n - x]
        squares += out[x] * out[x]
    for x in range(n + 1):
        out[x] /= np.sqrt(squares)


@jit_without_allocation
def reduce_by_one(c: Array, out: Array, work: Floats) -> None:
    n = out.size
    coupling = 0.0
    for i in range(n):
        diagonal, below = (n - i) / n, (i + 1) / n  # column i of E
        pivot = diagonal * diagonal + below * below
        right_side = diagonal * c[i] + below * c[i + 1]
        if i > 0:
            pivot -= coupling * work[i - 1]
            right_side -= coupling * out[i - 1]
        coupling = below * (n - i - 1) / n
        work[i] = coupling / pivot
        out[i] = right_side / pivot
    for i in range(n - 2, -1, -1):
        out[i] -= work[i] * out[i + 1]


@guarded
@jit
def q_hahn(out: Floats) -> None:
    """Write the eigenvectors Qⁿ of the mass matrix, stably, in O(n²).

    Column k is the discrete Chebyshev (Hahn) polynomial of degree k on 0…n. With
    ``y(x) = Q[n - x, k]`` and ``δ(x) = y(x + 1) - y(x)``, its difference equation is
    ``(x + 1)(x - n) δ(x) = k(k + 1) y(x) + x (x - n - 1) δ(x - 1)``. It is run from the
    edge to the middle, the direction in which y grows, and mirrored.

    Parameters
    ----------
    out : ndarray of float64, shape (n + 1, n + 1)
    """
    if out.ndim != 2:
        raise ValueError(_NOT_SQUARE)
    _degree_of_square(out)
    hahn_vectors(out)


@jit
def hahn_vectors(out: Floats) -> None:
    n = len(out) - 1
    half = n // 2
    delta = np.zeros(n + 1)
    squares = np.zeros(n + 1)
    for k in range(n + 1):
        out[n, k] = 1.0
    for x in range(half):
        carried, divisor = float(x * (x - n - 1)), float((x + 1) * (x - n))
        y, following = out[n - x], out[n - x - 1]
        for k in range(n + 1):
            delta[k] = (k * (k + 1.0) * y[k] + carried * delta[k]) / divisor
            following[k] = y[k] + delta[k]
        if x % 16 == 15:  # columns grow by up to 2ⁿ: keep their squares in range
            for k in range(n + 1):
                if abs(following[k]) > 2.0**200:
                    delta[k] *= 2.0**-200
                    for row in range(n - x - 1, n + 1):
                        out[row, k] *= 2.0**-200
    for x in range(half + 1):
        copies = 1.0 if 2 * x == n else 2.0
        for k in range(n + 1):
            squares[k] += copies * (out[n - x, k] * out[n - x, k])
    norms = np.sqrt(squares)
    for x in range(half + 1):
        for k in range(n + 1):
            entry = out[n - x, k] / norms[k]
            out[n - x, k] = entry
            out[x, k] = -entry if k % 2 else entry
    if n % 2 == 0:
        for k in range(1, n, 2):
            out[half, k] = 0.0


@guarded
@jit
def q_recurrence(out: Floats) -> None:
    """Write Qⁿ by Algorithm 1 of Allen and Kirby, in O(n²).

    Runs ``j L_j = (2j - 1)(2x - 1) L_{j-1} - (j - 1) L_{j-2}`` on Bernstein coefficients,
    with `multiply_by_x` and `reduce_degree`. It loses orthogonality as n grows.

    Parameters
    ----------
    out : ndarray of float64, shape (n + 1, n + 1)
    """
    if out.ndim != 2:
        raise ValueError(_NOT_SQUARE)
    n = _degree_of_square(out)
    older, newer = np.zeros(n + 1), np.zeros(n + 1)
    raised, product, work = np.zeros(n + 2), np.zeros(n + 1), np.zeros(n + 1)
    for j in range(n + 1):
        if j < 2 or j == n:
            _legendre(work[: j + 1])
            elevate_by_steps(work[: j + 1], older)
        else:
            multiply_by_x(newer, raised)
            reduce_by_one(raised, product, work)
            for i in range(n + 1):
                older[i] = (2 * j - 1) / j * (2 * product[i] - newer[i]) - (j - 1) / j * older[i]
        older, newer = newer, older
        _store_normalised(newer, j, out)


@guarded
@jit
def q_elevation(out: Floats) -> None:
    """Write Qⁿ by elevating each Legendre polynomial to degree n, in O(n³).

    Column k is ``sqrt((2k + 1) λ_k) E^{k,n} Π(L_k)``.

    Parameters
    ----------
    out : ndarray of float64, shape (n + 1, n + 1)
    """
    if out.ndim != 2:
        raise ValueError(_NOT_SQUARE)
    n = _degree_of_square(out)
    legendre, column = np.zeros(n + 1), np.zeros(n + 1)
    for k in range(n + 1):
        _legendre(legendre[: k + 1])
        elevate_by_steps(legendre[: k + 1], column)
        _store_normalised(column, k, out)


@jit
def _legendre(out: Floats) -> None:
    """L_k at its own degree: ``(-1)^(k+i) C(k, i)``."""
    k = out.size - 1
    out[k] = 1.0
    for i in range(k, 0, -1):
        out[i - 1] = -out[i] * i / (k - i + 1)


@jit
def _store_normalised(legendre: Floats, k: int, out: Floats) -> None:
    n = legendre.size - 1
    eigenvalue = 1.0 / (n + 1)
    for j in range(k):
        eigenvalue *= (n - j) / (n + j + 2)
    scale = np.sqrt((2 * k + 1) * eigenvalue)
    for i in range(n + 1):
        out[i, k] = scale * legendre[i]


@jit_without_allocation
def _degree_of_square(out: Floats) -> int:
    _require_floats(out)
    if out.size < 1 or out.shape[0] != out.shape[1] or out.itemsize != 8:
        raise ValueError(_NOT_SQUARE)
    return len(out) - 1


@inlined
def _require_floats(out: Array) -> None:
    if out.dtype.type(0.5) != 0.5:
        raise TypeError("out must be a floating-point array: this one would truncate the result")
