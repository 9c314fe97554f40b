"""The reciprocal of an element's longest time step, from the speeds of its waves.

Stability asks for ``dt ≤ 4 V / ((n + 1)(n + 2) ∮ speed)``, times a factor for each face. Where the
jacobian varies, V is ``ndofs`` times the least of the moments ``m_i = ∫ B_i jacobian``.

With Rusanov's flux the new mass is ``Σ (m_i - dt ∮ speed B_i) c_i`` plus admissible states. So the
mean stays admissible if none of those brackets is negative.
"""

import numpy as np

from ..._compiler.plan import Plan, sparse_plan
from ..._compiler.plan.terms import variable
from .points import Element, Face, Points, variables
from .scheme import Scheme

_SAFETY = 0.99


def _allowance(dim: int, n: int) -> float:
    """For a face of a factor of this dimension, at the degree n.

    It is fitted to the spectra of advection on periodic meshes, stretched and sheared ones too, so
    that the step is 0.55 to 0.9 of the longest that is stable.
    """
    gain = {1: 1.1, 2: 1.1 + 0.75 * n / (n + 1), 3: 1.1 + 2.1 * n / (n + 2)}[dim]
    return 4 * gain / ((n + 1) * (n + 2))


def time_step_plan(scheme: Scheme) -> Plan:
    element, space = Element(scheme), scheme.at.space
    builder, speed, columns = element.builder, scheme.physics.speed, scheme.columns
    rules, least = scheme.faces, builder.array(len(scheme.faces.faces))

    # The moments of the flow and of the measure; a face's sum of them is their integral.
    moments = [builder.array(2, len(face.dofs)) for face in rules.faces]
    for face in element.each_face():
        inner, outer = face.states()
        fastest, slowest = face.speeds(variables(inner), variables(outer))
        both = np.array([outer[0], inner[0]])
        flows = face.measure * fastest, face.measure, slowest
        builder.store([*both, least[face.number, None]], flows, np.minimum)
        builder.each(face.rule.values(1).transposed(), both, moments[face.number])
    weights = [
        1 / _allowance(space.factors[face.factor].dim, space.degrees[0]) for face in rules.faces
    ]
    through, areas = (
        [
            w * variable(element.total(variable(own[i])))
            for w, own in zip(weights, moments, strict=True)
        ]
        for i in (0, 1)
    )

    # A wave may be faster inside: there each face counts with the normal at its middle.
    values, inside = (
        variables(
            builder.each(
                scheme.at.values(), element.u, builder.spread(len(element.u), scheme.at.npoints)
            )
        ),
        Points(element),
    )
    normals = [Face(element, k).part(columns["normals",]) for k in range(len(rules.faces))]
    normals = [n[:, n.shape[1] // 2, None] for n in normals]
    speeds = [inside.apply(speed, u=values, n=variables(normal))[0] for normal in normals]
    total = sum(area * speed for area, speed in zip(areas, speeds, strict=True))
    within, negative = builder.array(2, 1)
    terms = np.where(total == total, total, np.inf), np.any(np.stack(speeds) < 0)
    builder.store([within, negative], terms, np.maximum)
    builder.store([element.alarms[:1]], [(variable(least) < 0) | (variable(negative) > 0)])

    masses = (
        variable(columns["jacobians",]) * (space.volume / space.ndofs)
        if scheme.affine
        else variable(columns["moments",])
    )
    volume = space.ndofs * variable(element.total(masses, np.minimum))
    result = np.maximum(sum(through), variable(within)) / volume
    if scheme.physics.positive:
        rows = np.concatenate([face.dofs for face in rules.faces])
        lift = sparse_plan((space.ndofs, len(rows)), rows, np.arange(len(rows)), np.ones(len(rows)))
        lost = variable(builder.each(lift, np.hstack(moments)[0]))
        result = np.maximum(result, variable(element.total(lost / masses, np.maximum)) / _SAFETY)
    return element.plan(element.total(result))
