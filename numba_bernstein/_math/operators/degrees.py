"""Changes of degree: elevation, reduction, differentiation and multiplication by a coordinate."""

from collections.abc import Callable

import numpy as np

from ..._compiler.plan import (
    Plan,
    Scale,
    Step,
    Sweep,
    cheapest,
    compose,
    identity,
    kronecker,
    line_plan,
    matrix_plan,
    multiply_by,
    sparse_plan,
    substitutions,
)
from ..._types import Floats, Indices
from ..cells import factored
from ..cells.simplex import Simplex
from ..cells.space import Space
from ..interval import closed_forms
from ..interval import steps as interval


def elevation_plan(space: Space, higher: Space) -> Plan:
    return kronecker(_elevation(factor, degree) for factor, degree in space.each(higher.degrees))


def reduction_plan(space: Space, lower: Space) -> Plan:
    return kronecker(_reduction(factor, degree) for factor, degree in space.each(lower.degrees))


def one_higher(space: Space) -> Space:
    return Space(tuple(factor.with_degree(factor.degree + 1) for factor in space.factors))


def derivative_space(space: Space) -> Space:
    """On a product, the other directions keep the degree where it was."""
    return space if len(space.factors) > 1 else space.with_degree(max(space.degrees[0] - 1, 0))


def derivative_plan(space: Space, direction: int) -> Plan:
    return _along(space, direction, derivative_space(space), _derivative)


def multiplication_plan(space: Space, direction: int) -> Plan:
    return _along(space, direction, one_higher(space), _multiplication)


def antiderivative_plan(space: Space, direction: int) -> Plan:
    return _along(space, direction, one_higher(space), _antiderivative)


def _along(
    space: Space, direction: int, target: Space, operation: Callable[[Simplex, int, int], Plan]
) -> Plan:
    index, axis = space.directions()[direction]
    return kronecker(
        operation(factor, axis, degree) if i == index else _elevation(factor, degree)
        for i, (factor, degree) in enumerate(space.each(target.degrees))
    )


def _sparse(simplex: Simplex, size: int, rows: Indices, columns: Indices, values: Floats) -> Plan:
    """An interval's matrix stays one line, which the other factors can loop over."""
    rows, columns, values = (a.ravel() for a in np.broadcast_arrays(rows, columns, values))
    if simplex.dim > 1:
        return sparse_plan((size, simplex.ndofs), rows, columns, values)
    matrix = np.zeros((size, simplex.ndofs))
    np.add.at(matrix, (rows, columns), values)
    return matrix_plan(matrix)


def _elevation(simplex: Simplex, degree: int) -> Plan:
    """One step is ``c'_α = Σ_i α_i c_{α - e_i} / (n + 1)``."""
    plans = [identity(simplex.ndofs)]
    for n in range(simplex.degree, degree):
        lower, higher = simplex.with_degree(n), simplex.with_degree(n + 1)
        # Rounded to multiples of 2⁻⁵³, a row's weights sum to exactly 1 in any order.
        sums = np.round(np.cumsum(higher.exponents(), axis=1) / (n + 1) * 2.0**53) / 2.0**53
        rows = lower.raised()
        weights = np.diff(sums, axis=1, prepend=0)[rows, np.arange(simplex.dim + 1)[:, None]]
        plans.append(_sparse(lower, higher.ndofs, rows, np.arange(lower.ndofs), weights))
    return compose(*plans)


def _multiplication(simplex: Simplex, axis: int, degree: int) -> Plan:
    """``x_i B_α = (α_i + 1) B_{α + e_i} / (n + 1)``."""
    values = (simplex.exponents()[:, axis + 1] + 1) / degree
    size, rows = simplex.with_degree(degree).ndofs, simplex.raised()[axis + 1]
    return _sparse(simplex, size, rows, np.arange(simplex.ndofs), values)


def _antiderivative(simplex: Simplex, axis: int, degree: int) -> Plan:
    """``C[α + e_i] = C[α + e_0] + c[α] / (n + 1)``: running sums from the face where x_i is 0."""
    raised = simplex.raised()
    matrix = np.zeros((simplex.with_degree(degree).ndofs, simplex.ndofs))
    for a in np.argsort(simplex.exponents()[:, axis + 1], kind="stable"):
        matrix[raised[axis + 1, a]] = matrix[raised[0, a]]
        matrix[raised[axis + 1, a], a] = 1 / degree
    rows, columns = np.nonzero(matrix)
    return _sparse(simplex, len(matrix), rows, columns, matrix[rows, columns])


def _derivative(simplex: Simplex, axis: int, degree: int) -> Plan:
    """Subtracting first keeps the derivative of a nearly constant polynomial accurate."""
    lower = simplex.with_degree(max(simplex.degree - 1, 0))
    size, signs = lower.ndofs, np.array([[1.0], [-1.0]])
    if simplex.degree == 0:  # a difference too, so that NaN stays NaN
        return sparse_plan((1, 1), np.zeros(2, np.intp), np.zeros(2, np.intp), signs.ravel())
    differences = _sparse(simplex, size, np.arange(size), lower.raised()[[axis + 1, 0]], signs)
    line = np.arange(size if simplex.dim == 1 else 1)
    scale = Sweep(
        np.arange(size).reshape(-1, len(line)),
        [Scale(np.full(len(line), 1.0 * simplex.degree), line)],
    )
    return compose(
        differences, Plan(np.arange(size), np.arange(size), [scale]), _elevation(lower, degree)
    )


def _reduction(simplex: Simplex, degree: int) -> Plan:
    """``Qᵐ diag(sqrt(λⁿ / λᵐ)) Qⁿᵀ``: keep the modes up to the degree m."""
    if degree == simplex.degree:
        return identity(simplex.ndofs)
    lower, dim = simplex.with_degree(degree), simplex.dim
    if dim == 1 and degree == simplex.degree - 1:
        return cheapest(line_plan(degree + 2, degree + 1, normal_equations(simplex.degree)))
    old, new = (closed_forms.eigenvalues(n, dim) for n in (simplex.degree, degree))
    gains = np.sqrt(old[: degree + 1] / new)
    if dim == 1:
        analysis = interval.eigenvectors(simplex.degree)[:, : degree + 1]
        matrix = interval.eigenvectors(degree) * gains @ analysis.T
        return line_plan(simplex.ndofs, degree + 1, interval.mirrored(matrix))

    def steps(k: int) -> list[Step]:
        analysis = factored.outer_transform(simplex, k)[: degree + 1 - k]
        return [multiply_by(factored.outer_transform(lower, k).T * gains[k:] @ analysis)]

    return cheapest(factored.around(simplex, steps, lower))


def normal_equations(degree: int) -> list[Step]:
    """`kernels.reduce_degree` as steps: Eᵀ, then the bidiagonal factors of EᵀE."""
    e = np.empty((degree + 1, degree))
    closed_forms.elevation_matrix(e)
    factor = np.linalg.cholesky(e.T @ e)
    roots = np.diag(factor)
    return [multiply_by(e.T), *substitutions(factor / roots, roots**-2)]
