"""The curved sides and their names, which HOHQMesh puts in the comments of an Abaqus file.

A side is given at Chebyshev–Lobatto points. The inside follows by transfinite interpolation.
"""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arguments.cells import CELLS
from .._math.interval import steps as interval
from .._types import Floats, Indices
from . import nodes, text
from .assembly import FileBlock, side_blocks
from .nodes import Kind

_CURVES = {
    2: [(1, 0), (0, -1), (1, -1), (0, 0)],
    3: [(1, 0), (1, -1), (2, 0), (0, -1), (2, -1), (0, 0)],
}
"""In the order of an element's flags: the axis across each side, and the end at which it lies."""
_NAMED = {2: "03 12 01 32", 3: "0374 1265 0154 3267 0123 4567"}
"""The corners of the sides in the order of their names, which is -x, +x, -y, +y, -z, +z."""
_WHERE = "HOHQMesh's boundary information"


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
    nets = [_control_net(rest, own.reshape(*[2] * dim, 3), degree) for own in corners]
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
    bent = _some(block, is_bent)._replace(kind=kind, nodes=numbers)
    return np.vstack([points, controls.reshape(-1, 3)]), [_some(block, ~is_bent), bent, *faces]


def _some(block: FileBlock, mask: Indices) -> FileBlock:
    groups: dict[str, Any] = {name: np.asarray(rows)[mask] for name, rows in block.groups.items()}
    return FileBlock(
        block.kind, block.nodes[mask], block.numbers[mask], block.positions[mask], groups
    )


def _words(lines: Iterator[str], count: int) -> list[str]:
    if len(words := next(lines, "").split()) != count:
        raise ValueError(f"{_WHERE} is truncated or damaged: expected {count} words, got {words}")
    return words


def _control_net(lines: Iterator[str], corners: Floats, degree: int) -> Floats | None:
    """Of the next element, with an axis for each direction. None if it is straight."""
    dim = corners.ndim - 1
    _words(lines, 2**dim)
    flags = text.integers(_words(lines, 2 * dim), _WHERE)
    if not flags.any():
        return None
    straight = _along_each_axis(interval.basis(1, np.linspace(0, 1, degree + 1)), corners)
    knots = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
    fit = np.linalg.inv(interval.basis(degree, knots))
    bends = np.zeros_like(straight)
    for axis, end in itertools.compress(_CURVES[dim], flags):
        rows = [_words(lines, 3) for _ in range((degree + 1) ** (dim - 1))]
        values = text.reals([word for row in rows for word in row], _WHERE)
        values = values.reshape(*[degree + 1] * (dim - 1), 3).swapaxes(0, dim - 2)
        flat = _along_each_axis(interval.basis(1, knots), np.moveaxis(corners, axis, 0)[end])
        misses = (values - flat)[(slice(None, None, degree),) * (dim - 1)]
        if not np.abs(misses).max() <= 1e-4 * np.abs(flat - flat.mean(tuple(range(dim - 1)))).max():
            raise ValueError(f"{_WHERE} has a side that does not end at its element's corners")
        # The corners are the nodes', which the neighbours share.
        offsets = values - flat - _along_each_axis(interval.basis(1, knots), misses)
        np.moveaxis(bends, axis, 0)[end] = _along_each_axis(fit, offsets)
    for axis, end in itertools.compress(_CURVES[dim], flags == 0):
        side = np.moveaxis(bends, axis, 0)[end]
        side[...] = _transfinite(side)
    return straight + _transfinite(bends)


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
