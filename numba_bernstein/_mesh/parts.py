"""Dividing a mesh among MPI ranks."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks
from .._arguments.rules import frozen
from .._locks import imported
from .._types import Indices
from .grid import Grid, like
from .ranks import Halo, digest, on_all_ranks, private, together
from .topology import MOST_FACES, REMOTE, Topology

_COSTS = {
    "interval": 1,
    "triangle": 4,
    "quadrilateral": 5,
    "tetrahedron": 5,
    "prism": 7,
    "hexahedron": 8,
}
"""The cost of a stage at degree 3, beside the other cells of the same dimension."""
_FEWEST = 8
"""Elements for each part, below which METIS may leave parts empty, and is not needed."""


def distributed(grid: Grid, comm: Any) -> Grid:
    if not all(hasattr(comm, name) for name in ("Isend", "allgather", "size")):
        raise TypeError(f"comm must be a communicator of mpi4py, got {type(comm).__name__}")
    if grid.halo:
        raise ValueError("this mesh is a rank's part already")
    comm = private(comm)
    with on_all_ranks(comm, {"call": "distribute"}) as same:
        same["mesh"] = identity = _identity(grid)
        ranks = np.empty(grid.topology.element_starts[-1], np.int32)
        if comm.rank == 0:
            ranks[:] = partition(grid.topology, comm.size)
    comm.Bcast(ranks)
    return part(grid, ranks, comm, identity)


def _identity(grid: Grid) -> int:
    arrays = [grid.topology.neighbours, grid.topology.turns, *grid.boundaries.values()]
    arrays += [own.nodes for own in grid.elements.values()]
    arrays += [mask for masks in grid.regions.values() for mask in masks.values()]
    contents = [hashlib.sha256(array.tobytes()).digest() for array in arrays]
    return digest([list(grid.corners), list(grid.boundaries), list(grid.regions), contents])


def gather(grid: Grid, field: Any) -> Any:
    with together(grid.halo, "gather") as same:
        arrays = grid.field(field, "field")
        same["shape and type of the field"] = [(a.shape[1:], a.dtype.str) for a in arrays.values()]
    if grid.comm is None:
        return like(field, arrays)
    # A plain gather sends one message, which before MPI 4 cannot exceed 2 GiB.
    pieces = imported("mpi4py.util.pkl5").Intracomm(grid.comm).gather((grid.numbers, arrays))
    if pieces is None:
        return None
    whole = {}
    for cell in arrays:
        order = np.argsort(np.concatenate([numbers[cell] for numbers, _ in pieces]))
        whole[cell] = np.concatenate([own[cell] for _, own in pieces])[order]
    return like(field, whole)


def partition(topology: Topology, nparts: int) -> Indices:
    """The part of each element."""
    costs = np.repeat([_COSTS[cell] for cell in topology.counts], list(topology.counts.values()))
    if nparts == 1 or len(costs) < _FEWEST * nparts:
        return (np.cumsum(costs) - costs) * nparts // max(costs.sum(), 1)
    metis = _checks.optional("pymetis", "mpi", "to divide a mesh")
    own = topology.owners(np.arange(len(topology.neighbours)))[0]
    inner = (topology.neighbours >= 0) & (topology.neighbours != own)
    edges = np.ones(inner.sum(), int), (own[inner], topology.neighbours[inner])
    graph = imported("scipy.sparse").csr_array(edges, shape=(len(costs),) * 2)
    adjacency = metis.CSRAdjacency(graph.indptr, graph.indices)
    return np.asarray(metis.part_graph(nparts, adjacency, vweights=costs, eweights=graph.data)[1])


def part(grid: Grid, ranks: Indices, comm: Any, identity: int) -> Grid:
    """This rank's part. Within each cell, the elements that need no other rank come first."""
    whole = grid.topology
    rank = comm.rank
    numbers = {}
    across = np.where(whole.neighbours >= 0, ranks[whole.neighbours], rank)
    for (cell, theirs), start in zip(
        whole.by_cell(across).items(), whole.element_starts, strict=False
    ):
        own = np.flatnonzero(ranks[start : start + len(theirs)] == rank)
        numbers[cell] = frozen(own[np.argsort((theirs[own] != rank).any(axis=1), kind="stable")])
    kept = np.concatenate(
        [own + start for own, start in zip(numbers.values(), whole.element_starts, strict=False)]
    )
    all_faces = whole.by_cell(np.arange(len(across)))
    faces = np.concatenate([all_faces[cell][own].ravel() for cell, own in numbers.items()])
    new_elements, new_faces = np.full(len(ranks), REMOTE), np.full(len(across), -1)
    new_elements[kept], new_faces[faces] = np.arange(len(kept)), np.arange(len(faces))
    old = whole.neighbours[faces]
    counts = {cell: len(own) for cell, own in numbers.items()}
    topology = Topology(
        counts, np.where(old < 0, old, new_elements[old]), whole.facing[faces], whole.turns[faces]
    )

    shared = np.flatnonzero(topology.neighbours == REMOTE)
    partners = whole.flat(old[shared], topology.facing[shared] % MOST_FACES)
    shared = shared[np.lexsort([np.minimum(faces[shared], partners), across[faces[shared]]])]
    others, firsts, sizes = np.unique(across[faces[shared]], return_index=True, return_counts=True)
    ranges = {
        int(r): slice(first, first + size)
        for r, first, size in zip(others, firsts, sizes, strict=True)
    }

    def mine(arrays: dict[str, Any]) -> dict[str, Any]:
        return {cell: frozen(array[numbers[cell]]) for cell, array in arrays.items()}

    maps = {cell: own[numbers[cell]] for cell, own in grid.elements.items()}
    return Grid(
        mine(grid.corners),
        {cell: replace(own, nodes=frozen(own.nodes)) for cell, own in maps.items()},
        topology,
        {name: np.setdiff1d(new_faces[named], [-1]) for name, named in grid.boundaries.items()},
        {name: mine(masks) for name, masks in grid.regions.items()},
        grid.glued[:0],
        Halo(comm, shared, ranges, identity),
        numbers,
        {cell: own[numbers[cell]] for cell, own in grid.straightened.elements.items()},
        grid.hanging,
        new_faces[grid.glued_faces],
    )
