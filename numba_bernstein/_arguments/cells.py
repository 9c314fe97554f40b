"""The cells, their limits, and the checks that turn arguments into a `Space`."""

import functools
from dataclasses import dataclass, replace
from typing import Any

from .. import _checks
from .._math.cells import orderings
from .._math.cells.simplex import Simplex
from .._math.cells.space import Counts, Space
from .._types import Array, Degree


@dataclass(frozen=True, eq=False)
class Cell:
    name: str
    dims: tuple[int, ...]
    """Of the simplices whose product it is."""
    methods: tuple[str, ...]
    max_degree: int
    """On the interval, where 1 / λ nears overflow. Elsewhere it bounds the time to compile."""
    max_points: int
    """Quadrature points per direction."""
    max_bounded_degree: int
    """For `enforce_bounds`, whose work grows like ndofs³ and whose error like √κ."""

    @property
    def dim(self) -> int:
        return sum(self.dims)

    def space(self, degree: int) -> Space:
        return _space(self.dims, (degree,) * len(self.dims))


@functools.lru_cache(maxsize=256)
def _space(dims: tuple[int, ...], degrees: tuple[int, ...]) -> Space:
    return Space(tuple(map(Simplex, degrees, dims)))


_TENSOR_METHODS, _SIMPLEX_METHODS = ("inverse", "cholesky", "spectral"), ("cholesky", "spectral")
CELLS = {
    cell.name: cell
    for cell in (
        Cell("interval", (1,), (*_TENSOR_METHODS, "dft"), 500, 2048, 20),
        Cell("quadrilateral", (1, 1), _TENSOR_METHODS, 30, 256, 10),
        Cell("hexahedron", (1, 1, 1), _TENSOR_METHODS, 15, 64, 6),
        Cell("triangle", (2,), _SIMPLEX_METHODS, 30, 256, 15),
        Cell("tetrahedron", (3,), _SIMPLEX_METHODS, 15, 64, 10),
        Cell("prism", (2, 1), _SIMPLEX_METHODS, 15, 64, 7),
    )
}
ALIASES = {"line": "interval", "quad": "quadrilateral", "tetra": "tetrahedron", "wedge": "prism"}
"""meshio's names."""
INTERVAL = CELLS["interval"]
LONG_INTERVAL = replace(INTERVAL, max_degree=4096)
"""The interval, for the operations that involve no mass matrix."""


def named(cell: Any, interval: Cell = INTERVAL) -> Cell:
    if type(cell) is not str or cell not in CELLS:
        cell = _checks.choice(
            ALIASES.get(cell, cell) if isinstance(cell, str) else cell, "cell", CELLS
        )
    return interval if cell == "interval" else CELLS[cell]


def per_factor(value: Any, name: str, cell: Cell, low: int, high: int) -> tuple[int, ...]:
    """An integer for each factor, from one for all or from a tuple."""
    context, count = f" on the {cell.name}", len(cell.dims)
    if not isinstance(value, tuple | list):
        return (_checks.integer_between(value, name, low, high, context),) * count
    if count == 1:
        raise TypeError(f"{name} must be a single integer{context}, got {value!r}")
    if len(value) != count:
        raise ValueError(f"{name} must have {count} entries{context}, got {value!r}")
    return tuple(_checks.integer_between(entry, name, low, high, context) for entry in value)


def space(degree: Any, cell: Cell, name: str = "degree") -> Space:
    return _space(cell.dims, per_factor(degree, name, cell, 0, cell.max_degree))


def counts(npoints: Any, cell: Cell) -> Counts:
    return per_factor(npoints, "npoints", cell, 1, cell.max_points)


def as_given(value: Any, checked: tuple[int, ...]) -> Degree:
    """Python integers, in a tuple only if they came in one."""
    return checked if isinstance(value, tuple | list) else checked[0]


def described(degree: Any, cell: Any) -> tuple[Cell, Space, dict[str, Any]]:
    """The first two arguments of a class, checked; and as its pickle should hold them."""
    known = named(cell)
    checked = space(degree, known)
    return known, checked, {"degree": as_given(degree, checked.degrees), "cell": known.name}


def ordering(value: Any, name: str = "ordering") -> str | None:
    return None if value is None else _checks.choice(value, name, orderings.NAMES, " or None")


@functools.cache
def degrees_by_size(cell: Cell) -> dict[int, int]:
    return {
        Space(tuple(Simplex(n, d) for d in cell.dims)).ndofs: n for n in range(cell.max_degree + 1)
    }


def degree_of(array: Array, name: str, axis: int, cell: Cell) -> int:
    """The degree that the length of ``axis`` implies."""
    degrees = degrees_by_size(cell)
    if array.shape[axis] in degrees:
        return degrees[array.shape[axis]]
    first, second, third, *_, last = degrees
    expected = f"{first}, {second}, {third}, … or {last} coefficients"
    expected += f" (degree 0 to {cell.max_degree} on the {cell.name})"
    raise _checks.wrong_size(array, name, axis, expected, degrees)


def space_of(array: Array, name: str, axis: int, cell: Cell, degree: Any, keyword: str) -> Space:
    """Of the ``degree`` that was given as ``keyword``, or without one that the shape implies."""
    if degree is None:
        return cell.space(degree_of(array, name, axis, cell))
    given = space(degree, cell, keyword)
    if array.shape[axis] != given.ndofs:
        expected = f"{given.ndofs} coefficients ({keyword}={degree!r} on the {cell.name})"
        raise _checks.wrong_size(array, name, axis, expected, [given.ndofs])
    return given


def polynomials(
    value: Any, name: str, axis: Any, cell: Cell, degree: Any = None, keyword: str = "degree"
) -> tuple[Array, int, Space]:
    """A batch as an array, with the axis of its coefficients and its space."""
    array, axis = _checks.batch(value, name, axis)
    return array, axis, space_of(array, name, axis, cell, degree, keyword)


def degree_argument(space: Space) -> Degree:
    """As a user would give it."""
    return space.degrees if len(space.degrees) > 1 else space.degrees[0]


def other_cells(size: int, cell: Cell) -> str:
    """Advice for an error on the interval, which is the cell that a user gets by forgetting it."""
    names = [
        name for name, other in CELLS.items() if other.dim > 1 and size in degrees_by_size(other)
    ]
    if cell.dim > 1 or size == 1 or not names:
        return ""
    return f". If these are coefficients on a {' or a '.join(names)}, pass cell={names[0]!r}"
