"""Values and gradients at the points of a product rule, by sum factorisation.

In collapsed coordinates the basis function with the label t is the product
``B^n_{t_0}(r) B^{t_0}_{t_1}(s) B^{t_1}_{t_2}(t)`` (Ainsworth, Andriamaro and Davydov). Each
row takes a ``power`` of the rule's weight: at 1, the transposed plan gives moments.
"""

import numpy as np

from ..._compiler.plan import (
    Phase,
    Plan,
    Sweep,
    cheapest,
    compose,
    identity,
    kronecker,
    multiply_by,
    side_by_side,
    sparse_plan,
)
from ..interval import steps as interval
from .simplex import Simplex
from .space import Counts, Space


def values_plan(space: Space, counts: Counts, power: float = 0, halves: bool = True) -> Plan:
    """Without ``halves`` every term is positive, which keeps even the smallest results accurate."""
    return kronecker(_values(f, count, power, halves) for f, count in space.each(counts))


def gradients_plan(space: Space, counts: Counts, power: float = 0) -> Plan:
    """To ``(dim, points)``: differences of coefficients, and their values one degree lower."""
    blocks = []
    for index, factor in enumerate(space.factors):
        lower = factor.with_degree(max(factor.degree - 1, 0))
        parts = [
            _values(lower, count, power, True, factor.degree) if i == index
            else _values(other, count, power, True)
            for i, (other, count) in enumerate(space.each(counts))
        ]  # fmt: skip
        blocks.append(kronecker([identity(factor.dim), *parts]))
    return cheapest(into(differences_plan(space), side_by_side(blocks)))


def differences_plan(space: Space) -> Plan:
    """To the coefficients of each derivative in turn, over the degree."""
    rows, columns, values = [], [], []
    dofs = np.arange(space.ndofs).reshape([factor.ndofs for factor in space.factors])
    start = 0
    for index, factor in enumerate(space.factors):
        lower = factor.with_degree(max(factor.degree - 1, 0))
        size = space.with_factor(index, lower).ndofs
        raised = lower.raised() if factor.degree else np.zeros((factor.dim + 1, 1), np.intp)
        for axis in range(factor.dim):
            for sign, end in ((1.0, raised[axis + 1]), (-1.0, raised[0])):
                rows.append(start + np.arange(size))
                columns.append(dofs.take(end, axis=index).ravel())
                values.append(np.full(size, sign))
            start += size
    return sparse_plan((start, space.ndofs), *map(np.concatenate, (rows, columns, values)))


def into(first: Plan, second: Plan) -> Plan:
    """Like `compose`, for a ``first`` that only scatters: ``second`` keeps its regular slots."""
    return compose(second.transposed(), first.transposed()).transposed()


def _values(simplex: Simplex, count: int, power: float, halves: bool, scale: int = 1) -> Plan:
    """In a cube of slots, the labels give way to points, from the last direction to the first."""
    degree, dim = simplex.degree, simplex.dim
    if dim == 0:
        return identity(1)
    side = max(degree + 1, count)
    cube, phases = np.arange(side**dim).reshape((side,) * dim), list[Phase]()
    for axis in reversed(range(dim)):
        points, weights = simplex.line_rule(axis, count)
        rows = weights**power * (scale if axis == 0 else 1)
        done = cube[(slice(None),) * (axis + 1) + (slice(count),) * (dim - 1 - axis)]
        prefixes = Simplex(degree, axis).labels().tolist()
        for k in range(degree + 1) if axis else [degree]:
            blocks = [done[tuple(p)].reshape(side, -1).T for p in prefixes if [degree, *p][-1] == k]
            matrix = rows[:, None] * interval.basis(k, points)
            steps = interval.mirrored(matrix) if halves else [multiply_by(matrix)]
            phases.append(Sweep(np.vstack(blocks)[:, : max(k + 1, count)], list(steps)))
    plan = Plan(cube[tuple(simplex.labels().T)], cube[(slice(count),) * dim].ravel(), phases)
    return cheapest(plan) if dim > 1 else plan
