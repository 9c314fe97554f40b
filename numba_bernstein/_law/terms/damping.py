"""Shock capturing: an element's modes decay in proportion to the jumps at its faces.

It builds on Peng, Sun and Wu's oscillation-eliminating DG (Math. Comp. 94, 2025). The jumps are
those of the stage's input, so they need no pass of their own.
"""

import functools
from typing import Any

import numpy as np

from ..._compiler.plan import Value, matrix_plan, terms_of
from ..._math.cells.orthonormal import modes_plan
from ..._math.cells.space import Space
from .element import Element, Face, Points
from .residual import Linear, products_plan
from .surface import numerical_flux
from .time_step import allowances

_THRESHOLD = 2e-3
"""A relative jump below this is that of a resolved flow."""
_SLOPE = 0.024
"""And so is this share, over the degree, of the rise across the element: a field may be 0."""
_SATURATION = 0.1
"""A relative jump above this counts for little more, or a strong shock would flatten elements."""
_IMBALANCE = 4.0
"""A jump counts for at most so many times what the user's flux makes of it."""
_RANGE_THRESHOLD = 0.02
"""The threshold for a scalar's jump over its range, which is larger at a smooth extremum."""


def strength(degree: int) -> float:
    """Fitted to shock tubes: more leaves fewer ripples, and less gives sharper contacts."""
    return 2.5 * degree**2


def damp(element: Element) -> None:
    element.visit_faces(jumps)
    element.store("result", damped(element, element.u, amount(element)))


def jumps(face: Face) -> Value:
    """Of each field, summed over the face's points. On the boundary there is none."""
    inner, outer = face.states
    sizes = abs(outer - inner)
    if face.physics.riemann:  # a lake's step, or a material's edge, that it balances is no shock
        imbalance = abs(numerical_flux(face) - face.apply(face.physics.flux, u=inner))
        speed = face.speeds[0]
        sizes = np.where(
            _IMBALANCE * imbalance < sizes * speed, _IMBALANCE * imbalance / speed, sizes
        )
    if face.physics.states:
        sizes = np.where(face.column("conditions") == 0, sizes, 0.0)
    return face.builder.reduce(np.add, sizes * (1 / face.rule.npoints))


def amount(element: Element) -> Value:
    """The damping's exponent in this stage, for a mode of the highest degree in one direction."""
    greatest = element.total(terms_of(np.hstack(element.faces[jumps])), np.maximum)
    sizes, speed = _sizes_and_speed(element)
    corners = terms_of(element.u[:, element.space.corner_dofs()])
    rises = element.total(corners, np.maximum) - element.total(corners, np.minimum)
    excess = greatest - _SLOPE / element.space.degrees[0] * rises
    relative = np.where(excess > 0, excess / (sizes + greatest), 0.0).max() - _THRESHOLD
    if len(sizes) == 1 and element.space.degrees[0] > 1:
        relative = np.maximum(relative, _against_range(element, greatest[0]))
    relative = relative / (1 + abs(relative) / _SATURATION)
    allowed = allowances(element.space)
    closeness = terms_of(element.columns["closeness"][:, None])
    crossing = closeness @ [1 / allowed[face.factor] for face in element.scheme.faces.faces]
    courant = abs(element.parameter("dt")) * speed * crossing
    exponent = (
        element.parameter("damping") * strength(element.space.degrees[0]) * courant * relative
    )
    return element.builder.compute(np.where(exponent > 0, exponent, 0.0))


def _against_range(element: Element, jump: Any) -> Any:
    """It finds a small step on a large background. In a system that may be a slow flow's sound."""
    (c,) = terms_of(element.u)
    extent = element.total(c, np.maximum) - element.total(c, np.minimum)
    return np.where(jump > 0, 0.5 * jump / (extent + jump), 0.0) - _RANGE_THRESHOLD


def _sizes_and_speed(element: Element) -> tuple[Any, Any]:
    """``|u| + |F| / speed`` and the speed, the greatest at the corners and along the axes.

    That size has the field's units, and is not zero where a momentum is.
    """

    def at_the_middle(label: Any) -> Value:
        value = label.inside(element)
        return value[len(value) // 2, None]

    points = Points(at_the_middle)
    u = terms_of(element.u[:, element.space.corner_dofs()])
    axes = np.eye(element.scheme.ncoordinates)
    speed = np.stack([points.apply(element.physics.speed, u=u, n=n) for n in axes]).max()
    flux = abs(np.stack([points.apply(element.physics.flux, u=u, n=n) for n in axes])).max(axis=0)
    carried = flux / speed
    sizes = abs(u) + np.where(carried < np.inf, carried, 0.0)
    *sizes, speed = element.total([*sizes, np.where(speed < np.inf, speed, 0.0)], np.maximum)
    return np.stack(sizes), speed


def damped(element: Element, u: Value, exponent: Value) -> Value:
    """What the modes lose is taken away, so an element that loses nothing keeps its bits."""
    builder = element.builder
    rates, places = np.unique(_rates(element.space), return_inverse=True)

    def without_losses() -> Any:
        exponents = terms_of(builder.each(matrix_plan(rates[:, None]), exponent))
        shares = builder.compute(-np.expm1(-exponents))[places]
        to_modes = modes_plan(element.space, 0)
        lost = Linear(to_modes, u).then(products_plan(len(shares)), shares)
        losses = lost.then(to_modes.transposed()).value(element)
        if element.scheme.affine:
            return terms_of(u) - terms_of(losses)
        return terms_of(u) - (terms_of(losses) - terms_of(element.means(losses)))

    return builder.replace_where(exponent, u, without_losses)


def _rates(space: Space) -> np.ndarray:
    """For each mode: its eigenvalue of the Legendre operator over the highest, to the power 3/2."""

    def on(factor: Any) -> np.ndarray:
        k = factor.labels()[:, 0]
        return (k * (k + factor.dim) / (factor.degree * (factor.degree + factor.dim))) ** 1.5

    return functools.reduce(np.add.outer, map(on, space.factors)).ravel().round(14)
