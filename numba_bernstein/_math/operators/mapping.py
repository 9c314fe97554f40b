"""The map of an element, a polynomial whose coefficients are *control points*, at a rule's points.

These plans take ``(nodes, coordinates)``. With more coordinates than dimensions the element is a
curve or a surface, and its jacobian is the ratio of lengths or areas.
"""

import functools
import itertools
import math
import operator
from typing import Any

import numpy as np

from ..._compiler.plan import Assembler, Plan, Pointwise, identity, kronecker, matrix_plan
from ..._types import SMALLEST, Floats, Indices
from ..cells.rules import ProductRule, SpaceAtPoints
from ..cells.space import Space

_LEAST_RELATIVE = 2.0**-100
_SINGULAR = 2.0**-36
"""A jacobian this far below the mean gives no direction."""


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


def _squares(slopes: list[list[Any]]) -> dict[tuple[int, ...], list[list[Any]]]:
    """``slopes[r][x] = ∂x / ∂ξ_r``, for each choice of ``dim`` coordinates."""
    choices = itertools.combinations(range(len(slopes[0])), len(slopes))
    return {choice: [[row[x] for x in choice] for row in slopes] for choice in choices}


def _parts(slopes: list[list[Any]]) -> tuple[Any, ...]:
    """The determinants of `_squares`. By the Cauchy–Binet formula the jacobian is their norm."""
    return tuple(map(determinant, _squares(slopes).values()))


def _norm(parts: tuple[Any, ...]) -> Any:
    largest = functools.reduce(np.maximum, map(np.abs, parts))
    if len(parts) == 1:
        return largest
    inverse = 1 / np.maximum(largest, SMALLEST)  # or the squares could leave the range of floats
    return largest * np.sqrt(_sum((part * inverse) * (part * inverse) for part in parts))


def metrics(slopes: list[list[Any]], usual: tuple[Any, ...]) -> tuple[Any, ...]:
    """The jacobian times each ``∂ξ_r / ∂x``, which is its derivative by that slope.

    ``usual`` are the element's mean `_parts`. They orient it, also where its jacobian vanishes.
    """
    if len(usual) == 1:
        shares = [np.where(usual[0] < 0, -1.0, 1.0)]
    else:
        parts = _parts(slopes)
        regular = _norm(parts) > _SINGULAR * _norm(usual)
        parts = tuple(np.where(regular, *pair) for pair in zip(parts, usual, strict=True))
        size = _norm(parts)
        shares = [part / size for part in parts]
    return tuple(
        _sum(
            (-1.0) ** (r + choice.index(x)) * share * _minor(square, r, choice.index(x))
            for (choice, square), share in zip(_squares(slopes).items(), shares, strict=True)
            if x in choice
        )
        for r in range(len(slopes))
        for x in range(len(slopes[0]))
    )


def _slopes(
    assembler: Assembler, at: SpaceAtPoints, ncoordinates: int, nodes: Indices | None = None
) -> tuple[Indices, list[Indices]]:
    """The slots of the nodes, and those of each ``∂x / ∂ξ_r`` at the points."""
    gradients = assembler.embed(kronecker([at.gradients(), identity(ncoordinates)]))
    if nodes is not None:
        assembler.assign([gradients.inputs], np.positive, nodes)
    # From the first node, so that far from the origin nothing more cancels.
    for coordinate in gradients.inputs.reshape(-1, ncoordinates).T:
        assembler.assign(
            [coordinate], np.subtract, coordinate, assembler.map(np.positive, coordinate[:1])
        )
    slopes = assembler.run(gradients).reshape(at.space.dim, at.npoints, ncoordinates)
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
    assembler, result = Assembler(), jacobian_space(space)
    nodes, slopes = _slopes(assembler, ProductRule(space, result.least_counts), ncoordinates)
    tables = (Space((f,)).basis(f.quadrature(f.degree + 1)[0]) for f in result.factors)
    fit = assembler.embed(kronecker(matrix_plan(np.linalg.pinv(t)) for t in tables))

    def jacobian_and_bound(*flat: Any) -> tuple[Any, Any]:
        rows = _rows(flat, ncoordinates)
        bound = functools.reduce(operator.mul, (_sum(map(np.abs, row)) for row in rows))
        if ncoordinates == space.dim:
            return determinant(rows), bound
        return _norm(_parts(rows)), bound

    def summary(least: Any, greatest: Any, total: Any, bound: Any) -> tuple[Any, Any]:
        return np.abs(total) / result.ndofs, np.where(total > 0, least, 0.0 - greatest) / bound

    bound, outputs = assembler.fresh(), [assembler.fresh(), assembler.fresh()]
    assembler.assign([fit.inputs, bound], jacobian_and_bound, *slopes, reduction=np.maximum)
    coefficients = assembler.run(fit)
    ends = (
        assembler.reduce(end, np.positive, coefficients) for end in (np.minimum, np.maximum, np.add)
    )
    assembler.assign(outputs, summary, *ends, bound)
    return assembler.plan(nodes, np.concatenate(outputs))


def factors_plan(at: SpaceAtPoints, ncoordinates: int, result: str) -> Plan:
    """To "jacobians", to "relative" ones in (0, 1], or to "metrics" ``(r, x, points)``."""
    assembler = Assembler()
    if result == "metrics":
        inner = ProductRule(at.space, at.space.degrees)
        nodes, samples = _slopes(assembler, inner, ncoordinates)
        originals = assembler.fresh(len(nodes))
        assembler.phases.insert(0, Pointwise(np.positive, [nodes], [originals]))
        usual = [assembler.fresh() for _ in range(math.comb(ncoordinates, at.space.dim))]
        assembler.assign(usual, lambda *flat: _parts(_rows(flat, ncoordinates)), *samples)
        _, slopes = _slopes(assembler, at, ncoordinates, originals)

        def formula(*flat: Any) -> tuple[Any, ...]:
            return metrics(_rows(flat[len(usual) :], ncoordinates), flat[: len(usual)])

        assembler.assign(slopes, formula, *usual, *slopes)
        return assembler.plan(nodes, np.concatenate(slopes))
    nodes, slopes = _slopes(assembler, at, ncoordinates)
    outputs = [assembler.map(lambda *flat: _norm(_parts(_rows(flat, ncoordinates))), *slopes)]
    if result == "relative":
        scale = assembler.map(
            lambda top: 1 / top, assembler.reduce(np.maximum, np.positive, *outputs)
        )
        assembler.assign(outputs, lambda j, s: np.maximum(j * s, _LEAST_RELATIVE), *outputs, scale)
    return assembler.plan(nodes, np.concatenate(outputs))


def uniform_flow_exactness(space: Space, map_degree: int) -> tuple[int, ...]:
    """For each factor, the degree to which a rule must be exact for a uniform flow to stay so.

    That is the degree of a basis function times a normal. The ``map_degree`` 0 stands for affine.
    """
    extra = (space.dim - 1) * map_degree - (2 if space.dim == space.factors[0].dim == 3 else 1)
    if space.dim == 1:
        return (space.degrees[0] - 1,)
    return tuple(degree + max(extra, 0) for degree in space.degrees)


def monomials(linear: Space, corners: Floats) -> Floats:
    """From a multilinear function's corners, on the last axis, to its coefficients of ξ, η, ξη, …

    The constant is left out. In these, a slope is a sum of few terms.
    """
    exponents = linear.lattice()[1:]
    at_corners = np.prod(exponents[:, None] ** exponents, axis=2)
    return (corners[..., 1:] - corners[..., :1]) @ np.linalg.inv(at_corners).T


def monomial_slopes(linear: Space, points: Floats) -> Floats:
    """``(dim, points, monomials)``."""
    exponents = linear.lattice()[1:]
    factors = points[:, None] ** exponents
    return np.stack(
        [exponents[:, r] * np.delete(factors, r, axis=2).prod(axis=2) for r in range(linear.dim)]
    )
