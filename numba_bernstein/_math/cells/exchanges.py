"""Maps between sets of points that an exchange of two corners leaves alone.

In the sums and differences of the points that change places, such a map falls into two blocks. A
tetrahedron has two exchanges that commute, and so four blocks.
"""

import itertools

import numpy as np

from ..._compiler.plan import Butterfly, Plan, line_plan, multiply_by
from ..._types import Array, Floats, Indices

_MOST_ENTRIES = 1200
"""Of a matrix that may replace its factors. It is then small enough to be as accurate."""


def in_blocks(matrix: Floats, sources: list[Floats], targets: list[Floats]) -> Plan:
    """Its columns belong to one set of points after another, and so do its rows."""
    block = matrix.copy()
    before, after = [], []
    moved: set[int] = set()
    for corners in itertools.combinations(range(sources[0].shape[1] + 1), 2):
        columns, rows = _exchange(sources, corners), _exchange(targets, corners)
        if columns and rows and moved.isdisjoint(corners):
            moved.update(corners)
            columns.undo(block.T)
            rows.undo(block)
            before.append(columns)
            after.append(rows)
    block[np.abs(block) < 1e-14 * np.abs(block).max(axis=0)] = 0
    return line_plan(block.shape[1], len(block), [*before, multiply_by(block), *after[::-1]])


def cheapest_in_blocks(plan: Plan, sources: list[Floats], targets: list[Floats]) -> Plan:
    """A linear plan, or its matrix `in_blocks` if that takes fewer instructions."""
    if len(plan.inputs) * len(plan.outputs) > _MOST_ENTRIES:
        return plan
    return min(plan, in_blocks(plan.matrix(), sources, targets), key=lambda each: each.cost)


def places_among(wanted: Array, among: Array) -> Indices:
    return np.abs(wanted[:, None] - among).sum(axis=2).argmin(axis=1)


def _exchange(sets: list[Floats], corners: tuple[int, ...]) -> Butterfly | None:
    """None unless each set has the image of each of its points."""
    a, b = corners
    firsts: list[Indices] = []
    seconds: list[Indices] = []
    start = 0
    for points in sets:
        barycentric = np.column_stack([1 - points.sum(axis=1), points])
        images = barycentric.copy()
        images[:, [a, b]] = barycentric[:, [b, a]]
        places = places_among(images, barycentric)
        if np.abs(barycentric[places] - images).max() > 1e-12:
            return None
        first = np.flatnonzero(barycentric[:, a] > barycentric[:, b] + 1e-12)
        firsts.append(start + first)
        seconds.append(start + places[first])
        start += len(points)
    return Butterfly(np.concatenate(firsts), np.concatenate(seconds))
