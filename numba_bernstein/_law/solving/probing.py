"""The blocks of a sparse operator, from its products with a few vectors.

Elements that are far enough apart have one *colour*, and are disturbed at once, on all ranks.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._compiler.engine import team
from ..._jit import jit_without_allocation
from ..._locks import imported
from ..._types import Array, Floats, Indices
from .graph import Graph


class Blocks(NamedTuple):
    """A matrix's, between elements of a `Graph`. Each lies transposed, from its offset on."""

    rows: Indices
    columns: Indices
    offsets: Indices
    entries: Array
    squares: Floats
    """The sum of those of each block."""


def starts_of(sizes: Indices) -> Indices:
    return np.r_[0, np.cumsum(sizes, dtype=np.intp)].astype(np.intp)


class Prober:
    """Finds the blocks up to ``kept`` faces apart, of an operator that reaches ``reach`` faces.

    ``sizes`` are those of this rank's elements. Making one is collective.
    """

    def __init__(
        self, graph: Graph, sizes: Indices, kept: int, reach: int, workers: int = 1
    ) -> None:
        self.kept = kept
        self._workers = workers
        self._own = graph.own
        sizes = graph.everyones(sizes)
        # The smaller cells come last, and so have some colours alone.
        self._colours = graph.colours(kept + reach, np.argsort(-sizes, kind="stable"))
        self._sizes = sizes
        self.starts = starts_of(sizes)
        """The start of each element's numbers in a vector of the whole mesh."""
        self._widths = np.zeros(self._colours.max() + 1, np.intp)
        np.maximum.at(self._widths, self._colours, self._sizes)
        self.nproducts = int(self._widths.sum())

    def nentries(self, rows: Indices, columns: Indices) -> int:
        return int(self._sizes[rows] @ self._sizes[columns])

    def blocks(self, rows: Indices, columns: Indices, dtype: type = np.float64) -> Blocks:
        """Blocks that are yet to be filled. The rows must be this rank's."""
        offsets = starts_of(self._sizes[rows] * self._sizes[columns])
        return Blocks(rows, columns, offsets, np.empty(offsets[-1], dtype), np.empty(len(rows)))

    def fill(self, product: Callable[[Floats], Floats], *targets: Blocks) -> None:
        """Collective. The product takes and gives this rank's part of a vector."""
        starts = self.starts - self.starts[self._own.start]
        vector = np.zeros(starts[self._own.stop])
        nparts = team.parts_of(len(vector))
        for colour, width in enumerate(self._widths):
            members = self._own.start + np.flatnonzero(self._colours[self._own] == colour)
            reached = [np.flatnonzero(self._colours[t.columns] == colour) for t in targets]
            for k in range(width):
                places = starts[members[self._sizes[members] > k]] + k
                vector[places] = 1
                result = product(vector)

                def store(
                    part: int, result: Floats = result, k: int = k, own: Any = reached
                ) -> None:
                    for chosen, target in zip(own, targets, strict=True):
                        ends = (len(chosen) * i // nparts for i in (part, part + 1))
                        _store(result, k, starts, chosen[slice(*ends)], *target)

                team.share(store, nparts, self._workers)
                vector[places] = 0

    def matrix(self, blocks: Blocks) -> Any:
        """The blocks as SciPy's sparse matrix, of the whole mesh's size."""
        size = int(self.starts[-1])
        sparse = imported("scipy.sparse")
        if (width := self._sizes.max()) == self._sizes.min() and (np.diff(blocks.rows) >= 0).all():
            firsts = np.searchsorted(blocks.rows, np.arange(len(self._sizes) + 1))
            entries = blocks.entries.reshape(-1, width, width).swapaxes(1, 2)
            return sparse.bsr_array((entries, blocks.columns, firsts), shape=(size, size)).tocsc()
        places = np.empty((2, len(blocks.entries)), np.int32 if size < 2**31 else np.int64)
        _list_places(self.starts, blocks.rows, blocks.columns, places)
        return sparse.csc_array((blocks.entries, tuple(places)), shape=(size, size))

    def row_norms(self, *targets: Blocks) -> Floats:
        """Frobenius's, of all blocks of each of this rank's elements."""
        squares = (np.bincount(t.rows, t.squares, len(self._sizes)) for t in targets)
        return np.sqrt(np.sum(list(squares), axis=0)[self._own])


@jit_without_allocation
def _store(
    result: Floats, k: int, starts: Indices, chosen: Indices,
    rows: Indices, columns: Indices, offsets: Indices, entries: Array, squares: Floats,
) -> None:  # fmt: skip
    """Column k of the chosen blocks."""
    for p in chosen:
        if k < starts[columns[p] + 1] - starts[columns[p]]:
            first = starts[rows[p]]
            size = starts[rows[p] + 1] - first
            total = squares[p] if k else 0.0
            for i in range(size):
                entries[offsets[p] + k * size + i] = result[first + i]
                total += result[first + i] * result[first + i]
            squares[p] = total


@jit_without_allocation
def _list_places(starts: Indices, rows: Indices, columns: Indices, places: Array) -> None:
    entry = 0
    for p in range(len(rows)):
        for column in range(starts[columns[p]], starts[columns[p] + 1]):
            for row in range(starts[rows[p]], starts[rows[p] + 1]):
                places[0, entry] = row
                places[1, entry] = column
                entry += 1
