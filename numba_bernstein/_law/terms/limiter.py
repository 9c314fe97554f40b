"""Scaling an element towards its mean, until the user's quantities are not negative.

The polynomial is a convex combination of its coefficients, so a concave quantity that holds for
them holds everywhere. It is Zhang and Shu's limiter, on coefficients in place of point values.
Every law has it, since it also finds the states that are not finite.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._compiler.plan import Formula, Value, sparse_plan, symbols_of
from ..._math.operators import subdivision
from ..._mesh.ranks import greatest, together
from ..._types import EPSILON, Floats
from ..faults import Findings, raise_if_not_finite, step_error
from ..functions.tracer import Tracer
from ..stage.element import Element
from ..stage.groups import Groups
from ..stage.physics import Physics
from ..stage.term import CflRates, Term
from .advection import Advection

_MARGIN = 2.0**-20
"""The part of its mean at which a limited quantity stays, so that rounding cannot take it below 0.
"""
_SLACK = 256 * EPSILON
"""The part of a field's largest values by which rounding may move a mean, as it does ahead of a
front."""
_SAFETY = 0.99


@dataclass(frozen=True)
class Limiter(Term):
    positive: Formula | None
    after_correction: bool
    """Whether the damping comes first. Only the coefficients of an element's children must then be
    admissible. They lie much nearer to the polynomial, so it is scaled less."""
    groups: Groups

    alarms = ("doubtful mean",)

    @classmethod
    def of(cls, given: dict[str, Any], tracer: Tracer, earlier: Physics) -> Term:
        positive = tracer.positive(given["positive"])
        groups = Groups.of(earlier, positive, tracer.samples.ncoordinates)
        return cls(positive, bool(earlier.correcting), groups)

    @property
    def limits(self) -> bool:
        return bool(self.positive)

    def limited(self, element: Element, result: Value) -> Value:
        return self.scaled(element, result, self.after_correction)

    def scaled(self, element: Element, u: Value, by_children: bool = False) -> Value:
        """An element whose mean is not admissible, or not finite, becomes it, and is reported."""
        builder = element.builder
        pending = builder.reduce(np.add, self._faults(element, symbols_of(u)).any())
        by_children = by_children and bool(self.positive)

        def towards_the_mean() -> Any:
            means = symbols_of(element.means(u))
            hull = builder.each(subdivision.hull_plan(element.space), u) if by_children else u
            groups = self.groups
            products: list[Any] = [1.0] * groups.count
            for index, at_mean in enumerate(self.quantities(element, means)):
                each = self.quantities(element, symbols_of(hull))[index]
                least = element.total(np.where(each == each, each, -np.inf), np.minimum)
                needed = np.where(at_mean > 0, (1 - _MARGIN) * at_mean / (at_mean - least), 0.0)
                factors: list[Any] = [1.0] * groups.count
                group = groups.of_quantities[index]
                factors[group] = symbols_of(builder.compute(np.where(least >= 0, 1.0, needed)))
                hull = builder.compute(_towards(means, groups.by_field(factors), symbols_of(hull)))
                products[group] = products[group] * factors[group]
            is_pending = symbols_of(pending) > 0
            faulty = is_pending & (element.total(self._faults(element, symbols_of(hull))) > 0)
            element.report("doubtful mean", (faulty & self._faults(element, means)).any())
            c = symbols_of(hull)
            if by_children:
                c = _towards(
                    means, np.where(is_pending, groups.by_field(products), 1.0), symbols_of(u)
                )
            return np.where(groups.by_field(faulty), means, c)

        return builder.replace_where(pending, u, towards_the_mean)

    def quantities(self, element: Element, state: Any) -> Any:
        return element.inside.apply(self.positive, u=state) if self.positive else ()

    def _faults(self, element: Element, state: Any) -> Any:
        """For each group of fields, whether it is not admissible or not finite."""
        quantities, groups = self.quantities(element, state), self.groups

        def is_sound(group: int) -> Any:
            holds = [quantities[index] >= 0 for index in groups.quantities(group)]
            is_finite = np.isfinite(state[groups.fields(group)].sum())
            return functools.reduce(np.logical_and, holds, is_finite)

        return np.stack([np.logical_not(is_sound(group)) for group in range(groups.count)])

    def cfl_rates(self, element: Element) -> CflRates:
        """With the default flux the new mass is ``Σ (∫ B_i - dt ∮ speed B_i) c_i`` plus admissible
        states. So the mean stays admissible if none of those brackets is negative.
        """
        advection = element.physics.find(Advection)
        if not (self.positive and advection):
            return CflRates()
        builder = element.builder
        rules = element.scheme.faces
        flows = list(zip(element.faces[advection.flow], rules.rules, strict=True))
        moments = []
        for rule in dict.fromkeys(rules.rules):
            alike = np.array([flow for flow, its_rule in flows if its_rule == rule])
            moments.append(builder.each(rule.values(1).transposed(), alike).ravel())
        rows = np.concatenate([face.dofs for face in rules.faces])
        shape = element.space.ndofs, len(rows)
        lift = sparse_plan(shape, rows, np.arange(len(rows)), np.ones(len(rows)))
        lost = symbols_of(builder.each(lift, np.concatenate(moments)))
        rate = element.total(lost / element.moments, np.maximum) / _SAFETY
        # A child's coefficient counts for half as much as its parent's.
        return CflRates(positivity=2 * rate if self.after_correction else rate)

    def check(self, findings: Findings) -> None:
        """Each doubtful group of fields has become its mean, so first coefficients tell all."""
        if not findings.greatest["doubtful mean"]:
            return
        grid, state, advice = findings.grid, findings.result, findings.advice
        raise_if_not_finite(grid, state, f"the state is not finite in {{element}}{advice}")
        if not (positive := self.positive):
            return

        def quantities(means: Floats) -> Floats:
            return positive.table(lambda label: means[:, label.index], len(means))

        largest = [np.abs(array[..., 0]).max(axis=0, initial=0) for array in state.values()]
        shifts = _SLACK * np.diag(greatest(grid.comm, np.max(largest, axis=0).tolist()))
        with together(grid.halo, "limit"):
            for cell, array in state.items():
                suspects = np.flatnonzero(~(quantities(array[..., 0]) >= 0).all(axis=0))
                means = array[suspects, :, 0]
                values = quantities(means)
                with np.errstate(all="ignore"):
                    noise = sum(np.abs(quantities(means + shift) - values) for shift in shifts)
                if len(faulty := np.argwhere((~(values >= -noise) | (values == -np.inf)).T)):
                    row, index = faulty[0]
                    message = (
                        f"the mean state {means[row].tolist()} of {{element}} is not admissible: "
                        f"entry {index} of positive is {values[index, row]:.3g}{advice}"
                    )
                    raise step_error(grid, cell, suspects[row], message)


def _towards(means: Any, factor: Any, c: Any) -> Any:
    return np.where(factor < 1, means + factor * (c - means), c)
