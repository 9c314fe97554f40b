"""What a user asks of a state: derived fields, integrals, and the values on boundaries."""

import numpy as np

from ..._compiler.plan import Formula, Value, symbols_of
from . import cfl, gradients
from .element import Element, Face
from .residual import Residual, assembled, solve_mass, summed


def derive(element: Element, formula: Formula) -> None:
    """The L² projection of a formula of the state and of the element's own gradient."""
    arguments = {"u": symbols_of(element.values)}
    if any(getattr(label, "name", "") == "du" for label in formula.labels):
        arguments["du"] = gradients.in_space(element, gradients.unlifted(element))
    values = element.inside.apply(formula, **arguments)
    if not element.scheme.affine:
        values = values * element.jacobians
    moments = assembled(element, Residual(sources=values))
    element.store("result", solve_mass(element, moments).value(element))


def total(element: Element, ncomponents: int) -> None:
    c = element.load("u", nrows=ncomponents)
    element.store("result", element.builder.compute(element.masses(c)))


def sizes(element: Element) -> None:
    u, carried, _ = cfl.scales_at_the_corners(element)
    element.report_by_field("size", abs(u) + carried)


def face_fluxes(element: Element) -> None:
    """Stores ``(fields, points of all faces)``, which is the scheme's outward flux on a boundary
    alone.
    """

    def per_measure(face: Face) -> Value:
        parts = [face.part(part) for part in entering]
        flux = np.where(face.measure > 0, -sum(map(symbols_of, parts), zeros) / face.measure, 0.0)
        return face.builder.compute(flux, face.rule.npoints)

    element.tests_faces = False
    terms = [term for term in element.physics.terms if term.is_flux]
    element.visit_faces(*(part for term in terms for part in term.face_parts()))
    entering = summed(term.residual(element) for term in terms).faces
    zeros = 0 * symbols_of(element.u)
    element.visit_faces(per_measure)
    element.store("result", np.hstack(element.faces[per_measure]))
