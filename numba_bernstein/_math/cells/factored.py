"""Triangles and tetrahedra, where Q is a product of ``dim`` sparse orthogonal factors.

The factor for direction i, innermost first, takes each line on which only the label t_i varies
and replaces it by its Hahn transform. After that t_i is the degree of a mode on the simplex of
the directions from i on. In the end the eigenvalue of a slot depends on t_0 alone.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from ..._compiler.plan import Plan, Step, Sweep, multiply_by
from ..._types import Floats, Indices
from ..interval import hahn
from ..interval import steps as interval
from .simplex import Simplex


def beta(simplex: Simplex, axis: int, inner_degree: int) -> int:
    return 2 * inner_degree + simplex.dim - 1 - axis


def lines(simplex: Simplex, axis: int) -> dict[tuple[int, int], Indices]:
    """The lines along t_axis, grouped by the range ``(t_{axis+1}, t_{axis-1})`` they span.

    The innermost factor leaves its modes in the order of `interval.mode_positions`,
    which is where the other factors look for them.
    """
    labels = list(map(tuple, simplex.labels().tolist()))
    slots = dict(zip(labels, range(simplex.ndofs), strict=True))
    groups: dict[tuple[int, int], dict[tuple[int, ...], list[int]]] = defaultdict(dict)
    for label in labels:
        bounds = (simplex.degree, *label, 0)
        if axis < simplex.dim - 1:
            slot = slots[*label[:-1], interval.mode_positions(label[-2])[label[-1]]]
        else:
            slot = slots[label]
        others = label[:axis] + label[axis + 1 :]
        groups[bounds[axis + 2], bounds[axis]].setdefault(others, []).append(slot)
    return {span: np.array(list(group.values())) for span, group in groups.items()}


def outer_transform(simplex: Simplex, k: int) -> Floats:
    """Qᵀ on a line of inner modes of degree k."""
    return hahn.matrix(simplex.degree - k + 1, beta(simplex, 0, k)).T


def _inner_factors(simplex: Simplex) -> list[Sweep]:
    sweeps = []
    for axis in range(simplex.dim - 1, 0, -1):
        for (low, high), group in lines(simplex, axis).items():
            if high > low:
                matrix = hahn.matrix(high - low + 1, beta(simplex, axis, low))
                if axis == simplex.dim - 1:  # symmetric, as on the interval
                    sweeps.append(Sweep(group, interval.to_modes(matrix)))
                else:
                    sweeps.append(Sweep(group, [multiply_by(matrix.T)]))
    return sweeps


def around(simplex: Simplex, steps: Callable[[int], list[Step]], target: Simplex | None) -> Plan:
    """The inner factors, ``steps(k)`` on each line of inner modes of degree k, and the way back.

    That leads to a ``target`` of the same or a lower degree, whose slots are the first ones.
    Without one the result stays in modes.
    """
    last = target or simplex
    outer = [
        Sweep(group, steps(k)) for (k, _), group in lines(simplex, 0).items() if k <= last.degree
    ]
    back = [sweep.transposed() for sweep in reversed(_inner_factors(target))] if target else []
    phases = [*_inner_factors(simplex), *outer, *back]
    return Plan(np.arange(simplex.ndofs), np.arange(last.ndofs), list(phases))
