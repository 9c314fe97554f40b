"""Scaling an element towards its mean, until the user's quantities are not negative.

The polynomial is a convex combination of its coefficients, so a concave quantity that holds for
them holds everywhere. It is Zhang and Shu's limiter, on coefficients in place of point values.
"""

import functools
from typing import Any

import numpy as np

from ..._compiler.plan import Value, terms_of
from .element import Element

_MARGIN = 2.0**-20
"""Of its mean, at which a limited quantity stays: enough that rounding cannot take it below 0."""


def limit(element: Element) -> None:
    element.store("result", limited(element, element.u))


def limited(element: Element, u: Value) -> Value:
    """An element whose mean is not admissible, or not finite, becomes that mean and is reported."""
    builder = element.builder
    pending = builder.reduce(np.add, is_faulty(element, terms_of(u)))

    def scaled() -> Any:
        means = terms_of(element.means(u))
        c = u
        for index, at_mean in enumerate(quantities(element, means)):
            each = quantities(element, terms_of(c))[index]
            least = element.total(np.where(each == each, each, -np.inf), np.minimum)
            needed = np.where(at_mean > 0, (1 - _MARGIN) * at_mean / (at_mean - least), 0.0)
            factor = terms_of(builder.compute(np.where(least >= 0, 1.0, needed)))
            c = builder.compute(_towards(means, factor, terms_of(c)))
        faulty = element.total(is_faulty(element, terms_of(c))) > 0
        element.report("doubtful mean", faulty & is_faulty(element, means))
        return np.where(faulty, means, terms_of(c))

    return builder.replace_where(pending, u, scaled)


def _towards(means: Any, factor: Any, c: Any) -> Any:
    return np.where(factor < 1, means + factor * (c - means), c)


def quantities(element: Element, state: Any) -> Any:
    positive = element.physics.positive
    return element.inside.apply(positive, u=state) if positive else ()


def is_faulty(element: Element, state: Any) -> Any:
    holds = [quantity >= 0 for quantity in quantities(element, state)]
    return np.logical_not(functools.reduce(np.logical_and, holds, np.isfinite(state.sum())))
