"""The *pace* of an element, which is the reciprocal of its longest time step.

Stability asks for ``dt ≤ 4 V / ((n + 1)(n + 2) ∮ speed)``, times a factor for each face. Where the
jacobian varies, V is ``ndofs`` times the least of the moments ``m_i = ∫ B_i jacobian``.

With Rusanov's flux the new mass is ``Σ (m_i - dt ∮ speed B_i) c_i`` plus admissible states. So the
mean stays admissible if none of those brackets is negative.

A wave that spreads in all directions, as sound does, cannot run along both axes at full speed. But
Rusanov's flux damps along both. The eigenvalues then lie nearer to the real axis, where the methods
of `advance` reach further. So those get a *relief*, from the speeds along the element's diagonals.

Each of these paces is multiplied by a parameter, which depends on the Runge–Kutta method.
"""

import itertools
from typing import Any

import numpy as np

from ..._compiler.plan import Value, matrix_plan, sparse_plan, terms_of
from ..._math.cells.space import Space
from ..physics import Physics
from . import diffusion
from .element import Element, Face
from .surface import least_speed, report_negative_speed

_SAFETY = 0.99
_DIFFUSIVE = {1: (0.43, 0.0), 2: (0.25, 0.16), 3: (0.13, 0.3)}
"""By a factor's dimension, a and b in its eigenvalue
``(a + b / (n + 1)) ((n + 1)(n + 2))² Σ closeness²``."""
_SHEAR = 0.2
"""What two faces of different factors add, where they are not at right angles."""


def allowances(space: Space) -> list[float]:
    """For each factor's faces.

    They are fitted to the spectra of advection on periodic meshes, stretched and sheared ones too,
    so that the step is 0.55 to 0.9 of the longest that is stable with three stages of order 3.
    """
    n = space.degrees[0]
    gains = {1: 1.1, 2: 1.1 + 0.75 * n / (n + 1), 3: 1.1 + 2.1 * n / (n + 2)}
    return [4 * gains[factor.dim] / ((n + 1) * (n + 2)) for factor in space.factors]


def time_step(element: Element) -> None:
    """It stores the pace and the least diffusivity, so that an error can name the element."""
    diffusive = [diffusion.boundary_diffusivity] if element.physics.diffusion else []
    element.visit_faces(least_speed, flow, *diffusive)
    report_negative_speed(element)
    extremes = diffusion.diffusivities(element) if diffusive else None
    least = element.builder.compute(0.0) if extremes is None else extremes[1]
    element.store("paces", np.r_[_reported(element, extremes, 1.0), least])


def report_if_asked(element: Element, diffusivities: Value | None) -> None:
    element.values  # noqa: B018 (the stage needs them too, so they come before the branch)
    asked = element.parameter_slot("wave_pace")
    element.builder.when(asked, lambda: _reported(element, diffusivities, _relief(element)))


def flow(face: Face) -> Value:
    return face.builder.compute(face.measure * face.speeds[0], face.rule.npoints)


def _reported(element: Element, diffusivities: Value | None, relief: Any) -> Value:
    pace = element.parameter("wave_pace") * relief * _of_waves(element)
    if element.physics.positive:
        # A child's coefficient counts for half as much as its parent's.
        weight = element.parameter("positive_pace") * (1 + element.physics.damped)
        pace = np.maximum(pace, weight * _of_positivity(element))
    if diffusivities is not None:
        pace += (
            element.parameter("diffusion_pace")
            * terms_of(diffusivities[0])
            * _of_diffusion(element)
        )
    value = element.builder.compute(np.where(pace == pace, pace, np.inf))
    element.report("pace", terms_of(value))
    return value


def _of_waves(element: Element) -> Any:
    through = _boundary_integrals(element, element.faces[flow]).sum()

    # A wave may be faster inside: there each face counts with the normal at its middle.
    inside = element.points()
    u = terms_of(element.values)
    speeds = [inside.apply(element.physics.speed, u=u, n=n)[0] for n in _middle_normals(element)]
    total = _areas(element) @ np.stack(speeds)
    within = element.total(np.where(total == total, total, np.inf), np.maximum)
    element.report("negative speed", np.any(np.stack(speeds) < 0))
    volume = element.space.ndofs * element.total(element.moments, np.minimum)
    return np.maximum(through, within) / volume


def has_relief(physics: Physics, space: Space) -> bool:
    """A scalar's wave has one direction, and a user's flux may damp less than Rusanov's."""
    return physics.nfields > 1 and not physics.riemann and space.is_tensor and space.dim > 1


def _relief(element: Element) -> Any:
    """A factor of the waves' pace: see `runge_kutta.relief`."""
    if not has_relief(element.physics, element.space):
        return 1.0
    inside = element.points()
    u = terms_of(element.values)

    def speed_along(vector: Any) -> Any:
        length = np.sqrt(vector @ vector)
        return length * inside.apply(element.physics.speed, u=u, n=vector / length)[0]

    faces = _areas(element)[:, None] * np.stack(_middle_normals(element))
    axes = faces[1::2] - faces[::2]
    signs = itertools.product((1, -1), repeat=len(axes) - 1)
    diagonals = [axes[0] + np.array(own) @ axes[1:] for own in signs]
    share = np.stack(list(map(speed_along, diagonals))).max() / sum(map(speed_along, axes))
    greatest = element.total(np.where(share < 1, share, 1.0), np.maximum)
    line = 1 - element.parameter("relief_slope") * (1 - greatest)
    return np.maximum(line, element.parameter("relief_floor"))


def _of_diffusion(element: Element) -> Any:
    """The largest eigenvalue for a diffusivity of 1: that of the gradient, and that of the penalty.

    Each of the cell's factors adds its own. The constants are fitted to spectra.
    """
    n = element.space.degrees[0]
    faces = element.scheme.faces.faces
    constants = np.array([_DIFFUSIVE[element.space.factors[face.factor].dim] for face in faces])
    scales = np.sqrt(constants @ [1, 1 / (n + 1)]) * (n + 1) * (n + 2)
    sizes = scales * terms_of(element.columns["closeness"][:, None])
    normals = _middle_normals(element)
    total = sizes @ sizes
    for i, j in itertools.combinations(range(len(faces)), 2):
        if faces[i].factor != faces[j].factor:
            total += 2 * _SHEAR * sizes[i] * sizes[j] * abs(normals[i] @ normals[j])
    return total


def _areas(element: Element) -> Any:
    faces = [Face(element, number) for number in range(len(element.faces[flow]))]
    return _boundary_integrals(element, [face.part(element.columns["measures"]) for face in faces])


def _middle_normals(element: Element) -> list[Any]:
    nfaces = len(element.scheme.faces.faces)
    normals = (Face(element, number).part(element.columns["normals"]) for number in range(nfaces))
    return [terms_of(own[:, own.shape[1] // 2, None]) for own in normals]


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
