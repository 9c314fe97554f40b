"""A Runge–Kutta stage: ``alpha u + beta y + dt M⁻¹ (∫ (F - G)·∇B - ∮ (F̂ - Ĝ) B + ∫ S B)``.

Its result is damped and limited. It is one pass over the mesh, or two with diffusion.
"""

import numpy as np

from ..._compiler.plan import Plan, Sweep, Value, Weigh, multiply_by, terms_of
from . import damping, diffusion, source_error, time_step
from .element import Element
from .limiter import limited
from .residual import Residual, assembled, solve_mass
from .surface import inflow, least_speed, report_negative_speed, surface_term
from .volume import source_term, volume_term


def stage(element: Element, advancing: bool) -> None:
    """While ``advancing``, it also watches the step, and may keep a second result."""
    residual, exponent = _own_terms(element, advancing)
    _finish(element, residual, exponent, advancing)


def first_half(element: Element, advancing: bool) -> None:
    """With diffusion, all that needs no more of the neighbours than their state."""
    residual, exponent = _own_terms(element, advancing)
    element.store("result", assembled(element, residual).value(element))
    if exponent is not None:
        element.store("exponents", exponent)


def second_half(element: Element, advancing: bool) -> None:
    residual = diffusion.neighbours_term(element) + Residual(summed=element.load("result"))
    exponent = element.load("exponents", 1, nrows=1)[0] if element.physics.damped else None
    _finish(element, residual, exponent, advancing)


def _own_terms(element: Element, advancing: bool) -> tuple[Residual, Value | None]:
    """The residual, and the exponent of the damping."""
    physics = element.physics
    needs_speeds = advancing or not physics.riemann
    wanted = {
        least_speed: needs_speeds,
        time_step.flow: advancing,
        damping.jumps: physics.damped,
        inflow: True,
        diffusion.jump: physics.diffusion,
        diffusion.boundary_diffusivity: physics.diffusion,
    }
    odd = inflow, diffusion.jump
    element.share_faces({term: -1 if term in odd else 1 for term in wanted if wanted[term]})
    if needs_speeds:
        report_negative_speed(element)
    exponent = damping.amount(element) if physics.damped else None
    extremes = diffusion.diffusivities(element) if physics.diffusion else None
    if advancing:
        time_step.report_if_asked(element, extremes)
    residual = volume_term(element) + surface_term(element) + source_term(element)
    if advancing and physics.source:
        source_error.accumulate(element, residual)
    if extremes is not None:
        residual += diffusion.diffusion_term(element, extremes[0])
    return residual, exponent


def _finish(element: Element, residual: Residual, exponent: Value | None, advancing: bool) -> None:
    builder = element.builder
    result = _updated(element, residual)
    if exponent is not None:
        result = damping.damped(element, result, exponent)
    if advancing:
        builder.when(element.parameter_slot("kept"), lambda: _keep(element, result))
    asked = element.parameter_slot("limited")
    final = builder.replace_where(
        asked, result, lambda: limited(element, result, element.physics.damped)
    )
    element.store("result", final)


def _updated(element: Element, residual: Residual) -> Value:
    builder = element.builder
    dt = element.parameter("dt")
    if element.scheme.affine:  # scaling the result keeps its rounding error from being amplified
        dt = dt / element.column("jacobians")
    factors = np.r_[builder.compute(dt), element.parameter_slot("alpha")]
    rate = solve_mass(element, assembled(element, residual))
    more = np.hstack([element.u, np.tile(factors, (len(element.u), 1))])
    result = rate.then(_weighted_sum_plan(element.space.ndofs), more).value(element)

    def with_addend() -> Value:
        return terms_of(result) + element.parameter("beta") * terms_of(element.load("y"))

    return builder.replace_where(element.parameter_slot("beta"), result, with_addend)


def _weighted_sum_plan(size: int) -> Plan:
    """From two vectors, and then a factor for each."""
    slots = np.arange(2 * size + 2)
    lines = np.column_stack([*slots[:-2].reshape(2, size), np.tile(slots[-2:], (size, 1))])
    weigh = Weigh(np.arange(2), np.arange(2, 4), divide=False)
    return Plan(slots, slots[:size], [Sweep(lines, [weigh, multiply_by(np.ones((1, 2)))])])


def _keep(element: Element, result: Value) -> None:
    """A mixture of the result with y, whose shares sum to 1, for a later stage."""
    share = element.parameter("kept")
    mixture = share * terms_of(result) + (1 - share) * terms_of(element.load("y"))
    element.store("kept", element.builder.compute(mixture))
