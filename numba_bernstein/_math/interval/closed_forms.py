"""Closed forms for the mass matrix of the interval.

Factorials overflow long before the results do, so formulas are evaluated in Python's
integers, whose quotient is correctly rounded, or in ratios that stay in range.
"""

from math import comb, factorial

import numpy as np

from ..._jit import for_work, jit
from ..._types import Array, Exact, Floats
from .pairs import Pair


def binomials(n: int) -> Exact:
    """C(n, 0…n), as Python integers."""
    row = [1]
    for i in range(n):
        row.append(row[-1] * (n - i) // (i + 1))
    return np.array(row, dtype=object)


def eigenvalue_quotients(degree: int, dim: int = 1) -> tuple[Exact, int]:
    """``λ_k = (n!)² / ((n + k + d)! (n - k)!)`` on the d-simplex, as integers over one divisor."""
    divisor = factorial(2 * degree + dim) // factorial(degree) ** 2
    return binomials(2 * degree + dim)[degree::-1], divisor


def eigenvalues(degree: int, dim: int = 1) -> Floats:
    numerators, divisor = eigenvalue_quotients(degree, dim)
    return (numerators / divisor).astype(float)


def hankel_entries(degree: int) -> Floats:
    """``h[s] = (2n - s)! s! / (2n + 1)!``, so that ``M[i, j] = C(n, i) h[i + j] C(n, j)``."""
    return (1 / ((2 * degree + 1) * binomials(2 * degree))).astype(float)


def mass_matrix(degree: int) -> Floats:
    """Rounded once, from 30 digits. Its lower half is the upper one, turned."""
    row, powers = _scaled([(int(number), 1) for number in binomials(degree)])
    hankel, more = _scaled([(1, (2 * degree + 1) * number) for number in binomials(2 * degree)])
    matrix, j = np.empty((degree + 1, degree + 1)), np.arange(degree + 1)
    for first in range(0, degree // 2 + 1, 16):  # so few rows stay in cache
        i = j[first : first + 16, None]
        digits = (row[i] * row[j] * hankel[i + j]).high
        matrix[i, j] = matrix[degree - i, degree - j] = np.ldexp(
            digits, powers[i] + powers[j] + more[i + j]
        )
    return matrix


def _scaled(fractions: list[tuple[int, int]]) -> tuple[Pair, Array]:
    """Quotients of integers, as numbers near 1 and the powers of two that they lack."""
    powers = [above.bit_length() - below.bit_length() for above, below in fractions]
    whole = [
        (above << 120 + max(-power, 0)) // (below << max(power, 0))
        for (above, below), power in zip(fractions, powers, strict=True)
    ]
    high, low = np.array([(float(n), float(n - int(float(n)))) for n in whole]).T / 2.0**120
    return Pair(high, low), np.array(powers, np.int32)


def signed_squares(degree: int) -> Floats:
    """``(-1)^s C(n + 1, s)²``: the entries of the Toeplitz and Hankel factors of M⁻¹."""
    return (binomials(degree + 1) ** 2).astype(float) * (-1.0) ** np.arange(degree + 2)


def inverse(degree: int, *, by_sum: bool = False) -> Floats:
    out = np.empty((degree + 1, degree + 1))
    rows = (binomials(n).astype(float) for n in (degree, degree + 1))
    for_work(_inverse, 16 * out.size)(*rows, by_sum, out)
    return out


@jit
def _inverse(row: Floats, next_row: Floats, by_sum: bool, out: Floats) -> None:
    """The paper's sum over k, on the upper triangle, where no term cancels.

    The terms k ≥ 1 of entry (i, j) are those of entry (i - 1, j + 1). That is the
    recurrence of a Bézout matrix, which leaves one new term per entry.
    """
    n = row.size - 1
    for i in range(n + 1):
        for j in range(i, n + 1):
            total = 0.0
            for k in range(min(i, n - j) + 1 if by_sum else 1):
                product = next_row[i - k] * next_row[j + k + 1]
                total += (2 * k + 1 - i + j) * (product / row[i]) * (product / row[j])
            if not by_sum and i > 0 and j < n:
                total += abs(out[i - 1, j + 1]) * (i * (n - j) / ((n - i + 1) * (j + 1)))
            out[i, j] = out[j, i] = -total if (i + j) % 2 else total


@jit
def cholesky_factor(out: Floats) -> None:
    """Write L, with ``M = L Lᵀ``, by ratios of neighbouring entries: nothing cancels."""
    n = len(out) - 1
    diagonal = 1.0 / np.sqrt(2 * n + 1)
    for j in range(n + 1):
        for i in range(j):
            out[i, j] = 0.0
        out[j, j] = diagonal
        for i in range(j, n):
            out[i + 1, j] = out[i, j] * ((n - i) * (i + 1) / ((i + 1 - j) * (2 * n - i - j)))
        if j < n:
            twice = 2.0 * (n - j)
            diagonal *= (2 * n - j + 1) / (2 * np.sqrt((twice + 1) * (twice - 1)))


def half_factors(degree: int, odd: bool) -> tuple[Floats, Floats]:
    """``(L, 1 / D)`` with ``L D Lᵀ`` the mass matrix of the functions ``B_j ± B_{n-j}``.

    They are ordered from the middle (where B_j stands alone) to the edge. Gram–Schmidt in
    that order gives ``(x (1 - x))^j P_K^(a,a)(2x - 1)``, with a = 2j + 1 and K = n - 2j or
    one less, by parity. D is its squared norm, and column j of L holds its moments, which
    Rodrigues' formula turns into Beta integrals.
    """
    n = degree
    size = (n + 1) // 2 if odd else n // 2 + 1
    shift = (n + odd) % 2
    lower, inverse_pivots = np.eye(size), np.empty(size)
    for j in range(size):
        a, k = 2 * j + 1, n - 2 * j - shift
        inverse_pivots[j] = (a * factorial(k + 2 * a)) / (
            2 * factorial(k) * (comb(n, j) * factorial(a)) ** 2
        )
        above = below = 1
        for i in range(j, 0, -1):
            above *= i * (n - i + j + 1)
            below *= (n - i + 1) * (i + j)
            if 2 * i == n:
                above *= 2
            else:
                above *= (n - i - j) * (1 if shift else n - 2 * i + 2)
                below *= (j - i + 1) * (1 if shift else n - 2 * i)
            lower[i - 1, j] = above / below
    return lower[::-1, ::-1], inverse_pivots[::-1]


@jit
def elevation_matrix(out: Floats) -> None:
    """Write ``E[i, j] = C(m, j) C(n - m, i - j) / C(n, i)``.

    A row is a hypergeometric distribution: it is built outwards from its largest entry,
    so that nothing overflows, and scaled to sum to 1.
    """
    n, m = out.shape[0] - 1, out.shape[1] - 1
    for i in range(n + 1):
        row = out[i]
        for j in range(m + 1):
            row[j] = 0.0
        mode = (i + 1) * (m + 1) // (n + 2)
        row[mode] = 1.0
        for j in range(mode, min(i, m)):
            row[j + 1] = row[j] * ((m - j) * (i - j) / ((j + 1) * (n - m - i + j + 1)))
        for j in range(mode, max(0, i - n + m), -1):
            row[j - 1] = row[j] * (j * (n - m - i + j) / ((m - j + 1) * (i - j + 1)))
        total = row.sum()
        for j in range(m + 1):
            row[j] /= total
