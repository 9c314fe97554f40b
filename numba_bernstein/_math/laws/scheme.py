"""All that shapes the plans of a law on one kind of element, and the data they read."""

import hashlib
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._compiler.plan import Formula
from ..._locks import lazy
from ..._types import Indices
from ..cells.boundary import FaceRules
from ..cells.rules import ProductRule
from ..cells.space import Space
from ..operators.weighted import WeightedMass

PARAMETERS = "t", "dt", "alpha", "beta", "limited"
"""The numbers of a call. The user's own follow them."""
NEGATIVE_SPEED, DOUBTFUL_MEAN = 1, 2
"""The alarms."""

Column: TypeAlias = tuple[Any, ...]


class Physics(NamedTuple):
    """The user's functions, traced.

    Their variables are labelled ("u", i), ("outer", i), ("n", i), ("x", i), ("t", 0), and for a
    component of the data ("data", j) and ("outer data", j).
    """

    nfields: int
    flux: Formula
    speed: Formula
    riemann: Formula | None
    source: Formula | None
    states: tuple[Formula, ...]
    fluxes: tuple[Formula, ...]
    """The boundary conditions, which count from 1 through these two."""
    positive: Formula | None
    data: tuple[str, ...]
    """For each component: "number", "element" or "field"."""

    def inside(self) -> set[Any]:
        """The labels that are read at the points within an element."""
        return _labels(self.flux, self.speed, self.source)

    def on_faces(self) -> set[Any]:
        both = _labels(self.speed, None if self.riemann else self.flux)
        across = {("outer data", j) for name, j in both if name == "data"}
        return both | across | _labels(self.riemann, *self.states, *self.fluxes)


def _labels(*formulas: Formula | None) -> set[Any]:
    return {label for formula in formulas if formula for label in formula.labels}


@dataclass(frozen=True)
class Scheme:
    physics: Physics
    at: ProductRule
    maps: Space
    ncoordinates: int
    method: str
    """Of the mass solve: "factored" or "iterative", or on affine elements the reference cell's."""
    affine: bool
    mixed: bool
    """Whether neighbours may be of another cell."""

    @lazy
    def name(self) -> str:
        return f"{self.at.name}_{hashlib.sha256(repr(self).encode()).hexdigest()[:32]}"

    @lazy
    def faces(self) -> FaceRules:
        return FaceRules(self.at.space, self.at.counts, symmetric=True)

    @property
    def collocated(self) -> bool:
        """Whether the values at the points are coefficients, with a diagonal mass matrix."""
        return self.at.space.is_tensor and self.at.npoints == self.at.space.ndofs

    @lazy
    def columns(self) -> dict[Column, Indices]:
        """The slots of an element's data, in the order of memory. What nothing reads has none."""
        physics, space, nfaces = self.physics, self.at.space, len(self.faces.faces)
        npoints, nface = self.at.npoints, sum(self.faces.sizes)
        inside, on_faces = (1, nfaces) if self.affine else (npoints, nface)
        shapes: dict[Column, tuple[int, ...]] = {("links",): (nfaces,)}
        if physics.states or physics.fluxes:
            shapes["conditions",] = (nfaces,)
        for name, index in sorted(physics.inside() | physics.on_faces()):
            if name == "x":
                shapes["nodes", index] = (self.maps.ndofs,)
            elif name.endswith("data") and physics.data[index] == "element":
                shapes[name, index] = (1 if name == "data" else nfaces,)
            elif name.endswith("data") and physics.data[index] == "field":
                if (name, index) in physics.inside():
                    shapes[name, index, "inside"] = (npoints,)
                if (name, index) in physics.on_faces():
                    shapes[name, index, "faces"] = (nface,)
        shapes["metrics",] = space.dim, self.ncoordinates, inside
        shapes["normals",], shapes["measures",] = (self.ncoordinates, on_faces), (on_faces,)
        if physics.source or self.affine or self.collocated:
            shapes["jacobians",] = (inside,)
        if not self.affine:
            shapes["moments",] = (space.ndofs,)
            if not self.collocated:  # last, where the mass solve's own plan has its data
                shapes["mass",] = (WeightedMass(self.at).plans()[self.method][1],)
        ends = np.cumsum([np.prod(shape) for shape in shapes.values()])
        parts = np.split(np.arange(-ends[-1], 0), ends[:-1])
        return {key: part.reshape(shapes[key]) for key, part in zip(shapes, parts, strict=True)}

    @property
    def ndata(self) -> int:
        return sum(slots.size for slots in self.columns.values())
