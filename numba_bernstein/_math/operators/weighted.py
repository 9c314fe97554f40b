"""The weighted mass matrix ``Vᵀ diag(w * weight) V``: its plans, and the data that each reads.

With T the map from moments to an orthonormal basis and S the map from there to samples, its
inverse is ``Tᵀ A⁻¹ T``, where ``A = Sᵀ diag(weight) S`` is well conditioned.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._compiler.plan import Assembler, Plan, StoredSolve, cheapest, factor_layout, weighed
from ..._locks import lazy
from ..._types import EPSILON, Floats, Indices
from ..cells.orthonormal import Basis
from ..cells.rules import SpaceAtPoints
from ..cells.space import Space, row_products
from . import conjugate_gradients, relaxation

_MOST_SAMPLES = 2**23
"""Entries of S that are held at a time."""


@dataclass(frozen=True)
class WeightedMass:
    """In what follows, ``weights`` has a row for each element, and the signs of the rule's."""

    at: SpaceAtPoints

    @property
    def _basis(self) -> Basis:
        return Basis(self.at.space, nodal=True)

    @lazy
    def _samples(self) -> Floats:
        return np.ascontiguousarray(self.at.sampling(self._basis).plan.matrix())

    def matrices(self, weights: Floats) -> Floats:
        """A for each element. Each is a product of its own, so none depends on the batch."""
        npoints, ndofs = self.at.npoints, self.at.space.ndofs
        if npoints * ndofs <= _MOST_SAMPLES:
            return (self._samples.T * weights[:, None, :]) @ self._samples
        total = np.zeros((len(weights), ndofs, ndofs))
        for points in self._in_blocks(np.arange(npoints)):
            samples = self._samples_at(points)
            total += (samples.T * weights[:, None, points]) @ samples
        return total

    def leverage(self, points: Indices) -> float:
        """No polynomial has a greater share of its squared norm at these points of the rule."""
        return sum(np.square(self._samples_at(part)).sum() for part in self._in_blocks(points))

    def _in_blocks(self, points: Indices) -> list[Indices]:
        step = max(1, _MOST_SAMPLES // self.at.space.ndofs)
        return np.split(points, range(step, len(points), step))

    def _samples_at(self, points: Indices) -> Floats:
        """Those rows of S, as products over the cell's factors."""
        space = self.at.space
        places, weights = (part[points] for part in self.at.rule)
        rows = [
            Basis(Space((factor,)), nodal=True).from_moments().evaluate(factor.basis(own))
            for factor, own in zip(space.factors, space.split(places), strict=True)
        ]
        return np.sqrt(np.abs(weights))[:, None] * row_products(rows)

    def plans(self) -> dict[str, tuple[Callable[[], Plan], int]]:
        """How to build each plan, and the size of its data."""
        npoints, ndofs = self.at.npoints, self.at.space.ndofs
        return {
            "apply": (self.apply_plan, npoints),
            "divided": (self.divided_plan, npoints),
            "factored": (self.factored_plan, ndofs * (ndofs + 1) // 2),
            "iterative": (self.iterative_plan, npoints),
            "adjusted": (
                self.adjusted_plan,
                npoints + (0 if self.adjusted_is_exact else ndofs + 1),
            ),
        }

    def apply_plan(self) -> Plan:
        """Its data are the weights."""
        return weighed(self.at.values(power=0.5), np.arange(-self.at.npoints, 0))

    def divided_plan(self) -> Plan:
        """The weight-adjusted inverse ``M⁻¹ Vᵀ diag(w / weight) V M⁻¹``, on plain weights."""
        return weighed(self.at.moments_to_samples(), np.arange(-self.at.npoints, 0), divide=True)

    def factored_plan(self) -> Plan:
        inwards = self._basis.from_moments()
        if all(factor.dim > 1 for factor in self.at.space.factors):
            inwards = cheapest(inwards)  # as one matrix, a nodal basis would lose mass
        solve = StoredSolve(inwards.outputs)
        phases = [*inwards.phases, solve, *inwards.transposed().phases]
        return Plan(inwards.inputs, inwards.inputs, phases, solve.nentries)

    def factored_data(self, weights: Floats) -> Floats:
        """Raises `numpy.linalg.LinAlgError` if a matrix is not positive definite."""
        size = self.at.space.ndofs
        lower = np.linalg.cholesky(self.matrices(weights)).reshape(len(weights), -1)
        lower[:, :: size + 1] = 1 / lower[:, :: size + 1]
        return lower.take(self._factor_entries, axis=1)

    @lazy
    def _factor_entries(self) -> np.ndarray:
        rows, columns = factor_layout(self.at.space.ndofs)
        return rows * self.at.space.ndofs + columns

    def iterative_plan(self) -> Plan:
        """Its data are the weights."""
        if not relaxation.applies(self.at):
            return self._by_conjugate_gradients()
        assembler = Assembler(self.at.npoints)
        b = assembler.fresh(self.at.space.ndofs)
        to_samples = assembler.embed(self.at.moments_to_samples())
        assembler.assign([to_samples.inputs], np.positive, b)
        unsolved = relaxation.solve(assembler, self.at, assembler.data, assembler.run(to_samples))
        c = assembler.run(to_samples.transposed())

        with assembler.repeating(unsolved):
            rest = assembler.embed(self._by_conjugate_gradients())
            assembler.assign([rest.inputs], lambda own, b: np.where(own > 0, b, 0.0), unsolved, b)
            others = assembler.run(rest)
            assembler.assign(
                [c], lambda own, new, c: np.where(own > 0, new, c), unsolved, others, c
            )
        return assembler.plan(b, c)

    def _by_conjugate_gradients(self) -> Plan:
        assembler = Assembler(self.at.npoints)
        inwards = assembler.embed(self._basis.from_moments())
        # Rounding b alone costs ε √κ / 5. The cap keeps the mass of each element.
        tolerance = EPSILON * min(math.sqrt(self.at.space.condition_number()) / 8, 8)
        sampling = self.at.sampling(self._basis)
        conjugate_gradients.solve(
            assembler, sampling, assembler.data, assembler.run(inwards), tolerance
        )
        return assembler.plan(inwards.inputs, assembler.run(inwards.transposed()))

    @property
    def adjusted_is_exact(self) -> bool:
        return self.at.npoints == self.at.space.ndofs

    def adjusted_plan(self) -> Plan:
        """The weight-adjusted inverse on all but the element's mean, which is solved exactly.

        That conserves mass, keeps constants, and is still symmetric and positive definite.

        Its data are ``1 / weights``, and unless it is exact also ``m / Σ m`` and ``1 / Σ m``, where
        m holds the moments of the weight.
        """
        npoints, ndofs = self.at.npoints, self.at.space.ndofs
        assembler = Assembler(self.plans()["adjusted"][1])
        reciprocals, shares, scale = np.split(assembler.data, [npoints, npoints + ndofs])
        plan = assembler.embed(weighed(self.at.moments_to_samples(), reciprocals))
        if self.adjusted_is_exact:
            return plan
        mass = assembler.reduce(np.add, np.positive, plan.inputs)
        assembler.assign([plan.inputs], lambda b, m, s: b - m * s, plan.inputs, mass, shares)
        c = assembler.run(plan)
        mean = assembler.reduce(np.add, np.multiply, shares, c)
        shift = assembler.map(lambda mass, scale, mean: mass * scale - mean, mass, scale, mean)
        assembler.assign([c], np.add, c, shift)
        return assembler.plan(plan.inputs, c)

    def adjusted_data(self, weights: Floats) -> Floats:
        reciprocals = np.divide(1, weights, out=np.zeros_like(weights), where=weights != 0)
        if self.adjusted_is_exact:
            return reciprocals
        moments = (weights[:, None, :] @ self._weighted_basis)[:, 0]
        total = np.add.accumulate(moments, axis=1)[:, -1:]
        return np.hstack([reciprocals, moments / total, 1 / total])

    @lazy
    def _weighted_basis(self) -> Floats:
        points, weights = self.at.rule
        return np.abs(weights)[:, None] * self.at.space.basis(points)
