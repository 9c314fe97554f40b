"""The one operation that reads other elements: copying the neighbours' traces."""

import numpy as np

from .._jit import jit_without_allocation
from .._types import Array


@jit_without_allocation
def gather(
    c: Array, out: Array, first: int, neighbours: Array, codes: Array, table: Array, starts: Array
) -> None:
    """From ``(all elements, fields, ndofs)`` to the elements from ``first`` on.

    The indices are unsigned, which spares each access the test for a negative one.
    """
    one = np.uint64(1)
    for e in range(np.uint64(len(out))):
        element = np.uint64(first) + e
        for field in range(np.uint64(out.shape[1])):
            for face in range(np.uint64(neighbours.shape[1])):
                other, code, start = neighbours[element, face], codes[element, face], starts[face]
                for k in range(np.uint64(starts[face + one] - start)):
                    out[e, field, start + k] = c[other, field, table[code, k]]
