"""The flux, ``∫ F·∇B - ∮ F̂ B``, with the speed of the law's waves and its boundary conditions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._compiler.plan import Formula, Value, terms_of
from ..._compiler.plan.terms import rounded
from ..._mesh.grid import Grid
from ..._types import Array
from ..faults import Findings
from ..functions import conditions
from ..functions.inputs import reads_place, reads_state
from ..functions.tracer import LINEAR_IN_N, Tracer
from ..stage import paces
from ..stage.element import Element, Face, Points
from ..stage.residual import Residual
from ..stage.term import OPPOSITE, SAME, FacePart, Pace, Physics, Reads, Term

_CONDITIONS = "boundaries", "boundary_fluxes"


@dataclass(frozen=True)
class Advection(Term):
    flux: Formula
    speed: Formula
    riemann: Formula | None
    states: tuple[Formula, ...]
    fluxes: tuple[Formula, ...]
    """The boundary conditions, which count from 1 through these two."""

    alarms = "negative speed", "speed not finite"
    reports = ("speed outrun",)

    @property
    def has_waves(self) -> bool:  # type: ignore[override]
        return bool(self.flux.labels)

    @classmethod
    def of(cls, given: dict[str, Any], tracer: Tracer, earlier: Physics) -> Term | None:
        for name in _CONDITIONS:
            given[name] = conditions.checked_functions(given[name], name)
        count = earlier.nfields
        if given["flux"] is not None or not earlier.terms:
            flux = tracer.formula("flux", "u n x t", given["flux"], count)
        elif earlier.has_waves:
            flux = Formula.of([0.0] * count)
        else:
            _refuse_what_needs_waves(given)
            return None
        speed = tracer.formula("speed", "u n x t", given["speed"], 1)
        tracer.check_linear(flux, "flux", "n", LINEAR_IN_N + "; upwinding belongs in riemann")
        riemann = given["riemann"]
        if riemann is not None:
            riemann = tracer.formula("riemann", "inner outer n x t", riemann, count, nsides=2)
        states, fluxes = (tracer.conditions(name, "u n x t", given[name]) for name in _CONDITIONS)
        return cls(flux, speed, riemann, states, fluxes)

    def reads(self) -> Reads:
        on_both_sides = [self.speed, None if self.riemann else self.flux]
        return Reads(
            inside=[self.flux, self.speed],
            on_faces=[*on_both_sides, self.riemann, *self.states, *self.fluxes],
            across=on_both_sides,
            by_face=["conditions"] if self.states or self.fluxes else [],
        )

    def columns(self, grid: Grid, given: dict[str, Any]) -> dict[str, Array]:
        numbers = conditions.numbered(grid, **{name: given[name] for name in _CONDITIONS})
        conditions.check_covered(grid, numbers, "boundaries or in boundary_fluxes")
        return {"conditions": numbers}

    def warning(self, jumping: Callable[[Formula], str | None]) -> str | None:
        if self.riemann or not (name := jumping(self.flux)):
            return None
        return (
            f"data[{name!r}] jumps between elements, and flux depends on it. The default flux "
            "takes the jump that this makes in u for a wave, so a state at rest will not stay so. "
            "Give a riemann that knows both sides"
        )

    def outer_state(self, face: Face, inner: Value, outer: Value) -> Value:
        for condition, state in enumerate(self.states, 1):
            outer = face.imposed(
                "conditions", condition, outer, lambda at, f=state: at.apply(f, u=terms_of(inner))
            )
        return outer

    @property
    def is_symmetric(self) -> bool:
        """A user's flux is called from each side. And a glued face's sides differ in their x."""
        return not (self.riemann or reads_place(self.flux) or reads_place(self.speed))

    def face_parts(self) -> dict[FacePart, int | None]:
        if self.riemann:
            return {self._inflow: None}
        signs = (SAME, OPPOSITE) if self.is_symmetric else (None, None)
        return dict(zip([self._least_speed, self._inflow], signs, strict=True))

    def residual(self, element: Element) -> Residual:
        faces = (np.hstack(element.faces[self._inflow]),)
        if self._least_speed in element.faces:
            self._report_negative_speed(element)
        if not self.has_waves:
            return Residual(faces=faces)
        # F is linear in n, so along a row of the metrics it is the reference cell's.
        u = terms_of(element.values)
        along = [element.inside.apply(self.flux, u=u, n=row) for row in element.metrics]
        return Residual(fluxes=np.stack(along, axis=1), faces=faces)

    def _inflow(self, face: Face) -> Value:
        """The flux that enters, times the face's measure."""
        entering = face.builder.compute(self.numerical_flux(face, -face.measure), face.rule.npoints)
        inner, _ = face.states
        for condition, flux in enumerate(self.fluxes, 1 + len(self.states)):
            entering = face.imposed(
                "conditions",
                condition,
                entering,
                lambda at, f=flux: -at.measure * at.apply(f, u=inner),
            )
        return face.tested(entering)

    def numerical_flux(self, face: Face, factor: Any = 1.0) -> Any:
        """The user's or Rusanov's, times a factor."""
        inner, outer = face.states
        if self.riemann:
            return factor * face.apply(self.riemann, inner=inner, outer=outer)
        here = face.apply(self.flux, u=inner)
        there = face.apply(self.flux, True, u=outer)
        both = np.array(list(map(rounded, here))) + np.array(list(map(rounded, there)))
        return (0.5 * factor) * (both - self.face_speed(face) * (outer - inner))

    def face_speed(self, face: Face) -> Any:
        return np.maximum(*face.once(self._speeds))

    def _speeds(self, face: Face) -> tuple[Any, Any]:
        """Each side's along its own normal, so that both sides find the same two."""
        inner, outer = face.states
        (here,) = face.apply(self.speed, u=inner)
        (there,) = face.apply(self.speed, True, u=outer, n=face.normal * self._reversal)
        return here, there

    @property
    def _reversal(self) -> float:
        """A speed that is plainly even in n then has its terms in common with the flux."""
        return 1.0 if self.speed.is_even(lambda label: getattr(label, "name", "") == "n") else -1.0

    def _least_speed(self, face: Face) -> Value:
        return face.builder.reduce(np.minimum, np.minimum(*face.once(self._speeds)))

    def _report_negative_speed(self, element: Element) -> None:
        element.report("negative speed", terms_of(np.hstack(element.faces[self._least_speed])) < 0)

    def flow(self, face: Face) -> Value:
        return face.builder.compute(face.measure * self.face_speed(face), face.rule.npoints)

    def _doubts(self, face: Face) -> Value:
        """Whether the element's own speed is not finite; and whether one between is far greater."""
        inner, outer = face.states
        (between,) = face.apply(self.speed, u=0.5 * (inner + outer))
        doubts = [~np.isfinite(face.once(self._speeds)[0]), between > 2 * self.face_speed(face)]
        return face.builder.reduce(np.maximum, doubts)

    def pace(self, element: Element) -> Pace:
        element.visit_faces(self._least_speed, self.flow, self._doubts)
        self._report_negative_speed(element)
        not_finite, outrun = terms_of(np.hstack(element.faces[self._doubts]))
        element.report("speed not finite", not_finite)
        element.report("speed outrun", outrun)
        through = paces.boundary_integrals(element, element.faces[self.flow]).sum()

        # A wave may be faster inside: there each face counts with the normal at its middle.
        u = terms_of(element.values)
        normals = paces.middle_normals(element)
        speeds = np.stack([self.speed_along(element.inside, u, n) for n in normals])
        total = paces.areas(element) @ speeds
        within = element.total(np.where(total == total, total, np.inf), np.maximum)
        element.report("negative speed", np.any(speeds < 0))
        element.report("speed not finite", within == np.inf)
        return Pace(waves=np.maximum(through, within) / paces.volume(element))

    def speed_along(self, points: Points, u: Any, n: Any) -> Any:
        return points.apply(self.speed, u=u, n=n)[0]

    def carried(self, points: Points, u: Any, n: Any) -> Any:
        return abs(points.apply(self.flux, u=u, n=n))

    def check(self, findings: Findings) -> None:
        if not (findings.is_trial and reads_state(self.speed)):
            findings.raise_where(
                "negative speed",
                "speed gave a negative number in {element}, but must be the magnitude of the "
                "fastest wave: use abs",
            )
        findings.raise_where(
            "speed not finite", "the state is not admissible in {element}: its speed is not finite"
        )

    def advice(self, findings: Findings) -> str:
        if not findings.greatest["speed outrun"]:
            return ""
        return (
            ". On some face, speed is much greater for a state between those of its two sides: "
            "speed must bound the waves between two states, not only those of each"
        )


def _refuse_what_needs_waves(given: dict[str, Any]) -> None:
    for name in ("speed", "riemann", *_CONDITIONS):
        if given[name]:
            raise ValueError(
                f"{name} belongs to flux, which is None: leave it out. The conditions of diffusion "
                "go in dg.Diffusion"
            )
