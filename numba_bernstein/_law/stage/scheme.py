"""All that shapes the plans of a law on one kind of element, and the data they read."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._compiler.plan import Formula
from ..._locks import lazy
from ..._math.cells.boundary import FaceRules
from ..._math.cells.rules import ProductRule
from ..._math.cells.space import Space
from ..._math.operators.weighted import WeightedMass
from ..._types import Indices
from ..functions.inputs import Input
from ..functions.tables import Tabulated
from ..geometry import AFFINE, CURVED, MULTILINEAR
from .physics import Physics


class _Columns(dict[Any, Indices]):
    def __missing__(self, key: Any) -> Indices:
        raise AssertionError(f"the column {key!r} is read, but no term's `reads` has it")


@dataclass(frozen=True)
class Scheme:
    physics: Physics
    nnumbers: int
    """Components of the user's data, each of which has a parameter."""
    at: ProductRule
    maps: Space
    ncoordinates: int
    method: str
    """The mass solve's method: "factored" or "iterative", or on affine elements the reference
    cell's."""
    shape: int
    """How the geometry is held: see `geometry.AFFINE`."""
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
    def affine(self) -> bool:
        return self.shape == AFFINE

    @property
    def collocated(self) -> bool:
        """Whether the values at the points are coefficients, with a diagonal mass matrix."""
        return self.at.space.is_tensor and self.at.npoints == self.at.space.ndofs

    @property
    def inside(self) -> Sequence[Input]:
        """What may be read at the points within an element."""
        return self.physics.inside if self.derived is None else self.derived

    @lazy
    def tables(self) -> list[Tabulated]:
        """The tables that the scheme reads. Each has a parameter."""
        read = dict.fromkeys([*self.inside, *self.physics.on_faces])
        return [label for label in read if isinstance(label, Tabulated)]

    @lazy
    def columns(self) -> dict[Any, Indices]:
        """The slots of an element's data, in the order of memory. What nothing reads has none."""
        shapes = self._of_faces() if self.derived is None else {}
        shapes |= self._of_inputs(self.inside, on_faces=False)
        space = self.at.space
        npoints = 1 if self.affine else self.at.npoints
        are_read = any(term.reads().jacobians for term in self.physics.terms)
        if self.shape == MULTILINEAR:
            shapes["monomials"] = self.ncoordinates, self.maps.ndofs - 1
            shapes["orientation"] = (1,)
        else:
            shapes["metrics"] = space.dim, self.ncoordinates, npoints
            if are_read or self.derived is not None or self.affine or self.collocated:
                shapes["jacobians"] = (npoints,)
        if not self.affine:
            shapes["moments"] = (space.ndofs,)
            if not self.collocated:  # last, where the mass solve's own plan has its data
                shapes["mass"] = (WeightedMass(self.at).plans()[self.method][1],)
        ends = np.cumsum([np.prod(shape) for shape in shapes.values()])
        parts = np.split(np.arange(-ends[-1], 0, dtype=np.intp), ends[:-1])
        return _Columns({k: part.reshape(shapes[k]) for k, part in zip(shapes, parts, strict=True)})

    @lazy
    def ndata(self) -> int:
        return sum(slots.size for slots in self.columns.values())

    def _of_faces(self) -> dict[Any, tuple[int, ...]]:
        nfaces = len(self.faces.faces)
        npoints = sum(self.faces.sizes) if self.shape == CURVED else nfaces
        shapes: dict[Any, tuple[int, ...]] = {"links": (nfaces,)}
        if self.sharing:
            shapes["places"] = (nfaces,)
        shapes |= dict.fromkeys(self.physics.by_face, (nfaces,))
        if self.shape == MULTILINEAR and self.ncoordinates == 3:
            shapes["area vectors"] = 3, sum(len(face.corners) for face in self.faces.faces)
        shapes["normals"] = self.ncoordinates, npoints
        shapes["measures"] = (npoints,)
        return shapes | self._of_inputs(self.physics.on_faces, on_faces=True)

    def _of_inputs(self, inputs: Any, on_faces: bool) -> dict[Any, tuple[int, ...]]:
        columns = filter(None, (label.column(self, on_faces) for label in inputs))
        return {key: (size,) for key, size in columns}


def digest_of(value: Scheme | Formula) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:32]
