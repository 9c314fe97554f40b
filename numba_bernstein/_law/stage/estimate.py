"""The error of a step in time: summed up in its stages, and then measured against the state.

It is kept as a few *samples* of each field, and not as a whole state. They are the values at the
corners, where the modes that can be unstable are largest, and then the mean.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._compiler.plan import Value, symbols_of
from ..._math.cells.space import Space
from ..._types import Indices
from .cfl import crossing_rate, scales_at_the_corners
from .element import Element, Face

SCALES = "variation", "rounding", "in space", "reference"
"""The parameters of `measure` for each field: V, R and E, and any value that the field takes."""


class Measures(NamedTuple):
    """The numbers of which `measure` reports each field's greatest."""

    error: Any
    estimate: Any
    size: Any
    above: Any
    below: Any
    """These two count from the reference."""
    spread: Any
    """The variation in an element and over the step."""
    jump: Any
    change: Any
    in_space: Any


def corners(space: Space) -> Indices:
    return np.unique(space.corner_dofs())


def accumulate(element: Element, update: Value) -> None:
    """Adds the stage's ``dt rate``, times the parameter "weight", to the estimate.

    The mean has a weight of its own, and one for the state, through which it sees all stages.
    """
    builder, places = element.builder, corners(element.space)
    so_far = element.load("estimate", len(places) + 1)

    def added(old: Value, after: Value, before: Value, weight: str) -> Any:
        change = symbols_of(after) - element.parameter("alpha") * symbols_of(before)
        kept = np.where(element.parameter("continued") != 0, symbols_of(old), 0.0)
        return kept + element.parameter(weight) * change

    means = [element.means(c) for c in (update, element.u)]
    at_corners = added(so_far[:, :-1], update[:, places], element.u[:, places], "weight")
    of_mean = added(so_far[:, -1:], means[0], means[1], "mean weight")
    of_mean = of_mean + element.parameter("state weight") * symbols_of(means[1])
    element.store("estimate", np.hstack([builder.compute(at_corners), builder.compute(of_mean)]))


def measure(element: Element, with_totals: bool) -> None:
    """The error norm of a step from "y" to "u". For each element and field it is

        |estimate| / max(tolerance min(V, s + √tolerance V) + R, C E).

    V is the field's variation in the whole mesh and over the step. s is its size in the element,
    or where a source can amplify a disturbance, its variation there. R is its rounding. E is the
    error in space that waves make in crossing an element, of which they cross the part C. It is
    the greatest in the mesh, or with a fast source the element's own.

    For the totals it stores the divisor without C E, and the element's own part of that.
    """

    def greatest(terms: Any) -> Any:
        return element.total(abs(terms), np.maximum)

    u = symbols_of(element.u)
    variation, rounding, in_space, reference = (
        np.stack([element.parameter((name, field)) for field in range(len(u))]) for name in SCALES
    )
    element.visit_faces(_jumps)
    jumps = greatest(symbols_of(np.hstack(element.faces[_jumps])))
    # What a field's flux carries counts too, so that a momentum at rest has a size and a variation.
    _, carried, speed = scales_at_the_corners(element)
    most, least = element.total(carried, np.maximum), element.total(carried, np.minimum)
    speed = element.total(speed, np.maximum)
    sampled = element.load("estimate", len(corners(element.space)) + 1)
    estimates, changes = greatest(symbols_of(sampled)), greatest(u - symbols_of(element.load("y")))
    high, low = element.total(u, np.maximum), element.total(u, np.minimum)
    is_finite = np.isfinite(element.total(u).sum() + element.total(symbols_of(sampled)).sum())
    sizes = np.maximum(high, -low) + most
    spreads = (high - low) + jumps + (most - least) + changes

    tolerance = element.parameter("tolerance")
    local = np.where(element.parameter("amplifies") != 0, spreads, sizes + changes)
    allowed = tolerance * np.minimum(variation, local + np.sqrt(tolerance) * variation)
    allowed = allowed + rounding + element.parameter("jitter") * changes
    cfl = element.parameter("dt") * speed * crossing_rate(element)
    # An implicit step far beyond the explicit limit erases waves, and its estimate hardly shows it.
    crossed = np.minimum(cfl, 1.0) / np.maximum(cfl * element.parameter("over the limit"), 1.0) ** 4
    # An upwind flux dissipates with the square of a jump. No more than a quarter of the jump is
    # allowed, since a mode that grows has an estimate of at least half of it.
    dissipated = np.where(jumps > 0, jumps * (jumps / (high - low + 4 * jumps)), 0.0)
    own_in_space = crossed * np.minimum(dissipated, in_space)
    excused = np.where(element.parameter("own jumps") != 0, own_in_space, crossed * in_space)
    errors = np.where(is_finite, estimates / np.maximum(allowed, excused), np.inf)
    errors = element.builder.compute(errors)
    element.store("errors", errors)
    if with_totals:
        element.store("allowed", element.builder.compute(np.stack([allowed, own_in_space])))
    measures = Measures(
        symbols_of(errors), estimates, sizes, high - reference, reference - low, spreads, jumps,
        changes, dissipated,
    )  # fmt: skip
    for name, terms in measures._asdict().items():
        element.report_by_field(name, terms)


def _jumps(face: Face) -> Value:
    inner, outer = map(symbols_of, face.traces())
    jumps = face.builder.reduce(np.maximum, abs(outer - inner))
    for term in face.physics.terms:
        jumps = term.boundary_jumps(face, jumps)
    return jumps
