"""Changes of degree on one polynomial, from small tables that are built into the machine code.

They serve real coefficients and degrees up to `MOST_DEGREE`, check nothing, and are inlined: at a
low degree a call would cost as much as the arithmetic. Their indices are unsigned, which spares
Numba's test for negative ones.
"""

import math
from typing import Any

import numpy as np
from numpy import uint64 as unsigned

from ..._fours import four
from ..._jit import constant, inlined
from ..._types import Array, Floats
from . import closed_forms, hahn

MOST_DEGREE = 30
"""Up to here no mode grows 300-fold in a reduction, so none needs the guard against noise."""
_SIZE = MOST_DEGREE + 2


@inlined
def _store(values: Any, out: Array, first: int, stop: int) -> None:
    out[unsigned(first)] = values[0]
    if first + 1 < stop:
        out[unsigned(first + 1)] = values[1]
        if first + 2 < stop:
            out[unsigned(first + 2)] = values[2]
            if first + 3 < stop:
                out[unsigned(first + 3)] = values[3]


@constant
def _binomials() -> Floats:
    """For each n: a row of zeros, one of ``C(n, i) / 2ⁿ``, and that again as divisors."""
    shares = np.array([[math.comb(n, i) / 2**n for i in range(_SIZE)] for n in range(_SIZE)])
    return np.hstack([0 * shares, shares, np.where(shares, shares, 1)]).ravel()


@inlined
def elevate(c: Array, out: Array) -> None:
    """``out[i] = Σ C(n, j) C(m - n, i - j) c[j] / C(m, i)``.

    The weights and their sums are exact, so coefficients within [0, 1] stay there.
    """
    n, m, table = c.size - 1, out.size - 1, _binomials()
    old, gained, new = (3 * n + 1) * _SIZE, (3 * (m - n) + 1) * _SIZE, (3 * m + 2) * _SIZE
    i = m & -4
    while i >= 0:
        total = four(table, gained + i) * (table[unsigned(old)] * c[0].real)
        for j in range(1, n + 1):
            weighted = table[unsigned(old + j)] * c[unsigned(j)].real
            total = total + four(table, gained + i - j) * weighted
        _store(total / four(table, new + i), out, i, m + 1)
        i -= 4


@constant
def _normal_factors() -> Floats:
    """By degree and row: Eᵀ and the subdiagonal of EᵀE over the pivot, and the superdiagonal."""
    table = np.zeros((_SIZE, _SIZE, 4))
    for n in range(1, _SIZE):
        coupling = ratio = 0.0
        for i in range(n):
            diagonal, below = (n - i) / n, (i + 1) / n  # column i of E
            pivot = diagonal * diagonal + below * below - coupling * ratio
            following = below * (n - i - 1) / n
            table[n, i] = np.array([diagonal, below, coupling, following]) / pivot
            coupling, ratio = following, following / pivot
    return table


@inlined
def reduce_by_one(c: Array, out: Array) -> None:
    """The normal equations ``EᵀE out = Eᵀc``, by substitution with their factors."""
    n, table = unsigned(out.size), _normal_factors()
    last = table[n, 0, 0] * c[0] + table[n, 0, 1] * c[1]
    for row in range(1, out.size):
        i = unsigned(row)
        out[unsigned(row - 1)] = last
        right_side = table[n, i, 0] * c[i] + table[n, i, 1] * c[unsigned(row + 1)]
        last = right_side - table[n, i, 2] * last
    out[unsigned(out.size - 1)] = last
    for row in range(1, out.size):
        i = unsigned(out.size - 1 - row)
        last = out[i] - table[n, i, 3] * last
        out[i] = last


@constant
def _legendre() -> Floats:
    """For each degree the matrix to Legendre's coefficients, and the one back, both transposed."""
    table = np.zeros((MOST_DEGREE + 1, 2, _SIZE, _SIZE))
    for n in range(MOST_DEGREE + 1):
        q = hahn.matrix(n + 1, 0)
        scales = np.sqrt((2 * np.arange(n + 1) + 1) * closed_forms.eigenvalues(n))
        table[n, :, : n + 1, : n + 1] = q * scales, (q / scales).T
    return table.ravel()


@inlined
def truncate(c: Array, out: Array, work: Floats) -> None:
    """Keep the Legendre modes up to the degree of ``out``.

    One matrix for both steps would spread the rounding error of the high modes over the low ones.
    """
    n, m = c.size - 1, out.size - 1
    if m:
        _multiply(2 * n, c, n + 1, work, m + 1)
        _multiply(2 * m + 1, work, m + 1, out, m + 1)
    else:
        share, mean = np.float64(1 / c.size), 0.0
        for j in range(c.size):
            mean += share * c[j].real
        out[0] = mean


@inlined
def _multiply(matrix: int, c: Array, ncolumns: int, out: Array, nrows: int) -> None:
    table, i = _legendre(), 0
    while i < nrows:
        first = matrix * _SIZE * _SIZE + i
        total = four(table, first) * np.float64(c[0].real)
        for j in range(1, ncolumns):
            total = total + four(table, first + j * _SIZE) * np.float64(c[unsigned(j)].real)
        _store(total, out, i, nrows)
        i += 4
