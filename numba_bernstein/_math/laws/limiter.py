"""Scaling an element towards its mean, until the user's quantities are not negative.

The polynomial is a convex combination of its coefficients, so a concave quantity that holds for
them holds everywhere. It is Zhang and Shu's limiter, on coefficients in place of point values.
"""

import functools
from typing import Any

import numpy as np

from ..._compiler.plan import Plan
from ..._compiler.plan.terms import variable
from .points import Element, variables
from .scheme import Scheme

_MARGIN = 2.0**-20
"""Of its mean, at which a limited quantity stays: enough that rounding cannot take it below 0."""


def limit_plan(scheme: Scheme) -> Plan:
    element = Element(scheme, with_neighbours=False)
    limit(element)
    return element.plan(element.u)


def limit(element: Element) -> None:
    """An element whose mean is not admissible, or not finite, becomes that mean and rings."""
    builder, positive, u = element.builder, element.physics.positive, element.u

    def quantities(state: list[Any]) -> tuple[Any, ...]:
        return positive.bound(lambda label: state[label[1]]) if positive else ()

    def is_faulty(state: list[Any]) -> Any:
        finite = np.isfinite(functools.reduce(np.add, state))
        holds = [g >= 0 for g in quantities(state)]
        return np.logical_not(functools.reduce(np.logical_and, holds, finite))

    with builder.only_if(element.total(is_faulty(variables(u)))):
        means = _means(element)
        for index in range(len(positive.results) if positive else 0):
            at_mean, each = quantities(means)[index], quantities(variables(u))[index]
            least = variable(element.total(np.where(each == each, each, -np.inf), np.minimum))
            needed = np.where(at_mean > 0, (1 - _MARGIN) * at_mean / (at_mean - least), 0.0)
            factor = variable(element.total(np.where(least >= 0, 1.0, needed)))
            pairs = zip(variables(u), means, strict=True)
            builder.store(u, [np.where(factor < 1, m + factor * (c - m), c) for c, m in pairs])
        faulty = variable(element.total(is_faulty(variables(u)))) > 0
        builder.store(u, [np.where(faulty, m, c) for c, m in zip(variables(u), means, strict=True)])
        builder.store([element.alarms[1:]], [np.logical_and(faulty, is_faulty(means))])


def _means(element: Element) -> list[Any]:
    sums, u = element.builder.array(len(element.u), 1), variables(element.u)
    if element.scheme.affine:
        element.builder.store(sums, u)
        mass: Any = element.u.shape[1]
    else:
        moments = variable(element.scheme.columns["moments",])
        element.builder.store(sums, [moments * c for c in u])
        mass = variable(element.total(moments))
    return [variable(element.total(total / mass)) for total in variables(sums)]
