"""The *pace* of an element, which is the reciprocal of its longest time step.

Stability asks for ``dt ≤ 4 V / ((n + 1)(n + 2) ∮ speed)``, times a factor for each face. Where the
jacobian varies, V is ``ndofs`` times the least of the moments ``m_i = ∫ B_i jacobian``.

With Rusanov's flux the new mass is ``Σ (m_i - dt ∮ speed B_i) c_i`` plus admissible states. So the
mean stays admissible if none of those brackets is negative.

Each of these paces is multiplied by a parameter, which depends on the Runge–Kutta method.
"""

from typing import Any

import numpy as np

from ..._compiler.plan import Value, matrix_plan, sparse_plan, terms_of
from ..._math.cells.space import Space
from .element import Element, Face
from .surface import least_speed, report_negative_speed

_SAFETY = 0.99


def allowances(space: Space) -> list[float]:
    """For each factor's faces.

    They are fitted to the spectra of advection on periodic meshes, stretched and sheared ones too,
    so that the step is 0.55 to 0.9 of the longest that is stable with three stages of order 3.
    """
    n = space.degrees[0]
    gains = {1: 1.1, 2: 1.1 + 0.75 * n / (n + 1), 3: 1.1 + 2.1 * n / (n + 2)}
    return [4 * gains[factor.dim] / ((n + 1) * (n + 2)) for factor in space.factors]


def time_step(element: Element) -> None:
    element.visit_faces(least_speed, flow)
    report_negative_speed(element)
    element.store("paces", _reported(element))


def report_if_asked(element: Element) -> None:
    element.values  # noqa: B018 (the stage needs them too, so they come before the branch)
    element.builder.when(element.parameter_slot("wave_pace"), lambda: _reported(element))


def flow(face: Face) -> Value:
    return face.builder.compute(face.measure * face.speeds[0], face.rule.npoints)


def _reported(element: Element) -> Value:
    pace = element.parameter("wave_pace") * _of_waves(element)
    if element.physics.positive:
        pace = np.maximum(pace, element.parameter("positive_pace") * _of_positivity(element))
    value = element.builder.compute(np.where(pace == pace, pace, np.inf))
    element.report("pace", terms_of(value))
    return value


def _of_waves(element: Element) -> Any:
    faces = [Face(element, number) for number in range(len(element.faces[flow]))]
    through = _boundary_integrals(element, element.faces[flow]).sum()
    areas = _boundary_integrals(element, [face.part(element.columns["measures"]) for face in faces])

    # A wave may be faster inside: there each face counts with the normal at its middle.
    inside = element.points()
    speeds = []
    for face in faces:
        normals = face.part(element.columns["normals"])
        middle = terms_of(normals[:, normals.shape[1] // 2, None])
        speeds += [*inside.apply(element.physics.speed, u=terms_of(element.values), n=middle)]
    total = areas @ np.stack(speeds)
    within = element.total(np.where(total == total, total, np.inf), np.maximum)
    element.report("negative speed", np.any(np.stack(speeds) < 0))
    volume = element.space.ndofs * element.total(element.moments, np.minimum)
    return np.maximum(through, within) / volume


def _boundary_integrals(element: Element, values: list[Value]) -> Any:
    """One for each face, over its allowance. A value of one slot is the same at all points."""
    rules = element.scheme.faces
    allowed = allowances(element.space)
    ends = np.cumsum([len(value) for value in values])
    matrix = np.zeros((len(values), ends[-1]))
    for row, face, rule, value, end in zip(
        matrix, rules.faces, rules.rules, values, ends, strict=True
    ):
        weights = rule.rule[1] if rule.space.dim else np.ones(1)
        row[end - len(value) : end] = (weights if len(value) > 1 else weights.sum()) / allowed[
            face.factor
        ]
    return terms_of(element.builder.each(matrix_plan(matrix), np.concatenate(values))[:, None])


def _of_positivity(element: Element) -> Any:
    builder = element.builder
    rules = element.scheme.faces
    moments = []
    for rule in dict.fromkeys(rules.rules):
        alike = [
            flow for flow, own in zip(element.faces[flow], rules.rules, strict=True) if own == rule
        ]
        moments.append(builder.each(rule.values(1).transposed(), np.array(alike)).ravel())
    rows = np.concatenate([face.dofs for face in rules.faces])
    shape = element.space.ndofs, len(rows)
    lift = sparse_plan(shape, rows, np.arange(len(rows)), np.ones(len(rows)))
    lost = terms_of(builder.each(lift, np.concatenate(moments)))
    return element.total(lost / element.moments, np.maximum) / _SAFETY
