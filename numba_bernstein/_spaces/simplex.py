"""Triangles and tetrahedra, where Q is a product of ``dim`` sparse orthogonal stages.

Label a coefficient by its tail sums ``t_i = α_{i+1} + … + α_d``, so that
``n ≥ t_0 ≥ … ≥ t_{d-1} ≥ 0`` and their lexicographic order is the order of the basis.
The stage for direction i, innermost first, takes each line on which only t_i varies and
replaces it by its Hahn transform. After that t_i is the degree of a mode on the simplex
of the directions from i on. In the end the eigenvalue of a slot depends on t_0 alone.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from .._plan.steps import (
    Multiply,
    Plan,
    Scale,
    Step,
    Sweep,
    line_plan,
    multiply_by,
    sandwich,
    substitutions,
    transposed,
    weighted_plan,
)
from .._types import Array, Floats, Indices
from . import closed_forms as _closed_forms
from . import hahn as _hahn
from . import interval as _interval
from . import quadrature as _quadrature
from .space import Space

_DENSE_NDOFS = 10
"""Up to here a dense matrix takes no more instructions than the stages."""


class SimplexSpace(Space):
    @property
    def degree(self) -> int:
        return self.degrees[0]

    @property
    def ndofs(self) -> int:
        return math.comb(self.degree + self.dim, self.dim)

    def multi_indices(self) -> Indices:
        tails = np.array(self._labels())
        return -np.diff(tails, axis=1, prepend=self.degree, append=0)

    def mass_matrix(self) -> Floats:
        numerators, denominator = self._mass_quotient()
        return (numerators / denominator).astype(float)

    def condition_number(self) -> int:
        return math.comb(2 * self.degree + self.dim, self.degree)

    def basis(self, points: Floats) -> Floats:
        exponents = self.multi_indices()
        factorials = np.array([math.factorial(i) for i in range(self.degree + 1)], dtype=object)
        values = (factorials[-1] // factorials[exponents].prod(axis=1)).astype(float)
        for coordinate, powers in zip(
            [1 - points.sum(axis=1), *points.T], exponents.T, strict=True
        ):
            values = values * (coordinate[:, None] ** np.arange(self.degree + 1))[:, powers]
        return values

    def gradients(self, points: Floats) -> Floats:
        """``∂_i B_α = n (B_{α - e_i} - B_{α - e_0})``, in the basis of one degree lower."""
        result = np.zeros((len(points), self.ndofs, self.dim))
        if self.degree == 0:
            return result
        lower = SimplexSpace((self.degree - 1,) * self.dim)
        values = self.degree * lower.basis(points)
        slot = {tuple(alpha): i for i, alpha in enumerate(self.multi_indices())}
        raised = [
            [slot[tuple(alpha)] for alpha in lower.multi_indices() + unit]
            for unit in np.eye(self.dim + 1, dtype=int)
        ]
        for axis in range(self.dim):
            result[:, raised[axis + 1], axis] += values
            result[:, raised[0], axis] -= values
        return result

    def quadrature(self, counts: tuple[int, ...]) -> tuple[Floats, Floats]:
        """The cube's point (r, s, t) collapses to ``r (1 - s, s (1 - t), s t)``."""
        rules = [_quadrature.gauss(count, self.dim - 1 - i) for i, count in enumerate(counts)]
        cube, weights = _quadrature.product_rule(rules)
        points = np.cumprod(cube, axis=1)
        points[:, :-1] *= 1 - cube[:, 1:]
        return points, weights

    def solve_plan(self, method: str) -> Plan:
        numerators, divisor = _closed_forms.eigenvalue_quotients(self.degree, self.dim)
        if method == "spectral":
            return self._spectral_plan((divisor / numerators).astype(float))
        if self.ndofs <= _DENSE_NDOFS:
            steps = substitutions(*_hahn.dense_factors(*self._mass_quotient()))
            return line_plan(self.ndofs, self.ndofs, steps)
        # The inner stages leave M block diagonal, and a block's factors cost half of its Q.
        return self._around(
            lambda k: substitutions(*_hahn.factors(self._beta(0, k), numerators[k:], divisor))
        )

    def apply_plan(self) -> Plan:
        if self.ndofs <= _DENSE_NDOFS:
            return line_plan(self.ndofs, self.ndofs, [multiply_by(self.mass_matrix())])
        return self._spectral_plan(_closed_forms.eigenvalues(self.degree, self.dim))

    def weighted_plan(self) -> Plan:
        """``Q Λ^-½ Pᵀ diag(1 / weight) P Λ^-½ Qᵀ``, where P samples the modes."""
        to_samples = self._to_modes(-0.5) + self._sampling(self.degree + 1)
        return weighted_plan(self.ndofs, self.npoints, to_samples)

    def modes_plan(self) -> Plan:
        return Plan(self.ndofs, self.ndofs, self._to_modes(0.5))

    def coefficients(self, modes: Floats) -> Floats:
        return Plan(self.ndofs, self.ndofs, transposed(self._to_modes(-0.5))).evaluate(modes)

    def analyse(self, samples: Floats, counts: tuple[int, ...]) -> Floats:
        padded = np.hstack([np.zeros((len(samples), self.ndofs)), samples])
        sweeps = transposed(self._sampling(counts[0]))
        return Plan(padded.shape[1], self.ndofs, sweeps).evaluate(padded)

    def integrate(self, values: Floats, counts: tuple[int, ...]) -> Floats:
        points, weights = self.quadrature(counts)
        parts = (slice(start, start + 1024) for start in range(0, len(points), 1024))
        return np.sum([(values[:, p] * weights[p]) @ self.basis(points[p]) for p in parts], axis=0)

    def _labels(self) -> list[tuple[int, ...]]:
        rising = itertools.combinations_with_replacement(range(self.degree + 1), self.dim)
        return sorted(label[::-1] for label in rising)

    def _mass_quotient(self) -> tuple[Array, int]:
        """``M[α, β] = C(α + β, α) (n!)² / (2n + d)!``, as Python integers."""
        n = self.degree
        table = np.array([[math.comb(a + b, a) for a in range(n + 1)] for b in range(n + 1)])
        numerators = math.prod(table[np.ix_(column, column)] for column in self.multi_indices().T)
        _, divisor = _closed_forms.eigenvalue_quotients(n, self.dim)
        return np.asarray(numerators, object), divisor

    def _beta(self, axis: int, inner_degree: int) -> int:
        return 2 * inner_degree + self.dim - 1 - axis

    def _lines(self, axis: int) -> dict[tuple[int, int], Indices]:
        """The lines along t_axis, grouped by the range ``(t_{axis+1}, t_{axis-1})`` they span.

        The innermost stage leaves its modes in the order of `_interval.mode_positions`,
        which is where the other stages look for them.
        """
        labels = self._labels()
        slots = dict(zip(labels, range(self.ndofs), strict=True))
        groups: dict[tuple[int, int], dict[tuple[int, ...], list[int]]] = defaultdict(dict)
        for label in labels:
            bounds = (self.degree, *label, 0)
            if axis < self.dim - 1:
                slot = slots[*label[:-1], _interval.mode_positions(label[-2])[label[-1]]]
            else:
                slot = slots[label]
            others = label[:axis] + label[axis + 1 :]
            groups[bounds[axis + 2], bounds[axis]].setdefault(others, []).append(slot)
        return {span: np.array(list(lines.values())) for span, lines in groups.items()}

    def _inner_stages(self) -> list[Sweep]:
        sweeps = []
        for axis in range(self.dim - 1, 0, -1):
            for (low, high), lines in self._lines(axis).items():
                if high > low:
                    hahn = _hahn.matrix(high - low + 1, self._beta(axis, low))
                    if axis == self.dim - 1:  # symmetric, as on the interval
                        sweeps.append(Sweep(lines, _interval.to_modes(hahn)))
                    else:
                        sweeps.append(Sweep(lines, [multiply_by(hahn.T)]))
        return sweeps

    def _outer_stage(self, steps: Callable[[int], list[Step]]) -> list[Sweep]:
        return [Sweep(lines, steps(k)) for (k, _), lines in self._lines(0).items()]

    def _outer_transform(self, k: int) -> Floats:
        return _hahn.matrix(self.degree - k + 1, self._beta(0, k)).T

    def _around(self, steps: Callable[[int], list[Step]]) -> Plan:
        """``steps(k)`` on each line of inner modes of degree k, between the inner stages."""
        inner = self._inner_stages()
        return Plan(self.ndofs, self.ndofs, [*inner, *self._outer_stage(steps), *transposed(inner)])

    def _spectral_plan(self, spectrum: Floats) -> Plan:
        def steps(k: int) -> list[Step]:
            scale = Scale(spectrum[k:], np.arange(len(spectrum) - k))
            return sandwich([multiply_by(self._outer_transform(k))], [scale])

        return self._around(steps)

    def _to_modes(self, power: float) -> list[Sweep]:
        """``Λ^power Qᵀ``."""
        scales = _closed_forms.eigenvalues(self.degree, self.dim)[:, None] ** power
        outer = self._outer_stage(lambda k: [multiply_by(scales[k:] * self._outer_transform(k))])
        return self._inner_stages() + outer

    def _sampling(self, count: int) -> list[Sweep]:
        """From modes to samples, a direction at a time, in a cube of slots after the modes'.

        In collapsed coordinates a mode is a product of one Jacobi polynomial per direction.
        """
        cube = self.ndofs + np.arange(count**self.dim).reshape((count,) * self.dim)
        points, sweeps = np.arange(count), []

        def sample(axis: int, k: int, first: int, outputs: Indices) -> list[Step]:
            matrix = _quadrature.modes_at_points(self.degree - k, count, self.dim - 1 - axis, k)
            return [Multiply(matrix, first + np.arange(matrix.shape[1]), outputs)]

        for (k, _), lines in self._lines(0).items():
            targets = cube[:, k].reshape(count, -1).T[: len(lines)]
            sweeps.append(Sweep(np.hstack([targets, lines]), sample(0, k, count, points)))
        if self.dim == 3:
            sweeps += [
                Sweep(cube[:, :, k], sample(1, k, k, points)) for k in range(self.degree + 1)
            ]
        return [*sweeps, Sweep(cube.reshape(-1, count), sample(self.dim - 1, 0, 0, points))]
