"""The faces of the reference cell, and the plans between their traces and their points.

A face is where one barycentric coordinate of one factor vanishes. The coefficients whose exponent
of it is zero are the *trace*: a polynomial on the face, in the face's own Bernstein basis.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from .._plan import Plan, compose, identity, kronecker, side_by_side, sparse_plan
from .._types import Floats, Indices
from .quadrature import product_points
from .rules import ProductRule
from .simplex import Simplex
from .space import Counts, Space


@dataclass(frozen=True)
class Face:
    cell: Space
    factor: int
    vanishing: int
    """The barycentric coordinate."""

    @property
    def space(self) -> Space:
        """Where the factor was an interval, it is now a point."""
        old = self.cell.factors[self.factor]
        return self.cell.with_factor(self.factor, Simplex(old.degree, old.dim - 1))

    @property
    def dofs(self) -> Indices:
        shape = [factor.ndofs for factor in self.cell.factors]
        kept = self.cell.factors[self.factor].exponents()[:, self.vanishing] == 0
        return np.arange(self.cell.ndofs).reshape(shape).compress(kept, self.factor).ravel()

    @property
    def corners(self) -> Indices:
        return Face(self.cell.with_degree(1), self.factor, self.vanishing).dofs

    @property
    def measure(self) -> float:
        """Over that of its own reference cell."""
        return math.sqrt(self.cell.factors[self.factor].dim) if self.vanishing == 0 else 1.0

    @property
    def normal(self) -> Floats:
        """Outward, and of length 1."""
        index, axis = np.transpose(self.cell.directions())
        inward = -1.0 if self.vanishing == 0 else axis == self.vanishing - 1
        return 0.0 - (index == self.factor) * inward / self.measure

    def points(self, counts: Counts) -> Floats:
        """Its quadrature points, in the coordinates of the cell."""
        parts = []
        for i, (factor, count) in enumerate(self.space.each(counts)):
            points = factor.quadrature(count)[0] if factor.dim else np.empty((1, 0))
            if i == self.factor:
                barycentric = np.column_stack([1 - points.sum(axis=1), points])
                points = np.insert(barycentric, self.vanishing, 0.0, axis=1)[:, 1:]
            parts.append(points)
        return product_points(parts)

    def corner_weights(self) -> Floats:
        """For each of `dofs`, the combination of `corners` at which its lattice point lies."""
        weights: Floats = np.ones((1, 1))
        for factor in self.space.factors:
            weights = np.kron(weights, factor.lattice())
        return weights


def faces(space: Space) -> list[Face]:
    """Factor by factor: an interval's ends at 0 and 1, a simplex's faces opposite each corner."""
    return [
        Face(space, index, vanishing)
        for index, factor in enumerate(space.factors)
        for vanishing in ((1, 0) if factor.dim == 1 else range(factor.dim + 1))
    ]


def face_values_plan(space: Space, counts: Counts, power: float = 0) -> Plan:
    def rule(face: Face) -> ProductRule:
        kept = [(factor, count) for factor, count in face.space.each(counts) if factor.dim]
        return ProductRule(Space(tuple(f for f, _ in kept)), tuple(count for _, count in kept))

    return side_by_side(
        kronecker([identity(len(list(alike))), at.values(power)])
        for at, alike in itertools.groupby(faces(space), rule)
    )


def face_moments_plan(space: Space, counts: Counts) -> Plan:
    rows = np.concatenate([face.dofs for face in faces(space)])
    measures = np.concatenate([np.full(len(face.dofs), face.measure) for face in faces(space)])
    lift = sparse_plan((space.ndofs, len(rows)), rows, np.arange(len(rows)), measures)
    return compose(face_values_plan(space, counts, power=1).transposed(), lift)
