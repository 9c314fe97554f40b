"""The operators that change a degree, from arguments that have not been checked yet."""

import functools
from typing import Any

from .. import _checks
from .._arguments import cells
from .._arguments.cells import Cell
from .._compiler.engine.operator import Operator, PlanOperator, remembered
from .._math.cells.space import Space
from .._math.operators import degrees
from . import interval_maps


def _operator(name: str, source: Space, target: Space, build: Any, argument: Any) -> Operator:
    plan, name = functools.partial(build, source, argument), f"{source.name}_{name}_{target.name}"
    return PlanOperator(
        source.ndofs, target.ndofs, name, plan, interval_maps.compile_from(source.ndofs)
    )


@remembered
def change_operator(
    cell: Cell, source: Space, degree: Any, upwards: bool
) -> tuple[Operator, Space]:
    """The operator to a ``degree`` that has not been checked yet, and the space there."""
    context = f" to {'elevate' if upwards else 'reduce'} c along this axis"
    wanted = degree if isinstance(degree, tuple) else [degree] * len(source.degrees)
    for entry, current in zip(wanted, source.degrees, strict=False):
        low, high = (current, cell.max_degree) if upwards else (0, current)
        if not low <= entry <= high:
            advice = cells.other_cells(source.ndofs, cell)
            raise ValueError(f"degree must be from {low} to {high}{context}, got {entry}{advice}")
    target = cells.space(degree, cell)
    if cell.dim == 1:
        on_interval = interval_maps.elevation if upwards else interval_maps.reduction
        return on_interval(source.degrees[0], target.degrees[0]), target
    build = degrees.elevation_plan if upwards else degrees.reduction_plan
    return _operator("to", source, target, build, target), target


def hashable(degree: Any) -> Any:
    if type(degree) is int:
        return degree
    if isinstance(degree, tuple | list):
        return tuple(_checks.integer(entry, "degree") for entry in degree)
    return _checks.integer(degree, "degree")


_DIRECTIONAL = {
    "times": (interval_maps.multiplication_by_x, degrees.multiplication_plan, degrees.one_higher),
    "by": (interval_maps.differentiation, degrees.derivative_plan, degrees.derivative_space),
    "along": (interval_maps.integration, degrees.antiderivative_plan, degrees.one_higher),
}
"""The operator on the interval, the plan on other cells, and the space of the result."""


@remembered
def directional_operator(cell: Cell, source: Space, direction: int, kind: str) -> Operator:
    _checks.integer_between(direction, "direction", 0, cell.dim - 1, f" on the {cell.name}")
    on_interval, build, target_of = _DIRECTIONAL[kind]
    if cell.dim == 1:
        return on_interval(source.degrees[0])
    return _operator(f"{kind}{direction}", source, target_of(source), build, direction)
