"""The Bernstein basis on a point, an interval, a triangle or a tetrahedron.

A basis function has barycentric exponents α. Its *label* is their tail sums
``t_i = α_{i+1} + … + α_d``, so that ``n ≥ t_0 ≥ … ≥ t_{d-1} ≥ 0``. The lexicographic order of the
labels is the order of the basis, and does not depend on the degree.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..._types import Exact, Floats, Indices, Rule
from ..interval import closed_forms, quadrature
from ..interval import steps as interval


@dataclass(frozen=True)
class Simplex:
    degree: int
    dim: int

    @property
    def ndofs(self) -> int:
        return math.comb(self.degree + self.dim, self.dim)

    def with_degree(self, degree: int) -> "Simplex":
        return Simplex(degree, self.dim)

    def labels(self) -> Indices:
        rising = itertools.combinations_with_replacement(range(self.degree + 1), self.dim)
        return np.array(sorted(label[::-1] for label in rising), np.intp)

    def exponents(self) -> Indices:
        return -np.diff(self.labels(), axis=1, prepend=self.degree, append=0)

    def raised(self) -> Indices:
        """``[i, a]`` is the number, one degree higher, of the function with exponents α_a + e_i."""
        return _raised(self).copy()

    def multinomials(self) -> Floats:
        factorials = np.array([math.factorial(i) for i in range(self.degree + 1)], dtype=object)
        return (factorials[-1] // factorials[self.exponents()].prod(axis=1)).astype(float)

    def lattice(self) -> Floats:
        """The points α / n, in barycentric coordinates. At degree 0, the centroid."""
        if self.degree == 0:
            return np.full((1, self.dim + 1), 1 / (self.dim + 1))
        return self.exponents() / self.degree

    def mass_quotient(self) -> tuple[Exact, int]:
        """``M[α, β] = C(α + β, α) (n!)² / (2n + d)!``, as Python integers."""
        n = self.degree
        table = np.array([[math.comb(a + b, a) for a in range(n + 1)] for b in range(n + 1)])
        numerators = math.prod(table[np.ix_(column, column)] for column in self.exponents().T)
        _, divisor = closed_forms.eigenvalue_quotients(n, self.dim)
        return np.asarray(numerators, object), divisor

    def mass_matrix(self) -> Floats:
        if self.dim == 1:
            return closed_forms.mass_matrix(self.degree)
        numerators, denominator = self.mass_quotient()
        return (numerators / denominator).astype(float)

    def condition_number(self) -> int:
        return math.comb(2 * self.degree + self.dim, self.degree)

    def basis(self, points: Floats) -> Floats:
        if self.dim == 1:
            return interval.basis(self.degree, points[:, 0])
        multinomials, exponents = _tables(self)
        powers = np.ones((self.degree + 1, self.dim + 1, len(points)))
        if self.degree:
            powers[1, 0], powers[1, 1:] = 1 - points.sum(axis=1), points.T
        for power in range(2, self.degree + 1):
            np.multiply(powers[power // 2], powers[(power + 1) // 2], out=powers[power])
        values = multinomials[:, None] * powers[exponents[:, 0], 0]
        for axis in range(1, self.dim + 1):
            values *= powers[exponents[:, axis], axis]
        return np.ascontiguousarray(values.T)

    def derivatives(self, points: Floats, axis: int) -> Floats:
        """``∂_i B_α = n (B_{α - e_i} - B_{α - e_0})``, in the basis of one degree lower."""
        result = np.zeros((len(points), self.ndofs))
        if self.degree:
            lower = self.with_degree(self.degree - 1)
            values, raised = lower.basis(points), lower.raised()
            result[:, raised[axis + 1]] += values
            result[:, raised[0]] -= values
        return self.degree * result

    def line_rule(self, axis: int, count: int) -> Rule:
        """The Gauss–Jacobi rule of one collapsed coordinate."""
        return quadrature.gauss(count, self.dim - 1 - axis)

    def quadrature(self, count: int) -> Rule:
        """The cube's point (r, s, t) collapses to ``r (1 - s, s (1 - t), s t)``."""
        cube, weights = quadrature.product_rule([self.line_rule(i, count) for i in range(self.dim)])
        points = np.cumprod(cube, axis=1)
        points[:, :-1] *= 1 - cube[:, 1:]
        return points, weights


# On a few points or elements, making these tables would take most of the time.


@functools.lru_cache(maxsize=256)
def _tables(simplex: Simplex) -> tuple[Floats, Indices]:
    return simplex.multinomials(), simplex.exponents()


@functools.lru_cache(maxsize=256)
def _raised(simplex: Simplex) -> Indices:
    higher = simplex.with_degree(simplex.degree + 1)
    number = {tuple(t): a for a, t in enumerate(higher.labels())}
    shifts = np.tri(simplex.dim + 1, simplex.dim, -1, np.intp)
    return np.array([[number[tuple(t)] for t in simplex.labels() + shift] for shift in shifts])
