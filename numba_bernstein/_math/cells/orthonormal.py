"""L²-orthonormal bases, in which a weighted mass matrix is as well conditioned as its weight.

*Modes* are coefficients in the basis that diagonalises the mass matrix. *Samples* are values at
the points of a rule, times the roots of its weights, so that modes and samples are related by an
orthogonal map. On an interval the samples of the shortest rule are themselves coefficients in an
orthonormal basis, the *nodal* one, where a weighted mass matrix is nearly diagonal.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._compiler.plan import (
    Multiply,
    Phase,
    Plan,
    Scale,
    Step,
    Sweep,
    cheapest,
    compose,
    identity,
    kronecker,
    line_plan,
    multiply_by,
)
from ..._types import Floats, Indices
from ..interval import closed_forms, quadrature
from ..interval import steps as interval
from . import factored
from .simplex import Simplex
from .space import Counts, Space


def modes_plan(space: Space, power: float) -> Plan:
    """``Λ^power Qᵀ``: to modes from coefficients at the power ½, and from moments at -½."""
    return kronecker(_to_modes(factor, power) for factor in space.factors)


@dataclass(frozen=True)
class Basis:
    """The modal basis, or with ``nodal`` the nodal one on each factor that is an interval."""

    space: Space
    nodal: bool

    def from_moments(self) -> Plan:
        """Its transpose leads from this basis to Bernstein coefficients."""
        return kronecker(map(self._from_moments, self.space.factors))

    def to_samples(self, counts: Counts, squared: bool = False) -> Plan:
        """With ``squared``, the matrix that has the squares of this one's entries."""
        return kronecker(self._to_samples(f, n, squared) for f, n in self.space.each(counts))

    def from_modes(self) -> Plan:
        """An orthogonal map."""
        modal = replace(self, nodal=False)
        return kronecker(
            modal._to_samples(f, f.ndofs, False) if self.nodal and f.dim == 1 else identity(f.ndofs)
            for f in self.space.factors
        )

    def moments_to_samples(self, counts: Counts) -> Plan:
        return kronecker(
            compose(self._from_moments(factor), self._to_samples(factor, count, False))
            for factor, count in self.space.each(counts)
        )

    def _from_moments(self, simplex: Simplex) -> Plan:
        if self.nodal and simplex.dim == 1:
            return line_plan(
                simplex.ndofs, simplex.ndofs, interval.moments_to_samples(simplex.degree)
            )
        return _to_modes(simplex, -0.5)

    def _to_samples(self, simplex: Simplex, count: int, squared: bool) -> Plan:
        if simplex.dim > 1:
            return cheapest(_collapsed_samples(simplex, count, squared))
        matrix = quadrature.modes_at_points(simplex.degree, count)
        if self.nodal:
            if count == simplex.ndofs:
                return identity(count)
            matrix = matrix @ quadrature.modes_at_points(simplex.degree, simplex.ndofs).T
        return line_plan(simplex.ndofs, count, interval.mirrored(matrix**2 if squared else matrix))


def _to_modes(simplex: Simplex, power: float) -> Plan:
    degree = simplex.degree
    scales = closed_forms.eigenvalues(degree, simplex.dim) ** power
    if simplex.dim == 1:
        positions = interval.mode_positions(degree)
        steps = [*interval.to_modes(interval.eigenvectors(degree)), Scale(scales, positions)]
        return replace(line_plan(degree + 1, degree + 1, steps), outputs=positions)
    return factored.around(
        simplex,
        lambda k: [multiply_by(scales[k:, None] * factored.outer_transform(simplex, k))],
        None,
    )


def _collapsed_samples(simplex: Simplex, count: int, squared: bool) -> Plan:
    """From modes to samples, a direction at a time, in a cube of slots after the modes'.

    In collapsed coordinates a mode is a product of one Jacobi polynomial per direction.
    """
    degree, dim = simplex.degree, simplex.dim
    cube = simplex.ndofs + np.arange(count**dim).reshape((count,) * dim)
    phases: list[Phase] = []

    def matrix(axis: int, k: int) -> Floats:
        return quadrature.modes_at_points(degree - k, count, dim - 1 - axis, k) ** (1 + squared)

    def sample(axis: int, k: int, first: int) -> list[Step]:
        inputs: Indices = first + np.arange(degree - k + 1)
        return [Multiply(matrix(axis, k), inputs, np.arange(count))]

    for (k, _), lines in factored.lines(simplex, 0).items():
        targets = cube[:, k].reshape(count, -1).T[: len(lines)]
        phases.append(Sweep(np.hstack([targets, lines]), sample(0, k, count)))
    if dim == 3:
        phases += [Sweep(cube[:, :, k], sample(1, k, k)) for k in range(degree + 1)]
    phases.append(Sweep(cube.reshape(-1, count), interval.mirrored(matrix(dim - 1, 0))))
    return Plan(np.arange(simplex.ndofs), cube.ravel(), phases)
