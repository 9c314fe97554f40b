"""Whether elements are folded, whatever points they will be used at.

An element's jacobian is a polynomial, which lies between its least and its greatest Bernstein
coefficient. Where those differ in sign, halving the cell brings them closer to its values.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._math.cells.simplex import Simplex
from .._math.cells.space import Space
from .._math.interval import closed_forms
from .._math.operators.mapping import determinant, jacobian_space
from .._types import EPSILON, SMALLEST, Floats

_MOST_HALVINGS = 24
"""The most halvings in each direction. The coefficients are then within rounding error of the
values."""
_MOST_NUMBERS = 2**20
"""The most numbers in the undecided pieces of one element. So many mean that its jacobian only
touches zero."""


@dataclass(frozen=True)
class _Polynomials:
    """Coefficients of the products of barycentric powers, without their multinomial factors.

    They are indexed by the exponents of the coordinates, and then by element. So a product of
    polynomials is a convolution.
    """

    terms: Floats

    def __add__(self, other: "_Polynomials") -> "_Polynomials":
        return _Polynomials(self.terms + other.terms)

    def __sub__(self, other: "_Polynomials") -> "_Polynomials":
        return _Polynomials(self.terms - other.terms)

    def __mul__(self, other: "_Polynomials") -> "_Polynomials":
        *sizes, count = other.terms.shape
        product = np.zeros((*np.add(self.terms.shape[:-1], sizes) - 1, count))
        for index in np.ndindex(self.terms.shape[:-1]):
            window = tuple(slice(i, i + size) for i, size in zip(index, sizes, strict=True))
            product[window] += self.terms[index] * other.terms
        return _Polynomials(product)


@functools.lru_cache(maxsize=32)
def _monomials(space: Space) -> tuple[Any, Floats]:
    """Where each basis function stands in `_Polynomials`, and its multinomial factor."""
    picks = np.indices([factor.ndofs for factor in space.factors]).reshape(len(space.factors), -1)
    pairs = list(zip(space.factors, picks, strict=True))
    exponents = np.hstack([factor.exponents()[pick, 1:] for factor, pick in pairs])
    return tuple(exponents.T), np.prod([f.multinomials()[pick] for f, pick in pairs], axis=0)[
        :, None
    ]


def _cube_shape(space: Space) -> list[int]:
    return [space.factors[index].degree + 1 for index, _ in space.directions()]


def _determinants(space: Space, nodes: Floats) -> tuple[Space, Floats]:
    """The jacobian's space, and ``(choices of coordinates, coefficients, elements)``."""
    count, _, ncoordinates = nodes.shape
    block = np.ascontiguousarray(nodes.T, float)
    block = block.reshape(ncoordinates, *(factor.ndofs for factor in space.factors), count)
    slopes = []
    for index, axis in space.directions():
        factor = space.factors[index]
        lower = factor.with_degree(factor.degree - 1)
        ahead, behind = (block.take(lower.raised()[i], index + 1) for i in (axis + 1, 0))
        slope_space = space.with_factor(index, lower)
        places, scales = _monomials(slope_space)
        terms = np.zeros((ncoordinates, *_cube_shape(slope_space), count))
        terms[:, *places] = (
            factor.degree * scales * (ahead - behind).reshape(ncoordinates, -1, count)
        )
        slopes.append([_Polynomials(part) for part in terms])
    result = jacobian_space(space)
    places, scales = _monomials(result)
    choices = itertools.combinations(range(ncoordinates), space.dim)
    parts = [determinant([[row[x] for x in choice] for row in slopes]) for choice in choices]
    return result, np.array([part.terms[places] / scales for part in parts])


def mean_jacobians(space: Space, nodes: Floats) -> Floats:
    """The mean jacobian of each element ``(nodes, coordinates)``; or NaN if it is flat, folded or
    not finite.

    A curve or a surface counts as folded if its shadow on its mean tangent plane is.
    """
    with np.errstate(all="ignore"):
        result, parts = _determinants(space, nodes)
        means = parts.mean(axis=1)
        mean = np.abs(means[0]) if len(parts) == 1 else np.hypot.reduce(means)
        coefficients = sum(part * (share / mean) for part, share in zip(parts, means, strict=True))
        valid = (mean >= SMALLEST) & (mean < np.inf)
        doubtful = np.flatnonzero(valid & ~(np.min(coefficients, axis=0) > 1e-6 * mean))
        if doubtful.size:
            relative = np.asarray(coefficients)[:, doubtful] / mean[doubtful]
            valid[doubtful] = _are_sound(space, nodes[doubtful], result, relative, mean[doubtful])
    return np.where(valid, mean, np.nan)


def _are_sound(
    space: Space, nodes: Floats, result: Space, coefficients: Floats, mean: Floats
) -> NDArray[np.bool_]:
    """Whether jacobians stay positive, whose coefficients are scaled to the mean 1."""
    # Rounding the coordinates may bend a straight angle by this much.
    size, reach = np.ptp(nodes, axis=1).max(axis=1), np.abs(nodes).max(axis=(1, 2))
    tolerance = np.minimum(64 * EPSILON * reach * size ** (space.dim - 1) / mean, 1e-6)
    sound = ~_is_pinched(space, nodes, tolerance) if max(space.degrees) == 1 else tolerance >= 0
    cubes = _on_cube(result, coefficients)
    for element in np.flatnonzero(sound & (coefficients.min(axis=0) < -tolerance)):
        sound[element] = sound[:element].all() and _stays_above(cubes[element], -tolerance[element])
    return sound


def _is_pinched(space: Space, corners: Floats, tolerance: Floats) -> NDArray[np.bool_]:
    """Whether the jacobian vanishes at a corner because faces lie on top of each other there.

    The corner's edges are then dependent with coefficients of both signs. At a straight angle the
    signs are equal, and an element with repeated corners is collapsed on purpose.
    """
    picks = np.indices([factor.ndofs for factor in space.factors]).reshape(len(space.factors), -1).T
    neighbours = np.nonzero((picks[:, None] != picks).sum(axis=2) == 1)[1].reshape(len(picks), -1)
    edges = corners[:, neighbours] - corners[:, :, None]
    repeated = (corners[:, :, None] == corners[:, None]).all(axis=3).sum(axis=(1, 2)) > len(picks)
    directions = np.nan_to_num(edges / np.linalg.norm(edges, axis=3, keepdims=True))
    vectors, values, _ = np.linalg.svd(directions.astype(float))
    null, flat = vectors[..., -1], values[..., -1] <= tolerance[:, None] * values[..., :-1].prod(-1)
    mixed = (null.min(axis=2) < -1e-3) & (null.max(axis=2) > 1e-3)
    return (flat & mixed & (values[..., :-1] > 1e-3).all(axis=2)).any(axis=1) & ~repeated


def _on_cube(space: Space, coefficients: Floats) -> Floats:
    """The polynomials in collapsed coordinates, as tensor products ``(elements, …)``."""
    block = coefficients.T.reshape(-1, *(factor.ndofs for factor in space.factors))
    for factor in space.factors:  # each goes from the front to the back
        block = np.moveaxis(
            _uncollapse(factor, np.moveaxis(block, 1, 0)), range(factor.dim), range(-factor.dim, 0)
        )
    return block


def _uncollapse(simplex: Simplex, coefficients: Floats) -> Floats:
    side = simplex.degree + 1
    cube = np.zeros((*[side] * simplex.dim, *coefficients.shape[1:]))
    cube[tuple(simplex.labels().T)] = coefficients
    for axis in range(simplex.dim - 1, 0, -1):
        for k, lines in enumerate(np.moveaxis(cube, (axis - 1, axis), (0, 1))):
            elevation = np.empty((side, k + 1))
            closed_forms.elevation_matrix(elevation)
            lines[...] = np.tensordot(elevation, lines[: k + 1], 1)
    return cube


def _stays_above(cube: Floats, floor: float) -> bool:
    pieces = cube[None]
    corners = np.ix_(*([0, size - 1] for size in cube.shape))
    axes = [axis + 1 for axis, size in enumerate(cube.shape) if size > 2]
    for axis in itertools.chain(axes * _MOST_HALVINGS, [0]):
        if pieces[:, *corners].min(initial=math.inf) < floor:  # those are values
            return False
        pieces = pieces[pieces.min(axis=tuple(range(1, pieces.ndim)), initial=math.inf) < floor]
        if not axis or not 0 < pieces.size <= _MOST_NUMBERS:
            break
        level, left, right = np.moveaxis(pieces, axis, 0), [], []
        while len(level):  # de Casteljau's algorithm
            left.append(level[0])
            right.append(level[-1])
            level = (level[:-1] + level[1:]) / 2
        pieces = np.concatenate([np.stack(half, axis) for half in (left, right[::-1])])
    return True
