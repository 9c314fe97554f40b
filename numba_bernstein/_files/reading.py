"""Which reader a file takes, and meshes that meshio has read."""

import contextlib
import io
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._arguments import cells
from .._arguments.cells import CELLS
from .._mesh.grid import Grid
from .._types import Array
from . import msh
from .assembly import Block, assembled
from .msh_sections import plain
from .nodes import GMSH_KINDS, POINT, PYRAMID, Kind

_CELLS = {
    "vertex": POINT, "line": "interval", "curve": "interval", "quad": "quadrilateral",
    "tetra": "tetrahedron", "wedge": "prism",
}  # fmt: skip
_TAGS = re.compile(r"gmsh:physical|\w+:(ref|tag|index|material)|cell_tags")
"""The cell data in which meshio's formats keep the number of each element's group."""


def read(path: Any) -> Grid:
    path = Path(os.fsdecode(path))
    with path.open("rb") as file:
        head = plain(file.read(4096))
    try:
        # ANSYS uses the same suffix, for files of parentheses.
        if b"$MeshFormat" in head or (
            path.suffix.lower() == ".msh" and not head.lstrip().startswith(b"(")
        ):
            return msh.read(plain(path.read_bytes()))
        return from_meshio(_through_meshio(path))
    except ValueError as error:
        raise ValueError(f"cannot read the mesh {path}: {error}") from None


def _through_meshio(path: Path) -> Any:
    meshio = _checks.optional("meshio", "meshes", f"to read {path}, which is not in Gmsh's format")
    said = io.StringIO()
    try:
        with contextlib.redirect_stdout(said):
            return meshio.read(path)
    except (Exception, SystemExit) as error:  # on a damaged file, meshio may raise anything
        reason = said.getvalue().strip() if isinstance(error, SystemExit) else str(error)
        raise ValueError(f"meshio fails on it: {reason or 'it is damaged'}") from None


def from_meshio(mesh: Any) -> Grid:
    if not all(hasattr(mesh, name) for name in ("points", "cells", "cell_sets")):
        raise TypeError(f"mesh must be a meshio.Mesh, got {type(mesh).__name__}")
    if not len(mesh.points):
        raise ValueError("it has no points")
    points, blocks, start = np.asarray(mesh.points, float).reshape(len(mesh.points), -1), [], 0
    from_gmsh = "gmsh:geometrical" in mesh.cell_data
    for index, block in enumerate(mesh.cells):
        numbers = start + np.arange(len(block.data))
        kind, nodes = _kind(block, from_gmsh, start), np.asarray(block.data, np.intp)
        if (unknown := (nodes < 0) | (nodes >= len(points))).any():
            element, node = np.argwhere(unknown)[0]
            raise ValueError(
                f"element {numbers[element]} has the unknown node {nodes[element, node]}"
            )
        blocks.append(Block(kind, nodes, numbers, numbers, _groups(mesh, index, kind.dim)))
        start += len(nodes)
    return assembled(points, blocks)


def _kind(block: Any, from_gmsh: bool, first: int) -> Kind:
    name = re.sub(r"vtk_(lagrange|bezier)_|\d+$", "", block.type.lower())
    cell = _CELLS.get(name, name)
    nnodes = np.shape(block.data)[-1] if cell in (*CELLS, POINT, PYRAMID) else 0
    if block.type.startswith("VTK_") and nnodes in cells.degrees_by_size(
        CELLS.get(cell, cells.INTERVAL)
    ):
        program = "bezier" if "BEZIER" in block.type else "vtk"
        return Kind(cell, cells.degrees_by_size(CELLS[cell])[nnodes], True, program)
    alike = [kind for kind in GMSH_KINDS.values() if kind.cell == cell and kind.nnodes == nnodes]
    if not alike:
        raise ValueError(f"element {first} has the type {block.type!r}, which is not supported")
    kind = max(alike, key=lambda kind: kind.complete)
    # meshio puts nodes in VTK's order, but leaves these as Gmsh has them.
    as_gmsh = kind.order > 2 or (from_gmsh and block.type == "wedge18")
    return kind if as_gmsh else kind._replace(program="vtk")


def _groups(mesh: Any, index: int, dim: int) -> dict[str, Array | slice]:
    groups: dict[str, Any] = {
        str(name): np.asarray(rows[index], np.intp)
        for name, rows in mesh.cell_sets.items()
        if not str(name).startswith("gmsh:") and rows[index] is not None and len(rows[index])
    }
    names = {
        int(value[0]): [name] for name, value in mesh.field_data.items()
        if np.shape(value) == (2,) and value[1] == dim
    } | getattr(mesh, "cell_tags", {})  # fmt: skip
    for key in filter(_TAGS.fullmatch, mesh.cell_data):
        tags = np.asarray(mesh.cell_data[key][index]).astype(int).ravel()
        for tag in np.unique(tags[tags != 0]).tolist():
            for name in names.get(tag, [str(tag)]):
                groups[name] = np.union1d(groups.get(name, []), np.flatnonzero(tags == tag)).astype(
                    int
                )
    return groups
