"""Type aliases and constants shared by every layer."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A user's array, whose dtype is known only at run time."""
Floats: TypeAlias = NDArray[np.floating[Any]]
"""Always float64, but NumPy's own annotations lose the precision."""
Indices: TypeAlias = NDArray[np.intp]
Exact: TypeAlias = NDArray[np.object_]
"""Python integers or decimals."""
Degree: TypeAlias = int | tuple[int, ...]
Rule: TypeAlias = tuple[Floats, Floats]
"""A quadrature rule: its points and its weights."""

EPSILON = 2.0**-52
SMALLEST = 2.0**-1022
"""The least normal double, and so the least jacobian or weight: below it 1 / x overflows."""
