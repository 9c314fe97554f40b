"""The map of an element, a polynomial whose coefficients are *control points*, at a rule's points.

These plans take ``(nodes, coordinates)``. With more coordinates than dimensions the element is a
curve or a surface, and its jacobian is the ratio of lengths or areas.
"""

import functools
import itertools
import operator
from typing import Any

import numpy as np

from .._plan import Builder, Plan, identity, kronecker, matrix_plan
from .._types import Indices
from .rules import ProductRule, SpaceAtPoints
from .space import Space

_LEAST_RELATIVE = 2.0**-100


def determinant(rows: list[list[Any]]) -> Any:
    """Up to 3 × 3, of anything that can be added and multiplied."""
    if len(rows) <= 1:
        return rows[0][0] if rows else 1.0
    total = rows[0][0] * _minor(rows, 0, 0)
    for j in range(1, len(rows)):
        term = rows[0][j] * _minor(rows, 0, j)
        total = total - term if j % 2 else total + term
    return total


def _minor(rows: list[list[Any]], i: int, j: int) -> Any:
    return determinant([row[:j] + row[j + 1 :] for row in rows[:i] + rows[i + 1 :]])


def _sum(terms: Any) -> Any:
    return functools.reduce(operator.add, terms)


def _jacobian_and_metrics(slopes: list[list[Any]], metrics: bool) -> tuple[Any, ...]:
    """From ``slopes[r][x] = ∂x / ∂ξ_r``: the jacobian, and it times each ``∂ξ_r / ∂x``.

    Each choice of ``dim`` coordinates has a determinant. By the Cauchy–Binet formula the jacobian
    is their norm, and the metrics are its derivatives by the slopes.
    """
    dim, ncoordinates = len(slopes), len(slopes[0])
    choices = list(itertools.combinations(range(ncoordinates), dim))
    squares = [[[row[x] for x in choice] for row in slopes] for choice in choices]
    parts = [determinant(square) for square in squares]
    jacobian = np.abs(parts[0]) if len(parts) == 1 else np.sqrt(_sum(p * p for p in parts))
    if not metrics:
        return (jacobian,)
    shares = (
        [np.where(parts[0] < 0, -1.0, 1.0)] if len(parts) == 1 else [p / jacobian for p in parts]
    )
    return jacobian, *(
        _sum(
            (-1.0) ** (r + choice.index(x)) * share * _minor(square, r, choice.index(x))
            for choice, square, share in zip(choices, squares, shares, strict=True)
            if x in choice
        )
        for r in range(dim)
        for x in range(ncoordinates)
    )


def _slopes(
    builder: Builder, at: SpaceAtPoints, ncoordinates: int
) -> tuple[Indices, list[Indices]]:
    """The slots of the nodes, and those of each ``∂x / ∂ξ_r`` at the points."""
    gradients = builder.embed(kronecker([at.gradients(), identity(ncoordinates)]))
    # From the first node, so that far from the origin nothing more cancels.
    for coordinate in gradients.inputs.reshape(-1, ncoordinates).T:
        builder.assign(
            [coordinate], np.subtract, coordinate, builder.map(np.positive, coordinate[:1])
        )
    slopes = builder.run(gradients).reshape(at.space.dim, at.npoints, ncoordinates)
    return gradients.inputs, list(slopes.transpose(0, 2, 1).reshape(-1, at.npoints))


def _rows(flat: tuple[Any, ...], length: int) -> list[list[Any]]:
    return [list(flat[first : first + length]) for first in range(0, len(flat), length)]


def jacobian_space(space: Space) -> Space:
    return Space(tuple(f.with_degree(space.dim * f.degree - f.dim) for f in space.factors))


def quality_plan(space: Space, ncoordinates: int) -> Plan:
    """To the mean jacobian, and its least Bernstein coefficient over the size of the slopes.

    The coefficients come from values at Gauss points, which is accurate enough for a low degree.
    A curve or a surface must be affine, or its jacobian is no polynomial.
    """
    builder, result = Builder(), jacobian_space(space)
    nodes, slopes = _slopes(builder, ProductRule(space, result.least_counts), ncoordinates)
    tables = (Space((f,)).basis(f.quadrature(f.degree + 1)[0]) for f in result.factors)
    fit = builder.embed(kronecker(matrix_plan(np.linalg.pinv(t)) for t in tables))

    def jacobian_and_bound(*flat: Any) -> tuple[Any, Any]:
        rows = _rows(flat, ncoordinates)
        bound = functools.reduce(operator.mul, (_sum(map(np.abs, row)) for row in rows))
        if ncoordinates == space.dim:
            return determinant(rows), bound
        return _jacobian_and_metrics(rows, metrics=False)[0], bound

    def summary(least: Any, greatest: Any, total: Any, bound: Any) -> tuple[Any, Any]:
        return np.abs(total) / result.ndofs, np.where(total > 0, least, 0.0 - greatest) / bound

    bound, outputs = builder.fresh(), [builder.fresh(), builder.fresh()]
    builder.assign([fit.inputs, bound], jacobian_and_bound, *slopes, reduction=np.maximum)
    coefficients = builder.run(fit)
    ends = (
        builder.reduce(end, np.positive, coefficients) for end in (np.minimum, np.maximum, np.add)
    )
    builder.assign(outputs, summary, *ends, bound)
    return builder.plan(nodes, np.concatenate(outputs))


def factors_plan(at: SpaceAtPoints, ncoordinates: int, result: str) -> Plan:
    """To "jacobians", to "relative" ones in (0, 1], or to "metrics" ``(r, x, points)``."""
    builder = Builder()
    nodes, arguments = _slopes(builder, at, ncoordinates)

    def formula(*flat: Any) -> tuple[Any, ...]:
        rows = _rows(flat, ncoordinates)
        return _jacobian_and_metrics(rows, result == "metrics")[result == "metrics" :]

    outputs = arguments if result == "metrics" else [builder.fresh(at.npoints)]
    builder.assign(outputs, formula, *arguments)
    if result == "relative":
        scale = builder.map(lambda top: 1 / top, builder.reduce(np.maximum, np.positive, *outputs))
        builder.assign(outputs, lambda j, s: np.maximum(j * s, _LEAST_RELATIVE), *outputs, scale)
    return builder.plan(nodes, np.concatenate(outputs))
