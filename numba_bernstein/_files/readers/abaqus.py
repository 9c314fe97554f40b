"""Abaqus's input files: parts, their instances, and sets of nodes, elements and sides."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._locks import imported
from ..._mesh.grid import Grid
from ..._types import Array, Floats, Indices
from . import hohqmesh, text
from .abaqus_cards import Card, cards_of, definitions_first, is_section
from .assembly import FileBlock, NodeNumbers, assembled, check_last_node, side_blocks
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
_SIDE_DIGITS = 8
"""A surface's member is this times an element's number, plus its side: 0 for all."""


class _Key(NamedTuple):
    kind: str
    """One of "NSET", "ELSET", "SURFACE" and "MATERIAL"."""
    name: str
    """In capitals."""
    local: bool
    """Whether it belongs to a part or an instance, and not to the assembly."""


@dataclass
class _Mesh:
    """A part or an instance. Sets hold the file's numbers."""

    name: str = ""
    tags: list[Indices] = field(default_factory=list)
    points: list[Floats] = field(default_factory=list)
    blocks: list[tuple[Kind, Indices]] = field(default_factory=list)
    sets: dict[_Key, list[Indices]] = field(default_factory=dict)
    motion: list[Floats] = field(default_factory=list)
    part: str = ""

    def instance(self, name: str) -> "_Mesh":
        sets = {key: list(parts) for key, parts in self.sets.items()}
        return _Mesh(
            name, list(self.tags), list(self.points), list(self.blocks), sets, part=self.name
        )

    def has_own_elements(self) -> bool:
        """An assembly without nodes may have masses and springs on those of its instances."""
        return any(self.tags or kind.cell != POINT for kind, _ in self.blocks)

    def by_kind(self) -> Iterator[tuple[Kind, Indices, Indices]]:
        """All its elements of each kind, with their places among its elements."""
        parts, first = defaultdict(list), 0
        for kind, rows in self.blocks:
            if kind.cell != POINT:
                parts[kind].append((rows, first + np.arange(len(rows))))
                first += len(rows)
        for kind, own in parts.items():
            rows, places = map(np.concatenate, zip(*own, strict=True))
            yield kind, rows, places


def read(content: bytes, folder: Path, load: Callable[[Path], bytes]) -> Grid:
    lines = text.lines_of(content)
    cards = cards_of(lines, folder, load)
    reader = _AbaqusReader()
    for card in definitions_first(cards):
        reader.take_in(card)
    points, blocks, node_sets = reader.flattened()
    ends_with_an_element = cards[-1].keyword == "ELEMENT" and cards[-1].lines[-1:] == lines[-1:]
    if ends_with_an_element and text.is_open_ended(content):
        kind, rows = reader.top.blocks[-1]
        tags = _joined(reader.top.tags)
        if kind.cell != POINT:
            last = NodeNumbers(tags, points)(rows[-1, 1:])
            check_last_node(last, tags, points[: len(tags)], blocks)
    return assembled(*hohqmesh.curved(points, blocks, lines), node_sets)


class _AbaqusReader:
    def __init__(self) -> None:
        self.top = self.current = _Mesh()
        self.parts: dict[str, _Mesh] = {}
        self.instances: dict[str, _Mesh] = {}
        self.open: list[str] = []
        self.spellings: dict[str, str] = {}
        self.internal: set[tuple[str, str]] = set()
        self.wanted_materials: set[str] = set()
        """Those on a set without a name of the user's. They become regions."""

    def take_in(self, card: Card) -> None:
        match card.keyword:
            case "PART":
                name = card.option("NAME")
                self.current = self.parts[name.upper()] = _Mesh(name)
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
            case _ if is_section(card):
                self._section(card)

    def _instance(self, card: Card) -> None:
        if (part := card.option("PART").upper()) not in self.parts:
            raise ValueError(f"an *Instance is of the part {part!r}, which it does not define")
        name = card.option("NAME")
        self.current = self.instances[name.upper()] = self.parts[part].instance(name)
        self.current.motion = [text.reals(row, "an *Instance") for row in card.rows()]
        self.open.append("Instance")

    def _add(self, mesh: _Mesh, kind: str, name: str, numbers: Indices) -> None:
        self.spellings.setdefault(name.upper(), name)
        key = _Key(kind, name.upper(), local=self.current is not self.top)
        mesh.sets.setdefault(key, []).append(numbers)

    def _nodes(self, card: Card) -> None:
        if card.choice("SYSTEM", "RECTANGULAR") != "RECTANGULAR":
            raise ValueError("its nodes are not in rectangular coordinates")
        rows = card.rows()
        tags = text.integers([row[0] for row in rows], "a *Node")
        words = [word or "0" for row in rows for word in [*row[1:], "", "", ""][:3]]
        self.current.tags.append(tags)
        self.current.points.append(text.reals(words, "a *Node").reshape(-1, 3))
        if "NSET" in card.options:
            self._add(self.current, "NSET", card.option("NSET"), tags)

    def _elements(self, card: Card) -> None:
        if not (words := card.words()):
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
        in_assembly = mesh is self.top
        meshes = [mesh, *self.instances.values()] if in_assembly else [mesh]
        for local in (not in_assembly, in_assembly):  # the nearer scope first
            key = _Key(kind, word.upper(), local)
            if found := [(m, np.unique(_joined(m.sets[key]))) for m in meshes if key in m.sets]:
                return found
        instance, _, rest = word.partition(".")
        if rest and instance.upper() in self.instances:
            return self._members(kind, rest, self.instances[instance.upper()])
        raise ValueError(f"it names the set {word!r}, which it has not defined")

    def _set(self, card: Card) -> None:
        kind, name = card.keyword, card.option(card.keyword)
        mesh = self.current
        if "INSTANCE" in card.options:
            if card.option("INSTANCE").upper() not in self.instances:
                raise ValueError(f"the set {name!r} is of an instance that it does not define")
            mesh = self.instances[card.option("INSTANCE").upper()]
        if "INTERNAL" in card.options:
            self.internal.add((kind, name.upper()))
        if kind == "NSET" and "ELSET" in card.options:
            for owner, numbers in self._members("ELSET", card.option("ELSET"), mesh):
                for _, rows in owner.blocks:
                    self._add(owner, kind, name, rows[np.isin(rows[:, 0], numbers), 1:].ravel())
        if "GENERATE" in card.options:
            known = _joined(mesh.tags if kind == "NSET" else [r[:, 0] for _, r in mesh.blocks])
            for row in card.rows():
                self._add(mesh, kind, name, _generated(row, known))
            return
        words = card.words()
        others = dict.fromkeys(word for word in words if not word.isdecimal())
        members = [pair for word in others for pair in self._members(kind, word, mesh)]
        members.append((mesh, text.integers(list(filter(str.isdecimal, words)), "a set")))
        for owner, numbers in members:
            self._add(owner, kind, name, numbers)

    def _surface(self, card: Card) -> None:
        name, kind = card.option("NAME"), card.choice("TYPE", "ELEMENT", "NODE")
        if "COMBINE" in card.options:
            self._union(card)
            return
        for word, side, *_ in ([*row, ""] for row in card.rows() if kind in ("NODE", "ELEMENT")):
            if kind == "NODE":
                for mesh, numbers in self._members("NSET", word, self.current):
                    self._add(mesh, "NSET", name, numbers)
            elif found := re.fullmatch(r"[SE]([1-6])|", side.upper()):
                for mesh, numbers in self._members("ELSET", word, self.current):
                    self._add(mesh, "SURFACE", name, _SIDE_DIGITS * numbers + int(found[1] or 0))
            elif side.upper() in ("SPOS", "SNEG"):  # the elements themselves
                for mesh, numbers in self._members("ELSET", word, self.current):
                    self._add(mesh, "ELSET", name, numbers)
            else:
                raise ValueError(f"the surface {name!r} has the unknown side {side!r}")

    def _union(self, card: Card) -> None:
        name, way = card.option("NAME"), card.choice("COMBINE", "UNION")
        if way != "UNION":
            raise ValueError(f"the surface {name!r} uses COMBINE={way}: list its sides instead")
        for word in card.words():
            for mesh, sides in self._members("SURFACE", word, self.current):
                self._add(mesh, "SURFACE", name, sides)

    def _section(self, card: Card) -> None:
        material, elements = card.option("MATERIAL"), card.option("ELSET")
        if ("ELSET", elements.upper()) in self.internal:
            self.wanted_materials.add(material.upper())
        with contextlib.suppress(ValueError):  # a set that is missing changes no element
            for mesh, numbers in self._members("ELSET", elements, self.current):
                self._add(mesh, "MATERIAL", material, numbers)

    def flattened(self) -> tuple[Floats, list[FileBlock], dict[str, Indices]]:
        """The points, blocks and sets of nodes of all instances together."""
        if self.open:
            raise ValueError(f"it has no *End {self.open[-1]}: it is truncated")
        points: list[Floats] = []
        blocks: list[FileBlock] = []
        node_sets: dict[str, list[Indices]] = defaultdict(list)
        position = 0
        meshes = [self.top, *(self.instances or self.parts).values()]
        keys = {(key, mesh.part or mesh.name) for mesh in meshes for key in mesh.sets}
        for mesh in filter(_Mesh.has_own_elements, meshes):
            first = sum(map(len, points))
            points.append(_moved(np.vstack([np.empty((0, 3)), *mesh.points]), mesh.motion))
            find = NodeNumbers(_joined(mesh.tags), points[-1])
            named = self._named(mesh, keys)
            for name, numbers in named["NSET"].items():
                rows = find(numbers)
                node_sets[name].append(first + rows[rows >= 0])
            regions = named["MATERIAL"] | named["ELSET"]
            for kind, rows, places in mesh.by_kind():
                order = _AS_VTK.get((kind.cell, kind.nnodes), slice(None))
                nodes = first + find.of_elements(rows)[:, order]
                masks = {name: np.isin(rows[:, 0], own) for name, own in regions.items()}
                groups: dict[str, Array | slice] = {k: m for k, m in masks.items() if m.any()}
                block = FileBlock(kind, nodes, rows[:, 0], position + places, groups)
                blocks += [block, *_faces(block, named["SURFACE"])]
            position += sum(len(rows) for _, rows in mesh.blocks)
        if not points:
            raise ValueError("it has no elements: it is truncated, or not in Abaqus's format")
        return np.vstack(points), blocks, {name: _joined(own) for name, own in node_sets.items()}

    def _named(self, mesh: _Mesh, keys: set[tuple[_Key, str]]) -> dict[str, dict[str, Indices]]:
        """By kind and name. A part's set keeps its plain name unless the assembly or another part
        has that too. ``keys`` has all sets with their parts.
        """
        others = {
            key[:2] for key, part in keys if not key.local or part != (mesh.part or mesh.name)
        }
        named: dict[str, dict[str, Indices]] = defaultdict(dict)
        for (kind, key, local), parts in mesh.sets.items():
            name = self.spellings[key]
            rivals = {"ELSET": ["ELSET"], "MATERIAL": []}.get(kind, ["NSET", "SURFACE"])
            if local and any((rival, key) in others for rival in rivals):
                name = f"{mesh.name}.{name}"
            is_unwanted = kind == "MATERIAL" and key not in self.wanted_materials
            if (kind, key) not in self.internal and not is_unwanted:
                named[kind][name] = _joined([*parts, named[kind].get(name, _joined([]))])
        return named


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


def _faces(block: FileBlock, surfaces: dict[str, Indices]) -> list[FileBlock]:
    table = _SIDES.get(block.kind.cell, "")
    faces = []
    for name, members in surfaces.items():
        elements, sides = np.divmod(members, _SIDE_DIGITS)
        for side in np.unique(sides).tolist():
            rows = np.flatnonzero(np.isin(block.numbers, elements[sides == side]))
            for each in [side] if side else range(1, len(table.split()) + 1):
                own = side_blocks(block, table, rows, np.full(len(rows), each), name)
                faces += [face._replace(if_outer=not side) for face in own]
    return faces
