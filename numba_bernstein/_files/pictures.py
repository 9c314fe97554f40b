"""Meshes and their fields in Matplotlib. A curved element is drawn in many straight pieces."""

from typing import Any

import numpy as np

from .. import _checks
from .._locks import imported
from .._math.cells.space import Space
from .._mesh.grid import Grid
from .._mesh.topology import MOST_FACES
from .._types import Array, Floats, Indices

_MOST_PIECES = 400_000
"""Beyond, pieces are smaller than pixels."""


def plot(grid: Grid, field: Any, ax: Any, style: dict[str, Any]) -> Any:
    if grid.ncoordinates > 2:
        raise ValueError("plot draws meshes on a line or in a plane. Use write, and ParaView")
    if field is not None:
        arrays, degree = grid.polynomials(field, "field")
        if (shape := next(iter(arrays.values())).shape)[1:-1] not in ((), (1,)):
            raise ValueError(f"field must be scalar, got shape {shape}: choose one, as in u[:, 0]")
    pyplot = _checks.optional("matplotlib.pyplot", "plots", "to plot")
    ax = pyplot.gca() if ax is None else ax
    colorbar = style.pop("colorbar", True)
    if field is None:
        _outline(grid, ax, style)
    else:
        _field(
            grid,
            {c: a.reshape(len(a), a.shape[-1]) for c, a in arrays.items()},
            degree,
            ax,
            style,
            colorbar,
        )
    ax.set_xlabel("x")
    if grid.ncoordinates == 2:
        ax.set(aspect="equal", ylabel="y")
    ax.autoscale_view()
    return ax


def _divisions(grid: Grid, degree: int) -> int:
    curved = max(own.space.degrees[0] for own in grid.elements.values()) > 1
    affordable = (_MOST_PIECES / max(grid.topology.element_starts[-1], 1)) ** (1 / grid.dim)
    return int(max(1, min(affordable, max(3 * degree + 1, 12 * curved))))


def _field(
    grid: Grid,
    arrays: dict[str, Array],
    degree: int,
    ax: Any,
    style: dict[str, Any],
    colorbar: bool,
) -> None:
    points, values, triangles, start = [], [], [], 0
    for cell, own in grid.elements.items():
        fine = own.space.with_degree(_divisions(grid, degree))
        points.append(own.space.basis(fine.lattice()) @ own.nodes)
        values.append(arrays[cell] @ own.space.with_degree(degree).basis(fine.lattice()).T)
        if grid.dim == 2:
            offsets = start + fine.ndofs * np.arange(len(own.nodes))[:, None, None]
            triangles.append((_triangles(fine) + offsets).reshape(-1, 3))
            start += values[-1].size
    if grid.ncoordinates == 1:  # one line, broken between the elements
        x, y = (
            np.pad(a, [(0, 0), (0, 1)], constant_values=np.nan)
            for a in (points[0][..., 0], values[0])
        )
        ax.plot(x.ravel(), y.ravel(), **style)
        return
    if grid.dim == 1:
        segments = np.stack([points[0][:, :-1], points[0][:, 1:]], axis=2).reshape(-1, 2, 2)
        colours = (values[0][:, :-1] + values[0][:, 1:]).ravel() / 2
        drawn = ax.add_collection(
            imported("matplotlib.collections").LineCollection(
                list(segments), array=colours, **style
            )
        )
    elif start:
        x, y = np.vstack([part.reshape(-1, 2) for part in points]).T
        colours, style = np.concatenate([v.ravel() for v in values]), {"shading": "gouraud"} | style
        drawn = ax.tripcolor(x, y, colours, triangles=np.vstack(triangles), **style)
    else:  # a rank with no elements
        return
    if colorbar:
        ax.figure.colorbar(drawn, cax=ax.inset_axes([1.03, 0, 0.03, 1]))


def _triangles(fine: Space) -> Indices:
    return imported("scipy.spatial").Delaunay(fine.lattice()).simplices


def _outline(grid: Grid, ax: Any, style: dict[str, Any]) -> None:
    everything = np.arange(len(grid.topology.neighbours))
    thin: dict[str, Any] = {} if {"color", "colors"} & set(style) else {"color": "0.6"}
    thin |= {} if {"lw", "linewidth", "linewidths"} & set(style) else {"linewidth": 0.5}
    if grid.dim == 1:
        own = grid.elements["interval"]
        lines = _in_plane(
            own.space.basis(np.linspace(0, 1, _divisions(grid, 0) + 1)[:, None]) @ own.nodes
        )
        ax.plot(*_faces(grid, everything)[:, 0].T, "|", color="0.4")
    else:
        lines = _each_once(grid, _faces(grid, everything))
    ax.add_collection(
        imported("matplotlib.collections").LineCollection(list(lines), **thin, **style)
    )
    handles = []
    for index, (name, faces) in enumerate(grid.boundaries.items()):
        look = {"color": f"C{index % 10}", "label": name, "zorder": 3}
        if grid.dim == 1:
            handles += ax.plot(*_faces(grid, faces)[:, 0].T, "o", **look)
        else:
            handles.append(
                ax.add_collection(
                    imported("matplotlib.collections").LineCollection(
                        list(_faces(grid, faces)), linewidth=2, **look
                    )
                )
            )
    if handles:
        legend = ax.legend(handles, ["-"] * len(handles), loc="upper left", bbox_to_anchor=(1, 1))
        for text, name in zip(legend.get_texts(), grid.boundaries, strict=True):
            text.set(text=name, parse_math=False)  # a name is text, even with _ or $ in it


def _each_once(grid: Grid, lines: Floats) -> Floats:
    """Of two faces that meet, the later is left out, unless they are glued from afar."""
    topology = grid.topology
    faces = np.arange(len(lines))
    inner = topology.neighbours >= 0
    twins = np.where(
        inner, topology.flat(topology.neighbours * inner, topology.facing % MOST_FACES), faces
    )
    centres = lines.mean(axis=1)
    gaps = np.abs(centres - centres[twins]).max(axis=1)
    return lines[(faces <= twins) | (gaps > 1e-6 * np.ptp(lines, axis=1).max(axis=1))]


def _faces(grid: Grid, faces: Indices) -> Floats:
    """``(faces, points, 2)``."""
    (elements, kinds), steps = (
        grid.topology.owners(faces),
        np.linspace(0, 1, _divisions(grid, 0) + 1),
    )
    result = np.empty((len(faces), len(steps), grid.ncoordinates))
    for kind, cell, face in grid.topology.kinds():
        own, ends = grid.elements[cell], face.cell.lattice()[face.corners]
        local = elements[kinds == kind] - grid.topology.element_starts[kind // MOST_FACES]
        result[kinds == kind] = (
            own.space.basis(ends[0] + steps[:, None] * (ends[-1] - ends[0])) @ own.nodes[local]
        )
    return _in_plane(result)


def _in_plane(points: Floats) -> Floats:
    return np.pad(points, [(0, 0), (0, 0), (0, 2 - points.shape[2])])
