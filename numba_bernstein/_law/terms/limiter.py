"""Scaling an element towards its mean, until the user's quantities are not negative.

The polynomial is a convex combination of its coefficients, so a concave quantity that holds for
them holds everywhere. It is Zhang and Shu's limiter, on coefficients in place of point values.
"""

import functools
from typing import Any

import numpy as np

from ..._compiler.plan import Value, terms_of
from ..._math.operators import subdivision
from .element import Element

_MARGIN = 2.0**-20
"""Of its mean, at which a limited quantity stays: enough that rounding cannot take it below 0."""


def limit(element: Element) -> None:
    element.store("result", limited(element, element.u, by_children=False))


def limited(element: Element, u: Value, by_children: bool) -> Value:
    """An element whose mean is not admissible, or not finite, becomes that mean and is reported.

    ``by_children``, only the coefficients of its children must be admissible. They lie much nearer
    to the polynomial, so it is scaled less.
    """
    builder = element.builder
    pending = builder.reduce(np.add, is_faulty(element, terms_of(u)))
    by_children = by_children and bool(element.physics.positive)

    def scaled() -> Any:
        means = terms_of(element.means(u))
        hull = builder.each(subdivision.hull_plan(element.space), u) if by_children else u
        product: Any = 1.0
        for index, at_mean in enumerate(quantities(element, means)):
            each = quantities(element, terms_of(hull))[index]
            least = element.total(np.where(each == each, each, -np.inf), np.minimum)
            needed = np.where(at_mean > 0, (1 - _MARGIN) * at_mean / (at_mean - least), 0.0)
            factor = terms_of(builder.compute(np.where(least >= 0, 1.0, needed)))
            hull = builder.compute(_towards(means, factor, terms_of(hull)))
            product = product * factor
        faulty = (terms_of(pending) > 0) & (element.total(is_faulty(element, terms_of(hull))) > 0)
        element.report("doubtful mean", faulty & is_faulty(element, means))
        c = terms_of(hull)
        if by_children:
            c = _towards(means, np.where(terms_of(pending) > 0, product, 1.0), terms_of(u))
        return np.where(faulty, means, c)

    return builder.replace_where(pending, u, scaled)


def _towards(means: Any, factor: Any, c: Any) -> Any:
    return np.where(factor < 1, means + factor * (c - means), c)


def quantities(element: Element, state: Any) -> Any:
    positive = element.physics.positive
    return element.inside.apply(positive, u=state) if positive else ()


def is_faulty(element: Element, state: Any) -> Any:
    holds = [quantity >= 0 for quantity in quantities(element, state)]
    return np.logical_not(functools.reduce(np.logical_and, holds, np.isfinite(state.sum())))
