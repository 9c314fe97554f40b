"""Meshes for the benchmarks, and the suite of `dg.Mesh`."""

from pathlib import Path

import numpy as np

import numba_bernstein as nbb
from numba_bernstein import dg

from .common import Steady, scratch

GMSH_TYPES = {"interval": 1, "triangle": 2, "quadrilateral": 3, "tetrahedron": 4, "hexahedron": 5}


def side_for(cell: str, nelements: float) -> int:
    unit = dg.Mesh.box(cell, 1)
    return max(3, round((nelements / len(unit.corners[cell])) ** (1 / unit.dim)))


def glued(mesh: dg.Mesh) -> dg.Mesh:
    return mesh.periodic(*((f"{x}min", f"{x}max") for x in "xyz"[: mesh.dim]))


def write_msh(mesh: dg.Mesh, path: Path, names: dict[str, str]) -> Path:
    """A straight box of one cell as text in version 4.1, with new ``names`` for its sides."""
    (cell,), dim = mesh.cells, mesh.dim
    corners, vertices = mesh.corners[cell].copy(), mesh.vertices[cell]
    points = np.zeros((corners.max() + 1, 3))
    points[corners, :dim] = vertices
    faces = corners[:, dg.Evaluator(1, cell).face_dofs].reshape(
        len(corners), -1, 2 ** (dim - 1) if len(corners.T) > dim + 1 else dim
    )
    face_cell = {2: "interval", 3: "triangle", 4: "quadrilateral"}[faces.shape[2]]
    if len(corners.T) == dim + 1:  # PyFR wants positive simplices
        mirrored = np.linalg.det(vertices[:, 1:] - vertices[:, :1]) < 0
        corners[mirrored, :2] = corners[mirrored, 1::-1]
    groups = [
        (dim - 1, new, face_cell, faces[mesh.boundaries[old][cell]]) for old, new in names.items()
    ]
    groups.append((dim, "fluid", cell, corners))
    total, done = sum(len(group[3]) for group in groups), 0
    with path.open("w", encoding="utf-8") as file:
        print(
            "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames", len(groups), sep="\n", file=file
        )
        file.writelines(f'{d} {tag} "{name}"\n' for tag, (d, name, _, _) in enumerate(groups, 1))
        print("$EndPhysicalNames\n$Entities", file=file)
        print(*(sum(group[0] == d for group in groups) for d in range(4)), file=file)
        file.writelines(f"{tag} 0 0 0 1 1 1 1 {tag} 0\n" for tag in range(1, len(groups) + 1))
        print(
            f"$EndEntities\n$Nodes\n1 {len(points)} 1 {len(points)}\n"
            f"{dim} {len(groups)} 0 {len(points)}",
            file=file,
        )
        np.savetxt(file, 1 + np.arange(len(points)), "%d")
        np.savetxt(file, points, "%.16g")
        print(f"$EndNodes\n$Elements\n{len(groups)} {total} 1 {total}", file=file)
        for tag, (d, _, kind, rows) in enumerate(groups, 1):
            print(d, tag, GMSH_TYPES[kind], len(rows), file=file)
            numbers = np.column_stack(
                [done + np.arange(len(rows)), nbb.reorder(rows, kind, target="vtk")]
            )
            np.savetxt(file, 1 + numbers, "%d")
            done += len(rows)
        print("$EndElements", file=file)
    return path


def file_of_triangles(nelements: int) -> Path:
    mesh = dg.Mesh.box("triangle", side_for("triangle", nelements))
    return write_msh(mesh, scratch() / f"{nelements}.msh", {name: name for name in mesh.boundaries})


class Files(Steady):
    params, param_names, repeat, number = [10**5, 10**6], ("triangles",), 3, 1

    def setup(self, nelements):
        self.path = file_of_triangles(nelements)
        self.mesh, self.points = (
            dg.Mesh.read(self.path),
            np.random.default_rng(0).random((10**5, 2)),
        )
        self.field = self.mesh.vertices["triangle"][..., 0]

    def time_read(self, nelements):
        dg.Mesh.read(self.path)

    def time_sample(self, nelements):
        self.mesh.sample(self.field, self.points)

    def peakmem_read(self, nelements):
        dg.Mesh.read(self.path)
