"""The part of an embedded estimate of the error in time that comes from the source.

The waves' part is left out: their step is set by stability, and at a shock their estimate would
never be small. Each field's source is summed over an element with uneven weights, so the estimate
takes one number for each field and element, and no whole state.
"""

import numpy as np

from ..._compiler.plan import matrix_plan, terms_of
from .element import Element
from .residual import Residual

_GOLDEN = (5**0.5 - 1) / 2
_NOISE = 1e-8
"""Of what the fluxes would change if nothing cancelled. A smaller field is rounding error."""


def accumulate(element: Element, residual: Residual) -> None:
    """Adds ``error_weight * S`` to the estimate, and reports it with the size of each field."""
    builder = element.builder
    npoints = element.scheme.at.npoints
    inverse = 1 / element.column("jacobians")
    sources = inverse * residual.sources
    changes = inverse * (abs(residual.sources) + _NOISE * abs(residual.fluxes).sum(axis=1))
    at_points = builder.compute(sources, npoints)
    sizes = element.total(
        abs(terms_of(element.values)) + element.parameter("dt") * changes, np.maximum
    )
    weights = (np.arange(1, npoints + 1) * _GOLDEN % 1) ** 4
    sample = terms_of(builder.each(matrix_plan(weights[None] / weights.sum()), at_points))
    before = terms_of(element.load("estimate", 1))
    estimate = builder.compute(before + element.parameter("error_weight") * sample)
    element.store("estimate", estimate)
    for field, (error, size) in enumerate(zip(terms_of(estimate), sizes, strict=True)):
        element.report(("error", field), abs(error))
        element.report(("size", field), size)
