"""Diffusion in mixed form: Bassi and Rebay's first scheme, with a penalty on the jumps.

The gradient is the element's own, plus the *lifted* jumps from its traces to the state on the face.
The flux G is evaluated from it at the points inside. On a face it is a mean of what the two sides'
projections of G have there. So the divergence is the gradient's transpose, the operator is
symmetric, and no inner face needs the user's flux or the neighbour's geometry.

Each side works out its *half* of the flux through a face, and takes the other's in a second pass.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._compiler.plan import Formula, Value, symbols_of
from ..._mesh.grid import Grid
from ..._types import Array
from ..faults import Findings
from ..functions import conditions
from ..functions.inputs import Argument, Coordinate, Inset, Stored, reads_state
from ..functions.samples import Samples
from ..functions.tracer import LINEAR_IN_N, Tracer
from ..stage import cfl, gradients
from ..stage.element import Element, Face, FacePart
from ..stage.physics import Physics, Reads
from ..stage.residual import Residual
from ..stage.term import OPPOSITE, SAME, CflRates, Term
from .limiter import Limiter

_MOST_DRAINED = 4.0
"""With `positive`, one side's half of a flux carries off a state no faster than so many times the
penalty."""
_ROUNDING = 1e-9
"""The part of the greatest diffusivity by which one may be negative, as it is ahead of a front."""
_EIGENVALUES = {1: (0.43, 0.0), 2: (0.25, 0.16), 3: (0.13, 0.3)}
"""The constants a and b in ``(a + b / (n + 1)) ((n + 1)(n + 2))² Σ (area / volume)²``, by a
factor's dimension."""
_SHEAR = 0.2
"""What two faces of different factors add to that, where they are not at right angles."""


@dataclass(frozen=True)
class ViscousFlux(Term):
    flux: Formula
    diffusivity: Formula
    values: tuple[Formula, ...]
    fluxes: tuple[Formula, ...]
    """The boundary conditions, which count from 1 through each of these two."""
    free: tuple[int, ...]
    """The numbers of the values that leave free a part of the state that has a flux."""

    sends = True
    alarms = ("negative diffusivity",)
    reports = ("diffusivity",)

    @classmethod
    def of(cls, given: dict[str, Any], tracer: Tracer, earlier: Physics) -> Term | None:
        if given["diffusion"] is None:
            return None
        if given["degree"] == 0:
            raise ValueError(
                "diffusion needs a degree of at least 1: at 0 it would not be consistent"
            )
        own = given["diffusion"].__getstate__()
        name = "diffusion's flux"
        flux = tracer.formula(name, "u du n x t", own["flux"], earlier.nfields)
        tracer.check_linear(flux, name, "n", LINEAR_IN_N)
        advice = (
            "Multiply every term by one entry of du, and put what has none in the law's own flux"
        )
        tracer.check_linear(flux, name, "du", advice)
        diffusivity = tracer.formula("diffusivity", "u x t", own["diffusivity"], 1)
        _check_sign(flux, diffusivity, tracer.samples)
        values = tracer.conditions("boundary_values", "u n x t", own["boundary_values"])
        fluxes = tracer.conditions(
            "diffusion's boundary_fluxes", "u g n x t", own["boundary_fluxes"]
        )
        if any(map(_reads_g, fluxes)):  # for where no value is given
            values += (tracer.formula("free", "u", lambda u: u, earlier.nfields, nsides=0),)
        free = [k for k, f in enumerate(values, 1) if _leaves_free(f, flux, tracer.samples)]
        return cls(flux, diffusivity, values, fluxes, tuple(free))

    @property
    def _material(self) -> Formula | None:
        """The diffusivity just inside a face, if the two sides may differ in more than a state."""
        labels = self.diffusivity.labels
        if not any(isinstance(label, Coordinate | Stored) for label in labels):
            return None
        inset = [Inset(label.axis) if isinstance(label, Coordinate) else label for label in labels]
        return replace(self.diffusivity, labels=tuple(inset))

    def reads(self) -> Reads:
        on_boundaries = [self.diffusivity, *self.values] if self.values else []
        return Reads(
            inside=[self.flux, self.diffusivity],
            on_faces=[
                self._material,
                *on_boundaries,
                *self.fluxes,
                self.flux if self.free else None,
            ],
            across=[self._material],
            by_face=[
                "inverse length",
                "interior",
                *(k for k in ("values", "fluxes") if getattr(self, k)),
            ],
            jacobians=True,
        )

    def couplings(self) -> list[Formula]:
        return [self.flux]

    def columns(self, grid: Grid, given: dict[str, Any]) -> dict[str, Array]:
        own = given["diffusion"].__getstate__()
        values, fluxes = (
            conditions.numbered(grid, **{f"Diffusion's {name}": own[name]})
            for name in ("boundary_values", "boundary_fluxes")
        )
        either = values + fluxes
        conditions.check_covered(grid, either, "Diffusion's boundary_values or boundary_fluxes")
        reading_g = [k for k, flux in enumerate(self.fluxes, 1) if _reads_g(flux)]
        values[(values == 0) & np.isin(fluxes, reading_g)] = len(self.values)
        return {"values": values, "fluxes": fluxes}

    def face_parts(self) -> dict[FacePart, int | None]:
        parts: dict[FacePart, int | None] = {self._jump: OPPOSITE}
        if self._material:
            parts = {self._jump: None, self._weight: None}
        return parts | ({self._boundary_diffusivity: SAME} if self.values else {})

    def _weight(self, face: Face) -> Value:
        """The weight of this side's flux and of the other's state: the other's part of the
        diffusivities.

        Both are taken at one state. Those of the two states would stop a front in a porous medium.
        """
        assert self._material
        inner, outer = face.states
        here, there = (
            np.maximum(face.apply(self._material, across, u=0.5 * (inner + outer))[0], 0.0)
            for across in (False, True)
        )
        weight = there / (here + there)
        return face.builder.compute(np.where(weight == weight, weight, 0.5), face.rule.npoints)

    def _jump(self, face: Face) -> Value:
        """The jump from the trace to the state on the face, which is a mean of the two or the
        boundary's value.
        """
        inner, outer = face.states
        weight = symbols_of(face.once(self._weight)) if self._material else 0.5
        between = np.where(face.column("interior") != 0, weight * (outer - inner), 0.0)
        jumps = face.builder.compute(between, face.rule.npoints)
        for condition, value in enumerate(self.values, 1):
            jumps = face.imposed(
                "values", [condition], jumps, lambda at, f=value: at.apply(f, u=inner) - inner
            )
        return jumps

    def _boundary_diffusivity(self, face: Face) -> Value:
        """The diffusivity of the boundary's value, which may be the only one that is not 0."""

        def at_value(at: Face, value: Formula) -> Any:
            inner = at.trace_of(face.element.u)
            (diffusivity,) = at.apply(self.diffusivity, u=at.apply(value, u=inner))
            return face.element.total(diffusivity, np.maximum)

        greatest = face.builder.compute(0.0)
        for condition, value in enumerate(self.values, 1):
            greatest = face.imposed(
                "values", [condition], greatest, lambda at, f=value: at_value(at, f)
            )
        return greatest

    def _greatest_diffusivity(self, element: Element) -> Any:
        (inside,) = element.inside.apply(self.diffusivity, u=symbols_of(element.values))
        greatest = element.total(inside, np.maximum)
        least = element.total(inside, np.minimum)
        if self.values:
            element.visit_faces(self._boundary_diffusivity)
            on_faces = symbols_of(np.hstack(element.faces[self._boundary_diffusivity]))
            greatest = np.maximum(greatest, element.total(on_faces, np.maximum))
        greatest = symbols_of(element.builder.compute(greatest))
        element.report("diffusivity", greatest)
        element.report("negative diffusivity", -least)
        return greatest

    def residual(self, element: Element) -> Residual:
        """``-∫ G·∇B``, and the element's half of ``∮ Ĝ·n B``."""
        diffusivity = self._greatest_diffusivity(element)
        u = symbols_of(element.values)
        du = gradients.in_space(element, gradients.lifted(element, element.faces[self._jump]))
        gradient = self._where_free(element, du)
        along = [element.inside.apply(self.flux, u=u, du=du, n=row) for row in element.metrics]
        fluxes = element.builder.compute(np.stack(along, axis=1), element.scheme.at.npoints)
        traces = gradients.normal_traces(element, fluxes)
        halves = element.send(lambda at: self._half(at, traces[at.number], diffusivity, gradient))
        return Residual(fluxes=-symbols_of(fluxes), faces=(np.hstack(halves),))

    def _where_free(self, element: Element, du: Any) -> Value | None:
        """The gradient's coefficients, in the elements that have a free face."""
        if not self.free:
            return None
        builder = element.builder
        nfree = element.total(np.any(element.column("values") == np.array(self.free)))
        return builder.only_where(
            builder.compute(nfree),
            lambda: gradients.projected(element, builder.compute(du, element.scheme.at.npoints)),
        )

    def _half(self, face: Face, trace: Value, diffusivity: Any, gradient: Value | None) -> Value:
        """This side's half of the flux that enters, times the measure.

        On the boundary it is the whole.
        """
        element = face.element
        if not element.scheme.collocated:
            trace = face.builder.each(face.rule.values(), trace)
        jumps = symbols_of(element.faces[self._jump][face.number])
        weight = symbols_of(element.faces[self._weight][face.number]) if self._material else 0.5
        degree = element.space.degrees[0]
        penalty = (degree + 1) * (degree + 2) / 4  # any positive number is stable
        velocity = penalty * diffusivity * face.column("inverse length") * face.measure
        of_trace = np.where(face.column("interior") != 0, weight, 1.0)
        half = face.builder.compute(of_trace * symbols_of(trace) + velocity * jumps)
        if (limiter := face.physics.find(Limiter)) and limiter.positive:
            to_outer = np.where(weight > 0, jumps / weight, 0.0)
            half = _affordable(face, limiter, half, to_outer, _MOST_DRAINED * velocity)
        for condition in self.free:

            def freed(
                at: Face, value: Formula = self.values[condition - 1], old: Any = half
            ) -> Any:
                assert gradient is not None
                return symbols_of(old) + self._freeing(at, value, symbols_of(trace), gradient)

            half = face.imposed("values", [condition], half, freed)
        for condition, flux in enumerate(self.fluxes, 1):

            def given(at: Face, flux: Formula = flux, old: Value = half) -> Any:
                otherwise = np.where(at.measure > 0, symbols_of(old) / at.measure, 0.0)
                return at.measure * at.apply(flux, u=at.trace_of(element.u) + jumps, g=otherwise)

            half = face.imposed("fluxes", [condition], half, given)
        return half

    def _freeing(self, face: Face, value: Formula, trace: Any, gradient: Value) -> Any:
        """What is free takes its flux from a gradient in which it does not change along the normal.

        With the whole gradient from inside, nothing would bound the energy that enters. The value's
        derivative is the projection onto what is free.
        """
        inner = face.trace_of(face.element.u)
        du = face.trace_of(gradient)
        du = du - np.outer(face.change(value, "u", du @ face.normal, u=inner), face.normal)
        flux = face.measure * face.apply(self.flux, u=face.apply(value, u=inner), du=du)
        return face.change(value, "u", flux - trace, u=inner)

    def received(self, element: Element) -> Residual:
        """The other sides' halves: what enters there has left here."""
        element.visit_faces(Face.received)
        return Residual(leaving=(np.hstack(element.faces[Face.received]),))

    def cfl_rates(self, element: Element) -> CflRates:
        """Each of the cell's factors adds an eigenvalue. The tests hold the sum to spectra."""
        n = element.space.degrees[0]
        faces = element.scheme.faces.faces
        constants = np.array([_EIGENVALUES[element.space.factors[f.factor].dim] for f in faces])
        scales = np.sqrt(constants @ [1, 1 / (n + 1)]) * (n + 1) * (n + 2)
        sizes = scales * symbols_of(element.columns["inverse length"][:, None])
        normals = cfl.middle_normals(element)
        total = sizes @ sizes
        for i, j in itertools.combinations(range(len(faces)), 2):
            if faces[i].factor != faces[j].factor:
                total += 2 * _SHEAR * sizes[i] * sizes[j] * abs(normals[i] @ normals[j])
        return CflRates(decay=self._greatest_diffusivity(element) * total)

    def check(self, findings: Findings) -> None:
        greatest = findings.greatest
        is_excused = findings.is_trial and reads_state(self.diffusivity)
        if (
            greatest["negative diffusivity"] > _ROUNDING * greatest["diffusivity"]
            and not is_excused
        ):
            findings.raise_where(
                "negative diffusivity",
                "diffusivity gave -{value} in {element}, but must not be negative. If it follows "
                "a state that must not be either, name that state in positive",
            )


def _affordable(face: Face, limiter: Limiter, half: Value, to_outer: Any, velocity: Any) -> Value:
    """Scaled down where it would draw more from either side than that has.

    A mean flux can draw on an element that is empty, and then no step is short enough. This is in
    the spirit of Zhang's flux for the Navier–Stokes equations (J. Comput. Phys. 328, 2017).
    """
    element = face.element
    inner = face.trace_of(element.u)
    is_interior = face.column("interior") != 0
    change = symbols_of(half) * np.where((velocity > 0) & is_interior, 1 / velocity, 0.0)
    sides = (inner, change), (inner + to_outer, -change)
    after = np.stack([limiter.quantities(element, state + step) for state, step in sides])
    overdrawn = is_interior & ~(after >= 0).all()

    def scaled() -> Any:
        groups = limiter.groups
        factors: list[Any] = [1.0] * groups.count
        for (index, group), (state, step) in itertools.product(
            enumerate(groups.of_quantities), sides
        ):
            factor = factors[group]
            before = limiter.quantities(element, state)[index]
            now = limiter.quantities(element, state + factor * step)[index]
            part = np.where((before > 0) & (now == now), 0.99 * before / (before - now), 0.0)
            factors[group] = np.where(now >= 0, factor, factor * part)
        return np.where(overdrawn, groups.by_field(factors), 1.0) * symbols_of(half)

    return face.builder.replace_where(face.builder.reduce(np.add, overdrawn), half, scaled)


def _reads_g(flux: Formula) -> bool:
    return any(isinstance(label, Argument) and label.name == "g" for label in flux.labels)


def _leaves_free(value: Formula, flux: Formula, samples: Samples) -> bool:
    """Whether it is a projection, and passes on a change in some field that has a flux."""
    u = samples.argument("u", len(value.results))
    once = samples.table(value, u=u)
    has_flux = (samples.table(flux) != 0).any(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        rounding = 1e-9 * (abs(u) + abs(once)).max(axis=0)
        is_projection = not (abs(samples.table(value, u=once) - once) > rounding).any()
        changes = abs(samples.table(value, u=u * (1 + 0.1 * has_flux)) - once) > rounding
    return is_projection and bool(changes.any())


def _check_sign(flux: Formula, diffusivity: Formula, samples: Samples) -> None:
    """It is wrong if it sharpens some profile at every state that has a diffusivity."""
    nfields = len(flux.results)
    n = samples.argument("n", samples.ncoordinates)
    columns = [samples.table(flux, du=np.kron(unit[:, None], n)) for unit in np.eye(nfields)]
    matrices = np.transpose(columns)
    usable = np.isfinite(matrices).all(axis=(1, 2)) & (samples.table(diffusivity)[0] > 0)
    eigenvalues = np.linalg.eigvals(matrices[usable & matrices.any(axis=(1, 2))])
    sharpens = eigenvalues.real.min(axis=1) < -1e-6 * abs(eigenvalues).max(axis=1)
    if len(sharpens) > samples.count // 8 and sharpens.all():
        raise ValueError(
            "diffusion's flux has the wrong sign, so it would sharpen the solution without bound. "
            "The equation has + div G on its right side: for heat, G·n is du @ n, and not -du @ n"
        )
