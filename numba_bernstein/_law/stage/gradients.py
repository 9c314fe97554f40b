"""Gradients at an element's points, and the transpose: the traces of a flux on its faces.

Both work on the reference cell, with its own mass matrix, whatever the element's shape.
"""

from typing import Any

import numpy as np

from ..._arguments import methods
from ..._compiler.plan import (
    Plan,
    Value,
    compose,
    identity,
    nonzeros_plan,
    side_by_side,
    symbols_of,
)
from ..._math.cells.boundary import CellFace
from ..._math.cells.exchanges import cheapest_in_blocks
from ..._math.cells.space import Space
from ..._math.operators import degrees, mass
from ..._types import Floats
from . import collocation
from .element import Element


def in_space(element: Element, slopes: Value) -> Any:
    """Symbols ``(fields, coordinates)``, from the reference cell's ``(fields, dim, points)``."""
    return symbols_of(slopes) @ (element.metrics * (1 / element.jacobians))


def unlifted(element: Element) -> Value:
    """The element's own, which knows nothing of its neighbours."""
    slopes = element.builder.each(element.scheme.at.gradients(), element.u)
    return slopes.reshape(len(slopes), element.space.dim, -1)


def lifted(element: Element, jumps: list[Value]) -> Value:
    """The polynomials q with ``∫ q B = ∫ ∇u B + ∮ jump n B``, from jumps at each face's points."""
    builder = element.builder
    space = element.space
    if element.scheme.collocated:
        inputs = [np.hstack([element.values, *jumps[2 * r : 2 * r + 2]]) for r in range(space.dim)]
        slopes = [
            builder.each(collocation.slope_plan(space, r), own) for r, own in enumerate(inputs)
        ]
        return np.stack(slopes, axis=1)
    rules = element.scheme.faces
    moments = []
    for rule in dict.fromkeys(rules.rules):
        alike = [jump for jump, own in zip(jumps, rules.rules, strict=True) if own == rule]
        moments += list(builder.each(rule.values(1).transposed(), np.array(alike)))
    lifts = builder.each(nonzeros_plan(_traces(space, rules.faces).T), np.hstack(moments))
    derivatives = builder.each(nonzeros_plan(_derivatives(space)), element.u)
    both = [part.reshape(len(part), space.dim, -1) for part in (lifts, derivatives)]
    at = element.scheme.at
    lower = degrees.derivative_space(space)
    total = np.hstack([np.eye(space.ndofs), degrees.elevation_plan(lower, space).matrix()])
    solved = side_by_side([_solve(space), identity(lower.ndofs)])
    plan = compose(solved, nonzeros_plan(total), at.values())
    plan = cheapest_in_blocks(plan, [space.lattice(), lower.lattice()], [at.rule[0]])
    return builder.each(plan, np.concatenate(both, axis=2))


def normal_traces(element: Element, fluxes: Value) -> list[Value]:
    """For each face, the outward part of the projected fluxes: at its points, or coefficients."""
    builder = element.builder
    space = element.space
    if element.scheme.collocated:
        ends = [
            builder.each(collocation.ends_plan(space, r), fluxes[:, r]) for r in range(space.dim)
        ]
        return [half for both in ends for half in np.split(both, 2, axis=1)]
    faces = element.scheme.faces.faces
    c = projected(element, fluxes)
    traces = builder.each(nonzeros_plan(_traces(space, faces)), c.reshape(len(c), -1))
    return np.split(traces, np.cumsum([len(face.dofs) for face in faces[:-1]]), axis=1)


def projected(element: Element, values: Value) -> Value:
    """The coefficients of the polynomials that are nearest to rows of values at the points."""
    at = element.scheme.at
    plan = compose(at.values(1).transposed(), _solve(at.space))
    return element.builder.each(
        cheapest_in_blocks(plan, [at.rule[0]], [at.space.lattice()]), values
    )


def _solve(space: Space) -> Plan:
    return mass.solve_plan(space, methods.fastest(space))


def _traces(space: Space, faces: list[CellFace]) -> Floats:
    """The plan from a vector's coefficients, ``(dim, ndofs)``, to those of its outward part on each
    face.
    """
    picks = np.eye(space.ndofs)
    return np.vstack([np.kron((f.normal * f.measure).round(), picks[f.dofs]) for f in faces])


def _derivatives(space: Space) -> Floats:
    """The plan for the coefficients of each derivative in turn."""
    return np.vstack([degrees.derivative_plan(space, r).matrix() for r in range(space.dim)])
