"""The reciprocal of an element's longest time step, from the speeds of its waves.

Stability asks for ``dt ≤ 4 V / ((n + 1)(n + 2) ∮ speed)``, times a factor for the cell. Where the
jacobian varies, V is ``ndofs`` times the least of the moments ``m_i = ∫ B_i jacobian``.

With Rusanov's flux the new mass is ``Σ (m_i - dt ∮ speed B_i) c_i`` plus admissible states. So the
mean stays admissible if none of those brackets is negative.
"""

import numpy as np

from ..._compiler.plan import Plan, sparse_plan
from ..._compiler.plan.terms import variable
from .points import Element, Points, variables
from .scheme import Scheme

_FACTORS = {(1,): 0.9, (1, 1): 0.9, (1, 1, 1): 0.9, (2,): 1.0, (3,): 1.0, (2, 1): 1.0}
_SAFETY = 0.99


def time_step_plan(scheme: Scheme) -> Plan:
    element, space = Element(scheme), scheme.at.space
    builder, speed, columns = element.builder, scheme.physics.speed, scheme.columns
    (inner, outer), on_faces = element.face_values(), Points(element, "faces")
    (a,), (b,) = (
        on_faces.apply(speed, u=variables(inner)),
        on_faces.apply(speed, True, u=variables(outer)),
    )
    measures, least, flows = element.per_point(columns["measures",]), builder.fresh(), outer[0]
    builder.store(
        [flows, least], [variable(measures) * np.maximum(a, b), np.where(a < b, a, b)], np.minimum
    )

    # The moments of the flow and of the measure; a face's sum of them is their integral.
    rules = scheme.faces
    moments = [builder.array(2, len(face.dofs)) for face in rules.faces]
    builder.store([inner[0]], [variable(measures)])
    for rule, group, points in element.alike_faces():
        both = np.array([flows[points], inner[0][points]])
        builder.each(
            rule.values(1).transposed(), both, np.stack([moments[k] for k in group], axis=1)
        )
    around = variable(element.total(variable(np.hstack(moments)[0])))

    # A wave may be faster inside: there each face counts with the normal at its middle.
    values, inside = (
        variables(
            builder.each(
                scheme.at.values(), element.u, builder.spread(len(element.u), scheme.at.npoints)
            )
        ),
        Points(element, "inside"),
    )
    middles = np.cumsum(rules.sizes) - (np.array(rules.sizes) + 1) // 2
    normals = element.per_point(columns["normals",])[:, middles, None].swapaxes(0, 1)
    speeds = [inside.apply(speed, u=values, n=variables(normal))[0] for normal in normals]
    total = sum(
        variable(element.total(variable(own[1]))) * s
        for own, s in zip(moments, speeds, strict=True)
    )
    within, negative = builder.array(2, 1)
    terms = np.where(total == total, total, np.inf), np.any(np.stack(speeds) < 0)
    builder.store([within, negative], terms, np.maximum)
    builder.store([element.alarms[:1]], [(variable(least) < 0) | (variable(negative) > 0)])

    masses = (
        variable(columns["jacobians",]) * (space.volume / space.ndofs)
        if scheme.affine
        else variable(columns["moments",])
    )
    n, factor = space.degrees[0], _FACTORS[tuple(f.dim for f in space.factors)]
    volume = space.ndofs * variable(element.total(masses, np.minimum))
    result = np.maximum(around, variable(within)) * ((n + 1) * (n + 2) / (4 * factor)) / volume
    if scheme.physics.positive:
        rows = np.concatenate([face.dofs for face in rules.faces])
        lift = sparse_plan((space.ndofs, len(rows)), rows, np.arange(len(rows)), np.ones(len(rows)))
        lost = variable(builder.each(lift, np.hstack(moments)[0]))
        result = np.maximum(result, variable(element.total(lost / masses, np.maximum)) / _SAFETY)
    return element.plan(element.total(result))
