"""The blocks of a sparse operator, from its products with a few vectors.

Elements that are far enough apart have one *colour*, and are disturbed at once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._jit import jit
from ..._locks import imported
from ..._mesh.grid import Grid
from ..._mesh.ranks import gathered
from ..._types import Array, Floats, Indices


def within(grid: Grid, nfaces: int) -> Any:
    """A sparse matrix with the pairs of this rank's elements that are at most so far apart."""
    sparse = imported("scipy.sparse")
    topology = grid.topology
    count = int(topology.element_starts[-1])
    near = sparse.identity(count, bool, "csr")
    for first, across in zip(
        topology.element_starts, topology.by_cell(topology.neighbours).values(), strict=False
    ):
        rows, faces = np.nonzero(across >= 0)
        links = np.ones(len(rows), bool), (first + rows, across[rows, faces])
        near = near + sparse.csr_matrix(links, shape=near.shape)
    reached = near
    for _ in range(nfaces - 1):
        reached = reached @ near
    reached.sort_indices()
    return reached


class Pattern(NamedTuple):
    """Which blocks a matrix has, by rows. Each lies transposed, from its offset on."""

    starts: Indices
    """Of each element's numbers in a vector."""
    firsts: Indices
    """Of each element's blocks."""
    rows: Indices
    columns: Indices
    offsets: Indices

    @classmethod
    def of(cls, pairs: Any, sizes: Indices) -> "Pattern":
        firsts, columns = pairs.indptr.astype(np.intp), pairs.indices.astype(np.intp)
        rows = np.repeat(np.arange(len(sizes), dtype=np.intp), np.diff(firsts))
        return cls(_starts(sizes), firsts, rows, columns, _starts(sizes[rows] * sizes[columns]))

    def row_norms(self, entries: Array) -> Floats:
        """Frobenius's, of each element's blocks together."""
        norms = np.empty(len(self.firsts) - 1)
        _measure_rows(self.offsets[self.firsts], entries, norms)
        return norms

    def matrix(self, entries: Floats) -> Any:
        """As SciPy's."""
        size = int(self.starts[-1])
        places = np.empty((2, len(entries)), np.int32 if size < 2**31 else np.int64)
        _list_places(self.starts, self.rows, self.columns, self.offsets, places)
        return imported("scipy.sparse").csc_array((entries, tuple(places)), shape=(size, size))


def _starts(sizes: Indices) -> Indices:
    return np.r_[0, np.cumsum(sizes, dtype=np.intp)].astype(np.intp)


class Prober:
    """For the blocks up to ``kept`` faces apart, of an operator that reaches ``reach`` faces."""

    def __init__(self, grid: Grid, sizes: Indices, kept: int, reach: int) -> None:
        self.pattern = Pattern.of(within(grid, kept), sizes)
        conflicts = within(grid, kept + reach)
        self._sizes = sizes
        self._colours = _coloured(
            conflicts.indptr.astype(np.intp),
            conflicts.indices.astype(np.int32, copy=False),
            np.argsort(-sizes, kind="stable"),  # the smaller cells then have some colours alone
        )
        widths = np.zeros(self._colours.max(initial=0) + 1, np.intp)
        np.maximum.at(widths, self._colours, sizes)
        everyones = gathered(grid.comm, widths)
        longest = max(map(len, everyones))
        self._widths = np.max([np.pad(w, (0, longest - len(w))) for w in everyones], axis=0)
        self.nproducts = int(self._widths.sum())

    def fill(
        self, product: Callable[[Floats], Floats], entries: Array, diagonals: Any = None
    ) -> None:
        """Collective. ``diagonals`` is an array with its offsets, for those blocks once more."""
        starts, _, rows, columns, offsets = self.pattern
        vector = np.zeros(starts[-1])
        for colour, width in enumerate(self._widths):
            members = np.flatnonzero(self._colours == colour)
            pairs = np.flatnonzero(self._colours[columns] == colour)
            targets = [(rows[pairs], columns[pairs], offsets[pairs], entries)]
            if diagonals:
                targets.append((members, members, diagonals[1][members], diagonals[0]))
            for k in range(width):
                places = starts[members[self._sizes[members] > k]] + k
                vector[places] = 1
                result = product(vector)
                for target in targets:
                    _store(result, k, starts, *target)
                vector[places] = 0


@jit
def _coloured(firsts: Indices, others: Array, order: Indices) -> Indices:
    """Greedily, so that no two elements of a pair have the same."""
    colours = np.full(len(order), -1, np.intp)
    taken_by = np.full(len(order) + 1, -1, np.intp)
    for element in order:
        for p in range(firsts[element], firsts[element + 1]):
            taken_by[colours[others[p]]] = element
        colour = 0
        while taken_by[colour] == element:
            colour += 1
        colours[element] = colour
    return colours


@jit
def _store(
    result: Floats,
    k: int,
    starts: Indices,
    rows: Indices,
    columns: Indices,
    offsets: Indices,
    entries: Array,
) -> None:
    """Column k of these blocks."""
    for p in range(len(rows)):
        if k < starts[columns[p] + 1] - starts[columns[p]]:
            first = starts[rows[p]]
            size = starts[rows[p] + 1] - first
            for i in range(size):
                entries[offsets[p] + k * size + i] = result[first + i]


@jit
def _list_places(
    starts: Indices, rows: Indices, columns: Indices, offsets: Indices, places: Array
) -> None:
    for p in range(len(rows)):
        entry = offsets[p]
        for column in range(starts[columns[p]], starts[columns[p] + 1]):
            for row in range(starts[rows[p]], starts[rows[p] + 1]):
                places[0, entry] = row
                places[1, entry] = column
                entry += 1


@jit
def _measure_rows(bounds: Indices, entries: Array, norms: Floats) -> None:
    for i in range(len(norms)):
        squares = 0.0
        for p in range(bounds[i], bounds[i + 1]):
            squares += np.float64(entries[p]) ** 2
        norms[i] = np.sqrt(squares)
