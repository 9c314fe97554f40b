"""Small orthogonal matrices and factors for simplices, worked out in 60 digits.

Computed in double precision they miss the accuracy contract. Rounded once, they keep it.
"""

import decimal
import functools
from decimal import Decimal

import numpy as np

from ..._types import Exact, Floats

_CONTEXT = decimal.Context(prec=60, rounding=decimal.ROUND_HALF_EVEN, traps=[])


@functools.lru_cache(maxsize=1024)
def _precise_matrix(size: int, beta: int) -> Exact:
    """Orthonormal Hahn polynomials on x = 0…N, one in each column, ending positive.

    With B(x) = (x + β + 1)(N - x) and D(x) = x (N + 1 - x), the one of degree j solves
    ``B (y(x+1) - y(x)) - D (y(x) - y(x-1)) = -j (j + β + 1) y(x)``, and they are
    orthogonal in the weight w with ``w(x + 1) D(x + 1) = w(x) B(x)``.
    """
    last = size - 1
    with decimal.localcontext(_CONTEXT):
        eigenvalues = np.array([Decimal(j * (j + beta + 1)) for j in range(size)])
        y, difference, weight = np.full(size, Decimal(1)), np.full(size, Decimal(0)), Decimal(1)
        rows = [y]
        for x in range(last):
            birth, death = (x + beta + 1) * (last - x), x * (size - x)
            difference = (death * difference - eigenvalues * y) / birth
            y = y + difference
            weight = weight * birth / ((x + 1) * (last - x))
            rows.append(y * weight.sqrt())
        matrix = np.array(rows)
        return matrix * (-1) ** np.arange(size).astype(object) / np.sqrt((matrix**2).sum(axis=0))


def matrix(size: int, beta: int) -> Floats:
    rounded = _precise_matrix(size, beta).astype(float)
    return np.where(np.abs(rounded) < 1e-40, 0.0, rounded)  # true zeros cost no arithmetic


def factors(beta: int, numerators: Exact, divisor: int) -> tuple[Floats, Floats]:
    """``(L, 1 / D)`` of ``H Λ Hᵀ``, with H the Hahn matrix and ``Λ = numerators / divisor``."""
    vectors = _precise_matrix(len(numerators), beta)
    with decimal.localcontext(_CONTEXT):
        return _eliminate(vectors * (numerators / Decimal(divisor)) @ vectors.T)


def dense_factors(numerators: Exact, divisor: int) -> tuple[Floats, Floats]:
    """``(L, 1 / D)`` of the small matrix ``numerators / divisor``."""
    with decimal.localcontext(_CONTEXT):
        return _eliminate(numerators / Decimal(divisor))


def _eliminate(schur: Exact) -> tuple[Floats, Floats]:
    size = len(schur)
    lower, inverse_pivots = np.eye(size), np.empty(size)
    for j in range(size):
        column = schur[1:, 0] / schur[0, 0]
        lower[j + 1 :, j], inverse_pivots[j] = column, 1 / schur[0, 0]
        schur = schur[1:, 1:] - np.outer(column, schur[0, 1:])
    return lower, inverse_pivots
