"""The operators that change a degree, from arguments that have not been checked yet."""

import functools
from typing import Any

from .. import _checks
from .._arguments import cells
from .._arguments.cells import LONG_INTERVAL, Cell
from .._compiler.engine.operator import Operator, PlanOperator, remembered
from .._compiler.entries import blocks
from .._compiler.entries.entry import Kernel
from .._math.cells.space import Space
from .._math.operators import degrees
from . import interval_maps
from .batches import transform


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


def change_kernel(upwards: bool, from_degree: Any, degree: Any, cell: Any = "interval") -> Kernel:
    known = cells.named(cell, LONG_INTERVAL)
    source = cells.space(from_degree, known, "from_degree")
    return _kernel(change_operator(known, source, hashable(degree), upwards)[0])


def directional_kernel(
    kind: str,
    from_degree: Any = None,
    degree: Any = None,
    cell: Any = "interval",
    direction: Any = 0,
) -> Kernel:
    """The functions themselves call the degree of c ``degree``, so both names serve."""
    if (from_degree is None) == (degree is None):
        raise TypeError("this operation needs from_degree=, the degree of c, and no other degree")
    known = cells.named(cell, LONG_INTERVAL)
    source = cells.space(degree if from_degree is None else from_degree, known, "from_degree")
    return _kernel(
        directional_operator(known, source, _checks.integer(direction, "direction"), kind)
    )


def _kernel(operator: Operator) -> Kernel:
    if not isinstance(operator, PlanOperator):
        raise ValueError(
            "on the interval a compiled operation has degrees up to 255, and a reduction from "
            "beyond degree 30 may be too ill-conditioned for one: use numba_bernstein.kernels"
        )
    return blocks.kernel(
        blocks.on_elements, operator, lambda c, out: transform(operator, c, "c", out=out)
    )
