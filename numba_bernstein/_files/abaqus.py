"""Abaqus's input files: parts, their instances, and sets of nodes, elements and sides."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._locks import imported
from .._mesh.grid import Grid
from .._types import Array, Floats, Indices
from . import hohqmesh, text
from .assembly import FileBlock, NodeNumbers, assembled, side_blocks
from .nodes import POINT, PYRAMID, Kind, vtk_kind

_FAMILIES = [
    (r"(?:T[23]D|R2D|[AD]C1D|[FR]AX)([23]).*", {2: "interval", 3: "interval"}),
    (
        r"(?:CP[SE]G?|CG?AX|[ADF]?C2D|[AD]CAX|M3D|R3D|SFM3D|COH2D|STRI|D?S)([34689]).*",
        {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"},
    ),
    (
        r"(?:[ADF]?C3D|EC3D|COH3D|SC)(\d+).*",
        dict.fromkeys([4, 10], "tetrahedron")
        | dict.fromkeys([8, 20, 27], "hexahedron")
        | dict.fromkeys([6, 15], "prism")
        | {5: PYRAMID},
    ),
]
"""A pattern of types with their number of nodes, and the cell by that number."""
_AS_VTK = {
    ("interval", 3): [0, 2, 1],
    ("hexahedron", 27): [*range(20), 26, 24, 23, 25, 21, 22, 20],
}
_SIDES = {
    "interval": "0 1",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
    "prism": "012 354 0143 1254 2035",
}
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"}
_MOST_INCLUDES = 1000


class _Card(NamedTuple):
    """A keyword with its options, and its lines."""

    keyword: str
    options: dict[str, str]
    lines: list[str]

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise ValueError(f"*{self.keyword} lacks its {name}=: it is truncated or damaged")
        return self.options[name]

    def rows(self) -> list[list[str]]:
        return [
            [word.strip(' \t"') for word in line.rstrip(", \t").split(",")] for line in self.lines
        ]


@dataclass
class _Mesh:
    """A part or an instance. Sets go by their names in capitals, and hold the file's numbers."""

    tags: list[Indices] = field(default_factory=list)
    points: list[Floats] = field(default_factory=list)
    blocks: list[tuple[Kind, Indices]] = field(default_factory=list)
    sets: dict[tuple[str, str], list[Indices]] = field(default_factory=dict)
    """By "NSET" or "ELSET", and the name."""
    sides: list[tuple[str, Indices, int]] = field(default_factory=list)
    """A surface's name, some elements, and the number of their side: 0 for all."""
    motion: list[Floats] = field(default_factory=list)

    def copy(self) -> "_Mesh":
        sets = {key: list(parts) for key, parts in self.sets.items()}
        return _Mesh(list(self.tags), list(self.points), list(self.blocks), sets, list(self.sides))


def read(content: bytes, folder: Path, load: Callable[[Path], bytes]) -> Grid:
    lines = text.lines_of(content)
    reader = _AbaqusReader()
    for card in _cards(lines, folder, load, iter(range(_MOST_INCLUDES))):
        reader.take_in(card)
    points, blocks, node_sets = reader.flattened()
    return assembled(*hohqmesh.curved(points, blocks, lines), node_sets)


def _cards(
    lines: list[str], folder: Path, load: Callable[[Path], bytes], allowance: Iterator[int]
) -> list[_Card]:
    cards: list[_Card] = []
    pending = [line for line in reversed(lines) if not line.startswith("**")]
    while pending:
        line = pending.pop()
        if not line.startswith("*"):
            if cards:
                cards[-1].lines.append(line)
            continue
        while (
            line.endswith(",")
            and pending
            and re.match(r"[A-Za-z][\w ]*=|generate", pending[-1], re.I)
        ):
            line += pending.pop()
        keyword, *words = re.findall(r'(?:"[^"]*"|[^,])+', line[1:]) or [""]
        pairs = (word.partition("=") for word in words)
        options = {key.strip().upper(): value.strip(' \t"') for key, _, value in pairs}
        card = _Card("".join(keyword.upper().split()), options, [])
        if card.keyword != "INCLUDE":
            cards.append(card)
        if card.keyword in ("INCLUDE", "NODE", "ELEMENT") and "INPUT" in options:
            if next(allowance, None) is None:
                raise ValueError("its *Include lines go round in a circle")
            try:
                included = text.lines_of(load(folder / options["INPUT"]))
            except OSError as error:
                raise ValueError(f"it includes {options['INPUT']}: {error.strerror}") from None
            pending += [line for line in reversed(included) if not line.startswith("**")]
    return cards


class _AbaqusReader:
    def __init__(self) -> None:
        self.top = self.current = _Mesh()
        self.parts: dict[str, _Mesh] = {}
        self.instances: dict[str, _Mesh] = {}
        self.open: list[str] = []
        self.spellings: dict[str, str] = {}
        self.internal: set[tuple[str, str]] = set()

    def take_in(self, card: _Card) -> None:
        match card.keyword:
            case "PART":
                self.current = self.parts[card.option("NAME").upper()] = _Mesh()
                self.open.append("Part")
            case "ASSEMBLY":
                self.open.append("Assembly")
            case "INSTANCE":
                self._instance(card)
            case "ENDPART" | "ENDINSTANCE" | "ENDASSEMBLY":
                self.current = self.top
                del self.open[-1:]
            case "NODE":
                self._nodes(card)
            case "ELEMENT":
                self._elements(card)
            case "NSET" | "ELSET":
                self._set(card)
            case "SURFACE":
                self._surface(card)
            case keyword if keyword in _GENERATORS and card.lines:
                raise ValueError(f"it uses *{keyword}: save it with its nodes and elements listed")

    def _instance(self, card: _Card) -> None:
        if (part := card.option("PART").upper()) not in self.parts:
            raise ValueError(f"an *Instance is of the part {part!r}, which it does not define")
        self.current = self.instances[card.option("NAME").upper()] = self.parts[part].copy()
        self.current.motion = [text.reals(row, "an *Instance") for row in card.rows()]
        self.open.append("Instance")

    def _add(self, mesh: _Mesh, kind: str, name: str, numbers: Indices) -> None:
        self.spellings.setdefault(name.upper(), name)
        mesh.sets.setdefault((kind, name.upper()), []).append(numbers)

    def _nodes(self, card: _Card) -> None:
        if card.options.get("SYSTEM", "R").upper() != "R":
            raise ValueError("its nodes are not in rectangular coordinates")
        rows = card.rows()
        tags = text.integers([row[0] for row in rows], "a *Node")
        words = [word or "0" for row in rows for word in [*row[1:], "", "", ""][:3]]
        self.current.tags.append(tags)
        self.current.points.append(text.reals(words, "a *Node").reshape(-1, 3))
        if "NSET" in card.options:
            self._add(self.current, "NSET", card.option("NSET"), tags)

    def _elements(self, card: _Card) -> None:
        words = [word for row in card.rows() for word in row if word]
        if not words:
            return
        kind = _kind(card.option("TYPE").upper(), words[0])
        if kind.cell == POINT:
            words = [row[0] for row in card.rows() for _ in range(2)]
        if len(words) % (1 + kind.nnodes):
            raise ValueError(
                f"each element of the type {card.option('TYPE')} must have a number and "
                f"{kind.nnodes} nodes: it is truncated or damaged"
            )
        rows = text.integers(words, "an *Element").reshape(-1, 1 + kind.nnodes)
        self.current.blocks.append((kind, rows))
        if "ELSET" in card.options:
            self._add(self.current, "ELSET", card.option("ELSET"), rows[:, 0])

    def _members(self, kind: str, word: str, mesh: _Mesh) -> list[tuple[_Mesh, Indices]]:
        """What a number or the name of a set stands for, which may begin with an instance's."""
        if word.isdecimal():
            return [(mesh, text.integers([word], "a set"))]
        key = kind, word.upper()
        meshes = [mesh] if key in mesh.sets or mesh is not self.top else self.instances.values()
        if found := [(own, numbers) for own in meshes for numbers in own.sets.get(key, [])]:
            return found
        instance, _, rest = word.partition(".")
        if rest and instance.upper() in self.instances:
            return self._members(kind, rest, self.instances[instance.upper()])
        raise ValueError(f"it names the set {word!r}, which it has not defined")

    def _set(self, card: _Card) -> None:
        kind, name = card.keyword, card.option(card.keyword)
        mesh = self.current
        if "INSTANCE" in card.options:
            if card.option("INSTANCE").upper() not in self.instances:
                raise ValueError(f"the set {name!r} is of an instance that it does not define")
            mesh = self.instances[card.option("INSTANCE").upper()]
        if "INTERNAL" in card.options:
            self.internal.add((kind, name.upper()))
        if "GENERATE" in card.options:
            known = mesh.tags if kind == "NSET" else [rows[:, 0] for _, rows in mesh.blocks]
            for row in card.rows():
                self._add(mesh, kind, name, _generated(row, _joined(known)))
            return
        words = [word for row in card.rows() for word in row if word]
        self._add(mesh, kind, name, text.integers(list(filter(str.isdecimal, words)), "a set"))
        for word in dict.fromkeys(word for word in words if not word.isdecimal()):
            for owner, numbers in self._members(kind, word, mesh):
                self._add(owner, kind, name, numbers)
                owner.sets[kind, name.upper()] = [
                    np.unique(_joined(owner.sets[kind, name.upper()]))
                ]

    def _surface(self, card: _Card) -> None:
        name, kind = card.option("NAME"), card.options.get("TYPE", "ELEMENT").upper()
        for word, side, *_ in ([*row, ""] for row in card.rows() if kind in ("NODE", "ELEMENT")):
            if kind == "NODE":
                for mesh, numbers in self._members("NSET", word, self.current):
                    self._add(mesh, "NSET", name, numbers)
            elif found := re.fullmatch(r"[SE]([1-6])|", side.upper()):
                for mesh, numbers in self._members("ELSET", word, self.current):
                    mesh.sides.append((name, numbers, int(found[1] or 0)))
            elif side.upper() in ("SPOS", "SNEG"):  # the elements themselves
                for mesh, numbers in self._members("ELSET", word, self.current):
                    self._add(mesh, "ELSET", name, numbers)
            else:
                raise ValueError(f"the surface {name!r} has the unknown side {side!r}")

    def flattened(self) -> tuple[Floats, list[FileBlock], dict[str, Indices]]:
        """The points, blocks and sets of nodes of all instances together."""
        if self.open:
            raise ValueError(f"it has no *End {self.open[-1]}: it is truncated")
        points: list[Floats] = []
        blocks: list[FileBlock] = []
        node_sets: dict[str, list[Indices]] = defaultdict(list)
        position = 0
        for mesh in (self.top, *(self.instances or self.parts).values()):
            if not mesh.blocks:
                continue
            first = sum(map(len, points))
            points.append(_moved(np.vstack([np.empty((0, 3)), *mesh.points]), mesh.motion))
            find = NodeNumbers(_joined(mesh.tags), points[-1])
            for name, numbers in self._named(mesh, "NSET").items():
                rows = find(numbers)
                node_sets[name].append(first + rows[rows >= 0])
            element_sets = self._named(mesh, "ELSET")
            for kind, rows in mesh.blocks:
                if kind.cell == POINT:
                    continue
                order = _AS_VTK.get((kind.cell, kind.nnodes), slice(None))
                nodes = first + find.of_elements(rows)[:, order]
                masks = {name: np.isin(rows[:, 0], own) for name, own in element_sets.items()}
                groups: dict[str, Array | slice] = {k: m for k, m in masks.items() if m.any()}
                block = FileBlock(kind, nodes, rows[:, 0], position + np.arange(len(rows)), groups)
                blocks += [block, *_faces(block, mesh)]
                position += len(rows)
        if not points:
            raise ValueError("it has no elements: it is truncated, or not in Abaqus's format")
        return np.vstack(points), blocks, {name: _joined(own) for name, own in node_sets.items()}

    def _named(self, mesh: _Mesh, kind: str) -> dict[str, Indices]:
        return {
            self.spellings[name]: _joined(parts)
            for (own_kind, name), parts in mesh.sets.items()
            if own_kind == kind and (kind, name) not in self.internal
        }


def _joined(parts: list[Indices]) -> Indices:
    return np.concatenate([np.empty(0, np.int64), *parts])


def _generated(row: list[str], known: Indices) -> Indices:
    """Those of the known numbers that are in a range, however long that is."""
    if len(row) not in (2, 3):
        raise ValueError("a set with GENERATE needs a first and a last number: it is damaged")
    first, last, step = text.integers([*row, "1"][:3], "a set")
    return known[(first <= known) & (known <= last) & ((known - first) % max(step, 1) == 0)]


def _kind(name: str, element: str) -> Kind:
    if re.fullmatch(r"MASS|ROTARYI|HEATCAP|SPRING.*|DASHPOT.*|CONN[23]D2|DCOUP[23]D", name):
        return Kind(POINT)  # they take no room
    if beam := re.fullmatch(r"(?:B|PIPE)[23]([123]).*", name):
        return vtk_kind("interval", 3 if beam[1] == "2" else 2, element, name)
    for pattern, cells in _FAMILIES:
        if found := re.fullmatch(pattern, name):
            return vtk_kind(cells.get(int(found[1]), ""), int(found[1]), element, name)
    return vtk_kind("", 0, element, name)


def _moved(points: Floats, motion: list[Floats]) -> Floats:
    """An instance is translated, and then turned by degrees about the line between two points."""
    for numbers in motion:
        if len(numbers) <= 3:
            points = points + np.pad(numbers, (0, 3 - len(numbers)))
        elif len(numbers) == 7 and (length := np.linalg.norm(numbers[3:6] - numbers[:3])) > 0:
            vector = (numbers[3:6] - numbers[:3]) / length * np.radians(numbers[6])
            rotation = imported("scipy.spatial.transform").Rotation.from_rotvec(vector)
            points = numbers[:3] + rotation.apply(points - numbers[:3])
        else:
            raise ValueError("the translation or rotation of an *Instance is damaged")
    return points


def _faces(block: FileBlock, mesh: _Mesh) -> list[FileBlock]:
    table = _SIDES.get(block.kind.cell, "")
    numbers = defaultdict(list)
    for name, elements, side in mesh.sides:
        for each in [side] if side else range(1, len(table.split()) + 1):
            numbers[name, each].append(elements)
    faces = []
    for (name, side), parts in numbers.items():
        rows = np.flatnonzero(np.isin(block.numbers, _joined(parts)))
        faces += side_blocks(block, table, rows, np.full(len(rows), side), name)
    return faces
