"""The formats that are left to meshio, and meshes that it has read."""

import codecs
import contextlib
import io
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ... import _checks
from ..._arguments import cells
from ..._arguments.cells import CELLS
from ..._mesh.grid import Grid
from ..._types import Array
from .assembly import FileBlock, assembled, check_nodes, group_names
from .nodes import GMSH_KINDS, POINT, PYRAMID, Kind

_CELLS = {
    "vertex": POINT, "line": "interval", "curve": "interval", "quad": "quadrilateral",
    "tetra": "tetrahedron", "wedge": "prism",
}  # fmt: skip
_TAGS = re.compile(r"gmsh:physical|\w+:(ref|tag|index|material)|cell_tags|CellEntityIds|material")
"""The cell data in which meshio's formats keep the number of each element's group."""
_WITH_SIBLINGS = ".xdmf", ".xmf", ".node", ".ele", ".xml"
_CONVERT = "Convert it to Gmsh's, SU2's or Exodus's format, or export one of those from the mesher"
_FOREIGN = {
    rb"MFEM (NC |INLINE |NURBS )?mesh": f"it is in MFEM's own format. {_CONVERT}",
    rb"ISM-(V2|MM)|\d+[ \t]+\d+[ \t]+\d+[ \t]*[\r\n]+\s*-?\d*\.\d": (
        "it is in HOHQMesh's ISM format: have it write the format ABAQUS"
    ),
    rb"MeshVersionFormatted.*\n\s*[A-Z][a-z]+[PQ][2-9]\s": (
        f"it has Medit's curved elements, which meshio does not read. {_CONVERT}"
    ),
    rb'<\?xml.*<VTKFile[^>]* version="2.2".*Name="Points"': (
        "it holds results, as Mesh.write gives them, in which no two elements share a point. "
        "Read the file that the mesh came from, or pickle the mesh"
    ),
}
"""By how such a file begins."""


def read(path: Path, name: Path, content: bytes) -> Grid:
    """``name`` and ``content`` are those of the unpacked file."""
    whole = content.removeprefix(codecs.BOM_UTF8).lstrip()
    head = whole[:4096]
    if name.suffix == ".cgns":
        return _refused_unless_plain(path, name, content, "CGNS", 3)
    if name.suffix in (".msh", ".cas"):
        dim = re.search(rb"\(2\s+([23])\s*\)", content)
        return _refused_unless_plain(path, name, content, "ANSYS Fluent", int(dim[1]) if dim else 3)
    try:
        return _grid(_loaded(path, name, content))
    except ValueError:
        for start, cause in _FOREIGN.items():
            if re.match(start, whole if name.suffix in (".vtu", ".mesh") else head, re.S):
                raise ValueError(cause) from None
        raise


def _refused_unless_plain(path: Path, name: Path, content: bytes, program: str, dim: int) -> Grid:
    """meshio reads its own dialect of these formats, and of other files takes faces for cells."""
    with contextlib.suppress(ValueError, ImportError):
        if (grid := _grid(_loaded(path, name, content))).dim == dim:
            return grid
    raise ValueError(f"it is a file of {program}, whose format is not supported. {_CONVERT}")


def _grid(mesh: Any) -> Grid:
    try:
        return from_meshio(mesh)
    except (TypeError, IndexError) as error:
        raise ValueError(f"meshio makes no mesh of it, so it is damaged: {error}") from None


def _loaded(path: Path, name: Path, content: bytes) -> Any:
    meshio = _checks.optional("meshio", "meshes", f"to read {path}")
    cleaned = content if name.suffix in _WITH_SIBLINGS else _cleaned(content, name.suffix)
    said = io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        if cleaned != content or name.name != path.name.lower():
            path = Path(folder) / name
            path.write_bytes(cleaned)
        siblings = [
            path.with_suffix(s) for s in (".node", ".ele") if name.suffix in (".node", ".ele")
        ]
        whole = cleaned + b"".join(other.read_bytes() for other in siblings if other.exists())
        try:
            with (
                contextlib.redirect_stdout(said),
                contextlib.redirect_stderr(io.StringIO()),
                warnings.catch_warnings(action="ignore", category=DeprecationWarning),
                _stopping_at_the_end(whole),
            ):
                mesh = meshio.read(path)
        except (Exception, SystemExit) as error:  # on a damaged file, meshio may raise anything
            reason = said.getvalue().strip() if isinstance(error, SystemExit) else str(error)
            raise ValueError(f"meshio fails on it: {reason or 'it is damaged'}") from None
    stated = name.suffix == ".vtk" and re.search(rb"\nCELL_TYPES\s+(\d+)", cleaned)
    if stated and (count := sum(len(block.data) for block in mesh.cells)) < int(stated[1]):
        raise ValueError(f"only {count} of its {int(stated[1])} cells can be read: it is truncated")
    return mesh


def _cleaned(content: bytes, suffix: str) -> bytes:
    """Text in the form that meshio expects."""
    plain = content.removeprefix(codecs.BOM_UTF8)
    if suffix == ".vtk" and b"BINARY" in plain[:400]:  # Gmsh leaves out the last line's end
        return content + b"\n"
    if b"\0" in plain or suffix in (".ugrid", ".meshb") or b"binary" in plain[:400].lower():
        return content
    return re.sub(rb"\r\n?", b"\n", plain)


@contextlib.contextmanager
def _stopping_at_the_end(content: bytes) -> Iterator[None]:
    """Several of meshio's readers wait for ever at the end of a truncated file.

    They open it themselves, so this counts their calls, which cannot outnumber what is in it.
    """
    left = {"readline": 4 * content.count(b"\n") + 1000, "read": 4 * len(content) + 1000}

    def count(frame: Any, event: str, called: Any) -> None:
        if event == "c_call" and called.__name__ in left:
            reader = str(frame.f_globals.get("__name__"))
            left[called.__name__] -= reader.startswith("meshio")
            if left[called.__name__] < 0:
                raise EOFError("it ends too soon, so it is truncated or damaged")

    if sys.getprofile():  # a profiler cannot be put back once it is displaced
        yield
        return
    sys.setprofile(count)
    try:
        yield
    finally:
        sys.setprofile(None)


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
        blocks.append(FileBlock(kind, nodes, numbers, numbers, _groups(mesh, index, kind.dim)))
        check_nodes(blocks[-1], len(points))
        start += len(nodes)
    try:
        return assembled(points, blocks)
    except ValueError:
        if not _has_vtks_old_order(points, blocks):
            raise
    raise ValueError(
        "its hexahedra list their nodes in the order of VTK before version 9, which is not "
        "supported: open it in a newer ParaView, and save it again"
    )


def _has_vtks_old_order(points: Array, blocks: list[FileBlock]) -> bool:
    """In that order the last two edges of a hexahedron have changed places."""

    def mended(block: FileBlock) -> FileBlock:
        if block.kind.cell != "hexahedron" or block.kind.program == "gmsh":
            return block
        inner = block.kind.order - 1
        order = np.arange(block.kind.nnodes)
        last_two = slice(8 + 10 * inner, 8 + 12 * inner)
        order[last_two] = np.roll(order[last_two], inner)
        return block._replace(nodes=block.nodes[:, order])

    if any(block.kind.cell == "hexahedron" and block.kind.order > 1 for block in blocks):
        with contextlib.suppress(ValueError):
            return bool(assembled(points, list(map(mended, blocks))))
    return False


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
        tags = np.asarray(mesh.cell_data[key][index]).astype(np.int64).ravel()
        used = np.unique(tags[tags > 0 if key == "CellEntityIds" else tags != 0]).tolist()
        unnamed = group_names(used, {tag: own[0] for tag, own in names.items() if len(own)})
        for tag in used:
            for name in names.get(tag, [unnamed[tag]]):
                groups[name] = np.union1d(groups.get(name, []), np.flatnonzero(tags == tag)).astype(
                    int
                )
    return groups
