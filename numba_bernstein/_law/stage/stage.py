"""A Runge–Kutta stage, ``alpha u + beta y + dt M⁻¹ Σ residual``, corrected and limited.

It is one pass over the mesh. If a term sends something to the neighbours, it is two.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._compiler.plan import Plan, Sweep, Value, Weigh, multiply_by, symbols_of
from . import estimate
from .element import Element
from .residual import Linear, Residual, assembled, solve_mass, summed
from .sharing import visit_all_parts

Finish: TypeAlias = Callable[[Element, Residual, list[Value]], None]
"""A function from the whole residual and the amounts of the corrections to what a pass stores."""


def whole(element: Element, finish: Finish) -> None:
    finish(element, *_from_states(element))


def first_half(element: Element) -> None:
    """All that needs no more of the neighbours than their state."""
    residual, amounts = _from_states(element)
    element.store("result", assembled(element, residual).value(element))
    if amounts:
        element.store("amounts", np.vstack(amounts))


def second_half(element: Element, finish: Finish) -> None:
    physics = element.physics
    received = summed(term.received(element) for term in physics.terms)
    residual = received + Residual(earlier=element.load("result"))
    ends = np.cumsum([term.namounts for term in physics.correcting])
    amounts = np.split(element.load("amounts", 1, ends[-1]), ends[:-1]) if len(ends) else []
    finish(element, residual, amounts)


def _from_states(element: Element) -> tuple[Residual, list[Value]]:
    visit_all_parts(element)
    amounts = [term.amount(element) for term in element.physics.correcting]
    return summed(term.residual(element) for term in element.physics.terms), amounts


def as_stage(element: Element, residual: Residual, amounts: list[Value]) -> None:
    builder = element.builder
    update = _update(element, residual, element.parameter("dt"), element.parameter_slot("alpha"))
    builder.when(element.parameter_slot("weight"), lambda: estimate.accumulate(element, update))
    result = builder.replace_where(
        element.parameter_slot("beta"),
        update,
        lambda: symbols_of(update) + element.parameter("beta") * symbols_of(element.load("y")),
    )
    result = corrected(element, result, amounts)
    builder.when(element.parameter_slot("saved"), lambda: _save(element, result))
    asked = element.parameter_slot("limited")
    element.store("result", builder.replace_where(asked, result, lambda: limited(element, result)))


def as_rate(element: Element, residual: Residual, amounts: list[Value], corrects: bool) -> None:
    """The rate alone, or with that of the corrections."""
    rate = _update(element, residual, 1.0, None)
    if corrects and amounts:
        pairs = zip(element.physics.correcting, amounts, strict=True)
        rates = [term.correction_rate(element, amount) for term, amount in pairs]
        rate = element.builder.compute(symbols_of(rate) + sum(rates))
    element.store("result", rate)


def corrected(element: Element, result: Value, amounts: list[Value]) -> Value:
    for term, amount in zip(element.physics.correcting, amounts, strict=True):
        result = term.corrected(element, result, amount)
    return result


def limited(element: Element, result: Value) -> Value:
    for term in element.physics.terms:
        result = term.limited(element, result)
    return result


def correction(element: Element) -> None:
    """A pass that corrects the state itself, as a stage would its result."""
    amounts = [term.amount(element) for term in element.physics.correcting]
    element.store("result", corrected(element, element.u, amounts))


def _update(element: Element, residual: Residual, dt: float, alpha: Value | None) -> Value:
    """``dt M⁻¹ residual + alpha u``."""
    if element.scheme.affine:  # scaling the result keeps its rounding error from being amplified
        dt = dt / element.jacobians
    factor = element.builder.compute(dt)
    rate: Linear = solve_mass(element, assembled(element, residual))
    nfields, ndofs = element.physics.nfields, element.space.ndofs
    if alpha is None:
        return rate.then(_weighted_sum_plan(ndofs, 1), factor).value(element)
    more = np.hstack([element.u, np.tile(np.r_[factor, alpha], (nfields, 1))])
    return rate.then(_weighted_sum_plan(ndofs, 2), more).value(element)


def _weighted_sum_plan(size: int, count: int) -> Plan:
    """The plan of a weighted sum. It takes so many vectors, and then a factor for each."""
    slots = np.arange(count * (size + 1))
    vectors, factors = slots[:-count].reshape(count, size), slots[-count:]
    lines = np.column_stack([*vectors, np.tile(factors, (size, 1))])
    weigh = Weigh(np.arange(count), count + np.arange(count), divide=False)
    return Plan(slots, slots[:size], [Sweep(lines, [weigh, multiply_by(np.ones((1, count)))])])


def _save(element: Element, result: Value) -> None:
    """A mixture of the result with y, whose weights sum to 1, for a later stage."""
    weight = element.parameter("saved")
    mixture = weight * symbols_of(result) + (1 - weight) * symbols_of(element.load("y"))
    element.store("saved", element.builder.compute(mixture))
