"""The check that what leaves one element through a face enters the other.

The formulas are tried in NumPy, on random states, as each side of a face would call them.
"""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from .._compiler.plan import Formula
from .._mesh.grid import Grid
from .._mesh.ranks import together
from .._mesh.seams import Seams
from .._types import Array, Floats
from .functions.data import Data
from .functions.inputs import Argument, Coordinate, Input, Stored, Time
from .functions.samples import Samples, WideSamples
from .stage.physics import Physics
from .terms.advection import Advection
from .terms.diffusion import ViscousFlux
from .terms.limiter import Limiter
from .terms.nonconservative import Nonconservative

_TOLERANCE = 1e-5
"""The part of a flux's size by which two sides may differ. Glued faces may miss each other by a
tenth of that part of an element."""
_PROJECTED = 1e-2
"""The tolerance where the two sides' data are compared, as in `Data.jumps`."""
_BY_CHANCE = 2
"""The number of samples that may differ by a tie in a comparison, or by cancellation."""
_NUDGE = 1e-14
"""Some tens of roundings. A result that they change by a tenth of the tolerance proves nothing."""
_PLACES = 64
"""The number of places at which a flux's size on the mesh is taken."""

Values: TypeAlias = dict[Input, Floats]


class Conservation:
    """Making one and its `check` are collective."""

    def __init__(self, grid: Grid, physics: Physics) -> None:
        if grid.hanging:
            raise ValueError(
                f"{grid.hanging} has a hanging node, or a face that is cut in another way on its "
                "other side, and nothing would cross that face. Make the mesh conforming. If it is "
                "a slit, give each side a node of its own"
            )
        self._grid, self._physics = grid, physics
        self._seams = Seams(grid) if grid.glued_faces.size else None

    def check(self, data: Data) -> None:
        for kind in Samples, WideSamples:
            self._check(kind(self._grid, data), data)

    def _check(self, samples: Samples, data: Data) -> None:
        grid, physics, seams = self._grid, self._physics, self._seams
        waves = physics.find(Advection)
        glued = seams and _GluedFaces(grid, physics, seams, samples, data)
        with together(grid.halo, "ConservationLaw"), np.errstate(all="ignore"):
            if waves and waves.riemann:
                _check_antisymmetry(waves, waves.riemann, samples, physics)
            if glued and waves:
                glued.check_fluxes(waves)
            if glued and physics.nfields > 1:
                glued.check_fields_are_scalars()


def _named(name: str, rows: Floats) -> Values:
    return {Argument(name, index): row for index, row in enumerate(rows)}


def _states(samples: Samples, physics: Physics) -> tuple[Floats, Floats]:
    """Random states, which are NaN where `positive` excludes them.

    A system's are near each other, since its Riemann problem may have no solution.
    """
    inner, outer = (samples.argument(name, physics.nfields) for name in ("u", "outer"))
    if physics.nfields > 1:
        outer = inner * (1 + 0.3 * np.tanh(outer))
    if positive := getattr(physics.find(Limiter), "positive", None):
        with np.errstate(all="ignore"):
            holds = np.all([samples.table(positive, u=u) >= 0 for u in (inner, outer)], axis=(0, 1))
        if holds.sum() > 2 * _BY_CHANCE:  # or nothing would be checked
            return np.where(holds, inner, np.nan), np.where(holds, outer, np.nan)
    return inner, outer


def _table(
    formula: Formula, samples: Samples, values: Values, count: int = Samples.count
) -> Floats:
    """The formula's values, ``(results, count)``.

    Both sides have the same data, unless ``values`` has the outer.
    """

    def value_of(label: Input) -> Floats:
        if isinstance(label, Stored) and label not in values:
            label = replace(label, outer=False)
        return np.resize(values[label] if label in values else samples.of(label), count)

    # A comparison can hide a NaN, and a state that gives one anywhere is not admissible.
    lines = replace(formula, results=tuple(range(len(formula.program)))).table(value_of, count)
    table = np.where(np.isnan(lines).any(axis=0), np.nan, lines[list(formula.results)])
    if not isinstance(samples, WideSamples):
        return table
    factors = {
        label: 1 + _NUDGE * (2 + np.sin(k))
        for k, label in enumerate(formula.labels)
        if isinstance(label, Time) or (isinstance(label, Argument) and label.name != "n")
    }
    nudged = formula.table(lambda label: value_of(label) * factors.get(label, 1), count)
    return np.where(np.abs(nudged - table) > _TOLERANCE / 10 * np.abs(table), np.nan, table)


def _differing(misses: Floats, sizes: Floats, tolerance: float = _TOLERANCE) -> Array:
    """A mask ``(results, samples)`` of the misses that are real."""
    wrong = np.abs(misses) > tolerance * sizes
    return wrong & (wrong.sum(axis=1, keepdims=True) > _BY_CHANCE)


def _check_antisymmetry(
    waves: Advection, riemann: Formula, samples: Samples, physics: Physics
) -> None:
    a, b = _states(samples, physics)
    n = samples.argument("n", samples.ncoordinates)
    misses, sizes = np.zeros((2, *a.shape))
    for inner, outer, normal in (a, b, n), (b, a, -n):
        values = _named("inner", inner) | _named("outer", outer) | _named("n", normal)
        flux = _table(riemann, samples, values)
        speed = _table(waves.speed, samples, values | _named("u", inner))
        misses, sizes = misses + flux, sizes + np.abs(flux) + np.abs(speed * inner)
    if len(wrong := np.argwhere(_differing(misses, sizes))):
        field, k = wrong[0]
        raise ValueError(
            "riemann is not antisymmetric, so it would not conserve: riemann(a, b, n) + "
            f"riemann(b, a, -n) must be 0, but its entry {field} is {misses[field, k]:.3g} for "
            f"a = {a[:, k].round(3)}, b = {b[:, k].round(3)} and n = {n[:, k].round(3)}. Treat "
            "both sides alike, and put a product that is no divergence in nonconservative"
        )


class _GluedFaces:
    """There the two sides differ in x; and after a rotation their normals are not opposite."""

    def __init__(
        self, grid: Grid, physics: Physics, seams: Seams, samples: Samples, data: Data
    ) -> None:
        self._physics, self._seams, self._samples = physics, seams, samples
        self._count = samples.count * -(-len(seams.turned) // samples.count)
        self._states = _states(samples, physics)

        def values_of(label: Stored) -> Floats:
            return seams.values(
                lambda cell, _, rows, at: data.at(label, cell, grid.elements[cell], rows, at)[:, 0]
            )

        read = physics.inside + physics.on_faces
        labels = dict.fromkeys(replace(x, outer=False) for x in read if isinstance(x, Stored))
        self._data = {label: values_of(label) for label in labels}

    def check_fluxes(self, waves: Advection) -> None:
        normals = self._seams.normals * np.array([1, -1])[:, None, None]
        if not waves.riemann:  # each side takes both sides' data with its own x and normal
            for name, formula in ("flux", waves.flux), ("speed", waves.speed):
                for data in (0, 1):
                    self._refuse(name, _differing(*self._misses(formula, normals, (data, data))))
            return
        both = self._misses(waves.riemann, self._seams.normals, (0, 1))
        same = self._misses(waves.riemann, self._seams.normals, (0, 0))
        self._refuse("riemann", _differing(*both) & _differing(*same))
        # At a jump in the data some fields may have a source, as momentum has at a bed's step.
        carried = (both[1] > 0).any(axis=1)
        if any(label.is_field for label in self._data):
            leaks = _differing(*both, _PROJECTED)[carried]
            self._refuse("riemann", leaks & leaks.any(axis=1).all())

    def check_fields_are_scalars(self) -> None:
        """Turning a face leaves the fields alone, so it must leave their equations alone too."""
        seams, physics = self._seams, self._physics
        if not seams.turned.any():
            return
        formulas = {
            "flux": getattr(physics.find(Advection), "flux", None),
            "diffusion's flux": getattr(physics.find(ViscousFlux), "flux", None),
            "nonconservative": getattr(physics.find(Nonconservative), "product", None),
        }
        # A turn about the normal shows only along the face.
        is_twisted = np.abs(seams.normals.sum(axis=0)).max(axis=0) < _TOLERANCE
        normals = seams.normals * np.array([1, -1])[:, None, None]
        directions = np.where(is_twisted, seams.tangents, normals)
        turned = np.resize(seams.turned, self._count)
        for name, formula in formulas.items():
            if formula:
                same, both = (self._misses(formula, directions, data) for data in [(0, 0), (0, 1)])
                self._refuse(name, _differing(*same) & _differing(*both, _PROJECTED) & turned)

    def _misses(
        self, formula: Formula, directions: Floats, data: tuple[int, int]
    ) -> tuple[Floats, Floats]:
        """The difference of the two sides' results, and their size. ``data`` is whose each takes.

        For a `riemann`, whose states change places, it is their sum.
        """
        a, b = (np.array([np.resize(row, self._count) for row in u]) for u in self._states)
        is_riemann = formula is getattr(self._physics.find(Advection), "riemann", None)
        results = []
        for side, (inner, outer) in enumerate([(a, b), (b, a)]):
            n = np.array([np.resize(row, self._count) for row in directions[side]])
            values = _named("u", a) | _named("inner", inner) | _named("outer", outer)
            values |= _named("du", (b[:, None] * n).reshape(-1, self._count))
            values |= _named("n", n)
            values |= {Coordinate(axis): x for axis, x in enumerate(self._seams.points[side])}
            for label, sides in self._data.items():
                # A value for each element is meant to jump, so one side's stands for both.
                own, other = (data[side], data[1 - side]) if label.is_field else data[:1] * 2
                values |= {label: sides[own], label.across(): sides[other]}
            results.append(_table(formula, self._samples, values, self._count))
        misses = results[0] + results[1] * (1 if is_riemann else -1)
        sizes = np.abs(results).sum(axis=0)
        if _differing(misses, sizes).any():
            sizes = np.fmax(sizes, self._greatest(formula, values))
        return misses, sizes

    def _greatest(self, formula: Formula, values: Values) -> Floats:
        """The formula's greatest for each state, all over the mesh: a flux may vanish on the glued
        faces.
        """
        samples = self._samples
        shares = np.linspace(0.1, 0.9, _PLACES)
        for label in formula.labels:
            if isinstance(label, Coordinate | Stored) or getattr(label, "name", "") == "n":
                first, second = samples.of(label)[: 2 * _PLACES].reshape(2, -1)
                values = values | {
                    label: np.repeat(first + shares * (second - first), samples.count)
                }
        table = _table(formula, samples, values, _PLACES * samples.count)
        greatest = np.fmax.reduce(np.abs(table).reshape(-1, _PLACES, samples.count), axis=1)
        return np.tile(greatest, self._count // samples.count)

    def _refuse(self, name: str, wrong: Array) -> None:
        if not wrong.any():
            return
        entry, sample = np.argwhere(wrong)[0]
        k = sample % len(self._seams.turned)
        here, there = (", ".join(f"{x:.6g}" for x in side[:, k]) for side in self._seams.points)
        advice = (
            "They are glued by a rotation, which turns no vector, in the state or in data. Only "
            "scalar fields work on a sector, with a velocity that is a function of x and turns "
            "with it"
            if self._seams.turned[k]
            else "It would not conserve: make the x and the data that it reads periodic"
        )
        raise ValueError(
            f"{name} differs in its entry {entry} between the glued faces at ({here}) and "
            f"({there}). {advice}"
        )
