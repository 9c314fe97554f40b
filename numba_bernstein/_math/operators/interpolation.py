"""The polynomial through given values: elimination with the basis at the points, by factors."""

import numpy as np

from ..._compiler.plan import Plan, Scale, Substitute, kronecker, line_plan
from ..._types import EPSILON, Floats
from ..cells.space import Space
from ..interval.quadrature import product_points


def factored_points(space: Space, points: Floats) -> list[tuple[Space, Floats]]:
    """Each factor with its own points if these are a product, and else the space with all."""
    shape = [factor.ndofs for factor in space.factors]
    parts = [
        np.moveaxis(part.reshape(*shape, -1), i, 0).reshape(shape[i], -1, part.shape[1])[:, 0]
        for i, part in enumerate(space.split(points))
    ]
    if np.array_equal(product_points(parts), points):
        return [(Space((f,)), part) for f, part in zip(space.factors, parts, strict=True)]
    return [(space, points)]


def is_singular(space: Space, points: Floats) -> bool:
    values = np.linalg.svd(space.basis(points), compute_uv=False)
    return bool(values[-1] <= 4 * EPSILON * values[0])


def interpolation_plan(factors: list[tuple[Space, Floats]]) -> Plan:
    return kronecker(_elimination(space.basis(points)) for space, points in factors)


def _elimination(matrix: Floats) -> Plan:
    """With partial pivoting. Threaded LAPACK's needs more stack than a thread may have."""
    work, line = matrix.copy(), np.arange(len(matrix))
    order = line.copy()
    for j in line:
        swap = [j, j + np.argmax(np.abs(work[j:, j]))]
        work[swap], order[swap] = work[swap[::-1]], order[swap[::-1]]
        work[j + 1 :, j] /= work[j, j]
        work[j + 1 :, j + 1 :] -= np.outer(work[j + 1 :, j], work[j, j + 1 :])
    pivots = np.diag(work)
    lower, upper = np.tril(work, -1), np.triu(work, 1) / pivots[:, None]
    steps = Substitute(lower, line), Scale(1 / pivots, line), Substitute(upper.T, line).transposed()
    plan = line_plan(len(line), len(line), list(steps))
    return Plan(np.argsort(order), plan.outputs, plan.phases)
