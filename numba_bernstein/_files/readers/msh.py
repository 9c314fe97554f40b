"""Gmsh's MSH format, versions 2.2 and 4.1, as text or binary.

This reader is our own because meshio refuses or misorders many files that Gmsh writes, and Gmsh's
module runs a file that it does not recognise as a script, which can run commands.
"""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from ... import _checks
from ..._mesh.grid import Grid
from ..._types import Array, Floats, Indices
from . import text
from .assembly import FileBlock, NodeNumbers, assembled, group_names
from .msh_sections import Numbers, sections
from .nodes import GMSH_KINDS, Kind

_MOST_TAGS = 1024
"""Of an element in version 2, where it has two and then one for each partition."""


def read(content: bytes) -> Grid:
    reader = _MshReader()
    for name, body in sections(content):
        reader.take_in(name, body)
    return reader.grid()


class _MshReader:
    def __init__(self) -> None:
        self.version = 0
        self.types: dict[str, str] | None = None
        self.names: dict[tuple[int, int], str] = {}
        self.entities: dict[tuple[int, int], list[int]] = {}
        """The physical groups of each, by dimension and tag."""
        self.tags: list[Indices] = []
        self.points: list[Floats] = []
        self.blocks: list[tuple[Kind, Indices, Indices, int | Indices]] = []
        """Each element's number and nodes, its position, and the entity or each one's group."""
        self.nelements = 0

    def take_in(self, name: str, body: bytes) -> None:
        readers = {
            2: {
                "Nodes": self._nodes_2,
                "ParametricNodes": self._parametric_nodes_2,
                "Elements": self._elements_2,
            },
            4: {
                "Nodes": self._nodes_4,
                "Elements": self._elements_4,
                "Entities": self._entities,
                "PartitionedEntities": self._partitions,
            },
        }
        if name == "MeshFormat":
            self._format(body)
        elif name == "PhysicalNames":
            self._names(body)
        elif not self.version and name in readers[4]:
            raise ValueError(f"${name} comes before any $MeshFormat")
        elif reader := readers.get(self.version, {}).get(name):
            numbers = Numbers(name, body, self.types, real=name != "Elements")
            nblocks = len(self.blocks)
            reader(numbers)
            numbers.finish()
            if nblocks and name == "Elements":
                self._drop_repeated(nblocks)

    def _drop_repeated(self, nblocks: int) -> None:
        """An appended view lists the mesh again."""
        seen = {row.tobytes() for _, rows, _, _ in self.blocks[:nblocks] for row in rows}
        for index, (kind, rows, positions, owner) in enumerate(self.blocks[nblocks:], nblocks):
            new = np.array([row.tobytes() not in seen for row in rows], bool)
            groups = owner if isinstance(owner, int) else owner[new]
            self.blocks[index] = kind, rows[new], positions[new], groups
        self.blocks = [block for block in self.blocks if len(block[1])]

    def _format(self, body: bytes) -> None:
        if not (line := re.match(rb"\s*([\d.]{1,9})\s+([01])\s+([48])[ \t]*\r?\n?", body)):
            raise ValueError("the section $MeshFormat is damaged")
        version = line[1].decode()
        if not re.fullmatch(r"2(\.[012]0*)?|4\.10*", version):
            raise ValueError(f"it has version {version} of the format: save it as 4.1 or 2.2")
        self.version = int(version[0])
        if line[2] == b"1":
            order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(body[line.end() : line.end() + 4])
            if not order:
                raise ValueError("the section $MeshFormat is damaged: it says binary, but is not")
            self.types = {
                "int": f"{order}i4",
                "size": f"{order}i{line[3].decode()}",
                "double": f"{order}f8",
            }

    def _names(self, body: bytes) -> None:
        lines = text.lines_of(body)
        count, *lines = [line for line in lines if line and not line.startswith(("#", "//"))] or [
            ""
        ]
        found = [
            re.fullmatch(r'([0-3])\s+-?(\d{1,18})\s+(?:"(.*)"|([^"]+))', line) for line in lines
        ]
        if count != str(len(lines)) or not all(found):
            raise ValueError(
                'the section $PhysicalNames is damaged: expected a count, and lines like 1 2 "wall"'
            )
        self.names |= {(int(m[1]), int(m[2])): m[3] or m[4] or m[2] for m in found if m}

    def _nodes_2(self, numbers: Numbers) -> None:
        count = numbers.count()
        if self.types:
            rows = numbers.take(count, "{int},3{double}".format(**self.types))
            self._add_nodes(rows["f0"], rows["f1"])
        else:
            rows = numbers.take(4 * count, "double").reshape(count, 4)
            self._add_nodes(numbers.integers(rows[:, 0]), rows[:, 1:])

    def _parametric_nodes_2(self, numbers: Numbers) -> None:
        tags, points = [], []
        for _ in range(numbers.count()):
            tags.append(numbers.one("int"))
            points.append(numbers.take(3, "double"))
            numbers.take(int(numbers.take(2, "int")[0]) % 3, "double")  # on a curve or a surface
        self._add_nodes(np.array(tags), np.reshape(points, (-1, 3)))

    def _nodes_4(self, numbers: Numbers) -> None:
        nblocks, total, _, _ = numbers.take(4, "size").tolist()
        for _ in range(nblocks):
            (dim, _, parametric), count = numbers.take(3, "int").tolist(), numbers.one("size")
            if parametric not in (0, 1) or not 0 <= dim <= 3:
                raise numbers.damaged("a block has a wrong header")
            tags, width = numbers.take(count, "size"), 3 + parametric * dim
            self._add_nodes(
                tags, numbers.take(count * width, "double").reshape(count, width)[:, :3]
            )
            total -= count
        if total:
            raise numbers.damaged("its blocks do not hold as many nodes as it says")

    def _add_nodes(self, tags: Array, points: Array) -> None:
        self.tags.append(tags.astype(np.int64))
        self.points.append(points.astype(float))

    def _entities(self, numbers: Numbers, partitioned: bool = False) -> None:
        for dim, count in enumerate(numbers.take(4, "size").tolist()):
            for _ in range(count):
                tag, parent_dim = numbers.one("int"), dim
                if partitioned:
                    parent_dim = int(numbers.take(2, "int")[0])
                    numbers.take(numbers.one("size"), "int")
                numbers.take(6 if dim else 3, "double")
                groups = numbers.take(numbers.one("size"), "int")
                if dim:
                    numbers.take(numbers.one("size"), "int")
                # A cut between partitions carries the groups of what it cuts.
                own = np.abs(groups).tolist() if parent_dim == dim else []
                self.entities.setdefault((dim, tag), own)

    def _partitions(self, numbers: Numbers) -> None:
        numbers.one("size")
        numbers.take(2 * numbers.one("size"), "int")
        self._entities(numbers, partitioned=True)

    def _elements_4(self, numbers: Numbers) -> None:
        nblocks, total, _, _ = numbers.take(4, "size").tolist()
        for _ in range(nblocks):
            (dim, entity, number), count = numbers.take(3, "int").tolist(), numbers.one("size")
            kind = _kind(number, numbers.one("size") if number not in GMSH_KINDS else 0)
            if dim != kind.dim:
                raise numbers.damaged(f"a block of dimension {dim} has elements of type {number}")
            rows = numbers.take(count * (1 + kind.nnodes), "size").reshape(count, 1 + kind.nnodes)
            self.blocks.append((kind, rows, self.nelements + np.arange(count), entity))
            self.nelements, total = self.nelements + count, total - count
        if total:
            raise numbers.damaged("its blocks do not hold as many elements as it says")

    def _elements_2(self, numbers: Numbers) -> None:
        total, words = numbers.count(), numbers.rest()
        starts, position = defaultdict(list), 0
        while total > 0 and position + 3 <= len(words):
            # Text has an element's number, type and count of tags. Binary has a type, a count of
            # elements and one of tags, and then the elements. Gmsh makes that count 1.
            a, b, ntags = words[position : position + 3].tolist()
            number, count = (a, b) if self.types else (b, 1)
            kind = _kind(number, words[min(position + 3, len(words) - 1)] if self.types else a)
            length = 1 + ntags + kind.nnodes
            stride = 3 + count * length if self.types else 2 + length
            if not 0 <= ntags <= _MOST_TAGS or count < 1 or position + stride > len(words):
                break
            nrecords = _run_length(words[position:], stride, 0 if self.types else 1)
            firsts = (
                position
                + stride * np.arange(nrecords, dtype=np.intp)[:, None]
                + length * np.arange(count)
            )
            starts[kind, ntags].append(firsts.ravel() + 3 * bool(self.types))
            position, total = position + nrecords * stride, total - nrecords * count
        if total or position != len(words):
            raise numbers.damaged("its elements do not fill it as their counts say")
        by_kind = defaultdict(list)
        for (kind, ntags), parts in starts.items():
            first, skip = np.concatenate(parts), 1 if self.types else 3
            rows = words[first[:, None] + np.r_[0, skip + ntags + np.arange(kind.nnodes)]]
            groups = np.abs(words[first + skip]) * bool(ntags)
            by_kind[kind].append((rows, self.nelements + first, groups))
        for kind, own in by_kind.items():
            rows, positions, groups = map(np.concatenate, zip(*own, strict=True))
            self.blocks.append((kind, rows, positions, groups))
        self.nelements += len(words)

    def grid(self) -> Grid:
        if not self.version:
            raise ValueError(
                "it has no $MeshFormat, so it is not a mesh in Gmsh's format 2.2 or 4.1"
            )
        if not self.tags or not self.blocks:
            raise ValueError(
                f"it has no {'elements' if self.tags else 'nodes'}: it may be truncated"
            )
        points = np.vstack(self.points)
        find = NodeNumbers(np.concatenate(self.tags), points)
        blocks = []
        for kind, rows, positions, owner in self.blocks:
            nodes = find.of_elements(rows)
            groups: dict[int, Array | slice] = {}
            kept: Array | slice = slice(None)
            if isinstance(owner, int):
                groups |= dict.fromkeys(self.entities.get((kind.dim, owner), []), kept)
            else:
                kept, members = _merged(nodes, owner, positions)
                groups |= members
            given = {tag: name for (dim, tag), name in self.names.items() if dim == kind.dim}
            names = group_names(list(groups), given)
            named: dict[str, Any] = {}
            for tag, chosen in groups.items():
                name = names[tag]
                twice = name in named and not isinstance(chosen, slice)
                named[name] = np.r_[named[name], chosen] if twice else chosen
            blocks.append(FileBlock(kind, nodes[kept], rows[kept, 0], positions[kept], named))
        grid = assembled(points, blocks)
        self._warn_of_omissions(grid, any(block.groups for block in blocks))
        return grid

    def _warn_of_omissions(self, grid: Grid, has_groups: bool) -> None:
        if self.version == 2 and self.names and not has_groups:
            _checks.warn(
                "this file lists names, but no element has one. Version 2.2 loses them with "
                "Mesh.SaveAll: save it without that option, or as version 4.1",
                UserWarning,
            )
        if self.version == 4:
            outline = any(dim == grid.dim + 1 for dim, _ in self.entities)
        else:  # which lists no entities
            outline = not grid.boundaries and len(grid.regions) > 1
        if outline and grid.regions and grid.ncoordinates > grid.dim and not grid.boundaries:
            have, lack = ("curves", "surface") if grid.dim == 1 else ("surfaces", "volume")
            _checks.warn(
                f"this file has physical {have} but no physical {lack}, so Gmsh saved only the "
                f"{have}, and they are the mesh. If you meant the inside, add a physical {lack}",
                UserWarning,
            )


def _kind(number: int, element: int) -> Kind:
    if number not in GMSH_KINDS:
        raise ValueError(
            f"element {element} has the type {number}, which is unknown or not supported"
        )
    return GMSH_KINDS[number]


def _run_length(words: Array, stride: int, first: int) -> int:
    """How many records from the start agree in their words from ``first`` to the third."""
    heads = words[: len(words) // stride * stride].reshape(-1, stride)[:, first:3]
    done, window = 1, 16
    while done < len(heads):
        differs = (heads[done : done + window] != heads[0]).any(axis=1)
        if differs.any():
            return done + int(differs.argmax())
        done, window = done + window, 4 * window
    return len(heads)


def _merged(
    nodes: Indices, groups: Indices, positions: Indices
) -> tuple[Indices, dict[int, Indices]]:
    """Version 2 lists an element once for each group: the rows to keep, and those in each group."""
    tags, first = np.unique(groups), np.arange(len(nodes))
    if len(tags) > 1:
        nodes = np.sort(nodes, axis=1)  # a negative group lists its elements reversed
        mixed = nodes.astype(np.uint64) @ np.random.default_rng(0).integers(
            2**63, size=nodes.shape[1], dtype=np.uint64
        )
        _, firsts, inverse = np.unique(mixed, return_index=True, return_inverse=True)
        twin = firsts[inverse]
        first = np.where((nodes[twin] == nodes).all(axis=1) & (groups[twin] != groups), twin, first)
    kept = np.flatnonzero(first == np.arange(len(nodes)))
    kept = kept[np.argsort(positions[kept], kind="stable")]
    rows = np.empty(len(nodes), np.intp)
    rows[kept] = np.arange(len(kept))
    order = np.argsort(groups, kind="stable")
    members = np.split(rows[first[order]], np.searchsorted(groups[order], tags[1:]))
    return kept, {tag: own for tag, own in zip(tags.tolist(), members, strict=True) if tag}
