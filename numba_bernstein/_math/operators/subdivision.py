"""A cell's children: the same polynomial on each of them, and the nearest one on the whole."""

import math

import numpy as np

from ..._compiler.plan import Plan, compose, identity, kronecker, matrix_plan, nonzeros_plan
from ..._types import Floats, Indices
from ..cells.orthonormal import modes_plan
from ..cells.simplex import Simplex
from ..cells.space import Space
from ..interval import quadrature
from ..interval import steps as interval

_CHILDREN = {
    2: "00 01 02, 01 11 12, 02 12 22, 12 02 01",
    3: (
        "00 01 02 03, 01 11 12 13, 02 12 22 23, 03 13 23 33, "
        "01 02 03 13, 12 02 01 13, 02 03 13 23, 13 12 02 23"
    ),
}
"""Each child's corners, as the middles of pairs of its parent's.

A tetrahedron's are Bey's, whose descendants have at most three shapes. His two mirrored ones have
their corners 0 and 2 exchanged, which keeps that property.
"""


def restrictions(simplex: Simplex, at: float = 0.5) -> Floats:
    """``(children, ndofs, ndofs)``: from coefficients to each child's, by convex combinations."""
    if simplex.dim == 1:
        size = simplex.ndofs
        matrices = np.zeros((2, size, size))
        for k in range(size):  # de Casteljau's algorithm leaves them at the ends of its rows
            weights = interval.basis(k, np.array([at]))[0]
            matrices[0, k, : k + 1] = matrices[1, -1 - k, -1 - k :] = weights
        return matrices
    corners = np.eye(simplex.dim + 1)
    children = [
        np.array([corners[list(map(int, pair))].mean(axis=0) for pair in child.split()])
        for child in _CHILDREN[simplex.dim].split(",")
    ]
    return np.array([_blossoms(simplex, child) for child in children])


def _blossoms(simplex: Simplex, corners: Floats) -> Floats:
    """A child's coefficient is the blossom at its corners, each as often as its exponent."""
    matrix = np.ones((1, 1))
    for degree in range(simplex.degree):
        raised = simplex.with_degree(degree).raised()
        higher = np.zeros((simplex.with_degree(degree + 1).ndofs,) * 2)
        for rows, corner in zip(raised, corners, strict=True):
            block = np.zeros((len(rows), len(higher)))
            for columns, share in zip(raised, corner, strict=True):
                block[:, columns] += share * matrix
            higher[rows] = block
        matrix = higher
    return matrix


def _by_child(space: Space) -> Indices:
    """From a Kronecker product's order, with a child for each factor in turn, to children first."""
    shape = [n for factor in space.factors for n in (2**factor.dim, factor.ndofs)]
    axes = [*range(0, len(shape), 2), *range(1, len(shape), 2)]
    return np.arange(math.prod(shape)).reshape(shape).transpose(axes).ravel()


def _restriction_plan(simplex: Simplex, at: float) -> Plan:
    """To the children's distinct coefficients, and where each of theirs is among those."""
    matrix = restrictions(simplex, at).reshape(-1, simplex.ndofs)
    distinct, places = np.unique(matrix, axis=0, return_inverse=True)
    plan = matrix_plan(distinct) if simplex.dim == 1 else nonzeros_plan(distinct)
    return Plan(plan.inputs, plan.outputs[places.ravel()], plan.phases)


def _distinct(plan: Plan) -> tuple[Plan, Indices]:
    outputs, places = np.unique(plan.outputs, return_inverse=True)
    return Plan(plan.inputs, outputs, plan.phases), places


def hull_plan(space: Space, at: float = 0.5) -> Plan:
    """To the children's coefficients, each once. They are tighter bounds than the parent's."""
    return kronecker(_distinct(_restriction_plan(factor, at))[0] for factor in space.factors)


def subdivision_plan(space: Space, at: float = 0.5) -> Plan:
    """Children that share a face share its coefficients' slots, and so their bits."""
    parts, places = zip(*(_distinct(_restriction_plan(f, at)) for f in space.factors), strict=True)
    hull = kronecker(parts)
    outputs = hull.outputs.reshape([len(part.outputs) for part in parts])[np.ix_(*places)]
    return Plan(hull.inputs, outputs.ravel()[_by_child(space)], hull.phases)


def coarsening_plan(space: Space, at: float = 0.5) -> Plan:
    plan = kronecker(_coarsening(factor, at) for factor in space.factors)
    return Plan(plan.inputs[_by_child(space)], plan.outputs, plan.phases)


def _coarsening(simplex: Simplex, at: float) -> Plan:
    """The normal equations ``M c = Σ volume Rᵀ M child``, in the orthonormal basis of each side.

    There the middle factor has orthonormal rows, so no rounding is amplified before the last step.
    """
    space = Space((simplex,))
    nchildren = 2**simplex.dim
    to_modes = kronecker([identity(nchildren), modes_plan(space, 0.5)])
    overlaps = matrix_plan(np.hstack(list(_overlaps(simplex, at))))
    return compose(to_modes, overlaps, modes_plan(space, -0.5).transposed())


def _overlaps(simplex: Simplex, at: float) -> Floats:
    """``[child, i, j]``: the integral over the child of the parent's mode i times its mode j."""
    points, weights = simplex.quadrature(simplex.degree + 1)
    corners = restrictions(simplex.with_degree(1), at)[..., 1:]
    volumes = [at, 1 - at] if simplex.dim == 1 else [0.5**simplex.dim] * len(corners)
    own = _modes_at(simplex, points) * weights[:, None]
    linear = simplex.with_degree(1).basis(points)
    return np.array(
        [
            volume * _modes_at(simplex, linear @ child).T @ own
            for volume, child in zip(volumes, corners, strict=True)
        ]
    )


def _modes_at(simplex: Simplex, points: Floats) -> Floats:
    """``(points, modes)``. From Bernstein's basis they carry an error of ε √κ, like a solve."""
    if simplex.dim == 1:
        return quadrature.legendre(simplex.degree, points[:, 0])
    return modes_plan(Space((simplex,)), -0.5).evaluate(simplex.basis(points))
