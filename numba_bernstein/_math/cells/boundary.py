"""The faces of the reference cell, and the plans between their traces and their points.

A face is where one barycentric coordinate of one factor vanishes. The coefficients whose exponent
of it is zero are the *trace*: a polynomial on the face, in the face's own Bernstein basis.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..._compiler.plan import Plan, compose, identity, kronecker, side_by_side, sparse_plan
from ..._locks import lazy
from ..._types import Floats, Indices
from .rules import ProductRule
from .simplex import Simplex
from .space import Counts, Space
from .symmetric import SymmetricRule


@dataclass(frozen=True)
class CellFace:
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
        return CellFace(self.cell.with_degree(1), self.factor, self.vanishing).dofs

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

    def corner_weights(self, points: Floats | None = None) -> Floats:
        """The combination of `corners` at which each point of the face lies; by default, `dofs`."""
        if not self.space.dim:
            return np.ones((1, 1))
        own = self.own_space
        return own.with_degree(1).basis(own.lattice() if points is None else points)

    def mean_across(self) -> tuple[Indices, Plan]:
        """The trace that holds the means along the lines to the opposite corner or face.

        The plan takes the cell's coefficients in the given order, and is the same for all faces of
        one shape. Each layer of them counts alike, elevated to the face's degree.
        """
        own = self.cell.factors[self.factor]
        shape = [factor.ndofs for factor in self.cell.factors]
        numbers = np.arange(self.cell.ndofs).reshape(shape)
        depths = own.exponents()[:, self.vanishing]
        along = np.delete(own.exponents(), self.vanishing, axis=1)
        binomials = np.vectorize(math.comb, otypes=[float])
        before, after = (
            np.eye(math.prod(shape[: self.factor])),
            np.eye(math.prod(shape[self.factor + 1 :])),
        )
        order, blocks = [], []
        for depth in range(own.degree + 1):
            order.append(numbers.compress(depths == depth, self.factor).ravel())
            products = binomials(along[depths == 0, None], along[depths == depth]).prod(axis=-1)
            elevation = products / math.comb(own.degree, depth)
            blocks.append(np.kron(np.kron(before, elevation), after))
        matrix = np.hstack(blocks) / (own.degree + 1)
        rows, columns = np.nonzero(matrix)
        return np.concatenate(order), sparse_plan(
            matrix.shape, rows, columns, matrix[rows, columns]
        )

    @property
    def own_space(self) -> Space:
        """Without the factors that are points."""
        return Space(tuple(factor for factor in self.space.factors if factor.dim))


def faces(space: Space) -> list[CellFace]:
    """Factor by factor: an interval's ends at 0 and 1, a simplex's faces opposite each corner."""
    return [
        CellFace(space, index, vanishing)
        for index, factor in enumerate(space.factors)
        for vanishing in ((1, 0) if factor.dim == 1 else range(factor.dim + 1))
    ]


@dataclass(frozen=True)
class FaceRules:
    """A rule on each face, with ``counts`` points in each direction of the cell."""

    space: Space
    counts: Counts
    symmetric: bool = False

    @lazy
    def faces(self) -> list[CellFace]:
        return faces(self.space)

    @lazy
    def rules(self) -> list[ProductRule]:
        def on(face: CellFace) -> ProductRule:
            counts = tuple(count for factor, count in face.space.each(self.counts) if factor.dim)
            triangular = len(face.corners) == 3
            return (SymmetricRule if self.symmetric and triangular else ProductRule)(
                face.own_space, counts
            )

        return [on(face) for face in self.faces]

    @property
    def sizes(self) -> list[int]:
        return [rule.npoints for rule in self.rules]

    def corner_weights(self) -> list[Floats]:
        if self.space.dim == 1:
            return [face.corner_weights() for face in self.faces]
        return [f.corner_weights(at.rule[0]) for f, at in zip(self.faces, self.rules, strict=True)]

    def points(self) -> Floats:
        """In the coordinates of the cell."""
        corners = self.space.with_degree(1).lattice()
        parts = []
        for face, weights in zip(self.faces, self.corner_weights(), strict=True):
            own = corners[face.corners]  # from the first, so that a constant coordinate is exact
            parts.append(own[0] + weights @ (own - own[0]))
        return np.vstack(parts)

    def weights(self) -> Floats:
        """On the reference cell's boundary."""
        if self.space.dim == 1:
            return np.ones(2)
        return np.concatenate(
            [f.measure * at.rule[1] for f, at in zip(self.faces, self.rules, strict=True)]
        )

    def values_plan(self, power: float = 0) -> Plan:
        return side_by_side(
            kronecker([identity(len(list(alike))), at.values(power)])
            for at, alike in itertools.groupby(self.rules)
        )

    def moments_plan(self) -> Plan:
        rows = np.concatenate([face.dofs for face in self.faces])
        measures = np.concatenate([np.full(len(face.dofs), face.measure) for face in self.faces])
        lift = sparse_plan((self.space.ndofs, len(rows)), rows, np.arange(len(rows)), measures)
        return compose(self.values_plan(power=1).transposed(), lift)
