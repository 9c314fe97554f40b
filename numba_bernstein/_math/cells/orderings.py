"""The orders in which other programs list a cell's coefficients, or its equispaced nodes.

Basix and VTK go by *entities*: corners, then the insides of edges, of faces and of the cell. An
entity is written here as its first corner and those at the ends of its axes, in the program's own
numbers. Within it the first axis runs fastest, except on VTK's simplices.
"""

import functools
import itertools

import numpy as np

from ..._types import Indices
from .space import Space

NAMES = ("mfem", "basix", "vtk")

# By the dimensions of the cell's factors: our number of each of their corners, and the entities.
_VTK = {
    (1,): ("01", "01"),
    (1, 1): ("0231", "01 12 32 03 013"),
    (1, 1, 1): ("04621573", "01 12 32 03 45 56 76 47 04 15 26 37 034 125 014 327 013 457 0134"),
    (2, 1): ("024135", "01 12 20 34 45 53 03 14 25 012 345 013 124 205 0123"),
}
_VTK_SIMPLICES = {3: "0 1 2 01 12 20", 4: "0 1 2 3 01 12 20 03 13 23 013 231 032 021"}
_BASIX = {
    (1,): ("01", "01"),
    (2,): ("012", "12 02 01 012"),
    (3,): ("0123", "23 13 12 03 02 01 123 023 013 012 0123"),
    (1, 1): ("0213", "01 02 13 23 012"),
    (1, 1, 1): ("04261537", "01 02 04 13 15 23 26 37 45 46 57 67 012 014 024 135 236 456 0124"),
    (2, 1): ("024135", "01 02 03 12 14 25 34 35 45 012 013 023 124 345 0123"),
}


@functools.lru_cache(maxsize=64)
def order(space: Space, name: str | None) -> Indices:
    """Their entry j is our entry ``order[j]``."""
    dims = tuple(factor.dim for factor in space.factors)
    if name is None or space.ndofs == 1:
        return np.arange(space.ndofs)
    if name == "mfem":
        return np.lexsort(space.multi_indices().T)
    if name == "vtk" and dims not in _VTK:
        keys = [_shell_key(alpha) for alpha in space.multi_indices().tolist()]
        return np.array(sorted(range(space.ndofs), key=keys.__getitem__))
    return _by_entities(space, *(_VTK if name == "vtk" else _BASIX)[dims])


def _by_entities(space: Space, corner_numbers: str, entities: str) -> Indices:
    corners = space.with_degree(1).lattice()[list(map(int, corner_numbers))]
    points, left, taken = space.lattice(), np.arange(space.ndofs), []
    for entity in itertools.chain(map(str, range(len(corners))), entities.split()):
        origin, *ends = corners[list(map(int, entity))]
        axes, offsets = np.reshape(ends, (-1, space.dim)) - origin, points[left] - origin
        local = offsets @ np.linalg.pinv(axes) if ends else np.zeros((len(left), 0))
        inside = np.abs(local @ axes - offsets).max(axis=1) < 1e-9
        taken.append(left[inside][np.lexsort([left[inside], *local[inside].round(9).T])])
        left = left[~inside]
    return np.concatenate(taken)


def _shell_key(alpha: list[int]) -> tuple[int, ...]:
    """VTK lists a simplex's boundary, and then its inside as a smaller simplex of the same kind."""
    if len(alpha) <= 2:
        return (alpha[-1],)
    shell = min(alpha)
    support = {str(i) for i, exponent in enumerate(alpha) if exponent > shell}
    for rank, entity in enumerate(_VTK_SIMPLICES[len(alpha)].split()):
        if set(entity) == support:
            return shell, rank, *_shell_key([alpha[int(i)] for i in entity])
    return (shell,)  # the centre
