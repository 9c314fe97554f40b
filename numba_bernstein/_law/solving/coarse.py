"""The preconditioner's coarse level: a direct solve for the means of the elements.

It spans the whole mesh, so that a change crosses all ranks at once. Each rank has the same factors.
"""

from typing import Any

import numpy as np

from ..._jit import jit
from ..._locks import imported
from ..._mesh.grid import Grid
from ..._mesh.ranks import summed
from ..._types import SMALLEST, Floats, Indices
from .direct import SparseLU
from .graph import Graph
from .krylov import Operator
from .modes import Modes
from .probing import Prober, starts_of

_MOST_UNKNOWNS = {2: 2e5, 3: 1e4}
"""By dimension, the unknowns beyond which the factors would outgrow the blocks. Elements are then
joined in groups."""


class CoarseLevel:
    """All calls are collective."""

    def __init__(self, grid: Grid, graph: Graph, modes: Modes, reach: int) -> None:
        sparse = imported("scipy.sparse")
        self._graph = graph
        self.comm = graph.comm
        self._nfields = nfields = len(modes.scales)
        self._roots = roots = graph.everyones(modes.roots)
        starts = starts_of(modes.sizes)
        self._size = int(starts[-1])
        firsts = np.outer(modes.sizes // nfields, range(nfields))
        self._places = (starts[:-1, None] + firsts).ravel()
        self._prober = Prober(graph, np.full(len(modes.sizes), nfields, np.intp), reach, reach)
        self.nproducts = self._prober.nproducts
        centres = np.vstack([elements.nodes.mean(axis=1) for elements in grid.elements.values()])
        groups = _groups(graph.near, graph.everyones(centres), _MOST_UNKNOWNS[grid.dim] / nfields)
        weights = roots / np.sqrt(np.bincount(groups, roots**2))[groups]
        joining = sparse.csr_matrix((weights, (np.arange(len(roots)), groups)))
        self._everyones_elevation = sparse.kron(joining, sparse.identity(nfields), "csr")
        own = slice(nfields * graph.own.start, nfields * graph.own.stop)
        self._elevation = self._everyones_elevation[own]
        self._reduction = self._elevation.T.tocsr()

    def probe(self, product: Operator) -> Floats:
        """Blocks beyond the neighbours join the diagonal, which a constant cannot tell.

        They would make the factors several times as large. It gives their size for each element and
        field.
        """
        graph = self._graph
        rows, columns = graph.pairs(1)
        near = self._prober.blocks(rows, columns)
        far = self._prober.blocks(*graph.pairs(self._prober.kept, beyond=1))
        self._prober.fill(lambda means: product(self._padded(means))[self._places], near, far)
        joined = far.entries.reshape(-1, self._nfields**2)
        joined *= (self._roots[far.columns] / self._roots[far.rows])[:, None]
        owners = far.rows - graph.own.start
        diagonal = np.flatnonzero(rows == columns)
        np.add.at(near.entries.reshape(-1, self._nfields**2), diagonal[owners], joined)
        elevation = self._everyones_elevation
        matrix = elevation.T @ self._prober.matrix(near) @ elevation
        self._matrix = SparseLU(summed(graph.comm, matrix))
        sizes = np.zeros((len(diagonal), self._nfields))
        np.add.at(sizes, owners, abs(joined[:, :: self._nfields + 1]))
        return sizes

    def factor(self, shifts: Floats) -> None:
        """Raises `RuntimeError` on all ranks if the matrix is singular."""
        own = self._reduction.power(2) @ np.repeat(shifts, self._nfields)
        self._solve = self._matrix.solver(summed(self._graph.comm, own))

    def solve(self, right: Floats) -> Floats:
        means = summed(self._graph.comm, self._reduction @ right[self._places])
        return self._padded(self._elevation @ self._solve(means))

    def _padded(self, means: Floats) -> Floats:
        x = np.zeros(self._size)
        x[self._places] = means
        return x


def _groups(near: Any, centres: Floats, most: float) -> Indices:
    """Each element's. Neighbours are paired, the closest first, until there are few enough."""
    sparse = imported("scipy.sparse")
    rows, columns = sparse.triu(near, 1).nonzero()
    distances = np.linalg.norm(centres[rows] - centres[columns], axis=1)
    groups = np.arange(len(centres), dtype=np.intp)
    count = len(groups)
    while count > most and (apart := groups[rows] != groups[columns]).any():
        ends = np.sort([groups[rows[apart]], groups[columns[apart]]], axis=0)
        ties = sparse.csr_matrix((1 / np.maximum(distances[apart], SMALLEST**0.5), ends)).tocoo()
        order = np.argsort(-ties.data, kind="stable")
        leaders = _paired(ties.row[order].astype(np.intp), ties.col[order].astype(np.intp), count)
        kept, places = np.unique(leaders, return_inverse=True)
        groups, count = places[groups], len(kept)
    return groups


@jit
def _paired(firsts: Indices, seconds: Indices, count: int) -> Indices:
    """For each number, the first of its pair. Each is in the earliest pair that is still free."""
    leaders = np.arange(count)
    is_free = np.ones(count, np.bool_)
    for p in range(len(firsts)):
        if is_free[firsts[p]] and is_free[seconds[p]]:
            is_free[firsts[p]] = is_free[seconds[p]] = False
            leaders[seconds[p]] = firsts[p]
    return leaders
