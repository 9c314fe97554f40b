"""Type aliases shared by every layer."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[Any]
"""An array of float64."""
Indices: TypeAlias = NDArray[Any]
"""An array of integers."""
Degree: TypeAlias = int | tuple[int, ...]

EPSILON = 2.0**-52
SMALLEST = 2.0**-1022
"""The least normal double, and so the least jacobian or weight: below it 1 / x overflows."""
