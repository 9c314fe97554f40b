"""The cells, their limits, and the checks that turn arguments into a `Space`."""

import functools
from dataclasses import dataclass, replace
from typing import Any

from .. import _checks
from .._spaces.simplex import SimplexSpace
from .._spaces.space import Space
from .._spaces.tensor import TensorSpace
from .._types import Array


@dataclass(frozen=True, eq=False)
class Cell:
    name: str
    dim: int
    family: type[Space]
    methods: tuple[str, ...]
    max_degree: int
    """On the interval, where 1 / λ nears overflow. Elsewhere it bounds a tile's stack space."""
    max_points: int
    """Quadrature points per direction."""

    def space(self, degree: int) -> Space:
        return self.family((degree,) * self.dim)


_TENSOR_METHODS, _SIMPLEX_METHODS = ("inverse", "cholesky", "spectral"), ("cholesky", "spectral")
CELLS = {
    cell.name: cell
    for cell in (
        Cell("interval", 1, TensorSpace, (*_TENSOR_METHODS, "dft"), 500, 2048),
        Cell("quadrilateral", 2, TensorSpace, _TENSOR_METHODS, 30, 256),
        Cell("hexahedron", 3, TensorSpace, _TENSOR_METHODS, 15, 64),
        Cell("triangle", 2, SimplexSpace, _SIMPLEX_METHODS, 30, 256),
        Cell("tetrahedron", 3, SimplexSpace, _SIMPLEX_METHODS, 15, 64),
    )
}
INTERVAL = CELLS["interval"]
LONG_INTERVAL = replace(INTERVAL, max_degree=4096)
"""The interval, for the operations that involve no mass matrix."""


def named(cell: Any, interval: Cell = INTERVAL) -> Cell:
    name = _checks.choice(cell, "cell", CELLS)
    return interval if name == "interval" else CELLS[name]


def per_direction(value: Any, name: str, cell: Cell, low: int, high: int) -> tuple[int, ...]:
    """An integer for each direction, from one for all or, on tensor cells, a tuple."""
    context = f" on the {cell.name}"
    if not isinstance(value, tuple | list):
        return (_checks.integer_between(value, name, low, high, context),) * cell.dim
    if cell.family is not TensorSpace or cell.dim == 1:
        raise TypeError(f"{name} must be a single integer{context}, got {value!r}")
    if len(value) != cell.dim:
        raise ValueError(f"{name} must have {cell.dim} entries{context}, got {value!r}")
    return tuple(_checks.integer_between(entry, name, low, high, context) for entry in value)


def space(degree: Any, cell: Cell) -> Space:
    return cell.family(per_direction(degree, "degree", cell, 0, cell.max_degree))


@functools.cache
def _degrees_by_size(cell: Cell) -> dict[int, int]:
    return {cell.space(degree).ndofs: degree for degree in range(cell.max_degree + 1)}


def degree_of(array: Array, name: str, axis: int, cell: Cell) -> int:
    """The degree that the length of ``axis`` implies."""
    degrees = _degrees_by_size(cell)
    if array.shape[axis] in degrees:
        return degrees[array.shape[axis]]
    first, second, third, *_, last = degrees
    expected = f"{first}, {second}, {third}, … or {last} coefficients"
    expected += f" (degree 0 to {cell.max_degree} on the {cell.name})"
    raise _checks.wrong_size(array, name, axis, expected, degrees)
