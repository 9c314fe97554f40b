"""The operators at a rule's points and those of the mass matrix, made once for all who use them."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arguments import cells, methods
from .._compiler.engine.operator import Operator, PlanOperator, RowOperator, registered, remembered
from .._compiler.entries import user_kernel
from .._compiler.plan import Plan
from .._compiler.vector.frames import Scaling
from .._math.cells.orderings import order
from .._math.cells.rules import AnyRule, ProductRule, SpaceAtPoints
from .._math.cells.space import Space
from .._math.interval import dft
from .._math.operators import mass
from .._math.operators.weighted import WeightedMass
from .._types import Degree, Floats
from .batches import scaled, transform

_OCCASIONAL = 2**16
"""Numbers, in and out, from which an operation outside the time loop is worth compiling."""


def at_points(
    at: SpaceAtPoints,
    name: str,
    ninputs: int,
    noutputs: int,
    build_plan: Callable[[], Plan],
    *,
    ndata: int = 0,
    occasional: bool = False,
) -> PlanOperator:
    """The operator of this name. An ``occasional`` one is compiled only for many elements."""
    enough = max(64, _OCCASIONAL // (ninputs + noutputs)) * ninputs if occasional else 0
    effort = (1 + sum(at.space.degrees) / 4) * (ninputs + noutputs + ndata) / (2 * ninputs)
    options: dict[str, Any] = {"ndata": ndata, "effort": effort, "bespoke": isinstance(at, AnyRule)}
    return registered(
        PlanOperator(ninputs, noutputs, f"{at.name}_{name}", build_plan, enough, **options)
    )


@remembered
def solve_kernel(operator: PlanOperator, as_argument: bool) -> Any:
    make = user_kernel.as_argument if as_argument else user_kernel.build
    return make(operator, lambda b, j, out: transform(operator, b, "b", -1, out, 1, scaled(j)))


class ReferenceOperators(NamedTuple):
    solve: Operator
    apply: Operator
    weighted: Operator


@remembered
def reference_operators(space: Space, method: str, ordering: str | None) -> ReferenceOperators:
    ndofs, effort = space.ndofs, 1 + sum(space.degrees) / 4

    def planned(name: str, build: Callable[[], Plan], scaling: Scaling) -> Operator:
        name, build = f"{space.name}_{name}_{ordering}", _in_order(build, space, ordering)
        return PlanOperator(ndofs, ndofs, name, build, scaling=scaling, effort=effort)

    def by_dft(product: Callable[[Floats], Floats], scaling: Scaling) -> Operator:
        theirs = order(space, ordering)
        ours = np.argsort(theirs)
        on_rows = (lambda rows: product(rows[:, ours])[:, theirs]) if ordering else product
        return RowOperator(ndofs, ndofs, on_rows, scaling=scaling, effort=effort)

    if method == "dft":
        solve, apply = (
            by_dft(dft.solve(ndofs - 1), "divide"),
            by_dft(dft.apply(ndofs - 1), "multiply"),
        )
    else:
        solve = planned(method, functools.partial(mass.solve_plan, space, method), "divide")
        apply = planned("apply", functools.partial(mass.apply_plan, space), "multiply")
    solve.single_complaint = methods.single_complaint(space)
    weighted = WeightedMass(ProductRule(space, space.least_counts))
    return ReferenceOperators(solve, apply, weighted_operator(weighted, "divided", ordering))


def weighted_operator(weighted: WeightedMass, kind: str, ordering: str | None) -> PlanOperator:
    at, (build, ndata) = weighted.at, weighted.plans()[kind]
    ndofs, build = at.space.ndofs, _in_order(build, at.space, ordering)
    operator = at_points(at, f"{kind}_{ordering}", ndofs, ndofs, build, ndata=ndata)
    if kind != "apply":
        operator.single_complaint = methods.single_complaint(at.space)
    return operator


def _in_order(build: Callable[[], Plan], space: Space, ordering: str | None) -> Callable[[], Plan]:
    return lambda: build().reordered(order(space, ordering))


@remembered
def solve_operator(degree: Degree, cell: str, method: str) -> tuple[Operator, str | None]:
    """From arguments that have not been checked yet; and what to warn of."""
    known, space, _ = cells.described(degree, cell)
    method = methods.chosen(method, known, space)
    return reference_operators(space, method, None).solve, methods.complaint(method, known, space)
