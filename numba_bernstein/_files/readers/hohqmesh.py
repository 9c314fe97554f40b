"""The curved sides and their names, which HOHQMesh puts in the comments of an Abaqus file.

A side is given at Chebyshev–Lobatto points. The inside follows by transfinite interpolation.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from ..._arguments.cells import CELLS
from ..._math.interval import steps as interval
from ..._types import Array, Floats, Indices
from . import nodes, text
from .assembly import FileBlock, side_blocks, some_of
from .nodes import Kind

_CURVES = {
    2: [(1, 0), (0, -1), (1, -1), (0, 0)],
    3: [(1, 0), (1, -1), (2, 0), (0, -1), (2, -1), (0, 0)],
}
"""In the order of an element's flags: the axis across each side, and the end at which it lies."""
_NAMED = {2: "03 12 01 32", 3: "0374 1265 0154 3267 0123 4567"}
"""The corners of the sides in the order of their names, which is -x, +x, -y, +y, -z, +z."""
_WHERE = "HOHQMesh's boundary information"

Bends: TypeAlias = dict[bytes, Floats]
"""By the nodes of a curved edge or face, its control points less those of the straight one."""


def curved(
    points: Floats, blocks: list[FileBlock], lines: list[str]
) -> tuple[Floats, list[FileBlock]]:
    """As they are, if the file has no such comments."""
    comments = [line[2:].strip() for line in lines if line.startswith("**")]
    heads = [
        i for i, line in enumerate(comments) if _WHERE.replace("'s", "").lower() in line.lower()
    ]
    if not heads:
        if any("created by hohqmesh" in line.lower() for line in lines[:3]) and comments:
            raise ValueError(f"{_WHERE} is truncated")
        return points, blocks
    rest = iter(filter(None, comments[heads[0] + 1 :]))
    found = re.search(r"degree\s*=\s*(\d{1,9})$", next(rest, ""), re.I)
    block, *others = blocks
    if (
        not found
        or others
        or block.kind.order > 1
        or block.kind.cell not in ("quadrilateral", "hexahedron")
    ):
        raise ValueError(f"{_WHERE} is damaged, or does not belong to these elements")
    degree, dim = int(found[1]), block.kind.dim
    if not 1 <= degree <= CELLS[block.kind.cell].max_degree:
        raise ValueError(f"its sides have the degree {degree}, which is not supported")
    corners = points[block.nodes[:, nodes.corner_columns(block.kind)]]
    corners = corners.reshape(-1, *[2] * dim, 3)
    ids = block.nodes[:, nodes.corner_columns(block.kind)].reshape(-1, *[2] * dim, 1)
    known: Bends = {}
    for own, own_ids in zip(corners, ids, strict=True):
        _read_sides(rest, own, own_ids, degree, known)
    if dim == 3:  # in the plane, both sides of a curve list it
        _fade_out(ids, degree, known)
    nets = [_control_net(*pair, degree, known) for pair in zip(corners, ids, strict=True)]
    names = np.array([_words(rest, 2 * dim) for _ in corners])
    faces = [
        face
        for name in dict.fromkeys(names[names != "---"].tolist())
        for rows, sides in [np.nonzero(names == name)]
        for face in side_blocks(block, _NAMED[dim], rows, sides + 1, name)
    ]
    is_bent = np.array([net is not None for net in nets])
    if not is_bent.any():
        return points, [block, *faces]
    kind = Kind(block.kind.cell, degree, True, "bezier")
    controls = np.array([net.reshape(-1, 3)[nodes.places(kind)] for net in nets if net is not None])
    numbers = len(points) + np.arange(controls[..., 0].size).reshape(controls.shape[:2])
    numbers[:, : kind.ncorners] = block.nodes[is_bent]
    bent = some_of(block, is_bent)._replace(kind=kind, nodes=numbers)
    return np.vstack([points, controls.reshape(-1, 3)]), [some_of(block, ~is_bent), bent, *faces]


def _words(lines: Iterator[str], count: int) -> list[str]:
    if len(words := next(lines, "").split()) != count:
        raise ValueError(f"{_WHERE} is truncated or damaged: expected {count} words, got {words}")
    return words


def _read_sides(
    lines: Iterator[str], corners: Floats, ids: Indices, degree: int, known: Bends
) -> None:
    """Those of the next element. Its neighbours share them, even if they do not say so."""
    dim = corners.ndim - 1
    _words(lines, 2**dim)
    flags = text.integers(_words(lines, 2 * dim), _WHERE)
    knots = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
    for axis, end in itertools.compress(_CURVES[dim], flags):
        rows = [_words(lines, 3) for _ in range((degree + 1) ** (dim - 1))]
        values = text.reals([word for row in rows for word in row], _WHERE)
        values = values.reshape(*[degree + 1] * (dim - 1), 3).swapaxes(0, dim - 2)
        ends = corners.take(end, axis)
        at_ends = (slice(None, None, degree),) * (dim - 1)
        # Those of a mirrored part of the mesh run backwards.
        values = min(_turned(values), key=lambda turned: np.abs(turned[at_ends] - ends).max())
        size = np.abs(ends - ends.mean(tuple(range(dim - 1)))).max()
        if not np.abs(values[at_ends] - ends).max() <= 1e-4 * size:
            raise ValueError(f"{_WHERE} has a side that does not end at its element's corners")
        # The corners are the nodes', which the neighbours share.
        offsets = values - _along_each_axis(interval.basis(1, knots), values[at_ends])
        bends = _along_each_axis(np.linalg.inv(interval.basis(degree, knots)), offsets)
        for key, part in _entities(np.asarray(ids.take(end, axis)), bends):
            known.setdefault(key, part)


def _fade_out(ids: Indices, degree: int, known: Bends) -> None:
    """Where a bend meets straight elements, it fades through all up to a boundary or bend.

    The first alone could be too thin for it, as it is over a steep topography.
    """
    dim = ids.ndim - 2
    given = known.copy()
    beyond = defaultdict(list)
    for own, axis, end in itertools.product(ids, range(dim), (0, -1)):
        near, far = own.take(end, axis), own.take(-1 - end, axis)
        beyond[_key(near)].append((near, far))

    def is_bent(side: Indices) -> bool:
        return any(key in given for key, _ in _entities(side, side))

    def column(near: Indices, far: Indices) -> Iterator[Indices]:
        """The sides that follow, with their corners in the order of the first."""
        while True:
            yield far
            following = [pair for pair in beyond[_key(far)] if _key(pair[1]) != _key(near)]
            if is_bent(far) or not following:
                return
            across = dict(zip(*(side.ravel().tolist() for side in following[0]), strict=True))
            near, far = far, np.vectorize(across.get, [ids.dtype])(far)

    for pairs in list(beyond.values()):
        for near, far in pairs if len(pairs) == 2 and is_bent(pairs[0][0]) else ():
            bends = _bends(near, degree, given)
            sides = list(itertools.islice(column(near, far), len(ids)))
            for step, side in enumerate(sides[:-1], 1):
                for key, part in _entities(side, bends * (1 - step / len(sides))):
                    known.setdefault(key, part)


def _key(ids: Indices) -> bytes:
    return min(map(np.ndarray.tobytes, _turned(ids)))


def _control_net(corners: Floats, ids: Indices, degree: int, known: Bends) -> Floats | None:
    """With an axis for each direction. None if the element is straight."""
    bends = _bends(ids, degree, known)
    if not bends.any():
        return None
    return _along_each_axis(interval.basis(1, np.linspace(0, 1, degree + 1)), corners) + bends


def _bends(ids: Indices, degree: int, known: Bends) -> Floats:
    """Of an element or a face. What is not known follows from its boundary."""
    bends = np.zeros((*[degree + 1] * (ids.ndim - 1), 3))
    for key, part in sorted(_entities(ids, bends), key=lambda entity: entity[1].ndim):
        if part.ndim > 2 and part.any():
            part[...] = _transfinite(part)
        if key in known:
            inside = (slice(1, -1),) * (part.ndim - 1)
            part[inside] = known[key][inside]
    return bends


def _entities(ids: Indices, net: Array) -> Iterator[tuple[bytes, Array]]:
    """Views of a net, and of its faces and edges, turned as all who share them would."""
    choices: list[slice | int] = [slice(None), 0, -1]
    for picks in itertools.product(choices, repeat=ids.ndim - 1):
        if (own := ids[picks]).ndim == ids.ndim == 4:
            yield b"", net
        elif own.ndim > 1:
            turns = zip(map(np.ndarray.tobytes, _turned(own)), _turned(net[picks]), strict=True)
            yield min(turns, key=lambda turn: turn[0])


def _turned(net: Array) -> list[Array]:
    """Views of an edge's or a face's, in all the ways in which it can be listed."""
    if net.ndim == 2:
        return [net, net[::-1]]
    flips = itertools.product([net, net.swapaxes(0, 1)], (1, -1), (1, -1))
    return [own[::first, ::second] for own, first, second in flips]


def _along_each_axis(matrix: Floats, net: Floats) -> Floats:
    for axis in range(net.ndim - 1):
        net = np.moveaxis(np.tensordot(matrix, net, (1, axis)), 0, axis)
    return net


def _transfinite(net: Floats) -> Floats:
    """The net that its boundary alone gives, by Gordon and Hall's blending."""
    size = len(net)
    bubble = np.eye(size)
    bubble[:, [0, -1]] -= interval.basis(1, np.linspace(0, 1, size))
    return net - _along_each_axis(bubble, net)
