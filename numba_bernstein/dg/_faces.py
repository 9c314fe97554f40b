"""`Faces`: who lies across each face of a mesh."""

from __future__ import annotations  # or help() spells ArrayLike out

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arguments.public import Rebuilt, public
from .._arguments.rules import frozen
from .._compiler import tuning
from .._compiler.entries import entry, traces
from .._mesh import grid
from .._mesh.ranks import together
from .._mesh.topology import BOUNDARY, MOST_FACES, connect
from .._mesh.traces import Traces, coefficient_sites
from .._types import Array
from ._evaluator import Evaluator, rules_of
from ._mesh import Mesh, grid_of


@public
class Faces(Rebuilt):
    """The neighbours of each element of a conforming mesh, in any numbering and orientation.

    It is immutable, can be pickled, and can be shared between threads.

    Parameters
    ----------
    elements : Mesh, or array_like of int, shape (elements, corners)
        A mesh, which may be mixed, glued or distributed. Or the numbers of each element's corners,
        in the order of its `vertices`. Giving identified corners one number makes those periodic,
        if they are three elements across.
    evaluator : Evaluator or dict
        For a mesh of several cells, one for each, all of the same degree. The attributes are then
        dicts by cell too.

    Raises
    ------
    ValueError
        If three elements share a face, or the corners of a face cannot be matched.

    Examples
    --------
    >>> from numba_bernstein import dg
    >>> faces = dg.Faces([[0, 1], [1, 2]], dg.Evaluator(1))
    >>> faces.outer([[1, 2], [3, 4]])
    array([[1., 3.],
           [2., 4.]])
    >>> faces.boundary
    array([[ True, False],
           [False,  True]])
    """

    __slots__ = ("__weakref__", "_arguments", "_boundary", "_traces")

    def __init__(
        self, elements: Mesh | ArrayLike, evaluator: Evaluator | Mapping[str, Evaluator]
    ) -> None:
        if isinstance(elements, Mesh):
            topology, halo = grid_of(elements).topology, grid_of(elements).halo
            evaluators = grid.by_cell(evaluator, "evaluator", list(elements.cells))
        else:
            rules_of(evaluator)
            assert isinstance(evaluator, Evaluator)
            elements = grid.checked_corners(elements, "elements", evaluator.cell)
            topology, halo, evaluators = (
                connect({evaluator.cell: elements}),
                None,
                {evaluator.cell: evaluator},
            )
        rules = {cell: rules_of(own)[1] for cell, own in evaluators.items()}
        for cell, own in evaluators.items():
            if own.cell != cell:
                raise ValueError(f"the mesh's {cell} elements have an evaluator on the {own.cell}")
        self._arguments = {"elements": elements, "evaluator": grid.like(evaluator, evaluators)}
        self._traces = Traces(
            topology, {c: coefficient_sites(r.space) for c, r in rules.items()}, halo
        )
        on_boundary = topology.by_cell(topology.neighbours == BOUNDARY)
        self._boundary = {
            c: frozen(np.repeat(on_boundary[c], r.sizes, axis=1)) for c, r in rules.items()
        }

    @property
    def boundary(self) -> Any:
        """``(elements, face points)``: whether the point's face has no neighbour."""
        return grid.like(self._arguments["evaluator"], dict(self._boundary))

    @property
    def neighbours(self) -> Any:
        """``(elements, faces)``: the element across each face, counted through `Mesh.cells`.

        It is -1 at the boundary, and -2 where that element is on another rank.
        """
        return self._by_cell(self._traces.topology.neighbours.copy())

    @property
    def neighbour_faces(self) -> Any:
        """``(elements, faces)``: the number that each face has in the neighbour, or -1 or -2."""
        topology = self._traces.topology
        return self._by_cell(
            np.where(topology.neighbours < 0, topology.neighbours, topology.facing % MOST_FACES)
        )

    def _by_cell(self, flat: Array) -> Any:
        return grid.like(self._arguments["evaluator"], self._traces.topology.by_cell(flat))

    def outer(self, c: Any, *, axis: int = -1, out: Any = None, workers: int | None = 1) -> Any:
        """The neighbours' traces, ordered like one's own `face_dofs`; at the boundary, one's own.

        On a distributed mesh it is collective.

        Parameters
        ----------
        c : array_like or dict
            Coefficients along `axis`. The first other axis counts the elements, and further ones
            are fields. On a mixed mesh, a dict of such arrays by cell.
        axis, out, workers
            As for `MassSolver.solve`. `out` has the form of `c`.

        Returns
        -------
        ndarray or dict
            With as many numbers along `axis` as there are `face_dofs`.
        """
        tables, counts = self._traces, self._traces.topology.counts
        with together(tables.halo, "outer") as same:
            given = {
                cell: _checks.batch(part, "c", axis)
                for cell, part in grid.by_cell(c, "c", list(counts)).items()
            }
            outs = dict.fromkeys(counts) if out is None else grid.by_cell(out, "out", list(counts))
            dtype = np.result_type(*(_checks.result_dtype(array) for array, _ in given.values()))
            results, sources, targets = {}, {}, {}
            for cell, (array, along) in given.items():
                _checks.length(array, "c", along, tables.sites[cell].size)
                _checks.elements_first(array, "c", along, counts[cell])
                ntrace = int(tables.adjacency[cell].starts[-1])
                shape = (*array.shape[:along], ntrace, *array.shape[along + 1 :])
                results[cell] = (
                    np.empty(shape, dtype)
                    if out is None
                    else _checks.output(outs[cell], shape, dtype)
                )
                sources[cell], targets[cell] = (
                    np.moveaxis(a, along, -1) for a in (array, results[cell])
                )
            if len({source.shape[1:-1] for source in sources.values()}) > 1:
                raise ValueError("c must have the same fields on every cell")
            useful = sum(result.size for result in results.values()) // tuning.GATHER_SHARE
            count = min(_checks.worker_count(workers), max(1, useful))
            fields = next(iter(sources.values())).shape[1:-1]
            sizes = [own.size for own in tables.sites.values()]
            same["fields, degree and dtype of c"] = fields, sizes, dtype.name

        def as_rows(array: Array, copy: bool) -> Array:
            return array.astype(dtype, copy=copy).reshape(
                len(array), math.prod(array.shape[1:-1]), array.shape[-1]
            )

        rows = {cell: as_rows(target, False) for cell, target in targets.items()}
        tables.outer(
            {
                cell: as_rows(a, np.may_share_memory(a, results[cell]))
                for cell, a in sources.items()
            },
            rows,
            count,
        )
        for cell, target in targets.items():
            if not np.may_share_memory(rows[cell], target):  # another byte order, or odd strides
                target[...] = rows[cell].reshape(target.shape)
        return grid.like(c, results) if out is None else out

    def _kernel(self, name: str) -> entry.Kernel:
        """The entry that `compiled` takes."""
        (cell, adjacency), *others = self._traces.adjacency.items()
        if others or self._traces.halo:
            raise ValueError(
                "outer cannot be compiled on a mixed or distributed mesh: call it from Python"
            )
        return traces.kernel(adjacency, self._traces.sites[cell].size)

    def __repr__(self) -> str:
        count, evaluator = self._traces.topology.element_starts[-1], self._arguments["evaluator"]
        return f"<Faces of {count} elements, for {evaluator!r}>"
