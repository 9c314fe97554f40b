"""What a user asks of a state: derived fields, integrals, and the flow through boundaries."""

import numpy as np

from ..._compiler.plan import Formula, matrix_plan, terms_of
from . import diffusion, gradients
from .element import Element
from .residual import Residual, assembled, solve_mass
from .surface import inflow, surface_term


def derive(element: Element, formula: Formula) -> None:
    """The L² projection of a formula of the state and of the element's own gradient."""
    arguments = {"u": terms_of(element.values)}
    if any(getattr(label, "name", "") == "du" for label in formula.labels):
        arguments["du"] = gradients.in_space(element, gradients.own(element))
    values = element.inside.apply(formula, **arguments)
    if not element.scheme.affine:
        values = values * element.column("jacobians")
    moments = assembled(element, Residual(sources=values))
    element.store("result", solve_mass(element, moments).value(element))


def total(element: Element, ncomponents: int) -> None:
    c = element.load("u", nrows=ncomponents)
    element.store("result", element.builder.compute(element.masses(c)))


def outflow(element: Element) -> None:
    """``(fields, faces)``: the integrals of the scheme's flux out of the element."""
    diffusive = (
        [diffusion.jump, diffusion.boundary_diffusivity] if element.physics.diffusion else []
    )
    element.visit_faces(inflow, *diffusive)
    residual = surface_term(element)
    if diffusive:
        residual += diffusion.diffusion_term(
            element, diffusion.diffusivities(element)[0], send=False
        )
    entering = residual.faces
    rules = element.scheme.faces
    sizes = [len(face.dofs) for face in rules.faces]
    sums = -np.repeat(np.eye(len(sizes)), sizes, axis=1)
    if element.scheme.collocated:
        sums *= rules.weights()
    plan = matrix_plan(np.tile(sums, len(entering)))
    element.store("result", element.builder.each(plan, np.hstack(entering)))
