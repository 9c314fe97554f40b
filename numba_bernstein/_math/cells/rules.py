"""A quadrature rule as the operators see it: ours by its factors, and any other as a matrix."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._compiler.plan import Plan, cheapest, compose, matrix_plan
from ..._locks import lazy
from ..._types import Floats, Rule
from . import at_points
from .orthonormal import Basis
from .space import Counts, Space


class Sampling(NamedTuple):
    """From an orthonormal basis to samples, and the same matrix with its entries squared."""

    plan: Plan
    squares: Plan


class SpaceAtPoints(ABC):
    """A space with a rule. Equal names mean equal operators."""

    space: Space
    name: str
    rule: Rule
    """With points of shape ``(npoints, dim)``."""
    signs: Floats
    """Of the rule's weights: samples carry the roots of their magnitudes."""

    @property
    def npoints(self) -> int:
        return len(self.signs)

    def is_exact(self, degrees: tuple[int, ...]) -> bool:
        """Whether it integrates the polynomials of these degrees, one for each factor."""
        space = Space(tuple(f.with_degree(max(n, 0)) for f, n in self.space.each(degrees)))
        points, weights = self.rule
        return np.allclose(weights @ space.basis(points), space.volume / space.ndofs, 1e-10, 0)

    @abstractmethod
    def values(self, power: float = 0) -> Plan:
        """Times a ``power`` of the weights: samples at ½, and at 1 the transpose gives moments."""

    @abstractmethod
    def gradients(self, power: float = 0) -> Plan: ...

    @abstractmethod
    def sampling(self, basis: Basis) -> Sampling: ...

    @abstractmethod
    def moments_to_samples(self) -> Plan:
        """Samples of the polynomial that has the given moments under this rule."""


@dataclass(frozen=True)
class ProductRule(SpaceAtPoints):
    space: Space
    counts: Counts

    @property
    def name(self) -> str:  # type: ignore[override]
        return "_".join(map(str, (self.space.name, "at", *self.counts)))

    @lazy
    def rule(self) -> Rule:
        return self.space.quadrature(self.counts)

    @lazy
    def signs(self) -> Floats:
        return np.ones(self.space.npoints(self.counts))

    def is_exact(self, degrees: tuple[int, ...]) -> bool:
        return all(n < 2 * count for n, count in zip(degrees, self.counts, strict=True))

    def values(self, power: float = 0) -> Plan:
        return cheapest(at_points.values_plan(self.space, self.counts, power))

    def gradients(self, power: float = 0) -> Plan:
        return at_points.gradients_plan(self.space, self.counts, power)

    def sampling(self, basis: Basis) -> Sampling:
        return Sampling(basis.to_samples(self.counts), basis.to_samples(self.counts, squared=True))

    def moments_to_samples(self) -> Plan:
        return Basis(self.space, nodal=True).moments_to_samples(self.counts)


@dataclass(unsafe_hash=True, init=False)
class AnyRule(SpaceAtPoints):
    name: str

    def __init__(self, space: Space, points: Floats, weights: Floats) -> None:
        self.space, self.rule, self.signs = (
            space,
            (points, weights),
            np.where(weights < 0, -1.0, 1.0),
        )
        digest = hashlib.sha256(points.tobytes() + weights.tobytes()).hexdigest()[:24]
        self.name = f"{space.name}_at_{digest}"

    def values(self, power: float = 0) -> Plan:
        return matrix_plan(self.space.basis(self.rule[0]) * self._weights(power))

    def gradients(self, power: float = 0) -> Plan:
        table = self.space.gradients(self.rule[0]).transpose(2, 0, 1) * self._weights(power)
        return matrix_plan(table.reshape(-1, self.space.ndofs))

    def sampling(self, basis: Basis) -> Sampling:
        matrix = self._samples(basis)
        return Sampling(matrix_plan(matrix), matrix_plan(matrix**2))

    def moments_to_samples(self) -> Plan:
        basis = Basis(self.space, nodal=True)
        samples = self._samples(basis)
        # The identity, unless the rule is too short to be exact, as Gauss–Lobatto's is.
        eigenvalues, vectors = np.linalg.eigh(samples.T * self.signs @ samples)
        return compose(
            basis.from_moments(), matrix_plan(samples @ (vectors / eigenvalues) @ vectors.T)
        )

    def _samples(self, basis: Basis) -> Floats:
        return self._weights(0.5) * basis.from_moments().evaluate(self.space.basis(self.rule[0]))

    def _weights(self, power: float) -> Floats:
        weights = self.rule[1][:, None]
        return weights if power == 1 else np.abs(weights) ** power
