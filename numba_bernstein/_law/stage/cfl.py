"""An element's *CFL rate*, which is the inverse of its longest stable time step.

Waves ask for ``dt ≤ 4 V / ((n + 1)(n + 2) ∮ speed)``, times a factor for each face. Where the
jacobian varies, V is ``ndofs`` times the least integral of a basis function.
"""

from typing import Any

import numpy as np

from ..._compiler.plan import Value, matrix_plan, symbols_of
from ..._math.cells.space import Space
from .element import Element, Face, Points
from .groups import Groups
from .term import CflRates


def time_step(element: Element) -> None:
    """Each kind of CFL rate is weighed by the parameter of its name, which depends on the method.

    It stores all that it reports, so that an error can name the element.
    """
    rates = [term.cfl_rates(element) for term in element.physics.terms]
    waves, decay, positivity = (
        element.parameter(name) * sum(parts)
        for name, parts in zip(CflRates._fields, zip(*rates, strict=True), strict=True)
    )
    rate = np.maximum(waves, positivity) + decay
    element.report("cfl rate", np.where(rate == rate, rate, np.inf))
    element.report("decay", decay)
    names = *element.physics.reductions, "cfl rate", "decay"
    reported = [element.reported.get(name, 0.0) for name in names]
    element.store("reported", element.builder.compute(reported))


def allowances(space: Space) -> list[float]:
    """The CFL number that each factor's faces allow.

    With them the step is 0.55 to 0.9 of the longest that is stable with three stages of order 3, on
    periodic meshes, stretched and sheared ones too. The tests hold them to those spectra.
    """
    n = space.degrees[0]
    gains = {1: 1.1, 2: 1.1 + 0.75 * n / (n + 1), 3: 1.1 + 2.1 * n / (n + 2)}
    return [4 * gains[factor.dim] / ((n + 1) * (n + 2)) for factor in space.factors]


def crossing_rate(element: Element) -> Any:
    """The CFL rate of waves that have the speed 1 in every direction."""
    return areas(element).sum() / volume(element)


def volume(element: Element) -> Any:
    return element.space.ndofs * element.total(element.moments, np.minimum)


def areas(element: Element) -> Any:
    """The faces' areas, each over its allowance."""
    return boundary_integrals(
        element, [face.part(element.columns["measures"]) for face in _faces(element)]
    )


def middle_normals(element: Element) -> list[Any]:
    normals = [face.part(element.columns["normals"]) for face in _faces(element)]
    return [symbols_of(normal[:, normal.shape[1] // 2, None]) for normal in normals]


def _faces(element: Element) -> list[Face]:
    return [Face(element, number) for number in range(len(element.scheme.faces.faces))]


def boundary_integrals(element: Element, values: list[Value]) -> Any:
    """One for each face, over its allowance. A value of one slot is the same at all points."""
    rules = element.scheme.faces
    allowed = allowances(element.space)
    ends = np.cumsum([len(value) for value in values])
    matrix = np.zeros((len(values), ends[-1]))
    for number, (value, end) in enumerate(zip(values, ends, strict=True)):
        rule = rules.rules[number]
        weights = rule.rule[1] if rule.space.dim else np.ones(1)
        weights = weights if len(value) > 1 else weights.sum()
        matrix[number, end - len(value) : end] = weights / allowed[rules.faces[number].factor]
    return symbols_of(element.builder.each(matrix_plan(matrix), np.concatenate(values))[:, None])


def sizes_and_speed(element: Element) -> tuple[Any, Any]:
    """``|u| + |F| / speed`` and the speed, the greatest at the corners and along the axes.

    That size has the field's units, and is not zero where a momentum is.
    """
    u, carried, speed = at_the_corners(element)
    *sizes, speed = element.total([*(abs(u) + carried), speed], np.maximum)
    return np.stack(sizes), speed


def scales_at_the_corners(element: Element) -> tuple[Any, Any, Any]:
    """`at_the_corners`, for a tolerance. A field that no flux ties to another carries nothing.

    Where its speed passes through 0, any error would be small beside ``|F| / speed``.
    """
    u, carried, speed = at_the_corners(element)
    groups = Groups.of(element.physics, None, element.scheme.ncoordinates)
    return u, carried * [len(groups.fields(group)) > 1 for group in groups.of_fields], speed


def at_the_corners(element: Element) -> tuple[Any, Any, Any]:
    """Symbols for the state, ``|F| / speed`` and the speed. Those are the greatest of any axis."""

    def at_the_middle(label: Any) -> Value:
        value = label.inside(element)
        return value[len(value) // 2, None]

    points = Points(at_the_middle, element.physics.inside)
    terms = element.physics.terms
    u = symbols_of(element.u[:, element.space.corner_dofs()])
    axes = np.eye(element.scheme.ncoordinates)
    speed = np.stack([sum(term.speed_along(points, u, n) for term in terms) for n in axes]).max()
    fluxes = [sum((term.carried(points, u, n) for term in terms), 0 * u) for n in axes]
    with np.errstate(all="ignore"):  # both may be the constant 0
        carried = np.stack(fluxes).max(axis=0) / speed
    return u, np.where(carried < np.inf, carried, 0.0), np.where(speed < np.inf, speed, 0.0)
