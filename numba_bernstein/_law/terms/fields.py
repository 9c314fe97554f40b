"""What a user asks of a state: derived fields, integrals, and the flow through boundaries."""

from typing import Any

import numpy as np

from ..._compiler.plan import Formula, Value, matrix_plan, terms_of
from .element import Element
from .residual import Residual, assembled, solve_mass
from .surface import inflow, surface_term


def derive(element: Element, formula: Formula) -> None:
    """The L² projection of a formula of the state and of the element's own gradient."""
    arguments = {"u": terms_of(element.values)}
    if any(getattr(label, "name", "") == "du" for label in formula.labels):
        slopes = element.builder.each(element.scheme.at.gradients(), element.u)
        arguments["du"] = physical_gradient(
            element, slopes.reshape(len(slopes), element.space.dim, -1)
        )
    values = element.inside.apply(formula, **arguments)
    if not element.scheme.affine:
        values = values * element.column("jacobians")
    moments = assembled(element, Residual(sources=values))
    element.store("result", solve_mass(element, moments).value(element))


def physical_gradient(element: Element, slopes: Value) -> Any:
    """Terms ``(fields, coordinates)``, from the reference cell's ``(fields, dim, points)``."""
    return terms_of(slopes) @ (element.column("metrics") * (1 / element.column("jacobians")))


def total(element: Element, ncomponents: int) -> None:
    c = element.builder.load(0, (ncomponents, element.space.ndofs))
    element.store("result", element.builder.compute(element.masses(c)))


def outflow(element: Element) -> None:
    """``(fields, faces)``: the integrals of the scheme's flux out of the element."""
    element.visit_faces(inflow)
    entering = surface_term(element).faces
    rules = element.scheme.faces
    sizes = [len(face.dofs) for face in rules.faces]
    sums = -np.repeat(np.eye(len(sizes)), sizes, axis=1)
    if element.scheme.collocated:
        sums *= rules.weights()
    plan = matrix_plan(np.tile(sums, len(entering)))
    element.store("result", element.builder.each(plan, np.hstack(entering)))
