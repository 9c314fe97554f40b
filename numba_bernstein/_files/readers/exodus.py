"""Exodus II: blocks of elements and sets of their sides, in a netCDF file."""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ... import _checks
from ..._locks import imported
from ..._mesh.grid import Grid
from ..._types import Array, Floats
from . import text
from .assembly import FLAT, FileBlock, assembled, check_nodes, group_names, side_blocks
from .nodes import POINT, PYRAMID, vtk_kind

_CELLS = {
    "SPH": POINT, "CIR": POINT, "BAR": "interval", "BEA": "interval", "TRU": "interval",
    "EDG": "interval", "ROD": "interval", "TRI": "triangle", "QUA": "quadrilateral",
    "SHE": "quadrilateral", "TET": "tetrahedron", "HEX": "hexahedron", "WED": "prism",
    "PYR": PYRAMID,
}  # fmt: skip
"""By the first three letters of a block's type."""
_HEX20 = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]
_WEDGE15 = [*range(9), 12, 13, 14, 9, 10, 11]
_AS_VTK = {
    ("hexahedron", 20): _HEX20,
    ("hexahedron", 27): [*_HEX20, 23, 24, 25, 26, 21, 22, 20],
    ("prism", 15): _WEDGE15,
    ("prism", 18): [*_WEDGE15, 15, 16, 17],
    ("triangle", 7): list(range(6)),
    ("quadrilateral", 5): list(range(4)),
    ("tetrahedron", 11): list(range(10)),
    ("hexahedron", 9): list(range(8)),
}
"""Where the order of the nodes is not VTK's. A lone node in the centre moves no face."""
_SIDES = {
    "interval": "0 1",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "013 123 032 021",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
    "prism": "0143 1254 0352 021 345",
}


def read(content: bytes) -> Grid:
    arrays, types = _variables(content)
    try:
        return _grid(arrays, types)
    except (KeyError, IndexError) as error:
        raise ValueError(f"it is damaged, or no mesh in Exodus's format: {error!r}") from None


def _variables(content: bytes) -> tuple[dict[str, Array], dict[str, str]]:
    """Those that describe the mesh, and the types of the blocks."""
    classic = content[:4] in (b"CDF\1", b"CDF\2")
    if not classic and not content.startswith((b"CDF\5", b"\x89HDF")):
        raise ValueError("it is not a netCDF file, as one of Exodus is")
    netcdf4: Any = classic or _checks.optional("netCDF4", "meshes", "for Exodus in netCDF-4")
    wanted = re.compile(
        r"coord[xyz]?|connect\d+|(eb|ss|ns)_(names|prop1)|(elem|side)_ss\d+|node_ns\d+"
    )
    try:
        if classic:
            file = imported("scipy.io").netcdf_file(io.BytesIO(content), mmap=False)
        else:
            file = netcdf4.Dataset("mesh", memory=content)
            file.set_auto_mask(False)
            file.set_auto_chartostring(False)
        with file:
            found = {k: v for k, v in file.variables.items() if wanted.fullmatch(k)}
            types = {k: _string(getattr(v, "elem_type", "")) for k, v in found.items()}
            return {name: np.array(variable[:]) for name, variable in found.items()}, types
    except Exception as error:  # on a damaged file, either reader may raise anything
        raise ValueError(f"it is truncated or damaged: {error}") from None


def _string(value: Any) -> str:
    return value if isinstance(value, str) else text.decoded(value.partition(b"\0")[0]).strip()


def _names(arrays: dict[str, Array], prefix: str) -> list[str]:
    """Of each block or set, or its ID if it has none."""
    numbers = arrays.get(f"{prefix}_prop1", np.empty(0, int)).tolist()
    given = [_string(row.tobytes()) for row in arrays.get(f"{prefix}_names", [])]
    names = group_names(numbers, {n: name for n, name in zip(numbers, given, strict=False) if name})
    return [names[number] for number in numbers]


def _points(arrays: dict[str, Array]) -> Floats:
    if "coord" in arrays:
        return arrays["coord"].T.astype(float)
    columns = [arrays["coordx"], *(arrays[k] for k in ("coordy", "coordz") if k in arrays)]
    return np.column_stack(columns).astype(float)


def _grid(arrays: dict[str, Array], types: dict[str, str]) -> Grid:
    points = _points(arrays)
    block_names = _names(arrays, "eb")
    sides = [
        (name, arrays[f"elem_ss{k}"].astype(np.int64), arrays[f"side_ss{k}"].astype(np.int64))
        for k, name in enumerate(_names(arrays, "ss"), 1)
        if f"elem_ss{k}" in arrays
    ]
    kinds, blocks, first = [], [], 1
    for k in sorted(int(name[7:]) for name in arrays if name.startswith("connect")):
        kinds.append(types[f"connect{k}"].upper())
        name = block_names[k - 1] if block_names else str(k)
        blocks.append(_block(arrays[f"connect{k}"], kinds[-1], first, name))
        check_nodes(blocks[-1], len(points), first_number=1)
        first += len(blocks[-1].nodes)
    if any(((elements < 1) | (elements >= first)).any() for _, elements, _ in sides):
        raise ValueError("a side set names an element that does not exist")
    node_sets = {
        name: arrays[f"node_ns{k}"] - 1
        for k, name in enumerate(_names(arrays, "ns"), 1)
        if f"node_ns{k}" in arrays and not sides
    }
    shells = {k: _count_as_shells(k, kinds, blocks, sides, points) for k in set(kinds)}
    faces = [
        face
        for kind, block in zip(kinds, blocks, strict=True)
        for face in _faces(block, shells[kind] or "SHELL" in kind, sides)
    ]
    return assembled(points, blocks + faces, node_sets)


def _block(connections: Array, kind_name: str, first: int, name: str) -> FileBlock:
    count, size = connections.shape
    cell = _CELLS.get(kind_name[:3], "")
    if kind_name.startswith("SHE") and size in (2, 3, 6):
        cell = "interval" if size == 2 else "triangle"
    nodes = connections[:, _AS_VTK.get((cell, size), slice(None))].astype(np.intp) - 1
    numbers = first + np.arange(count)
    kind = vtk_kind(cell, nodes.shape[1], first, f"{kind_name} with {size} nodes")
    return FileBlock(kind, nodes, numbers, numbers, {name: slice(None)})


def _sides_in(block: FileBlock, sides: list[Any]) -> Iterator[tuple[str, Array, Array]]:
    """Each set's name, its rows in the block, and the numbers of their sides."""
    for name, elements, numbers in sides:
        inside = (block.numbers[0] <= elements) & (elements <= block.numbers[-1])
        if inside.any():
            yield name, elements[inside] - block.numbers[0], numbers[inside]


def _count_as_shells(
    kind_name: str, kinds: list[str], blocks: list[FileBlock], sides: list[Any], points: Floats
) -> bool:
    """Whether sides 1 and 2 are the element's surfaces. All blocks of the cell tell together.

    The format has that for a triangle with three coordinates, and not for a quadrilateral. But
    some programs give a plane mesh a constant z and still count its edges from 1.
    """
    cell = _CELLS.get(kind_name[:3])
    if points.shape[1] < 3 or cell not in ("triangle", "quadrilateral"):
        return False
    alike = [
        block
        for kind, block in zip(kinds, blocks, strict=True)
        if block.kind.cell == cell and "SHELL" not in kind
    ]
    sets = [(block, numbers) for block in alike for *_, numbers in _sides_in(block, sides)]
    highest = max((numbers.max() for _, numbers in sets), default=0)
    if cell == "quadrilateral" or highest > 3:
        return highest > len(_SIDES[cell].split())
    has_a_surface = any(
        (numbers == side).sum() == len(block.nodes) > 1
        for block, numbers in sets
        for side in (1, 2)
    )
    is_plane = np.ptp(points[:, 2]) <= FLAT * np.ptp(points, axis=0).max()
    return not is_plane or has_a_surface or all((numbers == 3).all() for _, numbers in sets)


def _faces(block: FileBlock, is_shell: bool, sides: list[Any]) -> list[FileBlock]:
    skipped = 2 if is_shell and block.kind.dim == 2 else 0  # its top and its bottom
    table = _SIDES.get(block.kind.cell, "")
    faces = []
    for name, rows, numbers in _sides_in(block, sides):
        edges = numbers > skipped
        faces += side_blocks(block, table, rows[edges], numbers[edges] - skipped, name)
    return faces
