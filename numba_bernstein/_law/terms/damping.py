"""Shock capturing: an element's modes decay in proportion to the jumps at its faces.

It builds on Peng, Sun and Wu's oscillation-eliminating DG (Math. Comp. 94, 2025). The jumps are
those of the stage's input, so they need no pass of their own.
"""

import functools
import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ... import _checks
from ..._compiler.plan import Formula, Value, matrix_plan, symbols_of
from ..._math.cells.orthonormal import modes_plan
from ..._types import Indices
from ..faults import Findings
from ..functions.tracer import Tracer
from ..stage import cfl
from ..stage.element import Element, Face, FacePart, Points
from ..stage.groups import Groups
from ..stage.physics import Physics, Reads
from ..stage.residual import Linear, products_plan
from ..stage.term import SAME, CflRates, Term
from .advection import Advection
from .upwind import SPREAD, TINY

_THRESHOLD = 1e-3
"""A relative jump below this is that of a resolved flow."""
_RESOLVED = 0.02
"""The part of the rise across the element that a resolved flow's jump may have: a field may be 0.
"""
_SATURATION = 0.06
"""A relative jump above this counts for little more, or a strong shock would flatten elements."""
_IMBALANCE = 4.0
"""A jump counts for at most so many times what the user's flux makes of it."""
_HELD = 0.75
"""A field counts in full if it is this part of its size, of which the rest is what it carries."""
_UPWINDED = 0.75
"""The part of a jump that counts, where an upwind flux damps it. With more, a boundary layer's
friction is off by over 1%. With less, an unresolved Taylor–Green vortex is left to the limiter."""
_NOT_CONVEX = 16.0
"""The factor on the strength where a flux may not be convex. An overshoot there becomes a false
shock that no refinement removes. Kurganov, Petrova and Popov's rotating wave needs about 10."""
_REACH = 2.0
"""The states round an element lie within so many mean jumps of its own: a jump that rises along a
face ends at twice its mean."""


@dataclass(frozen=True)
class Damping(Term):
    advection: Advection
    sensor: Formula | None
    groups: Groups | None
    """If there are several, and no sensor speaks for all."""
    strength: float = field(repr=False)

    corrects = True
    alarms = ("sensor not finite",)

    @classmethod
    def of(cls, given: dict[str, Any], tracer: Tracer, earlier: Physics) -> Term | None:
        strength = given["shock_capturing"]
        if not isinstance(strength, bool):
            given["shock_capturing"] = strength = _checks.real_scalar(strength, "shock_capturing")
        if strength < 0:
            raise ValueError(
                f"shock_capturing must be None, True, False or a positive number, got {strength}"
            )
        sensor = given["sensor"]
        if sensor is not None:
            if not strength:
                raise ValueError("sensor belongs to shock capturing: pass shock_capturing=True too")
            advice = "Return the quantities that jump at a shock, such as a density"
            sensor = tracer.quantities("sensor", sensor, advice)
        advection = earlier.find(Advection)
        if not (strength and given["degree"] and earlier.has_waves and advection):
            return None
        groups = Groups.of(earlier, tracer.positive(given["positive"]), tracer.samples.ncoordinates)
        return cls(
            advection, sensor, None if sensor or groups.count == 1 else groups, float(strength)
        )

    def reads(self) -> Reads:
        return Reads(on_faces=[self.advection.flux], by_face=["inverse length"])

    @property
    def namounts(self) -> int:
        return len(self.groups.of_fields) if self.groups else 1

    def parameters(self) -> dict[str, float]:
        return {"shock_capturing": self.strength}

    def face_parts(self) -> dict[FacePart, int | None]:
        return {self._jumps: SAME if self.advection.is_symmetric else None}

    def _sensed(self, points: Points, u: Any) -> Any:
        return points.apply(self.sensor, u=u) if self.sensor else u

    def _jumps(self, face: Face) -> Value:
        """The jumps of what is sensed, as a mean over the face's points.

        On the boundary there is none.
        """
        advection = self.advection
        inner, outer = face.states
        if advection.riemann:  # a lake's step, or a material's edge, that it balances is no shock
            imbalance = abs(advection.riemann_flux(face) - face.apply(advection.flux, u=inner))
            most = _IMBALANCE * imbalance / advection.face_speed(face)
            jump = outer - inner
            outer = np.where(most < abs(jump), inner + np.copysign(most, jump), outer)
        elif advection.gives_wave:  # nor is a slow contact, whose jump the flux leaves standing
            mean, half = 0.5 * (inner + outer), 0.5 * advection.wave(face)
            half = _UPWINDED * half if advection.upwinds else half
            inner, outer = (mean - half, mean + half) if self.sensor else (-half, half)
        sizes = abs(self._sensed(face, outer) - self._sensed(face, inner))
        if advection.states:
            sizes = np.where(face.column("conditions") == 0, sizes, 0.0)
        return face.builder.reduce(np.add, sizes * (1 / face.rule.npoints))

    def amount(self, element: Element) -> Value:
        """The damping's exponent, over the rate of a mode."""
        element.visit_faces(self._jumps)
        sizes, speed = cfl.sizes_and_speed(element)
        relative = self._relative_jump(element, sizes)
        relative = relative / (1 + abs(relative) / _SATURATION)
        if self.sensor:  # where it has no value, the damping must not be off
            jumps = element.total(symbols_of(np.hstack(element.faces[self._jumps]))).sum()
            is_known = np.isfinite(jumps) & ~self._sensor_fails(element)
            relative = np.where(is_known, relative, _SATURATION)
        strength = element.parameter("shock_capturing") * self._strength(element, speed)
        exponent = strength * abs(element.parameter("corrected_dt")) * speed * relative
        return element.builder.compute(np.where(exponent > 0, exponent, 0.0)).reshape(-1, 1)

    def _strength(self, element: Element, speed: Any) -> Any:
        """More leaves fewer ripples, and less gives sharper contacts. tests/tubes.py scores it."""
        degree, waves = element.space.degrees[0], self.advection.waves
        strength = 3.4 * degree * min(degree, 3.2)
        if waves.may_inflect:
            return _NOT_CONVEX * strength
        if waves.degree <= 2:
            return strength
        inflects = np.minimum(_peak(element, waves.diagonal) / (SPREAD * speed + TINY), 1.0)
        return (1 + (_NOT_CONVEX - 1) * inflects) * strength

    def _sensor_fails(self, element: Element) -> Any:
        """Whether it is not finite at a corner where the state is. That is reported."""
        u = symbols_of(element.u[:, element.space.corner_dofs()])
        fails = np.isfinite(u.sum()) & ~np.isfinite(self._sensed(element.inside, u).sum())
        element.report("sensor not finite", fails)
        return element.total(fails) > 0

    def cfl_rates(self, element: Element) -> CflRates:
        if self.sensor:
            self._sensor_fails(element)
        return CflRates()

    def check(self, findings: Findings) -> None:
        findings.raise_where(
            "sensor not finite",
            "sensor is not finite in {element}, so shocks cannot be found there: it needs a value "
            "for every state that `positive` allows",
        )

    def _relative_jump(self, element: Element, sizes: Any) -> Any:
        """The greatest among what is sensed, less that of a resolved flow."""
        degree = element.space.degrees[0]
        jumps = element.total(symbols_of(np.hstack(element.faces[self._jumps])), np.maximum)
        corners = self._sensed(
            element.inside, symbols_of(element.u[:, element.space.corner_dofs()])
        )
        high = element.total(corners, np.maximum)
        low = element.total(corners, np.minimum)
        held = np.maximum(high, -low) + jumps
        inverses = 1 / (held if self.sensor else sizes + jumps)
        excess = jumps - _RESOLVED / degree * (high - low)
        relative = excess * inverses
        is_scalar = element.physics.nfields == 1
        if not (self.sensor or is_scalar):
            # One that mostly passes others on, like a slow flow's momentum, jumps with no shock.
            relative *= np.minimum(held * inverses / _HELD, 1.0) ** 3
        relative = np.where(excess > 0, relative, 0.0)
        greatest = relative.max()
        if groups := self.groups:
            greatest = groups.by_field(
                [relative[groups.fields(g)].max() for g in range(groups.count)]
            )
        # A sensed quantity is measured against itself alone, and not with what it carries.
        greatest -= _THRESHOLD * (2.0 if self.sensor else 1.0)
        waves = self.advection.waves
        if self.sensor or not (is_scalar and (degree > 1 or waves.may_inflect)):
            return greatest
        against_range = _against_range(element, jumps[0])
        if degree == 1:  # a line jumps by as much as it rises at any smooth extremum
            ends = low - _REACH * jumps, high + _REACH * jumps
            against_range = against_range * _turning(element, waves.diagonal, *ends)
        return np.maximum(greatest, against_range)

    def corrected(self, element: Element, result: Value, amount: Value) -> Value:
        """What the modes lose is taken away, so an element that loses nothing keeps its bits."""
        builder = element.builder

        def without_losses() -> Any:
            rates, places = _rates(element)
            along = builder.compute(-np.expm1(-symbols_of(amount) * symbols_of(rates)))
            each = [along[:, own] for own in places]
            together = functools.reduce(lambda a, b: a + b - a * b, map(symbols_of, each))
            fractions = each[0] if len(each) == 1 else builder.compute(together)
            return symbols_of(result) - _losses(element, result, fractions)

        pending = builder.compute(symbols_of(amount).sum()) if self.groups else amount[0]
        return builder.replace_where(pending, result, without_losses)

    def correction_rate(self, element: Element, amount: Value) -> Any:
        rates, places = _rates(element)
        totals = element.builder.compute(symbols_of(rates[places]).sum())
        return -symbols_of(amount) * _losses(element, element.u, totals)


def _losses(element: Element, c: Value, fractions: Value) -> Any:
    """The part of ``c`` that the damping removes.

    On a curved element its mean is taken off, so that mass is conserved.
    """
    to_modes = modes_plan(element.space, 0)
    lost = Linear(to_modes, c).then(products_plan(fractions.shape[-1]), fractions)
    losses = lost.then(to_modes.transposed()).value(element)
    if element.scheme.affine:
        return symbols_of(losses)
    return symbols_of(losses) - symbols_of(element.means(losses))


def _traces(element: Element, diagonal: Formula, u: Any) -> Any:
    """The trace of the flux's Jacobian along each axis, with the data of the element's middle."""
    points = Points(
        lambda label: (value := label.inside(element))[len(value) // 2, None],
        element.physics.inside,
    )
    axes = np.eye(element.scheme.ncoordinates)
    return np.stack([points.apply(diagonal, u=u, n=n).sum() for n in axes])


def _turning(element: Element, diagonal: Formula, low: Any, high: Any) -> Any:
    """It is 0 if a scalar's flux is convex or concave between two states, and at most 1."""
    speeds = np.stack(
        [_traces(element, diagonal, low + part * (high - low)) for part in np.linspace(0, 1, 5)]
    )
    back = abs(speeds[1:] - speeds[:-1]).sum(axis=0) - abs(speeds[-1] - speeds[0])
    turning = back.max() / (SPREAD * abs(speeds).max() + TINY)
    return np.where(turning < 1, turning, 1.0)


def _peak(element: Element, diagonal: Formula) -> Any:
    """How far the mean speed of the waves at the corners' mean lies beyond those at the corners.

    That shows that a system's flux is not convex. For a gas it is always 0.
    """
    corners = element.u[:, element.space.corner_dofs()]
    mean = element.total(symbols_of(corners)) / corners.shape[1]
    at_corners, between = (_traces(element, diagonal, u) for u in (symbols_of(corners), mean))
    high, low = element.total(at_corners, np.maximum), element.total(at_corners, np.minimum)
    beyond = np.maximum(between - high, low - between).max() / len(corners)
    return np.where(beyond > 0, beyond, 0.0)


def _against_range(element: Element, jump: Any) -> Any:
    """It finds a small step on a large background. In a system that may be a slow flow's sound."""
    (c,) = symbols_of(element.u)
    extent = element.total(c, np.maximum) - element.total(c, np.minimum)
    return np.where(jump > 0, 0.5 * jump / (extent + jump), 0.0) - _RESOLVED


def _rates(element: Element) -> tuple[Value, Indices]:
    """The decay rates of each factor of the cell; and ``(factors, modes)``, the place of each
    mode's.

    It is the eigenvalue of the factor's Legendre operator over the highest, to the power 3/2, times
    the CFL rate at which waves cross the factor. So a plane shock is damped as on a line, and a
    thin element keeps what varies along its length.
    """
    factors = element.space.factors
    degree = element.space.degrees[0]
    k = np.arange(degree + 1)
    owners = np.array([face.factor for face in element.scheme.faces.faces])
    rows, places = [], []
    for index, allowance in enumerate(cfl.allowances(element.space)):
        dim = factors[index].dim
        eigenvalues = k * (k + dim) / (degree * (degree + dim))
        rows.append(np.outer(eigenvalues**1.5, (owners == index) / (dim * allowance)))
        places.append(index * len(k) + factors[index].labels()[:, 0])
    rates = element.builder.each(matrix_plan(np.vstack(rows)), element.columns["inverse length"])
    return rates, np.array(list(itertools.product(*places))).T
