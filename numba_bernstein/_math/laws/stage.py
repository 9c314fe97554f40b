"""A whole stage as one plan: ``alpha u + beta y + dt M⁻¹ (∫ F·∇B + ∫ S B - ∮ F·n B)``, limited."""

import numpy as np
from numpy.polynomial import legendre

from ..._compiler.plan import (
    Multiply,
    Plan,
    Scale,
    Sweep,
    compose,
    kronecker,
    line_plan,
    sparse_plan,
)
from ..._compiler.plan.terms import variable
from ..._types import Floats, Indices
from ..cells.orthonormal import Basis
from ..cells.space import Space
from ..interval import quadrature
from ..interval import steps as interval
from ..operators import mass
from ..operators.weighted import WeightedMass
from .limiter import limit
from .points import Element, Points, variables
from .scheme import Scheme


def stage_plan(scheme: Scheme) -> Plan:
    element = Element(scheme)
    builder, u = element.builder, element.u
    y, rate = builder.array(*u.shape), builder.array(*u.shape)
    with builder.scope():
        (_by_collocation if scheme.collocated else _by_moments)(element, rate)
    alpha, beta, dt = map(element.parameter, ("alpha", "beta", "dt"))
    if scheme.affine:  # scaling the result keeps its rounding error from being amplified
        dt = variable(element.total(dt / variable(scheme.columns["jacobians",])))
    old, other, change = variables([u.ravel(), y.ravel(), rate.ravel()])
    builder.store([u.ravel()], [alpha * old + beta * other + dt * change])
    with builder.only_if(element.total(element.parameter("limited"))):
        limit(element)
    return element.plan(u, y)


def _volume_terms(element: Element, sources: Indices | None) -> Indices:
    """The flux along each reference direction, ``(fields, dim, points)``; and the source."""
    scheme, builder, physics = element.scheme, element.builder, element.physics
    fluxes = builder.spread(physics.nfields, scheme.at.space.dim, scheme.at.npoints)
    values = variables(builder.each(scheme.at.values(), element.u, fluxes[:, 0]))
    points, metrics = Points(element, "inside"), scheme.columns["metrics",]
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


def _entering(element: Element) -> Indices:
    """The flux into the element times the faces' measure, ``(fields, points of all faces)``."""
    physics, (inner, outer) = element.physics, element.face_values()
    points, own, other = Points(element, "faces"), variables(inner), variables(outer)
    measure = variable(element.per_point(element.scheme.columns["measures",]))
    if physics.riemann:
        element.builder.store(
            outer, [-measure * f for f in points.apply(physics.riemann, u=own, outer=other)]
        )
    else:
        (a,), (b,) = points.apply(physics.speed, u=own), points.apply(physics.speed, True, u=other)
        fluxes = points.apply(physics.flux, u=own), points.apply(physics.flux, True, u=other)
        speed, half = np.maximum(a, b), 0.5 * measure
        terms = [
            half * (speed * (v - u) - (f + g))
            for u, v, f, g in zip(own, other, *fluxes, strict=True)
        ]
        least = element.builder.fresh()
        element.builder.store([*outer, least], [*terms, np.where(a < b, a, b)], np.minimum)
        element.builder.store([element.alarms[:1]], [variable(least) < 0])
    for number, flux in enumerate(physics.fluxes, 1 + len(physics.states)):
        element.impose(number, flux, inner, outer, -measure)
    return outer


def _by_moments(element: Element, rate: Indices) -> None:
    scheme, builder, at = element.scheme, element.builder, element.scheme.at
    (nfields, ndofs), faces = rate.shape, scheme.faces.faces
    parts = [builder.array(nfields, ndofs) for _ in range(2 if element.physics.source else 1)]
    with builder.scope():
        sources = builder.spread(nfields, at.npoints) if element.physics.source else None
        fluxes = _volume_terms(element, sources).reshape(nfields, -1)
        builder.each(at.gradients(1).transposed(), fluxes, parts[0])
        if sources is not None:
            builder.each(at.values(1).transposed(), sources, parts[1])
    with builder.scope():
        entering = _entering(element)
        for rule, group, points in element.alike_faces():  # the traces have served, and make room
            moments = np.stack([element.traces[k] for k in group], axis=1)
            builder.each(rule.values(1).transposed(), entering[:, points], moments)
    rows = np.concatenate([*[np.arange(ndofs)] * len(parts), *(face.dofs for face in faces)])
    total = sparse_plan((ndofs, len(rows)), rows, np.arange(len(rows)), np.ones(len(rows)))
    terms = np.hstack([*parts, *element.traces])
    if scheme.affine:
        builder.each(compose(total, mass.solve_plan(at.space, scheme.method)), terms, rate)
    else:
        builder.each(WeightedMass(at).plans()[scheme.method][0](), builder.each(total, terms), rate)


def _by_collocation(element: Element, rate: Indices) -> None:
    """The same scheme, where moments, solve and values become a small matrix on each line."""
    scheme, builder, space = element.scheme, element.builder, element.scheme.at.space
    nfields, size = element.physics.nfields, scheme.at.counts[0]
    nodal = builder.spread(nfields, scheme.at.npoints)
    entering = _entering(element).reshape(nfields, space.dim, 2, -1)
    fluxes = _volume_terms(element, nodal)

    def lines(slots: Indices, axis: int) -> Indices:
        return np.moveaxis(slots.reshape(nfields, *scheme.at.counts), 1 + axis, -1).reshape(
            -1, size
        )

    for axis in range(space.dim):
        ends = entering[:, axis].swapaxes(1, 2).reshape(-1, 2)
        matrix = np.hstack([bool(axis or element.physics.source) * np.eye(size), _divergence(size)])
        slots = np.hstack([lines(nodal, axis), lines(fluxes[:, axis], axis), ends])
        builder.stages.append(
            Sweep(slots, [Multiply(matrix, np.arange(2 * size + 2), np.arange(size))])
        )
    if not scheme.affine:
        inverse = 1 / variable(scheme.columns["jacobians",])
        builder.store(nodal, [inverse * value for value in variables(nodal)])
    builder.each(kronecker([_from_values(Space(space.factors[:1]))] * space.dim), nodal, rate)


def _divergence(size: int) -> Floats:
    """From a line's fluxes at its Gauss points, and those entering at its ends, to its rates."""
    x, w = quadrature.gauss(size)
    modes = np.diag(np.sqrt(2 * np.arange(size) + 1))
    slopes = 2 * legendre.legval(2 * x - 1, legendre.legder(modes)) * w
    moments = np.hstack([slopes, legendre.legval(np.array([-1.0, 1.0]), modes)])
    return legendre.legval(2 * x - 1, modes).T @ moments


def _from_values(line: Space) -> Plan:
    size = line.ndofs
    samples = line_plan(size, size, [Scale(np.sqrt(quadrature.gauss(size)[1]), np.arange(size))])
    plan = compose(samples, Basis(line, nodal=True).from_moments().transposed())
    # As one matrix it would lose mass, by a factor that is harmless only at the lowest degrees.
    return line_plan(size, size, interval.mirrored(plan.matrix())) if size <= 5 else plan
