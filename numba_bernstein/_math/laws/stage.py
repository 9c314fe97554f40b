"""A whole stage as one plan: ``alpha u + beta y + dt M⁻¹ (∫ F·∇B + ∫ S B - ∮ F·n B)``, limited."""

from typing import Any

import numpy as np

from ..._compiler.plan import (
    Builder,
    Plan,
    Sweep,
    Weigh,
    compose,
    multiply_by,
    sparse_plan,
)
from ..._compiler.plan.terms import variable
from ..._types import Indices
from ..operators import mass
from ..operators.weighted import WeightedMass
from . import collocation
from .limiter import limit
from .points import Element, Face, Points, variables
from .scheme import Scheme


def stage_plan(scheme: Scheme) -> Plan:
    element = Element(scheme)
    builder, u = element.builder, element.u
    y, (alpha, beta, dt) = builder.array(*u.shape), map(element.parameter, ("alpha", "beta", "dt"))
    if scheme.affine:  # scaling the result keeps its rounding error from being amplified
        dt = builder.map(np.divide, dt, scheme.columns["jacobians",])
    with builder.scope():
        _face_terms(element)
    with builder.scope():
        rate, terms = (_by_collocation if scheme.collocated else _by_moments)(element)
        factors = np.tile(np.r_[alpha, beta, dt], (len(u), 1))
        builder.each(_with_update(rate), np.hstack([terms, u, y, factors]), u, spent=True)
    with builder.only_if(element.parameter("limited")):
        limit(element)
    return element.plan(u, y)


def _with_update(rate: Plan) -> Plan:
    """``alpha u + beta y + dt rate``. Its inputs are the rate's, u, y, and the three factors."""
    builder, size = Builder(rate.ndata), len(rate.outputs)
    rate = builder.embed(rate)
    (u, y), factors = builder.array(2, size), builder.fresh(3)
    lines = np.column_stack([u, y, builder.run(rate), np.tile(factors, (size, 1))])
    weigh = Weigh(np.arange(3), np.arange(3, 6), divide=False)
    builder.stages.append(Sweep(lines, [weigh, multiply_by(np.ones((1, 3)))]))
    return builder.plan(np.r_[rate.inputs, u, y, factors], u)


def _volume_terms(element: Element, sources: Indices | None) -> Indices:
    """The flux along each reference direction, ``(fields, dim, points)``; and the source."""
    scheme, builder, physics = element.scheme, element.builder, element.physics
    fluxes = builder.spread(physics.nfields, scheme.at.space.dim, scheme.at.npoints)
    values = variables(builder.each(scheme.at.values(), element.u, fluxes[:, 0]))
    points, metrics = Points(element), scheme.columns["metrics",]
    outputs = list(fluxes.swapaxes(0, 1).reshape(-1, scheme.at.npoints))
    terms = [
        term for row in metrics for term in points.apply(physics.flux, u=values, n=variables(row))
    ]
    if physics.source and sources is not None:
        jacobian = variable(scheme.columns["jacobians",])
        outputs += list(sources)
        terms += [jacobian * term for term in points.apply(physics.source, u=values)]
    builder.store(outputs, terms)
    return fluxes


def _face_terms(element: Element) -> None:
    """In place of each trace: the flux that enters there, at the points or as its moments."""
    builder, physics = element.builder, element.physics
    least = builder.array(len(element.traces))
    for face in element.each_face():
        (inner, outer), trace = face.states(), element.traces[face.number]
        own, other = variables(inner), variables(outer)
        entering = trace if element.scheme.collocated else outer
        if physics.riemann:
            fluxes = face.apply(physics.riemann, u=own, outer=other)
            builder.store(entering, [-face.measure * flux for flux in fluxes])
        else:
            terms, slowest = _rusanov(face, own, other)
            builder.store([*entering, least[face.number, None]], [*terms, slowest], np.minimum)
        for condition, flux in enumerate(physics.fluxes, 1 + len(physics.states)):
            face.impose(condition, flux, inner, entering, -face.measure)
        if not element.scheme.collocated:
            builder.each(face.rule.values(1).transposed(), entering, trace, spent=True)
    if not physics.riemann:
        builder.store([element.alarms[:1]], [variable(least) < 0])


def _rusanov(face: Face, own: list[Any], other: list[Any]) -> tuple[list[Any], Any]:
    """The flux that enters times the measure, and the lesser of the two speeds."""
    physics = face.element.physics
    (speed, slowest), half = face.speeds(own, other), 0.5 * face.measure
    fluxes = face.apply(physics.flux, u=own), face.apply(physics.flux, True, u=other)
    terms = [
        half * (speed * (v - u) - (f + g)) for u, v, f, g in zip(own, other, *fluxes, strict=True)
    ]
    return terms, slowest


def _by_moments(element: Element) -> tuple[Plan, Indices]:
    """The plan that gives the rate of one field, and its inputs for each."""
    scheme, builder, at = element.scheme, element.builder, element.scheme.at
    (nfields, ndofs), faces = element.u.shape, scheme.faces.faces
    parts = [builder.array(nfields, ndofs) for _ in range(2 if element.physics.source else 1)]
    with builder.scope():
        sources = builder.spread(nfields, at.npoints) if element.physics.source else None
        fluxes = _volume_terms(element, sources).reshape(nfields, -1)
        builder.each(at.gradients(1).transposed(), fluxes, parts[0], spent=True)
        if sources is not None:
            builder.each(at.values(1).transposed(), sources, parts[1], spent=True)
    rows = np.concatenate([*[np.arange(ndofs)] * len(parts), *(face.dofs for face in faces)])
    total = sparse_plan((ndofs, len(rows)), rows, np.arange(len(rows)), np.ones(len(rows)))
    terms = np.hstack([*parts, *element.traces])
    if scheme.affine:
        return compose(total, mass.solve_plan(at.space, scheme.method)), terms
    return WeightedMass(at).plans()[scheme.method][0](), builder.each(total, terms, spent=True)


def _by_collocation(element: Element) -> tuple[Plan, Indices]:
    """The same, for `Scheme.collocated`."""
    scheme, builder, nfields = element.scheme, element.builder, element.physics.nfields
    sources = builder.spread(nfields, scheme.at.npoints) if element.physics.source else None
    terms = [_volume_terms(element, sources).reshape(nfields, -1), *element.traces]
    if sources is not None:
        terms.append(sources)
    if not scheme.affine:
        inverses = builder.map(lambda jacobian: 1 / jacobian, scheme.columns["jacobians",])
        terms.append(np.tile(inverses, (nfields, 1)))
    plan = collocation.rate_plan(scheme.at.space, sources is not None, not scheme.affine)
    return plan, np.hstack(terms)
