"""The map of an element, a polynomial with its *control points* as coefficients, at a rule's points.

These plans take ``(nodes, coordinates)``. With more coordinates than dimensions the element is a
curve or a surface, and its jacobian is the ratio of lengths or areas.
"""

import functools
import itertools
import operator
from typing import Any

import numpy as np

from .._plan import Builder, Plan, identity, kronecker
from .._types import Indices
from .rules import SpaceAtPoints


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


def factors_plan(at: SpaceAtPoints, ncoordinates: int, result: str) -> Plan:
    """To "jacobians", to "relative" ones that are at most 1, or to "metrics" ``(r, x, points)``."""
    builder, dim = Builder(), at.space.dim
    gradients = builder.embed(kronecker([at.gradients(), identity(ncoordinates)]))
    slopes: Indices = builder.run(gradients).reshape(dim, at.npoints, ncoordinates)
    arguments = [slopes[r, :, x] for r in range(dim) for x in range(ncoordinates)]

    def formula(*flat: Any) -> tuple[Any, ...]:
        rows = [list(flat[r * ncoordinates : (r + 1) * ncoordinates]) for r in range(dim)]
        return _jacobian_and_metrics(rows, result == "metrics")[result == "metrics" :]

    outputs = arguments if result == "metrics" else [builder.fresh(at.npoints)]
    builder.assign(outputs, formula, *arguments)
    if result == "relative":
        scale = builder.map(lambda top: 1 / top, builder.reduce(np.maximum, np.positive, *outputs))
        builder.assign(outputs, np.multiply, *outputs, scale)
    return builder.plan(gradients.inputs, np.concatenate(outputs))
