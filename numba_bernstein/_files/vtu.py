"""VTK's XML files of Bézier cells, whose basis is ours: coefficients are written as they are."""

import base64
import contextlib
import functools
import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from .. import _checks
from .._arguments import cells
from .._arguments.cells import CELLS
from .._calls.batches import transform
from .._calls.degrees import change_operator
from .._math.cells import orderings
from .._math.cells.space import Space
from .._mesh.grid import Grid
from .._mesh.ranks import gathered, is_first, together
from .._types import Array
from .drafts import Draft
from .series import MARK, XML, Series

_BEZIER_TYPES = {
    "interval": 75,
    "triangle": 76,
    "quadrilateral": 77,
    "tetrahedron": 78,
    "hexahedron": 79,
    "prism": 80,
}
_TYPE_NAMES = {"f": "Float64", "i": "Int64", "u": "UInt8"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write(grid: Grid, path: Any, fields: Any, time: Any) -> Path:
    with together(grid.halo, "write") as same:
        path = Path(os.fsdecode(path))
        named = _checked(grid, fields)
        if path.suffix.lower() not in (".vtu", ".pvtu", ".pvd"):
            raise ValueError(f"path must end in .vtu, .pvtu or .pvd, got {str(path)!r}")
        in_series = path.suffix.lower() == ".pvd"
        if in_series and time is None:
            raise ValueError("a .pvd series needs the time of each entry: pass time=")
        if (in_series or grid.comm or path.suffix.lower() == ".pvtu") and _NOT_IN_XML.search(
            path.name
        ):
            raise ValueError(f"path must have a name that XML can hold, got {path.name!r}")
        time = None if time is None else _checks.real_scalar(time, "time")
        degrees = [own.space.degrees[0] for own in grid.elements.values()]
        degree = max(degrees + [degree for _, degree in named.values()])
        nodes = {cell: own.nodes.swapaxes(1, 2) for cell, own in grid.elements.items()}
        points = _listed(grid, nodes, degree)
        data = {name: _listed(grid, arrays, degree) for name, (arrays, _) in named.items()}
        same["file name"] = path.name
        same["time"] = time
        same["names and sizes of fields"] = [(name, a.shape[1]) for name, a in data.items()]
        series = Series(path) if in_series and is_first(grid.comm) else None
    lines = _piece(grid, degree, points, data, time)
    if not in_series:
        return _write_files(grid, path, lines, data, time)
    assert time is not None
    with together(grid.halo, "write"):
        stem = series and series.make_room(time, functools.partial(_entry_files, grid))
    entry = path.with_name(_entry_files(grid, gathered(grid.comm, stem)[0])[0])
    _write_files(grid, entry, lines, data, time, [MARK])
    with together(grid.halo, "write"):
        if series:
            series.add(time, entry.name)
    return path


def _entry_files(grid: Grid, stem: str) -> list[str]:
    """The one that a series lists, and then any pieces."""
    return [f"{stem}.pvtu", *_pieces(grid, stem)] if grid.comm else [f"{stem}.vtu"]


def _pieces(grid: Grid, stem: str) -> list[str]:
    return [f"{stem}_{rank}.vtu" for rank in range(grid.comm.size if grid.comm else 1)]


def _check_is_a_piece(piece: Path, index: Path) -> None:
    """The user has named the index alone, so only what an earlier one went with is replaced."""
    if piece.exists() and not index.exists():
        raise FileExistsError(
            f"{index} needs a piece called {piece.name}, and a file of that name exists: move it, "
            "or choose another name"
        )


def _write_files(
    grid: Grid,
    path: Path,
    lines: Iterator[str],
    data: dict[str, Array],
    time: float | None,
    comments: Sequence[str] = (),
) -> Path:
    """Every file is complete before the first takes its name, and the index comes last."""
    files = {path: lines}
    if grid.comm or path.suffix.lower() == ".pvtu":
        pieces = _pieces(grid, path.stem)
        piece = path.with_name(pieces[grid.comm.rank if grid.comm else 0])
        files = {piece: lines}
        path = path.with_suffix(".pvtu")
        with together(grid.halo, "write"):
            if not comments:  # a series has found free names
                _check_is_a_piece(piece, path)
        if is_first(grid.comm):
            files[path] = _index(pieces, data, time)
    with contextlib.ExitStack() as stack:
        with together(grid.halo, "write"):
            drafts = {
                target: stack.enter_context(Draft(target, itertools.chain([XML], comments, own)))
                for target, own in files.items()
            }
        for last in (False, True):
            with together(grid.halo, "write"):
                for target, draft in drafts.items():
                    if (target == path) == last:
                        draft.publish()
    return path


def _checked(grid: Grid, fields: Any) -> dict[str, tuple[dict[str, Array], int]]:
    fields = {} if fields is None else fields
    if not isinstance(fields, Mapping) or not all(
        isinstance(name, str) and name for name in fields
    ):
        raise TypeError("fields must be a dict from names, which are not empty, to fields")
    return {name: grid.polynomials(field, f"fields[{name!r}]") for name, field in fields.items()}


def _listed(grid: Grid, arrays: dict[str, Array], degree: int) -> Array:
    """``(points, components)``. A cell has one degree for its map and for all its fields."""
    parts = []
    for cell, array in arrays.items():
        known, ncomponents = CELLS[cell], int(np.prod(array.shape[1:-1]))
        current = cells.degree_of(array, "a field", array.ndim - 1, known)
        if current < degree:
            array = transform(
                change_operator(known, known.space(current), degree, True)[0], array, "c"
            )
        rows = array.reshape(len(array), ncomponents, array.shape[-1])
        order = orderings.order(known.space(degree), "vtk")
        theirs = rows[..., order]
        if known.dim == 3:  # VTK gives a mirrored cell a negative volume
            mirrored = grid.elements[cell].orientations() < 0
            theirs[mirrored] = rows[mirrored][..., _mirror(known.space(degree))[order]]
        parts.append(theirs.swapaxes(1, 2).reshape(-1, ncomponents))
    return np.vstack(parts, dtype=float)


def _mirror(space: Space) -> Array:
    """The order of the coefficients once x and y have changed places."""
    x, y, z = space.lattice().round(9).T
    return np.lexsort([x, y, z])[np.argsort(np.lexsort([y, x, z]))]


def _quoted(text: str) -> str:
    """What XML cannot hold in any form is spelled as Python would."""
    return quoteattr(_NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], text), {'"': "&quot;"})


def _attributes(name: str, array: Array) -> str:
    ncomponents = array.shape[1] if array.ndim > 1 else 1
    kind = _TYPE_NAMES[array.dtype.kind]
    return f'type="{kind}" Name={_quoted(name)} NumberOfComponents="{ncomponents}"'


def _array(name: str, array: Array, more: str = "") -> Iterator[str]:
    content = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
    yield f'<DataArray {_attributes(name, array)}{more} format="binary">'
    yield base64.b64encode(len(content).to_bytes(8, "little") + content).decode()
    yield "</DataArray>"


def _opening(kind: str, attributes: str, time: float | None) -> Iterator[str]:
    # In files before version 2.1, VTK takes a hexahedron's nodes in another order.
    yield f'<VTKFile type="{kind}" version="2.2" byte_order="LittleEndian" header_type="UInt64">'
    yield f"<{kind}{attributes}>"
    if time is not None:
        yield "<FieldData>"
        yield from _array("TimeValue", np.array([time]), ' NumberOfTuples="1"')
        yield "</FieldData>"


def _piece(
    grid: Grid, degree: int, points: Array, data: dict[str, Array], time: float | None
) -> Iterator[str]:
    counts = grid.topology.counts
    sizes = np.repeat([CELLS[cell].space(degree).ndofs for cell in counts], list(counts.values()))
    types = np.repeat([_BEZIER_TYPES[cell] for cell in counts], list(counts.values()))
    yield from _opening("UnstructuredGrid", "", time)
    yield f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(sizes)}">\n<PointData>'
    for name, array in data.items():
        yield from _array(name, array)
    yield "</PointData>\n<Points>"
    yield from _array("Points", np.pad(points, [(0, 0), (0, 3 - points.shape[1])]))
    yield "</Points>\n<Cells>"
    yield from _array("connectivity", np.arange(len(points), dtype=np.int64))
    yield from _array("offsets", np.cumsum(sizes, dtype=np.int64))
    yield from _array("types", types.astype(np.uint8))
    yield "</Cells>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>"


def _index(pieces: list[str], data: dict[str, Array], time: float | None) -> Iterator[str]:
    yield from _opening("PUnstructuredGrid", ' GhostLevel="0"', time)
    yield "<PPointData>"
    yield from (f"<PDataArray {_attributes(name, array)}/>" for name, array in data.items())
    yield "</PPointData>"
    yield f"<PPoints><PDataArray {_attributes('Points', np.empty((0, 3)))}/></PPoints>"
    yield from (f"<Piece Source={_quoted(name)}/>" for name in pieces)
    yield "</PUnstructuredGrid>\n</VTKFile>"
