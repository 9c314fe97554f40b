"""The interval and its powers. Every matrix is a Kronecker product, applied by direction."""

import functools
import math
from collections.abc import Callable, Iterable

import numpy as np

from .._plan.steps import Plan, Scale, Step, Sweep, multiply_by, weighted_plan
from .._types import Floats, Indices
from . import closed_forms as _closed_forms
from . import interval as _interval
from . import quadrature as _quadrature
from .space import Space, lines_along


class TensorSpace(Space):
    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(degree + 1 for degree in self.degrees)

    @property
    def ndofs(self) -> int:
        return math.prod(self.shape)

    def multi_indices(self) -> Indices:
        return np.array(list(np.ndindex(self.shape)))

    def mass_matrix(self) -> Floats:
        return functools.reduce(np.kron, map(_closed_forms.mass_matrix, self.degrees))

    def condition_number(self) -> int:
        return math.prod(math.comb(2 * degree + 1, degree) for degree in self.degrees)

    def basis(self, points: Floats) -> Floats:
        return _row_products(map(_interval.basis, self.degrees, points.T))

    def gradients(self, points: Floats) -> Floats:
        values = list(map(_interval.basis, self.degrees, points.T))
        slopes = list(map(_interval.basis_derivative, self.degrees, points.T))
        partials = [[*values[:i], slopes[i], *values[i + 1 :]] for i in range(self.dim)]
        return np.stack([_row_products(factors) for factors in partials], axis=-1)

    def quadrature(self, counts: tuple[int, ...]) -> tuple[Floats, Floats]:
        return _quadrature.product_rule([_quadrature.gauss(count) for count in counts])

    def solve_plan(self, method: str) -> Plan:
        return Plan(self.ndofs, self.ndofs, self._sweeps(_interval.SOLVES[method]))

    def apply_plan(self) -> Plan:
        # Not split into halves: sums of positive terms keep even the smallest moments accurate.
        sweeps = self._sweeps(lambda degree: [multiply_by(_closed_forms.mass_matrix(degree))])
        return Plan(self.ndofs, self.ndofs, sweeps)

    def weighted_plan(self) -> Plan:
        return weighted_plan(self.ndofs, self.npoints, self._sweeps(_interval.moments_to_samples))

    def modes_plan(self) -> Plan:
        def steps(degree: int) -> list[Step]:
            scale = Scale(_interval.mode_norms(degree), _interval.mode_positions(degree))
            return [*_interval.to_modes(_interval.eigenvectors(degree)), scale]

        return Plan(self.ndofs, self.ndofs, self._sweeps(steps))

    def coefficients(self, modes: Floats) -> Floats:
        matrices = [_interval.eigenvectors(n) / _interval.mode_norms(n) for n in self.degrees]
        return _kronecker_product(matrices, modes)

    def analyse(self, samples: Floats, counts: tuple[int, ...]) -> Floats:
        matrices = map(_quadrature.modes_at_points, self.degrees, counts)
        return _kronecker_product([matrix.T for matrix in matrices], samples)

    def synthesise(self, modes: Floats, counts: tuple[int, ...]) -> Floats:
        """From rows of modes to samples."""
        matrices = map(_quadrature.modes_at_points, self.degrees, counts)
        return _kronecker_product(list(matrices), modes)

    def integrate(self, values: Floats, counts: tuple[int, ...]) -> Floats:
        rules = zip(self.degrees, map(_quadrature.gauss, counts), strict=True)
        return _kronecker_product([_interval.basis(n, x).T * w for n, (x, w) in rules], values)

    def _sweeps(self, steps: Callable[[int], list[Step]]) -> list[Sweep]:
        return [
            Sweep(lines_along(self.shape, axis), steps(degree))
            for axis, degree in enumerate(self.degrees)
        ]


def _row_products(factors: Iterable[Floats]) -> Floats:
    def product(a: Floats, b: Floats) -> Floats:
        return (a[:, :, None] * b[:, None, :]).reshape(len(a), a.shape[1] * b.shape[1])

    return functools.reduce(product, factors)


def _kronecker_product(matrices: list[Floats], rows: Floats) -> Floats:
    """Multiply each row by the Kronecker product of ``matrices``, without forming it."""
    block = rows.reshape(len(rows), *(matrix.shape[1] for matrix in matrices))
    for matrix in matrices:
        block = np.tensordot(block, matrix, axes=(1, 1))
    return block.reshape(len(rows), math.prod(block.shape[1:]))
