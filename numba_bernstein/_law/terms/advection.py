"""The numerical flux through an element's faces."""

from typing import Any

import numpy as np

from ..._compiler.plan import Value, terms_of
from ..._compiler.plan.terms import rounded
from .element import Element, Face
from .residual import Residual


def surface_term(element: Element) -> Residual:
    """``-∮ F̂ B``. The faces must have been visited by `inflow`."""
    return Residual(faces=(np.hstack(element.faces[inflow]),))


def inflow(face: Face) -> Value:
    """The flux that enters, times the face's measure."""
    physics = face.physics
    entering = face.builder.compute(numerical_flux(face, -face.measure), face.rule.npoints)
    inner, _ = face.states
    for condition, flux in enumerate(physics.fluxes, 1 + len(physics.states)):
        entering = face.imposed(
            "conditions",
            condition,
            entering,
            lambda own, f=flux: -own.measure * own.apply(f, u=inner),
        )
    return face.tested(entering)


def numerical_flux(face: Face, factor: Any = 1.0) -> Any:
    """The user's or Rusanov's, times a factor."""
    inner, outer = face.states
    if face.physics.riemann:
        return factor * face.apply(face.physics.riemann, inner=inner, outer=outer)
    own = face.apply(face.physics.flux, u=inner)
    other = face.apply(face.physics.flux, True, u=outer)
    both = np.array(list(map(rounded, own))) + np.array(list(map(rounded, other)))
    return (0.5 * factor) * (both - face.speeds[0] * (outer - inner))


def least_speed(face: Face) -> Value:
    return face.builder.reduce(np.minimum, face.speeds[1])


def report_negative_speed(element: Element) -> None:
    element.report("negative speed", terms_of(np.hstack(element.faces[least_speed])) < 0)
