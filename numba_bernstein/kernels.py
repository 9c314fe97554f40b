"""``@njit`` kernels on one polynomial, for use in your own compiled code.

Each writes to its argument ``out``, whose size gives the degree of the result. ``out``
must be a floating-point array that does not overlap the input. A call from compiled code that
raises leaves NaN in it. The functions of `numba_bernstein` do the same for whole batches, on
any array, and `numba_bernstein.compiled` takes those into compiled code.

Examples
--------
>>> import numba, numpy as np
>>> from numba_bernstein import kernels
>>> @numba.njit
... def times_x(c):
...     out = np.empty(c.size + 1)
...     kernels.multiply_by_x(c, out)
...     return out
>>> times_x(np.array([1.0, 1.0]))
array([0. , 0.5, 1. ])
"""

from ._math.interval.algorithms import (
    elevate,
    multiply_by_x,
    q_elevation,
    q_hahn,
    q_recurrence,
    reduce_degree,
)

__all__ = [
    "elevate",
    "multiply_by_x",
    "q_elevation",
    "q_hahn",
    "q_recurrence",
    "reduce_degree",
]

for _name in __all__:
    globals()[_name].__module__ = __name__
