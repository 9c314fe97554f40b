"""Gauss–Jacobi rules and their orthonormal polynomials, for the weight r^β on [0, 1].

Nodes and values are polished in pairs of doubles, so that the polynomials are orthogonal on the
rule to the last bit of one double.
"""

import functools

import numpy as np

from ..._locks import imported
from ..._types import Floats, Rule
from .pairs import Pair

_NUMBERS_AT_ONCE = 2**13
"""The many temporaries of arithmetic on pairs then stay in cache."""


def _jacobi(degree: int, beta: int, x: Pair) -> Pair:
    """``P_j^(0,β)(x)`` for j = 0…degree, ``(degree + 1, points)``.

    The recurrence runs in doubles, and then once more for what that run has left of its equations.
    """
    j = np.arange(1.0, degree + 1)[:, None]
    s = 2 * j + beta
    lead = (s - 1) * s * (s - 2)
    shift = (s - 1) * beta**2
    back = 2 * (j - 1) * (j + beta - 1) * s
    divisor = 2 * j * (j + beta) * (s - 2)
    lead[:1], shift[:1], divisor[:1] = beta + 2, beta, 2
    ahead = (lead * x.high - shift) / divisor
    behind = back / divisor

    def recur(table: Floats) -> None:
        """The first row stands for j = -1, and the later ones hold what drives them."""
        for i in range(degree):
            table[i + 2] += ahead[i] * table[i + 1] - behind[i] * table[i]

    values, corrections = np.zeros((2, degree + 2, len(x.high)))
    values[1] = 1
    recur(values)
    step = max(1, _NUMBERS_AT_ONCE // max(len(x.high), 1))
    for rows in (slice(first, first + step) for first in range(0, degree, step)):
        left = (x * lead[rows] - shift[rows]) * values[1:-1][rows]
        left -= Pair(values[:-2][rows]) * back[rows]
        left -= Pair(values[2:][rows]) * divisor[rows]
        corrections[2:][rows] = left.high / divisor[rows]
    recur(corrections)
    return Pair(values[1:], corrections[1:])


def _orthonormal(degree: int, beta: int, r: Pair) -> Pair:
    norms = Pair(2 * np.arange(degree + 1.0)[:, None] + beta + 1).sqrt()
    return _jacobi(degree, beta, r * 2.0 - 1.0) * norms


@functools.lru_cache(maxsize=64)
def _rule(npoints: int, beta: int) -> tuple[Pair, Pair]:
    """The points, after one step of Newton's method; and the roots of the weights."""
    guess = imported("scipy.special").roots_jacobi(npoints, 0, beta)[0]
    n, s = float(npoints), 2.0 * npoints + beta
    values = _jacobi(npoints, beta, Pair(guess))
    before, last = values.high[-2:]
    # Derivatives of the last two polynomials, from the polynomials themselves.
    width = s * (1 - guess) * (1 + guess)
    slope = (2 * n * (n + beta) * before - n * (beta + s * guess) * last) / width
    slope_before = (n + beta) * ((s * guess - beta) * before - 2 * n * last) / width
    change = -last / slope
    x = Pair(guess) + change
    at_root = (values[-2] + change * slope_before) * (np.sign(before) * 2 * n * (n + beta))
    roots = (Pair(1.0) - x * x).sqrt() * s / at_root
    return (x + 1.0) * 0.5, roots


def gauss(npoints: int, beta: int = 0) -> Rule:
    points, roots = _rule(npoints, beta)
    return points.high.copy(), (roots * roots).high


def legendre(degree: int, x: Floats) -> Floats:
    """``(points, degree + 1)``: the orthonormal polynomials on [0, 1]."""
    return _orthonormal(degree, 0, Pair(x)).high.T.copy()


def modes_at_points(degree: int, npoints: int, beta: int = 0, k: int = 0) -> Floats:
    """``sqrt(w) r^k p_j(r)`` at a rule's points, for j = 0…degree: orthonormal columns."""
    return _modes_at_points(degree, npoints, beta, k).T.copy()


@functools.lru_cache(maxsize=64)
def _modes_at_points(degree: int, npoints: int, beta: int, k: int) -> Floats:
    points, factors = _rule(npoints, beta)
    for _ in range(k):
        factors *= points
    modes = (_orthonormal(degree, beta + 2 * k, points) * factors).high
    return np.where(np.abs(modes) < 1e-25, 0.0, modes)  # true zeros cost no arithmetic


def product_points(factors: list[Floats]) -> Floats:
    """Every combination of one point from each factor, in C order."""
    picks = np.indices([len(points) for points in factors]).reshape(len(factors), -1)
    return np.column_stack([points[pick] for points, pick in zip(factors, picks, strict=True)])


def product_rule(rules: list[Rule]) -> Rule:
    weights = functools.reduce(np.kron, (weights for _, weights in rules))
    return product_points([points for points, _ in rules]), weights
