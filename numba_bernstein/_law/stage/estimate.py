"""The error of a step in time: summed up in its stages, and then measured against the state.

It is kept as a few *samples* of each field, and not as a whole state. They are the values at the
corners, where the modes that can be unstable are largest, and the mean.
"""

from typing import Any

import numpy as np

from ..._compiler.plan import Value, nonzeros_plan, terms_of
from ..._math.cells.space import Space
from ..._types import Floats
from .element import Element, Face
from .paces import crossing_rate, sizes_and_speed

MEASURES = "size", "estimate", "jump", "change"
"""Of these `measure` reports each field's greatest."""
LIMITS = "floor", "least", "most"
"""Its parameters for each field: what any error may be, and the range of the error in space."""
OF_A_MODE = 0.25
"""By default the error in time may be as large as that in space too, which shows in an
element's jumps. But it must be below this number times the element's range, and times the
greatest jump anywhere: a mode at the edge of stability has more, so it cannot grow unseen."""


def sampling(space: Space) -> Floats:
    """``(samples, ndofs)``."""
    corners = np.eye(space.ndofs)[np.unique(space.corner_dofs())]
    mean = np.full((int(space.degrees[0] > 1), space.ndofs), 1 / space.ndofs)
    return np.vstack([corners, mean])


def accumulate(element: Element, update: Value) -> None:
    """Adds the stage's ``dt rate``, times the parameter "weight", to the estimate."""
    plan = nonzeros_plan(sampling(element.space))
    after, before = terms_of(element.builder.each(plan, np.array([update, element.u])))
    change = after - element.parameter("alpha") * before
    so_far = terms_of(element.load("estimate", len(plan.outputs)))
    so_far = np.where(element.parameter("continued") != 0, so_far, 0.0)
    total = so_far + element.parameter("weight") * change
    element.store("estimate", element.builder.compute(total))


def measure(element: Element) -> None:
    """Reports the estimate over what it may be, for a step from "y" to "u". It stores that too."""

    def greatest(terms: Any) -> Any:
        return element.total(abs(terms), np.maximum)

    element.visit_faces(_jumps)
    jumps = greatest(terms_of(np.hstack(element.faces[_jumps])))
    u = terms_of(element.u)
    corner_sizes, speed = sizes_and_speed(element)
    sizes = np.maximum(corner_sizes, greatest(u))
    sampled = element.load("estimate", len(sampling(element.space)))
    samples = terms_of(sampled)
    estimates = greatest(samples)
    changes = greatest(u - terms_of(element.load("y")))
    is_finite = np.isfinite(element.total(u).sum() + element.total(samples).sum())
    # A jump is an error in space only as far as waves cross it.
    crossed = np.minimum(element.parameter("dt") * speed * crossing_rate(element), 1.0)
    ranges = element.total(u, np.maximum) - element.total(u, np.minimum)
    in_space = np.minimum(jumps, OF_A_MODE * np.maximum(ranges, jumps))
    floors, least, most = (
        np.stack([element.parameter((name, field)) for field in range(len(u))]) for name in LIMITS
    )
    allowed = element.parameter("tolerance") * sizes + floors
    hidden = crossed * np.minimum(np.maximum(in_space, least), most)
    excess = estimates / (allowed + hidden)
    if element.space.degrees[0] > 1:  # nothing damps an error in the mean, so those add up
        of_means = abs(terms_of(sampled[:, -1:]))
        excess = np.maximum(excess, of_means / (allowed + hidden / 3))
    errors = element.builder.compute(np.where(is_finite, excess, np.inf))
    element.store("errors", errors)
    element.report_by_field("error", terms_of(errors))
    for name, terms in zip(MEASURES, (sizes, estimates, jumps, changes), strict=True):
        element.report_by_field(name, terms)


def _jumps(face: Face) -> Value:
    inner, outer = map(terms_of, face.traces())
    return face.builder.reduce(np.maximum, abs(outer - inner))
