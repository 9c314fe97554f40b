"""The operators behind `MassSolver` and `MeshMass`, made once for all who use the same."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._engine.operator import Operator, PlanOperator, RowOperator
from .._plan import Plan
from .._spaces import dft, mass
from .._spaces.orderings import order
from .._spaces.rules import ProductRule
from .._spaces.space import Space
from .._spaces.weighted import WeightedMass
from .._types import Floats
from .._vector.frames import Scaling
from . import rules


class ReferenceOperators(NamedTuple):
    solve: Operator
    apply: Operator
    weighted: Operator


@functools.lru_cache(maxsize=128)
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
    weighted = WeightedMass(ProductRule(space, space.least_counts))
    return ReferenceOperators(solve, apply, weighted_operator(weighted, "divided", ordering))


def weighted_operator(weighted: WeightedMass, kind: str, ordering: str | None) -> PlanOperator:
    at, (build, ndata) = weighted.at, weighted.plans()[kind]
    ndofs, build = at.space.ndofs, _in_order(build, at.space, ordering)
    return rules.operator(at, f"{kind}_{ordering}", ndofs, ndofs, build, ndata=ndata)


def _in_order(build: Callable[[], Plan], space: Space, ordering: str | None) -> Callable[[], Plan]:
    return lambda: build().reordered(order(space, ordering))
