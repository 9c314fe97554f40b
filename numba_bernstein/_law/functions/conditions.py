"""Which condition holds on each face of the boundary."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._mesh.grid import Grid
from ..._types import Array


def checked_functions(functions: Any, name: str) -> dict[str, Any] | None:
    if functions is not None and not isinstance(functions, Mapping):
        raise TypeError(f"{name} must be a dict from the names of boundaries to functions")
    return None if functions is None else dict(functions)


def numbered(grid: Grid, **arguments: Any) -> Array:
    """For each face, the number of its condition through these arguments, from 1 on; or 0."""
    given = [(where, name) for where, functions in arguments.items() for name in functions or ()]
    numbers = np.zeros(len(grid.topology.neighbours), int)
    for number, (where, name) in enumerate(given, 1):
        if name not in grid.boundaries:
            known = ", ".join(map(repr, grid.boundaries)) or "none"
            raise ValueError(
                f"{where} has a condition for {name!r}, but the mesh's boundaries are {known}: "
                "remove or rename it"
            )
        if taken := numbers[grid.boundaries[name]].max(initial=0):
            raise ValueError(
                f"some faces have two conditions, those for {given[taken - 1][1]!r} and for "
                f"{name!r}: give each face one, in {' or in '.join(arguments)}"
            )
        numbers[grid.boundaries[name]] = number
    return numbers


def check_covered(grid: Grid, numbers: Array, arguments: str) -> None:
    if missing := [name for name, faces in grid.boundaries.items() if not numbers[faces].all()]:
        subject = "the boundary {} has" if len(missing) == 1 else "the boundaries {} have"
        raise ValueError(
            f"{subject.format(', '.join(map(repr, missing)))} no condition: give one in "
            f"{arguments}, or glue it with Mesh.periodic"
        )
