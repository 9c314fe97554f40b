"""SU2's native format: keywords that each announce so many lines."""

import re
from collections import defaultdict

import numpy as np

from ..._mesh.grid import Grid
from ..._types import Floats
from . import text
from .assembly import FileBlock, assembled, check_last_node, check_nodes, some_of
from .nodes import POINT, PYRAMID, Kind

_CELLS = {
    "1": POINT, "3": "interval", "5": "triangle", "9": "quadrilateral", "10": "tetrahedron",
    "12": "hexahedron", "13": "prism", "14": PYRAMID,
}  # fmt: skip
"""By VTK's numbers, whose order of corners it has too."""


def read(content: bytes) -> Grid:
    lines = [kept for line in text.lines_of(content) if (kept := line.partition("%")[0].strip())]
    sections = _sections(lines)
    once = {keyword: (value, body) for keyword, value, body in sections}
    if sum(keyword == "NELEM" for keyword, _, _ in sections) > 1:
        raise ValueError("it has several zones: save each in a file of its own")
    for keyword in ("NDIME", "NELEM", "NPOIN"):
        if keyword not in once:
            raise ValueError(f"it has no {keyword}=, so it is truncated, or not in SU2's format")
    if "NMARK" not in once and not content.endswith((b"\n", b"\r")):
        raise ValueError("it ends within a line, and before NMARK=: it is truncated")
    points = _points(_counted("NPOIN", *once["NPOIN"]), _count("NDIME", once["NDIME"][0]))
    blocks = _blocks(_counted("NELEM", *once["NELEM"]), None)
    marker, nmarkers = "", 0
    for keyword, value, body in sections:
        if keyword == "MARKER_TAG":
            marker = value
        elif keyword == "MARKER_ELEMS":
            nmarkers += 1
            if marker != "SEND_RECEIVE":  # which joins the parts of a divided mesh
                blocks += _blocks(_counted(f"the marker {marker!r}", value, body), marker)
    if nmarkers < _count("NMARK", once.get("NMARK", ("0",))[0]):
        raise ValueError(f"it has {nmarkers} markers, and fewer than NMARK= says: it is truncated")
    for block in blocks:
        check_nodes(block, len(points))
    if text.is_open_ended(content) and sections[-1][0] in ("NELEM", "MARKER_ELEMS"):
        _check_last_line(sections[-1][2][-1:], points, blocks)
    nreal = re.match(r"\d+\s+(\d{1,18})\b", once["NPOIN"][0])
    # The other points are ghosts, if that marker says which points they repeat.
    if nreal and any(section[:2] == ("MARKER_TAG", "SEND_RECEIVE") for section in sections):
        blocks = [some_of(block, block.nodes.max(axis=1) < int(nreal[1])) for block in blocks]
    return assembled(points, blocks)


def _check_last_line(lines: list[str], points: Floats, blocks: list[FileBlock]) -> None:
    for block in _blocks(lines, None):
        ends_in_a_node = len(lines[0].split()) == 1 + block.kind.nnodes
        if ends_in_a_node and block.kind.dim:
            check_last_node(block.nodes[0], np.arange(len(points)), points, blocks)


def _sections(lines: list[str]) -> list[tuple[str, str, list[str]]]:
    """Each keyword, its value, and the lines up to the next."""
    sections: list[tuple[str, str, list[str]]] = []
    for line in lines:
        keyword, equals, value = line.partition("=")
        if equals:
            sections.append((keyword.strip().upper(), value.strip(), []))
        elif sections:
            sections[-1][2].append(line)
    return sections


def _count(keyword: str, value: str) -> int:
    if not (found := re.match(r"\d{1,18}\b", value)):
        raise ValueError(f"{keyword} must be followed by a count, got {value[:30]!r}")
    return int(found[0])


def _counted(keyword: str, value: str, body: list[str]) -> list[str]:
    if len(body) != _count(keyword, value):
        raise ValueError(
            f"{keyword} announces {value} lines, but has {len(body)}: it is truncated or damaged"
        )
    return body


def _points(lines: list[str], dim: int) -> Floats:
    """A number after the coordinates is ignored, as it is by SU2."""
    if dim not in (2, 3):
        raise ValueError(f"NDIME must be 2 or 3, got {dim}")
    words = [word for line in lines for word in line.split()[:dim]]
    if len(words) != dim * len(lines):
        raise ValueError(f"a point has fewer than {dim} coordinates: it is truncated or damaged")
    return text.reals(words, "NPOIN").reshape(-1, dim)


def _blocks(lines: list[str], marker: str | None) -> list[FileBlock]:
    where = "NELEM" if marker is None else f"the marker {marker!r}"
    rows = [line.split() for line in lines]
    by_type = defaultdict(list)
    for number, row in enumerate(rows):
        by_type[row[0]].append(number)
    blocks = []
    for code, numbers in by_type.items():
        if code not in _CELLS:
            raise ValueError(f"element {numbers[0]} has the type {code}, which is not supported")
        kind = Kind(_CELLS[code], program="vtk")
        size = kind.nnodes
        words = [word for number in numbers for word in rows[number][1 : 1 + size]]
        if len(words) != size * len(numbers):
            raise ValueError(f"an element of {where} has too few nodes: it is truncated or damaged")
        nodes = text.integers(words, where).reshape(-1, size)
        groups: dict[str, np.ndarray | slice] = {} if marker is None else {marker: slice(None)}
        blocks.append(FileBlock(kind, nodes, np.array(numbers), np.array(numbers), groups))
    return blocks
