"""Diffusion in mixed form: Bassi and Rebay's first scheme, with a penalty on the jumps.

The gradient is the element's own, plus the *lifted* jumps from its traces to both sides' mean.
The flux G is evaluated from it at the points inside alone. On a face it is the mean of what the two
sides' projections of G have there. So the divergence is the gradient's transpose, the operator is
symmetric, and no face needs the user's flux or the neighbour's geometry.

Each side works out its *share* of the flux through a face, and takes the other's in a second pass.
"""

import functools
from typing import Any

import numpy as np

from ..._compiler.plan import Value, terms_of
from . import gradients
from .element import Element, Face
from .limiter import quantities
from .residual import Residual

_MOST_DRAINED = 4.0
"""With `positive`, a share carries off a state no faster than so many times the penalty."""


def penalty(degree: int) -> float:
    """Over the diffusivity times the face's closeness. Any positive number is stable."""
    return (degree + 1) * (degree + 2) / 4


def jump(face: Face) -> Value:
    """From the trace to the state on the face: the mean of the two, or the boundary's value."""
    inner, outer = face.states
    halves = np.where(face.column("shared") != 0, 0.5 * (outer - inner), 0.0)
    jumps = face.builder.compute(halves, face.rule.npoints)
    for condition, value in enumerate(face.physics.diffusion.values, 1):
        jumps = face.imposed(
            "values", condition, jumps, lambda own, f=value: own.apply(f, u=inner) - inner
        )
    return jumps


def boundary_diffusivity(face: Face) -> Value:
    """That of the boundary's value, which may be the only one that is not 0."""
    diffusion = face.physics.diffusion
    inner, _ = face.states

    def at_value(own: Face, value: Any) -> Any:
        (diffusivity,) = own.apply(diffusion.diffusivity, u=own.apply(value, u=inner))
        return face.element.total(diffusivity, np.maximum)

    greatest = face.builder.compute(0.0)
    for condition, value in enumerate(diffusion.values, 1):
        greatest = face.imposed(
            "values", condition, greatest, lambda own, f=value: at_value(own, f)
        )
    return greatest


def diffusivities(element: Element) -> Value:
    """The greatest and the least. The faces must have been visited by `boundary_diffusivity`."""
    (inside,) = element.inside.apply(
        element.physics.diffusion.diffusivity, u=terms_of(element.values)
    )
    greatest = element.total(inside, np.maximum)
    least = element.total(inside, np.minimum)
    on_faces = element.total(terms_of(np.hstack(element.faces[boundary_diffusivity])), np.maximum)
    extremes = element.builder.compute([np.maximum(greatest, on_faces), least])
    element.report("diffusivity", terms_of(extremes[0]))
    element.report("negative diffusivity", -terms_of(extremes[1]))
    return extremes


def diffusion_term(element: Element, diffusivity: Value, send: bool = True) -> Residual:
    """``-∫ G·∇B``, and the element's own share of ``∮ Ĝ·n B``."""
    u = terms_of(element.values)
    du = gradients.in_space(element, gradients.lifted(element, element.faces[jump]))
    flux = element.physics.diffusion.flux
    along = [element.inside.apply(flux, u=u, du=du, n=row) for row in element.column("metrics")]
    fluxes = element.builder.compute(np.stack(along, axis=1), element.scheme.at.npoints)
    traces = gradients.normal_traces(element, fluxes)

    @functools.cache
    def at_points(face: Face) -> Value:
        return _share(face, traces[face.number], terms_of(diffusivity))

    def tested(face: Face) -> Value:
        return face.tested(at_points(face))

    # Two kinds of cell may test in different ways, so they exchange the values at the points.
    sent = at_points if element.scheme.mixed else tested
    element.visit_faces(*dict.fromkeys([sent, tested]))
    if send:
        element.store("shares", np.hstack(element.faces[sent]))
    return Residual(fluxes=-terms_of(fluxes), faces=(np.hstack(element.faces[tested]),))


def _share(face: Face, trace: Value, diffusivity: Any) -> Value:
    """Of the flux that enters, times the measure. On the boundary it is the whole."""
    builder = face.builder
    element = face.element
    if not element.scheme.collocated:
        trace = builder.each(face.rule.values(), trace)
    jumps = terms_of(element.faces[jump][face.number])
    velocity = (
        penalty(element.space.degrees[0]) * diffusivity * face.column("closeness") * face.measure
    )
    share = builder.compute((1 - 0.5 * face.column("shared")) * terms_of(trace) + velocity * jumps)
    if face.physics.positive:
        share = _affordable(face, share, jumps, _MOST_DRAINED * velocity)
    for condition, flux in enumerate(face.physics.diffusion.fluxes, 1):

        def given(own: Face, flux: Any = flux, share: Value = share) -> Any:
            otherwise = np.where(own.measure > 0, terms_of(share) / own.measure, 0.0)
            return own.measure * own.apply(flux, u=own.own_state() + jumps, g=otherwise)

        share = face.imposed("fluxes", condition, share, given)
    return share


def _affordable(face: Face, share: Value, jumps: Any, velocity: Any) -> Value:
    """Scaled down where it would draw more from either side than that has.

    A mean flux can draw on an element that is empty, and then no step is short enough. This is in
    the spirit of Zhang's flux for the Navier–Stokes equations (J. Comput. Phys. 328, 2017).
    """
    inner = face.own_state()
    change = terms_of(share) * np.where(
        (velocity > 0) & (face.column("shared") != 0), 1 / velocity, 0.0
    )
    sides = (inner, change), (inner + 2 * jumps, -change)
    after = np.stack([quantities(face.element, state + step) for state, step in sides])
    overdrawn = (face.column("shared") != 0) & ~(after >= 0).all()

    def scaled() -> Any:
        factor: Any = 1.0
        for index in range(after.shape[1]):
            for state, step in sides:
                before = quantities(face.element, state)[index]
                now = quantities(face.element, state + factor * step)[index]
                part = np.where((before > 0) & (now == now), 0.99 * before / (before - now), 0.0)
                factor = np.where(now >= 0, factor, factor * part)
        return np.where(overdrawn, factor, 1.0) * terms_of(share)

    return face.builder.replace_where(face.builder.reduce(np.add, overdrawn), share, scaled)


def neighbours_term(element: Element) -> Residual:
    """The other sides' shares: what enters there has left here."""
    rules = element.scheme.faces
    mixed = element.scheme.mixed
    sizes = rules.sizes if mixed else [len(face.dofs) for face in rules.faces]

    def leaving(face: Face) -> Value:
        theirs = terms_of(element.gather("shares", face, sum(sizes), sizes[face.number]))
        entering = face.builder.compute(-face.column("shared") * theirs)
        return face.tested(entering) if mixed else entering

    element.visit_faces(leaving)
    return Residual(faces=(np.hstack(element.faces[leaving]),))
