"""All that shapes the plans of a law on one kind of element, and the data they read."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiler.plan import Formula
from .._locks import lazy
from .._math.cells.boundary import FaceRules
from .._math.cells.rules import ProductRule
from .._math.cells.space import Space
from .._math.operators.weighted import WeightedMass
from .._types import Indices
from .inputs import Input
from .physics import Physics


@dataclass(frozen=True)
class Scheme:
    physics: Physics
    nnumbers: int
    """Components of the user's data, each of which has a parameter."""
    at: ProductRule
    maps: Space
    ncoordinates: int
    method: str
    """Of the mass solve: "factored" or "iterative", or on affine elements the reference cell's."""
    affine: bool
    mixed: bool
    """Whether neighbours may be of another cell."""
    sharing: bool
    """Whether faces may take their flux from the other side."""
    derived: tuple[Input, ...] | None = None
    """If the scheme only derives fields, and so has no faces: what their formulas may read."""

    @lazy
    def name(self) -> str:
        return f"{self.at.name}_{digest_of(self)}"

    @lazy
    def faces(self) -> FaceRules:
        return FaceRules(self.at.space, self.at.counts, symmetric=True)

    @lazy
    def faces_of_maps(self) -> FaceRules:
        return FaceRules(self.maps, self.at.counts, symmetric=True)

    @property
    def collocated(self) -> bool:
        """Whether the values at the points are coefficients, with a diagonal mass matrix."""
        return self.at.space.is_tensor and self.at.npoints == self.at.space.ndofs

    @lazy
    def columns(self) -> dict[Any, Indices]:
        """The slots of an element's data, in the order of memory. What nothing reads has none."""
        shapes = self._of_faces() if self.derived is None else {}
        inputs = self.physics.inside() if self.derived is None else self.derived
        shapes |= self._of_inputs(inputs, on_faces=False)
        space = self.at.space
        npoints = 1 if self.affine else self.at.npoints
        shapes["metrics"] = space.dim, self.ncoordinates, npoints
        at_points = self.physics.source or self.physics.diffusion or self.derived is not None
        if at_points or self.affine or self.collocated:
            shapes["jacobians"] = (npoints,)
        if not self.affine:
            shapes["moments"] = (space.ndofs,)
            if not self.collocated:  # last, where the mass solve's own plan has its data
                shapes["mass"] = (WeightedMass(self.at).plans()[self.method][1],)
        ends = np.cumsum([np.prod(shape) for shape in shapes.values()])
        parts = np.split(np.arange(-ends[-1], 0), ends[:-1])
        return {key: part.reshape(shapes[key]) for key, part in zip(shapes, parts, strict=True)}

    @lazy
    def ndata(self) -> int:
        return sum(slots.size for slots in self.columns.values())

    def _of_faces(self) -> dict[Any, tuple[int, ...]]:
        nfaces = len(self.faces.faces)
        npoints = nfaces if self.affine else sum(self.faces.sizes)
        shapes: dict[Any, tuple[int, ...]] = {"links": (nfaces,)}
        if self.sharing:
            shapes["places"] = (nfaces,)
        if self.physics.states or self.physics.fluxes:
            shapes["conditions"] = (nfaces,)
        if self.physics.damped or self.physics.diffusion:
            shapes["closeness"] = (nfaces,)
        if diffusion := self.physics.diffusion:
            shapes["shared"] = (nfaces,)
            shapes |= {key: (nfaces,) for key in ("values", "fluxes") if getattr(diffusion, key)}
        shapes["normals"] = self.ncoordinates, npoints
        shapes["measures"] = (npoints,)
        return shapes | self._of_inputs(self.physics.on_faces(), on_faces=True)

    def _of_inputs(self, inputs: Any, on_faces: bool) -> dict[Any, tuple[int, ...]]:
        columns = filter(None, (label.column(self, on_faces) for label in inputs))
        return {key: (size,) for key, size in columns}


def digest_of(value: Scheme | Formula) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:32]
