"""The nodes of other programs' elements: where they lie in our reference cell, and their maps."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ..._arguments.cells import CELLS
from ..._math.cells import orderings
from ..._mesh.vertices import control_points
from ..._types import Floats, Indices

POINT, PYRAMID = "point", "pyramid"


class Kind(NamedTuple):
    """A type of element. An incomplete one has nodes at its corners and on its edges alone."""

    cell: str
    order: int = 1
    complete: bool = True
    program: str = "gmsh"

    @property
    def dim(self) -> int:
        return {POINT: 0, PYRAMID: 3}[self.cell] if self.cell not in CELLS else CELLS[self.cell].dim

    @property
    def ncorners(self) -> int:
        return (
            {POINT: 1, PYRAMID: 5}[self.cell]
            if self.cell not in CELLS
            else CELLS[self.cell].space(1).ndofs
        )

    @property
    def nnodes(self) -> int:
        if self.cell == POINT:
            return 1
        if not self.complete:
            nedges = 8 if self.cell == PYRAMID else len(_GMSH[self.cell][1].split())
            return self.ncorners + nedges * (self.order - 1)
        if self.cell == PYRAMID:
            return sum(side**2 for side in range(self.order + 2))
        return CELLS[self.cell].space(self.order).ndofs


# Gmsh's numbers for the orders from 1 on, and for the incomplete elements from order 2 on.
_TYPES = {
    POINT: ("15", ""),
    "interval": ("1 8 26 27 28 62 63 64 65 66", ""),
    "triangle": ("2 9 21 23 25 42 43 44 45 46", "9 20 22 24 52 53 54 55 56"),
    "quadrilateral": ("3 10 36 37 38 47 48 49 50 51", "16 39 40 41 57 58 59 60 61"),
    "tetrahedron": ("4 11 29 30 31 71 72 73 74 75", "11 137 32 33 79 80 81 82 83"),
    "hexahedron": ("5 12 92 93 94 95 96 97 98", "17 99 100 101 102 103 104 105"),
    "prism": ("6 13 90 91 106 107 108 109 110", "18 111 112 113 114 115 116 117"),
    PYRAMID: ("7 14 118 119 120 121 122 123 124", "19 125 126 127 128 129 130 131"),
}
GMSH_KINDS = {
    int(number): Kind(cell, order, complete)
    for complete in (False, True)
    for cell, numbers in _TYPES.items()
    for order, number in enumerate(numbers[not complete].split(), 2 - complete)
}


def vtk_kind(cell: str, nnodes: int, element: object, name: str) -> Kind:
    """Of order 1 or 2, with its nodes in VTK's order. The last two arguments are for the error."""
    for order, complete in (1, True), (2, True), (2, False):
        kind = Kind(cell, order, complete, "vtk")
        if cell in _TYPES and kind.nnodes == nnodes:
            return kind
    raise ValueError(f"element {element} has the type {name}, which is not supported")


# Our number of each of Gmsh's corners; and its edges and faces, in its own numbers.
_GMSH = {
    "interval": ("01", "01", ""),
    "triangle": ("012", "01 12 20", "012"),
    "quadrilateral": ("0231", "01 12 23 30", "0123"),
    "tetrahedron": ("0123", "01 12 20 30 32 31", "021 013 032 312"),
    "hexahedron": (
        "04621573",
        "01 03 04 12 15 23 26 37 45 47 56 67",
        "0321 0154 0473 1265 2376 4567",
    ),
    "prism": ("024135", "01 02 03 12 14 25 34 35 45", "021 345 0143 0352 1254"),
}


@functools.cache
def _gmsh_lattice(cell: str, order: int) -> Indices:
    """The nodes times the order: corners, edges, faces, and the inside as a smaller element."""
    dim = CELLS[cell].dim
    if order <= 0:
        return np.zeros((int(order == 0), dim), int)
    numbers, edges, faces = _GMSH[cell]
    corners = CELLS[cell].space(1).lattice().astype(int)[list(map(int, numbers))]
    parts = [order * corners]
    for entity in (*edges.split(), *faces.split()):
        origin, first, *others = corners[list(map(int, entity))]
        if others:
            face, shrink = ("triangle", 3) if len(entity) == 3 else ("quadrilateral", 2)
            local, axes = _gmsh_lattice(face, order - shrink) + 1, [first, others[-1]]
        else:
            local, axes = np.arange(1, order)[:, None], [first]
        parts.append(order * origin + local @ (np.array(axes) - origin))
    if cell == "prism":
        base, line = _gmsh_lattice("triangle", order - 3), _gmsh_lattice("interval", order - 2)
        parts.append(np.array([[*a, *b] for a in base for b in line], int).reshape(-1, 3) + 1)
    elif dim == 3:
        parts.append(_gmsh_lattice(cell, order - (4 if cell == "tetrahedron" else 2)) + 1)
    return np.vstack(parts)


@functools.cache
def places(kind: Kind) -> Indices:
    """Our number of each node, among the equispaced points of its order."""
    space = CELLS[kind.cell].space(kind.order)
    if kind.program != "gmsh":
        return orderings.order(space, "vtk")[: kind.nnodes]
    ours = {
        tuple(p): i
        for i, p in enumerate((kind.order * space.lattice()).round().astype(int).tolist())
    }
    return np.array(
        [ours[tuple(p)] for p in _gmsh_lattice(kind.cell, kind.order)[: kind.nnodes].tolist()]
    )


def corner_columns(kind: Kind) -> Indices:
    """Where our corners are among the nodes."""
    return (
        np.argsort(places(kind)[: kind.ncorners])
        if kind.cell in CELLS
        else np.arange(kind.ncorners)
    )


def vertices(kind: Kind, points: Floats, nodes: Indices) -> Floats:
    """The control points of elements with these numbers of ``points``."""
    space = CELLS[kind.cell].space(kind.order)
    if kind.complete:
        values = points.take(nodes[:, np.argsort(places(kind))], axis=0)
    else:
        values = points[nodes[:, :1]] + _completion(kind) @ (points[nodes] - points[nodes[:, :1]])
    return values if kind.program == "bezier" else control_points(space, values)


@functools.cache
def _completion(kind: Kind) -> Floats:
    """From an incomplete element's nodes to all: each edge's bend fades away from it.

    A face then depends on its own edges alone, so that neighbours fit.
    """
    space = CELLS[kind.cell].space(kind.order)
    linear = space.with_degree(1)
    coordinates = [
        f.basis(x) for f, x in zip(linear.factors, space.split(space.lattice()), strict=True)
    ]
    columns = list(linear.basis(space.lattice()).T)
    for index, own in enumerate(coordinates):
        others = [other.T for other in coordinates[:index] + coordinates[index + 1 :]]
        for (a, b), fades in itertools.product(
            itertools.combinations(own.T, 2), itertools.product(*others)
        ):
            bubble = a * b * np.prod(fades, axis=0)
            columns += list(bubble * np.polynomial.legendre.legvander(b - a, kind.order - 2).T)
    table = np.transpose(columns)
    return np.linalg.solve(table[places(kind)].T, table.T).T
