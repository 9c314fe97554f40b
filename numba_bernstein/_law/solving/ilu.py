"""Incomplete block factors of ``shift - J``, from the blocks of J between face neighbours.

They are ``(D + L) D⁻¹ (D + U)``, with the matrix's own L and U. Where no two neighbours of an element
are neighbours themselves, that is ILU(0). Only D is stored, as inverses. L and U are in single
precision, which is enough to precondition; a stiff reaction needs more, but lies within D.
"""

import numpy as np

from ..._jit import jit, subroutine
from ..._locks import imported
from ..._types import Array, Floats, Indices
from .probing import Pattern


class BlockFactors:
    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        sizes = np.diff(pattern.starts)
        self.places = np.r_[0, np.cumsum(sizes**2)].astype(np.intp)
        """Of each element's diagonal block."""
        self.entries = np.empty(pattern.offsets[-1], np.float32)
        self.diagonals = np.empty(self.places[-1])
        self._inverses = np.empty(self.places[-1])
        self._order = _ordered(pattern)
        self._ranks = np.argsort(self._order)

    @staticmethod
    def nbytes(pattern: Pattern) -> int:
        return int(4 * pattern.offsets[-1] + 16 * (np.diff(pattern.starts) ** 2).sum())

    def row_norms(self) -> Floats:
        """Of each element's row of blocks, by Frobenius."""
        norms = np.empty(len(self._order))
        _measure_rows(self._pattern.offsets[self._pattern.firsts], self.entries, norms)
        return norms

    def factor(self, shifts: Floats) -> None:
        """Raises `LinAlgError` if a block is singular or not finite."""
        _factor(*self._arrays(), self.diagonals, shifts)

    def solve(self, right: Floats) -> Floats:
        x = np.empty_like(right)
        _substitute(*self._arrays(), right, x)
        return x

    def _arrays(self) -> tuple[Array, ...]:
        starts, firsts, _, columns, offsets = self._pattern
        ordering = self._order, self._ranks
        return (
            starts,
            firsts,
            columns,
            offsets,
            *ordering,
            self.entries,
            self.places,
            self._inverses,
        )


def _ordered(pattern: Pattern) -> Indices:
    """Reverse Cuthill–McKee."""
    count = len(pattern.firsts) - 1
    if not count:
        return np.empty(0, np.intp)
    links = (
        np.ones(len(pattern.columns)),
        pattern.columns.astype(np.int32),
        pattern.firsts.astype(np.int32),
    )
    graph = imported("scipy.sparse").csr_matrix(links, shape=(count, count))
    return imported("scipy.sparse.csgraph").reverse_cuthill_mckee(graph, True).astype(np.intp)


@jit
def _measure_rows(bounds: Indices, entries: Array, norms: Floats) -> None:
    for i in range(len(norms)):
        squares = 0.0
        for p in range(bounds[i], bounds[i + 1]):
            squares += np.float64(entries[p]) ** 2
        norms[i] = np.sqrt(squares)


@jit
def _factor(
    starts: Indices, firsts: Indices, columns: Indices, offsets: Indices, order: Indices,
    ranks: Indices, entries: Array, places: Indices, inverses: Floats, diagonals: Floats,
    shifts: Floats,
) -> None:  # fmt: skip
    """Blocks lie transposed, so products are taken in reverse."""
    for i in order:
        size = starts[i + 1] - starts[i]
        block = -diagonals[places[i] : places[i + 1]].reshape(size, size)
        for j in range(size):
            block[j, j] += shifts[i]
        for p in range(firsts[i], firsts[i + 1]):
            k = columns[p]
            if ranks[k] < ranks[i]:
                other = starts[k + 1] - starts[k]
                q = firsts[k]
                while columns[q] != i:
                    q += 1
                lower = entries[offsets[p] : offsets[p + 1]].astype(np.float64).reshape(other, size)
                upper = entries[offsets[q] : offsets[q + 1]].astype(np.float64).reshape(size, other)
                block -= upper @ inverses[places[k] : places[k + 1]].reshape(other, other) @ lower
        inverse = np.linalg.inv(block)
        for j in range(size):
            for k in range(size):
                inverses[places[i] + j * size + k] = inverse[j, k]


@subroutine
def _add_product(block: Array, x: Floats, total: Floats) -> None:
    """Four columns at a time, so that the sums are loaded and stored less often."""
    size = len(total)
    whole = len(x) - len(x) % 4
    for k in range(0, whole, 4):
        a, b, c, d = x[k], x[k + 1], x[k + 2], x[k + 3]
        first, second = block[k * size :], block[(k + 1) * size :]
        third, fourth = block[(k + 2) * size :], block[(k + 3) * size :]
        for i in range(size):
            total[i] += (a * first[i] + b * second[i]) + (c * third[i] + d * fourth[i])
    for k in range(whole, len(x)):
        a, first = x[k], block[k * size :]
        for i in range(size):
            total[i] += a * first[i]


@jit
def _substitute(
    starts: Indices, firsts: Indices, columns: Indices, offsets: Indices, order: Indices,
    ranks: Indices, entries: Array, places: Indices, inverses: Floats, right: Floats, x: Floats,
) -> None:  # fmt: skip
    work = np.empty(np.diff(starts).max() if len(order) else 0)
    for turn in range(2 * len(order)):
        forwards = turn < len(order)
        i = order[turn if forwards else 2 * len(order) - 1 - turn]
        own = x[starts[i] : starts[i + 1]]
        total = work[: len(own)]
        for j in range(len(own)):
            total[j] = right[starts[i] + j] if forwards else 0.0
            own[j] = 0.0 if forwards else own[j]
        for p in range(firsts[i], firsts[i + 1]):
            k = columns[p]
            if k != i and (ranks[k] < ranks[i]) == forwards:
                _add_product(entries[offsets[p] :], x[starts[k] : starts[k + 1]], total)
        _add_product(inverses[places[i] :], total, own)
