"""`Mesh`: elements, their names and their connections."""

from __future__ import annotations  # or help() spells ArrayLike out

import functools
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import cells
from .._arguments.public import public
from .._arguments.rules import frozen
from .._locks import imported
from .._mesh import gluing, locating, making, parts, refining
from .._mesh.grid import Grid, from_arrays
from .._types import Array, Floats, Indices


@public
class Mesh:
    """A conforming mesh of straight or curved elements, with names for its boundaries and regions.

    It knows no degree of a solution. Whatever has a value for each element is a dict by the name
    of the cell. A *field* is such a dict of coefficients, of one degree; where the mesh has one
    kind of cell, a plain array will do. A mesh is immutable, and can be pickled.

    Most meshes come from `read` or `box`. The constructor takes arrays.

    Parameters
    ----------
    corners : dict of array_like
        By cell, the numbers of each element's corners, as for `Faces`.
    vertices : dict of array_like
        By cell, the corners' places or the control points of curved maps, as for `Geometry`.
    boundaries : dict, optional
        For each name its faces, each as the numbers of its corners in any order.
    regions : dict, optional
        For each name its elements: by cell, a mask or their numbers.

    Raises
    ------
    ValueError
        If an element is flat or folded, two lie on top of each other, or three share a face.

    Examples
    --------
    >>> from numba_bernstein import dg
    >>> corners, ends = {"interval": [[0, 1], [1, 2]]}, {"interval": [[0.0, 1.0], [1.0, 3.0]]}
    >>> dg.Mesh(corners, ends, boundaries={"in": [0]})
    <Mesh of 2 interval elements, with the boundaries 'in', 'unnamed'>
    """

    __slots__ = ("__weakref__", "_grid")

    def __init__(
        self,
        corners: Mapping[str, ArrayLike],
        vertices: Mapping[str, ArrayLike],
        *,
        boundaries: Mapping[str, Any] | None = None,
        regions: Mapping[str, Any] | None = None,
    ) -> None:
        self._grid = from_arrays(corners, vertices, boundaries, regions)

    @classmethod
    def _of(cls, grid: Grid) -> Mesh:
        mesh = object.__new__(cls)
        mesh._grid = grid
        return mesh

    @classmethod
    def read(cls, path: str | PathLike[str]) -> Mesh:
        """The mesh in a file of Gmsh, SU2, Abaqus or Exodus; or with meshio, of other programs.

        It may be packed, as ``.gz`` or ``.xz``.

        The elements of the highest dimension are the mesh, and their groups its regions. Groups of
        one dimension less are its boundaries. A plane mesh with a constant z has two coordinates.

        Raises
        ------
        ValueError
            If the file is damaged, or its mesh unsound. It names the file, the cause, and the
            element by its number in the file.
        """
        reading = imported("._files.readers.reading")
        return cls._of(reading.read(path))

    @classmethod
    def from_meshio(cls, mesh: Any) -> Mesh:
        """A `meshio.Mesh`, with the names that its cell sets and its groups' tags hold."""
        return cls._of(imported("._files.readers.through_meshio").from_meshio(mesh))

    @classmethod
    def box(
        cls, cell: str, counts: int | Sequence[int], lower: ArrayLike = 0.0, upper: ArrayLike = 1.0
    ) -> Mesh:
        """Equal boxes, each cut into one, two or six cells.

        Each argument is a number, or one for each direction. The boundaries are "xmin", "xmax",
        "ymin" and so on.

        Examples
        --------
        >>> nbb.dg.Mesh.box("triangle", (4, 2), upper=(2, 1)).periodic(("xmin", "xmax"))
        <Mesh of 16 triangle elements, with the boundaries 'ymin', 'ymax'>
        """
        return cls._of(making.box(cells.named(cell), counts, lower, upper))

    def periodic(self, *pairs: Sequence[Any]) -> Mesh:
        """A new mesh, in which each pair of named boundaries is glued together and has no name.

        Parameters
        ----------
        *pairs : (str, str) or (str, str, callable)
            The translation that takes the first to the second is found. Or a function of points
            does that, such as the rotation of a sector. Components of a vector are not turned.

        Raises
        ------
        ValueError
            If the two miss each other by more than a millionth of an element. A smaller miss of a
            translation is mended, by moving the corners of the second.
        """
        if self._grid.halo:
            raise ValueError("a rank's part cannot be glued: call periodic before distribute")
        return self._of(functools.reduce(gluing.periodic, pairs, self._grid))

    def mapped(self, f: Callable[[Floats], ArrayLike], degree: int) -> Mesh:
        """A new mesh, whose points have gone through `f`, with maps of this degree.

        Parameters
        ----------
        f : callable
            From an array of points to another, with coordinates on the last axis, or plain
            numbers in 1D. More coordinates than dimensions make a curve or a surface.
        degree : int
        """
        return self._of(making.mapped(self._grid, f, degree))

    def refined(self) -> Mesh:
        """A new mesh of the elements' children, as `subdivide` has them.

        Within each cell, child j of element e is element ``2**dim * e + j``. It keeps the curved
        shape, the boundaries, the regions and the periodic pairs. A mesh with a hanging node is
        refused, since that would become a slit.

        Examples
        --------
        >>> nbb.dg.Mesh.box("interval", 3).refined()
        <Mesh of 6 interval elements, with the boundaries 'xmin', 'xmax'>
        """
        return self._of(refining.refined(self._grid))

    def distribute(self, comm: Any) -> Mesh:
        """This rank's part of the mesh. Every rank of the mpi4py communicator must call it.

        The part has all the cells and names of the whole, even those of which it has no element.
        Its `mapped`, `gather`, `sample` and `write` are collective too.
        """
        return self._of(parts.distributed(self._grid, comm))

    def gather(self, field: Any) -> Any:
        """From the ranks' parts of a field, the whole mesh's on rank 0, and None on the others.

        On a whole mesh it gives the field. ``whole[part.numbers[cell]]`` is the way back.
        """
        return parts.gather(self._grid, field)

    @property
    def dim(self) -> int:
        """The dimension of the cells."""
        return self._grid.dim

    @property
    def cells(self) -> tuple[str, ...]:
        """The names of the cells, in the order of the file."""
        return tuple(self._grid.corners)

    @property
    def corners(self) -> dict[str, Array]:
        """By cell, the numbers of the corners, ``(elements, corners)``."""
        return dict(self._grid.corners)

    @property
    def vertices(self) -> dict[str, Floats]:
        """By cell, the control points of the maps, ``(elements, nodes, coordinates)``."""
        return {cell: own.nodes for cell, own in self._grid.elements.items()}

    @property
    def boundaries(self) -> dict[str, dict[str, Array]]:
        """By name and cell, a mask ``(elements, faces)``. Faces in no group are "unnamed"."""
        return {name: self._grid.masks(faces) for name, faces in self._grid.boundaries.items()}

    @property
    def regions(self) -> dict[str, dict[str, Array]]:
        """By name and cell, a mask ``(elements,)``."""
        return {name: dict(masks) for name, masks in self._grid.regions.items()}

    @property
    def numbers(self) -> dict[str, Indices]:
        """By cell, the places of these elements in the mesh that was distributed."""
        counts = self._grid.topology.counts
        return dict(self._grid.numbers or {c: frozen(np.arange(n)) for c, n in counts.items()})

    def sample(self, field: Any, points: ArrayLike) -> Floats:
        """The values of a field at points in space, and NaN outside the mesh.

        Parameters
        ----------
        field : dict or array_like
            ``(elements, ndofs)``, or ``(elements, components, ndofs)``.
        points : array_like
            With coordinates on the last axis, or plain numbers in 1D. A point on a face takes the
            value of either side.

        Returns
        -------
        ndarray
            In the shape of the points, and then that of the components.

        Examples
        --------
        >>> nbb.dg.Mesh.box("interval", 2).sample([[0, 1], [5, 7]], [0.25, 0.75, 2])
        array([0.5, 6. , nan])
        """
        return locating.sample(self._grid, field, points)

    def plot(self, field: Any = None, *, ax: Any = None, **style: Any) -> Any:
        """Draw a scalar field, or the mesh and its named boundaries, in 1D or 2D.

        Parameters
        ----------
        field : dict or array_like, optional
        ax : matplotlib.axes.Axes, optional
            By default the current ones.
        **style
            For Matplotlib's ``tripcolor``, ``plot`` or ``LineCollection``; and ``colorbar=False``.

        Returns
        -------
        matplotlib.axes.Axes
        """
        pictures = imported("._files.pictures")
        return pictures.plot(self._grid, field, ax, style)

    def write(
        self,
        path: str | PathLike[str],
        fields: Mapping[str, Any] | None = None,
        *,
        time: float | None = None,
    ) -> Path:
        """Write a binary ``.vtu`` of Bézier cells for ParaView. It appears whole or not at all.

        A distributed mesh writes ``name.pvtu``, and a piece ``name_rank.vtu`` for each rank.

        A path that ends in ``.pvd`` names a series. The next ``name_0000.vtu`` is written beside it
        and added to it, after its entries at `time` or later have been dropped. Times that
        fall from the start are all kept, and another program's entries are never dropped.

        Parameters
        ----------
        path : path-like
        fields : dict, optional
            By name, fields ``(elements, ndofs)`` or ``(elements, components, ndofs)``.
        time : float, optional

        Returns
        -------
        pathlib.Path
            The file to open.
        """
        vtu = imported("._files.vtu")
        return vtu.write(self._grid, path, fields, time)

    def __repr__(self) -> str:
        counts = " and ".join(f"{n} {cell}" for cell, n in self._grid.topology.counts.items())
        names = ", ".join(map(repr, self._grid.boundaries))
        boundaries = f"the boundaries {names}" if names else "no boundary"
        return f"<Mesh of {counts} elements, with {boundaries}>"

    def __getstate__(self) -> dict[str, Any]:
        grid, topology = self._grid, self._grid.topology
        if grid.halo:
            raise TypeError("a rank's part cannot be pickled: pickle the whole mesh")
        boundaries = {
            name: {
                n: topology.at_corners(grid.corners, f, n)
                for n, f in topology.by_size(faces).items()
            }
            for name, faces in grid.boundaries.items()
        }
        state = {
            "corners": self.corners,
            "vertices": self.vertices,
            "boundaries": boundaries,
            "regions": self.regions,
        }
        return state | {"glued": grid.glued} if len(grid.glued) else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        Mesh.__init__(self, **{name: value for name, value in state.items() if name != "glued"})
        if "glued" in state:
            self._grid = gluing.glued(self._grid, state["glued"])


def grid_of(mesh: Any) -> Grid:
    if not isinstance(mesh, Mesh):
        raise TypeError(f"mesh must be a dg.Mesh, got {type(mesh).__name__}")
    return mesh._grid
