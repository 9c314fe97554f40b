"""Plane meshes in, pictures and VTK files out: what dg_acoustics.py needs beside its equations."""

from typing import NamedTuple

import matplotlib.pyplot as plt
import meshio
import numpy as np
from scipy.spatial import Delaunay

import numba_bernstein as nbb
from numba_bernstein import dg

CELLS = dict.fromkeys(["triangle", "triangle6"], "triangle")
CELLS |= dict.fromkeys(["quad", "quad8", "quad9"], "quadrilateral")


class Mesh(NamedTuple):
    cell: str
    degree: int
    corners: np.ndarray
    """Their numbers, ``(elements, corners)``."""
    vertices: np.ndarray
    """The control points of the elements' maps, ``(elements, nodes, 2)``."""

    def is_unit_disc(self):
        linear = dg.Evaluator(1, self.cell, npoints=2)  # as many points on an edge as it has ends
        corners = nbb.evaluate(self.vertices, lattice(1, self.cell), cell=self.cell, axis=1)
        wall = corners[:, linear.face_dofs][dg.Faces(self.corners, linear).boundary]
        return np.allclose(np.linalg.norm(wall, axis=1), 1)


def lattice(degree, cell):
    return nbb.multi_indices(degree, cell)[:, -2:] / degree


def disc(rings, degree):
    """Triangles between rings of 6, 12, 18, … points, with maps of the given degree."""
    circles = [
        i / rings * np.exp(1j * np.pi * np.arange(6 * i) / (3 * i)) for i in 1 + np.arange(rings)
    ]
    points = np.concatenate([[0], *circles]).view(float).reshape(-1, 2)
    corners = Delaunay(points).simplices
    barycentric = nbb.basis(1, lattice(degree, "triangle"), "triangle")
    nodes, chords = barycentric @ points[corners], barycentric @ points[corners] ** 2
    # A smooth push outwards that leaves the corners alone, and takes the outer edges to the circle.
    nodes /= np.sqrt(1 - (chords - nodes**2).sum(axis=2, keepdims=True))
    return Mesh("triangle", degree, corners, nbb.interpolate(nodes, cell="triangle", axis=1))


def read_mesh(path):
    """The triangles or the quadrilaterals of a file. Its lines and points are passed over."""
    try:
        content = meshio.read(path)
    except (Exception, SystemExit) as error:  # on a damaged file, meshio may raise anything
        reason = "" if isinstance(error, SystemExit) else f": {error}"
        raise ValueError(f"meshio cannot read {path}{reason}") from error
    kinds = sorted({block.type for block in content.cells if block.dim >= 2})
    if len(kinds) != 1 or kinds[0] not in CELLS:
        raise ValueError(
            f"{path} must hold one of {', '.join(CELLS)}, but has {' and '.join(kinds) or 'none'}"
        )
    cell, numbers = CELLS[kinds[0]], content.get_cells_type(kinds[0])
    if not 0 <= numbers.min() <= numbers.max() < len(content.points):
        raise ValueError(f"{path} has elements with nodes that it does not list")
    nodes, ncorners = content.points[numbers], 3 if cell == "triangle" else 4
    if nodes.shape[2] == 3 and not np.ptp(nodes[..., 2]) <= 1e-12 * np.ptp(nodes[..., 0]):
        raise ValueError(f"{path} must lie in a plane z = constant")
    if kinds == ["quad8"]:  # the centre that eight nodes imply
        centres = nodes[:, 4:].sum(axis=1) / 2 - nodes[:, :4].sum(axis=1) / 4
        nodes = np.concatenate([nodes, centres[:, None]], axis=1)
    nodes = nbb.reorder(nodes[..., :2], cell, source="vtk", axis=1)
    corners = nbb.reorder(numbers[:, :ncorners], cell, source="vtk")
    degree = 1 if nodes.shape[1] == ncorners else 2
    return Mesh(cell, degree, corners, nbb.interpolate(nodes, cell=cell, axis=1))


def save_picture(path, mesh, c, title):
    samples = lattice(4, mesh.cell)
    points = nbb.evaluate(mesh.vertices, samples, cell=mesh.cell, axis=1).reshape(-1, 2)
    pieces = Delaunay(samples).simplices + len(samples) * np.arange(len(c))[:, None, None]
    values = nbb.evaluate(c, samples, cell=mesh.cell).ravel()
    style = {"shading": "gouraud", "cmap": "RdBu_r"}
    plt.colorbar(plt.tripcolor(*points.T, values, triangles=pieces.reshape(-1, 3), **style))
    plt.gca().set(aspect="equal", xlabel="x", ylabel="y", title=title)
    plt.savefig(path)


def save_vtu(path, mesh, degree, **fields):
    """Fields ``(elements, components, ndofs)`` on Bézier cells, whose basis is ours."""

    def listed(c):
        """A cell has one degree for its map and its fields, and a vector has three components."""
        c = nbb.elevate(c, max(degree, mesh.degree), cell=mesh.cell)
        rows = nbb.reorder(c, mesh.cell, target="vtk").transpose(0, 2, 1).reshape(-1, c.shape[1])
        return np.pad(rows, [(0, 0), (0, c.shape[1] == 2)])

    points = listed(mesh.vertices.transpose(0, 2, 1))
    kind = f"VTK_BEZIER_{mesh.cell.upper()}"
    meshio._mesh.topological_dimension.setdefault(kind, 2)  # all that meshio lacks to write these
    block = kind, np.arange(len(points)).reshape(len(mesh.corners), -1)
    data = {name: listed(c) for name, c in fields.items()}
    meshio.Mesh(points, [block], point_data=data).write(path, "vtu")
