"""The preconditioner's coarse level: a direct solve for the means of the elements."""

import numpy as np

from ..._locks import imported
from ..._mesh.grid import Grid
from ..._types import Floats, Indices
from .direct import Shiftable
from .krylov import Operator
from .modes import Modes
from .probing import Prober, within

_MOST_UNKNOWNS = {1: np.inf, 2: 2e5, 3: 1e4}
"""By dimension. Beyond, the factors would outgrow the blocks, so elements are joined in groups."""


class CoarseLevel:
    def __init__(self, grid: Grid, modes: Modes, reach: int) -> None:
        sparse = imported("scipy.sparse")
        self._nfields = nfields = len(modes.scales)
        self._roots = roots = modes.roots
        self._size = int(modes.sizes.sum())
        starts = np.cumsum(modes.sizes) - modes.sizes
        self._places = (starts[:, None] + np.outer(modes.sizes // nfields, range(nfields))).ravel()
        self._prober = Prober(grid, np.full(len(roots), nfields, np.intp), reach, reach)
        self.nproducts = self._prober.nproducts
        _, _, rows, columns, _ = self._prober.pattern
        near = within(grid, 1).tocoo()
        keys = near.row.astype(np.int64) * len(roots) + near.col
        self._is_near = np.isin(rows.astype(np.int64) * len(roots) + columns, keys)
        groups = _groups(grid, len(roots) * nfields / _MOST_UNKNOWNS[grid.dim])
        weights = roots / np.sqrt(np.bincount(groups, roots**2))[groups]
        shape = len(roots), groups.max(initial=-1) + 1
        joining = sparse.csr_matrix((weights, (np.arange(len(roots)), groups)), shape=shape)
        self._elevation = sparse.kron(joining, sparse.identity(nfields), "csr")
        self._reduction = self._elevation.T.tocsr()

    def probe(self, product: Operator) -> Floats:
        """Collective. Blocks beyond the neighbours join the diagonal, which a constant cannot tell.

        They would make the factors several times as large. It gives their size for each element and
        field.
        """
        pattern = self._prober.pattern
        entries = np.empty(pattern.offsets[-1])
        self._prober.fill(lambda means: product(self._padded(means))[self._places], entries)
        blocks = entries.reshape(-1, self._nfields**2)
        far = ~self._is_near
        rows, columns = pattern.rows[far], pattern.columns[far]
        joined = blocks[far] * (self._roots[columns] / self._roots[rows])[:, None]
        np.add.at(blocks, np.flatnonzero(pattern.rows == pattern.columns)[rows], joined)
        blocks[far] = 0
        self._matrix = Shiftable(self._reduction @ pattern.matrix(entries) @ self._elevation)
        sizes = np.zeros((len(self._roots), self._nfields))
        np.add.at(sizes, rows, abs(joined[:, :: self._nfields + 1]))
        return sizes

    def factor(self, shifts: Floats) -> None:
        """Raises `RuntimeError` if the matrix is singular."""
        diagonal = self._reduction.power(2) @ np.repeat(shifts, self._nfields)
        self._solve = self._matrix.solver(diagonal)

    def solve(self, right: Floats) -> Floats:
        solution = self._solve(self._reduction @ right[self._places])
        return self._padded(self._elevation @ solution)

    def _padded(self, means: Floats) -> Floats:
        x = np.zeros(self._size)
        x[self._places] = means
        return x


def _groups(grid: Grid, size: float) -> Indices:
    """Each element's group, of at least that size. They come from halving the widest extent."""
    centres = np.vstack([elements.nodes.mean(axis=1) for elements in grid.elements.values()])
    groups = np.arange(len(centres))
    if size > 1:
        nodes = [imported("scipy.spatial").cKDTree(centres, leafsize=int(2 * size)).tree]
        count = 0
        while nodes:
            node = nodes.pop()
            if node.lesser is None:
                groups[node.indices] = count
                count += 1
            else:
                nodes += node.lesser, node.greater
    return groups
