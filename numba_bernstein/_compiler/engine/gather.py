"""The one operation that reads other elements: copying the neighbours' traces."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit import jit_without_allocation
from ..._types import Array

# Unsigned indices spare each access the test for a negative one.
_ONE, _TWO, _THREE, _FOUR = map(np.uint64, (1, 2, 3, 4))


class Adjacency(NamedTuple):
    neighbours: NDArray[np.uint32]
    """``(elements, faces)``. At the boundary, the element itself."""
    codes: NDArray[np.uint16]
    """``(elements, faces)``: the row of ``table``. At the boundary, the number of the face."""
    table: NDArray[np.uint32]
    """The neighbour's coefficients, in the order of one's own trace."""
    starts: NDArray[np.uint32]
    """Of each face in the trace, and its end."""


def taken(c: Array, adjacency: Adjacency) -> Array:
    """What `gather` gives for all elements, by indexing."""
    neighbours, codes, table, starts = adjacency
    faces = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    within = np.arange(starts[-1]) - starts[faces]
    rows, columns = neighbours[:, None, faces], table[codes[:, faces], within][:, None]
    return c[rows, np.arange(c.shape[1])[:, None], columns]


@jit_without_allocation
def gather(
    c: Array, out: Array, first: int, neighbours: Array, codes: Array, table: Array, starts: Array
) -> None:
    """From ``(all elements, fields, ndofs)`` to the elements from ``first`` on.

    For the few numbers of a face, what LLVM makes of a loop is slow. So the innermost loop runs
    over a block of elements, and moves four, two or one of each.
    """
    count, block = np.uint64(len(out)), np.uint64(64 if out.shape[2] <= 24 else 16)
    for low in range(np.uint64(0), count, block):
        high, offset = min(low + block, count), np.uint64(first)
        for face in range(np.uint64(neighbours.shape[1])):
            start, k = np.uint64(starts[face]), np.uint64(0)
            size = starts[face + _ONE] - start
            while k < size:
                run = _FOUR if size - k >= _FOUR else min(size - k, _TWO)
                for field in range(np.uint64(out.shape[1])):
                    for e in range(low, high):
                        source = c[neighbours[offset + e, face], field]
                        row, target = table[codes[offset + e, face]], out[e, field]
                        target[start + k] = source[row[k]]
                        if run > _ONE:
                            target[start + k + _ONE] = source[row[k + _ONE]]
                        if run > _TWO:
                            target[start + k + _TWO] = source[row[k + _TWO]]
                            target[start + k + _THREE] = source[row[k + _THREE]]
                k += run
