"""A Runge–Kutta stage: ``alpha u + beta y + dt M⁻¹ (∫ F·∇B - ∮ F̂ B + ∫ S B)``, limited."""

import numpy as np

from ..._compiler.plan import Plan, Sweep, Value, Weigh, multiply_by, terms_of
from . import source_error, time_step
from .element import Element
from .limiter import limited
from .residual import Residual, assembled, solve_mass
from .surface import inflow, least_speed, report_negative_speed, surface_term
from .volume import source_term, volume_term


def stage(element: Element, advancing: bool) -> None:
    """While ``advancing``, it also watches the step, and may keep a second result."""
    _finish(element, _residual(element, advancing), advancing)


def _residual(element: Element, advancing: bool) -> Residual:
    needs_speeds = advancing or not element.physics.riemann
    element.visit_faces(*[least_speed] * needs_speeds, *[time_step.flow] * advancing, inflow)
    if needs_speeds:
        report_negative_speed(element)
    if advancing:
        time_step.report_if_asked(element)
    residual = volume_term(element) + surface_term(element) + source_term(element)
    if advancing and element.physics.source:
        source_error.accumulate(element, residual)
    return residual


def _finish(element: Element, residual: Residual, advancing: bool) -> None:
    builder = element.builder
    result = _updated(element, residual)
    if advancing:
        builder.when(element.parameter_slot("kept"), lambda: _keep(element, result))
    asked = element.parameter_slot("limited")
    element.store("result", builder.replace_where(asked, result, lambda: limited(element, result)))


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
