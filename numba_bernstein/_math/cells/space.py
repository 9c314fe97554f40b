"""The polynomials on a cell. Every cell is a product of simplices, in C order.

So every matrix is a Kronecker product, and every plan the `kronecker` of its factors' plans.
"""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._locks import lazy
from ..._types import Floats, Indices, Rule
from ..interval import quadrature
from .simplex import Simplex

Counts: TypeAlias = tuple[int, ...]
"""Quadrature points per direction, for each factor."""


@dataclass(frozen=True)
class Space:
    factors: tuple[Simplex, ...]

    def __hash__(self) -> int:
        return self._hash  # every call looks its operator up by its space

    @lazy
    def _hash(self) -> int:
        return hash(self.factors)

    @property
    def name(self) -> str:
        return "_".join(f"{factor.dim}d{factor.degree}" for factor in self.factors)

    @lazy
    def degrees(self) -> tuple[int, ...]:
        return tuple(factor.degree for factor in self.factors)

    @lazy
    def dim(self) -> int:
        return sum(factor.dim for factor in self.factors)

    @property
    def is_tensor(self) -> bool:
        """Whether the cell is a power of the interval."""
        return self.dim == len(self.factors)

    @lazy
    def ndofs(self) -> int:
        return math.prod(factor.ndofs for factor in self.factors)

    @property
    def volume(self) -> float:
        """Of the reference cell."""
        return 1 / math.prod(math.factorial(factor.dim) for factor in self.factors)

    @property
    def least_counts(self) -> Counts:
        """The shortest rule that integrates the mass matrix."""
        return tuple(degree + 1 for degree in self.degrees)

    def npoints(self, counts: Counts) -> int:
        return math.prod(count**factor.dim for factor, count in self.each(counts))

    def each(self, values: Iterable[int]) -> Iterator[tuple[Simplex, int]]:
        return zip(self.factors, values, strict=True)

    def with_degree(self, degree: int) -> "Space":
        return Space(tuple(factor.with_degree(degree) for factor in self.factors))

    def with_factor(self, index: int, factor: Simplex) -> "Space":
        return Space((*self.factors[:index], factor, *self.factors[index + 1 :]))

    def directions(self) -> list[tuple[int, int]]:
        """For each coordinate, the number of its factor and its axis there."""
        return [(i, axis) for i, factor in enumerate(self.factors) for axis in range(factor.dim)]

    def split(self, points: Floats) -> list[Floats]:
        """Each factor's coordinates, of points of shape ``(npoints, dim)``."""
        return np.split(points, np.cumsum([factor.dim for factor in self.factors])[:-1], axis=1)

    def multi_indices(self) -> Indices:
        """An interval's one index is the exponent of x."""
        parts = [f.labels() if f.dim == 1 else f.exponents() for f in self.factors]
        return quadrature.product_points(parts).astype(np.intp)  # type: ignore[arg-type]

    def lattice(self) -> Floats:
        """The equispaced points, one for each basis function."""
        return quadrature.product_points([factor.lattice()[:, 1:] for factor in self.factors])

    def corner_dofs(self) -> Indices:
        """The coefficients that are the values at the corners, in the order of those."""
        return self.with_degree(1).basis(self.lattice()).argmax(axis=0)

    def mass_matrix(self) -> Floats:
        return functools.reduce(np.kron, (factor.mass_matrix() for factor in self.factors))

    def condition_number(self) -> int:
        """κ₂ of the mass matrix, which is an integer on every cell."""
        return math.prod(factor.condition_number() for factor in self.factors)

    def basis(self, points: Floats) -> Floats:
        """``(npoints, ndofs)``."""
        return row_products(map(Simplex.basis, self.factors, self.split(points)))

    def gradients(self, points: Floats) -> Floats:
        """``(npoints, ndofs, dim)``."""
        parts = self.split(points)
        values = list(map(Simplex.basis, self.factors, parts))
        partials = [
            [*values[:i], self.factors[i].derivatives(parts[i], axis), *values[i + 1 :]]
            for i, axis in self.directions()
        ]
        return np.stack([row_products(factors) for factors in partials], axis=-1)

    def quadrature(self, counts: Counts) -> Rule:
        """Points of shape ``(npoints, dim)``, and weights."""
        return quadrature.product_rule([f.quadrature(count) for f, count in self.each(counts)])


def row_products(factors: Iterable[Floats]) -> Floats:
    def product(a: Floats, b: Floats) -> Floats:
        return (a[:, :, None] * b[:, None, :]).reshape(len(a), a.shape[1] * b.shape[1])

    return functools.reduce(product, factors)
