"""The flux, ``∫ F·∇B - ∮ F̂ B``, with the speed of the law's waves and its boundary conditions."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._compiler.plan import Formula, Value, matrix_plan, symbols_of
from ..._mesh.grid import Grid
from ..._types import Array
from ..faults import Findings
from ..functions import conditions
from ..functions.inputs import Input, Stored, reads_place, reads_state, reads_time
from ..functions.tracer import LINEAR_IN_N, Tracer
from ..stage import cfl
from ..stage.element import Element, Face, FacePart, Points
from ..stage.physics import Physics, Reads
from ..stage.residual import Residual
from ..stage.term import OPPOSITE, SAME, CflRates, Term
from . import beds, interfaces
from .transmissive import Transmissive
from .upwind import Jump, Waves, admissible_share

_CONDITIONS = "boundaries", "boundary_fluxes"


@dataclass(frozen=True)
class Advection(Term):
    waves: Waves
    riemann: Formula | None
    states: tuple[Formula, ...]
    fluxes: tuple[Formula, ...]
    """The boundary conditions, which count from 1 through these two."""
    transmissive: Transmissive | None = None
    upwinds: bool = False
    """Whether the default flux tells waves apart. If not, it is Rusanov's."""
    positive: Formula | None = None
    """What the default flux must keep."""
    step: Formula | None = None
    """The source's integral across a jump in the data."""
    bed: tuple[Stored, ...] = ()
    """The data whose jumps are steps under shallow water."""
    balanced: tuple[Stored, ...] = ()
    """The data whose jumps the default flux balances."""
    refused: tuple[tuple[Stored, str], ...] = ()
    """The data whose jumps the default flux cannot balance, each with the reason."""
    gives_wave: bool = False
    """Whether `wave` may be called."""

    alarms = "negative speed", "speed not finite"

    @property
    def flux(self) -> Formula:
        return self.waves.flux

    @property
    def speed(self) -> Formula:
        return self.waves.speed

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
        waves = Waves(flux, speed, count)
        transmissive = Transmissive.of(states, waves, given["source"], tracer, earlier)
        default = {} if riemann else _default_flux(waves, given, tracer, earlier)
        return cls(waves, riemann, states, fluxes, transmissive, **default)

    def reads(self) -> Reads:
        on_both_sides = [self.speed, None if self.riemann else self.flux]
        at_boundaries = [
            *self.states,
            *self.fluxes,
            *(self.transmissive.formulas if self.transmissive else ()),
        ]
        return Reads(
            inside=[self.flux, self.speed],
            on_faces=[*on_both_sides, self.riemann, self.step, *at_boundaries],
            across=on_both_sides,
            by_face=["conditions"] if self.states or self.fluxes else [],
        )

    def couplings(self) -> list[Formula]:
        return [self.flux, *filter(None, [self.riemann])]

    def columns(self, grid: Grid, given: dict[str, Any]) -> dict[str, Array]:
        numbers = conditions.numbered(grid, **{name: given[name] for name in _CONDITIONS})
        conditions.check_covered(grid, numbers, "boundaries or in boundary_fluxes")
        return {"conditions": numbers}

    def check_data(self, jumping: Callable[[Iterable[Input]], str | None]) -> None:
        for label, reason in self.refused:
            if name := jumping([label]):
                raise ValueError(
                    f"data[{name!r}] jumps between elements, and the default flux cannot balance "
                    f"that, since {reason}. Make it continuous, as by a ramp over one element, or "
                    "give a riemann that knows both sides"
                )

    def outer_state(self, face: Face, inner: Value, outer: Value) -> Value:
        u, open_ = symbols_of(inner), self.transmissive
        for condition, state in enumerate(self.states, 1):
            if not (open_ and condition in open_.conditions):
                outer = face.imposed(
                    "conditions", [condition], outer, lambda at, f=state: at.apply(f, u=u)
                )
        if open_:
            new = partial(open_.outer_state, inner=u)
            outer = face.imposed("conditions", open_.conditions, outer, new)
        return outer

    def boundary_jumps(self, face: Face, jumps: Value) -> Value:
        """A front that runs along a boundary passes each point at a time at which no step ends.

        A face's polynomial cannot hold it either, and its modes of the highest degree show that.
        """
        moving = [
            condition
            for condition, state in enumerate(self.states, 1)
            if reads_place(state) and reads_time(state.labels)
        ]
        space, builder = face.rule.space, face.builder
        if not (moving and space.dim and space.degrees[0] > 1):
            return jumps
        lower = space.with_degree(space.degrees[0] - 1).basis(face.rule.rule[0])
        highest = matrix_plan(np.eye(len(lower)) - lower @ np.linalg.pinv(lower))

        def unresolved(at: Face) -> Any:
            _, outer = at.states
            left = symbols_of(builder.each(highest, builder.compute(outer, len(lower))))
            spread = builder.reduce(np.maximum, left), builder.reduce(np.minimum, left)
            return np.subtract(*map(symbols_of, spread))

        return face.imposed("conditions", moving, jumps, unresolved)

    @property
    def is_symmetric(self) -> bool:
        """A user's flux is called from each side. And a glued face's sides differ in their x."""
        formulas = filter(None, [self.flux, self.speed, self.step])
        return not (self.riemann or any(map(reads_place, formulas)))

    def face_parts(self) -> dict[FacePart, int | None]:
        if self.riemann:
            return {self._inflow: None}
        parts = {self._least_speed: SAME, self._inflow: OPPOSITE}
        if self.step:
            parts[self._half_of_the_step] = SAME
        return {part: sign if self.is_symmetric else None for part, sign in parts.items()}

    def residual(self, element: Element) -> Residual:
        parts = [self._inflow, *([self._half_of_the_step] if self.step else [])]
        faces = tuple(np.hstack(element.faces[part]) for part in parts)
        if self._least_speed in element.faces:
            self._report_negative_speed(element)
        if not self.has_waves:
            return Residual(faces=faces)
        # F is linear in n, so along a row of the metrics it is the reference cell's.
        u = symbols_of(element.values)
        along = [element.inside.apply(self.flux, u=u, n=row) for row in element.metrics]
        return Residual(fluxes=np.stack(along, axis=1), faces=faces)

    def _inflow(self, face: Face) -> Value:
        """The flux that enters, times the face's measure."""
        entering = face.once(self._numerical)[0]
        inner, _ = face.states
        for condition, flux in enumerate(self.fluxes, 1 + len(self.states)):
            entering = face.imposed(
                "conditions",
                [condition],
                entering,
                lambda at, f=flux: -at.measure * at.apply(f, u=inner),
            )
        return face.tested(entering)

    def _half_of_the_step(self, face: Face) -> Value:
        return face.tested(face.once(self._numerical)[1])

    def wave(self, face: Face) -> Any:
        """The jump in u as the default flux damps it: its dissipation over the speed."""
        return symbols_of(face.once(self._numerical)[2])

    def jump(self, face: Face) -> Jump:
        return Jump(face, self.waves)

    def riemann_flux(self, face: Face) -> Any:
        assert self.riemann
        inner, outer = face.states
        return face.apply(self.riemann, inner=inner, outer=outer)

    def _numerical(self, face: Face) -> list[Value]:
        """The flux that enters; and if the law has them, half of the step, and the `wave`."""
        builder, count, half = face.builder, face.rule.npoints, 0.5 * face.measure
        if self.riemann:
            return [builder.compute(-face.measure * self.riemann_flux(face), count)]
        jump, nfields = face.once(self.jump), self.waves.nfields
        borne, usual_step = 0.0, np.zeros(nfields)
        if self.step and self.bed:
            flat = builder.compute([*jump.inner, *jump.outer, *usual_step, *usual_step], count)
            has_step = interfaces.differs(face, list(self.bed))
            on_top = _replaced(face, flat, has_step, beds.reconstructed(jump, self.step))
            *states, near, far = map(symbols_of, np.split(on_top, 4))
            jump = Jump(face, self.waves, states)
            borne, usual_step = near + far, far - near

        def terms(dissipation: Any, step: Any, inverse_speed: Any) -> list[Any]:
            return [
                *(-half * (jump.flux(dissipation) + borne)),
                *(half * step if self.step else ()),
                *(inverse_speed * dissipation if self.gives_wave else ()),
            ]

        quantities = self.positive and partial(_quantities, face, self.positive)
        spared = jump.spared if self.upwinds else 0.0
        rows = builder.compute(terms(jump.rusanov - spared, usual_step, jump.inverse_speed), count)
        if self.upwinds and quantities:
            wanted = jump.implied_states(spared)
            # This is 0 unless a quantity is negative or NaN, and it needs no comparison.
            here, there = (np.minimum(quantities(state), 0.0).sum() for state in wanted)
            fails = ~(symbols_of(builder.reduce(np.add, here + there)) >= 0)
            share = admissible_share(quantities, jump.implied_states(0.0 * spared), wanted)
            limited = jump.rusanov - np.where(share > 0, share * spared, 0.0)
            rows = _replaced(face, rows, fails, terms(limited, usual_step, jump.inverse_speed))
        if self.balanced:
            across = interfaces.Interface(jump, self.step, quantities)
            new = terms(across.dissipation, across.step, across.inverse_speed)
            rows = _replaced(face, rows, interfaces.differs(face, list(self.balanced)), new)
        return np.split(rows, [nfields, nfields * (2 if self.step else 1)])

    def face_speed(self, face: Face) -> Any:
        return face.once(self.jump).finite_speed

    def _least_speed(self, face: Face) -> Value:
        return face.builder.reduce(np.minimum, np.minimum(*face.once(self.jump).speeds))

    def _report_negative_speed(self, element: Element) -> None:
        element.report(
            "negative speed", symbols_of(np.hstack(element.faces[self._least_speed])) < 0
        )

    def flow(self, face: Face) -> Value:
        speed = self.face_speed(face)
        if self.balanced and self.waves.is_decoupled and self.waves.degree > 1:
            speed = np.maximum(speed, interfaces.emitted_speed(face.once(self.jump)))
        return face.builder.compute(face.measure * speed, face.rule.npoints)

    def _speed_not_finite(self, face: Face) -> Value:
        return face.builder.reduce(np.maximum, ~np.isfinite(face.once(self.jump).speeds[0]))

    def cfl_rates(self, element: Element) -> CflRates:
        element.visit_faces(self._least_speed, self.flow, self._speed_not_finite)
        self._report_negative_speed(element)
        not_finite = np.hstack(element.faces[self._speed_not_finite])
        element.report("speed not finite", symbols_of(not_finite))
        through = cfl.boundary_integrals(element, element.faces[self.flow]).sum()

        # A wave may be faster inside: there each face counts with the normal at its middle.
        u = symbols_of(element.values)
        normals = cfl.middle_normals(element)
        speeds = np.stack([self.speed_along(element.inside, u, n) for n in normals])
        total = cfl.areas(element) @ speeds
        within = element.total(np.where(total == total, total, np.inf), np.maximum)
        element.report("negative speed", np.any(speeds < 0))
        element.report("speed not finite", within == np.inf)
        return CflRates(waves=np.maximum(through, within) / cfl.volume(element))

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


def _quantities(face: Face, positive: Formula, state: Any) -> Any:
    return face.apply(positive, u=state)


def _replaced(face: Face, old: Value, chosen: Any, new: list[Any]) -> Value:
    """``old``, but the new symbols where they are chosen.

    A tile in which they never are skips them.
    """
    pending = face.builder.reduce(np.maximum, chosen)
    return face.builder.replace_where(
        pending, old, lambda: np.where(chosen, np.stack(new), symbols_of(old))
    )


def _default_flux(
    waves: Waves, given: dict[str, Any], tracer: Tracer, earlier: Physics
) -> dict[str, Any]:
    """The fields of `Advection` that shape it."""
    read = [label for label in waves.flux.labels if isinstance(label, Stored)]
    step, refused = None, []
    if (data := tracer.data) and given["source"] is not None:
        source = tracer.formula("source", "u x t", given["source"], waves.nfields)
        step = interfaces.step_of(source, data)
        fields = [slope[0] for slope in map(data.slope, source.labels) if slope]
        if source.degree(lambda label: bool(data.slope(label))) > 1:
            refused = [(field, "source is not linear in its gradient") for field in fields]
        read += fields if step else []
    read = list(dict.fromkeys(read))
    reason = None
    if earlier.has_waves:  # the flux's Jacobian then does not have all of them
        reason = "the law has a non-conservative product"
    elif waves.nfields > interfaces.MOST_COUPLED and not waves.is_decoupled:
        reason = f"the flux couples more than {interfaces.MOST_COUPLED} fields"
    if reason:
        step, read, refused = None, [], [(label, reason) for label in read]
    positive = tracer.positive(given["positive"])
    bed: list[Stored] = []
    if step and beds.is_hydrostatic(waves, step):
        bed, read = read, []
    elif step and positive:
        reason = "a step may empty one side, and the law has not the plain form of shallow water"
        refused += [(field, reason) for field in fields]
    elif step and not interfaces.is_exact(waves, step):
        reason = "the force of a step depends on the states within it"
        refused += [(field, reason) for field in fields]
    upwinds = waves.nfields > 1 and waves.degree > 0 and not earlier.has_waves
    return {
        "upwinds": upwinds,
        "gives_wave": bool(upwinds or read) and given["shock_capturing"] is not False,
        "positive": positive,
        "bed": tuple(bed),
        "step": step,
        "balanced": tuple(read),
        "refused": tuple(refused),
    }


def _refuse_what_needs_waves(given: dict[str, Any]) -> None:
    for name in ("speed", "riemann", *_CONDITIONS):
        if given[name]:
            raise ValueError(
                f"{name} belongs to flux, which is None: leave it out. The conditions of diffusion "
                "go in dg.Diffusion"
            )
