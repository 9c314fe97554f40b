"""Gauss–Jacobi rules and their orthonormal polynomials, for the weight r^β on [0, 1].

The nodes are polished in long double, where the platform has one, so that the
polynomials are orthogonal on the rule to the last bit of a double.
"""

import functools

import numpy as np

from ..._locks import imported
from ..._types import Array, Floats, Rule


def _orthonormal(degree: int, beta: int, r: Array) -> tuple[Array, Array]:
    """``sqrt(2j + β + 1) P_j^(0,β)(2r - 1)`` for j = 0…degree, and the last one's derivative."""
    x = 2 * r - 1
    values = [np.ones_like(x), ((beta + 2) * x - beta) / 2]
    older, slope = np.zeros_like(x), np.full_like(x, (beta + 2) / 2)
    for j in range(2, degree + 1):
        s = 2 * j + beta
        lead = (s - 1) * s * (s - 2)
        factor, back = lead * x - (s - 1) * beta**2, 2 * (j - 1) * (j + beta - 1) * s
        divisor = 2 * j * (j + beta) * (s - 2)
        older, slope = slope, (lead * values[-1] + factor * slope - back * older) / divisor
        values.append((factor * values[-1] - back * values[-2]) / divisor)
    norms = np.sqrt(2 * np.arange(degree + 1, dtype=np.longdouble) + beta + 1)
    return np.stack(values[: degree + 1], axis=-1) * norms, 2 * slope * norms[-1]


@functools.lru_cache(maxsize=64)
def _rule(npoints: int, beta: int) -> tuple[Array, Array]:
    points = (
        imported("scipy.special").roots_jacobi(npoints, 0, beta)[0].astype(np.longdouble) + 1
    ) / 2
    values, slope = _orthonormal(npoints, beta, points)
    points -= values[:, -1] / slope
    return points, 1 / (_orthonormal(npoints - 1, beta, points)[0] ** 2).sum(axis=1)


def gauss(npoints: int, beta: int = 0) -> Rule:
    points, weights = _rule(npoints, beta)
    return points.astype(float), weights.astype(float)


def legendre(degree: int, x: Floats) -> Floats:
    """``(points, degree + 1)``: the orthonormal polynomials on [0, 1]."""
    return _orthonormal(degree, 0, x.astype(np.longdouble))[0].astype(float)


def modes_at_points(degree: int, npoints: int, beta: int = 0, k: int = 0) -> Floats:
    """``sqrt(w) r^k p_j(r)`` at a rule's points, for j = 0…degree: orthonormal columns."""
    points, weights = _rule(npoints, beta)
    values = _orthonormal(degree, beta + 2 * k, points)[0]
    return ((np.sqrt(weights) * points**k)[:, None] * values).astype(float)


def product_points(factors: list[Floats]) -> Floats:
    """Every combination of one point from each factor, in C order."""
    picks = np.indices([len(points) for points in factors]).reshape(len(factors), -1)
    return np.column_stack([points[pick] for points, pick in zip(factors, picks, strict=True)])


def product_rule(rules: list[Rule]) -> Rule:
    weights = functools.reduce(np.kron, (weights for _, weights in rules))
    return product_points([points for points, _ in rules]), weights
